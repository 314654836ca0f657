"""Life tables as they are published, and the equilibria with true ages."""

import dataclasses
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from examples.foragers import life_table
from ode.ages.course import Course
from ode.life_tables.survival import Survival
from ode.model.table import PAPER_STATES
from ode.starts.single import resolve_start
from tests.support import BISTABLE, INHERITING, reference

AGES, ALIVE = [0, 1, 5, 40, 85], [1, 0.8, 0.6, 0.3, 0.03]


def frame(text):
    return pd.read_csv(io.StringIO(text.replace("/", "\n")))


def read(text):
    return ode.Ages(frame(text))._table.curves


@pytest.mark.parametrize("case", range(5))
def test_the_equilibria_meet_the_reference(case):
    expected = reference("ages_equilibria")[2 * case :][:2]
    row = expected.iloc[0]
    if row["life"] == "exact":
        found = ode.aged_equilibria(BISTABLE.replace(L=row["L"]))
    else:
        found = ode.aged_equilibria(
            BISTABLE.replace(t2=row["t2"]),
            life_table=life_table(row["life"]),
            maturity=row["maturity"],
        )
    assert list(found) == ["resident", "P", "ASR", "advantage", "stable"]
    assert found["resident"].tolist() == expected["resident"].tolist()
    np.testing.assert_allclose(found.iloc[:, 1:4], expected[["P", "ASR", "advantage"]], rtol=3e-4)
    assert found["stable"].tolist() == (expected["advantage"] < 1).tolist()


def test_without_a_table_s0_and_L_keep_their_meanings():
    course, ages = Course(BISTABLE, ode.Ages(maturity=15)), np.linspace(0, 2000, 200_001)
    assert course.alive("female", np.array([15.0])) == pytest.approx(BISTABLE.s0)
    assert np.trapezoid(course.alive("female", ages), ages) == pytest.approx(BISTABLE.L)


@pytest.mark.parametrize("changes", [{"rho": 0.1}, {"rho": 0}, {"r": 0}, {"r": 1e-4}])
def test_a_population_that_cannot_replace_itself_is_named(changes):
    with pytest.warns(UserWarning, match="the population cannot replace itself"):
        found = ode.aged_equilibria(BISTABLE.replace(**changes))
    assert (found["P"].tolist(), found["stable"].any()) == ([0, 0], False)


@pytest.mark.parametrize(
    "changes", [{"t2": 45, "k": 1}, {"t2": 40}, {"beta": 0, "sigma": 0}, {"r": 0.1}, {"r": 500}]
)
def test_unusual_populations_are_solved_as_closely(changes, monkeypatch):
    found = ode.aged_equilibria(BISTABLE.replace(**changes))
    monkeypatch.setattr("ode.ages.equilibria.STEP", 0.025)
    pd.testing.assert_frame_equal(
        found, ode.aged_equilibria(BISTABLE.replace(**changes)), rtol=5e-3
    )


@pytest.mark.parametrize(
    "text",
    [
        "age,lx/0,1/1,.8/5,.6/40,.3/85,.03",
        "Year,Age,Lx,lx,ex/1,0,9,100000,3/1,1-4,9,80000,3/1,5-39,9,60000,3/1,40-84,9,30000,3/1,85+,9,3000,3",
        'Age (x),l(x)/<1,"100,000"/1 to 4,"80,000"/5,60 000/40,"30,000"/85 and over,"3,000"/,',
        "x,nqx/0,.2/1,.25/5,.5/40,.9/85,1",
        "Age,x,lx/0,0,1/1-4,1,.8/5-39,5,.6/40-84,40,.3/85+,85,.03",
        "AgeGrp,AgeGrpStart,AgeGrpSpan,npx/0,0,1,.8/1-4,1,4,.75/5-39,5,35,.5/40-84,40,45,.1/85+,85,-1,0",
        "age,lx_male,lx_female/0,1,1/1,.7,.8/5,.5,.6/40,.2,.3/85,.01,.03",
        "age,Male qx,qx (F)/0,.5,.2/1,.5,.25/5,.5,.5/40,.5,.9/85,1,1",
        "age,gender,lx/0,F,1/1,F,.8/5,F,.6/40,F,.3/85,F,.03/0,M,1/9,M,.5",
        "AGE,Sex,l_x/85,Both,30/0,Both,1000/1,Both,800/5,Both,600/40,Both,300",
        "age,sex,lx/0,F,1/1,F,.8/5,F,.6/40,F,.3/85,F,.03/0,Men,1/9,Men,.5/0,total,1/3,total,1",
    ],
)
def test_published_forms_give_the_same_curve(text):
    np.testing.assert_allclose(read(text)["female"], [AGES, ALIVE])


