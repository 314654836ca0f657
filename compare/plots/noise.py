"""Who wins in a finite population."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import ode
from abm.results.ensemble import Ensemble
from compare.contests.fixation import Fixation
from compare.plots.contests import applicable, standing
from compare.plots.deterministic import asr_contours, band_edges, varying_axes
from compare.plots.groups import emigrants, map_axis, verdict_map
from compare.plots.style import (
    INK,
    LABELS,
    NEUTRAL,
    PROBABILITY,
    colours,
    in_words,
    inches,
    labelled,
    legend_above,
    panels,
    size_looks,
)
from compare.statistics import proportion
from compare.studies.maps import landscape_settings
from compare.studies.results import Study
from compare.theory.fixation import Prediction
from ode.field import fields_of
from ode.model.parameters import states_of
from ode.model.schedule import as_schedule
from ode.model.states import STRATEGIES
from ode.starts import sized
from ode.support.docstrings import documented


@documented
def win_probability(*landscapes: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw noise landscapes over `R0` or one parameter, a colour per size, and the ODE's step.

    Theory is drawn as lines, and simulation as points with 95% intervals.

    Args:
        *landscapes: Frames from `compare.noise_landscape`.
    """
    cells = pd.concat(landscapes, ignore_index=True)
    cells.attrs = landscapes[0].attrs
    (x,) = (
        ["size"] if varying_axes(cells) == ["size"] else varying_axes(cells.drop(columns="size"), 1)
    )
    ax = labelled(ax, x, "p_multiple_mating")
    base, start = landscape_settings(landscapes[0])
    for i, (size, of_size) in enumerate(cells.groupby("size") if x != "size" else [(None, cells)]):
        line = of_size.sort_values(x)
        looks = size_looks(i)
        theory = line[line["replicates"] == 0]
        simulated = line[line["replicates"] > 0]
        ax.plot(theory[x], theory["p_multiple_mating"], **size_looks(i, marker=""))
        low, p, high = simulated[["low", "p_multiple_mating", "high"]].to_numpy().T
        ax.errorbar(simulated[x], p, [p - low, high - p], ms=4, lw=1, **size_looks(i, ls=""))
        shown = {
            "marker": looks["marker"] * bool(len(p)),
            "ls": looks["ls"] if theory["p_guarding"].notna().any() else "",
        }
        ax.plot(
            [],
            [],
            ms=4,
            label=sized(base, size, brief=True) if size else "Finite population",
            **size_looks(i, **shown),
        )

    limit = cells.sort_values(x).assign(outcome=cells["ode_outcome"])
    if x != "size":
        fine = {x: np.linspace(cells[x].min(), cells[x].max(), 500)}
        R0 = None if x == "R0" or start else cells["R0"].iloc[0]
        limit = ode.landscape(_fixed(base, cells), fine, R0=R0, start=start)
    wins = limit["outcome"].map({"guarding": 0, "multiple_mating": 1})
    ax.plot(limit[x], wins, color=INK, lw=0.8, label="ODE")
    ax.legend(title="Points: simulated, 95%" if cells["replicates"].any() else None, handlelength=3)
    return ax


def _fixed(p: ode.Parameters, cells: pd.DataFrame) -> ode.Parameters:
    """Give `p` the parameters that are axes of the frame, and have one value in it."""
    names = [name for name in vars(p) if name in cells and cells[name].nunique() == 1]
    return p.replace(**{name: cells[name].iloc[0] for name in names})


