"""One event of Gillespie's direct method, in several replicates at once and without a branch."""

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abm.jobs.stops import Stop
from abm.kernel.streams import sfc64, uniform
from ode.compiler.vector_math import negative_log
from ode.compiler.vectors import Rows, Vector, routine
from ode.expressions import identity, on_vectors
from ode.model.scaled import scaled
from ode.model.table import Table

# Eight lanes keep the vector units busy. Two cost no more than one, and serve the last replicates.
WIDE, NARROW = 8, 2

# The rows of a lane.
TIME = 0  # of the latest event
DUE = TIME + 1  # when the lane next needs attention: to be recorded, or to change its parameters
WANTED = DUE + 1  # the next time to record
EVENT = WANTED + 1  # the latest event's place in the table, as a word
WATCH = EVENT + 1  # all ones while the replicate's stop is awaited
IMPROPER = WATCH + 1  # all ones if a rate was negative or not finite; nothing has then happened
STREAM = IMPROPER + 1  # four words
COUNTS = STREAM + 4  # one for each state, and after them the constants


class Routines(NamedTuple):
    wide: int
    narrow: int
    stopped: int


@functools.lru_cache(maxsize=256)
def routines(table: Table, stop: Stop | None) -> Routines:
    def stopped(lanes: Rows) -> Vector:
        return _stopped(table, stop, lanes, [lanes[COUNTS + i] for i in range(len(table.states))])

    step = functools.partial(fire, table, stop)
    details = (identity(table), stop)
    wide = routine("fire", details, step, WIDE)
    narrow = routine("fire", details, step, NARROW, blocks=1)
    return Routines(
        wide, narrow, routine("stopped", (table.states, stop), stopped, 1) if stop else 0
    )


def fire(table: Table, stop: Stop | None, lanes: Rows) -> Vector:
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

    inputs = [lanes[COUNTS + i] for i in range(len(scaled(table).names))]
    rates = list(map(on_vectors(table, inputs), scaled(table).rates))
    counts = inputs[: len(table.states)]
    *bounds, total = running_totals(rates)
    time = lanes[TIME] + wait / (abs(total) if table.unvetted else total)  # -0 would turn it back

    target = uniform(which) * total
    last = which.like(len(bounds))
    lanes[EVENT] = event = sum((target < bound for bound in bounds), last)  # true counts as -1
    counts = [count + change(table.changes[:, i], event) for i, count in enumerate(counts)]
    for i, count in enumerate(counts):
        lanes[COUNTS + i] = count

    flags = [lanes[DUE] < time]
    if table.unvetted:
        signs = [rates[i] < 0 for i in table.unvetted]
        lanes[IMPROPER] = improper = functools.reduce(operator.or_, signs, ~(total < math.inf))
        time = improper.choose(lanes[TIME], time)
        emptied = (table.changes[table.unvetted] < 0).any(axis=0)
        flags += [improper, *(counts[i] < 0 for i in np.flatnonzero(emptied))]
    if stop:
        flags.append(_stopped(table, stop, lanes, counts))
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
    """Look up column[event] without touching memory, one binary digit of the changes at a time.

    A word holds that digit for 32 events, in two bits each. As the top bits of a float, 00 is 0,
    01 is +2 and 11 is -2.
    """
    digits = []
    shift = event + event if len(column) <= 32 else (event + event) & 63
    for digit in range(int(np.abs(column).max()).bit_length()):
        word = event.like(0)
        codes = np.sign(column) * (np.abs(column) >> digit & 1) & 0b11
        for first in range(0, len(column), 32):
            own = sum(int(code) << (62 - 2 * i) for i, code in enumerate(codes[first : first + 32]))
            word = (first - 1 - event).choose(event.like(own), word) if first else event.like(own)
        digits.append(((word << shift) & (0b11 << 62)).as_reals() * 2.0 ** (digit - 1))
    return functools.reduce(operator.add, digits)


def _stopped(table: Table, stop: Stop | None, lanes: Rows, counts: list[Vector]) -> Vector:
    assert stop is not None
    return stop.reached(table.states, counts) & lanes[WATCH].as_words()
