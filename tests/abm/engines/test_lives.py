"""What the records of true ages and moves must show, life by life."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import ode
from abm.results.simulated import habitat_of
from tests.support import FALSE_ALARM, agrees

TABLE = pd.DataFrame(
    {
        "age": [0, 2, 6, 9, 12, 16],
        "lx_female": [1, 0.8, 0.75, 0.6, 0.55, 0],
        "lx_male": [1, 0.6, 0.5, 0.45, 0.2, 0],
        "mx": [0, 0, 4, 1, 0, 0],
    }
)
MATURITY = {"female": 3, "male": 4}
AGES = ode.Ages(TABLE, MATURITY, "mx")
P = ode.Parameters(t1=20, t2=20, rho=2, g=0.3)
ONCE = {"replicates": 1, "seed": 1, "records": True, "workers": 1}


def alive(sex, ages):
    return np.exp(np.interp(ages, TABLE["age"][:5], np.log(TABLE[f"lx_{sex}"][:5])))


def lives(runs):
    return runs.individuals().eval("age = exited - born")


@pytest.fixture(scope="module", params=["site", "mesa"])
def runs(request):
    return abm.simulate(P, [40], ages=AGES, size=0.25, R0=0.1, engine=request.param, **ONCE)


def test_whoever_reaches_the_end_of_the_table_dies_there(runs):
    people = lives(runs)
    assert people["age"].max() == pytest.approx(16)
    assert set(people["cause"].dropna()) == {"death"}


def test_each_sex_survives_as_its_table_says_between_the_rows_too(runs):
    ages = np.array([1, 3.5, 7.5, 10.5, 11.9])
    for sex, cohort in lives(runs).query("0 <= born < 24").groupby("sex", observed=True):
        shares = np.array([(cohort["age"] > age).mean() for age in ages])
        for table_sex in MATURITY:
            expected = alive(table_sex, ages)
            errors = np.sqrt(expected * (1 - expected) / len(cohort))
            assert agrees(shares - expected, errors) == (table_sex == sex)


def test_a_pairs_births_follow_the_mothers_age(runs):
    """Nearly every female is mated, so births are in proportion to her years and her fertility."""
    people = runs.individuals()
    children = people.dropna(subset="mother")
    ages = children["born"].to_numpy() - people["born"][children["mother"]].to_numpy()
    assert 6 <= ages.min() < ages.max() < 12
    females = people.query("sex == 'female'")

    def years_lived(first, last):
        began = np.maximum(females["born"] + first, 0)
        ended = np.minimum(females["exited"].fillna(40), females["born"] + last)
        return (ended - began).clip(0).sum()

    def p_value(ratio):
        share = 1 / (1 + ratio * years_lived(6, 9) / years_lived(9, 12))
        return stats.binomtest((ages >= 9).sum(), len(ages), share).pvalue

    assert p_value(2) < FALSE_ALARM < p_value(4)


def test_founders_fit_their_class_and_sex(runs):
    founders = runs.individuals().query("founder")
    maturity = founders["sex"].map(MATURITY).astype(float)
    were_young = ~(founders["matured"] <= 0)
    assert (were_young == (-founders["born"] < maturity)).all()
    assert were_young.sum() == habitat_of(runs).first_counts[-2:].sum()
    grown = founders["matured"].notna()
    np.testing.assert_allclose((founders["matured"] - founders["born"])[grown], maturity[grown])


def test_a_pair_ends_with_the_partner_who_exits_and_says_so(runs):
    people = runs.individuals()
    ended = runs.pairs().query("cause.notna() and cause != 'break_up'")
    for sex in MATURITY:
        by_this_sex = ended[ended["cause"] == f"{sex}_death"]
        assert len(by_this_sex) > 20
        assert people["exited"][by_this_sex[sex]].tolist() == by_this_sex["end"].tolist()


@pytest.mark.parametrize("engine", ["site", "mesa"])
def test_the_sexes_of_founding_children_follow_their_years_of_childhood(engine):
    late = ode.Ages(TABLE, {"female": 2, "male": 9}, "mx")
    runs = abm.simulate(P, [0], ages=late, start={"CG": 1000}, engine=engine, **ONCE)
    boys = (runs.individuals()["sex"] == "male").sum()
    grid = np.linspace(0, 9, 901)
    years = {sex: alive(sex, grid[grid < age]).sum() for sex, age in late.maturity.items()}
    right = years["male"] / sum(years.values())
    assert stats.binomtest(boys, 1000, 0.5).pvalue < FALSE_ALARM
    assert stats.binomtest(boys, 1000, right).pvalue > FALSE_ALARM


def test_a_mover_takes_up_the_ages_of_the_new_group():
    limits = pd.DataFrame({"t1": [9, 14], "t2": [15, 10]})
    groups = ode.Groups(limits, daughters=0.5, sons=0.5, moves=0.2)
    runs = abm.simulate(P, [30], ages=ode.Ages(maturity=3), groups=groups, size=0.05, **ONCE)
    retired = lives(runs).query("cause == 'retirement'")
    limit = limits.to_numpy()[retired["group"], (retired["sex"] == "male") * 1]
    arrived = runs.moves().groupby("id")["t"].max().reindex(retired.index)
    assert (arrived == retired["exited"]).sum() > 10  # who came when they were past that age
    np.testing.assert_allclose(retired["exited"], np.fmax(retired["born"] + limit, arrived))


@pytest.mark.parametrize("ages", [None, ode.Ages()], ids=["rates", "ages"])
def test_a_mated_female_who_moves_keeps_her_sire(ages):
    groups = ode.Groups(3, daughters=0, sons=0, moves={"mated": 1})
    p = ode.Parameters(sigma=0, rho=1)
    runs = abm.simulate(p, [5], ages=ages, groups=groups, start={"F": 20, "M": 20}, **ONCE)
    people = runs.individuals()
    children = people.query("mother < 120")
    assert (children.groupby("mother")["born_in"].nunique() > 1).sum() > 20
    assert (children.groupby("mother")["father"].nunique(dropna=False) == 1).all()
    homes = [people["born_in"][children[parent]].tolist() for parent in ("mother", "father")]
    assert homes[0] == homes[1]  # she mated at once, where she began


def test_half_of_the_newborn_are_boys():
    runs = abm.simulate(P, [40], ages=AGES, size=3, **ONCE)
    is_boy = runs.individuals().query("born > 0")["sex"] == "male"
    right, wrong = (stats.binomtest(is_boy.sum(), len(is_boy), x).pvalue for x in (0.5, 0.48))
    assert wrong < FALSE_ALARM < right


@pytest.mark.parametrize("engine", ["site", "mesa"])
def test_maturing_and_retiring_are_events_and_a_pair_says_who_retired(engine):
    """Nobody dies or mates, so each child matures and everybody retires, and that is all."""
    immortal = ode.Ages(pd.DataFrame({"age": [0, 30], "lx": [1, 1]}), 3)
    p = P.replace(rho=0, r=0, beta=0)
    runs = abm.simulate(p, [21], ages=immortal, start={"FG": 20, "CM": 5}, engine=engine, **ONCE)
    assert runs.events.tolist() == [2 * 20 + 2 * 5]
    assert set(runs.pairs()["cause"]) == {"female_retirement", "male_retirement"}


@pytest.mark.parametrize("engine", ["site", "mesa"])
def test_each_sex_has_the_rows_and_the_end_of_its_own_table(engine):
    table = pd.DataFrame(
        {
            "sex": ["female"] * 3 + ["male"] * 5,
            "age": [0, 5, 10, 0, 5, 10, 11, 15],
            "lx": [1, 1, 0, 1, 1, 1, 1e-9, 0],
        }
    )
    runs = abm.simulate(P, [20], ages=ode.Ages(table, 3), start={"CG": 40}, engine=engine, **ONCE)
    ages = lives(runs).query("founder").groupby("sex", observed=True)["age"].agg(["min", "max"])
    assert ages.loc["female"].tolist() == pytest.approx([10, 10])
    assert 10.0001 < ages.loc["male", "min"] < ages.loc["male", "max"] < 11


@pytest.mark.parametrize("engine", ["site", "mesa"])
def test_a_schedule_that_lowers_maturity_alone_matures_the_older_children_at_once(engine):
    p = ode.Parameters(L=30, rho=0)
    plan = ode.Schedule({0: p, 1: p.replace(L=10)})
    runs = abm.simulate(plan, [2], ages=ode.Ages(), start={"CG": 99}, engine=engine, **ONCE)
    people = runs.individuals()
    assert (people["matured"] == 1).sum() > 30
    assert (people.query("exited.isna() and matured.isna()")["born"] > 2 - 5).all()


def test_without_ages_each_group_retires_by_its_own_parameters():
    groups = ode.Groups(pd.DataFrame({"t2": [1e9, 16]}), daughters=0, sons=0)
    runs = abm.simulate(ode.Parameters(), [3], groups=groups, start={"M": 200}, **ONCE)
    gone = runs.individuals().dropna(subset="cause")
    shares = (gone["cause"] == "retirement").groupby(gone["group"]).mean()
    assert shares[0] == 0
    assert shares[1] > 0.8  # retiring is at 1 a year there, and dying at under 0.06


def test_males_move_only_from_the_groups_that_have_links():
    with pytest.warns(UserWarning, match="nobody leaves it"):
        groups = ode.Groups(2, daughters=0, sons=0, moves=1, links=[[0, 0], [1, 0]])
    runs = abm.simulate(P, [1], ages=AGES, groups=groups, start={"M": 30}, **ONCE)
    assert set(runs.moves()["from"]) == {1}
