"""What results, figures and commands say is what happened."""

import re

import pandas as pd
import pytest
from matplotlib.text import Text

import abm
import compare
import ode
from compare import plots
from compare.statistics import percent
from compare.studies.jobs import KINDS
from tests.support import BISTABLE, INHERITING

CHIMPANZEES = ode.Parameters.preset("chimpanzee")


@pytest.mark.slow
def test_males_alone_are_extinct_everywhere(tmp_path):
    size = ode.size_for(CHIMPANZEES, population=55)
    options = {"R0": 1, "size": size, "replicates": 3000, "seed": 1}
    study = compare.sweep(pd.DataFrame({"L": [15]}), tmp_path, years=200, step=100, **options)
    options["seed"] = study.summary["seed"][0]
    runs = abm.simulate(CHIMPANZEES, [0, 100, 200], **options)
    F, _, M, _, FM, _, CM = runs.counts[:, -1].T
    dead = (F + FM + CM == 0) | (M + FM + CM == 0)
    assert (dead & (M > 0)).sum() > 3
    assert (runs.outcomes() == "extinct").tolist() == dead.tolist()
    assert (runs.leaders() == "extinct").tolist() == dead.tolist()
    assert study.summary["p_extinct"][0] == dead.mean()
    assert compare.survival(CHIMPANZEES, 200, **options).estimate == (~dead).mean()
    assert compare.fixation(CHIMPANZEES, **options).runs["winner_died_out"].tolist() == list(dead)
    for state in ("ASR", "R"):
        assert f"{(~dead).sum():,} of 3,000" in plots.ensemble(runs, state).texts[0].get_text()


def test_males_alone_live_on_where_females_arrive():
    visitors = ode.Variant("visitors", {"influx": 1}, events={"arrives": ("influx", {"F": 1})})
    rows = pd.DataFrame({"influx": [0, 1e-9]})
    many = abm.simulate_many(BISTABLE.extend(visitors), rows, [0], start={"M": 3})
    assert many.to_frame()["outcome"].tolist() == ["extinct", "multiple_mating"]
    assert [runs.outcomes()[0] for runs in many] == ["extinct", "multiple_mating"]


class Predation(abm.MatingModel):
    def extra_events(self):
        return [(0.2 * len(self.members["M"]), lambda: self.pick("M").exit("death"))]


def words(figure):
    figure.draw_without_rendering()
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.slow
def test_a_subclass_is_not_set_beside_the_plain_ode():
    p = BISTABLE.replace(L=33)
    options = {"size": 0.05, "replicates": 3, "engine": Predation, "seed": 1, "workers": 1}
    result, runs = compare.fixation(p, **options), abm.simulate(p, [0, 50, 100], **options)
    assert result.ode_outcome == "unknown"
    assert result.runs["winner_viable"].isna().all()
    assert "do not know the rules of Predation" in repr(result)
    assert "ODE" not in words(plots.winners(result).figure)
    for figure in (plots.run_figure(runs), plots.ensemble_figure(runs), plots.paths(runs).figure):
        assert "ODE" not in words(figure)
    with pytest.warns(UserWarning, match="the prediction is not drawn"):
        assert "theory" not in words(plots.run_figure(runs, compare.predict_fixation(p)))
    assert "Predation" in compare.check_equilibrium(runs).caveats[0]
    assert "ODE" in words(plots.run_figure(runs.rerun(engine=abm.MatingModel, workers=1)))


def test_a_win_says_if_the_winner_then_died_out():
    result = compare.fixation(CHIMPANZEES, size=0.05, replicates=50, seed=1)
    note = f"in {result.runs['winner_died_out'].sum()} of 50 runs the winner died out too"
    assert note in result.caveat in repr(result)
    assert note in plots.fixation_figure(result).get_suptitle()
    assert compare.fixation(BISTABLE, replicates=2, seed=1).caveat == ""


@pytest.mark.parametrize("R0", [0, 0.5])
def test_replicates_that_have_not_settled_have_not_failed(R0):
    check = compare.check_equilibrium(
        abm.simulate(BISTABLE, range(40), R0=R0, replicates=30, seed=1)
    )
    assert (check.passed, check.verdict) == (False, "not settled")
    assert "FAILED" not in repr(check)


def test_a_percentage_is_whole_only_if_the_share_is():
    shares = [0, 1e-9, 0.001, 0.494, 199 / 200, 0.99996, 1]
    assert list(map(percent, shares)) == [
        "0%",
        "under 0.01%",
        "0.1%",
        "49%",
        "99.5%",
        "over 99.99%",
        "100%",
    ]


def test_a_scheduled_run_gives_its_first_head_count():
    plan = ode.Schedule({0: BISTABLE, 5: BISTABLE.replace(L=40)})
    assert "2,000 individuals at the start" in repr(abm.simulate(plan, [0], replicates=1))


def test_the_figure_of_one_strategy_is_about_survival():
    runs = abm.simulate(CHIMPANZEES, ode.time_grid(200, 10), R0=1, size=0.4, replicates=200, seed=1)
    alive = (runs.outcomes() != "extinct").sum()
    figure = plots.run_figure(runs, compare.predict_fixation(CHIMPANZEES, R0=1))
    assert f"The ODE lives on, and {alive} of 200 replicates survive" in figure.get_suptitle()
    assert figure.axes[0].get_ylabel().startswith("Population")
    assert not re.search("picks|has won|theory", words(figure))


@pytest.mark.parametrize(
    ("job", "options"),
    [
        ("trajectories", {"years": 2}),
        ("fixation", {}),
        ("invasion", {"invader": "multiple_mating", "size": 0.2}),
        ("switching", {"base": INHERITING, "size": 0.4}),
        ("balance", {"along": "L", "bounds": (28, 42), "replicates": 1, "size": 1}),
    ],
)
def test_a_job_declares_its_columns_and_no_other_is_taken_for_one(job, options, tmp_path):
    leaving = ode.Variant("leaving", {"p_leave": 0.001}, {"M_exits": "M_exits + p_leave * M"})
    options = {"base": BISTABLE, "replicates": 2, "size": 0.05, "variants": leaving} | options
    with pytest.warns(UserWarning, match="carried along"):
        study = compare.sweep(
            pd.DataFrame({"g": [0.1], "p_source": ["x"]}), tmp_path, job=job, seed=1, **options
        )
    given = {*vars(study.parameters), "R0", "size", "p_source"}
    declared = KINDS[job].columns(study.parameters._table.states).names
    assert {*study.summary, *study.to_frame()} - given == declared
    assert not re.search("Leave|Source", words(plots.study(study).figure))
