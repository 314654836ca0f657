"""A frame with a population in each row: what its columns set, and which are only labels."""

import enum
import numbers
import os
import re
import uuid
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.model.parameters import (
    DERIVED,
    PARAMETERS,
    PRESETS,
    Parameters,
    check_rows,
    known_parameter,
    states_of,
)
from ode.model.states import SETTLED, States
from ode.model.variants import BUILT_IN
from ode.support import checks
from ode.support.messages import about, warn

SHARED = ("engine", "replicates", "times", "max_events")
"""Arguments that cannot differ from row to row."""

HEADS = ("population", "adults")
"""The ways to give a size in individuals."""

HEAD_COUNT = re.compile(
    r"(group|troop|band|camp|community|party|pop|population) ?size"
    r"|(n |no |number of |total )?(individuals|members|animals|people|heads|head ?count)|total",
    re.IGNORECASE,
)
"""What keepers of a census call the population."""


class Rows(NamedTuple):
    """What a frame says. NaN, or None, stands where a row leaves the size or the start out."""

    index: pd.Index
    parameters: dict[str, np.ndarray]
    """Of those that some row sets, every row's value."""
    sizes: np.ndarray
    population: np.ndarray
    adults: np.ndarray
    R0: np.ndarray
    strategies: np.ndarray
    """The column start: a strategy, or "settled"."""
    counts: np.ndarray
    """Head counts, by row and state."""

    @property
    def unsized(self) -> np.ndarray:
        """Whether each row leaves its size to the call."""
        return np.isnan(self.sizes) & np.isnan(self.population) & np.isnan(self.adults)

    @property
    def counted(self) -> np.ndarray:
        """Whether each row starts from head counts."""
        return ~np.isnan(self.counts[:, 0])

    @property
    def unstarted(self) -> np.ndarray:
        """Whether each row leaves its start to the call."""
        return ~self.counted & np.isnan(self.R0) & pd.isna(self.strategies)

    def sizes_for(self, equilibria: np.ndarray, states: States) -> np.ndarray:
        """Return the sizes that bring some states to the rows' population or adults; else NaN."""
        return np.fmax(
            self.population / (equilibria @ states.heads),
            self.adults / (equilibria @ states.adults),
        )

    def where(self, row: int) -> str:
        return _where(self.index[row])

    def refuse(self, is_bad: np.ndarray, problem: str) -> None:
        """Raise an error that names the first bad row, if there is one."""
        if is_bad.any():
            raise ValueError(f"{self.where(int(is_bad.argmax()))}, {problem}")


