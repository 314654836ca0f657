"""Simulating many parameter sets in one call, at the speed of replicates of one."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.batch import EVENTS, Batch, stream_key
from abm.ensemble import Ensemble
from abm.job import overflows
from abm.results import counts_frame
from abm.running import run_batch
from abm.scaling import MAX_COUNT
from abm.workload import MAX_EVENTS, check_events, estimates
from ode.field import fields_of
from ode.model.parameters import Parameters, check_rows, checked, known_parameter, states_of
from ode.model.state import as_state
from ode.model.states import MEASURES, in_words
from ode.starts import Start, starts_of
from ode.support import checks, parallel
from ode.support.versions import current_versions


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensembles:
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

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, place: int) -> Ensemble:
        counts, p = self.counts[place], self.parameters
        return Ensemble(
            parameters=p.replace(
                **{x: self.rows[x].iloc[place] for x in vars(p) if x in self.rows}
            ),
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
        R, and outcome (the strategy that is left at that time, "mixed" or "extinct").
        """
        rows, replicates, times, states = *self.counts.shape[:3], states_of(self.parameters)
        needed = 8.0 * rows * replicates * times * (3 * len(states) + self.rows.shape[1])
        checks.fits_in_memory("the frame", needed, "use counts")
        heading = self.rows.assign(seed=self.seeds).set_axis(self.rows.index.to_flat_index())
        heading = heading.iloc[np.arange(rows).repeat(replicates * times)].reset_index(names="row")
        counts = self.counts.reshape(-1, times, len(states))
        frame = counts_frame(states, counts, np.tile(np.arange(replicates), rows), self.times)
        outcomes = pd.Categorical(states.outcome(counts).ravel(), states.outcomes)
        return pd.concat([heading, frame.assign(outcome=outcomes)], axis=1)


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
        rows: Columns of parameters, `R0` and `size`. Columns of text are carried along as labels.
        replicates: How many for each row.
        size, R0, start: For all rows, as in `simulate`. A strategy's name starts each row at its
            own equilibrium.
        seed: A row's own seed follows from this and its place, so rows can be added at the end.
        max_events: The limit for all rows together.
    """
    grid = checks.times(times)
    count = checks.whole("replicates", replicates)
    seed = checks.seed(seed)
    columns, states = _numbers(checked(p), rows), states_of(p)
    for name, given in (("size", size), ("R0", R0 if start is None else start)):
        if name in columns and given is not None:
            other = name if name == "size" else "R0 or start"
            raise ValueError(f"the rows have a column {name}, so {other} cannot be given as well")
    needed = 8.0 * len(rows) * count * (len(grid) * len(states) + 4)
    what = f"{len(rows):,} rows of {count:,} replicates at {len(grid):,} times"
    checks.fits_in_memory(what, needed, "ask for fewer")

    def refuse(bad: np.ndarray, problem: str) -> None:
        for i in np.flatnonzero(bad)[:1]:
            raise ValueError(f"in row {rows.index[i]!r}, {problem}")

    sizes = columns.pop(
        "size", np.full(len(rows), checks.positive("size", 1 if size is None else size))
    )
    shares = columns.pop("R0", R0)
    refuse(sizes <= 0, "size must be above 0")
    if isinstance(shares, np.ndarray):
        refuse((shares < 0) | (shares > 1), "R0 must be between 0 and 1")
    check_rows(p, columns, lambda i: f"in row {rows.index[i]!r}")
    ode, fields = fields_of(p, columns, None, len(rows)), fields_of(p, columns, sizes)
    starts = starts_of(p, ode, columns.get("g", p.g), shares, start)
    refuse(
        np.isnan(starts[:, 0]), f"{in_words(str(start))} has no stable equilibrium to start from"
    )
    counts = np.rint(starts * sizes[:, None])
    refuse(counts.max(axis=1) > MAX_COUNT, f"the size gives a count over {MAX_COUNT:g}")
    refuse(overflows(fields), "the rates overflow")
    if (
        lost := ((starts @ states.carrying > 0) & (counts @ states.carrying == 0)).any(axis=1)
    ).any():
        warnings.warn(
            f"in {lost.sum():,} rows, first in row {rows.index[lost.argmax()]!r}, rounding the "
            "start removes a strategy altogether; raise the size or that strategy's share",
            stacklevel=2,
        )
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
        rows=rows.copy(),
        starts=starts,
        sizes=sizes,
        seed=seed,
        seeds=seeds,
        times=grid,
        counts=output.counts.reshape(len(rows), count, len(grid), len(states)),
        events=output.events.reshape(len(rows), count),
        versions=current_versions(),
    )


def _numbers(p: Parameters, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return the columns that set something. One of numbers that would set nothing is refused."""
    if not isinstance(rows, pd.DataFrame) or not len(rows):
        raise ValueError(f"rows must be a frame with a parameter set in each row, not {rows!r}")
    own, results = (*vars(p), "R0", "size"), ("row", "seed", "replicate", "t", "outcome")

    def known(name: Any) -> str:
        try:
            return name if name in own else known_parameter(p, name)
        except ValueError as error:
            raise ValueError(f"{error}. To keep a column as a label, make it text") from None

    labels = [x for x, kind in rows.dtypes.items() if kind.kind not in "fiu" and x not in own]
    for name in set(labels) & {*results, *states_of(p), *MEASURES}:
        raise ValueError(f"the label column {name!r} has the name of a result; rename it")
    numbers = rows.drop(columns=labels)
    return checks.columns(numbers, known) if numbers.shape[1] else {}
