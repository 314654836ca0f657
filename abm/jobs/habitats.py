"""Where replicates live: in one population, or in groups.

Jobs and results ask their habitat, so that nothing else has to tell the two apart.
"""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.jobs.engine import GROUPS, Engine, Runner
from abm.jobs.scaling import (
    MAX_COUNT,
    lost_by_rounding,
    ode_beside,
    rounded_away,
    rounded_start,
    rounded_state,
)
from abm.jobs.workload import Workload, estimate, estimates
from ode.ages.value import Ages
from ode.analyses.trajectories import solve, solve_groups
from ode.groups import coupled
from ode.groups.layout import Layout, layout_of
from ode.groups.value import ONE_POPULATION, Groups
from ode.model.parameters import states_of, table_of
from ode.model.schedule import Model, as_schedule, changes_at, changing, first_set
from ode.model.state import State, as_state
from ode.model.table import Table
from ode.rates.field import Field, field_at, fields_of
from ode.solver.endings import ending
from ode.starts.single import sized
from ode.support import checks

PATH_BUDGET = 1.5e8
OUTCOME_BUDGET = 2e7
"""For the groups' ODE beside a simulation, in its solver's units of work: about half a minute for
a figure, and some seconds for the end of a contest."""


class OdeEnd(NamedTuple):
    """Where the ODE comes to rest, after the last change of any schedule."""

    outcome: str
    """As in `ode.landscape`."""
    state: np.ndarray
    """NaN if it never does."""


class Habitat(abc.ABC):
    """A model, and the size and the start of the population that follows it."""

    model: Model
    start: State
    """In individuals at size 1, before rounding."""
    size: float
    """That of all groups together."""

    ages: Ages | None = None
    groups: Groups | None = None
    needs: frozenset[str] = frozenset()
    """What an engine must be able to do here."""
    preposition: str
    """The word that goes before `in_words`."""
    caveat: str = ""
    """Why the theory of one population does not apply, if it does not."""
    unlike_ode: str = ""
    """Why no ODE does, if none does."""

    @property
    def table(self) -> Table:
        return table_of(first_set(self.model))

    @functools.cached_property
    def closed(self) -> bool:
        """Whether no female and no child ever comes from outside."""
        return not self.table.variant_events or bool(self.fields.closed.all())

    @property
    @abc.abstractmethod
    def fields(self) -> Field:
        """The rates of the counts, for each set of a schedule."""

    @property
    @abc.abstractmethod
    def first_counts(self) -> np.ndarray:
        """The whole individuals in each state at the start, in all groups together."""

    @property
    @abc.abstractmethod
    def group_count(self) -> int: ...

    @property
    @abc.abstractmethod
    def usual_horizon(self) -> float:
        """The years after which a contest is given up, unless the caller says otherwise."""

    @property
    @abc.abstractmethod
    def is_alike(self) -> bool:
        """Whether everybody lives under the model's own parameters."""

    @property
    @abc.abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Those of a call that has this habitat."""

    @property
    @abc.abstractmethod
    def result_fields(self) -> dict[str, Any]:
        """What a result keeps, so that it can make this habitat again."""

    @abc.abstractmethod
    def as_groups(self, ages: Ages | None = None) -> Grouped:
        """Return its groups. One population is one group, which nobody leaves."""

    @abc.abstractmethod
    def runner(self, engine: Engine) -> Runner: ...

    @abc.abstractmethod
    def check(self) -> None:
        """Refuse counts and rates that are beyond the kernels."""

    @abc.abstractmethod
    def rounding_notes(self) -> list[str]:
        """Say where rounding the start removes a strategy."""

    @abc.abstractmethod
    def workload(self, horizon: float, after_loss: float | None) -> Workload:
        """Estimate a replicate's events. With `after_loss`, it ends so long after a loss."""

    @abc.abstractmethod
    def odes_at(self, years: np.ndarray) -> Field:
        """Return a batch with every ODE that holds somewhere in one of some years."""

    @abc.abstractmethod
    def ode_path(self, times: np.ndarray) -> pd.DataFrame:
        """Return the ODE from the rounded start, in counts: what to lay over an ensemble."""

    @abc.abstractmethod
    def ode_end(self) -> OdeEnd:
        """Return where the ODE ends from the rounded start."""

    @abc.abstractmethod
    def in_words(self, *, settles: bool = True) -> str:
        """Say how large it is. Unless it `settles` as the ODE does, that is at the start."""


