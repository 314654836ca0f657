"""The data of the `site` engine, which follows individuals in groups, with true ages or without.

Compiled code can take only arrays, numbers and tuples of them. `Rules` holds what never changes in
a job, and `World` all that changes in one replicate. `memory.py` makes a world, and `steps.py`
advances it.

Two kinds of thing happen. *Random events*, such as a birth or a move, have rates: each group has
one pending, from Gillespie's draw. *Appointments*, such as maturing or dying at a drawn age, have a
year that is known in advance. Each step carries out whichever of all these comes first.
"""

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
    """What each event does to individuals."""
    states: np.ndarray
    """By state, its kind and its strategy."""
    changes: np.ndarray
    """By event of the table and by state, the change in the count."""
    is_of_variant: np.ndarray
    """By event, whether it is a variant's, and so may need somebody who is not there."""
    usual: np.ndarray
    """By sex and by strategy, the state of a single adult."""
    survivors: np.ndarray
    """By state of pairs and by sex, the state of a partner whose mate dies or retires by age."""
    constants: np.ndarray
    """Those of the rates, by parameter set of the schedule and by kind of group."""
    kind_of_group: np.ndarray
    """Groups with the same size, parameters and moves are of one kind."""
    set_ends: np.ndarray
    """The year in which each of the schedule's parameter sets ends."""
    life: LifeCourse
    """The ages of maturing and retiring, and the survival curves."""
    movers: np.ndarray
    """The states whose members change group. Their events are numbered after the table's."""
    leaving: np.ndarray
    """By group and state, the chance that a new adult leaves."""
    routes: Routes
    """Where those who leave a group go."""
    times: np.ndarray
    """The years at which the counts are recorded."""
    follow: float
    """The years for which a replicate goes on after its stop, such as the loss of a strategy."""
    draw: int
    """The address of the machine code that draws a group's next event; see `draws.py`."""
    finish_stock: int
    """That of the code which turns random bits into the waits and picks of `World.stock`."""
    retirement: int
    """That of the code which gives the share of exits that are retirements; 0 with true ages."""
    retirement_inputs: int
    """How many of the `constants` that last one takes."""
    margin: int
    """The most entries that one step adds to any array."""
    event_key: np.ndarray
    choice_key: np.ndarray
    move_key: np.ndarray
    """With a replicate's number, these seed its streams for events, who acts, and moves."""


class World(NamedTuple):
    """One replicate. The fields down to `stream` are those of a `Population`, for all groups."""

    replicate: int
    people: np.ndarray
    pairs: np.ndarray
    """The records of individuals and of pairs."""
    deaths: np.ndarray
    """When each elder died. It is empty in a model without any."""
    whereabouts: np.ndarray
    """By individual, the group, the state and the next appointment."""
    books: np.ndarray
    """Running counters, such as the number of people; `common/books.py` names them."""
    members: np.ndarray
    """Who is in each state. Each group has a stretch of these rows."""
    counts: np.ndarray
    """By group and state."""
    stream: np.ndarray
    """The random numbers that choose who takes part in an event."""
    stretches: np.ndarray
    """By group, the first of its rows of `members`, and how many they are."""
    move_stream: np.ndarray
    """The random numbers that choose who leaves, and for where."""
    moves: np.ndarray
    """A record for each change of group. It is empty if no records are kept."""
    agenda: Agenda
    """Everybody's appointments, by their year."""
    years: np.ndarray
    """The years at NOW, NEXT_RECORD and STOPPED."""
    slate: np.ndarray
    words: np.ndarray
    """The input and output of `Rules.draw`: one block of memory, as floats and as integers."""
    counted: np.ndarray
    """By group, what it last added to the totals by which the stop is tested."""
    stock: np.ndarray
    """Random numbers that were made in advance for the next draws."""
    event_stream: np.ndarray
    """The stream that they come from."""
    shares: np.ndarray
    """The scratch space of `Rules.retirement`."""
    clocks: np.ndarray
    pending: np.ndarray
    """By group, the time of its next random event, and which that is."""
    tree: np.ndarray
    """A tournament tree over the `clocks`, whose root is the group with the earliest."""
    leaves: int
    """How many groups that tree has room for."""
    stale: np.ndarray
    """A stack of the groups that wait for a new draw. Each has NONE as its pending event."""


@inlined
def population_of(rules: Rules, world: World, group: int) -> Population:
    """Return one group, as the functions of `common/acts.py` take it. Nothing is copied."""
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
