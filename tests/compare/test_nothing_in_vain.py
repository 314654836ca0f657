"""Whatever is set takes effect, or is said to play no part, or is refused."""

import contextlib
import dataclasses
import inspect
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import abm
import compare
import ode
from abm.results.simulated import idle_in
from compare.cli import app, main
from ode.model.schedule import first_set

LIVES = pd.DataFrame({"age": [0, 4, 9, 30], "lx": [1, 0.8, 0.6, 0.2], "mx": [0, 1, 2, 0]})
TABLE = ode.Ages(LIVES.drop(columns="mx"), maturity=4)
P = ode.Parameters(L=12, t1=14, t2=18, rho=0.8, g=0.3)
SHARES = {"daughters": 0.4, "sons": 0.6}
BRIEF = {"size": 0.03, "replicates": 2, "seed": 1, "workers": 1}


ANY_AGES = st.sampled_from([None, ode.Ages(), TABLE, ode.Ages(TABLE.life_table)])
NAMES = st.sampled_from(list(vars(P)))


@pytest.mark.slow
@settings(max_examples=3 * settings().max_examples)
@given(
    name=NAMES,
    factor=st.sampled_from([0.7, 1.3]),
    ages=ANY_AGES,
    of_groups=st.none() | st.sets(NAMES, max_size=6),
    start=st.sampled_from([None, "settled"]),
    is_scheduled=st.booleans(),
)
def test_a_parameter_changes_the_result_or_is_said_to_play_no_part(
    name, factor, ages, of_groups, start, is_scheduled
):
    groups = None
    if of_groups is not None:
        rows = pd.DataFrame({own: [vars(P)[own]] * 2 for own in sorted(of_groups)}, ["a", "b"])
        groups = ode.Groups(rows, **SHARES)
    model, changed = P, P.replace(**{name: factor * vars(P)[name]})
    if is_scheduled and name not in (of_groups or ()):  # any new set takes other random numbers
        model = ode.Schedule({0: P, 1: P.replace(**{name: 1.01 * vars(P)[name]})})
        changed = ode.Schedule({0: P, 1: changed})
    with warnings.catch_warnings(action="ignore"):
        options = BRIEF | {"replicates": 16}  # a small run may have no theft for g to change
        if start:
            options["size"] = 0.3  # a settled population is far smaller
        first = abm.simulate(model, [30], ages=ages, groups=groups, start=start, **options)
        try:
            second = first.rerun(p=changed, workers=1)
        except ValueError as error:
            assume("a settled start needs" not in str(error))
            raise
    is_reported = name in set(first.parameter_table()["name"])
    assert is_reported != np.array_equal(first.counts, second.counts)


def requested(folder, line):
    """Return the model and the groups that `mateguard run` would simulate, and its warnings."""
    with (
        mock.patch("compare.cli.stochastic._times", side_effect=InterruptedError) as first_step,
        warnings.catch_warnings(record=True) as said,
        contextlib.suppress(InterruptedError),
    ):
        warnings.simplefilter("always")
        app(f"run {line} --out {folder}".split(), standalone_mode=False)
    asked = first_step.call_args[0][0]
    return asked.model, asked.options.get("groups"), [str(one.message) for one in said]


