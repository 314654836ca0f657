"""The model reduced to one dimension: a diffusion along the curve between the pure equilibria.

The population falls on to a slow curve x(R), and then creeps along it. Give any state nearby the
R of the point on the curve whose future it shares. Ito's formula for that coordinate is

    dR = (v + b / size) dt + sqrt(D / size) dW,

with v the ODE's speed along the curve, and b the drift that noise induces (Parsons and Rogers,
2017). The curve and the coordinate's gradient w each obey a differential equation in R. Both are
solved by collocation at Chebyshev points, without neglecting the slow motion.

With f the ODE's drift, J its Jacobian, B the events' covariance per year, and ' for d/dR:

    curve         f(x) = v x'                              `_curve`
    gradient      v w' + w J = v' w, and w . x' = 1        `_gradient`
    projection    Q = I - x' w, on to the fast directions  `fast`
    decay         A = Q (J - v'/2) Q                       `decay`; v' is `stretch`
    spread        A C + C A^T + Q B Q^T = 0                `spread`
    noise         D = w B w
    drift         b = w . (f_xx : C) / 2 + w' Q B w + (w' . x') D / 2     `induced_drift`
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from compare.mean_field.lyapunov import lyapunov
from ode.compiler.kernels import Kernel
from ode.model.states import STRATEGIES, States, in_words
from ode.rates.field import Field
from ode.steady.roots import blind_spot
from ode.steady.states import rare, settled

NODES = 15
_X = chebyshev.chebpts2(NODES)
R = (_X + 1) / 2
"""The nodes, from 0 to 1."""

TO_SERIES = np.linalg.inv(chebyshev.chebvander(_X, NODES - 1))
SLOPE = 2 * chebyshev.chebvander(_X, NODES - 2) @ chebyshev.chebder(TO_SERIES)
"""Takes values at the nodes to their derivative in R."""

_INNER_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_X[1:-1], NODES - 3))


class NoReductionError(Exception):
    """The model cannot be reduced to a slow curve; the message says why."""


@dataclasses.dataclass(frozen=True)
class SlowCurve:
    """Chebyshev series in 2R - 1; see `at`.

    Selection, noise_selection and noise are v, b and D, each divided by R(1 - R).
    """

    field: Field
    states: np.ndarray
    gradient: np.ndarray
    selection: np.ndarray
    noise_selection: np.ndarray
    noise: np.ndarray
    spread: np.ndarray
    """The covariance of the fluctuations around the curve, at size 1."""
    decay: np.ndarray
    fast: np.ndarray
    """At the nodes: the rates at which those fluctuations decay, and the projection on to them."""
    relaxation: float
    """The slowest rate, per year, at which the population returns to the curve."""
    gap: float
    """How many times faster that return is than selection, where this ratio is least."""
    margin: float
    """The population at size 1 in standard deviations, where this is least."""
    caveat: str = ""
    """Names an event whose rate is too rough for this curve to be trusted."""


def at(series: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Evaluate a series of a SlowCurve where R equals `share`."""
    x = np.asarray(2 * share - 1, dtype=float)
    columns = series.reshape(len(series), -1)
    if x.size < 40:  # not worth a call to compiled code
        return (terms_at(share, len(series)) @ columns).reshape(x.shape + series.shape[1:])
    values = np.empty((columns.shape[1], x.size))
    _clenshaw(np.ascontiguousarray(columns), x.ravel(), values, np.empty(x.size))
    return values.T.reshape(x.shape + series.shape[1:])


def terms_at(share: float | np.ndarray, count: int = NODES) -> np.ndarray:
    """Return [..., order], the polynomials of a series where R equals `share`."""
    return np.cos(np.arccos(2 * share - 1)[..., None] * np.arange(count))


@Kernel
def _clenshaw(series: np.ndarray, x: np.ndarray, values: np.ndarray, before: np.ndarray) -> int:
    for column in range(series.shape[1]):
        for i in range(len(x)):
            values[column, i] = before[i] = 0
        for order in range(len(series) - 1, -1, -1):
            term = series[order, column]
            factor = 2.0 if order else 1.0
            for i in range(len(x)):
                last = values[column, i]
                values[column, i] = term + factor * x[i] * last - before[i]
                before[i] = last
    return 0


def pure_equilibria(
    field: Field, ends: Sequence[np.ndarray | None] | None = None
) -> list[np.ndarray]:
    """Return the two strategies' own equilibria. `ends` are those, if they have been sought."""
    equilibria = []
    ends = ends or [settled(field, kind) for kind in STRATEGIES]
    for kind, equilibrium in zip(STRATEGIES, ends, strict=True):
        if equilibrium is None or np.isnan(equilibrium[0]):
            raise NoReductionError(
                blind_spot(field) or f"{in_words(kind)} has no stable population of its own"
            )
        equilibria.append(equilibrium)
    return equilibria


