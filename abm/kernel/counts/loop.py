"""The `counts` engine: keeps the lanes full of replicates, and records them when they are due.

The routine `step.fire` gives every busy lane one event, lap after lap, until it flags a lane: that
event came after the lane's DUE, brought the stop, or was improper. The event has then happened
already, so `_attend` looks behind it to record the counts, and undoes it if it came too late.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm.jobs.batch import Batch
from abm.jobs.job import Output
from abm.kernel.common import step
from abm.kernel.common.books import (
    BUSY,
    EVENTS,
    FAULTY,
    LANE_BOOKS,
    LAP,
    ROW,
    SET,
    SLOT,
    STATUS_LENGTH,
)
from abm.kernel.common.step import (
    COUNTS,
    DUE,
    EVENT,
    IMPROPER,
    LAPS,
    NARROW,
    STREAM,
    TIME,
    WANTED,
    WATCH,
    Routines,
)
from abm.kernel.common.streams import open_stream
from ode.compiler.kernels import Kernel, at, call, helper, inlined, take_ticket
from ode.compiler.vectors import LANES, lane_rows
from ode.support.checks import plain

TAKEN_BACK = -1
"""In the log, this stands for an event that was undone."""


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
    """The years that a replicate goes on after its stop."""
    changes: np.ndarray
    """By event and state."""
    constants: np.ndarray
    """By case and set."""
    ends: np.ndarray
    """The year in which each set ends."""
    routines: Routines


class Lanes(NamedTuple):
    """One thread's replicates in progress. The busy lanes are always the first ones."""

    rows: np.ndarray
    books: np.ndarray
    status: np.ndarray
    capacity: int
    """How many lanes this thread may fill."""


class Log(NamedTuple):
    """The events of one call, by the replicate's place in the output and by lap."""

    times: np.ndarray
    events: np.ndarray
    """The place in the table, or TAKEN_BACK."""


NO_LOG = Log(np.empty((0, 0)), np.empty((0, 0), dtype=np.int8))


def new_queue(batch: Batch, cases: np.ndarray, replicates: np.ndarray) -> Queue:
    return Queue(
        cases=np.array(cases, dtype=np.int64),
        replicates=np.array(replicates, dtype=np.int64),
        ticket=np.zeros(1, dtype=np.int64),
        keys=np.ascontiguousarray(batch.keys),
        starts=np.ascontiguousarray(batch.starts, dtype=np.int64),
        times=np.ascontiguousarray(batch.times, dtype=float),
        follow=float(batch.follow),
        changes=batch.fields.table.changes,
        constants=np.ascontiguousarray(batch.fields.constants),
        ends=batch.ends,
        routines=step.routines(batch.fields.table, batch.stop),
    )


def new_lanes(queue: Queue, capacity: int) -> Lanes:
    return Lanes(
        rows=lane_rows(COUNTS + queue.changes.shape[1] + queue.constants.shape[2]),
        books=np.zeros((LANES, LANE_BOOKS), np.int64),
        status=np.zeros(STATUS_LENGTH, dtype=np.int64),
        capacity=min(capacity, LANES),
    )


def advancing(
    batch: Batch, queue: Queue, lanes: Lanes, output: Output, log: Log = NO_LOG
) -> Callable[[], bool]:
    """Return a function that runs for a while, and says whether there is more to do."""
    run_laps = _advance.bound(queue, lanes, output, log)

    def advance() -> bool:
        busy = run_laps()
        if lanes.status[FAULTY]:
            raise _fault(batch, queue, lanes, int(lanes.status[FAULTY]).bit_length() - 1)
        return bool(busy)

    return advance


def _fault(batch: Batch, queue: Queue, lanes: Lanes, lane: int) -> ValueError:
    """Return the error for an improper rate, or for an event that took too many."""
    rows = lanes.rows[:, lane]
    words = lanes.rows.view(np.int64)[:, lane]
    slot = lanes.books[lane, SLOT]
    when = f"in year {rows[TIME]:g} of replicate {queue.replicates[slot]}"
    if batch.names is not None:
        when += f" of row {plain(batch.names[queue.cases[slot]])!r}"
    field = batch.fields[_case(queue, queue.constants, slot), lanes.books[lane, SET]]
    counts_before = rows[COUNTS : COUNTS + queue.changes.shape[1]] - queue.changes[words[EVENT]]
    return field.fault(counts_before, when, None if words[IMPROPER] else words[EVENT])


def years_reached(lanes: Lanes) -> np.ndarray:
    """Return how far each replicate in progress has come. Another thread may ask."""
    busy = lanes.status[BUSY]
    return np.fmin(lanes.rows[TIME, :busy], lanes.rows[DUE, :busy])


@Kernel
def _advance(queue: Queue, lanes: Lanes, output: Output, log: Log) -> int:
    """Run for LAPS laps, and return how many lanes are busy. The log takes one lap at a time."""
    rows = lanes.rows
    words = rows.view(np.int64)
    busy = lanes.status[BUSY]
    lap = lanes.status[LAP]
    while busy < lanes.capacity and _load(queue, lanes, output, busy, lap):
        busy += 1

    is_logging = len(log.times) > 0
    last_lap = lap + LAPS
    while busy and lap < last_lap:
        fire = queue.routines.narrow if busy <= NARROW else queue.routines.wide
        asked = 1 if is_logging else last_lap - lap
        # It returns the laps that it left unused, and a bit for each lane that needs attention.
        unused, flags = divmod(call(fire, rows, 0, busy, asked), 2**32)
        if is_logging:
            for lane in range(busy):
                place = at(lanes.books[lane, SLOT]), at(lap % LAPS)
                log.times[place] = rows[TIME, lane]
                log.events[place] = words[EVENT, lane]
        lap += asked - unused
        if flags:
            lanes.status[BUSY] = busy
            lanes.status[LAP] = lap
            busy = _attend(queue, lanes, output, log, flags)

    lanes.status[BUSY] = busy
    lanes.status[LAP] = lap
    return busy


