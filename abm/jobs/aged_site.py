"""A site whose members have true ages: one population or groups, under an `Ages`."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from abm.jobs.engine import AGES, Engine, Runner
from abm.jobs.sites import Grouped, OnePopulation, Site, check_groups
from abm.jobs.workload import Workload
from ode.ages.courses import Courses
from ode.ages.rates import aged_parameters
from ode.ages.stand_in import stand_in
from ode.ages.value import Ages, checked_ages
from ode.groups.layout import Cases, lay_out
from ode.groups.value import Groups
from ode.model.schedule import Model, first_set
from ode.model.state import is_settled
from ode.rates.field import Field
from ode.starts.single import Start, resolve_start
from ode.support import checks


def site_for(
    model: Model,
    size: float | None,
    R0: float | None,
    start: Start | None,
    groups: Groups | None,
    *,
    ages: Ages | None = None,
) -> Site:
    """Return the site that a call's arguments describe."""
    if ages is not None:
        checked_ages(ages)
    place: Site
    if groups is None:
        size = checks.positive("size", 1 if size is None else size)
        given = {"start": start, "R0": R0} if is_settled(model, start) else {}
        place = OnePopulation(model, resolve_start(first_set(model), R0, start, ages), size, given)
    else:
        place = Grouped(lay_out(model, groups, size, R0, start, ages=ages))
    return Aged(place, ages) if ages else place


class Aged(Site):
    """It asks its `place` for all that ages do not change."""

    unlike_ode = "the ODE and the theory do not know about true ages"
    is_alike = False
    ages: Ages

    def __init__(self, place: Site, ages: Ages) -> None:
        self.place = place
        self.ages = ages
        self.groups = place.groups
        self.model = place.model
        self.start = place.start
        self.size = place.size
        self.needs = place.needs | {AGES}
        self.preposition = place.preposition
        self.caveat = place.caveat

    @functools.cached_property
    def grouped(self) -> Grouped:
        return self.place.as_groups(self.ages)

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
        return self.place.first_counts

    @property
    def group_count(self) -> int:
        return self.place.group_count

    @property
    def usual_horizon(self) -> float:
        return self.place.usual_horizon

    @property
    def arguments(self) -> dict[str, Any]:
        return self.place.arguments | {"ages": self.ages}

    @property
    def result_fields(self) -> dict[str, Any]:
        return self.place.result_fields | {"ages": self.ages}

    def runner(self, engine: Engine) -> Runner:
        return self.place.runner(engine)

    def check(self) -> None:
        check_groups(self.fields, self.grouped.layout.first_counts)
        if self.first_counts[self.table.states.of("elder")].any():
            raise ValueError("true ages have no elders; start without them")

    def rounding_notes(self) -> list[str]:
        return self.place.rounding_notes()

    def workload(self, horizon: float, after_loss: float | None) -> Workload:
        return self._stand_in.workload(horizon, after_loss)

    def odes_at(self, years: np.ndarray) -> Field:
        """They are rough, and tell only which strategies come back, and how long a mating lasts."""
        return self._stand_in.odes_at(years)

    def ode_path(self, times: np.ndarray) -> pd.DataFrame:
        raise ValueError(self.unlike_ode)

    def ode_outcome(self) -> str:
        raise ValueError(self.unlike_ode)

    def in_words(self, *, settles: bool = True) -> str:
        return self.place.in_words(settles=False)

    @functools.cached_property
    def _cases(self) -> Cases:
        return self.grouped.layout.cases(slice(None), self.grouped.example_of_kind)

    @functools.cached_property
    def _stand_in(self) -> Site:
        model = stand_in(self.model, self.ages)
        if isinstance(self.place, OnePopulation):
            return dataclasses.replace(self.place, model=model)
        return Grouped(dataclasses.replace(self.grouped.layout, model=model))