@pytest.mark.parametrize(
    "text",
    [
        "age,lx/0,1/10,.5/20,0/30,0",
        "age,lx/0,8/10,4/20,/30,",
        "age,lx/0,2/10,1/20,-",
        "age,qx/0,.5/10,1/20,",
    ],
)
def test_nobody_outlives_a_table_that_ends_in_nobody(text):
    survival = Survival(*read(text)["male"])
    np.testing.assert_allclose(
        survival.alive(np.array([5, 10, 15, 20])), [0.5**0.5, 0.5, 0.5**1.5, 0]
    )
    assert [survival.age_at_death(5, x) for x in (np.log(2), 99)] == pytest.approx([15, 20])


def test_a_table_that_ends_too_early_says_how_it_goes_on():
    short = pd.DataFrame({"lx": [1, 0.6, 0.4]}, pd.Index([0, 20, 50], name="age"))
    whole = pd.DataFrame({"age": [0, 20, 80], "lx": [1, 0.6, 0.4 * 0.4 / 0.6]})
    with pytest.warns(
        UserWarning, match="males ends at age 50, before they retire at 80; its last"
    ):
        found = ode.aged_equilibria(BISTABLE, life_table=short, maturity=17.5)
    pd.testing.assert_frame_equal(
        found, ode.aged_equilibria(BISTABLE, life_table=whole, maturity=17.5)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,Lx/0,.9/1,.8", "Lx is neither"),
        ("age,lx/0,1/5,.5/10,.6", "the survivors rise at age 10"),
        ("age,lx/0,1/5,0/10,.6", "the survivors rise at age 10"),
        ("age,lx/0,1/5,/10,.6", "lx is empty at age 5"),
        ("age,lx/0,1/5,-1", "lx at age 5 must be at least 0"),
        ('age,lx/0,1/5,"0,5"', "lx at age 5 is '0,5'"),
        ("age,lx/15,1/20,.9", "the first age must be 0"),
        ("age,lx/0,1/5,.5/0,1/5,.4", "age 0 is there twice"),
        ("age,lx/0,1/adult,.5", "'adult' is no age"),
        ("age,qx/0,150/5,30", "not per thousand"),
        ("age,sex,lx/0,f,1/5,f,.5", "table of males, there are 0 rows"),
        ("age,sex,lx/0,1,1/5,1,.5", "sex must be female, male or both, not '1'"),
        ("age,x,lx/0,0,1/5,1,.5", "gives age twice"),
        ("age,mx/0,.1/5,.2", "mx is never guessed"),
        ("age,lx_female/0,1/5,.5", "or one for each sex"),
        ("age,sex,lx_f,lx_m/0,f,1,1/5,f,.5,.5", "both rows and columns for each sex"),
        ("age,nMx/0,150/5,30", "not per thousand"),
        ("age,px/0,.5/5,/10,.5", "px is empty at age 5"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("p", "options", "message"),
    [
        (INHERITING, {}, "do not know the variant 'inheritance'"),
        (BISTABLE.replace(nu=0), {}, "nothing crowds"),
        (BISTABLE, {"maturity": 45}, "not before t1"),
        (BISTABLE.replace(L=10), {"maturity": 30}, "childhood alone"),
        (BISTABLE, {"life_table": [1, 0.5]}, "a frame or a file's path"),
        (ode.Schedule({0: BISTABLE}), {}, "hold still"),
    ],
)
def test_what_the_equations_cannot_follow_is_refused(p, options, message):
    with pytest.raises(ValueError, match=message):
        ode.aged_equilibria(p, **options)


@pytest.mark.filterwarnings("ignore:by the life table")
@pytest.mark.filterwarnings("ignore:the life table does not say when")
def test_an_age_of_retirement_that_nobody_reaches_changes_nothing():
    far, never = (ode.aged_equilibria(BISTABLE.replace(t2=t2)) for t2 in (900, 1e12))
    pd.testing.assert_frame_equal(far, never, rtol=1e-6)
    immortal = pd.DataFrame({"age": [0, 20, 1e4], "lx": [1, 0.5, 0.5]})
    with pytest.raises(ValueError, match="beyond the limit of 2,000 years; lower t2"):
        ode.aged_equilibria(BISTABLE.replace(t2=1e4), life_table=immortal)


@pytest.mark.filterwarnings("ignore:the life table does not say when")
def test_a_table_of_a_million_rows_gives_what_a_short_one_does():
    tables = (pd.DataFrame({"age": np.linspace(0, 100, rows)}) for rows in (2, 10**6))
    short, long = (
        ode.aged_equilibria(BISTABLE, life_table=table.assign(lx=np.exp(-table["age"] / 40)))
        for table in tables
    )
    pd.testing.assert_frame_equal(short, long, rtol=1e-6)


SITE = ode.Parameters(t1=20, t2=27, rho=0.9, g=0.1)


@pytest.mark.parametrize("case", range(3))
def test_two_maturities_and_fertility_meet_the_reference(case):
    expected = reference("sites_equilibria")[2 * case :][:2]
    row = expected.iloc[0]
    table = reference("sites_table")
    ages = ode.Ages(
        life_table=table if row["fertility"] else table.drop(columns="fertility"),
        maturity={"female": row["female_maturity"], "male": row["male_maturity"]},
        fertility="fertility" if row["fertility"] else None,
    )
    found = ode.aged_equilibria(SITE, ages=ages)
    np.testing.assert_allclose(found.iloc[:, 1:4], expected[["P", "ASR", "advantage"]], rtol=1.5e-3)


def test_death_rates_are_the_hazards():
    survival = Survival(*read("age,nMx/0,.3/1,.02/10,.5")["male"])
    np.testing.assert_allclose(survival.hazards, [0.3, 0.02, 0.5, 0.5])


def test_ages_are_a_value():
    table = reference("sites_table")
    ages = ode.Ages(table, {"female": 5, "male": 5}, "fertility")
    same = ode.Ages(table[::-1].rename(columns={"sex": "gender"}), 5, "fertility")
    assert ages == same == pickle.loads(pickle.dumps(ages)) == dataclasses.replace(ages)
    assert len({ages, same, dataclasses.replace(ages, maturity=4), ode.Ages()}) == 3
    table["lx"] = 1
    assert ages.life_table["lx"].min() == 0


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,lx,mx/0,1,0/15,.5,1/99,0,0", {}, "'mx' is not used. If it holds births by age, give"),
        ("age,lx,ASFR/0,1,0/15,.5,1/99,0,0", {}, "'ASFR' is not used"),
        ("age,lx,lx_f,lx_m/0,1,1,1/99,.1,.2,.1", {}, "'lx' is used for both sexes"),
        ("age,lx,mx/0,1,/10,.8,1/45,.5,/99,0,", {"fertility": "mx"}, "births from age 10 that do"),
        ("age,lx,mx/0,1,/15,.8,1/50,.5,/99,0,", {"fertility": "mx"}, "from maturity at 15 to t1"),
    ],
)
def test_what_is_not_used_is_warned_of(text, options, message):
    with pytest.warns(UserWarning, match=message):
        ode.aged_equilibria(BISTABLE, ages=ode.Ages(frame(text), 15, **options))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, {"fertility": "mx"}, "and there is none"),
        (None, {"maturity": {"female": 5, "male": 8}}, "only with a life table"),
        ("age,lx/0,1/9,.5", {"maturity": {"female": 5}}, 'one for "female" and one for "male"'),
        ("age,lx/0,1/9,.5", {"maturity": -1}, "maturity must be above 0"),
        ("age,lx,mx/0,1,0/9,.5,1", {"fertility": "mxx"}, "Did you mean 'mx'"),
        ("age,lx/0,1/9,.5", {"fertility": "lx"}, "gives lx, and no fertility"),
        ("age,lx,mx/0,1,0/9,.5,0", {"fertility": "mx"}, "above 0 at no age"),
        ("age,lx,mx/0,1,1/5,.6,/9,.5,1", {"fertility": "mx"}, "fertility is empty at age 5"),
    ],
)
def test_bad_ages_are_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        ode.Ages(text and frame(text), **options)


