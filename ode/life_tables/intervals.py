"""A life table's ages, which may be written as intervals such as <1, 1-4 or 85+."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.life_tables.cells import plain_numbers
from ode.support import checks

NUMBER = r"\d+(?:\.\d+)?"
YEARS = r"\s*(years?|yrs?)?\s*"
OR_OLDER = r"\+|plus|(and|or|&)\s*(over|older|above|more|up)"
INTERVAL = re.compile(
    rf"\s*(≥|>=)?\s*(?P<first>{NUMBER}){YEARS}({OR_OLDER}|([-–—]|to)\s*(?P<last>{NUMBER})?)?{YEARS}",
    re.IGNORECASE,
)
FROM_BIRTH = re.compile(rf"\s*(<|under|less than)\s*(?P<last>{NUMBER}(?={YEARS}$))?", re.IGNORECASE)


class Intervals(NamedTuple):
    """The two numbers in each row's age. The last is NaN where it was not written."""

    firsts: np.ndarray
    lasts: np.ndarray

    def breaks(self) -> np.ndarray:
        """Return the first ages of the rows after which the next does not follow on.

        After 1-4 comes 5, and after 1-5 too.
        """
        steps = self.firsts[1:] - self.lasts[:-1]
        return self.firsts[:-1][(steps < 0) | (steps > 1)]

    def end(self) -> float | None:
        """Return the age at which the last row ends, if it says so.

        45-49 ends at 50, but so does 45-50. The rows above show which way the table counts.
        """
        if np.isnan(self.lasts[-1]):
            return None
        steps = (self.firsts[1:] - self.lasts[:-1])[1:]  # <1 is written so in both ways
        written_steps = steps[~np.isnan(steps)]
        if len(written_steps):
            return float(self.lasts[-1] + written_steps[-1])
        is_as_long_as_before = self.lasts[-1] - self.firsts[-1] == self.firsts[-1] - self.firsts[-2]
        return float(self.lasts[-1] + (0 if is_as_long_as_before else 1))


def intervals_of(column: pd.Series) -> Intervals:
    ages = plain_numbers(column)
    if ages is None or np.isnan(ages).any():
        return Intervals(*np.reshape([_interval(cell) for cell in column], (-1, 2)).T)
    return Intervals(ages, np.full(len(ages), np.nan))


def _interval(cell: object) -> tuple[float, float]:
    if not isinstance(cell, str):
        return checks.number("an age", cell, 0), np.nan
    if youngest := FROM_BIRTH.match(cell):
        return 0, float(youngest["last"] or np.nan)
    interval = INTERVAL.fullmatch(cell)
    if not interval:
        raise ValueError(f"{cell!r} is no age, and no interval such as 1-4 or 85+")
    return float(interval["first"]), float(interval["last"] or np.nan)
