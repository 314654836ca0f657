"""True ages inside a kernel: when each is to mature, to retire, or to die by the life table.

Everybody has one appointment, for whichever of those comes first. They wait in a binary heap. An
entry is never taken out early: it is passed over if its person has gone, or has another year by
then.
"""

import functools
from typing import NamedTuple

import numpy as np

from abm.individuals.records import SEXES
from abm.kernel.common.acts import Population, draw_uniform
from abm.kernel.common.meanings import DEATH, RETIREMENT
from ode.ages.cases import Courses
from ode.ages.course import MAX_AGE
from ode.compiler.kernels import at, call, inlined
from ode.compiler.vector_math import negative_log
from ode.compiler.vectors import Rows, routine

MATURITY = 2
"""An appointment's fate is this, or else the cause of an exit."""

# The rows of a sex's life table.
AGES = 0
RISKS = 1  # the hazard, added up from birth
HAZARDS = 2

FEW_ROWS = 16
"""Looking at each of so many is quicker than bisecting, whose branches cannot be foreseen."""


class LifeCourse(NamedTuple):
    """The `Course` of each set of the schedule and kind of group, as arrays."""

    milestones: np.ndarray
    """By course and sex, the ages of maturity and of retirement. It is empty without true ages."""
    course_of: np.ndarray
    """By set and kind of group, the place of its course."""
    table: np.ndarray
    """By sex, the rows AGES, RISKS and HAZARDS. It is empty without a life table."""
    table_lengths: np.ndarray
    table_ends: np.ndarray
    """By sex, the age at which whoever is left dies."""
    fertility_ages: np.ndarray
    fertility: np.ndarray
    """The share of `rho` from each of those ages on. It is empty if age makes no difference."""
    male_share_at_birth: float
    exponential: int
    """A routine that turns a number from (0, 1] into its negative logarithm."""


class Agenda(NamedTuple):
    """A heap with the earliest at its top, which is place 0."""

    years: np.ndarray
    people: np.ndarray
    length: np.ndarray
    """Holds the number of entries."""
    scratch: np.ndarray
    """For the routine `exponential`."""


def life_course_of(courses: Courses | None, shape: tuple[int, ...]) -> LifeCourse:
    """Without courses there are no true ages. `shape` is the number of sets and of kinds."""
    survivals = list(courses[0].table.values()) if courses else []  # all share their life table
    lengths = np.array([len(survival.ages) for survival in survivals], np.int64)
    table = np.zeros((len(survivals), 3, lengths.max(initial=0)))
    for rows, survival in zip(table, survivals, strict=True):
        rows[:, : len(survival.ages)] = survival.ages, survival.risks, survival.hazards
    fertility_ages = fertility = np.empty(0)
    if courses and courses[0].has_fertility:
        fertility_ages, fertility = map(np.ascontiguousarray, courses[0].fertility_steps)
    return LifeCourse(
        milestones=courses.milestones if courses else np.empty((0, len(SEXES), 2)),
        course_of=np.array(courses.places if courses else np.zeros(shape), np.int64),
        table=table,
        table_lengths=lengths,
        table_ends=np.array([survival.end for survival in survivals], float),
        fertility_ages=fertility_ages,
        fertility=fertility,
        male_share_at_birth=courses[0].male_share_at_birth if courses else 0.5,
        exponential=_exponential(),
    )


@functools.cache
def _exponential() -> int:
    """The system's own logarithm might differ from machine to machine."""

    def in_place(rows: Rows) -> None:
        rows[0] = negative_log(rows[0])

    return routine("exponential", (), in_place, 1, record=1, once=True)


@inlined
def plan(
    life: LifeCourse, agenda: Agenda, population: Population, entry: tuple[int, int, float]
) -> None:
    """Make somebody's appointment. The `entry` is who that is, the course to follow, and the year.

    Whoever is past the age already has it at once.
    """
    who, course, now = entry
    person = population.people[at(who)]
    is_young = np.isnan(person.matured)
    age = life.milestones[at(course), at(person.sex), at(0 if is_young else 1)]
    fate = MATURITY if is_young else RETIREMENT
    if len(life.table):
        agenda.scratch[0] = 1 - draw_uniform(population)
        call(life.exponential, agenda.scratch, 0, 1, 1)
        death = _age_at_death(life, person.sex, now - person.born, agenda.scratch[0])
        if death < age:
            age = death
            fate = DEATH
    whereabouts = population.whereabouts[at(who)]
    whereabouts.fate = fate
    whereabouts.due = max(person.born + age, now)
    if age <= MAX_AGE:  # a later one stands for never, and would only fill the heap
        _add(agenda, whereabouts.due, who)


@inlined
def fertility_at(life: LifeCourse, age: float) -> float:
    """Return the share of `rho` at which a mother of some age bears."""
    return life.fertility[at(_row_of(life.fertility_ages, len(life.fertility_ages), age))]


@inlined
def next_year(agenda: Agenda) -> float:
    return agenda.years[0] if agenda.length[0] else np.inf


@inlined
def take_earliest(agenda: Agenda) -> int:
    """Remove the top of the heap, and return whose it was.

    The gap sinks to the bottom, and the last entry rises from there. That entry is nearly always
    late, so this takes fewer tests than letting it sink.
    """
    who = agenda.people[0]
    agenda.length[0] -= 1
    last = agenda.length[0]
    gap = 0
    child = 1
    while child < last:
        child += agenda.years[at(child + 1)] < agenda.years[at(child)]
        gap = _fill(agenda, gap, child)
        child = 2 * gap + 1
    while gap > 0 and agenda.years[at(_parent(gap))] >= agenda.years[at(last)]:
        gap = _fill(agenda, gap, _parent(gap))
    _fill(agenda, gap, last)
    return who


@inlined
def _add(agenda: Agenda, year: float, who: int) -> None:
    """Put an entry at the bottom of the heap, and let it rise."""
    gap = agenda.length[0]
    agenda.length[0] += 1
    while gap > 0 and agenda.years[at(_parent(gap))] > year:
        gap = _fill(agenda, gap, _parent(gap))
    agenda.years[at(gap)] = year
    agenda.people[at(gap)] = who


@inlined
def _parent(place: int) -> int:
    return (place - 1) >> 1


@inlined
def _fill(agenda: Agenda, gap: int, place: int) -> int:
    """Move the entry at a place into the gap, and return the new gap."""
    agenda.years[at(gap)] = agenda.years[at(place)]
    agenda.people[at(gap)] = agenda.people[at(place)]
    return place


@inlined
def _age_at_death(life: LifeCourse, sex: int, age: float, further_risk: float) -> float:
    """This is `Survival.age_at_death`."""
    table = life.table[at(sex)]
    length = life.table_lengths[at(sex)]
    row = at(_row_of(table[AGES], length, age))
    risk = further_risk + (table[RISKS, row] + table[HAZARDS, row] * (age - table[AGES, row]))
    row = at(_row_of(table[RISKS], length, risk))
    hazard = table[HAZARDS, row]
    years = (risk - table[RISKS, row]) / hazard if hazard else np.inf
    return min(table[AGES, row] + years, life.table_ends[at(sex)])


@inlined
def _row_of(rising: np.ndarray, length: int, value: float) -> int:
    """Return the last of the first so many places that is not above a value; or else 0."""
    first = 0
    while length > FEW_ROWS:
        half = length >> 1
        first += half * (rising[at(first + half)] <= value)
        length -= half
    row = first
    for later in range(first + 1, first + length):
        row += rising[at(later)] <= value
    return row
