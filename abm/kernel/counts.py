"""The `counts` engine: keeps the lanes full of replicates, and records them when they are due."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.jobs.batch import Batch
from abm.jobs.job import Output
from abm.kernel import step
from abm.kernel.step import (
    COUNTS,
    DUE,
    EVENT,
    IMPROPER,
    NARROW,
    STREAM,
    TIME,
    WANTED,
    WATCH,
    Routines,
)
from abm.kernel.streams import open_stream
from ode.compiler.kernels import Kernel, at, call, helper, inlined, take_ticket
from ode.compiler.vectors import LANES, lane_rows
from ode.support.checks import plain

SWEEPS = 2**15
"""Events per lane in one call: some hundredths of a second, after which Python has its turn."""

# A lane's bookkeeping: its replicate's place in the output, the next row there, the sweeps that
# were not its events, and the set of parameters that holds.
SLOT, ROW, BEGAN, SET = range(4)

BUSY, SWEEP, FAULTY = range(3)  # a thread's busy lanes, its sweeps so far, and 1 + a faulty lane
TAKEN_BACK = -1


class Queue(NamedTuple):
    """The replicates to run, shared between threads. The arrays are a `Batch`'s."""

    cases: np.ndarray
    replicates: np.ndarray
    ticket: np.ndarray
    """Holds the place of the next replicate that nobody has taken."""
    keys: np.ndarray
    starts: np.ndarray
    times: np.ndarray
    follow: float
    changes: np.ndarray
    constants: np.ndarray
    ends: np.ndarray
    routines: Routines


class Lanes(NamedTuple):
    """One thread's replicates in progress. The busy lanes are always the first ones."""

    rows: np.ndarray
    books: np.ndarray
    status: np.ndarray
    capacity: int


class Log(NamedTuple):
    """The events of one call: [place in the output, sweep]."""

    times: np.ndarray
    events: np.ndarray
    """The place in the table, or TAKEN_BACK."""


NO_LOG = Log(np.empty((0, 0)), np.empty((0, 0), dtype=np.int8))


def new_queue(batch: Batch, cases: np.ndarray, replicates: np.ndarray) -> Queue:
    return Queue(
        np.array(cases, dtype=np.int64),
        np.array(replicates, dtype=np.int64),
        np.zeros(1, dtype=np.int64),
        np.ascontiguousarray(batch.keys),
        np.ascontiguousarray(batch.starts, dtype=np.int64),
        np.ascontiguousarray(batch.times, dtype=float),
        float(batch.follow),
        batch.fields.table.changes,
        np.ascontiguousarray(batch.fields.constants),
        batch.ends,
        step.routines(batch.fields.table, batch.stop),
    )


def new_lanes(queue: Queue, capacity: int) -> Lanes:
    rows = lane_rows(COUNTS + queue.changes.shape[1] + queue.constants.shape[2])
    books = np.zeros((LANES, 4), np.int64)
    return Lanes(rows, books, np.zeros(3, dtype=np.int64), min(capacity, LANES))


def advancing(
    batch: Batch, queue: Queue, lanes: Lanes, output: Output, log: Log = NO_LOG
) -> Callable[[], bool]:
    """Return a function that runs for a while, and says whether there is more to do."""
    sweep = _advance.bound(queue, lanes, output, log)

    def advance() -> bool:
        more = sweep()
        if lanes.status[FAULTY]:
            lane = lanes.status[FAULTY] - 1
            rows = lanes.rows[:, lane]
            words = lanes.rows.view(np.int64)[:, lane]
            before = rows[COUNTS : COUNTS + queue.changes.shape[1]] - queue.changes[words[EVENT]]
            slot = lanes.books[lane, SLOT]
            case = queue.cases[slot]
            when = f"in year {rows[TIME]:g} of replicate {queue.replicates[slot]}"
            when += "" if batch.names is None else f" of row {plain(batch.names[case])!r}"
            field = batch.fields[min(case, len(queue.constants) - 1), lanes.books[lane, SET]]
            raise field.fault(before, when, None if words[IMPROPER] else words[EVENT])
        return bool(more)

    return advance


def years_reached(lanes: Lanes) -> np.ndarray:
    """Return how far each replicate in progress has come. Another thread may ask."""
    busy = lanes.status[BUSY]
    return np.fmin(lanes.rows[TIME, :busy], lanes.rows[DUE, :busy])


@Kernel
def _advance(queue: Queue, lanes: Lanes, output: Output, log: Log) -> int:
    rows = lanes.rows
    words = lanes.rows.view(np.int64)
    busy = lanes.status[BUSY]
    sweep = lanes.status[SWEEP]
    while busy < lanes.capacity and _load(queue, lanes, output, busy, sweep):
        busy += 1

    logging = len(log.times) > 0
    last = sweep + SWEEPS
    while busy and sweep < last:
        fire = queue.routines.narrow if busy <= NARROW else queue.routines.wide
        most = last - sweep
        most = 1 if logging else most
        left, flags = divmod(call(fire, rows, 0, busy, most), 2**32)
        for lane in range(busy if logging else 0):
            place = at(lanes.books[lane, SLOT]), at(sweep % SWEEPS)
            log.times[place] = rows[TIME, lane]
            log.events[place] = words[EVENT, lane]
        sweep += most - left
        if flags:
            busy = _attend(queue, lanes, output, log, flags, busy, sweep)

    lanes.status[BUSY] = busy
    lanes.status[SWEEP] = sweep
    return busy


