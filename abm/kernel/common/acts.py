"""What each action does to the members of one population, for the kernels with individuals."""

from typing import Any, NamedTuple

import numpy as np

from abm.individuals.actions import ARRIVE, EXIT, MOVE, PAIR
from abm.individuals.records import NONE
from abm.kernel.common.books import PAIRS, PEOPLE
from abm.kernel.common.meanings import (
    BREAK_UP,
    DEATH,
    ELDER,
    ENDED_BY,
    FEMALE,
    JUVENILE,
    MALE,
    MATED,
    PAIRED,
    RETIREMENT,
    SINGLE,
)
from abm.kernel.common.streams import next_uniform, open_stream
from ode.compiler.kernels import Kernel, at, helper, inlined

WHEREABOUTS = np.dtype(
    [
        ("due", "f8"),  # the year of his or her appointment, under true ages
        ("place", "i4"),  # among the members of the state; for a partner, both are the pair's
        ("born_in", "i2"),
        ("group", "i2"),
        ("state", "i1"),
        ("fate", "i1"),  # what that appointment is for
    ],
    align=True,
)

ActionRow = Any
"""A row of `meanings.ACTION`, whose fields Numba offers as attributes."""


class Population(NamedTuple):
    """One replicate's individuals, in arrays with room to spare."""

    replicate: int
    people: np.ndarray
    """A record for everybody so far. An id is a place in it."""
    pairs: np.ndarray
    """A record for each pair so far."""
    deaths: np.ndarray
    """When each elder died. It is empty in a model without any."""
    whereabouts: np.ndarray
    """A row of WHEREABOUTS for everybody, so that he or she can be found. It is empty in an engine
    that only ever picks at random."""
    books: np.ndarray
    """See `books`."""
    members: np.ndarray
    """A column for each state, with the ids of its individuals or pairs in no order. Each mated
    state has a further column, for the male of the female in the same row."""
    counts: np.ndarray
    """How many members each state has."""
    stream: np.ndarray
    """The random stream that picks who takes part."""
    states: np.ndarray
    """A row of `meanings.STATE` for each state."""


@Kernel
def found(population: Population, counts: np.ndarray, key: np.ndarray) -> int:
    """Fill an empty population with so many founders in each state."""
    open_stream(population.stream, key, population.replicate)
    add_founders(population, counts)
    return 0


@inlined
def add_founders(population: Population, counts: np.ndarray) -> None:
    for state in range(len(counts)):
        for _ in range(counts[state]):
            _arrive(population, np.nan, state)


@inlined
def has_everybody(population: Population, needs: np.ndarray, event: int) -> bool:
    for need in range(needs.shape[1]):
        least = needs[event, need, 1]
        if least and _members_of(population, needs[event, need, 0]) < least:
            return False
    return True


@inlined
def act(population: Population, time: float, action: ActionRow, retiring: float) -> None:
    """Carry out any action but a birth. `retiring` is the chance that an exit is a retirement."""
    if action.kind == MOVE:
        _move(population, time, action)
    elif action.kind == PAIR:
        female = _take(population, action.hers)
        male = _take(population, action.his)
        _adopt(population, male, action)
        _pair(population, time, action.state, female, male)
    elif action.kind == ARRIVE:
        _arrive(population, time, action.state)
    else:
        _end(population, time, action, retiring)


@inlined
def _end(population: Population, time: float, action: ActionRow, retiring: float) -> None:
    """End a pair or a life."""
    if action.kind != EXIT:
        _part(population, time, action, retiring)
    elif population.states[at(action.state)].kind == ELDER:
        population.deaths[_take(population, action.state)] = time
    else:
        _exit(population, time, _take(population, action.state), retiring)


@inlined
def _move(population: Population, time: float, action: ActionRow) -> None:
    who, sire = _take_with_sire(population, action.state)
    old = population.states[at(action.state)]
    new = population.states[at(action.to)]
    if old.kind == PAIRED:
        _adopt(population, population.pairs[at(who)].male, action)
        put(population, action.to, who)
        return
    if old.kind == JUVENILE and new.kind != JUVENILE:
        person = population.people[at(who)]
        person.matured = time
        person.sex = new.sex
    _settle(population, time, action.to, (who, sire), action)


