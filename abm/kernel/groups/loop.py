"""The engine for groups: the next-reaction method, with a group in place of a reaction.

Each group knows when its next event comes, and which it is. A tournament tree has the earliest. A
lane is a replicate. In a lap it carries that event out, and then draws the group's next.
An immigrant makes his new group's draw stale. Waits have no memory, so it is drawn again.
"""

from typing import NamedTuple

import numpy as np

from abm.jobs.job import Output
from abm.kernel.common.books import (
    BUSY,
    CHOSEN,
    EVENTS,
    FAULTY,
    GROUP,
    LANE_BOOKS,
    ROW,
    SET,
    SHELF,
    SLOT,
    STALE,
)
from abm.kernel.common.draws import BLOCK
from abm.kernel.common.routes import Routes, destination
from abm.kernel.common.step import (
    COUNTS,
    DUE,
    EVENT,
    LAPS,
    NARROW,
    STREAM,
    TIME,
    WANTED,
    WATCH,
    Routines,
)
from abm.kernel.common.streams import next_uniform, open_stream
from abm.kernel.common.tournament import earliest, enter
from ode.compiler.kernels import Kernel, at, call, helper, inlined, signed, take_ticket
from ode.compiler.vectors import LANES


class Queue(NamedTuple):
    """The replicates to run, shared between threads."""

    replicates: np.ndarray
    ticket: np.ndarray
    """Holds the place of the next replicate that nobody has taken."""
    event_key: np.ndarray
    move_key: np.ndarray
    """The key of the streams that say who leaves, and where to."""
    starts: np.ndarray
    """The first counts, by group and state."""
    times: np.ndarray
    follow: float
    changes: np.ndarray
    """By event and state, padded as the counts are.

    The table's events come first. The rows for moves are zeros. So is a last one, which is the next
    "event" of a stale group.
    """
    carrier_changes: np.ndarray
    """By event and strategy, the change in the number who carry it."""
    first_carriers: np.ndarray
    constants: np.ndarray
    """Those of the rates, by set of the schedule and by kind of group."""
    kind_of_group: np.ndarray
    set_ends: np.ndarray
    routines: Routines
    first_move: int
    """The first event that is not the table's."""
    travellers: np.ndarray
    """For each event in turn, the state of each who may change group in it."""
    first_traveller: np.ndarray
    """By event, where those begin."""
    leaving: np.ndarray
    """By group and state, the chance that a new adult leaves."""
    routes: Routes


class Lanes(NamedTuple):
    """One thread's replicates. From `counts` on, the first axis is a lane's SHELF."""

    rows: np.ndarray
    words: np.ndarray
    cells: np.ndarray
    """Both are the same memory as `rows`, as whole numbers and in one line. A view that is made in
    the kernel costs as much as an event's other work."""
    books: np.ndarray
    now: np.ndarray
    instants: np.ndarray
    """Room for two times, to pick one."""
    status: np.ndarray
    senders: np.ndarray
    """The lanes in whose event somebody may change group."""
    leaves: int
    """The number of groups, rounded up to a power of 2."""
    counts: np.ndarray
    """By group and state, in whole blocks. The last column has the time of the next event."""
    pending: np.ndarray
    """Each group's next event."""
    stale: np.ndarray
    """A stack of the groups that wait for a new draw."""
    tree: np.ndarray
    carriers: np.ndarray
    """By strategy, how many carry it in all groups together."""
    move_streams: np.ndarray


@Kernel
def advance(queue: Queue, lanes: Lanes, output: Output) -> int:
    """Run for a while, and return how many lanes are busy."""
    busy = lanes.status[BUSY]
    while busy < len(lanes.counts) and _load(queue, lanes, output, busy):
        busy += 1
    for _ in range(LAPS):
        busy = _choose_in_all(queue, lanes, output, busy)
        if not busy:
            break
        _disperse_in_all(queue, lanes, busy)
        for lane in range(busy):
            _carry_out(queue, lanes, output, at(lane))
        draw_next = queue.routines.narrow if busy <= NARROW else queue.routines.wide
        faulty = call(draw_next, lanes.rows, 0, busy, 1)
        if faulty:
            lanes.status[FAULTY] = faulty
            return 0
        for lane in range(busy):
            _note_next_event(lanes, at(lane))
    lanes.status[BUSY] = busy
    return busy


@inlined
def _choose_in_all(queue: Queue, lanes: Lanes, output: Output, busy: int) -> int:
    """Take a group in hand in every lane, and return how many lanes are still busy."""
    for lane in range(busy - 1, -1, -1):
        _choose(lanes, at(lane))
        if lanes.now[at(lane)] > lanes.rows[DUE, at(lane)]:
            if _attend(queue, lanes, output, lane):
                _choose(lanes, at(lane))
            else:
                busy -= 1
                _move_up(lanes, busy, lane)
    return busy


