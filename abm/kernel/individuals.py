"""The `individuals` engine: the events of the `counts` engine, each given to somebody.

Everyone in a state has the same rates. Picking uniformly among them, from a stream of its own,
is therefore exact, and leaves the counts as they are.
"""

from typing import NamedTuple

import numpy as np

from abm.actions import (
    ARRIVE,
    BEAR_STOLEN,
    BEAR_TO_PAIR,
    BEAR_TO_SIRE,
    CG,
    EXIT,
    FG,
    FM,
    MOVE,
    PAIR,
    PART,
    F,
    G,
    M,
)
from abm.kernel.streams import next_bits, open_stream
from abm.records import NONE, PAIR_ENDS
from ode.compiler.kernels import Kernel, call, helper, inlined

GUARDING, MULTIPLE_MATING = range(2)
FEMALE, MALE = range(2)
BREAK_UP = PAIR_ENDS.index("break_up")

PEOPLE, PAIRS, SET = range(3)  # how many records are filled, and which parameters hold


class Population(NamedTuple):
    """One replicate's individuals, in arrays with room to spare."""

    replicate: int
    people: np.ndarray
    pairs: np.ndarray
    books: np.ndarray
    members: np.ndarray
    """[place, state]: ids of individuals, or of pairs, in no order. An eighth column has the mate
    of the female who stands at that place in FM."""
    counts: np.ndarray
    stream: np.ndarray


SIRES = 7


class Script(NamedTuple):
    """What the events mean."""

    actions: np.ndarray
    """[event, part, (kind, first, second)]"""
    parts: np.ndarray
    needs: np.ndarray
    """By event, a bit for each state that must hold somebody and is not known to."""
    retirement: int
    """A routine that fills the end of `shares` from the counts and constants at its start."""
    shares: np.ndarray
    constants: np.ndarray
    ends: np.ndarray


@Kernel
def found(population: Population, counts: np.ndarray, key: np.ndarray) -> int:
    open_stream(population.stream, key, population.replicate)
    for state in range(len(counts)):
        for _ in range(counts[state]):
            _arrive(population, np.nan, state)
    return 0


@Kernel
def enact(population: Population, script: Script, times: np.ndarray, events: np.ndarray) -> int:
    """Carry out events. Return -1, or the place of one for which there is nobody."""
    for i in range(len(events)):
        time, event = times[i], events[i]
        if event < 0:
            continue
        if script.needs[event]:
            for state in range(len(population.counts)):
                if script.needs[event] >> state & 1 and not population.counts[state]:
                    return i
        retiring = np.nan
        for part in range(script.parts[event]):
            action = script.actions[event, part]
            kind, first, second = action[0], action[1], action[2]
            if kind == MOVE:
                _move(population, time, first, second)
            elif kind == PAIR:
                female = _take(population, first)
                male = _take(population, second)
                if second != G:
                    population.people[male].strategy = GUARDING
                _pair(population, time, female, male)
            elif kind in (EXIT, PART):
                exits = first < CG if kind == EXIT else first == NONE or second == NONE
                if exits and np.isnan(retiring):
                    retiring = _retirement_share(population, script, time, event)
                if kind == PART:
                    _part(population, time, first, second, retiring)
                else:
                    _exit(population, time, _take(population, first), retiring if exits else 0.0)
            elif kind == ARRIVE:
                _arrive(population, time, first)
            else:
                _bear(population, time, kind, first)
    return -1


@inlined
def _move(population: Population, time: float, source: int, target: int) -> None:
    who = _take(population, source)
    if source >= CG > target:
        person = population.people[who]
        person.matured, person.sex = time, _sex(target)
    _settle(population, target, who)


@inlined
def _settle(population: Population, state: int, who: int) -> None:
    """Enter a state: FM by mating, and that of a strategy by playing it."""
    if state == FM:
        population.members[population.counts[FM], SIRES] = _pick(population, M)
    elif state != F:
        population.people[who].strategy = _strategy(state)
    _put(population, state, who)


