import bisect
import itertools
import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import abm
import ode
from abm.jobs.batch import FOR_EVENTS, stream_key
from abm.kernel.common import streams
from ode.model.table import PAPER
from tests.helpers.master_equation import paper_rates
from tests.support import BISTABLE, paper_parameters


@np.errstate(over="ignore")
def numpy_stream(seed, replicate):
    """NumPy's generator, put into the state in which the kernel starts a replicate."""
    state = np.zeros(4, dtype=np.uint64)
    streams.open_stream(state, stream_key(seed, FOR_EVENTS), replicate)
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": state.copy()}}
    return generator, state


def direct_method(p, size, times, seed, replicate):
    """The kernel in plain Python, with NumPy's random bits and the library's logarithm."""
    generator, _ = numpy_stream(seed, replicate)
    counts = np.rint(ode.initial_state(p).to_array() * size).astype(int)
    rows, now, scaled = [], 0, p.replace(r=p.r / size, nu=p.nu / size)
    for events in itertools.count():
        when, which = ((generator.random_raw(2) >> 12) + 0.5) / 2**52
        bounds = list(itertools.accumulate(paper_rates(counts.tolist(), scaled).values()))
        now += -math.log(when) / bounds[-1] if bounds[-1] else math.inf
        while times[len(rows)] < now:
            rows.append(counts)
            if len(rows) == len(times):
                return rows, events
        counts = counts + PAPER.changes[bisect.bisect_right(bounds, which * bounds[-1])]


@np.errstate(over="ignore")
def test_the_generator_is_numpys_bit_for_bit():
    generator, state = numpy_stream(seed=5, replicate=2**40)
    assert [streams.next_bits(state) for _ in range(1000)] == generator.random_raw(1000).tolist()


@given(paper_parameters, st.integers(0, 2**70), st.integers(0, 39))
def test_the_kernel_is_the_plain_direct_method(p, seed, replicate):
    times = [0, 0.01, 1, 20, 60]
    e = abm.simulate(p, times, size=0.03, seed=seed, replicates=40, workers=1)
    rows, events = direct_method(p, 0.03, times, seed, replicate)
    np.testing.assert_array_equal(e.counts[replicate], rows)
    assert e.events[replicate] == events


def test_individuals_have_the_counts_of_the_counts_engine():
    counts = abm.simulate(BISTABLE, ode.time_grid(300, 10), replicates=40, seed=3)
    twin = counts.rerun(engine="individuals", replicates=[31, 2])
    np.testing.assert_array_equal(twin.counts, counts.counts[[31, 2]])
    np.testing.assert_array_equal(twin.events, counts.events[[31, 2]])
