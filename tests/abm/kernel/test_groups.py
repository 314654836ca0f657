"""The engine for groups."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import abm
import compare
import ode
from abm.kernel.groups import loop as kernel
from compare import plots
from examples.questions import carers
from ode.model.parameters import states_of
from tests.helpers import master_equation
from tests.helpers.groups import HALF, PAIR, TINY, TWINS, close_to, two_groups
from tests.helpers.plain_python import in_plain_python
from tests.support import (
    BISTABLE,
    EVERYTHING,
    FALSE_ALARM,
    INHERITING,
    STATES,
    agrees,
    dying,
    functions_taking,
    reference,
)


@pytest.mark.slow
def test_two_tiny_groups_follow_their_master_equation():
    exact = two_groups(0.6, 0.3, 0.7)

    def p_value(daughters, sons):
        groups = ode.Groups(PAIR, daughters=daughters, sons=sons)
        runs = abm.simulate(TINY, [0.7], groups=groups, replicates=200_000, seed=1)
        return master_equation.p_value(runs.group_counts.reshape(-1, 14), exact)

    assert p_value(0.6, 0.33) < FALSE_ALARM < p_value(0.6, 0.3)


def test_without_dispersal_groups_are_separate_populations():
    start, none = (1, 1, 1, 0, 0, 1, 0), {"daughters": 0, "sons": 0}
    one = master_equation.distribution(TINY, start, 0.3, 8)
    common = [state for state in one if one[state] > 0.002]
    both = {a + b: one[a] * one[b] for a in common for b in common}

    def p_value(**moves):
        options = {"start": dict(zip(STATES, start, strict=True)), "replicates": 100_000, "seed": 1}
        runs = abm.simulate(TINY, [0.3], groups=ode.Groups(3, **moves), **options)
        return master_equation.p_value(runs.group_counts[:, 0, 1:].reshape(-1, 14), both)

    assert p_value(daughters=0.5, sons=0) < FALSE_ALARM < p_value(**none)


@pytest.mark.parametrize(
    "p", [BISTABLE, ode.Schedule.ramp(INHERITING.extend(EVERYTHING), "L", {0: 20, 9: 40})]
)
def test_one_group_is_the_plain_engine(p):
    options = {"size": 0.2, "replicates": 40, "seed": 1}
    plain = abm.simulate(p, [0, 3, 20], **options)
    grouped = abm.simulate(p, [0, 3, 20], groups=ode.Groups(1, daughters=0, sons=0), **options)
    np.testing.assert_array_equal(grouped.counts, plain.counts)
    np.testing.assert_array_equal(grouped.events, plain.events)


def test_alike_large_groups_give_the_papers_ode():
    runs = abm.simulate(BISTABLE, [20], groups=ode.Groups(4, **HALF), size=8, replicates=64, seed=1)
    right, wrong = (
        ode.solve(p, [20])[STATES].to_numpy() for p in (BISTABLE, BISTABLE.replace(L=34))
    )
    assert close_to(runs, right, np.full(4, 8))
    assert not close_to(runs, wrong, np.full(4, 8))


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", list(reference("groups_share").itertuples()), ids=lambda row: str(row.size)
)
def test_the_long_run_share_meets_the_reference(row):
    def mean_and_error(sons):
        groups = ode.Groups(row.groups, daughters=row.daughters, sons=sons)
        runs = abm.simulate(
            BISTABLE.replace(L=row.L),
            range(4000, 10_001, 50),
            groups=groups,
            size=row.size,
            replicates=8,
            seed=1,
        )
        means = runs.to_frame().groupby("replicate")["R"].mean()
        return means.mean() - row.R, np.hypot(means.sem(), row.se)

    assert agrees(*mean_and_error(row.sons))
    assert row.size > 0.1 or not agrees(*mean_and_error(0.05))


def test_a_replicate_depends_on_its_seed_and_index_alone():
    rows = pd.DataFrame({"size": [0.1, 0.05, 0.1], "g": [0, 0.1, 0.2]})
    plan = ode.Schedule({0: BISTABLE, 7: BISTABLE.replace(L=20)})
    seen = []
    runs = abm.simulate(
        plan,
        [0, 7, 20],
        groups=ode.Groups(rows, **HALF, links="line"),
        replicates=70,
        seed=1,
        workers=1,
        progress=seen.append,
    )
    assert seen[-1] == 1
    np.testing.assert_array_equal(runs.group_counts.sum(axis=2), runs.counts)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        halves = abm.concat([runs.rerun(replicates=9), runs.rerun(replicates=range(9, 70))])
        for other in (runs.rerun(workers=2), runs.rerun(executor=executor), halves):
            np.testing.assert_array_equal(other.group_counts, runs.group_counts)
    other = runs.rerun(times=[1, 2.5, 20], replicates=[66])
    np.testing.assert_array_equal(other.group_counts[0, -1], runs.group_counts[66, -1])


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("links", ["islands", "line"])
def test_the_kernel_keeps_within_its_arrays(count, links):
    rows = pd.DataFrame({"CG": [3, 0, 0, 1, 0], "CM": [1, 0, 0, 0, 0], "k": [1, 2, 1, 1, 3]})[
        :count
    ]
    groups, p = ode.Groups(rows, daughters=1, sons=0.7, links=links), TINY.extend(TWINS)
    plan = ode.Schedule({0: p, 0.5: p.replace(rho=2)})

    def results():
        options = {"groups": groups, "replicates": 40, "seed": 1, "workers": 1}
        return abm.simulate(plan, [0, 0.5, 4], **options), compare.fixation(p, follow=1, **options)

    with in_plain_python(kernel):
        plain = results()
    runs, contest = results()
    np.testing.assert_array_equal(plain[0].group_counts, runs.group_counts)
    pd.testing.assert_frame_equal(plain[1].runs, contest.runs)
    assert runs.group_counts[:, 1, 1].any()  # an empty group is settled


def test_ten_thousand_groups_and_none_at_all():
    groups = ode.Groups(10_000, **HALF, links="ring")
    runs = abm.simulate(BISTABLE, [0, 1], groups=groups, size=0.05, start="guarding", replicates=1)
    assert (
        (runs.group_counts[0, 0] != runs.group_counts[0, 1])
        .any(axis=1)
        .reshape(100, 100)
        .any(axis=1)
        .all()
    )
    assert runs.rerun(start={}, groups=ode.Groups(3, **HALF)).outcomes().item() == "extinct"


def test_limits_faults_and_ctrl_c():
    def interrupt(share):
        raise KeyboardInterrupt

    groups = ode.Groups(pd.DataFrame({"k": [1.2, 0.5]}, index=["fine", "odd"]), **HALF)
    with pytest.raises(ValueError, match=r"'extra' has a negative rate.* in group 'odd'"):
        abm.simulate(dying("(k - 1) * M / 100"), [5], groups=groups)
    with pytest.raises(ValueError, match=r"'extra' fires from the empty state M.* in group 'fine'"):
        abm.simulate(dying("max(0, k - 1)"), [99], groups=groups, R0=0)
    with pytest.raises(ValueError, match="over the limit"):
        abm.simulate(BISTABLE, [1e9], groups=groups)
    with pytest.raises(ValueError, match="would need"):
        abm.simulate(BISTABLE, range(1000), groups=ode.Groups(10_000, **HALF))
    with pytest.raises(KeyboardInterrupt):
        abm.simulate(BISTABLE, [1e7], groups=groups, replicates=4, progress=interrupt)


def test_fixation_is_judged_on_all_groups_together():
    options = {"groups": ode.Groups(3, **HALF), "size": 0.02, "seed": 1}
    for run in compare.fixation(BISTABLE, replicates=6, follow=50, **options).runs.itertuples():
        times = [np.nextafter(run.time, 0), run.time, run.time + 50]
        again = abm.simulate(BISTABLE, times, replicates=[run.replicate], **options)
        assert states_of(again.parameters).outcome(again.counts[0, :2]).tolist() == [
            "mixed",
            run.outcome,
        ]
        assert (again.outcomes().item() == "extinct", again.events[0]) == (
            run.winner_died_out,
            run.events,
        )


def test_where_both_persist_fixation_ends_at_its_horizon_and_says_so():
    result = compare.fixation(
        BISTABLE.replace(L=41), groups=ode.Groups(60, **HALF), size=0.1, replicates=2, seed=1
    )
    assert (result.p_undecided, result.ode_outcome) == (1, "guarding")
    assert "no strategy had won at the horizon of 10,000 years, and in groups" in repr(result)
    assert "2 are undecided" in plots.fixation_figure(result).axes[1].get_title()


WORKS = {
    "summary": lambda runs: runs.summary(),
    "leaders": lambda runs: runs.leaders(),
    "by group": lambda runs: runs.to_frame(by_group=True),
    "survival": lambda runs: compare.survival(
        runs.parameters, 3, groups=runs.groups, replicates=2, seed=1
    ),
    **{
        x: getattr(plots, x)
        for x in (
            "ensemble",
            "ensemble_figure",
            "race",
            "shares_won",
            "paths",
            "run_figure",
            "strip",
        )
    },
}
REFUSES = {
    "individuals": lambda runs: runs.rerun(engine="individuals"),
    "mesa": lambda runs: runs.rerun(engine="mesa"),
    "a subclass": lambda runs: compare.fixation(
        runs.parameters, groups=runs.groups, engine=abm.MatingModel
    ),
    "a Mesa model": lambda runs: abm.MatingModel(groups=runs.groups),
    "moves without records": abm.Ensemble.moves,
    **{
        x: getattr(abm, x)
        for x in ("paternities", "pair_durations", "survivorship", "stolen_share")
    },
    "check_equilibrium": compare.check_equilibrium,
    "theory_bands": plots.theory_bands,
}


@pytest.fixture(scope="module")
def runs():
    groups = ode.Groups(pd.DataFrame({"L": [30, 40], "size": [0.1, 0.2]}), **HALF)
    return abm.simulate(BISTABLE, [0, 5, 10], groups=groups, replicates=3, seed=1)


@pytest.mark.parametrize("name", WORKS | REFUSES)
def test_all_that_takes_an_ensemble_works_with_groups_or_refuses_them(runs, name):
    if name in WORKS:
        assert WORKS[name](runs) is not None
    else:
        with pytest.raises(ValueError, match="groups"):
            REFUSES[name](runs)


def test_no_other_function_takes_groups_only_to_ignore_them():
    takers = functions_taking("groups", "kwargs")
    assert takers == {"solve", "simulate", "fixation", "survival", "sweep"}


def test_figures_have_the_coupled_ode_and_no_theory_of_one_population(runs):
    path = ode.solve(BISTABLE, runs.times, groups=runs.groups)
    total = (path["P"] * np.tile([0.1, 0.2], 3)).groupby(path["t"]).sum()
    np.testing.assert_allclose(plots.ensemble(runs, "P").lines[0].get_ydata(), total, rtol=1e-6)
    with pytest.warns(UserWarning, match="it is for one population"):
        plots.run_figure(runs, compare.predict_fixation(BISTABLE))
    R = (
        runs.to_frame(by_group=True)
        .query("replicate == 2")
        .pivot(index="group", columns="t", values="R")
    )
    np.testing.assert_array_equal(plots.strip(runs, 2).collections[0].get_array(), R)
    three = abm.simulate(carers.model, [0, 5], groups=runs.groups, start=carers.start, replicates=2)
    assert "ODE" in plots.triangle(three).get_legend_handles_labels()[1]


def test_a_figure_does_not_wait_for_the_ode_of_a_very_fine_schedule(runs):
    fine = runs.rerun(p=ode.Schedule.ramp(BISTABLE, "g", {0: 0, 9: 0.2}, stairs=3000))
    with pytest.warns(UserWarning, match="the ODE is left out: it would take long"):
        assert plots.run_figure(fine).get_suptitle().startswith("In these groups")


@pytest.mark.slow
def test_a_contest_of_three_strategies_on_a_line_runs():
    groups = ode.Groups(3, daughters=0.5, sons=0.5, links="line")
    options = {"size": 0.1, "replicates": 2, "horizon": 50, "seed": 1}
    result = compare.fixation(
        carers.model.replace(L=42), start=carers.start, groups=groups, **options
    )
    assert result.ode_outcome == "unsettled"


def test_an_ode_that_would_take_long_is_left_out_and_the_simulation_stands(monkeypatch):
    line = ode.Groups(10_000, daughters=0.5, sons=0.5, links="line")
    with pytest.raises(ValueError, match="over the limit"):
        compare.fixation(BISTABLE, groups=line)

    monkeypatch.setattr("abm.jobs.habitats.OUTCOME_BUDGET", 1e5)
    line = ode.Groups(3, daughters=0.5, sons=0.5, links="line")
    options = {"groups": line, "size": 0.1, "replicates": 2, "seed": 1}
    with pytest.warns(UserWarning, match="the ODE is left out: it would take long"):
        result = compare.fixation(BISTABLE, horizon=10, **options)
    assert result.ode_outcome == "unknown"
    assert "the ODE is left out" in result.caveat


def test_an_ode_that_fails_is_left_out():
    """The rate is negative only between 0 and 1 receptive females, where counts never are."""
    p = dying("1e-4 * M * F * (F - 1)")
    with pytest.warns(UserWarning, match="the ODE is left out: event 'extra' has a negative rate"):
        result = compare.fixation(p, horizon=5, replicates=2, seed=1)
    assert result.ode_outcome == "unknown"


def test_a_strip_has_a_key_for_groups_without_males_and_a_title_gives_no_empty_range():
    rows = pd.DataFrame({"F": [200, 100], "G": [0, 100], "g": [0, 0.1], "size": 0.3})
    runs = abm.simulate(BISTABLE, [0], groups=ode.Groups(rows, daughters=0, sons=0), seed=1)
    assert plots.strip(runs).get_legend().get_texts()[0].get_text() == "No adult males"
    assert "2 groups (each 200 individuals at the start)" in repr(runs)
