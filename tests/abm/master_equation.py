"""The exact distribution of a tiny population, from rates written out a second time."""

import collections
import functools

import numpy as np
from scipy import sparse, stats


def moves(state, p):
    """Yield each rate with the state that it leads to."""
    F, G, M, FG, FM, CG, CM = state
    crowding = p.nu * (sum(state) + FG)
    f, m = p.tau + p.mu * (1 + crowding), p.lam + p.mu * (p.k + crowding)
    j, theft = p.delta * (1 + crowding), p.g * M / (M + FG) if M else 0
    yield p.r * F * G, (F - 1, G - 1, M, FG + 1, FM, CG, CM)
    yield p.r * F * M, (F - 1, G, M, FG, FM + 1, CG, CM)
    yield p.sigma * FM, (F + 1, G, M, FG, FM - 1, CG, CM)
    yield p.beta * FG, (F + 1, G + 1, M, FG - 1, FM, CG, CM)
    yield p.rho * (1 - theft) * FG, (F, G, M, FG, FM, CG + 1, CM)
    yield p.rho * (theft * FG + FM), (F, G, M, FG, FM, CG, CM + 1)
    yield p.gamma / 2 * CG, (F + 1, G, M, FG, FM, CG - 1, CM)
    yield p.gamma / 2 * CG, (F, G + 1, M, FG, FM, CG - 1, CM)
    yield p.gamma / 2 * CM, (F + 1, G, M, FG, FM, CG, CM - 1)
    yield p.gamma / 2 * CM, (F, G, M + 1, FG, FM, CG, CM - 1)
    yield f * FG, (F, G + 1, M, FG - 1, FM, CG, CM)
    yield m * FG, (F + 1, G, M, FG - 1, FM, CG, CM)
    for i, hazard in ((0, f), (1, m), (2, m), (4, f), (5, j), (6, j)):
        yield hazard * state[i], (*state[:i], state[i] - 1, *state[i + 1 :])


@functools.cache
def distribution(p, start, time, largest=11):
    """Return the probability of each state with up to `largest` individuals."""
    states, index, entries = [start], {start: 0}, []
    for i, state in enumerate(states):
        for rate, target in moves(state, p):
            if rate > 0:
                entries.append((-rate, i, i))
                if sum(target) + target[3] <= largest:
                    if target not in index:
                        index[target] = len(states)
                        states.append(target)
                    entries.append((rate, index[target], i))
    rates, rows, columns = zip(*entries, strict=True)
    generator = sparse.csc_array((rates, (rows, columns)))
    probabilities = sparse.linalg.expm_multiply(generator * time, np.eye(1, len(states))[0])
    assert probabilities.sum() > 1 - 1e-4
    return dict(zip(states, probabilities, strict=True))


def p_value(samples, probabilities):
    """Pearson's test, with the states expected under ten times taken together."""
    seen, n = collections.Counter(map(tuple, samples.tolist())), len(samples)
    common = [state for state, chance in probabilities.items() if n * chance >= 10]
    observed = [seen[state] for state in common]
    expected = [n * probabilities[state] for state in common]
    return stats.chisquare([*observed, n - sum(observed)], [*expected, n - sum(expected)]).pvalue
