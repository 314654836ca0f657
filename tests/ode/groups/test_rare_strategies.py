"""The groups' ODE follows a strategy however rare it has been, as that of one population does."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ode
from examples.questions import carers
from tests.support import BISTABLE, variants


def twins(count=2, links="islands"):
    """A column makes `solve` integrate the coupled equations, although the groups are alike."""
    return ode.Groups(pd.DataFrame({"r": [2] * count}), daughters=0.5, sons=0.5, links=links)


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 10)
@given(
    variant=st.none() | variants(strength=0.05),
    lifespans=st.permutations([25, 44]),
    change=st.integers(3000, 8000),
    groups=st.builds(twins, st.integers(2, 4), st.sampled_from(["islands", "ring"])),
)
@example(variant=None, lifespans=[44, 25], change=6000, groups=twins())
@example(variant=None, lifespans=[25, 44], change=8000, groups=twins())
def test_identical_groups_keep_to_the_plain_path_through_rarity(variant, lifespans, change, groups):
    p = BISTABLE.extend(variant) if variant else BISTABLE
    plan = ode.Schedule({0: p.replace(L=lifespans[0]), change: p.replace(L=lifespans[1])})
    times = np.linspace(0, 4 * change, 9)
    plain = ode.solve(plan, times)[list(p.states)].to_numpy().repeat(len(groups), axis=0)
    path = ode.solve(plan, times, groups=groups)[list(p.states)]
    np.testing.assert_allclose(path, plain, rtol=2e-5, atol=1e-80)


def test_a_strategy_that_is_common_elsewhere_is_followed_where_it_is_rare():
    plan = ode.Schedule({0: BISTABLE.replace(L=44), 3000: BISTABLE.replace(L=25)})
    apart = ode.Groups(pd.DataFrame({"R0": [0.5, 1]}), daughters=0, sons=0)
    path = ode.solve(plan, [3000, 5000], groups=apart).query("group == 0")
    np.testing.assert_allclose(path["R"], ode.solve(plan, [3000, 5000])["R"], rtol=2e-5)


@pytest.mark.slow
def test_a_return_from_beyond_reach_is_not_guessed():
    with pytest.warns(UserWarning, match="after year 10000 the states are NaN"):
        path = ode.solve(carers.model.replace(L=42), [1e4, 1e6], start=carers.start, groups=twins())
    assert path["P"].isna().tolist() == [False, False, True, True]


@pytest.mark.slow
def test_immigrants_bring_back_a_strategy_that_was_beyond_reach():
    """Multiple maters dwindle for 40,000 years, and then some begin to arrive from outside."""
    valve = ode.Variant("valve", {"open": 0}, events={"comes": ("open", {"M": 1})})
    p = BISTABLE.replace(L=50, g=0).extend(valve)
    plan = ode.Schedule({0: p, 40_000: p.replace(open=0.1)})
    path = ode.solve(plan, [40_000, 41_000], groups=twins())
    assert path["M"][0] < 1e-88
    np.testing.assert_allclose(path["M"][2], ode.solve(plan, [41_000])["M"], rtol=1e-6)
