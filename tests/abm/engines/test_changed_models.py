"""What every engine guarantees for variants and schedules."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import abm
import ode
from tests.helpers import master_equation
from tests.support import (
    BISTABLE,
    DATA,
    EVERYTHING,
    FALSE_ALARM,
    HUNTING,
    INHERITING,
    agrees,
    python,
    variants,
)

TINY = ode.Parameters(L=4, t1=8, t2=10, rho=0.5, nu=0.1, r=1, g=0.9, beta=0.4, k=1.5)
START = (1, 0, 1, 1, 0, 1, 0)
STORED = ode.Schedule.ramp(
    INHERITING.extend(HUNTING, epsilon=0.3), "risk", {0: 0, 9: 0.1}, stairs=5
)


@pytest.fixture(params=["counts", "individuals", "mesa"])
def engine(request):
    return request.param


def p_values(engine, model, wrong, time=0.6, size=1, times=()):
    """Test a sample of the model against its own master equation, and against a wrong one."""
    options = {"start": ode.State.from_counts(START, size), "size": size, "seed": 1, "workers": 1}
    replicates = 200_000 if engine == "counts" else 5000
    samples = abm.simulate(model, [*times, time], engine=engine, replicates=replicates, **options)
    exact = (master_equation.distribution(m, START, time, 10, size) for m in (model, wrong))
    return [master_equation.p_value(samples.counts[:, -1], chances) for chances in exact]


@pytest.mark.slow
@pytest.mark.parametrize(
    "p",
    [
        TINY.extend("inheritance", epsilon=0.9).extend("care", care=1).extend("choice", choice=0.6),
        TINY.extend(EVERYTHING),
    ],
    ids=["built in", "everything"],
)
def test_a_variant_follows_the_master_equation(engine, p):
    right, wrong = p_values(engine, p, TINY, size=0.8)
    assert wrong < FALSE_ALARM < right


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 16)
@given(variants(strength=1))
def test_generated_variants_follow_the_master_equation(variant):
    for engine in ("counts", "individuals", "mesa"):
        p = TINY.extend(variant)
        right, wrong = p_values(engine, p, p.replace(r=0.5), time=0.5)
        assert wrong < FALSE_ALARM < right


@pytest.mark.slow
def test_steps_between_the_output_times_follow_the_master_equation(engine):
    sets = TINY.replace(r=0, rho=0, beta=0), TINY.replace(r=3, L=3), TINY.replace(g=0, beta=2)
    plan, late = (
        ode.Schedule(dict(zip((0, *years), sets, strict=True)))
        for years in ((0.1, 0.4), (0.25, 0.5))
    )
    right, wrong = p_values(engine, plan, late, times=(0.25, 0.5))
    assert wrong < FALSE_ALARM < right


def test_a_population_in_which_nothing_could_happen_wakes_up(engine):
    still = BISTABLE.extend(ode.Variant("v", {"x": 0}, {"M_exits": "x * M"}))
    plan, n = ode.Schedule({0: still, 7: still.replace(x=0.5), 9: still}), 2000
    e = abm.simulate(plan, [7, 50], start=ode.State(M=n), replicates=1, engine=engine, seed=1)
    assert e.counts[0, 0, 2] == n == e.events[0] + e.counts[0, 1, 2]
    assert agrees(e.counts[0, 1, 2] / n - np.exp(-1), np.sqrt(0.24 / n))
    assert not agrees(e.counts[0, 1, 2] / n - 1, np.sqrt(0.24 / n))  # if the rate stayed stale


def test_a_schedule_with_one_entry_gives_the_plain_counts(engine):
    options = {"size": 0.05, "replicates": 3, "seed": 1, "engine": engine, "workers": 1}
    plain = abm.simulate(BISTABLE, [5, 30], **options)
    for sets in ({0: BISTABLE}, {0: BISTABLE, 9: BISTABLE}, {0: BISTABLE, 30: TINY}):
        np.testing.assert_array_equal(
            plain.rerun(p=ode.Schedule(sets), workers=1).counts, plain.counts
        )


@pytest.mark.slow
def test_on_a_schedule_a_replicate_depends_only_on_its_seed_and_index(engine):
    options = {"size": 0.05, "seed": 1, "engine": engine}
    fine = abm.simulate(STORED, ode.time_grid(12, 0.1), replicates=40, workers=2, **options)
    coarse = abm.simulate(STORED, [2.7, 12], replicates=[33, 4], workers=1, **options)
    np.testing.assert_array_equal(coarse.counts, fine.counts[[33, 4]][:, [27, 120]])
    np.testing.assert_array_equal(coarse.events, fine.events[[33, 4]])
    if engine == "individuals":
        np.testing.assert_array_equal(fine.rerun(engine="counts").counts, fine.counts)


@pytest.mark.parametrize("engine", ["individuals", "mesa"])
def test_retirement_and_death_are_told_apart_with_the_rates_of_the_moment(engine):
    p = BISTABLE.replace(nu=0).extend(ode.Variant("v", {"x": 0}, {"M_exits": "M_exits + x * M"}))
    later = p.replace(t2=25, x=0.05)
    e = abm.simulate(
        ode.Schedule({0: p, 9: later}),
        [40],
        start=ode.State(M=3000),
        replicates=1,
        engine=engine,
        seed=1,
    )
    gone = e.individuals().dropna(subset="exited")
    for after, (right, wrong) in enumerate(((p, later), (later, p))):
        retired = gone["cause"][(gone["exited"] > 9) == after] == "retirement"
        shares = [q.lam / (q.lam + q.k * q.mu + q.x) for q in (right, wrong)]
        assert [agrees(retired.mean() - share, retired.sem()) for share in shares] == [True, False]


@pytest.mark.parametrize("engine", ["individuals", "mesa"])
def test_records_are_true_for_every_kind_of_action(engine):
    p, options = TINY.extend(EVERYTHING), {"size": 40, "start": ode.State.from_counts(START, 1)}
    e = abm.simulate(p, [0, 1, 3], engine=engine, replicates=1, seed=1, **options)
    people, pairs = e.individuals(), e.pairs()
    came = people["born"].fillna(people["matured"].where(people["immigrant"])).fillna(-1)
    for year, (F, G, M, FG, FM, CG, CM) in zip(e.times, e.counts[0], strict=True):
        here = people[(came <= year) & ~(people["exited"] <= year)]
        assert len(here) == F + G + M + 2 * FG + FM + CG + CM
        assert (~(pairs["start"] > year) & ~(pairs["end"] <= year)).sum() == FG
    males = here[here["sex"] == "male"]["strategy"].value_counts()
    young = here[here["sex"].isna()]["strategy"].value_counts()
    assert [*males.sort_index(), *young.sort_index()] == [G + FG, M, CG, CM]
    assert people["founder"].sum() == 200
    assert people["immigrant"].any()


@pytest.mark.parametrize("engine", ["individuals", "mesa"])
def test_a_son_who_changes_strategy_counts_under_the_one_that_he_plays(engine):
    p = INHERITING.replace(epsilon=0.3)
    e = abm.simulate(p, [80], R0=0, size=0.5, replicates=1, engine=engine, seed=1)
    people = e.individuals()
    sons = people[people["matured"].notna() & (people["sex"] == "male")]
    changed = sons["strategy"] != sons["inherited"]
    assert agrees(changed.mean() - 0.3, changed.sem())
    fathers = people["strategy"][people["father"].dropna()]
    assert (fathers.to_numpy() == people.dropna(subset="father")["inherited"].to_numpy()).all()
    with pytest.warns(UserWarning, match="alive at the end"):
        males = abm.paternities(e, follow_up=30)
    assert (males["strategy"].to_numpy() == people["strategy"][males["id"]].to_numpy()).all()
    assert males.query("strategy == 'multiple_mating'")["stolen"].sum() > 0
    assert males.query("strategy == 'guarding'")["stolen"].sum() == 0


@pytest.mark.parametrize(
    ("change", "missing"),
    [
        ({"CG": 1}, "who the newborn's parents are"),
        ({"M": -1, "F": 1}, "nobody in M can move to F"),
        ({"G": -1, "CG": -1, "M": 1}, "who moves to which state"),
        ({"G": -1, "FG": 1}, "no plain forming or ending of a pair"),
    ],
)
def test_a_change_that_leaves_the_actors_open_needs_the_counts_engine(change, missing):
    p = BISTABLE.extend(ode.Variant("v", events={"odd": ("G * M * CG / 1e7", change)}))
    for engine in ("individuals", "mesa"):
        with pytest.raises(
            ValueError, match=f"event 'odd' cannot be given to individuals: .*{missing}"
        ):
            abm.simulate(p, [1], engine=engine)
    if "CG" in change:
        assert abm.simulate(p, [1], replicates=1).events[0] > 0


@pytest.mark.parametrize(
    ("formula", "problem"),
    [
        ("M - 5.5", r"has a negative rate, -0.5, in year [\d.]+.* M = 5,"),
        ("M / (M - 5)", r"has a rate that is not finite, inf, in year [\d.]+.* M = 5,"),
        ("1", r"fires from the empty state M, in year [\d.]+.* M = 0,"),
    ],
)
def test_an_improper_rate_is_named_with_its_year_and_state(engine, formula, problem):
    p = BISTABLE.extend(ode.Variant("v", events={"hunt": (formula, {"M": -1})}))
    options = {"start": ode.State(M=30), "engine": engine, "seed": 1, "workers": 1, "replicates": 9}
    assert abm.simulate(p, [0.01], **options).counts.min() == 0
    with pytest.raises(ValueError, match=f"event 'hunt' {problem}"):
        abm.simulate(p, [500], **options)


@pytest.mark.parametrize("engine", ["individuals", "mesa"])
def test_a_birth_without_a_mother_is_named(engine):
    p = BISTABLE.extend(ode.Variant("v", rates={"birth_to_pair": "birth_to_pair + 1"}))
    with pytest.raises(ValueError, match="'birth_to_pair' fires from the empty state FG"):
        abm.simulate(p, [50], start=ode.State(M=1), engine=engine, replicates=1, seed=1)


@pytest.mark.slow
def test_a_file_carries_the_whole_model_to_a_fresh_process(tmp_path):
    e = abm.simulate(STORED, [5, 12], size=0.05, replicates=2, engine="individuals", seed=1)
    e.save(tmp_path / "run.parquet")
    assert abm.load(tmp_path / "run.parquet").parameters == STORED
    code = "import abm; e = abm.load('run.parquet'); "
    code += "print(e.rerun().individuals().equals(e.individuals()))"
    assert python(code, tmp_path) == "True"
    stored = abm.load(DATA / "format2" / "individuals.parquet")
    assert stored.parameters == STORED
    pd.testing.assert_frame_equal(stored.individuals(), e.individuals())
