"""What a figure says matches what it shows."""

import contextlib
import dataclasses
import itertools
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import seaborn as sns
from matplotlib.colors import to_hex
from scipy import stats

import abm
import compare
import ode
from compare import plots
from compare.cli import main
from compare.plots.style import INK
from compare.plots.titles import headline, of_the_replicates
from examples.questions import carers
from tests.support import BISTABLE, COEXISTING, INHERITING, ROOT


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_first_figure_says_who_picks_what():
    runs = abm.simulate(BISTABLE, ode.time_grid(4000, 100), replicates=40, seed=1)
    figure = plots.run_figure(runs, compare.predict_fixation(BISTABLE))
    assert figure.get_suptitle().startswith("The ODE picks guarding, and chance picks either")
    assert "Final split by theory: 52% to 48%" in legend(figure.axes[1])
    assert "Mean of the replicates" in legend(plots.ensemble(runs, "F"))


def test_the_bands_of_the_theory_say_from_when_it_has_a_caveat():
    runs = abm.simulate(BISTABLE, ode.time_grid(3000, 100), size=0.25, replicates=4, seed=1)
    with pytest.warns(UserWarning, match="should not be trusted") as caught:
        compare.moments(BISTABLE, runs.times, size=0.25)
    (note,) = plots.theory_bands(runs).texts
    assert " ".join(note.get_text().lower().split()) in str(caught[0].message)
    assert not plots.theory_bands(runs.rerun(times=[0, 10], size=4), ax=plt.subplots()[1]).texts


def test_the_style_for_a_screen_undoes_that_for_a_journal():
    plots.use_style()
    before = dict(plt.rcParams)
    plots.use_style(columns=1)
    plots.use_style()
    assert dict(plt.rcParams) == before


def test_a_schedules_figure_shows_what_changes():
    plan = ode.Schedule({0: INHERITING, 5: INHERITING.replace(epsilon=0.1)})
    runs = abm.simulate(plan, [0, 10], replicates=3, size=0.1, seed=1)
    assert "Sons who change strategy" in plots.run_figure(runs).axes[2].get_ylabel()
    assert "Saddle" not in legend(plots.paths(runs))


def test_a_maps_grey_cells_are_in_its_legend_and_free_of_contours():
    cells = compare.noise_landscape(BISTABLE, {"L": [5, 12, 20, 35], "t1": [32, 45, 55]}, size=0.02)
    cells.loc[cells["L"] < 30, "p_multiple_mating"] = float("nan")
    ax = plots.probability_map(cells)
    assert legend(ax)[-1] == "No population, or no answer"
    assert not [
        path
        for lines in ax.collections[1:]
        for path in lines.get_paths()
        if (path.vertices[:, 0] < 35).any()
    ]


def test_sizes_differ_in_more_than_colour():
    cells = compare.noise_landscape(BISTABLE, {"size": [1, 4, 16, 64], "R0": [0.2, 0.8]})
    lines = [
        line for line in plots.win_probability(cells).lines if line.get_label().startswith("Size")
    ]
    assert (
        len({line.get_color() for line in lines})
        == len({str(line._unscaled_dash_pattern) for line in lines})
        == 4
    )


def test_a_legend_names_only_what_is_there_and_in_words():
    result = compare.convergence(BISTABLE, [5], sizes=[16, 64], replicates=10, seed=1)
    assert not [text for text in legend(plots.convergence(result)) if "resolved" in text]
    ax = sns.histplot(x=[1, 2], hue=["guarding", "multiple_mating"], ax=plt.subplots()[1])
    assert legend(plots.legend_in_words(ax)) == ["Guarding", "Multiple mating"]


@pytest.mark.parametrize(("columns", "width"), [(1, 3.4), (2, 7)])
def test_a_journals_figure_has_its_width_and_keeps_its_text_inside(columns, width):
    runs = abm.simulate(BISTABLE, [0, 10, 20], replicates=4, size=0.1, seed=1)
    plots.use_style(columns=columns)
    try:
        for figure in (plots.run_figure(runs), plots.ensemble(runs).figure):
            figure.draw_without_rendering()
            drawn = figure.get_tightbbox()
            assert figure.get_figwidth() == width
            assert -0.01 < drawn.x0 < drawn.x1 < width + 0.01
    finally:
        plots.use_style()


