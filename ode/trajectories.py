"""The ODE through time, and a cohort through life."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from ode.expressions import NOBODY
from ode.field import Field, field_at, stretches
from ode.groups import coupled
from ode.groups.layout import Groups, Layout, lay_out
from ode.model.life_history import cohort
from ode.model.parameters import Parameters, checked, states_of
from ode.model.schedule import Model, changing, first_set
from ode.solver.errors import SolverError
from ode.solver.paths import follow
from ode.starts import Start, resolve_start
from ode.steady_states import rare
from ode.support import checks

MAX_EVALUATIONS = 500_000
"""A healthy solve takes a few thousand; LSODA itself would go on for ever."""

Function = Callable[[np.ndarray], np.ndarray]
System = Callable[[Field, np.ndarray], tuple[Function, Function]]
"""From a field and a mask of the states that can be filled, a derivative and its Jacobian. The
variables begin with the states."""


def solve(
    p: Model,
    times: ArrayLike,
    *,
    R0: float | None = None,
    start: Start | None = None,
    groups: Groups | None = None,
    size: float | None = None,
) -> pd.DataFrame:
    """Integrate the ODE from time 0, and return t, the states, P, ASR and R at `times`.

    `p` is a `Parameters` or a `Schedule`. The start is `start`, or else the paper's with a share
    `R0` (default 0.5) of multiple maters. States are good to a relative 1e-8, or to 1e-12
    individuals where that is more. ASR and R are NaN once the population is below that. Where
    strategies take turns at becoming rarer than 1e-88, the states turn NaN, with a warning.

    With `groups`, there is a row for each t and group, in units of that group's own size, and good
    to about 1e-5, however rare a strategy has been. The start and the `size` are those of each
    group that has none of its own.
    """
    if groups is not None:
        layout = lay_out(p, groups, size, R0, start)
        grid = checks.times(times)
        return _without_nobody(layout.frame(solve_groups(layout, grid), t=grid))
    if size is not None:
        raise ValueError("the ODE is the same at every size, so size needs groups")
    grid = checks.times(times)
    first = resolve_start(first_set(p), R0, start).to_array()
    if not changing(p) and len(states_of(p).strategies) == 2:
        states = integrate(p, _plain, first, grid, rtol=1e-11, atol=1e-20)
    else:  # LSODA is slow over the stairs of a ramp, and loses a rare strategy that would come back
        fine = np.union1d(grid, np.linspace(0, grid[-1], 200))
        path, unbounded, fault = follow(p, first, fine, rtol=1e-11)
        states = path[np.searchsorted(fine, grid)]
        if np.isnan(states[-1, 0]):
            cause = "solution grows without bound" if unbounded else "solver makes no headway"
            raise fault or SolverError(f"the {cause}, by year {grid[np.isnan(states[:, 0])][0]:g}")
        if (lost := grid > (year := _followed_until(p, fine, path))).any():
            _warn_of_lost_track(year)
            states[lost] = np.nan
    if states.min() < -1e-12:
        raise SolverError(f"the solver returned a negative state, {states.min():g}")
    return _without_nobody(states_of(p).frame(np.maximum(states, 0), t=grid))


def solve_groups(layout: Layout, times: np.ndarray, budget: float = math.inf) -> np.ndarray:
    """Return the states as [time, group, state]. The `budget` is that of `coupled.integrate`."""
    if layout.uniform:
        path = solve(layout.model, times, start=layout.mean_start)[list(states_of(layout.model))]
        return path.to_numpy()[:, None].repeat(len(layout.groups), axis=1)
    states = coupled.integrate(layout, times, budget=budget)
    followed = ~np.isnan(states[:, 0, 0])
    if not followed.all():
        _warn_of_lost_track(times[followed].max(initial=0))
    return states


def _warn_of_lost_track(year: float) -> None:
    warnings.warn(
        f"after year {year:.0f} the states are NaN: they depend on a strategy that has "
        "become too rare for the solver to follow, and that would come back",
        stacklevel=3,
    )


def _without_nobody(frame: pd.DataFrame) -> pd.DataFrame:
    frame.loc[frame["P"] < NOBODY, ["ASR", "R"]] = np.nan
    return frame


def _followed_until(p: Model, times: np.ndarray, path: np.ndarray) -> float:
    """Return the first year in which a strategy that the solver has lost could be back."""
    from ode.solver.rodas import LEAST

    years = [np.inf]
    least = 1e12 * LEAST
    for own in states_of(p).lineages.values():
        if path[0, own].any() and (below := path[:, own].sum(axis=1) < least).any():
            later = slice(below.argmax(), None)
            slopes = field_at(p, times[later]).jacobian(rare(path[later].clip(0)))
            growth = np.linalg.eigvals(slopes[:, own][:, :, own]).real.max(axis=1)
            rise = scipy.integrate.cumulative_trapezoid(growth.clip(0), times[later], initial=0)
            years += times[later][rise > np.log(NOBODY / least)][:1].tolist()
    return min(years)


def _plain(field: Field, own: np.ndarray) -> tuple[Function, Function]:
    pairs = np.outer(own, own)  # an absent strategy must not grow from rounding error
    return lambda y: field.drift(y * own), lambda y: field.jacobian(y * own) * pairs


def integrate(
    p: Model, system: System, first: np.ndarray, times: np.ndarray, *, rtol: float, atol: float
) -> np.ndarray:
    """Integrate a stiff system from time 0 with LSODA; return [time, variable].

    The solver starts afresh at each change of a schedule, and so never steps across one.
    """
    path = np.tile(first, (len(times), 1))
    y = first
    N = len(states_of(p))
    for began, ended, field, rows in stretches(p, times):
        own = field.reachable(y[:N])
        wanted = np.unique(np.r_[times[rows], ended])
        values = _stretch(field, *system(field, own), y, began, wanted, rtol, atol)
        values[:, :N] *= own
        path[rows] = values[: len(times[rows])]
        y = values[-1]
    return path


def _stretch(
    field: Field,
    change: Function,
    slopes: Function,
    first: np.ndarray,
    began: float,
    times: np.ndarray,
    rtol: float,
    atol: float,
) -> np.ndarray:
    evaluations = itertools.count()
    N = len(field.states)

    def checked_change(t: float, y: np.ndarray) -> np.ndarray:
        if np.abs(y).max() > 1e100:
            raise SolverError(f"the solution grows without bound, by year {began + t:g}")
        if next(evaluations) > MAX_EVALUATIONS:
            raise SolverError(f"the solver makes no headway at year {began + t:g}")
        values = change(y)
        if field.table.unvetted and not np.isfinite(values).all() and np.isfinite(y).all():
            raise field.fault(y[:N], f"by year {began + t:g} of the ODE")
        return values

    def vet(t: float, y: np.ndarray) -> float:
        """SciPy calls this after each step that it accepts."""
        state = y[:N].clip(0)
        flows = field.flows(state)
        if flows.min() < -1e-9 * flows.max() or y[:N].min() < -1e-9 * state.sum() - 100 * atol:
            raise field.fault(state, f"by year {began + t:g} of the ODE")
        return 1

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # the failure is raised below
        result = scipy.integrate.solve_ivp(
            checked_change,
            (0, times[-1] - began),
            first,
            method="LSODA",
            t_eval=times - began,
            events=vet if field.table.unvetted else None,
            jac=lambda _, y: slopes(y),
            rtol=rtol,
            atol=atol,
        )
    if not result.success or not np.isfinite(result.y).all():
        raise SolverError(f"the solver failed: {result.message}")
    return result.y.T


def time_grid(years: float, step: float = 1) -> np.ndarray:
    """Return 0, step, 2 step, ... and `years` itself, whether or not the step divides it.

    The times are those that one would type: three steps of 0.1 make 0.3.
    """
    years = checks.positive("years", years)
    step = checks.positive("step", step)
    checks.fits_in_memory("the time grid", 16 * years / step, "take a longer step")
    multiples = np.arange(np.ceil(years / step * (1 - 1e-12)))
    meant = as_meant(step)
    if max(meant.numerator * len(multiples), meant.denominator) > 2**53:
        return np.append(multiples * step, years)
    return np.append(multiples * meant.numerator / meant.denominator, years)


def as_meant(x: float) -> Fraction:
    """Return the simple fraction that a float stands for, such as 1/10 or 1/3; or its decimal."""
    simple = Fraction(x).limit_denominator(10**6)
    return simple if abs(simple - x) <= 4e-16 * x else Fraction(repr(x))


def survivorship(p: Parameters, ages: ArrayLike) -> pd.DataFrame:
    """Return the shares of newborn females that are juvenile, adult and alive at each age.

    This is the paper's life table, which leaves out crowding, retirement and variants.
    """
    grid = checks.times(ages)
    juvenile, adult = np.array([cohort(age, checked(p).gamma, p.delta, p.mu) for age in grid]).T
    return pd.DataFrame(
        {"age": grid, "juvenile": juvenile, "adult": adult, "alive": juvenile + adult}
    )
