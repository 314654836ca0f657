"""Many parameter sets in one call, and starts and sizes from a researcher's own numbers."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
        ({"L": [30, np.inf]}, {}, "L in row 1 must be a finite number"),
        ({"preset": ["bistable", "gorilla"]}, {}, "in row 1, unknown preset 'gorilla'"),
        ({"R0": [0.5], "start": ["guarding"]}, {}, "in row 0, give only one of"),
        ({"FG": [3, 2.5]}, {}, "in row 1, a head count is no whole number"),
        ({"FG": [3]}, {"R0": 0.2}, "R0 or start cannot be given as well"),
        ({"engine": ["mesa"]}, {}, "all rows share engine"),
        ({"variant": ["care"]}, {}, "unknown setting 'variant'"),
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


SETTINGS = {
    "L": [20, 40],
    "g": [0.25, 0.5],
    "preset": ["chimpanzee", "hunter-gatherer"],
    "size": [2, 3],
    "R0": [0, 1],
    "start": ["multiple_mating", "guarding"],
    "FG": [7, 12],
}
SLIPS = {"L": ["l", " L", "Ll", "mu"], "g": ["care"], "size": ["Size", "sise"], "FG": ["fg"]}
SLIPS |= {"preset": ["Preset"], "start": ["START"], "R0": ["r0", "R"]}


@st.composite
def frames(draw):
    """Return a frame in some shape, the settings that it names, and whether it spells them well."""
    names = sorted(draw(st.sets(st.sampled_from(list(SETTINGS)), min_size=1, max_size=3)))
    frame, sound = pd.DataFrame({"site": ["a", "b"]}, index=[7, 3]), True
    for name in names:
        heading = draw(st.sampled_from([name] * 9 + SLIPS[name]))
        numeric = ["float32", "Float64", object, "category", "string"]
        kinds = [object, "category", "string"] if name in ("preset", "start") else numeric
        kind = draw(st.sampled_from(kinds))
        frame[heading] = pd.Series(SETTINGS[name], frame.index).astype(kind)
        sound &= heading == name and (kind != "string" or kinds is not numeric)
        if kind == "string" and heading in ("Ll", "sise"):  # other text is a label
            names = [other for other in names if other != name]
    levels = sorted(draw(st.sets(st.sampled_from(list(frame)))))
    if levels:
        frame = frame.set_index(levels, drop=draw(st.booleans()), append=draw(st.booleans()))
    return frame.T.T if draw(st.booleans()) else frame, names, sound


@pytest.mark.slow
@settings(max_examples=4 * settings().max_examples)
@pytest.mark.filterwarnings("ignore:.*far from what the size sustains")
@given(frames())
def test_whatever_names_a_setting_takes_effect_or_is_refused(case):
    frame, names, sound = case
    try:
        many = abm.simulate_many(BISTABLE, frame, [0], seed=1)
    except (ValueError, UserWarning):
        assert not sound or len({"R0", "start", "FG"} & set(names)) > 1 or "start" in names
        return
    for i in range(2):
        row = {name: SETTINGS[name][i] for name in names}
        p = ode.Parameters.preset(row.pop("preset", "bistable"))
        p = p.replace(**{name: row.pop(name) for name in ("L", "g") if name in row})
        if "FG" in row:
            row["start"] = ode.State.from_counts({"FG": row.pop("FG")}, row.get("size", 1))
        assert many[i].parameters == p
        expected = abm.simulate(p, [0], replicates=1, **row)
        np.testing.assert_array_equal(many.counts[i], expected.counts)
    assert len(many.to_frame()) == 2


def test_what_a_row_leaves_out_comes_from_the_call():
    rows = [{"FG": 9, "M": 1, "size": 0.5}, {"start": "guarding", "L": 40}, {"L": 20}]
    with pytest.warns(UserWarning, match="L is empty in 1 of the rows, first in row 0"):
        many = abm.simulate_many(BISTABLE, pd.DataFrame(rows), [0], size=0.1, R0=1)
    assert [runs.parameters.L for runs in many] == [35, 40, 20]
    assert many.sizes.tolist() == [0.5, 0.1, 0.1]
    assert many.counts[0, 0, 0].tolist() == [0, 0, 1, 9, 0, 0, 0]
    assert many.to_frame()[["start_FG", "R"]].fillna(-1).to_numpy().tolist() == [
        [9, 0.1],
        [-1, 0],
        [-1, 1],
    ]


def test_an_empty_size_is_never_1_without_a_word():
    with pytest.warns(
        UserWarning, match="size is empty in 1 of the rows, first in row 1, and takes 1"
    ):
        abm.simulate_many(BISTABLE, pd.DataFrame({"size": [0.1, None]}), [0])


def test_an_error_shows_a_rows_label_plainly():
    with pytest.raises(ValueError, match="in row 7, t1 must be"):
        abm.simulate_many(BISTABLE, pd.DataFrame({"L": [99]}, index=np.array([7])), [1])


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
