"""Who wins in a finite population."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ode
from abm.ensemble import Ensemble
from abm.scaling import ode_beside
from compare.contests.fixation import Fixation
from compare.plots.deterministic import asr_contours, varying_axes
from compare.plots.style import COLOURS, INK, LABELS, NEUTRAL, PROBABILITY, in_words, labelled
from compare.studies.maps import landscape_settings
from compare.studies.results import Study
from compare.theory.fixation import Prediction
from ode.model.parameters import PARAMETERS
from ode.model.state import OUTCOMES, measures


def win_probability(*landscapes: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw noise landscapes over `R0` or one parameter, a colour per size, and the ODE's step.

    Theory is drawn as lines, and simulation as points with 95% intervals.
    """
    cells = pd.concat(landscapes, ignore_index=True)
    (x,) = varying_axes(cells.drop(columns="size"), 1)
    ax = labelled(ax, x, "p_multiple_mating")
    sizes = np.unique(cells["size"])
    shades = sns.blend_palette(["#8FD5BF", NEUTRAL, "#00352A"], len(sizes) + 1)[1:]
    for size, colour in zip(sizes, shades, strict=True):
        line = cells[cells["size"] == size].sort_values(x)
        theory, simulated = line[line["replicates"] == 0], line[line["replicates"] > 0]
        ax.plot(theory[x], theory["p_multiple_mating"], color=colour, label=f"Size {size:g}")
        low, p, high = simulated[["low", "p_multiple_mating", "high"]].to_numpy().T
        ax.errorbar(simulated[x], p, [p - low, high - p], fmt="o", ms=3.5, lw=1, color=colour)
    if cells["replicates"].any():
        ax.errorbar([np.nan], [np.nan], 0, fmt="o", ms=3.5, color="grey", label="Simulation, 95%")

    p, start = landscape_settings(landscapes[0])
    fine = {x: np.linspace(cells[x].min(), cells[x].max(), 500)}
    R0 = None if x == "R0" or start else cells["R0"].iloc[0]
    limit = ode.landscape(p.replace(**_fixed(cells)), fine, R0=R0, start=start)
    wins = limit["outcome"].map({"guarding": 0, "multiple_mating": 1})
    ax.plot(limit[x], wins, "--", color=INK, lw=1, label="ODE")
    ax.legend()
    return ax


def _fixed(cells: pd.DataFrame) -> dict[str, float]:
    """The parameters that are axes of the frame, and have one value in it."""
    names = [name for name in PARAMETERS if name in cells and cells[name].nunique() == 1]
    return {name: cells[name].iloc[0] for name in names}


