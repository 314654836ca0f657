"""Time and peak memory of a sweep, and of one ten times as large, each in a fresh process."""

import subprocess
import sys

CODE = """
import resource, sys, tempfile, time
import numpy as np, pandas as pd, abm, compare, ode
abm.simulate(ode.Parameters(), [1], replicates=1)  # start-up would flatter the larger study
table = pd.DataFrame({"L": np.linspace(25, 40, int(sys.argv[1])), "g": 0.1})
with tempfile.TemporaryDirectory() as out:
    began = time.perf_counter()
    compare.sweep(table, out, replicates=256, years=500, step=1, seed=1)
    print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def measure(scenarios):
    printed = subprocess.check_output([sys.executable, "-c", CODE, str(scenarios)], text=True)
    seconds, peak = map(float, printed.split())
    print(f"{scenarios:4} scenarios: {seconds:6.1f} s, peak resident set {peak:,.0f} (kB on Linux)")
    return seconds, peak


if __name__ == "__main__":
    small, large = measure(10), measure(100)
    print(f"Ten times the study: {large[0] / small[0]:.1f} times the time,", end=" ")
    print(f"{large[1] / small[1]:.2f} times the memory")
