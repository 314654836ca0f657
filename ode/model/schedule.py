"""Parameters that change through time."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.parameters import (
    Parameters,
    check_rows,
    checked,
    known_parameter,
    table_of,
    with_variants,
)
from ode.model.table import Table
from ode.support import checks

STAIRS = 400

LONG_SERIES = 250
LONG_RAMP = 60_000
"""With more lines than these, a frame and a ramp share out ALL_STAIRS by how far each line rises.
The second is so large because seeds have been cited for ramps of fewer."""

ALL_STAIRS = 100_000

Line = tuple[np.ndarray, np.ndarray]
"""Years, and the value that a parameter has from each on."""


class Schedule:
    """Parameter sets of one model, each of which holds from its year on. The last holds for ever.

    Args:
        sets: By year, the `Parameters` that hold from then on. The first year must be 0.

    Example:
        >>> p = ode.Parameters(L=30)
        >>> ode.Schedule({0: p, 500: p.replace(L=40)}).at(600).L
        40.0
    """

    _first: Parameters
    _years: np.ndarray
    _columns: dict[str, np.ndarray]
    """Of the parameters that change. A long series is never turned into a set for each year."""

    def __init__(self, sets: Mapping[float, Parameters]) -> None:
        years, entries = _by_year(sets, "parameter sets", "{0: p, 500: p.replace(L=40)}")
        for year, p in zip(years, entries, strict=True):
            if not isinstance(p, Parameters):
                raise ValueError(f"the set for year {year:g} must be an ode.Parameters, not {p!r}")
            if p.variants != entries[0].variants:
                raise ValueError(
                    f"the set for year {year:g} is of another model than that for year 0. Extend "
                    "all sets alike, and turn the variant on or off with its parameters"
                )
        names = vars(entries[0]) if len(entries) > 1 else ()
        self._fill(entries[0], years, {x: np.array([vars(p)[x] for p in entries]) for x in names})

    @classmethod
    def ramp(
        cls, p: Parameters, name: str, points: Mapping[float, float], *, stairs: int | None = None
    ) -> Schedule:
        """Return the schedule that moves one parameter along straight lines between points.

        A line is climbed in equal stairs. Each is centred on the year at which the line has its
        value, so the parameter is never off by over half a stair.

        Args:
            p: The model, and the parameters that hold still.
            name: The parameter that moves.
            points: Its value by year, from year 0 on, such as `{0: 28, 20_000: 40}`.
            stairs: How many for each line. By default, 400.
        """
        known_parameter(checked(p), name)
        years, values = _by_year(points, f"values of {name}", "{0: 28, 20_000: 40}")
        columns = {name: np.array([checks.number(name, value) for value in values])}
        check_rows(p, columns, lambda i: f"in year {years[i]:g} of the ramp", aged=None)
        return from_lines(p, lines_of(years, columns, True, stairs, LONG_RAMP))

    @classmethod
    def from_frame(
        cls, p: Parameters, frame: pd.DataFrame, *, ramp: bool = False, stairs: int | None = None
    ) -> Schedule:
        """Return the schedule that follows a series.

        Args:
            p: The model, and the parameters that hold still.
            frame: A column `t` of years from 0, and one for each parameter that changes.
            ramp: Whether to join the rows by straight lines. Otherwise each holds until the next.
            stairs: How many for each such line. By default it is 400, but a series of over 250 rows
                shares out about 100,000 in all.
        """
        if isinstance(frame, pd.DataFrame) and frame.index.name == "t":
            frame = frame.reset_index()
        if not isinstance(frame, pd.DataFrame) or "t" not in frame or frame.shape[1] < 2:
            raise ValueError("a series is a frame with a column t, and one for each parameter")
        columns = checks.columns(frame, lambda x: x if x == "t" else known_parameter(checked(p), x))
        years = columns.pop("t")
        check_rows(p, columns, lambda i: f"in year {years[i]:g} of the schedule", aged=None)
        return from_lines(p, lines_of(years, columns, ramp, stairs, LONG_SERIES))

    @functools.cached_property
    def years(self) -> tuple[float, ...]:
        """When each set begins. A set that equals the one before it is left out."""
        return tuple(self._years.tolist())

    @functools.cached_property
    def sets(self) -> tuple[Parameters, ...]:
        """The parameters that hold from each of `years` on."""
        return tuple(map(self._set, range(len(self._years))))

    def at(self, year: float) -> Parameters:
        """Return the parameters that hold in a year.

        Args:
            year: Any year from 0 on.
        """
        return self._set(int(self._years.searchsorted(checks.number("year", year, 0), "right")) - 1)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per set: t (its first year), and the parameters that change."""
        return pd.DataFrame({"t": self._years} | self._columns)

    def _set(self, i: int) -> Parameters:
        return (
            self._first.replace(**{k: x[i] for k, x in self._columns.items()}) if i else self._first
        )

    @property
    def _table(self) -> Table:
        return table_of(self._first)

    def _fill(self, p: Parameters, years: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
        """Keep only the years in which something changes, and the parameters that do."""
        changes = {
            name: columns[name][1:] != columns[name][:-1] for name in vars(p) if name in columns
        }
        is_kept = np.zeros(len(years), dtype=bool)
        is_kept[0] = True
        for is_new in changes.values():
            is_kept[1:] |= is_new
        first_values = {name: values[0] for name, values in columns.items()}
        first = with_variants(p.variants, vars(p) | first_values) if columns else p
        changing = {name: columns[name][is_kept] for name in changes if changes[name].any()}
        vars(self).update(_first=first, _years=years[is_kept], _columns=changing)

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        return (
            self._first,
            self._years.tobytes(),
            *((k, x.tobytes()) for k, x in self._columns.items()),
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return from_columns, (self._first, self._years, self._columns)

    def __setstate__(self, state: dict[str, Any]) -> None:  # of older pickles
        vars(self).update(vars(Schedule(dict(zip(state["years"], state["sets"], strict=True)))))

    def __repr__(self) -> str:
        return (
            f"<Schedule of {len(self._years):,} sets that changes "
            f"{', '.join(self._columns) or 'nothing'} until year {self._years[-1]:g}, "
            f"from {self._first}>"
        )


Model = Parameters | Schedule


def from_columns(p: Parameters, years: ArrayLike, columns: Mapping[str, ArrayLike]) -> Schedule:
    """Return the schedule in which these parameters have a value for each year, in order."""
    t = np.asarray(years, dtype=float)
    values = {k: np.asarray(x, float) for k, x in columns.items()}
    check_rows(p, values, lambda i: f"in year {t[i]:g} of the schedule", aged=None)
    plan = object.__new__(Schedule)
    plan._fill(p, t, values)
    return plan


def from_lines(p: Parameters, lines: Mapping[str, Line]) -> Schedule:
    """Return the schedule in which each parameter follows a line of its own."""
    first_years, _ = next(iter(lines.values()))
    if all(years is first_years for years, _ in lines.values()):
        return from_columns(p, first_years, {name: values for name, (_, values) in lines.items()})
    all_years = np.unique(np.concatenate([years for years, _ in lines.values()]))
    columns = {
        name: values[years.searchsorted(all_years, "right") - 1]
        for name, (years, values) in lines.items()
    }
    return from_columns(p, all_years, columns)


def lines_of(
    years: ArrayLike, columns: Mapping[str, ArrayLike], ramp: bool, stairs: int | None, long: int
) -> dict[str, Line]:
    """Return the lines through some points: steps, or the stairs of a ramp.

    A ramp of more lines than `long` shares out ALL_STAIRS, unless it is given its `stairs`.
    """
    if not isinstance(ramp, bool | np.bool_) or (stairs is not None and not ramp):
        raise ValueError("a schedule's ramp must be true or false, and only a ramp has stairs")
    t = checks.sequence("a schedule's years", years)
    values = np.array(list(columns.values()), dtype=float)[:, t.argsort()]  # a row a parameter
    t = np.sort(t)
    if t[0] != 0:
        raise ValueError(f"a schedule must begin in year 0, and this one begins in {t[0]:g}")
    repeated = t[1:][np.diff(t) == 0]
    if len(repeated):
        raise ValueError(f"the schedule names a year twice: {repeated[0]:g}")
    if ramp:
        t, values = _staircase(t, values, _stairs_per_line(values, stairs, long))
    return {name: (t, row) for name, row in zip(columns, values, strict=True)}


def _stairs_per_line(values: np.ndarray, stairs: int | None, long: int) -> np.ndarray:
    line_count = values.shape[1] - 1
    if stairs is not None or line_count <= long:
        return np.full(line_count, STAIRS if stairs is None else checks.whole("stairs", stairs))
    whole_ranges = np.ptp(values, axis=1)[:, None] + 1e-300
    rises = (np.abs(np.diff(values)) / whole_ranges).max(axis=0)
    return np.rint(ALL_STAIRS * rises / (rises.sum() + 1e-300)).clip(1, STAIRS).astype(int)


def _staircase(
    t: np.ndarray, points: np.ndarray, stairs_per_line: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    needed_bytes = 8.0 * (8 + 3 * len(points)) * stairs_per_line.sum(dtype=float)
    checks.fits_in_memory("the ramp", needed_bytes, "take fewer stairs")
    line = np.arange(len(stairs_per_line)).repeat(stairs_per_line)
    stairs_in_line = stairs_per_line.repeat(stairs_per_line)
    stair = np.arange(len(line)) - (stairs_per_line.cumsum() - stairs_per_line)[line]
    years = t[line] + np.diff(t)[line] * (stair + 0.5) / stairs_in_line
    values = (stair + 1) * (np.diff(points) / stairs_per_line)[:, line] + points[:, line]
    values[:, stairs_per_line.cumsum() - 1] = points[:, 1:]
    return np.append(t[0], years), np.c_[points[:, 0], values]


def as_schedule(p: Model) -> Schedule:
    return p if isinstance(p, Schedule) else Schedule({0: checked(p)})


def first_set(p: Model) -> Parameters:
    return p._first if isinstance(p, Schedule) else checked(p)


def changing(model: Model) -> dict[str, np.ndarray]:
    """Return each set's value of the parameters that change."""
    return model._columns if isinstance(model, Schedule) else {}


def changes_at(model: Model) -> np.ndarray:
    """Return the year in which each set begins."""
    return model._years if isinstance(model, Schedule) else np.zeros(1)


def _by_year(entries: Any, what: str, example: str) -> tuple[np.ndarray, list[Any]]:
    if not isinstance(entries, Mapping) or not entries:
        raise ValueError(f"a schedule maps years to {what}, as in {example}, not {entries!r}")
    found = [(checks.number("a schedule's year", year, 0), x) for year, x in entries.items()]
    years, values = zip(*sorted(found, key=lambda entry: entry[0]), strict=True)
    if years[0] != 0:
        raise ValueError(f"a schedule must begin in year 0, and this one begins in {years[0]:g}")
    return np.array(years), list(values)
