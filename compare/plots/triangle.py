"""Three strategies' shares of the adult males, as a point in a triangle."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from abm.results.ensemble import Ensemble, ode_path_of
from compare.plots.style import COLOURS, INK, colours, in_words, labelled
from ode.model.parameters import Parameters, states_of
from ode.model.schedule import as_schedule
from ode.rates.field import field_of
from ode.results.kinds import require
from ode.steady.roots import guesses
from ode.steady.states import settled
from ode.support import checks
from ode.support.docstrings import documented

CORNERS = np.array([[0, 0], [1, 0], [0.5, 3**0.5 / 2]])


@documented
def triangle(runs: Ensemble, *, shown: int = 8, ax: Axes | None = None) -> Axes:
    """Draw the ODE's flow between three strategies, its path, and the first few replicates.

    A corner is a population in which all adult males play one strategy. A replicate has the colour
    of the one that it ends with. The arrows are for the parameters of the last year.

    Args:
        shown: How many replicates to draw.
    """
    require(runs, Ensemble)
    states = states_of(runs.parameters)
    rows = slice(checks.whole("shown", shown))
    if len(states.strategies) != 3:
        raise ValueError(
            f"a triangle shows three strategies, and this model has {states.strategies}"
        )
    ax = labelled(ax, "", "")
    palette = colours(states.strategies)
    ax.fill(*CORNERS.T, facecolor="none", edgecolor=INK, lw=0.8)
    ends = runs.outcomes().to_numpy()[rows]
    lines = palette | {"mixed": COLOURS["undecided"], "extinct": INK}
    for counts, end in zip(runs.counts[rows], ends, strict=True):
        ax.plot(*(states.shares(counts) @ CORNERS).T, color=lines[end], lw=0.7, alpha=0.75)
    for end in (name for name in lines if name in ends):
        words = {"mixed": "still open", "extinct": "died out"}.get(
            end, f"{in_words(end).lower()} wins"
        )
        ax.plot([], [], color=lines[end], label=f"Replicate: {words}")
    if (path := ode_path_of(runs)) is not None and not runs.groups:
        places, ways = _flow(as_schedule(runs.parameters).at(runs.times[-1]))
        arrows: dict[str, Any] = {"color": "#777777", "pivot": "mid", "scale": 28, "width": 0.004}
        ax.quiver(*places.T, *(ways / (np.hypot(*ways.T)[:, None] + 1e-300)).T, **arrows)
        ax.plot(
            [], [], marker=r"$\rightarrow$", ms=9, ls="", color="#777777", label="The ODE's flow"
        )
    if path is not None:
        ax.plot(
            *(states.shares(path[list(states)].to_numpy()) @ CORNERS).T,
            color=INK,
            lw=2,
            label="ODE",
        )
    ax.plot(
        *states.shares(runs.start.to_array()) @ CORNERS, "o", mfc="white", mec=INK, label="Start"
    )

    for name, corner, (x, y) in zip(
        states.strategies, CORNERS, [(1, -1), (-1, -1), (0, 1)], strict=True
    ):
        ax.plot(*corner, "o", ms=8, color=palette[name], clip_on=False)
        sides: dict[str, Any] = {
            "ha": ("center", "left", "right")[x],
            "va": "top" if y < 0 else "bottom",
        }
        ax.annotate(in_words(name), corner, (-4 * x, 7 * y), textcoords="offset points", **sides)
    ax.set(
        aspect="equal", xlim=(-0.03, 1.03), ylim=(-0.09, 0.95), title="Shares of the adult males"
    )
    ax.set_axis_off()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize="small", frameon=False)
    return ax


def _flow(p: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Return points of the triangle, and their headings once the fast states have settled."""
    from ode.solver import control

    field = field_of(p)
    states = states_of(p)
    equilibria = [
        guess if (equilibrium := settled(field, name)) is None else equilibrium
        for name, guess in zip(
            states.strategies, guesses(states, np.array([500]), np.eye(3)), strict=True
        )
    ]
    shares = np.array([x for x in itertools.product(range(1, 12), repeat=3) if sum(x) == 13]) / 13
    starts = shares / (equilibria @ states.males) @ equilibria
    starts *= (shares @ equilibria @ states.heads / (starts @ states.heads))[:, None]
    cases = control.new_cases(field, starts, p.L * np.array([3.0, 4.0]))
    control.advance(field, cases, 1e-6)
    before, after = (states.shares(cases.path) @ CORNERS).swapaxes(0, 1)
    return before, after - before