@dataclasses.dataclass(frozen=True, eq=False)
class OnePopulation(Habitat):
    """One well-mixed population, as in the paper."""

    model: Model
    start: State
    size: float
    given: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The call's start and R0, if that start is the settled one."""

    preposition = "at"
    group_count = 1
    is_alike = True

    @functools.cached_property
    def fields(self) -> Field:
        return fields_of(first_set(self.model), changing(self.model), self.size)

    @functools.cached_property
    def first_counts(self) -> np.ndarray:
        return rounded_start(self.start, self.size)

    @property
    def usual_horizon(self) -> float:
        return 1e5 * max(1, self.size)

    @property
    def arguments(self) -> dict[str, Any]:
        return {"p": self.model, "start": self.start, "size": self.size} | self.given

    @property
    def result_fields(self) -> dict[str, Any]:
        fields = {"parameters": self.model, "start": self.start, "size": self.size}
        return fields | {"_given": self.given}

    def as_groups(self, ages: Ages | None = None) -> Grouped:
        return _alone(self, ages)

    def runner(self, engine: Engine) -> Runner:
        return engine.for_one_population

    def check(self) -> None:
        counts = self.start.to_array() * checks.positive("size", self.size)
        for is_flawed, problem in flaws(self.fields, counts):
            if is_flawed.any():
                raise ValueError(f"at size {self.size:g}, {problem}, for {self.model}")

    def rounding_notes(self) -> list[str]:
        return lost_by_rounding(self.model, self.start, self.size)

    def workload(self, horizon: float, after_loss: float | None) -> Workload:
        return estimate(self.model, self.start, self.size, horizon, after_loss)

    def odes_at(self, years: np.ndarray) -> Field:
        return field_at(self.model, years)

    def ode_path(self, times: np.ndarray) -> pd.DataFrame:
        return ode_beside(self.model, self.start, self.size, times)

    def ode_end(self) -> OdeEnd:
        return _end_of(self.model, rounded_state(self.start, self.size))

    def in_words(self, *, settles: bool = True) -> str:
        return sized(self.model, self.size, self.start, settles=settles)


def _end_of(model: Model, start: State) -> OdeEnd:
    last_change = changes_at(model)[-1]
    if last_change:
        path = solve(model, [last_change], start=start)
        start = as_state(model, path[list(states_of(model))].to_numpy()[0])
    end = ending(as_schedule(model).at(last_change), start)
    return OdeEnd(str(end.outcomes), end.states)


@functools.lru_cache(maxsize=16)
def _alone(population: OnePopulation, ages: Ages | None) -> Grouped:
    return Grouped(
        layout_of(
            population.model, ONE_POPULATION, population.size, None, population.start, ages=ages
        )
    )


