"""From a measured growth to rho, and the settled start."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import compare
import ode
from ode.starts.single import resolve_start
from tests.support import BISTABLE, INHERITING, agrees, functions_taking, reference

SITE = ode.Parameters(t1=20, t2=27, rho=0.9, g=0.1)
AGES = ode.Ages(reference("sites_table"), 5, "fertility")
SETTLED = {"start": "settled", "R0": 0.3}
HALF = {"daughters": 0.5, "sons": 0.5}


def test_rho_meets_the_reference():
    found = [ode.rho_for(SITE, ages=AGES, growth=growth) for growth in (0, 0.05, 0.1)]
    assert found == pytest.approx([0.3224, 0.5568, 0.931], rel=3e-4)


@settings(max_examples=settings().max_examples // 8)
@given(
    survival=st.lists(st.floats(0.6, 0.95), min_size=4, max_size=4),
    births=st.lists(st.floats(0.3, 1), min_size=2, max_size=2),
    maturity=st.floats(1, 3),
    growth=st.floats(-0.02, 0.08),
)
def test_a_large_population_grows_at_that_rate(survival, births, maturity, growth):
    """Its ages have settled by year 20. The wrong model has a rho that is 10% higher."""
    table = pd.DataFrame({"age": [0, maturity, 5, 10, 15], "lx": np.cumprod([1, *survival])})
    ages = ode.Ages(table.assign(mx=[0, *births, 0, 0]), maturity, "mx")
    p = ode.Parameters(t1=10, t2=15, nu=0, r=100, sigma=0)
    rho = ode.rho_for(p, ages=ages, growth=growth)

    def grows_so(rho):
        options = {"ages": ages, "R0": 1, "size": 0.15, "replicates": 30, "seed": 1}
        first, last = abm.simulate(p.replace(rho=rho), [20, 32], **options).counts.sum(axis=2).T
        excess = last - np.exp(12 * growth) * first
        return agrees(excess.mean(), excess.std(ddof=1) / 30**0.5)

    assert grows_so(rho)
    assert not grows_so(1.1 * rho)


def test_under_the_papers_rates_the_ode_grows_at_that_rate():
    p = ode.Parameters(nu=0, sigma=0, r=1e4)
    path = ode.solve(p.replace(rho=ode.rho_for(p, growth=0.02)), [400, 500], R0=1)
    assert np.diff(np.log(path["P"])) / 100 == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize(
    ("p", "growth", "message"),
    [
        (SITE, 5, "growth must be strictly between -1 and 1"),
        (SITE.extend("choice"), 0, "'choice', which does more than add deaths"),
        (SITE.replace(t1=5.0001), 0, "no female lives to a fertile age"),
    ],
)
def test_a_rho_that_cannot_be_known_is_refused(p, growth, message):
    ages = ode.Ages(pd.DataFrame({"age": [0, 9, 30], "lx": [1, 0.5, 0], "mx": [0, 1, 0]}), 5, "mx")
    with pytest.raises(ValueError, match=message):
        ode.rho_for(p, ages=ages, growth=growth)


def test_rho_is_named_where_a_population_cannot_replace_itself():
    p = SITE.replace(rho=0.3)
    message = r"rho = 0\.3 is too low.* above 0\.322; a growth of 0\.05 a year takes 0\.557"
    troops = ode.Groups(pd.DataFrame({"population": [30, 40]}), **HALF)
    with pytest.warns(UserWarning, match=message):
        ode.aged_equilibria(p, ages=AGES)
    with pytest.raises(ValueError, match=message):
        ode.size_for(p, ages=AGES, population=50)
    with pytest.raises(ValueError, match=f"^no size gives.*{message}"):
        abm.simulate(p, [1], ages=AGES, groups=troops)
    with pytest.raises(ValueError, match=message):
        abm.simulate(p, [1], ages=AGES, **SETTLED)
    with pytest.raises(ValueError, match="if no female waited for a mate"):
        ode.size_for(SITE.replace(r=1e-5), ages=AGES, population=50)


@pytest.mark.parametrize(("p", "ages"), [(BISTABLE, None), (SITE, AGES), (INHERITING, None)])
def test_a_settled_start_mixes_the_equilibria_so_that_R_is_R0(p, ages):
    guarding, multiple = (resolve_start(p, None, x, ages).to_array() for x in p.strategies)
    start = resolve_start(p, 0.3, "settled", ages)
    assert pytest.approx(0.3) == start.M / (start.M + start.G + start.FG)
    weights = (start.to_array() - guarding) / (multiple - guarding)
    np.testing.assert_allclose(weights, weights[-1])
    np.testing.assert_array_equal(resolve_start(p, 1, "settled", ages).to_array(), multiple)


FIRST = resolve_start(BISTABLE, **SETTLED)
BRIEF = {"size": 0.1, "replicates": 2, "seed": 1}
ROWS = pd.DataFrame({"g": [0.1]})
TAKERS = {
    "solve": lambda **start: ode.solve(BISTABLE, [5], **start),
    "landscape": lambda **start: ode.landscape(BISTABLE, {"L": [35]}, **start),
    "size_for": lambda **start: ode.size_for(BISTABLE, population=9, **start),
    "simulate": lambda **start: abm.simulate(BISTABLE, [5], **BRIEF, **start).counts,
    "simulate_many": lambda **start: (
        abm.simulate_many(BISTABLE, ROWS, [5], **BRIEF, **start).counts
    ),
    "to_sbml": lambda **start: abm.to_sbml(BISTABLE, **start),
    "fixation": lambda **start: compare.fixation(BISTABLE, **BRIEF, **start).runs,
    "survival": lambda **start: compare.survival(BISTABLE, 9, **BRIEF, **start),
    "moments": lambda **start: compare.moments(BISTABLE, [1], **start),
    "predict_fixation": lambda **start: compare.predict_fixation(BISTABLE, **start).p_guarding,
    "noise_landscape": lambda **start: compare.noise_landscape(BISTABLE, {"L": [35]}, **start)[
        "p_guarding"
    ].round(6),
    "convergence": lambda **start: (
        compare.convergence(BISTABLE, [0, 1], sizes=[1, 2], replicates=20, seed=1, **start).table
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", TAKERS)
def test_whatever_takes_a_start_takes_the_settled_one(name):
    assert repr(TAKERS[name](**SETTLED)) == repr(TAKERS[name](start=FIRST))


def test_no_function_with_a_start_is_left_out():
    assert functions_taking("start") == {*TAKERS, "sweep", "switch_point", "switch_curves"}
    switch = ode.switch_point(BISTABLE, "L", (30, 38), **SETTLED)
    cells = ode.landscape(
        BISTABLE, {"L": [switch - 0.1, switch + 0.1], "R0": [0.3]}, start="settled"
    )
    assert cells["outcome"].tolist() == ["multiple_mating", "guarding"]
    curves = ode.switch_curves(BISTABLE, {"L": [30, 38], "t1": [45, 45.5]}, **SETTLED)
    assert np.isclose(curves["L"], switch, atol=0.01).any()


@pytest.mark.parametrize(
    ("rows", "call", "shares"),
    [
        ({}, SETTLED, [0.3, 0.3]),
        ({"R0": [0.8, None]}, SETTLED, [0.8, 0.3]),
        ({"start": ["settled", "guarding"]}, {"R0": 0.3}, [0.3, 0]),
        ({"start": ["settled"] * 2, "R0": [0.1, 0.9]}, {}, [0.1, 0.9]),
    ],
)
def test_troops_in_heads_start_settled_at_their_own_size(rows, call, shares):
    troops = ode.Groups(pd.DataFrame({"population": [300, 600]} | rows), **HALF)
    p = SITE.replace(g=0, r=20)
    first = abm.simulate(p, [0], ages=AGES, groups=troops, replicates=1, **call)
    frame = first.to_frame(by_group=True)
    assert frame["P"].tolist() == pytest.approx([300, 600], rel=0.05)
    assert frame["R"].tolist() == pytest.approx(shares, abs=0.01)


@pytest.mark.slow
def test_a_start_far_above_the_heads_is_warned_of(tmp_path):
    p = SITE.replace(rho=0.45)
    troops = ode.Groups(pd.DataFrame({"adults": [20, 30]}), **HALF)
    message = r'the start has up to \d\.\d times the individuals.* give start="settled"'
    with pytest.warns(UserWarning, match=message):
        abm.simulate(p, [0], ages=AGES, groups=troops, replicates=1)
    with pytest.warns(UserWarning, match=message):
        compare.sweep(pd.DataFrame({"population": [30]}), tmp_path, base=p, ages=AGES, years=1e-3)


@pytest.mark.parametrize("groups", [None, ode.Groups(2, **HALF)], ids=["alone", "in groups"])
def test_a_settled_result_stays_settled(groups, tmp_path):
    runs = abm.simulate(BISTABLE, [0, 5], groups=groups, **BRIEF, **SETTLED)
    runs.save(tmp_path / "run.parquet")
    loaded = abm.load(tmp_path / "run.parquet")
    np.testing.assert_array_equal(loaded.rerun().counts, runs.counts)
    assert pytest.approx(resolve_start(BISTABLE, 0.6, "settled").M) == loaded.rerun(R0=0.6).start.M
    assert loaded.rerun(start="guarding").start.M == 0


def test_in_mesa_a_settled_start_is_that_of_the_ages():
    expected = resolve_start(BISTABLE, ages=ode.Ages(), **SETTLED)
    assert abm.AgedModel(BISTABLE, size=0.01, **SETTLED).start == expected
    runs = abm.simulate(BISTABLE, [0], engine=abm.AgedModel, workers=1, **BRIEF, **SETTLED)
    assert runs.start == runs.rerun(workers=1).start == expected
    assert abm.MatingModel(BISTABLE, size=0.01, **SETTLED).start == FIRST


def test_a_variants_strategy_keeps_the_name():
    events = {"settles": ("0 * G", {"G": -1, "S": 1})}
    p = BISTABLE.extend(ode.Variant("homes", states={"S": ("male", "settled")}, events=events))
    with pytest.raises(ValueError, match="give either R0 or start"):
        abm.simulate(p, [0], **SETTLED)
    with pytest.raises(ValueError, match="settled has no stable equilibrium"):
        abm.simulate(p, [0], start="settled")


def test_a_study_takes_growth_and_a_settled_start(tmp_path):
    rows = pd.DataFrame({"growth": [0.05, 0.1], "population": 200})
    options = {"base": SITE, "ages": AGES, "years": 1, "replicates": 1, "seed": 1}
    study = compare.sweep(rows, tmp_path / "a", **options, **SETTLED)
    assert study.summary["rho"].tolist() == pytest.approx([0.5568, 0.931], rel=3e-4)
    first = study.to_frame().query("t == 0")
    assert first["R"].tolist() == pytest.approx([0.3, 0.3], abs=0.02)
    assert first["P"].between(150, 210).all()
    with pytest.raises(ValueError, match="its start is settled, not None"):
        compare.sweep(rows[["growth"]], tmp_path / "a", R0=0.3, **options)
    with pytest.raises(ValueError, match="give only one of rho and growth"):
        compare.sweep(rows.assign(rho=1), tmp_path / "b", **options)
    with pytest.raises(ValueError, match="Its only other start"):
        compare.sweep(rows, tmp_path / "b", start="guarding", **options)

    (tmp_path / "grid.toml").write_text('growth = 0.1\nstart = "settled"\n[grid]\nt1 = [20, 21]')
    rho = compare.sweep(tmp_path / "grid.toml", tmp_path / "c", size=0.02, **options).summary["rho"]
    assert rho[0] == pytest.approx(0.931, rel=3e-4)


def test_a_stored_study_keeps_growth_as_its_label(tmp_path):
    rows = pd.DataFrame({"g": [0], "growth": [0.05]})
    options = {"base": SITE, "ages": AGES, "years": 1, "size": 0.02, "replicates": 1}
    with pytest.warns(UserWarning, match="carried along as a label"):
        compare.sweep(rows, tmp_path, labels=["growth"], **options)
    with pytest.warns(UserWarning, match="as a label"):
        assert compare.sweep(rows, tmp_path, **options).summary["rho"].item() == SITE.rho
