"""Running a few replicates with records: drawing their events together, and enacting them apart."""

from collections.abc import Callable

import numpy as np

from abm.individuals.actions import nobody_for
from abm.individuals.records import (
    INDIVIDUAL,
    LIVING,
    NONE,
    PAIR,
    Records,
    expected_records,
    records_added,
    with_deaths,
)
from abm.jobs.batch import FOR_CHOICES, batch_of, stream_key
from abm.jobs.job import Job, Output
from abm.kernel.common import acts
from abm.kernel.common.acts import WHEREABOUTS, Population
from abm.kernel.common.books import ALL_BOOKS, PAIRS, PEOPLE
from abm.kernel.common.meanings import ELDER, described_states, meanings_of
from abm.kernel.common.room import check_record_count, grown
from abm.kernel.common.step import LAPS
from abm.kernel.counts import loop as counts
from abm.kernel.counts.loop import TAKEN_BACK, Lanes, Log
from abm.kernel.individuals import loop as individuals
from abm.kernel.individuals.loop import Script
from ode.model.table import Table
from ode.rates.expressions import routine_of


def biographies(
    job: Job, replicates: np.ndarray, output: Output, report: Callable[[Lanes], object]
) -> list[Records]:
    """Fill `output`, and return each replicate's records. There are no more of them than lanes."""
    batch = batch_of([job])
    queue = counts.new_queue(batch, np.zeros_like(replicates), replicates)
    lanes = counts.new_lanes(queue, len(replicates))
    log_shape = (len(replicates), LAPS + 64)  # the 64 keep the rows apart in the cache
    log = Log(times=np.empty(log_shape), events=np.empty(log_shape, np.int8))
    advance = counts.advancing(batch, queue, lanes, output, log)
    retirement = routine_of(job.table, "retirement")
    script = Script(
        meanings=meanings_of(job.table),
        retirement=retirement.address,
        shares=np.zeros(retirement.record),
        constants=queue.constants[0],
        ends=queue.ends,
    )

    added_by_event = _added(job.table)
    populations = _founders(job, replicates)
    has_more = True
    while has_more:
        log.events.fill(TAKEN_BACK)
        has_more = advance()
        for i, (times, events) in enumerate(zip(log.times, log.events, strict=True)):
            times_fired = _count_events(events, len(job.table.events))
            population = populations[i] = _with_room(populations[i], added_by_event @ times_fired)
            failed = individuals.enact(population, script, times, events)
            if failed >= 0:
                raise nobody_for(job.table, events[failed], tuple(population.counts), times[failed])
        report(lanes)
    return [_records(population) for population in populations]


def _count_events(events: np.ndarray, kinds: int) -> np.ndarray:
    tally = np.zeros(1 + kinds, np.int64)
    individuals.tally(events, tally)
    return tally[1:]  # the first place has those that were taken back


def _added(table: Table) -> np.ndarray:
    """Return what each event adds, as rows: people, pairs, and then the members of each state."""
    return np.vstack([records_added(table), table.changes.T.clip(0)])


def _records(population: Population) -> Records:
    people = population.people[: population.books[PEOPLE]]
    if len(population.deaths):
        people = with_deaths(people, population.deaths[: len(people)])
        for state in np.flatnonzero(population.states["kind"] == ELDER):
            living = population.members[: population.counts[state], state]
            people["died"][living] = LIVING
    return Records(people, population.pairs[: population.books[PAIRS]])


def _founders(job: Job, replicates: np.ndarray) -> list[Population]:
    first_counts = job.habitat.first_counts
    expected = expected_records(job.table, first_counts, job.workload.totals[-1])
    margin = 1.02 + 0.15 / max(job.habitat.size, 0.1) ** 0.5  # small populations vary more
    people_room, pair_room = (expected * margin).astype(int) + 1
    # The records share two blocks of memory: first touches of a large block cost far less.
    people = np.empty((len(replicates), people_room), INDIVIDUAL)
    pairs = np.empty((len(replicates), pair_room), PAIR)

    states = described_states(job.table.states)
    member_columns = len(states) + np.count_nonzero(states["sires"] != NONE)
    key = stream_key(job.seed, FOR_CHOICES)
    populations = []
    for i, replicate in enumerate(replicates.tolist()):
        population = Population(
            replicate=replicate,
            people=people[i],
            pairs=pairs[i],
            deaths=np.empty(people_room if job.table.states.of("elder") else 0),
            whereabouts=np.empty(0, WHEREABOUTS),
            books=np.zeros(ALL_BOOKS, np.int64),
            members=np.zeros((first_counts.max() + 1, member_columns), np.int32),
            counts=np.zeros(len(states), np.int64),
            stream=np.zeros(4, np.uint64),
            states=states,
        )
        acts.found(population, first_counts, key)
        populations.append(population)
    return populations


def _with_room(population: Population, added: np.ndarray) -> Population:
    """Return the population with room for more people, pairs, and members of each state."""
    people = population.books[PEOPLE]
    pairs = population.books[PAIRS]
    most_people = people + added[0]
    most_pairs = pairs + added[1]
    most_members = (population.counts + added[2:]).max() + 1
    check_record_count(max(most_people, most_pairs))
    has_elders = len(population.deaths) > 0
    return population._replace(
        people=grown(population.people, people, most_people),
        pairs=grown(population.pairs, pairs, most_pairs),
        deaths=grown(population.deaths, people, most_people if has_elders else 0),
        members=grown(population.members, population.counts.max(), most_members),
    )