class Grouped(Habitat):
    """Groups that exchange members."""

    needs = frozenset([GROUPS])
    preposition = "in"
    caveat = "it is for one population"
    usual_horizon = 1e4  # several strategies may persist for good

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.model = layout.model
        self.groups = layout.groups
        self.start = layout.mean_start
        self.size = float(layout.sizes.sum())
        # Groups with the same size, parameters and moves are of one kind, and share their rates.
        has_moves = layout.movement.rates.any(axis=1)
        traits = np.column_stack([layout.sizes, *layout.columns.values(), has_moves])
        _, examples, kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.example_of_kind = examples
        self.kind_of_group = kinds.ravel().astype(np.int64)

    @functools.cached_property
    def fields(self) -> Field:
        """The rates of the counts, by set of the schedule and by kind of group."""
        return self.layout.fields(slice(None), self.layout.sizes, self.example_of_kind)

    @functools.cached_property
    def first_counts(self) -> np.ndarray:
        return self.layout.first_counts.sum(axis=0).astype(np.int64)

    @property
    def group_count(self) -> int:
        return len(self.layout.groups)

    @property
    def is_alike(self) -> bool:
        return not self.layout.columns

    @property
    def arguments(self) -> dict[str, Any]:
        return {"p": self.model, "groups": self.layout.groups, **self.layout.given}

    @property
    def result_fields(self) -> dict[str, Any]:
        return {
            "parameters": self.model,
            "start": self.start,
            "size": float(self.layout.given["size"] or 1),
            "groups": self.layout.groups,
            "_given": self.layout.given,
        }

    def as_groups(self, ages: Ages | None = None) -> Grouped:
        return self

    def runner(self, engine: Engine) -> Runner:
        assert engine.for_groups is not None  # `engine_for` has seen to that
        return engine.for_groups

    def check(self) -> None:
        check_groups(self.fields, self.layout.first_counts)

    def rounding_notes(self) -> list[str]:
        lost = rounded_away(self.table.states, self.layout.starts, self.layout.first_counts)
        if not lost.any():
            return []
        return [
            f"in {lost.any(axis=1).sum():,} of the groups, rounding the start removes a strategy "
            "altogether; raise the size or that strategy's share"
        ]

    def workload(self, horizon: float, after_loss: float | None) -> Workload:
        """A contest is taken to last until the horizon."""
        if self.is_alike:
            work = estimate(self.model, self.start, self.size, horizon, None)
        else:
            first_and_last = (self._workload_under(index, horizon) for index in (0, -1))
            work = max(first_and_last, key=lambda workload: workload.events)
        move_rates = np.average(self.layout.movement.rates, axis=0, weights=self.layout.sizes)
        return work._replace(moves=float(work.member_years @ move_rates))

    def _workload_under(self, set_index: int, horizon: float) -> Workload:
        """Add up the kinds of group, as if one set of the schedule held throughout."""
        kind_count = len(self.example_of_kind)
        by_kind = list(
            estimates(
                self.layout.fields([set_index], None, self.example_of_kind)[0],
                starts=np.tile(self.start.to_array(), (kind_count, 1)),
                sizes=np.bincount(self.kind_of_group, self.layout.sizes),
                horizons=np.full(kind_count, horizon),
                L=first_set(self.model).L,
            )
        )
        at_the_end = np.sum([workload.totals[-1] for workload in by_kind], axis=0)
        return Workload(
            times=np.array([0, horizon]),
            totals=np.array([np.zeros_like(at_the_end), at_the_end]),
            member_years=np.sum([workload.member_years for workload in by_kind], axis=0),
            open_ended=False,
            unbounded=any(workload.unbounded for workload in by_kind),
        )

    def odes_at(self, years: np.ndarray) -> Field:
        sets = np.unique(changes_at(self.model).searchsorted(years, "right") - 1)
        return self.layout.fields(sets, None, self.example_of_kind)

    def ode_path(self, times: np.ndarray) -> pd.DataFrame:
        by_group = solve_groups(self.layout.rounded(), times, PATH_BUDGET)
        return self.table.states.frame(self.layout.sizes @ by_group, t=times)

    def ode_end(self) -> OdeEnd:
        """Unlike groups are judged a million years after the last change."""
        layout = self.layout.rounded()
        if layout.uniform:
            return _end_of(self.model, layout.mean_start)
        years = changes_at(self.model)[-1:] + 1e6
        (end,) = coupled.integrate(layout, years, rtol=1e-5, budget=OUTCOME_BUDGET)
        state = layout.sizes @ end / self.size
        if np.isnan(end).any():  # the strategies take turns for ever
            return OdeEnd("unsettled", state)
        largest = end.max(axis=0)
        return OdeEnd(str(self.table.states.outcome(np.where(largest > 1e-6, largest, 0))), state)

    def in_words(self, *, settles: bool = True) -> str:
        return self.layout.in_words()


def check_groups(fields: Field, counts: np.ndarray) -> None:
    """Refuse what is beyond the kernels, in rates by set and kind and in counts by group."""
    every_set = Field(fields.table, fields.constants.reshape(-1, fields.constants.shape[-1]))
    for is_flawed, problem in flaws(every_set, counts):
        if is_flawed.any():
            raise ValueError(f"in some group, {problem}" if len(counts) > 1 else problem)


def flaws(fields: Field, counts: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    """Yield each thing that the kernels cannot run, as the cases that have it and its name."""
    yield counts.max(axis=-1) > MAX_COUNT, f"a count is too large: the limit is {MAX_COUNT:g}"
    yield _overflows(fields), "the rates overflow"


def _overflows(fields: Field) -> np.ndarray:
    """The kernel checks a variant's rates as it goes, and trusts the paper's to stay finite."""
    suspect = ~(fields.constants < 1e100).all(axis=-1)
    if not suspect.any():
        return np.asarray(suspect)
    largest_flows = fields.flows(np.full(len(fields.states), 2.0**53))
    papers_flows = np.delete(largest_flows, fields.table.variant_events, axis=1)
    return ~(np.abs(papers_flows) < 1e306).all(axis=1)