@pytest.mark.parametrize("counted", ["population", "adults"])
def test_a_size_in_heads_is_that_of_the_strategy_that_holds(counted):
    """Guarders would live at 1,349 here, and multiple maters invade them."""
    ages = ode.Ages(reference("sites_table"), {"female": 5, "male": 8}, "fertility")
    size = ode.size_for(SITE, ages=ages, **{counted: 60})
    home = resolve_start(SITE, None, "multiple_mating", ages).to_array()
    heads = home @ getattr(PAPER_STATES, "heads" if counted == "population" else "adults")
    assert size * heads == pytest.approx(60)
    assert PAPER_STATES.measures(home)["P"] == pytest.approx(1788.5, rel=1e-3)
    assert ode.size_for(SITE, population=60, R0=0, ages=ages) == pytest.approx(60 / 1349.4, 1e-3)


def test_a_life_table_without_an_age_of_maturity_is_warned_of():
    p = ode.Parameters(t1=20, t2=27, rho=2)
    table = pd.DataFrame({"age": [0, 5, 20, 30], "lx": [1, 0.6, 0.3, 0]})
    message = "so they do at 15, which is half of L.*maturity="
    with pytest.warns(ode.ModelWarning, match=message):
        guessed = ode.switch_asr(p, ages=ode.Ages(table))
    with pytest.warns(ode.ModelWarning, match=message):
        abm.simulate(p, [1], ages=ode.Ages(table), size=0.05, replicates=1)
    assert ode.switch_asr(p, ages=ode.Ages(table, 15)) == guessed
