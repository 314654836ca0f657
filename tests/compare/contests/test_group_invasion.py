"""Who can invade many alike groups."""

import functools
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import compare
import ode
from compare import plots
from compare.contests import island
from compare.contests.group_invasion import judged
from compare.studies.results import columns_of
from examples.questions import carers, females, grandmothers
from ode.model.parameters import states_of
from tests.support import BISTABLE, DATA, FALSE_ALARM, INHERITING, agrees, reference

HALF = {"daughters": 0.5, "sons": 0.5}
EXPECTED = reference("groups_emigrants").groupby(["size", "L"])


@functools.cache
def found(size, L):
    return compare.group_invasion(BISTABLE.replace(L=L), size=size, **HALF, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "L"),
    [pytest.param(*key, marks=[pytest.mark.slow] * (key[0] > 0.1)) for key in EXPECTED.groups],
)
def test_the_emigrants_meet_the_reference(size, L):
    ours, theirs = found(size, L).table, EXPECTED.get_group((size, L)).reset_index()
    error = np.hypot(ours["se"], theirs["se"])
    assert (ours["se"] <= 0.02 * ours["emigrants"]).all()
    assert agrees(ours["emigrants"] - theirs["emigrants"], error)
    assert not agrees(
        found(0.1, 45 if L == 36 else 36).table["emigrants"] - theirs["emigrants"], error
    )


@pytest.mark.slow
@pytest.mark.parametrize(("L", "verdict"), [(30, "multiple_mating"), (45, "coexistence")])
def test_direct_runs_of_many_groups_agree_about_who_spreads(L, verdict):
    result, groups = found(0.1, L), pd.DataFrame(index=range(200))
    assert result.verdict == verdict
    for invader, host in (BISTABLE.strategies, BISTABLE.strategies[::-1]):
        starts = groups.assign(start=[invader] * 8 + [host] * 192)
        runs = abm.simulate(
            result.parameters,
            [200, 1200],
            groups=ode.Groups(starts, **HALF),
            size=0.1,
            replicates=16,
            seed=1,
        )
        carriers = runs.counts[..., states_of(runs.parameters).lineages[invader]].sum(axis=2)
        rise = carriers[:, 1] - carriers[:, 0]
        assert stats.ttest_1samp(rise, 0).pvalue < 100 * FALSE_ALARM
        assert (rise.mean() > 0) == (result.table.set_index("invader")["emigrants"][invader] > 1)


@pytest.mark.slow
def test_the_intervals_cover_as_often_as_they_say():
    method = island.island(BISTABLE.replace(L=45), 0.1, 0.5, 0.5, 1)
    runs = pd.DataFrame([method.run(i, lambda _: None) for i in range(160)])
    truth = judged(runs)[0]["emigrants"]
    tables = [judged(runs[first : first + 4])[0] for first in range(0, 160, 4)]
    for shrink, sound in ((1, True), (0.25, False)):
        hits = sum(
            (abs(x["emigrants"] - truth) < shrink * (x["high"] - x["low"]) / 2).sum()
            for x in tables
        )
        assert (stats.binomtest(int(hits), 80, 0.95).pvalue > FALSE_ALARM) == sound


@pytest.mark.parametrize(
    ("guarding", "multiple", "verdict"),
    [
        (2, 0.5, "guarding"),
        (0.5, 2, "multiple_mating"),
        (2, 2, "coexistence"),
        (0.5, 0.5, "bistable"),
        (1.001, 2, "unclear"),
        (math.nan, math.nan, "extinct"),
        (math.nan, 0.5, "guarding"),
        (math.nan, 2, "unclear"),
    ],
)
def test_the_verdict_follows_the_intervals(guarding, multiple, verdict):
    runs = pd.DataFrame(0, range(3), island.COLUMNS)
    runs["emigrants_guarding"], runs["emigrants_multiple_mating"] = np.outer(
        [guarding, multiple], [0.99, 1, 1.01]
    )
    assert judged(runs)[1] == verdict


@pytest.mark.slow
def test_groups_that_die_out_and_lines_that_never_end():
    dead = compare.group_invasion(BISTABLE.replace(L=12), size=0.05, **HALF, seed=1)
    assert (dead.verdict, dead.table["emigrants"].isna().all()) == ("extinct", True)
    sure = compare.group_invasion(
        BISTABLE.replace(L=25, g=0.8), size=0.3, daughters=0.5, sons=0.1, precision=1, seed=1
    )
    assert (sure.verdict, sure.table["high"][1]) == ("multiple_mating", math.inf)
    assert "lower bound" in sure.caveat


@pytest.mark.slow
@pytest.mark.parametrize("p", [grandmothers.model, females.model], ids=["elders", "females"])
def test_a_variant_with_new_states_is_followed(p):
    result = compare.group_invasion(p.replace(L=30), size=0.1, **HALF, precision=0.1, seed=1)
    assert result.verdict == "multiple_mating"


@pytest.mark.parametrize(
    ("p", "options", "message"),
    [
        (BISTABLE, {"sons": 0}, "with sons = 0 none invades"),
        (BISTABLE, {"size": 1e6}, "over the limit"),
        (INHERITING, {}, "never lost for good"),
        (carers.model, {}, "exactly two strategies"),
        (ode.Schedule({0: BISTABLE}), {}, "hold still"),
    ],
)
def test_what_has_no_answer_is_refused(p, options, message):
    with pytest.raises(ValueError, match=message):
        compare.group_invasion(p, **HALF | options)


def study(folder, **options):
    rows = pd.DataFrame({"L": [30, 45, 30, 45], "size": [0.08, 0.08, 0.1, 0.1]})
    return compare.sweep(
        rows, folder, job="group_invasion", base=BISTABLE, **HALF | {"seed": 1} | options
    )


@pytest.mark.slow
def test_a_map_is_a_study_that_resumes(tmp_path):
    shutil.copytree(DATA / "format4" / "groups", tmp_path / "map")
    result = study(tmp_path / "map", replicates=3)
    assert result.computed == 4
    outputs = {*result.summary, *result.to_frame()} - {*vars(BISTABLE), "size"}
    assert outputs == columns_of(result).names
    first = compare.group_invasion(
        BISTABLE.replace(L=30), size=0.08, **HALF, precision=1, seed=result.summary["seed"][0]
    )
    pd.testing.assert_frame_equal(result.to_frame()[list(first.runs)][:3], first.runs[:3])
    marks = [line for line in plots.study(result).lines if line.get_marker() == "s"]
    assert sum(len(line.get_xdata()) for line in marks) == 4
    with pytest.raises(ValueError, match=r"its sons is 0.5, not 0.4"):
        study(tmp_path / "map", replicates=3, sons=0.4)
    with pytest.raises(ValueError, match="all scenarios share sons"):
        compare.sweep(pd.DataFrame({"sons": [0.1]}), tmp_path / "b", job="group_invasion", **HALF)


def test_a_map_of_verdicts_marks_only_what_was_computed():
    summary = pd.DataFrame(
        [
            vars(BISTABLE.replace(L=L)) | {"size": 0.1, "verdict": "coexistence"}
            for L in (20, 21, 50)
        ]
    )
    study = compare.Study(None, 1, summary, (), 0, "group_invasion", BISTABLE)
    ax = plots.verdict_map(study)
    assert not ax.collections
    assert (ax.lines[0].get_xdata().tolist(), ax.lines[0].get_linestyle()) == ([20, 21, 50], "None")
