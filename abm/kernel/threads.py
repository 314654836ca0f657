"""Running the compiled engines on threads."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from abm.individuals.records import Records
from abm.jobs.batch import Batch, batch_of
from abm.jobs.job import Job, Output, empty_output
from abm.jobs.sites import OnePopulation
from abm.kernel import counts
from abm.kernel.counts import years_reached
from abm.kernel.step import WIDE
from ode.support import parallel

Shares = Callable[[np.ndarray], np.ndarray]
"""How much of its work a replicate has done by each year."""


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, list[Records] | None]:
    """Return the counts, and the records if the job keeps them."""
    if not job.records:
        shares = job.workload.shares if progress else None
        cases = np.zeros_like(replicates)
        return count(batch_of([job]), cases, replicates, workers, progress, shares=shares), None
    if workers > 1:
        prepare(job)
    output = job.empty_output(len(replicates))
    return output, _record(job, replicates, output, workers, progress)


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
    queue = counts.new_queue(batch, cases, replicates)
    threads = [counts.new_lanes(queue, math.ceil(len(cases) / workers)) for _ in range(workers)]
    # Compile here, where Ctrl-C reaches the compiler.
    tasks = [counts.advancing(batch, queue, lanes, output) for lanes in threads]

    keep_going(
        tasks,
        output,
        lambda: np.concatenate(list(map(years_reached, threads))),
        shares or (lambda years: years / batch.times.max(initial=1)),
        progress,
    )
    return output


def keep_going(
    tasks: list[Callable[[], bool]],
    output: Output,
    years: Callable[[], np.ndarray],
    shares: Shares,
    progress: parallel.Progress | None,
) -> None:
    """Call each task on a thread until it is done. `years` gives those of the busy lanes."""
    rising = parallel.rising(progress)

    def repeat(advance: Callable[[], bool], report: parallel.Progress) -> None:
        while advance():
            report(0)

    def show(_: float) -> None:
        rising(_done(output, years(), shares))

    list(parallel.mapped(repeat, tasks, len(tasks), None, progress and show))


def passages(
    job: Job, streams: np.ndarray, starts: np.ndarray, report: parallel.Progress
) -> Output:
    """Run replicates that each have a start of their own, on this thread."""
    batch = dataclasses.replace(batch_of([job]), starts=starts)
    return count(batch, np.arange(len(streams)), streams, 1, report)


def prepare(job: Job) -> None:
    """Compile or load the kernels on the calling thread, where Ctrl-C reaches the compiler."""
    count(batch_of([job]), np.empty(0), np.empty(0), 1, None)
    if job.records:
        nobody = OnePopulation(job.site.model, type(job.site.start)(), size=1.0)
        run(
            Job(nobody, np.zeros(1), seed=0, engine=job.engine, records=True),
            np.zeros(1, dtype=int),
            1,
            None,
        )


def _record(
    job: Job,
    replicates: np.ndarray,
    output: Output,
    workers: int,
    progress: parallel.Progress | None,
) -> list[Records]:
    from abm.kernel.populations import biographies

    def record(span: slice, report: parallel.Progress) -> list[Records]:
        own_output = Output(*(array[span] for array in output))
        return biographies(
            job,
            replicates[span],
            own_output,
            lambda lanes: report(_done(own_output, years_reached(lanes), job.workload.shares)),
        )

    span_length = min(2 * WIDE, math.ceil(len(replicates) / workers))
    spans = [slice(first, first + span_length) for first in range(0, len(replicates), span_length)]
    weights = [len(replicates[span]) for span in spans]
    finished = parallel.mapped(record, spans, workers, None, progress, weights=weights)
    return [records for of_span in parallel.in_order(finished) for records in of_span]


def _done(output: Output, years: np.ndarray, shares: Shares) -> float:
    """Return the share of the work that is done, that of the replicates in progress included."""
    done = float(np.count_nonzero(output.events >= 0))
    if done < len(output.events):
        done += shares(years).sum()
    return min(1.0, float(done) / len(output.events))
