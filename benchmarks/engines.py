"""Events per second beside three general simulators: L = 35, g = 0.1, 500 years, 101 rows."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
from timing import BISTABLE, best_rates, timed

import abm
import ode

TIMES = ode.time_grid(500, 5)
PEERS = {  # set-up, and replicates to a round
    "libRoadRunner": (peers.roadrunner, 40),
    "GillesPy2 C++": (peers.gillespy2, 30),
    "rebop": (peers.rebop, 20),
    "GillesPy2 NumPy": (peers.gillespy2_numpy, 1),
}


def ours(replicates, workers=1, repeats=1, times=TIMES, **options):
    options |= {"replicates": replicates, "workers": workers}
    return lambda: sum(
        abm.simulate(BISTABLE, times, seed=seed, **options).events.sum() for seed in range(repeats)
    )


def theirs(run, replicates, reference):
    """The peers do not count events, so they are credited with our mean for the same model."""

    def contestant():
        totals = run(replicates)[:, 20].sum(axis=1)
        expected = reference.counts[:, 20].sum(axis=1)
        assert abs(totals.mean() - expected.mean()) < 5 * expected.std() / np.sqrt(replicates)
        return replicates * reference.events.mean()

    return contestant


def start_up(statement, **environment):
    """Seconds from a fresh interpreter to the end of one very short replicate."""
    code = f"import ode; p, times = ode.Parameters(L=35, g=0.1), [0, 0.01]; {statement}"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment  # as in an install
    options = {"cwd": Path(__file__).parent, "env": environment, "check": True}
    return timed(subprocess.run, [sys.executable, "-c", code], **options)[0]


def main():
    reference = abm.simulate(BISTABLE, TIMES, replicates=2000, seed=1)
    contestants = {
        name: theirs(set_up(BISTABLE, TIMES), replicates, reference)
        for name, (set_up, replicates) in PEERS.items()
    }
    contestants |= {
        "counts, one core": ours(1024),
        "counts, two cores": ours(2048, workers=2),
        "counts, single replicate": ours(1, repeats=50),
        "individuals": ours(100, engine="individuals"),
        "individuals, size 10": ours(10, engine="individuals", size=10),
        "site": ours(30, engine="site"),
        "mesa": ours(2, engine="mesa"),
        "mesa, size 10": ours(1, engine="mesa", size=10),
    }
    rates = best_rates(contestants, rounds=5)
    fastest = max(PEERS, key=rates.get)
    print(f"{'':26}{'M events/s':>11}{'/ ' + fastest:>17}")
    for name, rate in rates.items():
        print(f"{name:26}{rate / 1e6:11.3f}{rate / rates[fastest]:17.2f}")
    for above, below in (
        ("counts, two cores", "counts, one core"),
        ("mesa", "GillesPy2 NumPy"),
        ("individuals", "individuals, size 10"),
        ("mesa", "mesa, size 10"),
    ):
        print(f"{above} / {below}: {rates[above] / rates[below]:.2f}")

    print("\nStart-up, seconds")
    peer = {
        name: f"import peers; peers.{x.__name__}(p, times)(1)" for name, (x, _) in PEERS.items()
    }
    for name in PEERS.keys() - {fastest}:
        print(f"{name:26}{start_up(peer[name]):6.2f}")
    with tempfile.TemporaryDirectory() as cache:
        own = functools.partial(
            start_up, "import abm; abm.simulate(p, times, replicates=1)", NUMBA_CACHE_DIR=cache
        )
        print(f"{'counts, first ever':26}{own():6.2f}")
        other, cached = np.min([(start_up(peer[fastest]), own()) for _ in range(15)], axis=0)
    print(
        f"{fastest:26}{other:6.2f}\n{'counts, cached':26}{cached:6.2f}{cached / other:8.2f} times"
    )


if __name__ == "__main__":
    main()
