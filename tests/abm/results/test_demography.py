"""What a field worker could count, its figure, and groups that lose their females."""

import dataclasses
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
import compare
import ode
from abm.results.lives import ratio
from compare import plots
from examples.questions import grandmothers
from ode.ages.course import Course
from ode.model.parameters import states_of
from tests.support import BISTABLE, DATA, EVERYTHING, ROOT, agrees

HALF = {"daughters": 0.5, "sons": 0.5}


def test_each_measure_is_that_of_the_odes_equilibrium():
    """Sons who change strategy keep both there. A value that is 10% off must be seen."""
    p = BISTABLE.replace(r=0.1, g=0.3, rho=0.45).extend("inheritance", epsilon=0.3)
    x = ode.equilibria(p).query("stable").sort_values("P").iloc[-1]
    females = x.F + x.FG + x.FM
    exits = p.tau + p.lam + p.mu * (1 + p.k + 2 * p.nu * x.P)
    expected = pd.Series(
        {
            "population": 10 * x.P,
            "ASR": x.ASR,
            "juveniles": (x.CG + x.CM) / x.P,
            "births": p.rho * (x.FG + x.FM) / females,
            "waiting": x.F / females,
            "paired": x.FG / females,
            "pair_years": 1 / (p.beta + exits),
            "stolen": p.g * x.M / (x.M + x.FG),
            "break_ups": p.beta,
            "theft": p.g,
        }
    )
    start = x[list(ode.STATES)].to_dict()
    runs = abm.simulate(p, range(31), start=start, size=10, replicates=30, records=True, seed=1)
    found = abm.demography(runs, since=10)
    assert list(found) == ["value", "se", "unit"]
    assert list(found.index) == list(expected.index)
    assert agrees(found["value"] - expected, found["se"])
    for name in found.index:
        assert not agrees(found["value"][name] - 1.1 * expected[name], found["se"][name])


LIVES = ode.Ages(pd.DataFrame({"age": [0, 3, 10, 20], "lx": [1, 0.7, 0.5, 0.2]}), 3)
SITE = ode.Parameters(t1=12, t2=18, rho=0.9, g=0.2)
TROOPS = ode.Groups(4, **HALF, moves={"male": 0.5, "pair": 0.5, "juvenile": 1})
CASES = {
    "elders": {"p": grandmothers.model, "size": 0.1},
    "immigrants": {"p": BISTABLE.replace(L=8).extend(EVERYTHING), "size": 0.1},
    "mesa": {"p": SITE, "ages": LIVES, "size": 0.03, "engine": "mesa", "workers": 1},
    "troops": {"p": SITE, "ages": LIVES, "size": 0.005, "groups": TROOPS},
}


@pytest.mark.parametrize("since", [0, 5])
@pytest.mark.parametrize("case", CASES)
def test_the_records_give_what_frequent_censuses_do(case, since):
    times = ode.time_grid(15, 0.01)
    runs = abm.simulate(times=times, replicates=2, records=True, seed=1, **CASES[case])
    states = states_of(runs.parameters)
    totals = runs.counts[:, times >= since].mean(axis=(0, 1))
    expected = {
        "population": totals @ states.heads,
        "ASR": totals @ states.males / (totals @ states.females),
        "juveniles": totals @ states.mask("juvenile") / (totals @ states.heads),
        "paired": totals @ states.mask("pair") / (totals @ states.females),
    }
    found = abm.demography(runs, since=since)["value"]
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=3e-3)


