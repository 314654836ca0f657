"""Reading a life table as it is published. docs/ages.md says what is taken."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.ages.columns import Columns, columns_of, without_repeats
from ode.ages.headings import BOTH, SEXES, Meaning, meaning_of
from ode.ages.intervals import Intervals, intervals_of, plain_numbers
from ode.support import checks
from ode.support.messages import about

EMPTY = ("", ".", "..", "-", "–", "—", "NA")

Curve = tuple[np.ndarray, np.ndarray]
"""Ages from 0, and the share that is alive at each. Only the last share may be 0."""


HIGHEST_RATE = 10
"""Deaths a year. A table with more gives them per thousand."""


class LifeTable(NamedTuple):
    curves: dict[str, Curve]
    """By sex."""
    fertility: np.ndarray | None
    """From each age of the females' curve to the next, in any unit."""

    @property
    def key(self) -> tuple[bytes, ...]:
        """What tells it from every other."""
        arrays = [*self.curves["female"], *self.curves["male"]]
        if self.fertility is not None:
            arrays.append(self.fertility)
        return tuple(array.tobytes() for array in arrays)

    def to_frame(self, fertility_heading: str | None) -> pd.DataFrame:
        """Return the plainest frame that is read as this."""
        by_sex = {
            sex: pd.DataFrame({"age": ages, "lx": alive})
            for sex, (ages, alive) in self.curves.items()
        }
        is_shared = by_sex["female"].equals(by_sex["male"])
        if self.fertility is not None:
            by_sex["female"][fertility_heading] = self.fertility
        if is_shared:
            return by_sex["female"]
        return pd.concat(by_sex, names=["sex"]).reset_index("sex").reset_index(drop=True)


def read_life_table(table: pd.DataFrame, fertility: str | None, notes: list[str]) -> LifeTable:
    """`fertility` is the heading of that column. What may be a slip is added to the `notes`."""
    table = table.reset_index([name for name in table.index.names if name and name not in table])
    table = without_repeats(table, fertility)
    columns = columns_of(table, fertility, notes)
    table = table.dropna(how="all", subset=columns.headings)
    rows_of = _rows_by_sex(table, columns.sex, notes)
    has_column_each = columns.mortality["female"] != columns.mortality["male"]
    if rows_of and has_column_each:
        raise ValueError("the life table has both rows and columns for each sex; keep one kind")

    is_shared = not rows_of and not has_column_each
    curves = {}
    shares = None
    for sex in ["female"] if is_shared else SEXES:
        rows = table[rows_of[sex]] if rows_of else table
        with about("in the life table," if is_shared else f"in the life table of {sex}s,"):
            rows, intervals = _by_age(rows, columns, notes)
            curves[sex] = _curve(columns.measure, intervals, rows[columns.mortality[sex]])
            if fertility is None:
                continue
            births = rows[columns.fertility]
            if sex == "female":
                shares = _fertility(fertility, births, intervals.firsts, curves[sex][0])
            elif rows_of and (_values(fertility, births, intervals.firsts) > 0).any():
                notes.append(f"the males' {fertility} is not used: only mothers' ages count")
    if shares is not None and not shares.any():
        raise ValueError(
            f"in the life table, {fertility} is above 0 at no age that anybody reaches"
        )
    return LifeTable({sex: curves.get(sex, curves["female"]) for sex in SEXES}, shares)


def _rows_by_sex(
    table: pd.DataFrame, heading: Hashable | None, notes: list[str]
) -> dict[str, pd.Series] | None:
    """Return which rows are each sex's, or None if all are for both together."""
    if heading is None:
        return None
    words = table[heading].astype(str).str.strip().str.lower()
    words = words.str.replace(r"^\w+=", "", regex=True)  # R's strata are such as sex=female
    is_sex = meaning_of(heading) == Meaning("sex")
    if not is_sex and words.nunique() == 1 and not words.str.fullmatch(BOTH).all():
        notes.append(f"the life table has only the gender {words.iloc[0]!r}, and serves both sexes")
        return None
    rows_of = {sex: words.str.fullmatch(pattern) for sex, pattern in SEXES.items()}
    of_one_sex = rows_of["female"] | rows_of["male"]
    unknown = words[~(of_one_sex | words.str.fullmatch(BOTH))]
    if len(unknown):
        raise ValueError(
            f"the life table's sex must be female, male or both, not {unknown.iloc[0]!r}"
        )
    return rows_of if of_one_sex.any() else None


