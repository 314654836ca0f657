"""Finding the states at which a field is at rest, whatever its rate laws.

At rest, each state gains what it loses. In logarithms, of the states and of gain over loss, that
condition is close to linear, so Newton's method converges from far away and never to extinction.
It is started from populations of many sizes and mixtures at once. A mixture changes slowly, so it
is first held where it is while all else settles, and then let go.

A rate that is steep or kinked can lead Newton's method astray. So for a variant the ODE itself is
followed from the same starts, and wherever it settles counts as well.

Throughout, `x` has a row for each search and a column for each state.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ode.model.states import States
from ode.rates.field import Field
from ode.solver.endings import resting_places

TOTALS = np.array([1e4, 1e7, 100, 3, 0.01])
"""The populations from which Newton's method starts, the most promising first."""

LIKELY_TOTALS = np.array([3000, 1000, 300, 30])
"""Those from which a variant's ODE is followed."""

SHARES = 1 / (1 + np.exp([9, 5, 3, 2, 1.3, 0.6, 0, -0.6, -1.3, -2, -3, -5, -9]))
"""Of one strategy in a mixture of two: closer together near 0 and 1."""

ITERATIONS = 60

TRACE = 1e-13
"""A smaller share of the population is taken for none."""


class _Balance(NamedTuple):
    """The equations of rest, made linear around each row of `x`."""

    residuals: np.ndarray
    """The logarithm of each state's gain over its loss."""
    slopes: np.ndarray
    """Those of the residuals in the logarithms of the states."""
    gains_of_empty: np.ndarray
    """What flows into states that are held at 0. If anything does, this is no place of rest."""


def mixtures(states: States) -> np.ndarray:
    """Return [mixture, strategy]: each alone, every two in many shares, and some of more."""
    alone = np.eye(len(states.strategies))
    found = list(alone)
    for first, second in itertools.combinations(alone, 2):
        found += [(1 - share) * first + share * second for share in SHARES]
    crowds = [np.array(three) for three in itertools.combinations(alone, 3)]
    if len(alone) > 3:
        crowds.append(alone)
    for crowd in crowds:
        even = crowd.mean(axis=0)
        led_by_each = 0.7 * crowd + 0.3 * even
        found += [even, *led_by_each]
    return np.array(found)


