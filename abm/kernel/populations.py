"""Running a few replicates with records: drawing their events together, and enacting them apart."""

import functools
from collections.abc import Callable

import numpy as np

from abm.engines.actions import MOVE, Action, actions, needs, nobody_for
from abm.engines.actions import PAIR as PAIR_UP
from abm.jobs.batch import CHOICES, batch_of, stream_key
from abm.jobs.job import Job, Output
from abm.kernel import counts, individuals
from abm.kernel.counts import SWEEPS, TAKEN_BACK, Lanes, Log
from abm.kernel.individuals import (
    ACTION,
    ELDER,
    FEMALE,
    MALE,
    PAIRS,
    PEOPLE,
    STATE,
    Population,
    Script,
)
from abm.results.records import (
    FEWER_RECORDS,
    INDIVIDUAL,
    LIVING,
    MAX_RECORDS,
    NONE,
    PAIR,
    Records,
    expected_records,
    records_added,
    with_deaths,
)
from ode.expressions import routine_of
from ode.model.states import KINDS, States
from ode.model.table import Table
from ode.support.messages import refusal


def biographies(
    job: Job, replicates: np.ndarray, output: Output, report: Callable[[Lanes], object]
) -> list[Records]:
    """Fill `output`, and return each replicate's records. There are no more of them than lanes."""
    queue = counts.new_queue(batch := batch_of([job]), 0 * replicates, replicates)
    lanes = counts.new_lanes(queue, len(replicates))
    log = Log(*(np.empty((len(replicates), SWEEPS + 64), kind) for kind in (float, np.int8)))
    advance = counts.advancing(batch, queue, lanes, output, log)
    code, _, record, _ = routine_of(job.table, "retirement")
    script = Script(*_meanings(job.table), code, np.zeros(record), queue.constants[0], queue.ends)
    added = _added(job.table)
    populations = _founders(job, replicates)
    more = True
    while more:
        log.events.fill(TAKEN_BACK)
        more = advance()
        for i, (times, events) in enumerate(zip(*log, strict=True)):
            individuals.tally(events, tally := np.zeros(1 + added.shape[1], np.int64))
            populations[i] = population = _with_room(populations[i], added @ tally[1:])
            if (place := individuals.enact(population, script, times, events)) >= 0:
                raise nobody_for(job.table, events[place], tuple(population.counts), times[place])
        report(lanes)
    return [_records(population) for population in populations]


def _records(population: Population) -> Records:
    people = population.people[: population.books[PEOPLE]]
    if len(population.deaths):
        people = with_deaths(people, population.deaths[: len(people)])
        for state in np.flatnonzero(population.states["kind"] == ELDER):
            people["died"][population.members[: population.counts[state], state]] = LIVING
    return Records(people, population.pairs[: population.books[PAIRS]])


def _founders(job: Job, replicates: np.ndarray) -> list[Population]:
    """The records share two blocks of memory: first touches of a large block cost far less."""
    first = job.site.first_counts
    key = stream_key(job.seed, CHOICES)
    room = (
        expected_records(job.table, first, job.workload.totals[-1])
        * (1.02 + 0.15 / max(job.site.size, 0.1) ** 0.5)
    ).astype(int) + 1
    people, pairs = (
        np.empty((len(replicates), n), kind)
        for n, kind in zip(room, (INDIVIDUAL, PAIR), strict=True)
    )
    populations = []
    states = _described(job.table.states)
    places = first.max() + 1, len(states) + np.count_nonzero(states["sires"] != NONE)
    for replicate, own_people, own_pairs in zip(replicates.tolist(), people, pairs, strict=True):
        deaths = np.empty(room[0] if job.table.states.of("elder") else 0)
        lists = np.zeros(3, np.int64), np.zeros(places, np.int32), np.zeros(len(states), np.int64)
        stream = np.zeros(4, dtype=np.uint64)
        populations.append(
            Population(replicate, own_people, own_pairs, deaths, *lists, stream, states)
        )
        individuals.found(populations[-1], first, key)
    return populations


def _with_room(population: Population, added: np.ndarray) -> Population:
    """Return the population with room for more people, pairs, and members of each state."""

    def grown(array: np.ndarray, used: int, needed: int) -> np.ndarray:
        if needed <= len(array):
            return array
        larger = np.empty((needed * 3 // 2, *array.shape[1:]), array.dtype)
        larger[:used].view(np.uint8)[:] = array[:used].view(np.uint8)  # quicker than by field
        return larger

    people, pairs, present = *population.books[:2], population.counts
    if max(people + added[0], pairs + added[1]) > MAX_RECORDS:
        raise refusal(f"a replicate can keep {MAX_RECORDS:,} records; ", FEWER_RECORDS)
    return population._replace(
        people=grown(population.people, people, people + added[0]),
        pairs=grown(population.pairs, pairs, pairs + added[1]),
        deaths=grown(population.deaths, people, (people + added[0]) * bool(len(population.deaths))),
        members=grown(population.members, present.max(), (present + added[2:]).max() + 1),
    )


def _added(table: Table) -> np.ndarray:
    """Return [what, event]: the people, the pairs and the members of each state that it adds."""
    return np.vstack([records_added(table), table.changes.T.clip(0)])


def _described(states: States) -> np.ndarray:
    codes = {name: i for i, name in enumerate(states.strategies)} | {None: NONE}
    sexes = {"female": FEMALE, "mated": FEMALE, "male": MALE}
    mated = states.of("mated")
    sires = {state: len(states) + i for i, state in enumerate(mated)}
    rows = [
        (KINDS.index(kind), codes[strategy], sexes.get(kind, NONE), sires.get(i, NONE))
        for i, (_, kind, strategy) in enumerate(states.entries)
    ]
    return np.array(rows, STATE)


@functools.lru_cache(maxsize=256)
def _meanings(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the first three fields of a `Script`. Only a variant's event may lack somebody."""

    def bits(states: tuple[int, ...]) -> int:
        return sum(1 << state for state in states)

    def adopted(action: Action) -> int:
        ways = {MOVE: (action.state, action.to), PAIR_UP: (action.his, action.state)}
        old, new = ways.get(action.kind, (action.state, action.his))
        return NONE if NONE in (old, new) or played[old] == played[new] else played[new]

    meanings = actions(table)
    played = _described(table.states)["strategy"]
    steps = [
        (
            *action[:-1],
            bits(action.males),
            action.males[0] if len(action.males) == 1 else NONE,
            adopted(action),
        )
        for parts in meanings
        for action in parts
    ]
    wanted = {i: [(bits(x), least) for x, least in needs(meanings[i])] for i in table.unvetted}
    groups = np.zeros((len(meanings), max(map(len, wanted.values()), default=0), 2), np.int64)
    for event, own in wanted.items():
        groups[event, : len(own)] = np.reshape(own, (-1, 2))
    return np.array(steps, ACTION), np.cumsum([0, *map(len, meanings)]), groups
