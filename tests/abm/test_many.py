"""Many parameter sets in one call, and starts and sizes from a researcher's own numbers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import abm
import compare
import ode
from examples.questions import grandmothers
from tests.support import BISTABLE, STATES, dying

ROWS = pd.DataFrame(
    {
        "L": np.linspace(20, 45, 70),
        "s0": np.linspace(0.4, 0.6, 70),
        "size": np.linspace(0.05, 0.1, 70),
    }
)


@pytest.mark.parametrize(
    ("p", "rows", "options"),
    [
        (BISTABLE, ROWS.assign(R0=np.linspace(0.2, 0.8, 70), g=0.3), {}),
        (grandmothers.model, ROWS.assign(subsidy=np.linspace(0, 1, 70)), {"start": "guarding"}),
    ],
    ids=["paper", "new states"],
)
def test_each_row_is_simulate_with_its_seed(p, rows, options):
    many = abm.simulate_many(p, rows, [0, 3, 20], replicates=2, seed=1, **options)
    assert many.counts.shape == (70, 2, 3, len(p.states))
    for i, row in enumerate(rows.to_dict("records")):
        own = {name: row.pop(name) for name in ("R0", "size") if name in row} | options
        runs = abm.simulate(p.replace(**row), many.times, replicates=2, seed=many.seeds[i], **own)
        np.testing.assert_array_equal(many.counts[i], runs.counts)
        np.testing.assert_array_equal(many.events[i], runs.events)
    np.testing.assert_array_equal(many[9].rerun(engine="individuals").counts, many.counts[9])


def test_workers_executors_and_further_rows_change_nothing():
    def counts(rows=ROWS, **options):
        return abm.simulate_many(BISTABLE, rows, [9], replicates=3, seed=1, **options).counts

    seen = []
    alone = counts(workers=1, progress=seen.append)
    assert seen[-1] == 1
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for other in (counts(workers=2), counts(executor=executor), counts(ROWS[:5])):
            np.testing.assert_array_equal(other, alone[: len(other)])


def test_the_frame_has_each_rows_columns():
    rows = pd.DataFrame({"L": [20, 40], "site": ["north", "south"]}, index=["a", "b"])
    many = abm.simulate_many(BISTABLE, rows, [0, 5], replicates=3, size=0.1, seed=1)
    frame = many.to_frame()
    assert list(frame)[:7] == ["row", "L", "site", "seed", "replicate", "t", "F"]
    last = frame.query("row == 'b' and replicate == 2 and t == 5")
    assert last[["L", "site", "outcome"]].to_numpy().tolist() == [[40, "south", "mixed"]]
    np.testing.assert_array_equal(last[STATES].iloc[0], many.counts[1, 2, 1])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"L": [30, 99]}, {}, "in row 1, t1 must be above"),
        ({"L": [30, np.nan]}, {}, "L in row 1 must be a finite number"),
        ({"Ll": [30, 31]}, {}, "Did you mean 'L'"),
        ({"R0": [0.5, 2]}, {}, "in row 1, R0 must be between"),
        ({"size": [1, 0]}, {}, "in row 1, size must be above 0"),
        ({"size": [1]}, {"size": 2}, "size cannot be given as well"),
        ({"rho": [0.3, 0]}, {"start": "guarding"}, "in row 1, guarding has no stable"),
        ({"size": [1, 1e9]}, {}, "over the limit"),
        ({"nu": [0.001, 0]}, {"times": [2000]}, "grows without bound"),
        ({"L": [30]}, {"replicates": 10**12}, "would need"),
    ],
)
def test_all_rows_are_checked_before_any_runs(columns, options, message):
    with pytest.raises(ValueError, match=message):
        abm.simulate_many(BISTABLE, pd.DataFrame(columns), **{"times": [100]} | options)


def test_an_improper_rate_names_its_row():
    rows = pd.DataFrame({"k": [1.2, 0.5]}, index=["fine", "odd"])
    with pytest.raises(ValueError, match=r"negative rate.* of row 'odd'"):
        abm.simulate_many(dying("(k - 1) * M / 100"), rows, [5])


def test_a_real_group():
    size = ode.size_for(BISTABLE, population=150)
    assert size * ode.solve(BISTABLE, [1e6])["P"][0] == pytest.approx(150)
    end = ode.solve(BISTABLE, [1e6], R0=1).iloc[0]
    adults = ode.size_for(BISTABLE, adults=89, start="multiple_mating")
    assert adults * (end["P"] - end["CM"]) == pytest.approx(89)

    start = ode.State.from_counts({"FG": 38, "G": 13, "M": 1, "CG": 61}, size)
    runs = abm.simulate(BISTABLE, [0], start=start, size=size, replicates=1)
    assert runs.counts[0, 0].tolist() == [0, 13, 1, 38, 0, 61, 0]
    with pytest.raises(ValueError, match="Did you mean 'FG'"):
        runs.rerun(start=ode.State.from_counts({"fg": 38}, size))
    with pytest.raises(ValueError, match="the ODE ends extinct"):
        ode.size_for(BISTABLE.replace(rho=0), population=150)


def test_a_strategys_name_is_its_equilibrium_wherever_a_start_is_taken():
    home = ode.equilibria(BISTABLE).query("kind == 'guarding' and stable")[STATES].to_numpy()
    np.testing.assert_allclose(ode.solve(BISTABLE, [0], start="guarding")[STATES], home)
    assert abm.MatingModel(BISTABLE, start="guarding").counts == tuple(np.rint(home[0]))
    cells = ode.landscape(BISTABLE, {"L": [5, 25, 45]}, start="guarding")
    assert cells["outcome"].tolist() == ["impossible", "guarding", "guarding"]
    assert compare.predict_fixation(BISTABLE, start="guarding").p_guarding == 1
