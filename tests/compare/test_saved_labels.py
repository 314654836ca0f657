"""Whatever `save` accepts opens again, however the groups and the rows are labelled."""

import decimal
import enum
import pathlib
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import abm
import compare
import ode
from tests.support import BISTABLE, DATA

Site = enum.Enum("Site", "HILL RIVER COAST")
WORDS = [
    st.text(max_size=3),
    st.dates(),
    st.datetimes(),
    st.sampled_from([*Site, pathlib.Path("a"), pd.Interval(0, 1), pd.Period("2020"), b"x"]),
    st.tuples(st.integers(0, 9), st.integers(0, 9)),
    st.tuples(st.text(max_size=1), st.integers(0, 9)),
    st.tuples(st.tuples(st.integers(0, 9)), st.tuples(st.integers(0, 9))),
    st.uuids(),
]
NUMBERS = [st.integers(), st.floats(allow_nan=False), st.sampled_from([1j, 2j, decimal.Decimal(3)])]


def columns_of(kinds, **options):
    """Three cells of one kind, or of any."""
    cells = st.sampled_from([*kinds, st.one_of(kinds)])
    return cells.flatmap(lambda cell: st.lists(cell, min_size=3, max_size=3, **options))


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 2)
@given(
    names=columns_of([*WORDS, *NUMBERS], unique=True),
    labels=columns_of([*WORDS, st.booleans(), st.none()]),
    heading=st.sampled_from(["site", 0, ("a", 1)]),
    in_index=st.booleans(),
    categorical=st.booleans(),
)
@example(names=[1, "1", 2], labels=["a"] * 3, heading="site", in_index=False, categorical=False)
def test_what_is_saved_opens(tmp_path_factory, names, labels, heading, in_index, categorical):
    rows = pd.DataFrame({"size": [0.05] * 3})
    rows[heading] = pd.Series(labels, dtype=object).astype("category" if categorical else object)
    index = pd.Index(names, dtype=object, tupleize_cols=False)
    rows = rows.set_axis(index) if in_index else rows.assign(group=index)
    groups = ode.Groups(rows, daughters=0.5, sons=0.5)
    runs = abm.simulate(BISTABLE, [1], groups=groups, replicates=1, seed=1)
    many = abm.simulate_many(BISTABLE, rows.drop(columns="group", errors="ignore"), [1], seed=1)

    path = tmp_path_factory.mktemp("labels") / "result.parquet"
    for result, options in ((runs, {"by_group": True}), (many, {})):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            result.save(path)
        again = compare.load(path)
        np.testing.assert_array_equal(again.rerun().counts, result.counts)
        before, after = result.to_frame(**options), again.to_frame(**options)
        assert before.shape == after.shape
        if not any("saved as text" in str(warning.message) for warning in said):
            cells = (frame.astype(object).fillna("empty").to_numpy() for frame in (before, after))
            np.testing.assert_array_equal(*cells)


@pytest.mark.parametrize("name", ["grid_in_column", "grid_in_index"])
def test_groups_that_an_earlier_release_saved_under_tuples_open(name):
    runs = compare.load(DATA / "format4" / "labels" / f"{name}.parquet")
    assert list(runs.groups.names) == list(nx.grid_2d_graph(2, 2))
    np.testing.assert_array_equal(runs.rerun().group_counts, runs.group_counts)


def test_a_list_that_an_earlier_release_saved_as_a_label_opens():
    runs = compare.load(DATA / "format4" / "labels" / "lists.parquet")
    assert runs.to_frame(by_group=True)["seen"].tolist() == [(1, 2), (3,)]


def test_no_csv_holds_a_formula(tmp_path):
    rows = pd.DataFrame({"site": pd.Categorical(["@a", "b"]), "=file": [pathlib.Path("+c"), None]})
    groups = ode.Groups(rows.assign(group=["=1+1", -2]), daughters=0.5, sons=0.5)
    runs = abm.simulate(BISTABLE, [0], groups=groups, replicates=1, seed=1)
    runs.to_csv(tmp_path / "groups.csv", by_group=True)
    header, first, second = (tmp_path / "groups.csv").read_text().splitlines()
    assert header.startswith("replicate,t,group,site,'=file,")
    assert first.startswith("0,0.0,'=1+1,'@a,'+c,")
    assert second.startswith("0,0.0,-2,b,,")

    abm.simulate_many(BISTABLE, rows, [0], seed=1).to_csv(tmp_path / "many.csv")
    assert "\n0,'@a,'+c," in (tmp_path / "many.csv").read_text()
