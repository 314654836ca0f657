"""The ODE through time, and a cohort through life."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from ode.model.equations import derivative, jacobian
from ode.model.life_history import cohort
from ode.model.parameters import Parameters, checked, coefficients
from ode.model.state import GUARDING, MULTIPLE_MATING, State, resolve_start, state_frame
from ode.support import checks

MAX_EVALUATIONS = 500_000
"""A healthy solve takes a few thousand; LSODA itself would go on for ever."""


class SolverError(RuntimeError):
    """The equations could not be integrated."""


def solve(
    p: Parameters, times: ArrayLike, *, R0: float | None = None, start: State | None = None
) -> pd.DataFrame:
    """Integrate the ODE from time 0, and return t, the seven states, P, ASR and R at `times`.

    The start is `start`, or else the paper's with a share `R0` (default 0.5) of multiple maters.
    States are good to a relative 1e-8, or to 1e-12 individuals where that is more. ASR and R
    are NaN once the population is below that.
    """
    grid = checks.times(times)
    states = trajectory(p, resolve_start(p, R0, start).to_array(), grid, rtol=1e-11, atol=1e-20)
    if states.min() < -1e-12:
        raise SolverError(f"the solver returned a negative state, {states.min():g}")
    frame = state_frame(np.maximum(states, 0), t=grid)
    frame.loc[frame["P"] < 1e-12, ["ASR", "R"]] = np.nan
    return frame


def trajectory(
    p: Parameters, first: np.ndarray, times: np.ndarray, *, rtol: float, atol: float
) -> np.ndarray:
    c = coefficients(p)
    present = present_states(first)  # an absent strategy must not grow from rounding error
    return present * integrate(
        lambda y: derivative((y * present).tolist(), c),
        lambda y: jacobian(y * present, c) * np.outer(present, present),
        first,
        times,
        rtol=rtol,
        atol=atol,
    )


def present_states(state: np.ndarray) -> np.ndarray:
    """Return a mask of the states that a start can ever fill: a lost strategy stays lost."""
    present = np.ones(len(state), dtype=bool)
    for lineage in map(list, (GUARDING, MULTIPLE_MATING)):
        present[lineage] = state[lineage].any()
    return present


def integrate(
    change: Callable[[np.ndarray], ArrayLike],
    slopes: Callable[[np.ndarray], np.ndarray],
    first: np.ndarray,
    times: np.ndarray,
    *,
    rtol: float,
    atol: float,
) -> np.ndarray:
    """Integrate a stiff autonomous system from time 0 with LSODA; return [time, variable]."""
    evaluations = 0

    def checked_change(t: float, y: np.ndarray) -> ArrayLike:
        nonlocal evaluations
        evaluations += 1
        if not np.abs(y).max() < 1e100:
            raise SolverError(f"the solution grows without bound, by year {t:g}")
        if evaluations > MAX_EVALUATIONS:
            raise SolverError(f"the solver makes no headway at year {t:g}")
        return change(y)

    states = np.tile(first, (len(times), 1))
    later = times > 0
    if later.any():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # the failure is raised below
            result = scipy.integrate.solve_ivp(
                checked_change,
                (0, times[-1]),
                first,
                method="LSODA",
                t_eval=times[later],
                jac=lambda _, y: slopes(y),
                rtol=rtol,
                atol=atol,
            )
        if not result.success or not np.isfinite(result.y).all():
            raise SolverError(f"the solver failed: {result.message}")
        states[later] = result.y.T
    return states


def time_grid(years: float, step: float = 1) -> np.ndarray:
    """Return 0, step, 2 step, ... and `years` itself, whether or not the step divides it."""
    years, step = checks.positive("years", years), checks.positive("step", step)
    checks.fits_in_memory("the time grid", 16 * years / step, "take a longer step")
    return np.append(step * np.arange(np.ceil(years / step * (1 - 1e-12))), years)


def survivorship(p: Parameters, ages: ArrayLike) -> pd.DataFrame:
    """Return the shares of newborn females that are juvenile, adult and alive at each age.

    This is the paper's life table, which leaves out crowding and retirement.
    """
    grid = checks.times(ages)
    juvenile, adult = np.array([cohort(age, checked(p).gamma, p.delta, p.mu) for age in grid]).T
    return pd.DataFrame(
        {"age": grid, "juvenile": juvenile, "adult": adult, "alive": juvenile + adult}
    )
