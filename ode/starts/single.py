"""The start that a caller means, and the size that gives a population of so many."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ode.ages.equilibria import why_not_replaced
from ode.ages.settled_state import aged_equilibrium, aged_resident, notes_on_equilibria
from ode.ages.value import Ages, checked_ages
from ode.model.parameters import Parameters, checked, states_of
from ode.model.schedule import Model, changing, first_set
from ode.model.state import State, as_state, initial_state, is_settled, named, paper_starts
from ode.model.states import GUARDING, MULTIPLE_MATING, SETTLED, STRATEGIES, States, in_words
from ode.model.table import STATES
from ode.rates.field import Field, field_of
from ode.solver.endings import ending, resting_places
from ode.steady.states import resident, residents, settled
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.messages import Argument, ForParameters, refusal, warn_of

Start = State | Mapping[str, float] | str
"""A state; its values by name; a strategy, for its equilibrium alone; or SETTLED."""


def start_names(p: Model) -> list[str]:
    return list(dict.fromkeys([*states_of(p).strategies, SETTLED]))


def checked_share(R0: float | None) -> float:
    return checks.number("R0", 0.5 if R0 is None else R0, 0, 1)


def mixed(states: States, equilibria: Sequence[np.ndarray], R0: ArrayLike) -> np.ndarray:
    """Return the mixture of the guarders' equilibrium and the multiple maters' that has a given R.

    It is NaN where one that is needed is NaN, or where no mixture has that R.
    """
    share = np.asarray(R0)[..., None]
    guarding, multiple_mating = equilibria
    # The multiple maters beyond that share of the males add up to 0 in the mixture.
    lacking, surplus = (
        (equilibrium * (states.multiple_maters - share * states.males)).sum(axis=-1, keepdims=True)
        for equilibrium in equilibria
    )
    with np.errstate(invalid="ignore"):
        weight = np.where(lacking * surplus <= 0, lacking / (lacking - surplus), np.nan)
    mixture = (1 - weight) * guarding + weight * multiple_mating
    return np.select([share == 0, share == 1], [guarding, multiple_mating], mixture)


def no_equilibrium(p: Parameters, start: str, ages: Ages | None) -> str:
    """Say that a start by name does not exist, and under true ages why not."""
    problem = f"{in_words(start)} has no stable equilibrium to start from"
    if is_settled(p, start):
        problem = "a settled start needs a stable equilibrium of each strategy, with R0 between"
    needed = STRATEGIES if is_settled(p, start) else [start]
    if ages is None:
        field = field_of(p)
        dying = [in_words(name) for name in needed if settled(field, name) is None]
        if not dying or field.arising:
            return problem
        return f"{problem}: under {' and under '.join(dying)} the population dies out"
    dying = [name for name in needed if aged_resident(p, ages, name) is None]
    return f"{problem}: {why_not_replaced(p, ages, dying[-1])}" if dying else problem


def why_none_lives(p: Parameters, ages: Ages) -> str:
    """Say why a start with true ages dies out. If multiple maters could live, it lacks them."""
    can_live = aged_resident(p, ages, MULTIPLE_MATING) is not None
    return why_not_replaced(p, ages, GUARDING if can_live else MULTIPLE_MATING)


def resolve_start(
    p: Parameters, R0: float | None, start: Start | None, ages: Ages | None = None
) -> State:
    """Return the start that a caller means; with neither argument, that of `R0 = 0.5`."""
    if start is None:
        return initial_state(p, 0.5 if R0 is None else R0)
    states = states_of(checked(p))
    refuse_both(p, R0, start)
    if isinstance(start, str):
        checks.choice("start", start, start_names(p))
        if is_settled(p, start):
            each_alone = [_alone(p, name, ages) for name in STRATEGIES]
            equilibrium = mixed(states, each_alone, checked_share(R0))
        else:
            equilibrium = _alone(p, start, ages)
        if np.isnan(equilibrium).any():
            raise refusal(no_equilibrium(p, start, ages), ForParameters(repr(p)))
        warn_of(notes_on_equilibria(p) if ages else [], stacklevel=4)
        return as_state(p, equilibrium)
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


def R0_of(p: Parameters, start: State) -> float | None:
    """Return the R0 whose start by the paper is this one, if there is such an R0."""
    counts = start.to_array()
    share = float(states_of(p).measures(counts)["R"])
    candidates = (round(share, 12), share) if 0 <= share <= 1 else ()
    return next((x for x in candidates if (initial_state(p, x).to_array() == counts).all()), None)


def _alone(p: Parameters, strategy: str, ages: Ages | None) -> np.ndarray:
    equilibrium = aged_resident(p, ages, strategy) if ages else resident(p, strategy)
    return np.full(len(states_of(p)), np.nan) if equilibrium is None else equilibrium


def starts_of(
    p: Parameters, field: Field, g: ArrayLike, R0: float | np.ndarray | None, start: Start | None
) -> np.ndarray:
    """Return [set, state] for a batch. A row is NaN where its strategy has no equilibrium."""
    shape = len(field.constants), len(field.states)
    refuse_both(p, R0, start)
    shares = R0 if isinstance(R0, np.ndarray) else checked_share(R0)
    if start is None:
        return np.broadcast_to(paper_starts(p, g, shares), shape)
    if is_settled(p, start):
        return mixed(field.states, [starts_of(p, field, g, None, x) for x in STRATEGIES], shares)
    if not isinstance(start, str):
        return np.broadcast_to(resolve_start(p, None, start).to_array(), shape)
    if not set(field.arising) - {checks.choice("start", start, start_names(p))}:
        return residents(field, start)
    found = (settled(field[i], start) for i in range(shape[0]))
    return np.reshape([np.full(shape[1], np.nan) if x is None else x for x in found], shape)


def refuse_both(p: Parameters, R0: object, start: Start | None) -> None:
    if R0 is not None and start is not None and not is_settled(p, start):
        raise ValueError(
            f"give either R0 or start, not both (R0 = {R0}, start = {start}). Only the start "
            f'"{SETTLED}" goes with R0'
        )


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
        population: The number of individuals wanted, with juveniles and both members of a pair.
            Leave out the retired: females past `t1`, and males past `t2`.
        adults: In place of that, the number of fertile adults wanted.
        ages: An `ode.Ages`, if the population has true ages. The size is then that of a row of
            `aged_equilibria`: of the strategies in the start, one that cannot be invaded, and of
            two the commoner. A variant must do nothing at these values but add deaths, which are
            left out.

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
        aged = aged_equilibrium(first_set(p), ages, first.to_array())
        if aged is None:
            raise ValueError(
                f"no size gives {wanted:g} individuals, since they cannot replace themselves: "
                + why_none_lives(first_set(p), ages)
            )
        warn_of(notes_on_equilibria(first_set(p)), stacklevel=2)
        return wanted / float(aged @ counted)
    outcome, equilibrium, _ = ending(first_set(p), first)
    if outcome in ("extinct", "unsettled"):
        raise refusal(
            f"no size gives {wanted:g} individuals, since the ODE ends {outcome} from this start. "
            "If a strategy can live alone, name it, as in ",
            Argument("start", "guarding"),
        )
    return wanted / float(equilibrium @ counted)


@functools.lru_cache(maxsize=64)
def head_count(model: Model, start: State | str | None = None) -> float:
    """Return `P` where the ODE settles, or else where a strategy can live alone, or else NaN."""
    p = first_set(model)
    states = states_of(model)
    first = resolve_start(p, None, start).to_array()
    if (count := resting_places(field_of(p), first[None]).states[0] @ states.heads) > 0:
        return float(count)
    alone = (resident(p, name) for name in states.strategies)
    return next((float(state @ states.heads) for state in alone if state is not None), math.nan)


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
