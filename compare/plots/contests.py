"""The contest through time: replicates that split, and parameters that move."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ode
from abm.results.ensemble import Ensemble, ode_path_of
from abm.results.simulated import beyond_theory, idle_in
from compare.contests.fixation import Fixation
from compare.contests.hysteresis import POINTS, Hysteresis
from compare.plots.branches import bifurcation
from compare.plots.ensembles import ensemble
from compare.plots.fitting import legend_below, shared_legend
from compare.plots.groups import strip
from compare.plots.style import (
    COLOURS,
    INK,
    NEUTRAL,
    colours,
    in_one_column,
    inches,
    labelled,
    panels,
    size_looks,
)
from compare.plots.titles import comes_back, headline, in_key, is_alone, standing
from compare.plots.triangle import triangle
from compare.statistics import percent
from compare.theory.fixation import Prediction
from ode.model.parameters import states_of
from ode.model.schedule import Model, as_schedule, changes_at, changing, first_set
from ode.results.kinds import require, require_each
from ode.starts.single import size_in_words
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.messages import warn

PALE = {"mixed": "#D9D9D9", "extinct": "#555555"}
"""Here "mixed" is no result but the lack of one, and extinction has to show on white."""


def applicable(prediction: Prediction | None, result: Ensemble | Fixation) -> Prediction | None:
    """Leave the theory out of a figure of replicates to which it does not apply."""
    reason = beyond_theory(result)
    if prediction and reason and np.isfinite(prediction.p_guarding):
        warn(f"the prediction is not drawn, since {reason}", stacklevel=3)
        return None
    return prediction


@documented
def race(runs: Ensemble, *, shown: int = 24, ax: Axes | None = None) -> Axes:
    """Draw R in the first few replicates, each in the colour of its end, and in the ODE.

    If there is only one strategy, R cannot change, and the population is drawn instead.

    Args:
        shown: How many replicates to draw.
    """
    require(runs, Ensemble)
    measure = "P" if is_alone(runs) else "R"
    ax = labelled(ax, "t", measure)
    rows = slice(checks.whole("shown", shown))
    ends = standing(runs)[rows, -1]
    states = states_of(runs.parameters)
    for outcome in ("mixed", "extinct", *states.strategies):
        if (ends == outcome).any():
            colour = {**colours(states.strategies), **PALE, "mixed": COLOURS["undecided"]}[outcome]
            ax.plot(
                runs.times,
                states.measures(runs.counts[rows][ends == outcome])[measure].T,
                color=colour,
                lw=0.7,
                alpha=0.75,
            )
            # Where a lost strategy comes back, the other may have led for most of the path.
            when = " at the end" if comes_back(runs) and outcome in states.strategies else ""
            ax.plot([], [], color=colour, label=in_key(outcome, runs) + when)
    if (path := ode_path_of(runs)) is not None:
        ax.plot(runs.times, path[measure], color="white", lw=4.5)
        ax.plot(runs.times, path[measure], color=INK, lw=2.5, label="ODE")
    ax.set(ylim=(-0.03, 1.03) if measure == "R" else (0, None))
    ax.set(xlim=(runs.times[0], runs.times[-1]) if len(runs.times) > 1 else None)
    legend_below(ax)
    return ax


@documented
def shares_won(
    runs: Ensemble, prediction: Prediction | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the share of replicates won by each strategy through time, and the theory's split.

    Args:
        prediction: The theory's answer from `compare.predict_fixation`, to draw beside the
            simulation.
    """
    require(runs, Ensemble)
    require(prediction, Prediction, or_none=True)
    ax = labelled(ax, "t", "Share of replicates")
    standings = standing(runs)
    below = 0
    first, last, *further = strategies = states_of(runs.parameters).strategies
    for outcome in (first, *further, "mixed", "extinct", last):
        if (share := (standings == outcome).mean(axis=0)).any():
            looks: dict[str, Any] = {"color": (colours(strategies) | PALE)[outcome], "lw": 0}
            ax.fill_between(runs.times, below, below + share, label=in_key(outcome, runs), **looks)
            if share[-1] > 0.1:
                words: dict[str, Any] = {
                    "color": INK if outcome in ("mixed", "multiple_mating") else "white",
                    "size": "x-large",
                }
                middle = (below + share / 2)[-1]
                ax.text(
                    0.97,
                    middle,
                    percent(share[-1]),
                    ha="right",
                    va="center",
                    transform=ax.transAxes,
                    **words,
                )
            below = below + share
    prediction = applicable(prediction, runs)
    if prediction and np.isfinite(prediction.p_guarding) and not is_alone(runs):
        split = f"{percent(prediction.p_guarding)} to {percent(prediction.p_multiple_mating)}"
        label = f"Final split by theory: {split}"
        ax.axhline(prediction.p_guarding, color=INK, ls=":", lw=1.5, label=label)
    ax.set(ylim=(0, 1), xlim=(runs.times[0], runs.times[-1]) if len(runs.times) > 1 else None)
    legend_below(ax)
    return ax


@documented
def schedule(plan: Model, name: str, years: float, *, ax: Axes | None = None) -> Axes:
    """Draw one parameter of a schedule up to a year.

    Args:
        plan: An `ode.Schedule`.
        name: The parameter to draw.
        years: The last year to show.
    """
    first = vars(first_set(plan))
    firsts = changes_at(plan)
    ax = labelled(ax, "t", checks.choice("parameter", name, first))
    values = np.broadcast_to(changing(plan).get(name, first[name]), len(firsts))
    times = np.append(firsts[firsts < years], years)
    ax.step(times, values[firsts.searchsorted(times, "right") - 1], where="post", color=NEUTRAL)
    return ax


