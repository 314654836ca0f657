"""What an engine is asked to do, and what it hands back."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from abm.individuals.actions import actions
from abm.jobs.engine import Engine, Runner
from abm.jobs.habitats import Habitat
from abm.jobs.stops import Stop
from abm.jobs.workload import Workload
from ode.analyses.idle import idle_notes, idle_parameters
from ode.groups.layout import rows_of
from ode.model.schedule import changing, first_set
from ode.model.table import Table


class Output(NamedTuple):
    """Results by replicate."""

    counts: np.ndarray
    """By replicate, time and state. With groups, the last axis has each group's states in turn."""
    events: np.ndarray
    """-1 until a replicate has ended."""
    stop_times: np.ndarray
    """NaN unless the job waits for a stop, and it came."""


def empty_output(times: int, states: int, replicates: int) -> Output:
    return Output(
        counts=np.empty((replicates, times, states), dtype=np.int64),
        events=np.full(replicates, -1, dtype=np.int64),
        stop_times=np.full(replicates, np.nan),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """Everything that, with its index, determines a replicate."""

    habitat: Habitat
    times: np.ndarray
    seed: int
    _: dataclasses.KW_ONLY
    engine: Engine
    records: bool = False
    stop: Stop | None = None
    """What to wait for. `times` is then the horizon, twice; the two rows of counts
    are the state at the stop, and `follow` years after it."""
    follow: float = 0

    def __post_init__(self) -> None:
        if self.engine.follows_individuals:
            actions(self.table)  # which refuses an event that cannot be given to anybody
        self.habitat.check()

    @property
    def table(self) -> Table:
        return self.habitat.table

    @property
    def runner(self) -> Runner:
        return self.habitat.runner(self.engine)

    @functools.cached_property
    def workload(self) -> Workload:
        return self.habitat.workload(float(self.times[-1]), self.follow if self.stop else None)

    @property
    def notes(self) -> list[str]:
        """What to warn its caller of: a start lost by rounding, and changes made in vain."""
        habitat = self.habitat
        notes = habitat.rounding_notes()
        if self.engine.has_own_rules:
            return notes
        p = first_set(habitat.model)
        by_group = rows_of(p, habitat.groups)[0].columns if habitat.groups else []
        idle = idle_parameters(p, habitat.ages)
        notes += idle_notes(idle, changing(habitat.model), "scheduled")
        return notes + idle_notes(idle, by_group, "set by the groups")

    @property
    def width(self) -> int:
        """The counts that are kept at each time: one for each state, of each group."""
        return self.habitat.group_count * len(self.table.states)

    def empty_output(self, replicates: int) -> Output:
        return empty_output(len(self.times), self.width, replicates)

    def by_group(self, counts: np.ndarray) -> np.ndarray:
        """Return an output's counts as [replicate, time, group, state]."""
        return counts.reshape(*counts.shape[:2], self.habitat.group_count, len(self.table.states))