def test_a_ratio_of_the_survivors_says_so():
    runs = abm.simulate(BISTABLE, [0, 1000], replicates=20, size=0.1, seed=1)
    assert plots.ensemble(runs, "R").texts[0].get_text().startswith("Survivors only")
    assert not plots.ensemble(runs, "P").texts


def test_a_studys_figure_has_intervals_and_shows_who_leads(tmp_path):
    options = {"years": 300, "size": 0.3, "replicates": 40, "seed": 1}
    study = compare.sweep(pd.DataFrame({"L": [25, 45]}), tmp_path, base=INHERITING, **options)
    ax = plots.study(study)
    assert ax.get_xlabel().endswith("leads")
    assert sorted(legend(ax)) == ["95% interval", "Guarding", "Multiple mating"]
    leads = study.summary["leads_guarding"]
    assert [bar.get_width() for bar in ax.containers[0]] == leads.tolist()
    interval = stats.binomtest(round(40 * leads[1]), 40).proportion_ci()
    assert ax.collections[0].get_segments()[1][:, 0] == pytest.approx(interval)


def test_a_title_does_not_speak_of_chance_where_all_replicates_go_one_way():
    runs = abm.simulate(BISTABLE.replace(L=22, g=0.5), [0, 900], size=0.5, replicates=5, seed=1)
    assert "multiple mating has won in 5 of 5 replicates" in headline(runs)
    assert "chance" not in headline(runs)


def test_each_winners_interval_lies_on_its_own_bar():
    result = compare.fixation(BISTABLE, size=0.05, replicates=30, horizon=200, seed=1)
    ax = plots.winners(result)
    rows = zip(result.table.itertuples(), ax.patches, ax.collections[0].get_segments(), strict=True)
    for row, bar, (low, high) in rows:
        middle = bar.get_y() + bar.get_height() / 2
        assert [bar.get_width(), *low, *high] == [
            row.probability,
            row.low,
            middle,
            row.high,
            middle,
        ]
        assert to_hex(bar.get_facecolor()).upper() == plots.COLOURS[row.outcome]


def test_a_study_over_two_axes_is_a_map(tmp_path):
    rows = pd.DataFrame(
        [(g, n) for g in (0, 0.5) for n in (9, 15, 20)], columns=["g", "population"]
    )
    study = compare.sweep(rows, tmp_path, job="fixation", replicates=5, seed=1)
    expected = study.summary.pivot(index="population", columns="g", values="p_multiple_mating")
    for cells in (study, study.summary, pd.read_csv(tmp_path / "summary.csv")):
        ax = plots.probability_map(cells)
        assert ax.images[0].get_array().tolist() == expected.to_numpy().tolist()
        assert ax.get_ylabel() == "Population (count)"
    with pytest.raises(ValueError, match="the study varies population"):
        plots.probability_map(study.summary.query("g == 0"))
    with pytest.raises(ValueError, match="needs a frame from"):
        plots.probability_map(rows)


def test_a_study_of_one_value_at_a_time_is_ranked(tmp_path):
    guess = {"g": 0.1, "k": 1.2, "R0": 0.5}
    rows = pd.DataFrame([guess | x for x in ({}, {"k": 1.21}, {"R0": 0}, {"R0": 1}, {"g": 0.9})])
    options = {"job": "fixation", "base": BISTABLE, "size": 0.1, "replicates": 40, "seed": 1}
    ax = plots.ranking(compare.sweep(rows, tmp_path, **options))
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert [label.rpartition(" ")[2] for label in labels] == ["0.5", "0.1", "1.2"]
    assert ax.lines[1].get_xdata().tolist() == [0, 1]
    assert rows_of(plots.ranking(tmp_path)) == labels
    with pytest.raises(ValueError, match="by the switch needs a study with ages"):
        plots.ranking(tmp_path, by="switch")
    rows.loc[5] = [0.2, 1, 0.5]
    with pytest.raises(ValueError, match="one scenario with the best guesses"):
        plots.ranking(compare.sweep(rows, tmp_path, **options))


