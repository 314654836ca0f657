"""`check_equilibrium` itself. tests/test_means_match_the_ode.py uses it on drawn models."""

import dataclasses

import numpy as np
import pytest

import abm
import compare
import ode
from compare.mean_field.convergence import judged
from tests.helpers.equilibria import KINDS, as_state
from tests.support import (
    BISTABLE,
    COEXISTING,
    FALSE_ALARM,
    INHERITING,
    STATES,
    agrees,
)


@pytest.mark.slow
@pytest.mark.parametrize(("R0", "kind"), list(enumerate(KINDS)))
def test_at_large_size_the_plain_ode_is_met_within_one_percent(R0, kind):
    runs = abm.simulate(BISTABLE, np.arange(400, 700), R0=R0, size=64, replicates=32, seed=1)
    table = compare.check_equilibrium(runs, burn_in=400).table.set_index("state")
    assert set(table["attractor"]) == {kind}
    assert (table.drop("F").eval("abs(mean / ode - 1)") < 0.01).all()
    assert agrees(table["z_plain"]["F"], 1)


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


@pytest.mark.slow
def test_where_no_strategy_is_lost_the_saddle_divides_the_attractors():
    p, times = INHERITING.replace(L=33.5), np.arange(2500, 4000, 10)
    for R0, kind in enumerate(KINDS):
        runs = abm.simulate(p, times, R0=R0, size=16, replicates=12, seed=1)
        result = compare.check_equilibrium(runs, burn_in=2500, false_alarm=FALSE_ALARM)
        assert result.passed, result
        assert result.table["attractor"].tolist() == [kind] * 7
        wrong = dataclasses.replace(runs, parameters=p.replace(rho=0.34))
        assert not compare.check_equilibrium(wrong, burn_in=2500).passed


def test_it_names_the_events_that_it_cannot_see_and_its_remedy_sees_them():
    wrong = BISTABLE.replace(g=0.12)
    halves = [
        abm.simulate(BISTABLE, range(300), start=start, size=2, replicates=8, seed=1)
        for start in ("guarding", "multiple_mating")
    ]
    for runs, silent in zip(halves, ("mating", "pair_forms"), strict=True):
        check = compare.check_equilibrium(dataclasses.replace(runs, parameters=wrong))
        assert check.passed
        assert {"birth_stolen", silent} <= set(check.untested)
        assert "never fire here" in repr(check)
        assert "F_exits" not in check.untested

    result = compare.convergence(BISTABLE, [5, 20], sizes=[16, 64], replicates=64, seed=1)
    mislabelled = [dataclasses.replace(runs, parameters=wrong) for runs in result.ensembles]
    assert result.passed
    assert not judged(mislabelled, 0.001, 1).passed
