import re

import numpy as np
import pytest

import abm
import ode
from examples.questions import carers
from ode.rates.field import field_of
from tests.support import BISTABLE, EVERYTHING, HUNTING, INHERITING, STATES, agrees

libsbml = pytest.importorskip("libsbml")
roadrunner = pytest.importorskip("roadrunner")


def runner(p, size):
    runner = roadrunner.RoadRunner(abm.to_sbml(p, size=size, R0=0.4))
    runner.timeCourseSelections = STATES
    return runner


VARIED = INHERITING.extend(EVERYTHING, a=0.001)


@pytest.mark.parametrize(("p", "events"), [(BISTABLE, 19), (VARIED, 32)])
def test_the_document_is_valid(p, events):
    document = libsbml.readSBMLFromString(abm.to_sbml(p))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    assert document.getModel().getNumReactions() == events


@pytest.mark.parametrize("p", [BISTABLE, VARIED.replace(r=1.5)], ids=["paper", "variant"])
def test_roadrunner_integrates_it_to_the_ode(p):
    peer = runner(p, size=3)
    peer.integrator.relative_tolerance = 1e-10
    expected = ode.solve(p, np.linspace(0, 500, 11), R0=0.4)[STATES]
    np.testing.assert_allclose(np.array(peer.simulate(0, 500, 11)) / 3, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [BISTABLE, INHERITING.extend(HUNTING, epsilon=0.2)], ids=["paper", "variant"]
)
def test_roadrunners_gillespie_agrees_in_mean_and_variance(model):
    peer = runner(model, size=0.1)
    peer.setIntegrator("gillespie")
    peer.integrator.variable_step_size, peer.integrator.seed = False, 1
    theirs = []
    for _ in range(1500):
        peer.reset()
        theirs.append(np.array(peer.simulate(0, 30, 3))[1:])

    def matches(p, power):
        ours = abm.simulate(p, [15, 30], size=0.1, start=start, replicates=10_000, seed=1).counts
        samples = [x if power == 1 else (x - x.mean(axis=0)) ** 2 for x in (ours, np.array(theirs))]
        error = np.sqrt(sum(x.var(axis=0) / len(x) for x in samples))
        return agrees(samples[0].mean(axis=0) - samples[1].mean(axis=0), error)

    start = ode.initial_state(BISTABLE, 0.4)
    for power in (1, 2):
        assert matches(model, power)
        assert not matches(model.replace(rho=0.45), power)


def test_a_root_is_guarded_where_a_solver_overshoots():
    p = ode.Parameters.preset("chimpanzee").extend(
        ode.Variant("v", rates={"pair_forms": "r*F*G^1.2"})
    )
    expected = ode.solve(p, [5000], R0=0.4)[STATES].iloc[0]
    np.testing.assert_allclose(runner(p, 1).simulate(0, 5000, 11)[-1], expected, 1e-4, 1e-6)


def test_every_function_and_any_name_gives_a_valid_document():
    formulas = {
        "size": "1e-5 * M * (M - 1 / size) * logistic(ASR - 1)",
        "habitat": "1e-3 * sqrt(G) * hill(P, 500, 3) * abs(tanh(R - 0.3))",
        "mateguard": "1e-3 * log(1 + G * size)",
    }
    events = {name: (formula, {"CG": -1}) for name, formula in formulas.items()}
    p = BISTABLE.extend(ode.Variant("v", events=events, terms={"rho": "rho * 1.1"}))
    document = libsbml.readSBMLFromString(abm.to_sbml(p, size=3))
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    peer, counts = runner(p, 3), np.rint(3 * ode.initial_state(p, 0.4).to_array())
    np.testing.assert_allclose(peer.getReactionRates(), field_of(p, 3).flows(counts), 1e-12)


@pytest.mark.slow
def test_roadrunner_runs_three_strategies_to_our_means():
    p, options = carers.model, {"size": 0.1, "start": carers.start}
    peer = roadrunner.RoadRunner(abm.to_sbml(p, **options))
    peer.timeCourseSelections = list(p.states)
    peer.setIntegrator("gillespie")
    peer.integrator.variable_step_size, peer.integrator.seed = False, 1
    theirs = np.array(
        [(peer.reset(), np.array(peer.simulate(0, 30, 2))[1])[1] for _ in range(1000)]
    )

    def matches(model):
        ours = abm.simulate(model, [30], replicates=10_000, seed=1, **options).counts[:, 0]
        error = np.sqrt(sum(x.var(axis=0) / len(x) for x in (ours, theirs)))
        return agrees(ours.mean(axis=0) - theirs.mean(axis=0), error)

    assert [matches(p), matches(p.replace(cuckoldry=0.2))] == [True, False]


def test_a_state_may_have_the_name_of_the_model():
    variant = ode.Variant("v", states={"mateguard": "elder"}, events={"e": ("1", {"mateguard": 1})})
    ids = re.findall(r' id="(\w+)"', abm.to_sbml(ode.Parameters().extend(variant)))
    assert "mateguard" in ids
    assert len(ids) == len(set(ids))
