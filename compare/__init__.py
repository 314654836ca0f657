"""The simulation beside the ODE: moments, convergence, fixation and studies.

Figures are in `compare.plots`, which loads seaborn and is imported on its own.
"""

from compare.contests.fixation import Fixation, fixation, survival
from compare.mean_field.convergence import Convergence, convergence
from compare.mean_field.equilibrium_check import EquilibriumCheck, check_equilibrium
from compare.mean_field.linear_noise import EquilibriumMoments, equilibrium_moments, moments
from compare.statistics import Proportion
from compare.studies.map_measures import asr_skill, bistability_onset, start_effect, switch_zone
from compare.studies.maps import noise_landscape
from compare.studies.results import Study, load_study
from compare.studies.sweeps import sweep
from compare.theory.fixation import Prediction, predict_fixation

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
