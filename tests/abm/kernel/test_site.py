"""The compiled engine for individuals with true ages, groups, or both."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import abm
import compare
import ode
from abm.kernel.site import appointments
from abm.kernel.site import draws as site_draws
from abm.kernel.site import loop as site
from abm.kernel.site import steps as site_steps
from abm.results.simulated import habitat_of
from examples.foragers import life_table
from examples.questions import grandmothers, straying
from ode.ages.course import Course
from ode.model.parameters import states_of
from tests.helpers import master_equation
from tests.helpers.groups import (
    AGES,
    HALF,
    MATURITY,
    PAIR,
    TINY,
    TROOP,
    TWINS,
    share_agrees,
    two_groups,
)
from tests.helpers.plain_python import in_plain_python
from tests.support import (
    BISTABLE,
    EVERYTHING,
    FALSE_ALARM,
    WIDOWS,
    agrees,
    alike_in_law,
    changing,
    dying,
    reference,
)

EVEN_BIRTHS = ode.Ages(reference("sites_table").drop(columns="fertility"), MATURITY)


@pytest.mark.slow
def test_without_ages_two_tiny_groups_follow_their_master_equation():
    """Each replicate holds 2,000 such couples of groups, which are not linked to each other."""
    moves = {"F": 0.7, "G": 1.5, "M": 0.4, "FG": 1, "CM": 0.6}
    exact = two_groups(0.6, 0.3, 0.7, moves=moves)
    rows = pd.concat([PAIR] * 2000, ignore_index=True)
    links = sparse.block_diag([[[0, 1], [1, 0]]] * 2000)

    def p_value(sons):
        groups = ode.Groups(rows, daughters=0.6, sons=sons, moves=moves, links=links)
        runs = abm.simulate(
            TINY, [0.7], groups=groups, replicates=50, engine="site", records=False, seed=1
        )
        return master_equation.p_value(runs.group_counts.reshape(-1, 14), exact)

    assert p_value(0.4) < FALSE_ALARM < p_value(0.3)


@pytest.mark.parametrize("links", [None, "line"])
def test_without_ages_a_seed_gives_the_very_counts_of_the_counts_engine(links):
    """So a replicate can be run again, to see who did what."""
    p = TINY.replace(rho=2).extend(EVERYTHING).extend(TWINS)
    rows = pd.DataFrame({"k": [1, 2, 3], "sons": [0, 1, 0.5]})
    groups = links and ode.Groups(rows, daughters=0.7, moves={"male": 1, "pair": 0.3}, links=links)
    plan = ode.Schedule({0: p, 2: p.replace(L=3)})
    start = {"F": 3, "G": 2, "M": 2, "CG": 4}
    runs = abm.simulate(plan, [0, 2, 9], groups=groups, start=start, replicates=40, seed=1)
    people = runs.rerun(engine="site")
    np.testing.assert_array_equal(people.counts, runs.counts)
    np.testing.assert_array_equal(people.events, runs.events)


@pytest.mark.parametrize(
    "p", [BISTABLE, changing("0.01 * M", "0")], ids=["either is lost", "one comes back"]
)
def test_without_ages_a_contest_ends_where_it_does_in_the_counts_engine(p):
    options = {"groups": ode.Groups(3, **HALF), "size": 0.02, "replicates": 12, "seed": 1}
    counts, people = (compare.fixation(p, engine=x, **options).runs for x in ("counts", "site"))
    assert counts["time"].notna().all()
    pd.testing.assert_frame_equal(people, counts)


@pytest.mark.slow
def test_without_ages_it_agrees_with_the_counts_of_groups_for_a_variant_on_a_schedule():
    p = BISTABLE.extend(WIDOWS).extend("inheritance", epsilon=0.1)
    plan = ode.Schedule({0: p, 4: p.replace(L=15)})
    groups = ode.Groups(pd.DataFrame({"R0": [0, 1, 0.5], "k": [1, 2, 3]}), **HALF, moves=0.2)
    counts = abm.simulate(plan, [4, 12], groups=groups, size=0.03, replicates=600, seed=1)
    people = counts.rerun(engine="site", records=False, seed=2)
    assert alike_in_law(counts, people)
    assert not alike_in_law(counts, people.rerun(p=p))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "ages", "wrong_ages"),
    [
        (ode.Schedule({0: TROOP, 9: TROOP.replace(t2=15)}), AGES, EVEN_BIRTHS),
        (ode.Parameters(L=10, t1=12, t2=15, rho=0.6, g=0.3), ode.Ages(), ode.Ages(maturity=6)),
    ],
    ids=["a life table", "exact ages"],
)
def test_for_one_population_it_agrees_with_its_mesa_twin(p, ages, wrong_ages):
    options = {"ages": ages, "size": 0.02, "records": False, "workers": 1}
    twin = abm.simulate(p, [4, 9, 20], engine="mesa", replicates=200, seed=1, **options)
    compiled = abm.simulate(p, [4, 9, 20], replicates=1000, seed=2, **options)
    assert compiled.engine == "site"
    assert alike_in_law(twin, compiled)
    assert not alike_in_law(twin, compiled.rerun(ages=wrong_ages))


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", list(reference("ages_fixation").itertuples()), ids=lambda x: str(x.L)
)
def test_contests_meet_the_reference(row, monkeypatch):
    """Its founders are all just mature. The wrong model has the paper's rates."""
    monkeypatch.setattr(Course, "founder_ages", lambda course, sex, *_: course.maturity[sex])
    options = {"start": {"F": 150, "G": 75, "M": 75}, "follow": 0, "replicates": 400, "seed": 1}

    def meets(ages):
        found = compare.fixation(BISTABLE.replace(L=row.L), ages=ages, **options)
        share = row.multiple_mating
        errors = [(share * (1 - share) / len(found.runs)) ** 0.5, found.mean_time_se]
        gaps = [found.p_multiple_mating - share, found.mean_time - row.years]
        return agrees(gaps, np.hypot(errors, [row.se, row.years_se]))

    assert meets(ode.Ages())
    assert row.L != 35 or not meets(None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    list(reference("sites_share").query("life == 'hadza'").itertuples()),
    ids=lambda row: f"{row.males_move}-{row.all_move}",
)
def test_the_long_run_share_in_bands_meets_the_reference(row, monkeypatch):
    monkeypatch.setattr(Course, "founder_ages", lambda course, sex, *_: course.maturity[sex])
    options = {"ages": ode.Ages(life_table("hadza"), 19), "start": {"F": 200, "G": 100, "M": 100}}
    p = BISTABLE.replace(t2=60)
    assert share_agrees(row, p, **options)
    assert row.R < 0.1 or not share_agrees(row._replace(males_move=0.03), p, **options)


