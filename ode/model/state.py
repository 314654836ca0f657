"""A population as a value, and the start that a caller means."""

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.parameters import Parameters, checked, states_of
from ode.model.table import STATES, paper_start
from ode.support import checks


@dataclasses.dataclass(frozen=True, init=False)
class State:
    """A population in the ODE's units: individuals at size 1. Omitted states are 0."""

    F: float
    """Receptive females."""
    G: float
    """Guarding males in search of a mate."""
    M: float
    """Multiple-mating males."""
    FG: float
    """Guarded pairs, each of a female and a guarding male."""
    FM: float
    """Females who mated with a multiple mater and are unreceptive."""
    CG: float
    """Juveniles fathered by guarders."""
    CM: float
    """Juveniles fathered by multiple maters."""

    def __init__(self, **values: float) -> None:
        for name in values:
            checks.choice("state", name, STATES)
        for name in STATES:
            object.__setattr__(self, name, checks.number(name, values.get(name, 0), 0))

    @classmethod
    def from_counts(cls, counts: ArrayLike, size: float) -> Self:
        """Return the start that gives seven counts at a size, such as `runs.counts[0, -1]`."""
        if isinstance(counts, pd.Series) and set(STATES) <= set(counts.index):
            counts = counts[list(STATES)]
        values = checks.sequence("counts", counts) / checks.positive("size", size)
        if len(values) != len(STATES):
            raise ValueError(f"counts must be the seven of {', '.join(STATES)}, not {len(values)}")
        return cls(**dict(zip(STATES, values.tolist(), strict=True)))

    def to_array(self) -> np.ndarray:
        """Return the states in the order F, G, M, FG, FM, CG, CM."""
        return np.array([getattr(self, name) for name in STATES])


def as_state(p: Any, x: ArrayLike, size: float = 1) -> State:
    """Return the state that an array of a model's counts stands for."""
    return State.from_counts(x, size)


def initial_state(p: Parameters, R0: float = 0.5) -> State:
    """Return the paper's start, in which a share `R0` of the adult males are multiple maters."""
    return as_state(p, paper_starts(p, checked(p).g, checks.number("R0", R0, 0, 1)))


def paper_starts(p: Parameters, g: Any, R0: Any) -> np.ndarray:
    """Return the paper's start along the last axis, for numbers or arrays."""
    start = paper_start(g, R0)
    return np.stack(np.broadcast_arrays(*(start.get(name, 0.0) for name in states_of(p))), axis=-1)


def resolve_start(p: Parameters, R0: float | None, start: State | None) -> State:
    """Return the start that a caller means; with neither argument, that of `R0 = 0.5`."""
    if start is None:
        return initial_state(p, 0.5 if R0 is None else R0)
    checked(p)
    if R0 is not None:
        raise ValueError(f"give either R0 or start, not both (R0 = {R0}, start = {start})")
    if not isinstance(start, State):
        raise ValueError(
            "start must be an ode.State, such as ode.State(F=9, M=9) or "
            f"ode.State.from_counts(counts, size), not {start!r}"
        )
    return start
