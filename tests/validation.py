"""The measurements of docs/validation.md that are too slow for a test: `make validation`."""

import functools
from unittest import mock

import numpy as np
import pandas as pd

import abm
import compare
import ode
from compare.mean_field import convergence as limit
from ode.steady_states import resident
from tests.support import BISTABLE, STATES, parameters_of, reference

SEEDS = 500
RATES = (0.05, 0.001)


def equilibrium_alarms(kind, size):
    start = ode.State(**dict(zip(STATES, resident(BISTABLE, kind), strict=True)))
    for seed in range(SEEDS):
        runs = abm.simulate(
            BISTABLE, range(150, 400), start=start, size=size, replicates=16, seed=seed
        )
        yield [
            not compare.check_equilibrium(runs, burn_in=150, false_alarm=r).passed for r in RATES
        ]


def convergence_alarms():
    times = ode.time_grid(100, 5)
    solve = functools.cache(lambda size, f=limit.path_moments: f(BISTABLE, times[1:], size, start))
    start = ode.initial_state(BISTABLE)
    # The theory is the same for every seed, and takes longer than the simulation.
    with mock.patch.object(limit, "path_moments", lambda p, times, size, start: solve(size)):
        for seed in range(SEEDS):
            result = compare.convergence(BISTABLE, times, sizes=[1, 4], replicates=32, seed=seed)
            yield [not limit.judged(result.ensembles, rate, seed).passed for rate in RATES]


def false_alarms():
    cases = {
        f"check_equilibrium, {kind}, size {size}": equilibrium_alarms(kind, size)
        for kind, size in (("guarding", 1), ("guarding", 8), ("multiple_mating", 1))
    }
    cases["convergence, sizes 1 and 4"] = convergence_alarms()
    rows = {name: np.sum(list(alarms), axis=0) for name, alarms in cases.items()}
    return pd.DataFrame(rows, [f"of {SEEDS} at {rate}" for rate in RATES]).T


def fixation_rows():
    """Each reference row with twice its replicates, beside the theory."""
    for seed, row in reference("fixation").iterrows():
        p, options = parameters_of(row), {"R0": row["R0"], "size": row["size"]}
        n = 2 * int(row["replicates"])
        seen = compare.fixation(p, replicates=n, seed=seed, follow=0, **options)
        theory, chance = compare.predict_fixation(p, **options), seen.p_multiple_mating
        error = np.sqrt(chance * (1 - chance) / n)
        time_error = np.hypot(seen.mean_time_se, row["time_se"])
        yield (
            {"L": p.L, "g": p.g, "replicates": n}
            | options
            | {
                "p": chance,
                "se": error,
                "z": (chance - row["p_multiple_mating"]) / np.hypot(error, row["p_se"]),
                "theory": theory.p_multiple_mating,
                "time": seen.mean_time,
                "time_z": (seen.mean_time - row["mean_time"]) / time_error,
                "time_theory": theory.mean_time,
            }
        )


if __name__ == "__main__":
    print(false_alarms().to_string(), flush=True)
    print(pd.DataFrame(fixation_rows()).round(3).to_string())
