from ode.parameters import Parameters
from ode.state import STATES, State, initial_state
from ode.trajectories import SolverError, solve, survivorship, time_grid
