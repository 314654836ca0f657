"""The two pictures of the live page. They use no pyplot, since they are drawn in threads."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ode
from abm.jobs.scaling import ode_beside
from abm.mesa_model.model import MatingModel
from abm.results.ensemble import Ensemble, until_extinct
from compare.plots.contests import race, shares_won
from compare.plots.deterministic import landscape
from compare.plots.ensembles import ensemble
from compare.plots.fitting import legend_above, legend_below
from compare.plots.style import INK, NEUTRAL, colours, in_words, labelled
from compare.plots.titles import headline
from ode.model.parameters import states_of
from ode.model.schedule import first_set

INCHES = 8, 7
"""So small that the text can still be read in a window of 640 pixels."""

PLANE = {"L": (10, 50), "t1": (30, 60)}
"""The paper's. It is widened to hold the parameters."""


def many_populations(runs: Ensemble, **start: Any) -> Figure:
    """Draw the race, the shares won, the place on the ODE's map from some start, and the ASR."""
    p = first_set(runs.parameters)
    figure = Figure(figsize=INCHES, layout="constrained")
    (racing, shares), (plane, ratio) = figure.subplots(2, 2)
    race(runs, ax=racing).set_title("The ODE, and 24 populations from the same start")
    shares_won(runs, ax=shares).set_title(f"All {len(runs.replicates)} populations")
    axes = {
        name: np.linspace(min(low, 0.9 * vars(p)[name]), max(high, 1.05 * vars(p)[name]), 61)
        for name, (low, high) in PLANE.items()
    }
    star: dict[str, Any] = {"ms": 18, "mfc": INK, "mec": "white", "zorder": 5, "clip_on": False}
    plane.plot(p.L, p.t1, "*", label="These parameters", **star)
    landscape(ode.landscape(p, axes, **start, workers=1), ax=plane)
    plane.set_title("Who wins in the ODE")
    legend_below(ensemble(runs, "ASR", ax=ratio))
    figure.suptitle(headline(runs), size="large", wrap=True)
    return figure


def one_population(model: MatingModel, title: str) -> Figure:
    """Draw a Mesa population so far, over its ODE."""
    states = states_of(model.parameters)
    live = model.datacollector.get_model_vars_dataframe()
    males = {
        in_words(name): (
            " + ".join(states.names[i] for i in states.of("male", "pair", strategy=name)),
            colours(states.strategies)[name],
        )
        for name in states.strategies
    }
    panels = {"Adult males (count)": males}
    panels |= {"P": {"Population": ("P", NEUTRAL)}, "ASR": {"ASR": ("ASR", NEUTRAL)}}
    times = np.linspace(0, 1000 * max(1, np.ceil(model.now / 1000)), 201)
    limit = until_extinct(states, ode_beside(model.parameters, model.start, model.size, times))
    figure = Figure(figsize=INCHES, layout="constrained")
    for ax, (label, lines) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        for name, (formula, colour) in lines.items():
            ax.plot(live["t"], live.eval(formula), color=colour, label=name)
            ax.plot(times, limit.eval(formula), "--", color=colour, lw=1, label="ODE")
        labelled(ax, "t", label).label_outer()
        legend_above(ax, 6)
    figure.suptitle(title, size="x-large")
    return figure
