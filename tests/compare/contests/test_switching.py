import contextlib
import math

import numpy as np
import pandas as pd
import pytest

import abm
import compare
import ode
from compare.cli import main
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
@pytest.mark.filterwarnings("ignore:the ODE is not bistable")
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
@pytest.mark.filterwarnings("ignore:the ODE is not bistable")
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


ONE_SIDED = INHERITING.replace(epsilon=0.008, L=33)
NOT_BISTABLE = r"not bistable: its only stable population has R = 0\.85.*thresholds=\(0\.1, 0\.8\)"


def test_a_stay_that_is_spent_in_the_other_strategy_says_so(tmp_path):
    with pytest.warns(UserWarning, match=NOT_BISTABLE):
        theory = compare.predict_switching(ONE_SIDED, size=256)
    with pytest.warns(UserWarning, match=NOT_BISTABLE):
        seen = compare.switching(ONE_SIDED, size=0.4, cycles=2, seed=1)
    assert seen.caveat in theory.caveat in repr(theory)
    assert seen.caveat in repr(seen)
    with pytest.warns(UserWarning, match=NOT_BISTABLE):
        swept(tmp_path)
    with pytest.warns(UserWarning, match="not bistable"):
        assert compare.balance_point(ONE_SIDED.replace(epsilon=0.02), "L", (28, 42), size=4).caveat
    assert not compare.predict_switching(INHERITING).caveat


def test_the_advised_thresholds_give_the_time_that_the_ode_takes_to_leave():
    theory = compare.predict_switching(ONE_SIDED, size=256, thresholds=(0.1, 0.8))
    guarders = ode.equilibria(BISTABLE.replace(L=33)).query("stable and kind == 'guarding'")
    start = guarders[list(ode.STATES)].iloc[0].to_dict()
    path = ode.solve(ONE_SIDED, np.arange(0, 20_000, 10), start=start)
    begins, ends = np.interp([0.1, 0.8], path["R"], path["t"])
    assert not theory.caveat
    assert theory.stay_guarding == pytest.approx(ends - begins, rel=0.15)


def swept(folder, **options):
    options |= {"base": ONE_SIDED, "job": "switching", "size": 0.4, "replicates": 2, "seed": 1}
    return compare.sweep(pd.DataFrame({"g": [0.1]}), folder, **options)


def test_thresholds_are_kept_by_results_studies_and_commands(tmp_path, capsys):
    study = swept(tmp_path / "study", thresholds=(0.3, 0.7))
    seed = study.summary["seed"][0]
    seen = compare.switching(ONE_SIDED, size=0.4, cycles=2, thresholds=[0.3, 0.7], seed=seed)
    assert study.summary["stay_guarding"][0] == seen.stay_guarding
    with pytest.raises(ValueError, match="its thresholds is"):
        swept(tmp_path / "study", thresholds=(0.3, 0.8))

    line = f"switching --preset bistable --variant inheritance --set L=33 --out {tmp_path}"
    line += f" --set epsilon=0.008 --size 0.4 --cycles 2 --seed {seed} --overwrite"
    for options in ("", " --thresholds 0.3 0.7"):
        with contextlib.suppress(SystemExit):
            main((line + options).split())
        assert ("give --thresholds 0.1 0.8" in capsys.readouterr().err) == (not options)
    stored = compare.load(tmp_path / "switching.parquet")
    assert stored.rerun().stays.equals(seen.stays)


@pytest.mark.slow
def test_other_thresholds_are_the_same_to_the_theory_and_the_simulation():
    """The theory's own error is allowed a fifth."""
    p = INHERITING.replace(epsilon=0.003, L=34)
    seen = compare.switching(p, thresholds=(0.3, 0.6), cycles=400, seed=1).table
    for thresholds, is_right in (((0.3, 0.6), True), ((0.1, 0.9), False)):
        theory = np.exp(compare.predict_switching(p, thresholds=thresholds).log_stays)
        excess = (np.abs(seen["mean"] - theory) - theory / 5).clip(0)
        assert agrees(excess, seen["se"]) == is_right


@pytest.mark.parametrize("thresholds", [(0.9, 0.1), (0, 0.9), (10, 90), 0.5])
def test_thresholds_must_be_two_shares_in_order(thresholds):
    for function in (compare.switching, compare.predict_switching):
        with pytest.raises(ValueError, match="thresholds must be"):
            function(INHERITING, thresholds=thresholds)
