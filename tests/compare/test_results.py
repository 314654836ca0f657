"""One contract for every type of result."""

import dataclasses
import functools
import json
import pickle
from importlib.metadata import version

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import compare
import ode
from compare import plots
from ode.results.base import Result
from ode.results.files import CLASSES, FORMAT
from tests.support import BISTABLE, DATA, HUNTING, INHERITING

pytestmark = pytest.mark.filterwarnings("ignore:the ODE is not bistable")

FLIPPING = INHERITING.replace(epsilon=0.03)
ROWS = pd.DataFrame(
    {"L": [25, 30], "preset": ["bistable", None], "FG": [9, None]}, index=["a", "b"]
)
GROUPS = ode.Groups(ROWS.assign(site="x"), daughters=0.5, sons=0.2, links=[[0, 2], [1, 0]])
ONE = {"seed": 1, "workers": 1}
KINDS = {  # a call, its plot, and a change
    "Ensemble": (
        lambda: abm.simulate(BISTABLE, [0, 9], size=0.1, replicates=3, engine="individuals", **ONE),
        plots.ensemble,
        {"replicates": 4},
    ),
    "Ensembles": (
        lambda: abm.simulate_many(BISTABLE, ROWS, [0, 9], size=0.1, start="guarding", **ONE),
        lambda many: plots.ensemble(many[1]),
        {"replicates": 2},
    ),
    "Fixation": (
        lambda: compare.fixation(BISTABLE.extend(HUNTING), size=0.03, precision=0.2, **ONE),
        plots.fixation_figure,
        {"replicates": 70},
    ),
    "Invasion": (
        lambda: compare.invasion(BISTABLE, "guarding", size=0.1, precision=0.9, **ONE),
        lambda result: plots.invasion_chances([result]),
        {"invader": "multiple_mating"},
    ),
    "GroupInvasion": (
        lambda: compare.group_invasion(
            BISTABLE, size=0.04, daughters=0.5, sons=0.9, precision=1, **ONE
        ),
        None,
        {"sons": 1},
    ),
    "Ensemble of groups": (
        lambda: abm.simulate(
            BISTABLE, [0, 9], groups=GROUPS, size=0.1, R0=0.3, replicates=2, **ONE
        ),
        plots.strip,
        {"replicates": 3},
    ),
    "Fixation of groups": (
        lambda: compare.fixation(
            BISTABLE, groups=GROUPS, size=0.03, horizon=90, replicates=4, **ONE
        ),
        plots.fixation_figure,
        {"horizon": 900},
    ),
    "Switching": (
        lambda: compare.switching(FLIPPING, size=0.4, cycles=2, **ONE),
        plots.stays,
        {"cycles": 3},
    ),
    "Hysteresis": (
        lambda: compare.hysteresis(FLIPPING, "L", (24, 46), years=3000, replicates=2, **ONE),
        lambda result: plots.race(result.runs),
        {"size": 0.5},
    ),
    "Convergence": (
        lambda: compare.convergence(
            BISTABLE, [2, 4], sizes=[1, 2], replicates=10, false_alarm=0.01, **ONE
        ),
        plots.convergence,
        {"sizes": [1, 3]},
    ),
    "Sensitivity": (
        lambda: ode.sensitivity(60, ranges={"L": (20, 40)}, **ONE),
        plots.sensitivity,
        {"samples": 70},
    ),
    "Balance": (lambda: compare.balance_point(BISTABLE, "L", (28, 42)), None, {"size": 4}),
}
EVERY = pytest.mark.parametrize("kind", KINDS)


@functools.cache
def made(kind):
    return KINDS[kind][0]()


@pytest.fixture
def saved(kind, tmp_path):
    made(kind).save(tmp_path / "result.parquet")
    return tmp_path / "result.parquet"


def assert_same(a, b, close=False):
    if isinstance(a, Result):
        assert type(a) is type(b)
        for field in dataclasses.fields(a):
            if field.name != "versions":
                assert_same(getattr(a, field.name), getattr(b, field.name), close)
    elif isinstance(a, pd.DataFrame):
        pd.testing.assert_frame_equal(
            a,
            b,
            check_exact=not close,
            check_dtype=not close,
            check_index_type=not close,
            check_categorical=not close,
        )
    elif isinstance(a, tuple | list):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y, close)
    elif isinstance(a, np.ndarray) and a.dtype.names:
        assert_same(pd.DataFrame(a), pd.DataFrame(b))
    elif close and np.asarray(a).dtype == float:
        np.testing.assert_allclose(a, b, rtol=1e-5)
    else:
        np.testing.assert_equal(a, b)


