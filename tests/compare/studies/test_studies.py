import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import abm
import compare
import ode
from compare.studies.folder import Folder
from tests.support import BISTABLE, DATA, HUNTING, INHERITING

TABLE = pd.DataFrame({"name": ["b", "a"], "L": [20, 35], "replicates": [150, 40]})
OPTIONS = {"size": 0.05, "seed": 1}


def sweep(out, table=TABLE, **options):
    return compare.sweep(table, out, **({"years": 10, "step": 5} | OPTIONS | options))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("study")).to_frame()


def test_a_scenario_is_a_plain_simulation_with_its_own_seed(tmp_path):
    study = sweep(tmp_path / "a")
    row = study.summary.set_index("scenario").loc["b"]
    options = {"size": 0.05, "replicates": 150, "seed": int(row["seed"])}
    plain = abm.simulate(ode.Parameters(L=20), [0, 5, 10], **options).to_frame()
    ours = study.to_frame().query("scenario == 'b'").reset_index(drop=True)
    assert_frame_equal(ours[plain.columns], plain)
    assert row["P_mean"] == pytest.approx(plain.query("t == 10")["P"].mean())

    runs = compare.sweep(TABLE, tmp_path / "b", job="fixation", **OPTIONS).to_frame()
    plain = compare.fixation(ode.Parameters(L=20), **options).runs
    assert_frame_equal(runs.query("scenario == 'b'").reset_index()[plain.columns], plain)


def test_only_what_is_new_is_computed_and_order_plays_no_part(tmp_path, unbroken):
    assert sweep(tmp_path, TABLE[:1].assign(replicates=100)).computed == 100
    study = sweep(tmp_path, TABLE[::-1], seed=None, workers=1)
    assert study.computed == 90
    assert_frame_equal(study.to_frame(), unbroken)
    assert sweep(tmp_path).computed == 0


def test_a_damaged_piece_is_computed_again(tmp_path, unbroken):
    sweep(tmp_path)
    (piece,) = tmp_path.rglob("0-128-*.parquet")
    piece.write_bytes(piece.read_bytes()[:-9] + bytes(9))
    with pytest.raises(ValueError, match="128 replicates of 'b' are missing or damaged"):
        compare.load_study(tmp_path)
    assert len(compare.load_study(tmp_path, partial=True)) == 3 * (190 - 128)
    study = sweep(tmp_path)
    assert (study.computed, study.notes) == (128, ("1 damaged piece(s) were computed again",))
    assert_frame_equal(study.to_frame(), unbroken)


def test_it_resumes_after_a_full_disk(tmp_path, unbroken, monkeypatch):
    write, calls = Path.write_bytes, []

    def fill_up(path, data):
        calls.append(write(path, data[:100] if calls else data))
        if len(calls) > 1:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_up)
        with pytest.raises(OSError, match="No space"):
            sweep(tmp_path)
    study = sweep(tmp_path)
    assert 0 < study.computed < 190
    assert_frame_equal(study.to_frame(), unbroken)


@pytest.mark.slow
def test_it_resumes_after_a_kill_and_is_locked_until_then(tmp_path):
    grid, out = tmp_path / "grid.toml", tmp_path / "study"
    grid.write_text("years = 100\nstep = 50\nreplicates = 2500\n[grid]\nL = [20, 30]")
    code = "from compare.cli import main; main()"
    command = [sys.executable, "-c", code, "sweep", grid, "--out", out, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as child:
        while len(list(out.rglob("*.parquet"))) < 2:
            assert child.poll() is None
            time.sleep(0.01)
        with pytest.raises(ValueError, match="in use by another run"):
            compare.sweep(grid, out)
        child.kill()
    resumed = compare.sweep(grid, out)
    assert 0 < resumed.computed < 5000
    fresh = compare.sweep(grid, tmp_path / "fresh", seed=resumed.seed)
    assert_frame_equal(resumed.to_frame(), fresh.to_frame())


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"seed": 2}, "its seed is 1, not 2"),
        (TABLE, {"years": 20}, "its years is 10"),
        (TABLE.assign(L=[20, 36]), {}, "in 'a', its L is 35.0, not 36.0"),
        (TABLE[:1], {}, "scenario 'a', which this one lacks"),
        (TABLE.assign(replicates=50), {}, "it has 150 replicates, not 50"),
    ],
)
def test_a_different_study_is_refused(tmp_path, unbroken, table, options, message):
    sweep(tmp_path)
    with pytest.raises(ValueError, match=f"different study: .*{message}"):
        sweep(tmp_path, table, **options)
    assert_frame_equal(compare.load_study(tmp_path), unbroken)


