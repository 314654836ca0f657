"""One start through time on the compiled solver, which starts afresh at little cost."""

from typing import NamedTuple

import numpy as np

from ode.model.schedule import Model
from ode.rates.field import stretches


class Path(NamedTuple):
    states: np.ndarray
    """[time, state]; NaN from where the solver had to stop."""
    unbounded: bool = False
    fault: ValueError | None = None
    """If a rate or a state became improper."""


def follow(p: Model, state: np.ndarray, times: np.ndarray, rtol: float) -> Path:
    """Integrate from time 0. No step crosses a change of a schedule."""
    from ode.solver import control

    states = np.full((len(times), len(state)), np.nan)
    states[times == 0] = state
    solvers = {}  # by the number of times: a long series has far too many sets to make one for each
    for began, ended, field, rows in stretches(p, times):
        waits = np.append(times[rows], ended) - began
        if len(waits) not in solvers:
            cases = control.new_cases(field, state[None], waits)
            solvers[len(waits)] = cases, control.advancing(field, cases, rtol)
        cases, advance = solvers[len(waits)]
        cases.states[0] = state
        control.restart(cases, field, waits)
        advance()
        states[rows] = cases.path[0, :-1]
        state = cases.states[0]
        if cases.status[0] != control.ARRIVED:
            when = f"by year {began + cases.years[0]:g} of the ODE"
            fault = field.fault(state.clip(0), when) if cases.status[0] == control.BROKEN else None
            return Path(states, bool(cases.status[0] == control.UNBOUNDED), fault)
    return Path(states)
