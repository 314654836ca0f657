"""How much work a replicate is, by the ODE: for progress, and to refuse what would never end."""

import functools
import math
import warnings
from typing import NamedTuple

import numpy as np

from ode.field import field_at
from ode.model.parameters import states_of
from ode.model.schedule import Schedule
from ode.model.state import State, as_state
from ode.solver.endings import ending
from ode.solver.paths import follow
from ode.support import checks

MAX_EVENTS = 1e13
"""Half a day or more on two cores, and 60,000 times the default run."""

MAX_UNBOUNDED = 1e11
"""In place of that, for a population that grows without bound: few people mean to simulate one."""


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
    plan: Schedule, start: State, size: float, horizon: float, after_loss: float | None
) -> Workload:
    """With `after_loss`, the replicate ends so many years after a strategy is lost."""
    early = np.geomspace(min(0.01, 1e-4 * horizon), horizon, 40) if horizon else 0
    times = np.unique(np.r_[early, np.linspace(0, horizon, 40), plan.years].clip(0, horizon))
    if horizon > 1:
        states, unbounded, _ = follow(plan, start.to_array(), times, rtol=1e-3)
    else:  # the start's own rates are close enough, and the solver need not be loaded
        states, unbounded = np.tile(start.to_array(), (len(times), 1)), False
    # Where a rate turns improper, the engine will say so with its own year and state.
    known, layout = ~np.isnan(states[:, 0]), states_of(plan.sets[0])
    if after_loss is not None:
        rarer = np.sort(states @ layout.carrying)[:, -2]
        drifted = (
            times > size * (states @ layout.heads) * plan.sets[0].L / 4
        )  # chance alone decides by then
        if (over := (size * rarer < 1) | drifted).any():
            last = times[over.argmax()] + after_loss
            known, unbounded = known & (times <= last), unbounded and last > times[known][-1]
    times, states = times[known], states[known].clip(0)

    field = field_at(plan, times[:-1])
    flows = np.nan_to_num(field.flows(states[:-1]) + field.flows(states[1:]), posinf=0).clip(0) / 2
    totals = size * np.cumsum(
        np.vstack([0 * field.table.changes[:, 0], flows * np.diff(times)[:, None]]), axis=0
    )
    if unbounded:
        totals[-1] = math.inf
    elif len(states) > 1 and states[-1].sum() > max(states[-2].sum(), 10 * states[0].sum()):
        unbounded = bool(ending(plan.at(horizon), as_state(plan.sets[0], states[-1])).unbounded)
    return Workload(times, totals, after_loss is not None, unbounded)


def check_events(events: float, max_events: float, unbounded: bool = False) -> None:
    """Refuse work past the limit, before any of it is done."""
    limit = checks.positive_or_inf("max_events", max_events)
    if unbounded and limit == MAX_EVENTS:
        limit = MAX_UNBOUNDED
    growth = "the population grows without bound in the ODE, since nothing crowds it"
    amount = f"about {events:.2g}" if events < math.inf else "over 1e+100"
    if events > limit:
        raise ValueError(
            f"{f'{growth}, and ' if unbounded else ''}this would take {amount} events, which is "
            f"over the limit of {limit:.2g}. Ask for less; or to go ahead, raise max_events "
            "(--max-events), which may be inf"
        )
    if unbounded and events > 1e9:
        warnings.warn(f"{growth}; this will take {amount} events", stacklevel=4)
