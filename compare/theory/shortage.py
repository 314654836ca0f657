"""The diffusion's coefficients at a finite size, where unpaired males sometimes run out.

The slow curve's 1/size term treats the rates as gently curved. The number of receptive females is
not: it is near 0 while there are males to spare, and rises steeply once there are none. In a few
hundred individuals that happens, and a rare multiple mater then has those females to himself.

So the drift of R is averaged over the normal distribution of the males' surplus, with pairing and
mating at rest for each value, as they nearly are. What the average has beyond its own 1/size term
is added to the selection, and its scatter to the noise. The first vanishes with size. A little
of the second remains, since the curve is not at rest; docs/methods.md has its effect.

With z the surplus in standard deviations, the speed of R is written as the sum of c_n H_n(z) over
the normalised Hermite polynomials. c_0 is the mean speed. If z forgets in T years, order n forgets
in T / n, and adds 2 size c_n^2 T / n to the noise.

All this is worked out for the paper's states, and is left out for a model that has others.
"""

import functools
import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from compare.theory.interpolation import monotone_cubic
from compare.theory.resting import CG, CM, M, bring_to_rest
from compare.theory.rough_rates import ENDLESS, Averaged
from compare.theory.slow_curve import TO_SERIES, R, SlowCurve, at, terms_at
from ode.compiler.kernels import Kernel
from ode.model.table import PAPER_STATES
from ode.rates.field import Field

SURPLUS = 1.0 * PAPER_STATES.mask("male") - PAPER_STATES.mask("female")

SHARES = np.linspace(0.05, 0.9995, 25) ** 3
"""Where the average is worked out. It changes most with the first few multiple maters."""

GRADIENT = np.gradient(np.eye(len(SHARES)), SHARES, axis=1)
"""Takes values at SHARES to their slopes."""

AT_NODES = terms_at(R)

SCORES = np.linspace(-5, 5, 31)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
ORDERS = np.arange(1, 9)
HERMITE = hermevander(SCORES, ORDERS[-1])[:, 1:] / np.sqrt(np.cumprod(ORDERS))

LARGE = 3000
"""From this size on, only the 1/size term is left."""

COMPANY = {"selection": 0.5, "noise": 2}
"""Males come whole, so a multiple mater never lacks company: he has himself. The coefficients are
read off so many males further on. These two numbers are fitted; docs/methods.md says to what."""


