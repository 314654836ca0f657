"""Time and peak memory of a job, and of one ten times as large, each in a fresh process."""

import subprocess
import sys

CODE = """
import resource, sys, tempfile, time
import numpy as np, pandas as pd, abm, compare, ode
p, out = ode.Parameters.preset("bistable"), tempfile.TemporaryDirectory()
q = p.extend("inheritance")
def job(n):
    return {}
job(0.1)  # start-up would flatter the larger job
began = time.perf_counter()
work = job(int(sys.argv[1]))
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, work)
"""
JOBS = {  # each gives its amount of work
    "a study, by scenarios": (
        "compare.sweep(pd.DataFrame({'L': np.linspace(25, 40, round(10 * n)), 'g': 0.1}), "
        "f'{out.name}/{n}', replicates=256, years=500, step=1, seed=1).computed"
    ),
    "an invasion, by size": (
        "compare.invasion(p.replace(L=26), 'multiple_mating', size=n / 2, precision=0.2, seed=1)"
        ".events"
    ),
    "a ramp, by size": (
        "abm.simulate(ode.Schedule.ramp(q, 'L', {0: 28, 5000: 40}), ode.time_grid(5000, 10), "
        "size=n, replicates=64, seed=1).events.sum()"
    ),
}


def measure(job, scale):
    command = [sys.executable, "-W", "ignore", "-c", CODE.format(job), str(scale)]
    return map(float, subprocess.check_output(command, text=True).split())


if __name__ == "__main__":
    for name, job in JOBS.items():
        time, memory, work = (b / a for a, b in zip(measure(job, 1), measure(job, 10), strict=True))
        print(f"Ten times {name}: work {work:.1f}, time {time:.1f}, memory {memory:.2f}")
