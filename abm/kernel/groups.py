"""The engine for groups: the next-reaction method, with a group in place of a reaction.

Each group knows when its next event comes, and which it is. A tournament tree has the earliest. A
lane is a replicate. In a sweep it carries that event out, and `step.fire` draws the group's next.
An immigrant makes his new group's draw stale. Waits have no memory, so it is drawn again.

The tree's keys are times whose last bits hold the group. Events in two groups whose times agree to
eleven digits or more may therefore change places. Each group's own clock keeps all its digits.
"""

from typing import NamedTuple

import numpy as np

from abm.jobs.job import Output
from abm.kernel.counts import SWEEPS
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
from abm.kernel.streams import next_uniform, open_stream
from ode.compiler.kernels import Kernel, at, call, helper, inlined, signed, take_ticket

# A lane's bookkeeping: its replicate's place in the output, the next row there, its events, the set
# of parameters that holds, its place in the large arrays, the group in hand and its event, and
# the number of stale groups.
BOOKS = SLOT, ROW, EVENTS, SET, HOME, GROUP, CHOSEN, STALE = range(8)
BUSY, FAULTY = range(2)  # a thread's busy lanes, and 1 + a faulty lane


class Queue(NamedTuple):
    """The replicates to run, shared between threads."""

    replicates: np.ndarray
    ticket: np.ndarray
    keys: np.ndarray
    """Those of the streams for the events, and for who leaves and where to."""
    starts: np.ndarray
    times: np.ndarray
    follow: float
    changes: np.ndarray
    """[event, state], and a last row of zeros, which is the next event of a stale group."""
    carried: np.ndarray
    """[event, strategy]: the change in its carriers."""
    carriers: np.ndarray
    """Each strategy's at the start."""
    constants: np.ndarray
    """[set, kind, constant]"""
    kinds: np.ndarray
    """By group. Those of one size and with the same parameters are of one kind."""
    ends: np.ndarray
    routines: Routines
    matures: np.ndarray
    leaving: np.ndarray
    firsts: np.ndarray
    """As in `Links`, but empty for islands."""
    targets: np.ndarray
    bounds: np.ndarray
    """The running sums of each group's shares."""


class Lanes(NamedTuple):
    """One thread's replicates. From `counts` on, the first axis is a lane's HOME."""

    rows: np.ndarray
    words: np.ndarray
    """The same memory. A view that is made in the kernel costs as much as an event's other work."""
    books: np.ndarray
    now: np.ndarray
    status: np.ndarray
    leaves: int
    """The number of groups, rounded up to a power of 2."""
    counts: np.ndarray
    """[home, group, state], and in a last column the time of the group's next event."""
    pending: np.ndarray
    """Each group's next event."""
    stale: np.ndarray
    tree: np.ndarray
    """The least key below each node. The root is 1, and each leaf is a group."""
    carriers: np.ndarray
    streams: np.ndarray


@Kernel
def advance(queue: Queue, lanes: Lanes, output: Output) -> int:
    """Run for a while, and return how many lanes are busy."""
    busy = lanes.status[BUSY]
    while busy < len(lanes.counts) and _load(queue, lanes, output, busy):
        busy += 1
    for _ in range(SWEEPS):
        for lane in range(busy - 1, -1, -1):
            _choose(lanes, at(lane))
            due = lanes.now[at(lane)] > lanes.rows[DUE, at(lane)]
            if due and not _attend(queue, lanes, output, lane):
                busy -= 1
                _swap(lanes, lane, busy)
            elif due:
                _choose(lanes, at(lane))
        for lane in range(busy):
            if not _carry_out(queue, lanes, output, at(lane)):
                lanes.status[FAULTY] = lane + 1
                return 0
        if not busy:
            break
        call(
            queue.routines.narrow if busy <= NARROW else queue.routines.wide, lanes.rows, 0, busy, 1
        )
        for lane in range(busy):
            if lanes.words[IMPROPER, at(lane)]:
                lanes.status[FAULTY] = lane + 1
                return 0
            _enter(lanes, at(lane))
    lanes.status[BUSY] = busy
    return busy


