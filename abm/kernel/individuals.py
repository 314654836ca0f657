"""The `individuals` engine: the events of the `counts` engine, each given to somebody.

Everyone in a state has the same rates. Picking uniformly among them, from a stream of its own,
is therefore exact, and leaves the counts as they are.
"""

from typing import Any, NamedTuple

import numpy as np

from abm.engines.actions import ARRIVE, BEAR, EXIT, MOVE, PAIR, Action
from abm.kernel.streams import next_uniform, open_stream
from abm.results.records import EXITS, NONE, PAIR_ENDS, SEXES
from ode.compiler.kernels import Kernel, at, call, helper, inlined
from ode.model.states import KINDS

SINGLE, MATED, PAIRED, JUVENILE, ELDER = map(
    KINDS.index, ("female", "mated", "pair", "juvenile", "elder")
)
FEMALE, MALE = map(SEXES.index, ("female", "male"))
DEATH, RETIREMENT = map(EXITS.index, ("death", "retirement"))
BREAK_UP = PAIR_ENDS.index("break_up")
ENDED_BY = tuple(tuple(PAIR_ENDS.index(f"{sex}_{cause}") for cause in EXITS) for sex in SEXES)
"""[sex][cause]: why a pair ends when a partner exits."""

PEOPLE, PAIRS, SET = range(3)  # how many records are filled, and which parameters hold

STATE = np.dtype([(name, "i8") for name in ("kind", "strategy", "sex", "sires")])
"""`sires` is the column of `members` that has the mates of a mated state's females."""

ACTION = np.dtype([(name, "i8") for name in (*Action._fields, "male", "adopts")])
"""As `actions.Action`. `males` has a bit for each of its states, and `male` is the only one.
`adopts` is the strategy that a male or a child takes up, if it is a new one for him."""


class Population(NamedTuple):
    """One replicate's individuals, in arrays with room to spare."""

    replicate: int
    people: np.ndarray
    pairs: np.ndarray
    deaths: np.ndarray
    """When each elder died. It is empty in a model without any."""
    books: np.ndarray
    members: np.ndarray
    """[place, state]: ids of individuals, or of pairs, in no order; and then the sires."""
    counts: np.ndarray
    stream: np.ndarray
    states: np.ndarray


class Script(NamedTuple):
    """What the events mean."""

    actions: np.ndarray
    firsts: np.ndarray
    """Where each event's actions begin."""
    needs: np.ndarray
    """[event, group]: a bit for each of some states, and how many they must hold together."""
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
        time = times[i]
        event = events[i]
        if event < 0:
            continue
        for group in range(script.needs.shape[1]):
            least = script.needs[event, group, 1]
            if least and _number(population, script.needs[event, group, 0]) < least:
                return i
        retiring = np.nan
        for part in range(script.firsts[at(event)], script.firsts[at(np.int64(event) + 1)]):
            action = script.actions[at(part)]
            if action.kind == MOVE:
                _move(population, time, action)
            elif action.kind == PAIR:
                female = _take(population, action.hers)
                male = _take(population, action.his)
                _adopt(population, male, action)
                _pair(population, time, action.state, female, male)
            elif action.kind == BEAR:
                _bear(population, time, action)
            elif action.kind == ARRIVE:
                _arrive(population, time, action.state)
            else:
                kind = population.states[at(action.state)].kind
                exits = action.hers == NONE or action.his == NONE
                adult = exits and kind != JUVENILE and kind != ELDER
                if adult and np.isnan(retiring):
                    retiring = _retirement_share(population, script, time, event)
                if action.kind != EXIT:
                    _part(population, time, action, retiring)
                elif kind == ELDER:
                    population.deaths[_take(population, action.state)] = time
                else:
                    who = _take(population, action.state)
                    _exit(population, time, who, retiring if adult else 0.0)
    return -1


@inlined
def _move(population: Population, time: float, action: Any) -> None:
    who, sire = _take_with_sire(population, action.state)
    old = population.states[at(action.state)]
    new = population.states[at(action.to)]
    if old.kind == PAIRED:
        _adopt(population, population.pairs[at(who)].male, action)
        _put(population, action.to, who)
        return
    if old.kind == JUVENILE != new.kind:
        person = population.people[at(who)]
        person.matured = time
        person.sex = new.sex
    _settle(population, time, action.to, who, sire, action)


