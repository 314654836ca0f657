"""Who does what in an event, worked out from its change, for both engines with individuals."""

import collections
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from abm.results.records import NONE
from ode.model.states import States
from ode.model.table import Event, Table
from ode.support.messages import Argument, refusal

MOVE, EXIT, ARRIVE, BEAR, PAIR, PART = range(6)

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


def needs(parts: Sequence[Action]) -> list[Need]:
    """Return what must be there for an event's actions. Whom it takes away, it cannot draw."""
    actors = [
        (state, action.kind != BEAR)
        for action in parts
        for state in {ARRIVE: (), PAIR: (action.hers, action.his)}.get(action.kind, (action.state,))
    ]
    taken = collections.Counter(state for state, leaves in actors if leaves)
    drawn = [(x.males, 1 + sum(taken[state] for state in x.males)) for x in parts if x.males]
    return list(dict.fromkeys([*(((state,), 1) for state, _ in actors), *drawn]))


class UnclearError(Exception):
    """An event's change leaves open who does what."""


@functools.lru_cache(maxsize=256)
def actions(table: Table) -> tuple[tuple[Action, ...], ...]:
    """Return each event's actions, or raise if an event's change leaves them open."""
    found = []
    for event in table.events:
        try:
            found.append(tuple(_actions(table.states, event)))
        except UnclearError as error:
            raise refusal(
                f"event {event.name!r} cannot be given to individuals: {error}. "
                "Otherwise split it into simpler events, or use ",
                Argument("engine", "counts"),
            ) from None
    return tuple(found)


def _actions(states: States, event: Event) -> list[Action]:
    change = sorted((states.names.index(name), n) for name, n in event.change)
    gone, come = ([i for i, n in change for _ in range(sign * n)] for sign in (-1, 1))
    drawn = [states.names.index(name) for name in event.drawn or ()]

    def mating(state: int, *ties: int) -> dict[str, Any]:
        """Return whose children she bears in `state`. `ties` are her old state, and her male's."""
        if state == NONE or states[state].kind != "mated":
            return {}
        strategy = states[state].strategy
        own = [states[i].strategy for i in ties if i != NONE and states[i].kind != "juvenile"]
        if strategy in own and not drawn:
            return {"keeps": True}
        return {"males": tuple(drawn or states.of("male", "pair", strategy=strategy))}

    if not gone:
        return [action for i, n in change for action in _additions(states, i, n, event, drawn)]
    pairs_gone, pairs_come = (sum(states[i].kind == "pair" for i in side) for side in (gone, come))
    if not come:
        return [Action(PART if states[i].kind == "pair" else EXIT, i) for i in gone]
    if bool(pairs_gone) != bool(pairs_come):
        pairs, singles = (gone, come) if pairs_gone else (come, gone)
        if len(set(pairs)) > 1 or any(singles.count(i) % len(pairs) for i in singles):
            raise UnclearError(
                "it is no plain forming or ending of a pair, of one female and one male"
            )
        hers, his = _partners(states, singles[:: len(pairs)], forming=not pairs_gone)
        kind, mate = (PART, mating(hers, pairs[0], his)) if pairs_gone else (PAIR, {})
        return [Action(kind, pairs[0], hers=hers, his=his, **mate)] * len(pairs)
    if not (
        len(set(gone)) == 1 <= len(come) <= len(gone)
        or len(gone) == come.count(come[0]) == len(come)
    ):
        raise UnclearError("it does not say who moves to which state, and who leaves or arrives")
    for old, new in zip(gone, come, strict=False):
        if states[new].kind not in NEXT[states[old].kind]:
            raise UnclearError(
                f"nobody in {states[old].name} can move to {states[new].name}, "
                "so who arrives is open"
            )
    moves = [Action(MOVE, a, b, **mating(b, a)) for a, b in zip(gone, come, strict=False)]
    return moves + [Action(PART if pairs_gone else EXIT, i) for i in gone[len(come) :]]


def _additions(states: States, state: int, n: int, event: Event, drawn: list[int]) -> list[Action]:
    if states[state].kind != "juvenile" or event.drawn == ():
        return [Action(ARRIVE, state)] * n
    if event.drawn is None:
        raise UnclearError(
            "it does not say who the newborn's parents are. Give the event a third item: the "
            "mother's state, hers and the father's, or 'unknown'"
        )
    return [Action(BEAR, drawn[0], state, children=n, males=tuple(drawn[1:]))]


def _partners(states: States, singles: list[int], forming: bool) -> tuple[int, int]:
    """Return her state and his, on the side of an event where they are no pair."""
    she, he, elders = (
        [i for i in singles if states[i].kind in kinds]
        for kinds in (("female", "mated"), ("male",), ("elder",))
    )
    if elders and not forming:
        if len(singles) == 1 or len(set(elders)) > 1:
            raise UnclearError("it does not say which of the partners becomes the elder")
        she = she or elders[:1]
        he = he or elders[-1:]
    fits = len(she) == len(he) == 1 if forming else max(len(she), len(he)) == 1
    if not fits or sorted(she + he) != singles:
        raise UnclearError("it is no plain forming or ending of a pair, of one female and one male")
    return (*she, NONE)[0], (*he, NONE)[0]


def nobody_for(table: Table, event: int, counts: tuple[int, ...], year: float) -> ValueError:
    """Return the error for an event that needs somebody from an empty state."""
    short = next(x for x, n in needs(actions(table)[event]) if sum(counts[i] for i in x) < n)
    lack = (
        "finds no other male in" if any(counts[i] for i in short) else "fires from the empty state"
    )
    return ValueError(
        f"event {table.events[event].name!r} {lack} "
        f"{' or '.join(table.states.names[i] for i in short)}, in year {year:g}, "
        f"where {table.states.described(counts)}"
    )
