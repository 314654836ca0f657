"""A model's rates as a vector field: its drift, its noise and their slopes.

States lie along the last axis, and any axes before it are batches. Slopes are exact: the table's
formulas are differentiated, and compiled.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ode.model import algebra
from ode.model.algebra import Expression, slope
from ode.model.parameters import Parameters, coefficients, table_of
from ode.model.scaled import scaled
from ode.model.schedule import Schedule
from ode.model.state import STATES, STRATEGIES, described
from ode.model.table import Table

N = len(STATES)
IDENTITY = np.eye(N)

NOBODY = 1e-12
"""The ODE does not tell fewer individuals than this from none."""

Events = tuple[int, ...] | None

PROBES = 1024
"""Populations in which an event is tried, to see whether it brings a strategy back."""


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    table: Table
    constants: np.ndarray
    """[..., constant]: one set, or a batch that is broadcast against the states."""
    events: Events = None
    """If these are given, the other events have a rate of 0."""

    def __getitem__(self, index: Any) -> "Field":
        """Index or reshape a batch of constants, as one would its states."""
        return self if self.constants.ndim == 1 else self._with(self.constants[index])

    def as_batch(self) -> "Field":
        """Return one set of constants as a batch of one."""
        return self._with(self.constants[None])

    def of(self, events: Sequence[int]) -> "Field":
        """Return the part of the field that some events make."""
        return Field(self.table, self.constants, tuple(events))

    def _with(self, constants: np.ndarray) -> "Field":
        return Field(self.table, constants, self.events)

    def at_size(self, size: float) -> "Field":
        """Return the ODE with a finite `size` in the formulas that name it."""
        places = [constant == "size" for constant in scaled(self.table).constants]
        return self._with(np.where(places, size, self.constants)) if any(places) else self

    def flows(self, states: np.ndarray) -> np.ndarray:
        """Return the rate of each event."""
        return self._evaluated("flows", states, -1)

    def flow_slopes(self, states: np.ndarray) -> np.ndarray:
        return self._evaluated("flow_slopes", states, -1, N)

    def drift(self, states: np.ndarray) -> np.ndarray:
        """Return the change per year of each state: the ODE."""
        return self._evaluated("drift", states, N)

    def jacobian(self, states: np.ndarray) -> np.ndarray:
        """Return [..., i, j], the slope of the drift of state i in state j."""
        return self._evaluated("jacobian", states, N, N)

    def hessian(self, states: np.ndarray) -> np.ndarray:
        """Return [..., i, j, k], the slope of the Jacobian in state k."""
        return self._evaluated("hessian", states, N, N, N)

    def diffusion(self, states: np.ndarray) -> np.ndarray:
        """Return the covariance that events add per year, at size 1."""
        return self._evaluated("diffusion", states, N, N)

    def noise_drift(self, states: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return what fluctuations add to the mean drift, because the rates are curved."""
        return np.einsum("...ijk,...jk->...i", self.hessian(states), covariance) / 2

    def introductions(self, strategy: str) -> np.ndarray:
        """Return [..., event]: whether it can bring a strategy into a population that lacks it."""
        lineage, sets = STRATEGIES[strategy], self.constants.reshape(-1, self.constants.shape[-1])
        found = np.zeros((len(sets), len(self.table.events)), dtype=bool)
        suspects, probes = _suspects(self.table, strategy), _probes() * ~np.isin(range(N), lineage)
        for some in np.split(probes, PROBES // 16) if suspects else ():
            if not len(rows := np.flatnonzero(~found[:, suspects].all(axis=1))):
                break
            flows = Field(self.table, sets[rows, None]).flows(some)[..., suspects]
            found[rows[:, None], suspects] |= (flows > 0).any(axis=1)
        return found.reshape(*self.constants.shape[:-1], len(self.table.events))

    @functools.cached_property
    def arising(self) -> tuple[str, ...]:
        """The strategies that come back after they were lost."""
        return tuple(kind for kind in STRATEGIES if self.introductions(kind).any())

    def reachable(self, state: np.ndarray) -> np.ndarray:
        """Return a mask of the states that a start can ever fill."""
        mask = np.ones(N, dtype=bool)
        for kind, lineage in STRATEGIES.items():
            mask[lineage] = kind in self.arising or state[lineage].any()
        return mask

    def fault(self, state: np.ndarray, when: str, fired: int | None = None) -> ValueError:
        """Return the error for a state in which an event has no proper rate, or no one to take."""
        flows, events = self.flows(state), self.table.events
        improper = np.flatnonzero(~np.isfinite(flows) | (flows < 0))
        taking = (self.table.changes < 0) & (state <= 0) & (flows[:, None] > 0)
        if fired is None and len(improper):
            name, rate = events[improper[0]].name, flows[improper[0]]
            kind = "negative rate" if -np.inf < rate < 0 else "rate that is not finite"
            problem = f"event {name!r} has a {kind}, {rate:g}"
        elif taking.any():
            fired = int(taking.any(axis=1).argmax()) if fired is None else fired
            empty = STATES[taking[fired].argmax()]
            problem = f"event {events[fired].name!r} fires from the empty state {empty}"
        else:
            name = events[max(self.table.unvetted or [0], key=flows.__getitem__)].name
            problem = f"the rate of an event, such as {name!r}, ceases to be finite"
        return ValueError(f"{problem}, {when}, where {described(state)}")

    def _evaluated(self, quantity: str, states: np.ndarray, *shape: int) -> np.ndarray:
        code, inputs, record, shape = _callable(self.table, quantity, self.events, shape)
        batch = states.shape[:-1]
        if self.constants.ndim > 1:
            batch = np.broadcast_shapes(batch, self.constants.shape[:-1])
        memory = np.empty((*batch, record))
        memory[..., :N], memory[..., N:inputs] = states, self.constants
        if memory.size:
            code(memory.ctypes.data, memory.size // record, 1)
        return memory[..., inputs:].reshape(*batch, *shape)


@functools.lru_cache(maxsize=256)
def _suspects(table: Table, strategy: str) -> list[int]:
    """Return the events that add to a strategy, and whose rate is not plainly 0 without it."""
    lineage = STRATEGIES[strategy]
    absent = {STATES[i]: 0.0 for i in lineage}
    return [
        i
        for i in table.unvetted
        if (table.changes[i, lineage] > 0).any()
        and algebra.substituted(table.rates[i], absent) != 0
    ]


@functools.cache
def _probes() -> np.ndarray:
    """Return populations of all makes and sizes, most of them of some hundreds."""
    rng = np.random.default_rng(0)
    return 50 * np.exp(rng.normal(0, 1.5, (PROBES, N)) + rng.laplace(0, 1.5, (PROBES, 1)))


def field_of(p: Parameters, size: float | None = None) -> Field:
    """Return the ODE; or with a size, the rates of a population's counts."""
    table = table_of(p)
    return Field(table, scaled(table).values(coefficients(p), size))


def field_at(plan: Schedule, years: np.ndarray) -> Field:
    """Return the ODE of each year, as a batch."""
    sets, places = np.unique(np.searchsorted(plan.years, years, "right") - 1, return_inverse=True)
    constants = [field_of(plan.sets[i]).constants for i in (*sets, 0)]
    return Field(table_of(plan.sets[0]), np.array(constants)[places])


def formulas(table: Table, quantity: str, events: Events = None) -> list[Expression]:
    """Return the expressions of a quantity, such as those that `Field` offers, in a flat list."""
    rates = [x if events is None or i in events else 0.0 for i, x in enumerate(scaled(table).rates)]
    steps = table.changes.T
    match quantity:
        case "flows":
            return rates
        case "retirement":
            return list(scaled(table).retirement)
        case "drift":
            return [algebra.total(map(_with_gentle_roots, rates), signs) for signs in steps]
        case "diffusion":
            return [algebra.total(rates, a * b) for a in steps for b in steps]
    source = {"flow_slopes": "flows", "jacobian": "drift", "hessian": "jacobian"}[quantity]
    return [
        slope(expression, ((state, 1.0),))
        for expression in formulas(table, source, events)
        for state in STATES
    ]


def _with_gentle_roots(rate: Expression) -> Expression:
    """A root's slope at 0 is infinite, which no solver survives. Below NOBODY it goes straight."""
    if not isinstance(rate, tuple):
        return rate
    operator, *operands = rate[0], *map(_with_gentle_roots, rate[1:])
    power, base, exponent = (operator, *operands), operands[0], operands[-1]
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
    """Return an evaluator of a table's expressions, given vectors of the states and constants."""
    from ode.compiler.vector_math import OPERATORS

    values = dict(zip(scaled(table).names, inputs, strict=True))
    return algebra.evaluator(values, OPERATORS, inputs[0].like)


@functools.lru_cache(maxsize=256)
def identity(table: Table) -> str:
    """Return all that compiled code takes from a table. No parameter's value is part of it."""
    return repr((scaled(table), table.changes.tolist(), table.unvetted))


@functools.lru_cache(maxsize=1024)
def routine_of(table: Table, quantity: str, events: Events = None) -> tuple[int, int, int]:
    """Return the address of a quantity's code, its number of inputs, and its record's length."""
    from ode.compiler.vectors import Rows, routine

    count, inputs = len(table.events), len(scaled(table).names)
    lengths = {"flows": count, "retirement": count + 2, "flow_slopes": count * N, "drift": N}
    record = inputs + lengths.get(quantity, N**3 if quantity == "hessian" else N**2)

    def fill(rows: Rows) -> None:
        evaluate = on_vectors(table, [rows[i] for i in range(inputs)])
        for i, expression in enumerate(formulas(table, quantity, events), inputs):
            rows[i] = evaluate(expression)

    return routine(quantity, (identity(table), events), fill, 1, record=record), inputs, record


@functools.lru_cache(maxsize=1024)
def _callable(
    table: Table, quantity: str, events: Events, shape: tuple[int, ...]
) -> tuple[Any, ...]:
    from ode.compiler.vectors import Routine

    address, inputs, record = routine_of(table, quantity, events)
    return Routine(address), inputs, record, np.empty(record - inputs).reshape(shape).shape
