import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ode.model import formulas, operators
from ode.model.equations import derivative
from ode.model.parameters import coefficients
from ode.model.table import PAPER
from ode.rates.field import field_of
from tests.support import dying, paper_parameters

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


def test_an_operator_without_a_rule_is_never_taken_for_another():
    for name in ("sin", "tanh"):  # the second is a shorthand, and must be written out first
        with pytest.raises(NotImplementedError, match=f"no slope for the operator '{name}'"):
            operators.slope((name, "M"), (("M", 1.0),))


@pytest.mark.parametrize("name", formulas.FUNCTIONS)
def test_each_function_has_its_value_and_slope_in_compiled_code(name):
    call = f"{name}({', '.join(['M / 9', '2', '3'][: len(formulas.FUNCTIONS[name])])})"
    field, state = field_of(dying(f"M * {call}")), np.full(7, 5.0)
    value = operators.evaluator({"M": 5.0})(formulas.expanded(formulas.parse(call)))
    assert field.flows(state)[-1] == pytest.approx(5 * value)
    above, below = (field.flows(state + step * np.eye(7)[2])[-1] for step in (1e-5, -1e-5))
    assert field.flow_slopes(state)[-1, 2] == pytest.approx((above - below) / 2e-5)
