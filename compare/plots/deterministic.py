"""The ODE: landscapes, bifurcations, sensitivity and the life table."""

from __future__ import annotations

import itertools
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import ode
from compare.plots.contours import asr_contours
from compare.plots.fitting import legend_below, shared_legend
from compare.plots.style import COLOURS, INK, NEUTRAL, colours, in_words, labelled, panels
from compare.studies.maps import axes_of
from ode.model.parameters import states_of
from ode.model.stored import from_data
from ode.results.kinds import require, require_frame
from ode.support import checks
from ode.support.docstrings import documented

SPECIES = {"chimpanzee": "o", "hunter-gatherer": "s"}


@documented
def landscape(cells: pd.DataFrame, *, legend: bool = True, ax: Axes | None = None) -> Axes:
    """Draw `ode.landscape` over two axes: the outcome, and labelled contours of the ASR.

    In the plane of `L` and `t1`, the chimpanzee and the hunter-gatherer are marked. Over one
    axis, the ASR is drawn against it, coloured by the outcome.

    Args:
        cells: The result of `ode.landscape`.
        legend: Whether to add a key.
    """
    require_frame(cells, ["outcome", "ASR"], "ode.landscape")
    palette = colours(
        states_of(from_data(cells.attrs)).strategies if "variants" in cells.attrs else ()
    )
    palette = colours([*palette, *cells["outcome"].unique()])
    names = varying_axes(cells)
    if len(names) == 1:
        ax = labelled(ax, names[0], "ASR")
        for outcome, rows in cells.dropna().groupby("outcome"):
            looks: dict[str, Any] = {
                "color": palette[str(outcome)],
                "label": in_words(str(outcome)),
            }
            ax.plot(rows[names[0]], rows["ASR"], "o", ms=3, **looks)
        if legend and ax.lines:
            ax.legend()
        return ax
    x, y = varying_axes(cells, 2)
    ax = labelled(ax, x, y)
    codes = cells.assign(code=cells["outcome"].map(list(palette).index))
    plane = codes.pivot(index=y, columns=x, values="code")
    pale = ListedColormap([to_rgba(colour, 0.65) for colour in palette.values()])
    limits: dict[str, Any] = {"vmin": -0.5, "vmax": len(palette) - 0.5}
    ax.pcolormesh(plane.columns, plane.index, plane, cmap=pale, rasterized=True, **limits)
    for name, marker in SPECIES.items():
        point = vars(ode.Parameters.preset(name))
        if {x, y} == {"L", "t1"} and all(
            cells[a].min() <= point[a] <= cells[a].max() for a in (x, y)
        ):
            ax.plot(point[x], point[y], marker, mfc="white", mec=INK, label=name.capitalize())
    asr_contours(ax, cells, x, y)
    if legend:
        legend_below(ax, 3, handles=_keys(ax, set(cells["outcome"]), palette), fontsize="small")
    return ax


def varying_axes(cells: pd.DataFrame, count: int | None = None) -> list[str]:
    names = [name for name in axes_of(cells) if cells[name].nunique() > 1]
    if count and len(names) != count:
        raise ValueError(f"this plot needs {count} varying axes, and the frame has {names}")
    return names


def _keys(ax: Axes, outcomes: set[str], palette: dict[str, str] = COLOURS) -> list:
    patches = [
        Patch(facecolor=to_rgba(colour, 0.65), edgecolor="grey", lw=0.5, label=in_words(name))
        for name, colour in palette.items()
        if name in outcomes
    ]
    return patches + ax.get_legend_handles_labels()[0]


def paper_landscapes(*, t2: float = 80, k: float = 1.2, points: int = 101) -> Figure:
    """Draw one of the paper's six-panel figures; they have `t2` of 60 or 80 and `k` of 1 or 1.2.

    Args:
        t2: The age at which males retire, in years.
        k: The death rate of males, relative to that of females.
        points: How many values each axis has.
    """
    cases = {
        rf"g = {g:g}, $\beta$ = {Fraction(beta)}": (ode.Parameters(t2=t2, k=k, g=g, beta=beta), 0.5)
        for g, beta in itertools.product((0, 0.1), (0, 1 / 16, 1 / 4))
    }
    return _panels(cases, (2, 3), points, f"$t_2$ = {t2:g} years, k = {k:g}")


def paper_bistability(*, points: int = 101) -> Figure:
    """Draw the paper's figure of one landscape from two starts.

    Args:
        points: How many values each axis has.
    """
    cases = {f"$R_0$ = {R0}": (ode.Parameters(g=0.1), R0) for R0 in (0.1, 0.9)}
    return _panels(cases, (1, 2), points, "g = 0.1")


def _panels(
    cases: dict[str, tuple[ode.Parameters, float]], shape: tuple[int, int], points: int, title: str
) -> Figure:
    figure, axes = panels(len(cases), shape[1], (1 + 3 * shape[1], 1 + 2.7 * shape[0]))
    plane = {"L": np.linspace(10, 50, points), "t1": np.linspace(30, 60, points)}
    outcomes: set[str] = set()
    for ax, (name, (p, R0)) in zip(axes, cases.items(), strict=True):
        cells = ode.landscape(p, plane, R0=R0)
        landscape(cells, legend=False, ax=ax).set_title(name)
        ax.label_outer()
        outcomes |= set(cells["outcome"])
    shared_legend(figure, 7, _keys(axes[0], outcomes))
    figure.suptitle(title)
    return figure


@documented
def sensitivity(result: ode.Sensitivity, output: str = "ASR", *, ax: Axes | None = None) -> Axes:
    """Draw our partial rank correlations with "ASR" or "R" beside the published ones.

    Args:
        result: The result of `ode.sensitivity`.
        output: "ASR" or "R".
    """
    require(result, ode.Sensitivity)
    checks.choice("output", output, result.prcc.columns)
    ax = labelled(ax, f"Partial rank correlation with {output}", "Parameter")
    both = pd.DataFrame({"mateguard": result.prcc[output], "Published": result.published[output]})
    rows = both.reset_index().melt("parameter", var_name="source")
    sns.barplot(rows, x="value", y="parameter", hue="source", palette=[NEUTRAL, "#999999"], ax=ax)
    ax.axvline(0, color=INK, lw=0.5)
    ax.set_xlim(-1, 1)
    ax.legend()
    return ax


def sensitivity_figure(result: ode.Sensitivity) -> Figure:
    """Draw `sensitivity` for ASR and for R.

    Args:
        result: The result of `ode.sensitivity`.
    """
    require(result, ode.Sensitivity)
    figure, axes = panels(2, 2, (9, 4.5))
    for ax, output in zip(axes, result.prcc.columns, strict=True):
        sensitivity(result, output, ax=ax)
    return figure


@documented
def survivorship(p: ode.Parameters, *, ax: Axes | None = None) -> Axes:
    """Draw the paper's life table: the shares of a female cohort alive and adult, by age."""
    ax = labelled(ax, "Age (years)", "Share of newborn females")
    life = ode.survivorship(p, np.linspace(0, 3 * p.L, 200))
    band: dict[str, Any] = {"color": NEUTRAL, "alpha": 0.25, "lw": 0}
    ax.fill_between(life["age"], life["adult"], life["alive"], label="Juvenile", **band)
    ax.plot(life["age"], life["alive"], color=INK, label="Alive")
    ax.plot(life["age"], life["adult"], ":", color=INK, label="Adult")
    ax.plot(p.L / 2, p.s0, "o", color=INK, label="$s_0$ at age L/2")
    ax.set(xlim=(0, 3 * p.L), ylim=(0, 1))
    ax.legend()
    return ax
