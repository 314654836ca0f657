"""Where the ODE ends, for many parameter sets at once."""

import functools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ode.model.parameters import Parameters, coefficients
from ode.model.state import State, outcome_of
from ode.support import parallel

HORIZON = 1e13
"""Years after which a run that has not settled is given up."""

RTOL = 1e-6
BATCH = 250


class Endings(NamedTuple):
    outcomes: np.ndarray
    """The strategies that remain, or "unsettled"."""
    states: np.ndarray
    """NaN where unsettled."""


def endings(
    cases: Sequence[tuple[Parameters, State]],
    *,
    calm: float = 0,
    rtol: float = RTOL,
    workers: int | None = 1,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Endings:
    """Follow each start to a stable equilibrium, or until its derivative's norm falls to `calm`."""
    batches = range(0, len(cases), BATCH)
    tasks = ((first, _arrays(cases[first : first + BATCH])) for first in batches)
    states, done = np.empty((len(cases), 7)), 0
    work = functools.partial(_follow_batch, calm, rtol)
    with ExitStack() as stack:
        cores = min(parallel.worker_count(workers), math.ceil(len(cases) / BATCH))
        if executor is None and cores > 1:
            work((0, _arrays(cases[:1])))  # compile on this thread, where Ctrl-C is heard
            executor = stack.enter_context(parallel.threads(cores))
        for (first, _), part in parallel.completed(work, tasks, executor):
            states[first : first + BATCH] = part
            done += len(part)
            if progress:
                progress(done / len(cases))
    return Endings(np.where(np.isnan(states[:, 0]), "unsettled", outcome_of(states)), states)


def _arrays(cases: Sequence[tuple[Parameters, State]]) -> tuple[np.ndarray, np.ndarray]:
    constants = np.array([coefficients(p) for p, _ in cases])
    return constants, np.array([start.to_array() for _, start in cases])


def _follow_batch(
    calm: float, rtol: float, task: tuple[int, tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    from ode.stiff import follow

    constants, states = (array.copy() for array in task[1])
    _, rested = follow(constants, states, HORIZON, float(calm), rtol)
    states[~rested] = np.nan
    return states
