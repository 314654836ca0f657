"""The exact distribution of a tiny population, from rates written out a second time.

A variant's formulas are run here by Python itself, and not by the package's parser or compiler.
"""

import collections
import functools
import math

import numpy as np
from scipy import sparse, stats

import ode
from tests.support import STATES

CHANGES = {
    "pair_forms": (-1, -1, 0, 1, 0, 0, 0),
    "mating": (-1, 0, 0, 0, 1, 0, 0),
    "receptive_again": (1, 0, 0, 0, -1, 0, 0),
    "pair_breaks_up": (1, 1, 0, -1, 0, 0, 0),
    "birth_to_unreceptive": (0, 0, 0, 0, 0, 0, 1),
    "birth_to_pair": (0, 0, 0, 0, 0, 1, 0),
    "birth_stolen": (0, 0, 0, 0, 0, 0, 1),
    "CG_matures_female": (1, 0, 0, 0, 0, -1, 0),
    "CG_matures_male": (0, 1, 0, 0, 0, -1, 0),
    "CM_matures_female": (1, 0, 0, 0, 0, 0, -1),
    "CM_matures_male": (0, 0, 1, 0, 0, 0, -1),
    "CG_dies": (0, 0, 0, 0, 0, -1, 0),
    "CM_dies": (0, 0, 0, 0, 0, 0, -1),
    "F_exits": (-1, 0, 0, 0, 0, 0, 0),
    "FM_exits": (0, 0, 0, 0, -1, 0, 0),
    "G_exits": (0, -1, 0, 0, 0, 0, 0),
    "M_exits": (0, 0, -1, 0, 0, 0, 0),
    "pair_loses_female": (0, 1, 0, -1, 0, 0, 0),
    "pair_loses_male": (1, 0, 0, -1, 0, 0, 0),
}


@functools.lru_cache(maxsize=8)
def values(p):
    return vars(p) | {name: getattr(p, name) for name in ("gamma", "delta", "mu", "tau", "lam")}


def terms(state, p):
    c, P, M, FG = values(p), sum(state) + state[3], state[2], state[3]
    return {
        "P": P,
        "f": c["tau"] + c["mu"] * (1 + p.nu * P),
        "m": c["lam"] + c["mu"] * (p.k + p.nu * P),
        "j": c["delta"] * (1 + p.nu * P),
        "theft": p.g * M / (M + FG) if M else 0,
    }


def paper_rates(state, p):
    F, G, M, FG, FM, CG, CM = state
    (_, f, m, j, theft), half = terms(state, p).values(), 1 / p.L
    rates = (
        p.r * F * G, p.r * F * M, p.sigma * FM, p.beta * FG,
        p.rho * FM, p.rho * FG * (1 - theft), p.rho * FG * theft,
        half * CG, half * CG, half * CM, half * CM, j * CG, j * CM,
        f * F, f * FM, m * G, m * M, f * FG, m * FG,
    )  # fmt: skip
    return dict(zip(CHANGES, rates, strict=True))


@functools.cache
def code(formula):
    return compile(formula.replace("^", "**"), "formula", "eval")


def rate_of(formula, names):
    try:
        return eval(code(formula), {"exp": math.exp}, names)
    except ZeroDivisionError:
        assert not any(names[state] for state in STATES)
        return 0  # a share of nobody is 0/0, which a formula takes as 0


def events(state, p):
    """Return each event's rate and change, in the ODE's units."""
    if "twinning" in vars(p):
        return family_events(state, p)
    rates, changes = paper_rates(state, p), dict(CHANGES)
    for variant in p.variants:
        names = values(p) | terms(state, p) | dict(zip(STATES, state, strict=True)) | rates
        formulas = dict(variant.rates)
        for name, (formulas[name], change, *_) in variant.events.items():
            changes[name] = tuple(change.get(state, 0) for state in STATES)
        rates |= {name: rate_of(formula, names) for name, formula in formulas.items()}
    return list(zip(rates.values(), changes.values(), strict=True))