@documented
def probability_map(cells: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a noise landscape over two axes, with ASR contours and the edges of the bistable band.

    Cells without an answer are grey, and those with a caveat are dotted.

    Args:
        cells: The result of `compare.noise_landscape`.
    """
    x, y = varying_axes(cells, 2)
    ax = labelled(ax, x, y)
    plane = cells.pivot(index=y, columns=x, values="p_multiple_mating")
    scale: dict[str, Any] = {
        "cmap": PROBABILITY.with_extremes(bad="#BBBBBB"),
        "vmin": 0,
        "vmax": 1,
    }
    mesh = ax.pcolormesh(plane.columns, plane.index, plane, rasterized=True, **scale)
    ax.figure.colorbar(mesh, ax=ax, label=LABELS["p_multiple_mating"])
    answered = cells["p_multiple_mating"].notna()
    asr_contours(ax, cells.assign(ASR=cells["ASR"].where(answered)), x, y)
    rough = cells[(cells["caveat"] != "") & cells["p_multiple_mating"].notna()]
    if len(rough):
        ax.plot(rough[x], rough[y], ".", ms=1.2, color="#555555", label="Rough theory")
    p = _fixed(landscape_settings(cells)[0], cells)
    if {x, y} <= vars(p).keys():
        band_edges(ax, p, {x: plane.columns, y: plane.index})
    keys = ax.get_legend_handles_labels()[0]
    if not answered.all():
        dead = cells["ode_outcome"][~answered].isin(["extinct", "impossible"])
        reasons = ["no population"] if dead.any() else []
        if not dead.all():
            reasons.append("no answer")
        keys.append(Patch(color="#BBBBBB", label=", or ".join(reasons).capitalize()))
    legend_above(ax, 2, handles=keys, fontsize="small")
    return ax


@documented
def paths(runs: Ensemble, *, ax: Axes | None = None) -> Axes:
    """Draw each replicate in the plane of R and ASR, coloured by its end, with the equilibria."""
    ax = labelled(ax, "R", "ASR")
    values = states_of(runs.parameters).measures(runs.counts)
    outcomes = pd.Series(standing(runs)[:, -1])
    palette = colours(states_of(runs.parameters).strategies) | {"extinct": INK}
    for R, ASR, outcome in zip(values["R"], values["ASR"], outcomes, strict=True):
        ax.plot(R, ASR, color=palette[outcome], lw=0.5, alpha=0.6)
    for outcome in sorted(set(outcomes), key=list(palette).index):
        ax.plot([], [], color=palette[outcome], label=f"Ends: {in_words(outcome).lower()}")
    if (path := runs._limit) is not None:
        ax.plot(path["R"], path["ASR"], "--", color=INK, label="ODE")
    if path is not None and not runs.groups:
        rest = ode.equilibria(as_schedule(runs.parameters).at(runs.times[-1]))
        rest = rest[rest["P"] > 0.1 * rest["P"].max()]
        for stable, points in rest.groupby("stable"):
            face, label = (INK, "Stable equilibrium") if stable else ("white", "Saddle")
            ax.plot(points["R"], points["ASR"], "o", ms=7, mfc=face, mec=INK, label=label)
    legend_above(ax, 3)
    return ax


@documented
def loss_times(
    result: Fixation, prediction: Prediction | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the times at which a strategy was lost, by winner, with their mean and the theory's.

    Args:
        result: The result of `compare.fixation`.
        prediction: The theory's answer from `compare.predict_fixation`, to draw beside the
            simulation.
    """
    ax = labelled(ax, "Time until a strategy is lost (years)", "Replicates (count)")
    decided = result.runs.dropna(subset="time")
    prediction = applicable(prediction, result)
    bins = np.histogram_bin_edges(decided["time"], 40).tolist()
    for winner, rows in decided.groupby("outcome", observed=True):
        looks: dict[str, Any] = {
            "color": colours(states_of(result.parameters).strategies)[str(winner)],
            "label": f"{in_words(str(winner))} wins",
        }
        sns.histplot(x=rows["time"], bins=bins, element="step", alpha=0.3, ax=ax, **looks)
    if len(decided):
        ax.axvline(result.mean_time, color=INK, lw=1, label="Mean")
    if prediction and np.isfinite(prediction.mean_time):
        ax.axvline(prediction.mean_time, color=INK, lw=1, ls=":", label="Mean, by theory")
    if undecided := len(result.runs) - len(decided):
        more = " more" if len(decided) else ""
        ax.set_title(f"{undecided:,}{more} are undecided after {result.horizon:g} years")
    if len(decided):
        ax.legend()
    return ax


@documented
def winners(
    result: Fixation, prediction: Prediction | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw each outcome's probability by simulation, by theory and in the ODE.

    Args:
        result: The result of `compare.fixation`.
        prediction: The theory's answer from `compare.predict_fixation`, to draw beside the
            simulation.
    """
    shares = {"Simulation": result.table.set_index("outcome")["probability"].to_dict()}
    if (prediction := applicable(prediction, result)) and np.isfinite(prediction.p_guarding):
        shares["Theory"] = {name: getattr(prediction, f"p_{name}") for name in STRATEGIES}
    if result.ode_outcome != "unknown":
        shares["ODE"] = {result.ode_outcome: 1.0}
    ends = {name: np.array(result.probability(name)[1:3])[:, None] for name in STRATEGIES}
    return _stacked(pd.DataFrame(shares).T, labelled(ax, "Probability", ""), ends)


def fixation_figure(result: Fixation, prediction: Prediction | None = None) -> Figure:
    """Draw `winners` and `loss_times`.

    Args:
        result: The result of `compare.fixation`.
        prediction: The theory's answer from `compare.predict_fixation`, to draw beside the
            simulation.
    """
    figure, axes = panels(2, 2, (9, 3.4))
    winners(result, prediction, ax=axes[0])
    loss_times(result, prediction, ax=axes[1])
    if result.caveat:
        figure.suptitle(f"Note: {result.caveat}", size="medium", wrap=True)
    return figure


@documented
def study(result: Study, *, ax: Axes | None = None) -> Axes:
    """Draw a bar per scenario: the share of each outcome or of the time; or its one number.

    Where a lost strategy comes back, the shares are those in which each strategy leads.

    Args:
        result: The result of `compare.sweep`.
    """
    if map_axis(result) and result.summary["size"].nunique() > 1:
        return verdict_map(result, ax=ax)
    rows = result.summary.set_index("scenario")
    if ax is None:
        height = min(12, 1.5 + 0.22 * len(rows))
        ax = plt.subplots(figsize=inches(7, height), layout="constrained")[1]
    if shares := result._columns.shares:
        label = "Share of the time" if result.job == "switching" else "Share of replicates"
        if result._columns.leads and _comes_back(result):
            shares = {**result._columns.leads, "extinct": shares["extinct"]}
            label += " in which each strategy leads"
        table = rows[list(shares.values())].set_axis(list(shares), axis=1)
        if result.job == "switching":
            ends = {"multiple_mating": rows[["low", "high"]].to_numpy().T}
        else:
            ends = {name: _intervals(table[name], rows["replicates"]) for name in STRATEGIES}
        return _stacked(table, labelled(ax, label, ""), ends)
    places = np.arange(len(rows))
    if result.job == "group_invasion":
        legend_above(emigrants(rows, ax), 3)
    elif result.job == "invasion":
        labelled(ax, "One male's chance to take over, with its 95% interval", "").set_xscale("log")
        ax.hlines(places, rows["low"], rows["high"], color=NEUTRAL)
        ax.plot(rows["p"], places, "o", color=NEUTRAL)
    else:
        labelled(ax, "ASR at the balance (males per female)", "").plot(
            rows["ASR"], places, "o", color=NEUTRAL
        )
    _name_rows(ax, rows.index)
    return ax


def _comes_back(result: Study) -> bool:
    """Return whether a lost strategy comes back in any scenario."""
    p = result.parameters
    if not p.variants:
        return False
    values = {name: result.summary[name].to_numpy(float) for name in vars(p)}
    # Under true ages t1 and t2 need not suit L, so such rows are given an L that they do suit.
    earlier_age = np.minimum(values["t1"], values["t2"])
    values["L"] = np.where(earlier_age > values["L"] / 2, values["L"], earlier_age)
    return bool(fields_of(p, values).arising)


def _intervals(shares: pd.Series, counts: pd.Series) -> np.ndarray:
    pairs = zip(shares, counts, strict=True)
    return np.transpose([proportion(round(share * n), n)[1:3] for share, n in pairs])


def _name_rows(ax: Axes, names: pd.Index) -> None:
    shown = np.arange(len(names))[:: len(names) // 60 + 1]
    short = [name if len(name) <= 45 else f"{name[:44]}…" for name in names[shown]]
    ax.set_yticks(shown, short, parse_math=False)  # a name is text, whatever signs it holds
    ax.set_ylim(len(names) - 0.5, -0.5)


def _stacked(shares: pd.DataFrame, ax: Axes, intervals: dict[str, np.ndarray]) -> Axes:
    """Guarding starts from the left and multiple mating from the right, as do their intervals."""
    palette = colours(shares.columns)
    shares = shares.fillna(0)
    palette["multiple_mating"] = palette.pop("multiple_mating")
    rows = np.arange(len(shares))
    left = np.zeros(len(shares))
    for name, colour in palette.items():
        if name in shares and shares[name].any():
            edge: dict[str, Any] = {"edgecolor": "grey", "lw": 0.5 if len(shares) <= 60 else 0}
            ax.barh(rows, shares[name], left=left, color=colour, label=in_words(name), **edge)
            left = left + shares[name].to_numpy()
    for name, ends in intervals.items():
        side, places = (-0.12, ends) if name == "guarding" else (0.12, 1 - ends)
        label = "95% interval" if name == "multiple_mating" else ""
        apart = ~np.isclose(shares["guarding"] + shares["multiple_mating"], 1)
        ax.hlines((rows + side * apart)[: ends.shape[1]], *places, color=INK, lw=1.2, label=label)
    _name_rows(ax, shares.index)
    ax.set_xlim(0, 1)
    legend_above(ax, 4)
    return ax