def test_nothing_is_written_for_bad_input_or_among_other_files(tmp_path):
    with pytest.raises(ValueError, match="row 2: t1 must be above"):
        sweep(tmp_path / "new", TABLE.assign(L=[20, 99]))
    with pytest.raises(ValueError, match="belongs to the job 'trajectories'"):
        sweep(tmp_path / "new", job="fixation")
    assert not list(tmp_path.iterdir())
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(ValueError, match="holds other files"):
        sweep(tmp_path)


def test_names_stay_text(tmp_path):
    from compare import plots

    names = ["../../outside", "=1+1", r"$\nonsense{$", "007"]
    with pytest.warns(UserWarning, match="as a label"):
        study = sweep(tmp_path / "s", pd.DataFrame({"name": names, "note": "@x"}), replicates=2)
    assert set(study.to_frame()["scenario"]) == set(names)
    exported = pd.read_csv(tmp_path / "s" / "summary.csv", dtype=str)
    assert "'=1+1" in set(exported["scenario"])
    assert set(exported["note"]) == {"'@x"}
    assert [path.name for path in tmp_path.iterdir()] == ["s"]
    plots.save(plots.study(study), tmp_path / "names.svg")


@pytest.mark.parametrize("job", ["trajectories", "fixation"])
def test_studies_of_format_1_open_and_resume(tmp_path, job):
    stored = shutil.copytree(DATA / "format1" / job, tmp_path / "stored")
    table = TABLE.assign(replicates=3)
    options = OPTIONS | ({"years": 10, "step": 5} if job == "trajectories" else {"job": job})
    fresh = compare.sweep(table, tmp_path / "fresh", **options)
    assert_frame_equal(compare.load_study(stored), fresh.to_frame())
    assert compare.sweep(table.assign(replicates=5), stored, **options).computed == 4


def test_a_noise_landscape_of_format_1_resumes(tmp_path):
    stored = shutil.copytree(DATA / "format1" / "landscape", tmp_path / "stored")
    pieces, options = set(stored.rglob("*.parquet")), {"replicates": 3, **OPTIONS}
    resumed = compare.noise_landscape(ode.Parameters(), {"L": [30]}, out=stored, **options)
    assert_frame_equal(resumed, compare.noise_landscape(ode.Parameters(), {"L": [30]}, **options))
    assert set(stored.rglob("*.parquet")) == pieces


@pytest.mark.parametrize(
    ("change", "message"), [({"format": 99}, "newer"), ({"versions": []}, "edited")]
)
def test_a_newer_or_edited_manifest_is_refused(tmp_path, change, message):
    sweep(tmp_path)
    manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    for attempt in (compare.load_study, sweep):
        with pytest.raises(ValueError, match=message):
            attempt(tmp_path)


def test_a_resumed_study_reads_each_piece_once(tmp_path, monkeypatch):
    sweep(tmp_path)
    read, seen = Path.read_bytes, []
    monkeypatch.setattr(Path, "read_bytes", lambda path: seen.append(path) or read(path))
    sweep(tmp_path)
    assert sorted(seen) == sorted(tmp_path.rglob("*.parquet"))


VARIED = pd.DataFrame({"name": ["a", "b"], "risk": [0, 0.002], "replicates": 3})
NEW_JOBS = {
    "trajectories": {"base": INHERITING.extend(HUNTING), "years": 10, "step": 5, "size": 0.05},
    "invasion": {"base": BISTABLE.extend(HUNTING), "invader": "guarding", "size": 0.1},
    "switching": {"base": INHERITING.extend(HUNTING, epsilon=0.1, help=0), "size": 0.3},
}


@pytest.mark.parametrize("job", NEW_JOBS)
@pytest.mark.filterwarnings("ignore:the ODE is not bistable")
def test_studies_of_format_2_carry_their_model_and_resume(tmp_path, job):
    stored, options = shutil.copytree(DATA / "format2" / job, tmp_path / "stored"), NEW_JOBS[job]
    table, options = VARIED, options | {"job": job, "seed": 1}
    assert compare.load_study(stored)["risk"].unique().tolist() == [0, 0.002]
    assert compare.study_models(stored)["b"] == options["base"].replace(risk=0.002)
    resumed = compare.sweep(table.assign(replicates=5), stored, **options)
    fresh = compare.sweep(table.assign(replicates=5), tmp_path / "fresh", workers=1, **options)
    assert resumed.computed == 4
    assert_frame_equal(resumed.to_frame(), fresh.to_frame())
    assert_frame_equal(resumed.summary, fresh.summary)
    with pytest.raises(ValueError, match="different study: its variants are"):
        compare.sweep(table.assign(replicates=5), stored, variants=["care"], **options)


