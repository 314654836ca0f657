"""What the benchmarks share."""

import time

import ode

BISTABLE = ode.Parameters.preset("bistable")
HUNTING = ode.Variant(
    "hunting",
    parameters={"risk": 0.001, "help": 0.02},
    rates={"CG_dies": "(1 - help) * CG_dies"},
    events={
        "M_hunted": ("risk * M", {"M": -1}),
        "G_hunted": ("risk * G * M / (G + M)", {"G": -1}),
    },
)
"""A user's variant with two more events."""


def timed(function, *arguments, **options):
    """Return the seconds that a call takes, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def best_rates(contestants, rounds=3):
    """Each contestant returns its amount of work. Return each one's best work per second.

    They take turns, so that a slow spell of the machine does not fall on one of them alone.
    """
    rates = dict.fromkeys(contestants, 0.0)
    for _ in range(rounds):
        for name, contestant in contestants.items():
            seconds, work = timed(contestant)
            rates[name] = max(rates[name], work / seconds)
    return rates