@inlined
def _choose(lanes: Lanes, lane: int) -> None:
    """Take a stale group in hand, or else the one whose event comes next, and its time.

    It works out both and then picks by arithmetic, since a processor cannot foresee a branch here.
    """
    books = lanes.books
    shelf = at(books[lane, SHELF])
    any_stale = np.int64(books[lane, STALE] > 0)
    books[lane, STALE] -= any_stale
    stale_group = lanes.stale[shelf, at(books[lane, STALE])]
    next_group = earliest(lanes.tree[shelf], lanes.leaves)
    group = at(next_group + any_stale * (stale_group - next_group))
    books[lane, GROUP] = group
    books[lane, CHOSEN] = lanes.pending[shelf, group]

    lanes.instants[0] = lanes.counts[shelf, group, at(lanes.counts.shape[2] - 1)]
    lanes.instants[1] = lanes.now[lane]
    lanes.now[lane] = lanes.instants[at(any_stale)]


@inlined
def _carry_out(queue: Queue, lanes: Lanes, output: Output, lane: int) -> None:
    """Change the group in hand, and copy it into the lane."""
    books = lanes.books
    shelf = at(books[lane, SHELF])
    group = at(books[lane, GROUP])
    event = at(books[lane, CHOSEN])
    books[lane, EVENTS] += signed(event) < len(queue.changes) - 1

    counts = lanes.counts[shelf, group]
    changes = queue.changes[event]
    for first in range(0, len(counts), BLOCK):
        for i in range(BLOCK):
            counts[at(first + i)] += changes[at(first + i)]
            lanes.cells[at((COUNTS + first + i) * LANES) + lane] = counts[at(first + i)]
    if queue.constants.shape[1] > 1:
        _take_constants(queue, lanes, lane, at(queue.kind_of_group[group]))
    lanes.rows[TIME, lane] = lanes.now[lane]

    if lanes.words[WATCH, lane]:
        strategy_count = queue.carrier_changes.shape[1]
        for strategy in range(strategy_count):
            lanes.carriers[shelf, strategy] += queue.carrier_changes[event, strategy]
        for strategy in range(strategy_count):
            if queue.carrier_changes[event, strategy] and not lanes.carriers[shelf, strategy]:
                _note_stop(queue, lanes, output, signed(lane))


@inlined
def _note_next_event(lanes: Lanes, lane: int) -> None:
    """Keep the event that was drawn, and its time."""
    shelf = at(lanes.books[lane, SHELF])
    group = lanes.books[lane, GROUP]
    lanes.pending[shelf, at(group)] = lanes.words[EVENT, lane]
    lanes.counts[shelf, at(group), at(lanes.counts.shape[2] - 1)] = lanes.rows[TIME, lane]
    enter(lanes.tree[shelf], lanes.leaves, group, lanes.words[TIME, lane])


@inlined
def _disperse_in_all(queue: Queue, lanes: Lanes, busy: int) -> None:
    """List the lanes with travellers first, which needs no branch, and then send those off."""
    sender_count = 0
    for lane in range(busy):
        event = lanes.books[at(lane), CHOSEN]
        lanes.senders[at(sender_count)] = lane
        sender_count += queue.first_traveller[at(event)] < queue.first_traveller[at(event + 1)]
    for i in range(sender_count):
        _disperse(queue, lanes, at(lanes.senders[at(i)]))


@inlined
def _disperse(queue: Queue, lanes: Lanes, lane: int) -> None:
    """Send off the one who moves; or each who is about to mature, with his or her chance."""
    shelf = at(lanes.books[lane, SHELF])
    source = at(lanes.books[lane, GROUP])
    event = lanes.books[lane, CHOSEN]
    for i in range(queue.first_traveller[at(event)], queue.first_traveller[at(event + 1)]):
        state = at(queue.travellers[at(i)])
        chance = queue.leaving[source, state]
        is_move = event >= queue.first_move
        if is_move or (chance > 0 and next_uniform(lanes.move_streams[shelf]) < chance):
            _send(queue, lanes, lane, source, state)


@inlined
def _send(queue: Queue, lanes: Lanes, lane: int, source: int, state: int) -> None:
    """Take somebody to another group, whose draw is then stale."""
    shelf = at(lanes.books[lane, SHELF])
    uniform = next_uniform(lanes.move_streams[shelf])
    target = at(destination(queue.routes, signed(source), uniform))
    lanes.counts[shelf, source, state] -= 1
    lanes.counts[shelf, target, state] += 1
    no_event = len(queue.changes) - 1
    if lanes.pending[shelf, target] != no_event:
        lanes.pending[shelf, target] = no_event
        lanes.stale[shelf, at(lanes.books[lane, STALE])] = target
        lanes.books[lane, STALE] += 1


