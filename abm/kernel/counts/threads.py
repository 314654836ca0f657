"""Setting up the `counts` engine, on threads."""

import dataclasses
import math

import numpy as np

from abm.jobs.batch import Batch, batch_of
from abm.jobs.job import Job, Output, empty_output
from abm.kernel.common.progress import Shares, keep_going
from abm.kernel.counts import loop
from abm.kernel.counts.loop import years_reached
from ode.support import parallel


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, None]:
    """Return the counts. This engine keeps no records."""
    shares = job.workload.shares if progress else None
    cases = np.zeros_like(replicates)
    return count(batch_of([job]), cases, replicates, workers, progress, shares=shares), None


def count(
    batch: Batch,
    cases: np.ndarray,
    replicates: np.ndarray,
    workers: int,
    progress: parallel.Progress | None,
    *,
    shares: Shares | None = None,
) -> Output:
    """Run a replicate of each of `cases`. The threads share one queue, so they finish together."""
    output = empty_output(batch.times.shape[1], len(batch.fields.states), len(replicates))
    queue = loop.new_queue(batch, cases, replicates)
    threads = [loop.new_lanes(queue, math.ceil(len(cases) / workers)) for _ in range(workers)]
    # Compile here, where Ctrl-C reaches the compiler.
    tasks = [loop.advancing(batch, queue, lanes, output) for lanes in threads]

    keep_going(
        tasks,
        output,
        lambda: np.concatenate(list(map(years_reached, threads))),
        shares or (lambda years: years / batch.times.max(initial=1)),
        progress,
    )
    return output


def passages(
    job: Job, streams: np.ndarray, starts: np.ndarray, report: parallel.Progress
) -> Output:
    """Run replicates that each have a start of their own, on this thread."""
    batch = dataclasses.replace(batch_of([job]), starts=starts)
    return count(batch, np.arange(len(streams)), streams, 1, report)


def prepare(job: Job) -> None:
    """Compile or load the kernel on the calling thread, where Ctrl-C reaches the compiler."""
    count(batch_of([job]), np.empty(0), np.empty(0), 1, None)
