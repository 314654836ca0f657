"""From a start anywhere to a start on the slow curve."""

import math

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from compare.mean_field.expansion import HEADS, diffusion, jacobian
from compare.theory.slow_curve import NoReductionError, SlowCurve, at
from ode.model.parameters import Coefficients
from ode.steady_states import STRATEGIES

INTERVALS = 48
TOO_SMALL = "the start is too small a population to settle on the slow curve"


def effective_start(c: Coefficients, curve: SlowCurve, start: np.ndarray) -> tuple[float, float]:
    """Return the log odds of R at which the diffusion starts, and the year in which it does.

    The ODE carries the start on to the curve. Running the flow along the curve backwards from
    there gives the path's shadow, which has the same future. On the way down the population is
    more or less noisy than its shadow: the paper's start, being large, is quieter. That is as if
    the noise began after a delay.
    """
    from ode.stiff import follow

    edges = np.r_[0, np.geomspace(0.25, 6 / curve.relaxation, INTERVALS)]
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    constants, path = np.array([c]), [start]
    for years in np.diff(np.r_[0, middles, edges[-1]]):
        path.append(path[-1].copy())
        follow(constants, path[-1][None], years, -1.0, 1e-7)
    states = np.array(path[1:-1])
    log_odds, gradient = _projected(curve, path[-1])

    # What an individual at each earlier time is worth to the final log odds, and so their noise.
    worth = np.empty_like(states)
    halves = scipy.linalg.expm(jacobian(states, c) * widths[:, None, None] / 2)
    for i in reversed(range(INTERVALS)):
        worth[i] = gradient @ halves[i]
        gradient = worth[i] @ halves[i]
    noise = np.einsum("ti,tij,tj->t", worth, diffusion(states, c), worth)

    # The shadow's own noise, on the same intervals and on their mirror image before time 0.
    edges, widths = np.r_[-edges[:0:-1], edges], np.r_[widths[::-1], widths]
    shadow, stretch = _flow(curve, log_odds, np.r_[edges[-1], middles[::-1], -middles])[:0:-1].T
    log_usual = np.log(at(curve.noise, scipy.special.expit(shadow))) - 2 * stretch
    log_usual += np.logaddexp(0, shadow) + np.logaddexp(0, -shadow)  # divides by R(1 - R)

    # Selection takes over from chance at the rate at which that noise changes, so later noise
    # counts for less. The delay leaves the shadow with as much weighted noise as the path has.
    log_weight = np.log(widths) - np.r_[0, np.cumsum(np.abs(np.diff(log_usual)))]
    actual = scipy.special.logsumexp((log_weight - log_usual)[INTERVALS:], b=noise)
    remaining = np.logaddexp.accumulate(log_weight[::-1])[::-1]
    if actual > remaining[0]:
        raise NoReductionError(TOO_SMALL)
    delay = float(np.interp(-actual, -remaining, edges[:-1]))
    return float(_flow(curve, shadow[INTERVALS], np.array([middles[0], delay]))[-1, 0]), delay


def _projected(curve: SlowCurve, state: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log odds of a state close to the curve, and their gradient."""
    multiple, guarders = state[2], state[1] + state[3]
    if not (multiple > 0 and guarders > 0):
        raise NoReductionError(TOO_SMALL)
    log_odds, share = math.log(multiple / guarders), multiple / (multiple + guarders)
    home, gradient = at(curve.states, share), at(curve.gradient, share)
    if not abs(HEADS @ state / (HEADS @ home) - 1) < 0.2:
        raise NoReductionError(TOO_SMALL)
    if abs(log_odds) < 16:
        gradient /= share * (1 - share)
        return log_odds + gradient @ (state - home), gradient
    # So close to an end only the rare strategy counts, and the rest is rounding error.
    gradient *= np.isin(range(7), STRATEGIES["guarding" if log_odds > 0 else "multiple_mating"])
    return log_odds, -np.sign(log_odds) * gradient / (gradient @ state)


def _flow(curve: SlowCurve, log_odds: float, times: np.ndarray) -> np.ndarray:
    """Follow the curve; return the log odds, and the log of how much a nudge to them has grown."""
    series = np.array([curve.selection, np.r_[2 * chebyshev.chebder(curve.selection), 0]])
    orders = np.arange(series.shape[1])

    def change(y: np.ndarray, _: float) -> tuple[float, float]:
        x = math.tanh(y[0] / 2)  # 2R - 1
        selection, slope = series @ np.cos(orders * math.acos(x))
        return selection, slope * (1 - x * x) / 4

    return scipy.integrate.odeint(change, [log_odds, 0], times, rtol=1e-8, atol=1e-9)
