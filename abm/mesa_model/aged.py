"""The model with true ages."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import Any, ClassVar

import pandas as pd

from abm.individuals.records import SEXES
from abm.jobs.notices import is_heard, notice
from abm.mesa_model.agents import Female, Individual, Juvenile, Pair
from abm.mesa_model.model import MatingModel
from ode.ages.course import Course
from ode.ages.exits import survivors_states
from ode.ages.rates import aged_parameters
from ode.ages.value import Ages, checked_ages
from ode.analyses.idle import idle_notes, idle_parameters
from ode.model.parameters import Parameters, table_of
from ode.model.schedule import Model, Schedule, changing
from ode.model.state import State, is_settled
from ode.starts.single import Start, resolve_start
from ode.support import checks
from ode.support.messages import warn_of

ATTRIBUTES = ("life_table", "maturity", "fertility", "birth_sex_ratio")


class AgedModel(MatingModel):
    """A `MatingModel` with true ages: the readable twin of the "site" engine, for one population.

    Everybody matures at an exact age, and retires at exactly `t1` or `t2`. Sex is drawn at birth.
    Mating, pairs, theft and births are the paper's. `ode.aged_equilibria` is its limit for large
    populations. Give it `ages`, or set the four attributes in a subclass.

    Args:
        parameters: As for `MatingModel`.
        ages: An `ode.Ages`, in place of the attributes.
        **kwargs: The other arguments of `MatingModel`.

    Attributes:
        life_table: As in `ode.Ages`.
        maturity: The same.
        fertility: The same.
        birth_sex_ratio: The same.
    """

    life_table: ClassVar[pd.DataFrame | None] = None
    maturity: ClassVar[float | Mapping[str, float] | None] = None
    fertility: ClassVar[str | None] = None
    birth_sex_ratio: ClassVar[float] = 1.0

    def __init__(
        self, parameters: Model | None = None, *, ages: Ages | None = None, **kwargs: Any
    ) -> None:
        if ages is not None:
            self._adopt(checked_ages(ages))
        super().__init__(parameters, **kwargs)
        if type(self) is AgedModel and not is_heard():  # a subclass may use any parameter
            idle = idle_parameters(self.parameters, self._ages)
            warn_of(idle_notes(idle, changing(self._plan), "scheduled"))

    def founder_age(self, sex: str, adult: bool) -> float:
        """Draw the age in years of somebody who is there at the start, from the survival curve.

        Args:
            sex: "female" or "male".
            adult: Whether he or she has matured.
        """
        return float(self._course.founder_ages(sex, adult, self.uniform()))

    def adjust_rates(self, p: Parameters) -> Parameters:
        return aged_parameters(p, Course(p, self._ages))

    def exit_cause(self, sex: str) -> str:
        return "death"

    def _adopt(self, ages: Ages) -> None:
        """Take ages as this model's own attributes, whatever those of its class are by now."""
        self.__dict__.update(life_table=ages.life_table, maturity=ages.maturity)
        self.__dict__.update(birth_sex_ratio=ages.birth_sex_ratio)
        if ages.fertility or isinstance(type(self).fertility, str):
            self.__dict__.update(fertility=ages.fertility)
        self._latest_ages = attributes_of(self), ages

    @property
    def _ages(self) -> Ages:
        """The attributes as a value. Reading a table takes a while, so the last one is kept."""
        given = attributes_of(self)
        latest = vars(self).get("_latest_ages")
        if latest is None or not all(map(operator.is_, given, latest[0])):
            self._latest_ages = given, Ages(*given)
        return self._latest_ages[1]

    def _resolved(self, R0: float | None, start: Start | None) -> State:
        """A strategy's name stands for the ODE's equilibrium, and a settled start for the ages'."""
        ages = self._ages if is_settled(self.parameters, start) else None
        return resolve_start(self.parameters, R0, start, ages)

    def _conceives(self, mother: Female | Pair) -> bool:
        """Births are drawn at the prime's rate, and each is kept with the share for her age."""
        if not self._course.has_fertility:
            return True
        female = mother.female if isinstance(mother, Pair) else mother
        return self.uniform() < self._course.fertility(self.now - female.life.born)

    def _take_up(self, plan: Schedule, size: float) -> None:
        """If an age of maturity or retirement changes, whoever is past the new one acts at once."""
        super()._take_up(plan, size)
        old = vars(self).get("_course")
        new = self._course = Course(self.parameters, self._ages)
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
            life.sex = life.sex or SEXES[self.uniform() < course.male_share_at_birth]
        else:
            adult = not isinstance(individual, Juvenile)
            if life.sex is None and adult:
                raise ValueError("an AgedModel has no elders; start without them")
            life.sex = life.sex or SEXES[course.is_founding_boy(self.uniform())]
            life.born = self.now - checks.number(
                "a founder's age", self.founder_age(life.sex, adult), 0
            )
            life.matured = (
                min(self.now, life.born + course.maturity[life.sex]) if adult else math.nan
            )
        self._plan_for(individual)

    def _plan_for(self, individual: Any) -> None:
        """Make his or her one appointment: to mature or to retire, or to die before that."""
        life = individual.life
        course = self._course
        if isinstance(individual, Juvenile):
            age = course.maturity[life.sex]
            fate = "maturity"
        else:
            age = course.retirement[life.sex]
            fate = "retirement"
        if course.table:
            risk = -math.log(1 - self.uniform())
            if (death := course.table[life.sex].age_at_death(self.now - life.born, risk)) < age:
                age = death
                fate = "death"
        individual._due = year = max(life.born + age, self.now)
        self._agenda.add(year, _meet, individual, year, fate)
        if year < self._change:
            self._change = year


def made_with(ages: Ages, model_type: Any, parameters: Model, **options: Any) -> AgedModel:
    """Return a model with some ages.

    A subclass's own `__init__` need not take `ages`, and a worker's copy of it may have others.
    """
    model = model_type.__new__(model_type, parameters, **options)
    model._adopt(ages)
    model.__init__(parameters, **options)
    return model


def _meet(individual: Any, year: float, fate: str) -> bool:
    """Keep an appointment, unless it was moved, or he or she has gone."""
    if individual._due != year or (individual.state is None and individual.pair is None):
        return False
    if fate == "maturity":
        individual.mature(individual.life.sex)
    elif individual.pair is None:
        individual.exit(fate)
    else:
        _leave_partner(individual, fate)
    return True


def _leave_partner(individual: Individual, cause: str) -> None:
    """Exit from a pair. A variant may have a state of its own for the partner who is left."""
    model = individual.model
    pair: Any = individual.pair
    partner = pair.male if individual is pair.female else pair.female
    state = survivors_states(table_of(model.parameters)).get((pair.state, partner.life.sex))
    individual.exit(cause)
    if state is None or partner.state in (None, state):
        return
    if partner is pair.male:
        partner.life.strategy = model.played[state]
    elif model.played[state]:  # she is mated, and goes on bearing his children
        partner.sire = individual.life.id
    partner.move_to(state)


def attributes_of(holder: Any) -> tuple[Any, ...]:
    """Return the attributes of a model or its class. A subclass may have methods so named."""
    fertility = holder.fertility if isinstance(holder.fertility, str) else None
    sex_ratio = (AgedModel if callable(holder.birth_sex_ratio) else holder).birth_sex_ratio
    return holder.life_table, holder.maturity, fertility, sex_ratio
