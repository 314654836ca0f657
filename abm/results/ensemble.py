"""What a simulation gives, and its frames."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.engines.running import as_argument
from abm.engines.table import COUNTS, engine_for
from abm.individuals.records import Records, home_columns, moves_frame, record_frame
from abm.jobs.engine import RECORDS
from abm.jobs.scaling import ode_if_possible
from abm.results import storage
from abm.results.simulated import Simulated, beyond_ode, habitat_in_words
from ode.ages.value import Ages
from ode.groups.value import Groups
from ode.model.measures import MEASURES, ratio_names
from ode.model.parameters import states_of
from ode.model.schedule import Model, first_set
from ode.model.state import State
from ode.model.states import States
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.files import PathLike, write_csv
from ode.support.formats import format_with

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

NO_GROUPS = "this ensemble has no groups; simulate it with groups=ode.Groups(...)"

BLOCK_ROWS = 2**19
"""Large frames are made in blocks of about so many rows, which are cheap to hold a second time."""


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble(Simulated, made_by="simulate"):
    """Replicates on one time grid, with all that is needed to run them again.

    Attributes:
        replicates: Each replicate's index.
        times: The years at which the replicates were counted.
        counts: Whole numbers as [replicate, time, state]. The states are F, G, M, FG, FM, CG, CM
            and then a variant's. With groups, this is the sum over all of them.
        events: How many events each replicate took up to the last time.
        group_counts: With groups, whole numbers as [replicate, time, group, state]; or else None.
    """

    parameters: Model
    start: State
    size: float
    seed: int
    engine: str
    versions: dict[str, str]
    replicates: np.ndarray
    times: np.ndarray
    counts: np.ndarray
    events: np.ndarray
    _records: list[Records] | None = None
    groups: Groups | None = None
    group_counts: np.ndarray | None = None
    _given: dict[str, Any] = dataclasses.field(default_factory=dict)
    _of_engine: dict[str, Any] = dataclasses.field(default_factory=dict)
    ages: Ages | None = None
    _by_ages_alone: bool | None = None

    def __repr__(self) -> str:
        return (
            f"<Ensemble of {len(self.replicates):,} replicates at {len(self.times):,} times to "
            f"year {self.times[-1]:g}: {habitat_in_words(self)}, seed={self.seed}, "
            f"engine={self.engine!r}>"
        )

    def to_frame(self, *, by_group: bool = False) -> pd.DataFrame:
        """Return the counts as a tidy table.

        Args:
            by_group: Whether each group has rows of its own.

        Returns:
            A row for each replicate and time, with the columns replicate, t (years), the states,
            P, ASR and R. By group, the column group and the groups' labels stand after t.
        """
        copies = self._habitat.group_count if by_group else 1
        checks.fits_in_memory(
            "the frame", 3 * self.counts.nbytes * copies, "use summary() or counts"
        )
        return self._frame(slice(None), by_group)

    def summary(self) -> pd.DataFrame:
        """Return statistics over the replicates.

        Returns:
            A row for each time and state, with P, ASR and R among the states. The columns are t,
            state, n, mean, sd, se, q05, q25, median, q75 and q95. A replicate whose ASR or R is
            undefined is left out of that row, and `n` says how many remain.
        """
        return self._summary(survivors=False)

    def outcomes(self) -> pd.Series:
        """Return, by replicate, which strategy remains at the last time.

        `mixed` means that several do. `extinct` means that none does, even if some females are
        still alive; or that only males are left, in a model in which no females or young arrive.
        """
        return self._by_replicate(
            "outcome",
            self._states.outcome(self.counts[:, -1], self._habitat.closed),
        )

    def leaders(self) -> pd.Series:
        """Return, by replicate, the strategy of most adult males at the last time.

        This is the measure to use where a lost strategy comes back, since `outcomes` then calls
        nearly every population `mixed`.
        """
        return self._by_replicate(
            "leader",
            self._states.majority(self.counts[:, -1], self._habitat.closed),
        )

    def individuals(self) -> pd.DataFrame:
        """Return the biography of everybody who ever lived. It needs an engine with records.

        Returns:
            A row for each individual, with the columns replicate, id, mother, father, born,
            matured, exited (all three in years), strategy, sex, cause, stolen, founder and
            censored. Founders and those alive at the end are censored. A variant adds inherited
            (the father's strategy; `strategy` is the one played last) and immigrant. Groups add
            born_in (for a founder, where he or she began) and group, the last one lived in.
        """
        return self._record_frame("individuals", slice(None))

    def pairs(self) -> pd.DataFrame:
        """Return the biography of every pair that ever existed. It needs an engine with records.

        Returns:
            A row for each pair, with the columns replicate, id, female, male, start and end
            (in years), cause, founder and censored.
        """
        return self._record_frame("pairs", slice(None))

    def moves(self) -> pd.DataFrame:
        """Return every change of group. It needs groups, and records.

        Returns:
            A row for each individual who changed group, on maturing or later, with the columns
            replicate, id, t (years), from and to. A pair's move has a row for each partner.
        """
        if self.groups is None:
            raise ValueError(NO_GROUPS)
        return moves_frame(self._kept_records, self.replicates, self.groups.names)

    @documented
    def save(self, path: PathLike) -> None:
        """Write one Parquet file for `abm.load`, whole or not at all. pandas opens its table."""
        if self._given or not storage.can_hold(self):
            super().save(path)
            return
        kinds = storage.KINDS if self._records else ()
        blocks = (
            storage.Block(span, self._frame(span), {x: self._record_frame(x, span) for x in kinds})
            for span in self._blocks()
        )
        storage.save(self, self._records or [], blocks, path)

    @documented
    def to_csv(self, path: PathLike, *, by_group: bool = False) -> None:
        """Write the rows of `to_frame` as CSV. Unlike `save`, this leaves out the settings.

        Args:
            by_group: Whether each group has rows of its own.
        """
        blocks = self._blocks(self._habitat.group_count if by_group else 1)
        write_csv((self._frame(block, by_group) for block in blocks), path)

    def _main_table(self) -> pd.DataFrame:
        return self.to_frame()

    def _arguments(self) -> dict[str, Any]:
        arguments = self._habitat.arguments | self._values("times", "replicates", "seed", "engine")
        arguments["replicates"] = as_argument(self.replicates)
        return arguments | {"records": self._records is not None}

    def _kept_for(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Another engine keeps records if it can, unless this one could and was told not to."""
        arguments = super()._kept_for(changes)
        was_declined = self._records is None and self.engine != COUNTS.name
        if "engine" in changes and not was_declined:
            del arguments["records"]
        return arguments

    @property
    def _format(self) -> int:
        """The lowest format of a file whose readers know its records."""
        own = format_with({"records of groups": self.groups and self._records})
        return max(super()._format, own)

    @property
    def _kept_records(self) -> list[Records]:
        if self._records is None:
            where = " of its groups" if self.groups else ""
            keeper = engine_for(None, self._habitat.needs | {RECORDS}).name
            raise ValueError(
                f"this ensemble has no records{where}. To keep them, simulate it with "
                f'records=True, or with engine="{keeper}"'
            )
        return self._records

    @property
    def _states(self) -> States:
        return states_of(self.parameters)

    @functools.cached_property
    def _arising(self) -> tuple[str, ...]:
        return self._habitat.odes_at(self.times).arising

    @functools.cached_property
    def _limit(self) -> pd.DataFrame | None:
        if not beyond_ode(self):
            with ode_if_possible():
                return self._habitat.ode_path(self.times)
        return None

    def _summary(self, survivors: bool) -> pd.DataFrame:
        step = max(1, BLOCK_ROWS // 2 // len(self.replicates))
        spans = (slice(first, first + step) for first in range(0, len(self.times), step))
        return pd.concat([self._summary_of(span, survivors) for span in spans], ignore_index=True)

    def _summary_of(self, span: slice, survivors: bool) -> pd.DataFrame:
        counts = self.counts[:, span]
        measures = self._states.measures(counts)
        if survivors:
            extinct = self._states.outcome(counts, self._habitat.closed) == "extinct"
            for name in ratio_names():
                measures[name][extinct] = np.nan
        values = np.dstack([counts, *measures.values()]).reshape(len(counts), -1)
        defined = np.count_nonzero(~np.isnan(values), axis=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # NaN where too few are defined
            mean = np.nanmean(values, axis=0)
            sd = np.nanstd(values, axis=0, ddof=1)
            quantiles = np.nanquantile(values, list(QUANTILES.values()), axis=0)
        names = [*self._states, *MEASURES]
        columns = {
            "t": self.times[span].repeat(len(names)),
            "state": names * len(self.times[span]),
            "n": defined,
            "mean": mean,
            "sd": sd,
            "se": sd / np.sqrt(defined),
        }
        return pd.DataFrame(columns | dict(zip(QUANTILES, quantiles, strict=True)))

    def _by_replicate(self, name: str, outcomes: np.ndarray) -> pd.Series:
        categories = pd.Categorical(outcomes, self._states.outcomes)
        return pd.Series(categories, pd.Index(self.replicates, name="replicate"), name=name)

    def _blocks(self, rows_per_time: int = 1) -> list[slice]:
        """Split the replicates into blocks of about BLOCK_ROWS rows, their records included."""
        count = len(self.replicates)
        record_rows = sum(len(one.individuals) + len(one.pairs) for one in self._records or ())
        rows = rows_per_time * len(self.times) * count + record_rows
        step = max(1, BLOCK_ROWS * count // rows)
        return [slice(first, first + step) for first in range(0, count, step)]

    def _frame(self, block: slice, by_group: bool = False) -> pd.DataFrame:
        replicates = self.replicates[block]
        if not by_group:
            return counts_frame(self._states, self.counts[block], replicates, self.times)
        if self.group_counts is None:
            raise ValueError(NO_GROUPS)
        return self._habitat.as_groups().layout.frame(
            self.group_counts[block],
            replicate=replicates.repeat(len(self.times)),
            t=np.tile(self.times, len(replicates)),
        )

    def _record_frame(self, kind: str, block: slice) -> pd.DataFrame:
        records = self._kept_records[block]
        frame = record_frame(
            kind,
            self._states,
            [getattr(one, kind) for one in records],
            self.replicates[block],
            has_variants=bool(first_set(self.parameters).variants),
        )
        if self.groups and kind == "individuals":
            return frame.assign(**home_columns(records, self.groups.names))
        return frame


def arising_in(runs: Ensemble) -> tuple[str, ...]:
    """Return the strategies that come back after they were lost."""
    return runs._arising


def ode_path_of(runs: Ensemble) -> pd.DataFrame | None:
    """Return the ODE in counts; or None if it does not know the rules, fails, or takes too long."""
    path = runs._limit
    return None if path is None else until_extinct(states_of(runs.parameters), path)


def until_extinct(states: States, path: pd.DataFrame) -> pd.DataFrame:
    """Return an ODE's counts without ratios from where it has under one female or child."""
    lives = path[list(states)].to_numpy() @ states.stock >= 1
    return path.assign(**{name: path[name].where(lives) for name in ratio_names()})


def summary_of_survivors(runs: Ensemble) -> pd.DataFrame:
    """Return the `summary`, with the ASR and R of the replicates that are not extinct."""
    return runs._summary(survivors=True)


def records_of(runs: Ensemble) -> list[Records] | None:
    return runs._records


def counts_frame(
    states: States, counts: np.ndarray, replicates: np.ndarray, times: np.ndarray
) -> pd.DataFrame:
    """Return counts [replicate, time, state] as a row per replicate and time."""
    return states.frame(
        counts.reshape(-1, len(states)),
        replicate=replicates.repeat(len(times)),
        t=np.tile(times, len(replicates)),
    )
