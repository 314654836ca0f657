"""The paper's life table: death rates from longevity and juvenile survival."""

import functools
import math
from typing import Any

import numpy as np
import scipy

MAX_S0 = 2 / math.e
"""Survival to the mean age of maturity when no juvenile dies."""


def cohort(age: float, gamma: float, delta: float, mu: float) -> tuple[float, float]:
    """Shares of newborn females that are juvenile and adult at `age`, without crowding."""
    leaving = gamma + delta
    gap = abs(leaving - mu) * age
    slower = math.exp(-min(leaving, mu) * age)
    adult = gamma * age * slower * (-math.expm1(-gap) / gap if gap else 1)
    return math.exp(-leaving * age), adult


@functools.lru_cache(maxsize=1024)
def scaled_death_rates(s0: float) -> tuple[float, float]:
    """Return `delta` and `mu`, each times the mean age of maturity `t0 = L/2`.

    In units of `t0`, `gamma` is 1 and a mean life of `L` means `mu = 1 / (2 delta + 1)`.
    That leaves one equation, survival to age 1 equals `s0`, in which `L` plays no part.
    """

    def excess(delta: float) -> float:
        return sum(cohort(1, 1, delta, 1 / (2 * delta + 1))) - s0

    delta = scipy.optimize.brentq(excess, 0, 2 / s0, xtol=1e-15) if excess(0) > 0 else 0.0
    return delta, 1 / (2 * delta + 1)


def _many_death_rates(s0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`scaled_death_rates` for an array, to rounding error."""
    from scipy.optimize.elementwise import find_root

    def excess(delta: np.ndarray, s0: np.ndarray) -> np.ndarray:
        mu = 1 / (2 * delta + 1)
        return np.exp(-1 - delta) + np.exp(-mu) * scipy.special.exprel(mu - 1 - delta) - s0

    delta = find_root(excess, (0, 2 / s0), args=(s0,)).x if len(s0) else s0
    delta = np.where(excess(np.zeros(1), s0) > 0, delta, 0)
    return delta, 1 / (2 * delta + 1)


def derived_rates(L: Any, s0: Any, t1: Any, t2: Any, exact: bool = True) -> dict[str, Any]:
    """Return gamma, delta, mu, tau and lam, per year, from numbers or from arrays."""
    if not isinstance(s0, np.ndarray):
        delta, mu = scaled_death_rates(s0)
    elif exact:
        distinct, places = np.unique(s0, return_inverse=True)
        delta, mu = np.reshape(list(map(scaled_death_rates, distinct.tolist())), (-1, 2))[places].T
    else:
        delta, mu = _many_death_rates(s0)  # type: ignore[assignment]
    gamma = 2 / L
    rates = {"gamma": gamma, "delta": delta * gamma, "mu": mu * gamma}
    return rates | {"tau": _once_in(t1 - L / 2), "lam": _once_in(t2 - L / 2)}


def _once_in(years: Any) -> Any:
    """Return the rate of what takes so long, or NaN where it would take no time."""
    if isinstance(years, np.ndarray):
        return 1 / np.where(years > 0, years, np.nan)
    return 1 / years if years > 0 else math.nan
