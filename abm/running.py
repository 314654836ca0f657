"""Carrying out a job, with any engine, here or on an executor."""

import functools
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from abm.batch import Batch
from abm.group_job import GroupJob
from abm.job import Job, Output, empty_output
from abm.records import FEWER_RECORDS, INDIVIDUAL, PAIR, Records
from abm.workload import check_events
from ode.support import checks, parallel


def replicate_indices(job: Job, replicates: int | Iterable[int], max_events: float) -> np.ndarray:
    """Return the indices that `replicates` stands for, if their work and results are in bounds."""
    if isinstance(replicates, numbers.Number | str) or not isinstance(replicates, Iterable):
        replicates = range(checks.whole("replicates", replicates))
    wanted = replicates if isinstance(replicates, range) else list(replicates)
    if not wanted:
        raise ValueError("replicates must name at least one index")
    for index in (wanted[0], wanted[-1]) if isinstance(wanted, range) else wanted:
        if checks.whole("a replicate's index", index, 0) >= 2**62:
            raise ValueError(f"a replicate's index must be below 2**62, not {index}")
    if isinstance(wanted, list) and len(set(wanted)) < len(wanted):
        raise ValueError("replicates names an index twice, which would count one run as two")
    _check_size(job, len(wanted), max_events)
    return np.fromiter(wanted, np.int64, len(wanted))


def _check_size(job: Job, replicates: int, max_events: float) -> None:
    what = f"{replicates:,} replicates at {len(job.times):,} times"
    needed = replicates * 8.0 * (len(job.times) * job.width + 4)
    checks.fits_in_memory(what, needed, "ask for fewer replicates or times")
    if job.uses_mesa:
        agents = float(job.first_counts.sum())
        checks.fits_in_memory(f"{agents:,.0f} Mesa agents", 1000 * agents, "take a smaller size")
    work = job.workload
    if job.records and (not work.unbounded or replicates * work.events <= max_events):
        from abm.kernel.populations import expected_records

        growing = " of a population that grows without bound" * work.unbounded
        needed += 1.2 * replicates * expected_records(job) @ [INDIVIDUAL.itemsize, PAIR.itemsize]
        checks.fits_in_memory(f"{what}{growing}, with records,", needed, FEWER_RECORDS)
    check_events(replicates * work.events, max_events, work.unbounded)


def run(
    job: Job,
    replicates: np.ndarray,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> tuple[Output, list[Records] | None]:
    """Carry out a job for the given replicates."""
    if executor is None and not job.uses_mesa:
        from abm.kernel import group_threads, threads

        cores = parallel.cores_for(len(replicates), workers)
        if isinstance(job, GroupJob):
            return group_threads.run(job, replicates, cores, progress), None
        return threads.run(job, replicates, cores, progress)

    # A kernel needs many replicates to fill its lanes; a Mesa replicate is a task in itself.
    least = 1 if job.uses_mesa else 8 if isinstance(job, GroupJob) else 64
    piece = max(least, math.ceil(len(replicates) / 256))
    tasks = [replicates[first : first + piece] for first in range(0, len(replicates), piece)]
    output = job.empty_output(len(replicates))
    said = set[str]()

    def say(notice: str) -> None:
        if notice not in said:
            said.add(notice)
            warnings.warn(notice, stacklevel=4)

    # A run in this process says things at once; a worker hands them over with its results.
    here = executor is None and parallel.cores_for(len(tasks), workers) < 2
    work = functools.partial(_run_piece, job, say if here else None)
    records = {}
    for i, (kept, notices) in _gathered(output, work, tasks, piece, workers, executor, progress):
        records[i] = kept
        for notice in notices:
            say(notice)
    joined = [one for i in range(len(tasks)) for one in records[i] or ()]
    return output, joined if job.records else None


def _gathered(
    output: Output, work: Callable[..., Any], tasks: list[Any], piece: int, *running: Any
) -> Iterator[tuple[int, list[Any]]]:
    """Fill `output` from tasks of `piece` replicates, and yield whatever else each gives."""
    weights = [min(piece, len(output.events) - i * piece) for i in range(len(tasks))]
    for i, (part, *rest) in parallel.mapped(work, tasks, *running, weights=weights, processes=True):
        for whole, values in zip(output, part, strict=True):
            whole[i * piece : (i + 1) * piece] = values
        yield i, rest


def _run_piece(
    job: Job, say: Callable[[str], object] | None, replicates: np.ndarray, report: parallel.Progress
) -> tuple[Output, list[Records] | None, list[str]]:
    if job.uses_mesa:
        from abm.mesa_model.replicates import run_models

        notices: dict[str, None] = {}
        return *run_models(job, replicates, report, say or notices.setdefault), list(notices)
    return *run(job, replicates, 1, None, report), []


def run_batch(
    batch: Batch,
    cases: np.ndarray,
    replicates: np.ndarray,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Output:
    """Run one replicate for each of `cases`, which are in order, with the "counts" engine."""
    from abm.kernel import threads

    if executor is None:
        return threads.count(
            batch, cases, replicates, parallel.cores_for(len(cases), workers), progress
        )
    piece = max(64, len(cases) // 256)
    spans = [slice(first, first + piece) for first in range(0, len(cases), piece)]
    tasks = [
        (batch[cases[x][0] : cases[x][-1] + 1], cases[x] - cases[x][0], replicates[x])
        for x in spans
    ]
    output = empty_output(batch.times.shape[1], len(batch.fields.states), len(cases))
    list(_gathered(output, _run_cases, tasks, piece, workers, executor, progress))
    return output


def _run_cases(
    task: tuple[Batch, np.ndarray, np.ndarray], report: parallel.Progress
) -> tuple[Output]:
    return (run_batch(*task, 1, None, report),)
