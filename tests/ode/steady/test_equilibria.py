import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import ode
from ode.model.equations import derivative
from ode.model.parameters import coefficients
from ode.steady.states import resident
from tests.support import (
    BISTABLE,
    COEXISTING,
    STATES,
    paper_parameters,
    parameters_of,
    printed_jacobian,
    reference,
)


def test_equilibria_match_the_reference():
    for _, row in reference("equilibria").iterrows():
        found = ode.equilibria(parameters_of(row))
        ours = found[found["kind"] == row["kind"]].sort_values("P").iloc[-1]
        columns = [*STATES, "ASR", "R", "leading_eigenvalue"]
        assert ours[columns].tolist() == pytest.approx(row[columns].tolist(), rel=1e-6)
        assert ours["stable"] == (row["leading_eigenvalue"] < 0)


def test_each_pure_strategy_has_a_small_unstable_twin():
    found = ode.equilibria(BISTABLE)
    assert found["kind"].tolist() == [
        "extinct",
        *["guarding"] * 2,
        *["multiple_mating"] * 2,
        "mixed",
    ]
    assert found["stable"].tolist() == [True, True, False, True, False, False]
    assert (found["P"][[2, 4]] < 5).all()


def test_the_strategies_can_coexist():
    stable = ode.equilibria(COEXISTING).query("stable and kind != 'extinct'")
    assert stable["kind"].tolist() == ["mixed"]
    assert stable[["P", "R"]].iloc[0].tolist() == pytest.approx([64.098, 0.17314], rel=3e-5)


@pytest.mark.slow
@given(paper_parameters, st.integers(0, 999))
def test_a_blind_search_finds_no_other_equilibrium(p, seed):
    c, found = coefficients(p), ode.equilibria(p)[STATES].to_numpy()
    assert np.abs(derivative(found.T, c)).max() < 1e-6
    for guess in 10 ** np.random.default_rng(seed).uniform(-1, 3, (10, 7)):
        root = optimize.root(derivative, guess, args=(c,), jac=printed_jacobian).x
        if root.min() > -1e-9 and np.abs(derivative(root, c)).max() < 1e-11:
            assert np.abs(found - root).max(axis=1).min() < 1e-4


def test_twins_are_found_just_before_they_merge():
    def count(rho):
        return (ode.equilibria(ode.Parameters(rho=rho))["kind"] == "guarding").sum()

    fold = optimize.bisect(lambda rho: count(rho) - 1, 0.1, 0.33, xtol=1e-9)
    large, small = ode.equilibria(ode.Parameters(rho=fold + 1e-8)).query("kind == 'guarding'")["P"]
    assert 1 < large / small < 1.01


def test_without_theft_the_switch_is_a_neutral_line():
    p = ode.Parameters(L=28.04286211)
    line = ode.equilibria(p).query("neutral")
    assert line["R"].tolist() == pytest.approx([0, 1, 0.5])
    assert not line["stable"].any()
    between = [0.9, 0.1, 0] @ line[STATES].to_numpy()
    assert np.abs(derivative(between, coefficients(p))).max() < 1e-7
    assert not ode.equilibria(p.replace(L=28.1))["neutral"].any()


@pytest.mark.parametrize("changes", [{"rho": 0}, {"r": 0}, {"nu": 0}, {"L": 5}])
def test_degenerate_models_have_only_extinction_stable(changes):
    assert ode.equilibria(BISTABLE.replace(**changes)).query("stable")["kind"].tolist() == [
        "extinct"
    ]


@pytest.mark.slow
@given(paper_parameters)
def test_invasion_agrees_with_the_closed_form(p):
    for invader, host in (("guarding", "multiple_mating"), ("multiple_mating", "guarding")):
        rate, state = getattr(ode.invasion_rates(p), invader), resident(p, host)
        if state is None:
            assert np.isnan(rate)
            continue
        rF, crowding = p.r * state[0], p.nu * (state.sum() + state[3])
        f, m = p.tau + p.mu * (1 + crowding), p.lam + p.mu * (p.k + crowding)
        paired, mated = rF / (rF + p.beta + f + m), rF / (p.sigma + f)
        margin = (1 - p.g) * paired - mated if invader == "guarding" else mated + p.g - paired
        assert (rate > 0) == (margin > 0)