@pytest.mark.slow
def test_the_new_jobs_are_the_plain_functions(tmp_path):
    table, options = pd.DataFrame({"L": [35], "replicates": 16}), {"size": 0.1, "seed": 1}
    study = compare.sweep(
        table, tmp_path / "a", job="invasion", invader="guarding", base=BISTABLE, **options
    )
    plain = compare.invasion(
        BISTABLE, "guarding", size=0.1, precision=1, seed=study.summary["seed"][0]
    )
    assert study.summary[["p", "se"]].iloc[0].tolist() == [plain.p, plain.se]
    study = compare.sweep(
        pd.DataFrame({"g": [0.1]}), tmp_path / "b", job="balance", along="L", bounds=(28, 42)
    )
    assert study.summary["balance"][0] == compare.balance_point(BISTABLE, "L", (28, 42)).value
    with pytest.raises(ValueError, match="R0 has no effect on the job 'switching'"):
        compare.sweep(table.assign(R0=0.2), tmp_path / "c", job="switching", base=INHERITING)


@pytest.mark.parametrize("job", ["trajectories", "fixation"])
def test_scenarios_that_share_the_lanes_give_what_they_give_alone(tmp_path, job):
    table = pd.DataFrame(
        {"L": range(20, 50), "size": [0.05, 0.08, 0.1] * 10, "replicates": [1, 2] * 15}
    )
    options = {"years": 10, "step": 5} if job == "trajectories" else {"follow": 5}
    study = compare.sweep(table, tmp_path, job=job, base=BISTABLE, seed=1, **options)
    rows = study.to_frame().groupby("scenario")
    for one in study.summary[::7].itertuples():
        p, own = (
            BISTABLE.replace(L=one.L),
            {"size": one.size, "seed": one.seed, "replicates": one.replicates},
        )
        if job == "fixation":
            alone = compare.fixation(p, follow=5, **own).runs
        else:
            alone = abm.simulate(p, [0, 5, 10], **own).to_frame()
        assert_frame_equal(
            rows.get_group(one.scenario)[alone.columns].reset_index(drop=True), alone
        )


def test_the_summary_says_who_leads_where_a_strategy_comes_back(tmp_path):
    rows, options = pd.DataFrame({"R0": [0.05, 0.95]}), {"years": 5, "replicates": 4, "seed": 1}
    summary = compare.sweep(rows, tmp_path, variants="inheritance", **options).summary
    assert summary[["p_mixed", "leads_guarding"]].to_numpy().tolist() == [[1, 1], [1, 0]]


def test_an_invasions_limit_on_events_is_for_the_whole_scenario(tmp_path):
    rows = pd.DataFrame({"L": [26]})
    options = {
        "job": "invasion",
        "invader": "multiple_mating",
        "size": 0.1,
        "seed": 1,
        "replicates": 8,
    }
    events = compare.sweep(rows, tmp_path / "a", **options).to_frame()["events"]
    limit = events.sum() / 3
    assert events.max() < limit
    with pytest.raises(ValueError, match="'L=26': the runs have taken over"):
        compare.sweep(rows, tmp_path / "b", max_events=limit, **options)


@pytest.mark.parametrize("name", ["rho", "size"])
def test_a_study_resumes_on_a_machine_that_works_out_other_last_digits(name, tmp_path):
    def resumed(folder, factor, table, **options):
        compare.sweep(table, folder, years=1, replicates=1, seed=1, **options)
        stored = Folder(folder).manifest()
        (scenario,) = stored["scenarios"].values()
        scenario["values"][name] *= factor
        (folder / "study.json").unlink()
        Folder(folder).declare(stored["settings"], stored["scenarios"])
        return compare.sweep(table, folder, years=1, replicates=2, seed=1, **options).computed

    in_heads = pd.DataFrame({"population": [30]})
    assert resumed(tmp_path / "close", 1 + 1e-13, in_heads, growth=0.05) == 1
    with pytest.raises(ValueError, match=f"its {name} is"):
        resumed(tmp_path / "far", 1 + 1e-6, in_heads, growth=0.05)
    with pytest.raises(ValueError, match=f"its {name} is"):
        resumed(tmp_path / "typed", 1 + 1e-13, pd.DataFrame({"size": [0.05]}))
