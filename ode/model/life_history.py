"""The paper's life table: death rates from longevity and juvenile survival."""

import functools
import math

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