@given(
    growth=st.floats(0.01, 0.1),
    has_table=st.booleans(),
    own=st.sets(st.sampled_from(["t1", "L", "nu", "rho"])),
    scheduled=st.sampled_from(["t1", "s0", "g"]),
    is_settled=st.booleans(),
)
def test_the_growth_holds_in_every_group_or_is_said_not_to(
    growth, has_table, own, scheduled, is_settled, tmp_path_factory
):
    folder = tmp_path_factory.getbasetemp()
    line = f"--growth {growth} --set t2=30 --set L=12" + " --start settled" * is_settled
    if has_table:
        TABLE.life_table.to_csv(folder / "table.csv", index=False)
        line += f" --life-table {folder}/table.csv --maturity 4"
    if own:
        rows = pd.DataFrame({name: [vars(P)[name], 1.2 * vars(P)[name]] for name in sorted(own)})
        rows.to_csv(folder / "groups.csv", index=False)
        line += f" --groups {folder}/groups.csv --daughters 0.5 --sons 0.5"
    if scheduled not in own:
        line += f" --steps {scheduled}=0:{vars(P)[scheduled]},5:{1.1 * vars(P)[scheduled]}"
    model, groups, said = requested(folder, line)

    first = first_set(model)
    for row in groups.rows.to_dict("records") if groups else [{}]:
        p = first.replace(**row)
        holds = p.rho == pytest.approx(
            ode.rho_for(p, growth=growth, ages=TABLE if has_table else None)
        )
        assert holds != any("growth is given, and plays no part" in note for note in said)
    moves_growth = scheduled not in own and scheduled in (["t1"] if has_table else ["t1", "s0"])
    assert any("the growth holds at" in note for note in said) == moves_growth


def test_a_landscape_has_each_cells_own_rho_as_a_sweep_does(tmp_path):
    cells = ode.landscape(P, {"t1": [14, 20]}, growth=0.03)
    for t1, found in zip(cells["t1"], cells["P"], strict=True):
        p = P.replace(t1=t1)
        alone = ode.landscape(p.replace(rho=ode.rho_for(p, growth=0.03)), {"t1": [t1]})
        assert found == pytest.approx(alone["P"].item())
    with contextlib.suppress(SystemExit):
        line = "landscape --set L=12 --set t2=18 --set g=0.3 --growth 0.03 --axis t1=14:20:2"
        main(f"{line} --out {tmp_path}".split())
    np.testing.assert_allclose(pd.read_csv(tmp_path / "landscape.csv")["P"], cells["P"])


def test_growth_that_is_swept_in_vain_or_beside_a_label_is_said_so(tmp_path):
    options = {"base": P, "years": 1, **BRIEF}
    groups = ode.Groups(pd.DataFrame({"rho": [0.8, 0.9]}), **SHARES)
    with pytest.warns(UserWarning, match="growth is swept, and plays no part, since every group"):
        compare.sweep(
            pd.DataFrame({"growth": [0, 0.1]}), tmp_path / "a", ages=TABLE, groups=groups, **options
        )
    rows = pd.DataFrame({"growth": ["slow", "fast"], "rho": [None, 1]})
    with pytest.warns(UserWarning, match="label|rho is empty in row 1, and takes the value for a"):
        study = compare.sweep(rows, tmp_path / "b", growth=0.02, **options)
    assert study.summary["growth (label)"].tolist() == ["slow", "fast"]
    assert study.summary["growth"][0] == 0.02


def test_rho_for_a_variant_speaks_of_no_ages_where_there_are_none():
    with pytest.raises(ValueError, match="by the paper's rates") as refusal:
        ode.rho_for(P.extend("care", care=0.3), growth=0.02)
    assert "ages" not in str(refusal.value)


STUDY = {
    "base": P,
    "groups": ode.Groups(
        pd.DataFrame({"nu": [0.001, 0.002], "t1": [14, 15]}), **SHARES, moves={"pair": 0.1}
    ),
    "ages": ode.Ages(LIVES, {"female": 4, "male": 5}, "mx"),
    "growth": 0.1,
    "start": "settled",
    "years": 4,
    "step": 2,
    "replicates": 1,
    "seed": 1,
    "workers": 1,
}
CELLS = {"g": 0.2, "R0": 0.4, "size": 0.02, "sons": 0.5, "moves": 0.2, "moves_male": 0.5}
CELLS |= {"moves_FM": 0.3}


