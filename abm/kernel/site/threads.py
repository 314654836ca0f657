"""Setting up the `site` engine, on threads. Each runs one replicate after another."""

import numpy as np

from abm.individuals.actions import nobody_for, usual_states
from abm.individuals.records import SEXES, Records
from abm.jobs.aged import Aged
from abm.jobs.batch import FOR_CHOICES, FOR_EVENTS, FOR_MOVES, set_ends, stream_key
from abm.jobs.engine import GROUPS
from abm.jobs.job import Job, Output
from abm.jobs.notices import notice
from abm.kernel.common import draws
from abm.kernel.common.books import EVENTS, GROUP, SET
from abm.kernel.common.meanings import described_states, meanings_of
from abm.kernel.common.routes import routes_of
from abm.kernel.site import loop
from abm.kernel.site.appointments import life_course_of
from abm.kernel.site.draws import draw_routine, stock_routine
from abm.kernel.site.memory import new_world, records_of, with_room
from abm.kernel.site.world import NOW, STOPPED, Rules, World
from ode.ages.exits import survivors_states
from ode.model.schedule import changes_at
from ode.model.table import Table
from ode.rates.expressions import routine_of
from ode.rates.field import Field
from ode.support import checks, parallel

MOST_NOTES = 3
"""Of what the life table does not suit. A schedule could give one for each of its sets."""

MANY_APPOINTMENTS = 1e8
"""Making so many takes some seconds."""


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress | None
) -> tuple[Output, list[Records] | None]:
    """Return the counts, and the records if the job keeps them."""
    if isinstance(job.habitat, Aged):
        for note in _notes(job, job.habitat):
            notice(note)
    output = job.empty_output(len(replicates))
    rules = _rules(job)
    if workers > 1:
        prepare(job)

    def run_one(slot: int, report: parallel.Progress) -> Records | None:
        world = _finished(job, rules, int(replicates[slot]), output.counts[slot], report)
        output.events[slot] = world.books[EVENTS]
        output.stop_times[slot] = world.years[STOPPED]
        return records_of(rules, world, GROUPS in job.habitat.needs) if job.records else None

    finished = parallel.mapped(run_one, range(len(replicates)), workers, None, progress)
    records = [one for one in parallel.in_order(finished) if one]
    return output, records if job.records else None


def prepare(job: Job) -> None:
    """Compile or load the kernel on the calling thread, where Ctrl-C reaches the compiler."""
    rules = _rules(job)
    loop.advance.bound(rules, new_world(job, rules, 0), np.empty((0, 0), np.int64))


def _notes(job: Job, aged: Aged) -> list[str]:
    """Say what the life table does not suit, and where a schedule costs more than the events."""
    of_courses = dict.fromkeys(note for course in aged.courses.extremes for note in course.notes)
    notes = list(of_courses)[:MOST_NOTES]
    reached = aged.courses.places[changes_at(aged.model) <= job.times[-1]]
    changes = np.diff(reached, axis=0).any(axis=1).sum()
    if changes * aged.first_counts.sum() > max(MANY_APPOINTMENTS, 10 * job.workload.events):
        notes.append(
            f"the schedule changes the course of life {changes:,} times, and each time everybody's "
            "future is planned anew. That is most of this run's work; take fewer stairs"
        )
    return notes


def _finished(
    job: Job, rules: Rules, replicate: int, counts: np.ndarray, report: parallel.Progress
) -> World:
    world = new_world(job, rules, replicate)
    while True:
        status = loop.advance(rules, world, counts)
        if status == loop.DONE:
            return world
        if status == loop.CRAMPED:
            world = with_room(rules, world, job.records)
        elif status != loop.GOING:
            raise _fault(job, rules, world, status)
        report(float(job.workload.shares(world.years[NOW])))


def _fields(job: Job) -> Field:
    """Return the rates of the counts, by set of the schedule and by kind of group."""
    return job.habitat.fields if job.habitat.ages else job.habitat.as_groups().fields


def _rules(job: Job) -> Rules:
    grouped = job.habitat.as_groups()
    movement = grouped.layout.movement
    fields = _fields(job)
    table = job.table
    courses = job.habitat.courses if isinstance(job.habitat, Aged) else None
    usual = usual_states(table.states)
    move_rates = movement.rates[grouped.example_of_kind][:, list(movement.movers)]
    return Rules(
        meanings=meanings_of(table),
        states=described_states(table.states),
        changes=np.ascontiguousarray(table.changes, np.int64),
        is_of_variant=np.isin(range(len(table.events)), table.variant_events),
        usual=np.array(
            [
                [table.states.names.index(usual[sex][name]) for name in table.states.strategies]
                for sex in SEXES
            ]
        ),
        survivors=_survivors(table),
        constants=draws.constants_with_moves(fields.constants, move_rates),
        kind_of_group=grouped.kind_of_group,
        set_ends=set_ends(job.habitat.model),
        life=life_course_of(courses, fields.constants.shape[:2]),
        movers=np.array(movement.movers, np.int64),
        leaving=movement.leaving,
        routes=routes_of(movement),
        times=np.ascontiguousarray(job.times, dtype=float),
        follow=float(job.follow),
        draw=draw_routine(fields.table, movement.movers, tuple(table.variant_events), job.stop),
        finish_stock=stock_routine(),
        retirement=0 if job.habitat.ages else routine_of(table, "retirement").address,
        retirement_inputs=fields.constants.shape[-1],
        margin=2 + 2 * int(np.abs(table.changes).sum(axis=1).max()),
        event_key=stream_key(job.seed, FOR_EVENTS),
        choice_key=stream_key(job.seed, FOR_CHOICES),
        move_key=stream_key(job.seed, FOR_MOVES),
    )


def _survivors(table: Table) -> np.ndarray:
    states = table.states
    usual = usual_states(states)
    of_variant = survivors_states(table)
    places = np.zeros((len(states), len(SEXES)), np.int64)
    for pair in states.of("pair"):
        name, _, strategy = states[pair]
        for code, sex in enumerate(SEXES):
            state = of_variant.get((name, sex), usual[sex][strategy])
            places[pair, code] = states.names.index(state)
    return places


def _fault(job: Job, rules: Rules, world: World, status: int) -> ValueError:
    """Return the error for an improper rate, or for an event that lacks somebody."""
    group = world.books[GROUP]
    counts = world.counts[group]
    when = f"in year {world.years[NOW]:g} of replicate {world.replicate}"
    if GROUPS in job.habitat.needs:
        when += f", in group {checks.plain(job.habitat.as_groups().layout.groups.names[group])!r}"
    field = _fields(job)[world.books[SET], rules.kind_of_group[group]]
    if status == loop.BAD_RATE:
        return field.fault(counts.astype(float), when)
    event = int(world.pending[group])
    if (counts + rules.changes[event]).min() < 0:
        return field.fault(counts.astype(float), when, event)
    return nobody_for(job.table, event, tuple(counts), world.years[NOW])
