"""The model behaves as Mesa's users expect."""

import copy
import pickle

import numpy as np
import pytest

import abm
import ode
from tests.support import BISTABLE, INHERITING, python


class Hunted(abm.MatingModel):
    hazard = 3

    def extra_events(self):
        victim = self.pick("M") if self.members["M"] else None
        return [(self.hazard, lambda: victim.exit("death"))] if victim else []


def test_new_parameters_and_size_take_effect_from_that_moment():
    barren, (assigned, planned) = (
        BISTABLE.replace(rho=0),
        (abm.MatingModel(BISTABLE, size=0.2, rng=1) for _ in "ab"),
    )
    planned.parameters = ode.Schedule({0: BISTABLE, 4: barren})
    assigned.advance_to(4)
    assigned.parameters = barren
    for model in (assigned, planned):
        model.advance_to(10)
        assert 3 < model.individuals()["born"].max() < 4
    assert (planned.counts, planned.parameters) == (assigned.counts, barren)
    assigned.size = 1e-4  # and so crowding is deadly
    assigned.advance_to(11)
    assert sum(assigned.counts) < 10 < sum(planned.counts)
    with pytest.raises(ValueError, match="size must be above 0"):
        assigned.size = 0


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)
@pytest.mark.parametrize("kind", [abm.MatingModel, Hunted])
def test_a_copy_goes_on_exactly_as_the_original(duplicate, kind):
    model = kind(INHERITING, size=0.05, interval=0.02, rng=1)
    for _ in range(40):  # so that the event that waits is now and then an extra one
        model.step()
        twin, before = duplicate(model), model.counts
        twin.advance_to(model.now + 0.02)
        assert model.counts == before
        model.advance_to(twin.now)
        assert twin.individuals().equals(model.individuals())
    for each in (twin, model):
        for _ in range(200):
            each.step()
    assert twin.datacollector.model_vars == model.datacollector.model_vars
    ids = [agent.unique_id for agent in twin.agents]
    assert ids == [agent.unique_id for agent in model.agents]
    assert len(set(ids)) == len(ids)


def test_removing_an_agent_is_an_exit():
    model = abm.MatingModel(start=ode.State(FG=3, CG=1), rng=1)
    first, second, _ = model.members["FG"]
    first.male.remove()
    second.remove()
    assert model.counts == (2, 1, 0, 1, 0, 1, 0)
    assert first.female.pair is None
    assert model.pairs()["cause"][:2].tolist() == ["male_death", "break_up"]
    assert model.individuals()["cause"].dropna().tolist() == ["death"]
    model.advance_to(1)
    model.remove_all_agents()
    assert (model.counts, len(model.agents)) == ((0,) * 7, 0)
    assert model.individuals()["exited"].notna().all()
    assert model.pairs()["end"].notna().all()


def test_reset_rng_forgets_the_old_numbers():
    models = [abm.MatingModel(size=0.05, rng=seed) for seed in (1, 2)]
    for model in models:
        model.advance_to(0)
        model.reset_rng(5)
        model.advance_to(3)
    assert models[0].individuals().equals(models[1].individuals())


def test_ten_steps_of_a_tenth_make_a_year():
    model = abm.MatingModel(size=0.01, interval=0.1, rng=1)
    for _ in range(10):
        model.step()
    assert model.datacollector.model_vars["t"] == ode.time_grid(1, 0.1).tolist()


class Stepping(abm.Male):
    def step(self):
        self.exit("death")


class WithSteps(abm.MatingModel):
    male_type = Stepping


class Stopping(abm.MatingModel):
    def extra_events(self):
        return [(5, lambda: setattr(self, "running", False))]


class Rising(abm.MatingModel):
    def extra_events(self):
        return [(self.now, lambda: None)]


class Scheduling(abm.MatingModel):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.schedule_event(self.remove_all_agents, at=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (WithSteps, "Stepping.step is not called"),
        (Stopping, "running = False, which is ignored"),
        (Rising, "changed between two events"),
        (Scheduling, "schedules with Mesa are not carried out"),
    ],
)
def test_what_replicates_ignore_is_said_once(kind, message):
    if kind is Scheduling and not hasattr(kind, "schedule_event"):
        pytest.skip("needs Mesa 3.5")
    workers = 2 if kind is Stopping else 1  # a worker's warnings must reach the caller too
    with pytest.warns(UserWarning, match=message) as caught:
        abm.simulate(BISTABLE, [3], size=0.02, engine=kind, replicates=3, seed=1, workers=workers)
    assert len(caught) == 1


def test_a_rate_that_rises_from_zero_in_an_empty_population_is_seen():
    with pytest.warns(UserWarning, match="changed between two events"):
        Rising(start=ode.State(), rng=1).step()


def test_an_extra_rate_that_is_changed_between_steps_takes_effect():
    model = Hunted(ode.Parameters(k=0, nu=0, t2=1e9), start=ode.State(M=5), rng=1)
    model.hazard = 0
    model.step()
    model.hazard = 100
    model.step()
    assert not any(model.counts)


def test_looking_at_extra_events_changes_no_replicate():
    options = {"size": 0.05, "engine": Hunted, "replicates": 1, "seed": 1}
    fine, coarse = (
        abm.simulate(BISTABLE, times, **options) for times in (ode.time_grid(5, 0.01), [5])
    )
    np.testing.assert_array_equal(fine.counts[:, -1], coarse.counts[:, 0])


def test_reset_rng_without_a_seed_keeps_the_models_own():
    model = abm.MatingModel(size=0.02, rng=5)
    first = model.uniform()
    model.reset_rng()
    assert model.uniform() == first
    model.reset_rng(6)
    other = model.uniform()
    model.reset_rng()
    assert model.uniform() == other != first


def test_a_plain_mesa_agent_gets_an_id_of_its_own():
    model = abm.MatingModel(size=0.02, rng=5)
    import mesa  # after mateguard has, which keeps it from setting the start method

    for _ in range(2):
        mesa.Agent(model)
        model.step()
    ids = [agent.unique_id for agent in model.agents]
    assert len(set(ids)) == len(ids)


@pytest.mark.slow
def test_copying_a_model_with_an_appointment_leaves_its_class_alone(tmp_path):
    script = """
import copy, pickle, abm
RATE = 1
class Mine(abm.MatingModel):
    def rate(self):
        return RATE
model = Mine(size=0.05, rng=1)
model.at(5, lambda: print(model.now))
twins = [copy.deepcopy(model), pickle.loads(stored := pickle.dumps(model))]
RATE = 2
print([one.rate() for one in (model, *twins, Mine(size=0.05))])
twins[0].advance_to(6)
open("model.pickle", "wb").write(stored)
"""
    assert python(script, cwd=tmp_path).splitlines() == ["[2, 2, 2, 2]", "5.0"]
    elsewhere = "import pickle; print(pickle.load(open('model.pickle', 'rb')).rate())"
    assert python(elsewhere, cwd=tmp_path) == "1"


@pytest.mark.filterwarnings("ignore:Failed to validate hooks")
@pytest.mark.parametrize("model_type", [abm.MatingModel, abm.AgedModel])
def test_mesas_own_page_takes_the_model_and_a_slider(model_type):
    solara = pytest.importorskip("solara")
    pytest.importorskip("altair")
    from mesa.visualization import Slider, SolaraViz

    sliders = {"L": Slider("L", 30, 20, 40), "size": 0.02}
    page = SolaraViz(model_type(size=0.02), components=[], model_params=sliders)
    _, rendered = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    assert len(rendered.find(pytest.importorskip("ipyvuetify").Btn, children=["Reset"])) == 1
    rendered.close()