@inlined
def _settle(
    population: Population, time: float, state: int, entrant: tuple[int, int], action: ActionRow
) -> None:
    """Enter a state: by mating, by retiring, or by playing its strategy.

    The `entrant` is who does so, and for a female the male that she has had.
    """
    who, sire = entrant
    entry = population.states[at(state)]
    if entry.kind == MATED:
        if action.keeps:
            draw_uniform(population)  # seeds rest on one draw for each entry into a mated state
        else:
            sire = _male(population, action)
        population.members[at(population.counts[at(state)]), at(entry.sires)] = sire
    elif entry.kind == ELDER:
        person = population.people[at(who)]
        if person.cause == NONE:
            person.exited = time
            person.cause = RETIREMENT
    elif entry.kind != SINGLE:
        _adopt(population, who, action)
    put(population, state, who)


@inlined
def _adopt(population: Population, who: int, action: ActionRow) -> None:
    if action.adopts != NONE:  # most records are out of the processor's cache, so leave them be
        population.people[at(who)].strategy = action.adopts


@inlined
def bear(population: Population, time: float, action: ActionRow, place: int) -> None:
    """Give children to the mother, or the pair, at a place among the members of her state."""
    mothers_state = population.states[at(action.state)]
    mother = np.int64(population.members[at(place), at(action.state)])
    father = NONE
    inherited = mothers_state.strategy
    if mothers_state.kind == PAIRED:
        pair = population.pairs[at(mother)]
        mother = pair.female
        father = pair.male
    elif mothers_state.kind == MATED:
        father = population.members[at(place), at(mothers_state.sires)]
    else:
        inherited = population.states[at(action.to)].strategy
    stolen = False
    if action.males:
        her_male = father
        father = _male(population, action)
        inherited = population.people[at(father)].strategy
        stolen = mothers_state.kind == PAIRED and father != her_male
    for _ in range(action.children):
        who = _new_person(population, NONE, population.states[at(action.to)].strategy)
        child = population.people[at(who)]
        child.mother = mother
        child.father = father
        child.born = time
        child.inherited = inherited
        child.stolen = stolen
        put(population, action.to, who)


@helper
def _arrive(population: Population, time: float, state: int) -> None:
    """Add somebody, or a pair, whose parents are unknown. A founder's time is NaN."""
    entry = population.states[at(state)]
    if entry.kind == PAIRED:
        female = _newcomer(population, time, FEMALE, NONE)
        _pair(population, time, state, female, _newcomer(population, time, MALE, entry.strategy))
        return
    who = _newcomer(population, time, entry.sex, NONE if entry.sex == FEMALE else entry.strategy)
    person = population.people[at(who)]
    if entry.kind == MATED:
        population.members[population.counts[state], entry.sires] = NONE
    elif entry.kind == JUVENILE:
        person.born = time
        person.matured = np.nan
    elif entry.kind == ELDER:
        person.exited = time
        person.cause = RETIREMENT
    put(population, state, who)


@helper
def _newcomer(population: Population, time: float, sex: int, strategy: int) -> int:
    who = _new_person(population, sex, strategy)
    person = population.people[at(who)]
    person.immigrant = not np.isnan(time)
    person.matured = time
    return who


@inlined
def _part(population: Population, time: float, action: ActionRow, retiring: float) -> None:
    """End a pair. Whoever has no state to go to exits."""
    pair = population.pairs[_take(population, action.state)]
    pair.end = time
    pair.cause = BREAK_UP
    if action.his == NONE:
        pair.cause = ENDED_BY[MALE][_exit(population, time, pair.male, retiring)]
    elif population.states[at(action.his)].kind == ELDER:
        pair.cause = ENDED_BY[MALE][RETIREMENT]
    if action.hers == NONE:
        pair.cause = ENDED_BY[FEMALE][_exit(population, time, pair.female, retiring)]
    else:
        _settle(population, time, action.hers, (pair.female, pair.male), action)
        if population.states[at(action.hers)].kind == ELDER:
            pair.cause = ENDED_BY[FEMALE][RETIREMENT]
    if action.his != NONE:
        _settle(population, time, action.his, (pair.male, NONE), action)