def test_the_contract_covers_every_type():
    assert {kind.split()[0] for kind in KINDS} == {
        name for name, kind in CLASSES.items() if issubclass(kind, Result)
    }


@EVERY
def test_a_reopened_result_is_prints_and_plots_as_the_original(kind, saved):
    result, again, draw = made(kind), compare.load(saved), KINDS[kind][1]
    assert_same(again, result)
    assert (repr(again), again.versions) == (repr(result), result.versions)
    assert json.dumps(again.settings) == json.dumps(result.settings)
    assert {"model", "parameters", "seed", "versions"} <= result.settings.keys()
    assert list(pd.read_parquet(saved))[: result._main_table().shape[1]] == list(
        result._main_table()
    )
    assert_same(pickle.loads(pickle.dumps(again)), result)
    if draw:
        pictures = [saved.with_name(f"{i}.png") for i in range(2)]
        for one, picture in zip((result, again), pictures, strict=True):
            plots.save(draw(one), picture)
        assert pictures[0].read_bytes() == pictures[1].read_bytes()


@EVERY
def test_a_reopened_result_runs_again_alike_or_changed(kind, saved):
    again, changes = compare.load(saved), KINDS[kind][2]
    assert_same(again.rerun(workers=1), made(kind))
    other = again.rerun(workers=1, **changes)
    assert {name: other.settings[name] for name in changes} == changes
    assert repr(other) != repr(again)


@EVERY
def test_a_cut_or_changed_file_is_refused(kind, saved):
    data = saved.read_bytes()
    for length in (0, 7, len(data) // 2, len(data) - 1):
        saved.write_bytes(data[:length])
        with pytest.raises(ValueError, match="is damaged"):
            compare.load(saved)
    for place in range(0, len(data), len(data) // 23) if kind != "Ensemble" else ():
        saved.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        with pytest.raises(ValueError, match=r"is damaged|but not one that"):
            compare.load(saved)


@EVERY
def test_a_newer_format_is_refused(kind, saved):
    table = pq.read_table(saved)
    header = json.loads(table.schema.metadata[b"mateguard"]) | {"format": FORMAT + 1}
    pq.write_table(table.replace_schema_metadata({"mateguard": json.dumps(header)}), saved)
    with pytest.raises(ValueError, match="upgrade mateguard"):
        compare.load(saved)


@EVERY
def test_a_failed_save_leaves_the_earlier_file(kind, saved, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        made(kind).save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"Ensemble"}))
def test_files_of_format_4_open(kind):
    path = DATA / "format4" / f"{kind.replace(' ', '_')}.parquet"
    expected = made(kind)
    if kind == "Invasion":  # it opens as it was saved, with one over the adult males
        expected = dataclasses.replace(expected, neutral=1 / 17)
    assert_same(compare.load(path), expected, close=True)
    if kind == "Ensemble of groups":
        assert abm.load(path).groups == GROUPS
    else:
        with pytest.raises(
            ValueError, match=f"holds a {kind.split()[0]}; open it with compare.load"
        ):
            abm.load(path)


@pytest.mark.parametrize("path", ["format1/counts", "format2/individuals", "format3/family"])
def test_older_ensembles_open_in_the_same_way(path):
    assert_same(*(load(DATA / f"{path}.parquet") for load in (compare.load, abm.load)))


@EVERY
def test_a_slip_is_told_what_to_write(kind):
    result = made(kind)
    for add in (lambda: result + result, lambda: sum([result])):
        with pytest.raises(TypeError, match=r"abm\.concat"):
            add()
    with pytest.raises(ValueError, match=r"=p\.replace\(L=36\)"):
        result.rerun(L=36)
    if way := {"Ensemble": r"times=ode.time_grid\(900,", "Fixation": "horizon=900"}.get(kind):
        with pytest.raises(TypeError, match=f"rerun takes no years here; write {way}"):
            result.rerun(years=900)


def test_a_result_of_a_subclass_opens_and_asks_for_it(tmp_path):
    class Own(abm.MatingModel):
        pass

    result = compare.fixation(BISTABLE, size=0.02, replicates=2, engine=Own, **ONE)
    result.save(tmp_path / "own.parquet")
    again = compare.load(tmp_path / "own.parquet")
    with pytest.raises(ValueError, match=r"came from .*Own; pass that class as engine="):
        again.rerun()
    assert_same(again.rerun(engine=Own, workers=1), result)


