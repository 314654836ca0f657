"""Simulating replicates, and running them again."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from abm import storage
from abm.group_job import group_job
from abm.job import Engine, Job
from abm.results import Results
from abm.running import replicate_indices, run
from abm.scaling import warn_of_lost_strategy
from abm.workload import MAX_EVENTS
from ode import result_files
from ode.groups.layout import Groups, lay_out
from ode.model.schedule import Model, first_set
from ode.starts import Start, resolve_start
from ode.support import checks, parallel
from ode.support.files import PathLike
from ode.support.versions import current_versions


class Ensemble(Results, made_by="simulate"):
    """Replicates on one time grid, with all that is needed to run them again."""

    _REPLACES: ClassVar = {"engine": ("records",)}

    def _arguments(self) -> dict[str, Any]:
        own = self._values("times", "replicates", "seed", "engine")
        if (self.replicates == np.arange(len(self.replicates))).all():
            own["replicates"] = len(self.replicates)
        return self._placing() | own | {"records": self._records is not None}

    def save(self, path: PathLike) -> None:
        """Write one Parquet file for `abm.load`, whole or not at all. pandas opens its table."""
        (storage.save if storage.can_hold(self) else Results.save)(self, path)


def simulate(
    p: Model,
    times: ArrayLike,
    *,
    replicates: int | Iterable[int] = 1000,
    size: float | None = None,
    R0: float | None = None,
    start: Start | None = None,
    groups: Groups | None = None,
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
        size: The population relative to the paper's (default 1). It multiplies the start and
            divides `r` and `nu`.
        R0: The share of multiple maters in the paper's start (default 0.5).
        start: Any other start, in the ODE's units: a `State`, or a dict of states. A strategy's
            name stands for its equilibrium.
        groups: An `ode.Groups`, for the "counts" engine. The size and the start are each group's.
        seed: A whole number, or a NumPy `Generator` or `SeedSequence` to draw one from. If None, a
            fresh one is drawn. The ensemble records the number.
        engine: "counts", "individuals", "mesa", or a subclass of `MatingModel`.
        records: Whether to keep biographies. By default every engine but "counts" does.
        max_events: A run for which the ODE expects more events than this is refused.
        workers: Threads, or processes for Mesa. By default, all usable cores.
        executor: A `concurrent.futures` executor or a Dask client to use instead.
        progress: Called now and then with the share of the work that is done.
    """
    grid = checks.times(times)
    seed = checks.seed(seed)
    if records and engine == "counts":
        raise ValueError('the "counts" engine keeps no records; use engine="individuals"')
    keep = engine != "counts" if records is None else bool(records)
    if groups is None:
        size = checks.positive("size", 1 if size is None else size)
        job = Job(p, resolve_start(first_set(p), R0, start), size, seed, engine, grid, keep)
        warn_of_lost_strategy(p, job.start, size)
    else:
        job = group_job(lay_out(p, groups, size, R0, start), seed, engine, grid)
    indices = replicate_indices(job, replicates, max_events)
    output, biographies = run(job, indices, workers, executor, progress)
    each = job.by_group(output.counts)
    return Ensemble(
        **job.placing,
        seed=seed,
        versions=current_versions(),
        replicates=indices,
        times=grid,
        counts=output.counts if groups is None else each.sum(axis=2),
        events=output.events,
        _records=biographies,
        group_counts=None if groups is None else each,
    )


def load(path: PathLike) -> Ensemble:
    """Read an ensemble that `Ensemble.save` wrote."""
    with result_files.opened(path) as (file, header):
        if "kind" not in header:
            return Ensemble(**vars(storage.read(path, file, header)))
        if header["kind"] != "Ensemble":
            raise ValueError(f"{path} holds a {header['kind']}; open it with compare.load")
        return result_files.read(path)


def concat(ensembles: Iterable[Ensemble]) -> Ensemble:
    """Join ensembles that differ only in their replicates, such as a run and its sequel."""
    parts = list(ensembles) if isinstance(ensembles, Iterable) else []
    if not parts or not all(isinstance(part, Ensemble) for part in parts):
        raise ValueError(
            "concat takes a list of ensembles. For more of another result, use its rerun, as in "
            "rerun(replicates=2000)"
        )
    first, *others = (
        part.settings | {"variants": first_set(part.parameters).variants} for part in parts
    )
    for other in others:
        unlike = [x for x in first | other if first.get(x) != other.get(x)]
        if unlike := [x for x in unlike if x not in ("replicates", "versions")]:
            raise ValueError(
                f"the ensembles differ in their {' and '.join(unlike)}, so they are no replicates "
                "of one run. Make the later one with rerun(replicates=range(first, stop))"
            )
    replicates = np.concatenate([part.replicates for part in parts])
    if repeated := len(replicates) - len(np.unique(replicates)):
        raise ValueError(
            f"{repeated:,} replicates are there more than once, and would be counted twice. For "
            f"new ones, write rerun(replicates=range({parts[0].replicates.max() + 1}, stop))"
        )
    names = ["counts", "events", *["group_counts"] * (parts[0].groups is not None)]
    arrays: dict[str, Any] = {
        x: np.concatenate([getattr(part, x) for part in parts]) for x in names
    }
    records = [one for part in parts for one in part._records or ()] or None
    versions = {
        x: ", ".join(dict.fromkeys(part.versions[x] for part in parts)) for x in parts[0].versions
    }
    return dataclasses.replace(
        parts[0], replicates=replicates, _records=records, versions=versions, **arrays
    )
