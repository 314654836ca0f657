"""One event of Gillespie's direct method, in several replicates at once and without a branch."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.kernel.streams import sfc64, uniform
from abm.stops import STOPS
from ode.compiler.vector_math import negative_log
from ode.compiler.vectors import Rows, Vector, routine
from ode.expressions import identity, on_vectors
from ode.model.scaled import scaled
from ode.model.table import STATES, Table

# Eight lanes keep the vector units busy. Two cost no more than one, and serve the last replicates.
WIDE, NARROW = 8, 2

# The rows of a lane. The counts come first, in the order of the states.
TIME = len(STATES)  # of the latest event
DUE = TIME + 1  # when the lane next needs attention: to be recorded, or to change its parameters
WANTED = DUE + 1  # the next time to record
EVENT = WANTED + 1  # the latest event's place in the table, as a word
WATCH = EVENT + 1  # all ones while the replicate's stop is awaited
IMPROPER = WATCH + 1  # all ones if a rate was negative or not finite; nothing has then happened
STREAM = IMPROPER + 1  # four words
CONSTANTS = STREAM + 4


class Routines(NamedTuple):
    wide: int
    narrow: int
    stopped: int


@functools.lru_cache(maxsize=256)
def routines(table: Table, stop: str | None) -> Routines:
    def stopped(lanes: Rows) -> Vector:
        return _stopped(stop, lanes, [lanes[i] for i in range(TIME)])

    step, details = functools.partial(fire, table, stop), (identity(table), stop)
    wide, narrow = (
        routine("fire", details, step, WIDE),
        routine("fire", details, step, NARROW, blocks=1),
    )
    return Routines(wide, narrow, routine("stopped", stop, stopped, 1) if stop else 0)


def fire(table: Table, stop: str | None, lanes: Rows) -> Vector:
    """Carry out the next event, and return where the lane needs attention.

    Where no event is possible the time becomes infinite. The caller takes back an event that
    comes too late, which is rare, so that this step need not hold back any lane.
    """
    stream = tuple(lanes[STREAM + i].as_words() for i in range(4))
    when, stream = sfc64(*stream)
    which, stream = sfc64(*stream)
    for i, word in enumerate(stream):
        lanes[STREAM + i] = word
    wait = negative_log(uniform(when))

    counts = [lanes[i] for i in range(TIME)]
    constants = [lanes[CONSTANTS + i] for i in range(len(scaled(table).constants))]
    rates = list(map(on_vectors(table, counts + constants), scaled(table).rates))
    *bounds, total = running_totals(rates)
    time = lanes[TIME] + wait / (abs(total) if table.unvetted else total)  # -0 would turn it back

    target = uniform(which) * total
    last = which.like(len(bounds))
    lanes[EVENT] = event = sum((target < bound for bound in bounds), last)  # true counts as -1
    counts = [count + change(table.changes[:, i], event) for i, count in enumerate(counts)]
    for i, count in enumerate(counts):
        lanes[i] = count

    flags = [lanes[DUE] < time]
    if table.unvetted:
        signs = [rates[i] < 0 for i in table.unvetted]
        lanes[IMPROPER] = improper = functools.reduce(operator.or_, signs, ~(total < math.inf))
        time = improper.choose(lanes[TIME], time)
        emptied = (table.changes[table.unvetted] < 0).any(axis=0)
        flags += [improper, *(counts[i] < 0 for i in np.flatnonzero(emptied))]
    if stop:
        flags.append(_stopped(stop, lanes, counts))
    lanes[TIME] = time
    return functools.reduce(operator.or_, flags)


def running_totals(terms: Sequence[Vector]) -> list[Vector]:
    """Return cumulative sums, in blocks of five so that few additions wait for each other."""
    totals: list[Vector] = []
    for first in range(0, len(terms), 5):
        block = list(itertools.accumulate(terms[first : first + 5]))
        totals += [totals[-1] + part for part in block] if totals else block
    return totals


def change(column: np.ndarray, event: Vector) -> Vector:
    """Look up column[event] without touching memory.

    The column is packed into one word, two bits an event. As the top bits of a float,
    00 is 0, 01 is +2 and 11 is -2.
    """
    word = sum((int(n) & 0b11) << (62 - 2 * i) for i, n in enumerate(column))
    return ((word << (event + event)) & (0b11 << 62)).as_reals() * 0.5


def _stopped(stop: str | None, lanes: Rows, counts: list[Vector]) -> Vector:
    return STOPS[str(stop)](*counts) & lanes[WATCH].as_words()
