"""Replicates through time, beside the ODE and the noise theory."""

from __future__ import annotations

import itertools
import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.engines.table import own_rules
from abm.results.ensemble import Ensemble, ode_path_of, summary_of_survivors
from abm.results.simulated import at_its_size, require_one_population
from compare.mean_field.convergence import Convergence
from compare.mean_field.linear_noise import path_moments
from compare.plots.fitting import note_below, shared_legend
from compare.plots.style import (
    INK,
    LABELS,
    NEUTRAL,
    colour_of,
    in_one_column,
    labelled,
    panels,
)
from ode.model.measures import MEASURES, ratio_names
from ode.model.parameters import states_of
from ode.results.kinds import require
from ode.starts.single import sized
from ode.support import checks
from ode.support.docstrings import documented


@documented
def ensemble(runs: Ensemble, state: str = "R", *, ax: Axes | None = None) -> Axes:
    """Draw the median and quantile bands of a state, P, ASR or R, with the ODE over them.

    A state that is mostly empty, as F is, has no quantiles to show. Its mean is drawn instead.
    A replicate that has died out has no ASR and no R; a note then says how many remain at the end.

    Args:
        state: A state's name, or "P", "ASR" or "R".
    """
    require(runs, Ensemble)
    ax, colour = _axes(runs, state, ax)
    rows = summary_of_survivors(runs).query("state == @state")
    _bands(ax, rows, ode_path_of(runs), colour)
    _note_survivors(ax, runs, state)
    return ax


def _axes(runs: Ensemble, state: str, ax: Axes | None) -> tuple[Axes, str]:
    states = states_of(runs.parameters)
    checks.choice("state", state, [*states, *MEASURES])
    label = state if state in (*LABELS, *MEASURES) else f"{state}, {states[state].kind}s (count)"
    return labelled(ax, "t", label.replace("mateds", "mated females")), colour_of(states, state)


def _bands(ax: Axes, rows: pd.DataFrame, path: pd.DataFrame | None, colour: str) -> None:
    state = rows["state"].iloc[0]
    if path is not None:
        ax.plot(rows["t"], path[state], "--", color=INK, label="ODE", zorder=3)
    if state not in MEASURES and rows["median"].median() < 2 and rows["mean"].any():
        mean = rows["mean"]
        reach = 1.96 * rows["se"]
        band: dict[str, Any] = {"color": colour, "alpha": 0.3, "lw": 0, "label": "95% interval"}
        ax.fill_between(rows["t"], (mean - reach).clip(0), mean + reach, **band)
        ax.plot(rows["t"], mean, color=colour, label="Mean of the replicates")
        ode = mean if path is None else path[state]
        # The start may be hundreds of times what follows.
        ax.set_ylim(0, 1.6 * max((mean + reach.fillna(0)).quantile(0.9), ode.quantile(0.9), 0.1))
        ax.legend(loc="upper right")
        return
    for low, high, alpha, share in (("q05", "q95", 0.18, 90), ("q25", "q75", 0.35, 50)):
        label = f"Middle {share}% of replicates"
        ax.fill_between(
            rows["t"], rows[low], rows[high], color=colour, alpha=alpha, lw=0, label=label
        )
    ax.plot(rows["t"], rows["median"], color=colour, label="Median")


def _note_survivors(ax: Axes, runs: Ensemble, state: str) -> None:
    alive = runs.outcomes() != "extinct"
    if state in ratio_names() and not alive.all():
        note_below(ax, f"Survivors only: {alive.sum():,} of {len(alive):,} at the end")


@documented
def ensemble_figure(runs: Ensemble) -> Figure:
    """Draw `ensemble` for each state, strategy by strategy, and for the ASR and R."""
    require(runs, Ensemble)
    states = states_of(runs.parameters)
    order = [*itertools.chain(*states.lineages.values()), *states.of("female", "elder")]
    names = [*(states.names[i] for i in order), *ratio_names()]
    figure, axes = panels(len(names), 3, (11, 0.5 + 3 * math.ceil(len(names) / 3)))
    summary = summary_of_survivors(runs)
    path = ode_path_of(runs)
    for ax, name in zip(axes, names, strict=True):
        _, colour = _axes(runs, name, ax)
        _bands(ax, summary[summary["state"] == name], path, colour)
        _note_survivors(ax, runs, name)
        if legend := ax.get_legend():
            legend.remove()
            ax.set_title("Mean, 95% interval", loc="right", size="small", style="italic")
        if in_one_column():
            ax.set_ylabel(f"{name} ({'ratio' if name in ratio_names() else 'count'})")
    shared_legend(figure, 4, ax.get_legend_handles_labels()[0])
    figure.suptitle(
        f"{len(runs.replicates):,} replicates {at_its_size(runs)}, seed {runs.seed}", wrap=True
    )
    return figure


