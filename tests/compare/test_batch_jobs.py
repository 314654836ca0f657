"""What a user's own pool of processes, or array of batch jobs, meets."""

import multiprocessing
from contextlib import nullcontext

import numpy as np
import pytest

import abm
import compare
import ode
from ode.support import checks
from tests.support import BISTABLE, DATA

MESA = {"size": 0.02, "replicates": 3, "engine": "mesa", "seed": 1}


def in_a_worker(options):
    """The grids are large enough for two processes, and their cells are quick to give up."""
    cells = {"L": np.linspace(30, 40, 401), "size": np.geomspace(1e-5, 1e-4, 8)}
    plane = {"L": np.linspace(4, 8, 18), "t1": np.linspace(30, 60, 36)}
    return (
        abm.simulate(BISTABLE, [2], **MESA, **options),
        len(compare.noise_landscape(BISTABLE, cells, **options)),
        len(compare.balance_curve(BISTABLE, plane, **options)),
    )


@pytest.mark.slow
def test_mesa_maps_and_balances_run_in_a_pool_of_daemonic_processes():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        runs, *lengths = pool.apply(in_a_worker, [{}])
        with pytest.raises(ValueError, match=r"daemonic process.*Leave out workers"):
            pool.apply(in_a_worker, [{"workers": 2}])
    assert runs == abm.simulate(BISTABLE, [2], **MESA, workers=1)
    assert lengths == [3208, 0]


@pytest.mark.parametrize(
    "habitat",
    [
        {},
        {"engine": "mesa", "workers": 1, "size": 0.01},
        {"groups": ode.Groups(2, daughters=0.5, sons=0.5), "ages": ode.Ages(), "horizon": 300},
    ],
    ids=["plain", "mesa", "site"],
)
def test_two_batches_that_are_saved_loaded_and_joined_equal_the_one_call(habitat, tmp_path):
    options = {"size": 0.03, "follow": 5, "seed": 1} | habitat
    paths = [tmp_path / "first.parquet", tmp_path / "second.parquet"]
    for path, batch in zip(paths, (range(3), range(3, 7)), strict=True):
        compare.fixation(BISTABLE, replicates=batch, **options).save(path)
    first, second = map(compare.load, paths)
    assert compare.concat([first, second]) == compare.fixation(BISTABLE, replicates=7, **options)
    assert second.rerun(workers=1) == second
    assert second.settings["replicates"] == [3, 4, 5, 6]


def test_a_stored_batch_runs_again():
    batch = compare.load(DATA / "format8" / "batch.parquet")
    assert batch.runs["replicate"].tolist() == [3, 4]
    assert batch.rerun() == batch


def test_what_is_no_set_of_batches_is_refused():
    contest = compare.fixation(BISTABLE, size=0.03, replicates=3, seed=1)
    runs = abm.simulate(BISTABLE, [1], size=0.03, replicates=3, seed=1)
    assert compare.concat([runs, runs.rerun(replicates=[3])]) == runs.rerun(replicates=4)
    for parts, message in (
        ([contest, contest], r"more than once.*range\(3, stop\)"),
        ([contest, contest.rerun(replicates=[3], follow=1)], "differ in their follow"),
        ([contest, runs], "concat takes a list"),
        (contest, "concat takes a list"),
    ):
        with pytest.raises(ValueError, match=message):
            compare.concat(parts)
    for replicates, message in (([1, 1], "twice"), (range(0), "at least one"), ([-1], "index")):
        with pytest.raises(ValueError, match=message):
            contest.rerun(replicates=replicates)
    with pytest.raises(ValueError, match="cannot name indices"):
        contest.rerun(replicates=range(3, 9), precision=0.1)


LIMIT = str(2**26)


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/job/step/task", {"job/memory.max": LIMIT, "job/step/task/memory.max": "max"}),
        ("0::/job", {"job/memory.max": LIMIT, "memory.max": str(2**40)}),
        ("5:cpu:/other\n4:memory:/job/step\n0::/", {"memory/job/memory.limit_in_bytes": LIMIT}),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": LIMIT}),
        ("0::/job", {"job/memory.max": "max", "other/memory.max": LIMIT}),
    ],
    ids=["on a parent", "its own", "version 1", "in a container", "none"],
)
def test_a_memory_limit_is_found_wherever_it_stands(memberships, files, tmp_path, monkeypatch):
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(checks, "Path", lambda root, *more: tmp_path.joinpath(root[1:], *more))
    is_limited = "other/memory.max" not in files
    with pytest.raises(ValueError, match=r"0\.1 GiB is available") if is_limited else nullcontext():
        abm.simulate(BISTABLE, np.linspace(0, 1e-6, 2000), size=0.01, replicates=1000)