@documented
def run_figure(runs: Ensemble, prediction: Prediction | None = None) -> Figure:
    """Draw `race` and `shares_won`, over the population, the ASR and any parameter that changes.

    For groups, `strip` takes the place of `shares_won`.

    Args:
        prediction: The theory's answer from `compare.predict_fixation`, to draw beside the
            simulation.

    Example:
        >>> runs = abm.simulate(ode.Parameters(), range(100), size=0.2, replicates=20, seed=1)
        >>> plots.save(plots.run_figure(runs), "run.png")
    """
    require(runs, Ensemble)
    require(prediction, Prediction, or_none=True)
    names = [name for name in changing(runs.parameters) if name not in idle_in(runs)]
    count = 2 + len(names)
    if in_one_column():
        figure = plt.figure(figsize=inches(3.4, 6.6 + 1.3 * math.ceil(count / 2)))
        shapes = [(2, 1), (math.ceil(count / 2), 2)]
        heights = [4.6, 0.5 + 1.3 * math.ceil(count / 2)]
    else:
        figure = plt.figure(figsize=inches(11, 7.6))
        shapes = [(1, 2), (1, count)]
        heights = [1.9, 1]
    figure.set_layout_engine("constrained")
    rows = figure.add_gridspec(2, height_ratios=heights)
    top, bottom = (figure.add_subfigure(rows[i]) for i in range(2))
    left, right = top.subplots(*shapes[0])
    if len(states_of(runs.parameters).strategies) == 3 and not is_alone(runs):
        triangle(runs, ax=left)
    else:
        shown = min(24, len(runs.replicates))
        beside = "" if ode_path_of(runs) is None else "The ODE, and "
        race(runs, ax=left).set_title(f"{beside}{shown} replicates from the same start")
    prediction = applicable(prediction, runs)
    if runs.groups and not is_alone(runs):
        strip(runs, ax=right)
    else:
        shares_won(runs, prediction, ax=right).set_title(f"All {len(runs.replicates):,} replicates")
    axes = [bottom.add_subplot(*shapes[1], i + 1) for i in range(count)]
    for ax, name in zip(axes, names, strict=False):
        schedule(runs.parameters, name, runs.times[-1], ax=ax)
    for ax, state in zip(axes[len(names) :], ("P", "ASR"), strict=True):
        ensemble(runs, state, ax=ax)
    shared_legend(bottom, 4, axes[-1].get_legend_handles_labels()[0])
    figure.suptitle(headline(runs), size="large", wrap=True)
    return figure


@documented
def hysteresis(
    results: Sequence[Hysteresis], x: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Draw the mean R of loops, over the ODE's loop and its equilibria.

    An arrow shows which way each loop goes.

    Args:
        results: Results of `compare.hysteresis` that share their ramp.
        x: The parameter that moves (the default), or "ASR" for the equilibrium ASR at its value.
    """
    require_each(results, Hysteresis)
    name = results[0].name
    plan = as_schedule(results[0].runs.parameters)
    x = checks.choice("axis", x or name, (name, "ASR"))
    values = changing(plan)[name]
    branches = ode.bifurcation(first_set(plan), name, np.linspace(min(values), max(values), 161))
    earlier_lines = len(ax.lines) if ax else 0
    ax = bifurcation(branches, x=x, ax=ax)
    if x != name:
        ax.set_xlabel("Equilibrium ASR (males per female)")
    for line in ax.lines[earlier_lines:]:
        line.set(color="#C8C8C8", label="_hidden")
    ax.plot([], [], color="#C8C8C8", lw=2.5, label="Equilibria (dashed: unstable)")
    moving = np.array([vars(plan.at(year))[name] for year in results[0].runs.times])
    # A census wanders, so the loops are drawn against the ASR that each value settles at.
    settled = branches[branches["stable"] & (branches["P"] > 1)].groupby(name)["ASR"].mean()
    along = moving if x == name else np.interp(moving, settled.index, settled, np.nan, np.nan)

    def loop(states: np.ndarray, label: str, looks: dict[str, Any]) -> None:
        # The ratio of mean counts, over a few neighbouring times, is steadier than the mean ratio.
        smooth = pd.DataFrame(states).rolling(9, center=True, min_periods=1).mean().to_numpy()
        path = {"R": states_of(plan).measures(smooth)["R"], x: along}
        ax.plot(path[x], path["R"], label=label, lw=1.4, **looks)
        for way in (slice(POINTS), slice(POINTS, None)):
            i = way.indices(len(moving))[0] + np.nanargmin(np.abs(path["R"][way] - 0.5))
            ends = [(path[x][j], path["R"][j]) for j in np.clip([i + 2, i - 2], 0, len(moving) - 1)]
            ax.annotate(
                "",
                ends[0],
                ends[1],
                arrowprops={"arrowstyle": "-|>", "color": looks["color"], "mutation_scale": 14},
            )

    loop(results[0].ode[list(states_of(plan))].to_numpy(), "ODE", {"color": INK})
    for i, result in enumerate(results):
        people = np.median(result.runs.counts @ states_of(plan).heads)
        loop(
            result.runs.counts.mean(axis=0),
            size_in_words(result.runs.size, people).capitalize(),
            size_looks(i, marker=""),
        )
    legend_below(ax, 3, fontsize="small")
    return ax


def hysteresis_figure(results: Sequence[Hysteresis]) -> Figure:
    """Draw `hysteresis` against the parameter and against the ASR. The loops share their ramp.

    Args:
        results: Results of `compare.hysteresis`.
    """
    require_each(results, Hysteresis)
    figure, axes = panels(2, 2, (10, 4.4))
    for ax, x in zip(axes, (None, "ASR"), strict=True):
        hysteresis(results, x, ax=ax).legend().remove()
    shared_legend(figure, 3, axes[0].get_legend_handles_labels()[0], handlelength=3)
    return figure
