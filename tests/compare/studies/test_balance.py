import math

import numpy as np
import pytest

import compare
from tests.support import BISTABLE, INHERITING


def balance(p=BISTABLE, **options):
    return compare.balance_point(p, "L", (28, 42), **options)


@pytest.mark.slow
def test_the_stays_are_equal_there():
    theory = compare.predict_switching(
        INHERITING.replace(L=balance(INHERITING, size=2).value), size=2
    )
    assert theory.share_guarding == pytest.approx(0.5, abs=1e-4)


@pytest.mark.slow
def test_it_has_the_limits_of_rare_change_and_of_large_size():
    assert balance(INHERITING.replace(epsilon=1e-6), size=2).value == pytest.approx(
        balance(size=2).value, abs=0.05
    )
    for p in (BISTABLE, INHERITING):
        values = [balance(p, size=size).value for size in (1, 4, 10**9, math.inf)]
        assert values == sorted(values, reverse=True)
        assert values[2] == pytest.approx(values[3], abs=0.02)  # see docs/methods.md


REMAINDER = pytest.mark.xfail(strict=True, reason="0.016 years off; see docs/methods.md")


@pytest.mark.slow
@pytest.mark.parametrize("p", [pytest.param(BISTABLE, marks=REMAINDER), INHERITING])
def test_a_large_size_is_within_a_hundredth_of_a_year_of_the_limit(p):
    limit = balance(p, size=math.inf).value
    assert balance(p, size=1000).value == pytest.approx(limit, abs=0.01)


@pytest.mark.slow
def test_a_curve_crosses_its_grid_at_the_points():
    curve = compare.balance_curve(BISTABLE, {"L": [26, 32, 38, 44, 95], "t1": [42, 45, 48]}, size=4)
    point, row = balance(size=4), curve.query("t1 == 45").iloc[0]
    assert (row["L"], row["ASR"]) == pytest.approx((point.value, point.ASR), abs=1e-4)
    assert abs(np.sign(np.diff(curve["L"])).sum()) == len(curve) - 1
    assert compare.balance_point(BISTABLE, "L", (36, 42)) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "size"), [(BISTABLE, 1), (INHERITING, 0.5)], ids=["rare", "inheritance"]
)
def test_simulation_confirms_it(p, size):
    """Twice the 95% interval is a false-alarm rate of 1e-4."""
    seen, theory = balance(p, size=size, precision=0.1, seed=1), balance(p, size=size)
    assert (
        abs(seen.value - theory.value)
        < seen.high - seen.low
        < abs(seen.value - balance(p, size=16).value)
    )


def test_options_that_would_be_ignored_are_refused():
    with pytest.raises(ValueError, match="needs a precision"):
        balance(seed=1)
    with pytest.raises(ValueError, match="cannot be simulated"):
        balance(size=math.inf, precision=0.1)
