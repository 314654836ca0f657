"""What the `site` engine's kernel is handed: the rules of a job, and one replicate's world."""

from typing import NamedTuple

import numpy as np

from abm.kernel.common.acts import Population
from abm.kernel.common.meanings import Meanings
from abm.kernel.common.routes import Routes
from abm.kernel.site.appointments import Agenda, LifeCourse
from ode.compiler.kernels import at, inlined

# A world's years.
NOW = 0
NEXT_RECORD = 1  # the next one to record
STOPPED = 2  # when the stop came, or NaN


class Rules(NamedTuple):
    """What all replicates of a job share."""

    meanings: Meanings
    states: np.ndarray
    changes: np.ndarray
    """By event of the table and by state."""
    is_of_variant: np.ndarray
    """By event, whether it is a variant's, and so may lack somebody."""
    homes: np.ndarray
    """By sex and by strategy, the state of a single adult."""
    survivors: np.ndarray
    """By state of pairs and by sex, the state of a partner who outlasts the other's appointment."""
    constants: np.ndarray
    """Those of the draws, by set of the schedule and by kind of group."""
    kind_of_group: np.ndarray
    set_ends: np.ndarray
    life: LifeCourse
    movers: np.ndarray
    """The states that move. Their events follow the table's."""
    leaving: np.ndarray
    """By group and state, the chance that a new adult leaves."""
    routes: Routes
    times: np.ndarray
    follow: float
    draw: int
    finish_stock: int
    retirement: int
    """These three are routines. The last is 0 with true ages."""
    retirement_inputs: int
    """How many of the `constants` that last one takes."""
    margin: int
    """The most entries that one step adds to any array."""
    event_key: np.ndarray
    choice_key: np.ndarray
    move_key: np.ndarray


class World(NamedTuple):
    """One replicate. The fields down to `stream` are those of a `Population`, for all groups."""

    replicate: int
    people: np.ndarray
    pairs: np.ndarray
    deaths: np.ndarray
    whereabouts: np.ndarray
    books: np.ndarray
    members: np.ndarray
    """Each group has a stretch of these rows."""
    counts: np.ndarray
    """By group and state."""
    stream: np.ndarray
    stretches: np.ndarray
    """By group, the first of its rows of `members`, and how many they are."""
    move_stream: np.ndarray
    moves: np.ndarray
    """A record for each change of group. It is empty if no records are kept."""
    agenda: Agenda
    years: np.ndarray
    """The years at NOW, NEXT_RECORD and STOPPED."""
    slate: np.ndarray
    words: np.ndarray
    """What the routine that draws is handed, as numbers and as whole numbers. See `draws`."""
    counted: np.ndarray
    """Each group's tallies for the stop, as the totals on the slate have them."""
    stock: np.ndarray
    event_stream: np.ndarray
    """The random numbers of the next draws, and the stream that they come from."""
    shares: np.ndarray
    """The scratch space of the routine for retirements."""
    clocks: np.ndarray
    pending: np.ndarray
    """By group, the time of its next random event, and which that is."""
    tree: np.ndarray
    leaves: int
    stale: np.ndarray
    """A stack of the groups that wait for a new draw. Each has NONE as its pending event."""


@inlined
def population_of(rules: Rules, world: World, group: int) -> Population:
    """Return one group, as the acts take it. It shares the world's memory."""
    first_row = world.stretches[at(group), 0]
    return Population(
        replicate=world.replicate,
        people=world.people,
        pairs=world.pairs,
        deaths=world.deaths,
        whereabouts=world.whereabouts,
        books=world.books,
        members=world.members[first_row : first_row + world.stretches[at(group), 1]],
        counts=world.counts[at(group)],
        stream=world.stream,
        states=rules.states,
    )
