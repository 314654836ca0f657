"""Running the compiled engines on threads."""

import math

import numpy as np

from abm.job import Job, Output, empty_output
from abm.kernel import counts
from abm.kernel.counts import Lanes, years_reached
from abm.kernel.step import WIDE
from abm.records import Records
from ode.support import parallel


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, list[Records] | None]:
    output = empty_output(job, len(replicates))
    if workers > 1:
        prepare(job)
    if job.records:
        return output, _record(job, replicates, output, workers, progress)

    # The threads take their replicates from one queue, so they finish together.
    queue = counts.new_queue(job, replicates)
    threads = [
        counts.new_lanes(queue, math.ceil(len(replicates) / workers)) for _ in range(workers)
    ]

    def count(lanes: Lanes, report: parallel.Progress) -> None:
        advance = counts.advancing(job, queue, lanes, output)
        while advance():
            report(0)

    rising = parallel.rising(progress)
    for _ in parallel.mapped(
        count, threads, workers, None, progress and (lambda _: rising(_done(job, output, threads)))
    ):
        pass
    return output, None


def passages(
    job: Job, streams: np.ndarray, starts: np.ndarray, report: parallel.Progress
) -> Output:
    """Run replicates that each have a start of their own, on this thread."""
    output, queue = empty_output(job, len(streams)), counts.new_queue(job, streams, starts)
    lanes = counts.new_lanes(queue, len(streams))
    advance = counts.advancing(job, queue, lanes, output)
    while advance():
        report(np.count_nonzero(output.events >= 0) / len(streams))
    return output


def prepare(job: Job) -> None:
    """Compile or load the kernels on the calling thread, where Ctrl-C reaches the compiler."""
    queue = counts.new_queue(job, np.empty(0))
    counts.advancing(job, queue, counts.new_lanes(queue, 1), empty_output(job, 0))
    if job.records:
        nobody = Job(job.parameters, type(job.start)(), 1.0, 0, job.engine, np.zeros(1), True)
        _record(nobody, np.zeros(1, dtype=int), empty_output(nobody, 1), 1, None)


def _record(
    job: Job,
    replicates: np.ndarray,
    output: Output,
    workers: int,
    progress: parallel.Progress | None,
) -> list[Records]:
    from abm.kernel.populations import biographies

    def record(group: slice, report: parallel.Progress) -> list[Records]:
        own = Output(*(array[group] for array in output))
        return biographies(
            job, replicates[group], own, lambda lanes: report(_done(job, own, [lanes]))
        )

    size = min(2 * WIDE, math.ceil(len(replicates) / workers))
    groups = [slice(first, first + size) for first in range(0, len(replicates), size)]
    weights = [len(replicates[group]) for group in groups]
    found = dict(parallel.mapped(record, groups, workers, None, progress, weights=weights))
    return [records for i in range(len(groups)) for records in found[i]]


def _done(job: Job, output: Output, threads: list[Lanes]) -> float:
    """Return the share of the work that is done, that of the replicates in progress included."""
    done = float(np.count_nonzero(output.events >= 0))
    if done < len(output.events):
        done += sum(job.workload.shares(years_reached(lanes)).sum() for lanes in threads)
    return min(1.0, float(done) / len(output.events))
