"""Biographies of individuals and pairs: the layout that both engines fill, and its frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.support import checks

NONE = -1
"""An unknown parent, or a category that does not apply (yet). Such a time is NaN."""

STRATEGIES = ("guarding", "multiple_mating")
SEXES = ("female", "male")
EXITS = ("death", "retirement")
PAIR_ENDS = ("female_death", "female_retirement", "male_death", "male_retirement", "break_up")

INDIVIDUAL = np.dtype(
    [
        ("replicate", "i8"),
        ("id", "i8"),
        ("mother", "i8"),
        ("father", "i8"),
        ("born", "f8"),
        ("matured", "f8"),
        ("exited", "f8"),
        ("strategy", "i1"),
        ("sex", "i1"),
        ("cause", "i1"),
        ("stolen", "?"),
    ],
    align=True,
)
PAIR = np.dtype(
    [
        ("replicate", "i8"),
        ("id", "i8"),
        ("female", "i8"),
        ("male", "i8"),
        ("start", "f8"),
        ("end", "f8"),
        ("cause", "i1"),
    ],
    align=True,
)

CATEGORIES: dict[str, dict[str, tuple[str, ...]]] = {
    "individuals": {"strategy": STRATEGIES, "sex": SEXES, "cause": EXITS},
    "pairs": {"cause": PAIR_ENDS},
}
LAYOUTS = {"individuals": INDIVIDUAL, "pairs": PAIR}
SPANS = {"individuals": ("born", "exited"), "pairs": ("start", "end")}
PARENTS = ("mother", "father")


class Records(NamedTuple):
    """Structured arrays, ordered by replicate and then by id, which counts from 0 in each."""

    individuals: np.ndarray
    pairs: np.ndarray


def joined(parts: Sequence[Records]) -> Records:
    return Records(*map(copied, zip(*parts, strict=True)))


def copied(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Join record arrays as bytes, which is many times faster than NumPy's copy field by field."""
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


def packed(kind: str, entries: Sequence[object], replicate: int) -> np.ndarray:
    """Return the array of "individuals" or "pairs" for objects that have its fields."""
    array = np.zeros(len(entries), LAYOUTS[kind])
    array["replicate"] = replicate
    for name in (array.dtype.names or ())[1:]:
        values = [getattr(entry, name) for entry in entries]
        if labels := CATEGORIES[kind].get(name):
            for value in set(values) - {None}:
                checks.choice(name, value, labels)
            values = [None if value is None else labels.index(value) for value in values]
        array[name] = [NONE if value is None else value for value in values]
    return array


def record_frame(kind: str, array: np.ndarray) -> pd.DataFrame:
    """Return the "individuals" or "pairs" with named categories and missing values as such."""
    frame = pd.DataFrame(array)
    for name, labels in CATEGORIES[kind].items():
        frame[name] = pd.Categorical.from_codes(array[name].copy(), labels)
    for name in frame.columns.intersection(PARENTS):
        frame[name] = pd.arrays.IntegerArray(array[name].copy(), array[name] == NONE)
    first, last = SPANS[kind]
    frame["founder"] = frame[first].isna()
    frame["censored"] = frame["founder"] | frame[last].isna()
    return frame


def record_array(kind: str, frame: pd.DataFrame) -> np.ndarray:
    """The inverse of `record_frame`."""
    array = np.zeros(len(frame), LAYOUTS[kind])
    for name in array.dtype.names or ():
        if name in CATEGORIES[kind]:
            array[name] = pd.Categorical(frame[name], CATEGORIES[kind][name]).codes
        else:
            array[name] = frame[name].fillna(NONE) if name in PARENTS else frame[name]
    return array
