"""Parameters that change through time."""

from __future__ import annotations

import bisect
import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ode.model.parameters import Parameters, checked, known_parameter, table_of
from ode.model.table import Table
from ode.support import checks

STAIRS = 400


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Schedule:
    """Parameter sets of one model, each of which holds from its year on. The last holds for ever.

    `Schedule({0: p, 500: p.replace(L=40)})` is a step. The first year must be 0.
    """

    years: tuple[float, ...]
    """When each set begins. A set that equals the one before it is left out."""
    sets: tuple[Parameters, ...]

    def __init__(self, sets: Mapping[float, Parameters]) -> None:
        entries: list[tuple[float, Parameters]] = []
        for year, p in _by_year(sets, "parameter sets", "{0: p, 500: p.replace(L=40)}"):
            if not isinstance(p, Parameters):
                raise ValueError(f"the set for year {year:g} must be an ode.Parameters, not {p!r}")
            if entries and p.variants != entries[0][1].variants:
                raise ValueError(
                    f"the set for year {year:g} is of another model than that for year 0. Extend "
                    "all sets alike, and turn the variant on or off with its parameters"
                )
            if not entries or p != entries[-1][1]:
                entries.append((year, p))
        for name, values in zip(("years", "sets"), zip(*entries, strict=True), strict=True):
            object.__setattr__(self, name, values)

    @classmethod
    def ramp(
        cls, p: Parameters, name: str, points: Mapping[float, float], *, stairs: int = STAIRS
    ) -> Schedule:
        """Move one parameter along straight lines between points, given as {year: value}.

        Each line is climbed in so many equal `stairs`. A stair is centred on the year at which the
        line has its value, so the parameter is never off by more than half a stair.
        """
        known_parameter(checked(p), name)
        years, values = zip(
            *_by_year(points, f"values of {name}", "{0: 28, 20_000: 40}"), strict=True
        )
        from_lines(p, {name: (years, values)}, "ramp")  # so that an error names one of these years
        return from_lines(p, {name: staircase(years, values, stairs)})

    @property
    def _table(self) -> Table:
        return table_of(self.sets[0])

    def at(self, year: float) -> Parameters:
        """Return the set that holds in a year."""
        return self.sets[bisect.bisect_right(self.years, checks.number("year", year, 0)) - 1]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per set: t (its first year), and the parameters that change."""
        return pd.DataFrame({"t": self.years} | changing(self))

    def __repr__(self) -> str:
        names = ", ".join(changing(self)) or "nothing"
        return (
            f"<Schedule of {len(self.sets):,} sets that changes {names} until year "
            f"{self.years[-1]:g}, from {self.sets[0]}>"
        )


Model = Parameters | Schedule


Line = tuple[Sequence[float], Sequence[float]]
"""Years, and the value that a parameter has from each on."""


def staircase(years: Sequence[float], values: Sequence[float], stairs: int = STAIRS) -> Line:
    """Join points by straight lines, each climbed in so many stairs."""
    count = checks.whole("stairs", stairs)
    checks.fits_in_memory("the ramp", 1000 * count * len(years), "take fewer stairs")
    t, x = np.array(years, dtype=float), np.array(values, dtype=float)
    steps = t[:-1, None] + np.diff(t)[:, None] * (np.arange(count) + 0.5) / count
    lines = [np.linspace(*ends, count + 1)[1:] for ends in itertools.pairwise(x)]
    return [t[0], *steps.ravel()], [x[0], *np.ravel(lines)]


def from_lines(p: Parameters, lines: Mapping[str, Line], what: str = "schedule") -> Schedule:
    """Return the schedule in which each parameter follows a line of its own."""
    for years, _ in lines.values():
        _by_year(dict.fromkeys(years), "", "")
    sets = {}
    for year in np.unique(np.concatenate([years for years, _ in lines.values()])).tolist():
        values = {name: x[bisect.bisect_right(t, year) - 1] for name, (t, x) in lines.items()}
        try:
            sets[year] = p.replace(**values)
        except ValueError as error:
            raise ValueError(f"in year {year:g} of the {what}, {error}") from None
    return Schedule(sets)


def as_schedule(p: Model) -> Schedule:
    return p if isinstance(p, Schedule) else Schedule({0: checked(p)})


def first_set(p: Model) -> Parameters:
    return p.sets[0] if isinstance(p, Schedule) else checked(p)


def changing(plan: Schedule) -> dict[str, list[float]]:
    """Return each set's value of the parameters that change."""
    columns = {name: [vars(p)[name] for p in plan.sets] for name in vars(plan.sets[0])}
    return {name: values for name, values in columns.items() if len(set(values)) > 1}


def stretches(plan: Schedule, end: float) -> list[tuple[float, float, Parameters]]:
    """Return the first and last year of each set that holds before `end`, and the set."""
    ends = (*plan.years[1:], np.inf)
    spans = zip(plan.years, ends, plan.sets, strict=True)
    return [(first, min(last, end), p) for first, last, p in spans if first < end]


def _by_year(entries: Any, what: str, example: str) -> list[tuple[float, Any]]:
    if not isinstance(entries, Mapping) or not entries:
        raise ValueError(f"a schedule maps years to {what}, as in {example}, not {entries!r}")
    found = [(checks.number("a schedule's year", year, 0), x) for year, x in entries.items()]
    found.sort(key=lambda entry: entry[0])
    if found[0][0] != 0:
        raise ValueError(f"a schedule must begin in year 0, and this one begins in {found[0][0]:g}")
    return found
