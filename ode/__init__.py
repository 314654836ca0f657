"""The mating model of Rose, Hawkes and Kim (2019) as an ODE."""

import sys

from ode.compiler import code_cache  # noqa: F401  (first, to note the source as it is imported)

# isort: split
from ode.ages.equilibria import aged_equilibria
from ode.ages.growth import rho_for
from ode.ages.value import Ages
from ode.bistability import (
    basin_threshold,
    bifurcation,
    bistable_band,
    switch_curves,
    switch_point,
)
from ode.groups.value import Groups
from ode.landscapes import landscape
from ode.model.parameters import Parameters
from ode.model.schedule import Schedule
from ode.model.state import State, initial_state
from ode.model.table import STATES
from ode.model.variants import Variant
from ode.sampling import Sensitivity, sensitivity
from ode.starts import size_for
from ode.steady_states import equilibria, invasion_matrix, invasion_rates
from ode.support.versions import VERSION
from ode.trajectories import SolverError, solve, survivorship, time_grid

__version__ = VERSION
__all__ = [
    "STATES",
    "Ages",
    "Groups",
    "Parameters",
    "Schedule",
    "Sensitivity",
    "SolverError",
    "State",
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
    "switch_curves",
    "switch_point",
    "time_grid",
]

# Pickles name the module in which a class stood when they were written.
sys.modules["ode.parameters"] = sys.modules[Parameters.__module__]
sys.modules["ode.state"] = sys.modules[State.__module__]
