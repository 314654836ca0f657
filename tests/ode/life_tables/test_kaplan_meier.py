"""Kaplan-Meier curves are read as the step functions that they are.

The files in tests/data/curves are what R (survival 3.5.3, broom 1.0.3) and lifelines 0.30.3 wrote
of the made-up lives.csv there.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import abm
import ode
from ode.ages.course import Course
from tests.support import DATA, agrees

pytestmark = [  # test_curve_guesses.py has these warnings
    pytest.mark.filterwarnings("ignore:the Kaplan-Meier curve's rows were read as"),
    pytest.mark.filterwarnings("ignore:by the Kaplan-Meier curve, no .* dies from age"),
]

MONKEY = ode.Parameters(t1=17, t2=32, rho=0.9)
STEPS = pd.DataFrame({"time": [1, 5, 12, 18, 18.1, 31], "surv": [0.8, 0.7, 0.55, 0.45, 0.3, 0]})


def years_lived(ages, sex, first, last):
    course = Course(ode.Parameters(t1=99, t2=99), ages)
    return course.years_between(sex, np.linspace(first, last, 50)).sum()


def ASR(p, ages):
    return ode.aged_equilibria(p, ages=ages)["ASR"][1]


@pytest.mark.filterwarnings("ignore:each row begins with a name")
@pytest.mark.parametrize("path", sorted((DATA / "curves").glob("*-*")), ids=lambda path: path.stem)
def test_the_years_lived_are_the_restricted_means_of_R_and_lifelines(path):
    expected = [8.287792039] * 2 if path.stem.startswith("both") else [8.415795455, 8.15]
    frame = pd.read_csv(path, sep="\t" if path.suffix == ".tsv" else ",")
    for source in (path, frame):
        found = [years_lived(ode.Ages(source, 5), sex, 0, 12) for sex in ("female", "male")]
        assert found == pytest.approx(expected, abs=1e-5)


def test_the_last_step_is_kept():
    females = 7 * 0.7 + 5 * 0.55
    males = females + 0.55 + 0.1 * 0.45 + 12.9 * 0.3
    assert ASR(MONKEY, ode.Ages(STEPS, 5)) == pytest.approx(males / females, rel=1e-5)


@pytest.mark.parametrize("engine", ["site", "mesa"])
def test_simulated_deaths_fall_on_the_steps(engine):
    options = {"size": 0.02, "replicates": 1, "engine": engine, "workers": 1, "seed": 1}
    people = abm.simulate(MONKEY, [40], ages=ode.Ages(STEPS, 5), **options).individuals()
    dead = people[people["cause"] == "death"]
    assert set((dead["exited"] - dead["born"]).round(4)) == set(STEPS["time"])


def test_the_old_die_although_the_study_ends_on_a_censoring():
    years = np.arange(21.0)
    curve = pd.DataFrame({"time": [*years, 20.01], "surv": np.exp(-0.1 * np.append(years, 20))})
    ages = ode.Ages(curve, 5)
    with pytest.warns(UserWarning, match="goes on") as caught:
        found = ASR(ode.Parameters(t1=30, t2=45, rho=0.9), ages)
    assert found == pytest.approx(1.0695, abs=1e-3)
    for warning, share in zip(caught, ("15%", "21%"), strict=True):
        assert f"{share} of their adult years rest on that guess" in str(warning.message)


def test_the_tail_has_the_mean_hazard_since_the_tenth_last_death():
    ages = np.cumsum(np.linspace(0.1, 2, 16))
    alive = np.append(np.linspace(0.9, 0.2, 15), 0.2)
    survival = Course(MONKEY, ode.Ages(pd.DataFrame({"time": ages, "surv": alive}), 5)).table[
        "male"
    ]
    assert survival.hazards[-1] == pytest.approx(np.log(alive[5] / 0.2) / (ages[-1] - ages[5]))


def test_the_tail_of_samples_reaches_back_ten_years():
    ages = np.arange(2.5, 31, 2.5)
    alive = np.exp(-((ages / 20) ** 2))
    curve = ode.Ages(pd.DataFrame({"time": ages, "surv": alive}), 5, curve="samples")
    hazard = Course(MONKEY, curve).table["male"].hazards[-1]
    assert hazard == pytest.approx((30**2 - 20**2) / 20**2 / 10)


@pytest.mark.parametrize("times", [[5, 10, 15, 20], [1, 5, 10, 15], [0, 2, 4, 6]])
def test_samples_at_even_intervals_are_joined_as_a_life_table_is(times):
    alive = [0.8, 0.5, 0.5, 0] if times[0] else [1, 0.5, 0.5, 0]
    table = pd.DataFrame({"age": [0, *times], "lx": [1, *alive]}).drop_duplicates()
    assert ode.Ages(pd.DataFrame({"time": times, "surv": alive})) == ode.Ages(table)


def test_both_sexes_are_read_in_one_way():
    curves = {"timeline": [1, 2, 3, 4.5], "F": [0.8, 0.5, 0, None], "M": [0.8, 0.5, None, 0]}
    ages = ode.Ages(pd.DataFrame(curves), 2)
    assert years_lived(ages, "female", 0, 3) == pytest.approx(years_lived(ages, "male", 0, 3))


@pytest.mark.parametrize("times", [[10, 15, 25], [10, 15, 20]])
def test_a_curve_of_adults_alone_is_warned_of(times):
    adults = pd.DataFrame({"timeline": times, "KM_estimate": [1, 0.85, 0.6]})
    with pytest.warns(UserWarning, match="no child dies before age 15"):
        ode.Ages(adults, 5, curve="steps")
    children = pd.DataFrame({"timeline": [1, 4], "KM_estimate": [0.8, 0.7]})
    whole = pd.concat([children, adults * [1, 0.7]])
    assert years_lived(ode.Ages(whole, 5), "male", 5, 15) == pytest.approx(7)


def test_the_warning_names_the_one_sex_whose_curve_is_of_adults():
    curves = {"timeline": [1, 15, 26], "female": [0.8, 0.5, 0], "male": [None, 0.8, 0]}
    with pytest.warns(UserWarning, match="no male child dies before age 15"):
        ode.Ages(pd.DataFrame(curves), 5, curve="steps")


def test_fertility_may_change_in_a_row_that_does_not_fall():
    rows = pd.DataFrame({"time": [1, 5, 8, 12, 17], "surv": [0.8, 0.8, 0.8, 0.5, 0.5]})
    ages = ode.Ages(rows.assign(mx=[0, 0.2, 0.4, 0.1, 0]), 5, "mx")
    course = Course(MONKEY, ages)
    assert [course.fertility(age) for age in (4, 6, 9, 13, 18)] == [0, 0.5, 1, 0.25, 0]
    assert ode.Ages(ages.life_table, 5, "mx") == ages


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [1, 9], "surv": [80, 30]}, "above 1 at age 1"),
        ({"timeline": [1, 9], "NA_estimate": [0.1, 0.3]}, "rise at age 9"),
        ({"timeline": [1, 9], "east": [0.8, 0.3], "west": [0.7, 0.3]}, "head them female and male"),
        ({"time": [1, 9], "surv_female": [0.8, 0.3]}, "a curve for both sexes or for each"),
        ({"time": [0, 9], "surv": [0, 0]}, "nobody who lives beyond age 0"),
    ],
)
def test_what_is_no_curve_of_both_sexes_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        ode.Ages(pd.DataFrame(columns))


def test_one_curve_may_have_any_label():
    def read(label):
        return ode.Ages(STEPS.set_axis(["timeline", label], axis=1), 5, curve="steps")

    assert read("Troop F") == read("KM_estimate")
    with pytest.warns(ode.ModelWarning, match="labelled 'female', and serves both sexes"):
        assert read("female") == read("KM_estimate")


@pytest.mark.parametrize("headings", [("timeline", "KM_estimate"), ("time", "surv")])
def test_the_remedy_for_two_curves_with_one_label_works(headings):
    age, label = headings
    table = STEPS.assign(males=STEPS["surv"] ** 2)
    with pytest.raises(ValueError, match="as in surv_female and surv_male"):
        ode.Ages(table.set_axis([age, label, label], axis=1), 5)
    ages = ode.Ages(table.set_axis([age, "surv_female", "surv_male"], axis=1), 5)
    assert [years_lived(ages, sex, 1, 5) for sex in ("female", "male")] == pytest.approx(
        [4 * 0.8, 4 * 0.8**2]
    )


def drawn_curve(rng, count, hazard, longest_watch):
    """Return SciPy's estimate for lives with a constant hazard, each watched for a random time."""
    lives = rng.exponential(1 / hazard, count)
    watched = rng.uniform(0, longest_watch, count)
    observed = stats.CensoredData.right_censored(np.minimum(lives, watched), lives > watched)
    curve = stats.ecdf(observed).sf
    return pd.Series(curve.probabilities, curve.quantiles)


