"""Intervals, and seeds for the parts of a larger run."""

import hashlib
from typing import NamedTuple

import scipy

CONFIDENCE = 0.95
"""Of every interval that the package reports."""


class Proportion(NamedTuple):
    """An estimated probability with its exact (Clopper-Pearson) 95% interval."""

    estimate: float
    low: float
    high: float
    replicates: int


def proportion(hits: int, replicates: int) -> Proportion:
    interval = scipy.stats.binomtest(int(hits), replicates).proportion_ci(CONFIDENCE)
    return Proportion(int(hits) / replicates, float(interval.low), float(interval.high), replicates)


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
