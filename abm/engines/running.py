"""Carrying out a job, with any engine, here or on an executor."""

import functools
import math
import numbers
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from abm.individuals.records import FEWER_RECORDS, INDIVIDUAL, MOVE, PAIR, Records, expected_records
from abm.jobs.batch import Batch
from abm.jobs.job import Job, Output, empty_output
from abm.jobs.notices import heard_by, once_each
from abm.jobs.workload import check_events
from ode.support import checks, parallel

MOST_PIECES = 256
"""A job is split into no more tasks than this."""


class Piece(NamedTuple):
    """What a worker hands back."""

    output: Output
    records: list[Records] | None
    notices: list[str]


def replicate_indices(job: Job, replicates: int | Iterable[int], max_events: float) -> np.ndarray:
    """Return the indices that `replicates` stands for, if their work and results are in bounds."""
    if isinstance(replicates, numbers.Number | str) or not isinstance(replicates, Iterable):
        replicates = range(checks.whole("replicates", replicates))
    wanted = replicates if isinstance(replicates, range) else list(replicates)
    if not wanted:
        raise ValueError("replicates must name at least one index")
    to_check = (wanted[0], wanted[-1]) if isinstance(wanted, range) else wanted
    for index in to_check:
        if checks.whole("a replicate's index", index, 0) >= 2**62:
            raise ValueError(f"a replicate's index must be below 2**62, not {index}")
    if isinstance(wanted, list) and len(set(wanted)) < len(wanted):
        raise ValueError("replicates names an index twice, which would count one run as two")
    _check_size(job, len(wanted), max_events)
    return np.fromiter(wanted, np.int64, len(wanted))


def as_argument(indices: np.ndarray) -> int | np.ndarray:
    """Return the `replicates` of a call that runs these: their number, if they count from 0."""
    return len(indices) if (indices == np.arange(len(indices))).all() else indices


def _check_size(job: Job, replicates: int, max_events: float) -> None:
    what = f"{replicates:,} replicates at {len(job.times):,} times"
    needed_bytes = replicates * 8.0 * (len(job.times) * job.width + 4)
    checks.fits_in_memory(what, needed_bytes, "ask for fewer replicates or times")
    members = float(job.habitat.first_counts.sum())
    checks.fits_in_memory(
        f"{members:,.0f} agents", job.engine.bytes_per_member * members, "take a smaller size"
    )

    work = job.workload
    events = replicates * work.events
    # Endless growth is better refused for its events, which name the cause.
    if job.records and (not work.unbounded or events <= max_events):
        if work.unbounded:
            what += " of a population that grows without bound"
        records = expected_records(job.table, job.habitat.first_counts, work.totals[-1])
        needed_bytes += 1.2 * replicates * records @ [INDIVIDUAL.itemsize, PAIR.itemsize]
        needed_bytes += replicates * work.moves * 2 * MOVE.itemsize
        checks.fits_in_memory(f"{what}, with records,", needed_bytes, FEWER_RECORDS)
    check_events(events, max_events, work.unbounded)


def run(
    job: Job,
    replicates: np.ndarray,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> tuple[Output, list[Records] | None]:
    """Carry out a job for the given replicates."""
    cores = parallel.cores_for(len(replicates), workers, processes=not job.engine.compiled)
    say = once_each(stacklevel=3)
    if executor is None and (job.engine.compiled or cores < 2):
        with heard_by(say):
            return job.runner.load().run(job, replicates, cores, progress)

    spans = _spans(len(replicates), job.runner.least_piece)
    tasks = [replicates[span] for span in spans]
    output = job.empty_output(len(replicates))
    records_by_task = {}
    for i, piece in parallel.mapped(
        functools.partial(_run_piece, job),
        tasks,
        workers,
        executor,
        progress,
        weights=list(map(len, tasks)),
        processes=True,
    ):
        _fill(output, spans[i], piece.output)
        records_by_task[i] = piece.records or []
        for notice in piece.notices:
            say(notice)
    records = [one for i in range(len(tasks)) for one in records_by_task[i]]
    return output, records if job.records else None


def _run_piece(job: Job, replicates: np.ndarray, report: parallel.Progress) -> Piece:
    """Nobody would see a worker's warnings, so it hands them over with its results."""
    notices: dict[str, None] = {}
    with heard_by(notices.setdefault):
        output, records = job.runner.load().run(job, replicates, 1, report)
    return Piece(output, records, list(notices))


def run_batch(
    batch: Batch,
    cases: np.ndarray,
    replicates: np.ndarray,
    *,
    workers: int | None = 1,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Output:
    """Run one replicate for each of `cases`, which are in order, with the "counts" engine."""
    from abm.kernel.counts import threads

    if executor is None:
        cores = parallel.cores_for(len(cases), workers)
        return threads.count(batch, cases, replicates, cores, progress)

    spans = _spans(len(cases), least=64)
    tasks = []
    for span in spans:  # a task carries only its own cases
        first, last = cases[span][[0, -1]]
        tasks.append((batch[first : last + 1], cases[span] - first, replicates[span]))
    output = empty_output(batch.times.shape[1], len(batch.fields.states), len(cases))
    weights = [len(cases[span]) for span in spans]
    for i, part in parallel.mapped(_run_cases, tasks, workers, executor, progress, weights=weights):
        _fill(output, spans[i], part)
    return output


def _run_cases(task: tuple[Batch, np.ndarray, np.ndarray], report: parallel.Progress) -> Output:
    return run_batch(*task, progress=report)


def _spans(count: int, least: int) -> list[slice]:
    length = max(least, math.ceil(count / MOST_PIECES))
    return [slice(first, first + length) for first in range(0, count, length)]


def _fill(output: Output, span: slice, part: Output) -> None:
    for whole, values in zip(output, part, strict=True):
        whole[span] = values
