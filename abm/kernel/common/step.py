"""One event of Gillespie's direct method, in several replicates at once and without a branch."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abm.jobs.stops import Stop
from abm.kernel.common.streams import sfc64, uniform
from ode.compiler.vector_math import least, negative_log
from ode.compiler.vectors import Rows, Vector, routine
from ode.model.scaled import scaled
from ode.model.table import Table
from ode.rates.expressions import identity, on_vectors

# Eight lanes keep the vector units busy. Two cost no more than one, and serve the last replicates.
WIDE = 8
NARROW = 2

LAPS = 2**15
"""A lane's events in one call: some hundredths of a second, after which Python has its turn."""

TOP_TWO_BITS = 0b11 << 62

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
    """The addresses of a step for many lanes and for two, and of the test for a stop (or 0)."""

    wide: int
    narrow: int
    stopped: int


@functools.lru_cache(maxsize=256)
def routines(table: Table, stop: Stop | None) -> Routines:
    step = functools.partial(fire, table, stop)
    details = (identity(table), stop)
    return Routines(
        wide=routine("fire", details, step, WIDE),
        narrow=routine("fire", details, step, NARROW, blocks=1),
        stopped=stop_test(table, stop),
    )


def stop_test(table: Table, stop: Stop | None) -> int:
    """Return the routine that says whether a lane's counts have come to the stop, or 0."""

    def stopped(lanes: Rows) -> Vector:
        return _stopped(table, stop, lanes, [lanes[COUNTS + i] for i in range(len(table.states))])

    return routine("stopped", (table.states, stop), stopped, 1) if stop else 0


def fire(table: Table, stop: Stop | None, lanes: Rows) -> Vector:
    """Carry out the next event, and return where the lane needs attention.

    The caller takes back an event that comes too late, which is rare, so that this step need not
    hold back any lane.
    """
    inputs = [lanes[COUNTS + i] for i in range(len(scaled(table).names))]
    rates = list(map(on_vectors(table, inputs), scaled(table).rates))
    time, event = next_event(table, rates, lanes, next_chances, table.variant_events)
    counts = [changed(inputs[i], column, event) for i, column in enumerate(table.changes.T)]
    for i, count in enumerate(counts):
        lanes[COUNTS + i] = count

    flags = [lanes[DUE] < time]
    if table.variant_events:  # a variant's rate may be improper, or take somebody who is not there
        may_run_out = (table.changes[table.variant_events] < 0).any(axis=0)
        flags.append(lanes[IMPROPER].as_words())
        flags += [counts[i] < 0 for i in np.flatnonzero(may_run_out)]
    if stop:
        flags.append(_stopped(table, stop, lanes, counts))
    return functools.reduce(operator.or_, flags)


def next_chances(lanes: Rows) -> tuple[Vector, Vector]:
    """Advance the lanes' streams, and return the `chances` of one event."""
    stream = tuple(lanes[STREAM + i].as_words() for i in range(4))
    time_bits, stream = sfc64(*stream)
    event_bits, stream = sfc64(*stream)
    for i, word in enumerate(stream):
        lanes[STREAM + i] = word
    return chances(time_bits, event_bits)


def chances(time_bits: Vector, event_bits: Vector) -> tuple[Vector, Vector]:
    """Return the *wait* at a total rate of 1, and the *pick*, a share of the total rate."""
    return negative_log(uniform(time_bits)), uniform(event_bits)


def next_event(
    table: Table,
    rates: list[Vector],
    lanes: Rows,
    chances_of: Callable[[Rows], tuple[Vector, Vector]],
    unproven: Sequence[int],
) -> tuple[Vector, Vector]:
    """Work out when the next event comes and which it is, and note both in the lane.

    `chances_of` gives the lanes' `chances`, and `unproven` are the events whose rates may be
    negative. Where no event is possible the time becomes infinite.
    """
    *bounds, total = running_totals(rates)
    wait, pick = chances_of(lanes)  # any earlier, they would push the rates out of the registers
    pace = abs(total) if table.variant_events else total  # a total of -0 would turn time back
    time = lanes[TIME] + wait / pace
    if table.variant_events:
        improper = ~(total < math.inf)
        if unproven:
            improper |= least([rates[i] for i in unproven]) < 0
        lanes[IMPROPER] = improper
        time = improper.choose(lanes[TIME], time)
    lanes[TIME] = time

    event = (pick * total).rank_among(bounds)
    lanes[EVENT] = event
    return time, event


def running_totals(terms: Sequence[Vector]) -> list[Vector]:
    """Return cumulative sums, in blocks of five so that few additions wait for each other."""
    totals: list[Vector] = []
    for first in range(0, len(terms), 5):
        block = list(itertools.accumulate(terms[first : first + 5]))
        totals += [totals[-1] + part for part in block] if totals else block
    return totals


def changed(count: Vector, column: np.ndarray, event: Vector) -> Vector:
    """Return count + column[event] in each lane. A look-up in memory would be several times slower.

    The changes are written in binary, and each binary digit is looked up by itself. The paper's
    changes are all -1, 0 or 1, which takes one digit.
    """
    for digit in range(int(np.abs(column).max()).bit_length()):
        signs = np.sign(column) * (np.abs(column) >> digit & 1)
        count = count.plus_exact(2.0 ** (digit - 1), _twice_the_sign(signs, event))
    return count


def _twice_the_sign(signs: np.ndarray, event: Vector) -> Vector:
    """Return 2 * signs[event], where each sign is -1, 0 or 1.

    A word holds the signs of 32 events, in two bits each: 00, 01, or 11 for -1. A shift brings the
    event's bits to the top. With all other bits cleared, the word read as a float is 0, 2 or -2.
    """
    shift = event + event
    if len(signs) > 32:
        shift &= 63
    word = event.like(_packed(signs[:32]))
    for first in range(32, len(signs), 32):
        is_later = first - 1 - event  # negative, and so true, from this word's first event on
        word = is_later.choose(event.like(_packed(signs[first : first + 32])), word)
    return ((word << shift) & TOP_TWO_BITS).as_reals()


def _packed(signs: np.ndarray) -> int:
    return sum((int(sign) & 0b11) << (62 - 2 * i) for i, sign in enumerate(signs))


def _stopped(table: Table, stop: Stop | None, lanes: Rows, counts: list[Vector]) -> Vector:
    assert stop is not None
    return stop.reached(table.states, counts) & lanes[WATCH].as_words()
