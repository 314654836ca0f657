"""Figures. A plot takes `ax=` and returns its axes; one of several panels returns its figure."""

from compare.plots.deterministic import (
    bifurcation,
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
from compare.plots.noise import (
    fixation_figure,
    loss_times,
    paths,
    probability_map,
    study,
    win_probability,
    winners,
)
from compare.plots.style import COLOURS, save, use_style

__all__ = [
    "COLOURS",
    "bifurcation",
    "convergence",
    "convergence_figure",
    "ensemble",
    "ensemble_figure",
    "fixation_figure",
    "landscape",
    "loss_times",
    "paper_bistability",
    "paper_landscapes",
    "paths",
    "probability_map",
    "save",
    "sensitivity",
    "sensitivity_figure",
    "study",
    "survivorship",
    "theory_bands",
    "use_style",
    "win_probability",
    "winners",
]
