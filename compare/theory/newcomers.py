"""The diffusion in R of a model in which a lost strategy comes back.

The model is split in two: one in which a lost strategy stays lost, and the trickle of newcomers.
The first gives the diffusion along the slow curve. The trickle adds to its drift, each newcomer by
his reproductive value, and a little to its noise. That is right to first order in the trickle.

With y the log odds of R, and the `selection` and `noise` of the slow curve:

    potential       U' = -2 size (selection R (1 - R) + influx) / noise, in y
    speed density   m = 2 size exp(-U) / noise; the long-run distribution of y is proportional to it
    scale density   s = R (1 - R) exp(U)
    passage         T_n(y) = n * integral from y to the end of s(z) * integral up to z of m T_(n-1)

T_0 is 1, T_1 is the mean time to reach the end, and T_2 is the mean of its square.
"""

import functools
import math

import numpy as np
import scipy

from compare.mean_field.averaging import too_rough
from compare.theory import diffusion, shortage
from compare.theory.diffusion import cell_integrals, running_log_sum
from compare.theory.rough_rates import FINE, Averaged, Curves, around, skewed
from compare.theory.slow_curve import SLOPE, R, SlowCurve, at, induced_drift
from ode.model import algebra
from ode.model.algebra import Expression
from ode.model.parameters import Parameters, coefficients
from ode.model.scaled import scaled
from ode.model.states import STRATEGIES
from ode.model.table import Table, table
from ode.rates.field import Field, field_of
from ode.steady.states import rare
from ode.support.parallel import serial_blas

NO_OFFSPRING = "the newcomers leave no offspring"


def split(p: Parameters) -> tuple[Field, Field]:
    """Return the model without newcomers, and the newcomers' events alone."""
    field = field_of(p)
    introducing = tuple(tuple(field.introductions(kind).tolist()) for kind in STRATEGIES)
    closed, trickle = (
        Field(t, scaled(t).values(coefficients(p))) for t in _split(field.table, introducing)
    )
    return closed, trickle


@functools.lru_cache(maxsize=64)
def _split(whole: Table, introducing: tuple[tuple[bool, ...], ...]) -> tuple[Table, Table]:
    closed = []
    trickle = []
    for event, rate, *introduces in zip(whole.events, whole.rates, *introducing, strict=True):
        rest = rate
        new: Expression = 0.0
        for lineage, flag in zip(whole.states.lineages.values(), introduces, strict=True):
            if flag:  # the part of the rate that needs none of the strategy
                part = _without(rest, {whole.states.names[i] for i in lineage})
                rest = 0.0 if part == rest else ("-", rest, part)
                new = algebra.node("+", new, part)
        closed.append(event._replace(rate=rest))
        trickle.append(event._replace(rate=new))
    return table(whole.states, tuple(closed), ()), table(whole.states, tuple(trickle), ())


def _without(rate: Expression, states: set[str]) -> Expression:
    """Leave out the terms that have one of these states as a factor. A function keeps them."""
    match rate:
        case ("+" | "-" | "*" as operator, a, b):
            return algebra.node(operator, _without(a, states), _without(b, states))
        case ("/", a, b):
            return algebra.node("/", _without(a, states), b)
    return 0.0 if rate in states else rate


