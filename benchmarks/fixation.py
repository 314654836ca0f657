"""What ragged ends cost the kernel in a fixation, on one core."""

from timing import BISTABLE, best_rates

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