def test_an_ensemble_with_a_long_schedule_keeps_its_records_and_opens_in_pandas(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("abm.results.storage.MAX_SCHEDULE", 100)
    plan = ode.Schedule.ramp(BISTABLE.extend(HUNTING), "L", {0: 30, 9: 40})
    runs = made("Ensemble").rerun(p=plan)
    runs.save(tmp_path / "run.parquet")
    assert_same(abm.load(tmp_path / "run.parquet"), runs)
    assert b'"format": 4' in pq.read_schema(tmp_path / "run.parquet").metadata[b"mateguard"]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "run.parquet"), runs.to_frame())


def test_labels_that_parquet_has_no_type_for_are_saved_as_text(tmp_path):
    rows = pd.DataFrame({"L": [25, 30], "source": [tmp_path, "a book"]}, index=[1, "b"])
    with pytest.warns(UserWarning, match="saved as text"):
        abm.simulate_many(BISTABLE, rows, [0]).save(tmp_path / "many.parquet")
    assert compare.load(tmp_path / "many.parquet").rows["source"].tolist() == [
        str(tmp_path),
        "a book",
    ]


def test_concat_gives_the_longer_run_and_counts_nothing_twice():
    runs = made("Ensemble")
    assert_same(abm.concat([runs, runs.rerun(replicates=range(3, 7))]), runs.rerun(replicates=7))
    with pytest.raises(
        ValueError, match=r"3 replicates are there more than once.*range\(7, stop\)"
    ):
        abm.concat([runs, runs.rerun(replicates=7)])
    for name, value in {"seed": 2, "size": 0.2, "times": [0, 8], "engine": "counts"}.items():
        with pytest.raises(ValueError, match=f"differ in their {name}"):
            abm.concat([runs, runs.rerun(replicates=[5], **{name: value})])
    with pytest.raises(ValueError, match="use its rerun"):
        abm.concat([made("Fixation")])


def test_what_a_methods_section_needs():
    equations = BISTABLE.equations()
    assert r"\right) - \gamma \, \mathit{CG} - j \, \mathit{CG}" in equations
    assert all(
        name in equations for name in (r"\gamma &= 2 / L", r"\tau =", r"\lambda =", r"\mu =")
    )
    gamma, delta, mu = BISTABLE.gamma, BISTABLE.delta, BISTABLE.mu
    young = np.exp(-1 - delta / gamma)
    assert mu == pytest.approx(gamma**2 / (gamma + 2 * delta))
    assert young + gamma / (gamma + delta - mu) * (np.exp(-mu / gamma) - young) == pytest.approx(
        0.5
    )
    table = INHERITING.extend(HUNTING).to_frame().set_index("name")
    assert table.loc["tau"].tolist() == [
        "retirement of females (derived)",
        BISTABLE.tau,
        "per year",
    ]
    assert table["unit"][["epsilon", "risk"]].tolist() == ["share", ""]
    assert ode.__version__ == abm.__version__ == compare.__version__ == version("mateguard")