class Reduced:
    """The diffusion at one size."""

    def __init__(self, p: Parameters, size: float) -> None:
        closed, trickle = split(p)
        trickle = trickle.at_size(size)
        with serial_blas():
            curve = self.curve = Curves(closed).at(size)
            self.size = size
            self.coefficients = shortage.Coefficients(curve, size)
            spread = around(curve, size)
            x = at(curve.states, FINE)
            worth = at(curve.gradient, FINE) @ trickle.table.changes.T
            gains, if_skewed = (
                worth * trickle.flows(each.samples(x)).mean(axis=1)
                for each in (spread, skewed(curve, spread))
            )
            drift, noise = _from_fluctuations(curve, spread, trickle)
        self.added_noise = noise[1:-1] / (R * (1 - R))[1:-1]
        self.influx = gains.sum(axis=1) + np.interp(FINE, R, drift)

        # A stay is as long as the wait for a newcomer, which may hang on the far tail of a rate.
        errors = np.abs(if_skewed - gains)[[0, -1]] / (np.abs(self.influx[[0, -1], None]) + 1e-12)
        if errors.max() > 0.2:
            self.caveat = too_rough(closed, errors.max(axis=0).argmax())
        else:
            self.caveat = shortage.caveat(curve, size)
        noisy = np.abs(self.added_noise / at(curve.noise, R[1:-1])).max() > 0.5
        if noisy or np.abs(self.influx).max() > curve.relaxation / 10:
            event = closed.table.events[np.abs(gains).max(axis=0).argmax()].name
            self.caveat = f"newcomers by {event!r} are too common to count as a trickle"

    def slopes(self, log_odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how fast the potential falls in the log odds, per unit of size, and the noise."""
        share, rest = scipy.special.expit([log_odds, -log_odds])
        selection, noise = self.coefficients(share)
        added = np.interp(share, R[1:-1], self.added_noise)
        noise = np.maximum(noise + added, noise / 4)
        return 2 * (selection * share * rest + np.interp(share, FINE, self.influx)) / noise, noise

    def potential(self, log_odds: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return -scipy.integrate.cumulative_trapezoid(self.size * slopes, log_odds, initial=0)

    def densities(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return a grid of log odds, the log speed and scale densities on it, and the two tails.

        Per unit of log odds, the speed density is the time spent there, and the scale density is
        the difficulty of getting through. A tail is the log of the time spent beyond the grid's
        end, where it falls off exponentially. It is NaN if no newcomers lead away from that end.
        """
        log_odds = diffusion.grid(0, self.size)[0]
        slopes, noise = self.slopes(log_odds)
        potential = self.potential(log_odds, slopes)
        speed = np.log(2 * self.size / noise) - potential
        scale = potential - np.logaddexp(0, log_odds) - np.logaddexp(0, -log_odds)
        inwards = self.size * slopes[[0, -1]] * [1, -1]
        return (
            log_odds,
            speed,
            scale,
            speed[[0, -1]] - np.log(np.where(inwards > 0, inwards, np.nan)),
        )


def passage(
    log_odds: np.ndarray,
    speed: np.ndarray,
    scale: np.ndarray,
    tail: float,
    ends: tuple[float, float],
) -> tuple[float, float]:
    """Return the log of the mean time from one end up to the other, and its relative scatter."""
    low, high = ends
    inside = log_odds <= high
    spacing = log_odds[1] - log_odds[0]
    moment = np.zeros(inside.sum())
    found = []
    for order in (1, 2):  # each moment is an integral of the one before
        mass = running_log_sum(
            np.r_[tail + moment[0], cell_integrals(speed[inside] + moment, spacing)]
        )
        cells = cell_integrals(scale[inside] + mass, spacing)
        moment = math.log(order) + running_log_sum(np.r_[cells[-1] - 30, cells[::-1]])[::-1]
        found.append(float(np.interp(low, log_odds[inside], moment)))
    return found[0], math.sqrt(max(math.expm1(found[1] - 2 * found[0]), 1e-12))


def _from_fluctuations(
    curve: SlowCurve, spread: Averaged, trickle: Field
) -> tuple[np.ndarray, np.ndarray]:
    """Return what it adds to the drift and the noise, at the nodes, that the trickle T varies.

    It varies with the fast fluctuations z. Newcomers then come when they are worth more, or less,
    than on average: that acts as a noise of covariance Cov(z, T) + Cov(T, z). And a fluctuation
    changes the trickle for as long as it lasts, which adds u = w T' (-decay)^-1 to the gradient w.
    """
    x = rare(at(curve.states, R))
    w = at(curve.gradient, R)
    states = spread.samples(x)
    B = curve.field.diffusion(x)
    offsets = states - states.mean(axis=1, keepdims=True)
    timing = offsets.swapaxes(1, 2) @ trickle.drift(states) / states.shape[1]
    drift, _ = induced_drift(
        curve.field, x, w, timing + timing.mT, decay=curve.decay, fast=curve.fast
    )

    slopes = trickle.jacobian(rare(states)).mean(axis=1)
    u = (w[:, None] @ slopes @ -np.linalg.solve(curve.decay, curve.fast))[:, 0]
    fast_fast = (u * curve.field.noise_drift(x, at(curve.spread, R))).sum(axis=1)
    fast_slow = np.einsum("ni,nij,nj->n", SLOPE @ u, curve.fast @ B, w)
    noise = 2 * np.einsum("ni,nij,nj->n", u, B, w)
    return drift + (fast_fast + fast_slow) / spread.size, noise
