"""Users cite seeds: for the paper's model, each gives the counts and records that it always has.

tests/data/seeds.json holds what release f44f069 gave. Its entries never change.
"""

import hashlib
import json

import pytest

import abm
import compare
import ode
from examples.ageing import AgeingModel
from tests.support import BISTABLE, DATA

PAIRED = ode.State(F=40, G=30, M=50, FG=90, FM=60, CG=120, CM=80)
CASES = {
    "bistable": (BISTABLE, [0, 0.5, 7, 40], {"size": 0.1, "seed": 1}),
    "dying": (ode.Parameters(L=12, rho=0.2), [30, 3000], {"size": 0.03, "seed": 2**70, "R0": 0.3}),
    "paired": (BISTABLE.replace(g=0.8, k=0.7), [3, 20], {"size": 0.7, "seed": 0, "start": PAIRED}),
}


def digest(*frames):
    text = "".join(frame.to_csv(float_format="%.10g", lineterminator="\n") for frame in frames)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def ensemble(case, engine):
    p, times, options = CASES[case]
    replicates = range(40) if engine in ("counts", "individuals") else [0, 5]
    e = abm.simulate(p, times, engine=engine, replicates=replicates, workers=1, **options)
    records = () if engine == "counts" else (e.individuals(), e.pairs())
    return [int(e.events.sum()), digest(e.to_frame(), *records)]


def fixation(engine):
    options = {"size": 0.03, "replicates": 6, "follow": 20, "seed": 4, "workers": 1}
    return digest(compare.fixation(BISTABLE, engine=engine, **options).runs)


def stepped():
    model = abm.MatingModel(BISTABLE, size=0.1, interval=2, rng=7)
    for _ in range(10):
        model.step()
    return digest(model.datacollector.get_model_vars_dataframe(), model.individuals())


RUNS = {
    f"{case}, {engine}": (ensemble, case, engine)
    for case in CASES
    for engine in ("counts", "individuals", "mesa")
}
RUNS |= {f"fixation, {engine}": (fixation, engine) for engine in ("counts", "mesa")}
RUNS |= {"mesa subclass": (ensemble, "bistable", AgeingModel), "mesa steps": (stepped,)}


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_gives_what_it_gave(name):
    function, *arguments = RUNS[name]
    assert function(*arguments) == json.loads((DATA / "seeds.json").read_text())[name]
