"""What a noise landscape says about the switch, the start and the ASR.

Each function takes the frame of `noise_landscape`. For a simulated one, `low` and `high` bound a
95% interval: each cell's probability is drawn again many times, and the quantity is worked out
from each draw. The theory has no sampling error, and there they are NaN.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from compare.statistics import CONFIDENCE
from compare.studies.maps import axes_of, landscape_settings
from ode.analyses.bistability import band_within, resident_ASR, switch_point
from ode.model.parameters import Parameters
from ode.results.kinds import require_frame
from ode.starts.single import Start
from ode.support import checks

DRAWS = 1000


def switch_zone(landscape: pd.DataFrame, along: str = "L") -> pd.DataFrame:
    """Return where the winner switches along one parameter, for each size and other axis.

    Args:
        landscape: A frame from `noise_landscape`, whose grid puts several cells in the zone.
        along: The axis to go along.

    Returns:
        The other axes, and the columns quantity, estimate, low, high and ode. The quantity `switch`
        is where multiple mating wins half of the time. `shift` and `ASR_shift` are that, less the
        ODE's switch. `width` and `ASR_width` are those of the zone where it wins with 0.1 to 0.9,
        and their `ode` is the width of the bistable band. That is a yardstick and no limit: from
        one start, the zone closes as the size grows. A quantity that lies outside the grid is NaN.
    """
    base, given = landscape_settings(_usable(landscape))
    checks.choice("axis", along, [name for name in axes_of(landscape) if name in vars(base)])
    rows = []
    limits = {}
    for keys, line in _lines(landscape, along):
        x = line[along].to_numpy()
        ASR = line["ASR"].to_numpy()
        fixed = {name: keys[name] for name in vars(base) if name in keys}
        local = base.replace(**fixed, **{along: x[0]})
        if (local, R0 := keys.get("R0")) not in limits:
            limits[local, R0] = _ode_limit(local, along, (x[0], x[-1]), R0, given)
        switch, switch_ASR, band, band_ASR = limits[local, R0]

        where = np.array([_levels(x, draw, line) for draw in _probits(line)])
        low, middle, high = where.T
        ASR_low, ASR_middle, ASR_high = np.interp(where, x, ASR).T
        quantities = {
            "switch": (middle, switch),
            "shift": (middle - switch, 0),
            "ASR_shift": (ASR_middle - switch_ASR, 0),
            "width": (np.abs(high - low), band),
            "ASR_width": (np.abs(ASR_high - ASR_low), band_ASR),
        }
        for name, (values, ode) in quantities.items():
            rows.append(keys | {"quantity": name} | _summary(values) | {"ode": ode})
    return pd.DataFrame(rows)


def start_effect(landscape: pd.DataFrame) -> pd.DataFrame:
    """Return how much more often multiple mating wins from the highest `R0` than from the lowest.

    Drift alone would give about the difference in `R0`; bistability takes it on to 1.

    Args:
        landscape: A frame from `noise_landscape`, with "R0" as an axis.

    Returns:
        The other axes, and the columns estimate, low, high and ode (1 where its winner differs).
    """
    rows = []
    for keys, line in _lines(landscape, "R0"):
        wins = (line["ode_outcome"] == "multiple_mating").to_numpy(float)
        rows.append(keys | _summary(_start_effects(line)) | {"ode": wins[-1] - wins[0]})
    return pd.DataFrame(rows)


def bistability_onset(landscape: pd.DataFrame, effect: float = 0.95) -> pd.DataFrame:
    """Return the size from which the start decides the winner.

    Args:
        landscape: A frame from `noise_landscape`, with "R0" and "size" as axes.
        effect: The `start_effect` that counts as deciding, between 0 and 1.

    Returns:
        The other axes, and the columns estimate, low and high. They are NaN outside the grid.
    """
    level = scipy.special.ndtri(checks.number("effect", effect, 0, 1, strict=True))
    rows = []
    for keys, plane in _groups(landscape, "R0", "size"):
        sizes, lines = zip(*((k["size"], line) for k, line in _lines(plane, "R0")), strict=True)
        effects = np.transpose([_start_effects(line) for line in lines]).clip(1e-16, 1 - 1e-16)
        onsets = [_rise(np.log(sizes), scipy.special.ndtri(draw), level) for draw in effects]
        rows.append(keys | _summary(np.exp(onsets)))
    return pd.DataFrame(rows)


def asr_skill(landscape: pd.DataFrame) -> pd.DataFrame:
    """Return, by size, how often a rule names the winner, with every cell equally likely.

    The rules, or predictors, are these:

    - `nothing`: always the commoner winner;
    - `census ASR`: guarding if the ASR counted once in the population is above the best threshold;
    - `ASR`: the same with the equilibrium ASR, as if known exactly;
    - `everything`: the likelier winner of each cell, which no rule can beat.

    Args:
        landscape: A frame from `noise_landscape`.

    Returns:
        The columns size, predictor, estimate, low, high, threshold and cells.
    """
    rows = []
    for size, cells in _usable(landscape).dropna(subset="ASR").groupby("size"):
        wins = _resampled(cells)
        ASR = cells["ASR"].to_numpy()
        scatter = cells["ASR_sd"].to_numpy()
        levels = np.unique(ASR)
        middles = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf][:, None]
        rules = {  # the probability of naming multiple mating, by threshold and cell
            "nothing": np.array([[0.0], [1.0]]) * np.ones(len(ASR)),
            "census ASR": scipy.special.ndtr((middles - ASR) / scatter),
            "ASR": (middles > ASR).astype(float),
            "everything": (wins[:1] > 0.5).astype(float),
        }
        for name, rule in rules.items():
            best = np.argmax(rule @ (2 * wins[0] - 1))
            accuracy = (wins * rule[best] + (1 - wins) * (1 - rule[best])).mean(axis=1)
            threshold = middles[best, 0] if "ASR" in name else np.nan
            row = {"size": size, "predictor": name} | _summary(accuracy)
            rows.append(row | {"threshold": threshold, "cells": len(cells)})
    return pd.DataFrame(rows)


def _usable(landscape: pd.DataFrame) -> pd.DataFrame:
    require_frame(landscape, ["p_multiple_mating", "ode_outcome"], "compare.noise_landscape")
    return landscape.dropna(subset="p_multiple_mating")


def _groups(landscape: pd.DataFrame, *along: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield the cells that differ only in the axes `along`, with the values that they share."""
    cells = _usable(landscape)
    for name in along:
        if name not in cells or landscape[name].nunique() < 2:
            raise ValueError(f"this needs a landscape with two or more values of {name}")
    others = [name for name in axes_of(cells) if name not in along]
    for values, group in cells.groupby(others) if others else [((), cells)]:
        yield dict(zip(others, values, strict=True)), group