@inlined
def _settle(
    population: Population, time: float, state: int, who: int, sire: int, action: Any
) -> None:
    """Enter a state: by mating, by retiring, or by playing its strategy. `sire` is her male."""
    entry = population.states[at(state)]
    if entry.kind == MATED:
        if action.keeps:
            _uniform(population)  # seeds rest on one draw for each entry into a mated state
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
    _put(population, state, who)


@inlined
def _adopt(population: Population, who: int, action: Any) -> None:
    if action.adopts != NONE:  # most records are out of the processor's cache, so leave them be
        population.people[at(who)].strategy = action.adopts


@inlined
def _bear(population: Population, time: float, action: Any) -> None:
    home = population.states[at(action.state)]
    place = _place(population, action.state)
    mother = np.int64(population.members[at(place), at(action.state)])
    father = NONE
    inherited = home.strategy
    if home.kind == PAIRED:
        mother, father = population.pairs[at(mother)].female, population.pairs[at(mother)].male
    elif home.kind == MATED:
        father = population.members[at(place), at(home.sires)]
    else:
        inherited = population.states[at(action.to)].strategy
    stolen = False
    if action.males:
        own = father
        father = _male(population, action)
        inherited = population.people[at(father)].strategy
        stolen = home.kind == PAIRED and father != own
    for _ in range(action.children):
        who = _new_person(population, NONE, population.states[at(action.to)].strategy)
        child = population.people[at(who)]
        child.mother = mother
        child.father = father
        child.born = time
        child.inherited = inherited
        child.stolen = stolen
        _put(population, action.to, who)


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
    _put(population, state, who)


@helper
def _newcomer(population: Population, time: float, sex: int, strategy: int) -> int:
    who = _new_person(population, sex, strategy)
    population.people[at(who)].immigrant = not np.isnan(time)
    population.people[at(who)].matured = time
    return who


@inlined
def _part(population: Population, time: float, action: Any, retiring: float) -> None:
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
        _settle(population, time, action.hers, pair.female, pair.male, action)
        if population.states[at(action.hers)].kind == ELDER:
            pair.cause = ENDED_BY[FEMALE][RETIREMENT]
    if action.his != NONE:
        _settle(population, time, action.his, pair.male, NONE, action)


@inlined
def _retirement_share(population: Population, script: Script, time: float, event: int) -> float:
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


@inlined
def _exit(population: Population, time: float, who: int, retiring: float) -> int:
    person = population.people[at(who)]
    person.exited = time
    person.cause = RETIREMENT if _uniform(population) < retiring else DEATH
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
    _put(population, state, which)


@inlined
def _uniform(population: Population) -> float:
    return next_uniform(population.stream)


@inlined
def _place(population: Population, state: int) -> int:
    return int(_uniform(population) * population.counts[at(state)])


@helper
def _number(population: Population, states: int) -> int:
    total = 0
    for state in range(len(population.counts)):
        total += (states >> state & 1) * population.counts[state]
    return total


@inlined
def _male(population: Population, action: Any) -> int:
    """Return a random male from an action's states, paired or not."""
    state = action.male
    if state != NONE:
        place = _place(population, state)
    else:
        place = int(_uniform(population) * _number(population, action.males))
        state = 0
        while not action.males >> state & 1 or place >= population.counts[state]:
            place = place - (action.males >> state & 1) * population.counts[state]
            state = state + 1
    who = population.members[at(place), at(state)]
    return population.pairs[at(who)].male if population.states[at(state)].kind == PAIRED else who


@inlined
def _take(population: Population, state: int) -> int:
    return _take_with_sire(population, state)[0]


@inlined
def _take_with_sire(population: Population, state: int) -> tuple[int, int]:
    """Remove a random member of `state`; the last member fills the gap."""
    members = population.members
    state = at(state)
    place = at(_place(population, state))
    last = at(population.counts[state] - 1)
    who = members[place, state]
    population.counts[state] = last
    members[place, state] = members[last, state]
    sires = population.states[at(state)].sires
    sire = NONE
    if sires != NONE:
        sire = members[place, at(sires)]
        members[place, at(sires)] = members[last, at(sires)]
    return who, sire


@inlined
def _put(population: Population, state: int, who: int) -> None:
    count = population.counts[at(state)]
    population.members[at(count), at(state)] = who
    population.counts[at(state)] = count + 1
