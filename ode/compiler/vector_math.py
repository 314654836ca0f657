"""The functions of a formula on vectors, in plain arithmetic that calls no system library."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # which would load LLVM
    from ode.compiler.vectors import Vector

ONE = 0x3FF << 52  # the bits of 1.0
ROOT_HALF = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
ROUNDER = 1.5 * 2**52  # adding this leaves the nearest whole number in the lowest bits
LOG_2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)  # the first has 32 bits


def negative_log(x: Vector) -> Vector:
    """Return -ln(x) to a relative 2e-15. There is no vector instruction for it.

    The bits of x give e and m in x = 2**e m, with m within a factor sqrt(2) of 1, and
    ln(m) = 2 atanh((m - 1) / (m + 1)) has a short series.
    """
    shifted = x.as_words() + (ONE - ROOT_HALF)
    e = ((shifted >> 52) | (0x433 << 52)).as_reals() - (2**52 + 1023)  # 0x433 << 52 is 2.0**52
    m = ((shifted & (2**52 - 1)) + ROOT_HALF).as_reals()
    s = (m - 1) / (m + 1)
    square = s * s
    fourth = square * square
    # The series is in two halves, which the processor overlaps.
    even = s.like(2 / 17)
    odd = s.like(2 / 15)
    for n in (13, 9, 5, 1):
        even = even * fourth + 2 / n
    for n in (11, 7, 3):
        odd = odd * fourth + 2 / n
    return e * -math.log(2) - s * (even + square * odd)


def log(x: Vector) -> Vector:
    value = (x < math.inf).choose(-negative_log(x), x)
    return (x < 0).choose(x.like(math.nan), x.equals(0).choose(x.like(-math.inf), value))


def exp(x: Vector) -> Vector:
    """With x = n ln(2) + s, this is 2**n times a short series in s."""
    x = (x < -760).choose(x.like(-760), (x > 760).choose(x.like(760), x))  # 0 and infinity
    n = _rounded(x * (1 / math.log(2)))
    s = x - n * LOG_2[0] - n * LOG_2[1]
    square = s * s
    even = s.like(1 / math.factorial(12))
    odd = s.like(1 / math.factorial(13))
    for order in range(10, -1, -2):
        even = even * square + 1 / math.factorial(order)
        odd = odd * square + 1 / math.factorial(order + 1)
    half = _rounded(n * 0.5)  # in two factors, since 2**n itself may be beyond a float
    first, second = ((((k + ROUNDER).as_words() + 1023) << 52).as_reals() for k in (half, n - half))
    return (even + s * odd) * first * second


def power(base: Vector, exponent: Vector) -> Vector:
    if exponent.number in (2, 3, 4):  # exact, and far quicker
        return functools.reduce(operator.mul, [base] * int(exponent.number))
    if exponent.number == 0.5:
        return base.sqrt()
    value = exponent.equals(0).choose(base.like(1), exp(exponent * log(abs(base))))
    half = exponent * 0.5
    signed = _rounded(half).equals(half).choose(value, -value)
    return (base < 0).choose(_rounded(exponent).equals(exponent).choose(signed, math.nan), value)


def _rounded(x: Vector) -> Vector:
    return (x + ROUNDER) - ROUNDER


def unless_nan(a: Vector, comparison: Vector, b: Vector) -> Vector:
    """Return `a` where the comparison holds, else `b`; but NaN where either is."""
    return (comparison | ~a.equals(a)).choose(a, b)


def divided(a: Vector, b: Vector) -> Vector:
    return a.equals(0).choose(a.like(0), a / b)


def least(values: Sequence[Vector]) -> Vector:
    """Halving the values lets the comparisons overlap. A NaN among them may go unnoticed."""
    if len(values) == 1:
        return values[0]
    first, second = least(values[::2]), least(values[1::2])
    return (first < second).choose(first, second)
