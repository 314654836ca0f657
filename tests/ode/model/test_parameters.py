import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given

import ode
from tests.support import BISTABLE, paper_parameters, reference


def test_life_history_matches_the_reference():
    for row in reference("life_history").itertuples():
        p = ode.Parameters(L=row.L, s0=row.s0)
        assert (p.delta, p.mu) == pytest.approx((row.delta, row.mu), rel=1e-6)


@given(paper_parameters)
def test_life_table_has_the_longevity_and_survival_asked_for(p):
    assert (p.gamma + p.mu) / (p.mu * (p.delta + p.gamma)) == pytest.approx(p.L)
    assert ode.survivorship(p, [0, p.L / 2])["alive"].tolist() == pytest.approx([1, p.s0])


def test_the_highest_survival_means_no_juvenile_death():
    p = ode.Parameters(s0=2 / math.e)
    assert (p.delta, p.mu) == pytest.approx((0, p.gamma), abs=1e-12)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"s0": 0.8}, "s0 must be at most 2/e"),
        ({"s0": 0}, "s0 must be above 0"),
        ({"L": 90}, "t1 must be above the age of maturity, L/2 = 45"),
        ({"L": 30, "t2": 10}, "t2 must be above"),
        ({"g": 1.5}, "g must be between 0 and 1, not 1.5"),
        ({"rho": math.nan}, "rho must be a finite number"),
        ({"beta": -1}, "beta must be at least 0, not -1"),
        ({"L": "30"}, "L must be a number"),
        ({"k": True}, "k must be a number"),
        ({"sigam": 1}, "Did you mean 'sigma'"),
        ({"l": 30}, "Did you mean 'L'"),
        ({"mu": 0.1}, "mu cannot be set"),
    ],
)
def test_impossible_parameters_are_named(values, message):
    for make in (ode.Parameters, BISTABLE.replace):
        with pytest.raises(ValueError, match=message):
            make(**values)


def test_parameters_are_frozen_values():
    assert ode.Parameters(L=np.int64(35), g=0.1) == BISTABLE == pickle.loads(pickle.dumps(BISTABLE))
    assert dataclasses.replace(BISTABLE, L=30, g=0) == ode.Parameters.preset("hunter-gatherer")
    assert ode.Parameters(L=80, rho=3, g=1).rho == 3  # far outside the paper's ranges
    with pytest.raises(dataclasses.FrozenInstanceError):
        BISTABLE.L = 1
    with pytest.raises(ValueError, match="Did you mean 'chimpanzee'"):
        ode.Parameters.preset("chimpanze")


def test_starts():
    start = ode.initial_state(BISTABLE, R0=0.2)
    assert start.to_array() == pytest.approx([500, 400, 100, 0, 0, 720, 220])
    with pytest.raises(ValueError, match="R0 must be between 0 and 1"):
        ode.initial_state(BISTABLE, R0=2)
    with pytest.raises(ValueError, match="F must be at least 0"):
        ode.State(F=-1)
    with pytest.raises(ValueError, match="Did you mean 'FG'"):
        ode.State(fg=1)
    with pytest.raises(ValueError, match="either R0 or start"):
        ode.solve(BISTABLE, [1], R0=0.5, start=start)
