"""Comparing results by what they hold."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


class ByValue:
    """The base of a frozen dataclass that equals any other with the same numbers and settings.

    The versions that made it play no part, and nor does a field with `compare=False`.
    """

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return is_same(_compared(self), _compared(other))

    def __hash__(self) -> int:
        return hash((type(self).__name__, vars(self).get("seed"), vars(self).get("size")))


def _compared(result: Any) -> list[Any]:
    """An older pickle may lack a field."""
    fields = (x for x in dataclasses.fields(result) if x.compare and x.name != "versions")
    return [getattr(result, field.name, None) for field in fields]


def is_same(ours: Any, theirs: Any) -> bool:
    """Compare frames, arrays and collections of them. A NaN is the same as a NaN."""
    if isinstance(ours, pd.DataFrame | pd.Series) or isinstance(theirs, pd.DataFrame | pd.Series):
        return type(ours) is type(theirs) and ours.equals(theirs)
    if isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray):
        return _is_same_array(np.asarray(ours), np.asarray(theirs))
    if isinstance(ours, Mapping) and isinstance(theirs, Mapping):
        return ours.keys() == theirs.keys() and all(is_same(ours[x], theirs[x]) for x in ours)
    if isinstance(ours, tuple | list) and isinstance(theirs, tuple | list):
        return len(ours) == len(theirs) and all(map(is_same, ours, theirs))
    return bool(ours == theirs or (ours != ours and theirs != theirs))


def _is_same_array(ours: np.ndarray, theirs: np.ndarray) -> bool:
    if ours.dtype.names or theirs.dtype.names:
        return ours.dtype.names == theirs.dtype.names and all(
            _is_same_array(ours[name], theirs[name]) for name in ours.dtype.names or ()
        )
    return np.array_equal(ours, theirs, equal_nan=ours.dtype.kind == theirs.dtype.kind == "f")
