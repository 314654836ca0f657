"""The `counts` engine: keeps the lanes full of replicates, and records them when they are due."""

from typing import NamedTuple

import numpy as np

import ode.model.parameters
import ode.model.state
from abm import job as jobs
from abm.job import Job, Output
from abm.kernel import step, streams, vectors
from abm.kernel.step import COEFFICIENTS, DUE, EVENT, ROWS, STREAM, TIME, WATCH
from abm.kernel.streams import open_stream
from abm.kernel.vectors import LANES, take_ticket, vectorised
from ode.model import table as transitions
from ode.model.table import CHANGES
from ode.support.compiling import helper, kernel

# Eight lanes keep the vector units busy. Two cost no more than one, and serve the last replicates.
WIDE, NARROW = 8, 2
fire_wide, fire_narrow = vectorised(step.fire, WIDE), vectorised(step.fire, NARROW)
has_lost = vectorised(step.has_lost, WIDE)

SWEEPS = 2**15
"""Events per lane in one call: some hundredths of a second, after which Python has its turn."""

# A lane's bookkeeping: its replicate's place in the output, the next row there, its first sweep.
SLOT, ROW, BEGAN = range(3)


class Queue(NamedTuple):
    """The replicates to run, shared between threads."""

    replicates: np.ndarray
    ticket: np.ndarray
    """Holds the place of the next replicate that nobody has taken."""
    key: np.ndarray
    first_counts: np.ndarray
    times: np.ndarray
    follow: float
    """NaN unless replicates stop for the loss of a strategy."""


class Lanes(NamedTuple):
    """One thread's replicates in progress. The busy lanes are always the first ones."""

    rows: np.ndarray
    books: np.ndarray
    status: np.ndarray
    """The number of busy lanes, and of sweeps so far."""
    capacity: int


def new_queue(job: Job, replicates: np.ndarray) -> Queue:
    return Queue(
        np.array(replicates, dtype=np.int64),
        np.zeros(1, dtype=np.int64),
        streams.stream_key(job.seed, streams.EVENTS),
        job.first_counts,
        np.array(job.times, dtype=float),
        np.nan if job.follow is None else float(job.follow),
    )


def new_lanes(job: Job, capacity: int) -> Lanes:
    memory = np.zeros(ROWS * LANES + 8)
    first = -memory.ctypes.data % 64 // 8  # no vector straddles two cache lines
    rows = memory[first : first + ROWS * LANES].reshape(ROWS, LANES)
    rows[COEFFICIENTS:] = np.array(job.coefficients)[:, None]
    books = np.zeros((LANES, 3), dtype=np.int64)
    return Lanes(rows, books, np.zeros(2, dtype=np.int64), min(capacity, LANES))


NO_LOG = np.empty((0, 2))


@kernel(step, streams, vectors, transitions, jobs, ode.model.parameters, ode.model.state)
def advance(queue: Queue, lanes: Lanes, output: Output, log: np.ndarray) -> bool:
    """Run for a while, and return whether there is more to do.

    Unless it is NO_LOG, `log` [SWEEPS, 2] receives the time and kind of the first lane's events.
    """
    rows, words = lanes.rows, lanes.rows.view(np.int64)
    watching = not np.isnan(queue.follow)
    busy, sweep = lanes.status
    while busy < lanes.capacity and _load(queue, lanes, output, busy, sweep):
        busy += 1

    for i in range(SWEEPS):
        if busy == 0:
            break
        flags = 0
        if busy <= NARROW:
            flags = fire_narrow(rows, 0)
        else:
            for first in range(0, busy, WIDE):
                flags |= fire_wide(rows, first) << first
        if watching:
            for first in range(0, busy, WIDE):
                flags |= has_lost(rows, first) << first
        sweep += 1
        if len(log):
            log[i, 0], log[i, 1] = rows[TIME, 0], words[EVENT, 0]
        flags &= (1 << busy) - 1  # idle lanes compute nonsense
        if flags:
            busy = _attend(queue, lanes, output, flags, busy, sweep)

    lanes.status[0], lanes.status[1] = busy, sweep
    return busy > 0


@helper
def _attend(queue: Queue, lanes: Lanes, output: Output, flags: int, busy: int, sweep: int) -> int:
    """Record the flagged lanes, refill those that have ended, and return how many are busy."""
    rows, books, counts, times = lanes.rows, lanes.books, output.counts, queue.times
    words = rows.view(np.int64)
    for lane in range(busy - 1, -1, -1):
        if not flags >> lane & 1:
            continue
        if rows[TIME, lane] <= rows[DUE, lane]:
            _note_loss(queue, lanes, output, lane)
            continue
        slot, row, event = books[lane, SLOT], books[lane, ROW], words[EVENT, lane]
        while row < len(times) and rows[DUE, lane] < rows[TIME, lane]:
            for state in range(TIME):  # as it was before the latest event
                counts[slot, row, state] = rows[state, lane] - CHANGES[event, state]
            row += 1
            rows[DUE, lane] = times[min(row, len(times) - 1)]
        books[lane, ROW] = row
        if row < len(times):
            continue
        output.events[slot] = sweep - books[lane, BEGAN] - 1
        if not _load(queue, lanes, output, lane, sweep):
            busy -= 1
            for i in range(ROWS):
                words[i, lane] = words[i, busy]
            for i in range(3):
                books[lane, i] = books[busy, i]
    return busy


@helper
def _load(queue: Queue, lanes: Lanes, output: Output, lane: int, sweep: int) -> bool:
    """Start the next replicate in `lane`, and return whether there was one."""
    slot = take_ticket(queue.ticket)
    if slot >= len(queue.replicates):
        return False
    rows, books = lanes.rows, lanes.books
    for state in range(TIME):
        rows[state, lane] = queue.first_counts[state]
    rows[TIME, lane], rows[DUE, lane] = 0, queue.times[0]
    rows[WATCH, lane] = not np.isnan(queue.follow)
    stream = rows.view(np.uint64)[STREAM : STREAM + 4, lane]
    open_stream(stream, queue.key, queue.replicates[slot])
    books[lane, SLOT], books[lane, ROW], books[lane, BEGAN] = slot, 0, sweep
    if has_lost(rows, lane - lane % WIDE) >> lane % WIDE & 1:
        _note_loss(queue, lanes, output, lane)
    return True


@helper
def _note_loss(queue: Queue, lanes: Lanes, output: Output, lane: int) -> None:
    rows, slot = lanes.rows, lanes.books[lane, SLOT]
    for state in range(TIME):
        output.counts[slot, 0, state] = rows[state, lane]
    output.loss_times[slot] = rows[TIME, lane]
    lanes.books[lane, ROW] = 1
    rows[DUE, lane], rows[WATCH, lane] = rows[TIME, lane] + queue.follow, 0
