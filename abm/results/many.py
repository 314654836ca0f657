"""The replicates of many parameter sets."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from abm.results.ensemble import Ensemble, counts_frame
from ode.model.parameters import Parameters, states_of
from ode.model.rows import read_rows
from ode.model.state import as_state, is_settled
from ode.rates.field import fields_of
from ode.results.base import Result
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.formats import format_with


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensembles(Result, made_by="simulate_many"):
    """Replicates of many parameter sets. `many[i]` is the `Ensemble` of the row in place i.

    Attributes:
        parameters: The model, and the values that the rows leave out.
        rows: The frame that was simulated.
        starts: Each row's start as [row, state], in individuals at size 1.
        sizes: Each row's size.
        seeds: Each row's own seed. `abm.simulate` with `seeds[i]` repeats row i.
        times: The years at which the replicates were counted.
        counts: Whole numbers as [row, replicate, time, state].
        events: How many events each replicate took, as [row, replicate].
    """

    parameters: Parameters
    rows: pd.DataFrame
    starts: np.ndarray
    sizes: np.ndarray
    seed: int
    seeds: np.ndarray
    times: np.ndarray
    counts: np.ndarray
    events: np.ndarray
    versions: dict[str, str]
    _given: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The call's size and start, for the rows that leave them out."""

    def _arguments(self) -> dict[str, Any]:
        given = self._values("rows", "times", "seed") | self._given
        return {"p": self.parameters, **given, "replicates": self.counts.shape[1]}

    @property
    def _format(self) -> int:
        """The lowest format of a file whose readers know its starts."""
        starts = [self._given.get("start"), *self.rows.get("start", [])]
        return format_with({"settled start": any(is_settled(self.parameters, x) for x in starts)})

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
        """Return the counts as a tidy table.

        Returns:
            A row for each parameter set, replicate and time. The columns are row (its label in
            `rows`), its own columns, seed, replicate, t, the states, P, ASR, R, and outcome (the
            strategy that is left at that time, "mixed" or "extinct"). A column of head counts, such
            as FG, is called start_FG here.
        """
        row_count, replicate_count, time_count, state_count = self.counts.shape
        states = states_of(self.parameters)
        lines_per_row = replicate_count * time_count
        needed_bytes = 8.0 * row_count * lines_per_row * (3 * state_count + self.rows.shape[1])
        checks.fits_in_memory("the frame", needed_bytes, "use counts")

        heading = self.rows.assign(seed=self.seeds).set_axis(self.rows.index.to_flat_index())
        heading = heading.rename(columns={name: f"start_{name}" for name in states})
        heading = heading.iloc[np.arange(row_count).repeat(lines_per_row)].reset_index(names="row")
        replicates = np.tile(np.arange(replicate_count), row_count)
        counts = self.counts.reshape(-1, time_count, state_count)
        frame = counts_frame(states, counts, replicates, self.times)
        closed = fields_of(self.parameters, self._columns, self.sizes).closed[:, None, None]
        outcomes = pd.Categorical(states.outcome(self.counts, closed).ravel(), states.outcomes)
        return pd.concat([heading, frame.assign(outcome=outcomes)], axis=1)

    _main_table = to_frame
