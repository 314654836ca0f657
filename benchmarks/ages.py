"""AgedModel beside MatingModel, in events a second on one core."""

import sys
from pathlib import Path

from timing import BISTABLE, best_rates

import abm

sys.path.append(str(Path(__file__).parents[1]))
from examples.foragers import life_table


class Hadza(abm.AgedModel):
    life_table = life_table("hadza")
    maturity = 19


def events(engine):
    options = {"replicates": 1, "seed": 1, "workers": 1, "engine": engine}
    return lambda: abm.simulate(BISTABLE, [500], **options).events.sum()


if __name__ == "__main__":
    engines = abm.MatingModel, abm.AgedModel, Hadza
    rates = best_rates({engine.__name__: events(engine) for engine in engines}, rounds=7)
    for name, rate in rates.items():
        print(f"{name:12}{rate:10,.0f} events a second{rate / rates['MatingModel']:7.2f}")
