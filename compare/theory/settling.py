"""From a start anywhere to a start on the slow curve.

Along the ODE's path x(t), a nudge to the state changes the final log odds by g(t) . nudge, where
g obeys the adjoint equation dg/dt = -g J(x). The path therefore gathers variance at the rate
g B(x) g, with B the events' covariance per year. `effective_start` sets that beside the variance
that a population on the curve would gather, and turns the difference into a delay.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from compare.theory.diffusion import log_sum
from compare.theory.rough_rates import Averaged
from compare.theory.slow_curve import NoReductionError, SlowCurve, at
from ode.compiler.kernels import Kernel, inlined
from ode.rates.field import Field

INTERVALS = 48
_EXPONENTS = np.linspace(0, 1, INTERVALS)
TOO_SMALL = "the start is too small a population to settle on the slow curve"


def settling_paths(curves: Sequence[SlowCurve], starts: Sequence[np.ndarray]) -> np.ndarray:
    """Return the ODE from each start, in the middle of each interval and at the end of the last."""
    from ode.solver import control

    field = Field(curves[0].field.table, np.array([curve.field.constants for curve in curves]))
    edges = np.array([_edges(curve) for curve in curves])
    times = np.c_[(edges[:, 1:] + edges[:, :-1]) / 2, edges[:, -1]]
    cases = control.new_cases(field, np.array(starts), times)
    control.advance(field, cases, 1e-7)
    for i, curve in enumerate(curves):
        if isinstance(curve.field, Averaged):  # which the compiled solver does not know
            cases.path[i] = curve.field.path(starts[i], times[i])
    return cases.path


def _edges(curve: SlowCurve) -> np.ndarray:
    """Return the years that part the way down to the curve into intervals."""
    return np.append(0, 0.25 * (24 / curve.relaxation) ** _EXPONENTS)


def effective_start(curve: SlowCurve, path: np.ndarray) -> tuple[float, float]:
    """Return the log odds of R at which the diffusion starts, and the year in which it does.

    The ODE's `path` carries a start on to the curve. Running the flow along the curve backwards
    from there gives the path's shadow, which has the same future. On the way down the population
    is more or less noisy than its shadow: the paper's start, being large, is quieter. That is as
    if the noise began after a delay.
    """
    field = curve.field
    edges = _edges(curve)
    states = path[:-1]
    middles = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    log_odds, gradient = _projected(curve, path[-1])

    # What an individual at each earlier time is worth to the final log odds, and so their noise.
    worth = np.empty_like(states)
    halves = _exponentials(field.jacobian(states) * widths[:, None, None] / 2)
    _carry_back(gradient.copy(), halves, worth)
    noise = np.einsum("ti,tij,tj->t", worth, field.diffusion(states), worth)

    # The shadow's own noise, on the same intervals and on their mirror image before time 0.
    edges = np.append(-edges[:0:-1], edges)
    widths = np.append(widths[::-1], widths)
    backwards = np.concatenate([edges[-1:], middles[::-1], -middles])
    shadow, stretch = _flow(curve, log_odds, backwards)[:0:-1].T
    log_usual = np.log(at(curve.noise, scipy.special.expit(shadow))) - 2 * stretch
    log_usual += np.logaddexp(0, shadow) + np.logaddexp(0, -shadow)  # divides by R(1 - R)

    # Selection takes over from chance at the rate at which that noise changes, so later noise
    # counts for less. The delay leaves the shadow with as much weighted noise as the path has.
    log_weight = np.log(widths) - np.append(0, np.cumsum(np.abs(np.diff(log_usual))))
    actual = log_sum((log_weight - log_usual)[INTERVALS:], noise)
    remaining = np.logaddexp.accumulate(log_weight[::-1])[::-1]
    if actual > remaining[0]:
        raise NoReductionError(TOO_SMALL)
    delay = float(np.interp(-actual, -remaining, edges[:-1]))
    return float(_flow(curve, shadow[INTERVALS], np.array([middles[0], delay]))[-1, 0]), delay


def _projected(curve: SlowCurve, state: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log odds of a state close to the curve, and their gradient."""
    states = curve.field.states
    multiple = state @ states.multiple_maters
    guarders = state @ (states.males - states.multiple_maters)
    if not (multiple > 0 and guarders > 0):
        raise NoReductionError(TOO_SMALL)
    log_odds = math.log(multiple / guarders)
    share = multiple / (multiple + guarders)
    equilibrium = at(curve.states, share)
    gradient = at(curve.gradient, share)
    if not abs(states.heads @ state / (states.heads @ equilibrium) - 1) < 0.2:
        raise NoReductionError(TOO_SMALL)
    if abs(log_odds) < 16:
        gradient /= share * (1 - share)
        return log_odds + gradient @ (state - equilibrium), gradient
    # So close to an end only the rare strategy counts, and the rest is rounding error.
    gradient *= states.mask(strategy="guarding" if log_odds > 0 else "multiple_mating")
    return log_odds, -np.sign(log_odds) * gradient / (gradient @ state)


