"""A population as a value, and the paper's start."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.parameters import COLUMNS, PARAMETERS, RESERVED, Parameters, checked, states_of
from ode.model.states import MEASURES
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
        names = [field.name for field in dataclasses.fields(self)]
        for name in values:
            if name not in names and not checks.closest(name, names):
                raise ValueError(
                    f"unknown state {name!r}. Choose from: {', '.join(names)}; or for a variant's "
                    'states, give the start as a dict, such as {"F": 500, "K": 100}'
                )
            checks.choice("state", name, names)
        for name in names:
            object.__setattr__(self, name, checks.number(name, values.get(name, 0), 0))

    @classmethod
    def from_counts(cls, counts: ArrayLike | Mapping[str, float], size: float) -> State:
        """Return the start that gives some head counts at a size.

        `counts` maps states to numbers, as `{"FG": 38, "G": 13}` does, or is a row of all of them,
        such as `runs.counts[0, -1]`. A pair counts as 1.
        """
        if isinstance(counts, pd.Series) and not pd.api.types.is_numeric_dtype(counts.index):
            counts = counts[_states_in(counts)].to_dict()
        if isinstance(counts, Mapping):  # the model that is started from it will check the names
            for name in (x for x in counts if not (isinstance(x, str) and x.isidentifier())):
                checks.choice("state", name, STATES)
            size = checks.positive("size", size)
            return named({name: checks.number(name, n, 0) / size for name, n in counts.items()})
        values = checks.sequence("counts", counts) / checks.positive("size", size)
        if len(values) < len(STATES):
            raise ValueError(f"counts must be the seven of {', '.join(STATES)}, not {len(values)}")
        # The model that is started from it will give a variant's states their names.
        unnamed = (f"_{place}" for place in range(len(STATES), len(values)))
        return named(dict(zip((*STATES, *unnamed), values.tolist(), strict=True)))

    def to_array(self) -> np.ndarray:
        """Return the states in the order F, G, M, FG, FM, CG, CM, and then any new ones."""
        return np.array(list(vars(self).values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return named, (vars(self),)


def _states_in(row: pd.Series) -> list[str]:
    """Return the names in a frame's row that are, or may be, states."""
    names = list(row.index)
    others = {*RESERVED.split(), *COLUMNS, *MEASURES, *PARAMETERS}
    if not set(STATES) <= set(names) or not others & set(names):
        return names
    if tuple((own := names[names.index(STATES[0]) :])[: len(STATES)]) == STATES and "P" in own:
        return own[: own.index("P")]  # one of our frames, in which anything may stand before F
    return [x for x in names if x in STATES or not (x in others or isinstance(row[x], str))]


def named(values: Mapping[str, float]) -> State:
    """Return a state that has all these names. New ones are fields, as the paper's are."""
    return _kind(tuple(name for name in values if name not in STATES))(**values)


@functools.lru_cache(maxsize=256)
def _kind(new: tuple[str, ...]) -> type[State]:
    options: dict[str, Any] = {"bases": (State,), "frozen": True, "init": False}
    return (
        dataclasses.make_dataclass("State", [(x, float) for x in new], **options) if new else State
    )


def as_state(p: Any, x: ArrayLike, size: float = 1) -> State:
    """Return the state that an array of a model's counts stands for."""
    return named(dict(zip(states_of(p), (np.asarray(x, dtype=float) / size).tolist(), strict=True)))


def initial_state(p: Parameters, R0: float = 0.5) -> State:
    """Return the paper's start, in which a share `R0` of the adult males are multiple maters."""
    return as_state(p, paper_starts(p, checked(p).g, checks.number("R0", R0, 0, 1)))


def paper_starts(p: Parameters, g: Any, R0: Any) -> np.ndarray:
    """Return the paper's start along the last axis, for numbers or arrays."""
    start = paper_start(g, R0)
    return np.stack(np.broadcast_arrays(*(start.get(name, 0.0) for name in states_of(p))), axis=-1)