class Coefficients:
    """The drift of R and its noise at one size, as functions of R."""

    def __init__(self, curve: SlowCurve, size: float, *, corrected: bool = True) -> None:
        self.curve = curve
        self.size = size
        self.is_corrected = corrected and size < math.inf and curve.field.states == PAPER_STATES

    def __call__(self, share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the drift, and the noise times the size, both over R(1 - R)."""
        curve = self.curve
        selection = at(curve.selection + curve.noise_selection / self.size, share)
        if not self.is_corrected:
            return selection, at(curve.noise, share)
        added_selection, added_noise = monotone_cubic(SHARES, self._correction, share)
        noise = at(curve.noise, self._further(share, COMPANY["noise"] / self.size))
        return selection + added_selection, np.maximum(noise + added_noise, noise / 4)

    def _further(self, share: np.ndarray, males: float) -> np.ndarray:
        return share + (1 - share) * min(0.5, males / self._males)

    @functools.cached_property
    def _males(self) -> float:
        return at(self.curve.states, 0.0) @ PAPER_STATES.males

    @functools.cached_property
    def _correction(self) -> np.ndarray:
        """What is added to the selection and to the noise, at SHARES."""
        finite = min(self.size, LARGE)  # beyond that, the scatter would be rounding error
        sizes = np.array([finite, LARGE, ENDLESS])
        shares = np.array([self._further(SHARES, COMPANY["selection"] / x) for x in sizes])
        (here, large, limit), scatter = _averaged(self.curve, sizes, shares)
        beyond = here - limit - (large - limit) * LARGE / finite
        return np.array([beyond, scatter])


def caveat(curve: SlowCurve, size: float, deviations: float = 3) -> str:
    """Say so, if unpaired males run out in a model that gets no correction for it."""
    if curve.field.states == PAPER_STATES:
        return ""
    if (np.abs(spare_males(curve, size)) > deviations).all():
        return ""
    return "the unpaired sex sometimes runs out, which is allowed for only with the paper's states"


def spare_males(curve: SlowCurve, size: float) -> np.ndarray:
    """Return the unpaired males' surplus over the free females at each node, in deviations."""
    states = curve.field.states
    surplus = 1.0 * states.mask("male") - states.mask("female")
    variance = np.abs(AT_NODES @ (curve.spread @ surplus @ surplus))
    return AT_NODES @ (curve.states @ surplus) / np.sqrt(variance / size)


def _averaged(
    curve: SlowCurve, sizes: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean selection at [size, share], and the noise that it adds at the first size."""
    field = curve.field
    share = shares.ravel()
    size = sizes.repeat(len(SHARES))
    polynomials = terms_at(share)
    centre = polynomials @ curve.states
    worth = polynomials @ curve.gradient
    matrices = len(share), len(SURPLUS), len(SURPLUS)
    spread = (polynomials @ curve.spread.reshape(len(R), -1)).reshape(matrices)
    # A push to a fast state has this effect in all, summed over the time that it lasts.
    at_nodes = -np.linalg.solve(curve.decay, curve.fast).reshape(len(R), -1)
    memory = (polynomials @ (TO_SERIES @ at_nodes)).reshape(matrices)
    with_surplus = spread @ SURPLUS
    variance = np.abs(with_surplus @ SURPLUS)
    direction = with_surplus / np.sqrt(variance * size)[:, None]
    speeds = np.empty((len(share), len(SCORES)))
    speeds[:] = (field.drift(centre) * worth).sum(axis=1, keepdims=True)
    finite = slice(-len(SHARES))  # at the last size there is no spread to speak of
    push = field.noise_drift(centre[finite], spread[finite]) / size[finite, None]
    mean = centre[finite] + (memory[finite] @ push[..., None])[..., 0]
    speeds[finite] = _speeds_at_rest(field, centre[finite], mean, direction[finite], worth[finite])

    # The surplus forgets at one rate, and the speed's part of Hermite order n at n times that. The
    # first order goes with the events' own noise, so it changes what each state is worth.
    lasting = SURPLUS @ memory
    terms = (speeds * WEIGHTS) @ HERMITE
    years = (lasting * with_surplus).sum(axis=1) / variance
    change = lasting * (terms[:, 0] * np.sqrt(size / variance))[:, None]
    steps = field.table.changes.T
    scatter = (field.flows(centre) * (change @ steps) * ((change + 2 * worth) @ steps)).sum(axis=1)
    scatter += 2 * size * years * (terms[:, 1:] ** 2 @ (1 / ORDERS[1:]))
    scatter = scatter.reshape(-1, len(SHARES))

    # The slope of the scatter is a drift, as it is no white noise. Shares are SHARES, compressed.
    compression = (1 - shares[:, :1]) / (1 - SHARES[0])
    slope = scatter @ GRADIENT / compression
    selection = (speeds @ WEIGHTS).reshape(slope.shape) + slope / (4 * sizes[:, None])
    return selection / (shares * (1 - shares)), scatter[0] / (shares[0] * (1 - shares[0]))


def _speeds_at_rest(
    field: Field, centre: np.ndarray, mean: np.ndarray, direction: np.ndarray, worth: np.ndarray
) -> np.ndarray:
    """Return the speed of R at [row, score], for a surplus that is so many deviations off."""
    states = np.empty((len(centre), len(SCORES), len(SURPLUS)))
    _spread_out(centre, mean, direction, SCORES, states)
    if isinstance(field, Averaged):
        bring_to_rest(field.ode, states, field.ode.drift(centre))
        drifts = field.drift_near(centre, states)
    else:
        bring_to_rest(field, states, field.drift(centre))
        drifts = field.drift(states)
    return (drifts @ worth[..., None])[..., 0]


@Kernel
def _spread_out(
    centre: np.ndarray,
    mean: np.ndarray,
    direction: np.ndarray,
    scores: np.ndarray,
    states: np.ndarray,
) -> int:
    """Fill [row, score, state] with the populations whose surplus is so many deviations off."""
    for row in range(len(states)):
        for state in range(states.shape[2]):
            for i in range(len(scores)):
                states[row, i, state] = mean[row, state] + scores[i] * direction[row, state]
        for state in (M, CM):  # the rare vary by factors
            tilt = direction[row, state] / max(centre[row, state], 1e-300)
            value = mean[row, state] * math.exp(tilt * scores[0] - tilt**2 / 2)
            factor = math.exp(tilt * (scores[1] - scores[0]))
            for i in range(len(scores)):
                states[row, i, state] = value
                value *= factor
        for state in (CG, CM):  # F and G may stay negative until they are at rest
            for i in range(len(scores)):
                states[row, i, state] = max(states[row, i, state], 1e-12)
    return 0
