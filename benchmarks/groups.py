"""The engine for groups and group_invasion on one core, beside `counts` and libRoadRunner."""

import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
from timing import BISTABLE, best_rates

import abm
import compare
import ode
from abm.calls.sbml import MATHML, SBML

HALF, ONE = {"daughters": 0.5, "sons": 0.5}, {"seed": 1, "workers": 1}
SMALL = {"size": 0.1, "start": ode.solve(BISTABLE, [300]).iloc[0][list(ode.STATES)].to_dict()}


def grouped(rows, replicates, years, moves=None):
    groups = ode.Groups(rows, **HALF, moves=moves)
    options = SMALL | ONE | {"groups": groups, "replicates": replicates}
    return lambda: abm.simulate(BISTABLE, [years], **options).events.sum()


def written_out(count):
    """Return SBML for islands: each group's reactions, and one for each way that the young move."""
    root = ET.fromstring(abm.to_sbml(BISTABLE, **SMALL))
    species, reactions = (root.find(f".//{{{SBML}}}listOf{x}") for x in ("Species", "Reactions"))
    states, events = list(species), list(reactions)
    species.clear(), reactions.clear()

    def copied(element, group, name):
        copy = ET.fromstring(ET.tostring(element))
        copy.set("id", f"{element.get('id')}_{name}")
        for part in copy.iter():
            if part.text in ode.STATES:
                part.text += f"_{group}"
            if part.get("species"):
                part.set("species", f"{part.get('species')}_{group}")
        return copy

    for group in range(count):
        species.extend(copied(state, group, group) for state in states)
        for event in events:
            matures = "matures" in event.get("id")
            for target in range(count) if matures else [group]:
                reactions.append(copy := copied(event, group, f"{group}_{target}"))
                if matures:
                    adult = copy.find(f"{{{SBML}}}listOfProducts")[0]
                    adult.set("species", f"{adult.get('species').split('_')[0]}_{target}")
                    math = copy.find(f".//{{{MATHML}}}math")
                    law, product = math[0], ET.Element(f"{{{MATHML}}}apply")
                    math[:] = [product]
                    ET.SubElement(product, f"{{{MATHML}}}times")
                    ET.SubElement(product, f"{{{MATHML}}}cn").text = str(
                        0.5 / (1 if target == group else count - 1)
                    )
                    product.append(law)
    text = ET.tostring(root, "unicode").replace("ns0:", "").replace(":ns0", "").replace("ns1:", "")
    return text.replace("<math>", f'<math xmlns="{MATHML}">')


def roadrunner(count, years):
    """The peer does not count events, so it is credited with our mean."""
    import roadrunner

    runner = roadrunner.RoadRunner(written_out(count))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    events = grouped(count, 16, years)() / 16

    def run():
        runner.reset()
        people = runner.simulate(0, years, 2)[-1, 1:].reshape(count, 7) @ [1, 1, 1, 2, 1, 1, 1]
        assert 35 < people.mean() < 80, people
        return events

    return run


def invasion(size):
    return lambda: compare.group_invasion(BISTABLE, size=size, **HALF, precision=1, **ONE).events


if __name__ == "__main__":
    rates = best_rates(
        {
            "counts": lambda: abm.simulate(BISTABLE, [500], replicates=512, **ONE).events.sum(),
            "40 groups": grouped(40, 32, 1000),
            "40 groups, moves=0.1": grouped(40, 32, 1000, 0.1),
            "40 groups, males 0.3": grouped(40, 32, 1000, {"male": 0.3}),
            "40 groups, males 1": grouped(40, 32, 1000, {"male": 1}),
            "40 unlike groups": grouped(pd.DataFrame({"L": np.linspace(34, 36, 40)}), 32, 1000),
            "40 groups, one replicate": grouped(40, 1, 5000),
            "4,000 groups": grouped(4000, 8, 40),
            "16 groups": grouped(16, 32, 1000),
            "16 groups, libRoadRunner": roadrunner(16, 200),
            "group_invasion, size 0.1": invasion(0.1),
            "group_invasion, size 1": invasion(1),
        },
        rounds=5,
    )
    print(f"{'':28}{'million events a second':>24}{'share of counts':>17}")
    for name, rate in rates.items():
        print(f"{name:28}{rate / 1e6:24.3g}{rate / rates['counts']:17.3g}")
