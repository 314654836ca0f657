"""A life table's column of births by the mother's age, and columns that only look like one."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ode.life_tables.cells import Curve, numbers_of, refuse_ages
from ode.support.messages import Argument, Message

RATE = re.compile(r"[mf]x|asfr|fertil|fecund|natality|maternity|rate|per", re.IGNORECASE)
"""Under a heading with one of these, whole numbers are rates, such as births per thousand."""

AS_RATES = (
    "If they are counts of births, divide each by the years that females lived at that age, and "
    "name the new column as the fertility"
)


def fertility_of(column: pd.Series, ages: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the value at each `wanted` age. Outside the fertile ages, a cell may be empty."""
    values = numbers_of(str(column.name), column, ages)
    bearing = np.flatnonzero(values > 0)
    between = slice(bearing.min(initial=len(ages)), bearing.max(initial=0))
    refuse_ages(ages[between][np.isnan(values[between])], "fertility is empty at age {age}")
    return np.append(0, np.nan_to_num(values))[ages.searchsorted(wanted, "right")]


def named_column_notes(column: pd.Series, ages: np.ndarray, curve: Curve) -> list[str]:
    """Say where the column that was named as the fertility seems to hold something else."""
    values = numbers_of(str(column.name), column, ages)
    taken = f"the life table's {column.name!r} is taken for rates of birth"
    if _are_deaths(values, ages, curve):
        return [
            f"{taken}, but it agrees with the table's rates of death. If that is what it holds, "
            "name no fertility"
        ]
    return [f"{taken}, but holds whole numbers. {AS_RATES}"] * _are_counts(column.name, values)


def unused_column_notes(column: pd.Series, ages: np.ndarray, curve: Curve) -> list[str]:
    """Say how to use a column that may hold births. One of deaths only repeats the survivors."""
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    unused = f"the life table's column {column.name!r} is not used"
    if _are_deaths(values, ages, curve):
        return []
    if _are_counts(column.name, values):
        return [f"{unused}, and holds whole numbers. {AS_RATES}; if not, leave it out"]
    naming = Argument("fertility", column.name)
    return [
        Message(f"{unused}. If it holds births by age, give ", naming, "; if not, leave it out")
    ]


def _are_counts(heading: Hashable, values: np.ndarray) -> bool:
    filled = values[~np.isnan(values)]
    are_whole = filled.max(initial=0) > 1 and not (filled % 1).any()
    return bool(are_whole) and not RATE.search(str(heading))


def _are_deaths(values: np.ndarray, ages: np.ndarray, curve: Curve) -> bool:
    """Whether most values are near the curve's hazards, for one individual or for a thousand."""
    curve_ages, alive = (column[curve[1] > 0] for column in curve)
    risks = np.interp(ages, curve_ages, -np.log(alive), right=np.nan)
    hazards = np.diff(risks) / np.diff(ages)
    is_known = (hazards > 0) & ~np.isnan(values[:-1])
    ratios = values[:-1][is_known] / hazards[is_known]
    agreeing = (np.isclose(ratios, unit, rtol=0.3).sum() for unit in (1, 1000))
    return len(ratios) > 1 and max(agreeing) >= 0.75 * len(ratios)
