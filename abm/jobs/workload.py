"""How much work a replicate is, by the ODE: for progress, and to refuse what would never end."""

import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ode.field import Field, field_at
from ode.model.schedule import Model, changes_at, changing, first_set, from_columns
from ode.model.state import State
from ode.solver.endings import resting_places
from ode.solver.paths import follow
from ode.support import checks
from ode.support.messages import Argument, refusal

MAX_EVENTS = 1e13
"""Half a day or more on two cores, and 60,000 times the default run."""

MAX_UNBOUNDED = 1e11
"""In place of that, for a population that grows without bound: few people mean to simulate one."""

SETS = 1000
"""The most parameter sets that are looked at together."""


class Workload(NamedTuple):
    times: np.ndarray
    totals: np.ndarray
    """[time, event]: how many a replicate has had by then."""
    open_ended: bool
    """Whether the last time is only about when a replicate stops."""
    unbounded: bool

    @property
    def events(self) -> float:
        return float(self.totals[-1].sum())

    def shares(self, years: np.ndarray) -> np.ndarray:
        """Return how much of its work a replicate has done by each year."""
        if self.open_ended:
            return -np.expm1(-years / max(self.times[-1], 1))
        if not 0 < self.events < math.inf:
            return np.minimum(years / max(self.times[-1], 1e-300), 1)
        return np.interp(years, self.times, self.totals.sum(axis=1) / self.events)


@functools.lru_cache(maxsize=16)
def estimate(
    model: Model, start: State, size: float, horizon: float, after_loss: float | None
) -> Workload:
    """With `after_loss`, the replicate ends so many years after a strategy is lost."""
    if len(years := changes_at(model)) > SETS:  # a sample of a long series is enough here
        kept = np.unique(years.searchsorted(np.linspace(0, horizon, SETS), "right") - 1)
        columns = {name: x[kept] for name, x in changing(model).items()}
        model = from_columns(first_set(model), years := years[kept], columns)
    times = np.unique(np.r_[_times(np.array([horizon]), 40)[0], years].clip(0, horizon))
    if horizon > 1:
        states, unbounded, _ = follow(model, start.to_array(), times, rtol=1e-3)
    else:  # the start's own rates are close enough, and the solver need not be loaded
        states = np.tile(start.to_array(), (len(times), 1))
        unbounded = False
    paths = _Paths(field_at(model, times)[None], times[None], states[None], np.array([unbounded]))
    (work,) = _workloads(paths, np.array([size]), first_set(model).L, after_loss)
    return work


def estimates(
    field: Field,
    *,
    starts: np.ndarray,
    sizes: np.ndarray,
    horizons: np.ndarray,
    L: float | np.ndarray,
    after_loss: float | None = None,
) -> Iterator[Workload]:
    """Yield `estimate` for each set of a batch, a little more roughly and far more quickly."""
    from ode.solver import control

    for first in range(0, len(starts), SETS):
        rows = slice(first, first + SETS)
        times = _times(horizons[rows], 6 if after_loss is None else 40)
        cases = control.new_cases(field[rows], starts[rows], times)
        control.advance(field, cases, 1e-2)
        cases.path[:, 0] = starts[rows]
        paths = _Paths(field[rows][:, None], times, cases.path, cases.status == control.UNBOUNDED)
        yield from _workloads(
            paths, sizes[rows], np.broadcast_to(L, len(starts))[rows, None], after_loss
        )


def _times(horizons: np.ndarray, points: int) -> np.ndarray:
    """Return years [case, time]: even ones, and more towards the start, where most changes."""
    early = np.geomspace(np.minimum(0.01 / (horizons + 1e-300), 1e-4), 1, points, False, axis=1)
    even = np.broadcast_to(np.linspace(0, 1, points), early.shape)
    return horizons[:, None] * np.sort(np.c_[early, even])


class _Paths(NamedTuple):
    """The ODE, as [case, time]. It is NaN once a rate is improper, as the engine will say."""

    field: Field
    times: np.ndarray
    states: np.ndarray
    unbounded: np.ndarray


def _workloads(
    paths: _Paths, sizes: np.ndarray, L: Any, after_loss: float | None
) -> list[Workload]:
    field, times, x, unbounded = paths
    known = ~np.isnan(x[..., 0])
    cases = np.arange(len(x))
    size = sizes[:, None]
    if after_loss is not None:
        drifted = times > size * (x @ field.states.heads) * L / 4  # chance alone decides by then
        over = (size * np.sort(x @ field.states.carrying)[..., -2] < 1) | drifted
        end = np.where(over, times, np.inf).min(axis=1) + after_loss
        unbounded = unbounded & (end > (times * known).max(axis=1))
        known &= times <= end[:, None]
    x = np.nan_to_num(x).clip(0)
    last = known.sum(axis=1) - 1

    before = field if field.constants.shape[1] == 1 else field[:, :-1]
    flows = np.nan_to_num(
        before.flows(x[:, :-1]) + before.flows(x[:, 1:]), copy=False, posinf=0
    ).clip(0)
    totals = np.zeros((*times.shape, flows.shape[-1]))
    np.cumsum(
        flows * (size / 2 * np.diff(times) * known[:, 1:])[..., None], axis=1, out=totals[:, 1:]
    )
    totals[cases[unbounded], last[unbounded]] = math.inf

    people = x.sum(axis=-1)
    growing = ~unbounded & (
        people[cases, last] > np.maximum(people[cases, last - 1], 10 * people[:, 0])
    )
    if growing.any():
        ends = resting_places(field[growing, -1], x[growing, last[growing]])
        unbounded = unbounded.copy()
        unbounded[growing] = ends[1]
    return [
        Workload(times[i, : n + 1], totals[i, : n + 1], after_loss is not None, bool(unbounded[i]))
        for i, n in enumerate(last.tolist())
    ]


def check_events(events: float, max_events: float, unbounded: bool = False) -> None:
    """Refuse work past the limit, before any of it is done."""
    limit = checks.positive_or_inf("max_events", max_events)
    if unbounded and limit == MAX_EVENTS:
        limit = MAX_UNBOUNDED
    growth = "the population grows without bound in the ODE, since nothing crowds it"
    amount = f"about {events:.2g}" if events < math.inf else "over 1e+100"
    if events > limit:
        raise refusal(
            f"{f'{growth}, and ' if unbounded else ''}this would take {amount} events, which is "
            f"over the limit of {limit:.2g}. Ask for less; or to go ahead, raise ",
            Argument("max_events"),
            ", which may be inf",
        )
    if unbounded and events > 1e9:
        warnings.warn(f"{growth}; this will take {amount} events", stacklevel=4)
