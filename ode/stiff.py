"""A compiled stiff solver that follows many starts to where they end.

The method is RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II): a
fourth-order Rosenbrock scheme, whose steps grow to millions of years once little changes.
"""

from typing import Any

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

import ode.model.equations
import ode.model.parameters
import ode.model.state
from ode.model.equations import COMPLEX_STEP
from ode.model.state import GUARDING, MULTIPLE_MATING
from ode.support.compiling import allocating, helper, inlined, kernel

N, COEFFICIENTS = len(ode.model.state.STATES), len(ode.model.parameters.Coefficients._fields)
MAX_STEPS = 50_000
DECAY = 1e-12
"""An eigenvalue closer to 0 than this, per year, is lost in rounding error."""

GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
A = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [*_FIFTH, 0],
        [*_FIFTH, 1],
    ]
)
C = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0],
        [8.08324679592152, -7.98113298806489, -31.5215943287437, 16.3193054312314, -6.058818238834],
    ]
)

derivative = inlined(ode.model.equations.derivative)


@kernel(ode.model.equations, ode.model.parameters, ode.model.state, allocates=True)
def follow(
    coefficients: np.ndarray, states: np.ndarray, horizon: float, calm: float, rtol: float
) -> tuple[np.ndarray, np.ndarray]:
    """Advance each row of `states` in place. Return the years taken, and which rows came to rest.

    If `calm` is positive, rest is where the derivative's norm falls to it. If it is 0, rest is a
    stable equilibrium, and the state becomes that equilibrium. If it is negative, nothing rests.
    """
    years, rested = np.zeros(len(states)), np.zeros(len(states), np.bool_)
    work = (np.empty((N, N)), np.empty((6, N)), np.empty(N))
    for i in range(len(states)):
        c = to_fixed_tuple(coefficients[i], COEFFICIENTS)
        years[i], rested[i] = _follow_one(c, states[i], horizon, calm, rtol, work)
    return years, rested


@allocating
def _follow_one(
    c: Any, y: np.ndarray, horizon: float, calm: float, rtol: float, work: Any
) -> tuple[float, bool]:
    new = work[2]
    t, h, next_look = 0.0, 1e-4, 0.0
    for _ in range(MAX_STEPS):
        speed = _speed(y, c)
        if calm > 0 and speed <= calm * (1 + 1e-4):
            return t, True
        if calm == 0 and t >= next_look:
            next_look = 1.2 * t
            if _is_doomed(y, c):
                y[:] = 0
                return t, True
            if speed * t < 0.1 * _total(y) and _settles(y, c, work):
                return t, True
        if t >= horizon or _total(y) > 1e100:
            break

        h = min(h, horizon - t)
        error = _step(y, c, h, rtol, work)
        if not error <= 1:
            h *= max(0.2, 0.9 * error**-0.25) if error > 1 else 0.2
        elif calm > 0 and _speed(new, c) < calm * (1 - 1e-4):
            h *= min(0.99, max(0.01, np.log(speed / calm) / np.log(speed / _speed(new, c))))
        else:
            t = horizon if h == horizon - t else t + h
            for i in range(N):
                y[i] = new[i]
            h *= min(6, 0.9 * error**-0.25)
    return t, False


@helper
def _step(y: np.ndarray, c: Any, h: float, rtol: float, work: Any) -> float:
    """Write the state `h` years on into work[2]; return its error, in units of the tolerance."""
    matrix, stages, new = work
    _factorise(y, c, 1 / (GAMMA * h), matrix)
    for s in range(6):
        for i in range(N):
            value, earlier = y[i], 0.0
            for j in range(s):
                value += A[s, j] * stages[j, i]
                earlier += C[s, j] * stages[j, i]
            new[i], stages[s, i] = value, earlier * (1 / h)
        change = derivative(_values(new), c)
        for i in range(N):
            stages[s, i] += change[i]
        _solve(matrix, stages[s])

    for i in range(N):
        new[i] += stages[5, i]
    # Each strategy is held to its own size, so that a rare one is followed as well as a common one.
    error = (stages[5, 0] / (abs(new[0]) + 1e-6 * _total(new) + 1e-300)) ** 2
    for lineage in (GUARDING, MULTIPLE_MATING):
        floor = 0.1 * _sum(new, lineage) + 1e-100
        for i in lineage:
            error += (stages[5, i] / (abs(new[i]) + floor)) ** 2
    return np.sqrt(error / N) / rtol