def changes_of_a_study(factor):
    """Return, by what it changes, the arguments of a study that differs in that alone."""
    groups, ages = STUDY["groups"], STUDY["ages"]
    of_groups = {
        "daughters": 0.4 * factor,
        "moves": {"pair": 0.1 * factor},
        "rows": groups.rows.assign(t1=[14, 15 * factor]),
        "links": [[0, 1], [0, 0]],
    }
    of_ages = [
        {"maturity": {"female": 4, "male": 5 * factor}},
        {"fertility": None},
        {"life_table": LIVES.assign(lx=LIVES["lx"] ** factor)},
        {"life_table": LIVES.assign(mx=LIVES["mx"] ** factor)},
    ]
    return [
        *({"cells": {name: value * factor}} for name, value in CELLS.items()),
        *({"cells": {name: 0.1 * factor}} for name in ("daughters", "moves_G", "beta", "growth")),
        *(
            {"base": P.replace(**{x: vars(P)[x] * factor})}
            for x in vars(P)
            if x not in (*CELLS, "rho")
        ),
        *({"groups": dataclasses.replace(groups, **{x: of_groups[x]})} for x in of_groups),
        *({"ages": dataclasses.replace(ages, **parts)} for parts in of_ages),
        *({name: STUDY[name] * factor} for name in ("years", "step", "growth")),
        {"growth": None},
        {"start": None},
        {"ages": None},
        {"ages": ode.Ages()},
        {"seed": 2},
        {"variants": [ode.Variant("wars", terms={"m": "m + 0.01"})]},
        {"job": "fixation", "years": None, "step": None},
    ]


def run_study(folder, cells=(), **changes):
    rows = pd.DataFrame([{"name": "only"} | CELLS | dict(cells)])
    return compare.sweep(rows, folder, **STUDY | changes)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"):
        return run_study(tmp_path_factory.mktemp("study")).folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=max(1, settings().max_examples // 25))
@given(factor=st.floats(0.8, 0.999) | st.floats(1.001, 1.2))
def test_a_folder_refuses_a_change_of_any_one_setting(stored, factor):
    for changes in changes_of_a_study(factor):
        with pytest.raises(ValueError, match="holds a different study"):
            run_study(stored, **changes)
    assert run_study(stored).computed == 0


OWN_LIVES = ode.Groups(pd.DataFrame({"L": [12, 13]}), **SHARES)
BARE = {"base": P, "years": 4, "replicates": 1, "seed": 1, "workers": 1}
ADDED = {
    "job": "fixation",
    "variants": ["choice"],
    "changes": {"g": 0.2},
    "growth": 0.05,
    "R0": 0.3,
    "start": "settled",
    "size": 0.5,
    "population": 60,
    "adults": 30,
    "groups": ode.Groups(3, **SHARES),
    "ages": ode.Ages(),
    "step": 1,
    "daughters": 0.1,
    "sons": 0.1,
    "engine": "individuals",
}
OF_OTHER_JOBS = {"horizon", "follow", "invader", "resident", "along", "bounds", "thresholds"}
FIX_NO_RESULT = {"scenarios", "out", "max_events", "labels", "encoding", "sheet", "executor"}


def test_every_setting_of_a_study_is_among_those_that_are_added():
    others = {*BARE, *OF_OTHER_JOBS, *FIX_NO_RESULT, "progress"}
    assert inspect.signature(compare.sweep).parameters.keys() - others == ADDED.keys()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "habitat",
    [{}, {"groups": OWN_LIVES}, {"groups": OWN_LIVES, "ages": ode.Ages(maturity=5)}],
    ids=["one population", "unlike groups", "with ages"],
)
def test_a_folder_refuses_any_setting_that_it_was_run_without(habitat, tmp_path):
    def run(cells=(), **added):
        rows = pd.DataFrame([{"name": "only", "k": 1.1} | dict(cells)])
        return compare.sweep(rows, tmp_path, **BARE | habitat | added)

    run()
    columns = {"R0": 0.3, "size": 0.5, "population": 60, "adults": 30, "nu": 0.002}
    attempts = [{name: value} for name, value in ADDED.items()]
    if "groups" in habitat:
        attempts.remove({"engine": "individuals"})  # which knows no groups
        columns |= {"daughters": 0.1, "moves": 0.1, "moves_male": 1}
    else:
        attempts = [added for added in attempts if not added.keys() & SHARES.keys()]
    if "ages" in habitat:
        columns |= {"growth": 0.05, "maturity": 4, "birth_sex_ratio": 1.1}
    attempts += [{"cells": {name: value}} for name, value in columns.items()]
    for added in attempts:
        with pytest.raises(ValueError, match="holds a different study"):
            run(**added, replicates=2, **({"years": None} if "job" in added else {}))
    assert run(replicates=2).computed == 1


