"""Setting up the `individuals` engine, on threads. Without records it is the `counts` engine."""

import math

import numpy as np

from abm.individuals.records import Records
from abm.jobs.habitats import OnePopulation
from abm.jobs.job import Job, Output
from abm.kernel.common.progress import share_done
from abm.kernel.common.step import WIDE
from abm.kernel.counts import threads as counting
from abm.kernel.counts.loop import years_reached
from abm.kernel.individuals.populations import biographies
from ode.support import parallel


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, list[Records] | None]:
    """Return the counts, and the records if the job keeps them."""
    if not job.records:
        return counting.run(job, replicates, workers, progress)
    if workers > 1:
        prepare(job)
    output = job.empty_output(len(replicates))
    return output, _record(job, replicates, output, workers, progress)


def prepare(job: Job) -> None:
    """Compile or load the kernels on the calling thread, where Ctrl-C reaches the compiler."""
    counting.prepare(job)
    if job.records:
        nobody = OnePopulation(job.habitat.model, type(job.habitat.start)(), size=1.0)
        trial = Job(nobody, np.zeros(1), seed=0, engine=job.engine, records=True)
        run(trial, np.zeros(1, dtype=int), 1, None)


def _record(
    job: Job,
    replicates: np.ndarray,
    output: Output,
    workers: int,
    progress: parallel.Progress | None,
) -> list[Records]:
    def record(span: slice, report: parallel.Progress) -> list[Records]:
        own_output = Output(*(array[span] for array in output))
        return biographies(
            job,
            replicates[span],
            own_output,
            lambda lanes: report(share_done(own_output, years_reached(lanes), job.workload.shares)),
        )

    span_length = min(2 * WIDE, math.ceil(len(replicates) / workers))
    spans = [slice(first, first + span_length) for first in range(0, len(replicates), span_length)]
    weights = [len(replicates[span]) for span in spans]
    finished = parallel.mapped(record, spans, workers, None, progress, weights=weights)
    return [records for of_span in parallel.in_order(finished) for records in of_span]