FAMILY = ode.Variant(
    "family",
    parameters={"twinning": 2},
    states={
        "W": "elder",
        "K": ("male", "caring"),
        "FK": ("pair", "caring"),
        "FS": ("mated", "caring"),
    },
    terms={"f": "f - tau", "rho": "rho * (1 + W) / 9"},
    events={
        "twins": ("twinning * FG * max(0, 1 - P / 6)", {"CG": 2}, "FG"),
        "pair_retires": ("tau * FG", {"FG": -1, "G": 1, "W": 1}),
        "F_retires": ("tau * F", {"F": -1, "W": 1}),
        "W_dies": ("f * W", {"W": -1}),
        "softens": ("FG / 2", {"FG": -1, "FK": 1}),
        "parts": ("FK", {"FK": -1, "F": 1, "K": 1}),
        "strays": ("F * (K + FK)", {"F": -1, "FS": 1}),
        "plague": ("CG * (CG - 1 / size)", {"CG": -2}),
    },
)
"""New states of four kinds, a third strategy, and changes of 2."""


def family_events(state, p):
    """FAMILY at size 1, written out a second time."""
    F, _, _, FG, _, CG, _, W, K, FK, FS = state
    paper, c = state[:7], values(p)
    crowd = p.nu * (sum(paper) + FG + K + 2 * FK + FS)
    f, m, j = c["mu"] * (1 + crowd), c["lam"] + c["mu"] * (p.k + crowd), c["delta"] * (1 + crowd)
    rates = paper_rates(paper, p)
    rates |= {name: rates[name] * (1 + W) / 9 for name in rates if name.startswith("birth")}
    exits = [j * CG, j * state[6], f * F, f * state[4], m * state[1], m * state[2], f * FG, m * FG]
    rates |= zip(list(rates)[-8:], exits, strict=True)
    own = [
        p.twinning * FG * max(0, 1 - crowd / p.nu / 6),
        c["tau"] * FG,
        c["tau"] * F,
        f * W,
        FG / 2,
        FK,
        F * (K + FK),
        CG * (CG - 1),
    ]
    changes = [tuple(x[1].get(name, 0) for name in p.states) for x in FAMILY.events.values()]
    paper_changes = [(*change, 0, 0, 0, 0) for change in CHANGES.values()]
    return list(zip([*rates.values(), *own], paper_changes + changes, strict=True))


def generator(sets, start, largest, size=1, stop=lambda state: False):
    """Return the states with up to `largest` individuals, and each set's matrix of rates."""
    states, index, entries = [start], {start: 0}, [[] for _ in sets]
    for i, state in enumerate(states):
        for p, own in zip(sets, entries, strict=True):
            own.append((0, i, i))
            for rate, change in () if stop(state) else events([n / size for n in state], p):
                if rate > 0:
                    own.append((-size * rate, i, i))
                    target = tuple(map(int.__add__, state, change))
                    if sum(target) + target[3] <= largest:
                        if index.setdefault(target, len(states)) == len(states):
                            states.append(target)
                        own.append((size * rate, index[target], i))
    triples = (zip(*own, strict=True) for own in entries)
    return states, [sparse.csc_array((rates, (rows, columns))) for rates, rows, columns in triples]


@functools.cache
def distribution(model, start, time, largest=11, size=1):
    """Return the probability of each state, under parameters or a schedule."""
    plan = model if isinstance(model, ode.Schedule) else ode.Schedule({0: model})
    states, matrices = generator(plan.sets, start, largest, size)
    probabilities = np.eye(1, len(states))[0]
    for matrix, years in zip(matrices, np.diff(np.minimum([*plan.years, time], time)), strict=True):
        probabilities = sparse.linalg.expm_multiply(matrix * years, probabilities)
    assert probabilities.sum() > 1 - 1e-4
    return dict(zip(states, probabilities, strict=True))


def p_value(samples, probabilities):
    """Pearson's test, with the states expected under ten times taken together."""
    seen, n = collections.Counter(map(tuple, samples.tolist())), len(samples)
    common = [state for state, chance in probabilities.items() if n * chance >= 10]
    observed = [seen[state] for state in common]
    expected = [n * probabilities[state] for state in common]
    return stats.chisquare([*observed, n - sum(observed)], [*expected, n - sum(expected)]).pvalue
