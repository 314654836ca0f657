"""The seven states, the paper's start, and what is measured from a state."""

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.parameters import Parameters, checked
from ode.model.table import STATES
from ode.support import checks

MEASURES = ("P", "ASR", "R")
OUTCOMES = ("guarding", "multiple_mating", "mixed", "extinct")

# The states that carry each strategy. An unreceptive female still bears a multiple mater's sons.
GUARDING = (1, 3, 5)
MULTIPLE_MATING = (2, 4, 6)
STRATEGIES = {"guarding": list(GUARDING), "multiple_mating": list(MULTIPLE_MATING)}
OTHER = {"guarding": "multiple_mating", "multiple_mating": "guarding"}

HEADS = np.array([1, 1, 1, 2, 1, 1, 1.0])
"""Individuals per unit of each state."""
MALES = np.array([0, 1, 1, 1, 0, 0, 0.0])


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


def initial_state(p: Parameters, R0: float = 0.5) -> State:
    """Return the paper's start, in which a share `R0` of the adult males are multiple maters."""
    return State.from_counts(paper_starts(checked(p).g, checks.number("R0", R0, 0, 1)), 1)


def paper_starts(g: Any, R0: Any) -> np.ndarray:
    """Return the paper's start along the last axis, for numbers or arrays."""
    states = 500, 500 * (1 - R0), 500 * R0, 0, 0, 1000 * (1 - R0) * (1 - g), 1000 * R0 * (1 + g)
    return np.stack(np.broadcast_arrays(*states), axis=-1)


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


def majority_of(states: np.ndarray) -> np.ndarray:
    """Name states by the strategy of most adult males, where both are always about."""
    multiple, guarding = states[..., 2], states[..., 1] + states[..., 3]
    return np.select([multiple > guarding, guarding > 0], OUTCOMES[1::-1], outcome_of(states))


def in_words(name: str) -> str:
    return name.replace("_", " ")


def described(state: ArrayLike) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in zip(STATES, np.asarray(state), strict=True))