def _lines(landscape: pd.DataFrame, along: str) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    groups = _groups(landscape, along)
    return ((keys, line.sort_values(along)) for keys, line in groups if len(line) > 1)


def _generator(cells: pd.DataFrame) -> np.random.Generator:
    """The same cells always get the same intervals."""
    return np.random.default_rng(cells["replicates"].to_numpy(int))


def _probits(cells: pd.DataFrame) -> np.ndarray:
    """Return [draw, cell]: the normal scores of the probabilities. Draw 0 is the estimate.

    The draws are from each cell's Jeffreys posterior, and the estimate is its mean, so that a
    cell with one winner throughout has a finite score.
    """
    p = cells["p_multiple_mating"].to_numpy()
    n = cells["replicates"].to_numpy()
    if not n.any():
        lesser = scipy.special.ndtri(np.minimum(p, cells["p_guarding"].to_numpy()).clip(1e-300))
        return np.where(p < 0.5, lesser, -lesser)[None]
    draws = _generator(cells).beta(p * n + 0.5, (1 - p) * n + 0.5, (DRAWS, len(n)))
    return scipy.special.ndtri(np.vstack([(p * n + 0.5) / (n + 1), draws]).clip(1e-16, 1 - 1e-16))


def _resampled(cells: pd.DataFrame) -> np.ndarray:
    """Return [draw, cell]: the probabilities, and then bootstrap draws of them.

    In a sum over many cells, the posterior's slight pull towards 1/2 would add up to a bias.
    """
    p = cells["p_multiple_mating"].to_numpy()
    n = cells["replicates"].to_numpy()
    if not n.any():
        return p[None]
    return np.vstack([p, _generator(cells).binomial(n, p, (DRAWS, len(n))) / n])


def _start_effects(line: pd.DataFrame) -> np.ndarray:
    return np.diff(scipy.special.ndtr(_probits(line.iloc[[0, -1]])))[:, 0]


def _levels(x: np.ndarray, probits: np.ndarray, line: pd.DataFrame) -> list[float]:
    """Return where the probability, made monotone, is 0.1, 0.5 and 0.9."""
    ends = line["p_multiple_mating"].to_numpy()[[0, -1]]
    sign = 1 if ends[1] >= ends[0] else -1
    return [_rise(x, sign * probits, sign * scipy.special.ndtri(q)) for q in (0.1, 0.5, 0.9)]


def _rise(x: np.ndarray, y: np.ndarray, level: float) -> float:
    """Return where the closest rising curve to y passes `level`, or NaN if it does not."""
    rising = scipy.optimize.isotonic_regression(y).x
    return float(np.interp(level, rising, x, left=np.nan, right=np.nan))


def _summary(values: np.ndarray) -> dict[str, float]:
    """An interval is NaN as soon as a few draws fall outside the grid."""
    draws = values[1:]
    low = np.nan
    high = np.nan
    if len(draws) and np.isnan(draws).mean() < 0.01:
        low, high = np.nanquantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return {"estimate": values[0], "low": low, "high": high}


def _ode_limit(
    p: Parameters, name: str, bounds: tuple[float, float], R0: float | None, start: Start | None
) -> tuple[float, float, float, float]:
    """Return the ODE's switch and its ASR, and the band's width in the parameter and in ASR."""

    def ASR(value: float) -> float:
        return np.nan if np.isnan(value) else resident_ASR(p.replace(**{name: value}))

    found = switch_point(p, name, bounds, R0=R0, start=start)
    band = band_within(p, name, bounds)
    low, high = (np.nan, np.nan) if band is None or set(band) & set(bounds) else band
    switch = np.nan if found is None else found
    return switch, ASR(switch), high - low, abs(ASR(high) - ASR(low))