def _flow(curve: SlowCurve, log_odds: float, times: np.ndarray) -> np.ndarray:
    """Follow the curve; return the log odds, and the log of how much a nudge to them has grown."""
    path = np.zeros((len(times), 2))
    path[0, 0] = log_odds
    _runge_kutta(curve.selection, times, path, 0.03 / (np.abs(curve.selection).sum() + 1e-300))
    return path


@Kernel
def _runge_kutta(selection: np.ndarray, times: np.ndarray, path: np.ndarray, longest: float) -> int:
    y = path[0, 0]
    stretch = path[0, 1]
    for i in range(1, len(times)):
        # Towards either end the speed levels off, so the steps can grow.
        span = abs(times[i] - times[i - 1]) / longest
        steps = int(span / max(1.0, abs(y) - 0.03 * span)) + 1
        h = (times[i] - times[i - 1]) / steps
        for _ in range(steps):
            a, da = _speed(selection, y)
            b, db = _speed(selection, y + h / 2 * a)
            c, dc = _speed(selection, y + h / 2 * b)
            d, dd = _speed(selection, y + h * c)
            y += h / 6 * (a + 2 * (b + c) + d)
            stretch += h / 6 * (da + 2 * (db + dc) + dd)
        path[i, 0] = y
        path[i, 1] = stretch
    return 0


@inlined
def _speed(selection: np.ndarray, log_odds: float) -> tuple[float, float]:
    """Return the change per year of the log odds, and its slope in them."""
    x = 2 / (1 + math.exp(-log_odds)) - 1  # 2R - 1
    # Clenshaw's recurrence sums the Chebyshev series, and keeps the last two terms of each sum.
    value = before = slope = slope_before = 0.0
    for order in range(len(selection) - 1, -1, -1):
        factor = 2.0 if order else 1.0
        slope, slope_before = factor * (value + x * slope) - slope_before, slope
        value, before = selection[order] + factor * x * value - before, value
    return value, slope * (1 - x * x) / 2


def _exponentials(matrices: np.ndarray) -> np.ndarray:
    """Scaling and squaring for a whole batch: many times quicker than SciPy's, one by one."""
    squarings = max(0, math.frexp(np.abs(matrices).sum(axis=-1).max())[1] + 1)
    small = np.ascontiguousarray(matrices.transpose(1, 2, 0)) / 2**squarings
    excess = small.copy()
    _exponentials_less_identity(small, squarings, excess, np.empty_like(small))
    return np.ascontiguousarray(excess.transpose(2, 0, 1) + np.eye(len(small)))


@Kernel
def _exponentials_less_identity(
    small: np.ndarray, squarings: int, excess: np.ndarray, product: np.ndarray
) -> int:
    """Matrices are [row, column, interval]. Leaving out the identity keeps the digits."""
    for order in range(6, 1, -1):  # Taylor's series, by Horner's rule
        _multiply(small, excess, product)
        for i in range(len(small)):
            for j in range(len(small)):
                for t in range(INTERVALS):
                    excess[i, j, t] = small[i, j, t] + product[i, j, t] * (1 / order)
    for _ in range(squarings):
        _multiply(excess, excess, product)
        for i in range(len(small)):
            for j in range(len(small)):
                for t in range(INTERVALS):
                    excess[i, j, t] = 2 * excess[i, j, t] + product[i, j, t]
    return 0


@inlined
def _multiply(left: np.ndarray, right: np.ndarray, product: np.ndarray) -> None:
    for i in range(len(left)):
        for j in range(len(left)):
            for t in range(INTERVALS):
                product[i, j, t] = 0
            for k in range(len(left)):
                for t in range(INTERVALS):
                    product[i, j, t] += left[i, k, t] * right[k, j, t]


@Kernel
def _carry_back(gradient: np.ndarray, halves: np.ndarray, worth: np.ndarray) -> int:
    """Take a gradient back through each interval, and note it in the middle."""
    for i in range(len(halves) - 1, -1, -1):
        for source, target in ((gradient, worth[i]), (worth[i], gradient)):
            for j in range(len(target)):
                target[j] = 0
                for k in range(len(source)):
                    target[j] += source[k] * halves[i, k, j]
    return 0
