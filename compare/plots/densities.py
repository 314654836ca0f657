"""The diffusion in R: its potential, and where a population spends its time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from numpy.typing import ArrayLike

import ode
from abm.results.ensemble import Ensemble
from abm.results.simulated import require_one_population
from compare.plots.branches import bifurcation
from compare.plots.fitting import colour_bar, legend_below, note_below, title
from compare.plots.style import COLOURS, INK, inches, labelled, size_looks
from compare.theory.potential import Diffusion
from compare.theory.switching import (
    BIN_EDGES,
    SwitchingPrediction,
    require_way_back,
    switching_prediction,
)
from ode.model.parameters import checked, known_parameter, states_of
from ode.results.kinds import require, require_each
from ode.starts.single import sized
from ode.support import checks
from ode.support.docstrings import documented

TIME_SPENT = LinearSegmentedColormap.from_list("time spent", ["#FFFFFF", "#BBBBBB", "#333333"])
RAREST = 1e-4
"""A bin that has less than this share of the time is white."""


@documented
def potential(views: Diffusion | Sequence[Diffusion], *, ax: Axes | None = None) -> Axes:
    """Draw the potential of R. A population tends downhill, and noise carries it over the barriers.

    Args:
        views: A result of `compare.diffusion`, or a list of them. The legend gives each one's size,
            and the parameters in which they differ.
    """
    views = [views] if isinstance(views, Diffusion) else views
    require_each(views, Diffusion)
    ax = labelled(ax, "R", "Potential (no unit)")
    for i, view in enumerate(views):
        parts = [sized(view.parameters, view.size, brief=True), *_own_values(view, views)]
        if view.caveat:
            parts.append("rough" if len(view.table) else "no answer")
        looks = size_looks(i, marker="")
        rows = view.table
        if len(rows) and rows["R"].iloc[0] > 0:  # its walls at the ends would dwarf the barrier
            rows = rows[rows["R"].between(0.002, 0.998)]
        ax.plot(rows["R"], rows["potential"], label=", ".join(parts), **looks)
    ax.set_xlim(0, 1)
    if views:
        legend_below(ax, 3, handlelength=3)
    return ax


def _own_values(view: Diffusion, views: Sequence[Diffusion]) -> list[str]:
    return [
        f"{name} = {value:g}"
        for name, value in vars(view.parameters).items()
        if any(vars(other.parameters).get(name) != value for other in views)
    ]


@documented
def stationary(
    prediction: SwitchingPrediction, *, runs: Ensemble | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the theory's long-run distribution of R, on a logarithmic axis.

    Args:
        prediction: The result of `compare.predict_switching`.
        runs: Replicates of the same model and size, to draw over the theory. Every one of their
            times counts, so let those begin once the start is forgotten, after some stays.
    """
    require(prediction, SwitchingPrediction)
    require(runs, Ensemble, or_none=True)
    if runs is not None:
        require_one_population(runs, "this plot")
    ax = labelled(ax, "R", "Share of the time, by theory" if runs is None else "Share of the time")
    bins = prediction.stationary
    colours = [COLOURS["guarding" if low < 0.5 else "multiple_mating"] for low in bins["low"]]
    if len(bins):
        widths = bins["high"] - bins["low"]
        ax.bar(
            bins["low"], bins["probability"], widths, align="edge", color=colours, lw=0, log=True
        )
    if runs is not None:
        R = states_of(runs.parameters).measures(runs.counts)["R"]
        counts = np.histogram(R[~np.isnan(R)], BIN_EDGES)[0]
        shares = np.where(counts, counts, np.nan) / max(1, counts.sum())
        middles = (BIN_EDGES[1:] + BIN_EDGES[:-1]) / 2
        ax.plot(middles, shares, "o", ms=3, color=INK, label="Simulated; the bars are the theory")
        ax.legend(loc="upper center")
    return ax


@documented
def stochastic_bifurcation(
    p: ode.Parameters, name: str, values: ArrayLike, *, size: float = 1, ax: Axes | None = None
) -> Axes:
    """Draw the theory's long-run distribution of R along a parameter, under the ODE's equilibria.

    Each value has a column, in which darker bins of R have more of the time. A note says where the
    theory has a caveat. Where it has no answer, the column is empty.

    Args:
        p: A model in which a lost strategy comes back, such as `p.extend("inheritance")`.
        values: Two or more values of that parameter.
    """
    known_parameter(checked(p), name)
    size = checks.positive("size", size)
    values = np.unique(checks.sequence(name, values))
    if len(values) < 2:
        raise ValueError(f"this plot needs two or more values of {name}")
    models = [p.replace(**{name: value}) for value in values]
    for model in models:
        require_way_back(model)
    predictions = [switching_prediction(model, size) for model in models]
    shares = np.full((len(BIN_EDGES) - 1, len(values)), np.nan)
    for column, prediction in enumerate(predictions):
        if len(prediction.stationary):
            shares[:, column] = prediction.stationary["probability"].clip(lower=RAREST)

    ax = ax or plt.subplots(figsize=inches(6.2, 4.6), layout="constrained")[1]
    middles = (BIN_EDGES[1:] + BIN_EDGES[:-1]) / 2
    looks: dict[str, Any] = {"cmap": TIME_SPENT, "norm": LogNorm(RAREST, 1), "rasterized": True}
    mesh = ax.pcolormesh(values, middles, shares, **looks)
    bifurcation(ode.bifurcation(p, name, values), ax=ax)
    colour_bar(mesh, ax, "Share of the time in each 0.02 of R")
    title(ax, sized(p, size).capitalize())
    rough = values[[bool(prediction.caveat) for prediction in predictions]]
    if len(rough):
        span = f"from {name} = {rough[0]:g} to {rough[-1]:g}"
        note_below(ax, f"The theory has a caveat at {len(rough)} of the values, {span}")
    legend_below(ax, 3)
    return ax
