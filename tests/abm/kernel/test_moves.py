"""Adults who change group: in the ODE, in the kernel, in files and in studies."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import abm
import compare
import ode
from abm.kernel.groups import loop as kernel
from examples.questions import grandmothers, stages
from ode.groups import coupled, migration
from ode.groups.layout import lay_out
from ode.model.parameters import states_of
from tests.helpers import master_equation
from tests.helpers.groups import HALF, PAIR, TINY, TWINS, close_to, share_agrees, two_groups
from tests.helpers.plain_python import in_plain_python
from tests.support import BISTABLE, FALSE_ALARM, STATES, reference

STAY = {"daughters": 0, "sons": 0}
UNLIKE = pd.DataFrame({"size": [1, 0.5, 2], "R0": [0, 0, 1]})


def test_the_coupled_ode_meets_the_reference():
    expected = reference("moves_trajectory")
    moves = {"male": 0.2, "pair": 0.02}
    groups = ode.Groups(UNLIKE, daughters=0.5, sons=0.1, moves=moves, links="line")
    path = ode.solve(BISTABLE, expected["t"].unique(), groups=groups)
    np.testing.assert_allclose(path[list(expected)], expected, rtol=2e-6)


def test_the_jacobian_knows_the_moves_and_each_groups_own_shares():
    groups = ode.Groups(UNLIKE.assign(sons=[0, 0.3, 1]), daughters=0.5, moves={"G": 2, "pair": 1})
    layout = lay_out(BISTABLE, groups, None, None, None)
    system = coupled.Equations(layout.fields([0], None)[0], migration.Migration(layout))
    x = np.random.default_rng(0).uniform(1, 90, layout.starts.shape)
    steps = 1e-4 * np.eye(x.size).reshape(-1, *x.shape)
    slopes = [(system.change(x + step) - system.change(x - step)).ravel() / 2e-4 for step in steps]
    np.testing.assert_allclose(system.jacobian(x).toarray(), np.transpose(slopes), atol=1e-6)


@pytest.mark.slow
def test_two_tiny_groups_with_moves_follow_their_master_equation():
    rates = {"F": 0.7, "G": 1.5, "M": 0.4, "FG": 1, "CM": 0.6}
    exact = two_groups(0.6, 0.3, 0.7, moves=rates)

    def p_value(**moves):
        named = {"female": 0.7, "male": 1.5, "M": 0.4, "pair": 1, "CM": 0.6} | moves
        groups = ode.Groups(PAIR, daughters=0.6, sons=0.3, moves=named)
        runs = abm.simulate(TINY, [0.7], groups=groups, replicates=200_000, seed=1)
        return master_equation.p_value(runs.group_counts.reshape(-1, 14), exact)

    assert p_value(female=0.85) < FALSE_ALARM < p_value()


def test_with_very_fast_moves_groups_approach_one_population_of_their_total_size():
    """Without crowding and theft the limit is exact. With them, a group's own smallness remains."""
    p = TINY.replace(nu=0, g=0, r=3)
    one = master_equation.distribution(p, (2, 1, 1, 0, 0, 0, 0), 0.5, 8)
    apart = pd.DataFrame({"F": [2, 0, 0], "G": [0, 1, 0], "M": [0, 0, 1], "size": 1 / 3})

    def p_value(rate):
        groups = ode.Groups(apart, **STAY, moves=rate)
        runs = abm.simulate(p, [0.5], groups=groups, replicates=5000, seed=1)
        return master_equation.p_value(runs.counts[:, 0], one)

    assert p_value(5) < FALSE_ALARM < p_value(1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    list(reference("sites_share").query("life == 'ageless'").itertuples()),
    ids=lambda row: f"{row.males_move}-{row.all_move}",
)
def test_the_long_run_share_meets_the_reference(row):
    assert share_agrees(row, BISTABLE.replace(L=41))
    if row.males_move == 0.1:
        assert not share_agrees(row._replace(males_move=0), BISTABLE.replace(L=41))


@pytest.mark.slow
@pytest.mark.parametrize(
    "p",
    [ode.Schedule({0: BISTABLE, 3: BISTABLE.replace(L=20)}), grandmothers.model],
    ids=["schedule", "variant"],
)
def test_large_groups_with_moves_and_their_own_shares_follow_the_ode(p):
    rows = pd.DataFrame({"size": [4, 2, 6], "R0": [0, 0.5, 1], "sons": [1, None, 0]})
    right, wrong = (
        ode.Groups(rows, **HALF, moves=rate, links="line") for rate in (0.2, {"male": 0.2})
    )
    runs = abm.simulate(p, [8], groups=right, replicates=64, seed=1)
    for groups in (right, wrong):
        path = ode.solve(p, [8], groups=groups)[list(states_of(runs.parameters))].to_numpy()
        assert close_to(runs, path, rows["size"].to_numpy()) == (groups is right)


def test_a_rate_of_zero_leaves_a_seed_as_it_is():
    counts = [
        abm.simulate(
            BISTABLE,
            [20],
            groups=ode.Groups(3, **HALF, moves=moves),
            size=0.1,
            replicates=4,
            seed=1,
        ).group_counts
        for moves in (None, 0, {"male": 0}, {"male": 0.1})
    ]
    assert [np.array_equal(x, counts[0]) for x in counts] == [True, True, True, False]


