"""The `individuals` engine: the events of the `counts` engine, each given to somebody.

Everyone in a state has the same rates. Picking uniformly among them, from a stream of its own,
is therefore exact, and leaves the counts as they are.
"""

from typing import NamedTuple

import numpy as np

import ode.model.parameters
import ode.model.state
from abm import records
from abm.job import Job
from abm.kernel import streams
from abm.kernel.streams import next_bits, open_stream
from abm.records import INDIVIDUAL, NONE, PAIR, Records
from ode.model import table as transitions
from ode.model.table import TRANSITIONS
from ode.support.compiling import helper, inlined, kernel

F, G, M, FG, FM, CG, CM = range(7)
GUARDING, MULTIPLE_MATING = range(2)
FEMALE, MALE = range(2)
BREAK_UP = records.PAIR_ENDS.index("break_up")

NAMES = [transition.name.upper() for transition in TRANSITIONS]
PAIR_FORMS = NAMES.index("PAIR_FORMS")
MATING = NAMES.index("MATING")
RECEPTIVE_AGAIN = NAMES.index("RECEPTIVE_AGAIN")
PAIR_BREAKS_UP = NAMES.index("PAIR_BREAKS_UP")
BIRTH_TO_UNRECEPTIVE = NAMES.index("BIRTH_TO_UNRECEPTIVE")
BIRTH_TO_PAIR = NAMES.index("BIRTH_TO_PAIR")
BIRTH_STOLEN = NAMES.index("BIRTH_STOLEN")
PAIR_LOSES_FEMALE = NAMES.index("PAIR_LOSES_FEMALE")
PAIR_LOSES_MALE = NAMES.index("PAIR_LOSES_MALE")

# In every other event one individual leaves a state, and either matures into another or exits.
SOURCES = transitions.CHANGES.argmin(axis=1)
TARGETS = np.where(transitions.CHANGES.max(axis=1) > 0, transitions.CHANGES.argmax(axis=1), NONE)

retirement_shares = helper(transitions.retirement_shares)


class Population(NamedTuple):
    """One replicate's individuals, in arrays with room to spare."""

    replicate: int
    people: np.ndarray
    pairs: np.ndarray
    used: np.ndarray
    """How many of `people` and of `pairs` are filled."""
    sires: np.ndarray
    """By id, the male with whom a female last mated."""
    members: np.ndarray
    """[state, place]: ids of individuals, or of pairs, in no order."""
    counts: np.ndarray
    stream: np.ndarray


def founders(job: Job, replicate: int) -> Population:
    people, pairs = np.empty(0, INDIVIDUAL), np.empty(0, PAIR)
    used, sires, counts = (np.zeros(n, dtype=np.int64) for n in (2, 0, 7))
    members, stream = np.zeros((7, 0), dtype=np.int64), np.zeros(4, dtype=np.uint64)
    empty = Population(replicate, people, pairs, used, sires, members, counts, stream)
    population = with_room(empty, 2 * int(job.first_counts.sum()))
    _found(population, job.first_counts, streams.stream_key(job.seed, streams.CHOICES))
    return population


def with_room(population: Population, events: int) -> Population:
    """Return the population with room for so many events, none of which adds more than one."""

    def grown(array: np.ndarray, used: int) -> np.ndarray:
        if used + events <= array.shape[-1]:
            return array
        larger = np.empty((*array.shape[:-1], 2 * used + events), array.dtype)
        larger[..., :used].view(np.uint8)[:] = array[..., :used].view(np.uint8)
        return larger

    people, pairs = population.used
    return population._replace(
        people=grown(population.people, people),
        sires=grown(population.sires, people),
        pairs=grown(population.pairs, pairs),
        members=grown(population.members, population.counts.max()),
    )


def records_of(population: Population) -> Records:
    people, pairs = population.used
    return Records(
        records.copied([population.people[:people]]), records.copied([population.pairs[:pairs]])
    )


SOURCE_FILES = (streams, transitions, records, ode.model.parameters, ode.model.state)


@kernel(*SOURCE_FILES)
def _found(population: Population, counts: np.ndarray, key: np.ndarray) -> None:
    open_stream(population.stream, key, population.replicate)
    for state in range(len(counts)):
        for _ in range(counts[state]):
            if state == FG:
                female = _founder(population, F)
                _pair(population, np.nan, female, _founder(population, G))
            else:
                _put(population, state, _founder(population, state))


@helper
def _founder(population: Population, state: int) -> int:
    is_female = state in (F, FM)
    strategy = NONE if is_female else GUARDING if state in (G, CG) else MULTIPLE_MATING
    who = _newborn(population, np.nan, NONE, NONE, strategy, False)
    population.people[who].sex = FEMALE if is_female else MALE if state < CG else NONE
    population.sires[who] = NONE
    return who


