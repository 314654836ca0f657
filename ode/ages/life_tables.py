"""Reading a life table as it is published. docs/ages.md says what is taken."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ode.support import checks
from ode.support.messages import about

HEADINGS = {
    "age": r"(?i:(exact)?age(x|years|inyears|group|interval|class)?)|x",
    "lx": r"lx",  # and never Lx, the years lived in an interval
    "qx": r"n?[qQ]x|qxn",
    "sex": r"(?i:sex)",
}
SEXES = {"female": r"f|w|females?|wom[ae]n", "male": r"m|males?|m[ae]n"}
BOTH = r"b|t|both( sexes)?|total|all|persons|combined"
INTERVAL = re.compile(
    r"\s*(\d+(?:\.\d+)?)\s*(\+|([-–—]|to)\s*\d*|and (over|older|above))?\s*(years?)?\s*"
)
EMPTY = ("", ".", "..", "-", "–", "—", "NA")

Curve = tuple[np.ndarray, np.ndarray]
"""Ages from 0, and the share that is alive at each. Only the last share may be 0."""


def read_life_table(table: pd.DataFrame) -> dict[str, Curve]:
    """Return the curve of each sex."""
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"a life table is a frame, as from pandas.read_csv, and not {table!r}")
    table = table.reset_index([name for name in table.index.names if name and name not in table])
    headings = _headings(table)
    table = table[list(headings.values())].set_axis(list(headings), axis=1).dropna(how="all")
    rows_of = _rows_by_sex(table["sex"]) if "sex" in table else None
    if rows_of is None:
        return dict.fromkeys(SEXES, _curve(table, "the life table"))
    return {sex: _curve(table[rows_of[sex]], f"the life table of {sex}s") for sex in SEXES}


def _headings(table: pd.DataFrame) -> dict[str, Hashable]:
    """Return, by our name for it, the heading of each column that is read."""
    found: dict[str, Hashable] = {}
    for heading in table:
        spelling = re.sub(r"[\s_.(),\[\]\ufeff]", "", str(heading))
        for name, pattern in HEADINGS.items():
            if not re.fullmatch(pattern, spelling):
                continue
            if name in found:
                raise ValueError(
                    f"the life table gives {name} twice: {found[name]!r} and {heading!r}"
                )
            found[name] = heading
    if "age" not in found or not found.keys() & {"lx", "qx"}:
        raise ValueError(
            "a life table needs a column age, and lx (survivors) or qx (the chance of dying before "
            f"the next age); Lx is neither. This has {', '.join(map(repr, table))}"
        )
    return found


def _rows_by_sex(column: pd.Series) -> dict[str, pd.Series] | None:
    """Return which rows are each sex's, or None if all are for both together."""
    words = column.astype(str).str.strip().str.lower()
    rows_of = {sex: words.str.fullmatch(pattern) for sex, pattern in SEXES.items()}
    of_one_sex = rows_of["female"] | rows_of["male"]
    unknown = words[~(of_one_sex | words.str.fullmatch(BOTH))]
    if len(unknown):
        raise ValueError(
            f"the life table's sex must be female, male or both, not {unknown.iloc[0]!r}"
        )
    return rows_of if of_one_sex.any() else None


def _curve(rows: pd.DataFrame, name: str) -> Curve:
    column = "lx" if "lx" in rows else "qx"
    with about(f"in {name},"):
        if len(rows) < 2:
            raise ValueError(f"there are {len(rows)} rows, and it takes two or more")
        ages = _ages(rows["age"])
        values = _values(column, rows[column], ages)[ages.argsort()]
        ages = np.sort(ages)
        _refuse(
            ages[1:][np.diff(ages) == 0],
            "age {age} is there twice; keep one population and one year",
        )
        if ages[0] != 0 or (column == "lx" and not values[0] > 0):
            raise ValueError("the first age must be 0, and somebody must be born")
        return _survivors(ages, values) if column == "lx" else _from_chances(ages, values)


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


def _from_chances(ages: np.ndarray, chances: np.ndarray) -> Curve:
    """A last chance of 1 is that of an open interval. Any other is over one as long as the last."""
    _refuse(
        ages[chances > 1], "qx is above 1 at age {age}; give it as a share, and not per thousand"
    )
    filled = slice(np.flatnonzero(~np.isnan(chances)).max(initial=0) + 1)
    _refuse(ages[filled][np.isnan(chances[filled])], "qx is empty at age {age}")
    alive = np.append(1, np.cumprod(1 - chances))
    if chances[-1] == 1:
        return _survivors(ages, alive[:-1])
    return _survivors(np.append(ages, 2 * ages[-1] - ages[-2]), alive)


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
