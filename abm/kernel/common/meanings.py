"""A table's states and actions as arrays of numbers, which is how a kernel can read them."""

import functools
from typing import NamedTuple

import numpy as np

from abm.individuals.actions import EXIT, MOVE, PAIR, PART, Action, actions, needs
from abm.individuals.records import EXITS, NONE, PAIR_ENDS, SEXES
from ode.model.states import KINDS, States
from ode.model.table import Table

# The codes of the kinds of state, of the sexes, and of the causes in the records.
SINGLE = KINDS.index("female")
MATED = KINDS.index("mated")
PAIRED = KINDS.index("pair")
JUVENILE = KINDS.index("juvenile")
ELDER = KINDS.index("elder")
FEMALE = SEXES.index("female")
MALE = SEXES.index("male")
DEATH = EXITS.index("death")
RETIREMENT = EXITS.index("retirement")
BREAK_UP = PAIR_ENDS.index("break_up")
ENDED_BY = tuple(tuple(PAIR_ENDS.index(f"{sex}_{cause}") for cause in EXITS) for sex in SEXES)
"""By the sex of a partner who exits and by the cause, why the pair ends."""

STATE = np.dtype([(name, "i8") for name in ("kind", "strategy", "sex", "sires")])
"""`sires` is the column of `Population.members` that has the mates of a mated state's females."""

ACTION = np.dtype([(name, "i8") for name in (*Action._fields, "male", "adopts", "may_retire")])
"""The fields of `actions.Action`, with `males` as a number that has a bit for each state.

`male` is a short cut: if `males` names just one state, it is that state, and otherwise NONE.
`adopts` is the strategy that a male or a child takes up, if it is a new one for him.
`may_retire` says that an adult exits, by death or by retirement."""


class Meanings(NamedTuple):
    """Who does what in each event."""

    actions: np.ndarray
    firsts: np.ndarray
    """Where each event's actions begin."""
    needs: np.ndarray
    """By event, any number of pairs: a bit for each of some states, and how many they must hold
    together. Only a variant's event may lack somebody."""


def described_states(states: States) -> np.ndarray:
    """Return a row of `STATE` for each state."""
    strategy_codes = {name: code for code, name in enumerate(states.strategies)}
    sex_codes = {"female": FEMALE, "mated": FEMALE, "male": MALE}
    sire_columns = {state: len(states) + i for i, state in enumerate(states.of("mated"))}
    rows = [
        (
            KINDS.index(entry.kind),
            NONE if entry.strategy is None else strategy_codes[entry.strategy],
            sex_codes.get(entry.kind, NONE),
            sire_columns.get(state, NONE),
        )
        for state, entry in enumerate(states.entries)
    ]
    return np.array(rows, STATE)


@functools.lru_cache(maxsize=256)
def meanings_of(table: Table) -> Meanings:
    by_event = actions(table)
    described = described_states(table.states)
    rows = [_row(action, described) for of_event in by_event for action in of_event]

    needs_by_event = {event: needs(by_event[event]) for event in table.variant_events}
    most_needs = max(map(len, needs_by_event.values()), default=0)
    need_table = np.zeros((len(by_event), most_needs, 2), np.int64)
    for event, event_needs in needs_by_event.items():
        for i, (states, least) in enumerate(event_needs):
            need_table[event, i] = _bits(states), least
    return Meanings(
        actions=np.array(rows, ACTION), firsts=np.cumsum([0, *map(len, by_event)]), needs=need_table
    )


def _row(action: Action, states: np.ndarray) -> tuple[int, ...]:
    strategy_of = states["strategy"]
    somebody_exits = action.kind in (EXIT, PART) and NONE in (action.hers, action.his)
    # The states between which a male goes. In the end of a pair, he goes from it to his own.
    ways = {MOVE: (action.state, action.to), PAIR: (action.his, action.state)}
    old_state, new_state = ways.get(action.kind, (action.state, action.his))
    adopts = NONE
    if NONE not in (old_state, new_state) and strategy_of[old_state] != strategy_of[new_state]:
        adopts = strategy_of[new_state]
    fields = action._asdict() | {
        "males": _bits(action.males),
        "male": action.males[0] if len(action.males) == 1 else NONE,
        "adopts": adopts,
        "may_retire": somebody_exits and states["kind"][action.state] not in (JUVENILE, ELDER),
    }
    return tuple(fields.values())


def _bits(states: tuple[int, ...]) -> int:
    return sum(1 << state for state in states)