@kernel(*SOURCE_FILES)
def enact(population: Population, log: np.ndarray, coefficients: tuple[float, ...]) -> None:
    """Carry out the events of `log` [event, (time, kind)]."""
    people, pairs, sires = population.people, population.pairs, population.sires
    for i in range(len(log)):
        time, event = log[i, 0], int(log[i, 1])
        if event == MATING:
            female = _take(population, F)
            sires[female] = _pick(population, M)
            _put(population, FM, female)
        elif event == RECEPTIVE_AGAIN:
            _put(population, F, _take(population, FM))
        elif event == PAIR_FORMS:
            female = _take(population, F)
            _pair(population, time, female, _take(population, G))
        elif event == BIRTH_TO_UNRECEPTIVE:
            mother = _pick(population, FM)
            child = _newborn(population, time, mother, sires[mother], MULTIPLE_MATING, False)
            _put(population, CM, child)
        elif event == BIRTH_TO_PAIR:
            pair = pairs[_pick(population, FG)]
            _put(
                population, CG, _newborn(population, time, pair.female, pair.male, GUARDING, False)
            )
        elif event == BIRTH_STOLEN:
            mother, thief = pairs[_pick(population, FG)].female, _pick(population, M)
            _put(population, CM, _newborn(population, time, mother, thief, MULTIPLE_MATING, True))
        elif event in (PAIR_BREAKS_UP, PAIR_LOSES_FEMALE, PAIR_LOSES_MALE):
            _part(population, time, event, coefficients)
        else:
            source, target = SOURCES[event], TARGETS[event]
            retiring = _retirement_share(population, source, coefficients)
            who = _take(population, source)
            if target == NONE:
                _exit(population, time, who, retiring)
            else:
                people[who].matured, people[who].sex = time, FEMALE if target == F else MALE
                _put(population, target, who)


@inlined
def _part(population: Population, time: float, event: int, coefficients: tuple[float, ...]) -> None:
    """End a pair. Whoever remains is single again."""
    widower = event == PAIR_LOSES_FEMALE
    retiring = _retirement_share(population, F if widower else G, coefficients)
    pair = population.pairs[_take(population, FG)]
    pair.end, pair.cause = time, BREAK_UP
    if event != PAIR_BREAKS_UP:
        cause = _exit(population, time, pair.female if widower else pair.male, retiring)
        pair.cause = 2 * (FEMALE if widower else MALE) + cause  # the order of PAIR_ENDS
    if event != PAIR_LOSES_FEMALE:
        _put(population, F, pair.female)
    if event != PAIR_LOSES_MALE:
        _put(population, G, pair.male)


@inlined
def _retirement_share(population: Population, state: int, coefficients: tuple[float, ...]) -> float:
    n = population.counts
    female, male = retirement_shares((n[0], n[1], n[2], n[3], n[4], n[5], n[6]), coefficients)
    return 0.0 if state >= CG else female if state in (F, FM) else male


@inlined
def _exit(population: Population, time: float, who: int, retiring: float) -> int:
    person = population.people[who]
    person.exited, person.cause = time, _uniform(population) < retiring  # the order of EXITS
    return person.cause


@inlined
def _newborn(
    population: Population, time: float, mother: int, father: int, strategy: int, stolen: bool
) -> int:
    who = population.used[0]
    population.used[0] += 1
    child = population.people[who]
    child.replicate, child.id, child.mother, child.father = (
        population.replicate,
        who,
        mother,
        father,
    )
    child.born, child.matured, child.exited = time, np.nan, np.nan
    child.strategy, child.sex, child.cause, child.stolen = strategy, NONE, NONE, stolen
    return who


@inlined
def _pair(population: Population, time: float, female: int, male: int) -> None:
    which = population.used[1]
    population.used[1] += 1
    pair = population.pairs[which]
    pair.replicate, pair.id, pair.female, pair.male = population.replicate, which, female, male
    pair.start, pair.end, pair.cause = time, np.nan, NONE
    _put(population, FG, which)


@inlined
def _uniform(population: Population) -> float:
    return np.int64(next_bits(population.stream) >> np.uint64(12)) * 2.0**-52


@inlined
def _pick(population: Population, state: int) -> int:
    return population.members[state, int(_uniform(population) * population.counts[state])]


@inlined
def _take(population: Population, state: int) -> int:
    """Remove a random member of `state`; the last member fills the gap."""
    place = int(_uniform(population) * population.counts[state])
    who = population.members[state, place]
    population.counts[state] -= 1
    population.members[state, place] = population.members[state, population.counts[state]]
    return who


@inlined
def _put(population: Population, state: int, who: int) -> None:
    population.members[state, population.counts[state]] = who
    population.counts[state] += 1