@documented
def theory_bands(runs: Ensemble, state: str = "P", *, ax: Axes | None = None) -> Axes:
    """Draw the ensemble's mean and two standard deviations over those of `compare.moments`.

    A note says from which year the theory has a caveat for the whole population, if it has one.

    Args:
        state: A state's name, or "P", "ASR" or "R".
    """
    require(runs, Ensemble)
    require_one_population(runs, "this plot")
    ax, colour = _axes(runs, state, ax)
    table, caveats = path_moments(runs.parameters, runs.times, runs.size, runs.start)
    t, ode, mean, sd = table[table["state"] == state][["t", "ode", "mean", "sd"]].to_numpy().T
    band: dict[str, Any] = {"color": colour, "alpha": 0.25, "lw": 0}
    ax.fill_between(t, mean - 2 * sd, mean + 2 * sd, label="Theory: mean ± 2 sd", **band)
    ax.plot(t, mean, color=colour)
    ax.plot(t, ode, "--", color=INK, label="ODE")
    with_caveat = t[caveats != ""]
    if len(with_caveat):
        note_below(ax, f"The theory should not be trusted from year {with_caveat[0]:g} on")
    rows = runs.summary().query("state == @state")[:: max(1, len(t) // 20)]
    marks: dict[str, Any] = {"fmt": "o", "ms": 2.5, "lw": 0.7, "color": INK}
    ax.errorbar(rows["t"], rows["mean"], 2 * rows["sd"], label="Simulation: mean ± 2 sd", **marks)
    ax.legend(title=own_rules(runs.engine) and "The theory leaves out the subclass's rules")
    return ax


@documented
def convergence(result: Convergence, *, ax: Axes | None = None) -> Axes:
    """Draw the path error and the bias against size on log axes, with 95% intervals.

    Args:
        result: The result of `compare.convergence`.
    """
    require(result, Convergence)
    ax = labelled(ax, "size", "Error (individuals per unit of size)")
    table = result.table
    resolved = table[table["bias"].abs() > 3 * table["bias_se"]]
    for name, rows, colour, marker, label in (
        ("path_error", table, INK, "o", f"Path error: slope {result.slope:.2f}"),
        ("bias", resolved, NEUTRAL, "s", "Bias of P, where it is resolved"),
    ):
        if len(rows):
            error = rows[f"{name}_high"] - rows[name]
            ax.errorbar(
                rows["size"], rows[name].abs(), error, fmt=marker, color=colour, label=label
            )
        theory = f"{'Path error' if name == 'path_error' else 'Bias of P'}, by theory"
        ax.plot(table["size"], table[f"{name}_theory"].abs(), color=colour, lw=0.8, label=theory)
    ax.set(xscale="log", yscale="log")
    ax.set_xticks(table["size"], [f"{size:g}" for size in table["size"]])
    ax.set_xticks([], minor=True)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def convergence_figure(result: Convergence) -> Figure:
    """Draw `convergence`, and `theory_bands` for the smallest and the largest size.

    Args:
        result: The result of `compare.convergence`.
    """
    require(result, Convergence)
    figure, axes = panels(3, 3, (12, 4.4))
    convergence(result, ax=axes[0])
    for ax, runs in zip(axes[1:], (result.ensembles[0], result.ensembles[-1]), strict=True):
        states = states_of(runs.parameters)
        mothers = states.of("pair") + states.of("mated")
        state = states.names[mothers[runs.counts[..., mothers].any(axis=(0, 1)).argmax()]]
        theory_bands(runs, state, ax=ax).set_title(
            sized(runs.parameters, runs.size, runs.start).capitalize()
        )
    return figure
