"""The simulation beside the ODE: moments, convergence, fixation and studies.

Figures are in `compare.plots`, which loads seaborn and is imported on its own.
"""

from compare.absorption import Fixation, fixation, survival
from compare.equilibrium_check import EquilibriumCheck, check_equilibrium
from compare.findings import asr_skill, bistability_onset, start_effect, switch_zone
from compare.limit import Convergence, convergence
from compare.linear_noise import EquilibriumMoments, equilibrium_moments, moments
from compare.maps import noise_landscape
from compare.prediction import Prediction, predict_fixation
from compare.statistics import Proportion
from compare.studies.results import Study, load_study
from compare.studies.sweeps import sweep

__all__ = [
    "Convergence",
    "EquilibriumCheck",
    "EquilibriumMoments",
    "Fixation",
    "Prediction",
    "Proportion",
    "Study",
    "asr_skill",
    "bistability_onset",
    "check_equilibrium",
    "convergence",
    "equilibrium_moments",
    "fixation",
    "load_study",
    "moments",
    "noise_landscape",
    "predict_fixation",
    "start_effect",
    "survival",
    "sweep",
    "switch_zone",
]
