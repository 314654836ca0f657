"""Where a population with true ages settles, as a state: for starts, and for sizes in heads."""

import functools

import numpy as np

from ode.ages.course import Course
from ode.ages.equilibria import DIED_OUT, Settled, require_the_papers_model, settled
from ode.ages.exits import added_effects
from ode.ages.growth import as_measured
from ode.ages.value import Ages
from ode.model.parameters import Parameters, states_of
from ode.model.states import STRATEGIES
from ode.model.table import PAPER_STATES

KEPT = 2**15
"""Equilibria: enough for both strategies in each of the most groups that there can be."""


def aged_resident(p: Parameters, ages: Ages, strategy: str) -> np.ndarray | None:
    """Return the state at which a strategy lives alone, or None if it cannot."""
    states = PAPER_STATES
    found = _settled(p, ages, strategy) if strategy in STRATEGIES else DIED_OUT
    if not found.P:
        return None
    (bearing,) = states.of("pair", "mated", strategy=strategy)
    males = found.ASR * found.females
    equilibrium = np.zeros(len(states_of(p)))  # the paper's states come first
    equilibrium[bearing] = found.mated
    equilibrium[states.of("female")] = found.females - found.mated
    equilibrium[states.of("male", strategy=strategy)] = males - states.males[bearing] * found.mated
    equilibrium[states.of("juvenile", strategy=strategy)] = found.P - found.females - males
    return equilibrium.clip(0)  # the free may be nearly none, and they are extrapolated


def aged_equilibrium(p: Parameters, ages: Ages, start: np.ndarray) -> np.ndarray | None:
    """Return the state of the strategy that is likely to be left, or None if none can live.

    Of those in the start, that is one which cannot be invaded; and of two, the commoner.
    """
    as_measured(p)
    carriers = dict(zip(states_of(p).strategies, start @ states_of(p).carrying, strict=True))
    living = [name for name in STRATEGIES if carriers[name] and _settled(p, ages, name).P]
    if not living:
        return None
    likeliest = max(
        living, key=lambda name: (_settled(p, ages, name).advantage < 1, carriers[name])
    )
    return aged_resident(p, ages, likeliest)


def notes_on_equilibria(p: Parameters) -> list[str]:
    """Say what the equilibria here leave out."""
    if "deaths" not in added_effects(p):
        return []
    return [
        "under true ages, sizes in heads and starts at an equilibrium are those without the "
        "variant's added deaths, which come on top"
    ]


@functools.lru_cache(maxsize=KEPT)
def _settled(p: Parameters, ages: Ages, strategy: str) -> Settled:
    return _of_paper(as_measured(p), ages, strategy)


@functools.lru_cache(maxsize=KEPT)
def _of_paper(p: Parameters, ages: Ages, strategy: str) -> Settled:
    require_the_papers_model(p)
    return settled(Course(p, ages), strategy)
