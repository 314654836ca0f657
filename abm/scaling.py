"""From the ODE's units to whole individuals."""

import warnings

import numpy as np

from ode.state import GUARDING, MULTIPLE_MATING, State
from ode.support import checks

MAX_COUNT = 2**45
"""Far below 2**53, up to which the kernel's float64 counts are exact."""


def rounded_start(start: State, size: float) -> np.ndarray:
    """Return `start` times `size` as whole counts; halves round to the even neighbour."""
    scaled = start.to_array() * checks.positive("size", size)
    if scaled.max() > MAX_COUNT:
        raise ValueError(
            f"size = {size:g} gives a count of {scaled.max():g}; the limit is {MAX_COUNT:g}"
        )
    return np.rint(scaled).astype(np.int64)


def warn_of_lost_strategy(start: State, size: float) -> None:
    """Warn the caller's caller if rounding leaves nobody of a strategy that `start` has."""
    exact, counts = start.to_array(), rounded_start(start, size)
    for name, lineage in (("guarding", GUARDING), ("multiple mating", MULTIPLE_MATING)):
        if exact.take(lineage).any() and not counts.take(lineage).any():
            warnings.warn(
                f"rounding the start at size {size:g} removes {name} altogether; "
                "raise the size or that strategy's share",
                stacklevel=3,
            )
