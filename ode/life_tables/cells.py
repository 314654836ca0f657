"""A life table's columns as numbers, and errors that name the age at fault."""

import re

import numpy as np
import pandas as pd

from ode.support import checks

EMPTY = ("", ".", "..", "-", "–", "—", "NA")

Curve = tuple[np.ndarray, np.ndarray]
"""Ages from 0, and the share that is alive at each. Only the last share may be 0."""


def refuse_ages(bad_ages: np.ndarray, problem: str) -> None:
    """Raise an error that has the first of some ages in place of {age}, if there are any."""
    if len(bad_ages):
        raise ValueError(problem.format(age=f"{bad_ages[0]:g}"))


def plain_numbers(column: pd.Series) -> np.ndarray | None:
    """Return a column that needs no reading cell by cell, which is slow for a long table."""
    if column.dtype.kind not in "fiu":
        return None
    values = column.to_numpy(float, na_value=np.nan)
    return None if (np.isinf(values) | (values < 0)).any() else values


def numbers_of(name: str, column: pd.Series, ages: np.ndarray) -> np.ndarray:
    """Return a column's numbers, with NaN for an empty cell."""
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
