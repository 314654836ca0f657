"""Invasion, stays, and the switch that depends on no start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

import ode
from compare.contests.invasion import Invasion
from compare.contests.switching import Switching
from compare.plots.contours import asr_contours, band_edges
from compare.plots.densities import stationary
from compare.plots.fitting import legend_above
from compare.plots.style import (
    COLOURS,
    INK,
    NEUTRAL,
    colours,
    in_words,
    inches,
    labelled,
    panels,
    size_looks,
)
from compare.theory.invasion import InvasionPrediction
from compare.theory.switching import SwitchingPrediction
from ode.model.parameters import states_of
from ode.model.states import STRATEGIES
from ode.results.kinds import require, require_each, require_frame
from ode.starts.single import sized
from ode.support.docstrings import documented


@documented
def invasion_chances(
    results: Sequence[Invasion],
    predictions: Sequence[InvasionPrediction] = (),
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw invaders' chances on a log scale, beside the theory's and a neutral male's.

    Args:
        results: Results of `compare.invasion`.
        predictions: Those of `compare.predict_invasion`, in the same order.
    """
    require_each(results, Invasion)
    require_each(predictions, InvasionPrediction)
    ax = labelled(ax, "One male's chance to take over", "")
    places = np.arange(len(results))
    for place, one in enumerate(results):
        looks: dict[str, Any] = {
            "color": colours(states_of(one.parameters).strategies)[one.invader],
            "ms": 8,
        }
        if np.isnan(one.p):
            ax.plot(one.high, place, "<", label="Upper bound", **looks)
        else:
            ax.errorbar(
                one.p, place, xerr=[[one.p - one.low], [one.high - one.p]], fmt="o", **looks
            )
    ax.errorbar([np.nan], [np.nan], xerr=0, fmt="o", color="grey", label="Simulation, 95%")
    if predictions:
        ax.plot([one.p for one in predictions], places, "x", color=INK, label="Theory", zorder=3)
    neutral = [one.neutral for one in results]
    if np.isfinite(neutral).any():
        ax.plot(neutral, places, "|", ms=18, color=NEUTRAL, label="A neutral male")
    ax.set_yticks(
        places,
        [
            f"{in_words(one.invader)} among {in_words(one.resident).lower()},\n"
            + sized(one.parameters, one.size, one.resident)
            for one in results
        ],
    )
    ax.set(xscale="log", ylim=(len(results) - 0.4, -0.6))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    decades = np.log10(ax.get_xlim())
    ax.set_xlim(10 ** np.floor(decades[0]), 10 ** min(0, np.ceil(decades[1])))
    legend_above(ax, 3, fontsize="small")
    return ax


@documented
def stays(
    result: Switching, prediction: SwitchingPrediction | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the share of stays that outlast each time. On this scale an exponential is straight.

    Args:
        result: The result of `compare.switching`.
        prediction: The result of `compare.predict_switching`.
    """
    require(result, Switching)
    require(prediction, SwitchingPrediction, or_none=True)
    ax = labelled(ax, "Length of a stay (years)", "Share of stays that last longer")
    for kind in STRATEGIES:
        years = np.r_[0, np.sort(result.stays[kind].dropna())]
        ax.step(
            years,
            np.linspace(1, 0, len(years)),
            where="post",
            color=COLOURS[kind],
            label=in_words(kind),
        )
        if prediction and np.isfinite(prediction.share_guarding):
            ax.plot(years, prediction.outlasting(kind, years), ":", color=COLOURS[kind])
    if len(ax.lines) > 2:
        ax.plot([], [], ":", color="grey", label="Theory")
    ax.set(yscale="log", ylim=(0.7 / len(result.stays), 1.1))
    ax.legend()
    return ax


def switching_figure(result: Switching, prediction: SwitchingPrediction) -> Figure:
    """Draw `stays` and `stationary`.

    Args:
        result: The result of `compare.switching`.
        prediction: The result of `compare.predict_switching`.
    """
    require(result, Switching)
    require(prediction, SwitchingPrediction)
    figure, axes = panels(2, 2, (9, 3.5))
    stays(result, prediction, ax=axes[0])
    stationary(prediction, ax=axes[1])
    size = sized(result.parameters, result.size)
    heading = f"{len(result.stays):,} cycles at {size}, seed {result.seed}"
    note = result.caveat and "\nThe ODE can rest between the thresholds, in neither strategy"
    figure.suptitle(heading + note, wrap=True)
    return figure


@documented
def balance_map(
    p: ode.Parameters, axes: Mapping[str, ArrayLike], *curves: pd.DataFrame, ax: Axes | None = None
) -> Axes:
    """Draw results of `compare.balance_curve` over the ASR's contours and the ODE's band.

    Args:
        axes: The two parameters and their values, as given to `compare.balance_curve`.
        *curves: Its results.
    """
    for curve in curves:
        require_frame(curve, ["segment", "size"], "compare.balance_curve")
    x, y = axes
    ax = labelled(ax or plt.subplots(figsize=inches(6.2, 4.8), layout="constrained")[1], x, y)
    band_edges(ax, p, axes)
    for i, curve in enumerate(curve for curve in curves if len(curve)):
        looks = size_looks(i, marker="", ls="-", lw=2)
        size = curve["size"].iloc[0]
        for _, segment in curve.groupby("segment"):
            ax.plot(segment[x], segment[y], **looks)
        ax.plot(
            [],
            [],
            label=f"Equal time in each, {sized(p, size)}",
            **looks,
        )
    asr_contours(ax, ode.landscape(p, axes), x, y, at_frame=True)
    legend_above(ax, 2, fontsize="small", over_labels=True)
    return ax