def guesses(states: States, totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return populations of about each total, with each row's shares of the strategies."""
    P = totals.repeat(len(shares))[:, None]
    by_state = np.tile(shares, (len(totals), 1)) @ states.carrying.T + states.mask("elder")
    # Receptive females find a mate so soon that there is about one, however large P is.
    receptive = P / (P + 3) * states.mask("female")
    return P * by_state * _make_up(states) + receptive


@functools.lru_cache(maxsize=256)
def _make_up(states: States) -> np.ndarray:
    """Return each state's usual share of a population of its strategy."""

    def usual_share(kind: str, strategy: str | None) -> float:
        forms_pairs = states.of("pair", strategy=strategy)
        by_kind = {"male": 0.1 if forms_pairs else 0.3, "juvenile": 0.5}
        return by_kind.get(kind, 0.2) / len(states.of(kind, strategy=strategy))

    return np.array([usual_share(entry.kind, entry.strategy) for entry in states.entries])


def distinct_roots(field: Field, starts: np.ndarray, seeds: list[np.ndarray]) -> list[np.ndarray]:
    """Return the different roots, largest first, from rough starts and from seeds close to one."""
    held = converged(field, starts, hold=True)
    better_starts = np.where(np.isnan(held), starts, held)
    roots = converged(field, np.vstack([better_starts, *seeds]))
    if field.table.variant_events:
        likely = guesses(field.states, LIKELY_TOTALS, mixtures(field.states))
        roots = np.vstack([roots, resting_places(field, likely).states])

    distinct: list[np.ndarray] = []
    for root in roots[roots.sum(axis=1) > 0]:
        if not any(_is_same(root, known) for known in distinct):
            distinct.append(root)
    return sorted(distinct, key=field.states.heads.dot, reverse=True)


def _is_same(root: np.ndarray, known: np.ndarray) -> bool:
    return bool((np.abs(root - known) <= 1e-6 * known + 1e-7 * known.sum()).all())


def blind_spot(field: Field) -> str:
    """Say which rate the search cannot evaluate, if there is one."""
    totals = np.r_[np.sort(LIKELY_TOTALS), np.sort(TOTALS)]
    starts = guesses(field.states, totals, mixtures(field.states)[::-4])
    populations = starts @ field.states.heads
    flows = field.flows(starts)
    is_likely = populations < 2 * LIKELY_TOTALS.max()
    unusable = np.isnan(flows) | (np.isinf(flows) & is_likely[:, None])
    if not unusable.any():
        return ""
    start, event = np.argwhere(unusable)[0]
    return (
        f"the rate of {field.table.events[event].name!r} cannot be evaluated in a population "
        f"of {populations[start]:.0f}, so equilibria may be missing. If it "
        "overflows, write it with hill or logistic"
    )


def converged(field: Field, starts: np.ndarray, *, hold: bool = False) -> np.ndarray:
    """Return the root to which each start converges, or NaN. A state that starts at 0 stays so.

    With `hold`, juveniles are moved between the strategies so as to keep their ratio.
    """
    roots = np.full(starts.shape, np.nan)
    x = _without_starved(field, starts)
    searching = np.flatnonzero(x.any(axis=1))
    x = x[searching]
    step = np.zeros(x.shape)
    was_sound = np.ones(len(searching), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS // 3 if hold else ITERATIONS):
            if not len(searching):
                break
            balance = _balance(field[searching], x)
            if hold:
                _hold_mixture(field.states, x, balance)
            is_sound = np.isfinite(balance.residuals.sum(axis=1) + balance.slopes.sum(axis=(1, 2)))
            # Where a rate has gone negative, go half of the way back, and then half of the rest.
            step = np.where(was_sound[:, None], -step, step) / 2
            step[is_sound] = _newton_step(balance, is_sound)
            step_length = np.abs(step).max(axis=1)
            step *= np.minimum(1, 2 / step_length)[:, None]  # by a factor of e squared at most
            x = x * np.exp(step)

            if hold:
                is_close = step_length < 1e-2
            else:
                is_close = (step_length < 1e-8) & (np.abs(balance.residuals).max(axis=1) < 1e-11)
            is_done = is_sound & is_close
            is_root = is_done & ~(balance.gains_of_empty > TRACE * x.sum(axis=1))
            roots[searching[is_root]] = x[is_root]
            goes_on = ~is_done & (step_length > 0) & ~_hopeless(field.states, x)
            searching = searching[goes_on]
            x = x[goes_on]
            step = step[goes_on]
            was_sound = is_sound[goes_on]
    return roots


def _without_starved(field: Field, starts: np.ndarray) -> np.ndarray:
    """Return the starts with 0 in each state that nothing flows into."""
    gained = np.maximum(field.table.changes.T, 0.0)
    x = starts.copy()
    while (starved := (x > 0) & (field.flows(x) @ gained.T == 0)).any():
        x[starved] = 0
    return x


def _balance(field: Field, x: np.ndarray) -> _Balance:
    gained = np.maximum(field.table.changes.T, 0.0)  # by state and event
    lost = np.maximum(-field.table.changes.T, 0.0)
    flows = field.flows(x)[..., None]
    flow_slopes = field.flow_slopes(x) * x[:, None]
    gains = gained @ flows
    losses = lost @ flows
    slopes = gained @ flow_slopes / gains - lost @ flow_slopes / losses
    is_filled = x > 0
    return _Balance(
        residuals=np.where(is_filled, np.log(gains / losses)[..., 0], 0),
        slopes=np.where(is_filled[..., None], slopes, np.eye(x.shape[1])),
        gains_of_empty=(gains[..., 0] * ~is_filled).sum(axis=1),
    )


def _newton_step(balance: _Balance, rows: np.ndarray) -> np.ndarray:
    slopes = balance.slopes[rows] - 1e-15 * np.eye(balance.slopes.shape[1])  # never singular
    return np.linalg.solve(slopes, -balance.residuals[rows, :, None])[..., 0]


def _hold_mixture(states: States, x: np.ndarray, balance: _Balance) -> None:
    """Ask that the strategies' young be at rest together, and not each, and keep their ratios."""
    young = np.array(  # one state for each strategy
        [
            (states.of("juvenile", strategy=strategy) or lineage)[0]
            for strategy, lineage in states.lineages.items()
        ]
    )
    mixed = np.flatnonzero((x[:, young] > 0).sum(axis=1) > 1)
    their_equations = mixed[:, None], young
    weights = x[their_equations] / x[their_equations].sum(axis=1, keepdims=True)
    pooled_residual = (weights * balance.residuals[their_equations]).sum(axis=1)
    pooled_slopes = (weights[..., None] * balance.slopes[their_equations]).sum(axis=1)

    # The first strategy that is there gets the pooled equation. Each other must move as that does.
    first = young[(weights > 0).argmax(axis=1)]
    identity = np.eye(len(states))
    balance.residuals[their_equations] = 0
    balance.slopes[their_equations] = (
        identity[young] - (weights > 0)[..., None] * identity[first, None]
    )
    balance.residuals[mixed, first] = pooled_residual
    balance.slopes[mixed, first] = pooled_slopes


def _hopeless(states: States, x: np.ndarray) -> np.ndarray:
    """Whether a search has run off towards no population, an endless one, or fewer strategies."""
    total = x.sum(axis=1)
    carriers = x @ states.carrying
    is_fading = ((carriers > 0) & (carriers < TRACE / 10 * total[:, None])).any(axis=1)
    return ~((total > 1e-15) & (total < 1e15)) | is_fading