@pytest.mark.slow
@pytest.mark.parametrize(("p", "size"), [(TINY.extend(TWINS), 1), (stages.model, 0.01)])
def test_the_kernel_keeps_within_its_arrays(p, size):
    rows = pd.DataFrame({"CG": [3, 0, 0], "FG": [1, 0, 0], "M": [0, 0, 1]})
    with pytest.warns(UserWarning, match="no link leads out of group 1, so nobody leaves it"):
        groups = ode.Groups(rows, **HALF, moves=2, links=[[0, 1, 1], [0, 0, 0], [1, 0, 0]])

    def results():
        options = {"groups": groups, "size": size, "replicates": 10, "seed": 1, "workers": 1}
        return abm.simulate(p, [0, 3], **options), compare.fixation(
            p, horizon=9, follow=1, **options
        )

    with in_plain_python(kernel):
        plain_runs, plain_contest = results()
    runs, contest = results()
    np.testing.assert_array_equal(plain_runs.group_counts, runs.group_counts)
    pd.testing.assert_frame_equal(plain_contest.runs, contest.runs)
    assert runs.group_counts[:, 1, 1].any()


def test_a_group_without_links_keeps_its_members():
    graph = nx.Graph([(0, 1)])
    graph.add_node(2)
    with pytest.warns(UserWarning, match="no link leads out of group 2"):
        groups = ode.Groups(UNLIKE, **HALF, moves=1, links=graph)
    alone = ode.solve(BISTABLE, [30], R0=1)[STATES].to_numpy()[0]
    path = ode.solve(BISTABLE, [30], groups=groups)
    np.testing.assert_allclose(path[STATES].iloc[2], alone, rtol=1e-6)
    runs = abm.simulate(BISTABLE, [30], groups=groups, replicates=2, seed=1)
    assert runs.to_frame(by_group=True)["R"].tolist() == [0, 0, 1] * 2


def test_links_that_say_how_many_leave_are_shown_how_to_say_that():
    with pytest.raises(ValueError, match=r"leaving = 1 - diagonal / row sums.*rows\.assign\("):
        ode.Groups(2, **HALF, links=[[0.9, 0.1], [0.3, 0.7]])
    with pytest.warns(
        UserWarning, match=r"between 0\.1 and 0\.3.*leaving = row sums.*rows\.assign"
    ):
        ode.Groups(2, **HALF, links=[[0, 0.1], [0.3, 0]])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (2, {"moves": -1}, "moves must be between 0"),
        (2, {"moves": {"male": np.nan}}, "moves of male must be"),
        (2, {"moves": {"males": 1}}, "Did you mean 'male'"),
        (2, {"moves": {"elder": 1}}, "kind of state, in moves 'elder'"),
        (2, {"moves": {1: 1}}, "must name states"),
        (2, {"moves": 1e9}, "over the limit"),
        (2, {"sons": None}, "groups need sons="),
        (pd.DataFrame({"sons": [0.1, 2]}), {}, "sons in row 1 must be between 0 and 1"),
        (pd.DataFrame({"sons": [0.1, None]}), {"sons": None}, "group 1 has no share of sons"),
    ],
)
def test_bad_input_is_named(rows, options, message):
    with pytest.raises(ValueError, match=message):
        abm.simulate(BISTABLE, [100], groups=ode.Groups(rows, **HALF | options))


def test_a_share_that_every_row_overrides_is_warned_of():
    groups = ode.Groups(pd.DataFrame({"sons": [0.1, 0.2]}), **HALF)
    with pytest.warns(UserWarning, match=r"its own sons, so sons=0\.5 has no effect"):
        ode.solve(BISTABLE, [1], groups=groups)


def test_a_variants_parameter_named_sons_stays_that_parameter():
    variant = ode.Variant("v", parameters={"sons": 1}, rates={"M_exits": "sons * M_exits"})
    groups = ode.Groups(pd.DataFrame({"sons": [5, 1]}), **STAY)
    first, second = ode.solve(BISTABLE.extend(variant), [10], groups=groups)["M"]
    assert first < second / 2


@pytest.mark.parametrize(
    ("groups", "version"),
    [
        (ode.Groups(2, **HALF), 4),
        (ode.Groups(2, **HALF, moves={"male": 1}), 5),
        (ode.Groups(pd.DataFrame({"sons": [0.1, 1]}), daughters=0), 5),
    ],
)
def test_a_result_keeps_its_moves_in_the_lowest_format(groups, version, tmp_path):
    runs = abm.simulate(BISTABLE, [5], groups=groups, size=0.1, replicates=2, seed=1)
    runs.save(tmp_path / "run.parquet")
    header = json.loads(pq.read_schema(tmp_path / "run.parquet").metadata[b"mateguard"])
    assert header["format"] == version
    again = abm.load(tmp_path / "run.parquet")
    assert again.groups == groups
    np.testing.assert_array_equal(again.rerun().group_counts, runs.group_counts)


def test_moves_that_are_too_fast_for_the_ode_are_refused_early(monkeypatch):
    monkeypatch.setattr("ode.groups.coupled.TRIAL", 500)
    groups = ode.Groups(pd.DataFrame({"L": [30, 35, 40]}), **HALF, moves=1e7)
    with pytest.raises(ode.SolverError, match=r"1e\+07 moves a year are too many"):
        ode.solve(BISTABLE, [1000], groups=groups)
