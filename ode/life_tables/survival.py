"""One sex's survivors at any age, from those at the ages of a table."""

import bisect
import functools
import math

import numpy as np

INSTANT = 1e-6
"""Years. A curve that falls all at once has two rows that are so far apart."""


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

    @functools.cached_property
    def has_steps(self) -> bool:
        """Whether it falls all at once somewhere, as a Kaplan-Meier curve does."""
        return bool((np.diff(np.append(self.ages, self.end)) < 2 * INSTANT).any())

    def years_between(self, edges: np.ndarray) -> np.ndarray:
        """Return the years that a newborn will live between each of some ages and the next."""
        inner = np.append(self.ages, self.end)
        knots = np.union1d(edges, inner[inner < edges[-1]])
        years = np.diff(knots) * self.alive((knots[1:] + knots[:-1]) / 2)
        return np.add.reduceat(years, knots.searchsorted(edges[:-1]))

    def years_left(self, age: float) -> float:
        """Return the life expectancy at an age. It is infinite if the last hazard is 0."""
        last_age = max(age, self.ages[-1]) if self.end == math.inf else self.end
        alive_now, alive_last = self.alive(np.array([age, last_age]))
        if not alive_now:
            return 0
        within = self.years_between(np.linspace(age, last_age, 1001)).sum() if last_age > age else 0
        if not alive_last:
            return float(within / alive_now)
        beyond = alive_last / self.hazards[-1] if self.hazards[-1] else math.inf
        return float((within + beyond) / alive_now)

    def age_at_death(self, age: float, further_risk: float) -> float:
        """Return the age by which somebody who is alive at `age` has run so much more risk."""
        ages, risks, hazards = self._lists
        row = bisect.bisect_right(ages, age) - 1
        risk = further_risk + (risks[row] + hazards[row] * (age - ages[row]))
        row = bisect.bisect_right(risks, risk) - 1
        years = (risk - risks[row]) / hazards[row] if hazards[row] else math.inf
        return min(ages[row] + years, self.end)
