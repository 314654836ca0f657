"""The table's actions in the agents' words.

An agent's own methods take it to the usual state of each kind and strategy. Where an
event names another state, a further deed moves the newest arrival on from there. The order of the
random draws never changes, since seeds rest on it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from abm.individuals import actions
from abm.individuals.actions import Action, usual_states
from abm.individuals.records import NONE
from ode.model.states import MULTIPLE_MATING, Entry, States

if TYPE_CHECKING:
    from abm.mesa_model.agents import Female, Male
    from abm.mesa_model.model import MatingModel

Deed = Callable[["MatingModel"], object]
MaleDraw = Callable[["MatingModel"], "Male"]

SEXES = {"female": "female", "mated": "female", "male": "male"}
"""By kind of state."""

NOWHERE = Entry("", "")


def deeds(states: States, action: Action) -> list[Deed]:
    """Return who does what in an action."""
    writer = _Deeds(states, action)
    return {
        actions.ARRIVE: writer.arrival,
        actions.EXIT: writer.exit,
        actions.PAIR: writer.pairing,
        actions.PART: writer.parting,
        actions.BEAR: writer.birth,
        actions.MOVE: writer.move,
    }[action.kind]()


class _Deeds:
    """Makes the deeds of one action. They run millions of times, so they close over plain names."""

    def __init__(self, states: States, action: Action) -> None:
        def entry(place: int) -> Entry:
            return NOWHERE if place == NONE else states[place]

        self.action = action
        self.usual = usual_states(states)
        self.state = entry(action.state)
        self.to = entry(action.to)
        self.hers = entry(action.hers)
        self.his = entry(action.his)
        self.male_states = [states[place] for place in action.males]
        has_parted = action.kind == actions.PART and self.his.kind == "male"
        ex_partners_state = self.usual["male"][self.state.strategy] if has_parted else ""
        self.draw_male = _male_draw(self.male_states, ex_partners_state)

    def arrival(self) -> list[Deed]:
        name = self.state.name
        return [lambda model: model._arrive(name, model.now)]

    def exit(self) -> list[Deed]:
        name = self.state.name
        sex = SEXES.get(self.state.kind)
        if sex is None:  # the young and the elders cannot retire
            return [lambda model: model.pick(name).exit("death")]
        return [lambda model: model.pick(name).exit(model.exit_cause(sex))]

    def pairing(self) -> list[Deed]:
        pairs = self.state
        females = self.hers.name
        males = self.his.name
        return [
            lambda model: _playing(model.pick(males), pairs).guard(model.pick(females)),
            *self._onward(pairs, "pair", pairs.strategy),
        ]

    def parting(self) -> list[Deed]:
        steps: list[Deed] = [
            functools.partial(_part, self.state.name, self.hers, self.his, self.action.keeps)
        ]
        if self.hers.kind != "elder" and not self.action.keeps:
            steps += self._onward(self.hers, "female")
        if self.his.kind != "elder":
            steps += self._onward(self.his, "male", self.state.strategy)
        return steps

    def birth(self) -> list[Deed]:
        mothers = self.state
        of_drawn_father = self.male_states[0].strategy if self.male_states else None
        strategy = str(of_drawn_father or mothers.strategy or self.to.strategy)
        children = range(self.action.children)
        draw_father = self.draw_male
        onward = self._onward(self.to, "juvenile", strategy)

        def bear(model: MatingModel) -> None:
            father = draw_father(model) if draw_father else None
            mother = model.pick(mothers.name)
            if not model._conceives(mother):
                return
            for _ in children:
                _bear(mother, mothers.kind, father, strategy)
                for deed in onward:
                    deed(model)

        return [bear]

    def move(self) -> list[Deed]:
        name = self.state.name
        to = self.to
        draw_mate: Any = self.draw_male  # there is one wherever she needs a mate
        match self.state.kind, to.kind:
            case "juvenile", "male":
                return [
                    lambda model: _playing(model.pick(name), to).mature("male"),
                    *self._onward(to, "male", to.strategy),
                ]
            case "juvenile", "female" | "mated":
                return [
                    lambda model: model.pick(name).mature("female"),
                    *self._onward(to, "female"),
                ]
            case "mated", "female":
                return [
                    lambda model: model.pick(name).become_receptive(),
                    *self._onward(to, "female"),
                ]
            case _, "mated" if self.action.keeps:
                return [_unused_draw, lambda model: model.pick(name).move_to(to.name)]
            case _, "mated":
                return [lambda model: _mate(draw_mate(model), model.pick(name), to.name)]
        return [lambda model: _enter(model.pick(name), to, draw_mate)]

    def _onward(self, target: Entry, kind: str, strategy: str | None = None) -> list[Deed]:
        """If the event names another state than this kind's usual one, move the newest there."""
        usual_state = self.usual[kind][strategy]
        if target is NOWHERE or (target.name == usual_state and target.strategy == strategy):
            return []
        draw_mate = self.draw_male
        return [lambda model: _enter(model.members[usual_state][-1], target, draw_mate)]