@helper
def _attend(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Record the times before the next event, and go on: to it, to a new set or to a new replicate.

    Return whether the lane is still busy.
    """
    rows = lanes.rows
    books = lanes.books
    last_row = len(queue.times) - 1
    event_time = lanes.now[lane]
    set_end = queue.set_ends[books[lane, SET]]
    while books[lane, ROW] <= last_row:
        if rows[WANTED, lane] >= event_time or rows[WANTED, lane] > set_end:
            break
        _record(queue, lanes, output, lane)
        rows[WANTED, lane] = queue.times[min(books[lane, ROW], last_row)]
    if books[lane, ROW] > last_row:
        output.events[books[lane, SLOT]] = books[lane, EVENTS]
        return _load(queue, lanes, output, lane)
    if event_time > set_end:
        lanes.now[lane] = set_end
        _take_set(queue, lanes, lane, books[lane, SET] + 1)
    rows[DUE, lane] = min(rows[WANTED, lane], queue.set_ends[books[lane, SET]])
    return True


@helper
def _record(queue: Queue, lanes: Lanes, output: Output, lane: int) -> None:
    books = lanes.books
    counts = lanes.counts[books[lane, SHELF]]
    state_count = queue.starts.shape[1]
    row = output.counts[books[lane, SLOT], books[lane, ROW]]
    for group in range(len(counts)):
        for state in range(state_count):
            row[group * state_count + state] = counts[group, state]
    books[lane, ROW] += 1


@helper
def _load(queue: Queue, lanes: Lanes, output: Output, lane: int) -> bool:
    """Start the next replicate in `lane`, and return whether there was one."""
    slot = take_ticket(queue.ticket)
    if slot >= len(queue.replicates):
        return False
    books = lanes.books
    shelf = books[lane, SHELF]
    for group in range(len(queue.starts)):
        for state in range(queue.starts.shape[1]):
            lanes.counts[shelf, group, state] = queue.starts[group, state]
    for strategy in range(len(queue.first_carriers)):
        lanes.carriers[shelf, strategy] = queue.first_carriers[strategy]

    event_stream = lanes.rows.view(np.uint64)[STREAM : STREAM + 4, lane]
    open_stream(event_stream, queue.event_key, queue.replicates[slot])
    open_stream(lanes.move_streams[shelf], queue.move_key, queue.replicates[slot])
    books[lane, SLOT] = slot
    books[lane, ROW] = books[lane, EVENTS] = books[lane, GROUP] = 0
    lanes.now[lane] = 0
    lanes.rows[WANTED, lane] = queue.times[0]
    lanes.words[WATCH, lane] = -1 if queue.routines.stopped else 0
    _take_set(queue, lanes, lane, 0)
    if queue.routines.stopped:  # it may be there from the start
        _note_stop(queue, lanes, output, lane)
    return True


@helper
def _take_set(queue: Queue, lanes: Lanes, lane: int, set_index: int) -> None:
    """New rates make every group stale."""
    shelf = lanes.books[lane, SHELF]
    for group in range(len(queue.starts)):
        lanes.stale[shelf, group] = group
        lanes.pending[shelf, group] = len(queue.changes) - 1
    lanes.books[lane, STALE] = len(queue.starts)
    lanes.books[lane, SET] = set_index
    lanes.rows[DUE, lane] = min(lanes.rows[WANTED, lane], queue.set_ends[set_index])
    _take_constants(queue, lanes, at(lane), at(0))


@inlined
def _take_constants(queue: Queue, lanes: Lanes, lane: int, kind: int) -> None:
    constants = queue.constants[at(lanes.books[lane, SET]), kind]
    first = COUNTS + queue.changes.shape[1]
    for i in range(len(constants)):
        lanes.cells[at((first + i) * LANES) + lane] = constants[i]


@helper
def _note_stop(queue: Queue, lanes: Lanes, output: Output, lane: int) -> None:
    """If all groups together have come to the stop, record that, and follow them from there."""
    rows = lanes.rows
    books = lanes.books
    counts = lanes.counts[books[lane, SHELF]]
    state_count = queue.starts.shape[1]
    for state in range(state_count):  # the lane holds the totals for a moment
        rows[COUNTS + state, lane] = 0
        for group in range(len(counts)):
            rows[COUNTS + state, lane] += counts[group, state]
    if call(queue.routines.stopped, rows, lane, 1, 1):
        _record(queue, lanes, output, lane)
        output.stop_times[books[lane, SLOT]] = lanes.now[lane]
        rows[WATCH, lane] = 0
        rows[WANTED, lane] = lanes.now[lane] + queue.follow
        rows[DUE, lane] = min(rows[WANTED, lane], queue.set_ends[books[lane, SET]])
    for state in range(state_count):
        rows[COUNTS + state, lane] = counts[books[lane, GROUP], state]


@helper
def _move_up(lanes: Lanes, last: int, free: int) -> None:
    """Move the last busy lane into one that has ended. They swap books, to keep both shelves."""
    for row in range(len(lanes.words)):
        lanes.words[row, free] = lanes.words[row, last]
    for column in range(LANE_BOOKS):
        of_free = lanes.books[free, column]
        lanes.books[free, column] = lanes.books[last, column]
        lanes.books[last, column] = of_free
    lanes.now[free] = lanes.now[last]
