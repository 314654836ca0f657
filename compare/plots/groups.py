"""Populations in groups: each group through time, and who can invade them."""

from __future__ import annotations

import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

import ode
from abm.ensemble import Ensemble
from compare.plots.style import (
    COLOURS,
    INK,
    LABELS,
    PROBABILITY,
    across,
    in_one_column,
    in_words,
    inches,
    labelled,
)
from compare.studies.results import Study
from ode.bistability import resident_ASR
from ode.starts import head_count
from ode.support import checks

VERDICTS = {
    "guarding": (COLOURS["guarding"], "Only guarders invade"),
    "multiple_mating": (COLOURS["multiple_mating"], "Only multiple maters invade"),
    "coexistence": (COLOURS["mixed"], "Both invade: coexistence"),
    "bistable": ("#009E73", "Neither invades: bistable"),
    "extinct": ("#555555", "Neither lives alone"),
    "unclear": ("#E6E6E6", "Unclear"),
}


def strip(runs: Ensemble, replicate: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each group's R through time as a row, in one replicate (by default the first).

    A group without adult males is grey.
    """
    if runs.groups is None or runs.group_counts is None:
        raise ValueError("a strip shows groups, and this ensemble has none")
    index = runs.replicates[0] if replicate is None else checks.whole("replicate", replicate, 0)
    if index not in runs.replicates:
        raise ValueError(f"this ensemble has no replicate {index}")
    R = runs._states.measures(runs.group_counts[np.argmax(runs.replicates == index)])["R"]
    ax, names = labelled(ax, "t", "Group"), runs.groups.names
    scale: dict[str, Any] = {"cmap": PROBABILITY.with_extremes(bad="#777777"), "vmin": 0, "vmax": 1}
    times = np.r_[runs.times[0], (runs.times[1:] + runs.times[:-1]) / 2, runs.times[-1]]
    edges = times if len(runs.times) > 1 else times + np.array([-0.5, 0.5])
    mesh = ax.pcolormesh(edges, np.arange(len(names) + 1) - 0.5, R.T, rasterized=True, **scale)
    ax.figure.colorbar(mesh, ax=ax, label=LABELS["R"])
    ax.yaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(
        FuncFormatter(
            lambda y, _: str(names[int(y)]).replace("$", r"\$") if 0 <= y < len(names) else ""
        )
    )
    ax.set_title(
        f"Each group in replicate {index}{', grey without males' * bool(np.isnan(R).any())}"
    )
    return ax


def map_axis(result: Study) -> str | None:
    """Return the parameter over which a study's verdicts form a map with the size, if they do."""
    cells = result.summary
    names = [name for name in vars(result.parameters) if cells[name].nunique() > 1]
    whole = len(names) == 1 and not cells.duplicated([*names, "size"]).any()
    return names[0] if result.job == "group_invasion" and whole else None


def verdict_map(result: Study, *, ax: Axes | None = None) -> Axes:
    """Draw a study of the job "group_invasion" over one parameter and the groups' size.

    The ODE's bistable band is marked, and the upper axis has the ODE's ASR.
    """
    if (x := map_axis(result)) is None:
        raise ValueError(
            'this needs a study of the job "group_invasion" over one parameter, and sizes'
        )
    ax = labelled(ax or plt.subplots(figsize=inches(6.4, 4.4), layout="constrained")[1], x, "")
    codes = result.summary.assign(code=result.summary["verdict"].map(list(VERDICTS).index))
    plane, p = codes.pivot(index="size", columns=x, values="code"), result.parameters
    values, rows = plane.columns.to_numpy(), np.arange(len(plane))
    palette = ListedColormap([colour for colour, _ in VERDICTS.values()])
    limits: dict[str, Any] = {
        "vmin": -0.5,
        "vmax": len(VERDICTS) - 0.5,
        "edgecolor": "white",
        "lw": 0.4,
    }
    middles = np.r_[
        1.5 * values[0] - values[1] / 2,
        (values[1:] + values[:-1]) / 2,
        1.5 * values[-1] - values[-2] / 2,
    ]
    ax.pcolormesh(middles, np.r_[rows, len(rows)] - 0.5, plane, cmap=palette, **limits)
    people = head_count(p.replace(**{x: (middle := values[len(values) // 2])}))
    ax.set_yticks(rows, [f"{size:g} ({size * people:,.0f})" for size in plane.index])
    ax.set_ylabel(f"Size of a group\n(individuals at {x} = {middle:g})")
    present = set(result.summary["verdict"])
    keys: list[Any] = [
        Patch(color=c, label=words) for name, (c, words) in VERDICTS.items() if name in present
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the band reaches")
        band = ode.bistable_band(p, x, (values[0], values[-1])) or ()
    edges = [
        ax.axvline(edge, color=INK, ls="--", lw=1.3, label="Edges of the ODE's bistable band")
        for edge in band
        if values[0] < edge < values[-1]
    ]
    shown = values[:: 1 + len(values) // (5 * across(2))]
    top = ax.secondary_xaxis("top", xlabel="ASR in the ODE (males per female)")
    top.set_xticks(
        shown,
        [f"{resident_ASR(p.replace(**{x: value})):.2f}".replace("nan", "") for value in shown],
    )
    ax.legend(
        handles=keys + edges[:1],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=1 if in_one_column() else 2,
    )
    return ax


def emigrants(rows: pd.DataFrame, ax: Axes) -> Axes:
    """Draw each invader's emigrants in the rows of a study's summary."""
    labelled(ax, "Sons that one invader's line sends out, with 95% intervals (count)", "")
    for invader, side in (("guarding", -0.12), ("multiple_mating", 0.12)):
        places, (low, high) = (
            np.arange(len(rows)) + side,
            (rows[f"{x}_{invader}"] for x in ("low", "high")),
        )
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