def flattened(p: Parameters, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with a column for each level of its index that sets something."""
    if not isinstance(frame, pd.DataFrame) or not len(frame):
        raise ValueError(f"rows must be a frame with a parameter set in each row, not {frame!r}")
    if frame.columns.has_duplicates or frame.columns.nlevels > 1:
        raise ValueError("the rows must have one line of headings, and no two columns of one name")
    frame = frame.copy()
    settings = _settings(p)
    for i, name in enumerate(frame.index.names):
        level = pd.Series(frame.index.get_level_values(i), frame.index)
        if name in settings:
            if name in frame and frame[name].tolist() != level.tolist():
                raise ValueError(f"the index and a column both give {name}, and they differ")
            frame[name] = level
        elif name is not None:
            _check_index_level(p, name, level)
    return frame


def read_rows(p: Parameters, frame: pd.DataFrame, *, aged: bool = False) -> Rows:
    """Read a `flattened` frame. A value is the row's own, or else its preset's, or else `p`'s."""
    states = states_of(p)
    for name, column in _labels(p, frame).items():
        _check_label(p, name, column)
        if has_numbers(column):
            _refuse_unknown(p, name, "To keep a column as a label, make it text")

    counts = np.column_stack([_numbers(frame, name) for name in states])
    counted = ~np.isnan(counts).all(axis=1)
    counts[counted] = np.nan_to_num(counts[counted])
    heads = frame[_head_columns(p, frame)]
    words = frame.drop(columns=[*vars(p), *states], errors="ignore")  # a variant may have the names
    own_values = {name: _numbers(frame, name) for name in vars(p) if name in frame}
    rows = Rows(
        index=frame.index,
        parameters=_filled(p, own_values, _choices(words, "preset", PRESETS)),
        sizes=_numbers(frame, "size"),
        population=_numbers(heads, "population"),
        adults=_numbers(heads, "adults"),
        R0=_numbers(frame, "R0"),
        strategies=_choices(words, "start", dict.fromkeys([*states.strategies, SETTLED])),
        counts=counts,
    )
    _check_sizes_and_starts(rows, goes_with_R0=None if SETTLED in states.strategies else SETTLED)
    check_rows(p, rows.parameters, rows.where, aged=aged)
    return rows


def set_by_all(p: Parameters, frame: pd.DataFrame) -> list[str]:
    """Return the parameters that every row of a `flattened` frame has its own value of."""
    filled = frame.reindex(columns=[*vars(p), "preset"]).notna()
    return [
        name for name in vars(p) if (filled[name] | (filled["preset"] & (name in PARAMETERS))).all()
    ]


def labels_of(p: Parameters, frame: pd.DataFrame, results: Iterable[str]) -> pd.DataFrame:
    """Return the columns that set nothing. They will stand beside those of the `results`."""
    clashes = frame.columns.intersection(list(results))
    if len(clashes):
        raise ValueError(f"the label column {clashes[0]!r} has the name of a result; rename it")
    return _labels(p, frame)


def check_plain_labels(p: Parameters, frame: pd.DataFrame) -> None:
    """Refuse a column of schedules, lists or the like, which was hardly meant as a label."""
    for name, column in frame.items():
        if name in _settings(p):
            continue
        for row, cell in column.items():
            if not _is_plain(cell):
                raise ValueError(
                    f"{_where(row)}, the column {name!r} holds a {type(cell).__name__}, which is "
                    "neither a setting nor a plain label. All rows share the call's model and its "
                    "schedule; to keep the column as a label, make it text"
                )


def gaps(p: Parameters, frame: pd.DataFrame, rows: Rows, size: float | None) -> list[str]:
    """Say where a cell takes no effect, or is empty and takes another value: it may be a slip."""
    empty = {name: frame[name].isna().to_numpy() for name in vars(p) if name in frame}
    sizing = [name for name in ("size", *_head_columns(p, frame)) if name in frame]
    if sizing and size is None:
        empty[" or ".join(sizing)] = rows.unsized
    notes = [
        f"{name} is empty in {is_empty.sum():,} of the rows, "
        f"first {rows.where(is_empty.argmax())}, and takes "
        + ("the preset's or the call's" if name in vars(p) else "1")
        for name, is_empty in empty.items()
        if is_empty.any()
    ]
    labels = _labels(p, frame)
    if "life_table" in labels:
        notes.append("the column life_table only labels the rows; it gives none of them true ages")
    return notes + [
        f"the column {name} holds text, and so only labels the rows. To set sizes, give numbers"
        for name in HEADS
        if name in labels and _looks_numeric(labels[name])
    ]


def heads_hint(heading: str) -> str:
    """Return what to say of an unknown heading such as group_size, or "" if it is not of heads."""
    if not HEAD_COUNT.fullmatch(re.sub(r"[\W_]+", " ", heading).strip()):
        return ""
    return "If it holds each row's individuals, head it 'population', and leave out the retired"


def _where(row: Hashable) -> str:
    return f"in row {checks.plain(row)!r}"


def _settings(p: Parameters) -> tuple[str, ...]:
    return (*vars(p), "preset", "size", "R0", "start", *states_of(p))


def _head_columns(p: Parameters, frame: pd.DataFrame) -> list[str]:
    """Return those of HEADS that give sizes. Text there is a label, such as a site's name."""
    return [
        name
        for name in HEADS
        if name in frame and name not in _settings(p) and has_numbers(frame[name])
    ]


def _labels(p: Parameters, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.drop(columns=[*_settings(p), *_head_columns(p, frame)], errors="ignore")


def _check_sizes_and_starts(rows: Rows, goes_with_R0: str | None) -> None:
    sizings = {"size": rows.sizes, "population": rows.population, "adults": rows.adults}
    for name, values in sizings.items():
        rows.refuse(values <= 0, f"{name} must be above 0")
    sizes_given = (~np.isnan(list(sizings.values()))).sum(axis=0)
    rows.refuse(sizes_given > 1, "give only one of size, population and adults")

    rows.refuse((rows.R0 < 0) | (rows.R0 > 1), "R0 must be between 0 and 1")
    improper = (rows.counts < 0) | (rows.counts % 1 > 0)
    rows.refuse(improper.any(axis=1), "a head count is no whole number")
    has_share = ~np.isnan(rows.R0) & ~(
        pd.notna(rows.strategies) & (rows.strategies == goes_with_R0)
    )
    starts_given = np.sum([rows.counted, has_share, pd.notna(rows.strategies)], axis=0)
    rows.refuse(starts_given > 1, "give only one of R0, start and head counts")


def _filled(
    p: Parameters, own_values: Mapping[str, np.ndarray], presets: np.ndarray
) -> dict[str, np.ndarray]:
    """Return a whole column for each parameter that a cell or a preset sets."""
    columns = {name: np.full(len(presets), vars(p)[name]) for name in own_values}
    for preset in set(presets) - {None}:
        for name, value in vars(Parameters.preset(preset)).items():
            column = columns.setdefault(name, np.full(len(presets), vars(p)[name]))
            column[presets == preset] = value
    for name, values in own_values.items():
        columns[name] = np.where(np.isnan(values), columns[name], values)
    return columns


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Return a column as floats, with NaN where it is empty or absent."""
    if name not in frame:
        return np.full(len(frame), np.nan)
    column = frame[name]
    if column.dtype.kind in "fiu":
        values = np.array(column.to_numpy(float, na_value=np.nan)) + 0.0  # no -0.0
        if not np.isinf(values).any():
            return values
    return np.array(
        [
            np.nan if is_empty else checks.number(f"{name} {_where(row)}", cell)
            for row, cell, is_empty in zip(column.index, column, column.isna(), strict=True)
        ]
    )


def _choices(frame: pd.DataFrame, name: str, allowed: Iterable[str]) -> np.ndarray:
    """Return a column of words, with None where it is empty or absent."""
    cells = np.full(len(frame), None)
    if name in frame:
        for i in np.flatnonzero(frame[name].notna()):
            with about(f"{_where(frame.index[i])},"):
                cells[i] = checks.choice(name, frame[name].iloc[i], allowed)
    return cells


def _is_plain(cell: object) -> bool:
    if isinstance(cell, tuple):
        return all(map(_is_plain, cell))
    return pd.api.types.is_scalar(cell) or isinstance(cell, enum.Enum | os.PathLike | uuid.UUID)


def has_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "fiuc" or any(
        isinstance(cell, numbers.Number) and not isinstance(cell, bool) for cell in column.dropna()
    )


def _looks_numeric(column: pd.Series) -> bool:
    return bool(pd.to_numeric(column.astype(str), errors="coerce").notna().any())


def _check_index_level(p: Parameters, name: Hashable, level: pd.Series) -> None:
    """Numbers in an index may well be labels, so a likely slip there is only warned of."""
    _check_label(p, name, level)
    if not has_numbers(level):
        return
    if name in HEADS:
        advice = "To set their sizes, make it a column"
    elif guess := checks.closest(str(name), _settings(p)):
        advice = f"Did you mean {guess!r}?"
    else:
        return
    warn(f"the index {name!r} only labels the rows. {advice}", stacklevel=5)


def _check_label(p: Parameters, name: Hashable, column: pd.Series) -> None:
    """Refuse a label that is a setting in all but its case, with that setting's kind of values."""
    if name in SHARED:
        raise ValueError(f"all rows share {name}, so it cannot be a column. Rename it, or drop it")
    absent = [variant for variant in BUILT_IN.values() if variant not in p.variants]
    choices = {
        "preset": PRESETS,
        "start": (*states_of(p).strategies, SETTLED),
        "variant": [variant.name for variant in absent],
    }
    numeric = [*_settings(p), *DERIVED, *(x for variant in absent for x in variant.parameters)]
    folded = str(name).strip().casefold()
    if folded in choices:
        meant_as_setting = any(cell in choices[folded] for cell in column if isinstance(cell, str))
    else:
        meant_as_setting = folded in map(str.casefold, numeric) and _looks_numeric(column)
    if meant_as_setting:
        _refuse_unknown(p, name, "To keep it as a label, rename it")


def _refuse_unknown(p: Parameters, name: Hashable, remedy: str) -> None:
    if hint := heads_hint(str(name)):
        raise ValueError(f"unknown setting {name!r}. {hint}. {remedy}")
    with about("", f". {remedy}"):
        if name in DERIVED:
            known_parameter(p, str(name))
        checks.choice("setting", name, dict.fromkeys([*_settings(p), *HEADS]))
