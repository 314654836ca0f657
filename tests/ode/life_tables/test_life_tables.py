"""Life tables that are easily misread: each gives its right value, a warning or a refusal."""

import io

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from tests.support import BISTABLE


@pytest.fixture(params=["frame", "file"])
def read(request, tmp_path):
    def ages_from(text, **options):
        text = text.replace("/", "\n")
        if request.param == "frame":
            return ode.Ages(pd.read_csv(io.StringIO(text)), **options)
        (tmp_path / "table.csv").write_text(text)
        return ode.Ages(tmp_path / "table.csv", **options)

    return ages_from


def curve(ages):
    return ages.life_table[["age", "lx"]].to_numpy().T


@pytest.mark.parametrize(
    "headings", ["age,lx,age,lx", "age,lx,age.1,lx.1", "age,lx...2,age...3,lx...4", "x,qx,x,qx"]
)
def test_the_sexes_side_by_side_are_refused(read, headings):
    with pytest.raises(ValueError, match="side by side, keep one column of ages"):
        read(f"{headings}/0,1,0,1/5,.8,5,.4/50,.1,50,.05")


def test_ages_may_be_repeated_only_if_they_are_the_same(read):
    ages = read("age,lx_female,age,lx_male/0,1,0,1/5,.8,5,.4")
    assert ages.life_table["lx"].tolist() == [1, 0.8, 1, 0.4]
    with pytest.raises(ValueError, match="two columns 'age'"):
        read("age,lx_female,age,lx_male/0,1,0,1/5,.8,9,.4")


@pytest.mark.parametrize(
    ("labels", "edges"),
    [
        ("0 1-14 15-44 45-49", [0, 1, 15, 45, 50]),
        ("<1 1-14 15-44 45-49", [0, 1, 15, 45, 50]),
        ("0-1 1-15 15-45 45-50", [0, 1, 15, 45, 50]),
        ("0 1 15 45-49", [0, 1, 15, 45, 50]),
        ("0 5 10 15-20", [0, 5, 10, 15, 20]),
        ("0 1 15 45", [0, 1, 15, 45, 75]),
        ("0 1-14 15-44 45+", [0, 1, 15, 45, 75]),
    ],
)
def test_the_last_interval_ends_where_it_says(read, labels, edges):
    ages = read("age,qx/" + "/".join(f"{label},.5" for label in labels.split()))
    np.testing.assert_allclose(curve(ages), [edges, 0.5 ** np.arange(5)])


def test_nobody_outlives_a_closed_interval_in_which_all_die(read):
    np.testing.assert_allclose(
        curve(read("age,qx/0-4,.5/5-9,.5/10-14,1")), [[0, 5, 10, 15], [1, 0.5, 0.25, 0]]
    )


@pytest.mark.parametrize("labels", ["0 1-4 5-9 20-24", "0 1-4 5-14 10-19"])
def test_a_gap_or_an_overlap_is_refused_where_it_would_mislead(read, labels):
    def table(headings, cells):
        return f"{headings}/" + "/".join(map(",".join, zip(labels.split(), cells, strict=True)))

    with pytest.raises(ValueError, match="interval from age 5 does not end where the next begins"):
        read(table("age,qx", [".1"] * 4))
    with pytest.raises(ValueError, match="interval from age 5"):
        read(table("age,lx,mx", ["9,0", "8,0", "7,1", "6,0"]), fertility="mx")
    with pytest.warns(UserWarning, match="a gap or an overlap after the interval from age 5"):
        assert curve(read(table("age,lx", "8421")))[1].tolist() == [1, 0.5, 0.25, 0.125]


@pytest.mark.filterwarnings("ignore:in the life table, .* was read as")
@pytest.mark.parametrize(
    ("separator", "survivors", "last"),
    [
        (",", "100 78.765 57.125", 0.57125),
        (",", "100.000 78.765 40", 0.4),
        (",", "100.000 78.765 950", 0.0095),
        (",", '"100,000" "78,765" 40', 0.0004),
        (";", "100 78,765 57,125", 0.57125),
        (";", "100,000 78,765 40", 0.4),
        (";", "100.000 78.765 40", 0.0004),
        (";", "100.000 78.765 57.125", 0.57125),
    ],
)
def test_survivors_with_three_decimals_or_in_thousands(separator, survivors, last, tmp_path):
    rows = zip(["age", "0", "5", "50"], ["lx", *survivors.split()], strict=True)
    (tmp_path / "table.csv").write_text("\n".join(map(separator.join, rows)))
    np.testing.assert_allclose(curve(ode.Ages(str(tmp_path / "table.csv")))[1], [1, 0.78765, last])