def rows_of(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_a_setting_that_leaves_runs_undecided_is_ranked_by_that(tmp_path):
    rows = pd.DataFrame({"g": [0.1, 0.11, 0.1], "sigma": [1, 1, 2]})
    study = compare.sweep(rows, tmp_path, job="fixation", size=0.02, replicates=4, seed=1)
    is_cut = study.summary["sigma"] == 2
    study.summary["p_multiple_mating"] = 0.0
    study.summary["p_guarding"] = np.where(is_cut, 0.25, 1)
    ax = plots.ranking(study)
    assert rows_of(ax)[0].startswith("Return rate")
    (neither,) = (bars for bars in ax.containers if bars.get_label() == "Won by neither")
    assert neither[0].get_width() == 0.75


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_study_that_a_command_made_is_ranked_by_the_switch(tmp_path):
    (tmp_path / "rows.csv").write_text(
        "name,rho,maturity_male,birth_sex_ratio,moves_male,g\nguess,,,,,\nbirths,0.9,,,,\n"
        "late,,30,,,\nsons,,,1.05,,\nmobile,,,,3,\ntheft,,,,,0.15\n"
    )
    line = f"--life-table {ROOT.as_posix()}/examples/hadza.csv --maturity 19"
    line += " --set t2=60 --set g=0.1 --seed 1"
    line += " --growth 0.02 --groups 2 --daughters 0.5 --sons 0.5 --population 30 --start settled"
    line += " --job fixation --horizon 20 --replicates 2"
    with contextlib.suppress(SystemExit):
        main(["sweep", str(tmp_path / "rows.csv"), "--out", str(tmp_path / "out"), *line.split()])
    assert (tmp_path / "out" / "ranking.png").exists()
    assert len(rows_of(plots.ranking(tmp_path / "out"))) == 5

    ax = plots.ranking(tmp_path / "out", by="switch")
    expected = ["Males' age of maturity", "Paternity theft", "Sex ratio at birth", "Birth rate"]
    assert all(map(str.startswith, rows_of(ax), expected))
    assert "cannot see moves_male" in " ".join(text.get_text() for text in ax.texts)
    late = ode.Ages(ROOT / "examples" / "hadza.csv", {"female": 19, "male": 30})
    where = ode.switch_asr(ode.Parameters(t2=60, g=0.1), ages=late)
    assert ax.lines[1].get_xdata() == pytest.approx([where.ASR])
    assert ax.lines[1].get_color() == plots.COLOURS[where.verdict]
    keys = dict(zip(legend(ax), ax.get_legend().legend_handles, strict=True))
    for winner in ("guarding", "multiple_mating"):
        key = keys[f"ASR: {winner.replace('_', ' ')} wins"]
        assert key.get_color() == plots.COLOURS[winner]


ENDS = {
    "guarding": ({"FG": 9}, "guarding has won in {}"),
    "multiple_mating": ({"F": 9, "M": 9}, "multiple mating has won in {}"),
    "mixed": ({"FG": 9, "M": 9}, "{} (is|are) still open"),
    "extinct": ({"M": 2}, "{} ha(s|ve) died out"),
}


def test_a_title_accounts_for_every_replicate_and_begins_with_the_commonest_end():
    template = abm.simulate(BISTABLE, [0, 1], size=0.1, replicates=1, seed=1)
    rows = np.array([[end.get(state, 0) for state in ode.STATES] for end, _ in ENDS.values()])
    for numbers in list(itertools.product([0, 1, 31, 64], repeat=4))[1:]:
        counts = rows.repeat(numbers, axis=0)[:, None].repeat(2, axis=1)
        runs = dataclasses.replace(template, counts=counts, replicates=np.arange(sum(numbers)))
        title = of_the_replicates(runs)
        said = (
            title.lower()
            .replace(f" of {sum(numbers)} replicates", "")
            .replace(" of 1 replicate", "")
        )
        for number, (_, words) in zip(numbers, ENDS.values(), strict=True):
            assert bool(re.search(words.format(rf"\b{number or '[0-9]+'}\b"), said)) == bool(number)
        assert re.search(r"\d+", title)[0] == str(max(numbers))
        is_split = min(numbers[:2]) >= 0.05 * sum(numbers) and sum(numbers[:2]) > sum(numbers[2:])
        assert ("chance" in title) == is_split


def test_an_ode_that_is_dying_picks_nobody_and_has_no_asr_once_it_is_dead():
    runs = abm.simulate(BISTABLE.replace(L=13), [0, 1000], replicates=2, seed=1)
    assert headline(runs).startswith("The ODE is dying out, and")
    runs = abm.simulate(BISTABLE.replace(L=50, t1=30), range(0, 5001, 50), replicates=9, seed=1)
    assert headline(runs).startswith("The ODE dies out, and 9 of 9 replicates have died out")
    assert plots.ensemble(runs, "ASR").get_ylim()[1] < 100


def test_a_bar_has_its_tables_interval_and_a_name_keeps_what_differs(tmp_path):
    rows = pd.DataFrame([vars(BISTABLE) | {"L": 20, "k": k} for k in (1.2, 1.25)])
    study = compare.sweep(rows, tmp_path, job="fixation", size=0.5, replicates=16, seed=1)
    ax = plots.study(study)
    assert rows_of(ax) == ["k=1.2", "k=1.25"]
    bars = [(bar.get_x(), bar.get_width()) for bar in ax.containers[1]]
    assert bars == [(0, 1), (0, 1)]
    intervals = np.array(ax.collections[1].get_segments())[..., 0]
    np.testing.assert_allclose(intervals, study.summary[["low", "high"]])


@pytest.mark.parametrize(("other", "R0"), [({"t1": [44, 45, 46]}, 0.5), ({"size": [1, 2]}, 0.8)])
def test_the_map_has_the_odes_switch_and_the_line_of_even_chances(other, R0):
    cells = compare.noise_landscape(BISTABLE, {"L": range(28, 43)} | other, R0=R0)
    lines = {line.get_label(): line.get_xydata() for line in plots.probability_map(cells).lines}
    (name,) = other

    def at_first_row(label):
        points = lines[label][~np.isnan(lines[label][:, 0])]
        return points[np.abs(points[:, 1] - other[name][0]).argmin(), 0]

    p = BISTABLE.replace(t1=44) if name == "t1" else BISTABLE
    switch = ode.switch_point(p, "L", (28, 42), R0=R0)
    assert at_first_row("The ODE's switch") == pytest.approx(switch, abs=0.1)
    even = p.replace(L=at_first_row("Each wins half of the time"))
    assert compare.predict_fixation(even, R0=R0).p_guarding == pytest.approx(0.5, abs=0.01)


SHORTER_LIVES = ode.Schedule({0: BISTABLE.replace(L=45), 3000: BISTABLE.replace(L=25)})
ISLANDS = ode.Groups(pd.DataFrame({"L": [40, 42]}), daughters=0.5, sons=0.5)


@pytest.mark.parametrize(
    ("p", "options", "beginning"),
    [
        (BISTABLE.replace(L=41), {"R0": 0.99}, "picks guarding in the end"),
        (BISTABLE, {"R0": 0.99, "groups": ISLANDS}, "picks guarding in the end"),
        (BISTABLE.replace(L=41), {"R0": 0.01}, "picks guarding, and"),
        (SHORTER_LIVES, {}, "picks multiple mating in the end"),
        (carers.model.replace(L=42), {"start": carers.start}, "does not settle"),
        (COEXISTING, {}, "keeps more than one strategy"),
        (INHERITING.replace(epsilon=0.05), {}, "keeps more than one strategy"),
        (INHERITING.replace(L=45), {}, "picks guarding"),
    ],
)
def test_a_title_says_where_the_ode_ends_and_not_where_it_has_come_to(p, options, beginning):
    runs = abm.simulate(p, [0, 1000], replicates=1, seed=1, **options)
    assert headline(runs).startswith(f"The ODE {beginning}")


def solid_spans(ax):
    """Return the pairs of neighbouring x values that a stable branch joins."""
    points = (line.get_xydata() for line in ax.lines if line.get_linewidth() > 2)
    pairs = (pair for line in points for pair in itertools.pairwise(line))
    return sorted((a[0], b[0]) for a, b in pairs if np.isfinite([a, b]).all())


def test_one_stable_branch_is_one_line_and_two_are_never_joined():
    values = range(20, 51, 2)
    ax = plots.bifurcation(ode.bifurcation(INHERITING.replace(epsilon=0.02), "L", values))
    assert solid_spans(ax) == list(itertools.pairwise(values))
    for p in (BISTABLE, INHERITING):
        ax = plots.bifurcation(ode.bifurcation(p, "L", [24, 28, 40, 44]))
        assert (28, 40) not in solid_spans(ax)


def test_a_saddle_that_is_found_at_one_value_is_an_open_dot():
    branches = ode.bifurcation(INHERITING, "L", [26, 30, 34, 38, 42])
    (dot,) = (line for line in plots.bifurcation(branches).lines if line.get_marker() == "o")
    saddle = branches.query("kind == 'mixed' and P > 100")[["L", "R"]]
    assert dot.get_xydata().tolist() == saddle.to_numpy().tolist()
    assert dot.get_markerfacecolor() == "white"


def study_of_one_at_a_time(folder, values_of_g):
    rows = pd.DataFrame(
        {"g": [0.1, *values_of_g, 0.1], "sigma": [1] * (len(values_of_g) + 1) + [2]}
    )
    return compare.sweep(rows, folder, job="fixation", size=0.02, replicates=20, seed=1)


def test_a_rankings_legend_and_intervals_are_those_of_its_marks(tmp_path):
    study = study_of_one_at_a_time(tmp_path, [0.2])
    summary = study.summary.sort_values(["sigma", "g"])
    study.summary.loc[summary.index, "p_multiple_mating"] = [0.3, 0.9, 0.2]
    study.summary.loc[summary.index, "p_guarding"] = [0.6, 0.1, 0.45]
    ax = plots.ranking(study)
    lines = {line.get_label(): line for line in ax.lines}
    for label, place, colour in (
        ("With the best guesses", 0.3, INK),
        ("Beyond: guarding, with the best guesses", 0.4, plots.COLOURS["guarding"]),
        ("Beyond: won by guarding", 0.55, plots.COLOURS["guarding"]),
    ):
        assert label in [" ".join(text.split()) for text in legend(ax)]
        assert (lines[label].get_xdata()[0], lines[label].get_color()) == (
            pytest.approx(place),
            colour,
        )
    assert "won by multiple mating" in ax.get_xlabel()

    intervals = [stats.binomtest(wins, 20).proportion_ci() for wins in (6, 18, 4)]
    span = ax.patches[0]
    drawn = [(span.get_x(), span.get_x() + span.get_width())]
    drawn += [bars.get_segments()[0][:, 0] for bars in ax.collections]
    np.testing.assert_allclose(drawn, intervals)


def test_a_scan_of_many_values_is_ranked_on_a_page(tmp_path):
    ax = plots.ranking(study_of_one_at_a_time(tmp_path, np.linspace(0.2, 0.6, 60)))
    assert ax.figure.get_figheight() < 6
    assert {"0.2", "0.6", "2"} <= {text.get_text() for text in ax.texts}
    assert len(ax.texts) < 10
    points = max(ax.lines, key=lambda line: len(line.get_xdata()))
    places = points.get_ydata()
    assert len(places) == 60
    assert np.abs(places - round(places.mean())).max() < 0.5, "the points leave their row"
    assert min(bars.get_linewidth()[0] for bars in ax.collections) < 0.5
