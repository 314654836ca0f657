"""The sex ratio at birth, in everything that takes true ages."""

import contextlib
import dataclasses
import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import abm
import compare
import ode
from compare.cli import main
from tests.support import agrees

TABLE = pd.DataFrame({"age": [0, 3, 10, 20], "lx": [1, 0.7, 0.5, 0.2]})
EVEN = ode.Ages(TABLE, 3)
SONS = ode.Ages(TABLE, 3, birth_sex_ratio=1.5)
P = ode.Parameters(t1=12, t2=18, rho=0.9)


class MoreSons(abm.AgedModel):
    life_table = TABLE
    maturity = 3
    birth_sex_ratio = 1.5


@pytest.mark.parametrize(
    "options",
    [{"ages": SONS}, {"ages": SONS, "engine": "mesa"}, {"engine": MoreSons}],
    ids=["site", "mesa", "class"],
)
def test_newborns_and_founding_children_have_it(options, tmp_path):
    start = {"FG": 100, "CG": 300}
    runs = abm.simulate(
        P, [8], start=start, replicates=3, records=True, seed=1, workers=1, **options
    )
    people = runs.individuals()
    for children in (people[~people["founder"]], people[people["born"].between(-3, 0)]):
        share = (children["sex"] == "male").mean()
        error = np.sqrt(0.24 / len(children))
        assert agrees(share - 0.6, error)
        assert not agrees(share - 0.5, error)
    runs.save(tmp_path / "runs.parquet")
    stored = compare.load(tmp_path / "runs.parquet")
    assert stored.ages == SONS != EVEN
    assert (stored.rerun(workers=1).counts == runs.counts).all()
    assert stored.parameter_table().set_index("name")["value"]["birth_sex_ratio"] == 1.5


def test_the_asr_and_rho_go_with_it():
    even, uneven = (ode.aged_equilibria(P, ages=ages)["ASR"] for ages in (EVEN, SONS))
    np.testing.assert_allclose(uneven, 1.5 * even)
    rho = ode.rho_for(P, ages=EVEN, growth=0.05)
    assert ode.rho_for(P, ages=SONS, growth=0.05) == pytest.approx(rho * 2.5 / 2)
    size = ode.size_for(P, population=1000, ages=SONS)
    first = abm.simulate(P, [0], ages=SONS, size=size, start="guarding", replicates=1).to_frame()
    assert first[["P", "ASR"]].iloc[0].tolist() == pytest.approx([1000, uneven[0]], rel=0.01)


@pytest.mark.parametrize(("ages", "number"), [(EVEN, 5), (SONS, 7)])
def test_a_file_needs_the_new_format_only_for_another_ratio(ages, number, tmp_path):
    options = {"ages": ages, "size": 0.01, "replicates": 1, "seed": 1}
    abm.simulate(P, [1], **options).save(tmp_path / "runs.parquet")
    compare.sweep(pd.DataFrame({"g": [0]}), tmp_path / "study", base=P, years=1, **options)
    headers = [
        json.loads(pq.read_metadata(tmp_path / "runs.parquet").metadata[b"mateguard"]),
        json.loads((tmp_path / "study" / "study.json").read_text("utf-8")),
    ]
    for header in headers:
        assert header["format"] == number
        assert ("birth_sex_ratio" in json.dumps(header)) == (number == 7)


def test_survivors_that_start_in_a_ratio_are_remarked_on():
    table = pd.DataFrame({"age": [0, 9], "lx_female": [1000, 500], "lx_male": [1050, 500]})
    for given in (1, 1.2):
        with pytest.warns(UserWarning, match="1050 males for 1000 .* give birth_sex_ratio=1.05;"):
            ode.Ages(table, 3, birth_sex_ratio=given)
    followed = ode.Ages(table, 3, birth_sex_ratio=1.05)
    assert dataclasses.replace(followed, birth_sex_ratio=1) == ode.Ages(
        table.assign(lx_male=[1, 500 / 1050]), 3
    )


@pytest.mark.parametrize("ratio", [0, -1, 105, np.nan, "many"])
def test_an_impossible_one_is_refused(ratio):
    with pytest.raises(ValueError, match="birth_sex_ratio"):
        ode.Ages(birth_sex_ratio=ratio)


@pytest.mark.parametrize("is_in_file", [False, True])
def test_a_command_takes_it(is_in_file, tmp_path):
    (tmp_path / "model.toml").write_text("birth_sex_ratio = 1.05")
    given = [str(tmp_path / "model.toml")] if is_in_file else ["--birth-sex-ratio", "1.05"]
    with contextlib.suppress(SystemExit):
        main(["run", *given, "--years", "2", "--replicates", "2", "--out", str(tmp_path)])
    assert compare.load(tmp_path / "run.parquet").ages == ode.Ages(birth_sex_ratio=1.05)


class Labelled(abm.AgedModel):
    birth_sex_ratio = 0.51


def swept(folder, value, **options):
    rows = pd.DataFrame({"g": [0.1], "birth_sex_ratio": [value]})
    return compare.sweep(rows, folder, ages=ode.Ages(), size=0.02, years=1, replicates=1, **options)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda _: ode.Ages(birth_sex_ratio=0.51),
        lambda _: Labelled(size=0.02),
        lambda _: abm.simulate(ode.Parameters(), [0], size=0.02, replicates=1, engine=Labelled),
        lambda folder: swept(folder, 0.51),
    ],
    ids=["value", "model", "engine", "column"],
)
def test_a_value_like_a_share_is_doubted(attempt, tmp_path):
    with pytest.warns(UserWarning, match=r"share of all births, give 1\.04"):
        attempt(tmp_path)


def test_a_column_of_sons_per_hundred_is_refused_with_a_way_to_keep_it(tmp_path):
    with pytest.raises(ValueError, match=r"give 1\.05\. To only carry the column along, name it"):
        swept(tmp_path, 105)
    with pytest.warns(UserWarning, match="carried along as a label"):
        study = swept(tmp_path, 105, labels=["birth_sex_ratio"])
    assert study.summary["birth_sex_ratio"].tolist() == ["105"]
