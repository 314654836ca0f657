"""A population as a value, and the paper's start."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.measures import MEASURES
from ode.model.parameters import COLUMNS, PARAMETERS, RESERVED, Parameters, checked, states_of
from ode.model.states import SETTLED
from ode.model.table import STATES, paper_start
from ode.support import checks
from ode.support.docstrings import documented


@dataclasses.dataclass(frozen=True, init=False)
class State:
    """A population in the ODE's units: individuals at size 1. Omitted states are 0.

    Args:
        **values: Any of the states below, by name.

    Attributes:
        F: Receptive females.
        G: Guarding males in search of a mate.
        M: Multiple-mating males.
        FG: Guarded pairs, each of a female and a guarding male.
        FM: Females who mated with a multiple mater and are unreceptive.
        CG: Juveniles fathered by guarders.
        CM: Juveniles fathered by multiple maters.

    Example:
        >>> ode.State.from_counts({"FG": 20, "G": 5}, size=0.1).FG
        200.0
    """

    F: float
    G: float
    M: float
    FG: float
    FM: float
    CG: float
    CM: float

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

        Args:
            counts: A dict of states, such as `{"FG": 38, "G": 13}`; or a row of all of them, such
                as `runs.counts[0, -1]`. A pair counts as 1.
            size: The size at which it will be simulated.
        """
        if isinstance(counts, pd.Series) and not pd.api.types.is_numeric_dtype(counts.index):
            counts = counts[_states_in(counts)].to_dict()
        if isinstance(counts, Mapping):  # the model that is started from it will check the names
            for name in counts:
                if not (isinstance(name, str) and name.isidentifier()):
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
    no_states = {*RESERVED.split(), *COLUMNS, *MEASURES, *PARAMETERS}
    if not set(STATES) <= set(names) or not no_states & set(names):
        return names
    # In one of our frames, anything may stand before F, and the states end before P.
    from_first_state = names[names.index(STATES[0]) :]
    if tuple(from_first_state[: len(STATES)]) == STATES and "P" in from_first_state:
        return from_first_state[: from_first_state.index("P")]
    return [
        name
        for name in names
        if name in STATES or not (name in no_states or isinstance(row[name], str))
    ]


def named(values: Mapping[str, float]) -> State:
    """Return a state that has all these names. New ones are fields, as the paper's are."""
    return _kind(tuple(name for name in values if name not in STATES))(**values)


@functools.lru_cache(maxsize=256)
def _kind(new_states: tuple[str, ...]) -> type[State]:
    if not new_states:
        return State
    fields = [(name, float) for name in new_states]
    return dataclasses.make_dataclass("State", fields, bases=(State,), frozen=True, init=False)


def is_settled(p: Any, start: object) -> bool:
    """A variant's strategy of that name keeps it."""
    return isinstance(start, str) and start == SETTLED and SETTLED not in states_of(p).strategies


def as_state(p: Any, x: ArrayLike, size: float = 1) -> State:
    """Return the state that an array of a model's counts stands for."""
    return named(dict(zip(states_of(p), (np.asarray(x, dtype=float) / size).tolist(), strict=True)))


@documented
def initial_state(p: Parameters, R0: float = 0.5) -> State:
    """Return the paper's start: 500 females, 500 males and about 1,000 juveniles, none mated.

    Args:
        R0: The share of the adult males who mate multiply, from 0 to 1.
    """
    return as_state(p, paper_starts(p, checked(p).g, checks.number("R0", R0, 0, 1)))


def paper_starts(p: Parameters, g: ArrayLike, R0: ArrayLike) -> np.ndarray:
    """Return the paper's start along the last axis, for numbers or arrays."""
    start = paper_start(g, R0)
    return np.stack(np.broadcast_arrays(*(start.get(name, 0.0) for name in states_of(p))), axis=-1)