SETTLED = {"start": "settled", "R0": 0.3, "size": 0.03, "replicates": 10, **ONE}
OF_STARTS = [{"R0": 0.9}, {"start": "guarding"}, {"p": BISTABLE.replace(L=28, g=0.2)}, {"seed": 2}]
OF_HABITATS = [{"size": 0.05}, {"ages": ode.Ages()}, {"groups": ode.Groups(2, daughters=0, sons=1)}]
CALLS = {  # the function, its arguments, and changes of one each
    "Ensemble": (
        abm.simulate,
        {"p": BISTABLE, "times": [0, 5], **SETTLED},
        [*OF_STARTS, *OF_HABITATS, {"times": [3]}],
    ),
    "Ensembles": (
        abm.simulate_many,
        {"p": BISTABLE, "rows": ROWS[["L"]], "times": [0, 5], **SETTLED},
        [*OF_STARTS, {"size": 0.05}, {"rows": ROWS[["L"]] + 1}],
    ),
    "Fixation": (
        compare.fixation,
        {"p": BISTABLE, "horizon": 50, **SETTLED},
        [*OF_STARTS, *OF_HABITATS, {"horizon": 9}, {"follow": 1}],
    ),
    "Convergence": (
        compare.convergence,
        {"p": BISTABLE, "times": [2], "sizes": [1, 2]}
        | {x: SETTLED[x] for x in SETTLED if x != "size"},
        [*OF_STARTS, {"sizes": [1, 3]}, {"false_alarm": 0.1}],
    ),
    "Invasion": (
        compare.invasion,
        {"p": BISTABLE, "invader": "guarding", "size": 0.1, "precision": 0.9, **ONE},
        [{"invader": "multiple_mating"}, {"size": 0.08}, {"seed": 2}, {"follow": 1}],
    ),
    "GroupInvasion": (
        compare.group_invasion,
        {"p": BISTABLE, "size": 0.04, "daughters": 0.5, "sons": 0.9, "precision": 1, **ONE},
        [{"sons": 1}, {"size": 0.05}],
    ),
    "Switching": (
        compare.switching,
        {"p": FLIPPING, "size": 0.4, "cycles": 2, **ONE},
        [{"cycles": 3}, {"size": 0.3}, {"p": FLIPPING.replace(L=34)}],
    ),
    "Hysteresis": (
        compare.hysteresis,
        {"p": FLIPPING, "name": "L", "bounds": (24, 46), "years": 3000, "replicates": 2, **ONE},
        [{"bounds": (22, 48)}, {"years": 3500}, {"size": 0.5}],
    ),
    "Sensitivity": (
        ode.sensitivity,
        {"samples": 60, "ranges": {"L": (20, 40)}, **ONE},
        [{"samples": 70}, {"ranges": {"g": (0, 0.1)}}, {"stop": 0.01}],
    ),
    "Balance": (
        compare.balance_point,
        {"p": BISTABLE, "name": "L", "bounds": (28, 42)},
        [{"size": 4}, {"bounds": (30, 40)}, {"p": BISTABLE.replace(g=0.09)}],
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", sorted({kind.split()[0] for kind in KINDS}))
@given(data=st.data())
def test_a_rerun_with_one_change_is_the_direct_call(kind, data):
    function, arguments, changes = CALLS[kind]
    if "start" in arguments:
        starts = [{}, {"start": None}, {"start": "multiple_mating", "R0": None}]
        arguments = arguments | data.draw(st.sampled_from(starts))
    change = data.draw(st.sampled_from(changes))
    replaced = {"R0": None} if "start" in change else {}
    if "R0" in change and arguments["start"] != "settled":
        replaced = {"start": None}
    if arguments.get("start") == "multiple_mating" and change.keys() & {"p", "ages", "groups"}:
        change = change | {"start": "multiple_mating"}  # or else the state that ran is kept
    direct = function(**arguments | replaced | change)
    again = function(**arguments).rerun(**change, workers=1)
    assert_same(again._main_table(), direct._main_table())
    assert repr(again) == repr(direct)


@EVERY
def test_results_from_one_seed_are_equal_and_hash_alike(kind, saved):
    result = made(kind)
    alike = [result.rerun(workers=1), compare.load(saved), pickle.loads(pickle.dumps(result))]
    assert all(one == result for one in alike)
    assert len({result, *alike}) == 1
    assert result != result.rerun(workers=1, **KINDS[kind][2])
    assert result != "something else"


def test_one_count_or_one_record_makes_results_unequal():
    runs = made("Ensemble")
    for change in (lambda x: x.counts[-1, -1], lambda x: x._records[-1].individuals["born"][-1:]):
        other = pickle.loads(pickle.dumps(runs))
        change(other)[0] = 999
        assert other != runs


@pytest.mark.parametrize(
    "make",
    [
        lambda L, _: compare.predict_fixation(BISTABLE.replace(L=L)),
        lambda L, _: compare.predict_invasion(BISTABLE.replace(L=L), "guarding"),
        lambda L, _: compare.predict_switching(INHERITING.replace(L=L)),
        lambda L, _: compare.diffusion(BISTABLE.replace(L=L)),
        lambda L, _: compare.equilibrium_moments(BISTABLE.replace(L=L), "guarding"),
        lambda L, _: compare.check_equilibrium(
            abm.simulate(BISTABLE.replace(L=L), range(9), start="guarding", replicates=3, **ONE)
        ),
        lambda L, out: compare.sweep(pd.DataFrame({"L": [L]}), out, years=1, replicates=1, **ONE),
    ],
    ids=range(7),
)
def test_what_is_not_saved_compares_by_value_too(make, tmp_path):
    first, again, other = (make(L, tmp_path / str(i)) for i, L in enumerate((34, 34, 35)))
    assert first == again != other
    assert hash(first) == hash(again)
