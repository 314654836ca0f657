import pickle

import numpy as np
import pandas as pd
import pytest

import abm
import compare
import ode
from tests.support import BISTABLE, DATA, INHERITING, STATES, reference

LOOP = {0: 28, 20_000: 40, 40_000: 28}


def test_each_set_holds_from_its_year_and_the_last_for_ever():
    plan = ode.Schedule({500: BISTABLE.replace(L=40), 0: BISTABLE, 900: BISTABLE.replace(L=40)})
    assert [plan.at(year).L for year in (0, 499.9, 500, 1e9)] == [35, 35, 40, 40]
    assert plan.to_frame().to_dict("list") == {"t": [0, 500], "L": [35, 40]}
    assert pickle.loads(pickle.dumps(plan)) == plan


def test_a_ramp_is_within_half_a_stair_of_its_lines_and_moves_the_derived_rates():
    plan, years = ode.Schedule.ramp(BISTABLE, "L", LOOP), np.linspace(0, 45_000, 1001)
    off = [plan.at(year).L for year in years] - np.interp(years, list(LOOP), list(LOOP.values()))
    assert np.abs(off).max() <= 12 / 400 / 2 + 1e-12
    assert [plan.at(year).L for year in LOOP] == list(LOOP.values())
    assert plan.at(20_000).mu == BISTABLE.replace(L=40).mu


def test_steps_are_the_pieces_joined():
    """The spike is far shorter than the steps that the solver would otherwise take by then."""
    sets = {0: BISTABLE, 5000: BISTABLE.replace(nu=5), 5000.01: BISTABLE.replace(rho=0.4)}
    state = ode.initial_state(BISTABLE)
    for p, years in zip(sets.values(), (5000, 0.01, 19.99), strict=True):
        state = ode.State.from_counts(ode.solve(p, [years], start=state).iloc[0], 1)
    ours = ode.solve(ode.Schedule(sets), [5020])[STATES].iloc[0]
    np.testing.assert_allclose(ours, state.to_array(), rtol=1e-7, atol=1e-12)
    assert ode.solve(ode.Schedule({0: BISTABLE}), [7, 90]).equals(ode.solve(BISTABLE, [7, 90]))


def test_halving_the_stairs_changes_nothing_that_matters():
    times = ode.time_grid(40_000, 130)
    usual, finer = (
        ode.solve(ode.Schedule.ramp(INHERITING, "L", LOOP, stairs=n), times) for n in (400, 800)
    )
    assert (usual - finer)[["R", "ASR"]].abs().max(axis=None) < 2e-4
    assert (usual["P"] / finer["P"] - 1).abs().max() < 3e-4


def test_a_slower_loop_closes_on_the_folds():
    folds = reference("variant_band").set_index("variant").loc["inheritance", ["L_high", "L_low"]]
    gaps = []
    for years in (2e4, 2e5, 2e6, 2e7):
        plan = ode.Schedule.ramp(INHERITING, "L", {0: 28, years: 40, 2 * years: 28})
        path = ode.solve(plan, ode.time_grid(2 * years, years / 2000), R0=1)
        flips = path["t"][1:][np.diff(path["R"] > 0.5)]
        gaps.append(np.array([plan.at(year).L for year in flips]) - folds.to_numpy(float))
    assert (np.diff(np.abs(gaps), axis=0) < 0).all()
    assert np.abs(gaps[-1]).max() < 0.04 < np.abs(gaps[1]).min()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ode.Schedule({5: BISTABLE}), "must begin in year 0"),
        (lambda: ode.Schedule({}), "maps years to"),
        (lambda: ode.Schedule({0: BISTABLE, 5: {"L": 3}}), "year 5 must be an ode.Parameters"),
        (lambda: ode.Schedule({0: BISTABLE, 5: INHERITING}), "another model"),
        (
            lambda: ode.Schedule.ramp(BISTABLE, "L", {0: 30, 70: 100}),
            "in year 70 .* t1 must be above",
        ),
        (lambda: ode.Schedule.ramp(BISTABLE, "mu", {0: 1}), "cannot be set"),
        (lambda: ode.Schedule.ramp(BISTABLE, "epsilon", {0: 1}), "unknown parameter"),
    ],
)
def test_bad_schedules_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "call",
    [
        ode.equilibria,
        ode.invasion_rates,
        ode.basin_threshold,
        lambda plan: ode.bistable_band(plan, "L", (20, 50)),
        lambda plan: ode.switch_point(plan, "L", (20, 50)),
        lambda plan: ode.bifurcation(plan, "L", [30]),
        lambda plan: ode.landscape(plan, {"L": [30]}),
        lambda plan: ode.sensitivity(10, base=plan),
        abm.to_sbml,
        compare.fixation,
        compare.predict_fixation,
        compare.equilibrium_moments,
        compare.switching,
        compare.predict_switching,
        lambda plan: compare.invasion(plan, "guarding"),
        lambda plan: compare.predict_invasion(plan, "guarding"),
        lambda plan: compare.noise_landscape(plan, {"L": [30]}),
        lambda plan: compare.check_equilibrium(abm.simulate(plan, [1], replicates=2)),
    ],
)
def test_what_needs_fixed_parameters_refuses_a_schedule(call):
    with pytest.raises(ValueError, match=r"Schedule.*schedule\.at"):
        call(ode.Schedule({0: BISTABLE, 5: BISTABLE.replace(L=30)}))


