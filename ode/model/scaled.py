"""A table's rates as the machine computes them: on counts, with the constants worked out first.

At a size, an event's rate is `size * formula(counts / size)`. Most of those factors cancel. Each
part of a formula is given a dimension, its power of "individuals", and the size comes in only where
dimensions clash. For the paper's model that leaves just `r / size` and `nu / size`.

That factor is SCALE here. It is not the `size` that a formula may name: the ODE is in the units of
size 1, and yet its `size` is infinite. So "size" is a constant of its own, in units of the scale.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ode.model import algebra
from ode.model.algebra import Expression, node
from ode.model.operators import evaluator, known
from ode.model.table import PER_INDIVIDUAL, RETIREMENT, Table

SCALE = "Ω"
Names = tuple[str, ...]


class Scaled(NamedTuple):
    """Expressions in the counts and in constants, which are named "#0", "#1" and so on."""

    states: Names
    rates: tuple[Expression, ...]
    retirement: tuple[Expression, ...]
    """The share of retirements among each event's exits, and then among females' and males'."""
    constants: tuple[Expression, ...]
    """In the coefficients and the size."""

    @property
    def names(self) -> list[str]:
        return [*self.states, *(f"#{i}" for i in range(len(self.constants)))]

    def values(self, coefficients: Mapping[str, Any], size: Any = None) -> np.ndarray:
        """Return the constants along the last axis: the ODE's, or those of the counts at a size."""
        sizes = {SCALE: 1.0, "size": np.inf} if size is None else {SCALE: size, "size": 1.0}
        evaluate = evaluator({**coefficients, **sizes})
        with np.errstate(all="ignore"):  # what is not finite shows in the rate, with its name
            values = [evaluate(constant) for constant in self.constants]
        if any(isinstance(value, np.ndarray) for value in (size, *coefficients.values())):
            return np.stack(np.broadcast_arrays(*values), axis=-1)
        return np.array(values, dtype=float)


@functools.lru_cache(maxsize=256)
def scaled(table: Table) -> Scaled:
    constants: dict[Expression, str] = {}
    states = table.states.names

    @functools.cache
    def hoisted(expression: Expression) -> Expression:
        if isinstance(expression, float) or expression in states:
            return expression
        if isinstance(expression, tuple) and algebra.names(expression) & {*states, "size"}:
            return (expression[0], *map(hoisted, expression[1:]))
        return constants.setdefault(expression, f"#{len(constants)}")

    def retiring(formula: Expression) -> Expression:
        """A retirement is the part of a rate that would go if nobody retired."""
        rate, without_retiring = (
            guarded(table.written_out(formula, **x), states)
            for x in ({}, dict.fromkeys(RETIREMENT, 0.0))
        )
        return 0.0 if without_retiring == rate else ("/", ("-", rate, without_retiring), rate)

    shares = map(retiring, [*(event.rate for event in table.events), *RETIREMENT.values()])
    return Scaled(
        states,
        tuple(hoisted(in_counts(rate, states)) for rate in table.rates),
        tuple(hoisted(_rescaled(*_counted(share, states), 0)) for share in shares),
        tuple(constants),
    )


def in_counts(rate: Expression, states: Names) -> Expression:
    """Return events a year in the whole population, in counts, coefficients and SCALE."""
    return _rescaled(*_counted(guarded(rate, states), states), 1)


def guarded(expression: Expression, states: Names) -> Expression:
    """A solver may try a state a hair below 0, whose root would be NaN. Counts are never there."""
    if not isinstance(expression, tuple):
        return expression
    if expression[0] == "**" and expression[2] not in (2, 3, 4):
        return algebra.substituted(expression, {state: ("max", state, 0.0) for state in states})
    return (expression[0], *(guarded(x, states) for x in expression[1:]))


def _rescaled(expression: Expression, dimension: int, wanted: int) -> Expression:
    if dimension == wanted:
        return expression
    power = node("**", SCALE, float(abs(wanted - dimension)))
    return node("*" if wanted > dimension else "/", expression, power)


@functools.lru_cache(maxsize=2**12)
def _counted(expression: Expression, states: Names) -> tuple[Expression, int]:
    """Return an expression in counts and its dimension d: it is the given one times size**d."""
    if expression in PER_INDIVIDUAL:
        return ("/", expression, SCALE), -1
    if expression == "size":
        return expression, -1
    if not isinstance(expression, tuple):
        return expression, int(expression in states)
    operator = expression[0]
    operands = [_counted(x, states) for x in expression[1:]]
    left, left_dimension = operands[0]
    right, right_dimension = operands[-1]
    if powers := known(operator).powers:
        return (operator, left, right), powers[0] * left_dimension + powers[1] * right_dimension
    common = 0 if known(operator).pure else max(left_dimension, right_dimension)
    return (operator, *(_rescaled(*operand, common) for operand in operands)), common
