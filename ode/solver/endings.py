"""Where the ODE ends, for many parameter sets at once."""

import functools
from typing import NamedTuple

import numpy as np

from ode.model.parameters import Parameters
from ode.model.state import State
from ode.rates.field import Field, field_of
from ode.support import parallel

HORIZON = 1e13
"""Years after which a run that has not settled is given up."""

DECAY = 1e-12
"""An eigenvalue closer to 0 than this, per year, is lost in rounding error."""

RTOL = 1e-6
BATCH = 1000


class Endings(NamedTuple):
    outcomes: np.ndarray
    """The strategies that remain, or that most males play if both always do; or "unsettled"."""
    states: np.ndarray
    """NaN where unsettled."""
    unbounded: np.ndarray
    """Whether that is because the population grows without bound."""


class Rest(NamedTuple):
    """Where some starts come to rest."""

    states: np.ndarray
    """NaN where they do not."""
    unbounded: np.ndarray
    fault: ValueError | None
    """The error to raise, if a rate became improper."""


def ending(p: Parameters, start: State, rtol: float = RTOL) -> Endings:
    """Return the fields of `Endings` for one case."""
    return Endings(*(x[0] for x in endings(field_of(p), start.to_array()[None], rtol=rtol)))


def endings(
    field: Field,
    starts: np.ndarray,
    *,
    calm: float = 0,
    rtol: float = RTOL,
    workers: int | None = 1,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Endings:
    """Follow each start to a stable equilibrium, or until its derivative's norm falls to `calm`."""
    batches = [slice(first, first + BATCH) for first in range(0, len(starts), BATCH)]
    tasks = [(field[batch], starts[batch]) for batch in batches]
    states = np.empty(starts.shape)
    unbounded = np.zeros(len(starts), dtype=bool)
    work = functools.partial(_follow, calm, rtol)
    if len(tasks) > 1:
        work((field[:0], starts[:0]), None)  # compile on this thread, where Ctrl-C is heard
    for i, part in parallel.mapped(work, tasks, workers, executor, progress):
        states[batches[i]], unbounded[batches[i]] = part
    arising = sum(field.introductions(kind).any(axis=-1) for kind in field.states.strategies)
    outcomes = np.where(arising, field.states.majority(states), field.states.outcome(states))
    return Endings(np.where(np.isnan(states[:, 0]), "unsettled", outcomes), states, unbounded)


def _follow(
    calm: float, rtol: float, task: tuple[Field, np.ndarray], _: object
) -> tuple[np.ndarray, np.ndarray]:
    states, unbounded, fault = resting_places(*task, calm, rtol)
    if fault:
        raise fault
    return states, unbounded


def resting_places(field: Field, starts: np.ndarray, calm: float = 0, rtol: float = RTOL) -> Rest:
    """Follow the starts as `endings` does, on this thread and without raising."""
    from ode.solver import control

    cases = control.new_cases(field, starts, np.array([HORIZON]))
    carrying = field.states.carrying
    had_strategy = (starts @ carrying) @ carrying.T > 0
    while True:
        control.advance(field, cases, rtol, calm)
        near = np.flatnonzero(cases.status == control.NEAR)
        if not len(near):
            break
        # A strategy that was never there cannot invade. One that has become too rare to follow can.
        counts = (cases.states[near] != 0) | had_strategy[near]
        slopes = field[near].jacobian(cases.equilibria[near])
        slopes = np.where(counts[:, None] & counts[:, :, None], slopes, -np.eye(starts.shape[1]))
        is_stable = np.linalg.eigvals(slopes).real.max(axis=1) <= -DECAY
        cases.status[near] = np.where(is_stable, control.RESTED, control.RUNNING)
        cases.states[near[is_stable]] = cases.equilibria[near[is_stable]]

    fault = None
    if (is_broken := cases.status == control.BROKEN).any():
        case = is_broken.argmax()
        when = f"by year {cases.years[case]:g} of the ODE"
        fault = field[case].fault(cases.states[case].clip(0), when)
    cases.states[cases.status != control.RESTED] = np.nan
    return Rest(cases.states, cases.status == control.UNBOUNDED, fault)