def in_strata(heading, prefix):
    def write(curves):
        return pd.concat(
            pd.DataFrame({"time": x.index, heading: x.to_numpy(), "strata": prefix + sex[0]})
            for sex, x in curves.items()
        )

    return write


FORMS = [
    in_strata("surv", "sex="),
    in_strata("estimate", "d$sex="),
    in_strata("survival", "factor(sex)="),
    lambda curves: pd.concat(curves, axis=1).rename_axis("timeline"),
    lambda curves: curves["female"].rename_axis("timeline").to_frame("baboons"),
    lambda curves: curves["female"].rename_axis("timeline").to_frame("KM_estimate"),
]


@pytest.mark.filterwarnings("ignore:by the Kaplan-Meier curve, no .*child dies")
@given(
    seed=st.integers(0, 2**32),
    count=st.integers(12, 60),
    longest_watch=st.floats(20, 80),
    form=st.sampled_from(FORMS),
    as_file=st.booleans(),
)
def test_a_drawn_curve_keeps_its_area(seed, count, longest_watch, form, as_file, tmp_path_factory):
    rng = np.random.default_rng(seed)
    curves = {sex: drawn_curve(rng, count, 0.1, longest_watch) for sex in ("female", "male")}

    def read(curves):
        frame = form(curves)
        if not as_file:
            return ode.Ages(frame, 5)
        path = tmp_path_factory.getbasetemp() / "curve.csv"
        frame.to_csv(path, index=frame.index.name is not None)
        return ode.Ages(path, 5)

    ages = read(curves)
    females = curves["female"]
    area = np.diff(females.index, prepend=0) @ np.append(1, females.to_numpy()[:-1])
    assert years_lived(ages, "female", 0, females.index[-1]) == pytest.approx(area, abs=1e-5)

    # The last row says how long the study lasted. No other row that does not fall says anything.
    falls = {
        sex: x[(np.diff(x, prepend=1) < 0) | (x.index == x.index[-1])] for sex, x in curves.items()
    }
    if min(map(len, falls.values())) > 1:
        assert read(falls) == ages


@pytest.mark.slow
@pytest.mark.parametrize("is_joined", [False, True], ids=["steps", "wrongly as a life table"])
def test_over_many_samples_the_ASR_is_unbiased(is_joined):
    """To within 0.2%, for 300 lives. Nobody is watched beyond 40, so the tail matters."""
    rng = np.random.default_rng(1)
    errors = []
    for _ in range(2500):
        curve = drawn_curve(rng, 300, 0.1, 40)
        table = curve.rename_axis("time").to_frame("surv")
        if is_joined:
            table = pd.DataFrame({"age": [0, *curve.index], "lx": [1, *curve]})
        ages = ode.Ages(table, 5)
        found = years_lived(ages, "male", 5, 45) / years_lived(ages, "female", 5, 30)
        errors.append(found / 1.0695 - 1)
    beyond_bound = max(0, abs(np.mean(errors)) - 0.002)
    assert agrees(beyond_bound, stats.sem(errors)) != is_joined
