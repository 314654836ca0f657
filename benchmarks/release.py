"""This code beside that of an earlier commit, on one core.

Each runs in a process of its own, and they take turns. With --cpu, both are also compiled for
another processor, such as haswell for AVX2. This machine must have its instructions.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
WORKER = """
import os, sys, tempfile, time, numpy as np, pandas as pd, abm, compare, ode
if cpu := os.environ.get("NUMBA_CPU_NAME"):  # which releases before 1.0.0 do not heed
    from ode.compiler import machine_code
    system = machine_code.processor()[0]
    machine_code.processor = lambda: (system, cpu, "")
p, one = ode.Parameters.preset("bistable"), {"seed": 1, "workers": 1}
def events(replicates, **options):
    times = ode.time_grid(500, 5)
    return abm.simulate(p, times, replicates=replicates, **one, **options).events.sum()
def plane(n):
    return {"L": np.linspace(10, 50, n), "t1": np.linspace(30, 60, n)}
steep = p.extend(ode.Variant("steep", events={
    "crowded_out": ("0.004 * M / (1 + exp(0.08 * (580 - P)))", {"M": -1})}))
def swept(n):
    rows = pd.DataFrame({"L": np.linspace(30, 40, n), "replicates": 1})
    with tempfile.TemporaryDirectory() as out:
        return compare.sweep(rows, out, base=p, years=100, step=10, **one).computed
def field_site(replicates):
    ages = ode.Ages(pd.read_csv(sys.argv[1]), {"female": 5, "male": 6}, fertility="mx")
    troops = ode.Groups(pd.read_csv(sys.argv[2]), daughters=0.02, sons=1, moves={"male": 1})
    q = ode.Parameters(t1=17, t2=32, g=0.02, rho=0.72)
    contests = compare.fixation(q, ages=ages, groups=troops, replicates=replicates, **one)
    return contests.runs["events"].sum()
for line in sys.stdin:
    began = time.perf_counter()
    print(eval(line) / (time.perf_counter() - began), flush=True)
"""
SITE = [ROOT / "examples" / name for name in ("site_life_table.csv", "site_troops.csv")]
JOBS = {  # each gives its amount of work, and has so many rounds
    "counts": ("events(512)", 9),
    "counts, single replicate": ("sum(events(1) for _ in range(30))", 9),
    "fixation": ("compare.fixation(p, replicates=200, **one).runs['events'].sum()", 9),
    "individuals": ("events(64, engine='individuals')", 7),
    "groups": ("events(32, size=0.1, groups=ode.Groups(40, daughters=0.5, sons=0.5))", 7),
    "site": ("field_site(24)", 9),
    "mesa": ("events(1, engine='mesa')", 9),
    "landscape": ("len(ode.landscape(p, plane(40), workers=1))", 5),
    "sensitivity": ("len(ode.sensitivity(3000, **one).samples)", 5),
    "theory map, 40 by 40": ("len(compare.noise_landscape(p, plane(40), workers=1))", 3),
    "steep theory map, 8 by 8": ("len(compare.noise_landscape(steep, plane(8), workers=1))", 3),
    "sweep of 3,000 rows": ("swept(3000)", 5),
}


def worker(folder, cpu):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(folder)}
    if cpu:
        environment |= {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-c", WORKER, *SITE]
    return subprocess.Popen(command, cwd=folder, env=environment, **pipes)


def rate(process, job):
    print(job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def report(name, workers, cpus):
    """`workers` are the old and the new one for each of the `cpus`, of which this is the first."""
    job, rounds = JOBS[name]
    rates = [[rate(process, job) for process in workers] for _ in range(rounds)]
    best = [max(of_worker) for of_worker in zip(*rates, strict=True)]
    for cpu, before, now in zip(cpus, best[::2], best[1::2], strict=True):
        label = f"  for {cpu}" if cpu else name
        shares = f"{before / best[0]:14.2f}{now / best[1]:6.2f}" if cpu else ""
        print(f"{label:26}{before:11.4g}{now:11.4g}{now / before:8.2f}{shares}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="16575c4")
    parser.add_argument("jobs", nargs="*", help=f"some of: {'; '.join(JOBS)}")
    parser.add_argument("--cpu", action="append", default=[])
    asked = parser.parse_args()
    cpus = [None, *asked.cpu]
    archive = subprocess.check_output(["git", "archive", asked.commit], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        workers = [
            stack.enter_context(worker(source, cpu)) for cpu in cpus for source in (folder, ROOT)
        ]
        shares = "  shares of this processor's" if asked.cpu else ""
        print(f"{'Work a second':26}{asked.commit:>11}{'now':>11}{'ratio':>8}{shares}")
        for name in asked.jobs or JOBS:
            report(name, workers, cpus)
