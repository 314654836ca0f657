"""Reading a life table as it is published. docs/ages.md says what is taken."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.ages.headings import BOTH, MORTALITY, SEXES, Meaning, may_be_fertility, meaning_of
from ode.support import checks
from ode.support.messages import Argument, Message, about, refusal

INTERVAL = re.compile(
    r"\s*(\d+(?:\.\d+)?)\s*(\+|([-–—]|to)\s*\d*|and (over|older|above))?\s*(years?)?\s*"
)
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
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"a life table is a frame, as from pandas.read_csv, and not {table!r}")
    table = table.reset_index([name for name in table.index.names if name and name not in table])
    if table.columns.has_duplicates:
        table = _without_unknown_repeats(table, fertility)
    if fertility is not None:
        _check_fertility_heading(table, fertility)
    others = [heading for heading in table if heading != fertility]
    found = _headings(table, others)
    name, mortality_of = _mortality(found, others, notes)
    notes += [
        Message(
            f"the life table's column {heading!r} is not used. If it holds births by age, give ",
            Argument("fertility", heading),
            "; if not, leave it out",
        )
        for heading in others
        if fertility is None and may_be_fertility(heading)
    ]

    table = table.dropna(how="all", subset=list(found.values()))
    rows_of = _rows_by_sex(table, found, notes)
    if rows_of and mortality_of["female"] != mortality_of["male"]:
        raise ValueError("the life table has both rows and columns for each sex; keep one kind")
    is_shared = not rows_of and mortality_of["female"] == mortality_of["male"]
    curves = {}
    shares = None
    for sex in ["female"] if is_shared else SEXES:
        rows = table[rows_of[sex]] if rows_of else table
        with about("in the life table," if is_shared else f"in the life table of {sex}s,"):
            rows, ages = _by_age(rows, found[Meaning("age")])
            curves[sex] = _curve(name, ages, _values(name, rows[mortality_of[sex]], ages))
            if fertility is not None and sex == "female":
                by_row = _fertility(fertility, rows[fertility], ages)
                shares = by_row[ages.searchsorted(curves[sex][0], "right") - 1]
            elif fertility and rows_of and (_values(fertility, rows[fertility], ages) > 0).any():
                notes.append(f"the males' {fertility} is not used: only mothers' ages count")
    if shares is not None and not shares.any():
        raise ValueError(
            f"in the life table, {fertility} is above 0 at no age that anybody reaches"
        )
    return LifeTable({sex: curves.get(sex, curves["female"]) for sex in SEXES}, shares)


def _without_unknown_repeats(table: pd.DataFrame, fertility: str | None) -> pd.DataFrame:
    for heading in table.columns[table.columns.duplicated()]:
        if meaning_of(heading) or heading == fertility:
            raise ValueError(f"the life table has two columns {heading!r}")
    return table.loc[:, ~table.columns.duplicated()]


def _check_fertility_heading(table: pd.DataFrame, fertility: object) -> None:
    if not isinstance(fertility, str):
        raise ValueError(
            f'fertility must name a column of the life table, such as "mx", not {fertility!r}'
        )
    checks.choice("column of fertility", fertility, map(str, table.columns))
    meaning = meaning_of(fertility)
    if meaning and meaning.name != "nMx":
        raise ValueError(f"the column {fertility!r} gives {meaning.name}, and no fertility")


def _headings(table: pd.DataFrame, headings: list[Hashable]) -> dict[Meaning, Hashable]:
    """Return, by what it gives, the heading of each column that can be read."""
    found: dict[Meaning, Hashable] = {}
    for heading in headings:
        meaning = meaning_of(heading)
        if meaning is None:
            continue
        first = found.setdefault(meaning, heading)
        if first != heading and not (meaning.name == "age" and _same_ages(table, first, heading)):
            raise ValueError(
                f"the life table gives {meaning.name} twice: {first!r} and {heading!r}; keep one"
            )
    return found


def _same_ages(table: pd.DataFrame, first: Hashable, second: Hashable) -> bool:
    filled = table[[first, second]].dropna(how="all")
    try:
        return np.array_equal(_ages(filled[first]), _ages(filled[second]))
    except ValueError:
        return False


def _mortality(
    found: dict[Meaning, Hashable], headings: list[Hashable], notes: list[str]
) -> tuple[str, dict[str, Hashable]]:
    """Return which of MORTALITY is read, and its heading for each sex."""
    for_both = [name for name in MORTALITY if Meaning(name) in found]
    for_each = [name for name in MORTALITY if all(Meaning(name, sex) in found for sex in SEXES)]
    if Meaning("age") not in found or not (for_both or for_each):
        raise refusal(
            "a life table needs a column age, and one of lx (survivors), qx (the chance of dying "
            "before the next age), px (that of surviving) and nMx (deaths a year); or one for each "
            "sex, as lx_female and lx_male. Lx is neither, and mx is never guessed: for deaths, "
            "head it nMx, and for births, give ",
            Argument("fertility", "mx"),
            f". This has {', '.join(map(repr, headings))}",
        )
    if not for_both:
        return for_each[0], {sex: found[Meaning(for_each[0], sex)] for sex in SEXES}
    shared = found[Meaning(for_both[0])]
    unused = [repr(heading) for meaning, heading in found.items() if meaning.sex]
    if unused:
        notes.append(
            f"the life table's {shared!r} is used for both sexes, and not {' and '.join(unused)}. "
            "To use a column for each, leave out those for both"
        )
    return for_both[0], dict.fromkeys(SEXES, shared)


def _rows_by_sex(
    table: pd.DataFrame, found: dict[Meaning, Hashable], notes: list[str]
) -> dict[str, pd.Series] | None:
    """Return which rows are each sex's, or None if all are for both together."""
    heading = found.get(Meaning("sex"), found.get(Meaning("gender")))
    if heading is None:
        return None
    words = table[heading].astype(str).str.strip().str.lower()
    if Meaning("sex") not in found and words.nunique() == 1 and not words.str.fullmatch(BOTH).all():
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


