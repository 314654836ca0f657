"""True ages on one core: AgedModel beside MatingModel, and the `site` engine beside AgedModel."""

import sys
from pathlib import Path

from timing import BISTABLE, best_rates

import abm
import ode

sys.path.append(str(Path(__file__).parents[1]))
from examples.foragers import life_table

HADZA = ode.Ages(life_table("hadza"), maturity=19)
FORAGERS = BISTABLE.replace(t2=60)
BAND = ode.size_for(FORAGERS, population=30, ages=HADZA)
BANDS = ode.Groups(20, daughters=0.5, sons=0.5, moves={"male": 0.1})


def events(p, years, **options):
    options = {"replicates": 1, "seed": 1, "workers": 1, "records": False} | options
    return lambda: abm.simulate(p, [years], **options).events.sum()


def foragers(years, **options):
    """All begin where guarders settle, so that they have the same mix of events."""
    return events(FORAGERS, years, ages=HADZA, start="guarding", **options)


if __name__ == "__main__":
    twin = "AgedModel, Hadza, 600"
    rates = best_rates(
        {
            "MatingModel": events(BISTABLE, 300, engine="mesa"),
            "AgedModel": events(BISTABLE, 300, engine="mesa", ages=ode.Ages()),
            twin: foragers(500, size=20 * BAND, engine="mesa"),
            "site, Hadza, 600": foragers(20_000, size=20 * BAND),
            "site, Hadza, 20 bands of 30": foragers(20_000, size=BAND, groups=BANDS),
            "the same with records": foragers(20_000, size=BAND, groups=BANDS, records=True),
        },
        rounds=4,
    )
    print(f"{'':30}{'events a second':>16}{'times ' + twin:>30}")
    for name, rate in rates.items():
        print(f"{name:30}{rate:16,.0f}{rate / rates[twin]:30.1f}")
