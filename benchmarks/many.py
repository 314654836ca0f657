"""Many parameter sets beside as many replicates of one: 100 years, on one core."""

import numpy as np
import pandas as pd
from timing import BISTABLE, best_rates

import abm
import ode

TIMES, ONE = ode.time_grid(100, 10), {"seed": 1, "workers": 1}


def many(count, **ranges):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({name: rng.uniform(*ends, count) for name, ends in ranges.items()})
    return lambda: abm.simulate_many(BISTABLE, rows, TIMES, **ONE).events.sum()


if __name__ == "__main__":
    plane = {"L": (30, 40), "t1": (40, 50)}
    rates = best_rates(
        {
            "3,000 replicates": lambda: abm.simulate(
                BISTABLE, TIMES, replicates=3000, **ONE
            ).events.sum(),
            "3,000 rows": many(3000, **plane),
            "3,000 rows, each with its own s0": many(3000, **plane, s0=(0.45, 0.55)),
            "30,000 rows": many(30_000, **plane),
        },
        rounds=5,
    )
    for name, rate in rates.items():
        print(f"{name:34}{rate / 1e6:7.1f} M events/s{rate / rates['3,000 replicates']:6.2f}")
