"""This code beside that of an earlier commit, on one core: release.py [COMMIT [JOB ...]]

Each runs in a process of its own, and they take turns.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
WORKER = """
import sys, tempfile, time, numpy as np, pandas as pd, abm, compare, ode
p, one = ode.Parameters.preset("bistable"), {"seed": 1, "workers": 1}
def events(replicates, **options):
    times = ode.time_grid(500, 5)
    return abm.simulate(p, times, replicates=replicates, **one, **options).events.sum()
def plane(n):
    return {"L": np.linspace(10, 50, n), "t1": np.linspace(30, 60, n)}
def swept(n):
    rows = pd.DataFrame({"L": np.linspace(30, 40, n), "replicates": 1})
    with tempfile.TemporaryDirectory() as out:
        return compare.sweep(rows, out, base=p, years=100, step=10, **one).computed
for line in sys.stdin:
    began = time.perf_counter()
    print(eval(line) / (time.perf_counter() - began), flush=True)
"""
JOBS = {  # each gives its amount of work, and has so many rounds
    "counts": ("events(512)", 9),
    "counts, single replicate": ("sum(events(1) for _ in range(30))", 9),
    "fixation": ("compare.fixation(p, replicates=200, **one).runs['events'].sum()", 9),
    "individuals": ("events(64, engine='individuals')", 7),
    "mesa": ("events(1, engine='mesa')", 9),
    "landscape": ("len(ode.landscape(p, plane(40), workers=1))", 5),
    "sensitivity": ("len(ode.sensitivity(3000, **one).samples)", 5),
    "theory map, 40 by 40": ("len(compare.noise_landscape(p, plane(40), workers=1))", 3),
    "sweep of 3,000 rows": ("swept(3000)", 5),
}


def worker(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=folder, env=environment, **pipes)


def rate(process, job):
    print(job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


if __name__ == "__main__":
    commit = sys.argv[1] if len(sys.argv) > 1 else "b0d7584"
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with worker(folder) as old, worker(ROOT) as new:
            print(f"{'Work a second':26}{commit:>11}{'now':>11}{'ratio':>8}")
            for name in sys.argv[2:] or JOBS:
                job, rounds = JOBS[name]
                rates = [(rate(old, job), rate(new, job)) for _ in range(rounds)]
                before, now = map(max, zip(*rates, strict=True))
                print(f"{name:26}{before:11.4g}{now:11.4g}{now / before:8.2f}", flush=True)
