"""Finding the states at which a field is at rest, whatever its rate laws.

At rest, each state gains what it loses. In logarithms, of the states and of gain over loss, that
condition is close to linear, so Newton's method converges from far away and never to extinction.
It is started from populations of many sizes and mixtures at once. A mixture changes slowly, so it
is first held where it is while all else settles, and then let go.

A rate that is steep or kinked can lead Newton's method astray. So for a variant the ODE itself is
followed from the same starts, and wherever it settles counts as well.
"""

import functools
import itertools

import numpy as np

from ode.field import Field
from ode.model.states import States
from ode.solver.endings import resting_places

TOTALS = np.array([1e4, 1e7, 100, 3, 0.01])
LIKELY_TOTALS = np.array([3000, 1000, 300, 30])
SHARES = 1 / (1 + np.exp([9, 5, 3, 2, 1.3, 0.6, 0, -0.6, -1.3, -2, -3, -5, -9]))
ITERATIONS = 60
TRACE = 1e-13
"""A smaller share of the population is taken for none."""


def mixtures(states: States) -> np.ndarray:
    """Return [mixture, strategy]: each alone, every two in many shares, and some of more."""
    alone = np.eye(len(states.strategies))
    found = [*alone]
    for first, second in itertools.combinations(alone, 2):
        found += [(1 - share) * first + share * second for share in SHARES]
    for several in map(np.array, (*itertools.combinations(alone, 3), *[alone] * (len(alone) > 3))):
        found += [several.mean(axis=0), *(0.7 * several + 0.3 * several.mean(axis=0))]
    return np.array(found)


