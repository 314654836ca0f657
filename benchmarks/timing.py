"""What the benchmarks share."""

import time

import ode

BISTABLE = ode.Parameters.preset("bistable")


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
