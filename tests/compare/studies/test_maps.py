import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import compare
import ode
from tests.support import BISTABLE

QUICK = {"size": 0.05, "precision": 0.06, "seed": 1}


@pytest.fixture(scope="module")
def theory():
    axes = {"L": np.arange(27, 42.0), "R0": [0.1, 0.5, 0.9], "size": [1, 4, 16]}
    return compare.noise_landscape(BISTABLE, axes)


def chance(L, **options):
    return compare.predict_fixation(BISTABLE.replace(L=L), **options).p_multiple_mating


def test_cells_are_predictions_or_say_why_not():
    cells = compare.noise_landscape(BISTABLE, {"L": [5, 35, 100]}, R0=0.2, size=2)
    assert cells["ode_outcome"].tolist() == ["extinct", "guarding", "impossible"]
    assert cells["p_multiple_mating"][1] == chance(35, R0=0.2, size=2)
    assert (cells["caveat"] != "").tolist() == cells["p_guarding"].isna().tolist() == [1, 0, 1]
    moments = compare.equilibrium_moments(BISTABLE, "guarding", size=2).table.set_index("state")
    assert cells["ASR_sd"][1] == pytest.approx(moments["sd"]["ASR"])


def test_the_switch_zone_is_where_the_theory_says(theory):
    zone = compare.switch_zone(theory.query("R0 == 0.5")).set_index(["size", "quantity"])
    low, middle, high = (
        optimize.brentq(lambda L, q: chance(L) - q, 28, 41, (q,)) for q in (0.9, 0.5, 0.1)
    )
    ours, limit = zone.loc[1, "estimate"], zone.loc[1, "ode"]
    assert ours[["switch", "width"]].tolist() == pytest.approx([middle, high - low], abs=0.02)
    assert limit[["switch", "width"]].tolist() == pytest.approx([34.702, 6.942], abs=1e-3)
    assert ours["shift"] == pytest.approx(middle - 34.702, abs=0.02)
    assert ours["ASR_width"] / ours["width"] == pytest.approx(limit["ASR_width"] / 6.942, rel=0.1)
    assert zone["estimate"].xs("width", level=1).is_monotonic_decreasing


def test_the_start_matters_more_with_size(theory):
    effect = compare.start_effect(theory).query("L == 35")
    assert effect["estimate"].iloc[0] == pytest.approx(chance(35, R0=0.9) - chance(35, R0=0.1))
    assert effect["estimate"].is_monotonic_increasing
    onset = compare.bistability_onset(theory).set_index("L")["estimate"]
    there = [chance(35, R0=R0, size=onset[35]) for R0 in (0.1, 0.9)]
    assert there[1] - there[0] == pytest.approx(0.95, abs=0.01)
    assert np.isnan(onset[27])


def test_skill_is_ordered_by_what_the_rule_knows(theory):
    skill = compare.asr_skill(theory.query("R0 == 0.5")).set_index(["size", "predictor"])
    for size in (1, 16):
        assert (np.diff(skill.loc[size, "estimate"]) > -1e-12).all()
    assert skill["threshold"][16, "ASR"] == pytest.approx(1.31, abs=0.01)


@pytest.mark.slow
def test_intervals_cover_a_known_switch(theory):
    """Of 95% intervals for 40 data sets, under 32 cover with a probability of 1e-4."""
    line, rng = theory.query("R0 == 0.5 and size == 1"), np.random.default_rng(1)
    truth = special.ndtr((34.4 - line["L"]) / 2.5)
    sets = [
        line.assign(size=i, replicates=200, p_multiple_mating=rng.binomial(200, truth) / 200)
        for i in range(40)
    ]
    zone = compare.switch_zone(pd.concat(sets, ignore_index=True)).query("quantity == 'switch'")
    assert zone.eval("low < 34.4 < high").sum() >= 32
    assert zone.eval("low < 35 < high").sum() < 32


def test_simulation_spends_replicates_where_the_outcome_is_uncertain():
    cells = compare.noise_landscape(BISTABLE, {"R0": [0.5, 1]}, **QUICK)
    assert cells["replicates"][0] > 3 * cells["replicates"][1]
    assert (cells.eval("(high - low) / 2") <= 0.06).all()


def test_a_simulated_landscape_resumes(tmp_path):
    def interrupt(share):
        if any(tmp_path.rglob("*.parquet")):  # a slow machine reports before it has stored any
            raise KeyboardInterrupt

    axes = {"L": [30, 40]}
    with pytest.raises(KeyboardInterrupt):
        compare.noise_landscape(BISTABLE, axes, out=tmp_path, progress=interrupt, **QUICK)
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.parquet")}
    resumed = compare.noise_landscape(BISTABLE, axes, out=tmp_path, **QUICK)
    pd.testing.assert_frame_equal(resumed, compare.noise_landscape(BISTABLE, axes, **QUICK))
    assert kept
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    assert len(compare.load_study(tmp_path)) == resumed["replicates"].sum()
    with pytest.raises(ValueError, match="different study"):
        compare.noise_landscape(ode.Parameters(), axes, out=tmp_path, **QUICK)


def test_options_that_would_be_ignored_are_refused(tmp_path):
    with pytest.raises(ValueError, match='need method="simulation"'):
        compare.noise_landscape(BISTABLE, {"L": [35]}, out=tmp_path)
    with pytest.raises(ValueError, match="size is an axis"):
        compare.noise_landscape(BISTABLE, {"size": [1]}, size=2)


@pytest.mark.parametrize("options", [{}, {"replicates": 2}], ids=["theory", "simulation"])
@pytest.mark.parametrize(
    "seed", [np.int64(3), np.random.SeedSequence(3)], ids=["int64", "sequence"]
)
def test_a_landscape_from_numpys_values_is_saved_with_its_settings(seed, options, tmp_path):
    start = {"F": np.int64(500), "G": np.float32(250), "M": np.int64(250)}
    p = BISTABLE.replace(L=np.int64(35)).extend("care", care=np.float32(0.125))
    cells = compare.noise_landscape(p, {"k": [1.2]}, size=0.1, start=start, seed=seed, **options)
    cells.to_parquet(tmp_path / "cells.parquet")
    assert pd.read_parquet(tmp_path / "cells.parquet").attrs["seed"] == cells.attrs["seed"]
