"""What a variant may do under true ages, which decide who matures, retires and dies."""

import functools

import numpy as np

from ode.model import algebra
from ode.model.parameters import DERIVED
from ode.model.table import STATES, Table

USUAL_EXITS: dict[tuple[int, ...], str] = {
    (-1, 0, 0, 0): "f",
    (0, -1, 0, 0): "m",
    (0, 0, 0, -1): "j",
}
"""By the change in females, males, elders and juveniles, the paper's term for that exit."""

SURVIVORS = {"f": "male", "m": "female"}
"""By the term for a partner's exit, the sex of the one who is left."""


@functools.lru_cache(maxsize=256)
def check_life_course(table: Table) -> None:
    """Refuse a variant that changes when anybody matures, retires or dies, or brings in adults."""
    usual_exits = _usual_exits(table).values()
    for event in table.unvetted:
        if event in usual_exits:
            continue
        *adults, young = _change_by_class(table, event)
        if any(adults) or young < 0:
            fault = "changes them"
        elif rates_of_ages := algebra.names(table.rates[event]) & set(DERIVED):
            fault = f"rests on {min(rates_of_ages)}"
        else:
            continue
        raise ValueError(
            "true ages decide who matures, retires and dies, so they cannot follow "
            f"the variant's event {table.events[event].name!r}, which {fault}"
        )


@functools.lru_cache(maxsize=256)
def survivors_states(table: Table) -> dict[tuple[str, str], str]:
    """Return, by a variant's state of pairs and by sex, where a partner goes who is left behind.

    An exit by age follows the variant's own event for it. Without one, it is the usual state.
    """
    return {
        (state, SURVIVORS[law]): name
        for (state, law), event in _usual_exits(table).items()
        for name, step in table.events[event].change
        if step > 0
    }


def _change_by_class(table: Table, event: int) -> tuple[int, ...]:
    states = table.states
    classes = [states.females, states.males, states.mask("elder"), states.mask("juvenile")]
    return tuple((np.array(classes) @ table.changes[event]).tolist())


def _usual_exits(table: Table) -> dict[tuple[str, str], int]:
    """Return, by new state and by term, the event in which a member exits by the paper's law.

    Such an event follows the ages as it is. A second one would double the risk, and is left out.
    """
    found: dict[tuple[str, str], int] = {}
    for event in table.unvetted:
        law = USUAL_EXITS.get(_change_by_class(table, event))
        state = _state_left(table, event)
        if law is None or state is None or state in STATES:
            continue
        if table.rates[event] in map(table.written_out, [("*", law, state), ("*", state, law)]):
            found.setdefault((state, law), event)
    return found


def _state_left(table: Table, event: int) -> str | None:
    """Return the state that one member leaves, if nobody but a partner has a part in the event."""
    change = table.events[event].change
    lost = [table.states[name] for name, step in change for _ in range(-step)]
    gained = [table.states[name] for name, step in change for _ in range(step)]
    if len(lost) != 1 or len(gained) != (lost[0].kind == "pair"):
        return None
    if gained and gained[0].kind == "mated":
        keeps_her_male = gained[0].strategy == lost[0].strategy and not table.events[event].drawn
        return lost[0].name if keeps_her_male else None
    return lost[0].name
