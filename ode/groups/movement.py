"""Who changes group, and along which links. The kernels and the ODE all ask this."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ode.groups.links import Links, linked, links_of
from ode.groups.value import LEAVERS, Groups, Moves
from ode.model.states import States
from ode.model.table import Table
from ode.support import checks


class Movement(NamedTuple):
    """The young may leave as they mature, and anybody may move at any time."""

    maturing: np.ndarray
    """By event and state, how many new adults it adds there who may leave."""
    leaving: np.ndarray
    """By group and state, the chance that such a new adult appears in another group."""
    rates: np.ndarray
    """By group and state, how often a year each member moves. It stays in its state."""
    links: str | Links
    """Links by size are "islands" until the `Layout` knows the sizes."""

    @property
    def movers(self) -> tuple[int, ...]:
        """The states whose members move."""
        return tuple(np.flatnonzero(self.rates.any(axis=0)).tolist())

    def is_reached_by(self, states: np.ndarray) -> np.ndarray:
        """Return whether each group can ever take in somebody in one of a mask of states."""
        sends = (self.leaving + self.rates)[:, states].any(axis=1)
        if self.links == "islands":
            return sends.sum() - sends > 0
        return sends @ links_of(self.links, len(sends)).matrix() > 0

    def components(self, states: States) -> np.ndarray | None:
        """Return each group's connected component, within which a strategy can pass.

        It is None if no strategy ever leaves its group.
        """
        sends = (self.leaving + self.rates)[:, states.carrying.any(axis=1)].any(axis=1)
        if not sends.any():
            return None
        if self.links == "islands":
            return np.zeros(len(sends), int)
        ways = scipy.sparse.csr_array(links_of(self.links, len(sends)).matrix() * sends[:, None])
        ways.eliminate_zeros()
        return scipy.sparse.csgraph.connected_components(ways, connection="weak")[1]

    @property
    def is_even(self) -> bool:
        """Whether all groups lose their members alike."""
        return not (np.ptp(self.leaving, axis=0).any() or np.ptp(self.rates, axis=0).any())


def movement_of(table: Table, groups: Groups, own_shares: pd.DataFrame) -> Movement:
    """`own_shares` has the columns daughters and sons, if the groups' rows give them."""
    has_links = linked(groups.links, len(groups))[:, None]
    leaving = np.zeros((len(groups), len(table.states)))
    for name, kind in LEAVERS.items():
        leaving[:, table.states.of(kind)] = _shares(name, groups, own_shares)[:, None]
    leaving *= has_links
    return Movement(
        maturing=new_adults(table, leaving.max(axis=0) > 0),
        leaving=leaving,
        rates=rates_by_state(groups.moves, table.states) * has_links,
        links="islands" if groups.links == "by_size" else groups.links,
    )


def new_adults(table: Table, may_leave: np.ndarray) -> np.ndarray:
    """Return, by event and state, how many juveniles it matures into the states that may leave."""
    states = table.states
    is_young = states.mask("juvenile")
    young_lost = -table.changes @ is_young
    matured = table.changes.clip(0) * may_leave * (young_lost > 0)[:, None]

    takes_others = ((table.changes < 0) & ~is_young).any(axis=1)
    adds_others = table.changes.clip(0) @ states.adults > young_lost
    unclear = matured.any(axis=1) & (takes_others | adds_others)
    if unclear.any():
        raise ValueError(
            f"event {table.events[unclear.argmax()].name!r} does not say which of the adults that "
            "it adds were juveniles, and so may leave their group; split it into simpler events"
        )
    return matured


def movable(states: States) -> list[str]:
    """Return what `moves` may name: the model's kinds of state, and its states."""
    return list(dict.fromkeys([*(entry.kind for entry in states.entries), *states]))


def by_name(moves: Moves, states: States) -> dict[str, float]:
    """Return any form of `moves` as rates by kind or state."""
    if isinstance(moves, Mapping):
        return dict(moves)
    return {entry.kind: moves for entry in states.entries} if moves else {}


def overridden_kinds(moves: Moves, states: States) -> list[str]:
    """Return the kinds in `moves` whose rate has no effect, since all their states are named."""
    rates = by_name(moves, states)
    kinds = dict.fromkeys(entry.kind for entry in states.entries)
    return [
        kind
        for kind in kinds
        if kind in rates and all(states.names[i] in rates for i in states.of(kind))
    ]


def rates_by_state(moves: Moves, states: States) -> np.ndarray:
    """Return each state's rate of moving. A state's own name overrides its kind."""
    rates = by_name(moves, states)
    for name in rates:
        checks.choice("state, or kind of state, in moves", name, movable(states))
    return np.array([rates.get(entry.name, rates.get(entry.kind, 0.0)) for entry in states.entries])


def _shares(name: str, groups: Groups, own_shares: pd.DataFrame) -> np.ndarray:
    """Return each group's share of daughters, or of sons, who leave."""
    shared = getattr(groups, name)
    shares = np.full(len(groups), np.nan if shared is None else shared)
    if name in own_shares:
        for place in np.flatnonzero(own_shares[name].notna()):
            what = f"{name} in row {checks.plain(own_shares.index[place])!r}"
            shares[place] = checks.number(what, own_shares[name].iloc[place], 0, 1)
    if np.isnan(shares).any():
        lacking = checks.plain(groups.names[np.isnan(shares).argmax()])
        raise ValueError(f"group {lacking!r} has no share of {name} who leave; give {name}=")
    return shares