@inlined
def _bear(population: Population, time: float, kind: int, state: int) -> None:
    if kind == BEAR_TO_SIRE:
        place = _place(population, FM)
        mother, father = population.members[place, FM], population.members[place, SIRES]
    else:
        pair = population.pairs[_pick(population, FG)]
        mother, father = pair.female, pair.male if kind == BEAR_TO_PAIR else _pick(population, M)
    who = _new_person(population, state)
    child = population.people[who]
    child.mother, child.father, child.born, child.stolen = mother, father, time, kind == BEAR_STOLEN
    child.inherited = GUARDING if kind == BEAR_TO_PAIR else MULTIPLE_MATING
    _put(population, state, who)


@helper
def _arrive(population: Population, time: float, state: int) -> None:
    """Add somebody, or a pair, whose parents are unknown. A founder's time is NaN."""
    if state == FG:
        female = _newcomer(population, time, F)
        _pair(population, time, female, _newcomer(population, time, G))
        return
    if state == FM:
        population.members[population.counts[FM], SIRES] = NONE
    _put(population, state, _newcomer(population, time, state))


@helper
def _newcomer(population: Population, time: float, state: int) -> int:
    who = _new_person(population, state)
    person = population.people[who]
    person.immigrant = not np.isnan(time)
    if state < CG:
        person.matured = time
    else:
        person.born = time
    return who


@inlined
def _part(population: Population, time: float, hers: int, his: int, retiring: float) -> None:
    """End a pair. Whoever has no state to go to exits."""
    pair = population.pairs[_take(population, FG)]
    pair.end, pair.cause = time, BREAK_UP
    if his == NONE:
        pair.cause = 2 * MALE + _exit(population, time, pair.male, retiring)  # as in PAIR_ENDS
    if hers == NONE:
        pair.cause = 2 * FEMALE + _exit(population, time, pair.female, retiring)
    else:
        _settle(population, hers, pair.female)
    if his != NONE:
        _settle(population, his, pair.male)


@inlined
def _retirement_share(population: Population, script: Script, time: float, event: int) -> float:
    while time > script.ends[population.books[SET]]:
        population.books[SET] += 1
    states, constants = len(population.counts), script.constants.shape[1]
    for i in range(states):
        script.shares[i] = population.counts[i]
    for i in range(constants):
        script.shares[states + i] = script.constants[population.books[SET], i]
    call(script.retirement, script.shares, 0, 1, 1)
    return script.shares[states + constants + event]


@inlined
def _exit(population: Population, time: float, who: int, retiring: float) -> int:
    person = population.people[who]
    person.exited, person.cause = time, _uniform(population) < retiring  # the order of EXITS
    return person.cause


@inlined
def _new_person(population: Population, state: int) -> int:
    who = population.books[PEOPLE]
    population.books[PEOPLE] += 1
    person = population.people[who]
    person.mother = person.father = NONE
    person.born = person.matured = person.exited = np.nan
    person.strategy = person.inherited = NONE if state in (F, FM) else _strategy(state)
    person.sex, person.cause = _sex(state) if state < CG else NONE, NONE
    person.stolen = person.immigrant = False
    return who


@inlined
def _pair(population: Population, time: float, female: int, male: int) -> None:
    which = population.books[PAIRS]
    population.books[PAIRS] += 1
    pair = population.pairs[which]
    pair.female, pair.male = female, male
    pair.start, pair.end, pair.cause = time, np.nan, NONE
    _put(population, FG, which)


@inlined
def _sex(state: int) -> int:
    return FEMALE if state in (F, FM) else MALE


@inlined
def _strategy(state: int) -> int:
    return GUARDING if state in (G, CG) else MULTIPLE_MATING


@inlined
def _uniform(population: Population) -> float:
    return np.int64(next_bits(population.stream) >> np.uint64(12)) * 2.0**-52


@inlined
def _place(population: Population, state: int) -> int:
    return int(_uniform(population) * population.counts[state])


@inlined
def _pick(population: Population, state: int) -> int:
    return population.members[_place(population, state), state]


@inlined
def _take(population: Population, state: int) -> int:
    """Remove a random member of `state`; the last member fills the gap."""
    members, place, last = (
        population.members,
        _place(population, state),
        population.counts[state] - 1,
    )
    who, population.counts[state] = members[place, state], last
    members[place, state] = members[last, state]
    if state == FM:
        members[place, SIRES] = members[last, SIRES]
    return who


@inlined
def _put(population: Population, state: int, who: int) -> None:
    population.members[population.counts[state], state] = who
    population.counts[state] += 1
