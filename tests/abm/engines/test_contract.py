"""What every engine guarantees."""

import multiprocessing
import signal
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

import abm
import ode
from tests.helpers import master_equation
from tests.support import BISTABLE, FALSE_ALARM, ROOT, agrees


@pytest.fixture(params=["counts", "individuals", "mesa"])
def engine(request):
    return request.param


@pytest.fixture
def run(engine):
    def simulate(p=BISTABLE, times=(0, 2, 5), **options):
        defaults = {"replicates": 4, "size": 0.02, "seed": 1, "workers": 1, "engine": engine}
        return abm.simulate(p, times, **(defaults | options))

    return simulate


def test_a_replicate_is_the_same_alone_and_in_any_batch(run):
    batch = run(replicates=70)
    for wanted in ([41], [69, 3, 12], range(20, 65)):
        part = run(replicates=wanted)
        assert part.replicates.tolist() == list(wanted)
        np.testing.assert_array_equal(part.counts, batch.counts[list(wanted)])
        np.testing.assert_array_equal(part.events, batch.events[list(wanted)])


@pytest.mark.slow
def test_workers_and_executors_change_nothing(run, engine):
    alone = run(replicates=70)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        others = run(replicates=70, workers=2), run(replicates=70, executor=executor)
    for other in others:
        np.testing.assert_array_equal(other.counts, alone.counts)
        if engine != "counts":
            pd.testing.assert_frame_equal(other.individuals(), alone.individuals())


def test_the_grid_changes_nothing(run):
    fine = run(times=ode.time_grid(8, 1 / 64))
    np.testing.assert_array_equal(run(times=[2, 5]).counts, fine.counts[:, [128, 320]])


def test_replicates_differ_also_across_neighbouring_seeds(run):
    paths = np.concatenate([run(replicates=20, seed=seed).counts for seed in (0, 1, 2)])
    assert len(np.unique(paths, axis=0)) == 60


def test_an_unseeded_run_can_be_repeated(run):
    first = run(seed=None)
    assert first.seed != run(seed=None).seed
    np.testing.assert_array_equal(first.rerun(workers=1).counts, first.counts)


def test_a_grid_time_shows_the_state_before_the_next_event(run):
    p, times = ode.Parameters(nu=0), np.array([0, 5, 20])
    e = run(p, times, start=ode.State(M=1), size=1, replicates=600)
    alive, expected = e.counts[:, :, 2].mean(axis=0), np.exp(-(p.lam + p.k * p.mu) * times)
    error = np.sqrt(expected * (1 - expected) / 600)[1:]
    assert alive[0] == 1
    assert agrees((alive - expected)[1:], error)
    assert not agrees(alive[1:] - 0, error)  # after the next event, nobody would be left
    np.testing.assert_array_equal(e.events, 1 - e.counts[:, -1, 2])


@pytest.mark.parametrize("times", [ode.time_grid(0.7, 0.1), ode.time_grid(10, 3), [0], [4]])
def test_every_time_is_returned(run, times):
    e = run(times=times)
    np.testing.assert_array_equal(e.times, times)
    assert e.counts.shape == (4, len(times), 7)
    assert e.counts.dtype == np.int64
    assert (e.counts.sum(axis=2) > 0).all()


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({}, ode.State()),
        ({}, ode.State(F=5, FM=0)),
        ({}, ode.State(G=3, M=3)),
        ({"rho": 0}, ode.State(F=3, G=2, M=2, FG=2, FM=1, CG=2)),
        ({"rho": 0, "r": 0, "beta": 0, "sigma": 0, "nu": 0, "k": 0}, ode.State(F=2, FG=2, FM=2)),
    ],
)
def test_dying_out_fills_the_remaining_rows(run, changes, start):
    e = run(BISTABLE.replace(**changes), [0, 1, 5000, 1e9], start=start, size=1)
    assert (e.counts[:, 0] == start.to_array()).all()
    assert (e.counts >= 0).all()
    assert not e.counts[:, 2:].any()
    assert (e.outcomes() == "extinct").all()
    assert e.to_frame().query("t > 1")[["ASR", "R"]].isna().all(axis=None)
    assert e.summary().set_index(["t", "state"]).loc[5000, "n"].tolist() == [4] * 8 + [0, 0]


