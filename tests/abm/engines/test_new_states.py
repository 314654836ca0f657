"""Every engine, its records and its files follow a variant's states."""

import pickle

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from examples.questions import carers, females, grandmothers, stages, straying
from ode.model.parameters import states_of
from tests.helpers import master_equation
from tests.helpers.master_equation import FAMILY
from tests.support import BISTABLE, DATA, FALSE_ALARM, agrees

TINY = ode.Parameters(L=4, t1=3.5, t2=10, rho=0.5, nu=0.1, r=1, g=0.9, beta=0.4).extend(FAMILY)
FIRST = {"F": 1, "M": 1, "FG": 1}
WITH_RECORDS = pytest.mark.parametrize("engine", ["individuals", "mesa"])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["counts", "individuals", "mesa"])
def test_new_states_and_changes_of_two_follow_the_master_equation(engine):
    options = {"replicates": 200_000 if engine == "counts" else 5000, "seed": 1, "workers": 1}
    samples = abm.simulate(TINY, [0.6], start=FIRST, engine=engine, **options).counts[:, 0]
    start = tuple(FIRST.get(name, 0) for name in TINY.states)
    right, wrong = (
        master_equation.p_value(samples, master_equation.distribution(p, start, 0.6, 8))
        for p in (TINY, TINY.replace(twinning=1))
    )
    assert wrong < FALSE_ALARM < right


def widest():
    """The most states and events that a model may have."""
    states = {f"W{i}": "elder" for i in range(25)}
    events = {f"e{i}": ("M / 900", {f"W{i % 25}": 1 + i % 5}) for i in range(84)}
    events |= {f"{name}_dies": (f"{name} / 9", {name: -1}) for name in states}
    return BISTABLE.extend(ode.Variant("widest", states=states, events=events))


@pytest.mark.slow
def test_the_largest_model_has_the_means_of_its_ode():
    p = widest()
    assert (len(p.states), len(p.events())) == (32, 128)
    runs = abm.simulate(p, [3], size=2, replicates=400, seed=1)
    path, last = 2 * ode.solve(p, [3])[list(p.states)].to_numpy()[0, 7:], runs.counts[:, 0, 7:]
    assert agrees(last.mean(axis=0) - path, last.std(axis=0) / 20)
    assert not agrees(last.mean(axis=0) - path[::-1], last.std(axis=0) / 20)
    twin = runs.rerun(engine="individuals", replicates=[5])
    np.testing.assert_array_equal(twin.counts[0], runs.counts[5])


@WITH_RECORDS
@pytest.mark.parametrize(
    ("p", "start"),
    [
        (TINY.replace(nu=0.001), dict.fromkeys(TINY.states, 20)),
        (carers.model, carers.start),
        (females.model, None),
        (stages.model, None),
    ],
    ids=["family", "carers", "females", "stages"],
)
def test_records_add_up_to_the_counts(engine, p, start):
    years = 2 if "W" in p.states else 30
    runs = abm.simulate(p, [years], start=start, size=0.2, replicates=1, engine=engine, seed=1)
    counts, states, people = runs.counts[0, 0], states_of(runs.parameters), runs.individuals()
    here = people[people["cause"].isna()]
    assert len(here) == counts @ states.heads
    males, young = (
        here[own]["strategy"].value_counts(sort=False)
        for own in (here["sex"] == "male", here["sex"].isna())
    )
    assert males.tolist() == (counts * states.males @ states.carrying).tolist()
    assert young.tolist() == (counts * states.mask("juvenile") @ states.carrying).tolist()
    assert runs.pairs()["end"].isna().sum() == counts @ states.mask("pair")
    if engine == "individuals":
        np.testing.assert_array_equal(runs.rerun(engine="counts").counts, runs.counts)


