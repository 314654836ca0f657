"""What was stored in the formats from 5 on opens, and gives the same when it is run again."""

import shutil

import numpy as np
import pandas as pd

import abm
import compare
import ode
from tests.support import BISTABLE, DATA

FOLDER = DATA / "format5"
ROWS = pd.DataFrame({"sons": [0.1, 1]}, index=["hill", "lake"])
GROUPS = ode.Groups(ROWS, daughters=0.5, moves={"male": 1, "FG": 0.1})


def test_an_ensemble_with_moves():
    runs = abm.load(FOLDER / "moves.parquet")
    assert runs.groups == GROUPS
    np.testing.assert_array_equal(runs.rerun().group_counts, runs.group_counts)


def test_a_study_of_groups(tmp_path):
    stored = shutil.copytree(FOLDER / "groups", tmp_path / "stored")
    rows = pd.DataFrame({"moves_G": [0, 2]})
    options = {"base": BISTABLE, "groups": GROUPS, "size": 0.05, "years": 9, "step": 9, "seed": 1}
    resumed = compare.sweep(rows, stored, replicates=3, **options)
    fresh = compare.sweep(rows, tmp_path / "fresh", replicates=3, **options)
    assert resumed.computed == 2
    pd.testing.assert_frame_equal(resumed.to_frame(), fresh.to_frame())


TABLE = pd.DataFrame({"age": [0, 5, 20, 90], "lx": [1, 0.7, 0.5, 0], "mx": [0, 1, 0, 0]})
AGES = ode.Ages(TABLE, {"female": 5, "male": 8}, "mx")


def test_a_site_with_its_records():
    runs = abm.load(FOLDER / "site.parquet")
    assert (runs.groups, runs.ages) == (GROUPS, AGES)
    again = runs.rerun()
    pd.testing.assert_frame_equal(again.individuals(), runs.individuals())
    pd.testing.assert_frame_equal(again.moves(), runs.moves())


def test_a_study_with_ages(tmp_path):
    stored = shutil.copytree(FOLDER / "ages", tmp_path / "stored")
    options = {"ages": AGES, "size": 0.02, "years": 9, "step": 9, "replicates": 3}
    assert compare.sweep(pd.DataFrame({"g": [0.1]}), stored, **options).computed == 1


def test_a_life_table_of_format_4_becomes_ages_and_runs_again():
    runs = abm.load(DATA / "format4" / "life_table.parquet")
    assert runs.ages == ode.Ages(TABLE[["age", "lx"]], 12)
    again = runs.rerun(engine=abm.AgedModel, workers=1)
    pd.testing.assert_frame_equal(again.individuals(), runs.individuals())


SETTLED = {"start": "settled", "R0": 0.3, "size": 0.02, "seed": 1}
DRY = BISTABLE.extend(ode.Variant("drought", {"dry": 0}, terms={"j": "j + dry"}))
DROUGHT = ode.Schedule({0: DRY, 3: DRY.replace(dry=0.2)})


def test_a_settled_site_with_added_deaths():
    runs = abm.load(DATA / "format6" / "drought.parquet")
    fresh = abm.simulate(DROUGHT, [0, 9], ages=ode.Ages(), groups=GROUPS, replicates=2, **SETTLED)
    np.testing.assert_array_equal(runs.group_counts, fresh.group_counts)
    np.testing.assert_array_equal(runs.rerun().group_counts, runs.group_counts)


def test_a_settled_study(tmp_path):
    stored = shutil.copytree(DATA / "format6" / "settled", tmp_path / "stored")
    options = {"ages": ode.Ages(), "years": 9, "step": 9, "replicates": 3, **SETTLED}
    assert compare.sweep(pd.DataFrame({"growth": [0.02]}), stored, **options).computed == 1


def test_a_sex_ratio_and_links_by_size(tmp_path):
    ages = ode.Ages(birth_sex_ratio=1.2)
    groups = ode.Groups(
        pd.DataFrame({"size": [0.02, 0.03, 0.04]}), daughters=0.5, sons=1, links="by_size"
    )
    runs = compare.load(DATA / "format7" / "site.parquet")
    assert (runs.ages, runs.groups) == (ages, groups)
    np.testing.assert_array_equal(runs.rerun().group_counts, runs.group_counts)
    stored = shutil.copytree(DATA / "format7" / "maturity", tmp_path / "stored")
    options = {"ages": ages, "groups": groups, "years": 9, "step": 9, "replicates": 3}
    assert compare.sweep(pd.DataFrame({"maturity": [12]}), stored, **options).computed == 1


def test_other_thresholds(tmp_path):
    stays = compare.load(DATA / "format8" / "switching.parquet")
    assert stays.thresholds == (0.2, 0.7)
    pd.testing.assert_frame_equal(stays.rerun().stays, stays.stays)
    stored = shutil.copytree(DATA / "format8" / "thresholds", tmp_path / "stored")
    options = {"base": stays.parameters, "job": "switching", "size": 0.3, "replicates": 3}
    study = compare.sweep(pd.DataFrame({"L": [34]}), stored, thresholds=(0.2, 0.7), **options)
    assert study.computed == 1