@pytest.mark.parametrize("engine", [None, "mesa"])
@pytest.mark.parametrize("name", ["k", "s0", "L"])
def test_a_schedule_in_vain_is_warned_of(name, engine):
    plan = ode.Schedule({0: P, 1: P.replace(**{name: 1.2 * vars(P)[name]})})
    message = f"{name} is scheduled, and plays no part, since deaths follow the life table"
    with pytest.warns(UserWarning, match=message):
        runs = abm.simulate(plan, [0], ages=TABLE, engine=engine, **BRIEF)
    assert name in idle_in(runs)
    with pytest.warns(UserWarning, match=message):
        abm.AgedModel(plan, ages=TABLE, size=0.01)
    assert not idle_in(abm.simulate(plan, [0], ages=ode.Ages(), **BRIEF))


OWN_BETA = ode.Groups(pd.DataFrame({"beta": [0.1, 0.2]}), **SHARES, moves={"G": 1, "M": 2})


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"k": [1, 2]}, {"ages": TABLE}, "k is swept, and plays no part"),
        ({"g": [0]}, {"ages": TABLE, "changes": {"s0": 0.3}}, "s0 is given, and plays no part"),
        ({"beta": [0, 1]}, {"groups": OWN_BETA}, "beta is swept.*every group has its own"),
        ({"moves_male": [3]}, {"groups": OWN_BETA}, "the moves of male play no part"),
    ],
)
def test_a_sweep_in_vain_is_warned_of(columns, options, message, tmp_path):
    with pytest.warns(UserWarning, match=message):
        compare.sweep(pd.DataFrame(columns), tmp_path, base=P, years=1, **BRIEF, **options)


def test_columns_of_groups_in_vain_are_warned_of():
    for rows, message in (({"k": [1, 2]}, "k is set by"), ({"life_table": ["a", "b"]}, "labels")):
        groups = ode.Groups(pd.DataFrame(rows), **SHARES)
        with pytest.warns(UserWarning, match=message):
            abm.simulate(P, [0], ages=TABLE, groups=groups, **BRIEF)


def test_a_command_warns_of_what_is_named_in_vain_and_does_not_print_it(tmp_path, capsys):
    TABLE.life_table.to_csv(tmp_path / "table.csv", index=False)
    OWN_BETA.rows.to_csv(tmp_path / "groups.csv", index=False)
    line = f"run --life-table {tmp_path}/table.csv --maturity 4 --groups {tmp_path}/groups.csv"
    line += " --daughters 0.5 --sons 0.5 --set k=2 --set beta=1 --steps s0=0:0.5,1:0.2"
    with contextlib.suppress(SystemExit):
        main(f"{line} --size 0.02 --years 2 --replicates 2 --out {tmp_path}".split())
    printed = capsys.readouterr()
    for words in ("k is given", "beta is given", "s0 is scheduled"):
        assert f"{words}, and plays no part" in printed.err
    assert "sigma=1" in printed.out
    assert not any(words in printed.out for words in ("k=", "beta=", "s0"))


@pytest.mark.filterwarnings("ignore:column")
def test_a_column_of_life_tables_is_refused_unless_a_stored_study_has_it(tmp_path):
    rows = pd.DataFrame({"g": [0], "Life table": ["baboons.csv"]})
    options = {"years": 1, **BRIEF}
    with pytest.raises(ValueError, match="'Life table' would only be a label"):
        compare.sweep(rows, tmp_path, **options)
    compare.sweep(rows, tmp_path, labels=["Life table"], **options)
    assert compare.sweep(rows, tmp_path, **options).computed == 0


def test_survival_beyond_the_papers_limit_is_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"meant for true ages; for higher survival there, give"):
        ode.Parameters(s0=0.9)
