"""Simulating replicates, and running them again."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from abm import storage
from abm.job import ENGINES, Engine, Job, engine_name
from abm.results import Results
from abm.running import replicate_indices, run
from abm.scaling import warn_of_lost_strategy
from abm.workload import MAX_EVENTS
from ode.model.schedule import Model, first_set
from ode.starts import Start, resolve_start
from ode.support import checks, parallel
from ode.support.files import PathLike
from ode.support.versions import current_versions


class Ensemble(Results):
    """Replicates on one time grid, with all that is needed to run them again."""

    def rerun(self, **changes: Any) -> Ensemble:
        """Simulate again. `changes` are arguments of `simulate`, such as `replicates=[17]`."""
        if self.engine not in ENGINES and "engine" not in changes:
            raise ValueError(f"this ensemble came from {self.engine}; pass that class as engine=")
        settings: dict[str, Any] = {"p": self.parameters, "times": self.times, "size": self.size}
        settings |= {"seed": self.seed, "replicates": self.replicates}
        if "R0" not in changes:
            settings["start"] = self.start
        if "engine" not in changes:
            settings |= {"engine": self.engine, "records": self._records is not None}
        return simulate(**(settings | changes))

    def save(self, path: PathLike) -> None:
        """Write one Parquet file for `abm.load`, whole or not at all."""
        storage.save(self, path)


def simulate(
    p: Model,
    times: ArrayLike,
    *,
    replicates: int | Iterable[int] = 1000,
    size: float = 1,
    R0: float | None = None,
    start: Start | None = None,
    seed: checks.Seed = None,
    engine: Engine = "counts",
    records: bool | None = None,
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Ensemble:
    """Simulate exact replicates from time 0, and keep their counts at `times` (years).

    Args:
        p: A `Parameters`, or a `Schedule` of them.
        replicates: How many, or the indices wanted. A replicate depends on the seed and its
            index, and not on the batch, the workers or the times.
        size: The population relative to the paper's. It multiplies the start and divides
            `r` and `nu`.
        R0: The share of multiple maters in the paper's start (default 0.5).
        start: Any other start, in the ODE's units: a `State`, or a dict of states. A strategy's
            name stands for its equilibrium.
        seed: A whole number, or a NumPy `Generator` or `SeedSequence` to draw one from. If None, a
            fresh one is drawn. The ensemble records the number.
        engine: "counts", "individuals", "mesa", or a subclass of `MatingModel`.
        records: Whether to keep biographies. By default every engine but "counts" does.
        max_events: A run for which the ODE expects more events than this is refused.
        workers: Threads, or processes for Mesa. By default, all usable cores.
        executor: A `concurrent.futures` executor or a Dask client to use instead.
        progress: Called now and then with the share of the work that is done.
    """
    grid, start = checks.times(times), resolve_start(first_set(p), R0, start)
    if records and engine == "counts":
        raise ValueError('the "counts" engine keeps no records; use engine="individuals"')
    keep = engine != "counts" if records is None else bool(records)
    job = Job(p, start, checks.positive("size", size), checks.seed(seed), engine, grid, keep)
    indices = replicate_indices(job, replicates, max_events)
    warn_of_lost_strategy(p, start, job.size)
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


def load(path: PathLike) -> Ensemble:
    """Read an ensemble that `Ensemble.save` wrote."""
    return Ensemble(**vars(storage.read(path)))
