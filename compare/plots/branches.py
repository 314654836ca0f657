"""The ODE's equilibria along one parameter, joined into branches."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from compare.plots.style import colours, in_words, labelled
from ode.results.kinds import require_frame
from ode.support import checks
from ode.support.docstrings import documented

JUMP = 0.5
"""From one value of the parameter to the next, a change in R of this much is no one branch."""


@documented
def bifurcation(
    branches: pd.DataFrame, y: str = "R", *, x: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw `ode.bifurcation`: stable equilibria solid, unstable ones dashed.

    An equilibrium that is found at one value only is a dot, which is open if it is unstable. The
    small equilibria below which a population dies out are left out.

    Args:
        branches: The result of `ode.bifurcation`.
        y: The column to draw upwards.
        x: The column to draw across. By default, the parameter.
    """
    require_frame(branches, ["kind", "stable"], "ode.bifurcation")
    name = branches.columns[0]
    x, y = (checks.choice("column", column, branches.columns) for column in (x or name, y))
    ax = labelled(ax, x, y)
    points = _shown(branches, name).dropna(subset=y)
    palette = colours(points["kind"].unique())
    for branch in _joined(points, name, np.unique(branches[name])):
        _draw_branch(ax, branch[x].to_numpy(), branch[y].to_numpy(), branch, palette)
    for kind in palette:
        if (points["kind"] == kind).any():
            ax.plot([], [], color=palette[kind], label=in_words(kind))
    ax.plot([], [], color="grey", lw=2.5, label="Stable")
    ax.plot([], [], "--", color="grey", lw=1, label="Unstable")
    ax.legend()
    return ax


def _shown(branches: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the equilibria that are not tiny, and are stable or the largest of their kind."""
    is_large = branches["P"] >= 0.1 * branches.groupby(name)["P"].transform("max")
    is_largest = branches["P"] == branches.groupby([name, "kind"])["P"].transform("max")
    is_shown = is_large & (is_largest | branches["stable"]) & (branches["kind"] != "extinct")
    return branches[is_shown].reset_index(drop=True)


def _joined(points: pd.DataFrame, name: str, values: np.ndarray) -> list[pd.DataFrame]:
    """Return each branch's rows, in order. The closest points of two values are joined first."""
    rows = list(points.itertuples())
    by_value = [[rows[i] for i in np.flatnonzero(points[name] == value)] for value in values]
    following: dict[int, int] = {}
    for earlier, later in itertools.pairwise(by_value):
        pairs = [pair for pair in itertools.product(earlier, later) if _may_continue(*pair)]
        taken = set()
        for one, other in sorted(pairs, key=lambda pair: abs(pair[0].R - pair[1].R)):
            if one.Index not in following and other.Index not in taken:
                following[one.Index] = other.Index
                taken.add(other.Index)
    branches = []
    for first in points.index.difference(list(following.values())):
        branch = [first]
        while branch[-1] in following:
            branch.append(following[branch[-1]])
        branches.append(points.loc[branch])
    return branches


def _may_continue(one: Any, other: Any) -> bool:
    """Where lost strategies come back, a stable branch changes its name as R passes a half."""
    if one.kind == other.kind:
        return True
    are_mixtures = 0 < one.R < 1 and 0 < other.R < 1
    return one.stable and other.stable and are_mixtures and abs(one.R - other.R) < JUMP


def _draw_branch(
    ax: Axes, x: np.ndarray, y: np.ndarray, branch: pd.DataFrame, palette: dict[str, str]
) -> None:
    """Each stretch of one kind reaches on to the first point of the next."""
    stable = branch["stable"].to_numpy(bool)
    first = 0
    for kind, stretch in itertools.groupby(branch["kind"]):
        stop = first + len(list(stretch))
        rows = slice(first, stop + 1)
        ax.plot(x[rows], y[rows], "--", color=palette[kind], lw=1)
        ax.plot(x[rows], np.where(stable, y, np.nan)[rows], color=palette[kind], lw=2.5)
        first = stop
    has_stable_neighbour = np.r_[False, stable[:-1]] | np.r_[stable[1:], False]
    for i in np.flatnonzero((stable & ~has_stable_neighbour) | (len(branch) == 1)):
        colour = palette[branch["kind"].iloc[i]]
        ax.plot(x[i], y[i], "o", color=colour, mfc=None if stable[i] else "white")
