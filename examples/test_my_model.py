"""Hold a changed model's simulated means to its ODE: pytest test_my_model.py"""

import dataclasses

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import compare
import ode

HUNTING = ode.Variant("hunting", {"risk": 0.005}, events={"hunted": ("risk * M", {"M": -1})})
KIND = "multiple_mating"  # the strategy in whose equilibrium the new event happens


def settled_runs(p):
    """Simulate from the equilibrium, and keep only the years in which that start is forgotten."""
    years = compare.equilibrium_moments(p, KIND, size=8).years_to_settle
    times = np.linspace(7 * years, 10 * years, 60)
    return abm.simulate(p, times, start=KIND, size=8, replicates=32, seed=1)


def checked(runs):
    """A right model fails this by chance once in 10,000 times."""
    return compare.check_equilibrium(runs, burn_in=runs.times[0], false_alarm=1e-4)


# No deadline: the first example compiles the model, which Hypothesis would call a flaky failure.
@settings(deadline=None, max_examples=10, derandomize=True)
@given(L=st.floats(20, 26), risk=st.floats(0.001, 0.005))
def test_the_means_are_those_of_the_ode(L, risk):
    check = checked(settled_runs(ode.Parameters(L=L, g=0.1).extend(HUNTING, risk=risk)))
    assert check.passed, check
    assert "hunted" not in check.untested


def test_a_wrong_model_is_rejected():
    runs = settled_runs(ode.Parameters(L=25, g=0.1).extend(HUNTING, risk=0.005))
    mislabelled = dataclasses.replace(runs, parameters=runs.parameters.replace(risk=0.002))
    assert checked(mislabelled).verdict == "failed"
