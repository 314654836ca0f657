"""The simulation beside the ODE: convergence, who wins, the theory of both, and studies.

Figures are in `compare.plots`, which loads seaborn and is imported on its own.
"""

from compare.contests.fixation import Fixation, fixation, survival
from compare.contests.group_invasion import GroupInvasion, group_invasion
from compare.contests.hysteresis import Hysteresis, hysteresis
from compare.contests.invasion import Invasion, invasion
from compare.contests.switching import Switching, switching
from compare.loading import concat, load
from compare.mean_field.convergence import Convergence, convergence
from compare.mean_field.equilibrium_check import EquilibriumCheck, check_equilibrium
from compare.mean_field.linear_noise import EquilibriumMoments, equilibrium_moments, moments
from compare.statistics import Proportion
from compare.studies.balance import Balance, balance_curve, balance_point
from compare.studies.map_measures import asr_skill, bistability_onset, start_effect, switch_zone
from compare.studies.maps import noise_landscape
from compare.studies.results import Study, load_study, study_models
from compare.studies.sweeps import sweep
from compare.theory.fixation import Prediction, predict_fixation
from compare.theory.invasion import InvasionPrediction, predict_invasion
from compare.theory.potential import Diffusion, diffusion
from compare.theory.switching import SwitchingPrediction, predict_switching
from ode.support.versions import VERSION

__version__ = VERSION
__all__ = [
    "Balance",
    "Convergence",
    "Diffusion",
    "EquilibriumCheck",
    "EquilibriumMoments",
    "Fixation",
    "GroupInvasion",
    "Hysteresis",
    "Invasion",
    "InvasionPrediction",
    "Prediction",
    "Proportion",
    "Study",
    "Switching",
    "SwitchingPrediction",
    "asr_skill",
    "balance_curve",
    "balance_point",
    "bistability_onset",
    "check_equilibrium",
    "concat",
    "convergence",
    "diffusion",
    "equilibrium_moments",
    "fixation",
    "group_invasion",
    "hysteresis",
    "invasion",
    "load",
    "load_study",
    "moments",
    "noise_landscape",
    "predict_fixation",
    "predict_invasion",
    "predict_switching",
    "start_effect",
    "study_models",
    "survival",
    "sweep",
    "switch_zone",
    "switching",
]
