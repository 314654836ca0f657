"""What follows from a diffusion in R: who wins, and how long it takes to get somewhere.

For dR = a(R) dt + sqrt(V(R)) dW, where a is v + b / size and V is D / size (see `slow_curve.py`),
each with its correction from `shortage.py`:

    potential         U(R) = -integral of 2 a / V from 0 to R
    scale density     s(R) = exp(U)
    scale function    S(R) = integral of s from 0 to R
    chance of R = 1   u(x) = S(x) / S(1), from a start at x
    mean time         T(x) = integral of G(x, R) dR, with Green's function
                      G = 2 (1 - u(x)) S(R) / (V s) below x, and 2 u(x) (S(1) - S(R)) / (V s) above

These are the standard results for a diffusion in one dimension. The values span hundreds of orders
of magnitude, so all sums are in logarithms, on a grid that is even in the log odds of R.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from compare.mean_field.linear_noise import LIKELY_EXTINCTION
from compare.theory import shortage
from compare.theory.shortage import Coefficients
from compare.theory.slow_curve import NoReductionError, SlowCurve, at
from ode.support.messages import warn

TOLERANCE = 0.03
"""The error in a chance that a prediction without a caveat is meant to keep within."""

_X = chebyshev.chebpts1(25)
_INTEGRAL = chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_X, 24)))
"""Takes values at the points _X to the series of their integral."""


def caveat_at(curve: SlowCurve, size: float) -> str:
    """Return why the diffusion is rough at a size, if it is; raise if it has nothing to say."""
    margin = curve.margin * math.sqrt(size)
    if margin < 1:
        raise NoReductionError("likely extinction: the population varies by more than its mean")
    if margin < 4:
        return LIKELY_EXTINCTION
    if curve.gap < 1:
        return (
            "there is no gap between the time scales: the population settles only "
            f"{curve.gap:.2g} times as fast as selection acts"
        )
    return curve.caveat


def for_contest(curve: SlowCurve, size: float) -> Coefficients:
    """Return the coefficients, without the correction where `caveat_at` has a caveat anyway.

    The correction averages over a normal spread that is at rest. Where that spread reaches down to
    nobody, or is too slow to be at rest, it can turn a rough chance into its opposite.
    """
    has_spread_at_rest = curve.margin * math.sqrt(size) >= 3 and curve.gap >= 1
    return Coefficients(curve, size, corrected=has_spread_at_rest)


def caveat_of_correction(coefficients: Coefficients, start: float, log_chance: float) -> str:
    """Say so, if a chance rests on the correction where males are short much of the time.

    There it can go twice as far as it should, and a model with other states lacks it. `log_chance`
    is multiple mating's, from the log odds `start`.
    """
    curve = coefficients.curve
    size = coefficients.size
    if not coefficients.is_corrected:  # a contest is less sensitive to that than one invader is
        is_open = TOLERANCE < math.exp(log_chance) < 1 - TOLERANCE
        return shortage.caveat(curve, size, deviations=2) if is_open else ""
    if shortage.spare_males(curve, size).min() > 1:
        return ""
    plain, _, _ = absorption(Coefficients(curve, size, corrected=False), start)
    shift = abs(math.exp(log_chance) - math.exp(plain))
    if shift <= TOLERANCE:
        return ""
    return (
        "unpaired males are short much of the time, where the correction for that is rough, and "
        f"it moves the chance by {shift:.2f}"
    )


def warn_of(caveat: str) -> None:
    """Tell the caller of a public function why the theory does not apply, if it does not."""
    if caveat:
        warn(f"the theory does not apply: {caveat}", stacklevel=3)


def fall_per_size(curve: SlowCurve) -> float:
    """Return how far the potential falls from R = 0 to 1, over the size, in a large population."""
    pull = np.divide(*at(np.column_stack([curve.selection, curve.noise]), (_X + 1) / 2).T)
    ends = at(_INTEGRAL @ pull, np.array([0.0, 1.0]))
    return float(ends[1] - ends[0])


def grid(start: float, size: float, widest: float = 0.02) -> tuple[np.ndarray, int]:
    """Return even steps of log odds, reaching far below one individual, and the start's place."""
    reach = max(abs(start), math.log1p(size)) + 12
    spacing = widest / min(max(1, math.sqrt(size) / 5), 400)
    first = math.ceil((reach + start) / spacing)
    return start + spacing * np.arange(-first, math.ceil((reach - start) / spacing) + 1), first


def shares(log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return R on a grid, with 0 and 1 at its ends, and the widths of the cells between."""
    share, rest = (
        np.concatenate([[1 - end], 1 / (1 + np.exp(sign * log_odds)), [end]])
        for sign, end in ((-1, 1), (1, 0))  # the rest is 1 - share, without its rounding error
    )
    return share, np.where(share[1:] < 0.5, np.diff(share), -np.diff(rest))


class Profile(NamedTuple):
    """The diffusion on a grid of R, which has 0 and 1 at its ends."""

    share: np.ndarray
    widths: np.ndarray
    """Of the cells between."""
    selection: np.ndarray
    noise: np.ndarray
    """These two are as `Coefficients` gives them."""
    potential: np.ndarray


def profile(coefficients: Coefficients, log_odds: np.ndarray) -> Profile:
    share, widths = shares(log_odds)
    selection, noise = coefficients(share)
    pull = 2 * coefficients.size * selection / noise
    potential = -np.cumsum(np.append(0, (pull[1:] + pull[:-1]) / 2 * widths))
    return Profile(share, widths, selection, noise, potential)


def cell_integrals(log_values: np.ndarray, widths: np.ndarray | float) -> np.ndarray:
    """Return the log of each cell's integral. It is exact for an exponential, however steep."""
    drop = np.maximum(np.abs(np.diff(log_values)), 1e-300)
    return np.maximum(log_values[:-1], log_values[1:]) + np.log(widths * (-np.expm1(-drop) / drop))


def running_log_sum(logs: np.ndarray) -> np.ndarray:
    if (top := logs.max()) - logs[0] < 600:  # nothing underflows, and this is far quicker
        return np.log(np.cumsum(np.exp(logs - top))) + top
    return np.logaddexp.accumulate(logs)


def log_sum(logs: np.ndarray, weights: np.ndarray | float = 1) -> float:
    top = logs.max()
    return float(top + np.log((weights * np.exp(logs - top)).sum()))


def absorption(coefficients: Coefficients, start: float) -> tuple[float, float, float]:
    """Return the log probabilities of ending at R = 1 and at R = 0, and the mean time to either."""
    size = coefficients.size
    log_odds, first = grid(start, size, widest=0.05)  # good to 0.0001 in a chance
    _, widths, _, noise, log_density = profile(coefficients, log_odds)
    # First log S(R) and log (S(1) - S(R)); and then log u and log (1 - u).
    cells = cell_integrals(log_density, widths)
    below = running_log_sum(cells)[:-1]
    above = running_log_sum(cells[::-1])[-2::-1]
    total = np.logaddexp(below[first], above[first])
    upper = below[first] - total
    lower = above[first] - total

    # dR = R (1 - R) d(log odds), which cancels that factor of V.
    green = np.where(log_odds < start, lower + below, upper + above) - log_density[1:-1]
    spacing = log_odds[1] - log_odds[0]
    return (
        float(upper),
        float(lower),
        exp(log_sum(green, 2 * size * spacing / noise[1:-1])),
    )


def exp(x: float) -> float:
    return math.exp(x) if not x > 709 else math.inf
