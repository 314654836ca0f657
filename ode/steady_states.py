"""All equilibria, their stability, and invasion."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.field import IDENTITY, Field, N, field_of
from ode.model.parameters import Parameters
from ode.model.state import (
    HEADS,
    MALES,
    OTHER,
    OUTCOMES,
    STRATEGIES,
    in_words,
    majority_of,
    outcome_of,
    state_frame,
)
from ode.roots import LIKELY_TOTALS, SHARES, TOTALS, blind_spot, converged, distinct_roots, guesses
from ode.solver.endings import resting_places

NEUTRAL = 1e-8
"""Invasion slower than this (per year), in both directions, counts as neutral."""

ALONE = {"guarding": np.array([0.0]), "multiple_mating": np.array([1.0])}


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


def equilibria(p: Parameters) -> pd.DataFrame:
    """Return every equilibrium: extinction, the pure ones (large and small) and the mixed ones.

    Columns: kind, stable, the states, P, ASR, R, leading_eigenvalue (its real part, per year) and
    neutral. At `g = 0` on the switch, the two pure equilibria are the ends of a straight line of
    equilibria. They and its midpoint are then marked `neutral`, and none of them is stable.

    Where a lost strategy comes back, as with `inheritance`, a saddle from which R moves away is
    "mixed", and the others are named after what most of their males do.
    """
    return as_frame(find_equilibria(field_of(p)))


def as_frame(found: list[Equilibrium]) -> pd.DataFrame:
    states = np.reshape([point.state for point in found], (-1, N))
    kinds, stable = [point.kind for point in found], np.array([x.stable for x in found], dtype=bool)
    leading, neutral = np.array([x.leading for x in found]), [x.neutral for x in found]
    frame = state_frame(states, kind=kinds, stable=stable)
    return frame.assign(leading_eigenvalue=leading, neutral=neutral)


def find_equilibria(field: Field, near: list[Equilibrium] | None = None) -> list[Equilibrium]:
    """`near` are those of a neighbouring parameter set, whose branches are then continued."""
    _warn_of_blind_spot(field)
    starts = guesses(TOTALS, np.r_[0, 1, SHARES])
    if not field.arising:  # if females keep arriving, they can live on without males
        starts = np.vstack([starts, IDENTITY[0]])
    seeds = [x for _, x, *_ in near or () if (x > 0)[field.reachable(x)].all()]
    states = distinct_roots(field, starts, seeds)
    if not field.drift(np.zeros(N)).any():
        states.append(np.zeros(N))
    found = [_equilibrium(field, x) for x in states]
    found = _with_neutral_lines(field, found)
    for point in found:
        if point.stable and field.flows(point.state).min() < 0:
            raise field.fault(point.state, "at an equilibrium of the ODE")
    return sorted(found, key=lambda point: ("extinct", *OUTCOMES).index(point.kind))


def _warn_of_blind_spot(field: Field) -> None:
    if field.table.unvetted and (doubt := blind_spot(field)):
        warnings.warn(doubt, stacklevel=2)


def invasion_rates(p: Parameters) -> Invasion:
    """Return each strategy's growth rate when it is rare at the other's equilibrium."""
    field = field_of(p)
    require_lasting_loss(field, "a rate of invasion", "ode.bifurcation and ode.bistable_band")
    return Invasion(*(invasion_rate(field, kind) for kind in STRATEGIES))


def require_lasting_loss(field: Field, what: str, instead: str) -> None:
    """Refuse a question that has no meaning if a strategy comes back."""
    for kind in field.arising:
        event = field.table.events[field.introductions(kind).argmax()].name
        raise ValueError(
            f"{what} has no meaning in this model: {in_words(kind)} is never lost for good, "
            f"since the event {event!r} brings it back. {one_way_advice(field) or f'Use {instead}'}"
        )


def one_way_advice(field: Field) -> str:
    """If only one of the strategies comes back, say which question has an answer."""
    if len(field.arising) != 1:
        return ""
    return f"For the time until {in_words(OTHER[field.arising[0]])} is lost, use compare.fixation"


def invasion_rate(field: Field, invader: str) -> float:
    return float(batch_invasion_rates(field.as_batch(), invader)[0])


def batch_invasion_rates(field: Field, invader: str) -> np.ndarray:
    homes, lineage = residents(field, OTHER[invader]), STRATEGIES[invader]
    rates, found = np.full(len(homes), np.nan), ~np.isnan(homes[:, 0])
    slopes = field[found].jacobian(rare(homes[found]))[:, lineage][:, :, lineage]
    rates[found] = np.linalg.eigvals(slopes).real.max(axis=1)
    return rates


def resident(p: Parameters, kind: str) -> np.ndarray | None:
    """Return the state at which a strategy settles when it is alone, or None if it dies out.

    Where the other keeps arising, this is the stable state in which most males play this one.
    """
    return settled(field_of(p), kind)


def settled(field: Field, kind: str) -> np.ndarray | None:
    if OTHER[kind] in field.arising:
        return next((x.state for x in find_equilibria(field) if x.stable and x.kind == kind), None)
    home = residents(field.as_batch(), kind)[0]
    return None if np.isnan(home[0]) else home


def residents(field: Field, kind: str) -> np.ndarray:
    """Return the stable state of a strategy alone for a batch of constants; NaN where none is."""
    homes = np.full((len(field.constants), N), np.nan)
    own = np.isin(range(N), [0, *STRATEGIES[kind]])
    for totals in (TOTALS[:1], TOTALS[1:]):  # the first nearly always finds it
        cells = np.flatnonzero(np.isnan(homes[:, 0])).repeat(len(totals))
        if not len(cells):
            break
        starts = np.tile(guesses(totals, ALONE[kind]), (len(cells) // len(totals), 1))
        roots = converged(field[cells], starts)
        found = np.flatnonzero(roots[:, STRATEGIES[kind]].sum(axis=1) > 0)
        slopes = field[cells[found]].jacobian(roots[found])[:, own][:, :, own]
        for i in found[np.linalg.eigvals(slopes).real.max(axis=1, initial=-np.inf) < 0][::-1]:
            homes[cells[i]] = roots[i]
    lacking = np.flatnonzero(np.isnan(homes[:, 0]))
    if field.table.unvetted and len(lacking):
        _warn_of_blind_spot(field[lacking[0]])
        for start in guesses(LIKELY_TOTALS[::-1], ALONE[kind]):
            ends = resting_places(field[lacking], np.tile(start, (len(lacking), 1)))[0]
            alone = outcome_of(ends) == kind
            homes[lacking[alone]] = ends[alone]
    return homes


def rare(state: np.ndarray) -> np.ndarray:
    """Return a state with a trace in each empty place, where a formula may have no slope."""
    return np.maximum(state, 1e-30 * state.sum(axis=-1, keepdims=True))


def _leading(field: Field, state: np.ndarray, own: np.ndarray | list[int]) -> float:
    return float(np.linalg.eigvals(field.jacobian(rare(state))[own][:, own]).real.max())


def _growth(field: Field, state: np.ndarray, invader: str) -> float:
    return _leading(field, state, STRATEGIES[invader])


def _equilibrium(field: Field, state: np.ndarray) -> Equilibrium:
    """A stable state is named as `landscape` names it."""
    kind, leading = str(outcome_of(state)), _leading(field, state, np.ones(N, bool))
    if field.arising and kind == "mixed" and (leading < 0 or not _divides(field, state)):
        kind = str(majority_of(state))
    return Equilibrium(kind, state, leading)


def _divides(field: Field, state: np.ndarray) -> bool:
    """Turn a few guarders into multiple maters every year. At a saddle, R would have to fall."""
    R = state[2] / (MALES @ state)
    push = state * np.array([0, -R, 1 - R, -R, 1 - R, -R, 1 - R])
    return bool((IDENTITY[2] - R * MALES) @ np.linalg.solve(field.jacobian(state), -push) < 0)


def _with_neutral_lines(field: Field, found: list[Equilibrium]) -> list[Equilibrium]:
    """Mark pure equilibria that a line of equilibria joins, and let its midpoint stand for it."""
    ends = {
        kind: [
            i
            for i, point in enumerate(found)
            if point.kind == kind and abs(_growth(field, point.state, OTHER[kind])) < NEUTRAL
        ]
        for kind in STRATEGIES
    }
    for i in ends["guarding"] if not field.arising else ():
        for j in ends["multiple_mating"]:
            totals = HEADS @ found[i].state, HEADS @ found[j].state
            if np.isclose(*totals, rtol=1e-3):
                middle = (found[i].state + found[j].state) / 2
                found[i], found[j] = (found[n]._replace(neutral=True) for n in (i, j))
                found.append(
                    Equilibrium("mixed", middle, _leading(field, middle, list(range(N))), True)
                )
    lines = [HEADS @ point.state for point in found if point.neutral]
    return [
        point
        for point in found
        if point.neutral or not np.isclose(HEADS @ point.state, lines, rtol=1e-3).any()
    ]
