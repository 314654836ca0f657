"""The course of a life with true ages: when it matures and retires, and how long it lasts."""

import bisect
import math
from collections.abc import Mapping

import numpy as np

from ode.ages.life_tables import Curve
from ode.model.parameters import Parameters
from ode.support import checks

MAX_AGE = 2000
"""Years. A later age of retirement stands for "never", provided that nobody lives so long."""


class Survival:
    """A hazard that is constant between ages. Past the last of them it stays as it was."""

    def __init__(self, ages: np.ndarray, alive: np.ndarray) -> None:
        self.end = math.inf if alive[-1] else float(ages[-1])
        """The age by which the table has nobody left. Whoever gets there dies."""
        self.ages = ages[alive > 0]
        self.risks = -np.log(alive[alive > 0])
        """The hazard, added up from birth to each age."""
        between_ages = np.diff(self.risks) / np.diff(self.ages)
        self.hazards = np.append(between_ages, between_ages[-1])
        """Deaths a year, from each age to the next."""
        # Python's own lists are several times quicker to search for one value at a time.
        self._lists = self.ages.tolist(), self.risks.tolist(), self.hazards.tolist()

    def alive(self, ages: np.ndarray) -> np.ndarray:
        """Return the share of newborns who live to each age."""
        risk_beyond_table = self.hazards[-1] * (ages - self.ages[-1]).clip(0)
        surviving = np.exp(-np.interp(ages, self.ages, self.risks) - risk_beyond_table)
        return np.where(ages < self.end, surviving, 0)

    def age_at_death(self, age: float, further_risk: float) -> float:
        """Return the age by which somebody who is alive at `age` has run so much more risk."""
        ages, risks, hazards = self._lists
        row = bisect.bisect_right(ages, age) - 1
        risk = further_risk + (risks[row] + hazards[row] * (age - ages[row]))
        row = bisect.bisect_right(risks, risk) - 1
        years = (risk - risks[row]) / hazards[row] if hazards[row] else math.inf
        return min(ages[row] + years, self.end)


class Course:
    """The ages and the death rates that one parameter set gives."""

    def __init__(
        self, p: Parameters, curves: Mapping[str, Curve] | None, maturity: float | None
    ) -> None:
        self.p = p
        self.retirement = {"female": p.t1, "male": p.t2}
        self.maturity = p.L / 2 if maturity is None else checks.positive("maturity", maturity)
        if self.maturity >= min(p.t1, p.t2):
            raise ValueError(
                f"maturity at {self.maturity:g} is not before t1 = {p.t1:g} and t2 = {p.t2:g}"
            )
        self.table = {sex: Survival(*curve) for sex, curve in (curves or {}).items()}
        """By sex. It is empty if there is no life table."""
        self.delta, self.mu = (0.0, 0.0) if self.table else _death_rates(p, self.maturity)

    @property
    def notes(self) -> list[str]:
        """Say where the life table ends too early."""
        return [
            f"the life table of {sex}s ends at age {survival.ages[-1]:g}, before they retire at "
            f"{self.retirement[sex]:g}; its last hazard, {survival.hazards[-1]:.3g} a year, goes on"
            for sex, survival in self.table.items()
            if survival.end == math.inf and survival.ages[-1] < self.retirement[sex]
        ]

    def oldest(self, sex: str) -> float:
        """Return the age at which adult life ends: that of retirement, unless nobody gets there."""
        if self.retirement[sex] <= MAX_AGE:
            return self.retirement[sex]
        ages = np.arange(math.floor(self.maturity) + 1, MAX_AGE + 1.0)
        all_dead = self.alive(sex, ages) <= 1e-10 * self.alive(sex, np.array(self.maturity))
        if not all_dead.any():
            raise ValueError(
                f"{sex}s retire at {self.retirement[sex]:g}, and some live beyond the limit of "
                f"{MAX_AGE:,} years; lower {'t1' if sex == 'female' else 't2'} to that"
            )
        return float(ages[all_dead.argmax()])

    def alive(self, sex: str, ages: np.ndarray, P: float = 0) -> np.ndarray:
        """Return the share that survives to each age, in a population of P at size 1."""
        if self.table:
            return self.table[sex].alive(ages)
        crowding = self.p.nu * P
        young_years = np.minimum(ages, self.maturity)
        adult_rate = self.mu * ((1 if sex == "female" else self.p.k) + crowding)
        young_risk = self.delta * (1 + crowding) * young_years
        return np.exp(-young_risk - adult_rate * (ages - young_years))

    def births(self, P: float) -> float:
        """Return a mated female's births a year.

        A measured table has the crowding of deaths in it already, so crowding then acts here.
        """
        return self.p.rho / (1 + self.p.nu * P) if self.table else self.p.rho


def _death_rates(p: Parameters, maturity: float) -> tuple[float, float]:
    """Return the rates of juveniles and of adults that keep the meanings of `s0` and `L`."""
    delta = -math.log(p.s0) / maturity
    adult_years = p.L - (1 - p.s0) / delta  # those of a mean life, less those of childhood
    if adult_years <= 0:
        raise ValueError(
            f"with maturity at {maturity:g}, childhood alone gives a mean life above L = {p.L:g}"
        )
    return delta, p.s0 / adult_years
