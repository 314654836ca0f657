"""A frame with a population in each row: what its columns set, and which are only labels."""

import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ode.model.parameters import (
    DERIVED,
    PRESETS,
    Parameters,
    check_rows,
    known_parameter,
    states_of,
)
from ode.model.variants import BUILT_IN
from ode.support import checks
from ode.support.messages import about

SHARED = ("engine", "replicates", "times", "max_events")
"""Arguments that cannot differ from row to row."""


class Rows(NamedTuple):
    """What a frame says. NaN, or None, stands where a row leaves the size or the start out."""

    index: pd.Index
    parameters: dict[str, np.ndarray]
    """Of those that some row sets, every row's value."""
    sizes: np.ndarray
    R0: np.ndarray
    strategies: np.ndarray
    counts: np.ndarray
    """[row, state]"""

    def place(self, row: int) -> str:
        return f"in row {checks.plain(self.index[row])!r}"

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        if bad.any():
            raise ValueError(f"{self.place(int(bad.argmax()))}, {problem}")


def flattened(p: Parameters, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with a column for each level of its index that sets something."""
    if not isinstance(frame, pd.DataFrame) or not len(frame):
        raise ValueError(f"rows must be a frame with a parameter set in each row, not {frame!r}")
    if frame.columns.has_duplicates or frame.columns.nlevels > 1:
        raise ValueError("the rows must have one line of headings, and no two columns of one name")
    frame, known = frame.copy(), _settings(p)
    for i, name in enumerate(frame.index.names):
        level = pd.Series(frame.index.get_level_values(i), frame.index)
        if name in known and name in frame and frame[name].tolist() != level.tolist():
            raise ValueError(f"the index and a column both give {name}, and they differ")
        if name in known:
            frame[name] = level
        elif name is not None:
            _check_label(p, name, level)
            if _has_numbers(level) and (guess := checks.closest(str(name), known)):
                doubt = f"the index {name!r} only labels the rows. Did you mean {guess!r}?"
                warnings.warn(doubt, stacklevel=4)
    return frame


def read_rows(p: Parameters, frame: pd.DataFrame) -> Rows:
    """Read a `flattened` frame. A value is the row's own, or else its preset's, or else `p`'s."""
    states, count, known = states_of(p), len(frame), _settings(p)
    for name in (name for name in frame if name not in known):
        _check_label(p, name, frame[name])
        if _has_numbers(frame[name]):
            _refuse_unknown(p, name)

    def values(name: str) -> np.ndarray:
        return _numbers(name, frame[name]) if name in frame else np.full(count, np.nan)

    def words(name: str, allowed: Iterable[str]) -> np.ndarray:
        cells = np.full(count, None)
        if name in frame and name not in (*vars(p), *states):
            for i in np.flatnonzero(frame[name].notna()):
                with about(f"in row {checks.plain(frame.index[i])!r},"):
                    cells[i] = checks.choice(name, frame[name].iloc[i], allowed)
        return cells

    counts = np.column_stack([values(name) for name in states])
    counted = ~np.isnan(counts).all(axis=1)
    counts[counted] = np.nan_to_num(counts[counted])
    presets, own = words("preset", PRESETS), {x: values(x) for x in vars(p) if x in frame}
    rows = Rows(
        frame.index,
        _filled(p, own, presets),
        values("size"),
        values("R0"),
        words("start", states.strategies),
        counts,
    )
    rows.refuse(rows.sizes <= 0, "size must be above 0")
    rows.refuse((rows.R0 < 0) | (rows.R0 > 1), "R0 must be between 0 and 1")
    rows.refuse(((counts < 0) | (counts % 1 > 0)).any(axis=1), "a head count is no whole number")
    starts = np.sum([counted, ~np.isnan(rows.R0), pd.notna(rows.strategies)], axis=0)
    rows.refuse(starts > 1, "give only one of R0, start and head counts")
    check_rows(p, rows.parameters, rows.place)
    return rows


def labels_of(p: Parameters, frame: pd.DataFrame, results: Iterable[str]) -> pd.DataFrame:
    """Return the columns that set nothing. They will stand beside those of the `results`."""
    for name in frame.columns.intersection(list(results)):
        raise ValueError(f"the label column {name!r} has the name of a result; rename it")
    return frame.drop(columns=list(_settings(p)), errors="ignore")


def gaps(p: Parameters, frame: pd.DataFrame, size: float | None) -> list[str]:
    """Say where a cell is empty and takes a value that was not given for it: it may be a slip."""
    taken = dict.fromkeys(vars(p), "the preset's or the call's") | ({} if size else {"size": "1"})
    return [
        f"{name} is empty in {empty.sum():,} of the rows, first in row "
        f"{checks.plain(frame.index[empty.argmax()])!r}, and takes {value}"
        for name, value in taken.items()
        if name in frame and (empty := frame[name].isna().to_numpy()).any()
    ]


def _settings(p: Parameters) -> tuple[str, ...]:
    return (*vars(p), "preset", "size", "R0", "start", *states_of(p))


def _filled(
    p: Parameters, own: Mapping[str, np.ndarray], presets: np.ndarray
) -> dict[str, np.ndarray]:
    columns = {name: np.full(len(presets), vars(p)[name]) for name in own}
    for preset in set(presets) - {None}:
        for name, value in vars(Parameters.preset(preset)).items():
            base = columns.setdefault(name, np.full(len(presets), vars(p)[name]))
            base[presets == preset] = value
    return columns | {name: np.where(np.isnan(x), columns[name], x) for name, x in own.items()}


def _numbers(name: str, column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "fiu":
        values = np.array(column.to_numpy(float, na_value=np.nan)) + 0.0
        if not np.isinf(values).any():
            return values
    return np.array(
        [
            np.nan if empty else checks.number(f"{name} in row {checks.plain(row)!r}", cell)
            for row, cell, empty in zip(column.index, column, column.isna(), strict=True)
        ]
    )


def _has_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "fiuc" or any(
        isinstance(cell, numbers.Number) and not isinstance(cell, bool) for cell in column.dropna()
    )


def _check_label(p: Parameters, name: Any, column: pd.Series) -> None:
    """Refuse a label that is a setting in all but its case, with that setting's kind of values."""
    folded = str(name).strip().casefold()
    if name in SHARED:
        raise ValueError(f"all rows share {name}, so it cannot be a column. Rename it, or drop it")
    absent = [variant for variant in BUILT_IN.values() if variant not in p.variants]
    numeric = (*_settings(p), *DERIVED, *(x for variant in absent for x in variant.parameters))
    choices = {"preset": PRESETS, "start": states_of(p).strategies}
    choices["variant"] = [variant.name for variant in absent]
    if folded in choices:
        meant = any(cell in choices[folded] for cell in column if isinstance(cell, str))
    else:
        named = folded in map(str.casefold, numeric)
        meant = named and pd.to_numeric(column.astype(str), errors="coerce").notna().any()
    if meant:
        _refuse_unknown(p, name, "To keep it as a label, rename it")


def _refuse_unknown(
    p: Parameters, name: Any, remedy: str = "To keep a column as a label, make it text"
) -> None:
    with about("", f". {remedy}"):
        if name in DERIVED:
            known_parameter(p, name)
        checks.choice("setting", name, _settings(p))
