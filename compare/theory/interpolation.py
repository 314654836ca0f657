"""Interpolation by monotone cubics, compiled since a map of the theory needs it in every cell."""

import numpy as np

from ode.compiler.kernels import Kernel, inlined


def monotone_cubic(knots: np.ndarray, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate each row of `values` as SciPy's `PchipInterpolator` does, in far less time."""
    found = np.empty((len(values), len(points)))
    _monotone_cubic(knots, values, np.ascontiguousarray(points), found, np.empty(len(knots)))
    return found


@Kernel
def _monotone_cubic(
    knots: np.ndarray, values: np.ndarray, points: np.ndarray, found: np.ndarray, slopes: np.ndarray
) -> int:
    last = len(knots) - 1
    for row in range(len(values)):
        y = values[row]
        slopes[0] = _slope_at_end(knots, y, 0, 1)
        slopes[last] = _slope_at_end(knots, y, last, -1)
        for i in range(1, last):
            slopes[i] = _slope_within(knots, y, i)
        left = 0
        for i in range(len(points)):
            while left < last - 1 and points[i] >= knots[left + 1]:
                left += 1
            while left > 0 and points[i] < knots[left]:
                left -= 1
            per_width = 1 / (knots[left + 1] - knots[left])
            secant = (y[left + 1] - y[left]) * per_width
            cubic = slopes[left] + slopes[left + 1] - 2 * secant
            quadratic = secant - slopes[left] - cubic
            along = points[i] - knots[left]
            share = along * per_width
            found[row, i] = y[left] + along * (slopes[left] + share * (quadratic + share * cubic))
    return 0


@inlined
def _slope_within(knots: np.ndarray, y: np.ndarray, i: int) -> float:
    """Return a weighted harmonic mean of the two secants, or 0 at a peak or a trough."""
    before = knots[i] - knots[i - 1]
    after = knots[i + 1] - knots[i]
    secant_before = (y[i] - y[i - 1]) / before
    secant_after = (y[i + 1] - y[i]) / after
    if not secant_before * secant_after > 0:
        return 0.0
    weighted = (2 * after + before) / secant_before + (after + 2 * before) / secant_after
    return 3 * (before + after) / weighted


@inlined
def _slope_at_end(knots: np.ndarray, y: np.ndarray, end: int, inwards: int) -> float:
    """Return the slope of the parabola through three points, held back so as not to overshoot."""
    near = knots[end + inwards] - knots[end]
    far = knots[end + 2 * inwards] - knots[end + inwards]
    near_secant = (y[end + inwards] - y[end]) / near
    far_secant = (y[end + 2 * inwards] - y[end + inwards]) / far
    slope = ((2 * near + far) * near_secant - near * far_secant) / (near + far)
    if not slope * near_secant > 0:
        return 0.0
    if near_secant * far_secant <= 0 and abs(slope) > 3 * abs(near_secant):
        return 3 * near_secant
    return slope
