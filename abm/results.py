"""What a simulation gives, and its frames."""

from __future__ import annotations

import dataclasses
import functools
import types
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.job import own_rules
from abm.records import Records, record_frame
from abm.scaling import ode_beside, ode_if_possible, rounded_start
from ode.field import Field, field_at, is_closed
from ode.groups.layout import Groups, Layout, layout_of
from ode.model.parameters import states_of
from ode.model.schedule import Model, changes_at, first_set
from ode.model.state import State
from ode.model.states import MEASURES, States
from ode.results import Result
from ode.starts import sized
from ode.support import checks
from ode.support.files import PathLike, write_csv
from ode.trajectories import solve_groups

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}

FIGURE_BUDGET = 1.5e8
"""For the groups' ODE beside an ensemble: about half a minute, in the solver's units of work."""


class Placed(Result):
    """A result for one population of some size, or for groups."""

    parameters: Model
    start: State
    size: float
    groups: Groups | None
    engine: str
    _given: dict[str, Any]
    _of_engine: Mapping[str, Any] = types.MappingProxyType({})  # older pickles have none

    @property
    def settings(self) -> dict[str, Any]:
        """All that fixes this result, as plain data: the model, the arguments and the versions."""
        return {**super().settings, **self._of_engine}

    @functools.cached_property
    def _layout(self) -> Layout | None:
        with warnings.catch_warnings(action="ignore"):  # the call has given them
            return layout_of(self.parameters, self.groups, **self._given) if self.groups else None

    @property
    def _place(self) -> str:
        if self._layout:
            return self._layout.in_words()
        return sized(self.parameters, self.size, self.start, settles=not own_rules(self.engine))

    @property
    def _sized(self) -> str:
        return f"{'in' if self.groups else 'at'} {self._place}"

    def _placing(self) -> dict[str, Any]:
        """Return the arguments for the model, the size, the start and the groups."""
        own = (
            {"groups": self.groups, **self._given} if self.groups else self._values("start", "size")
        )
        return {"p": self.parameters} | own


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Placed):
    """Replicates on one time grid, with all that is needed to run them again."""

    parameters: Model
    """A `Parameters`, or a `Schedule`."""
    start: State
    """In the ODE's units, before it was multiplied by the size and rounded; of groups, a mean."""
    size: float
    """With groups, that of each which has none of its own."""
    seed: int
    engine: str
    versions: dict[str, str]
    replicates: np.ndarray
    """Each replicate's index."""
    times: np.ndarray
    """Years."""
    counts: np.ndarray
    """Integers [replicate, time, state], with F, G, M, FG, FM, CG, CM and then any new states."""
    events: np.ndarray
    """How many events each replicate took up to the last time."""
    _records: list[Records] | None = None
    groups: Groups | None = None
    group_counts: np.ndarray | None = None
    """With groups, integers [replicate, time, group, state]. `counts` is then their sum."""
    _given: dict[str, Any] = dataclasses.field(default_factory=dict)
    """With groups, the call's size and start."""
    _of_engine: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def _first_counts(self) -> np.ndarray:
        layout = self._layout
        return layout.first_counts.sum(axis=0) if layout else rounded_start(self.start, self.size)

    @property
    def _states(self) -> States:
        return states_of(self.parameters)

    @functools.cached_property
    def _closed(self) -> bool:
        if (own := self._own_odes) is not None:
            return bool(own.closed.all())
        return is_closed(self.parameters, self.size)

    @functools.cached_property
    def _arising(self) -> tuple[str, ...]:
        """The strategies that come back after they were lost."""
        return (self._own_odes or field_at(self.parameters, self.times)).arising

    @property
    def _own_odes(self) -> Field | None:
        """Those of groups that set a variant's parameters for themselves, at all the times."""
        if not (self._layout and self._layout.columns and first_set(self.parameters).variants):
            return None
        sets = changes_at(self.parameters).searchsorted(self.times, "right") - 1
        return self._layout.fields(np.unique(sets), None)

    @functools.cached_property
    def _limit(self) -> pd.DataFrame | None:
        """The ODE in counts. It is None if it does not know the rules, fails, or takes too long."""
        if own_rules(self.engine):
            return None
        with ode_if_possible():
            if self._layout is None:
                return ode_beside(self.parameters, self.start, self.size, self.times)
            by_group = solve_groups(self._layout.rounded(), self.times, FIGURE_BUDGET)
            return self._states.frame(self._layout.sizes @ by_group, t=self.times)
        return None

    def __repr__(self) -> str:
        return (
            f"<Ensemble of {len(self.replicates):,} replicates at {len(self.times):,} times to "
            f"year {self.times[-1]:g}: {self._place}, "
            f"seed={self.seed}, "
            f"engine={self.engine!r}>"
        )

    def to_frame(self, *, by_group: bool = False) -> pd.DataFrame:
        """Return a row per replicate and time: replicate, t, the states, P, ASR and R.

        With `by_group`, there is one for each group too, which has its name and labels after t.
        """
        needed = 3 * self.counts.nbytes * (len(self.groups or [0]) if by_group else 1)
        checks.fits_in_memory("the frame", needed, "use summary() or counts")
        return self._frame(slice(None), by_group)

    _main_table = to_frame

    def summary(self) -> pd.DataFrame:
        """Return statistics over replicates, a row per time and state (P, ASR and R included).

        Columns: t, state, n, mean, sd, se, q05, q25, median, q75, q95. A replicate whose ASR or
        R is undefined is left out of that row, and `n` says how many remain.
        """
        return self._summary(survivors=False)

    def _summary(self, survivors: bool) -> pd.DataFrame:
        """With `survivors`, the ASR and R are those of the replicates that are not extinct."""
        names = [*self._states, *MEASURES]
        parts = []
        step = max(1, 2**18 // len(self.replicates))
        for first in range(0, len(self.times), step):
            counts = self.counts[:, first : first + step]
            times = self.times[first : first + step]
            measures = self._states.measures(counts)
            if survivors:
                extinct = self._states.outcome(counts, self._closed) == "extinct"
                measures["ASR"][extinct] = measures["R"][extinct] = np.nan
            values = np.dstack([counts, *measures.values()]).reshape(len(counts), -1)
            n = np.count_nonzero(~np.isnan(values), axis=0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # NaN where n is too small
                mean = np.nanmean(values, axis=0)
                sd = np.nanstd(values, axis=0, ddof=1)
                quantiles = np.nanquantile(values, list(QUANTILES.values()), axis=0)
            columns = {"t": times.repeat(len(names)), "state": names * len(times), "n": n}
            columns |= {"mean": mean, "sd": sd, "se": sd / np.sqrt(n)}
            parts.append(pd.DataFrame(columns | dict(zip(QUANTILES, quantiles, strict=True))))
        return pd.concat(parts, ignore_index=True)

    def outcomes(self) -> pd.Series:
        """Return, by replicate, which strategies remain at the last time.

        `mixed` means that several do. `extinct` means that none does, even if some females are
        still alive; or that only males are left, in a model in which no females or young arrive.
        """
        return self._by_replicate("outcome", self._states.outcome(self.counts[:, -1], self._closed))

    def leaders(self) -> pd.Series:
        """Return, by replicate, the strategy of most adult males at the last time.

        This is the measure to use where a lost strategy comes back, since `outcomes` then calls
        nearly every population `mixed`.
        """
        return self._by_replicate("leader", self._states.majority(self.counts[:, -1], self._closed))

    def _by_replicate(self, name: str, outcomes: np.ndarray) -> pd.Series:
        names = pd.Categorical(outcomes, self._states.outcomes)
        return pd.Series(names, pd.Index(self.replicates, name="replicate"), name=name)

    def individuals(self) -> pd.DataFrame:
        """Return a row per individual who ever lived.

        Columns: replicate, id, mother, father, born, matured, exited, strategy, sex, cause,
        stolen, founder, censored. Founders and those alive at the end are censored. A variant adds
        inherited (the father's strategy; `strategy` is the one played last) and immigrant.
        """
        return self._record_frame("individuals", slice(None))

    def pairs(self) -> pd.DataFrame:
        """Return a row per pair that ever existed.

        Columns: replicate, id, female, male, start, end, cause, founder, censored.
        """
        return self._record_frame("pairs", slice(None))

    def to_csv(self, path: PathLike, *, by_group: bool = False) -> None:
        """Write the rows of `to_frame` as CSV. Unlike `save`, this leaves out the settings."""
        blocks = self._blocks(len(self.groups) if by_group and self.groups else 1)
        write_csv((self._frame(block, by_group) for block in blocks), path)

    def _blocks(self, groups: int = 1) -> list[slice]:
        """Split the replicates into blocks that are cheap to hold a second time."""
        rows = groups * len(self.times) * len(self.replicates) + sum(
            len(array) for records in self._records or () for array in records
        )
        step = max(1, 2**19 * len(self.replicates) // rows)
        return [slice(first, first + step) for first in range(0, len(self.replicates), step)]

    def _frame(self, block: slice, by_group: bool = False) -> pd.DataFrame:
        replicates = self.replicates[block]
        times = self.times
        if not by_group:
            return counts_frame(self._states, self.counts[block], replicates, times)
        if self._layout is None or self.group_counts is None:
            raise ValueError("this ensemble has no groups; simulate it with groups=ode.Groups(...)")
        leading = {"replicate": replicates.repeat(len(times)), "t": np.tile(times, len(replicates))}
        return self._layout.frame(self.group_counts[block], **leading)

    def _record_frame(self, kind: str, block: slice) -> pd.DataFrame:
        if self._records is None:
            if self.groups is not None:
                raise ValueError("the engines that keep records of individuals know no groups")
            raise ValueError(
                'this ensemble has no records; they come from engine="individuals" or "mesa", '
                "unless records=False"
            )
        arrays = [getattr(records, kind) for records in self._records[block]]
        return record_frame(
            kind,
            self._states,
            arrays,
            self.replicates[block],
            bool(first_set(self.parameters).variants),
        )


def require_one_population(result: Placed, what: str) -> None:
    if result.groups:
        raise ValueError(
            f"{what} rests on the theory of one population, and these replicates live in groups. "
            "Their limit is ode.solve with groups="
        )


def counts_frame(
    states: States, counts: np.ndarray, replicates: np.ndarray, times: np.ndarray
) -> pd.DataFrame:
    """Return counts [replicate, time, state] as a row per replicate and time."""
    return states.frame(
        counts.reshape(-1, len(states)),
        replicate=replicates.repeat(len(times)),
        t=np.tile(times, len(replicates)),
    )