def test_a_mark_that_could_be_either_is_said(tmp_path):
    (tmp_path / "table.csv").write_text("age,lx\n0,100.000\n5,78.765\n50,40")
    with pytest.warns(UserWarning, match=r"100\.000 was read as having decimals"):
        ode.Ages(tmp_path / "table.csv")


@pytest.mark.parametrize("maturity", [5, 19, None])
@pytest.mark.filterwarnings("ignore:the life table does not say when")
def test_ages_in_months_are_warned_of(read, maturity):
    ages = read("age,lx/0,1/12,.8/60,.7/200,.4/288,0", maturity=maturity)
    with pytest.warns(UserWarning, match="in months or days, give years"):
        abm.simulate(BISTABLE, [0], ages=ages, replicates=1)


def test_headings_in_capitals(read):
    plain = read("age,lx,mx/0,1,0/5,.5,2/20,0,0", fertility="mx")
    assert read("Age,lx,MX/0,1,0/5,.5,2/20,0,0", fertility="mx") == plain
    with pytest.warns(UserWarning, match="'LX' was read as lx"):
        assert read("AGE,LX,MX/0,1,0/5,.5,2/20,0,0", fertility="mx") == plain


def test_a_column_of_times_beside_a_life_table_is_the_calendars(read):
    assert read("Time,age,lx/2020,0,1/2020,5,0.8") == read("age,lx/0,1/5,0.8")


@pytest.mark.parametrize("age", ["Age Group", "Age class", "age_group", "Age-group (years)"])
@pytest.mark.parametrize("last", ["85+", "85 years and over", "85 Years or older", ">=85"])
def test_the_ages_as_they_are_published(read, age, last):
    ages = read(f"{age},lx_female,lx_male/Under 1 year,9,9/1-84 years,8,7/{last},2,1")
    assert ages == read("age,lx_female,lx_male/0,9,9/1,8,7/85,2,1")


def test_a_column_for_each_sex_in_capitals(read):
    with pytest.warns(UserWarning, match="'LX' was read as lx"):
        ages = read("AGE,LX_FEMALE,LX_MALE/0,9,9/5,8,7")
    assert ages == read("age,lx_female,lx_male/0,9,9/5,8,7")


@pytest.mark.parametrize("others", ["qx,qx_5", "qx,nqx", "ex,ex"])
def test_columns_that_are_never_read_may_be_there_twice(read, others):
    assert read(f"age,lx,{others}/0,10,.2,.6/5,8,.3,.7") == read("age,lx/0,10/5,8")


@pytest.mark.parametrize(("heading", "certain"), [("qx", 1), ("qx", 1000), ("px", 0)])
def test_a_last_qx_of_1_closes_a_table_of_survivors(read, heading, certain):
    rows = "0-9,1000,/10-19,700,/20-29,620,/30-39,520,/40-49,420"
    ages = read(f"age,lx,{heading}/{rows},{certain}", maturity=18)
    assert ages == read("age,lx/0,1000/10,700/20,620/30,520/40,420/50,0", maturity=18)
    p = ode.Parameters(t1=40, t2=80)
    assert ode.aged_equilibria(p, ages=ages)["ASR"].tolist() == pytest.approx(
        [1.3254] * 2, abs=1e-3
    )
    assert curve(read(f"age,lx,{heading}/{rows.replace('-49', '+')},{certain}"))[1, -1] > 0


COUNTS = "age,lx,births/0,1000,0/5,700,256/10,600,459/15,400,385/20,100,0"
DEATHS = "age,lx,mx/0,1000,.071/5,700,.031/10,600,.081/15,400,.27/20,100,.5"


def test_counts_of_births_are_not_advised_as_the_fertility(read):
    with pytest.warns(UserWarning, match="divide each by the years") as caught:
        read(COUNTS)
    assert "fertility=" not in str(caught[0].message)
    with pytest.warns(UserWarning, match="taken for rates of birth, but holds whole numbers"):
        read(COUNTS, fertility="births")
    assert read(COUNTS.replace("births", "ASFR"), fertility="ASFR").fertility == "ASFR"


def test_rates_of_death_are_not_advised_as_the_fertility(read):
    assert read(DEATHS).fertility is None  # and there is no warning
    with pytest.warns(UserWarning, match="agrees with the table's rates of death"):
        read(DEATHS, fertility="mx")


def test_a_file_that_is_refused_is_named(tmp_path):
    (tmp_path / "rising.csv").write_text("age,lx\n0,1\n5,2")
    with pytest.raises(ValueError, match=r"rising\.csv: in the life table, the survivors rise"):
        ode.Ages(tmp_path / "rising.csv")
    with pytest.raises(FileNotFoundError):
        ode.Ages(tmp_path / "absent.csv")
