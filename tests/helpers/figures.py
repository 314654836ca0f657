"""A call of every public plot, by its name, and the results that those calls draw."""

import functools
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import abm
import compare
import ode
from compare import plots
from examples.questions import carers
from tests.support import BISTABLE, INHERITING, ROOT

PLANE = {"L": np.linspace(10, 50, 21), "t1": np.linspace(30, 60, 21)}
HADZA = ode.Ages(ROOT / "examples" / "hadza.csv", 19)
CAMPS = ode.Groups(
    pd.DataFrame({"group": ["Ridge", "Ford", "Palm", "Gorge"], "population": [30, 40, 50, 35]}),
    daughters=0.5,
    sons=0.5,
)
SITE = {"ages": HADZA, "groups": CAMPS, "start": "settled", "seed": 1}
FOLDER = tempfile.TemporaryDirectory()


def swept(name, rows, **options):
    return compare.sweep(pd.DataFrame(rows), Path(FOLDER.name) / name, **{"seed": 1} | options)


def simulated(p=BISTABLE, years=3000, **options):
    return abm.simulate(p, np.linspace(0, years, 61), **{"replicates": 40, "seed": 1} | options)


GUESS = {"g": 0.1, "maturity_male": 19, "birth_sex_ratio": 1, "moves_male": 0.1}
MOVED = [
    {},
    {"g": 0},
    {"g": 0.2},
    {"maturity_male": 25},
    {"birth_sex_ratio": 0.9},
    {"moves_male": 2},
]
MANY_VALUES = dict(vars(BISTABLE))

DATA = {
    "runs": lambda: simulated(size=0.25),
    "site": lambda: simulated(BISTABLE, 300, replicates=3, records=True, **SITE),
    "records": lambda: simulated(BISTABLE, 300, size=0.2, replicates=3, records=True),
    "three": lambda: simulated(carers.model, 1000, size=0.3, replicates=8),
    "ramp": lambda: simulated(ode.Schedule({0: BISTABLE, 50: BISTABLE.replace(L=40, g=0.2)}), 200),
    "contest": lambda: compare.fixation(BISTABLE, size=0.2, replicates=60, horizon=900, seed=1),
    "theory": lambda: compare.predict_fixation(BISTABLE, size=0.25),
    "converging": lambda: compare.convergence(BISTABLE, range(0, 51, 5), replicates=20, seed=1),
    "loops": lambda: [
        compare.hysteresis(INHERITING, "L", (28, 42), years=3000, replicates=4, seed=1)
    ],
    "invasions": lambda: [compare.invasion(BISTABLE, "guarding", size=0.2, precision=0.5, seed=1)],
    "flips": lambda: compare.switching(INHERITING, size=0.3, cycles=10, seed=1),
    "stays": lambda: compare.predict_switching(INHERITING, size=0.3),
    "views": lambda: [compare.diffusion(BISTABLE, size=size) for size in (1, 2, 4)],
    "flipping": lambda: simulated(INHERITING, 30_000, size=0.3),
    "samples": lambda: ode.sensitivity(samples=100, seed=1),
    "cells": lambda: ode.landscape(BISTABLE, PLANE),
    "map": lambda: compare.noise_landscape(BISTABLE, PLANE),
    "by size": lambda: compare.noise_landscape(BISTABLE, {"L": range(28, 41), "size": [1, 2, 4]}),
    "points": lambda: compare.noise_landscape(BISTABLE, {"L": [30, 38]}, replicates=20, seed=1),
    "balance": lambda: compare.balance_curve(BISTABLE, {"L": range(25, 46, 4), "t1": [40, 45, 50]}),
    "branches": lambda: ode.bifurcation(BISTABLE, "L", np.linspace(25, 45, 21)),
    "study": lambda: swept(
        "study",
        [MANY_VALUES | {"k": k} for k in (0.9, 1.2, 1.5)],
        size=0.15,
        years=900,
        replicates=20,
    ),
    "grid": lambda: swept(
        "grid",
        [{"g": g, "population": n} for g in (0, 0.1, 0.2) for n in (20, 40)],
        job="fixation",
        replicates=5,
    ),
    "ranked": lambda: swept(
        "ranked",
        [GUESS | x for x in MOVED],
        base=BISTABLE.replace(t2=60),
        job="fixation",
        horizon=900,
        replicates=12,
        **SITE,
    ),
    "verdicts": lambda: swept(
        "verdicts",
        [{"L": L, "size": size} for L in (28, 44) for size in (0.08, 0.1)],
        base=BISTABLE,
        job="group_invasion",
        daughters=0.5,
        sons=0.5,
        replicates=2,
    ),
}


