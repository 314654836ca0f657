"""The `individuals` engine: the events of the `counts` engine, each given to somebody.

Everyone in a state has the same rates. Picking uniformly among them, from a stream of its own,
is therefore exact, and leaves the counts as they are.
"""

from typing import NamedTuple

import numpy as np

from abm.individuals.actions import BEAR
from abm.kernel.common.acts import Population, act, bear, draw_place, has_everybody
from abm.kernel.common.books import SET
from abm.kernel.common.meanings import Meanings
from ode.compiler.kernels import Kernel, at, call, inlined


class Script(NamedTuple):
    """What the events mean."""

    meanings: Meanings
    retirement: int
    """A routine that gives each event's share of exits that are retirements and not deaths."""
    shares: np.ndarray
    """Its scratch space: the counts, then the constants, then the shares that it fills in."""
    constants: np.ndarray
    """A row of parameters for each set of the schedule."""
    ends: np.ndarray
    """The year in which each set ends."""


@Kernel
def tally(events: np.ndarray, numbers: np.ndarray) -> int:
    """Count each kind of event, after those taken back. This is quicker than `np.bincount`."""
    for event in events:
        numbers[at(np.int64(event) + 1)] += 1
    return 0


@Kernel
def enact(population: Population, script: Script, times: np.ndarray, events: np.ndarray) -> int:
    """Carry out events. Return -1, or the place of one for which there is nobody."""
    _take_constants(population, script)
    for i in range(len(events)):
        if events[i] < 0:  # it was taken back
            continue
        if not has_everybody(population, script.meanings.needs, events[i]):
            return i
        _enact_one(population, script, times[i], events[i])
    return -1


@inlined
def _enact_one(population: Population, script: Script, time: float, event: int) -> None:
    firsts = script.meanings.firsts
    retiring = np.nan  # the share of exits that are retirements, once it is needed
    for place in range(firsts[at(event)], firsts[at(np.int64(event) + 1)]):
        action = script.meanings.actions[at(place)]
        if action.kind == BEAR:
            bear(population, time, action, draw_place(population, action.state))
            continue
        if action.may_retire and np.isnan(retiring):
            retiring = _retirement_share(population, script, time, event)
        act(population, time, action, retiring if action.may_retire else 0.0)


@inlined
def _retirement_share(population: Population, script: Script, time: float, event: int) -> float:
    """Return the chance that somebody who exits in this event retires and does not die."""
    while time > script.ends[population.books[SET]]:
        population.books[SET] += 1
        _take_constants(population, script)
    for i in range(len(population.counts)):
        script.shares[i] = population.counts[i]
    call(script.retirement, script.shares, 0, 1, 1)
    return script.shares[len(population.counts) + script.constants.shape[1] + event]


@inlined
def _take_constants(population: Population, script: Script) -> None:
    for i in range(script.constants.shape[1]):
        script.shares[len(population.counts) + i] = script.constants[population.books[SET], i]
