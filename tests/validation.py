"""The measurements of docs/validation.md that are too slow for a test: `make validation`.

For some of the tables only, name their functions: python -m tests.validation invasion_rows
"""

import functools
import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import abm
import compare
import ode
from compare.mean_field import convergence as limit
from ode.rates.field import field_of
from ode.steady.states import resident
from tests.helpers.aged_contest import contest
from tests.helpers.drawn_contests import simulated_contests, with_theory
from tests.helpers.rough_models import drawn
from tests.support import BISTABLE, HUNTING, INHERITING, STATES, parameters_of, reference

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


def drawn_contests():
    """Simulate the contests of tests/data/drawn_contests.csv again, and judge the theory."""
    table = with_theory(pd.DataFrame(simulated_contests(100, seed=1)))
    table["caveat"] = table["caveat"].str.split("[:,]").str[0]
    return table["error"].abs().groupby(table["caveat"]).agg(["size", "median", "max"])


def invasion_row(p, invader, size, precision, seed):
    seen = compare.invasion(p, invader, size=size, precision=precision, follow=0, seed=seed)
    changed = {name: x for name, x in vars(p).items() if x != vars(BISTABLE).get(name)}
    row = {"with": changed, "invader": invader, "size": size, "p": seen.p, "se": seen.se}
    return row | {"theory / p": compare.predict_invasion(p, invader, size=size).p / seen.p}


def invasion_rows():
    for seed, row in reference("invasion").iterrows():
        p = BISTABLE.replace(L=row["L"])
        ours = invasion_row(p, row["invader"], row["size"], 0.05 if row["size"] == 1 else 0.1, seed)
        yield ours | {"z": (ours["p"] - row["p"]) / np.hypot(ours["se"], row["p_se"])}


def invasion_theory():
    """The first two are the worst of the cases to which the theory's constants were fitted."""
    multiple = [
        (BISTABLE.replace(L=26), 4),
        (BISTABLE.replace(L=28, t1=40), 1),
        (BISTABLE.replace(L=33.5), 1),
        (BISTABLE.replace(L=32), 2),
        (BISTABLE.replace(L=30), 4),
        (BISTABLE.replace(L=45, beta=0.25), 1),
        (BISTABLE.extend("care", L=30), 1),
        (BISTABLE.extend("choice", L=33), 1),
        (BISTABLE.extend(HUNTING, L=28, risk=0.002, help=0.02), 1),
    ]
    guarding = [(BISTABLE.replace(L=44), 1), (BISTABLE.extend("care", L=33), 2)]
    cases = [(p, "multiple_mating", size) for p, size in multiple]
    for seed, case in enumerate(cases + [(p, "guarding", size) for p, size in guarding], 100):
        yield invasion_row(*case, 0.04, seed)


def switching_rows():
    for seed, row in reference("switching").iterrows():
        p = INHERITING.replace(L=row["L"], epsilon=row["epsilon"])
        seen = compare.switching(p, size=row["size"], cycles=512, seed=seed)
        theory = compare.predict_switching(p, size=row["size"])
        for stay in ("stay_guarding", "stay_multiple_mating"):
            mean, se = getattr(seen, stay), getattr(seen, f"{stay}_se")
            ours = {"L": p.L, "size": row["size"], "stay": stay, "mean": mean, "se": se}
            z = (mean - row[stay]) / np.hypot(se, row[f"{stay}_se"])
            yield ours | {"z": z, "theory": getattr(theory, stay)}


def winner_error(p, size, seed):
    theory = compare.predict_fixation(p, size=size)
    seen = compare.fixation(p, size=size, replicates=1500, follow=0, seed=seed).p_multiple_mating
    error, se = theory.p_multiple_mating - seen, np.sqrt(seen * (1 - seen) / 1500)
    return "chance", error, se, abs(error) < 0.05 + 2 * se, theory.caveat


def stay_error(p, size, seed):
    theory = compare.predict_switching(p, size=size)
    stays = np.array([theory.stay_guarding, theory.stay_multiple_mating])
    if not stays.max() < 2e5:  # too long to simulate; but then few stays may end in 20,000 years
        R0 = int(stays.argmax())
        runs = abm.simulate(p, ode.time_grid(2e4, 50), R0=R0, size=size, replicates=200, seed=seed)
        ended = runs.to_frame().query("abs(R - @R0) >= 0.9")["replicate"].nunique()
        within = ended <= stats.poisson.isf(0.025, 200 * 2e4 * 1.3 / stays.max())
        return "endless stay", np.nan, np.nan, within, theory.caveat
    seen = compare.switching(p, size=size, cycles=128, seed=seed).table
    errors, ses = stays / seen["mean"] - 1, seen["se"] / seen["mean"]
    worst = errors.abs().idxmax()
    return "stay", errors[worst], ses[worst], (errors.abs() < 0.3 + 2 * ses).all(), theory.caveat


def rough_variants():
    """Each prediction must have a caveat, or be within 0.05 of the chance and 30% of the stays."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = [
            (stay_error if field_of(p).arising else winner_error)(
                p, 1 if seed % 6 < 2 else 0.5, seed
            )
            for seed, p in enumerate(map(drawn, range(45)))
        ]
    table = pd.DataFrame(rows, columns=["of", "error", "se", "within", "caveat"])
    sound = table[table["caveat"] == ""]
    print(f"{len(table) - len(sound)} of {len(table)} have a caveat. The others' largest errors:")
    print(sound["error"].abs().groupby(sound["of"]).agg(["size", "median", "max"]))
    assert sound["within"].all(), table.to_string()
    return table


def group_rows():
    for (size, L), expected in reference("groups_emigrants").groupby(["size", "L"]):
        found = compare.group_invasion(
            BISTABLE.replace(L=L), size=size, daughters=0.5, sons=0.5, seed=1
        ).table
        for ours, theirs in zip(found.itertuples(), expected.itertuples(), strict=True):
            z = (ours.emigrants - theirs.emigrants) / np.hypot(ours.se, theirs.se)
            yield {
                "size": size,
                "L": L,
                "invader": ours.invader,
                "emigrants": ours.emigrants,
                "se": ours.se,
                "z": z,
            }


def aged_contests():
    for row in reference("ages_fixation").itertuples():
        gaps, errors = contest(row, 200)
        found, z = gaps + np.array([row.multiple_mating, row.years]), gaps / errors
        yield {"L": row.L, "p": found[0], "z of p": z[0], "years": found[1], "z of years": z[1]}


TABLES = false_alarms, fixation_rows, invasion_rows, invasion_theory, switching_rows, rough_variants
TABLES += drawn_contests, group_rows, aged_contests

if __name__ == "__main__":
    for table in TABLES:
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            print(pd.DataFrame(table()).to_string(float_format="%.4g"), flush=True)
