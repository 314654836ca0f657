"""What ragged ends cost the kernel, and what the theory saves. All on one core."""

import numpy as np
from timing import BISTABLE, best_rates, timed

import abm
import compare
import ode

OPTIONS = {"seed": 1, "workers": 1}


def kernel():
    return abm.simulate(BISTABLE, ode.time_grid(500, 5), replicates=1024, **OPTIONS).events.sum()


def fixation():
    return compare.fixation(BISTABLE, replicates=300, **OPTIONS).runs["events"].sum()


if __name__ == "__main__":
    rates = best_rates({"simulate": kernel, "fixation": fixation})
    for name, rate in rates.items():
        print(f"{name:10}{rate / 1e6:6.1f} M events/s{rate / rates['simulate']:6.0%}")

    plane = {"L": np.linspace(10, 50, 40), "t1": np.linspace(30, 60, 40)}
    theory, _ = timed(compare.noise_landscape, BISTABLE, plane, workers=1)
    cells = [BISTABLE.replace(L=L) for L in (25, 30, 35, 40, 45)]
    simulation = sum(timed(compare.fixation, p, replicates=2000, **OPTIONS)[0] for p in cells)
    print(f"Theory for 40 by 40 cells: {theory:.1f} s")
    print(f"Simulating five cells, L = 25 to 45: {simulation:.1f} s")
    print(f"Theory / simulation: {theory / simulation:.2f}")