def test_the_measures_of_groups():
    """Every adult male moves at 0.5 a year, and neither the young nor maturing sons count."""
    options = CASES["troops"] | {"size": 0.003, "replicates": 30, "records": True, "seed": 1}
    runs = abm.simulate(times=range(41), **options)
    found = abm.demography(runs, since=10)
    assert agrees(found["value"]["male_moves"] - 0.5, found["se"]["male_moves"])
    assert not agrees(found["value"]["male_moves"] - 0.56, found["se"]["male_moves"])
    lacking = runs.to_frame(by_group=True).query("t >= 10").eval("lacking = F + FG + FM == 0")
    by_replicate = lacking.groupby("replicate")["lacking"].mean()
    assert by_replicate.mean() > 0.05
    expected = [by_replicate.mean(), by_replicate.sem()]
    assert found.loc["without_females", ["value", "se"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("start", [{}, {"CG": 1}, {"FG": 1, "M": 1}])
@pytest.mark.parametrize("site", [{}, {"ages": LIVES, "groups": TROOPS}], ids=["plain", "site"])
def test_tiny_and_empty_populations_are_counted_and_drawn(start, site):
    p = BISTABLE.replace(t2=18, t1=18, rho=0.05)
    runs = abm.simulate(p, [9], start=start, replicates=1, records=True, seed=1, **site)
    found = abm.demography(runs)
    assert found["se"].isna().all()
    assert (found["value"]["population"] > 0) == bool(start)
    assert len(plots.demography(runs).axes) == 4 + bool(site)


@pytest.mark.parametrize("measure", [abm.demography, plots.demography])
def test_it_needs_records_and_some_years(measure):
    runs = abm.simulate(BISTABLE, [5], size=0.02, replicates=1, records=True)
    with pytest.raises(ValueError, match="since = 5 leaves nothing"):
        measure(runs, since=5)
    with pytest.raises(ValueError, match="no records"):
        measure(runs.rerun(records=False))


@pytest.fixture(scope="module")
def recipe():
    """The names that the recipe has when it comes to check its site."""
    text = (ROOT / "docs/recipes/field-site.md").read_text("utf-8")
    assert "within 0.02 of the table, and each troop is within 15% of its size" in text
    data, _, _, check = re.findall(r"```python\n(.*?)```", text, re.S)[:4]
    names = {}
    exec(
        data.replace('"examples/', f'"{ROOT.as_posix()}/examples/') + check.partition("print")[0],
        names,
    )
    return names


def test_each_troop_of_the_recipe_has_the_sites_asr_and_on_islands_the_check_complains(recipe):
    runs = recipe["runs"]
    site = abm.demography(runs, since=100)["value"]["ASR"]
    troops = abm.demography(runs, since=100, by_group=True)
    np.testing.assert_allclose(troops["ASR"], site, rtol=0.1)
    assert troops["census_ASR"]["Ridge"] == 20 / 12
    islands = runs.rerun(groups=dataclasses.replace(runs.groups, links="islands"))
    with pytest.warns(UserWarning, match='in Spring, .* in Marsh, .* give links="by_size"'):
        abm.demography(islands, since=100)
    assert "Far from the data" in plots.demography(islands, since=100).get_suptitle()


def complaints(runs, since=50):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        abm.demography(runs, since=since)
    return " ".join(str(one.message) for one in said)


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (0.5, "are 2 times the life table's. It probably counts only daughters"),
        (1.3, "by the table the population would grow"),
        (0.75, "by the table the population would shrink"),
        (1000, ""),
    ],
)
def test_births_that_are_far_from_the_table_are_explained(recipe, factor, words):
    table = recipe["table"].assign(mx=factor * recipe["table"]["mx"])
    ages = ode.Ages(table, recipe["maturity"], "mx")
    said = complaints(recipe["runs"].rerun(ages=ages, times=range(0, 201, 10)))
    assert words in said
    assert bool(said) == bool(words)


@pytest.mark.filterwarnings("ignore:the start has up to")
def test_each_remedy_for_a_size_or_a_census_ends_the_complaint(recipe):
    def site(rows, years=300, growth=0.07, **changes):
        p = recipe["p"].replace(rho=ode.rho_for(recipe["p"], ages=recipe["ages"], growth=growth))
        groups = dataclasses.replace(recipe["troops"], rows=rows)
        return recipe["runs"].rerun(p=p, groups=groups, times=ode.time_grid(years, 2), **changes)

    ranges = recipe["census"][["group", "population"]]
    assert "The start still shows" in complaints(site(ranges, 100), since=0)
    assert not complaints(site(ranges, 100, start="settled"), since=0)
    assert "raise growth" in complaints(site(ranges, growth=0.015, start="settled"))
    assert not complaints(site(ranges, growth=0.1, start="settled"))
    few_males = recipe["census"].assign(M=0, G=0)
    assert re.search(r"census has .*30 males for 72 females in all", complaints(site(few_males)))


