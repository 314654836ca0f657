import math

import pytest

import abm
import compare
import ode
from abm.engines.table import COUNTS
from abm.jobs.job import Job
from abm.results.simulated import habitat_of
from ode.support import parallel
from tests.support import BISTABLE


@pytest.fixture
def seen(monkeypatch):
    """A callback that stops the run once it has seen three shares within the first replicate."""
    monkeypatch.setattr(parallel, "TICK", 0.001)
    shares = set()

    def watch(share):
        assert share < 0.4
        shares.add(share)
        if len(shares) > 3:
            raise KeyboardInterrupt

    return watch


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "size", "workers"),
    [
        ("counts", 1e6, 1),
        ("counts", 1e6, 2),
        ("individuals", 100, 1),
        ("mesa", 10, 1),
        ("mesa", 10, 2),
    ],
)
def test_progress_moves_within_a_replicate(seen, engine, size, workers):
    with pytest.raises(KeyboardInterrupt):
        abm.simulate(
            BISTABLE, [500], size=size, replicates=2, engine=engine, workers=workers, progress=seen
        )


def test_it_moves_within_a_fixation_and_a_studys_piece_too(seen, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        compare.fixation(BISTABLE, size=1e4, replicates=2, progress=seen)
    (tmp_path / "t.csv").write_text("size,replicates\n1e6,2\n")
    with pytest.raises(KeyboardInterrupt):
        compare.sweep(tmp_path / "t.csv", tmp_path / "out", progress=seen)


def test_progress_rises_to_one():
    shares = []
    abm.simulate(BISTABLE, [500], replicates=300, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_estimate_is_close_to_the_events():
    e = abm.simulate(BISTABLE, [500], size=8, replicates=8, seed=1)
    estimate = Job(habitat_of(e), e.times, seed=1, engine=COUNTS).workload.events
    assert estimate == pytest.approx(e.events.mean(), rel=0.15)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: abm.simulate(BISTABLE, [1e9]),
            r"about \d\.\de\+14 events.*limit of 1e\+13.*max_events",
        ),
        (lambda: abm.simulate(ode.Parameters(nu=0), [5000]), "grows without bound"),
        (
            lambda: abm.simulate(ode.Parameters(nu=0), [1e6], engine="individuals"),
            "grows without bound",
        ),
        (lambda: abm.simulate(BISTABLE, [500], max_events=1e6), r"limit of 1e\+06"),
        (lambda: compare.fixation(BISTABLE, size=1e6), "over the limit"),
        (lambda: compare.convergence(BISTABLE, [500], sizes=[1, 1e7]), "over the limit"),
    ],
)
def test_endless_work_is_refused_at_once(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_the_limit_can_be_lifted_and_growth_is_still_named(seen):
    with pytest.warns(UserWarning, match="grows without bound"), pytest.raises(KeyboardInterrupt):
        abm.simulate(ode.Parameters(nu=0), [2000], max_events=math.inf, progress=seen)
