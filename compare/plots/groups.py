"""Populations in groups: each group through time, and who can invade them."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

import ode
from abm.results.ensemble import Ensemble
from compare.plots.fitting import colour_bar, legend_below
from compare.plots.style import (
    COLOURS,
    INK,
    PROBABILITY,
    across,
    in_words,
    inches,
    label_of,
    labelled,
)
from compare.studies.results import Study
from ode.analyses.bistability import band_within, resident_ASR
from ode.model.parameters import states_of
from ode.results.kinds import require
from ode.starts.single import head_count
from ode.support import checks
from ode.support.docstrings import documented

VERDICTS = {
    "guarding": (COLOURS["guarding"], "Only guarders invade"),
    "multiple_mating": (COLOURS["multiple_mating"], "Only multiple maters invade"),
    "coexistence": (COLOURS["mixed"], "Both invade: coexistence"),
    "bistable": ("#009E73", "Neither invades: bistable"),
    "extinct": ("#555555", "Neither lives alone"),
    "unclear": ("#BBBBBB", "Unclear"),
}

NO_MALES = "#777777"


@documented
def strip(runs: Ensemble, replicate: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each group's R through time as a row, in one replicate (by default the first).

    A group without adult males has no R, and is grey. One that has lost its females and its young
    is black.

    Args:
        runs: Replicates from `abm.simulate` with `groups`.
        replicate: The index of the one to draw.
    """
    require(runs, Ensemble)
    if runs.groups is None or runs.group_counts is None:
        raise ValueError("a strip shows groups, and this ensemble has none")
    index = runs.replicates[0] if replicate is None else checks.whole("replicate", replicate, 0)
    if index not in runs.replicates:
        raise ValueError(f"this ensemble has no replicate {index}")
    counts = runs.group_counts[np.argmax(runs.replicates == index)]
    R = states_of(runs.parameters).measures(counts)["R"]
    names = runs.groups.names

    ax = labelled(ax, "t", "Group")
    edges = _cell_edges(runs.times), np.arange(len(names) + 1) - 0.5
    mesh = ax.pcolormesh(
        *edges,
        R.T,
        cmap=PROBABILITY.with_extremes(bad=NO_MALES),
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    colour_bar(mesh, ax, label_of("R"))
    name_groups(ax.yaxis, names)
    ax.set_title(f"Each group in replicate {index}")

    keys = []
    only_males = (counts @ states_of(runs.parameters).stock == 0) & ~np.isnan(R)
    if np.isnan(R).any():
        keys.append(Patch(color=NO_MALES, label="No adult males"))
    if only_males.any():
        marks = np.where(only_males.T, 1, np.nan)
        ax.pcolormesh(*edges, marks, cmap=ListedColormap([INK]), rasterized=True)
        keys.append(Patch(color=INK, label="Only adult males"))
    if keys:
        legend_below(ax, handles=keys)
    return ax


def name_groups(axis: Axis, names: pd.Index) -> None:
    """Label up to a dozen of the places on an axis with their groups' names."""

    def name_at(place: float, _: int) -> str:
        return str(names[int(place)]).replace("$", r"\$") if 0 <= place < len(names) else ""

    axis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(name_at))


def _cell_edges(times: np.ndarray) -> np.ndarray:
    if len(times) == 1:
        return times + np.array([-0.5, 0.5])
    return np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]


def map_axis(result: Study) -> str | None:
    """Return the parameter over which a study's verdicts form a map with the size, if they do."""
    cells = result.summary
    names = [name for name in vars(result.parameters) if cells[name].nunique() > 1]
    whole = len(names) == 1 and not cells.duplicated([*names, "size"]).any()
    return names[0] if result.job == "group_invasion" and whole else None


@documented
def verdict_map(result: Study, *, ax: Axes | None = None) -> Axes:
    """Draw a study of the job "group_invasion" over one parameter and the groups' size.

    Each scenario is one mark, and nothing is said of the space between. The ODE's bistable band is
    marked, and the upper axis has the ODE's ASR.

    Args:
        result: The result of `compare.sweep`.
    """
    require(result, Study)
    name = map_axis(result)
    if name is None:
        raise ValueError(
            'this needs a study of the job "group_invasion" over one parameter, and sizes'
        )
    ax = labelled(ax or plt.subplots(figsize=inches(6.4, 4.4), layout="constrained")[1], name, "")
    cells = result.summary
    values = np.unique(cells[name])
    sizes = np.unique(cells["size"])
    mark_width = np.clip(0.8 * 72 * ax.bbox.width / ax.figure.dpi / len(values), 3, 14)
    for verdict, (colour, meaning) in VERDICTS.items():
        found = cells[cells["verdict"] == verdict]
        if len(found):
            rows = sizes.searchsorted(found["size"])
            ax.plot(found[name], rows, "s", color=colour, ms=mark_width, label=meaning)

    middle = values[len(values) // 2]
    people = head_count(result.parameters.replace(**{name: middle}))
    ax.set_yticks(range(len(sizes)), [f"{size:g} ({size * people:,.0f})" for size in sizes])
    ax.set_ylim(-0.5, len(sizes) - 0.5)
    ax.set_ylabel(f"Size of a group\n(individuals at {name} = {middle:g})")
    _mark_the_ode(ax, result.parameters, name, values)
    legend_below(ax, markerscale=8 / mark_width)
    return ax


def _mark_the_ode(ax: Axes, p: ode.Parameters, name: str, values: np.ndarray) -> None:
    """Draw the edges of the bistable band along a parameter, and an upper axis with the ASR."""
    band = band_within(p, name, (values[0], values[-1])) or ()
    label = "The ODE's bistable band"
    for edge in band:
        if values[0] < edge < values[-1]:
            ax.axvline(edge, color=INK, ls="--", lw=1.3, label=label)
            label = "_the key has it once"

    ticks = values[:: 1 + len(values) // (5 * across(2))]
    ratios = [resident_ASR(p.replace(**{name: value})) for value in ticks]
    top = ax.secondary_xaxis("top", xlabel="ASR in the ODE (males per female)")
    top.set_xticks(ticks, ["" if np.isnan(ASR) else f"{ASR:.2f}" for ASR in ratios])


def emigrants(rows: pd.DataFrame, ax: Axes) -> Axes:
    """Draw each invader's emigrants in the rows of a study's summary."""
    labelled(ax, "Sons that one invader's line sends out, with 95% intervals (count)", "")
    for invader, side in (("guarding", -0.12), ("multiple_mating", 0.12)):
        places = np.arange(len(rows)) + side
        low, high = (rows[f"{x}_{invader}"] for x in ("low", "high"))
        ax.hlines(places, low, high.where(high < np.inf, 3 * low), color=COLOURS[invader])
        ax.plot(
            rows[f"emigrants_{invader}"],
            places,
            "o",
            color=COLOURS[invader],
            label=in_words(invader),
        )
    ax.axvline(1, color=INK, lw=0.8, label="Invades if above")
    ax.set_xscale("log")
    return ax
