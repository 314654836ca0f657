"""Groups as a value, their links, and their coupled ODE."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.integrate
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import ode
from examples.questions import stages
from ode.groups import coupled, migration
from ode.groups.layout import lay_out
from tests.support import BISTABLE, INHERITING, STATES, dying, reference

UNLIKE = pd.DataFrame({"size": [1, 0.5, 2], "R0": [0, 0, 1]})
HALF = {"daughters": 0.5, "sons": 0.5}


def line(links="line", rows=UNLIKE, sons=0.1):
    return ode.Groups(rows, daughters=0.5, sons=sons, links=links)


@pytest.mark.slow
@pytest.mark.parametrize(
    "links",
    [
        "line",
        [[0, 1, 0], [3, 0, 3], [0, 2, 0]],
        sparse.csr_matrix(np.eye(3, k=1) + np.eye(3, k=-1)),
        nx.Graph([(2, 1), (1, 0)]),
        nx.path_graph("abc"),
        pd.DataFrame([[0, 1, 1], [1, 0, 0], [1, 0, 0]], [1, 2, 0], [1, 2, 0]),
    ],
    ids=lambda links: type(links).__name__,
)
def test_the_coupled_ode_meets_the_reference(links):
    expected = reference("groups_trajectory")
    path = ode.solve(BISTABLE, [10, 100, 1000], groups=line(links))
    np.testing.assert_allclose(path[list(expected)], expected, rtol=2e-6)


@pytest.mark.parametrize(
    ("count", "links"), [(5, "ring"), (2, "ring"), (4, "islands"), (70, "islands")]
)
def test_alike_groups_follow_the_papers_ode(count, links):
    """`solve` takes a short cut here, so the coupled equations are integrated too."""
    groups, times = ode.Groups(count, **HALF, links=links), np.array([0, 30, 300.0])
    one = ode.solve(BISTABLE, times)[STATES].to_numpy()[:, None].repeat(count, axis=1)
    np.testing.assert_allclose(
        coupled.integrate(lay_out(BISTABLE, groups, None, None, None), times), one, rtol=1e-6
    )
    np.testing.assert_array_equal(
        ode.solve(BISTABLE, times, groups=groups)[STATES], one.reshape(-1, 7)
    )


def test_many_islands_are_solved_as_few_are(monkeypatch):
    few = ode.solve(BISTABLE, [200], groups=line("islands"))
    monkeypatch.setattr(migration, "FEW_GROUPS", 1)
    pd.testing.assert_frame_equal(
        ode.solve(BISTABLE, [200], groups=line("islands")), few, rtol=1e-6
    )


@pytest.mark.parametrize("p", [INHERITING, stages.model], ids=["inheritance", "stages"])
def test_the_jacobian_is_sparse_and_exact(p):
    layout = lay_out(
        p, line("ring", pd.DataFrame({"size": np.arange(1, 9), "L": 30})), None, None, None
    )
    x = np.random.default_rng(0).uniform(1, 90, layout.starts.shape)
    system = coupled.Equations(layout.fields([0], None)[0], migration.Migration(layout))
    steps = 1e-4 * np.eye(x.size).reshape(-1, *x.shape)
    slopes = [(system.change(x + step) - system.change(x - step)).ravel() / 2e-4 for step in steps]
    np.testing.assert_allclose(system.jacobian(x).toarray(), np.transpose(slopes), atol=1e-6)
    assert system.jacobian(x).nnz < 3 * 8 * len(p.states) ** 2 / 2


def test_without_dispersal_each_group_follows_its_own_schedule():
    plan = ode.Schedule({0: BISTABLE, 20: BISTABLE.replace(L=20)})
    rows = pd.DataFrame({"g": [0, 0.3], "site": ["x", "y"]}, index=["north", "south"])
    path = ode.solve(plan, [10, 60], groups=ode.Groups(rows, daughters=0, sons=0))
    assert list(path)[:4] == ["t", "group", "site", "F"]
    for name, g in rows["g"].items():
        own = ode.Schedule({year: plan.at(year).replace(g=g) for year in plan.years})
        np.testing.assert_allclose(
            path[path["group"] == name][STATES], ode.solve(own, [10, 60])[STATES], rtol=1e-6
        )
    with pytest.raises(ValueError, match="L is on the schedule"):
        ode.solve(plan, [1], groups=line(rows=pd.DataFrame({"L": [30, 31]})))


def test_without_sons_no_strategy_spreads():
    path = ode.solve(BISTABLE.replace(L=20), [50_000], groups=line(sons=0))
    assert path["R"].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ("rign", "Did you mean 'ring'"),
        ([[0, 1], [1, 0]], r"shape \(2, 2\), and there are 3 groups"),
        ([[0, 1, 0], [1, 0], [0, 1, 0]], "row 'b' of links has 2 weights"),
        ([[0, 1, 0], [1, 0, "x"], [0, 1, 0]], "row 'b' of links must be a sequence of numbers"),
        ([[0, 1, 0], [1, 0, -1], [0, 1, 0]], "in row 'b' of links, a weight is negative"),
        ([[0, 1, 0], [1, 0, 1], [0, np.nan, 0]], "in row 'c' of links, a weight"),
        ([[1, 1, 0], [1, 0, 1], [0, 1, 0]], "in row 'a' of links, the group is linked to itself"),
        (nx.path_graph("abd"), "links names 'd', which is no group's name"),
        (None, "shape"),
    ],
)
def test_bad_links_are_refused_with_the_row(links, message):
    with pytest.raises(ValueError, match=message):
        line(links, UNLIKE.set_axis(list("abc")))


def test_other_bad_input_is_named():
    for count in (0, 10_001, 2.5):
        with pytest.raises(ValueError, match="groups"):
            ode.Groups(count, **HALF)
    with pytest.raises(ValueError, match="sons must be between 0 and 1"):
        line(sons=50)
    with pytest.warns(UserWarning, match="only one group"):
        ode.Groups(1, **HALF)
    with pytest.raises(ValueError, match=r"like ode\.Groups"):
        ode.solve(BISTABLE, [1], groups=40)
    with pytest.raises(ValueError, match="size needs groups"):
        ode.solve(BISTABLE, [1], size=2)
    with pytest.raises(ValueError, match="in row 'b', t1 must be above"):
        ode.solve(
            BISTABLE, [1], groups=line(rows=pd.DataFrame({"L": [9, 99], "group": ["a", "b"]}))
        )
    with pytest.raises(ValueError, match=r"'extra' has a negative rate.* in group 2"):
        ode.solve(dying("-M"), [1], groups=line())
    odd = ode.Variant("odd", events={"odd": ("CG * G", {"CG": -1, "G": -1, "M": 2})})
    with pytest.raises(ValueError, match="'odd' does not say which of the adults"):
        ode.solve(BISTABLE.extend(odd), [1], groups=line())


LABELS = [[0, 1, 2, 3], [1, 2, 3, 4], [7, 30, 100, 2], ["hill", "river", "coast", "cave"]]
LABELS += [["V1", "V2", "V10", "V11"], [(0, 0), (0, 1), (1, 0), (1, 1)]]


def links_or_refusal(rows, links):
    try:
        return ode.Groups(rows, **HALF, links=links).links.matrix().toarray()
    except ValueError:
        return None


@given(
    labels=st.sampled_from(LABELS),
    kind=st.sampled_from(["alike", "unnamed", "named"]),
    edge_order=st.permutations(range(12)),
    row_order=st.permutations(range(4)),
    column_order=st.permutations(range(4)),
)
def test_the_order_of_typing_never_changes_the_links(
    labels, kind, edge_order, row_order, column_order
):
    weights = np.arange(1.0, 17).reshape(4, 4) * (1 - np.eye(4))
    unnamed = pd.DataFrame({"size": [1, 2, 3, 4]})
    rows = {"alike": 4, "unnamed": unnamed, "named": unnamed.assign(group=labels)}[kind]
    edges = [(labels[i], labels[j], {"weight": weights[i, j]}) for i, j in np.argwhere(weights)]
    index = pd.Index(labels, tupleize_cols=False)
    frame = pd.DataFrame(weights, index, index)
    forms = [
        nx.DiGraph(edges),
        nx.DiGraph([edges[i] for i in edge_order]),
        frame,
        frame.iloc[row_order, column_order],
    ]
    read = [links_or_refusal(rows, links) for links in forms]
    accepted = [links for links in read if links is not None]
    assert all(np.array_equal(links, accepted[0]) for links in accepted)
    if kind != "unnamed" or labels in LABELS[:2]:
        assert len(accepted) == len(forms)
    if kind == "named" or labels in LABELS[:2]:
        np.testing.assert_allclose(accepted[0], weights / weights.sum(axis=1, keepdims=True))


def test_numbered_nodes_are_places():
    assert line(nx.Graph([(2, 1), (2, 3)])) == line([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def test_numbered_rows_under_named_columns_must_be_in_the_groups_order():
    named = UNLIKE.assign(group=["a", "b", "c"])
    matrix = pd.DataFrame([[0, 1, 0], [1, 0, 1], [0, 1, 0]], columns=["a", "b", "c"])
    assert line(matrix, named) == line(matrix.to_numpy(), named)
    with pytest.raises(ValueError, match="different labels"):
        line(matrix.set_axis(["b", "a", "c"], axis=1), named)


def test_too_many_links_are_refused_before_they_are_copied():
    with pytest.raises(ValueError, match=r'limit is 10,000,000.* links="islands"'):
        ode.Groups(4000, **HALF, links=np.broadcast_to(1.0, (4000, 4000)))


def test_dense_links_are_solved_as_sparse_ones_are(monkeypatch):
    weights = np.random.default_rng(0).integers(1, 99, (8, 8)) * (1 - np.eye(8))
    groups = ode.Groups(8, **HALF, links=weights)
    exact = ode.solve(BISTABLE, [200], groups=groups)
    monkeypatch.setattr(migration, "FEW_GROUPS", 1)
    pd.testing.assert_frame_equal(ode.solve(BISTABLE, [200], groups=groups), exact, rtol=1e-6)


def test_what_was_left_in_the_solvers_memory_raises_no_warning(monkeypatch):
    groups = ode.Groups(pd.DataFrame({"R0": [0.1, 0.9]}), daughters=0.5, sons=0.5)
    usual = ode.solve(ode.Parameters(), [10], groups=groups)
    set_up = scipy.integrate.BDF.__init__

    def with_signalling_nans(solver, *arguments, **options):
        set_up(solver, *arguments, **options)
        solver.D[2:].view(np.uint64)[:] = 0x7FF0_0000_0000_0001

    monkeypatch.setattr(scipy.integrate.BDF, "__init__", with_signalling_nans)
    with np.errstate(invalid="raise"):
        pd.testing.assert_frame_equal(ode.solve(ode.Parameters(), [10], groups=groups), usual)
