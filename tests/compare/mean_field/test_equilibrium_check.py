"""ABM means match ODE equilibria. HYPOTHESIS_PROFILE=deep draws twenty times as many models."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import abm
import compare
import ode
from compare.mean_field.linear_noise import moments_at
from ode.field import field_of
from ode.steady_states import resident
from tests.compare.mean_field import wrong_models
from tests.support import (
    BISTABLE,
    COEXISTING,
    FALSE_ALARM,
    INHERITING,
    STATES,
    agrees,
    paper_parameters,
    variants,
)

KINDS = ["guarding", "multiple_mating"]
EFFORT = {  # models per strategy, individuals in a population, replicates
    "counts": (8, 3000, 32),
    "individuals": (4, 1500, 16),
    "mesa": (2, 200, 8),
}


def as_state(values):
    return ode.State(**dict(zip(STATES, values, strict=True)))


varied_parameters = st.builds(
    ode.Parameters.extend, paper_parameters, variants() | st.sampled_from(["care", "choice"])
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("engine", "varied"),
    [*((engine, False) for engine in EFFORT), ("counts", True), ("individuals", True)],
)
def test_means_match_the_stable_equilibrium(engine, varied, kind):
    models, individuals, replicates = EFFORT[engine]
    models //= 1 + varied

    @settings(max_examples=models * settings().max_examples // 50)
    @given(
        varied_parameters if varied else paper_parameters,
        st.floats(0.6, 0.8) | st.floats(1.3, 1.7),
        st.integers(0, 2**32),
    )
    def check(p, factor, seed):
        rest = ode.equilibria(p).query("stable and kind == @kind")
        assume(len(rest))
        state, size = rest[STATES].to_numpy()[0], individuals / rest["P"].iloc[0]
        own = np.ix_(state > 0, state > 0)
        settling = -1 / np.linalg.eigvals(field_of(p).jacobian(state)[own]).real.max()
        assume(settling < (60 if engine == "mesa" else 150))
        assume(not moments_at(p, kind, state, size).caveat)

        # Away from rest in size and in make-up: no pair, and nobody unreceptive.
        F, G, M, FG, FM, CG, CM = factor * state
        start = as_state([F + FG + FM, G + FG, M, 0, 0, CG, CM])
        burn_in = (4 if engine == "mesa" else 7) * settling
        times = np.linspace(burn_in, burn_in + 3 * settling, 60)
        options = {"size": size, "start": start, "replicates": replicates, "seed": seed}
        runs = abm.simulate(p, times, engine=engine, workers=1, **options)
        result = compare.check_equilibrium(runs, burn_in=burn_in, false_alarm=FALSE_ALARM)
        assert result.passed, result
        assert set(result.table["attractor"]) == {kind}

    check()


@pytest.mark.parametrize(("R0", "kind"), list(enumerate(KINDS)))
def test_at_large_size_the_plain_ode_is_met_within_one_percent(R0, kind):
    runs = abm.simulate(BISTABLE, np.arange(400, 700), R0=R0, size=64, replicates=32, seed=1)
    table = compare.check_equilibrium(runs, burn_in=400).table.set_index("state")
    assert set(table["attractor"]) == {kind}
    assert (table.drop("F").eval("abs(mean / ode - 1)") < 0.01).all()
    assert agrees(table["z_plain"]["F"], 1)


@pytest.mark.parametrize(
    ("flaw", "kind"),
    [
        (None, "guarding"),
        (None, "multiple_mating"),
        *((flaw, KINDS[flaw == "a mother returns to F"]) for flaw in wrong_models.FLAWS),
    ],
)
def test_wrong_models_are_rejected(flaw, kind):
    options = {"size": 8, "replicates": 24, "start": as_state(resident(BISTABLE, kind)), "seed": 1}
    runs = wrong_models.simulate(flaw, BISTABLE, np.arange(0.0, 600), **options)
    assert compare.check_equilibrium(runs, burn_in=150).passed == (flaw is None)


def test_attractors_are_never_averaged_together():
    runs = abm.simulate(BISTABLE, np.arange(1500, 2001, 5), size=0.5, replicates=100, seed=1)
    runs.counts[0, -1] = 0
    result = compare.check_equilibrium(runs, burn_in=1500)
    tally, table = result.attractors.value_counts(), result.table.set_index("state")
    assert result.attractors[0] == "extinct"
    assert tally[[*KINDS, "unsettled"]].min() > 5
    assert table["replicates"][["FG", "FM"]].tolist() == tally[KINDS].tolist()
    assert table["mean"][["FG", "FM"]].min() > 50


def test_a_mixed_attractor_is_checked():
    start = as_state(ode.equilibria(COEXISTING).query("stable")[STATES].to_numpy()[-1])
    options = {"size": 400, "start": start, "replicates": 16, "seed": 1}
    runs = abm.simulate(COEXISTING, np.arange(0, 1500, 5), **options)
    result = compare.check_equilibrium(runs)
    assert result.passed
    assert result.table["attractor"].tolist() == ["mixed"] * 7
    assert not compare.check_equilibrium(dataclasses.replace(runs, size=300)).passed


def test_nothing_to_compare_is_no_pass():
    result = compare.check_equilibrium(abm.simulate(BISTABLE, [10, 20], replicates=5, seed=1))
    assert not result.passed
    assert "no two replicates" in repr(result)
    early = compare.check_equilibrium(abm.simulate(BISTABLE, [10, 20], R0=0, replicates=5, seed=1))
    assert "away after the burn-in" in early.caveats[0]


def test_where_no_strategy_is_lost_the_saddle_divides_the_attractors():
    p, times = INHERITING.replace(L=33.5), np.arange(2500, 4000, 10)
    for R0, kind in enumerate(KINDS):
        runs = abm.simulate(p, times, R0=R0, size=16, replicates=12, seed=1)
        result = compare.check_equilibrium(runs, burn_in=2500, false_alarm=FALSE_ALARM)
        assert result.passed, result
        assert result.table["attractor"].tolist() == [kind] * 7
        wrong = dataclasses.replace(runs, parameters=p.replace(rho=0.34))
        assert not compare.check_equilibrium(wrong, burn_in=2500).passed
