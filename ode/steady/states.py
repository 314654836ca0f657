"""All equilibria, their stability, and invasion."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.model.parameters import Parameters, states_of
from ode.model.states import MULTIPLE_MATING, OTHER, STRATEGIES, States, in_words
from ode.rates.field import Field, field_of
from ode.solver.endings import resting_places
from ode.steady.roots import (
    LIKELY_TOTALS,
    TOTALS,
    blind_spot,
    converged,
    distinct_roots,
    guesses,
    mixtures,
)
from ode.support.ageless import FOR_INVASION, FOR_LIMIT, without_ages
from ode.support.docstrings import documented
from ode.support.messages import Api, Message, refusal, warn

NEUTRAL = 1e-8
"""Invasion slower than this (per year), in both directions, counts as neutral."""


class Invasion(NamedTuple):
    """Each strategy's growth rate per year when it is rare among the other.

    A rate is NaN where the other strategy cannot live alone.
    """

    guarding: float
    multiple_mating: float


class Equilibrium(NamedTuple):
    kind: str
    state: np.ndarray
    leading: float
    neutral: bool = False

    @property
    def stable(self) -> bool:
        return self.leading < 0 and not self.neutral


@without_ages(FOR_LIMIT)
@documented
def equilibria(p: Parameters) -> pd.DataFrame:
    """Return every equilibrium of the ODE: extinction, the pure ones and the mixed ones.

    Mates must meet, so each strategy that can live alone also has a small, unstable equilibrium. At
    `g = 0` on the switch, the two pure equilibria are the ends of a straight line of equilibria.
    They and its midpoint are then marked `neutral`, and none of them is stable. Where a lost
    strategy comes back, as with `inheritance`, a saddle from which R moves away is "mixed", and the
    others are named after what most of their males do.

    Returns:
        A row for each equilibrium, with the columns kind, stable, the states, P, ASR, R,
        leading_eigenvalue (its real part, per year) and neutral.

    Example:
        >>> ode.equilibria(ode.Parameters(L=35, g=0.1)).query("stable")["kind"].tolist()
        ['extinct', 'guarding', 'multiple_mating']
    """
    return as_frame(states_of(p), find_equilibria(field_of(p)))


def as_frame(states: States, found: list[Equilibrium]) -> pd.DataFrame:
    frame = states.frame(
        np.reshape([point.state for point in found], (-1, len(states))),
        kind=[point.kind for point in found],
        stable=np.array([point.stable for point in found], dtype=bool),
    )
    return frame.assign(
        leading_eigenvalue=np.array([point.leading for point in found]),
        neutral=[point.neutral for point in found],
    )


def find_equilibria(field: Field, near: list[Equilibrium] | None = None) -> list[Equilibrium]:
    """`near` are those of a neighbouring parameter set, whose branches are then continued."""
    _warn_of_blind_spot(field)
    starts = guesses(field.states, TOTALS, mixtures(field.states))
    if not field.arising:  # if females keep arriving, they can live on without males
        starts = np.vstack([starts, field.states.mask("female")])
    seeds = [old.state for old in near or () if (old.state > 0)[field.reachable(old.state)].all()]
    states = distinct_roots(field, starts, seeds)
    if not field.drift(np.zeros(len(field.states))).any():
        states.append(np.zeros(len(field.states)))
    found = [_equilibrium(field, x) for x in states]
    found = _with_neutral_lines(field, found)
    for point in found:
        if point.stable and field.flows(point.state).min() < 0:
            raise field.fault(point.state, "at an equilibrium of the ODE")
    return sorted(found, key=lambda point: ("extinct", *field.states.outcomes).index(point.kind))


def _warn_of_blind_spot(field: Field) -> None:
    if field.table.variant_events and (note := blind_spot(field)):
        warn(note, stacklevel=2)


@without_ages(FOR_INVASION)
@documented
def invasion_rates(p: Parameters) -> Invasion:
    """Return each strategy's growth rate when it is rare at the other's equilibrium.

    Returns:
        A named tuple of `guarding` and `multiple_mating`, per year. The strategy invades if its
        rate is positive. A rate is NaN where the other strategy cannot live alone.

    Example:
        >>> ode.invasion_rates(ode.Parameters(L=45, g=0.1)).guarding > 0
        True
    """
    field = field_of(p)
    field.states.require_two("ode.invasion_rates", "ode.invasion_matrix")
    require_lasting_loss(field, "a rate of invasion", "ode.bifurcation and ode.bistable_band")
    return Invasion(*(invasion_rate(field, kind) for kind in STRATEGIES))


@without_ages(FOR_INVASION)
@documented
def invasion_matrix(p: Parameters) -> pd.DataFrame:
    """Return each strategy's growth rate when it is rare among each of the others.

    Returns:
        Rates per year, with a row for each invader and a column for each resident. The diagonal is
        0, and a column is NaN where that strategy cannot live alone.
    """
    field = field_of(p)
    require_lasting_loss(field, "a rate of invasion", "ode.bifurcation")
    names = field.states.strategies
    rates = np.array(
        [[batch_invasion_rates(field.as_batch(), x, host)[0] for host in names] for x in names]
    )
    np.fill_diagonal(rates, 0 * rates.diagonal() + 0)
    return pd.DataFrame(rates, pd.Index(names, name="invader"), pd.Index(names, name="resident"))


def require_lasting_loss(field: Field, what: str, instead: object) -> None:
    """Refuse a question that has no meaning if a strategy comes back."""
    if not field.arising:
        return
    strategy = field.arising[0]
    event = field.table.events[field.introductions(strategy).nonzero()[-1].min()]
    raise refusal(
        f"{what} has no meaning in this model: {in_words(strategy)} is never lost for good, "
        f"since the event {event.name!r} brings it back. ",
        one_way_advice(field) or Message("Use ", instead),
    )


def one_way_advice(field: Field) -> str:
    """If only one of the strategies comes back, say which question has an answer."""
    if len(field.arising) != 1 or len(field.states.strategies) > 2:
        return ""
    lost = in_words(OTHER[field.arising[0]])
    return Message(f"For the time until {lost} is lost, use ", Api("compare.fixation"))


def invasion_rate(field: Field, invader: str) -> float:
    return float(batch_invasion_rates(field.as_batch(), invader)[0])


def batch_invasion_rates(field: Field, invader: str, host: str | None = None) -> np.ndarray:
    hosts = residents(field, host or OTHER[invader])
    lineage = field.states.lineages[invader]
    rates = np.full(len(hosts), np.nan)
    can_live = ~np.isnan(hosts[:, 0])
    slopes = field[can_live].jacobian(rare(hosts[can_live]))[:, lineage][:, :, lineage]
    rates[can_live] = np.linalg.eigvals(slopes).real.max(axis=1)
    return rates


def resident(p: Parameters, kind: str) -> np.ndarray | None:
    """Return the state at which a strategy settles when it is alone, or None if it dies out.

    Where the other keeps arising, this is the stable state in which most males play this one.
    """
    return settled(field_of(p), kind)


def settled(field: Field, kind: str) -> np.ndarray | None:
    if set(field.arising) - {kind}:
        return next((x.state for x in find_equilibria(field) if x.stable and x.kind == kind), None)
    equilibrium = residents(field.as_batch(), kind)[0]
    return None if np.isnan(equilibrium[0]) else equilibrium


def residents(field: Field, kind: str) -> np.ndarray:
    """Return the stable state of a strategy alone for a batch of constants; NaN where none is."""
    states = field.states
    found = np.full((len(field.constants), len(states)), np.nan)
    only_this = np.array([states.strategies]) == kind
    its_states = states.mask("female", "elder") | states.mask(strategy=kind)
    for totals in (TOTALS[:1], TOTALS[1:]):  # the first nearly always finds it
        lacking = np.flatnonzero(np.isnan(found[:, 0]))
        if not len(lacking):
            return found
        case_of_search = lacking.repeat(len(totals))
        starts = np.tile(guesses(states, totals, only_this), (len(lacking), 1))
        roots = converged(field[case_of_search], starts)
        alive = np.flatnonzero(roots[:, states.lineages[kind]].sum(axis=1) > 0)
        slopes = field[case_of_search[alive]].jacobian(roots[alive])
        growth = np.linalg.eigvals(slopes[:, its_states][:, :, its_states]).real
        stable = alive[growth.max(axis=1, initial=-np.inf) < 0]
        for search in stable[::-1]:  # so that the earliest start has the last word
            found[case_of_search[search]] = roots[search]

    lacking = np.flatnonzero(np.isnan(found[:, 0]))
    if field.table.variant_events and len(lacking):  # Newton's method may have gone astray
        _warn_of_blind_spot(field[lacking[0]])
        for start in guesses(states, LIKELY_TOTALS[::-1], only_this):
            ends = resting_places(field[lacking], np.tile(start, (len(lacking), 1))).states
            lives = states.outcome(ends) == kind
            found[lacking[lives]] = ends[lives]
    return found


def rare(state: np.ndarray) -> np.ndarray:
    """Return a state with a trace in each empty place, where a formula may have no slope."""
    return np.maximum(state, 1e-30 * state.sum(axis=-1, keepdims=True))


def _leading(field: Field, state: np.ndarray, places: slice | list[int] = slice(None)) -> float:
    return float(np.linalg.eigvals(field.jacobian(rare(state))[places][:, places]).real.max())


def growth_when_rare(field: Field, state: np.ndarray, invader: str) -> float:
    return _leading(field, state, field.states.lineages[invader])


def _equilibrium(field: Field, state: np.ndarray) -> Equilibrium:
    """A stable state is named as `landscape` names it."""
    kind = str(field.states.outcome(state))
    leading = _leading(field, state)
    if field.arising and kind == "mixed" and (leading < 0 or not _divides(field, state)):
        kind = str(field.states.majority(state))
    return Equilibrium(kind, state, leading)


def _divides(field: Field, state: np.ndarray) -> bool:
    """Turn a few guarders into multiple maters every year. At a saddle, R would have to fall."""
    states = field.states
    R = field.states.measures(state)["R"]
    push = state * (states.mask(strategy=MULTIPLE_MATING) - R * states.carrying.any(axis=1))
    response = np.linalg.solve(field.jacobian(state), -push)
    return bool((states.multiple_maters - R * states.males) @ response < 0)


def _with_neutral_lines(field: Field, found: list[Equilibrium]) -> list[Equilibrium]:
    """Mark pure found that a line of found joins, and let its midpoint stand for it."""
    heads = field.states.heads
    pure = [i for i, point in enumerate(found) if point.kind in field.states.strategies]
    for i, j in itertools.combinations(pure, 2) if not field.arising else ():
        one = found[i]
        other = found[j]
        if (
            one.kind != other.kind
            and np.isclose(heads @ one.state, heads @ other.state, rtol=1e-3)
            and all(
                abs(growth_when_rare(field, host.state, rare_one.kind)) < NEUTRAL
                for host, rare_one in ((one, other), (other, one))
            )
        ):
            middle = (one.state + other.state) / 2
            found[i] = one._replace(neutral=True)
            found[j] = other._replace(neutral=True)
            found.append(Equilibrium("mixed", middle, _leading(field, middle), True))
    line_totals = [heads @ point.state for point in found if point.neutral]
    return [
        point
        for point in found
        if point.neutral
        or point.kind != "mixed"
        or not np.isclose(heads @ point.state, line_totals, rtol=1e-3).any()
    ]
