"""Reading a life table as it is published. docs/ages.md says what is taken."""

import re
from typing import Any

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
EMPTY = ("", ".", "..", "-", "–", "—", "NA")

Curve = tuple[np.ndarray, np.ndarray]
"""Ages from 0, and the share that is alive at each. Only the last share may be 0."""


def read_life_table(table: pd.DataFrame) -> dict[str, Curve]:
    """Return the curve of each sex."""
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"a life table is a frame, as from pandas.read_csv, and not {table!r}")
    table = table.reset_index([x for x in table.index.names if x and x not in table])
    columns: dict[str, Any] = {}
    for heading in table:
        plain = re.sub(r"[\s_.(),\[\]\ufeff]", "", str(heading))
        for name in (name for name, pattern in HEADINGS.items() if re.fullmatch(pattern, plain)):
            if columns.setdefault(name, heading) != heading:
                raise ValueError(
                    f"the life table gives {name} twice: {columns[name]!r} and {heading!r}"
                )
    if "age" not in columns or not columns.keys() & {"lx", "qx"}:
        raise ValueError(
            "a life table needs a column age, and lx (survivors) or qx (the chance of dying before "
            f"the next age); Lx is neither. This has {', '.join(map(repr, table))}"
        )
    table = table[list(columns.values())].set_axis(list(columns), axis=1).dropna(how="all")
    if "sex" not in table:
        return dict.fromkeys(SEXES, _curve(table, "the life table"))
    words = table["sex"].astype(str).str.strip().str.lower()
    rows = {sex: words.str.fullmatch(pattern) for sex, pattern in SEXES.items()}
    for word in words[~(rows["female"] | rows["male"] | words.str.fullmatch(BOTH))]:
        raise ValueError(f"the life table's sex must be female, male or both, not {word!r}")
    if not any(own.any() for own in rows.values()):
        return dict.fromkeys(SEXES, _curve(table, "the life table"))
    return {sex: _curve(table[own], f"the life table of {sex}s") for sex, own in rows.items()}


def _curve(rows: pd.DataFrame, name: str) -> Curve:
    column = "lx" if "lx" in rows else "qx"
    with about(f"in {name},"):
        if len(rows) < 2:
            raise ValueError(f"there are {len(rows)} rows, and it takes two or more")
        ages = _ages(rows["age"])
        values = _values(column, rows[column], ages)
        ages, values = np.sort(ages), values[ages.argsort()]
        for age in ages[1:][np.diff(ages) == 0]:
            raise ValueError(f"age {age:g} is there twice; keep one population and one year")
        if ages[0] != 0 or not (values[0] > 0 or column == "qx"):
            raise ValueError("the first age must be 0, and somebody must be born")
        return _survivors(ages, values) if column == "lx" else _from_chances(ages, values)


def _survivors(ages: np.ndarray, alive: np.ndarray) -> Curve:
    last = np.flatnonzero(alive > 0)[-1]
    for age in ages[:last][np.isnan(alive[:last])]:
        raise ValueError(f"lx is empty at age {age:g}, and there are survivors later")
    for age in ages[1:][np.diff(alive) > 0]:
        raise ValueError(f"the survivors rise at age {age:g}")
    if last == 0:
        raise ValueError(f"nobody lives to age {ages[1]:g}")
    return ages[: last + 2], np.nan_to_num(alive[: last + 2]) / alive[0]


def _from_chances(ages: np.ndarray, chances: np.ndarray) -> Curve:
    """A last chance of 1 is that of an open interval. Any other is over one as long as the last."""
    for age in ages[chances > 1]:
        raise ValueError(f"qx is above 1 at age {age:g}; give it as a share, and not per thousand")
    last = np.flatnonzero(~np.isnan(chances)).max(initial=0)
    for age in ages[: last + 1][np.isnan(chances[: last + 1])]:
        raise ValueError(f"qx is empty at age {age:g}")
    ages = np.append(ages, 2 * ages[-1] - ages[-2])
    alive = np.append(1, np.cumprod(1 - chances))
    count = len(chances) if chances[-1] == 1 else len(ages)
    return _survivors(ages[:count], alive[:count])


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


def _age(cell: Any) -> float:
    """An interval such as 1-4, 85+ or <1 is known by where it begins."""
    if not isinstance(cell, str):
        return checks.number("an age", cell, 0)
    if re.match(r"\s*(<|under|less than)", cell, re.IGNORECASE):
        return 0
    if not (
        found := re.fullmatch(
            r"\s*(\d+(?:\.\d+)?)\s*(\+|([-–—]|to)\s*\d*|and (over|older|above))?\s*(years?)?\s*",
            cell,
        )
    ):
        raise ValueError(f"{cell!r} is no age, and no interval such as 1-4 or 85+")
    return float(found[1])


def _value(name: str, cell: Any, age: float) -> float:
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
