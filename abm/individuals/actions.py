"""Who does what in an event, worked out from its change, for both engines with individuals."""

import collections
import functools
from collections.abc import Sequence
from typing import NamedTuple

from abm.individuals.records import NONE
from ode.model.states import States
from ode.model.table import Event, Table
from ode.support.messages import Argument, refusal

MOVE, EXIT, ARRIVE, BEAR, PAIR, PART = range(6)
"""The kinds of `Action`."""

NEXT = {
    "juvenile": ("juvenile", "female", "mated", "male"),
    "female": ("female", "mated", "elder"),
    "mated": ("female", "mated", "elder"),
    "male": ("male", "elder"),
    "pair": ("pair",),
    "elder": ("elder",),
}
"""The kinds of state that somebody can move to, from each kind."""


class Action(NamedTuple):
    """One thing that happens, to somebody drawn uniformly from a state.

    MOVE takes somebody from `state` to `to`. EXIT takes somebody from `state`, and ARRIVE adds one.
    BEAR gives a mother in `state` so many children, in `to`. PAIR joins a female in `hers` and a
    male in `his` into the pair `state`. PART ends a pair in `state`, and sends her to `hers` and
    him to `his`; a partner who has no state exits.
    """

    kind: int
    state: int
    to: int = NONE
    hers: int = NONE
    his: int = NONE
    children: int = 1
    keeps: bool = False
    """Whether a female who enters a mated state stays with the male that she had."""
    males: tuple[int, ...] = ()
    """The states of a father who is not the mother's own male, or of a female's new mate."""


Need = tuple[tuple[int, ...], int]
"""Some states, and how many they must hold together."""


def needs(of_event: Sequence[Action]) -> list[Need]:
    """Return what must be there for an event's actions. Whom it takes away, it cannot draw."""
    wanted: list[Need] = []
    taken: collections.Counter[int] = collections.Counter()
    for action in of_event:
        actors = _actors(action)
        wanted += [((state,), 1) for state in actors]
        if action.kind != BEAR:  # a mother stays where she is
            taken.update(actors)
    for action in of_event:
        if action.males:
            wanted.append((action.males, 1 + sum(taken[state] for state in action.males)))
    return list(dict.fromkeys(wanted))


def _actors(action: Action) -> tuple[int, ...]:
    """Return the states from which an action draws those who act."""
    if action.kind == ARRIVE:
        return ()
    return (action.hers, action.his) if action.kind == PAIR else (action.state,)


def usual_states(states: States) -> dict[str, dict[str | None, str]]:
    """Return, by kind and strategy, the first such state, or else the first of that kind."""
    usual: dict[str, dict[str | None, str]] = {}
    for entry in states.entries:
        usual.setdefault(entry.kind, dict.fromkeys((None, *states.strategies), entry.name))
    for entry in reversed(states.entries):
        usual[entry.kind][entry.strategy] = entry.name
    return usual


class UnclearError(Exception):
    """An event's change leaves open who does what."""


@functools.lru_cache(maxsize=256)
def actions(table: Table) -> tuple[tuple[Action, ...], ...]:
    """Return each event's actions, or raise if an event's change leaves them open."""
    found = []
    for event in table.events:
        try:
            found.append(tuple(actions_of(table.states, event)))
        except UnclearError as error:
            raise refusal(
                f"event {event.name!r} cannot be given to individuals: {error}. "
                "Otherwise split it into simpler events, or use ",
                Argument("engine", "counts"),
            ) from None
    return tuple(found)


def actions_of(states: States, event: Event) -> list[Action]:
    """Return one event's actions, or raise an `UnclearError`."""
    change = sorted((states.names.index(name), n) for name, n in event.change)
    # A state stands in these lists once for each member that it loses or gains.
    losses = [state for state, n in change for _ in range(-n)]
    gains = [state for state, n in change for _ in range(n)]
    drawn = [states.names.index(name) for name in event.drawn or ()]
    if not losses:
        return [action for i, n in change for action in _additions(states, i, n, event, drawn)]
    if not gains:
        return [_exit(states, state) for state in losses]
    loses_pairs = any(states[state].kind == "pair" for state in losses)
    gains_pairs = any(states[state].kind == "pair" for state in gains)
    if loses_pairs == gains_pairs:
        return _moves(states, losses, gains, drawn)
    if gains_pairs:
        hers, his = _partners(states, gains, losses, forming=True)
        return [Action(PAIR, gains[0], hers=hers, his=his)] * len(gains)
    hers, his = _partners(states, losses, gains, forming=False)
    parting = Action(PART, losses[0], hers=hers, his=his)
    return [_with_mate(states, parting, hers, (losses[0], his), drawn)] * len(losses)