@helper
def _attend(
    queue: Queue, lanes: Lanes, output: Output, log: Log, flags: int, busy: int, sweep: int
) -> int:
    """See to the flagged lanes, refill those that have ended, and return how many are busy."""
    rows = lanes.rows
    books = lanes.books
    words = lanes.rows.view(np.int64)
    for lane in range(busy - 1, -1, -1):
        if not flags >> lane & 1:
            continue
        late = rows[DUE, lane] < rows[TIME, lane]
        if not late or _still_happens(queue, lanes, output, lane):
            faulty = words[IMPROPER, lane] != 0
            for state in range(queue.changes.shape[1]):
                faulty |= rows[COUNTS + state, lane] < 0
            if faulty:
                lanes.status[FAULTY] = lane + 1
                return 0
            _note_stop(queue, lanes, output, lane)
            continue

        if len(log.times):
            log.events[books[lane, SLOT], (sweep - 1) % SWEEPS] = TAKEN_BACK
        books[lane, BEGAN] += 1
        if books[lane, ROW] < queue.times.shape[1]:
            # The parameters change first. Waits have no memory, so the next is drawn from there.
            for state in range(queue.changes.shape[1]):
                rows[COUNTS + state, lane] -= queue.changes[words[EVENT, lane], state]
            rows[TIME, lane] = queue.ends[books[lane, SET]]
            _take_set(queue, lanes, lane, books[lane, SET] + 1)
            continue
        output.events[books[lane, SLOT]] = sweep - books[lane, BEGAN]
        if not _load(queue, lanes, output, lane, sweep):
            busy -= 1
            for i in range(len(rows)):
                words[i, lane] = words[i, busy]
            for i in range(books.shape[1]):
                books[lane, i] = books[busy, i]
    return busy


@inlined
def _still_happens(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Record the times before the latest event. Return whether the run and its rates reach it."""
    rows = lanes.rows
    books = lanes.books
    times = queue.times[_own(queue, queue.times, books[lane, SLOT])]
    slot = books[lane, SLOT]
    row = books[lane, ROW]
    event = rows.view(np.int64)[EVENT, lane]
    time = rows[TIME, lane]
    end = queue.ends[books[lane, SET]]
    while row < len(times) and rows[WANTED, lane] < time and rows[WANTED, lane] <= end:
        for state in range(queue.changes.shape[1]):  # as it was before the latest event
            output.counts[slot, row, state] = (
                rows[COUNTS + state, lane] - queue.changes[event, state]
            )
        row += 1
        rows[WANTED, lane] = times[min(row, len(times) - 1)]
    books[lane, ROW] = row
    rows[DUE, lane] = min(rows[WANTED, lane], end)
    return row < len(times) and time <= end


@inlined
def _own(queue: Queue, values: np.ndarray, slot: int) -> int:
    """Return the place of the entry for a replicate's case."""
    return min(queue.cases[slot], len(values) - 1)


@helper
def _load(queue: Queue, lanes: Lanes, output: Output, lane: int, sweep: int) -> bool:
    """Start the next replicate in `lane`, and return whether there was one."""
    slot = take_ticket(queue.ticket)
    if slot >= len(queue.replicates):
        return False
    rows = lanes.rows
    books = lanes.books
    for state in range(queue.changes.shape[1]):
        rows[COUNTS + state, lane] = queue.starts[_own(queue, queue.starts, slot)][state]
    rows[TIME, lane] = 0
    rows[WANTED, lane] = queue.times[_own(queue, queue.times, slot)][0]
    rows.view(np.int64)[WATCH, lane] = -1 if queue.routines.stopped else 0
    stream = rows.view(np.uint64)[STREAM : STREAM + 4, lane]
    open_stream(stream, queue.keys[_own(queue, queue.keys, slot)], queue.replicates[slot])
    books[lane, SLOT] = slot
    books[lane, ROW] = 0
    books[lane, BEGAN] = sweep
    _take_set(queue, lanes, lane, 0)
    _note_stop(queue, lanes, output, lane)
    return True


@helper
def _take_set(queue: Queue, lanes: Lanes, lane: int, index: int) -> None:
    constants = queue.constants[_own(queue, queue.constants, lanes.books[lane, SLOT])]
    for i in range(queue.constants.shape[2]):
        lanes.rows[COUNTS + queue.changes.shape[1] + i, lane] = constants[index, i]
    lanes.books[lane, SET] = index
    lanes.rows[DUE, lane] = min(lanes.rows[WANTED, lane], queue.ends[index])


@helper
def _note_stop(queue: Queue, lanes: Lanes, output: Output, lane: int) -> None:
    """If the replicate has come to its stop, record that, and follow it from there."""
    rows = lanes.rows
    books = lanes.books
    if not queue.routines.stopped or not call(queue.routines.stopped, rows, lane, 1, 1):
        return
    for state in range(queue.changes.shape[1]):
        output.counts[books[lane, SLOT], 0, state] = rows[COUNTS + state, lane]
    output.stop_times[books[lane, SLOT]] = rows[TIME, lane]
    books[lane, ROW] = 1
    rows[WATCH, lane] = 0
    rows[WANTED, lane] = rows[TIME, lane] + queue.follow
    rows[DUE, lane] = min(rows[WANTED, lane], queue.ends[books[lane, SET]])
