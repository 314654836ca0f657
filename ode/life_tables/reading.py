"""Reading a life table as it is published. docs/reference/input.md says what is taken."""

from __future__ import annotations

import math
from collections.abc import Sized
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.life_tables import kaplan_meier
from ode.life_tables.cells import Curve, numbers_of, refuse_ages
from ode.life_tables.columns import Columns, columns_of
from ode.life_tables.fertility import fertility_of, named_column_notes, unused_column_notes
from ode.life_tables.headings import BOTH, SEXES, may_be_fertility, meaning_of
from ode.life_tables.intervals import Intervals, intervals_of
from ode.support.messages import Argument, Message, about, refusal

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


class _Rows(NamedTuple):
    """Those of one sex, or of both together, in the order of their ages."""

    places: np.ndarray
    intervals: Intervals

    @property
    def ages(self) -> np.ndarray:
        return self.intervals.firsts

    def of(self, column: pd.Series) -> pd.Series:
        return column.iloc[self.places]

    def numbers(self, name: str, column: pd.Series) -> np.ndarray:
        return numbers_of(name, self.of(column), self.ages)


def read_life_table(
    table: pd.DataFrame,
    fertility: str | None,
    notes: list[str],
    *,
    maturity: float | dict[str, float] | None = None,
    birth_sex_ratio: float = 1,
    curve: str | None = None,
) -> LifeTable:
    """The arguments are those of `Ages`. What may be a slip is added to the `notes`."""
    table = table.reset_index([name for name in table.index.names if name and name not in table])
    table = table.reset_index(drop=True)
    columns = columns_of(table, fertility, notes)
    places_of = _places_by_sex(columns, notes)
    rows_of = {}
    for sex, places in places_of.items():
        with _about(sex, places_of):
            rows_of[sex] = _by_age(places, columns, notes)

    if columns.measure == "surv":
        curves = _estimated_curves(columns, rows_of, curve, maturity, notes)
    elif curve:
        raise refusal(
            Argument("curve", curve),
            f" is for a Kaplan-Meier curve, and this is a life table of {columns.measure}",
        )
    else:
        curves = _tabled_curves(columns, rows_of)
    if columns.measure == "lx" and len(rows_of) > 1:
        notes += _newborn_notes(columns, rows_of, birth_sex_ratio)
    mothers = rows_of["female"]
    shares = None
    if columns.fertility is None:
        for heading, column in table.items():
            if may_be_fertility(heading) and not meaning_of(heading).name:
                notes += unused_column_notes(mothers.of(column), mothers.ages, curves["female"])
    else:
        births = mothers.of(columns.fertility)
        with _about("female", rows_of):
            notes += named_column_notes(births, mothers.ages, curves["female"])
            curves["female"] = _with_rows_at(mothers.ages, curves["female"])
            shares = fertility_of(births, mothers.ages, curves["female"][0])
        _check_fertility(shares, columns, rows_of, notes)
    return LifeTable({sex: curves.get(sex, curves["female"]) for sex in SEXES}, shares)


def _newborn_notes(columns: Columns, rows_of: dict[str, _Rows], sex_ratio: float) -> list[str]:
    """Say so if the sexes' survivors start in what looks like another sex ratio at birth."""
    girls, boys = (rows_of[sex].numbers("lx", columns.mortality[sex])[0] for sex in SEXES)
    ratio = boys / girls
    if ratio == 1 or not 1 / 2 < ratio < 2 or math.isclose(ratio, sex_ratio, rel_tol=0.005):
        return []
    return [
        Message(
            f"the life table starts with {boys:g} males for {girls:g} females. Each sex's "
            "survivors count only as shares, and the sons born for each daughter are "
            f"{sex_ratio:g}. If the table's is the sex ratio at birth, give ",
            Argument("birth_sex_ratio", float(round(ratio, 3))),
            "; if not, divide each sex's survivors by its first",
        )
    ]


def _about(sex: str, by_sex: Sized) -> AbstractContextManager[None]:
    return about("in the life table," if len(by_sex) == 1 else f"in the life table of {sex}s,")


def _places_by_sex(columns: Columns, notes: list[str]) -> dict[str, np.ndarray]:
    """Return the places of each sex's rows. A table for both together has only the females'."""
    filled = np.flatnonzero(columns.is_filled)
    is_of = None if columns.sex is None else _rows_by_sex(columns.sex.iloc[filled], notes)
    if is_of is None:
        return dict.fromkeys(SEXES if columns.has_one_for_each else ["female"], filled)
    if columns.has_one_for_each:
        raise ValueError("the life table has both rows and columns for each sex; keep one kind")
    return {sex: filled[is_of[sex]] for sex in SEXES}


def _rows_by_sex(column: pd.Series, notes: list[str]) -> dict[str, pd.Series] | None:
    """Return which rows are each sex's, or None if all are for both together."""
    words = column.astype(str).str.lower()
    words = words.str.replace(r"^[^=]*=", "", regex=True).str.strip()  # as in R's d$sex=female
    is_sex = meaning_of(column.name).name == "sex"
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


