"""Each strategy's equilibrium with true ages, and whether the other can invade it.

Adult life is cut into short steps of age. Crowding settles where a newborn female leaves exactly
one daughter. That depends on who is mated (see `mating`), which in turn depends on the crowding, so
the two are improved in turn.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ode.ages.course import Course
from ode.ages.growth import as_measured, rho_for
from ode.ages.mating import SEXES, BySex, free_among_guarders, free_shares, held_shares, still_there
from ode.ages.value import Ages, checked_ages
from ode.model.parameters import Parameters, checked
from ode.model.states import GUARDING, STRATEGIES, in_words
from ode.solver.errors import SolverError
from ode.support.ageless import without_groups
from ode.support.docstrings import documented
from ode.support.messages import warn_of

STEP = 0.1
"""Years. The answer is extrapolated from this step and from half of it."""

MAX_ROUNDS = 500

BARELY = 1.25
"""Daughters for each mother, without crowding. With fewer, at most a remnant lives."""


class Settled(NamedTuple):
    P: float
    ASR: float
    advantage: float
    females: float
    mated: float
    """Those of the females who are."""


DIED_OUT = Settled(P=0, ASR=math.nan, advantage=math.nan, females=0, mated=0)


@without_groups
@documented
def aged_equilibria(
    p: Parameters,
    *,
    ages: Ages | None = None,
    life_table: pd.DataFrame | None = None,
    maturity: float | Mapping[str, float] | None = None,
) -> pd.DataFrame:
    """Return where a large population with true ages settles, under each strategy alone.

    A finite population of guarders is somewhat smaller if its ASR is near 1, where chance leaves
    now one sex and now the other without mates.

    Args:
        p: The paper's parameters. A variant is refused.
        ages: An `ode.Ages`. By default, exact ages that follow from the parameters.
        life_table: In place of `ages`, this argument of `ode.Ages`.
        maturity: The same for this one, in years.

    Returns:
        A row for each strategy, with the columns resident, P (individuals at size 1), ASR,
        advantage and stable. The advantage is the paternities of a rare male of the other strategy
        over those of a resident, who is stable if that is below 1. Where the population cannot
        replace itself, P is 0 and there is a warning.

    Example:
        >>> ode.aged_equilibria(ode.Parameters(L=35, g=0.1))["stable"].tolist()
        [True, True]
    """
    require_the_papers_model(p)
    if ages is None:
        ages = Ages(life_table, maturity)
    elif life_table is not None or maturity is not None:
        raise ValueError("give either ages, or life_table and maturity")
    course = Course(p, checked_ages(ages))
    warn_of(course.notes)

    equilibria = {resident: settled(course, resident) for resident in STRATEGIES}
    warn_of(dying_out_notes(p, ages, equilibria))
    rows = list(equilibria.values())
    table = pd.DataFrame(rows, pd.Index(STRATEGIES, name="resident"), dtype=float)
    return table[["P", "ASR", "advantage"]].assign(stable=table["advantage"] < 1).reset_index()


def require_the_papers_model(p: Parameters) -> None:
    if checked(p).variants:
        raise ValueError(
            "the equilibria with true ages are the paper's. They do not know the variant "
            f"{p.variants[0].name!r}"
        )
    if not p.nu:
        raise ValueError("with nu = 0 nothing crowds the population, so it has no equilibrium")


def dying_out_notes(p: Parameters, ages: Ages, equilibria: Mapping[str, Settled]) -> list[str]:
    """Name each strategy that has no population of its own, and say why."""
    return [
        f"under {in_words(strategy)} the population cannot replace itself: "
        + why_not_replaced(p, ages, strategy)
        for strategy, equilibrium in equilibria.items()
        if not equilibrium.P
    ]


def why_not_replaced(p: Parameters, ages: Ages, strategy: str) -> str:
    """Say why a population with true ages has no equilibrium under a strategy, and what to do."""
    try:
        least = rho_for(p, ages=ages, growth=0)
    except ValueError:
        return "no female lives to a fertile age"
    if p.rho <= least:
        return (
            f"rho = {p.rho:g} is too low. It is the birth rate without crowding, and must be above "
            f"{least:.3g}; a growth of 0.05 a year takes {rho_for(p, ages=ages, growth=0.05):.3g}"
        )
    course = Course(as_measured(p), ages)
    females, males = course.steady_numbers(adult=True)
    if not males:
        return "no male lives to maturity"
    ASR = males / females
    if strategy == GUARDING and ASR < 1 and p.rho * ASR < BARELY * least:
        return (
            f"guarders have too few males. Each has one mate, and there are only {ASR:.2g} males "
            "for each female, so too few females bear however quickly mates meet. Check t2 "
            f"and the males' maturity; or raise rho above {BARELY * least / ASR:.2g}; or begin "
            "with multiple mating, or with head counts"
        )
    return (
        f"rho = {p.rho:g} would do if no female waited for a mate, but too many do; raise rho or r"
    )


def settled(course: Course, resident: str) -> Settled:
    """The error is in proportion to the step, so two steps show what none would give."""
    rough = _Population(course, resident, STEP).settle()
    fine = _Population(course, resident, STEP / 2).settle()
    if not (rough.P and fine.P):
        return DIED_OUT
    return Settled(*(2 * np.array(fine) - np.array(rough)))


def settled_unless_dying(course: Course, resident: str) -> Settled:
    """For a search along some value, the very brink of dying out counts as having died out."""
    try:
        return settled(course, resident)
    except SolverError:
        return DIED_OUT


class _Population:
    """One strategy's population on one grid of ages."""

    def __init__(self, course: Course, resident: str, step: float) -> None:
        self.course = course
        self.p = course.p
        self.guards = resident == GUARDING
        self.step = step
        self.edges = {sex: self._edges(sex) for sex in SEXES}
        """The ages between the steps of adult life."""
        self.fertility = course.mean_fertility(self.edges["female"])
        """In each step, the share of `rho` at which a mother bears."""
        # With every female mated at first, P falls to the largest equilibrium.
        self.free: BySex = {
            "female": np.zeros(len(self.edges["female"]) - 1),
            "male": np.ones(len(self.edges["male"]) - 1),
        }
        """The share without a mate, in each step."""

    def settle(self) -> Settled:
        previous = np.zeros(2)
        for _ in range(MAX_ROUNDS):
            uncrowded_surplus = self._surplus_daughters(0)
            if uncrowded_surplus <= 0 or not self.p.r * self._adult_years("male", 0).sum():
                return DIED_OUT
            far_too_many = 1e3 * (1 + uncrowded_surplus) / self.p.nu
            P = scipy.optimize.brentq(self._surplus_daughters, 0, far_too_many, xtol=1e-10)
            adults = self._adults(P)
            self._mate(adults)
            current = np.array([P, adults["female"] @ self.free["female"]])
            if np.allclose(current, previous, rtol=1e-8, atol=0):
                females = adults["female"].sum()
                return Settled(
                    P=P,
                    ASR=adults["male"].sum() / females,
                    advantage=self._advantage(adults),
                    females=females,
                    mated=adults["female"] @ (1 - self.free["female"]),
                )
            previous = current
        raise SolverError(
            "the population is so close to dying out that its equilibrium is not found"
        )

    def _edges(self, sex: str) -> np.ndarray:
        oldest = self.course.oldest(sex)
        return np.append(np.arange(self.course.maturity[sex], oldest - 1e-9, self.step), oldest)

    def _adult_years(self, sex: str, P: float) -> np.ndarray:
        """Return the years that a newborn will live in each step of adult life."""
        return self.course.years_between(sex, self.edges[sex], P)

    def _childhood_years(self, sex: str, P: float) -> float:
        maturity = self.course.maturity[sex]
        ages = maturity * (np.arange(2000) + 0.5) / 2000
        return maturity * self.course.alive(sex, ages, P).mean()

    def _surplus_daughters(self, P: float) -> float:
        """Return a newborn female's daughters, beyond the one who replaces her."""
        prime_years = self._adult_years("female", P) * self.fertility
        daughters_a_year = self.course.births(P) / (1 + self.course.sex_ratio)
        return daughters_a_year * (prime_years @ (1 - self.free["female"])) - 1

    def _adults(self, P: float) -> BySex:
        """Return how many are in each step of adult life, in a population of P."""
        years = {sex: self._adult_years(sex, P) for sex in SEXES}
        born = self.course.newborns
        lifetimes = sum(born[x] * (self._childhood_years(x, P) + years[x].sum()) for x in SEXES)
        daughters_a_year = P / lifetimes
        return {sex: daughters_a_year * born[sex] * years[sex] for sex in SEXES}

    def _mate(self, adults: BySex) -> None:
        if self.guards:
            self.free = free_among_guarders(self.p, self.step, adults, self.free)
            return
        # A mating holds her for a while, whether or not he lives on. It never holds him.
        steps = len(adults["female"])
        matings = np.full(steps + 1, self.p.r * adults["male"].sum())
        self.free["female"] = free_shares(steps, matings, self.p.sigma, self.step)

    def _advantage(self, adults: BySex) -> float:
        """Return the children of a rare male, over those of a resident.

        Each female who bears for him counts by her fertility.
        """
        p = self.p
        males = adults["male"]
        mated = 1 - self.free["female"]
        mothers = adults["female"] * self.fertility
        free_mothers = still_there(mothers, self.free["female"])
        for_resident = mothers @ mated / males.sum()
        if self.guards:  # he mates with the free, and steals a share of a mean pair's births
            years = self.step * np.arange(len(free_mothers))
            still_his = np.append(free_mothers * np.exp(-p.sigma * years), 0)
            mean_pair = (mothers @ mated) / (adults["female"] @ mated)
            for_invader = p.r * np.trapezoid(still_his, dx=self.step) + p.g * mean_pair
        else:  # he guards, and is stolen from
            free_females = still_there(adults["female"], self.free["female"])
            single = free_shares(len(males), p.r * free_females, p.beta, self.step)
            with_mother = held_shares(single, p.r * free_mothers, p.beta, self.step)
            for_invader = (1 - p.g) * males @ with_mother / males.sum()
        return for_invader / for_resident
