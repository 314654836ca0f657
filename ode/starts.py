"""The start that a caller means, and the size that gives a population of so many."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ode.ages.homes import aged_home, aged_resident
from ode.ages.value import Ages, checked_ages
from ode.field import Field, field_of
from ode.model.parameters import Parameters, checked, states_of
from ode.model.schedule import Model, changing, first_set
from ode.model.state import State, as_state, initial_state, named, paper_starts
from ode.model.states import in_words
from ode.model.table import STATES
from ode.solver.endings import ending, resting_places
from ode.steady_states import resident, residents, settled
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.messages import Argument, refusal

Start = State | Mapping[str, float] | str
"""A state; its values by name; or a strategy, for the equilibrium at which it lives alone."""


def resolve_start(
    p: Parameters, R0: float | None, start: Start | None, ages: Ages | None = None
) -> State:
    """Return the start that a caller means; with neither argument, that of `R0 = 0.5`."""
    if start is None:
        return initial_state(p, 0.5 if R0 is None else R0)
    states = states_of(checked(p))
    refuse_both(R0, start)
    if isinstance(start, str):
        checks.choice("start", start, states.strategies)
        home = aged_resident(p, ages, start) if ages else resident(p, start)
        if home is None:
            raise ValueError(f"{in_words(start)} has no stable equilibrium to start from, for {p}")
        return as_state(p, home)
    if not isinstance(start, State | Mapping):
        raise ValueError(
            "start must be an ode.State, such as ode.State(F=9, M=9) or "
            f"ode.State.from_counts(counts, size), a dict of states or a strategy, not {start!r}"
        )
    values = vars(start) if isinstance(start, State) else start
    if f"_{len(STATES)}" in values:  # from a bare row of counts
        if len(values) != len(states):
            raise ValueError(
                f"the start has {len(values)} counts, and the model has {len(states)} states: "
                f"{', '.join(states)}"
            )
        return as_state(p, list(values.values()))
    for name in values:
        checks.choice("state", name, states)
    return named(dict.fromkeys(states, 0.0) | dict(values))


def starts_of(
    p: Parameters, field: Field, g: ArrayLike, R0: float | np.ndarray | None, start: Start | None
) -> np.ndarray:
    """Return [set, state] for a batch. A row is NaN where its strategy has no equilibrium."""
    shape = len(field.constants), len(field.states)
    refuse_both(R0, start)
    if start is None:
        if not isinstance(R0, np.ndarray):
            R0 = checks.number("R0", 0.5 if R0 is None else R0, 0, 1)
        return np.broadcast_to(paper_starts(p, g, R0), shape)
    if not isinstance(start, str):
        return np.broadcast_to(resolve_start(p, None, start).to_array(), shape)
    if not set(field.arising) - {checks.choice("start", start, field.states.strategies)}:
        return residents(field, start)
    homes = (settled(field[i], start) for i in range(shape[0]))
    return np.reshape([np.full(shape[1], np.nan) if x is None else x for x in homes], shape)


def refuse_both(R0: object, start: Start | None) -> None:
    if R0 is not None and start is not None:
        raise ValueError(f"give either R0 or start, not both (R0 = {R0}, start = {start})")


@documented
def size_for(
    p: Model,
    *,
    population: float | None = None,
    adults: float | None = None,
    R0: float | None = None,
    start: Start | None = None,
    ages: Ages | None = None,
) -> float:
    """Return the `size` at which the population settles at so many individuals, or adults.

    The start matters little, unless the strategies live at different densities.

    Args:
        p: The model and its parameters. Of a schedule, the first set counts.
        population: The number of individuals wanted, with juveniles and both members of a pair, and
            without elders.
        adults: In place of that, the number of fertile adults wanted.
        ages: An `ode.Ages`, if the population has true ages. The size is then that of a row of
            `aged_equilibria`: of the strategies in the start, one that cannot be invaded, and of
            two the commoner. A variant is refused.

    Returns:
        A number to pass as `size=`. Size 1 is the paper's population.

    Example:
        >>> round(ode.size_for(ode.Parameters(L=35), population=57), 1)
        0.1
    """
    if (population is None) == (adults is None):
        raise ValueError("give either population or adults")
    states = states_of(p)
    if adults is None:
        wanted = checks.positive("population", population)
        counted = states.heads
    else:
        wanted = checks.positive("adults", adults)
        counted = states.adults
    first = resolve_start(first_set(p), R0, start, None if ages is None else checked_ages(ages))
    if ages:
        aged = aged_home(first_set(p), ages, first.to_array())
        if aged is None:
            raise ValueError(
                f"no size gives {wanted:g} individuals, since they cannot replace themselves"
            )
        return wanted / float(aged @ counted)
    outcome, home, _ = ending(first_set(p), first)
    if outcome in ("extinct", "unsettled"):
        raise refusal(
            f"no size gives {wanted:g} individuals, since the ODE ends {outcome} from this start. "
            "If a strategy can live alone, name it, as in ",
            Argument("start", "guarding"),
        )
    return wanted / float(home @ counted)


@functools.lru_cache(maxsize=64)
def head_count(model: Model, start: State | str | None = None) -> float:
    """Return `P` where the ODE settles, or else where a strategy can live alone, or else NaN."""
    p = first_set(model)
    states = states_of(model)
    first = resolve_start(p, None, start).to_array()
    if (count := resting_places(field_of(p), first[None]).states[0] @ states.heads) > 0:
        return float(count)
    homes = (resident(p, name) for name in states.strategies)
    return next((float(home @ states.heads) for home in homes if home is not None), math.nan)


def sized(
    model: Model,
    size: float,
    start: State | str | None = None,
    brief: bool = False,
    settles: bool = True,
) -> str:
    """Return a size in words, with about how many individuals that is once they have settled.

    Where they do not settle as the ODE does, as under a schedule, it is the number at the start.
    """
    if size < math.inf and (not settles or changing(model) or math.isnan(head_count(model, start))):
        counts = np.rint(size * resolve_start(first_set(model), None, start).to_array())
        return f"size {size:.4g} ({counts @ states_of(model).heads:,.0f} individuals at the start)"
    return size_in_words(size, size * head_count(model, start), brief)


def size_in_words(size: float, count: float, brief: bool = False) -> str:
    """`count` is about how many individuals that is, or NaN. The `brief` form is for a legend."""
    if size == math.inf:
        return "infinite size"
    words = f"{'Size' if brief else 'size'} {size:.4g}"
    if not math.isfinite(count):
        return words
    rounded = float(f"{count:.2g}")
    return (
        f"{words} (P ≈ {rounded:,.0f})" if brief else f"{words} (about {rounded:,.0f} individuals)"
    )
