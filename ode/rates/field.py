"""A model's rates as a vector field: its drift, its noise and their slopes.

States lie along the last axis, and any axes before it are batches. Slopes are exact: the table's
formulas are differentiated, and compiled.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ode.model import algebra
from ode.model.parameters import Parameters, table_coefficients, table_of
from ode.model.scaled import scaled
from ode.model.schedule import Model, changes_at, changing, first_set
from ode.model.states import States
from ode.model.table import Table
from ode.rates.expressions import Events, routine_of
from ode.support import checks

PROBES = 1024
"""Populations in which an event is tried, to see whether it brings a strategy back."""


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    table: Table
    constants: np.ndarray
    """Along the last axis: one set, or a batch of them that is broadcast against the states."""
    events: Events = None

    @property
    def states(self) -> States:
        return self.table.states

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
        return self._evaluated("flows", states)

    def flow_slopes(self, states: np.ndarray) -> np.ndarray:
        return self._evaluated("flow_slopes", states)

    def drift(self, states: np.ndarray) -> np.ndarray:
        """Return the change per year of each state: the ODE."""
        return self._evaluated("drift", states)

    def jacobian(self, states: np.ndarray) -> np.ndarray:
        """Return [..., i, j], the slope of the drift of state i in state j."""
        return self._evaluated("jacobian", states)

    def diffusion(self, states: np.ndarray) -> np.ndarray:
        """Return the covariance that events add per year, at size 1."""
        return self.table.changes.T * self.flows(states)[..., None, :] @ self.table.changes

    def noise_drift(self, states: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Return what fluctuations add to the mean drift: half its Hessian against them."""
        directions = np.eye(len(self.states)), covariance
        field = self if self.constants.ndim == 1 else self[..., None, :]
        return field._evaluated("bend", states[..., None, :], *directions).sum(axis=-2) / 2

    def introductions(self, strategy: str) -> np.ndarray:
        """Return [..., event]: whether it can bring a strategy into a population that lacks it."""
        return self._arrivals(self.states.mask(strategy=strategy))

    @property
    def closed(self) -> np.ndarray:
        """Whether a population without females and young can never have any again."""
        return np.asarray(~self._arrivals(self.states.stock).any(axis=-1))

    def _arrivals(self, empty: np.ndarray) -> np.ndarray:
        """Return [..., event]: whether it can add to some states while all of them are empty."""
        sets = self.constants.reshape(-1, self.constants.shape[-1])
        can_add = np.zeros((len(sets), len(self.table.events)), dtype=bool)
        suspects = _suspects(self.table, tuple(np.flatnonzero(empty).tolist()))
        if suspects:
            # Try them in many populations, a few at a time, until each has been seen to happen.
            for probes in np.split(_probes(len(empty)) * ~empty, PROBES // 16):
                in_doubt = np.flatnonzero(~can_add[:, suspects].all(axis=1))
                if not len(in_doubt):
                    break
                flows = Field(self.table, sets[in_doubt, None]).flows(probes)[..., suspects]
                can_add[in_doubt[:, None], suspects] |= (flows > 0).any(axis=1)
        return can_add.reshape(*self.constants.shape[:-1], len(self.table.events))

    @functools.cached_property
    def arising(self) -> tuple[str, ...]:
        """The strategies that come back after they were lost."""
        return tuple(
            x
            for x in self.states.strategies
            if self.table.variant_events and self.introductions(x).any()
        )

    def reachable(self, state: np.ndarray) -> np.ndarray:
        """Return a mask of the states that a start can ever fill."""
        mask = np.ones(len(self.states), dtype=bool)
        for kind, lineage in self.states.lineages.items():
            mask[lineage] = kind in self.arising or state[lineage].any()
        return mask

    @property
    def has_improper_rates(self) -> bool:
        """Whether an event has a negative rate in any of many populations."""
        return bool((self.flows(_probes(len(self.states))) < 0).any())

    def fault(self, state: np.ndarray, when: str, fired: int | None = None) -> ValueError:
        """Return the error for a state in which an event has no proper rate, or no one to take.

        `fired` is the event, if a simulation has seen one take more than there were.
        """
        return ValueError(
            f"{self._problem(state, fired)}, {when}, where {self.states.described(state)}"
        )

    def _problem(self, state: np.ndarray, fired: int | None) -> str:
        flows = self.flows(state)
        names = [event.name for event in self.table.events]
        is_improper = ~np.isfinite(flows) | (flows < 0)
        if fired is None and is_improper.any():
            rate = flows[is_improper.argmax()]
            kind = "negative rate" if -np.inf < rate < 0 else "rate that is not finite"
            return f"event {names[is_improper.argmax()]!r} has a {kind}, {rate:g}"

        # In the ODE only an empty state is too small. Among counts, any may be.
        too_small = state <= 0 if fired is None else state + self.table.changes < 0
        overdraws = (self.table.changes < 0) & too_small & (flows[:, None] > 0)
        if overdraws.any():
            event = int(overdraws.any(axis=1).argmax()) if fired is None else fired
            short = overdraws[event].argmax()
            lack = (
                "takes more than there are in" if state[short] > 0 else "fires from the empty state"
            )
            return f"event {names[event]!r} {lack} {self.states.names[short]}"
        fastest = max(self.table.variant_events or [0], key=flows.__getitem__)
        return f"the rate of an event, such as {names[fastest]!r}, ceases to be finite"

    def _evaluated(self, quantity: str, states: np.ndarray, *directions: np.ndarray) -> np.ndarray:
        """Lay out a record for each case, with its inputs first. A routine fills the rest."""
        routine = routine_of(self.table, quantity, self.events)
        inputs = (states, self.constants, *directions)
        batch_shape = states.shape[:-1]
        if self.constants.ndim > 1 or directions:
            batch_shape = np.broadcast_shapes(*(values.shape[:-1] for values in inputs))
        records = np.empty((*batch_shape, routine.record))
        first = 0
        for values in inputs:
            stop = first + values.shape[-1]
            records[..., first:stop] = values
            first = stop
        if records.size:
            _callable(routine.address)(records.ctypes.data, records.size // routine.record, 1)
        return records[..., routine.inputs :].reshape(*batch_shape, *routine.shape)


@functools.lru_cache(maxsize=256)
def _suspects(table: Table, places: tuple[int, ...]) -> list[int]:
    """Return the events that add to some states, and whose rate is not plainly 0 without them."""
    absent = {table.states.names[i]: 0.0 for i in places}
    return [
        i
        for i in table.variant_events
        if (table.changes[i, places] > 0).any() and algebra.substituted(table.rates[i], absent) != 0
    ]


@functools.cache
def _probes(states: int) -> np.ndarray:
    """Return populations of all makes and sizes, most of them of some hundreds."""
    rng = np.random.default_rng(0)
    return 50 * np.exp(rng.normal(0, 1.5, (PROBES, states)) + rng.laplace(0, 1.5, (PROBES, 1)))


def field_of(p: Parameters, size: float | None = None) -> Field:
    """Return the ODE; or with a size, the rates of a population's counts."""
    table = table_of(p)
    return Field(table, scaled(table).values(table_coefficients(table, vars(p)), size))


def fields_of(
    p: Parameters,
    columns: Mapping[str, np.ndarray],
    size: float | np.ndarray | None = None,
    rows: int = 1,
) -> Field:
    """Return `field_of` as a batch, with some parameters, and perhaps the size, from columns."""
    table = table_of(p)
    rows = max(rows, 1 if size is None else np.size(size), *map(len, columns.values()))
    checks.fits_in_memory(f"{rows:,} parameter sets", 400.0 * rows, "take fewer, or fewer stairs")
    constants = scaled(table).values(table_coefficients(table, vars(p) | dict(columns)), size)
    return Field(table, np.array(np.broadcast_to(constants, (rows, constants.shape[-1]))))


def field_at(model: Model, years: np.ndarray) -> Field:
    """Return the ODE of each year, as a batch."""
    sets = changes_at(model).searchsorted(years, "right") - 1
    field = fields_of(first_set(model), {name: x[sets] for name, x in changing(model).items()})
    return field if changing(model) else field[np.zeros(len(years), dtype=int)]


def stretches(model: Model, times: np.ndarray) -> Iterator[tuple[float, float, Field, slice]]:
    """Yield the first and last year of each set, its ODE, and which of `times` fall within it."""
    firsts = changes_at(model)[changes_at(model) < times[-1]]
    edges = np.append(firsts, times[-1])
    fields = field_at(model, edges)
    rows = times.searchsorted(edges, "right")
    for i in range(len(firsts)):
        yield edges[i], edges[i + 1], fields[i], slice(rows[i], rows[i + 1])


@functools.lru_cache(maxsize=1024)
def _callable(address: int) -> Callable[[int, int, int], int]:
    from ode.compiler.vectors import Routine

    return Routine(address)
