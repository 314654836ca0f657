"""The mating model of Rose, Hawkes and Kim (2019) as an ODE."""

from ode.compiler import code_cache  # noqa: F401  (first, to note the source as it is imported)

# isort: split
from ode.ages.equilibria import aged_equilibria
from ode.ages.growth import rho_for
from ode.ages.value import Ages
from ode.analyses.bistability import (
    basin_threshold,
    bifurcation,
    bistable_band,
    switch_curves,
    switch_point,
)
from ode.analyses.landscapes import landscape
from ode.analyses.sampling import Sensitivity, sensitivity
from ode.analyses.switch import SwitchASR, switch_asr
from ode.analyses.trajectories import SolverError, solve, survivorship, time_grid
from ode.groups.value import Groups
from ode.model.parameters import Parameters
from ode.model.schedule import Schedule
from ode.model.state import State, initial_state
from ode.model.table import STATES
from ode.model.variants import Variant
from ode.starts.single import size_for
from ode.steady.states import equilibria, invasion_matrix, invasion_rates
from ode.support.messages import ModelWarning
from ode.support.moved import answer_to_old_names
from ode.support.versions import VERSION

__version__ = VERSION
__all__ = [
    "STATES",
    "Ages",
    "Groups",
    "ModelWarning",
    "Parameters",
    "Schedule",
    "Sensitivity",
    "SolverError",
    "State",
    "SwitchASR",
    "Variant",
    "aged_equilibria",
    "basin_threshold",
    "bifurcation",
    "bistable_band",
    "equilibria",
    "initial_state",
    "invasion_matrix",
    "invasion_rates",
    "landscape",
    "rho_for",
    "sensitivity",
    "size_for",
    "solve",
    "survivorship",
    "switch_asr",
    "switch_curves",
    "switch_point",
    "time_grid",
]

answer_to_old_names(
    {
        "ode.ages.courses": "ode.ages.cases",
        "ode.ages.life_tables": "ode.life_tables.reading",
        "ode.ages.switch": "ode.analyses.switch",
        "ode.field": "ode.rates.field",
        "ode.parameters": "ode.model.parameters",
        "ode.sampling": "ode.analyses.sampling",
        "ode.state": "ode.model.state",
    }
)
