"""Running a few replicates with records: drawing their events together, and enacting them apart."""

import functools
from collections.abc import Callable

import numpy as np

from abm.actions import FG, actions, nobody_for
from abm.job import Job, Output
from abm.kernel import counts, individuals, streams
from abm.kernel.counts import SWEEPS, TAKEN_BACK, Lanes, Log
from abm.kernel.individuals import PAIRS, PEOPLE, Population, Script
from abm.records import INDIVIDUAL, MAX_RECORDS, PAIR, Records
from ode.expressions import routine_of
from ode.field import N
from ode.model.state import HEADS
from ode.model.table import Table


def biographies(
    job: Job, replicates: np.ndarray, output: Output, report: Callable[[Lanes], object]
) -> list[Records]:
    """Fill `output`, and return each replicate's records. There are no more of them than lanes."""
    queue = counts.new_queue(job, replicates)
    lanes = counts.new_lanes(queue, len(replicates))
    log = Log(*(np.empty((len(replicates), SWEEPS + 64), kind) for kind in (float, np.int8)))
    advance = counts.advancing(job, queue, lanes, output, log)
    code, _, record, _ = routine_of(job.table, "retirement")
    script = Script(*_meanings(job.table), code, np.zeros(record), queue.constants, queue.ends)
    added, populations, more = _added(job.table), _founders(job, replicates), True
    while more:
        log.events.fill(TAKEN_BACK)
        more = advance()
        for i, (times, events) in enumerate(zip(*log, strict=True)):
            tally = np.bincount(events.view(np.uint8), minlength=256)[: added.shape[1]]
            populations[i] = population = _with_room(populations[i], added @ tally)
            if (place := individuals.enact(population, script, times, events)) >= 0:
                raise nobody_for(job.table, events[place], tuple(population.counts), times[place])
        report(lanes)
    return [Records(p.people[: p.books[PEOPLE]], p.pairs[: p.books[PAIRS]]) for p in populations]


def expected_records(job: Job) -> np.ndarray:
    """Return about how many people and pairs one replicate will have."""
    first = job.first_counts
    return np.array([first @ HEADS, first[FG]]) + _added(job.table)[:2] @ job.workload.totals[-1]


def _founders(job: Job, replicates: np.ndarray) -> list[Population]:
    """The records share two blocks of memory: first touches of a large block cost far less."""
    first, key = job.first_counts, streams.stream_key(job.seed, streams.CHOICES)
    room = (expected_records(job) * (1.02 + 0.15 / max(job.size, 0.1) ** 0.5)).astype(int) + 1
    people, pairs = (
        np.empty((len(replicates), n), kind)
        for n, kind in zip(room, (INDIVIDUAL, PAIR), strict=True)
    )
    populations = []
    for replicate, *records in zip(replicates.tolist(), people, pairs, strict=True):
        books, present, members = (np.zeros(n, np.int64) for n in (3, N, (first.max() + 1, N + 1)))
        stream = np.zeros(4, dtype=np.uint64)
        populations.append(
            Population(replicate, records[0], records[1], books, members, present, stream)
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
        raise ValueError(
            f"a replicate can keep {MAX_RECORDS:,} records; ask for less, or records=False"
        )
    return population._replace(
        people=grown(population.people, people, people + added[0]),
        pairs=grown(population.pairs, pairs, pairs + added[1]),
        members=grown(population.members, present.max(), (present + added[2:]).max() + 1),
    )


def _added(table: Table) -> np.ndarray:
    """Return [what, event]: the people, the pairs and the members of each state that it adds."""
    return (
        np.vstack([table.changes @ HEADS, table.changes[:, FG], table.changes.T])
        .clip(0)
        .astype(int)
    )


@functools.lru_cache(maxsize=256)
def _meanings(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    meanings = actions(table)
    steps, needs = np.zeros((len(meanings), N, 3), np.int64), np.zeros(len(meanings), np.int64)
    for event, parts in enumerate(meanings):
        steps[event, : len(parts)] = parts
        if event in table.unvetted:
            needs[event] = sum({1 << state for action in parts for state in action.needs})
    return steps, np.array([len(parts) for parts in meanings]), needs
