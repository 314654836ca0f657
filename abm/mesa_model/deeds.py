"""The table's actions in the agents' words."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from abm.engines import actions
from abm.engines.actions import Action
from abm.results.records import NONE
from ode.model.states import MULTIPLE_MATING, Entry, States

if TYPE_CHECKING:
    from abm.mesa_model.model import MatingModel

Deed = Callable[["MatingModel"], object]

SEXES = {"female": "female", "mated": "female", "male": "male"}


def homes_of(states: States) -> dict[str, dict[str | None, str]]:
    homes = {
        x.kind: dict.fromkeys((None, *states.strategies), x.name) for x in states.entries[::-1]
    }
    for name, kind, strategy in states.entries[::-1]:
        homes[kind][strategy] = name
    return homes


def deeds(states: States, action: Action) -> list[Deed]:
    """Return who does what in an action. The order of the random draws never changes."""
    state, to, hers, his = (Entry("", "") if i == NONE else states[i] for i in action[1:5])
    name = state.name
    homes = homes_of(states)
    left = (
        homes["male"][state.strategy] if action.kind == actions.PART and his.kind == "male" else ""
    )
    male = _drawing([states[i] for i in action.males], left)

    def on_to(target: Entry, kind: str, strategy: str | None = None) -> list[Deed]:
        """If the event names another state than the usual, move the newest arrival there."""
        usual = homes[kind][strategy]
        if not target.name or (target.name == usual and target.strategy == strategy):
            return []
        return [lambda model: _enter(model.members[usual][-1], target, male)]

    match action.kind, state.kind, to.kind:
        case actions.ARRIVE, _, _:
            return [lambda model: model._arrive(name, model.now)]
        case actions.EXIT, "juvenile" | "elder", _:
            return [lambda model: model.pick(name).exit("death")]
        case actions.EXIT, _, _:
            return [lambda model: model.pick(name).exit(model.exit_cause(SEXES[state.kind]))]
        case actions.PAIR, _, _:
            return [
                lambda model: _playing(model.pick(his.name), state).guard(model.pick(hers.name)),
                *on_to(state, "pair", state.strategy),
            ]
        case actions.PART, _, _:
            single = [(hers, "female", None), (his, "male", state.strategy)]
            single = single[action.keeps :]
            moves = (deed for x in single if x[0].kind != "elder" for deed in on_to(*x))
            return [functools.partial(_part, name, hers, his, action.keeps), *moves]
        case actions.BEAR, _, _:
            strategy = states[action.males[0]].strategy if male else state.strategy or to.strategy
            then = (*on_to(to, "juvenile", strategy), None)[0]
            return [functools.partial(_bear, state, str(strategy), action.children, male, then)]
        case actions.MOVE, "juvenile", "male":
            return [
                lambda model: _playing(model.pick(name), to).mature("male"),
                *on_to(to, "male", to.strategy),
            ]
        case actions.MOVE, "juvenile", "female" | "mated":
            return [lambda model: model.pick(name).mature("female"), *on_to(to, "female")]
        case actions.MOVE, "mated", "female":
            return [lambda model: model.pick(name).become_receptive(), *on_to(to, "female")]
        case actions.MOVE, _, "mated" if action.keeps:
            return [_unused_draw, lambda model: model.pick(name).move_to(to.name)]
        case actions.MOVE, _, "mated":
            return [lambda model: _mate(male(model), model.pick(name), to.name)]
    return [lambda model: _enter(model.pick(name), to, male)]


def _drawing(states: list[Entry], left: str) -> Any:
    """Return the way to draw a male from some states, paired or not.

    The last in the state `left` is the one from whom she has just parted, and is passed over.
    """
    if len(states) == 1 and states[0].kind == "male" and states[0].name != left:
        return lambda model, name=states[0].name: model.pick(name)  # type: ignore[misc]

    def draw(model: MatingModel) -> Any:
        groups = [model.members[state.name] for state in states]
        sizes = [len(model.members[state.name]) - (state.name == left) for state in states]
        place = int(model.uniform() * sum(sizes))
        for state, group, size in zip(states, groups, sizes, strict=True):
            if place < size:
                return group[place].male if state.kind == "pair" else group[place]
            place -= size

    return draw if states else None


def _playing(somebody: Any, state: Entry) -> Any:
    if somebody.life.strategy != state.strategy:
        somebody.adopt(state.strategy)
    return somebody


def _enter(agent: Any, state: Entry, mate: Any) -> None:
    """Move an agent to a state, by mating, by retiring, or by playing its strategy."""
    if state.kind == "mated":
        _mate(mate(agent.model), agent, state.name)
    elif state.kind == "elder":
        agent.retire(state.name)
    elif state.kind == "pair":
        agent.male.life.strategy = state.strategy
        agent.move_to(state.name)
    elif not state.strategy or _playing(agent, state).state != state.name:
        agent.move_to(state.name)


def _mate(male: Any, female: Any, state: str) -> None:
    male.mate(female)
    if female.state != state and female.state == male.model.homes["mated"][male.life.strategy]:
        female.move_to(state)


def _unused_draw(model: MatingModel) -> None:
    """Seeds rest on one draw for each entry into a mated state, even if she keeps her male."""
    model.uniform()


def _bear(mothers: Entry, strategy: str, children: int, male: Any, then: Any, model: Any) -> None:
    father = male and male(model)
    mother = model.pick(mothers.name)
    for _ in range(children):
        if mothers.kind != "pair" and (father or mothers.kind == "female"):
            mother.bear(father and father.life.id, strategy)
        elif mothers.kind == "mated":
            mother.bear_to_sire()
        elif father is None or father is mother.male:
            mother.give_birth()
        elif strategy == MULTIPLE_MATING:
            father.steal_paternity(mother)
        else:
            mother.female.bear(father.life.id, strategy, stolen=True)
        if then:
            then(model)


def _part(pairs: str, hers: Entry, his: Entry, keeps: bool, model: MatingModel) -> None:
    """End a pair. Whoever has no state to go to exits."""
    pair = model.pick(pairs)
    for partner, state, sex in ((pair.female, hers, "female"), (pair.male, his, "male")):
        if not state.name:
            partner.exit(model.exit_cause(sex))
        elif state.kind == "elder":
            partner.retire(state.name)
    if hers.name and his.name and pair.state:
        pair.end()
    if keeps:
        _unused_draw(model)
        pair.female.sire = pair.male.life.id
        pair.female.move_to(hers.name)