@allocating
def _settles(y: np.ndarray, c: Any, work: Any) -> bool:
    """If `y` is bound for a stable equilibrium close by, move it there.

    Newton's method finds the equilibrium. Its first step must go nine tenths of the way: the
    flow is then nearly linear, so no saddle lies between.
    """
    matrix, (x, first, step) = work[0], (work[1][0], work[1][1], work[1][2])
    for i in range(N):
        x[i] = y[i]
    for iteration in range(12):
        _factorise(x, c, 0.0, matrix)
        change = derivative(_values(x), c)
        for i in range(N):
            step[i] = change[i]
        _solve(matrix, step)
        converged = True
        for i in range(N):
            x[i] += step[i]
            converged &= abs(step[i]) <= 1e-9 * abs(y[i])
            if iteration == 0:
                first[i] = x[i]
        if not _total(step) < 0.01 * _total(y):
            return False
        if converged:
            break
    else:
        return False
    for i in range(N):
        if abs(first[i] - x[i]) > 0.1 * abs(y[i] - x[i]) + 1e-5 * abs(x[i]):
            return False

    slopes = np.zeros((N, N), np.complex128)
    for lineage in (GUARDING, MULTIPLE_MATING):
        if _sum(x, lineage) <= 1e-6 * _sum(y, lineage):
            for i in lineage:
                x[i] = 0
    _jacobian(x, c, matrix)
    for i in range(N):
        if x[i] < 0:
            return False
        for j in range(N):
            # A strategy that was never there cannot invade.
            slopes[i, j] = matrix[i, j] if y[i] != 0 and y[j] != 0 else -1.0 * (i == j)
    for eigenvalue in np.linalg.eigvals(slopes):
        if eigenvalue.real > -DECAY:
            return False
    for i in range(N):
        y[i] = x[i]
    return True


@inlined
def _is_doomed(y: np.ndarray, c: Any) -> bool:
    """Whether there are no males to come, or mates are far too scarce for anyone to breed."""
    _, _, mu, tau, lam, rho, _, r, _, _, _, k = c
    children_per_male = r * _total(y) / (lam + k * mu) * rho / (tau + mu)  # at most
    return children_per_male < 1e-4 or _sum(y, GUARDING) + _sum(y, MULTIPLE_MATING) == 0


@helper
def _jacobian(y: np.ndarray, c: Any, matrix: np.ndarray) -> None:
    for j in range(N):
        nudged = (
            complex(y[0], COMPLEX_STEP * (j == 0)),
            complex(y[1], COMPLEX_STEP * (j == 1)),
            complex(y[2], COMPLEX_STEP * (j == 2)),
            complex(y[3], COMPLEX_STEP * (j == 3)),
            complex(y[4], COMPLEX_STEP * (j == 4)),
            complex(y[5], COMPLEX_STEP * (j == 5)),
            complex(y[6], COMPLEX_STEP * (j == 6)),
        )
        change = derivative(nudged, c)
        for i in range(N):
            matrix[i, j] = change[i].imag * (1 / COMPLEX_STEP)


@helper
def _factorise(y: np.ndarray, c: Any, shift: float, matrix: np.ndarray) -> None:
    """Write the LU factors of (shift - Jacobian) into `matrix`, with the pivots inverted.

    Rows are never swapped, so an absent strategy stays exactly 0. A poor pivot shows as a large
    error, and the shorter step that follows makes the diagonal dominant.
    """
    _jacobian(y, c, matrix)
    for i in range(N):
        for j in range(N):
            matrix[i, j] = shift * (i == j) - matrix[i, j]
    for k in range(N):
        matrix[k, k] = 1 / matrix[k, k]
        for i in range(k + 1, N):
            matrix[i, k] = factor = matrix[i, k] * matrix[k, k]
            for j in range(k + 1, N):
                matrix[i, j] -= factor * matrix[k, j]


@inlined
def _solve(matrix: np.ndarray, b: np.ndarray) -> None:
    for i in range(N):
        value = b[i]
        for j in range(i):
            value -= matrix[i, j] * b[j]
        b[i] = value
    for i in range(N - 1, -1, -1):
        value = b[i]
        for j in range(N - 1, i, -1):
            value -= matrix[i, j] * b[j]
        b[i] = value * matrix[i, i]


@inlined
def _values(y: np.ndarray) -> tuple[float, ...]:
    return y[0], y[1], y[2], y[3], y[4], y[5], y[6]


@helper
def _speed(y: np.ndarray, c: Any) -> float:
    squares = 0.0
    for change in derivative(_values(y), c):
        squares += change * change
    return np.sqrt(squares)


@inlined
def _sum(y: np.ndarray, lineage: tuple[int, int, int]) -> float:
    return abs(y[lineage[0]]) + abs(y[lineage[1]]) + abs(y[lineage[2]])


@inlined
def _total(y: np.ndarray) -> float:
    return abs(y[0]) + _sum(y, GUARDING) + _sum(y, MULTIPLE_MATING)
