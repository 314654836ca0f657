"""The Mesa model with true ages."""

import copy
import gc
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import compare
import ode
from compare import plots
from examples.foragers import life_table
from examples.questions import grandmothers, stages, straying
from ode.ages.course import Course
from tests.helpers.aged_contest import contest
from tests.support import BISTABLE, FALSE_ALARM, HUNTING, INHERITING, agrees, reference

EARLY = BISTABLE.replace(t2=60)
TABLE = pd.DataFrame(
    {
        "age": [0, 1, 15, 40, 70] * 2,
        "sex": ["female"] * 5 + ["male"] * 5,
        "lx": [1, 0.8, 0.6, 0.45, 0.1, 1, 0.7, 0.5, 0.3, 0.05],
    }
)


class Tabled(abm.AgedModel):
    life_table = TABLE
    maturity = 19


@pytest.fixture(scope="module")
def runs():
    return abm.simulate(
        EARLY, ode.time_grid(200, 10), replicates=2, engine=Tabled, seed=1, workers=1
    )


@pytest.mark.slow
def test_survival_follows_the_table_of_each_sex(runs):
    born = runs.individuals().query("0 <= born < 150")
    for sex, own in born.groupby("sex", observed=True):
        lasted = (own["exited"] - own["born"]).fillna(np.inf)
        shares = np.array([(lasted > age).mean() for age in (1, 15, 40)])
        for other, rows in TABLE.groupby("sex"):
            gap = shares - rows["lx"][1:4]
            assert agrees(gap, np.sqrt(shares * (1 - shares) / len(own))) == (other == sex)
    assert stats.binomtest((born["sex"] == "male").sum(), len(born)).pvalue > FALSE_ALARM
    curve = abm.survivorship(runs)
    assert agrees(curve.query("age <= 15")["survival"].iloc[-1] - 0.55, 0.5 / len(born) ** 0.5)


@pytest.mark.parametrize("engine", [Tabled, abm.AgedModel])
def test_everybody_matures_bears_and_retires_at_the_right_ages(runs, engine):
    runs = runs.rerun(engine=engine, ages=None, replicates=1, size=0.3)
    people, maturity = runs.individuals(), engine.maturity or EARLY.L / 2
    np.testing.assert_allclose((people["matured"] - people["born"]).dropna(), maturity)
    retired = people.query("cause == 'retirement'")
    np.testing.assert_allclose(
        retired["exited"] - retired["born"], np.where(retired["sex"] == "male", 60, 45)
    )
    children = people.dropna(subset="mother")
    ages = children["born"].to_numpy() - people["born"][children["mother"]].to_numpy()
    assert maturity <= ages.min() < ages.max() <= 45
    assert people[["sex", "born"]].notna().all(axis=None)
    assert people["founder"].sum() == runs.to_frame()["P"][0] == (people["born"] < 0).sum()
    assert people["cause"].isna().sum() == runs.to_frame()["P"].iloc[-1]
    assert (people["censored"] == people["founder"] | people["cause"].isna()).all()


def test_founders_get_their_ages_from_the_survival_curve():
    ages = -Tabled(EARLY, start={"F": 20_000}, rng=1).individuals()["born"]
    grid = np.linspace(19, 45, 1000)
    alive = np.exp(np.interp(grid, TABLE["age"][:5], np.log(TABLE["lx"][:5])))
    right, wrong = (
        stats.kstest(ages, lambda x, w=w: np.interp(x, grid, w.cumsum() / w.sum())).pvalue
        for w in (alive, 1 + 0 * alive)
    )
    assert wrong < FALSE_ALARM < right


@pytest.mark.slow
def test_a_contest_meets_the_reference():
    """`make validation` runs both rows, with enough replicates to tell exact ages from none."""
    first, second = reference("ages_fixation").itertuples()
    gaps, errors = contest(first, 20)
    assert agrees(gaps, errors)
    assert not agrees(gaps[0] + first.multiple_mating - second.multiple_mating, errors[0])


def test_the_measures_of_lives_and_the_figures_work_on_it(runs):
    males = abm.paternities(runs)
    assert len(males) > 500
    assert runs.individuals().merge(males[["replicate", "id"]])["exited"].notna().all()
    assert abm.paternity_summary(runs)["mean"].between(1, 9).all()
    assert 0 < abm.stolen_share(runs) < 0.1
    assert 1 < abm.pair_durations(runs)["mean"] < 16
    assert "Under the rules of Tabled" in plots.run_figure(runs).get_suptitle()
    assert "2,000 individuals at the start" in repr(runs)


def test_a_saved_result_keeps_its_life_table(runs, tmp_path):
    runs.save(tmp_path / "run.parquet")
    again = compare.load(tmp_path / "run.parquet")
    pd.testing.assert_frame_equal(again.individuals(), runs.individuals())
    assert again.settings["life_table"]["male"]["lx"] == TABLE["lx"][5:].tolist()
    other = type("Tabled", (Tabled,), {"maturity": 18, "__module__": Tabled.__module__})
    with pytest.warns(UserWarning, match=r"maturity=19\.0>, and .*Tabled has other ages"):
        changed = runs.rerun(engine=other, replicates=[7], size=1)
    with pytest.raises(ValueError, match="differ in their ages and maturity"):
        abm.concat([runs, changed])
    options = {"out": tmp_path / "study", "years": 1, "size": 0.05, "replicates": 1, "workers": 1}
    compare.sweep(pd.DataFrame({"t2": [60]}), engine=Tabled, **options)
    with pytest.raises(ValueError, match=r"its maturity is 19\.0, not 18"):
        compare.sweep(pd.DataFrame({"t2": [60]}), engine=other, **options)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_as_the_original_wherever_it_stops(duplicate):
    model = Tabled(EARLY, size=0.1, rng=1)
    model.advance_to(3)
    twin = duplicate(model)
    for _ in range(37):
        twin.step()
    model.advance_to(40)
    assert twin.individuals().equals(model.individuals())


