"""One replicate of the `site` engine in memory: its founders, its room, and its records.

When less than the `margin` of any array is free, the kernel returns and room is made here. The dead
are then forgotten, unless records are kept. A group that outgrows its stretch of `members` gets a
longer one at the end.
"""

import numpy as np

from abm.individuals.records import (
    HOMES,
    INDIVIDUAL,
    LIVING,
    MOVE,
    NONE,
    PAIR,
    SEXES,
    Records,
    with_deaths,
)
from abm.jobs.aged import Aged
from abm.jobs.batch import FOR_FOUNDERS
from abm.jobs.job import Job
from abm.kernel.common.acts import WHEREABOUTS
from abm.kernel.common.books import ALL_BOOKS, MOVES, PAIRS, PEOPLE, SET, TAKEN
from abm.kernel.common.meanings import ELDER, JUVENILE, PAIRED
from abm.kernel.common.room import check_record_count, grown
from abm.kernel.common.tournament import leaf_count, new_trees
from abm.kernel.site import loop
from abm.kernel.site.appointments import Agenda
from abm.kernel.site.draws import TOTALS
from abm.kernel.site.world import Rules, World
from ode.compiler.vectors import aligned, lane_rows

SPARE = 2**14
"""The least room for new records that a world has, after it has made room."""


def new_world(job: Job, rules: Rules, replicate: int) -> World:
    """Return a replicate at its start."""
    starts = job.habitat.as_groups().layout.first_counts.astype(np.int64, order="C")
    group_count, state_count = starts.shape
    room = int((starts @ job.table.states.people).sum()) + rules.margin + SPARE
    member_columns = state_count + np.count_nonzero(rules.states["sires"] != NONE)
    row_counts = starts.max(axis=1) + rules.margin
    # What is written at each step has lines of the cache to itself, which no other thread shares.
    books = aligned(ALL_BOOKS).view(np.int64)
    books[SET] = loop.UNSTARTED
    books[TAKEN] = row_counts.sum()
    tally_count = len(job.stop.watched(job.table.states)) if job.stop else 1
    slate = aligned(TOTALS + tally_count)
    years = aligned(8)
    years[:3] = 0, rules.times[0], np.nan
    world = World(
        replicate=replicate,
        people=np.empty(room, INDIVIDUAL),
        pairs=np.empty(room, PAIR),
        deaths=np.empty(room if job.table.states.of("elder") else 0),
        whereabouts=np.empty(room, WHEREABOUTS),
        books=books,
        members=np.zeros((2 * books[TAKEN], member_columns), np.int32),
        counts=aligned(group_count, state_count).view(np.int64),
        stream=aligned(8).view(np.uint64),
        stretches=np.column_stack([row_counts.cumsum() - row_counts, row_counts]),
        move_stream=aligned(8).view(np.uint64),
        moves=np.empty(room if job.records else 0, MOVE),
        agenda=Agenda(
            years=np.empty(room),
            people=np.empty(room, np.int32),
            length=aligned(8).view(np.int64),
            scratch=aligned(8),
        ),
        years=years,
        slate=slate,
        words=slate.view(np.int64),
        counted=aligned(group_count, tally_count),
        stock=lane_rows(2),
        event_stream=aligned(8).view(np.uint64),
        shares=np.zeros(state_count + rules.retirement_inputs + len(rules.changes) + 2),
        clocks=np.zeros(group_count),
        pending=np.zeros(group_count, np.int64),
        tree=new_trees(1, leaf_count(group_count))[0],
        leaves=leaf_count(group_count),
        stale=np.zeros(group_count, np.int64),
    )
    loop.found(rules, world, starts)
    if isinstance(job.habitat, Aged):
        seed = np.random.SeedSequence(job.seed, spawn_key=(FOR_FOUNDERS, replicate))
        _give_ages(job.habitat, rules, world, np.random.default_rng(seed))
    return world


def _give_ages(aged: Aged, rules: Rules, world: World, rng: np.random.Generator) -> None:
    """Give the founders ages from the survival curve, and the children among them a sex."""
    people = world.people[: world.books[PEOPLE]]
    whereabouts = world.whereabouts[: len(people)]
    course_of_each = aged.courses.places[0, rules.kind_of_group[whereabouts["group"]]]
    is_adult = rules.states["kind"][whereabouts["state"]] != JUVENILE
    by_course = course_of_each.argsort(kind="stable")
    places, firsts = np.unique(course_of_each[by_course], return_index=True)
    for place, ids in zip(places.tolist(), np.split(by_course, firsts)[1:], strict=True):
        course = aged.courses[place]
        children = ids[~is_adult[ids]]
        people["sex"][children] = course.is_founding_boy(rng.random(len(children)))
        for code, sex in enumerate(SEXES):
            of_sex = ids[people["sex"][ids] == code]
            for adult in (False, True):
                chosen = of_sex[is_adult[of_sex] == adult]
                if not len(chosen):
                    continue
                born = -course.founder_ages(sex, adult, rng.random(len(chosen)))
                people["born"][chosen] = born
                if adult:
                    people["matured"][chosen] = np.minimum(0, born + course.maturity[sex])


