"""What a job needs to know of the engine that runs it. The engines themselves are in `engines`."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import NamedTuple

from ode.ages.value import Ages

# What a job may need of an engine.
AGES = "ages"
GROUPS = "groups"
RECORDS = "records"


class Runner(NamedTuple):
    """How an engine is run for one kind of habitat."""

    module: str
    """It has `run(job, replicates, workers, progress)` and `prepare(job)`, and is loaded late."""
    least_piece: int
    """The fewest replicates that are worth sending to another process together."""
    study_piece: int
    """The most replicates in one stored piece of a study."""
    shares_lanes: bool = False
    """Whether it can run the replicates of different jobs side by side."""

    def load(self) -> ModuleType:
        return importlib.import_module(self.module)


class Engine(NamedTuple):
    """One way to simulate a job."""

    name: str
    for_one_population: Runner
    for_groups: Runner | None = None
    follows_individuals: bool = False
    """Whether events happen to somebody in particular, so that it can keep records."""
    knows_ages: bool = False
    compiled: bool = True
    """A compiled engine runs on threads, and any other in processes."""
    bytes_per_member: int = 0
    """About what it holds in memory for each living individual or pair."""
    model_type: type | None = None
    """A user's subclass of the Mesa model."""
    ages: Ages | None = None
    """Those that a subclass of `AgedModel` had as its attributes when the call was made."""
    has_own_rules: bool = False
    """Whether it is a user's class that does more than set ages, and so may use any parameter."""

    @property
    def abilities(self) -> set[str]:
        has = {
            GROUPS: self.for_groups is not None,
            RECORDS: self.follows_individuals,
            AGES: self.knows_ages,
        }
        return {ability for ability in has if has[ability]}
