"""The theory averages rates that are steep or kinked, and names those that it cannot.

The simulated values here are from 4,000 replicates or 256 cycles, and the limits are the theory's:
0.05 in a probability and 30% in a stay. `make validation` holds drawn variants to them.
"""

import numpy as np
import pytest

import abm
import compare
import ode
from compare.mean_field import averaging
from tests.support import BISTABLE, HUNTING, agrees, changing, dying

CROWDED = dying("1e-4 * M * max(0, P - 560)")
FLEXIBLE = changing(
    "0.002 * M / (1 + exp(-20 * (ASR - 1.3)))", "0.002 * G / (1 + exp(20 * (ASR - 1.3)))"
)


@pytest.fixture
def unaveraged(monkeypatch):
    """Call it for the wrong theory, which reads every rate at one point."""
    return lambda: monkeypatch.setattr(averaging, "ROUGH", 1e100)


def test_males_who_respond_to_the_sex_ratio():
    theory = compare.predict_switching(FLEXIBLE, size=0.5)
    assert theory.stay_guarding == pytest.approx(11_700, rel=0.3)
    assert theory.stay_multiple_mating == pytest.approx(1_460, rel=0.3)


@pytest.mark.slow
def test_a_kink_in_a_death_rate(unaveraged):
    assert compare.predict_fixation(CROWDED).p_multiple_mating == pytest.approx(0.11, abs=0.02)
    assert compare.predict_invasion(CROWDED, "guarding").p == pytest.approx(0.0053, rel=0.1)
    cells = compare.noise_landscape(CROWDED, {"L": [35], "size": [1, 4]})
    assert cells["p_multiple_mating"][0] == compare.predict_fixation(CROWDED).p_multiple_mating
    balance = compare.balance_point(CROWDED, "L", (33, 36)).value
    unaveraged()
    assert compare.predict_fixation(CROWDED).p_multiple_mating > 0.2
    assert compare.balance_point(CROWDED, "L", (33, 36)).value > balance + 0.3


@pytest.mark.slow
def test_the_verdict_and_the_moments_follow_a_kink(unaveraged):
    runs = abm.simulate(CROWDED, np.arange(400, 1000, 10), R0=1, replicates=100, seed=1)
    averages = runs.counts[..., 2].mean(axis=1)

    def in_time():
        mean = compare.moments(CROWDED, [700], R0=1).query("state == 'M'")["mean"]
        return agrees(mean.item() - averages.mean(), averages.std() / 10)

    assert compare.check_equilibrium(runs, burn_in=400).passed
    assert in_time()
    unaveraged()
    assert not compare.check_equilibrium(runs, burn_in=400).passed
    assert not in_time()


@pytest.mark.slow
def test_what_size_adds_to_a_rate_is_in_the_mean():
    def males(formula):
        table = compare.equilibrium_moments(dying(formula, p=BISTABLE.replace(L=22))).table
        return table.set_index("state").loc["M"]

    plain, counted = males("1e-4 * M * M"), males("1e-4 * M * (M - 20 / size)")
    assert counted["ode"] == pytest.approx(plain["ode"])
    linear = males("1e-4 * M * (M - 20)")["ode"] - plain["ode"]
    assert counted["mean"] - plain["mean"] == pytest.approx(linear, rel=0.1)


@pytest.mark.slow
def test_what_cannot_be_averaged_is_named():
    choosy = ode.Variant("v", rates={"mating": "mating * (1 + 0.2 * logistic((P - 560) / 5))"})
    for p, predict, event in (
        (BISTABLE.extend(choosy), compare.predict_fixation, "mating"),
        (BISTABLE.extend(choosy), lambda p: compare.predict_invasion(p, "guarding"), "mating"),
        (BISTABLE.extend(choosy), lambda p: compare.moments(p, [500], R0=1), "mating"),
        (
            dying("1e-2 * M * max(0, P - 560)"),
            lambda p: compare.equilibrium_moments(p, "multiple_mating"),
            "extra",
        ),
        (
            changing("0.05 * M * max(ASR - 1.2, 0)", "0.05 * G * max(1.2 - ASR, 0)"),
            compare.predict_switching,
            "settles",
        ),
        (dying("0.02 * M * P^120 / (600^120 + P^120)"), compare.predict_fixation, "extra"),
    ):
        with pytest.warns(UserWarning, match=f"'{event}'"):
            assert getattr(predict(p), "caveat", None) is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    "p",
    [
        BISTABLE.extend(HUNTING, risk=0.002, help=0.02),
        BISTABLE.extend("choice"),
        BISTABLE.extend(ode.Variant("v", rates={"mating": "mating * exp(-P / 7000)"})),
        dying("0.002 * M * logistic((ASR - 1.3) / 0.5)"),
        dying("0.002 * M / (1 + exp(P - 560))"),
    ],
)
def test_a_gentle_variant_gets_no_caveat(p):
    assert compare.predict_fixation(p, size=0.5).caveat == ""
    assert compare.equilibrium_moments(p.replace(L=40), "guarding").caveat == ""
