"""One start through time with SciPy's LSODA, for the ODE and for systems that extend it."""

import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ode.model.parameters import states_of
from ode.model.schedule import Model
from ode.rates.field import Field, stretches
from ode.solver.errors import SolverError

MAX_EVALUATIONS = 500_000
"""A healthy solve takes a few thousand; LSODA itself would go on for ever."""

Function = Callable[[np.ndarray], np.ndarray]
System = Callable[[Field, np.ndarray], tuple[Function, Function]]
"""From a field and a mask of the states that can be filled, a derivative and its Jacobian. The
variables begin with the states."""


class _Problem(NamedTuple):
    """A system under one set of a schedule."""

    field: Field
    change: Function
    jacobian: Function
    first_year: float
    rtol: float
    atol: float


def plain_system(field: Field, reachable: np.ndarray) -> tuple[Function, Function]:
    """The ODE itself. An absent strategy must not grow from rounding error."""
    both_reachable = np.outer(reachable, reachable)
    return (
        lambda y: field.drift(y * reachable),
        lambda y: field.jacobian(y * reachable) * both_reachable,
    )


def integrate(
    p: Model, system: System, first: np.ndarray, times: np.ndarray, *, rtol: float, atol: float
) -> np.ndarray:
    """Integrate a stiff system from time 0, and return [time, variable].

    The solver starts afresh at each change of a schedule, and so never steps across one.
    """
    state_count = len(states_of(p))
    path = np.tile(first, (len(times), 1))
    y = first
    for began, ended, field, rows in stretches(p, times):
        reachable = field.reachable(y[:state_count])
        change, jacobian = system(field, reachable)
        problem = _Problem(field, change, jacobian, first_year=began, rtol=rtol, atol=atol)
        values = _solved(problem, y, np.unique(np.r_[times[rows], ended]) - began)
        values[:, :state_count] *= reachable
        path[rows] = values[: len(times[rows])]
        y = values[-1]
    return path


def _solved(problem: _Problem, first: np.ndarray, waits: np.ndarray) -> np.ndarray:
    """Return the variables after each of some `waits`, in years."""
    field = problem.field
    state_count = len(field.states)
    evaluations = itertools.count()

    def year(wait: float) -> str:
        return f"year {problem.first_year + wait:g}"

    def checked_change(wait: float, y: np.ndarray) -> np.ndarray:
        if np.abs(y).max() > 1e100:
            raise SolverError(f"the solution grows without bound, by {year(wait)}")
        if next(evaluations) > MAX_EVALUATIONS:
            raise SolverError(f"the solver makes no headway at {year(wait)}")
        change = problem.change(y)
        if field.table.variant_events and not np.isfinite(change).all() and np.isfinite(y).all():
            raise field.fault(y[:state_count], f"by {year(wait)} of the ODE")
        return change

    def vet(wait: float, y: np.ndarray) -> float:
        """SciPy calls this after each step that it accepts."""
        state = y[:state_count].clip(0)
        flows = field.flows(state)
        is_negative = y[:state_count].min() < -1e-9 * state.sum() - 100 * problem.atol
        if is_negative or flows.min() < -1e-9 * flows.max():
            raise field.fault(state, f"by {year(wait)} of the ODE")
        return 1

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")  # the failure is raised below
        result = scipy.integrate.solve_ivp(
            checked_change,
            (0, waits[-1]),
            first,
            method="LSODA",
            t_eval=waits,
            events=vet if field.table.variant_events else None,
            jac=lambda _, y: problem.jacobian(y),
            rtol=problem.rtol,
            atol=problem.atol,
        )
    if not result.success or not np.isfinite(result.y).all():
        raise SolverError(f"the solver failed: {result.message}")
    return result.y.T
