import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ode
from ode.model.equations import derivative
from ode.model.parameters import coefficients
from ode.rates.field import field_of
from ode.solver.endings import endings
from ode.solver.paths import follow
from tests.support import BISTABLE, COEXISTING, STATES, paper_parameters

PLANE = {"L": np.linspace(10, 50, 21), "t1": np.linspace(30, 60, 16)}
shares = st.floats(0.001, 0.999) | st.sampled_from([0, 1])


@pytest.mark.slow
@given(paper_parameters, shares, st.floats(0.01, 500))
def test_the_compiled_solver_follows_scipy(p, R0, years):
    state = ode.initial_state(p, R0).to_array()
    state = follow(p, state, np.array([years]), 1e-8).states
    np.testing.assert_allclose(state, ode.solve(p, [years], R0=R0)[STATES], rtol=1e-5, atol=1e-9)


@pytest.mark.slow
@given(paper_parameters, shares)
def test_a_cell_ends_where_scipy_does(p, R0):
    cell, end = ode.landscape(p, {"R0": [R0]}).iloc[0], ode.solve(p, [1e8], R0=R0).iloc[0]
    columns = ["P", "ASR", "R"]
    assert cell[columns].tolist() == pytest.approx(end[columns].tolist(), abs=1e-5, nan_ok=True)


@given(paper_parameters, shares)
def test_the_stopping_rule_stops_at_its_norm(p, R0):
    state = endings(field_of(p), ode.initial_state(p, R0).to_array()[None], calm=1e-3).states[0]
    assert np.linalg.norm(derivative(state, coefficients(p))) == pytest.approx(1e-3, rel=2e-4)


@pytest.mark.parametrize(("g", "switch"), [(0, 28.04286211), (0.1, 34.7022055)])
def test_cells_close_to_the_contour_are_settled(g, switch):
    cells = ode.landscape(ode.Parameters(g=g), {"L": switch + np.array([-1e-4, 1e-4])})
    assert cells["outcome"].tolist() == ["multiple_mating", "guarding"]


def test_a_strategy_that_invades_and_cannot_live_alone_takes_all_with_it():
    p = COEXISTING.replace(g=0.6, rho=0.435)
    assert ode.invasion_rates(p).multiple_mating > 0
    assert ode.landscape(p, {"R0": [0, 0.5, 1]})["outcome"].tolist() == [
        "guarding",
        *["extinct"] * 2,
    ]


def test_coexisting_impossible_and_unsettled_cells_are_marked():
    assert ode.landscape(COEXISTING, {"R0": [0.5]})["outcome"][0] == "mixed"
    cells = ode.landscape(BISTABLE, {"nu": [0, 0.001], "t1": [10, 45]})
    assert cells["outcome"].tolist() == ["impossible", "unsettled", "impossible", "guarding"]
    assert cells["ASR"][:3].isna().all()


def test_workers_change_nothing():
    alone = ode.landscape(BISTABLE, PLANE, workers=1)
    with ThreadPoolExecutor(3) as executor:
        assert ode.landscape(BISTABLE, PLANE, executor=executor).equals(alone)
    assert ode.landscape(BISTABLE, PLANE, workers=2).equals(alone)


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({"bta": [1]}, {}, "Did you mean 'beta'"),
        ({"L": [np.nan]}, {}, "finite"),
        ({}, {}, "axes must map"),
        ({"R0": [0.5]}, {"R0": 0.5}, "R0 is an axis"),
        (dict.fromkeys(("L", "g", "k"), np.arange(1e4)), {}, "would need"),
    ],
)
def test_bad_axes_are_named(axes, options, message):
    with pytest.raises(ValueError, match=message):
        ode.landscape(BISTABLE, axes, **options)


# What the paper states.


def test_equal_sexes_give_an_asr_of_one():
    cells = ode.landscape(ode.Parameters(t1=60, t2=60, k=1, g=0.1), {"L": [20, 35, 50]})
    assert cells["ASR"].tolist() == pytest.approx([1] * 3, abs=1e-9)


@pytest.mark.parametrize(("name", "values"), [("g", [0, 0.1, 0.2]), ("beta", [0, 1 / 16, 1 / 4])])
def test_worse_guarding_enlarges_the_multiple_mating_region(name, values):
    outcomes = [ode.landscape(ode.Parameters(**{name: x}), PLANE)["outcome"] for x in values]
    for before, after in itertools.pairwise(outcomes):
        assert (after[before == "multiple_mating"] == "multiple_mating").all()
        assert (after == "multiple_mating").sum() > (before == "multiple_mating").sum()


def test_the_start_matters_only_with_theft():
    for g, matters in ((0, False), (0.1, True)):
        low, high = (ode.landscape(ode.Parameters(g=g), PLANE, R0=R0) for R0 in (0.1, 0.9))
        assert (low["outcome"] != high["outcome"]).any() == matters


def test_chimpanzees_mate_multiply_and_hunter_gatherers_guard():
    for name, outcome in (("chimpanzee", "multiple_mating"), ("hunter-gatherer", "guarding")):
        assert ode.landscape(ode.Parameters.preset(name), {"R0": [0.5]})["outcome"][0] == outcome
