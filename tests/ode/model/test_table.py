import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ode.field import field_of
from ode.model.equations import derivative
from ode.model.parameters import coefficients
from ode.model.table import PAPER
from tests.support import paper_parameters

CHANGES = PAPER.changes
states = st.lists(st.just(0.0) | st.floats(1e-9, 1e6), min_size=7, max_size=7).map(np.array)


@given(paper_parameters, st.floats(0, 1), st.floats(0, 3), states, st.floats(0.01, 1000))
def test_the_drift_of_the_table_is_the_ode_at_any_size(p, g, k, state, size):
    p = p.replace(g=g, k=k)
    flows = field_of(p, size).flows(state * size) / size
    error = np.abs(flows @ CHANGES - derivative(state, coefficients(p)))
    assert (error <= 1e-12 * (flows @ np.abs(CHANGES)) + 1e-14 * state[3] * g).all()


@given(paper_parameters, st.lists(st.integers(0, 2), min_size=7, max_size=7))
def test_no_event_takes_what_is_not_there(p, counts):
    flows = field_of(p).flows(np.array(counts))
    assert (flows >= 0).all()
    assert ((counts + CHANGES)[flows > 0] >= 0).all()