def _by_age(places: np.ndarray, columns: Columns, notes: list[str]) -> _Rows:
    if len(places) < 2:
        raise ValueError(f"there are {len(places)} rows, and it takes two or more")
    firsts, lasts = intervals_of(columns.age.iloc[places])
    order = firsts.argsort()
    intervals = Intervals(firsts[order], lasts[order])
    repeated = intervals.firsts[1:][np.diff(intervals.firsts) == 0]
    refuse_ages(repeated, "age {age} is there twice; keep one population and one year")

    breaks = intervals.breaks()
    if columns.measure != "lx" or columns.fertility is not None:
        refuse_ages(breaks, "the interval from age {age} does not end where the next begins")
    elif len(breaks):  # survivors are those at an interval's first age, whatever its length
        notes.append(
            f"the life table has a gap or an overlap after the interval from age {breaks[0]:g}; "
            "its survivors are taken to fall steadily from each row to the next"
        )
    return _Rows(places[order], intervals)


def _estimated_curves(
    columns: Columns,
    rows_of: dict[str, _Rows],
    reading: str | None,
    maturity: float | dict[str, float] | None,
    notes: list[str],
) -> dict[str, Curve]:
    estimates = {}
    for sex, rows in rows_of.items():
        with _about(sex, rows_of):
            alive = rows.numbers("surv", columns.mortality[sex])
            estimates[sex] = kaplan_meier.estimate_of(rows.ages, alive)
    by_sex = maturity if isinstance(maturity, dict) else dict.fromkeys(SEXES, maturity or 0)
    curves = kaplan_meier.curves_of(estimates, reading, by_sex, notes)
    notes += kaplan_meier.childhood_notes(curves, min(by_sex.values()) or math.inf)
    return curves


def _tabled_curves(columns: Columns, rows_of: dict[str, _Rows]) -> dict[str, Curve]:
    curves = {}
    for sex, rows in rows_of.items():
        with _about(sex, rows_of):
            values = rows.numbers(columns.measure, columns.mortality[sex])
            all_die = bool(rows.of(columns.all_die[sex]).iloc[-1])
            curves[sex] = _curve(columns.measure, rows.intervals, values, all_die)
    return curves


def _curve(name: str, intervals: Intervals, values: np.ndarray, all_die: bool) -> Curve:
    """`all_die` says whether nobody outlives the last row. An open interval cannot say when."""
    ages = intervals.firsts
    end = intervals.end()
    if ages[0] != 0 or (name == "lx" and not values[0] > 0):
        raise ValueError("the first age must be 0, and somebody must be born")
    if name == "lx":
        if all_die and end and end > ages[-1]:
            return _survivors(np.append(ages, end), np.append(values, 0))
        return _survivors(ages, values)

    filled = slice(np.flatnonzero(~np.isnan(values)).max(initial=0) + 1)
    refuse_ages(ages[filled][np.isnan(values[filled])], name + " is empty at age {age}")
    highest = HIGHEST_RATE if name == "nMx" else 1
    refuse_ages(
        ages[values > highest],
        f"{name} is above {highest} at age {{age}}; give it for one individual, not per thousand",
    )
    # Unless the last row says where it ends, it is as long as the one before it.
    edges = np.append(ages, end or 2 * ages[-1] - ages[-2])
    if name == "nMx":
        surviving = np.exp(-values * np.diff(edges))
    else:
        surviving = 1 - values if name == "qx" else values
    alive = np.append(1, np.cumprod(surviving))
    if surviving[-1] == 0 and not end:  # an open interval says nothing of the hazard
        return _survivors(ages, alive[:-1])
    return _survivors(edges, alive)


def _with_rows_at(wanted: np.ndarray, curve: Curve) -> Curve:
    """Return the same curve with a row at each of some ages, at which fertility may change."""
    ages, alive = curve
    lacking = np.setdiff1d(wanted[wanted < ages[alive > 0][-1]], ages)
    log_alive = np.interp(lacking, ages[alive > 0], np.log(alive[alive > 0]))
    places = ages.searchsorted(lacking)
    shares = np.exp(log_alive).clip(alive[places], alive[places - 1])  # rounding may not raise it
    return np.insert(ages, places, lacking), np.insert(alive, places, shares)


def _check_fertility(
    shares: np.ndarray, columns: Columns, rows_of: dict[str, _Rows], notes: list[str]
) -> None:
    assert columns.fertility is not None
    name = str(columns.fertility.name)
    if not shares.any():
        raise ValueError(f"in the life table, {name} is above 0 at no age that anybody reaches")
    if "male" in rows_of and not columns.has_one_for_each:
        with _about("male", rows_of):
            if (rows_of["male"].numbers(name, columns.fertility) > 0).any():
                notes.append(f"the males' {name} is not used: only mothers' ages count")


def _survivors(ages: np.ndarray, alive: np.ndarray) -> Curve:
    last_alive = np.flatnonzero(alive > 0)[-1]
    gaps = ages[:last_alive][np.isnan(alive[:last_alive])]
    refuse_ages(gaps, "lx is empty at age {age}, and there are survivors later")
    refuse_ages(ages[1:][np.diff(alive) > 0], "the survivors rise at age {age}")
    if last_alive == 0:
        raise ValueError(f"nobody lives to age {ages[1]:g}")
    kept = slice(last_alive + 2)  # with the first age that nobody reaches, if there is one
    return ages[kept], np.nan_to_num(alive[kept]) / alive[0]
