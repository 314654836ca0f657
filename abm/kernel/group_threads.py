"""Setting up the engine for groups, on threads."""

import math
from collections.abc import Callable

import numpy as np

from abm.jobs.batch import EVENTS, MOVES, stream_key
from abm.jobs.job import Job, Output
from abm.jobs.sites import Grouped
from abm.kernel import groups, step
from abm.kernel.groups import BOOKS, BUSY, FAULTY, GROUP, HOME, SET, SLOT, Lanes, Queue
from abm.kernel.step import COUNTS, IMPROPER, WIDE
from abm.kernel.threads import keep_going
from ode.compiler.vectors import LANES, aligned, lane_rows
from ode.groups.links import Links, links_of
from ode.model.schedule import changes_at
from ode.support import checks, parallel

FEW = 500
"""With more groups, a thread runs fewer lanes, so that they stay in its core's cache."""


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, None]:
    output = job.empty_output(len(replicates))
    queue = _queue(job, replicates)
    roomy = 2 * WIDE if len(queue.kinds) <= FEW else WIDE
    capacity = min(roomy, math.ceil(len(replicates) / workers))
    threads = [_lanes(queue, capacity) for _ in range(workers)]
    tasks = [_advancing(job, queue, lanes, output) for lanes in threads]

    def years() -> np.ndarray:
        return np.concatenate([lanes.now[: lanes.status[BUSY]] for lanes in threads])

    keep_going(tasks, output, years, job.workload.shares, progress)
    return output, None


def prepare(job: Job) -> None:
    """Compile or load the kernel on the calling thread, where Ctrl-C reaches the compiler."""
    queue = _queue(job, np.empty(0))
    _advancing(job, queue, _lanes(queue, 1), job.empty_output(0))


def _site(job: Job) -> Grouped:
    assert isinstance(job.site, Grouped)
    return job.site


def _queue(job: Job, replicates: np.ndarray) -> Queue:
    layout = _site(job).layout
    table = job.table
    changes, leaving = (
        np.vstack([x, np.zeros(x.shape[1])]) for x in (table.changes, layout.leaving)
    )
    links = Links(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
    if layout.groups.links != "islands":
        links = links_of(layout.groups.links, len(layout.groups))
    return Queue(
        np.array(replicates, dtype=np.int64),
        np.zeros(1, dtype=np.int64),
        np.array([stream_key(job.seed, purpose) for purpose in (EVENTS, MOVES)]),
        np.ascontiguousarray(layout.first_counts),
        np.ascontiguousarray(job.times, dtype=float),
        float(job.follow),
        changes,
        changes @ table.states.carrying,
        layout.first_counts.sum(axis=0) @ table.states.carrying,
        np.ascontiguousarray(job.site.fields.constants),
        _site(job).kind_of_group,
        np.append(changes_at(job.site.model)[1:], np.inf),
        step.routines(table, job.stop),
        leaving.sum(axis=1) > 0,
        leaving,
        links.firsts,
        links.targets,
        np.concatenate([row.cumsum() for row in np.split(links.shares, links.firsts[1:-1])]),
    )


def _lanes(queue: Queue, capacity: int) -> Lanes:
    count, states = queue.starts.shape
    leaves = 1 << (count - 1).bit_length()
    books = np.zeros((LANES, len(BOOKS)), np.int64)
    books[:, HOME] = np.arange(LANES)
    rows = lane_rows(COUNTS + states + queue.constants.shape[2])
    never = np.full((capacity, 2 * leaves + 8), np.inf)  # the 8 keep roots apart in the cache
    return Lanes(
        rows,
        rows.view(np.int64),
        books,
        np.zeros(LANES),
        np.zeros(2, np.int64),
        leaves,
        aligned(capacity, count, states + 1),
        np.zeros((capacity, count), np.uint8),
        np.zeros((capacity, count), np.int16),
        never.view(np.int64),
        np.zeros((capacity, len(queue.carriers))),
        np.zeros((capacity, 4), np.uint64),
    )


def _advancing(job: Job, queue: Queue, lanes: Lanes, output: Output) -> Callable[[], bool]:
    sweep = groups.advance.bound(queue, lanes, output)

    def advance() -> bool:
        more = sweep()
        if (lane := lanes.status[FAULTY] - 1) >= 0:
            home, group, index, slot = lanes.books[lane, [HOME, GROUP, SET, SLOT]]
            counts = lanes.counts[home, group, :-1]
            event = lanes.pending[home, group]
            name = checks.plain(_site(job).layout.groups.names[group])
            when = f"in year {lanes.now[lane]:g} of replicate {queue.replicates[slot]}"
            when += f", in group {name!r}"
            field = job.site.fields[index, queue.kinds[group]]
            if lanes.words[IMPROPER, lane]:
                raise field.fault(counts, when)
            raise field.fault((counts - queue.changes[event]).clip(0), when, int(event))
        return bool(more)

    return advance
