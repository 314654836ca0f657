"""The course of a life with true ages: when it matures and retires, and how long it lasts."""

import bisect
import math
from collections.abc import Mapping

import numpy as np

from ode.ages.life_tables import Curve
from ode.model.parameters import Parameters
from ode.support import checks


class Survival:
    """A hazard that is constant between ages. Past the last of them it stays as it was."""

    def __init__(self, ages: np.ndarray, alive: np.ndarray) -> None:
        self.end = math.inf if alive[-1] else float(ages[-1])
        """The age by which the table has nobody left. Whoever gets there dies."""
        self.ages, self.risks = ages[alive > 0].tolist(), (-np.log(alive[alive > 0])).tolist()
        hazards = (np.diff(self.risks) / np.diff(self.ages)).tolist()
        self.hazards = [*hazards, hazards[-1]]

    def alive(self, ages: np.ndarray) -> np.ndarray:
        beyond = self.hazards[-1] * (ages - self.ages[-1]).clip(0)
        return np.exp(-np.interp(ages, self.ages, self.risks) - beyond) * (ages < self.end)

    def age_at_death(self, age: float, risk: float) -> float:
        """Return the age by which somebody alive at `age` has run so much more risk."""
        i = bisect.bisect_right(self.ages, age) - 1
        risk += self.risks[i] + self.hazards[i] * (age - self.ages[i])
        i = bisect.bisect_right(self.risks, risk) - 1
        years = (risk - self.risks[i]) / self.hazards[i] if self.hazards[i] else math.inf
        return min(self.ages[i] + years, self.end)


class Course:
    """Without a life table, the death rates are those that keep the meanings of `s0` and `L`."""

    def __init__(
        self, p: Parameters, curves: Mapping[str, Curve] | None, maturity: float | None
    ) -> None:
        self.p, self.retirement = p, {"female": p.t1, "male": p.t2}
        self.maturity = p.L / 2 if maturity is None else checks.positive("maturity", maturity)
        if self.maturity >= min(p.t1, p.t2):
            raise ValueError(
                f"maturity at {self.maturity:g} is not before t1 = {p.t1:g} and t2 = {p.t2:g}"
            )
        self.table = {sex: Survival(*curve) for sex, curve in (curves or {}).items()}
        self.delta = self.mu = 0.0
        if not self.table:
            self.delta = -math.log(p.s0) / self.maturity
            if (adult_years := p.L - (1 - p.s0) / self.delta) <= 0:
                raise ValueError(
                    f"with maturity at {self.maturity:g}, childhood alone gives a mean life "
                    f"above L = {p.L:g}"
                )
            self.mu = p.s0 / adult_years

    @property
    def notes(self) -> list[str]:
        """Say where the life table ends too early."""
        return [
            f"the life table of {sex}s ends at age {own.ages[-1]:g}, before they retire at "
            f"{self.retirement[sex]:g}; its last hazard, {own.hazards[-1]:.3g} a year, goes on"
            for sex, own in self.table.items()
            if own.end == math.inf and own.ages[-1] < self.retirement[sex]
        ]

    def alive(self, sex: str, ages: np.ndarray, P: float = 0) -> np.ndarray:
        """Return the share that survives to each age, in a population of P at size 1."""
        if self.table:
            return self.table[sex].alive(ages)
        crowding, young = self.p.nu * P, np.minimum(ages, self.maturity)
        adult = self.mu * ((1 if sex == "female" else self.p.k) + crowding)
        return np.exp(-self.delta * (1 + crowding) * young - adult * (ages - young))

    def births(self, P: float) -> float:
        """Return a mated female's a year. A measured table has the crowding of deaths in it."""
        return self.p.rho / (1 + self.p.nu * P) if self.table else self.p.rho
