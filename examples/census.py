"""From a census to a strategy, by approximate Bayesian computation.

The method simulates censuses for many life histories, and keeps those that look most like the
real one. What the kept ones have in common is what the census can tell.
"""

import numpy as np
import pandas as pd

import abm
import ode

P = ode.Parameters.preset("bistable")
PRIOR = {"L": np.arange(22, 45.1, 1), "t1": np.arange(36, 60.1, 0.5)}


def life_histories():
    """Return the prior: each L and t1 at which the ODE has a population of 200 or more."""
    cells = ode.landscape(P, PRIOR, R0=0)
    cells["guarding_favoured"] = ode.landscape(P, PRIOR, R0=0.5)["outcome"] == "guarding"
    cells = cells.query("P >= 200")[["L", "t1", "guarding_favoured"]]
    models = (P.replace(L=L, t1=t1) for L, t1 in zip(cells["L"], cells["t1"], strict=True))
    return cells.assign(size_per_adult=[ode.size_for(p, adults=1, R0=0) for p in models])


def simulated_censuses(prior, *, adults, groups, repeats=10, seed):
    """Return `repeats` censuses of each life history, with the ASR of all their groups together.

    A group has about so many adults, and is counted after 100 years of chance. The ASR hardly
    depends on the strategy, so all groups guard. A census with an extinct group is dropped.
    """
    rows = prior[["L", "t1"]].assign(size=adults * prior["size_per_adult"])
    many = abm.simulate_many(
        P, rows, [100], replicates=groups * repeats, start="guarding", seed=seed
    )
    F, G, M, FG, FM, _, _ = np.moveaxis(many.counts.reshape(-1, groups, len(P.states)), -1, 0)
    males, females = G + M + FG, F + FG + FM
    alive = ((males > 0) & (females > 0)).all(axis=1)
    censuses = prior.iloc[np.arange(len(prior)).repeat(repeats)][alive]
    return censuses.assign(ASR=males[alive].sum(axis=1) / females[alive].sum(axis=1))


def posterior(censuses, ASR, kept=300):
    """Return the simulated censuses whose ASR is nearest to the one that was counted."""
    shuffled = censuses.sample(frac=1, random_state=0)  # so that ties favour no life history
    return shuffled.iloc[np.argsort(np.abs(np.log(shuffled["ASR"] / ASR)), kind="stable")[:kept]]


if __name__ == "__main__":
    counted = pd.DataFrame(
        {"males": [24, 31, 19, 27, 22], "females": [17, 20, 15, 16, 18]}
    )  # made up
    adults = counted.sum(axis=1).mean()
    censuses = simulated_censuses(life_histories(), adults=adults, groups=len(counted), seed=1)
    fit = posterior(censuses, counted["males"].sum() / counted["females"].sum())
    print(fit[["L", "t1"]].quantile([0.05, 0.5, 0.95]))
    print(f"Guarding is favoured with probability {fit['guarding_favoured'].mean():.2f}")
