"""Running replicates, with any engine, here or on an executor."""

import functools
import math
import numbers
from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np
from numpy.typing import ArrayLike

from abm.ensemble import Ensemble, current_versions
from abm.job import Engine, Job, Output, empty_output
from abm.records import INDIVIDUAL, PAIR, Records, joined
from abm.scaling import warn_of_lost_strategy
from ode.model.parameters import Parameters, coefficients
from ode.model.state import STATES, State, resolve_start
from ode.model.table import TRANSITIONS, rates
from ode.support import checks, parallel
from ode.trajectories import trajectory


def simulate(
    p: Parameters,
    times: ArrayLike,
    *,
    replicates: int | Iterable[int] = 1000,
    size: float = 1,
    R0: float | None = None,
    start: State | None = None,
    seed: int | None = None,
    engine: Engine = "counts",
    records: bool | None = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Ensemble:
    """Simulate exact replicates from time 0, and keep their counts at `times` (years).

    Args:
        replicates: How many, or the indices wanted. A replicate depends on the seed and its
            index, and not on the batch, the workers or the times.
        size: The population relative to the paper's. It multiplies the start and divides
            `r` and `nu`.
        R0: The share of multiple maters in the paper's start (default 0.5).
        start: Any other start, in the ODE's units.
        seed: If None, a fresh one is drawn; the ensemble records it.
        engine: "counts", "individuals", "mesa", or a subclass of `MatingModel`.
        records: Whether to keep biographies. By default every engine but "counts" does.
        workers: Threads, or processes for Mesa. By default, all usable cores.
        executor: A `concurrent.futures` executor or a Dask client to use instead.
        progress: Called now and then with the share of replicates that have ended.
    """
    grid, start = checks.times(times), resolve_start(p, R0, start)
    if records and engine == "counts":
        raise ValueError('the "counts" engine keeps no records; use engine="individuals"')
    keep = engine != "counts" if records is None else bool(records)
    job = Job(p, start, checks.positive("size", size), checks.seed(seed), engine, grid, keep)
    indices = replicate_indices(job, replicates)
    warn_of_lost_strategy(start, size)
    output, biographies = run(job, indices, workers, executor, progress)
    return Ensemble(
        parameters=p,
        start=start,
        size=job.size,
        seed=job.seed,
        engine=engine_name(engine),
        versions=current_versions(),
        replicates=indices,
        times=grid,
        counts=output.counts,
        events=output.events,
        _records=biographies,
    )


def engine_name(engine: Engine) -> str:
    return engine if isinstance(engine, str) else f"{engine.__module__}.{engine.__qualname__}"


def replicate_indices(job: Job, replicates: int | Iterable[int]) -> np.ndarray:
    """Return the indices that `replicates` stands for, if their results fit in memory."""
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
    _check_memory(job, len(wanted))
    return np.fromiter(wanted, np.int64, len(wanted))


def _check_memory(job: Job, replicates: int) -> None:
    what = f"{replicates:,} replicates at {len(job.times):,} times"
    needed = replicates * 8.0 * (len(job.times) * len(STATES) + 4)
    checks.fits_in_memory(what, needed, "ask for fewer replicates or times")
    if job.uses_mesa:
        agents = float(job.first_counts.sum())
        checks.fits_in_memory(f"{agents:,.0f} Mesa agents", 1000 * agents, "take a smaller size")
    if job.records:
        # Joining the replicates' records holds them twice for a moment.
        needed += 2 * replicates * _record_bytes(job)
        checks.fits_in_memory(f"{what}, with records,", needed, "ask for less, or records=False")


def _record_bytes(job: Job) -> float:
    """Estimate one replicate's records from the ODE's births and pairings."""
    grid = max(job.times[-1], 1e-9) * np.geomspace(1e-6, 1, 100)
    path = trajectory(job.parameters, job.start.to_array(), grid, rtol=1e-3, atol=1e-9)
    events = np.trapezoid(rates(path.T, coefficients(job.parameters)), grid)
    added = {t.name: n for t, n in zip(TRANSITIONS, events, strict=True)}
    people = job.start.to_array().sum() + sum(n for name, n in added.items() if "birth" in name)
    return job.size * (people * INDIVIDUAL.itemsize + added["pair_forms"] * PAIR.itemsize)


def run(
    job: Job,
    replicates: np.ndarray,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> tuple[Output, Records | None]:
    """Carry out a job for the given replicates."""
    cores = min(parallel.worker_count(workers), len(replicates))
    report = progress or (lambda share: None)
    if executor is None and not job.uses_mesa:
        from abm.kernel import threads

        return threads.run(job, replicates, cores, report)

    # A kernel needs many replicates to fill its lanes; a Mesa replicate is a task in itself.
    piece = math.ceil(len(replicates) / 256) if job.uses_mesa else max(64, len(replicates) // 256)
    tasks = (
        (first, replicates[first : first + piece]) for first in range(0, len(replicates), piece)
    )
    output, records, done = empty_output(job, len(replicates)), {}, 0
    with ExitStack() as stack:
        if executor is None and cores > 1:
            executor = stack.enter_context(parallel.processes(cores))
        for (first, indices), (part, biographies) in parallel.completed(
            functools.partial(_run_piece, job), tasks, executor
        ):
            for whole, values in zip(output, part, strict=True):
                whole[first : first + piece] = values
            if biographies is not None:
                records[first] = biographies
            done += len(indices)
            report(done / len(replicates))
    return output, joined([records[first] for first in sorted(records)]) if records else None


def _run_piece(job: Job, task: tuple[int, np.ndarray]) -> tuple[Output, Records | None]:
    if job.uses_mesa:
        from abm.mesa_model.replicates import run_models

        return run_models(job, task[1])
    return run(job, task[1], workers=1)