def test_the_site_of_the_recipe_matches_its_data_within_the_bounds_that_it_states(recipe):
    """The figure is read back. Its wrong model is the same site with females hunted."""
    names = recipe
    table, runs = names["table"], names["runs"]

    def errors(runs):
        survivors, births, _, troops, _ = plots.demography(runs, since=100).axes
        lines = {line.get_label(): line.get_data() for line in (*survivors.lines, *troops.lines)}
        of_survival = [
            np.interp(age, *lines[f"{sex.capitalize()}s"]) - lx / 1000
            for sex, last in (("female", 17), ("male", 28))
            for age, lx in zip(table["age"], table[f"lx_{sex}"], strict=True)
            if age <= last
        ]
        simulated, given = (patch.get_data().values for patch in births.patches)
        assert given.max() == pytest.approx(table["mx"].max())
        asked = names["census"]["population"].to_numpy()
        np.testing.assert_allclose(lines["Asked for"][1], asked)
        gaps = of_survival, simulated - given, lines["Mean"][1] / asked - 1
        return np.array([np.abs(gap).max() for gap in gaps])

    assert (errors(runs) < [0.02, 0.02, 0.15]).all()
    hunted = names["p"].extend(ode.Variant("hunting", terms={"f": "f + 0.04"}))
    with pytest.warns(UserWarning, match="added deaths"):
        wrong = runs.rerun(p=hunted, times=range(0, 301, 10))
    assert (errors(wrong) > [0.02, 0.02, 0.15]).all()


def test_the_census_of_the_recipe_is_a_plausible_draw_and_one_with_more_young_is_not(recipe):
    """Each count and each column's total is within 4,000 draws, which fails at a rate of 0.03."""
    ranges = dataclasses.replace(recipe["troops"], rows=recipe["census"][["group", "population"]])
    options = {"groups": ranges, "start": "settled", "replicates": 4000, "records": False}
    drawn = recipe["runs"].rerun(times=[40], seed=2, **options).group_counts[:, 0]

    def cells_and_totals(counts):
        totals = counts.sum(axis=-2)
        young = totals[..., -2:].sum(axis=-1) / (totals @ states_of(BISTABLE).heads)
        return np.concatenate([counts.reshape(*young.shape, -1), totals, young[..., None]], -1)

    def is_plausible(census):
        counted = cells_and_totals(census.reindex(columns=ode.STATES, fill_value=0).to_numpy())
        expected = cells_and_totals(drawn)
        return ((expected.min(axis=0) <= counted) & (counted <= expected.max(axis=0))).all()

    assert is_plausible(recipe["census"])
    assert not complaints(recipe["runs"])
    other = pd.read_csv(DATA / "too_many_young.csv")
    assert not is_plausible(other)
    groups = dataclasses.replace(recipe["troops"], rows=other)
    said = complaints(recipe["runs"].rerun(groups=groups, times=range(0, 201, 10)))
    assert "the census has 45% young in all (simulated: 33%)" in said


def test_the_censuss_ASR_stands_with_its_interval_beside_the_band(recipe):
    runs = recipe["runs"]
    ridge = abm.demography(runs, since=100, by_group=True).loc["Ridge"]
    shares = np.array(stats.binomtest(20, 32).proportion_ci())
    assert ridge[["census_low", "census_high"]].tolist() == pytest.approx(shares / (1 - shares))
    found = abm.demography(runs, since=100)
    expected = [104 / 72, 104 / 72 * np.sqrt(1 / 104 + 1 / 72)]
    assert found.loc["census_ASR", ["value", "se"]].tolist() == pytest.approx(expected)
    assert found["value"]["census_juveniles"] == 87 / 263

    ax = plots.demography(runs, since=100).axes[4]
    where = ode.switch_asr(recipe["p"], ages=recipe["ages"])
    band = ax.patches[0].get_bbox().intervaly
    assert band == pytest.approx([where.guarding_above, where.multiple_mating_below])
    shares = np.array(stats.binomtest(104, 176).proportion_ci())
    assert ax.collections[0].get_segments()[-1][:, 1] == pytest.approx(shares / (1 - shares))


