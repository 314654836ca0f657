"""Studies on a Dask cluster of this test's own, on the loopback interface."""

import time

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import abm
import compare
import ode
from examples.questions import grandmothers
from ode.support import pools
from tests.support import BISTABLE, HUNTING

distributed = pytest.importorskip("distributed")

TABLE = pd.DataFrame({"name": ["b", "a"], "L": [20, 35], "replicates": 1500})
OPTIONS = {"base": BISTABLE.extend(HUNTING), "size": 0.05, "years": 10, "step": 5, "seed": 1}


@pytest.fixture
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, silence_logs=50, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_counts(client, tmp_path):
    killed = []

    def kill_a_worker(share):
        if share > 0.2 and not killed:
            client.cluster.workers[0].process.process._process.kill()
            killed.append(share)

    remote = compare.sweep(
        TABLE, tmp_path / "remote", executor=client, progress=kill_a_worker, **OPTIONS
    )
    assert killed[0] < 0.5
    assert_frame_equal(
        remote.to_frame(), compare.sweep(TABLE, tmp_path / "local", **OPTIONS).to_frame()
    )


@pytest.mark.slow
def test_after_ctrl_c_the_workers_are_free_and_their_loss_is_named(client, tmp_path, monkeypatch):
    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.state.executing)).values())

    def interrupt(share):
        if busy() == 2:
            raise KeyboardInterrupt

    endless = OPTIONS | {"size": 1e5, "executor": client}  # a piece would take many minutes
    with pytest.raises(KeyboardInterrupt):
        compare.sweep(TABLE, tmp_path / "a", progress=interrupt, **endless)
    assert compare.sweep(TABLE[:1], tmp_path / "b", executor=client, **OPTIONS).computed == 1500

    client.cluster.scale(0)
    while client.nthreads():
        time.sleep(0.05)
    monkeypatch.setattr(pools, "PATIENCE", 0)
    with pytest.raises(UserWarning, match="has no workers; waiting"):
        compare.sweep(TABLE, tmp_path / "c", executor=client, **OPTIONS)

    monkeypatch.setattr(pools, "PATIENCE", 99)
    with pytest.raises(
        ConnectionError, match=r"the cluster was closed.*goes on when it is run again"
    ):
        compare.sweep(
            TABLE,
            tmp_path / "c",
            progress=lambda _: client.cluster.close(),
            **OPTIONS | {"executor": client},
        )


@pytest.mark.slow
def test_new_states_and_many_rows_run_on_a_cluster(client):
    p, rows = grandmothers.model, pd.DataFrame({"subsidy": [0, 0.5, 1] * 30})
    for simulate in (
        lambda **options: abm.simulate(p, [5], size=0.1, replicates=70, seed=1, **options),
        lambda **options: abm.simulate_many(p, rows, [5], size=0.1, seed=1, **options),
    ):
        assert_frame_equal(simulate(executor=client).to_frame(), simulate().to_frame())


@pytest.mark.slow
def test_groups_run_on_a_cluster_as_they_do_here(client, tmp_path):
    groups = ode.Groups(3, daughters=0.5, sons=0.5, moves=0.1)
    runs = abm.simulate(BISTABLE, [9], groups=groups, size=0.1, replicates=20, seed=1)
    assert_frame_equal(
        runs.rerun(executor=client).to_frame(by_group=True), runs.to_frame(by_group=True)
    )
    for job, options in {
        "group_invasion": {"daughters": 0.5, "sons": 0.5},
        "trajectories": {"groups": groups, "years": 9},
        "fixation": {"groups": groups, "horizon": 90},
    }.items():
        same = options | {"job": job, "replicates": 2, "seed": 1}
        remote, local = (
            compare.sweep(pd.DataFrame({"size": [0.1]}), tmp_path / job / name, executor=on, **same)
            for name, on in (("remote", client), ("local", None))
        )
        assert_frame_equal(remote.summary, local.summary)
