"""Childhood in eight stages, a model of 21 states, beside libRoadRunner on the same model."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import peers
from engines import TIMES, theirs
from timing import BISTABLE, best_rates

import abm

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT))
from examples.questions.stages import childhood  # noqa: E402

FIRST_RUN = """
import time, abm, ode
from examples.questions.stages import childhood
{}
began = time.perf_counter()
abm.simulate(ode.Parameters().extend(childhood(8)), [10], replicates=1)
print(f"{{time.perf_counter() - began:.1f}} s")
"""

if __name__ == "__main__":
    p = BISTABLE.extend(childhood(8))
    reference = abm.simulate(p, TIMES, replicates=256, seed=1)
    rates = best_rates(
        {
            "libRoadRunner": theirs(peers.roadrunner(p, TIMES), 4, reference),
            "counts": lambda: reference.rerun(workers=1).events.sum(),
        }
    )
    for name, rate in rates.items():
        print(f"{name:14}{rate / 1e6:7.2f} M events/s{rate / rates['libRoadRunner']:7.1f} times")
    for when, before in (
        ("with an empty cache", ""),
        ("after one of the paper's model", "abm.simulate(ode.Parameters(), [10], replicates=1)"),
    ):
        with tempfile.TemporaryDirectory() as cache:
            options = {"cwd": ROOT, "env": os.environ | {"NUMBA_CACHE_DIR": cache}, "text": True}
            took = subprocess.check_output(
                [sys.executable, "-c", FIRST_RUN.format(before)], **options
            )
        print(f"The first simulation, {when}: {took}", end="")
