"""The model reduced to one dimension: a diffusion along the curve between the pure equilibria.

The population falls on to a slow curve x(R), and then creeps along it. Give any state nearby the
R of the point on the curve whose future it shares. Ito's formula for that coordinate is

    dR = (v + b / size) dt + sqrt(D / size) dW,

with v the ODE's speed along the curve, and b the drift that noise induces (Parsons and Rogers,
2017). The curve and the coordinate's gradient w each obey a differential equation in R. Both are
solved by collocation at Chebyshev points, without neglecting the slow motion.
"""

import dataclasses

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from compare.mean_field.expansion import HEADS, IDENTITY, diffusion, drift, hessian, jacobian
from ode.model.parameters import Coefficients, Parameters, coefficients
from ode.steady_states import STRATEGIES, resident

NODES = 15
_X = chebyshev.chebpts2(NODES)
R = (_X + 1) / 2
"""The nodes, from 0 to 1."""

TO_SERIES = np.linalg.inv(chebyshev.chebvander(_X, NODES - 1))
SLOPE = 2 * chebyshev.chebvander(_X, NODES - 2) @ chebyshev.chebder(TO_SERIES)
"""Takes values at the nodes to their derivative in R."""

_INNER_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_X[1:-1], NODES - 3))
MALES, MULTIPLE = np.array([0, 1, 1, 1, 0, 0, 0.0]), IDENTITY[2]


class NoReductionError(Exception):
    """The model cannot be reduced to a slow curve; the message says why."""


@dataclasses.dataclass(frozen=True)
class SlowCurve:
    """Chebyshev series in 2R - 1; see `at`.

    Selection, noise_selection and noise are v, b and D, each divided by R(1 - R).
    """

    states: np.ndarray
    gradient: np.ndarray
    selection: np.ndarray
    noise_selection: np.ndarray
    noise: np.ndarray
    relaxation: float
    """The slowest rate, per year, at which the population returns to the curve."""
    gap: float
    """How many times faster that return is than selection, where this ratio is least."""
    margin: float
    """The population at size 1 in standard deviations, where this is least."""


def at(series: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Evaluate a series of a SlowCurve where R equals `share`."""
    return chebyshev.chebval(2 * share - 1, series)


def slow_curve(p: Parameters) -> SlowCurve:
    ends = []
    for kind in STRATEGIES:
        if (home := resident(p, kind)) is None:
            raise NoReductionError(f"{kind.replace('_', ' ')} has no stable population of its own")
        ends.append(home)
    c = coefficients(p)
    x, v = _curve(ends[0], ends[1], c)
    tangent, J, B = SLOPE @ x, jacobian(x, c), diffusion(x, c)
    stretch = SLOPE @ v
    w = _gradient(J, tangent, v, stretch)

    # Off the curve, fluctuations have the stationary covariance of the fast directions. The
    # slow direction is given a decay of its own, which does not show as it gets no noise.
    fast = IDENTITY - tangent[:, :, None] * w[:, None, :]
    decay = fast @ (J - stretch[:, None, None] / 2 * IDENTITY) @ fast - (IDENTITY - fast)
    relaxation = -np.linalg.eigvals(decay).real.max(axis=1) - stretch / 2
    spread = np.array(
        [
            scipy.linalg.solve_continuous_lyapunov(a, -q)
            for a, q in zip(decay, fast @ B @ fast.swapaxes(1, 2), strict=True)
        ]
    )
    # b is half the coordinate's Hessian against B: its fast-fast, fast-slow and slow-slow parts.
    D, turning = np.einsum("ni,nij,nj->n", w, B, w), SLOPE @ w
    b = (
        np.einsum("ni,nkij,njk->n", w, hessian(x, c), spread) / 2
        + np.einsum("ni,nij,njk,nk->n", turning, fast, B, w)
        + np.einsum("ni,ni->n", turning, tangent) * D / 2
    )
    selection, noise_selection, noise = (
        _INNER_TO_SERIES @ (term[1:-1] / (R * (1 - R))[1:-1]) for term in (v, b, D)
    )
    gap = np.min(relaxation / np.maximum(np.abs(at(selection, R)), 1e-12))
    if relaxation.min() <= 0 or (relaxation + stretch / 2).min() <= 0 or at(noise, R).min() <= 0:
        raise NoReductionError("there is no gap between the time scales")
    margin = np.min(x @ HEADS / np.sqrt(np.abs(HEADS @ spread @ HEADS)))
    series = TO_SERIES @ x, TO_SERIES @ w, selection, noise_selection, noise
    return SlowCurve(*series, relaxation.min(), gap, margin)


def _curve(first: np.ndarray, last: np.ndarray, c: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    """Solve drift(x) = v dx/dR by Newton's method, from the straight line between the ends."""
    weight = R * (first @ MALES) / (R * (first @ MALES) + (1 - R) * (last @ MALES))
    x, v = first + weight[:, None] * (last - first), np.zeros(NODES)
    share = MULTIPLE - R[:, None] * MALES  # share . x = 0 where the state's R is the node's
    inner = slice(8, -8)  # the ends are known
    for _ in range(25):
        tangent = SLOPE @ x
        residual = np.c_[drift(x, c) - v[:, None] * tangent, (share * x).sum(axis=1)]
        system = _bordered(jacobian(x, c), -v, -tangent, share)
        step = np.linalg.solve(system[inner, inner], -residual.ravel()[inner]).reshape(-1, 8)
        x[1:-1] += step[:, :7]
        v[1:-1] += step[:, 7]
        if np.abs(step).max() < 1e-7 * x.max() and x.min() > -1e-6 * x.max():
            return x, v
    raise NoReductionError("there is no gap between the time scales: no slow curve was found")


def _gradient(J: np.ndarray, tangent: np.ndarray, v: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Solve v dw/dR + w J = w dv/dR, with w . tangent = 1: the reproductive values on the curve."""
    transposed = J.swapaxes(1, 2) - stretch[:, None, None] * IDENTITY
    # The border is the gradient of R itself, to scale. Its multiplier takes up truncation error.
    system = _bordered(transposed, v, MULTIPLE - R[:, None] * MALES, tangent)
    return np.linalg.solve(system, np.tile(np.eye(8)[7], NODES)).reshape(-1, 8)[:, :7]


def _bordered(blocks: np.ndarray, v: np.ndarray, column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Return the matrix of (blocks + v d/dR), with one more unknown and condition at each node."""
    system = np.zeros((NODES, 8, NODES, 8))
    states, nodes = np.arange(7), np.arange(NODES)
    system[:, states, :, states] = v[:, None] * SLOPE
    system[nodes, :7, nodes, :7] += blocks
    system[nodes, :7, nodes, 7] = column
    system[nodes, 7, nodes, :7] = row
    return system.reshape(8 * NODES, -1)
