"""Where a population with true ages settles, as a state: for starts, and for sizes in heads."""

import functools

import numpy as np

from ode.ages.course import Course
from ode.ages.equilibria import Settled, require_the_papers_model, settled
from ode.ages.value import Ages
from ode.model.parameters import Parameters
from ode.model.states import STRATEGIES
from ode.model.table import PAPER_STATES


def aged_resident(p: Parameters, ages: Ages, strategy: str) -> np.ndarray | None:
    """Return the state at which a strategy lives alone, or None if it cannot."""
    found = _settled(p, ages, strategy)
    if not found.P:
        return None
    states = PAPER_STATES
    (bearing,) = states.of("pair", "mated", strategy=strategy)
    males = found.ASR * found.females
    home = np.zeros(len(states))
    home[bearing] = found.mated
    home[states.of("female")] = found.females - found.mated
    home[states.of("male", strategy=strategy)] = males - states.males[bearing] * found.mated
    home[states.of("juvenile", strategy=strategy)] = found.P - found.females - males
    return home.clip(0)  # the free may be nearly none, and they are extrapolated


def aged_home(p: Parameters, ages: Ages, start: np.ndarray) -> np.ndarray | None:
    """Return the state of the strategy that is likely to be left, or None if none can live.

    Of those in the start, that is one which cannot be invaded; and of two, the commoner.
    """
    require_the_papers_model(p)
    carriers = dict(zip(STRATEGIES, start @ PAPER_STATES.carrying, strict=True))
    living = [name for name in STRATEGIES if carriers[name] and _settled(p, ages, name).P]
    if not living:
        return None
    likeliest = max(
        living, key=lambda name: (_settled(p, ages, name).advantage < 1, carriers[name])
    )
    return aged_resident(p, ages, likeliest)


@functools.lru_cache(maxsize=256)
def _settled(p: Parameters, ages: Ages, strategy: str) -> Settled:
    require_the_papers_model(p)
    return settled(Course(p, ages), strategy)