def guesses(states: States, totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return populations of about each total, with each row's shares of the strategies."""
    P = totals.repeat(len(shares))[:, None]
    shares = np.tile(shares, (len(totals), 1))
    x = P * (shares @ states.carrying.T + states.mask("elder")) * _make_up(states)
    return x + P / (P + 3) * states.mask("female")


@functools.lru_cache(maxsize=256)
def _make_up(states: States) -> np.ndarray:
    """Return each state's usual share of a population of its strategy."""

    def usual(kind: str, strategy: str | None) -> float:
        unpaired = 0.1 if states.of("pair", strategy=strategy) else 0.3
        shares = {"male": unpaired, "juvenile": 0.5}
        return shares.get(kind, 0.2) / len(states.of(kind, strategy=strategy))

    return np.array([usual(kind, strategy) for _, kind, strategy in states.entries])


def distinct_roots(field: Field, starts: np.ndarray, seeds: list[np.ndarray]) -> list[np.ndarray]:
    """Return the different roots, largest first, from rough starts and from seeds close to one."""
    found: list[np.ndarray] = []
    held = converged(field, starts, hold=True)
    roots = converged(field, np.vstack([np.where(np.isnan(held), starts, held), *seeds]))
    if field.table.unvetted:
        ends = resting_places(field, guesses(field.states, LIKELY_TOTALS, mixtures(field.states)))[
            0
        ]
        roots = np.vstack([roots, ends])
    for root in roots[roots.sum(axis=1) > 0]:
        if not any((np.abs(root - x) <= 1e-6 * x + 1e-7 * x.sum()).all() for x in found):
            found.append(root)
    return sorted(found, key=field.states.heads.dot, reverse=True)


def blind_spot(field: Field) -> str:
    """Say which rate the search cannot evaluate, if there is one."""
    totals = np.r_[np.sort(LIKELY_TOTALS), np.sort(TOTALS)]
    starts = guesses(field.states, totals, mixtures(field.states)[::-4])
    flows = field.flows(starts)
    likely = starts @ field.states.heads < 2 * LIKELY_TOTALS.max()
    for start, event in np.argwhere(np.isnan(flows) | (np.isinf(flows) & likely[:, None])):
        return (
            f"the rate of {field.table.events[event].name!r} cannot be evaluated in a population "
            f"of {starts[start] @ field.states.heads:.0f}, so equilibria may be missing. If it "
            "overflows, write it with hill or logistic"
        )
    return ""


def converged(field: Field, starts: np.ndarray, *, hold: bool = False) -> np.ndarray:
    """Return the root to which each start converges, or NaN. A state that starts at 0 stays so.

    With `hold`, juveniles are moved between the strategies so as to keep their ratio.
    """
    adds, takes = (np.maximum(sign * field.table.changes.T, 0.0) for sign in (1, -1))
    x = starts.copy()
    roots = np.full(starts.shape, np.nan)
    while (starved := (x > 0) & (field.flows(x) @ adds.T == 0)).any():
        x[starved] = 0
    live = np.flatnonzero(x.any(axis=1))
    identity = np.eye(x.shape[1])
    x, step, forward = x[live], np.zeros(x[live].shape), np.ones(len(live), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS // 3 if hold else ITERATIONS):
            if not len(live):
                break
            own = x > 0
            local = field[live]
            flows = local.flows(x)[..., None]
            slopes = local.flow_slopes(x) * x[:, None]
            gain = adds @ flows
            loss = takes @ flows
            residual = np.where(own, np.log(gain / loss)[..., 0], 0)
            matrix = np.where(
                own[..., None], adds @ slopes / gain - takes @ slopes / loss, identity
            )
            if hold:
                _hold_mixture(field.states, x, residual, matrix)
            sound = np.isfinite(residual.sum(axis=1) + matrix.sum(axis=(1, 2)))
            # Where a rate has gone negative, go half of the way back.
            step = np.where(sound[:, None], step, np.where(forward[:, None], -step, step) / 2)
            forward = sound
            matrix = matrix[sound] - 1e-15 * identity  # never exactly singular
            step[sound] = np.linalg.solve(matrix, -residual[sound, :, None])[..., 0]
            length = np.abs(step).max(axis=1)
            step *= np.minimum(1, 2 / length)[:, None]
            x = x * np.exp(step)
            exact = (length < 1e-8) & (np.abs(residual).max(axis=1) < 1e-11)
            done = sound & (length < 1e-2 if hold else exact)
            fed = (gain[..., 0] * ~own).sum(axis=1) > TRACE * x.sum(axis=1)  # so it is not at rest
            roots[live[done & ~fed]] = x[done & ~fed]
            going = ~done & (length > 0) & ~_hopeless(field.states, x)
            live = live[going]
            x = x[going]
            step = step[going]
            forward = forward[going]
    return roots


def _hold_mixture(states: States, x: np.ndarray, residual: np.ndarray, matrix: np.ndarray) -> None:
    """Ask that the strategies' young be at rest together, and not each, and keep their ratios."""
    young = np.array(
        [(states.of("juvenile", strategy=name) or own)[0] for name, own in states.lineages.items()]
    )
    mixed = np.flatnonzero((x[:, young] > 0).sum(axis=1) > 1)
    rows = (mixed[:, None], young)
    weights = x[mixed][:, young]
    weights, first = (
        weights / weights.sum(axis=1, keepdims=True),
        young[(weights > 0).argmax(axis=1)],
    )
    pooled = (weights * residual[rows]).sum(axis=1), (weights[..., None] * matrix[rows]).sum(axis=1)
    identity = np.eye(len(states))
    residual[rows] = 0
    matrix[rows] = identity[young] - (weights > 0)[..., None] * identity[first, None]
    residual[mixed, first], matrix[mixed, first] = pooled


def _hopeless(states: States, x: np.ndarray) -> np.ndarray:
    """Whether a search has run off towards no population, an endless one, or fewer strategies."""
    total = x.sum(axis=1)
    carriers = x @ states.carrying
    fading = ((carriers > 0) & (carriers < TRACE / 10 * total[:, None])).any(axis=1)
    return ~((total > 1e-15) & (total < 1e15)) | fading
