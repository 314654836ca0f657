import math

import numpy as np
import pytest

import abm
import compare
import ode
from tests.support import BISTABLE, COEXISTING, INHERITING, agrees, parameters_of, reference

ROWS = [row for _, row in reference("switching").iterrows()]
KINDS = ["guarding", "multiple_mating"]


def model_of(row):
    return parameters_of(row).extend("inheritance", epsilon=row["epsilon"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", [ROWS[0], pytest.param(ROWS[1], marks=pytest.mark.slow)], ids=range(2)
)
def test_simulation_meets_the_reference(row):
    """Four standard errors: a false-alarm rate of 3e-4 over all values."""
    result = compare.switching(model_of(row), size=row["size"], cycles=128, seed=1)
    for kind, other in zip(KINDS, KINDS[::-1], strict=True):
        error = math.hypot(getattr(result, f"stay_{kind}_se"), row[f"stay_{kind}_se"])
        assert abs(getattr(result, f"stay_{kind}") - row[f"stay_{kind}"]) < 4 * error
        assert abs(getattr(result, f"stay_{kind}") - row[f"stay_{other}"]) > 4 * error
    assert result.table["share_low"][0] < result.share_guarding < result.table["share_high"][0]


@pytest.mark.parametrize("row", ROWS, ids=range(2))
def test_theory_meets_the_reference(row):
    theory = compare.predict_switching(model_of(row), size=row["size"])
    for kind in KINDS:
        assert getattr(theory, f"stay_{kind}") == pytest.approx(row[f"stay_{kind}"], rel=0.3)
        years = np.linspace(0, 20 * getattr(theory, f"stay_{kind}"), 2001)
        assert np.trapezoid(theory.outlasting(kind, years), years) == pytest.approx(
            years[100], rel=0.02
        )
    bins = theory.stationary
    assert bins["probability"].sum() == pytest.approx(1)
    assert bins.query("high <= 0.5")["probability"].sum() == pytest.approx(
        theory.share_guarding, abs=0.03
    )


@pytest.mark.slow
def test_the_stationary_distribution_is_that_of_long_runs():
    """The theory's own error is allowed 0.03 in each third."""
    p, times = INHERITING.replace(epsilon=0.01), np.arange(4000, 20_000, 50)
    R = abm.simulate(p, times, replicates=32, seed=1).to_frame()["R"].to_numpy().reshape(32, -1)
    seen = np.stack([R < 0.3, (R >= 0.3) & (R < 0.7), R >= 0.7]).mean(axis=2)
    for model, right in ((p, True), (INHERITING, False)):
        thirds = np.add.reduceat(
            compare.predict_switching(model).stationary["probability"].to_numpy(), [0, 15, 35]
        )
        excess = (np.abs(seen.mean(axis=1) - thirds) - 0.03).clip(0)
        assert agrees(excess, seen.std(axis=1) / math.sqrt(31)) == right


@pytest.mark.slow
def test_a_cycle_depends_only_on_its_seed_and_index():
    p, options = INHERITING.replace(epsilon=0.05), {"size": 0.5, "seed": 1}
    many = compare.switching(p, cycles=70, workers=2, **options)
    assert compare.switching(p, cycles=5, workers=1, **options).stays.equals(many.stays[:5])


def test_populations_that_die_out_are_counted():
    with pytest.warns(UserWarning, match="died out in"):
        assert compare.switching(INHERITING, size=0.03, cycles=20, seed=1).died_out > 0


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: compare.switching(INHERITING, size=16),
            "stays last .* years, so this would take about",
        ),
        (lambda: compare.switching(BISTABLE), "cannot switch back and forth"),
        (lambda: compare.predict_switching(INHERITING.replace(epsilon=0)), "stays lost"),
        (
            lambda: compare.switching(COEXISTING.extend("inheritance", rho=0.435)),
            "cannot live alone",
        ),
        (lambda: compare.hysteresis(BISTABLE, "L", (28, 40)), "no way back"),
        (lambda: compare.fixation(INHERITING), "fixation has no meaning .* never lost"),
        (lambda: compare.predict_fixation(INHERITING), "never lost"),
        (lambda: compare.noise_landscape(INHERITING, {"epsilon": [0, 0.1]}), "never lost"),
    ],
)
def test_what_has_no_answer_or_would_take_too_long_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.slow
def test_noise_narrows_the_loop():
    small, large = (
        compare.hysteresis(INHERITING, "L", (26, 44), years=5000, size=size, replicates=16, seed=1)
        for size in (0.5, 8)
    )
    narrow, wide = (result.table.set_index("quantity") for result in (small, large))
    assert narrow["high"]["width"] < wide["low"]["width"]
    assert narrow["ode"]["down"] < 31.748 < 35.702 < narrow["ode"]["up"]
    assert wide["ode"]["ASR_up"] == pytest.approx(wide["ode"]["census_up"], abs=0.01)
    assert isinstance(large.runs.parameters, ode.Schedule)
