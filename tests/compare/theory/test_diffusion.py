"""One diffusion gives every prediction, and a user can see it."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import abm
import compare
import ode
from compare import plots
from compare.theory.interpolation import monotone_cubic
from compare.theory.rough_rates import Curves
from compare.theory.settling import INTERVALS, _exponentials
from compare.theory.shortage import Coefficients
from examples.questions import carers
from ode.rates.field import field_of
from tests.helpers.drawn_contests import with_theory
from tests.support import (
    BISTABLE,
    COEXISTING,
    DATA,
    INHERITING,
    WIDOWS,
    agrees,
    changing,
    dying,
    parameters_of,
    reference,
)

STEEP = dying("0.004 * M / (1 + exp(0.08 * (580 - P)))")


def integral(values, R):
    return scipy.integrate.cumulative_trapezoid(values, R, initial=0)


@pytest.mark.filterwarnings("ignore:the theory does not apply")
@pytest.mark.parametrize("p", [BISTABLE, BISTABLE.extend(WIDOWS), STEEP], ids=range(3))
@pytest.mark.parametrize("size", [0.1, 1, 4])
def test_the_table_integrates_to_the_prediction_as_the_manual_says(p, size):
    table = compare.diffusion(p, size=size).table
    prediction = compare.predict_fixation(p, size=size)
    scale = integral(np.exp(table["potential"]), table["R"])
    chance = np.interp(prediction.settled_R, table["R"], scale / scale[-1])
    assert table["R"].iloc[[0, -1]].tolist() == [0, 1]
    assert chance == pytest.approx(prediction.p_multiple_mating, abs=3e-4)


@pytest.mark.parametrize("p", [BISTABLE, INHERITING, changing("0", "0.002 * G")], ids=range(3))
def test_the_potential_is_that_of_the_drift_and_the_noise(p):
    table = compare.diffusion(p, size=2).table.iloc[1:-1]
    potential = integral(-2 * table["drift"] / table["noise"], table["R"])
    np.testing.assert_allclose(
        potential, table["potential"] - table["potential"].iloc[0], atol=0.01
    )


def test_the_barriers_meet_the_reference_and_the_start_settles():
    for size, barriers in ((1, [0.6, 0.7]), (4, [14.5, 4.1])):
        view = compare.diffusion(BISTABLE, size=size)
        assert list(view.barriers.values()) == pytest.approx(barriers, abs=0.06)
    assert compare.diffusion(BISTABLE.replace(L=28), size=4).barriers["guarding"] == 0
    assert compare.predict_fixation(BISTABLE).settled_R == pytest.approx(0.563, abs=0.001)
    assert compare.predict_fixation(BISTABLE, R0=1).settled_R == 1


def test_where_strategies_come_back_the_barriers_lie_between_the_odes_equilibria():
    view = compare.diffusion(INHERITING.replace(L=34), size=200)
    R = ode.equilibria(view.parameters).query("P > 100")["R"].sort_values()
    guarding, saddle, multiple = np.interp(R, view.table["R"], view.table["potential"])
    assert list(view.barriers.values()) == pytest.approx(
        [saddle - guarding, saddle - multiple], rel=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(("size", "other_size"), [(0.6, 1.5), (1.5, 0.6)])
def test_the_potential_agrees_with_a_histogram_of_long_runs(size, other_size):
    """The long-run density is exp(-potential) / noise. Its own error is allowed 0.015 a bin."""
    p = INHERITING.replace(epsilon=0.006, L=34)
    edges = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]
    runs = abm.simulate(p, range(15_000, 45_000, 50), size=size, replicates=64, seed=1)
    R = runs.to_frame()["R"].to_numpy().reshape(64, -1)
    seen = np.array([np.histogram(path, edges)[0] / len(path) for path in R])
    for theory_size in (size, other_size):
        table = compare.diffusion(p, size=theory_size).table
        below = integral(np.exp(-table["potential"]) / table["noise"], table["R"])
        expected = np.diff(np.interp(edges, table["R"], below / below[-1]))
        excess = (np.abs(seen.mean(axis=0) - expected) - 0.015).clip(0)
        assert agrees(excess, scipy.stats.sem(seen)) == (theory_size == size)


def test_drawn_contests_without_a_caveat_are_predicted_within_three_hundredths(monkeypatch):
    """`make validation` simulates them again. The wrong model is that without the correction."""
    contests = pd.read_csv(DATA / "drawn_contests.csv")
    sound = with_theory(contests).query("caveat == ''")
    assert len(sound) >= 40
    assert agrees((sound["error"].abs() - 0.03).clip(0), sound["se"])
    small = reference("fixation_small")
    first, second = with_theory(small).itertuples()
    assert (first.caveat, abs(first.error) < 0.01) == ("", True)
    assert second.caveat.startswith("unpaired males are short much of the time")

    monkeypatch.setattr(
        "compare.theory.fixation.for_contest", lambda *given: Coefficients(*given, corrected=False)
    )
    wrong = with_theory(pd.concat([sound, small[:1]], ignore_index=True))
    assert not agrees((wrong["error"].abs() - 0.03).clip(0), wrong["se"])


@pytest.mark.slow
def test_the_stored_contests_are_what_the_simulation_gives():
    row = pd.read_csv(DATA / "drawn_contests.csv").iloc[0]
    options = row[["R0", "size", "replicates", "seed"]].to_dict()
    seen = compare.fixation(parameters_of(row), follow=0, **options)
    assert seen.p_multiple_mating == row["p_multiple_mating"]


def test_the_correction_has_the_numbers_on_which_the_seeds_of_invasion_rest():
    """They are those of version 1.1.0, which found the roots with SciPy."""
    models = {"bistable": BISTABLE, "short": BISTABLE.replace(L=24), "steep": STEEP}
    for (name, size), rows in pd.read_csv(DATA / "coefficients.csv").groupby(["model", "size"]):
        curve = Curves(field_of(models[name])).at(size)
        found = np.transpose(Coefficients(curve, size)(rows["R"].to_numpy()))
        np.testing.assert_allclose(found, rows[["selection", "noise"]], rtol=1e-4)


@given(st.lists(st.floats(-5, 5).map(lambda x: round(x, 1)), min_size=3, max_size=9))
def test_the_interpolation_is_scipys(values):
    knots = np.linspace(0.1, 0.9, len(values)) ** 3
    points = np.r_[np.linspace(0, 1, 50), 0.3, 0.01]
    expected = scipy.interpolate.PchipInterpolator(knots, values)(points)
    (found,) = monotone_cubic(knots, np.array([values]), points)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)


def test_the_exponentials_are_scipys():
    matrices = np.random.default_rng(1).normal(size=(INTERVALS, 9, 9))
    matrices[:, 0, 0] = -1000
    np.testing.assert_allclose(_exponentials(matrices), scipy.linalg.expm(matrices), atol=1e-7)


@pytest.mark.parametrize(
    ("p", "size", "reason", "has_answer"),
    [
        (COEXISTING.replace(rho=0.435), 1, "no stable population", False),
        (BISTABLE, 0.001, "likely extinction", False),
        (BISTABLE.extend(WIDOWS, L=32), 0.5, "only with the paper's states", True),
        (INHERITING, 0.1, "likely extinction", True),
    ],
)
def test_it_has_the_usual_caveats_and_they_are_drawn(p, size, reason, has_answer):
    with pytest.warns(UserWarning, match=reason):
        view = compare.diffusion(p, size=size)
    assert reason in view.caveat
    assert len(view.table) > 0 if has_answer else math.isnan(view.barriers["guarding"])
    (label,) = plots.potential(view).get_legend_handles_labels()[1]
    assert label.endswith("rough" if has_answer else "no answer")


def test_what_has_no_diffusion_is_refused():
    aged = abm.simulate(BISTABLE, [0], ages=ode.Ages(), size=0.02, replicates=1)
    for attempt, message in (
        (lambda: compare.diffusion(carers.model), "exactly two strategies"),
        (lambda: compare.diffusion(BISTABLE, size=math.inf), "size must be a finite"),
        (lambda: compare.diffusion(ode.Schedule({0: BISTABLE})), "(?i)schedule"),
        (lambda: plots.stochastic_bifurcation(BISTABLE, "L", [30, 35]), "stays lost"),
        (lambda: plots.stochastic_bifurcation(INHERITING, "L", [30]), "two or more values"),
        (lambda: plots.stationary(compare.SwitchingPrediction(), runs=aged), "true ages"),
    ):
        with pytest.raises(ValueError, match=message):
            attempt()


def test_the_plots_draw_the_theorys_numbers():
    views = [compare.diffusion(BISTABLE.replace(L=L)) for L in (33, 35)]
    line = plots.potential(views).lines[1]
    assert line.get_label().endswith("L = 35")
    assert line.get_xydata().tolist() == views[1].table[["R", "potential"]].to_numpy().tolist()

    prediction = compare.predict_switching(INHERITING, size=0.5)
    ax = plots.stochastic_bifurcation(INHERITING, "L", [35, 8, 30], size=0.5)
    columns = ax.collections[0].get_array()
    np.testing.assert_allclose(columns[:, 2], prediction.stationary["probability"])
    assert columns.mask[:, 0].all()
    assert ax.texts[0].get_text().startswith("The theory has a caveat at 1 of the values")

    runs = abm.simulate(INHERITING, [0], R0=0.25, size=0.5, replicates=3, seed=1)
    points = plots.stationary(prediction, runs=runs).lines[0].get_xydata()
    np.testing.assert_allclose(points[~np.isnan(points[:, 1])], [[0.25, 1]])
