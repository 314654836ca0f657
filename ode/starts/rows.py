"""The size and the start of each row of a frame: a scenario, or a group."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ode.ages.growth import why_not_replaced
from ode.ages.homes import aged_home, aged_resident
from ode.ages.value import Ages
from ode.model.parameters import Parameters, states_of, with_variants
from ode.model.rows import Rows, check_plain_labels, gaps, read_rows
from ode.model.state import is_settled, paper_starts
from ode.model.states import SETTLED, STRATEGIES
from ode.rates.field import Field, fields_of
from ode.solver.endings import resting_places
from ode.starts.single import (
    Start,
    checked_share,
    mixed,
    no_equilibrium,
    refuse_both,
    resolve_start,
    start_names,
    starts_of,
)
from ode.support import checks
from ode.support.messages import Argument, Message

NO_SIZE = "no size gives so many individuals, since"


@dataclasses.dataclass(frozen=True)
class _Limits:
    """Where the rows' populations rest at size 1, if they are large; NaN where none lives."""

    p: Parameters
    rows: Rows
    ages: Ages | None

    @property
    def g(self) -> np.ndarray:
        return np.broadcast_to(self.rows.parameters.get("g", self.p.g), len(self.rows.index))

    def of_row(self, row: int) -> Parameters:
        values = {name: column[row] for name, column in self.rows.parameters.items()}
        return with_variants(self.p.variants, vars(self.p) | values)

    def alone(self, chosen: np.ndarray, strategy: str) -> np.ndarray:
        """Return where a strategy lives alone in the chosen rows."""
        ages = self.ages
        if ages is None:
            return starts_of(self.p, self._field[chosen], self.g[chosen], None, strategy)
        checks.choice("start", strategy, start_names(self.p))
        return self._by_row(chosen, lambda p, _: aged_resident(p, ages, strategy))

    def reached(self, chosen: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return where the chosen rows end, from their starts among those of all."""
        ages = self.ages
        if ages is None:
            return resting_places(self._field[chosen], starts[chosen]).states
        return self._by_row(chosen, lambda p, row: aged_home(p, ages, starts[row]))

    @functools.cached_property
    def _field(self) -> Field:
        return fields_of(self.p, self.rows.parameters, None, len(self.rows.index))

    def _by_row(
        self, chosen: np.ndarray, home_of: Callable[[Parameters, int], np.ndarray | None]
    ) -> np.ndarray:
        homes = np.full((len(chosen), len(states_of(self.p))), np.nan)
        for row in np.flatnonzero(chosen).tolist():
            home = home_of(self.of_row(row), row)
            if home is not None:
                homes[row] = home
        return homes[chosen]


def sizes_and_starts(
    p: Parameters,
    rows: Rows,
    size: float | None,
    R0: float | None,
    start: Start | None,
    *,
    ages: Ages | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's size, and its start in the ODE's units. The call fills in what it lacks."""
    if size is not None and not rows.unsized.any():
        raise ValueError("every row has a size of its own, so size cannot be given as well")
    limits = _Limits(p, rows, ages)
    starts = _row_starts(limits, R0, start)
    sizes = np.where(rows.unsized, checks.positive("size", 1 if size is None else size), rows.sizes)

    in_heads = np.isnan(sizes)
    if in_heads.any():
        homes = _settled_rows(limits, starts, in_heads)
        by_population = rows.population / (homes @ states_of(p).heads)
        by_adults = rows.adults / (homes @ states_of(p).adults)
        sizes[in_heads] = np.fmax(by_population, by_adults)[in_heads]
        _refuse_unsized(limits, np.isnan(sizes))
    starts[rows.counted] /= sizes[rows.counted, None]
    return sizes, starts


def sustained(p: Parameters, rows: Rows, starts: np.ndarray, ages: Ages | None) -> np.ndarray:
    """Return how many individuals each row settles at, at size 1; NaN where none live."""
    everywhere = np.ones(len(starts), dtype=bool)
    return _settled_rows(_Limits(p, rows, ages), starts, everywhere) @ states_of(p).heads


def _refuse_unsized(limits: _Limits, is_unsized: np.ndarray) -> None:
    if not is_unsized.any():
        return
    if limits.ages is None:
        limits.rows.refuse(is_unsized, f"{NO_SIZE} the ODE dies out or does not settle")
        return
    cause = why_not_replaced(limits.of_row(int(is_unsized.argmax())), limits.ages)
    problem = f"{NO_SIZE} they cannot replace themselves: {cause}"
    if not limits.rows.parameters:  # so the fault is no row's
        raise ValueError(problem)
    limits.rows.refuse(is_unsized, problem)


def _row_starts(limits: _Limits, R0: float | None, start: Start | None) -> np.ndarray:
    """Return [row, state]. Head counts are still as they were given."""
    p = limits.p
    rows = limits.rows
    refuse_both(p, R0, start)
    has_share = ~np.isnan(rows.R0)
    shares = np.where(has_share, rows.R0, checked_share(R0))
    # By row, the name of its start. A row with only an R0 of its own is settled if the call is.
    names = rows.strategies.copy()
    follows_call = rows.unstarted | (has_share & pd.isna(names) & is_settled(p, start))
    if isinstance(start, str):
        names[follows_call] = checks.choice("start", start, start_names(p))
    is_mixed = np.array([is_settled(p, name) for name in names])
    takes_R0 = rows.unstarted | (is_mixed & ~has_share)
    if (R0 is not None and not takes_R0.any()) or (start is not None and not follows_call.any()):
        raise ValueError("every row has a start of its own, so R0 or start cannot be given as well")

    starts = np.where(rows.counted[:, None], rows.counts, paper_starts(p, limits.g, shares))
    if not isinstance(start, str | None):
        starts[follows_call] = resolve_start(p, None, start).to_array()
    for name in dict.fromkeys(names[pd.notna(names)]):
        chosen = names == name
        if is_settled(p, name):
            homes = [limits.alone(chosen, strategy) for strategy in STRATEGIES]
            starts[chosen] = mixed(states_of(p), homes, shares[chosen])
        else:
            starts[chosen] = limits.alone(chosen, name)
        homeless = chosen & np.isnan(starts[:, 0])
        if homeless.any():
            rows.refuse(
                homeless, no_equilibrium(limits.of_row(homeless.argmax()), name, limits.ages)
            )
    return starts


def _settled_rows(limits: _Limits, starts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return where the chosen rows settle at size 1; NaN for the others, and where none lives.

    A troop may be counted while it is empty or has no males. The paper's start then stands in.
    """
    heads = states_of(limits.p).heads
    homes = np.full(starts.shape, np.nan)
    homes[chosen] = limits.reached(chosen, starts)
    again = chosen & limits.rows.counted & ~(homes @ heads > 0)
    if again.any():
        homes[again] = limits.reached(again, paper_starts(limits.p, limits.g, 0.5))
    return np.where((homes @ heads > 0)[:, None], homes, np.nan)


def doubts_about_rows(
    p: Parameters, frame: pd.DataFrame, size: float | None, ages: Ages | None = None
) -> list[str]:
    """Return what a caller should be warned of in a `flattened` frame. Refuse odd labels."""
    check_plain_labels(p, frame)
    rows = read_rows(p, frame, aged=ages is not None)
    doubts = gaps(p, frame, rows, size)
    at_risk = rows.counted & rows.unsized
    if size is not None or not at_risk.any():
        return doubts
    if ages and (p.variants or not p.nu):  # it is not known what they sustain
        return [*doubts, "some rows have head counts and no size, so their size is 1"]
    heads = states_of(p).heads
    counted = rows.counts @ heads
    settled = _settled_rows(_Limits(p, rows, ages), rows.counts, at_risk) @ heads
    far_off = (counted < settled / 2) | (counted > 2 * settled)
    if far_off.any():
        first = int(far_off.argmax())
        doubts.append(
            f"in {far_off.sum():,} of the rows the counts are far from what the size sustains: "
            f"{rows.where(first)}, {counted[first]:,.0f} individuals head for "
            f"{settled[first]:,.0f}. No size was given, so it is 1. To hold their numbers, add a "
            "column population; or if that change is meant, give size=1"
        )
    return doubts


def crowded_start_notes(
    p: Parameters, first_counts: np.ndarray, asked: Mapping[str, Any]
) -> list[str]:
    """Say where a start, as [row, state], has over twice the population or the adults asked for."""
    weights = {"population": states_of(p).heads, "adults": states_of(p).adults}
    ratios = [np.nan_to_num(first_counts @ weights[name] / asked[name]) for name in asked]
    most = np.max(ratios)
    if most <= 2:
        return []
    return [
        Message(
            f"the start has up to {most:.1f} times the individuals that were asked for, and falls "
            "to that number only slowly. To begin there, give ",
            Argument("start", SETTLED),
        )
    ]
