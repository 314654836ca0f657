"""A row may give its size in individuals, wherever rows are read."""

import json

import numpy as np
import pandas as pd
import pytest

import abm
import compare
import ode
from abm.results.simulated import habitat_of
from compare.cli import main
from ode.ages import settled_state
from ode.ages.equilibria import Settled
from ode.groups.layout import lay_out
from tests.support import BISTABLE, ROOT

TROOPS = pd.DataFrame({"FG": [10, 14], "G": [2, 3], "CG": [20, 25]})
QUICK = {"years": 1, "replicates": 1, "seed": 1, "workers": 1}


def troops(rows):
    return ode.Groups(rows, daughters=0.5, sons=0.5)


def test_a_rows_heads_give_the_size_that_size_for_does():
    rows = pd.DataFrame({"L": [25, 40], "population": [60, None], "adults": [None, 30]})
    expected = [
        ode.size_for(BISTABLE.replace(L=25), population=60),
        ode.size_for(BISTABLE.replace(L=40), adults=30),
    ]
    np.testing.assert_allclose(abm.simulate_many(BISTABLE, rows, [1], seed=1).sizes, expected)


def test_counted_troops_keep_their_numbers_with_a_population_and_warn_without():
    with pytest.warns(UserWarning, match="42 individuals head for 568.* a column population"):
        abm.simulate(BISTABLE, [1], groups=troops(TROOPS), replicates=1, seed=1)
    with pytest.warns(UserWarning, match="far from what the size sustains"):
        abm.simulate_many(BISTABLE, TROOPS, [1], seed=1)
    abm.simulate_many(BISTABLE, TROOPS, [1], size=1, seed=1)

    sized = troops(TROOPS.assign(population=[42, 42]))
    runs = abm.simulate(BISTABLE, [0], groups=sized, replicates=1, seed=1)
    assert runs.to_frame(by_group=True)["P"].tolist() == [42, 56]
    settled = ode.solve(BISTABLE, [3000], groups=sized)["P"] * habitat_of(runs).layout.sizes
    np.testing.assert_allclose(settled, 42)


def test_an_empty_troop_may_have_room_for_some():
    rows = pd.DataFrame({"FG": [0], "population": [57]})
    assert abm.simulate_many(BISTABLE, rows, [1], seed=1).sizes[0] == pytest.approx(0.1, abs=0.005)


def test_text_under_population_is_a_label():
    rows = pd.DataFrame({"population": ["Gombe", "Tai"]})
    many = abm.simulate_many(BISTABLE, rows, [1], seed=1)
    assert many.sizes.tolist() == [1, 1]
    assert many.to_frame()["population"].tolist() == ["Gombe", "Tai"]
    with pytest.warns(UserWarning, match="population holds text"):
        abm.simulate_many(BISTABLE, rows.assign(population=["42", "56"]), [1], seed=1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"population": [50], "size": [1]}, "only one of size, population and adults"),
        ({"adults": [0]}, "adults must be above 0"),
        ({"population": [50], "rho": [0.01]}, "no size gives so many"),
        ({"Population": [50]}, "Did you mean 'population'"),
        ({"plan": [ode.Schedule({0: BISTABLE})]}, "'plan' holds a Schedule"),
        ({"history": [[30, 40]]}, "'history' holds a list"),
    ],
)
def test_rows_that_would_be_misread_are_refused(columns, message):
    rows = pd.DataFrame(columns)
    with pytest.raises(ValueError, match=message):
        abm.simulate_many(BISTABLE, rows, [1], seed=1)
    with pytest.raises(ValueError, match=message):
        ode.solve(BISTABLE, [1], groups=ode.Groups(rows, daughters=0, sons=0))


def test_a_study_takes_heads_from_a_table_and_from_a_grid(tmp_path):
    (tmp_path / "sites.csv").write_text("name;Population;adults\na;1.140,0;\nb;;30\n")
    summary = compare.sweep(tmp_path / "sites.csv", tmp_path / "a", base=BISTABLE, **QUICK).summary
    expected = [ode.size_for(BISTABLE, population=1140), ode.size_for(BISTABLE, adults=30)]
    assert summary["size"].tolist() == expected
    (tmp_path / "grid.toml").write_text("[grid]\npopulation = [1140]")
    summary = compare.sweep(tmp_path / "grid.toml", tmp_path / "b", base=BISTABLE, **QUICK).summary
    assert summary[["population", "size"]].to_numpy().tolist() == [[1140, expected[0]]]


def test_a_stored_study_in_which_population_was_a_label_goes_on_so(tmp_path):
    rows = pd.DataFrame({"L": [30], "population": [42]})
    with pytest.warns(UserWarning, match="carried along as a label"):
        compare.sweep(rows, tmp_path, labels=["population"], **QUICK)
    with pytest.warns(UserWarning, match="as a label") as said:
        again = compare.sweep(rows, tmp_path, **QUICK)
    assert "choose another folder" in str(said[0].message)
    assert (again.computed, again.summary["size"].item()) == (0, 1)


def test_a_study_refuses_a_column_of_schedules(tmp_path):
    rows = pd.DataFrame({"L": [30], "plan": [ode.Schedule({0: BISTABLE})]})
    with pytest.raises(ValueError, match="'plan' holds a Schedule"):
        compare.sweep(rows, tmp_path, **QUICK)


