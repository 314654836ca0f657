"""What may be a slip in the sizes and the starts of a frame's rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ode.ages.value import Ages
from ode.model.parameters import Parameters, states_of
from ode.model.rows import Rows, check_plain_labels, gaps, read_rows
from ode.model.states import SETTLED, STRATEGIES, in_words
from ode.starts.limits import Limits
from ode.support.messages import Argument, Message

FEWEST_HEADS = 9
"""Whole sizes from this on may be numbers of individuals."""

FAR_FROM_HEADS = 0.3
"""A share of the heads that were asked for."""


def notes_on_rows(
    p: Parameters, frame: pd.DataFrame, size: float | None, ages: Ages | None = None
) -> list[str]:
    """Return what a caller should be warned of in a `flattened` frame. Refuse odd labels."""
    check_plain_labels(p, frame)
    rows = read_rows(p, frame, aged=ages is not None)
    notes = gaps(p, frame, rows, size) + _lone_males_notes(p, frame, rows)
    at_risk = rows.counted & rows.unsized
    if size is not None or not at_risk.any():
        return notes
    if ages and (p.variants or not p.nu):  # it is not known what they sustain
        return [*notes, "some rows have head counts and no size, so their size is 1"]
    heads = states_of(p).heads
    counted = rows.counts @ heads
    settled = Limits(p, rows, ages).settled(rows.counts, at_risk) @ heads
    far_off = (counted < settled / 2) | (counted > 2 * settled)
    if far_off.any():
        first = int(far_off.argmax())
        notes.append(
            f"in {far_off.sum():,} of the rows the counts are far from what the size sustains: "
            f"{rows.where(first)}, {counted[first]:,.0f} individuals head for "
            f"{settled[first]:,.0f}. No size was given, so it is 1. To hold their numbers, add a "
            "column population; or if that change is meant, give size=1"
        )
    return notes


def _lone_males_notes(p: Parameters, frame: pd.DataFrame, rows: Rows) -> list[str]:
    """Say where a frame counts nobody but males, as if they were added to another start."""
    states = states_of(p)
    if not rows.counted.any() or frame.columns.isin(np.array(states.names)[states.stock]).any():
        return []
    return [
        f"{rows.where(int(rows.counted.argmax()))}, the head counts are the whole start, and are "
        "added to no other: it has no females and no young. To add an invader, give the counts of "
        "everybody there; or if it is meant to hold only males, add a column F with 0 for it"
    ]


def heads_as_sizes_notes(rows: Rows) -> list[str]:
    """Say where the sizes of groups look like numbers of individuals."""
    sizes = rows.sizes[~np.isnan(rows.sizes)]
    if not len(sizes) or (sizes % 1).any() or np.median(sizes) < FEWEST_HEADS:
        return []
    return [
        f"the groups' size is in multiples of the paper's population, so a size of {sizes[0]:g} is "
        "thousands of individuals or more. If the column holds each group's individuals, head it "
        "'population'"
    ]


def other_strategy_notes(
    limits: Limits, sizes: np.ndarray, starts: np.ndarray, chosen: np.ndarray
) -> list[str]:
    """Say where a strategy that may win would not sustain the heads that some groups ask for."""
    states = states_of(limits.p)
    if limits.components is None or limits.comes_back:
        return []
    carriers = pd.DataFrame(starts @ states.carrying, columns=states.strategies)
    is_present = carriers.groupby(limits.components).transform("sum") > 0
    contested = chosen & (is_present.sum(axis=1) > 1).to_numpy()
    notes = []
    for strategy in STRATEGIES if contested.any() else ():
        equilibria = np.full(starts.shape, np.nan)
        equilibria[contested] = limits.alone(contested, strategy)
        shares = np.nan_to_num(sizes / limits.rows.sizes_for(equilibria, states))
        shares = shares[contested & is_present[strategy].to_numpy()]
        furthest = max(shares, key=lambda share: abs(share - 1), default=1)
        if abs(furthest - 1) > FAR_FROM_HEADS:
            fate = f"settles at {furthest:.0%} of its number" if furthest else "cannot last"
            notes.append(
                "the groups are sized for the strategy that is likely to win. If "
                f"{in_words(strategy)} wins instead, a group {fate}"
            )
    return notes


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