def probability_map(cells: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a noise landscape over two axes, with ASR contours and the edges of the bistable band.

    Cells without an answer are grey, and those with a caveat are dotted.
    """
    x, y = varying_axes(cells, 2)
    ax = labelled(ax, x, y)
    plane = cells.pivot(index=y, columns=x, values="p_multiple_mating")
    colours: dict[str, Any] = {
        "cmap": PROBABILITY.with_extremes(bad="#BBBBBB"),
        "vmin": 0,
        "vmax": 1,
    }
    mesh = ax.pcolormesh(plane.columns, plane.index, plane, rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=LABELS["p_multiple_mating"])
    asr_contours(ax, cells, x, y)
    rough = cells[(cells["caveat"] != "") & cells["p_multiple_mating"].notna()]
    if len(rough):
        ax.plot(rough[x], rough[y], ".", ms=1.2, color="#555555", label="Rough theory")
    if {x, y} <= set(PARAMETERS):
        p = landscape_settings(cells)[0].replace(**_fixed(cells))
        curves = ode.switch_curves(p, {x: plane.columns, y: plane.index}).query("curve != 'switch'")
        for _, edge in curves.groupby(["curve", "segment"]):
            ax.plot(edge[x], edge[y], "--", color=INK, lw=1.3)
        ax.plot([], [], "--", color=INK, lw=1.3, label="Edges of the bistable band")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def paths(runs: Ensemble, *, ax: Axes | None = None) -> Axes:
    """Draw each replicate in the plane of R and ASR, coloured by its end, with the equilibria."""
    ax, values, outcomes = labelled(ax, "R", "ASR"), measures(runs.counts), runs.outcomes()
    for R, ASR, outcome in zip(values["R"], values["ASR"], outcomes, strict=True):
        ax.plot(R, ASR, color=_visible(outcome), lw=0.5, alpha=0.6)
    for outcome in outcomes.unique().sort_values():
        ax.plot([], [], color=_visible(outcome), label=f"Ends: {in_words(outcome).lower()}")
    path = ode_beside(runs.parameters, runs.start, runs.size, runs.times)
    ax.plot(path["R"], path["ASR"], "--", color=INK, label="ODE")
    rest = ode.equilibria(runs.parameters).sort_values("P").groupby("kind").last().drop("extinct")
    for stable, points in rest.groupby("stable"):
        face, label = (INK, "Stable equilibrium") if stable else ("white", "Saddle")
        ax.plot(points["R"], points["ASR"], "o", ms=7, mfc=face, mec=INK, label=label)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax


def _visible(outcome: str) -> str:
    return INK if outcome == "extinct" else COLOURS[outcome]


def loss_times(
    result: Fixation, prediction: Prediction | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the times at which a strategy was lost, by winner, with their mean and the theory's."""
    ax = labelled(ax, "Time until a strategy is lost (years)", "Replicates (count)")
    decided = result.runs.dropna(subset="time")
    bins = np.histogram_bin_edges(decided["time"], 40).tolist()
    for winner, rows in decided.groupby("outcome", observed=True):
        looks: dict[str, Any] = {
            "color": COLOURS[str(winner)],
            "label": f"{in_words(str(winner))} wins",
        }
        sns.histplot(x=rows["time"], bins=bins, element="step", alpha=0.3, ax=ax, **looks)
    ax.axvline(result.mean_time, color=INK, lw=1, label="Mean")
    if prediction and np.isfinite(prediction.mean_time):
        ax.axvline(prediction.mean_time, color=INK, lw=1, ls=":", label="Mean, by theory")
    if undecided := len(result.runs) - len(decided):
        ax.set_title(f"{undecided:,} more are undecided after {result.horizon:g} years")
    ax.legend()
    return ax


def winners(
    result: Fixation, prediction: Prediction | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each outcome's probability by simulation, by theory and in the ODE."""
    shares = {"Simulation": result.table.set_index("outcome")["probability"].to_dict()}
    if prediction and np.isfinite(prediction.p_guarding):
        shares["Theory"] = {name: getattr(prediction, f"p_{name}") for name in OUTCOMES[:2]}
    shares["ODE"] = {result.ode_outcome: 1.0}
    ax = _stacked(pd.DataFrame(shares).T, labelled(ax, "Probability", ""))
    p, low, high, _ = result.probability("guarding")
    ax.errorbar(p, 0, xerr=[[p - low], [high - p]], color=INK, capsize=3)
    return ax


def fixation_figure(result: Fixation, prediction: Prediction | None = None) -> Figure:
    """Draw `winners` and `loss_times`."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    winners(result, prediction, ax=axes[0])
    loss_times(result, prediction, ax=axes[1])
    return figure


def study(result: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the share of each outcome, a bar per scenario."""
    names = [name for name in COLOURS if f"p_{name}" in result.summary]
    shares = result.summary.set_index("scenario")[[f"p_{name}" for name in names]]
    if ax is None:
        height = min(12, 1.5 + 0.22 * len(shares))
        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    return _stacked(shares.set_axis(names, axis=1), labelled(ax, "Share of replicates", ""))


def _stacked(shares: pd.DataFrame, ax: Axes) -> Axes:
    shares = shares.fillna(0)
    rows, left = np.arange(len(shares)), np.zeros(len(shares))
    for name, colour in COLOURS.items():
        if name in shares and shares[name].any():
            edge: dict[str, Any] = {"edgecolor": "grey", "lw": 0.5 if len(shares) <= 60 else 0}
            ax.barh(rows, shares[name], left=left, color=colour, label=in_words(name), **edge)
            left = left + shares[name].to_numpy()
    shown = rows[:: len(rows) // 60 + 1]
    names = [name if len(name) <= 45 else f"{name[:44]}…" for name in shares.index[shown]]
    ax.set_yticks(shown, names, parse_math=False)  # a name is text, whatever signs it holds
    ax.set(xlim=(0, 1), ylim=(len(rows) - 0.5, -0.5))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return ax