def _male_draw(states: list[Entry], ex_partners_state: str) -> MaleDraw | None:
    """Return the way to draw a male from some states, paired or not.

    The last in `ex_partners_state` is the one from whom she has just parted, and is passed over.
    """
    if not states:
        return None
    only = states[0].name
    if len(states) == 1 and states[0].kind == "male" and only != ex_partners_state:
        return lambda model: model.pick(only)

    def draw(model: MatingModel) -> Male:
        eligible = [len(model.members[x.name]) - (x.name == ex_partners_state) for x in states]
        place = int(model.uniform() * sum(eligible))
        for state, count in zip(states, eligible, strict=True):
            if place < count:
                member = model.members[state.name][place]
                return member.male if state.kind == "pair" else member
            place -= count
        raise AssertionError("the model checks that there is a male before the event")

    return draw


def _playing(somebody: Any, state: Entry) -> Any:
    """Return a male or a juvenile, who has taken up the strategy of a state."""
    if somebody.life.strategy != state.strategy:
        somebody.adopt(state.strategy)
    return somebody


def _enter(agent: Any, state: Entry, draw_mate: MaleDraw | None) -> None:
    """Move an agent to a state, by mating, by retiring, or by playing its strategy."""
    if state.kind == "mated" and draw_mate:
        _mate(draw_mate(agent.model), agent, state.name)
    elif state.kind == "elder":
        agent.retire(state.name)
    elif state.kind == "pair":
        agent.male.life.strategy = state.strategy
        agent.move_to(state.name)
    elif not state.strategy or _playing(agent, state).state != state.name:
        agent.move_to(state.name)


def _mate(male: Male, female: Female, state: str) -> None:
    male.mate(female)
    # A subclass's male may have declined, and she then stays where she is.
    if female.state != state and female.state == male.model.homes["mated"][male.life.strategy]:
        female.move_to(state)


def _unused_draw(model: MatingModel) -> None:
    """Seeds rest on one draw for each entry into a mated state, even if she keeps her male."""
    model.uniform()


def _bear(mother: Any, kind: str, father: Male | None, strategy: str) -> None:
    """Have one child. `mother` is a pair, if that is her state's kind. `father` was drawn."""
    if kind == "pair":
        if father is None or father is mother.male:
            mother.give_birth()
        elif strategy == MULTIPLE_MATING:
            father.steal_paternity(mother)
        else:
            mother.female.bear(father.life.id, strategy, stolen=True)
    elif father is not None:
        mother.bear(father.life.id, strategy)
    elif kind == "mated":
        mother.bear_to_sire()
    else:
        mother.bear(None, strategy)


def _part(pairs: str, hers: Entry, his: Entry, keeps: bool, model: MatingModel) -> None:
    """End a pair. Whoever has no state to go to exits. If she `keeps` him, he is her sire."""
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