@inlined
def _choose(lanes: Lanes, lane: int) -> None:
    """Take a stale group in hand, or else the one whose event comes next, and its time."""
    books = lanes.books
    home = at(lanes.books[lane, HOME])
    if books[lane, STALE]:
        group = at(lanes.stale[home, at(books[lane, STALE] - 1)])
    else:
        group = at(lanes.tree[home, 1] & (lanes.leaves - 1))
        lanes.now[lane] = lanes.counts[home, group, at(lanes.counts.shape[2] - 1)]
    books[lane, GROUP] = group
    books[lane, CHOSEN] = lanes.pending[home, group]


@inlined
def _carry_out(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Change the group in hand, and copy it into the lane. Return whether no count is negative."""
    rows = lanes.rows
    books = lanes.books
    home = at(lanes.books[lane, HOME])
    group = at(books[lane, GROUP])
    event = at(books[lane, CHOSEN])
    stale = books[lane, STALE] > 0
    sound = True
    books[lane, STALE] -= stale
    books[lane, EVENTS] += 1 - stale
    if queue.matures[event]:
        _disperse(queue, lanes, lane, group, event)
    for state in range(queue.changes.shape[1]):
        count = lanes.counts[home, group, state] + queue.changes[event, state]
        lanes.counts[home, group, state] = rows[COUNTS + state, lane] = count
        sound &= count >= 0
    if queue.constants.shape[1] > 1:
        _take_constants(queue, lanes, lane, at(queue.kinds[group]))
    rows[TIME, lane] = lanes.now[lane]
    if sound and lanes.words[WATCH, lane]:
        for strategy in range(queue.carried.shape[1]):
            lanes.carriers[home, strategy] += queue.carried[event, strategy]
        for strategy in range(queue.carried.shape[1]):
            if queue.carried[event, strategy] and not lanes.carriers[home, strategy]:
                _note_stop(queue, lanes, output, signed(lane))
    return sound


@inlined
def _enter(lanes: Lanes, lane: int) -> None:
    """Note the event that was drawn, and play the tournament again from its leaf to the root."""
    home = at(lanes.books[lane, HOME])
    group = lanes.books[lane, GROUP]
    lanes.pending[home, at(group)] = lanes.words[EVENT, lane]
    lanes.counts[home, at(group), at(lanes.counts.shape[2] - 1)] = lanes.rows[TIME, lane]
    tree = lanes.tree[home]
    node = lanes.leaves + group
    tree[at(node)] = key = lanes.words[TIME, lane] & -lanes.leaves | group
    while node > 1:
        key = min(key, tree[at(node ^ 1)])
        node = node >> 1
        tree[at(node)] = key


@inlined
def _disperse(queue: Queue, lanes: Lanes, lane: int, group: int, event: int) -> None:
    """Let each who is about to mature go elsewhere, with the chance for his or her sex."""
    home = at(lanes.books[lane, HOME])
    nothing = len(queue.changes) - 1
    stream = lanes.streams[home]
    for state in range(queue.changes.shape[1]):
        for _ in range(int(queue.changes[event, state]) if queue.leaving[event, state] else 0):
            if next_uniform(stream) < queue.leaving[event, state]:
                other = _destination(queue, signed(group), next_uniform(stream))
                lanes.counts[home, group, state] -= 1
                lanes.counts[home, other, state] += 1
                if lanes.pending[home, other] != nothing:
                    lanes.pending[home, other] = nothing
                    lanes.stale[home, lanes.books[lane, STALE]] = other
                    lanes.books[lane, STALE] += 1


@inlined
def _destination(queue: Queue, group: int, chance: float) -> int:
    if not len(queue.firsts):
        other = int(chance * (len(queue.kinds) - 1))
        return other + (other >= group)
    low = queue.firsts[group]
    high = queue.firsts[group + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if chance < queue.bounds[middle] else (middle + 1, high)
    return queue.targets[low]


@helper
def _attend(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Record the times before the next event, and go on: to it, to a new set or to a new replicate.

    Return whether the lane is still busy.
    """
    rows = lanes.rows
    books = lanes.books
    last = len(queue.times) - 1
    time = lanes.now[lane]
    end = queue.ends[books[lane, SET]]
    while books[lane, ROW] <= last and rows[WANTED, lane] < time and rows[WANTED, lane] <= end:
        _record(lanes, output, lane)
        rows[WANTED, lane] = queue.times[min(books[lane, ROW], last)]
    if books[lane, ROW] > last:
        output.events[books[lane, SLOT]] = books[lane, EVENTS]
        return _load(queue, lanes, output, lane)
    if time > end:
        lanes.now[lane] = end
        _take_set(queue, lanes, lane, books[lane, SET] + 1)
    rows[DUE, lane] = min(rows[WANTED, lane], queue.ends[books[lane, SET]])
    return True


@helper
def _record(lanes: Lanes, output: Output, lane: int) -> None:
    books = lanes.books
    counts = lanes.counts[lanes.books[lane, HOME]]
    row = output.counts[books[lane, SLOT], books[lane, ROW]]
    for group in range(len(counts)):
        for state in range(counts.shape[1] - 1):
            row[group * (counts.shape[1] - 1) + state] = counts[group, state]
    books[lane, ROW] += 1


@helper
def _load(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Start the next replicate in `lane`, and return whether there was one."""
    slot = take_ticket(queue.ticket)
    if slot >= len(queue.replicates):
        return False
    rows = lanes.rows
    books = lanes.books
    home = lanes.books[lane, HOME]
    for group in range(len(queue.starts)):
        for state in range(queue.starts.shape[1]):
            lanes.counts[home, group, state] = queue.starts[group, state]
    for strategy in range(len(queue.carriers)):
        lanes.carriers[home, strategy] = queue.carriers[strategy]
    open_stream(
        rows.view(np.uint64)[STREAM : STREAM + 4, lane], queue.keys[0], queue.replicates[slot]
    )
    open_stream(lanes.streams[home], queue.keys[1], queue.replicates[slot])
    books[lane, SLOT] = slot
    books[lane, ROW] = 0
    books[lane, EVENTS] = 0
    books[lane, GROUP] = 0
    lanes.now[lane] = 0
    rows[WANTED, lane] = queue.times[0]
    lanes.words[WATCH, lane] = -1 if queue.routines.stopped else 0
    _take_set(queue, lanes, lane, 0)
    if queue.routines.stopped:
        _note_stop(queue, lanes, output, lane)
    return True


@helper
def _take_set(queue: Queue, lanes: Lanes, lane: int, index: int) -> None:
    """New rates make every group stale."""
    home = lanes.books[lane, HOME]
    for group in range(len(queue.kinds)):
        lanes.stale[home, group] = group
        lanes.pending[home, group] = len(queue.changes) - 1
    lanes.books[lane, SET] = index
    lanes.books[lane, STALE] = len(queue.kinds)
    lanes.rows[DUE, lane] = min(lanes.rows[WANTED, lane], queue.ends[index])
    _take_constants(queue, lanes, at(lane), at(0))


@inlined
def _take_constants(queue: Queue, lanes: Lanes, lane: int, kind: int) -> None:
    constants = queue.constants[at(lanes.books[lane, SET]), kind]
    for i in range(len(constants)):
        lanes.rows[COUNTS + queue.changes.shape[1] + i, lane] = constants[i]


@helper
def _note_stop(queue: Queue, lanes: Lanes, output: Output, lane: int) -> None:
    """If all groups together have come to the stop, record that, and follow them from there."""
    rows = lanes.rows
    books = lanes.books
    counts = lanes.counts[lanes.books[lane, HOME]]
    for state in range(counts.shape[1] - 1):
        rows[COUNTS + state, lane] = 0
        for group in range(len(counts)):
            rows[COUNTS + state, lane] += counts[group, state]
    if call(queue.routines.stopped, rows, lane, 1, 1):
        _record(lanes, output, lane)
        output.stop_times[books[lane, SLOT]] = lanes.now[lane]
        rows[WATCH, lane] = 0
        rows[WANTED, lane] = lanes.now[lane] + queue.follow
        rows[DUE, lane] = min(rows[WANTED, lane], queue.ends[books[lane, SET]])
    for state in range(counts.shape[1] - 1):
        rows[COUNTS + state, lane] = counts[books[lane, GROUP], state]


@helper
def _swap(lanes: Lanes, lane: int, other: int) -> None:
    words = lanes.words
    books = lanes.books
    for i in range(len(words)):
        words[i, lane] = words[i, other]
    for i in range(books.shape[1]):
        books[lane, i], books[other, i] = books[other, i], books[lane, i]
    lanes.now[lane] = lanes.now[other]
