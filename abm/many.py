"""Simulating many parameter sets in one call, at the speed of replicates of one."""

from __future__ import annotations

import copy
import dataclasses
import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.batch import EVENTS, Batch, stream_key
from abm.ensemble import Ensemble
from abm.job import flaws
from abm.results import counts_frame
from abm.running import run_batch
from abm.scaling import rounded_away
from abm.workload import MAX_EVENTS, check_events, estimates
from ode.field import fields_of
from ode.model.parameters import Parameters, checked, states_of
from ode.model.rows import flattened, labels_of, read_rows
from ode.model.state import as_state
from ode.model.states import MEASURES
from ode.results import Result
from ode.starts import Start, doubts_about_rows, sizes_and_starts
from ode.support import checks, parallel
from ode.support.versions import current_versions


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensembles(Result, made_by="simulate_many"):
    """Replicates of many parameter sets. `many[i]` is the `Ensemble` of the row in place i."""

    parameters: Parameters
    """The model, and the values that the rows leave out."""
    rows: pd.DataFrame
    starts: np.ndarray
    """[row, state], in the ODE's units."""
    sizes: np.ndarray
    seed: int
    seeds: np.ndarray
    """`abm.simulate` with `seeds[i]` repeats row i."""
    times: np.ndarray
    counts: np.ndarray
    """Integers [row, replicate, time, state]."""
    events: np.ndarray
    """[row, replicate]: how many events each took."""
    versions: dict[str, str]
    _given: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The call's size and start, for the rows that leave them out."""

    def _arguments(self) -> dict[str, Any]:
        own = self._values("rows", "times", "seed") | self._given
        return {"p": self.parameters, **own, "replicates": self.counts.shape[1]}

    def __len__(self) -> int:
        return len(self.rows)

    @functools.cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return read_rows(self.parameters, self.rows).parameters

    def __getitem__(self, place: int) -> Ensemble:
        counts = self.counts[place]
        p = self.parameters
        return Ensemble(
            parameters=p.replace(**{name: x[place] for name, x in self._columns.items()}),
            start=as_state(p, self.starts[place]),
            size=float(self.sizes[place]),
            seed=int(self.seeds[place]),
            engine="counts",
            versions=self.versions,
            replicates=np.arange(len(counts)),
            times=self.times,
            counts=counts,
            events=self.events[place],
        )

    def __repr__(self) -> str:
        return (
            f"<Ensembles of {len(self):,} rows, each of {self.counts.shape[1]:,} replicates at "
            f"{len(self.times):,} times to year {self.times[-1]:g}: seed={self.seed}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row per parameter set, replicate and time.

        Columns: row (its label in `rows`), its own columns, seed, replicate, t, the states, P, ASR,
        R, and outcome (the strategy that is left at that time, "mixed" or "extinct"). A column of
        head counts, such as FG, is called start_FG here.
        """
        rows, replicates, times, states = *self.counts.shape[:3], states_of(self.parameters)
        needed = 8.0 * rows * replicates * times * (3 * len(states) + self.rows.shape[1])
        checks.fits_in_memory("the frame", needed, "use counts")
        heading = self.rows.assign(seed=self.seeds).set_axis(self.rows.index.to_flat_index())
        heading = heading.rename(columns={name: f"start_{name}" for name in states})
        heading = heading.iloc[np.arange(rows).repeat(replicates * times)].reset_index(names="row")
        counts = self.counts.reshape(-1, times, len(states))
        frame = counts_frame(states, counts, np.tile(np.arange(replicates), rows), self.times)
        closed = fields_of(self.parameters, self._columns, self.sizes).closed[:, None, None]
        outcomes = pd.Categorical(states.outcome(self.counts, closed).ravel(), states.outcomes)
        return pd.concat([heading, frame.assign(outcome=outcomes)], axis=1)

    _main_table = to_frame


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
        rows: A column, or a named level of the index, may be a parameter, `preset`, `size`, `R0`,
            `start` (a strategy) or a state, which holds head counts. A column `population` or
            `adults` gives the size in individuals. Other text is a label.
        replicates: How many for each row.
        size, R0, start: For the rows that leave them out, as in `simulate`. A strategy's name
            starts each row at its own equilibrium.
        seed: A row's own seed follows from this and its place, so rows can be added at the end.
        max_events: The limit for all rows together.
    """
    grid = checks.times(times)
    count = checks.whole("replicates", replicates)
    seed = checks.seed(seed)
    rows = flattened(checked(p), rows)
    states = states_of(p)
    read = read_rows(p, rows)
    labels_of(p, rows, ("row", "seed", "replicate", "t", "outcome", *MEASURES))
    needed = 8.0 * len(rows) * count * (len(grid) * len(states) + 4)
    what = f"{len(rows):,} rows of {count:,} replicates at {len(grid):,} times"
    checks.fits_in_memory(what, needed, "ask for fewer")

    sizes, starts = sizes_and_starts(p, read, size, R0, start)
    ode, fields = (fields_of(p, read.parameters, x, len(rows)) for x in (None, sizes))
    counts = np.rint(starts * sizes[:, None])
    for flaw in flaws(fields, counts):
        read.refuse(*flaw)
    if (lost := rounded_away(states, starts, counts).any(axis=1)).any():
        warnings.warn(
            f"in {lost.sum():,} rows, first {read.place(int(lost.argmax()))}, rounding the "
            "start removes a strategy altogether; raise the size or that strategy's share",
            stacklevel=2,
        )
    for doubt in doubts_about_rows(p, rows, size):
        warnings.warn(doubt, stacklevel=2)
    works = estimates(ode, starts, sizes, np.full(len(rows), grid[-1]), p.L, None)
    events, unbounded = np.transpose([(work.events, work.unbounded) for work in works])
    check_events(count * events.sum(), max_events, bool(unbounded.any()))

    seeds = (np.random.SeedSequence(seed).generate_state(len(rows), np.uint64) >> 11).astype(
        np.int64
    )
    keys = np.array([stream_key(one, EVENTS) for one in seeds.tolist()])
    batch = Batch(fields[:, None], keys, counts, grid[None], np.array([np.inf]), names=rows.index)
    cases, indices = np.divmod(np.arange(len(rows) * count), count)
    output = run_batch(batch, cases, indices, workers, executor, progress)
    return Ensembles(
        parameters=p,
        rows=rows,
        starts=starts,
        sizes=sizes,
        seed=seed,
        seeds=seeds,
        times=grid,
        counts=output.counts.reshape(len(rows), count, len(grid), len(states)),
        events=output.events.reshape(len(rows), count),
        versions=current_versions(),
        _given={"size": size, "R0": R0, "start": copy.copy(start)},
    )
