"""The analyses follow new states and strategies, or refuse and say why."""

import functools
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba

import abm
import compare
import ode
from compare import plots
from compare.cli import main
from compare.theory.shortage import Coefficients
from examples.questions import carers, grandmothers, stages
from tests.support import BISTABLE, DATA, ROOT, STATES, agrees, reference

MODELS = {"grandmothers": grandmothers.model, "stages": stages.model, "carers": carers.model}
CYCLING = carers.model.replace(L=42)


def carers_start(p):
    return vars(ode.initial_state(p)) | {"K": 100, "CK": 200}


@pytest.mark.parametrize("name", MODELS)
def test_trajectories_match_the_reference(name):
    rows = reference("states_trajectory").query("model == @name")
    expected = rows.pivot(index="t", columns="state", values="value")
    path = ode.solve(MODELS[name], expected.index, start=carers.start if name == "carers" else None)
    np.testing.assert_allclose(path[expected.columns], expected, rtol=1e-6)
    assert list(path.columns[1:-3]) == list(MODELS[name].states)


def test_bands_match_the_reference():
    for name, low, high in reference("states_band").itertuples(index=False):
        assert ode.bistable_band(MODELS[name], "L", (25, 50)) == pytest.approx(
            (low, high), abs=1e-4
        )


def test_the_invasion_matrix_matches_the_reference():
    for L, rows in reference("carers_invasion").groupby("L"):
        matrix = ode.invasion_matrix(carers.model.replace(L=L))
        found = [matrix.loc[row.invader, row.resident] for row in rows.itertuples()]
        assert found == pytest.approx(rows["growth"].tolist(), abs=1e-7)
    assert ode.invasion_matrix(BISTABLE).loc["guarding", "multiple_mating"] == pytest.approx(
        ode.invasion_rates(BISTABLE).guarding
    )


@pytest.mark.slow
def test_the_last_strategy_left_matches_the_reference():
    for L, rows in reference("carers_fixation").groupby("L"):
        p = carers.model.replace(L=L)
        result = compare.fixation(
            p, start=carers_start(p), size=0.5, replicates=800, follow=0, seed=1
        )
        ours = np.array([result.probability(name).estimate for name in rows["winner"]])
        error = np.sqrt(rows["p_se"] ** 2 + rows["p"] * (1 - rows["p"]) / 800)
        assert agrees(ours - rows["p"], error)
        assert not agrees(ours[::-1] - rows["p"], error)
    assert result.ode_outcome == "unsettled"


def test_a_cycle_of_strategies_names_no_winner():
    found = ode.equilibria(CYCLING).query("P > 100")
    assert set(found["kind"]) == {*CYCLING.strategies, "mixed"}
    assert not found["stable"].any()
    cells = ode.landscape(CYCLING, {"L": [41.5, 42, 43]}, start=carers.start)
    assert set(cells["outcome"]) == {"unsettled"}
    with pytest.warns(UserWarning, match="too rare for the solver to follow"):
        path = ode.solve(CYCLING, np.geomspace(100, 1e7, 60), start=carers.start)
    leaders = path.dropna().eval("(R > 0.9) + 2 * (K + FK > 100)")
    assert leaders.nunique() == 3
    assert path["P"].iloc[-1:].isna().all()


@pytest.mark.slow
def test_without_a_subsidy_grandmothers_change_nothing(monkeypatch):
    q, times = grandmothers.model.replace(subsidy=0), [10, 500]
    paper, own = (ode.solve(p, times)[[*STATES, "P", "ASR", "R"]] for p in (BISTABLE, q))
    np.testing.assert_allclose(own, paper, rtol=1e-8)
    assert ode.bistable_band(q, "L", (25, 45)) == pytest.approx(
        ode.bistable_band(BISTABLE, "L", (25, 45))
    )
    with monkeypatch.context() as patch:  # only the paper's states get the correction for shortages
        uncorrected = functools.partial(Coefficients, corrected=False)
        patch.setattr("compare.theory.fixation.for_contest", uncorrected)
        chance = compare.predict_fixation(BISTABLE).p_multiple_mating
    assert compare.predict_fixation(q).p_multiple_mating == pytest.approx(chance, abs=1e-4)
    options = {"size": 0.25, "replicates": 1500, "follow": 0, "seed": 1}
    plain, same, other = (
        compare.fixation(p, **options).p_multiple_mating
        for p in (BISTABLE, q, q.replace(subsidy=0.5))
    )
    assert [agrees(x - plain, np.sqrt(2 * 0.25 / 1500)) for x in (same, other)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["grandmothers", "stages"])
