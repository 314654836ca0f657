"""What a variant may do under true ages, which decide who matures, retires and dies of age.

An event's rate has a part that comes by age: all that would go if the derived rates were 0. The
ages take the place of that part, so it must be the paper's. What is left may be added deaths.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ode.model import algebra
from ode.model.algebra import Expression
from ode.model.operators import evaluator
from ode.model.parameters import DERIVED, Parameters, table_of
from ode.model.table import RETIREMENT, STATES, Table, paper_table

USUAL_EXITS: dict[tuple[int, ...], str] = {
    (-1, 0, 0, 0): "f",
    (0, -1, 0, 0): "m",
    (0, 0, 0, -1): "j",
}
"""By the change in females, males, elders and juveniles, the paper's term for that exit."""

SURVIVORS = {"f": "male", "m": "female"}
"""By the term for a partner's exit, the sex of the one who is left."""


PROBES = 64
"""Two formulas count as the same if they agree at so many random values of their names."""


@functools.lru_cache(maxsize=256)
def check_life_course(table: Table) -> None:
    """Refuse a variant that changes the part that comes by age, or brings in or removes adults."""
    for event in table.variant_events:
        if fault := _fault(table, event):
            raise ValueError(
                "true ages decide who matures, retires and dies of age, so they cannot follow the "
                f"variant's event {table.events[event].name!r}, which {fault}. A variant may add "
                'deaths, as with terms={"m": "m + 0.01"}'
            )


def deadly_events(table: Table) -> list[int]:
    """Return the events in which a variant may add deaths to those by age."""
    return [
        event
        for event in table.variant_events
        if _is_deadly(table, event) and _without_ages(table.rates[event]) != 0
    ]


def added_effects(p: Parameters) -> set[str]:
    """Return which of "deaths" and "others" the variants add to the paper's model, at `p`."""
    table = table_of(p)
    of_paper = paper_table(table.states).rates
    fixed = vars(p) | {state: 0.0 for state in table.states if state not in STATES}
    return {
        "deaths" if _is_deadly(table, event) else "others"
        for event in table.variant_events
        if not _agree(table.rates[event], of_paper[event] if event < len(of_paper) else 0.0, fixed)
    }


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


def _fault(table: Table, event: int) -> str:
    """Say what keeps the ages from following an event, if anything does."""
    rate = table.rates[event]
    *adults, young = _change_by_class(table, event)
    if not _is_deadly(table, event):
        if any(adults) or young < 0:
            return "changes them"
        rates_of_ages = algebra.names(rate) & set(DERIVED)
        return f"rests on {min(rates_of_ages)}" if rates_of_ages else ""
    if event in _usual_exits(table).values():
        return ""
    of_paper = paper_table(table.states).rates
    by_age = of_paper[event] if event < len(of_paper) else 0.0
    adds_retirements = algebra.names(rate) & RETIREMENT.keys() & dict(table.terms).keys()
    return "" if _comes_by_age(rate, by_age) and not adds_retirements else "changes them"


def _change_by_class(table: Table, event: int) -> tuple[int, ...]:
    states = table.states
    classes = [states.females, states.males, states.mask("elder"), states.mask("juvenile")]
    return tuple((np.array(classes) @ table.changes[event]).tolist())


def _is_deadly(table: Table, event: int) -> bool:
    change = _change_by_class(table, event)
    return max(change) <= 0 and min(change) < 0


def _without_ages(rate: Expression) -> Expression:
    return algebra.substituted(rate, dict.fromkeys(DERIVED, 0.0))


def _comes_by_age(rate: Expression, part: Expression) -> bool:
    """Whether this is the part of a rate that comes by age."""
    return _agree(rate, ("+", part, _without_ages(rate)), {})


def _agree(first: Expression, second: Expression, fixed: Mapping[str, Any]) -> bool:
    rng = np.random.default_rng(0)
    names = sorted(algebra.names(first) | algebra.names(second))
    evaluate = evaluator({name: rng.lognormal(0, 3, PROBES) for name in names} | dict(fixed))
    with np.errstate(all="ignore"):
        return np.allclose(evaluate(first), evaluate(second), rtol=1e-9, atol=0, equal_nan=True)


@functools.lru_cache(maxsize=256)
def _usual_exits(table: Table) -> dict[tuple[str, str], int]:
    """Return, by new state and by term, the event in which a member exits by the paper's law.

    Such an event follows the ages as it is. A second one would double the risk, and is left out.
    """
    found: dict[tuple[str, str], int] = {}
    for event in table.variant_events:
        law = USUAL_EXITS.get(_change_by_class(table, event))
        state = _state_left(table, event)
        if law is None or state is None or state in STATES:
            continue
        by_age = paper_table(table.states).written_out(("*", law, state))
        if _comes_by_age(table.rates[event], by_age):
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
