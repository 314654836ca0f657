"""Figures. A plot takes `ax=` and returns its axes; one of several panels returns its figure."""

from compare.plots.branches import bifurcation
from compare.plots.contests import (
    hysteresis,
    hysteresis_figure,
    race,
    run_figure,
    schedule,
    shares_won,
)
from compare.plots.demography import demography
from compare.plots.densities import potential, stationary, stochastic_bifurcation
from compare.plots.deterministic import (
    landscape,
    paper_bistability,
    paper_landscapes,
    sensitivity,
    sensitivity_figure,
    survivorship,
)
from compare.plots.ensembles import (
    convergence,
    convergence_figure,
    ensemble,
    ensemble_figure,
    theory_bands,
)
from compare.plots.groups import strip, verdict_map
from compare.plots.noise import (
    fixation_figure,
    loss_times,
    paths,
    probability_map,
    win_probability,
    winners,
)
from compare.plots.rankings import ranking
from compare.plots.studies import study
from compare.plots.style import COLOURS, colours, legend_in_words, save, use_style
from compare.plots.switches import (
    balance_map,
    invasion_chances,
    stays,
    switching_figure,
)
from compare.plots.triangle import triangle

__all__ = [
    "COLOURS",
    "balance_map",
    "bifurcation",
    "colours",
    "convergence",
    "convergence_figure",
    "demography",
    "ensemble",
    "ensemble_figure",
    "fixation_figure",
    "hysteresis",
    "hysteresis_figure",
    "invasion_chances",
    "landscape",
    "legend_in_words",
    "loss_times",
    "paper_bistability",
    "paper_landscapes",
    "paths",
    "potential",
    "probability_map",
    "race",
    "ranking",
    "run_figure",
    "save",
    "schedule",
    "sensitivity",
    "sensitivity_figure",
    "shares_won",
    "stationary",
    "stays",
    "stochastic_bifurcation",
    "strip",
    "study",
    "survivorship",
    "switching_figure",
    "theory_bands",
    "triangle",
    "use_style",
    "verdict_map",
    "win_probability",
    "winners",
]