def test_a_file_of_troops_may_give_their_populations(tmp_path):
    TROOPS.assign(population=[42, 56]).to_csv(tmp_path / "troops.csv", index=False)
    options = "--daughters 0.5 --sons 0.5 --replicates 1 --horizon 1 --seed 1"
    with pytest.raises(SystemExit, match="0"):
        main(f"fixation --groups {tmp_path}/troops.csv {options} --out {tmp_path}".split())
    stored = json.loads((tmp_path / "fixation.json").read_text())
    assert stored["groups"]["rows"]["population"] == [42, 56]


SITE = ode.Parameters(t1=17, t2=20, rho=0.9)
SITE_AGES = ode.Ages(ROOT / "examples" / "site_life_table.csv", {"female": 5, "male": 9}, "mx")
INVADED = pd.DataFrame({"population": 100, "F": 9, "FG": 23, "CG": 45, "M": [1, 0]})


def sizes_of(groups, p=SITE, ages=SITE_AGES):
    return habitat_of(
        abm.simulate(p, [0], ages=ages, groups=groups, replicates=1)
    ).grouped.layout.sizes


def test_linked_troops_are_sized_by_one_strategy_and_the_other_is_named():
    by_strategy = 100 / ode.aged_equilibria(SITE, ages=SITE_AGES)["P"].to_numpy()
    share = by_strategy[1] / by_strategy[0]
    with pytest.warns(UserWarning, match=f"guarding wins instead, a group settles at {share:.0%}"):
        np.testing.assert_allclose(sizes_of(troops(INVADED)), by_strategy[1])
    apart = ode.Groups(INVADED, daughters=0.5, sons=0)
    np.testing.assert_allclose(sizes_of(apart), by_strategy[::-1])


def test_so_are_those_under_the_papers_rates():
    p = ode.Parameters(L=30, t2=28, rho=0.6)
    with pytest.warns(UserWarning, match="If guarding wins instead"):
        runs = abm.simulate(p, [0], groups=troops(INVADED), replicates=1)
    expected = ode.size_for(p, population=100, start="multiple_mating")
    np.testing.assert_allclose(habitat_of(runs).layout.sizes, expected)


def test_troops_keep_their_own_sizes_where_the_strategies_differ_little():
    p = SITE.replace(t2=32, g=0.5)
    by_strategy = 100 / ode.aged_equilibria(p, ages=SITE_AGES)["P"].to_numpy()
    assert 0 < abs(by_strategy[0] / by_strategy[1] - 1) < 0.1
    np.testing.assert_allclose(sizes_of(troops(INVADED), p), by_strategy[::-1])


def test_a_lone_male_is_no_invader_of_another_start():
    lone = troops(pd.DataFrame({"population": 50, "M": [1, None]}))
    with pytest.warns(UserWarning, match="in row 0, the head counts are the whole start"):
        abm.simulate(BISTABLE, [0], groups=lone, start="guarding", replicates=1)
    meant = troops(lone.rows.assign(F=[0, None]))
    runs = abm.simulate(BISTABLE, [0], groups=meant, start="guarding", replicates=1)
    assert runs.group_counts[0, 0, 0].sum() == 1


def test_a_census_under_another_heading_is_told_of_population(tmp_path, capsys):
    census = pd.DataFrame({"group_size": [18, 27, 21]})
    with pytest.raises(ValueError, match="head it 'population'"):
        abm.simulate(BISTABLE, [0], groups=troops(census))
    with pytest.warns(UserWarning, match="head it 'population'"):
        abm.simulate(BISTABLE, [0], groups=troops(census.set_axis(["size"], axis=1)), replicates=1)
    census.to_csv(tmp_path / "troops.csv", index_label="group")
    line = f"run --groups {tmp_path}/troops.csv --daughters 0 --sons 1 --years 1 --replicates 1"
    with pytest.raises(SystemExit):
        main([*line.split(), "--out", str(tmp_path)])
    assert "head it 'population'" in capsys.readouterr().err


def test_guarders_with_too_few_males_are_told_so_and_each_remedy_works():
    p = SITE.replace(t2=14)
    options = {"ages": SITE_AGES, "size": 0.05, "replicates": 1}
    with pytest.raises(ValueError, match=r"too few males.* only 0\.4 males.* rho above 1\.1;"):
        abm.simulate(p, [0], start="settled", **options)
    assert abm.simulate(p, [0], start="multiple_mating", **options).counts.any()
    assert abm.simulate(p.replace(rho=1.1), [0], start="settled", **options).counts.any()


def test_many_unlike_groups_solve_each_equilibrium_once(monkeypatch):
    solved = []
    monkeypatch.setattr(
        settled_state, "settled", lambda *case: solved.append(case) or Settled(99, 1, 0, 9, 8)
    )
    rows = pd.DataFrame({"t2": np.linspace(60.01, 70.01, 140), "population": 50})
    lay_out(BISTABLE, troops(rows), None, None, "settled", ages=ode.Ages(maturity=14.9))
    assert len(solved) == 2 * len(rows)
