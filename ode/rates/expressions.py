"""The quantities of a model that are compiled: their formulas, and the routines for them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ode.model import algebra
from ode.model.algebra import Expression
from ode.model.operators import evaluator, slope
from ode.model.scaled import scaled
from ode.model.table import Table

NOBODY = 1e-12
"""The ODE does not tell fewer individuals than this from none."""

Events = tuple[int, ...] | None
"""If these are given, the other events have a rate of 0."""


def formulas(table: Table, quantity: str, events: Events = None) -> list[Expression]:
    """Return the expressions of a quantity, such as those that `Field` offers, in a flat list."""
    rates = [
        rate if events is None or event in events else 0.0
        for event, rate in enumerate(scaled(table).rates)
    ]
    match quantity:
        case "flows":
            return rates
        case "retirement":
            return list(scaled(table).retirement)
        case "drift":
            gentle = list(map(_with_gentle_roots, rates))
            return [algebra.total(gentle, changes) for changes in table.changes.T]
        case "bend":  # the second derivative of the drift, along the directions u and v
            u, v = (tuple((name, f"{way} {name}") for name in table.states) for way in "uv")
            return [slope(slope(drift, u), v) for drift in formulas(table, "drift", events)]
    sloped = formulas(table, {"flow_slopes": "flows", "jacobian": "drift"}[quantity], events)
    return [slope(formula, ((name, 1.0),)) for formula in sloped for name in table.states]


def _with_gentle_roots(rate: Expression) -> Expression:
    """A root's slope at 0 is infinite, which no solver survives. Below NOBODY it goes straight."""
    if not isinstance(rate, tuple):
        return rate
    operator, *operands = rate[0], *map(_with_gentle_roots, rate[1:])
    power = (operator, *operands)
    base = operands[0]
    exponent = operands[-1]
    if operator != "**" or (isinstance(exponent, float) and exponent >= 1):
        return power
    straight = ("*", _unguarded(base), ("**", NOBODY, ("-", exponent, 1.0)))
    near_zero = ("choose", 0.0, exponent, straight, power)
    return ("choose", ("abs", base), NOBODY, near_zero, power)


def _unguarded(base: Expression) -> Expression:
    """The straight part goes on below 0, and so leads a solver back that has overshot."""
    match base:
        case ("max", str(state), 0):
            return state
        case (operator, *operands):
            return (operator, *map(_unguarded, operands))
    return base


def on_vectors(table: Table, inputs: Sequence[Any]) -> Callable[[Expression], Any]:
    """Return an evaluator, given vectors of the states, the constants and any two directions."""

    names = [*scaled(table).names, *(f"{way} {name}" for way in "uv" for name in table.states)]
    return evaluator(dict(zip(names, inputs, strict=False)), "on_vectors", inputs[0].like)


@functools.lru_cache(maxsize=256)
def identity(table: Table) -> str:
    """Return all that compiled code takes from a table. No parameter's value is part of it."""
    return repr((table.states, scaled(table), table.changes.tolist(), table.variant_events))


class Compiled(NamedTuple):
    """A routine that fills the end of each record from the inputs at its start."""

    address: int
    inputs: int
    record: int
    shape: tuple[int, ...]


@functools.lru_cache(maxsize=1024)
def routine_of(table: Table, quantity: str, events: Events = None) -> Compiled:
    from ode.compiler.vectors import Rows, routine

    state_count = len(table.states)
    event_count = len(table.events)
    shape = {
        "flows": (event_count,),
        "retirement": (event_count + 2,),
        "drift": (state_count,),
        "bend": (state_count,),
        "flow_slopes": (event_count, state_count),
        "jacobian": (state_count, state_count),
    }[quantity]
    inputs = len(scaled(table).names)
    if quantity == "bend":  # which takes two directions as well
        inputs += 2 * state_count
    record = inputs + math.prod(shape)

    def fill(rows: Rows) -> None:
        evaluate = on_vectors(table, [rows[i] for i in range(inputs)])
        for i, expression in enumerate(formulas(table, quantity, events), inputs):
            rows[i] = evaluate(expression)

    address = routine(quantity, (identity(table), events), fill, 1, record=record)
    return Compiled(address, inputs, record, shape)