def with_room(rules: Rules, world: World, keeps_records: bool) -> World:
    """Return the world with room for many more steps. Without records, it forgets the dead."""
    books = world.books
    if not keeps_records:
        _forget_the_gone(rules, world)
    check_record_count(max(books[PEOPLE], books[PAIRS]) + rules.margin)

    def roomy(array: np.ndarray, used: int, least: int = 0) -> np.ndarray:
        """A quarter is to spare, so that the next time comes no sooner than this one paid for."""
        if not len(array):  # it is not kept
            return array
        return grown(array, used, max(least, used + used // 4 + rules.margin + SPARE // 2))

    people = roomy(world.people, books[PEOPLE])
    agenda = world.agenda
    # Any one group may next ask for twice the rows that it needs.
    most_rows = books[TAKEN] + 2 * (int(world.counts.max()) + rules.margin)
    # A new set of the schedule may make an appointment for each of the living at once.
    living = int(world.counts.sum()) * 2
    entries = int(agenda.length[0])
    return world._replace(
        people=people,
        deaths=roomy(world.deaths, books[PEOPLE]),
        whereabouts=roomy(world.whereabouts, books[PEOPLE]),
        pairs=roomy(world.pairs, books[PAIRS]),
        moves=roomy(world.moves, books[MOVES]),
        members=grown(world.members, books[TAKEN], most_rows),
        agenda=agenda._replace(
            years=roomy(agenda.years, entries, living + len(people) - books[PEOPLE]),
            people=roomy(agenda.people, entries, living + len(people) - books[PEOPLE]),
        ),
    )


def _is_living_elder(rules: Rules, world: World) -> np.ndarray:
    count = world.books[PEOPLE]
    is_elder = rules.states["kind"][world.whereabouts["state"][:count]] == ELDER
    return is_elder & np.isnan(world.deaths[:count])


def _forget_the_gone(rules: Rules, world: World) -> None:
    """Number the living afresh, from 0. No draw depends on an id, so the run goes on the same."""
    books = world.books
    is_alive = world.people["cause"][: books[PEOPLE]] == NONE
    if len(world.deaths):
        is_alive |= _is_living_elder(rules, world)
    new_person = _moved_up(is_alive, world.people, world.whereabouts, world.deaths)
    is_lasting = np.isnan(world.pairs["end"][: books[PAIRS]])
    new_pair = _moved_up(is_lasting, world.pairs)
    books[PEOPLE] = is_alive.sum()
    books[PAIRS] = is_lasting.sum()

    for partner in ("female", "male"):
        partners = world.pairs[partner][: books[PAIRS]]
        partners[:] = new_person[partners]
    waiting = world.agenda.people[: world.agenda.length[0]]
    waiting[:] = new_person[waiting]
    # A sire's id is only ever written into records, and the places not in use hold anything.
    for state, kind in enumerate(rules.states["kind"]):
        new_ids = new_pair if kind == PAIRED else new_person
        members = world.members[: books[TAKEN], state]
        members[:] = new_ids.take(members, mode="clip")


def _moved_up(is_kept: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    """Move the kept rows to the top. Return each row's new place or NONE, which NONE gives too."""
    kept = np.flatnonzero(is_kept)
    for array in arrays:
        if len(array):
            array[: len(kept)] = array[kept]
    new_places = np.full(len(is_kept) + 1, NONE)
    new_places[kept] = np.arange(len(kept))
    return new_places


def records_of(rules: Rules, world: World, has_groups: bool) -> Records:
    """Return copies, which leave the room that was to spare behind."""
    books = world.books
    people = world.people[: books[PEOPLE]].copy()
    if len(world.deaths):
        people = with_deaths(people, world.deaths[: len(people)])
        people["died"][_is_living_elder(rules, world)] = LIVING
    pairs = world.pairs[: books[PAIRS]].copy()
    if not has_groups:
        return Records(people, pairs)
    homes = world.whereabouts[["born_in", "group"]][: len(people)].astype(HOMES)
    return Records(people, pairs, homes=homes, moves=world.moves[: books[MOVES]].copy())