@pytest.mark.filterwarnings("ignore:the life table has births from")
def test_each_group_is_held_to_its_own_ages(recipe):
    rows = pd.DataFrame({"population": [200] * 4, "t1": [17, 17, 17, 13], "rho": 0.9})
    groups = ode.Groups(rows, **HALF)
    runs = recipe["runs"].rerun(groups=groups, start="settled", times=range(0, 151, 10))
    assert "births" not in complaints(runs)
    ax = plots.demography(runs, since=50).axes[2]
    counts, ages = ax.lines[0].get_data()
    simulated = ax.patches[0].get_data().values[[10, 15]]
    assert np.interp([10.5, 15.5], ages, counts) == pytest.approx(simulated, rel=0.15)


def test_an_error_that_cannot_be_estimated_is_nan():
    assert np.isnan(ratio(np.array([1.0, 0, 0]), np.array([33.0, 0, 0]))[1])
    assert np.isnan(ratio(np.zeros(3), np.array([0.2, 0.1, 0]))[1])
    assert ratio(np.array([1.0, 2, 0]), np.array([33.0, 40, 0]))[1] > 0


LONELY = pd.DataFrame({"FG": [60, 1, 1, 0], "M": [30, 5, 5, 5], "size": [0.3, 1e-4, 1e-4, 0.1]})


def test_groups_that_lose_their_females_for_good_are_warned_of_and_marked(tmp_path):
    """The last is a band of males from the start, and the two before it cannot last."""
    troops = ode.Groups(LONELY, daughters=0, sons=1, moves={"male": 1})
    options = {"groups": troops, "replicates": 2, "seed": 1}
    message = "of the groups have lost their females for good.*daughters=0.02"
    with pytest.warns(UserWarning, match=f"50% {message}"):
        runs = abm.simulate(BISTABLE, [0, 100], **options)
    with pytest.warns(UserWarning, match=f"50% {message}"):
        compare.fixation(BISTABLE, horizon=100, **options)
    with pytest.warns(UserWarning, match=f"some {message}"):
        compare.sweep(pd.DataFrame({"L": [35]}), tmp_path, years=100, **options)

    ax = plots.strip(runs)
    assert "Only adult males" in [text.get_text() for text in ax.get_legend().get_texts()]
    marked = ~ax.collections[1].get_array().mask
    assert marked[[0, 3], 0].tolist() == [False, True]


@pytest.mark.parametrize(
    "way", [{"daughters": 0.001}, {"daughters": 0, "moves": {"pair": 1e-4}, "links": "ring"}]
)
def test_where_females_can_come_back_there_is_no_warning(way):
    runs = abm.simulate(
        BISTABLE, [100], groups=ode.Groups(LONELY, sons=1, **way), replicates=2, seed=1
    )
    assert not (runs.group_counts[:, -1, 1] @ states_of(runs.parameters).stock).any()


def test_the_retired_are_those_that_the_life_table_implies():
    table = pd.read_csv(ROOT / "examples" / "hadza.csv")
    ages = ode.Ages(table, 19)
    p = ode.Parameters(t2=60)
    options = {"start": "guarding", "size": 0.3, "replicates": 12, "records": True, "seed": 1}
    found = abm.demography(abm.simulate(p, [400], ages=ages, **options), since=100)
    grid = np.arange(0.005, 150, 0.01)
    alive = Course(p, ages).alive("female", grid)
    retired = alive @ ((grid > p.t1) * 1 + (grid > p.t2))
    expected = found["value"]["population"] * retired / (2 * alive.sum() - retired)
    assert agrees(found["value"]["retired"] - expected, found["se"]["retired"])
    assert not agrees(found["value"]["retired"] - 0.8 * expected, found["se"]["retired"])


def test_the_moves_of_elders_are_not_those_of_adult_males():
    elders = ode.Variant(
        "elders",
        states={"E": "elder"},
        rates={"M_exits": "(m - lam) * M"},
        events={"retires": ("lam * M", {"M": -1, "E": 1}), "dies": ("mu * E", {"E": -1})},
    )
    groups = ode.Groups(3, daughters=0.5, sons=0.5, moves=0.5)
    options = {"R0": 1, "size": 0.1, "replicates": 8, "records": True, "seed": 1}
    runs = abm.simulate(BISTABLE.extend(elders), [200], groups=groups, **options)
    value, se, _ = abm.demography(runs, since=50).loc["male_moves"]
    assert agrees(value - 0.5, se)
    assert not agrees(value - 0.6, se)
