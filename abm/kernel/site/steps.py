"""What happens at a site, one step at a time: an event, a move, or an appointment."""

import numpy as np

from abm.individuals.actions import BEAR, MOVE
from abm.individuals.records import NONE
from abm.kernel.common.acts import (
    Population,
    act,
    bear,
    draw_place,
    draw_uniform,
    has_everybody,
    put,
    put_with_sire,
    take_at,
)
from abm.kernel.common.books import EVENTS, MOVES, PEOPLE, SET, STALE
from abm.kernel.common.meanings import ENDED_BY, FEMALE, JUVENILE, MALE, PAIRED
from abm.kernel.common.routes import destination
from abm.kernel.common.streams import next_uniform
from abm.kernel.site.appointments import MATURITY, fertility_at, plan, take_earliest
from abm.kernel.site.world import NOW, Rules, World, population_of
from ode.compiler.kernels import at, call, inlined, signed


@inlined
def fire(rules: Rules, world: World, group: int) -> bool:
    """Carry out a group's pending event. Return False if it lacks somebody."""
    event = world.pending[at(group)]
    population = population_of(rules, world, group)
    table_events = len(rules.changes)
    if event >= table_events:
        state = rules.movers[at(event - table_events)]
        _emigrate(rules, world, group, state, draw_place(population, state))
    elif rules.is_of_variant[at(event)] and not _is_possible(rules, population, event):
        return False
    else:
        first_newcomer = world.books[PEOPLE]
        _enact(rules, world, group, event)
        for who in range(first_newcomer, world.books[PEOPLE]):
            _welcome(rules, world, group, who)
    world.books[EVENTS] += 1
    make_stale(world, group)
    return True


@inlined
def _is_possible(rules: Rules, population: Population, event: int) -> bool:
    for state in range(len(population.counts)):
        if population.counts[state] + rules.changes[at(event), state] < 0:
            return False
    return has_everybody(population, rules.meanings.needs, event)


@inlined
def _enact(rules: Rules, world: World, group: int, event: int) -> None:
    population = population_of(rules, world, group)
    now = world.years[NOW]
    firsts = rules.meanings.firsts
    retiring = np.nan if rules.retirement else 0.0  # the share of exits that are retirements
    for place in range(firsts[at(event)], firsts[at(event + 1)]):
        action = rules.meanings.actions[at(place)]
        if action.kind == BEAR:
            mothers_place = draw_place(population, action.state)
            if _conceives(rules, population, action.state, mothers_place, now):
                bear(population, now, action, mothers_place)
            continue
        if action.may_retire and np.isnan(retiring):
            retiring = _retirement_share(rules, world, group, event)
        act(population, now, action, retiring if action.may_retire else 0.0)
        if action.kind == MOVE and rules.states[at(action.state)].kind == JUVENILE:
            _disperse(rules, world, group, action.to)


@inlined
def _conceives(rules: Rules, population: Population, state: int, place: int, now: float) -> bool:
    """Births are drawn at the rate of the prime, and each is kept with the share for her age."""
    if not len(rules.life.fertility):
        return True
    mother = population.members[at(place), at(state)]
    if rules.states[at(state)].kind == PAIRED:
        mother = population.pairs[at(mother)].female
    age = now - population.people[at(mother)].born
    return draw_uniform(population) < fertility_at(rules.life, age)


@inlined
def _retirement_share(rules: Rules, world: World, group: int, event: int) -> float:
    state_count = len(rules.states)
    constants = rules.constants[at(world.books[SET]), at(rules.kind_of_group[at(group)])]
    for state in range(state_count):
        world.shares[state] = world.counts[at(group), state]
    for i in range(rules.retirement_inputs):
        world.shares[at(state_count + i)] = constants[i]
    call(rules.retirement, world.shares, 0, 1, 1)
    return world.shares[at(state_count + rules.retirement_inputs + event)]


@inlined
def _welcome(rules: Rules, world: World, group: int, who: int) -> None:
    """Note where somebody new is. With true ages, that is a child, who gets a sex and a future."""
    world.whereabouts[at(who)].born_in = group
    world.whereabouts[at(who)].group = group
    if len(rules.life.milestones):
        world.people[at(who)].sex = next_uniform(world.stream) < rules.life.male_share_at_birth
        plan_for(rules, world, who)