def test_memory_does_not_follow_the_events(run, engine):
    def peak(years):
        tracemalloc.start()
        e = run(times=[years], size=0.3, replicates=1, records=False)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used, e.events[0]

    run(records=False)
    (short, few), (long, many) = peak(20), peak(400 if engine == "mesa" else 4000)
    assert many > 5 * few
    assert long < 1.5 * short + 20_000


def test_too_much_is_refused_with_its_size(run, engine):
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GiB"):
        run(times=np.arange(1e4), replicates=10**12)
    if engine != "counts":
        with pytest.raises(MemoryError, match=r"with records, would need [\d,.]+ GiB"):
            run(times=[1e6], size=1, replicates=10_000)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_a_run_within_a_second(engine):
    """The time to stop is counted in CPU seconds, which a busy machine does not stretch."""
    years = {"counts": 1e7, "individuals": 2e5, "mesa": 2e4}[engine]
    code = f"""
import abm, ode, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
abm.simulate(ode.Parameters(), [1], engine={engine!r}, replicates=1)
print(flush=True)
try:
    abm.simulate(ode.Parameters(), [{years}], engine={engine!r}, replicates=2, workers=2)
except KeyboardInterrupt:
    print("stopped", flush=True)
input()
"""
    pipes = {"stdout": subprocess.PIPE, "stdin": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, **pipes) as child:
        child.stdout.readline()
        time.sleep(0.5)
        process = psutil.Process(child.pid)
        before = sum(process.cpu_times()[:2])
        child.send_signal(signal.SIGINT)
        assert child.stdout.readline() == "stopped\n"
        assert sum(process.cpu_times()[:2]) - before < 1
        assert not [c for c in process.children() if "LokyProcess" in " ".join(c.cmdline())]
        child.communicate("\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0, 2, 1]}, "times must be increasing"),
        ({"size": 0}, "size must be above 0"),
        ({"size": 1e15}, "the limit is"),
        ({"replicates": 0}, "replicates must be a whole number"),
        ({"replicates": 2.5}, "replicates must be a whole number"),
        ({"replicates": []}, "at least one index"),
        ({"replicates": [1, 1]}, "twice"),
        ({"replicates": [-1]}, "index must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"executor": "dask"}, "executor must be"),
        ({"engine": "count"}, "Did you mean 'counts'"),
        ({"p": {"L": 30}}, "must be an ode.Parameters"),
        ({"p": ode.Parameters(r=1e300)}, "overflow"),
    ],
)
def test_bad_input_is_named(run, options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


def test_rounding_a_strategy_away_warns(run):
    with pytest.warns(UserWarning, match="removes multiple mating") as caught:
        run(R0=0.001)
    assert [warning.filename for warning in caught] == [__file__]


def test_saving_and_loading_keeps_everything(run, engine, tmp_path):
    e = run(replicates=[7, 2, 5], start=ode.State(F=200, G=100, M=100, FG=50, FM=50, CM=100))
    e.save(tmp_path / "run.parquet")
    loaded = abm.load(tmp_path / "run.parquet")
    for name in ("parameters", "start", "size", "seed", "engine", "versions"):
        assert getattr(loaded, name) == getattr(e, name)
    for other in (loaded, loaded.rerun(workers=1)):
        pd.testing.assert_frame_equal(other.to_frame(), e.to_frame())
        np.testing.assert_array_equal(other.events, e.events)
        if engine != "counts":
            pd.testing.assert_frame_equal(other.individuals(), e.individuals())
            pd.testing.assert_frame_equal(other.pairs(), e.pairs())


def test_a_tiny_population_follows_the_master_equation(run, engine):
    p = ode.Parameters(L=4, t1=8, t2=10, rho=0.6, nu=0.1, r=1, g=0.9, beta=0.4, k=1.5)
    start = ode.State(F=1, M=1, FG=1, CG=1)
    replicates = 200_000 if engine == "counts" else 6000
    samples = run(p, [1], start=start, size=1, replicates=replicates).counts[:, 0]

    def p_value(model):
        exact = master_equation.distribution(model, (1, 0, 1, 1, 0, 1, 0), 1)
        return master_equation.p_value(samples, exact)

    assert p_value(p) > FALSE_ALARM
    assert p_value(p.replace(g=0.3)) < FALSE_ALARM
