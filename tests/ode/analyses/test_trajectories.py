import numpy as np
import pytest

import ode
from tests.support import BISTABLE, STATES, parameters_of, reference


def test_trajectory_matches_the_reference():
    expected = reference("trajectory")
    path = ode.solve(parameters_of(expected.iloc[0]), expected["t"], R0=0.5)
    assert list(path) == ["t", *STATES, "P", "ASR", "R"]
    np.testing.assert_allclose(path[STATES], expected[STATES], rtol=1e-6)


def test_measures_count_a_pair_twice():
    row = ode.solve(BISTABLE, [0], start=ode.State(F=1, G=2, M=3, FG=4, FM=5, CG=6, CM=7)).iloc[0]
    assert (row["P"], row["ASR"], row["R"]) == pytest.approx((32, 9 / 10, 3 / 9))


def test_an_absent_strategy_stays_absent_although_it_could_invade():
    path = ode.solve(ode.Parameters.preset("chimpanzee"), [1e5], R0=0)
    assert (path[["M", "FM", "CM"]] == 0).all(axis=None)


@pytest.mark.parametrize("start", [ode.State(), ode.State(F=500, G=250, M=250)])
def test_extinction_leaves_the_ratios_undefined(start):
    end = ode.solve(ode.Parameters(rho=0.05, g=0.1), [1e5], start=start).iloc[0]
    assert 0 <= end["P"] < 1e-12
    assert end[["ASR", "R"]].isna().all()


def test_a_failed_solve_raises():
    with pytest.raises(ode.SolverError):
        ode.solve(ode.Parameters(nu=0, rho=5), [1e5])


@pytest.mark.parametrize(
    ("times", "message"),
    [([0, 2, 1], "1 follows 2"), ([-1, 0], "at least 0"), ([], "non-empty"), ([np.nan], "finite")],
)
def test_bad_times_are_named(times, message):
    with pytest.raises(ValueError, match=message):
        ode.solve(BISTABLE, times)


@pytest.mark.parametrize(
    ("years", "step", "rows"), [(0.3, 0.1, 4), (2.1, 0.3, 8), (10, 3, 5), (1, 5, 2)]
)
def test_time_grid_has_both_ends_once(years, step, rows):
    grid = ode.time_grid(years, step)
    assert (grid[0], grid[-1], len(grid)) == (0, years, rows)
