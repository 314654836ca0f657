"""The table's actions in the agents' words."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from abm import actions
from abm.actions import Action
from abm.records import NONE
from ode.model.states import MULTIPLE_MATING, Entry, States

if TYPE_CHECKING:
    from abm.mesa_model.model import MatingModel

Deed = Callable[["MatingModel"], object]

SEXES = {"female": "female", "mated": "female", "male": "male"}


def deed(states: States, action: Action) -> Deed:
    """Return who does what in an action. The order of the random draws never changes."""
    state, to, hers, his = (None if i == NONE else states[i] for i in action[1:5])
    assert state is not None
    name, male = state.name, _drawing([states[i] for i in action.males])
    match action.kind, state.kind:
        case actions.ARRIVE, _:
            return lambda model: model._arrive(name, model.now)
        case actions.EXIT, "juvenile" | "elder":
            return lambda model: model.pick(name).exit("death")
        case actions.EXIT, kind:
            sex = SEXES[kind]
            return lambda model: model.pick(name).exit(model.exit_cause(sex))
        case actions.PAIR, _:
            return functools.partial(_pair, state, hers, his)
        case actions.PART, _:
            return functools.partial(_part, name, hers, his, male)
        case actions.BEAR, _:
            return functools.partial(_bear, state, to, action.children, male)
        case actions.MOVE, "juvenile":
            return functools.partial(_grow, name, to, male)
        case actions.MOVE, "mated" if to and to.kind == "female":
            return functools.partial(_recover, name, to.name)
    if male:
        return lambda model: _mate(male(model), model.pick(name), to)
    return lambda model: _enter(model.pick(name), to, None)


def _drawing(states: list[Entry]) -> Deed | None:
    """Return the way to draw a male from some states, paired or not."""
    if len(states) == 1 and states[0].kind == "male":
        return lambda model, name=states[0].name: model.pick(name)  # type: ignore[misc]

    def draw(model: MatingModel) -> Any:
        groups = [model.members[state.name] for state in states]
        place = int(model.uniform() * sum(map(len, groups)))
        for state, group in zip(states, groups, strict=True):
            if place < len(group):
                return group[place].male if state.kind == "pair" else group[place]
            place -= len(group)

    return draw if states else None


def _enter(agent: Any, state: Any, mate: Any) -> None:
    """Move an agent on to the state that the event names, if it is not there already."""
    if agent.state == state.name:
        return
    if state.kind == "mated":
        _mate(mate(agent.model), agent, state)
    elif state.kind == "elder":
        agent.retire(state.name)
    elif state.kind == "pair":
        agent.male.life.strategy = state.strategy
    elif state.strategy not in (None, agent.model.played[agent.state]):
        agent.adopt(state.strategy)
    if agent.state not in (state.name, None):
        agent.move_to(state.name)


def _mate(male: Any, female: Any, state: Any) -> None:
    usual = male.model.home("mated", male.life.strategy)
    male.mate(female)
    if female.state == usual != state.name:
        female.move_to(state.name)


def _recover(mated: str, single: str, model: MatingModel) -> None:
    (female := model.pick(mated)).become_receptive()
    if female.state == model.home("female") != single:
        female.move_to(single)


def _newest(model: MatingModel, usual: str, state: Any, mate: Any = None) -> None:
    """Somebody has just gone to the usual state. Move them on, if the event names another."""
    if usual != state.name:
        _enter(model.members[usual][-1], state, mate)


def _grow(young: str, state: Any, mate: Any, model: MatingModel) -> None:
    child = model.pick(young)
    if state.kind == "juvenile":
        _enter(child, state, None)
    elif state.kind == "male":
        if child.life.strategy != state.strategy:
            child.adopt(state.strategy)
        child.mature("male")
        _newest(model, model.home("male", state.strategy), state)
    else:
        child.mature("female")
        _newest(model, model.home("female"), state, mate)


def _bear(mothers: Entry, young: Any, children: int, male: Any, model: MatingModel) -> None:
    father, mother = male and male(model), model.pick(mothers.name)
    strategy = father.life.strategy if father else mothers.strategy or young.strategy
    for _ in range(children):
        if mothers.kind != "pair" and (father or mothers.kind == "female"):
            mother.bear(father and father.life.id, strategy)
        elif mothers.kind == "mated":
            mother.bear_to_sire()
        elif father in (None, mother.male):
            mother.give_birth()
        elif strategy == MULTIPLE_MATING:
            father.steal_paternity(mother)
        else:
            mother.female.bear(father.life.id, strategy, stolen=True)
        _newest(model, model.home("juvenile", strategy), young)


def _pair(state: Entry, hers: Any, his: Any, model: MatingModel) -> None:
    male = model.pick(his.name)
    if male.life.strategy != state.strategy:
        male.adopt(state.strategy)
    male.guard(model.pick(hers.name))
    _newest(model, model.home("pair", state.strategy), state)


def _part(pairs: str, hers: Any, his: Any, mate: Any, model: MatingModel) -> None:
    """End a pair. Whoever has no state to go to exits."""
    pair = model.pick(pairs)
    partners = (pair.female, hers, "female"), (pair.male, his, "male")
    for partner, state, sex in partners:
        if not state:
            partner.exit(model.exit_cause(sex))
        elif state.kind == "elder":
            partner.retire(state.name)
    if hers and his and pair.state:
        pair.end()
    for partner, state, _ in partners:
        if state and partner.state:
            _enter(partner, state, mate)
