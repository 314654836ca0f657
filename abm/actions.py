"""Who does what in an event, worked out from its change, for both engines with individuals."""

import functools
from typing import NamedTuple

from abm.records import NONE
from ode.model.state import described
from ode.model.table import PARENTS, STATES, Event, Table

F, G, M, FG, FM, CG, CM = range(len(STATES))
FEMALES, MALES, JUVENILES = (F, FM), (G, M), (CG, CM)

MOVE, EXIT, ARRIVE, BEAR_TO_PAIR, BEAR_TO_SIRE, BEAR_STOLEN, PAIR, PART = range(8)
BIRTHS = {
    "pair": BEAR_TO_PAIR,
    "unreceptive": BEAR_TO_SIRE,
    "stolen": BEAR_STOLEN,
    "unknown": ARRIVE,
}


class Action(NamedTuple):
    """One thing that happens, to somebody drawn uniformly from a state.

    MOVE takes somebody from the first state to the second; whoever enters FM does so by mating with
    a multiple mater. EXIT takes somebody from the first. ARRIVE and the births add somebody to it.
    PAIR joins a female of the first and a male of the second. PART ends a pair, and sends her to
    the first and him to the second; a partner who has no state exits.
    """

    kind: int
    first: int
    second: int = NONE

    @property
    def needs(self) -> tuple[int, ...]:
        """The states that must hold somebody."""
        if self.kind in (MOVE, PART):
            mating = self.second == FM if self.kind == MOVE else self.first == FM
            return (self.first if self.kind == MOVE else FG, *[M] * mating)
        parents = {BEAR_TO_PAIR: (FG,), BEAR_TO_SIRE: (FM,), BEAR_STOLEN: (FG, M), ARRIVE: ()}
        return parents.get(self.kind, tuple(state for state in self[1:] if state != NONE))


@functools.lru_cache(maxsize=256)
def actions(table: Table) -> tuple[tuple[Action, ...], ...]:
    """Return each event's actions, or raise if an event's change leaves them open."""
    return tuple(map(_actions, table.events))


def _actions(event: Event) -> tuple[Action, ...]:
    gone, come = (sorted(STATES.index(x) for x, n in event.change if n == sign) for sign in (-1, 1))
    if FG in gone or (FG in come and gone):
        kind, singles, others = (PART, come, gone) if FG in gone else (PAIR, gone, come)
        she, he = ([i for i in singles if i in sex] or [NONE] for sex in (FEMALES, MALES))
        complete = kind == PART or NONE not in she + he
        if complete and len(she) == len(he) == len(others) == 1 and not {CG, CM} & set(singles):
            return (Action(kind, she[0], he[0]),)
        missing = "it is no plain forming or ending of a pair, of one female and one male"
    elif not come:
        return tuple(Action(EXIT, state) for state in gone)
    elif not gone:
        if event.drawn is not None or not {CG, CM} & set(come):
            birth = next(BIRTHS[x] for x in PARENTS if PARENTS[x] == (event.drawn or ()))
            return tuple(Action(birth if state in JUVENILES else ARRIVE, state) for state in come)
        missing = (
            "it does not say who the newborn's parents are. Give the event a third item: "
            f"{', '.join(map(repr, BIRTHS))}"
        )
    elif len(gone) == len(come) == 1:
        if gone[0] in JUVENILES or {*gone, *come} in ({*FEMALES}, {*MALES}):
            return (Action(MOVE, gone[0], come[0]),)
        missing = (
            f"nobody in {STATES[gone[0]]} can move to {STATES[come[0]]}, so who arrives is open"
        )
    else:
        missing = "it does not say who moves to which state, and who leaves or arrives"
    raise ValueError(
        f"event {event.name!r} cannot be given to individuals: {missing}. "
        'Otherwise split it into simpler events, or use engine="counts"'
    )


def nobody_for(table: Table, event: int, counts: tuple[int, ...], year: float) -> ValueError:
    """Return the error for an event that needs somebody from an empty state."""
    empty = next(i for action in actions(table)[event] for i in action.needs if not counts[i])
    return ValueError(
        f"event {table.events[event].name!r} fires from the empty state {STATES[empty]}, "
        f"in year {year:g}, where {described(counts)}"
    )