def straight_line(states: States, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the mixtures of two pure states that have the nodes' values of R."""
    weight = (
        R * (first @ states.males) / (R * (first @ states.males) + (1 - R) * (last @ states.males))
    )
    return first + weight[:, None] * (last - first)


def slow_curve(field: Field, ends: Sequence[np.ndarray | None] | None = None) -> SlowCurve:
    x, v = _curve(straight_line(field.states, *pure_equilibria(field, ends)), field)
    tangent = SLOPE @ x
    J = field.jacobian(rare(x))
    B = field.diffusion(x)
    stretch = SLOPE @ v
    identity = np.eye(len(field.states))
    heads = field.states.heads
    w = _gradient(field.states, J, tangent, v, stretch)

    # Off the curve, fluctuations have the stationary covariance of the fast directions. The
    # slow direction is given a decay of its own, which does not show as it gets no noise.
    fast = identity - tangent[:, :, None] * w[:, None, :]
    decay = fast @ (J - stretch[:, None, None] / 2 * identity) @ fast - (identity - fast)
    relaxation = -np.linalg.eigvals(decay).real.max(axis=1) - stretch / 2
    if (relaxation + np.minimum(stretch / 2, 0)).min() <= 0:
        raise NoReductionError("there is no gap between the time scales")
    D = np.einsum("ni,nij,nj->n", w, B, w)
    b, spread = induced_drift(field, x, w, B, decay=decay, fast=fast)
    selection, noise_selection, noise = (
        _INNER_TO_SERIES @ (term[1:-1] / (R * (1 - R))[1:-1]) for term in (v, b, D)
    )
    gap = np.min(relaxation / np.maximum(np.abs(at(selection, R)), 1e-12))
    if not at(noise, R).min() > 0:
        raise NoReductionError("there is no gap between the time scales")
    margin = np.min(x @ heads / np.sqrt(np.abs(heads @ spread @ heads)))
    return SlowCurve(
        field=field,
        states=TO_SERIES @ x,
        gradient=TO_SERIES @ w,
        selection=selection,
        noise_selection=noise_selection,
        noise=noise,
        spread=(TO_SERIES @ spread.reshape(NODES, -1)).reshape(spread.shape),
        decay=decay,
        fast=fast,
        relaxation=relaxation.min(),
        gap=gap,
        margin=margin,
    )


def induced_drift(
    field: Field,
    x: np.ndarray,
    w: np.ndarray,
    B: np.ndarray,
    *,
    decay: np.ndarray,
    fast: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return b at the nodes for a noise of covariance B a year, and the spread that it keeps up.

    By Ito's formula, b is half of the slow coordinate's Hessian against B. That has three parts,
    as both directions are fast, one is, or none is.
    """
    spread = lyapunov(decay, fast @ B @ fast.swapaxes(1, 2))
    turning = SLOPE @ w
    fast_fast = (w * field.noise_drift(x, spread)).sum(axis=1)
    fast_slow = (turning[:, None] @ fast @ B @ w[..., None])[:, 0, 0]
    slow_slow = (turning * (SLOPE @ x)).sum(axis=1) * np.einsum("ni,nij,nj->n", w, B, w) / 2
    return fast_fast + fast_slow + slow_slow, spread


def _share(states: States) -> np.ndarray:
    """Return [node, state]. Times a population, it is 0 if the population's R is the node's."""
    return states.multiple_maters - R[:, None] * states.males


def _curve(x: np.ndarray, field: Field) -> tuple[np.ndarray, np.ndarray]:
    """Solve drift(x) = v dx/dR by Newton's method, from the straight line between the ends."""
    v = np.zeros(NODES)
    share = _share(field.states)
    inner = slice(1, -1)  # the ends are known
    residual = np.empty((NODES, x.shape[1] + 1))
    solve = None
    last_change = change = np.inf
    for iteration in range(25):
        tangent = SLOPE @ x
        residual[:, :-1] = field.drift(x) - v[:, None] * tangent
        residual[:, -1] = (share * x).sum(1)
        # The last matrix still serves while the steps are small, and shrink fast.
        if solve is None or change > min(1e-2, last_change / 2):
            solve = _bordered(field.jacobian(x), -v, -tangent, share, nodes=inner, dtype=np.float32)
        step = solve(-residual[inner])
        x[inner] += step[:, :-1]
        v[inner] += step[:, -1]
        last_change = change
        change = np.abs(step).max() / x.max()
        if change < 1e-7 and x.min() > -1e-6 * x.max():
            return x, v
        # Give up where it rests on negative states, or wanders for longer than it ever need.
        longest_step = np.inf if iteration < 3 else 0.5 if iteration < 7 else 0.1
        if not 1e-7 <= change < longest_step:
            break
    raise NoReductionError("there is no gap between the time scales: no slow curve was found")


def _gradient(
    states: States, J: np.ndarray, tangent: np.ndarray, v: np.ndarray, stretch: np.ndarray
) -> np.ndarray:
    """Solve v dw/dR + w J = w dv/dR, with w . tangent = 1: the reproductive values on the curve."""
    transposed = J.swapaxes(1, 2) - stretch[:, None, None] * np.eye(len(states))
    # The border is the gradient of R itself, to scale. Its multiplier takes up truncation error.
    solve = _bordered(transposed, v, _share(states), tangent, nodes=slice(None), dtype=np.float64)
    return solve(np.tile(np.eye(len(states) + 1)[-1], (NODES, 1)))[:, :-1]


def _bordered(
    blocks: np.ndarray,
    v: np.ndarray,
    column: np.ndarray,
    row: np.ndarray,
    *,
    nodes: slice,
    dtype: type,
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the solver of (blocks + v d/dR), with one more unknown and condition at each node.

    Newton's method corrects its own errors, so its steps can be of a cheaper `dtype`.
    """
    node_count = len(v[nodes])
    unknowns = blocks.shape[1] + 1
    system: np.ndarray = np.zeros((node_count, unknowns, node_count, unknowns), dtype)
    states = np.arange(unknowns - 1)
    each_node = np.arange(node_count)
    system[:, states, :, states] = (v[:, None] * SLOPE)[nodes, nodes]
    system[each_node, :-1, each_node, :-1] += blocks[nodes]
    system[each_node, :-1, each_node, -1] = column[nodes]
    system[each_node, -1, each_node, :-1] = row[nodes]
    # LAPACK reads this memory as the transpose, which spares a copy.
    factorise, solve = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), dtype=dtype)
    *factors, _ = factorise(system.reshape(unknowns * node_count, -1).T, overwrite_a=True)
    return lambda b: solve(*factors, b.ravel(), trans=1)[0].reshape(node_count, unknowns)