@WITH_RECORDS
def test_an_elders_record_keeps_her_retirement_and_her_death(engine):
    runs = abm.simulate(grandmothers.model, [60], size=0.3, replicates=1, engine=engine, seed=1)
    people, pairs = runs.individuals(), runs.pairs()
    elders = people.query("sex == 'female' and cause == 'retirement'")
    assert elders["died"].isna().sum() == runs.to_frame()["W"].item() > 0
    assert not (elders["died"] <= elders["exited"]).any()
    assert people["died"].notna().sum() == elders["died"].notna().sum() > 0
    ended = pairs.query("cause == 'female_retirement'")
    assert (people["exited"][ended["female"]].to_numpy() == ended["end"]).all()
    assert len(ended) > 0


@WITH_RECORDS
def test_twins_share_their_parents_and_strays_are_the_fathers(engine):
    twins = ode.Variant("twins", events={"twins": ("rho * FG / 5", {"CG": 2}, "FG")})
    p = straying.model.extend(twins, stray=0.5)
    runs = abm.simulate(p, [20], R0=0, size=0.2, replicates=1, engine=engine, seed=1)
    born = runs.individuals().dropna(subset="born")
    litters = born.groupby("born")[["mother", "father"]].agg(["size", "nunique"])
    assert set(litters["mother", "size"]) == {1, 2}
    assert (litters.xs("nunique", axis=1, level=1) == 1).all(axis=None)
    assert set(born["father"]) <= set(runs.pairs()["male"])
    couples = set(runs.pairs()[["female", "male"]].itertuples(index=False))
    assert not set(born[["mother", "father"]].itertuples(index=False)) <= couples
    assert abm.stolen_share(runs) == 0


@pytest.mark.parametrize("engine", ["counts", "individuals", "mesa"])
def test_taking_two_from_one_is_named(engine):
    p = BISTABLE.extend(ode.Variant("v", events={"duel": ("M", {"M": -2})}))
    with pytest.raises(ValueError, match="'duel' takes more than there are in M"):
        abm.simulate(p, [50], start={"M": 1}, replicates=9, workers=1, engine=engine, seed=1)


def test_an_unclear_retirement_is_named():
    p = grandmothers.model.extend(ode.Variant("v", events={"odd": ("FG", {"FG": -1, "W": 1})}))
    with pytest.raises(ValueError, match=r"'odd' .* which of the partners"):
        abm.simulate(p, [1], engine="individuals")


def test_a_run_goes_on_from_its_last_counts():
    runs = abm.simulate(carers.model, [5], start=carers.start, size=0.5, replicates=1, seed=1)
    row = runs.to_frame().iloc[-1]
    for counts in (runs.counts[0, -1], row, row[["t", *carers.model.states]], row.sort_index()):
        again = runs.rerun(start=ode.State.from_counts(counts, 0.5), times=[0])
        np.testing.assert_array_equal(again.counts[0, 0], runs.counts[0, -1])
    assert pickle.loads(pickle.dumps(runs.start)) == runs.start
    with pytest.raises(ValueError, match="unknown state 'K'"):
        abm.simulate(BISTABLE, [1], start=runs.start)
    with pytest.raises(ValueError, match="has 10 counts, and the model has 8 states"):
        abm.simulate(grandmothers.model, [1], start=ode.State.from_counts(runs.counts[0, 0], 1))


def stored():
    start = FIRST | {"W": 1, "FK": 2}
    return abm.simulate(
        TINY, [0.5, 1], start=start, size=3, replicates=2, engine="individuals", seed=1
    )


def test_files_of_format_3_keep_everything(tmp_path):
    runs = stored()
    runs.save(tmp_path / "run.parquet")
    for loaded in map(abm.load, (tmp_path / "run.parquet", DATA / "format3" / "family.parquet")):
        assert (loaded.parameters, loaded.start) == (TINY, runs.start)
        for other in (loaded, loaded.rerun()):
            pd.testing.assert_frame_equal(other.to_frame(), runs.to_frame())
            pd.testing.assert_frame_equal(other.individuals(), runs.individuals())
