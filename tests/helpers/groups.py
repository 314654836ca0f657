"""Tiny groups with their exact law, a troop with ages, and checks on groups."""

import collections

import numpy as np
import pandas as pd
from scipy import sparse

import abm
import ode
from tests.helpers import master_equation
from tests.support import (
    STATES,
    agrees,
    reference,
)

HALF = {"daughters": 0.5, "sons": 0.5}
TINY = ode.Parameters(L=2, t1=2.5, t2=4, rho=0.1, nu=0.1, r=1, g=0.9, beta=0.4)
PAIR = pd.DataFrame({"size": [1, 0.5], "sigma": [1, 3], "CG": [2, 0], "CM": [0, 1], "F": [0, 1]})


def two_groups(daughters, sons, time, moves=None):
    """Return the distribution of both groups' states, from rates written out a second time."""
    sets = [(TINY.replace(sigma=row.sigma), row.size) for row in PAIR.itertuples()]
    start = (0, 0, 0, 0, 0, 2, 0, 1, 0, 0, 0, 0, 0, 1)
    states, index, rates = [start], {start: 0}, collections.Counter()
    for i, state in enumerate(states):
        for group, (p, size) in enumerate(sets):
            own = np.array(state[7 * group :][:7]) / size
            steps = []  # a rate, the change here, and the change in the other group
            for name, rate in master_equation.paper_rates(own, p).items():
                change = np.array(master_equation.CHANGES[name])
                away = {"female": daughters, "male": sons}[name[11:]] if "matures" in name else 0
                steps.append((rate * (1 - away), change, 0 * change))
                steps.append((rate * away, change.clip(max=0), change.clip(0)))
            for name, rate in (moves or {}).items():
                mover = np.eye(7, dtype=int)[STATES.index(name)]
                steps.append((rate * own @ mover, -mover, mover))
            for rate, *sides in steps:
                target = tuple((state + np.concatenate(sides[:: 1 - 2 * group])).tolist())
                rates[i, i] -= size * rate
                if rate and sum(target) + target[3] + target[10] <= 5:
                    if index.setdefault(target, len(states)) == len(states):
                        states.append(target)
                    rates[index[target], i] += size * rate
    matrix = sparse.csc_array((list(rates.values()), tuple(zip(*rates, strict=True))))
    probabilities = sparse.linalg.expm_multiply(matrix * time, np.eye(1, len(states))[0])
    assert probabilities.sum() > 1 - 1e-4
    return dict(zip(states, probabilities, strict=True))


def close_to(runs, expected, sizes):
    """The means differ from the ODE by a term that does not grow with size. One is allowed."""
    counts = runs.group_counts[:, -1]
    gap = (abs(counts.mean(axis=0) - expected * sizes[:, None]) - 1).clip(0)
    return agrees(gap, (counts.std(axis=0, ddof=1) + 0.5) / len(counts) ** 0.5)


TWINS = ode.Variant("twins", events={"both": ("CG * max(0, CG - 1)", {"CG": -2, "F": 1, "G": 1})})


def share_agrees(row, p, **options):
    """A reference of 0 has no error. It rests on few runs, so a thousandth is allowed."""
    moves = dict.fromkeys(["female", "mated", "pair", "juvenile"], row.all_move)
    moves["male"] = row.males_move + row.all_move
    groups = ode.Groups(row.groups, daughters=row.daughters, sons=row.sons, moves=moves)
    runs = abm.simulate(
        p, range(3000, 6001, 50), groups=groups, size=row.size, replicates=8, seed=1, **options
    )
    means = runs.to_frame().groupby("replicate")["R"].mean()
    return agrees(means.mean() - row.R, np.hypot(means.sem(), max(row.se, 0.001)))


TROOP = ode.Parameters(t1=20, t2=27, rho=0.9, g=0.1)
MATURITY = {"female": 5, "male": 8}
AGES = ode.Ages(reference("sites_table"), MATURITY, "fertility")
