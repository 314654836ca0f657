"""The chance that the line of a male who differs in nothing takes over.

Mark one resident male, and let his sons inherit the mark. While marks are rare, their numbers in
the strategy's states change at linear rates, which follow from who does what in each event. The
left null vector of those rates holds each state's reproductive value. The marked share of all
reproductive value keeps its mean, so it is the chance that the mark ends up in everybody.

That is less than one over the adult males, since juveniles and mated females carry lines too.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from abm.individuals.actions import ARRIVE, BEAR, PAIR, PART, Action, UnclearError, actions_of
from abm.individuals.records import NONE
from ode.rates.field import Field
from ode.steady.states import settled


def neutral_chance(field: Field, resident: str, size: float) -> tuple[float, str]:
    """Return the chance of one unpaired male; or NaN, and why the model gives none."""
    equilibrium = settled(field, resident)
    assert equilibrium is not None
    states = field.states
    carriers = [state for state in states.lineages[resident] if equilibrium[state] > 0]
    he = states.of("male", strategy=resident)[0]
    try:
        if he not in carriers:
            raise UnclearError(f"no resident is ever in his state, {states.names[he]}")
        rates = _rates_of_marks(field, equilibrium, carriers)
    except UnclearError as error:
        return math.nan, f"this model gives no chance for a neutral male: {error}"
    growth, vectors = np.linalg.eig(rates.T)
    values = np.abs(vectors[:, growth.real.argmax()])
    his_value = values[carriers.index(he)]
    return float(his_value / (his_value + size * values @ equilibrium[carriers])), ""


def _rates_of_marks(field: Field, equilibrium: np.ndarray, carriers: list[int]) -> np.ndarray:
    """Return [i, j], the marks that one marked carrier of state j adds to state i in a year."""
    rates = np.zeros((len(equilibrium), len(equilibrium)))
    for event, flow in zip(field.table.events, field.flows(equilibrium), strict=True):
        if not flow > 0:
            continue
        try:
            actions = actions_of(field.states, event)
        except UnclearError as error:
            raise UnclearError(f"in the event {event.name!r}, {error}") from None
        for action in actions:
            for state, change, givers in _handovers(action):
                if state not in carriers:
                    continue
                sources = [giver for giver in givers if giver in carriers]
                if not sources:
                    raise UnclearError(f"the event {event.name!r} adds somebody of no male's line")
                rates[state, sources] += change * flow / equilibrium[sources].sum()
    return rates[np.ix_(carriers, carriers)]


def _handovers(action: Action) -> Iterator[tuple[int, int, Sequence[int]]]:
    """Yield each state that an action changes, by how many, and whose mark goes with them."""
    itself = [action.state]
    if action.kind == ARRIVE:
        yield action.state, 1, []
    elif action.kind == BEAR:
        yield action.to, action.children, action.males or itself
    elif action.kind == PAIR:
        yield action.hers, -1, [action.hers]
        yield action.his, -1, [action.his]
        yield action.state, 1, [action.his]
    else:
        yield action.state, -1, itself
        if action.kind == PART:
            yield action.his, 1, itself
            yield action.hers, 1, action.males or itself
        elif action.to != NONE:
            yield action.to, 1, action.males or itself