@inlined
def _exit(population: Population, time: float, who: int, retiring: float) -> int:
    person = population.people[at(who)]
    person.exited = time
    person.cause = RETIREMENT if draw_uniform(population) < retiring else DEATH
    return person.cause


@inlined
def _new_person(population: Population, sex: int, strategy: int) -> int:
    who = population.books[PEOPLE]
    population.books[PEOPLE] += 1
    person = population.people[at(who)]
    person.mother = person.father = person.cause = NONE
    person.born = person.matured = person.exited = np.nan
    person.strategy = person.inherited = strategy
    person.sex = sex
    person.stolen = False
    person.immigrant = False
    if len(population.deaths):
        population.deaths[who] = np.nan
    return who


@inlined
def _pair(population: Population, time: float, state: int, female: int, male: int) -> None:
    which = population.books[PAIRS]
    population.books[PAIRS] += 1
    pair = population.pairs[at(which)]
    pair.female = female
    pair.male = male
    pair.start = time
    pair.end = np.nan
    pair.cause = NONE
    put(population, state, which)


@inlined
def draw_uniform(population: Population) -> float:
    return next_uniform(population.stream)


@inlined
def draw_place(population: Population, state: int) -> int:
    """Draw a row among the members of a state."""
    return int(draw_uniform(population) * population.counts[at(state)])


@helper
def _members_of(population: Population, states: int) -> int:
    """Return how many members the states have whose bits are set."""
    total = 0
    for state in range(len(population.counts)):
        total += (states >> state & 1) * population.counts[state]
    return total


@inlined
def _male(population: Population, action: ActionRow) -> int:
    """Return a random male from an action's states, paired or not."""
    state = action.male
    if state != NONE:
        place = draw_place(population, state)
    else:  # count through the members of several states
        place = int(draw_uniform(population) * _members_of(population, action.males))
        state = 0
        while True:
            eligible = population.counts[state] * (action.males >> state & 1)
            if place < eligible:
                break
            place -= eligible
            state += 1
    who = population.members[at(place), at(state)]
    return population.pairs[at(who)].male if population.states[at(state)].kind == PAIRED else who


@inlined
def _take(population: Population, state: int) -> int:
    return _take_with_sire(population, state)[0]


@inlined
def _take_with_sire(population: Population, state: int) -> tuple[int, int]:
    return take_at(population, state, draw_place(population, state))


@inlined
def take_at(population: Population, state: int, place: int) -> tuple[int, int]:
    """Remove a member of a state, and return it and its sire. The last member fills the gap."""
    members = population.members
    last = population.counts[at(state)] - 1
    who = members[at(place), at(state)]
    population.counts[at(state)] = last
    _seat(population, state, place, members[at(last), at(state)])
    sires = population.states[at(state)].sires
    sire = NONE
    if sires != NONE:
        sire = members[at(place), at(sires)]
        members[at(place), at(sires)] = members[at(last), at(sires)]
    return who, sire


@inlined
def put(population: Population, state: int, who: int) -> None:
    count = population.counts[at(state)]
    _seat(population, state, count, who)
    population.counts[at(state)] = count + 1


@inlined
def put_with_sire(population: Population, state: int, who: int, sire: int) -> None:
    """The sire is kept only if the state is a mated one."""
    sires = population.states[at(state)].sires
    if sires != NONE:
        population.members[at(population.counts[at(state)]), at(sires)] = sire
    put(population, state, who)


@inlined
def _seat(population: Population, state: int, place: int, member: int) -> None:
    population.members[at(place), at(state)] = member
    if not len(population.whereabouts):
        return
    who = member
    if population.states[at(state)].kind == PAIRED:
        who = population.pairs[at(member)].female
        his = population.whereabouts[at(population.pairs[at(member)].male)]
        his.state = state
        his.place = place
    population.whereabouts[at(who)].state = state
    population.whereabouts[at(who)].place = place
