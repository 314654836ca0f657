"""Studies whose scenarios live in groups."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import abm
import compare
import ode
from compare import plots
from tests.support import BISTABLE, DATA

BANDS = ode.Groups(4, daughters=0.5, sons=0.5, moves={"pair": 0.1}, links="ring")
ROWS = pd.DataFrame({"size": [0.05, 0.1], "sons": [0.1, 0.9], "moves_male": [0, 2]})
BRIEF = {"base": BISTABLE, "seed": 1, "replicates": 3, "years": 10, "step": 5}


@pytest.mark.parametrize("job", ["trajectories", "fixation"])
def test_a_scenario_is_the_plain_call_with_its_own_groups(job, tmp_path):
    options = {"years": 10, "step": 5} if job == "trajectories" else {"horizon": 300}
    study = compare.sweep(
        ROWS, tmp_path, job=job, base=BISTABLE, groups=BANDS, replicates=3, seed=1, **options
    )
    stored = study.to_frame().groupby("scenario")
    for row in study.summary.itertuples():
        moves = {"pair": 0.1, "male": row.moves_male}
        groups = ode.Groups(4, daughters=0.5, sons=row.sons, moves=moves, links="ring")
        same = {"groups": groups, "size": row.size, "replicates": 3, "seed": row.seed}
        if job == "trajectories":
            alone = abm.simulate(BISTABLE, [0, 5, 10], **same).to_frame()
        else:
            alone = compare.fixation(BISTABLE, horizon=300, **same).runs
        assert_frame_equal(
            stored.get_group(row.scenario)[alone.columns].reset_index(drop=True), alone
        )
    assert plots.study(study).patches


def test_it_resumes_and_refuses_other_groups(tmp_path):
    compare.sweep(ROWS, tmp_path / "a", groups=BANDS, **BRIEF)
    more = BRIEF | {"replicates": 5}
    resumed = compare.sweep(ROWS, tmp_path / "a", groups=BANDS, **more)
    assert resumed.computed == 4
    assert_frame_equal(
        resumed.to_frame(), compare.sweep(ROWS, tmp_path / "b", groups=BANDS, **more).to_frame()
    )
    other = ode.Groups(4, daughters=0.5, sons=0.5, moves={"pair": 0.2}, links="ring")
    with pytest.raises(ValueError, match=r"its groups\.moves\.pair is 0\.1, not 0\.2"):
        compare.sweep(ROWS, tmp_path / "a", groups=other, **more)

    compare.sweep(ROWS[["size"]], tmp_path / "c", **BRIEF)
    with pytest.raises(ValueError, match="its groups is None"):
        compare.sweep(ROWS[["size"]], tmp_path / "c", groups=BANDS, **BRIEF)


def test_a_grid_names_its_groups_and_an_empty_cell_takes_their_value(tmp_path):
    (tmp_path / "grid.toml").write_text(
        "groups = 3\ndaughters = 0.5\nsize = 0.05\n[moves]\nmale = 1\n"
        "[grid]\nsons = [0.1, 1]\nmoves_G = [0, 2]"
    )
    study = compare.sweep(tmp_path / "grid.toml", tmp_path / "a", **BRIEF)
    assert study.summary[["sons", "moves_G"]].to_numpy().tolist() == [
        [0.1, 0], [1, 0], [0.1, 2], [1, 2]
    ]  # fmt: skip
    rows = pd.DataFrame({"size": [0.05, 0.1], "moves_FG": [None, 1]})
    with pytest.warns(
        UserWarning, match=r"moves_FG is empty in row 1, and takes the base value 0\.1"
    ):
        study = compare.sweep(rows, tmp_path / "b", groups=BANDS, **BRIEF)
    assert sorted(study.summary["moves_FG"]) == [0.1, 1]


def test_counted_troops_keep_their_own_sizes_and_starts(tmp_path):
    troops = pd.DataFrame({"FG": [9, 20], "M": [1, 0], "population": [20, 40]})
    groups = ode.Groups(troops, daughters=0, sons=1)
    study = compare.sweep(pd.DataFrame({"g": [0, 0.1]}), tmp_path / "a", groups=groups, **BRIEF)
    assert np.unique(study.to_frame().query("t == 0")["P"]).tolist() == [59]
    assert study.summary[["R0", "size"]].isna().all(axis=None)
    with pytest.raises(ValueError, match="every row has a size of its own"):
        compare.sweep(ROWS[["size"]], tmp_path / "b", groups=groups, **BRIEF)


@pytest.mark.filterwarnings("ignore:column")
@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"job": "invasion", "invader": "guarding"}, "takes no groups"),
        ({}, {"job": "group_invasion"}, "only the young move"),
        ({}, {"engine": "mesa"}, "knows no groups"),
        ({}, {"groups": 40}, r"like ode\.Groups"),
        ({"groups": [2]}, {}, "all scenarios share groups"),
        ({"moves_males": [2]}, {}, "Did you mean 'moves_male'"),
        ({"moves": [-2]}, {}, "row 1: moves must be"),
    ],
)
def test_what_cannot_take_effect_is_refused(columns, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        compare.sweep(pd.DataFrame({"L": [30]} | columns), tmp_path, **{"groups": BANDS} | options)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0, 0.1])
def test_a_study_is_drawn_whose_ages_do_not_suit_L(rate, tmp_path):
    events = {"converts": ("a * G", {"G": -1, "M": 1})}
    base = ode.Parameters().extend(ode.Variant("converts", parameters={"a": rate}, events=events))
    table = pd.DataFrame({"age": [0, 4, 14, 20], "lx": [1, 0.7, 0.5, 0]})
    rows = pd.DataFrame({"t1": [14, 18], "t2": 20, "rho": 1, "size": 0.02})
    ages = ode.Ages(life_table=table, maturity=4)
    study = compare.sweep(rows, tmp_path, ages=ages, **BRIEF | {"base": base})
    assert ("each strategy leads" in plots.study(study).get_xlabel()) == (rate > 0)


NAMED = pd.DataFrame({"name": ["a"], "moves": [0], "moves_male": [1]})
TWO = {"groups": ode.Groups(2, daughters=0.5, sons=0.5), "size": 0.03, "years": 10, "step": 5}


@pytest.mark.parametrize("stored", [False, True], ids=["new", "stored without its moves"])
def test_moves_beside_those_of_males_are_kept(stored, tmp_path):
    if stored:
        shutil.copytree(DATA / "format5" / "moves_left_out", tmp_path, dirs_exist_ok=True)
    else:
        compare.sweep(NAMED, tmp_path, replicates=2, seed=1, **TWO)
    with pytest.raises(ValueError, match=r"in 'a', its moves is (None|0\.0), not 5"):
        compare.sweep(NAMED.assign(moves=5), tmp_path, replicates=2, **TWO)
    resumed = compare.sweep(NAMED, tmp_path, replicates=3, **TWO)
    assert (resumed.computed, resumed.summary["moves"].item()) == (1, 0)


@pytest.mark.parametrize("ages", [None, ode.Ages()], ids=["rates", "ages"])
@pytest.mark.parametrize("own", [{"nu": [0.00025] * 2}, {"nu": [0.00025, 0.002]}])
def test_heads_follow_each_groups_own_parameters(own, ages, tmp_path):
    rows = pd.DataFrame(own).assign(start="guarding")
    options = {"groups": ode.Groups(rows, daughters=0.5, sons=0.5), "ages": ages, "replicates": 1}
    study = compare.sweep(pd.DataFrame({"population": [100]}), tmp_path, **BRIEF | options)
    assert study.to_frame()["P"][0] == pytest.approx(200, abs=4)
    assert study.summary["population"].item() == 100


@pytest.mark.filterwarnings("ignore:the start has up to")
def test_heads_follow_the_ages_of_a_mesa_class(tmp_path):
    rows = pd.DataFrame({"population": [10]})
    study = compare.sweep(rows, tmp_path, **BRIEF, engine=abm.AgedModel, workers=1)
    assert study.summary["size"].item() == ode.size_for(BISTABLE, population=10, ages=ode.Ages())


def test_each_warning_is_said_once_and_kept_when_the_call_is_repeated(tmp_path):
    short = ode.Ages(pd.DataFrame({"age": [0, 5, 20], "lx": [1, 0.6, 0.3]}), 5)
    tiny = ode.Groups(pd.DataFrame({"population": [12, 14, 16, 90]}), daughters=0, sons=1)
    options = {"groups": tiny, "ages": short, "start": "settled", "years": 60, "replicates": 9}
    base = ode.Parameters(t1=17, t2=30, rho=0.9)
    heard = []
    for computed in (27, 0):
        with pytest.warns(UserWarning) as said:  # noqa: PT030
            study = compare.sweep(
                pd.DataFrame({"g": [0, 0.1, 0.2]}), tmp_path, base=base, **options | {"seed": 1}
            )
        assert study.computed == computed
        heard.append([str(one.message) for one in said])
        assert heard[-1] == list(study.notes) == list(dict.fromkeys(study.notes))
    assert heard[0] == heard[1]
    for words in ("have lost their females for good", "the life table of males ends"):
        assert sum(words in note for note in study.notes) == 1, study.notes
    assert not study.to_frame().attrs


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_study_whose_groups_an_earlier_version_sized_otherwise_opens_and_is_not_mixed(tmp_path):
    stored = shutil.copytree(DATA / "format5" / "sized_apart", tmp_path / "stored")
    rows = pd.DataFrame({"population": 100, "F": 9, "FG": 23, "CG": 45, "M": [1, 0]})
    options = {"groups": ode.Groups(rows, daughters=0.5, sons=0.5), "years": 20, "step": 20}
    base = ode.Parameters(L=30, t2=28, rho=0.6)
    with pytest.raises(ValueError, match="begun by an earlier version"):
        compare.sweep(pd.DataFrame({"g": [0]}), stored, base=base, replicates=3, **options)
    assert len(compare.load_study(stored)) == 4


LIVES = ode.Ages(pd.DataFrame({"age": [0, 5, 30], "lx": [1, 0.6, 0.2]}), {"female": 4, "male": 6})
SHORT = {"base": ode.Parameters(t1=15, t2=25, rho=0.9), "years": 9, "step": 9, "replicates": 2}


@pytest.mark.filterwarnings("ignore:.* is empty in", "ignore:the start has up to")
def test_each_scenario_has_its_own_maturity_and_sex_ratio(tmp_path):
    rows = {
        "both": ({"maturity": 7}, {"maturity": 7}),
        "female": ({"maturity_female": 3}, {"maturity": {"female": 3, "male": 6}}),
        "male": ({"maturity": 5, "maturity_male": 9}, {"maturity": {"female": 5, "male": 9}}),
        "sons": ({"birth_sex_ratio": 1.4}, {"birth_sex_ratio": 1.4}),
    }
    table = pd.DataFrame([{"name": name, "population": 80} | rows[name][0] for name in rows])
    study = compare.sweep(table, tmp_path, ages=LIVES, growth=0.05, **SHORT)
    stored = study.to_frame()
    for row in study.summary.itertuples():
        ages = dataclasses.replace(LIVES, **rows[row.scenario][1])
        p = SHORT["base"].replace(rho=ode.rho_for(SHORT["base"], ages=ages, growth=0.05))
        size = ode.size_for(p, population=80, ages=ages)
        runs = abm.simulate(p, [0, 9], ages=ages, size=size, replicates=2, seed=row.seed)
        assert (
            runs.to_frame()["P"].tolist() == stored.query("scenario == @row.scenario")["P"].tolist()
        )
    assert study.summary["maturity_male"].tolist() == [7, 6, 9, 6]
    with pytest.raises(ValueError, match="holds a different study"):
        compare.sweep(
            table.fillna({"maturity_male": 8}), tmp_path, ages=LIVES, growth=0.05, **SHORT
        )


@pytest.mark.filterwarnings("ignore:.*is not a parameter")
def test_such_a_column_needs_ages_and_numbers(tmp_path):
    with pytest.warns(UserWarning, match="'maturity_male' sets nothing without ages"):
        compare.sweep(pd.DataFrame({"maturity_male": [9]}), tmp_path / "a", **BRIEF)
    study = compare.sweep(
        pd.DataFrame({"maturity_male": ["late"]}), tmp_path / "b", ages=LIVES, **SHORT
    )
    assert study.summary["maturity_male"].item() == "late"
    (tmp_path / "grid.toml").write_text("[grid]\nbirth_sex_ratio = [1, 1.1]")
    with pytest.raises(ValueError, match="to vary birth_sex_ratio, a study needs ages"):
        compare.sweep(tmp_path / "grid.toml", tmp_path / "c", **BRIEF)
    study = compare.sweep(tmp_path / "grid.toml", tmp_path / "c", ages=LIVES, **SHORT)
    assert study.summary["birth_sex_ratio"].tolist() == [1, 1.1]


def test_a_study_that_was_stored_with_them_as_labels_resumes(tmp_path):
    stored = shutil.copytree(DATA / "format5" / "maturity_as_label", tmp_path / "stored")
    rows = pd.DataFrame({"g": [0, 0.1], "maturity_male": [6, 9], "birth_sex_ratio": [1, 1.1]})
    with pytest.warns(UserWarning, match="as a label"):
        study = compare.sweep(rows, stored, ages=LIVES, size=0.02, **SHORT | {"replicates": 3})
    assert study.computed == 2
    assert study.summary["maturity_male"].tolist() == ["6", "9"]


@pytest.mark.filterwarnings(
    "ignore:size is empty in row 1, and takes the value for population = 50"
)
@pytest.mark.filterwarnings("ignore:the scenarios' own values of size count")
def test_a_population_holds_for_each_scenario_without_a_size(tmp_path):
    rows = pd.DataFrame({"L": [25, 35], "size": [None, 0.2]})
    options = {"years": 1, "replicates": 1, "population": 50}
    sizes = compare.sweep(rows, tmp_path / "a", **options).summary["size"].tolist()
    assert sizes == [ode.size_for(ode.Parameters(L=25), population=50), 0.2]
    with pytest.raises(ValueError, match="only one of size, population and adults"):
        compare.sweep(rows, tmp_path / "b", size=1, **options)


CURVE = pd.DataFrame({"time": [2, 5, 11, 19, 30], "surv": [0.9, 0.7, 0.6, 0.4, 0.2]})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "differs"), [("growth", "rho"), ("curve", "ages.life_table")])
def test_a_study_that_a_correction_has_changed_is_refused_with_that_cause(name, differs, tmp_path):
    stored = shutil.copytree(DATA / "format6" / "corrected" / name, tmp_path / "stored")
    groups = ode.Groups(pd.DataFrame({"L": [35, 35]}), daughters=0.5, sons=0.5)
    options = (
        {"groups": groups, "growth": 0.02} if name == "growth" else {"ages": ode.Ages(CURVE, 5)}
    )
    options |= {"size": 0.02, "years": 4, "step": 4, "replicates": 1}
    rows = pd.DataFrame({"g": [0.1]})
    with pytest.raises(ValueError, match=f"its {differs}.*1.0.0.*a correction is the cause"):
        compare.sweep(rows, stored, **options)
    with pytest.raises(ValueError, match=r"its k is 1\.2, not 1\.0\. Choose another folder"):
        compare.sweep(rows, stored, changes={"k": 1}, **options)
    assert len(compare.load_study(stored)) == 2
