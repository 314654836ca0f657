"""Ensembles that claim to be of the right model, and are not."""

import dataclasses

import numba
import numpy as np

import abm
from ode.model.table import PAPER

NAMES = [event.name for event in PAPER.events]
FLAWS = (
    "nu scaled without r",
    "a pair counted once",
    "male mortality k mu (1 + nu P)",
    "a mother returns to F",
    "a widow is lost",
    "rho off by 2%",
)


def simulate(flaw, p, times, *, size, replicates, start, seed):
    """With `flaw=None` this is the right model, from a simulator that shares no rate with ours."""
    options = {"size": size, "replicates": replicates, "start": start, "seed": seed}
    changes = {
        "nu scaled without r": {"r": p.r * size},
        "rho off by 2%": {"rho": p.rho * 1.02},
        "no theft": {"g": 0},
    }
    if flaw in changes:
        wrong = abm.simulate(p.replace(**changes[flaw]), times, **options)
        return dataclasses.replace(wrong, parameters=p)

    assert flaw is None or flaw in FLAWS
    steps = PAPER.changes.copy()
    if flaw == "a mother returns to F":
        steps[NAMES.index("birth_to_unreceptive"), [0, 4]] = 1, -1
    if flaw == "a widow is lost":
        steps[NAMES.index("pair_loses_male"), 0] = 0
    pair = 1.0 if flaw == "a pair counted once" else 2.0
    crowding = p.k if flaw == "male mortality k mu (1 + nu P)" else 1.0
    template = abm.simulate(p, [0], **options)
    rates = p.gamma, p.delta, p.mu, p.tau, p.lam, p.rho, p.nu / size, p.r / size
    constants, rng = (
        (*rates, p.g, p.beta, p.sigma, p.k, pair, crowding),
        np.random.default_rng(seed),
    )
    counts = [
        _replicate(template.counts[0, 0], times, steps, constants, rng) for _ in template.counts
    ]
    return dataclasses.replace(template, times=times, counts=np.array(counts))


@numba.njit(cache=True)
def _replicate(first, times, steps, constants, rng):
    gamma, delta, mu, tau, lam, rho, nu, r, g, beta, sigma, k, pair, male_crowding = constants
    counts, rows, row, now = first.copy(), np.zeros((len(times), 7), np.int64), 0, 0.0
    while True:
        F, G, M, FG, FM = counts[0], counts[1], counts[2], counts[3], counts[4]
        CG, CM = counts[5], counts[6]
        x = nu * (F + G + M + pair * FG + FM + CG + CM)
        f, m, j = tau + mu * (1 + x), lam + mu * (k + male_crowding * x), delta * (1 + x)
        theft, half = g * M / max(M + FG, 1), gamma / 2
        rates = (
            r * F * G, r * F * M, sigma * FM, beta * FG,
            rho * FM, rho * FG * (1 - theft), rho * FG * theft,
            half * CG, half * CG, half * CM, half * CM, j * CG, j * CM,
            f * F, f * FM, m * G, m * M, f * FG, m * FG,
        )  # fmt: skip
        total = sum(rates)
        now += rng.standard_exponential() / total if total else np.inf
        while times[row] < now:
            rows[row] = counts
            row += 1
            if row == len(times):
                return rows
        target, event = rng.random() * total, 0
        while event < 18 and target >= rates[event]:
            target -= rates[event]
            event += 1
        for state in range(7):
            counts[state] += steps[event, state]
