"""What a variant and a ramp cost, beside the paper's model with parameters that hold still."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import BISTABLE, HUNTING, best_rates, timed

import abm
import compare
import ode

VARIED, INHERITING = BISTABLE.extend(HUNTING), BISTABLE.extend("inheritance")
COMPILING = """
import time, abm
from timing import BISTABLE, HUNTING
from ode.compiler.machine_code import compiled
abm.simulate(BISTABLE.extend("care"), [1], replicates=1)  # the part that all models share
for p in (BISTABLE, BISTABLE.extend(HUNTING), BISTABLE.extend(HUNTING, risk=0.5, L=30)):
    before, began = len(compiled), time.perf_counter()
    abm.simulate(p, [1], replicates=1)
    print(f"{time.perf_counter() - began:6.2f} s ({len(compiled) - before} compiled)", end="")
"""


def events(model, years=500, replicates=512, **options):
    times, options = ode.time_grid(years, years / 100), options | {"seed": 1, "workers": 1}
    return lambda: abm.simulate(model, times, replicates=replicates, **options).events.sum()


def theory_cells(p):
    plane = {"L": np.linspace(10, 50, 20), "t1": np.linspace(30, 60, 20)}
    return lambda: len(compare.noise_landscape(p, plane, workers=1))


def loop(years):
    return ode.Schedule.ramp(INHERITING, "L", {0: 28, years / 2: 40, years: 28})


if __name__ == "__main__":
    for name, make in {
        "counts": events,
        "individuals": lambda p: events(p, replicates=64, engine="individuals"),
        "mesa": lambda p: events(p, 200, 1, engine="mesa"),
        "theory map": theory_cells,
    }.items():
        rates = best_rates({"paper": make(BISTABLE), "variant": make(VARIED)}, rounds=5)
        print(f"{name:12} variant / paper: {rates['variant'] / rates['paper']:.2f}")
    rates = best_rates(
        {"still": events(INHERITING, 40_000, 32), "ramp": events(loop(40_000), 40_000, 32)}
    )
    print(f"A ramp over 40,000 years / no ramp: {rates['ramp'] / rates['still']:.2f}")
    short = timed(events(loop(4000), 4000, 32))
    print(f"That ramp / one a tenth as long: {rates['ramp'] * short[0] / short[1]:.2f}")

    print("A first replicate of the paper's model, of the variant, and with other values:")
    with tempfile.TemporaryDirectory() as cache:
        options = {"cwd": Path(__file__).parent, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
        for run in ("empty cache", "next process"):
            print(
                f"{run:14}",
                subprocess.check_output([sys.executable, "-c", COMPILING], text=True, **options),
            )
