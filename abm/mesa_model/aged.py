"""The model with true ages."""

from __future__ import annotations

import functools
import math
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from abm.engines.notices import notice
from abm.mesa_model.agents import Individual, Juvenile
from abm.mesa_model.model import MatingModel
from abm.results.records import SEXES
from ode.ages.course import Course
from ode.ages.life_tables import Curve, read_life_table
from ode.ages.rates import aged_parameters
from ode.model.parameters import Parameters
from ode.model.schedule import Schedule
from ode.support import checks


class AgedModel(MatingModel):
    """A `MatingModel` in which everybody matures at one age, and retires at exactly `t1` or `t2`.

    Sex is drawn at birth. Mating, pairs, theft and births are the paper's. Set the two attributes
    in a subclass. `ode.aged_equilibria` is its limit for large populations.

    It takes the arguments of `MatingModel`.

    Attributes:
        life_table: A frame with `age`, and `lx` or `qx`; and perhaps `sex`. Deaths then follow it,
            `s0` and `k` play no part, and crowding divides the births. Without one, juveniles
            and adults each have a death rate that keeps the meanings of `s0` and `L`.
        maturity: The age of maturity, by default `L / 2`.
    """

    life_table: ClassVar[pd.DataFrame | None] = None
    maturity: ClassVar[float | None] = None

    def founder_age(self, sex: str, adult: bool) -> float:
        """Draw the age in years of somebody who is there at the start, from the survival curve.

        Args:
            sex: "female" or "male".
            adult: Whether he or she has matured.
        """
        ages, lived = _years_lived(self._course, sex, adult)
        if not lived[-1]:
            raise ValueError(
                f"by the life table no {sex} lives to maturity, and the start has some"
            )
        return float(np.interp(self.uniform() * lived[-1], lived, ages))

    def adjust_rates(self, p: Parameters) -> Parameters:
        return aged_parameters(p, Course(p, self._curves, self.maturity))

    def exit_cause(self, sex: str) -> str:
        return "death"

    @classmethod
    def _kept_settings(cls) -> dict[str, Any]:
        curves = {} if cls.life_table is None else read_life_table(cls.life_table)
        table = {sex: {"age": x.tolist(), "lx": y.tolist()} for sex, (x, y) in curves.items()}
        return {"maturity": checks.plain(cls.maturity), "life_table": table or None}

    @functools.cached_property
    def _curves(self) -> dict[str, Curve] | None:
        return None if self.life_table is None else read_life_table(self.life_table)

    def _take_up(self, plan: Schedule, size: float) -> None:
        """If an age of maturity or retirement changes, whoever is past the new one acts at once."""
        super()._take_up(plan, size)
        old = vars(self).get("_course")
        new = self._course = Course(self.parameters, self._curves, self.maturity)
        if old is not None and (old.maturity, old.retirement) == (new.maturity, new.retirement):
            return
        for note in new.notes:
            notice(note, stacklevel=5)
        if old is not None and hasattr(self, "members"):
            for agent in self.agents:
                if isinstance(agent, Individual):
                    self._plan_for(agent)

    def _joined(self, individual: Individual) -> None:
        life = individual.life
        course = self._course
        if not math.isnan(life.born):
            life.sex = life.sex or SEXES[self.uniform() < 0.5]
        else:
            adult = not isinstance(individual, Juvenile)
            if life.sex is None and adult:
                raise ValueError("an AgedModel has no elders; start without them")
            girls, boys = (float(_years_lived(course, sex, False)[1][-1]) for sex in SEXES)
            life.sex = life.sex or SEXES[self.uniform() * (girls + boys) < boys]
            life.born = self.now - checks.number(
                "a founder's age", self.founder_age(life.sex, adult), 0
            )
            life.matured = min(self.now, life.born + course.maturity) if adult else math.nan
        self._plan_for(individual)

    def _plan_for(self, individual: Any) -> None:
        """Make his or her one appointment: to mature or to retire, or to die before that."""
        life = individual.life
        course = self._course
        young = isinstance(individual, Juvenile)
        age, fate = (
            (course.maturity, "maturity") if young else (course.retirement[life.sex], "retirement")
        )
        if course.table:
            risk = -math.log(1 - self.uniform())
            if (death := course.table[life.sex].age_at_death(self.now - life.born, risk)) < age:
                age = death
                fate = "death"
        individual._due = year = max(life.born + age, self.now)
        self._agenda.add(year, _meet, individual, year, fate)
        if year < self._change:
            self._change = year


def _meet(individual: Any, year: float, fate: str) -> bool:
    """Keep an appointment, unless it was moved, or he or she has gone."""
    if individual._due != year or (individual.state is None and individual.pair is None):
        return False
    if fate == "maturity":
        individual.mature(individual.life.sex)
    else:
        individual.exit(fate)
    return True


@functools.lru_cache(maxsize=8)
def _years_lived(course: Course, sex: str, adult: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return ages within a class, and the years that a newborn lives in it up to each."""
    first, last = (course.maturity, course.oldest(sex)) if adult else (0.0, course.maturity)
    ages = np.linspace(first, last, 4001)
    return ages, np.append(
        0, np.cumsum(np.diff(ages) * course.alive(sex, (ages[1:] + ages[:-1]) / 2))
    )
