"""Setting up the engine for groups, on threads."""

import math
from collections.abc import Callable

import numpy as np

from abm.jobs.batch import FOR_EVENTS, FOR_MOVES, set_ends, stream_key
from abm.jobs.habitats import Grouped
from abm.jobs.job import Job, Output
from abm.kernel.common import draws
from abm.kernel.common.books import BUSY, FAULTY, GROUP, LANE_BOOKS, SET, SHELF, SLOT, STATUS_LENGTH
from abm.kernel.common.progress import keep_going
from abm.kernel.common.routes import routes_of
from abm.kernel.common.step import COUNTS, WIDE
from abm.kernel.common.tournament import leaf_count, new_trees
from abm.kernel.groups import loop
from abm.kernel.groups.loop import Lanes, Queue
from ode.compiler.vectors import LANES, aligned, lane_rows
from ode.support import checks, parallel

FEW_GROUPS = 500
"""With more, a thread runs fewer lanes, so that they stay in its core's cache."""


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, None]:
    """Return the counts. This engine keeps no records."""
    output = job.empty_output(len(replicates))
    queue = _queue(job, replicates)
    most_lanes = 2 * WIDE if job.habitat.group_count <= FEW_GROUPS else WIDE
    capacity = min(most_lanes, math.ceil(len(replicates) / workers))
    threads = [_lanes(queue, capacity) for _ in range(workers)]
    tasks = [_advancing(job, queue, lanes, output) for lanes in threads]

    def years_reached() -> np.ndarray:
        return np.concatenate([lanes.now[: lanes.status[BUSY]] for lanes in threads])

    keep_going(tasks, output, years_reached, job.workload.shares, progress)
    return output, None


def prepare(job: Job) -> None:
    """Compile or load the kernel on the calling thread, where Ctrl-C reaches the compiler."""
    queue = _queue(job, np.empty(0))
    _advancing(job, queue, _lanes(queue, 1), job.empty_output(0))


def _habitat(job: Job) -> Grouped:
    assert isinstance(job.habitat, Grouped)
    return job.habitat


def _queue(job: Job, replicates: np.ndarray) -> Queue:
    habitat = _habitat(job)
    movement = habitat.layout.movement
    movers = list(movement.movers)
    state_count = len(job.table.states)
    changes = aligned(len(job.table.events) + len(movers) + 1, draws.padded(state_count))
    changes[: len(job.table.events), :state_count] = job.table.changes
    carrying = job.table.states.carrying
    travellers = [np.arange(state_count).repeat(new_adults) for new_adults in movement.maturing]
    travellers += [np.array([state]) for state in movers]
    return Queue(
        replicates=np.array(replicates, dtype=np.int64),
        ticket=np.zeros(1, dtype=np.int64),
        event_key=stream_key(job.seed, FOR_EVENTS),
        move_key=stream_key(job.seed, FOR_MOVES),
        starts=np.ascontiguousarray(habitat.layout.first_counts),
        times=np.ascontiguousarray(job.times, dtype=float),
        follow=float(job.follow),
        changes=changes,
        carrier_changes=changes[:, :state_count] @ carrying,
        first_carriers=habitat.first_counts.astype(float) @ carrying,
        constants=draws.constants_with_moves(
            habitat.fields.constants, movement.rates[habitat.example_of_kind][:, movers]
        ),
        kind_of_group=habitat.kind_of_group,
        set_ends=set_ends(habitat.model),
        routines=draws.routines(job.table, movement.movers, job.stop),
        first_move=len(job.table.events),
        travellers=np.concatenate(travellers),
        first_traveller=np.cumsum([0, *map(len, travellers), 0]),
        leaving=movement.leaving,
        routes=routes_of(movement),
    )


def _lanes(queue: Queue, capacity: int) -> Lanes:
    group_count, state_count = queue.starts.shape
    leaves = leaf_count(group_count)
    rows = lane_rows(COUNTS + draws.padded(state_count) + queue.constants.shape[2])
    books = np.zeros((LANES, LANE_BOOKS), np.int64)
    books[:, SHELF] = np.arange(LANES)
    return Lanes(
        rows=rows,
        words=rows.view(np.int64),
        cells=rows.reshape(-1),
        books=books,
        now=np.zeros(LANES),
        instants=aligned(8),  # a line of the cache to itself, which no other thread writes to
        senders=np.zeros(LANES, np.int64),
        status=np.zeros(STATUS_LENGTH, np.int64),
        leaves=leaves,
        counts=aligned(capacity, group_count, draws.padded(state_count)),
        pending=np.zeros((capacity, group_count), np.uint8),
        stale=np.zeros((capacity, group_count), np.int16),
        tree=new_trees(capacity, leaves),
        carriers=np.zeros((capacity, len(queue.first_carriers))),
        move_streams=np.zeros((capacity, 4), np.uint64),
    )


def _advancing(job: Job, queue: Queue, lanes: Lanes, output: Output) -> Callable[[], bool]:
    """Return a function that runs for a while, and says whether there is more to do."""
    run_laps = loop.advance.bound(queue, lanes, output)

    def advance() -> bool:
        busy = run_laps()
        if lanes.status[FAULTY]:
            raise _fault(_habitat(job), queue, lanes, int(lanes.status[FAULTY]).bit_length() - 1)
        return bool(busy)

    return advance


def _fault(habitat: Grouped, queue: Queue, lanes: Lanes, lane: int) -> ValueError:
    """Return the error for an improper rate, or for an event that took too many."""
    shelf, group, set_index, slot = lanes.books[lane, [SHELF, GROUP, SET, SLOT]]
    counts = lanes.counts[shelf, group, : queue.starts.shape[1]]
    name = checks.plain(habitat.layout.groups.names[group])
    when = f"in year {lanes.now[lane]:g} of replicate {queue.replicates[slot]}, in group {name!r}"
    field = habitat.fields[set_index, queue.kind_of_group[group]]
    if counts.min() >= 0:
        return field.fault(counts, when)
    event = int(lanes.pending[shelf, group])
    return field.fault((counts - field.table.changes[event]).clip(0), when, event)
