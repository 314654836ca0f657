"""Intervals, and seeds for the parts of a larger run."""

import hashlib
import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

CONFIDENCE = 0.95
"""Of every interval that the package reports."""


class Proportion(NamedTuple):
    """An estimated probability with its exact (Clopper-Pearson) 95% interval.

    Attributes:
        estimate: The share of the replicates.
        low: The lower end of the interval.
        high: The upper end.
        replicates: How many there were.
    """

    estimate: float
    low: float
    high: float
    replicates: int


def proportion(hits: int, replicates: int) -> Proportion:
    """This is `scipy.stats.binomtest`'s interval, without its search."""
    hits = int(hits)
    tail = (1 - CONFIDENCE) / 2
    low = scipy.special.betaincinv(hits, replicates - hits + 1, tail) if hits else 0
    high = (
        scipy.special.betaincinv(hits + 1, replicates - hits, 1 - tail) if hits < replicates else 1
    )
    return Proportion(hits / replicates, float(low), float(high), replicates)


def percent(share: float) -> str:
    """Write a share as a percentage that is 0% or 100% only if the share is."""
    for digits in range(3):
        if share in (0, 1) or 0 < round(100 * share, digits) < 100:
            return f"{share:.{digits}%}"
    return "under 0.01%" if share < 0.5 else "over 99.99%"


def replicates_wanted(so_far: Proportion, precision: float, most: int | None) -> int:
    """Return how many replicates to have after the next round; no more once they suffice.

    A round at most doubles the number, so that a rough first estimate cannot overspend.
    """
    excess = (so_far.high - so_far.low) / 2 / precision
    if excess <= 1:
        return so_far.replicates
    wanted = 64 * (int(so_far.replicates * min(2, excess**2)) // 64 + 1)
    return wanted if most is None else min(wanted, most)


def derived_seed(seed: int, label: str) -> int:
    """Return the seed of one scenario, cell or size, which depends on no other part of the run."""
    return int.from_bytes(hashlib.sha256(f"{seed}:{label}".encode()).digest()[:8]) >> 11


def mean_interval(values: ArrayLike, *, skewed: bool = False) -> tuple[float, float, float, float]:
    """Return the mean of independent values, its standard error, and Student's interval.

    For values that are `skewed` and never negative, the interval is set on a logarithmic scale.
    """
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return float(sample[0]) if len(sample) else np.nan, np.nan, np.nan, np.nan
    mean = float(sample.mean())
    se = float(sample.std(ddof=1) / np.sqrt(len(sample)))
    half_width = float(scipy.stats.t.interval(CONFIDENCE, len(sample) - 1)[1]) * se
    if skewed and mean:
        return mean, se, mean * math.exp(-half_width / mean), mean * math.exp(half_width / mean)
    return mean, se, mean - half_width, mean + half_width
