"""Landscape cells per second on one core, beside a loop over SciPy's LSODA."""

import numpy as np
from scipy.integrate import solve_ivp
from timing import BISTABLE, HUNTING, best_rates

import ode
from ode.model.equations import derivative
from ode.model.parameters import coefficients

AXES = {"L": np.linspace(10, 50, 20), "t1": np.linspace(30, 60, 20)}
outcomes = {}


def scipy_cell(p):
    c, start = coefficients(p), ode.initial_state(p).to_array()
    path = solve_ivp(lambda _, y: derivative(y.tolist(), c), (0, 1e5), start, "LSODA", rtol=1e-6)
    _, G, M, FG, *_ = end = path.y[:, -1]
    return "extinct" if end.sum() < 1 else "multiple_mating" if M > G + FG else "guarding"


def scipy_loop():
    cells = [BISTABLE.replace(L=L, t1=t1) for L in AXES["L"] for t1 in AXES["t1"]]
    outcomes["scipy"] = [scipy_cell(p) for p in cells]
    return len(cells)


def ours(p):
    for _ in range(10):
        outcomes[p] = ode.landscape(p, AXES, workers=1)["outcome"]
    return 10 * len(outcomes[p])


if __name__ == "__main__":
    contestants = {"SciPy": scipy_loop, "ode.landscape": lambda: ours(BISTABLE)}
    contestants["a variant's"] = lambda: ours(BISTABLE.extend(HUNTING))
    contestants["sensitivity"] = lambda: len(ode.sensitivity(5000, seed=1, workers=1).samples)
    rates = best_rates(contestants)
    for name, rate in rates.items():
        print(f"{name:15}{rate:8.0f} cells/s{rate / rates['SciPy']:8.1f} times SciPy")
    same = outcomes[BISTABLE] == outcomes["scipy"]
    print(f"The same outcome in {same.sum()} of {len(same)} cells")

    # Cells ever closer to the contour, on both sides of it.
    switch, offsets = ode.switch_point(BISTABLE, "L", (20, 50)), np.geomspace(1e-3, 1, 10)
    close = ode.landscape(BISTABLE, {"L": switch + np.r_[-offsets, offsets]})
    same = close["outcome"] == [scipy_cell(BISTABLE.replace(L=L)) for L in close["L"]]
    print(f"The same in {same.sum()} of {len(same)} cells from 0.001 to 1 year off the contour")