def _exit(states: States, state: int) -> Action:
    return Action(PART if states[state].kind == "pair" else EXIT, state)


def _moves(states: States, losses: list[int], gains: list[int], drawn: list[int]) -> list[Action]:
    """Who goes where is clear if all come from one state, or if all go to one and none exits."""
    from_one_state = len(set(losses)) == 1 and len(gains) <= len(losses)
    all_to_one_state = len(set(gains)) == 1 and len(gains) == len(losses)
    if not (from_one_state or all_to_one_state):
        raise UnclearError("it does not say who moves to which state, and who leaves or arrives")
    moves = []
    for old, new in zip(losses, gains, strict=False):
        if states[new].kind not in NEXT[states[old].kind]:
            raise UnclearError(
                f"nobody in {states[old].name} can move to {states[new].name}, "
                "so who arrives is open"
            )
        moves.append(_with_mate(states, Action(MOVE, old, new), new, (old,), drawn))
    return moves + [_exit(states, state) for state in losses[len(gains) :]]


def _with_mate(
    states: States, action: Action, her_state: int, ties: tuple[int, ...], drawn: list[int]
) -> Action:
    """Say whose children she bears, if the action brings her into a mated state.

    `ties` are the state that she leaves, and her male's. If one of them has the new state's
    strategy, she keeps the male that she had, unless the event names states to draw one from.
    """
    if her_state == NONE or states[her_state].kind != "mated":
        return action
    strategy = states[her_state].strategy
    adult_ties = [states[tie] for tie in ties if tie != NONE and states[tie].kind != "juvenile"]
    if not drawn and any(tie.strategy == strategy for tie in adult_ties):
        return action._replace(keeps=True)
    return action._replace(males=tuple(drawn or states.of("male", "pair", strategy=strategy)))


def _additions(
    states: States, state: int, number: int, event: Event, drawn: list[int]
) -> list[Action]:
    if states[state].kind != "juvenile" or event.drawn == ():
        return [Action(ARRIVE, state)] * number
    if event.drawn is None:
        raise UnclearError(
            "it does not say who the newborn's parents are. Give the event a third item: the "
            "mother's state, hers and the father's, or 'unknown'"
        )
    return [Action(BEAR, drawn[0], state, children=number, males=tuple(drawn[1:]))]


def _partners(
    states: States, pairs: list[int], singles: list[int], forming: bool
) -> tuple[int, int]:
    """Return her state and his outside a pair that forms or ends. One who exits has NONE."""
    no_plain_pair = UnclearError(
        "it is no plain forming or ending of a pair, of one female and one male"
    )
    if len(set(pairs)) > 1 or any(singles.count(state) % len(pairs) for state in singles):
        raise no_plain_pair
    of_one_pair = singles[:: len(pairs)]
    females = [state for state in of_one_pair if states[state].kind in ("female", "mated")]
    males = [state for state in of_one_pair if states[state].kind == "male"]
    elders = [state for state in of_one_pair if states[state].kind == "elder"]
    if elders and not forming:  # whichever partner is not named otherwise becomes an elder
        if len(of_one_pair) == 1 or len(set(elders)) > 1:
            raise UnclearError("it does not say which of the partners becomes the elder")
        females = females or elders[:1]
        males = males or elders[-1:]

    if max(len(females), len(males)) != 1 or sorted(females + males) != of_one_pair:
        raise no_plain_pair
    if forming and not (females and males):
        raise no_plain_pair
    return (females[0] if females else NONE), (males[0] if males else NONE)


def nobody_for(table: Table, event: int, counts: tuple[int, ...], year: float) -> ValueError:
    """Return the error for an event that needs somebody from an empty state."""
    short_states = next(
        states
        for states, least in needs(actions(table)[event])
        if sum(counts[state] for state in states) < least
    )
    is_empty = not any(counts[state] for state in short_states)
    lack = "fires from the empty state" if is_empty else "finds no other male in"
    return ValueError(
        f"event {table.events[event].name!r} {lack} "
        f"{' or '.join(table.states.names[state] for state in short_states)}, in year {year:g}, "
        f"where {table.states.described(counts)}"
    )
