import gc
import math
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import ode
from tests.helpers.ageing import AgeingModel
from tests.helpers.starts import starts
from tests.support import BISTABLE, STATES, agrees, paper_parameters, python


@given(
    paper_parameters, starts, st.integers(0, 99), st.sampled_from([abm.MatingModel, AgeingModel])
)
def test_invariants_hold_after_every_event(p, start, seed, model_type):
    model = model_type(p.replace(g=0.5), start=start, rng=seed)
    gone = {}
    while model.events < 120 and model.next_event():
        pairs = model.members["FG"]
        partners = [partner for pair in pairs for partner in (pair.female, pair.male)]
        listed = [agent for members in model.members.values() for agent in members]
        assert all(pair.female.pair is pair is pair.male.pair for pair in pairs)
        assert all(agent.state == state for state in STATES for agent in model.members[state])
        assert len(set(listed + partners)) == len(listed + partners) == len(model.agents)
        assert set(listed + partners) == set(model.agents)

        living = {agent.life.id for agent in model.agents if not isinstance(agent, abm.Pair)}
        assert living == {life.id for life in model._lives if math.isnan(life.exited)}
        for life in model._lives:
            if life.id not in living:
                assert gone.setdefault(life.id, repr(life)) == repr(life)
            if life.born == model.now:
                assert life.mother in living
                assert life.father is None or model._lives[life.father].strategy == life.strategy
        assert all(male.life.strategy == "guarding" for male in model.members["G"])
        assert all(male.life.strategy == "multiple_mating" for male in model.members["M"])


def test_it_works_with_mesas_tools():
    model = abm.MatingModel(BISTABLE, size=0.05, interval=2, rng=1)
    import mesa

    for _ in range(3):
        model.step()
    data = model.datacollector.get_model_vars_dataframe()
    assert data["t"].tolist() == [0, 2, 4, 6]
    assert tuple(data[STATES].iloc[-1]) == model.counts
    assert len(model.agents.select(agent_type=abm.Pair)) == model.counts[3]
    assert model.individuals()["exited"].isna().sum() == data["P"].iloc[-1]
    assert model.pairs()["end"].isna().sum() == model.counts[3]

    rows = mesa.batch_run(
        abm.MatingModel, {"L": [20, 30], "size": 0.02}, max_steps=2, display_progress=False
    )
    assert sorted(row["L"] for row in rows) == [20, 30]
    assert all(row["P"] > 0 for row in rows)


def test_removing_agents_between_steps_is_respected():
    model = abm.MatingModel(start=ode.State(M=50), rng=1)
    model.step()
    model.agents.do("exit", "death")
    model.advance_to(100)
    assert (model.counts, model.now) == ((0,) * 7, 100)


def test_finished_models_are_freed():
    model = abm.MatingModel(size=0.02, rng=1)
    model.step()
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_thinning_gives_the_ageing_hazard():
    p, age, model = ode.Parameters(nu=0, k=0, r=0, t2=1000), 55, AgeingModel
    options = {"start": ode.State(M=1000), "replicates": 1, "seed": 1}
    softplus = np.logaddexp(0, (np.array([0, age]) - model.midpoint) / model.spread)
    exact = np.exp(-p.lam * age - model.top_hazard * model.spread * np.diff(softplus))
    for engine, right in ((AgeingModel, True), ("mesa", False)):
        alive = abm.simulate(p, [age], engine=engine, **options).counts[0, 0, 2] / 1000
        assert agrees(alive - exact, np.sqrt(exact * (1 - exact) / 1000)) == right


@pytest.mark.slow
def test_a_subclass_from_a_notebook_runs_in_processes():
    """As in a notebook, the class is defined in a `__main__` that workers cannot import."""
    code = """
import multiprocessing, abm, ode
class Plague(abm.MatingModel):
    def extra_events(self):
        return [(50 * len(self.members["CG"]), lambda: self.pick("CG").exit("death"))]
assert multiprocessing.get_start_method(allow_none=True) is None
multiprocessing.set_start_method("spawn")
e = abm.simulate(ode.Parameters(), [1], size=0.1, replicates=2, engine=Plague, workers=2, seed=1)
same = e.rerun(engine=Plague, workers=1)
print(e.engine, e.counts[..., 5].max() < 5, (e.counts == same.counts).all())
"""
    assert python(code) == "__main__.Plague True True"


def test_misused_subclasses_are_named():
    class Stepper(abm.MatingModel):
        def step(self):
            super().step()

    with pytest.warns(UserWarning, match="step is not called"):
        e = abm.simulate(BISTABLE, [0], engine=Stepper, replicates=1, size=0.01)
    with pytest.raises(ValueError, match="pass that class"):
        e.rerun()
    with pytest.raises(ValueError, match=r"subclass of abm\.MatingModel"):
        abm.simulate(BISTABLE, [1], engine=dict)
