import bisect
import itertools
import math
import shutil

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import ode
from abm.kernel import streams
from abm.kernel.vectors import LANES, vectorised
from ode.model.parameters import coefficients
from ode.model.table import CHANGES, rates
from tests.support import BISTABLE, ROOT, paper_parameters, python


def numpy_stream(seed, replicate):
    """NumPy's generator, put into the state in which the kernel starts a replicate."""
    state = np.zeros(4, dtype=np.uint64)
    streams.open_stream(state, streams.stream_key(seed, streams.EVENTS), replicate)
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": state.copy()}}
    return generator, state


def direct_method(p, size, times, seed, replicate):
    """The kernel in plain Python, with NumPy's random bits and the library's logarithm."""
    generator, _ = numpy_stream(seed, replicate)
    counts = np.rint(ode.initial_state(p).to_array() * size).astype(int)
    rows, now, constants = [], 0, coefficients(p, size)
    for events in itertools.count():
        when, which = ((generator.random_raw(2) >> 12) + 0.5) / 2**52
        bounds = list(itertools.accumulate(rates(counts.tolist(), constants)))
        now += -math.log(when) / bounds[-1] if bounds[-1] else math.inf
        while times[len(rows)] < now:
            rows.append(counts)
            if len(rows) == len(times):
                return rows, events
        counts = counts + CHANGES[bisect.bisect_right(bounds, which * bounds[-1])]


def test_the_generator_is_numpys_bit_for_bit():
    generator, state = numpy_stream(seed=5, replicate=2**40)
    assert [streams.next_bits(state) for _ in range(1000)] == generator.random_raw(1000).tolist()


def test_the_logarithm_is_the_librarys():
    def logarithm(lanes):
        lanes[1] = streams.negative_log(lanes[0])

    call = vectorised(logarithm, LANES)
    apply = numba.njit(lambda rows: call(rows, 0))
    small = np.geomspace(2**-53, 0.5, 1600)
    for x in np.r_[small, 1 - small, np.linspace(0.25, 0.999, 3200)].reshape(-1, LANES):
        rows = np.array([x, x])
        apply(rows)
        np.testing.assert_allclose(rows[1], -np.log(x), rtol=2e-15)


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


@pytest.fixture
def install(tmp_path):
    """A copy of the packages beside which nothing can be cached, not even by root."""
    for package in ("ode", "abm"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for source in tmp_path.rglob("__init__.py"):
        (source.parent / "__pycache__").touch()
    return tmp_path


def test_the_cache_works_from_a_read_only_install_and_is_never_stale(install):
    code = """
import abm, ode
from abm.kernel.counts import advance
e = abm.simulate(ode.Parameters(), [5], start=ode.State(FM=50), replicates=1, seed=1)
print(len(advance.stats.cache_hits), e.counts[0, 0, 6] > 0)
"""
    home = {"XDG_CACHE_HOME": str(install / "cache"), "HOME": str(install), "NUMBA_CACHE_DIR": ""}
    assert python(code, install, **home) == "0 True"
    assert python(code, install, **home) == "1 True"
    table = install / "ode" / "model" / "table.py"
    table.write_text(table.read_text().replace('"rho * FM"', '"0 * rho * FM"'))
    assert python(code, install, **home) == "0 False"


def test_without_any_cache_folder_it_warns_and_compiles(install):
    code = """
import numpy, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    from abm.kernel import streams
    from ode.support.compiling import kernel
    print(kernel()(streams.sfc64)(1, 2, 3, 4)[0], caught[-1].message)
"""
    blocked = str(install / "ode" / "__pycache__" / "cache")
    printed = python(code, install, XDG_CACHE_HOME=blocked, HOME=blocked, NUMBA_CACHE_DIR="")
    assert printed.startswith("7 no folder is writable")
