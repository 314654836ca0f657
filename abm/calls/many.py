"""Simulating many parameter sets in one call, at the speed of replicates of one."""

from __future__ import annotations

import copy

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.engines.running import run_batch
from abm.jobs.batch import FOR_EVENTS, Batch, stream_key
from abm.jobs.habitats import flaws
from abm.jobs.scaling import rounded_away
from abm.jobs.workload import MAX_EVENTS, check_events, estimates
from abm.results.many import Ensembles
from ode.model.measures import MEASURES
from ode.model.parameters import Parameters, checked, states_of
from ode.model.rows import Rows, flattened, labels_of, read_rows
from ode.rates.field import fields_of
from ode.starts.notes import notes_on_rows
from ode.starts.rows import sizes_and_starts
from ode.starts.single import Start
from ode.support import checks, parallel
from ode.support.ageless import FOR_MANY, without_ages
from ode.support.docstrings import documented
from ode.support.messages import warn_of
from ode.support.versions import current_versions


@without_ages(FOR_MANY)
@documented
def simulate_many(
    p: Parameters,
    rows: pd.DataFrame,
    times: ArrayLike,
    *,
    replicates: int = 1,
    size: float | None = None,
    R0: float | None = None,
    start: Start | None = None,
    seed: checks.Seed = None,
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Ensembles:
    """Simulate each row of a frame with the "counts" engine. All are checked before any runs.

    Args:
        p: The model, and the parameters for which `rows` has no column.
        rows: A frame with a parameter set in each row. A column, or a named level of the index, may
            be a parameter, `preset`, `size`, `R0`, `start` (a strategy) or a state, which holds
            head counts. A column `population` or `adults` gives the size in individuals. Other text
            is a label.
        replicates: How many for each row.
        size: That of the rows that give none (default 1).
        R0: The share of multiple maters in the paper's start, for the rows that give no start
            (default 0.5).
        start: Another start for those rows, as in `abm.simulate`. A strategy's name starts each at
            its own equilibrium.
        seed: As in `abm.simulate`. A row's own seed follows from this and its place, so rows can be
            added at the end.
        max_events: The limit on the expected number of events, for all rows together.

    Returns:
        `Ensembles`, with the counts of every row and replicate.

    Example:
        >>> rows = pd.DataFrame({"L": [25, 35], "population": [100, 200]})
        >>> many = abm.simulate_many(ode.Parameters(), rows, [50], replicates=3, seed=1)
        >>> many.counts.shape
        (2, 3, 1, 7)
    """
    grid = checks.times(times)
    replicates = checks.whole("replicates", replicates)
    seed = checks.seed(seed)
    frame = flattened(checked(p), rows)
    settings = read_rows(p, frame)
    labels_of(p, frame, ("row", "seed", "replicate", "t", "outcome", *MEASURES))
    shape = (len(frame), replicates, len(grid), len(states_of(p)))
    checks.fits_in_memory(
        f"{len(frame):,} rows of {replicates:,} replicates at {len(grid):,} times",
        8.0 * len(frame) * replicates * (len(grid) * len(states_of(p)) + 4),
        "ask for fewer",
    )

    sizes, starts = sizes_and_starts(p, settings, size, R0, start)
    seeds = _row_seeds(seed, len(frame))
    batch = Batch(
        fields=fields_of(p, settings.parameters, sizes)[:, None],
        keys=np.array([stream_key(row_seed, FOR_EVENTS) for row_seed in seeds.tolist()]),
        starts=np.rint(starts * sizes[:, None]),
        times=grid[None],
        names=frame.index,
    )
    for is_flawed, problem in flaws(batch.fields[:, 0], batch.starts):
        settings.refuse(is_flawed, problem)
    warn_of(_rounding_notes(p, settings, starts, batch.starts))
    warn_of(notes_on_rows(p, frame, size))

    odes = fields_of(p, settings.parameters, None, len(frame))
    horizons = np.full(len(frame), grid[-1])
    workloads = estimates(odes, starts=starts, sizes=sizes, horizons=horizons, L=p.L)
    events, unbounded = np.transpose([(work.events, work.unbounded) for work in workloads])
    check_events(replicates * events.sum(), max_events, bool(unbounded.any()))

    cases, indices = np.divmod(np.arange(len(frame) * replicates), replicates)
    output = run_batch(batch, cases, indices, workers=workers, executor=executor, progress=progress)
    return Ensembles(
        parameters=p,
        rows=frame,
        starts=starts,
        sizes=sizes,
        seed=seed,
        seeds=seeds,
        times=grid,
        counts=output.counts.reshape(shape),
        events=output.events.reshape(shape[:2]),
        versions=current_versions(),
        _given={"size": size, "R0": R0, "start": copy.copy(start)},
    )


def _row_seeds(seed: int, row_count: int) -> np.ndarray:
    """They have 53 bits, so that they survive a trip through JSON and R's doubles."""
    words = np.random.SeedSequence(seed).generate_state(row_count, np.uint64)
    return (words >> 11).astype(np.int64)


def _rounding_notes(p: Parameters, rows: Rows, starts: np.ndarray, counts: np.ndarray) -> list[str]:
    lost = rounded_away(states_of(p), starts, counts).any(axis=1)
    if not lost.any():
        return []
    return [
        f"in {lost.sum():,} rows, first {rows.where(int(lost.argmax()))}, rounding the "
        "start removes a strategy altogether; raise the size or that strategy's share"
    ]