def test_the_verdicts_and_the_theory_follow(name):
    p = MODELS[name]
    runs = abm.simulate(p, np.arange(500, 900, 10), R0=0, size=2, replicates=24, seed=1)
    assert compare.check_equilibrium(runs, burn_in=500).passed
    assert compare.convergence(p, [10, 20, 40], sizes=[1, 4], replicates=64, seed=1).passed
    seen = compare.fixation(p, size=0.5, replicates=400, follow=0, seed=1).p_multiple_mating
    with pytest.warns(ode.ModelWarning, match="the unpaired sex sometimes runs out"):
        predicted = compare.predict_fixation(p, size=0.5).p_multiple_mating
    assert abs(predicted - seen) < 0.05 + 3.9 * 0.025


def test_the_correction_for_the_papers_states_is_left_out_and_missed():
    with pytest.warns(UserWarning, match="only with the paper's states"):
        plain = compare.predict_invasion(grandmothers.model.replace(subsidy=0), "multiple_mating").p
    assert plain < 0.8 * compare.predict_invasion(BISTABLE, "multiple_mating").p
    large = compare.predict_invasion(
        grandmothers.model.replace(subsidy=0, L=42), "guarding", size=8
    )
    assert large.p == pytest.approx(
        compare.predict_invasion(BISTABLE.replace(L=42), "guarding", size=8).p, rel=0.1
    )


@pytest.mark.slow
def test_an_invader_among_three_strategies_needs_a_resident():
    options = {"size": 0.2, "precision": 0.15, "follow": 0, "seed": 1}
    with pytest.raises(ValueError, match="say whom caring invades"):
        compare.invasion(carers.model, "caring", **options)
    result = compare.invasion(carers.model, "caring", resident="guarding", **options)
    plain = compare.fixation(
        carers.model, start=result.start, size=0.2, replicates=4000, follow=0, seed=2
    )
    chance = plain.probability("caring").estimate
    assert agrees(result.p - chance, np.hypot(result.se, np.sqrt(chance / 4000)))
    assert not agrees(result.p - 0, result.se)


@pytest.mark.parametrize(
    "ask",
    [
        ode.invasion_rates,
        ode.basin_threshold,
        lambda p: ode.bistable_band(p, "L", (20, 50)),
        lambda p: ode.switch_point(p, "L", (20, 50)),
        lambda p: ode.switch_curves(p, {"L": [30, 40], "g": [0, 0.1]}),
        compare.predict_fixation,
        lambda p: compare.predict_invasion(p, "guarding"),
        compare.switching,
        compare.predict_switching,
        lambda p: compare.balance_point(p, "L", (20, 50)),
        lambda p: compare.hysteresis(p, "L", (20, 50)),
        lambda p: compare.noise_landscape(p, {"L": [30]}),
    ],
)
def test_what_needs_two_strategies_refuses_three(ask):
    with pytest.raises(ValueError, match=r"needs exactly two strategies.*caring. Use"):
        ask(carers.model)


def test_each_strategy_keeps_its_colour():
    runs = abm.simulate(
        CYCLING, ode.time_grid(3000, 100), start=carers.start, size=0.3, replicates=40, seed=1
    )
    assert list(runs.outcomes().cat.categories[:3]) == list(CYCLING.strategies)
    lines = {line.get_label(): line.get_color() for line in plots.triangle(runs, shown=40).lines}
    bands = {x.get_label(): x.get_facecolor()[0] for x in plots.shares_won(runs).collections}
    assert to_rgba(lines["Replicate: caring wins"]) == tuple(bands["Caring has won"])
    assert len(plots.ensemble_figure(runs).axes) == 12


@pytest.mark.slow
def test_a_file_of_states_serves_the_commands(tmp_path, capsys):
    def printed(line):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), str(ROOT / "examples" / "carers.toml"), "--out", str(tmp_path)])
        assert stop.value.code == 0
        return capsys.readouterr().out

    assert " CK " in printed("run --years 50 --replicates 5")
    assert abm.load(tmp_path / "run.parquet").parameters == CYCLING
    assert "caring" in printed("fixation --replicates 20 --size 0.1")
    assert "unsettled" in printed("landscape --axis L=35:42:2")
    assert (
        "p_caring"
        in printed("map --axis L=35:42:2 --replicates 4 --size 0.1")
        + (tmp_path / "map.csv").read_text()
    )


STUDY = {"base": grandmothers.model, "years": 10, "step": 5, "size": 0.05, "seed": 1}
SUBSIDIES = pd.DataFrame({"name": ["a", "b"], "subsidy": [0, 1], "replicates": 3})


def test_a_study_of_format_3_resumes(tmp_path):
    stored = shutil.copytree(DATA / "format3" / "trajectories", tmp_path / "stored")
    resumed, fresh = (
        compare.sweep(SUBSIDIES.assign(replicates=5), out, **STUDY)
        for out in (stored, tmp_path / "fresh")
    )
    assert resumed.computed == 4
    assert resumed.to_frame()["W"].any()
    pd.testing.assert_frame_equal(resumed.to_frame(), fresh.to_frame())
