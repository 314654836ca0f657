"""The seven states, the paper's start, and what is measured from a state."""

import dataclasses

import numpy as np
import pandas as pd

from ode.model.parameters import Parameters, checked
from ode.support import checks

STATES = ("F", "G", "M", "FG", "FM", "CG", "CM")
MEASURES = ("P", "ASR", "R")
OUTCOMES = ("guarding", "multiple_mating", "mixed", "extinct")

# The states that carry each strategy. An unreceptive female still bears a multiple mater's sons.
GUARDING = (1, 3, 5)
MULTIPLE_MATING = (2, 4, 6)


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

    def to_array(self) -> np.ndarray:
        """Return the states in the order F, G, M, FG, FM, CG, CM."""
        return np.array([getattr(self, name) for name in STATES])


def initial_state(p: Parameters, R0: float = 0.5) -> State:
    """Return the paper's start, in which a share `R0` of the adult males are multiple maters."""
    g, R0 = checked(p).g, checks.number("R0", R0, 0, 1)
    return State(
        F=500, G=500 * (1 - R0), M=500 * R0, CG=1000 * (1 - R0) * (1 - g), CM=1000 * R0 * (1 + g)
    )


def resolve_start(p: Parameters, R0: float | None, start: State | None) -> State:
    """Return the start that a caller means; with neither argument, that of `R0 = 0.5`."""
    if start is None:
        return initial_state(p, 0.5 if R0 is None else R0)
    checked(p)
    if R0 is not None:
        raise ValueError(f"give either R0 or start, not both (R0 = {R0}, start = {start})")
    if not isinstance(start, State):
        raise ValueError(f"start must be an ode.State, such as ode.State(F=9, M=9), not {start!r}")
    return start


def measures(states: np.ndarray) -> dict[str, np.ndarray]:
    """Return P, ASR and R for states along the last axis; NaN where one is undefined."""
    F, G, M, FG, FM, CG, CM = np.moveaxis(states, -1, 0)
    males, females = G + M + FG, F + FG + FM
    return {
        "P": males + females + CG + CM,
        "ASR": males / np.where(females.real > 0, females, np.nan),
        "R": M / np.where(males.real > 0, males, np.nan),
    }


def state_frame(states: np.ndarray, **leading: object) -> pd.DataFrame:
    """Return one row per state: the `leading` columns, the seven states, P, ASR and R."""
    return pd.DataFrame(leading | dict(zip(STATES, states.T, strict=True)) | measures(states))


def outcome_of(states: np.ndarray) -> np.ndarray:
    """Name the strategies that states, along the last axis, still hold.

    A population that has lost both has no males and will have none, so it counts as extinct.
    """
    guarding = states[..., GUARDING].sum(axis=-1) > 0
    multiple = states[..., MULTIPLE_MATING].sum(axis=-1) > 0
    return np.select([guarding & multiple, guarding, multiple], ["mixed", *OUTCOMES[:2]], "extinct")