@helper
def _attend(queue: Queue, lanes: Lanes, output: Output, log: Log, flags: int) -> int:
    """See to the flagged lanes, refill those that have ended, and return how many are busy."""
    books = lanes.books
    busy = lanes.status[BUSY]
    lap = lanes.status[LAP]
    for lane in range(busy - 1, -1, -1):
        if not flags >> lane & 1:
            continue
        is_late = lanes.rows[DUE, lane] < lanes.rows[TIME, lane]
        if not is_late or _still_happens(queue, lanes, output, lane):
            if _is_faulty(queue, lanes, lane):
                lanes.status[FAULTY] = 1 << lane
                return 0
            _note_stop(queue, lanes, output, lane)
            continue

        # The event comes after the end of the run, or of its set of parameters.
        if len(log.times):
            log.events[books[lane, SLOT], (lap - 1) % LAPS] = TAKEN_BACK
        books[lane, EVENTS] -= 1
        if books[lane, ROW] < queue.times.shape[1]:
            _go_back_to_next_set(queue, lanes, lane)
            continue
        output.events[books[lane, SLOT]] = lap + books[lane, EVENTS]
        if not _load(queue, lanes, output, lane, lap):
            busy -= 1
            _move_up(lanes, busy, lane)
    return busy


@inlined
def _is_faulty(queue: Queue, lanes: Lanes, lane: int) -> bool:
    is_faulty = lanes.rows.view(np.int64)[IMPROPER, lane] != 0
    for state in range(queue.changes.shape[1]):
        is_faulty |= lanes.rows[COUNTS + state, lane] < 0
    return is_faulty


@inlined
def _go_back_to_next_set(queue: Queue, lanes: Lanes, lane: int) -> None:
    """Undo the latest event. Waits have no memory, so the next is drawn from the change on."""
    event = lanes.rows.view(np.int64)[EVENT, lane]
    for state in range(queue.changes.shape[1]):
        lanes.rows[COUNTS + state, lane] -= queue.changes[event, state]
    lanes.rows[TIME, lane] = queue.ends[lanes.books[lane, SET]]
    _take_set(queue, lanes, lane, lanes.books[lane, SET] + 1)


@inlined
def _move_up(lanes: Lanes, last: int, free: int) -> None:
    """Move the last busy lane into one that has ended."""
    words = lanes.rows.view(np.int64)
    for row in range(len(words)):
        words[row, free] = words[row, last]
    for column in range(lanes.books.shape[1]):
        lanes.books[free, column] = lanes.books[last, column]


@inlined
def _still_happens(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Record the times before the latest event. Return whether the run and its rates reach it."""
    rows = lanes.rows
    books = lanes.books
    times = queue.times[_case(queue, queue.times, books[lane, SLOT])]
    slot = books[lane, SLOT]
    row = books[lane, ROW]
    event = rows.view(np.int64)[EVENT, lane]
    event_time = rows[TIME, lane]
    set_end = queue.ends[books[lane, SET]]
    while row < len(times) and rows[WANTED, lane] < event_time and rows[WANTED, lane] <= set_end:
        for state in range(queue.changes.shape[1]):  # as it was before the latest event
            output.counts[slot, row, state] = (
                rows[COUNTS + state, lane] - queue.changes[event, state]
            )
        row += 1
        rows[WANTED, lane] = times[min(row, len(times) - 1)]
    books[lane, ROW] = row
    rows[DUE, lane] = min(rows[WANTED, lane], set_end)
    return row < len(times) and event_time <= set_end


@inlined
def _case(queue: Queue, values: np.ndarray, slot: int) -> int:
    """Return where a replicate's case is among some values. A single entry serves all cases."""
    return min(queue.cases[slot], len(values) - 1)


@helper
def _load(queue: Queue, lanes: Lanes, output: Output, lane: int, lap: int) -> bool:
    """Start the next replicate in `lane`, and return whether there was one."""
    slot = take_ticket(queue.ticket)
    if slot >= len(queue.replicates):
        return False
    rows = lanes.rows
    books = lanes.books
    for state in range(queue.changes.shape[1]):
        rows[COUNTS + state, lane] = queue.starts[_case(queue, queue.starts, slot)][state]
    rows[TIME, lane] = 0
    rows[WANTED, lane] = queue.times[_case(queue, queue.times, slot)][0]
    rows.view(np.int64)[WATCH, lane] = -1 if queue.routines.stopped else 0
    stream = rows.view(np.uint64)[STREAM : STREAM + 4, lane]
    open_stream(stream, queue.keys[_case(queue, queue.keys, slot)], queue.replicates[slot])
    books[lane, SLOT] = slot
    books[lane, ROW] = 0
    books[lane, EVENTS] = -lap  # each lap from now on is an event, and is added at the end
    _take_set(queue, lanes, lane, 0)
    _note_stop(queue, lanes, output, lane)
    return True


@helper
def _take_set(queue: Queue, lanes: Lanes, lane: int, set_index: int) -> None:
    """Put a set's constants into the rows below the lane's counts."""
    constants = queue.constants[_case(queue, queue.constants, lanes.books[lane, SLOT])]
    for i in range(queue.constants.shape[2]):
        lanes.rows[COUNTS + queue.changes.shape[1] + i, lane] = constants[set_index, i]
    lanes.books[lane, SET] = set_index
    lanes.rows[DUE, lane] = min(lanes.rows[WANTED, lane], queue.ends[set_index])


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
