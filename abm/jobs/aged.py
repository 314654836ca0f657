"""A habitat whose members have true ages: one population or groups, under an `Ages`."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from abm.jobs.engine import AGES, Engine, Runner
from abm.jobs.habitats import Grouped, Habitat, OdeEnd, OnePopulation, check_groups
from abm.jobs.workload import Workload
from ode.ages.cases import Courses
from ode.ages.rates import aged_parameters
from ode.ages.stand_in import stand_in
from ode.ages.value import Ages
from ode.groups.layout import Cases
from ode.model.schedule import first_set
from ode.rates.field import Field


class Aged(Habitat):
    """It asks its `ageless` for all that ages do not change."""

    unlike_ode = "the ODE and the theory do not know about true ages"
    is_alike = False
    ages: Ages

    def __init__(self, ageless: Habitat, ages: Ages) -> None:
        self.ageless = ageless
        self.ages = ages
        self.groups = ageless.groups
        self.model = ageless.model
        self.start = ageless.start
        self.size = ageless.size
        self.needs = ageless.needs | {AGES}
        self.preposition = ageless.preposition
        self.caveat = ageless.caveat

    @functools.cached_property
    def grouped(self) -> Grouped:
        return self.ageless.as_groups(self.ages)

    def as_groups(self, ages: Ages | None = None) -> Grouped:
        return self.grouped

    @functools.cached_property
    def courses(self) -> Courses:
        """The courses of life, by set of the schedule and by kind of group."""
        return Courses(first_set(self.model), self.ages, self._cases.columns, self._cases.shape)

    @functools.cached_property
    def fields(self) -> Field:
        """The rates of the events that stay random, by set of the schedule and by kind of group."""
        delta, mu = self.courses.death_rates
        aged = aged_parameters(first_set(self.model), self.courses[0])
        columns = self._cases.columns | {"aged_delta": delta, "aged_mu": mu}
        return self._cases._replace(columns=columns).fields(aged, self.grouped.layout.sizes)

    @property
    def first_counts(self) -> np.ndarray:
        return self.ageless.first_counts

    @property
    def group_count(self) -> int:
        return self.ageless.group_count

    @property
    def usual_horizon(self) -> float:
        return self.ageless.usual_horizon

    @property
    def arguments(self) -> dict[str, Any]:
        return self.ageless.arguments | {"ages": self.ages}

    @property
    def result_fields(self) -> dict[str, Any]:
        return self.ageless.result_fields | {"ages": self.ages}

    def runner(self, engine: Engine) -> Runner:
        return self.ageless.runner(engine)

    def check(self) -> None:
        check_groups(self.fields, self.grouped.layout.first_counts)
        if self.first_counts[self.table.states.of("elder")].any():
            raise ValueError("true ages have no elders; start without them")

    def rounding_notes(self) -> list[str]:
        return self.ageless.rounding_notes()

    def workload(self, horizon: float, after_loss: float | None) -> Workload:
        return self._stand_in.workload(horizon, after_loss)

    def odes_at(self, years: np.ndarray) -> Field:
        """They are rough, and tell only which strategies come back, and how long a mating lasts."""
        return self._stand_in.odes_at(years)

    def ode_path(self, times: np.ndarray) -> pd.DataFrame:
        raise ValueError(self.unlike_ode)

    def ode_end(self) -> OdeEnd:
        raise ValueError(self.unlike_ode)

    def in_words(self, *, settles: bool = True) -> str:
        return self.ageless.in_words(settles=False)

    @functools.cached_property
    def _cases(self) -> Cases:
        return self.grouped.layout.cases(slice(None), self.grouped.example_of_kind)

    @functools.cached_property
    def _stand_in(self) -> Habitat:
        model = stand_in(self.model, self.ages)
        if isinstance(self.ageless, OnePopulation):
            return dataclasses.replace(self.ageless, model=model)
        return Grouped(dataclasses.replace(self.grouped.layout, model=model))