BRIEF_LIVES = pd.DataFrame({"age": [0, 0.5, 2, 5], "lx": [1, 0.8, 0.5, 0], "mx": [0, 2, 1, 0]})
LIVELY = TINY.replace(rho=2, t1=5)
TINY_MODELS = [
    (LIVELY, ode.Ages(BRIEF_LIVES, {"female": 0.5, "male": 1}, "mx")),
    (LIVELY.extend("choice"), ode.Ages()),
    (LIVELY.extend(TWINS).extend(WIDOWS), None),
    (LIVELY.extend(EVERYTHING), None),
]
HEAD_COUNTS = st.fixed_dictionaries(dict.fromkeys(ode.STATES, st.integers(0, 2)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:L is scheduled")
@settings(max_examples=settings().max_examples // 2)
@given(
    model=st.sampled_from(TINY_MODELS),
    troops=st.lists(HEAD_COUNTS, min_size=2, max_size=4),
    moves=st.dictionaries(st.sampled_from(["male", "pair", "mated", "juvenile"]), st.floats(0, 3)),
    links=st.sampled_from(["islands", "line"]),
    seed=st.integers(0, 99),
)
def test_on_tiny_sites_the_records_agree_with_each_groups_counts(model, troops, moves, links, seed):
    """The kernel runs as plain Python too, with bounds checked, and with no room to spare."""
    p, ages = model
    rows = pd.DataFrame(troops).assign(size=1, t2=[4, 2, 4, 3][: len(troops)])
    groups = ode.Groups(rows, daughters=0.8, sons=0.4, moves=moves, links=links)
    plan = ode.Schedule({0: p, 1: p.replace(L=3, g=0.1)})
    times = [0, 0.7, 1, 3]
    runs = abm.simulate(
        plan, times, groups=groups, ages=ages, records=True, replicates=1, seed=seed, workers=1
    )
    with (
        in_plain_python(site, site_steps, site_draws, appointments),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr("abm.kernel.site.memory.SPARE", 1)
        plain = runs.rerun(workers=1)
        forgetful = runs.rerun(engine="site", records=False, workers=1)
    pd.testing.assert_frame_equal(plain.individuals(), runs.individuals())
    np.testing.assert_array_equal(forgetful.group_counts, runs.group_counts)
    for time, counts in zip(times, runs.group_counts[0], strict=True):
        check_groups(runs, time, counts)
    assert where_at(runs, np.inf).tolist() == runs.individuals()["group"].tolist()


def where_at(runs, time):
    """Return everybody's group, by following the moves from where each was born."""
    where = runs.individuals()["born_in"].copy()
    for _, who, _, source, target in runs.moves().query("t <= @time").itertuples(index=False):
        assert where[who] == source != target
        where[who] = target
    return where


def check_groups(runs, time, counts):
    states = states_of(runs.parameters)
    people = runs.individuals().assign(where=where_at(runs, time))
    arrived = people["founder"] | (people["born"].fillna(people["matured"]) <= time)
    here = people[arrived & ~(people["exited"] <= time)]
    is_young = (here["matured"] > time) | (here["matured"].isna() & here["born"].notna())
    is_young |= here["sex"].isna()
    for members, weights in (
        (here[is_young], states.mask("juvenile")),
        (here[~is_young & (here["sex"] == "female")], states.females),
        (here[~is_young & (here["sex"] == "male")], states.males),
    ):
        by_group = np.bincount(members["where"], minlength=len(counts))
        np.testing.assert_array_equal(by_group, counts @ weights)

    pairs = runs.pairs()
    pairs = pairs[~(pairs["start"] > time) & ~(pairs["end"] <= time)]
    hers, his = (people["where"][pairs[sex]].to_numpy() for sex in ("female", "male"))
    np.testing.assert_array_equal(hers, his)
    by_group = np.bincount(hers, minlength=len(counts))
    np.testing.assert_array_equal(by_group, counts @ states.mask("pair"))


@pytest.fixture(scope="module")
def runs():
    troops = pd.DataFrame({"population": [60, 90, 40]}, index=["hill", "river", "coast"])
    groups = ode.Groups(troops, daughters=0, sons=1, moves={"male": 0.3})
    options = {"ages": AGES, "groups": groups, "records": True, "replicates": 3, "seed": 1}
    return abm.simulate(TROOP, [0, 150], R0=0.8, **options)


def test_lives_keep_to_the_ages(runs):
    people = runs.individuals()
    grown = people.query("born >= 0").dropna(subset="matured")
    np.testing.assert_allclose(
        grown["matured"] - grown["born"], grown["sex"].map(MATURITY).tolist()
    )
    retired = people.query("cause == 'retirement'")
    np.testing.assert_allclose(
        retired["exited"] - retired["born"], np.where(retired["sex"] == "male", 27, 20)
    )
    daughters = people.query("sex == 'female'")
    assert (daughters["born_in"] == daughters["group"]).all()
    sons = grown.query("sex == 'male'").merge(runs.moves(), on=["replicate", "id"])
    first_moves = sons.groupby(["replicate", "id"]).first()
    assert len(first_moves) == (grown["sex"] == "male").sum()
    assert (first_moves["t"] == first_moves["matured"]).all()

    table = reference("sites_table").query("age in (1, 5, 15)")
    for sex, own in people.query("0 <= born < 120").groupby("sex", observed=True):
        shares = np.array([(own["exited"] - own["born"] > age).mean() for age in (1, 5, 15)])
        errors = np.sqrt(shares * (1 - shares) / len(own))
        expected = table["lx"][table["sex"] == sex]
        assert agrees(shares - expected, errors)
        assert not agrees(shares - 0.85 * expected, errors)


def test_elders_are_kept_while_they_live():
    groups = ode.Groups(3, **HALF, moves=0.1)
    options = {"groups": groups, "size": 0.05, "replicates": 1, "seed": 1, "engine": "site"}
    runs = abm.simulate(grandmothers.model, [40], **options)
    elders = runs.individuals().query("cause == 'retirement' and sex == 'female' and died.isna()")
    assert len(elders) == runs.counts[0, 0] @ states_of(runs.parameters).mask("elder") > 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("abm.kernel.site.memory.SPARE", 1)
        np.testing.assert_array_equal(runs.rerun(engine="site", records=False).counts, runs.counts)


def test_a_replicate_depends_on_its_seed_and_index_alone(runs):
    other = runs.rerun(times=[7, 150], replicates=[2], records=False, engine="site", workers=1)
    np.testing.assert_array_equal(other.group_counts[0, -1], runs.group_counts[2, -1])
    joined = abm.concat([runs.rerun(replicates=1), runs.rerun(replicates=[1, 2], workers=2)])
    pd.testing.assert_frame_equal(joined.moves(), runs.moves())


def test_a_contest_is_judged_on_all_groups_together():
    options = {"groups": ode.Groups(3, **HALF), "ages": AGES, "size": 0.01, "seed": 1}
    for run in compare.fixation(TROOP, replicates=4, follow=20, **options).runs.itertuples():
        times = [np.nextafter(run.time, 0), run.time, run.time + 20]
        again = abm.simulate(TROOP, times, replicates=[run.replicate], **options)
        assert states_of(again.parameters).outcome(again.counts[0, :2]).tolist() == [
            "mixed",
            run.outcome,
        ]
        assert again.events[0] == run.events


def test_memory_does_not_grow_without_records():
    def peak(years):
        tracemalloc.start()
        abm.simulate(TROOP, [years], ages=AGES, size=0.1, replicates=1, seed=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)  # which compiles
    assert peak(20_000) < 1.2 * peak(2000)


def test_one_large_group_takes_no_memory_from_many_small_ones():
    """Room for the largest in every group would be over 200 MB."""
    rows = pd.DataFrame({"size": [10] + [0.001] * 1999, "F": [50] + [0] * 1999})
    groups = ode.Groups(rows.assign(M=rows["F"]), daughters=0, sons=0)
    options = {"groups": groups, "engine": "site", "records": False, "replicates": 1, "seed": 1}
    abm.simulate(TROOP, [1], ages=AGES, **options)  # which compiles
    tracemalloc.start()
    runs = abm.simulate(TROOP, [80], ages=AGES, **options)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert runs.counts.max() > 3000
    assert most < 30e6


def test_unlike_groups_on_a_ramp_need_no_course_for_each_stair(monkeypatch):
    groups = ode.Groups(pd.DataFrame({"L": np.linspace(30, 40, 50)}), **HALF)
    plan = ode.Schedule.ramp(BISTABLE, "t1", {0: 45, 1: 40})
    monkeypatch.setattr("abm.kernel.site.threads.MANY_APPOINTMENTS", 1e5)
    with pytest.warns(UserWarning, match="changes the course of life 400 times.*fewer stairs"):
        runs = abm.simulate(plan, [1], groups=groups, ages=ode.Ages(), size=0.01, replicates=1)
    courses = habitat_of(runs).courses
    assert (len(courses), len(courses._made)) == (50 * 401, 0)
    last = Course(BISTABLE.replace(L=40, t1=40), ode.Ages())
    assert courses.milestones[courses.places[-1, -1]].tolist() == [[20, 40], [20, 80]]
    assert [rates[-1] for rates in courses.death_rates] == [last.delta, last.mu]


def test_a_variant_that_leaves_the_life_course_alone_works():
    runs = abm.simulate(straying.model, [30], ages=ode.Ages(), size=0.2, replicates=1, seed=1)
    assert runs.counts[0, 0, len(ode.STATES) :].any()


def test_tiny_and_empty_populations_end():
    for start in ({}, {"CG": 1}, {"FM": 1}, {"FG": 1, "M": 1}):
        runs = abm.simulate(TROOP.replace(rho=0.01), [500], ages=AGES, start=start, replicates=1)
        assert not runs.counts.any()


def test_faults_and_ctrl_c():
    def interrupt(share):
        raise KeyboardInterrupt

    groups = ode.Groups(pd.DataFrame({"k": [1.2, 0.5]}, index=["fine", "odd"]), **HALF)
    options = {"groups": groups, "engine": "site", "records": False, "replicates": 2}
    with pytest.raises(ValueError, match=r"'extra' has a negative rate.* in group 'odd'"):
        abm.simulate(dying("(k - 1) * M / 100"), [5], **options)
    with pytest.raises(ValueError, match=r"'extra' fires from the empty state M.* in group 'fine'"):
        abm.simulate(dying("max(0, k - 1)"), [99], R0=0, **options)
    with pytest.raises(ValueError, match="over the limit"):
        abm.simulate(TROOP, [1e9], ages=AGES)
    with pytest.raises(KeyboardInterrupt):
        abm.simulate(TROOP, [1e7], ages=AGES, replicates=4, progress=interrupt)