def test_a_schedule_moves_the_ages_of_those_who_are_alive():
    plan = ode.Schedule({0: EARLY, 10: EARLY.replace(t1=30, t2=80, L=20)})
    model = abm.AgedModel(plan, size=0.3, rng=1)
    model.advance_to(40)
    people = model.individuals().eval("age = exited - born").query("cause == 'retirement'")
    assert people.query("exited == 10")["age"].between(30, 45).sum() > 5
    later = people.query("exited > 10")
    np.testing.assert_allclose(later["age"], np.where(later["sex"] == "male", 80, 30))


@pytest.mark.parametrize("p", [BISTABLE.extend("choice", choice=1), straying.model])
def test_a_variant_that_leaves_the_life_course_alone_works(p):
    runs = abm.simulate(p, [30], size=0.2, replicates=1, engine=abm.AgedModel, seed=1)
    assert (runs.to_frame()["FM"].item() == 0) == ("choice" in vars(p))


@pytest.mark.parametrize(
    ("p", "event"),
    [
        (INHERITING, "CG_matures_male"),
        (BISTABLE.extend(HUNTING), "CG_dies"),
        (grandmothers.model, r"\w+"),
        (stages.model, r"\w+"),
        (BISTABLE.extend(ode.Variant("v", events={"visitor": ("1", {"M": 1})})), "visitor"),
        (BISTABLE.extend(ode.Variant("v", rates={"pair_breaks_up": "tau * FG"})), "pair_breaks_up"),
        (BISTABLE.extend(ode.Variant("v", rates={"M_exits": "0"})), "M_exits"),
    ],
)
def test_any_other_variant_is_refused_with_its_event(p, event):
    with pytest.raises(ValueError, match=f"cannot follow the variant's event '{event}'"):
        abm.simulate(p, [1], replicates=1, engine=abm.AgedModel)


@pytest.mark.filterwarnings("ignore:the life table does not say when")
def test_tiny_and_empty_populations_end():
    class Brief(abm.AgedModel):
        life_table = pd.DataFrame({"age": [0, 5, 10], "lx": [1, 0.5, 0]})

    for start in ({}, {"CG": 1}, {"FM": 1}, {"FG": 1, "M": 1}):
        runs = abm.simulate(
            EARLY.replace(rho=0.01), [500], start=start, replicates=1, engine=Tabled, seed=1
        )
        assert not runs.counts.any()
    with pytest.raises(ValueError, match="no female lives to maturity"):
        Brief()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the life table does not say when")
def test_memory_does_not_grow_without_records():
    class Hadza(abm.AgedModel):
        life_table = life_table("hadza")

    for kind in (abm.AgedModel, Hadza):
        model, held = kind(BISTABLE, size=0.1, records=False, rng=1), []
        for year in (200, 1000):
            model.advance_to(year)
            gc.collect()
            held.append(
                sum(
                    type(x) in (abm.Female, abm.Male, abm.Juvenile) and x.model is model
                    for x in gc.get_objects()
                )
            )
        assert 0 < held[1] < 2 * held[0]


def test_a_male_who_never_exits_has_no_follow_up():
    endless = ode.Variant("endless", terms={"m": "mu * nu * P"})
    runs = abm.simulate(BISTABLE.extend(endless), [5], size=0.1, replicates=1, engine="mesa")
    with pytest.raises(ValueError, match="no bound to go by; give a follow_up"):
        abm.paternity_summary(runs)


def test_founders_have_the_ages_of_the_survival_curve_when_nobody_retires():
    """Beyond maturity, males then die at a constant rate, so their ages are exponential."""
    p = BISTABLE.replace(t2=1e7)
    people = abm.AgedModel(p, start={"G": 2000}, rng=1).individuals()
    mean_life = 1 / (p.k * Course(p, ode.Ages()).mu)
    adult_years = -people["born"] - p.L / 2
    assert stats.kstest(adult_years, "expon", (0, mean_life)).pvalue > FALSE_ALARM
    assert stats.kstest(adult_years, "expon", (0, 1.3 * mean_life)).pvalue < FALSE_ALARM


@pytest.mark.parametrize(
    "change",
    [
        {"rates": {"birth_to_unreceptive": "FM / 3"}},
        {"terms": {"rho": "1 / 3"}},
        {"rates": {"birth_to_unreceptive": "max(0, rho * FM / 2 + FM * rho / 2)"}},
        {
            "rates": {"birth_to_unreceptive": "0"},
            "events": {"born": ("FM / 3", {"CM": 1}, "unknown")},
        },
    ],
)
def test_a_life_table_crowds_births_however_they_are_written(change):
    def births(p):
        field = Tabled(p, size=0.05, rng=1)._events.field
        young = field.table.changes[:, 5:].clip(0)
        return field.flows(np.arange(10.0, 17)) @ young

    np.testing.assert_allclose(births(EARLY.extend(ode.Variant("same", **change))), births(EARLY))


def test_births_that_crowding_would_divide_only_in_part_are_refused():
    mixed = ode.Variant("mixed", rates={"birth_to_unreceptive": "(rho + 0.1) * FM"})
    with pytest.raises(ValueError, match="'birth_to_unreceptive' is not in proportion to rho"):
        Tabled(EARLY.extend(mixed), size=0.05)