@functools.cache
def data(name):
    return DATA[name]()


def side_by_side():
    if plt.rcParams["figure.figsize"][0] < 4:
        figure, axes = plt.subplots(3, figsize=(3.4, 9))
    else:
        figure, axes = plt.subplots(
            1, 3, figsize=(7, 3.2) if plt.rcParams["font.size"] == 7 else (13, 4.6)
        )
    plots.landscape(data("cells"), ax=axes[0])
    plots.probability_map(data("map"), ax=axes[1])
    plots.win_probability(data("by size"), data("points"), ax=axes[2])
    return figure


def of(plot, *names, **options):
    return lambda **more: getattr(plots, plot)(*map(data, names), **options, **more)


CASES = {
    **{x: of(x, "runs") for x in ("ensemble", "ensemble_figure", "paths", "race", "theory_bands")},
    **{x: of(x, "runs", "theory") for x in ("run_figure", "shares_won")},
    **{x: of(x, "contest", "theory") for x in ("fixation_figure", "loss_times", "winners")},
    **{x: of(x, "converging") for x in ("convergence", "convergence_figure")},
    **{x: of(x, "loops") for x in ("hysteresis", "hysteresis_figure")},
    **{x: of(x, "samples") for x in ("sensitivity", "sensitivity_figure")},
    **{x: of(x, "flips", "stays") for x in ("stays", "switching_figure")},
    **{x: of(x, points=31) for x in ("paper_bistability", "paper_landscapes")},
    **{x: of(x, "site") for x in ("demography", "strip")},
    "demography of one population": of("demography", "records"),
    "balance_map": lambda **more: plots.balance_map(
        BISTABLE, {"L": range(25, 46, 4), "t1": [40, 45, 50]}, data("balance"), **more
    ),
    "bifurcation": of("bifurcation", "branches"),
    "invasion_chances": of("invasion_chances", "invasions"),
    "landscape": of("landscape", "cells"),
    "probability_map": of("probability_map", "map"),
    "probability_map by size": of("probability_map", "by size"),
    "probability_map of a study": of("probability_map", "grid"),
    "ranking": of("ranking", "ranked"),
    "ranking by the switch": of("ranking", "ranked", by="switch"),
    "ranking of a command": lambda: plots.rankings.both_rankings(data("ranked")),
    "run_figure of groups": of("run_figure", "site"),
    "run_figure of a schedule": of("run_figure", "ramp"),
    "run_figure of three": of("run_figure", "three"),
    "schedule": lambda **more: plots.schedule(data("ramp").parameters, "L", 200, **more),
    "stationary": of("stationary", "stays"),
    "stationary with runs": lambda **more: plots.stationary(
        data("stays"), runs=data("flipping"), **more
    ),
    "potential": of("potential", "views"),
    "stochastic_bifurcation": lambda **more: plots.stochastic_bifurcation(
        INHERITING, "L", range(28, 41), **more
    ),
    "study": of("study", "study"),
    "survivorship": lambda **more: plots.survivorship(BISTABLE, **more),
    "triangle": of("triangle", "three"),
    "verdict_map": of("verdict_map", "verdicts"),
    "win_probability": of("win_probability", "by size", "points"),
    "side by side": side_by_side,
}
