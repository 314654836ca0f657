"""Making room for more individuals. A kernel allocates nothing, so Python does that for it."""

import math

import numpy as np

from abm.individuals.records import FEWER_RECORDS, MAX_RECORDS
from ode.support import checks
from ode.support.messages import refusal


def check_record_count(count: int) -> None:
    """Refuse more records of people, or of pairs, than one replicate can number."""
    if count > MAX_RECORDS:
        raise refusal(f"a replicate can keep {MAX_RECORDS:,} records; ", FEWER_RECORDS)


def grown(array: np.ndarray, used: int, needed: int) -> np.ndarray:
    """Return an array with at least so many rows, that begins with the rows in use."""
    if needed <= len(array):
        return array
    shape = (int(needed) * 3 // 2, *array.shape[1:])
    checks.fits_in_memory(
        "the individuals", array.itemsize * math.prod(shape), "take a smaller size, or fewer years"
    )
    larger = np.empty(shape, array.dtype)
    larger[:used].view(np.uint8)[:] = array[:used].view(np.uint8)  # quicker than by field
    return larger