@inlined
def keep_appointment(rules: Rules, world: World) -> None:
    """Let the earliest mature, retire or die, unless that appointment no longer holds."""
    now = world.years[NOW]
    who = take_earliest(world.agenda)
    if who == NONE or world.people[at(who)].cause != NONE or world.whereabouts[at(who)].due != now:
        return
    person = world.people[at(who)]
    whereabouts = world.whereabouts[at(who)]
    group = signed(whereabouts.group)
    state = rules.states[at(whereabouts.state)]
    population = population_of(rules, world, group)
    member, _ = take_at(population, signed(whereabouts.state), signed(whereabouts.place))
    world.books[EVENTS] += 1
    make_stale(world, group)

    if whereabouts.fate == MATURITY:
        person.matured = now
        usual_state = rules.usual[at(person.sex), at(state.strategy)]
        put(population, usual_state, who)
        plan_for(rules, world, who)
        _disperse(rules, world, group, usual_state)
        return
    person.exited = now
    person.cause = whereabouts.fate
    if state.kind == PAIRED:  # the partner is single again
        pair = world.pairs[at(member)]
        pair.end = now
        pair.cause = ENDED_BY[person.sex][person.cause]
        if person.sex == FEMALE:
            widowers = rules.survivors[at(whereabouts.state), MALE]
            world.people[at(pair.male)].strategy = rules.states[at(widowers)].strategy
            put(population, widowers, pair.male)
        else:
            widows = rules.survivors[at(whereabouts.state), FEMALE]
            put_with_sire(population, widows, pair.female, who)


@inlined
def plan_for(rules: Rules, world: World, who: int) -> None:
    """Make somebody's appointment, by the ages of his or her group."""
    group = world.whereabouts[at(who)].group
    entry = signed(who), _course_in(rules, world, group), world.years[NOW]
    plan(rules.life, world.agenda, population_of(rules, world, group), entry)


@inlined
def _course_in(rules: Rules, world: World, group: int) -> int:
    return rules.life.course_of[at(world.books[SET]), at(rules.kind_of_group[at(group)])]


@inlined
def _disperse(rules: Rules, world: World, group: int, state: int) -> None:
    """Let the newest in a state, who has just matured, leave with the chance for that sex."""
    chance = rules.leaving[at(group), at(state)]
    if chance > 0 and next_uniform(world.move_stream) < chance:
        _emigrate(rules, world, group, state, world.counts[at(group), at(state)] - 1)


@inlined
def _emigrate(rules: Rules, world: World, source: int, state: int, place: int) -> None:
    """Take somebody, or a pair, to the same state of another group."""
    target = destination(rules.routes, source, next_uniform(world.move_stream))
    member, sire = take_at(population_of(rules, world, source), state, place)
    put_with_sire(population_of(rules, world, target), state, member, sire)
    make_stale(world, target)

    entry = rules.states[at(state)]
    for partner in range(2 if entry.kind == PAIRED else 1):
        who = person_in(world, entry.kind, member, partner)
        world.whereabouts[at(who)].group = target
        if len(world.moves):
            move = world.moves[at(world.books[MOVES])]
            world.books[MOVES] += 1
            move.id = who
            move.t = world.years[NOW]
            move.source = source
            move.target = target
        if _course_in(rules, world, source) != _course_in(rules, world, target):
            plan_for(rules, world, who)


@inlined
def person_in(world: World, kind: int, member: int, partner: int) -> int:
    """Return the id of a state's member; or of a pair's female (0) or male (1)."""
    if kind != PAIRED:
        return signed(member)
    pair = world.pairs[at(member)]
    return signed(pair.male if partner else pair.female)


@inlined
def make_stale(world: World, group: int) -> None:
    """Have a group's next event drawn again, since its rates have changed."""
    if world.pending[at(group)] != NONE:
        world.pending[at(group)] = NONE
        world.stale[at(world.books[STALE])] = group
        world.books[STALE] += 1