def _by_age(
    rows: pd.DataFrame, columns: Columns, notes: list[str]
) -> tuple[pd.DataFrame, Intervals]:
    """Return one sex's rows in order, and their ages."""
    if len(rows) < 2:
        raise ValueError(f"there are {len(rows)} rows, and it takes two or more")
    firsts, lasts = intervals_of(rows[columns.age])
    order = firsts.argsort()
    intervals = Intervals(firsts[order], lasts[order])
    repeated = intervals.firsts[1:][np.diff(intervals.firsts) == 0]
    _refuse(repeated, "age {age} is there twice; keep one population and one year")

    breaks = intervals.breaks()
    if columns.measure != "lx" or columns.fertility is not None:
        _refuse(breaks, "the interval from age {age} does not end where the next begins")
    elif len(breaks):  # survivors are those at an interval's first age, whatever its length
        notes.append(
            f"the life table has a gap or an overlap after the interval from age {breaks[0]:g}; "
            "its survivors are taken to fall steadily from each row to the next"
        )
    return rows.iloc[order], intervals


def _curve(name: str, intervals: Intervals, column: pd.Series) -> Curve:
    ages = intervals.firsts
    values = _values(name, column, ages)
    if name == "surv":
        return _kaplan_meier(ages, values)
    if ages[0] != 0 or (name == "lx" and not values[0] > 0):
        raise ValueError("the first age must be 0, and somebody must be born")
    if name == "lx":
        return _survivors(ages, values)

    filled = slice(np.flatnonzero(~np.isnan(values)).max(initial=0) + 1)
    _refuse(ages[filled][np.isnan(values[filled])], name + " is empty at age {age}")
    highest = HIGHEST_RATE if name == "nMx" else 1
    _refuse(
        ages[values > highest],
        f"{name} is above {highest} at age {{age}}; give it for one individual, not per thousand",
    )
    # Unless the last row says where it ends, it is as long as the one before it.
    end = intervals.end()
    edges = np.append(ages, end or 2 * ages[-1] - ages[-2])
    if name == "nMx":
        surviving = np.exp(-values * np.diff(edges))
    else:
        surviving = 1 - values if name == "qx" else values
    alive = np.append(1, np.cumprod(surviving))
    if surviving[-1] == 0 and not end:  # an open interval says nothing of the hazard
        return _survivors(ages, alive[:-1])
    return _survivors(edges, alive)


def _kaplan_meier(ages: np.ndarray, alive: np.ndarray) -> Curve:
    """Such a curve falls from 1. Those who die at age 0 are counted before its next age."""
    _refuse(ages[alive > 1], "the share who survive is above 1 at age {age}")
    later = ages > 0
    return _survivors(np.append(0, ages[later]), np.append(1, alive[later]))


def _fertility(name: str, column: pd.Series, ages: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the value at each `wanted` age. Outside the fertile ages, a cell may be empty."""
    values = _values(name, column, ages)
    bearing = np.flatnonzero(values > 0)
    between = slice(bearing.min(initial=len(ages)), bearing.max(initial=0))
    _refuse(ages[between][np.isnan(values[between])], "fertility is empty at age {age}")
    return np.append(0, np.nan_to_num(values))[ages.searchsorted(wanted, "right")]


def _refuse(bad_ages: np.ndarray, problem: str) -> None:
    """Raise an error that has the first of some ages in place of {age}, if there are any."""
    if len(bad_ages):
        raise ValueError(problem.format(age=f"{bad_ages[0]:g}"))


def _survivors(ages: np.ndarray, alive: np.ndarray) -> Curve:
    last_alive = np.flatnonzero(alive > 0)[-1]
    gaps = ages[:last_alive][np.isnan(alive[:last_alive])]
    _refuse(gaps, "lx is empty at age {age}, and there are survivors later")
    _refuse(ages[1:][np.diff(alive) > 0], "the survivors rise at age {age}")
    if last_alive == 0:
        raise ValueError(f"nobody lives to age {ages[1]:g}")
    kept = slice(last_alive + 2)  # with the first age that nobody reaches, if there is one
    return ages[kept], np.nan_to_num(alive[kept]) / alive[0]


def _values(name: str, column: pd.Series, ages: np.ndarray) -> np.ndarray:
    values = plain_numbers(column)
    if values is None:
        return np.array([_value(name, cell, age) for cell, age in zip(column, ages, strict=True)])
    return values


def _value(name: str, cell: object, age: float) -> float:
    if pd.isna(cell) or (isinstance(cell, str) and cell.strip() in EMPTY):
        return np.nan
    if isinstance(cell, str):
        grouped = name == "lx" and re.fullmatch(r"[1-9]\d{0,2}([,\s']\d{3})+", cell.strip())
        try:
            cell = float(re.sub(r"\D", "", cell) if grouped else cell)
        except ValueError:
            raise ValueError(
                f"{name} at age {age:g} is {cell!r}, which is no plain number"
            ) from None
    return checks.number(f"{name} at age {age:g}", cell, 0)