def test_a_frame_moves_several_parameters():
    frame = pd.DataFrame({"t": [10, 0], "L": [100, 30], "t1": [70, 45]})
    steps, ramp = (ode.Schedule.from_frame(BISTABLE, frame, ramp=x) for x in (False, True))
    assert steps == ode.Schedule({0: BISTABLE.replace(L=30), 10: BISTABLE.replace(L=100, t1=70)})
    assert (ramp.at(2).L, ramp.at(2).t1) == pytest.approx((44, 50))
    assert ode.Schedule.from_frame(BISTABLE, ramp.to_frame()) == ramp
    points = pd.DataFrame({"t": LOOP.keys(), "L": LOOP.values()})
    assert ode.Schedule.from_frame(BISTABLE, points, ramp=True) == ode.Schedule.ramp(
        BISTABLE, "L", LOOP
    )


def test_a_long_series_shares_out_its_stairs():
    years = np.arange(100_000.0)
    frame = pd.DataFrame({"t": years, "L": 35 + np.sin(years / 5000) + 9 * (years > 7)})
    plan = ode.Schedule.from_frame(BISTABLE, frame, ramp=True)
    assert len(plan.to_frame()) < 200_000
    assert pytest.approx(35 + 9 / 4, abs=9 / 400) == plan.at(7.25).L  # the jump gets its 400
    assert abm.simulate(plan, [50], size=0.05, replicates=1, seed=1).events[0] > 0


def test_ramps_and_pickles_of_the_last_release_are_the_same():
    stored = pickle.loads((DATA / "format2" / "schedule.pickle").read_bytes())
    points = {0: 28, 7: 40, 9: 31}
    assert stored == ode.Schedule.ramp(ode.Parameters().extend("care"), "L", points, stairs=3)
    many = ode.Schedule.ramp(BISTABLE, "L", {year: 30 + year % 2 for year in range(2000)})
    assert len(many.to_frame()) == 1 + 400 * 1999


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": [0], "L": [30]}, "a column t"),
        ({"t": [0, 5], "Ll": [30, 31]}, "Did you mean 'L'"),
        ({"t": [0, 5], "L": [30, np.nan]}, "L in row 1 must be a finite number"),
        ({"t": [0, 5], "L": [30, "31"]}, "L in row 1 must be a number"),
        ({"t": [0, 0], "L": [30, 31]}, "names a year twice"),
        ({"t": [3, 5], "L": [30, 31]}, "must begin in year 0"),
        ({"t": [0, 5], "L": [30, 99]}, "in year 5 .* t1 must be above"),
    ],
)
def test_a_bad_series_is_named(columns, message):
    with pytest.raises(ValueError, match=message):
        ode.Schedule.from_frame(BISTABLE, pd.DataFrame(columns))