def _by_age(rows: pd.DataFrame, heading: Hashable) -> tuple[pd.DataFrame, np.ndarray]:
    """Return one sex's rows in order, and their ages."""
    if len(rows) < 2:
        raise ValueError(f"there are {len(rows)} rows, and it takes two or more")
    ages = _ages(rows[heading])
    order = ages.argsort()
    ages = ages[order]
    _refuse(
        ages[1:][np.diff(ages) == 0], "age {age} is there twice; keep one population and one year"
    )
    return rows.iloc[order], ages


def _curve(name: str, ages: np.ndarray, values: np.ndarray) -> Curve:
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
    # The last row is over an interval as long as the one before it.
    edges = np.append(ages, 2 * ages[-1] - ages[-2])
    if name == "nMx":
        surviving = np.exp(-values * np.diff(edges))
    else:
        surviving = 1 - values if name == "qx" else values
    alive = np.append(1, np.cumprod(surviving))
    if surviving[-1] == 0:  # all die in an open interval, which says nothing of the hazard
        return _survivors(ages, alive[:-1])
    return _survivors(edges, alive)


def _fertility(name: str, column: pd.Series, ages: np.ndarray) -> np.ndarray:
    """Empty cells before and after the fertile ages mean no births."""
    values = _values(name, column, ages)
    bearing = np.flatnonzero(values > 0)
    between = slice(bearing.min(initial=len(ages)), bearing.max(initial=0))
    _refuse(ages[between][np.isnan(values[between])], "fertility is empty at age {age}")
    return np.nan_to_num(values)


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


def _plain_numbers(column: pd.Series) -> np.ndarray | None:
    """Return a column that needs no reading cell by cell, which is slow for a long table."""
    if column.dtype.kind not in "fiu":
        return None
    values = column.to_numpy(float, na_value=np.nan)
    return None if (np.isinf(values) | (values < 0)).any() else values


def _ages(column: pd.Series) -> np.ndarray:
    ages = _plain_numbers(column)
    if ages is None or np.isnan(ages).any():
        return np.array([_age(cell) for cell in column])
    return ages


def _values(name: str, column: pd.Series, ages: np.ndarray) -> np.ndarray:
    values = _plain_numbers(column)
    if values is None:
        return np.array([_value(name, cell, age) for cell, age in zip(column, ages, strict=True)])
    return values


def _age(cell: object) -> float:
    """An interval such as 1-4, 85+ or <1 is known by where it begins."""
    if not isinstance(cell, str):
        return checks.number("an age", cell, 0)
    if re.match(r"\s*(<|under|less than)", cell, re.IGNORECASE):
        return 0
    interval = INTERVAL.fullmatch(cell)
    if not interval:
        raise ValueError(f"{cell!r} is no age, and no interval such as 1-4 or 85+")
    return float(interval[1])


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
