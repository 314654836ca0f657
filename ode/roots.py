"""Finding the states at which a field is at rest, whatever its rate laws.

At rest, each state gains what it loses. In logarithms, of the states and of gain over loss, that
condition is close to linear, so Newton's method converges from far away and never to extinction.
It is started from populations of many sizes and mixtures at once. A mixture changes slowly, so it
is first held where it is while all else settles, and then let go.

A rate that is steep or kinked can lead Newton's method astray. So for a variant the ODE itself is
followed from the same starts, and wherever it settles counts as well.
"""

import numpy as np

from ode.field import IDENTITY, Field, N
from ode.model.state import HEADS, STRATEGIES
from ode.solver.endings import resting_places

TOTALS = np.array([1e4, 1e7, 100, 3, 0.01])
LIKELY_TOTALS = np.array([3000, 1000, 300, 30])
SHARES = 1 / (1 + np.exp([9, 5, 3, 2, 1.3, 0.6, 0, -0.6, -1.3, -2, -3, -5, -9]))
ITERATIONS = 60
TRACE = 1e-13
"""A smaller share of the population is taken for none."""

CG, CM = 5, 6


def guesses(totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return populations of each total, with each share of multiple maters."""
    P, R = (grid.ravel() for grid in np.meshgrid(totals, shares, indexing="ij"))
    G, M = P * (1 - R), P * R
    return np.stack([P / (P + 3), 0.1 * G, 0.3 * M, 0.2 * G, 0.2 * M, 0.5 * G, 0.5 * M], axis=-1)


def distinct_roots(field: Field, starts: np.ndarray, seeds: list[np.ndarray]) -> list[np.ndarray]:
    """Return the different roots, largest first, from rough starts and from seeds close to one."""
    found: list[np.ndarray] = []
    held = converged(field, starts, hold=True)
    roots = converged(field, np.vstack([np.where(np.isnan(held), starts, held), *seeds]))
    if field.table.unvetted:
        ends = resting_places(field, guesses(LIKELY_TOTALS, np.r_[0, 1, SHARES]))[0]
        roots = np.vstack([roots, ends])
    for root in roots[roots.sum(axis=1) > 0]:
        if not any((np.abs(root - x) <= 1e-6 * x + 1e-7 * x.sum()).all() for x in found):
            found.append(root)
    return sorted(found, key=HEADS.dot, reverse=True)


def blind_spot(field: Field) -> str:
    """Say which rate the search cannot evaluate, if there is one."""
    starts = guesses(np.r_[np.sort(LIKELY_TOTALS), np.sort(TOTALS)], np.array([0.5, 0, 1]))
    flows, likely = field.flows(starts), starts @ HEADS < 2 * LIKELY_TOTALS.max()
    for start, event in np.argwhere(np.isnan(flows) | (np.isinf(flows) & likely[:, None])):
        return (
            f"the rate of {field.table.events[event].name!r} cannot be evaluated in a population "
            f"of {starts[start] @ HEADS:.0f}, so equilibria may be missing. If it overflows, "
            "write it with hill or logistic"
        )
    return ""


def converged(field: Field, starts: np.ndarray, *, hold: bool = False) -> np.ndarray:
    """Return the root to which each start converges, or NaN. A state that starts at 0 stays so.

    With `hold`, juveniles are moved between the strategies so as to keep their ratio.
    """
    adds, takes = (np.maximum(sign * field.table.changes.T, 0.0) for sign in (1, -1))
    x, roots = starts.copy(), np.full(starts.shape, np.nan)
    while (starved := (x > 0) & (field.flows(x) @ adds.T == 0)).any():
        x[starved] = 0
    live = np.flatnonzero(x.any(axis=1))
    x, step, forward = x[live], np.zeros((len(live), N)), np.ones(len(live), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS // 3 if hold else ITERATIONS):
            if not len(live):
                break
            own, local = x > 0, field[live]
            flows, slopes = local.flows(x)[..., None], local.flow_slopes(x) * x[:, None]
            gain, loss = adds @ flows, takes @ flows
            residual = np.where(own, np.log(gain / loss)[..., 0], 0)
            matrix = np.where(
                own[..., None], adds @ slopes / gain - takes @ slopes / loss, IDENTITY
            )
            if hold:
                mixed = own[:, CG] & own[:, CM]
                weights = x[mixed, CG:] / x[mixed, CG:].sum(axis=1, keepdims=True)
                residual[mixed, CG] = (weights * residual[mixed, CG:]).sum(axis=1)
                matrix[mixed, CG] = (weights[..., None] * matrix[mixed, CG:]).sum(axis=1)
                residual[mixed, CM], matrix[mixed, CM] = 0, IDENTITY[CM] - IDENTITY[CG]
            sound = np.isfinite(residual.sum(axis=1) + matrix.sum(axis=(1, 2)))
            # Where a rate has gone negative, go half of the way back.
            step = np.where(sound[:, None], step, np.where(forward[:, None], -step, step) / 2)
            forward = sound
            matrix = matrix[sound] - 1e-15 * IDENTITY  # never exactly singular
            step[sound] = np.linalg.solve(matrix, -residual[sound, :, None])[..., 0]
            length = np.abs(step).max(axis=1)
            step *= np.minimum(1, 2 / length)[:, None]
            x = x * np.exp(step)
            exact = (length < 1e-8) & (np.abs(residual).max(axis=1) < 1e-11)
            done = sound & (length < 1e-2 if hold else exact)
            fed = (gain[..., 0] * ~own).sum(axis=1) > TRACE * x.sum(axis=1)  # so it is not at rest
            roots[live[done & ~fed]] = x[done & ~fed]
            going = ~done & (length > 0) & ~_hopeless(x)
            live, x, step, forward = live[going], x[going], step[going], forward[going]
    return roots


def _hopeless(x: np.ndarray) -> np.ndarray:
    """Whether a search has run off towards no population, an endless one, or one strategy."""
    total = x.sum(axis=1)
    rarer = np.minimum(*(x[:, lineage].sum(axis=1) for lineage in STRATEGIES.values()))
    return ~((total > 1e-15) & (total < 1e15)) | ((rarer > 0) & (rarer < TRACE / 10 * total))
