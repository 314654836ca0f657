"""One step of the stiff solver, in several cases at once and without a branch.

The method is RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II): a
fourth-order Rosenbrock scheme, whose steps grow to millions of years once little changes.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from ode.compiler.vectors import Rows, Scratch, Vector, routine
from ode.model.scaled import scaled
from ode.model.table import MAX_STATES, Table
from ode.rates.expressions import formulas, identity, on_vectors

WIDTH = 8
LEAST = 1e-100
"""A strategy that is rarer than this is no longer followed to its own size."""


UNROLLED = 10
"""Up to so many states, the linear algebra is written out. Beyond, it would be slow to compile."""

# The rows of a lane.
STEP = 0  # in years
RTOL = STEP + 1
ERROR = RTOL + 1  # in units of the tolerance
FACTOR = ERROR + 1  # by which the step should change
SPEED = FACTOR + 1  # the norm of the derivative before the step, and in the next row after it
TOTAL = SPEED + 2  # of the state
IMPROPER = TOTAL + 1  # not 0 if a rate or a state is negative, or a rate is not finite
STATE = IMPROPER + 1
NEW = STATE + MAX_STATES  # the state a step on
GUESS = NEW + MAX_STATES  # a state for Newton's method
CORRECTION = GUESS + MAX_STATES
CONSTANTS = CORRECTION + MAX_STATES

GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
A: list[list[float]] = [
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1],
]
C: list[list[float]] = [
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.08324679592152, -7.98113298806489, -31.5215943287437, 16.3193054312314, -6.058818238834],
]


class Routines(NamedTuple):
    step: int
    newton: int


@functools.lru_cache(maxsize=256)
def routines(table: Table, resting: bool) -> Routines:
    """Only a case that may come to rest needs Newton's method."""
    return Routines(
        routine("rodas", identity(table), functools.partial(_step, table), WIDTH),
        routine("newton", identity(table), functools.partial(_newton, table), 1) if resting else 0,
    )


def _step(table: Table, lanes: Rows) -> None:
    """Take a step from each lane's state, and judge its error."""
    places = range(len(table.states))
    state = [lanes[STATE + i] for i in places]
    per_year = 1 / lanes[STEP]
    solve = _solver(_at(table, lanes, state, "jacobian"), per_year * (1 / GAMMA), len(state))

    # Stage k solves (1 / (GAMMA h) - J) u[k] = f(y + sum of A[k] u) + (sum of C[k] u) / h.
    stages: list[list[Vector]] = []
    point = state
    for a_row, c_row in zip(A, C, strict=True):
        point = [_sum([state[i], *_weighted(a_row, stages, i)]) for i in places]
        change = _at(table, lanes, point, "drift")
        if stages:
            for i in places:
                change[i] += _sum(_weighted(c_row, stages, i)) * per_year
        else:
            lanes[SPEED] = _norm(change)
        stages.append(solve(change))

    errors = stages[-1]  # the last stage is what the fourth order adds to the third
    new = [x + error for x, error in zip(point, errors, strict=True)]
    for i, x in enumerate(new):  # a trace of the wrong sign would grow, if its strategy did
        lanes[NEW + i] = ((x < 0) & (x > -1e10 * LEAST)).choose(x.like(0), x)
    lanes[SPEED + 1] = _norm(_at(table, lanes, new, "drift"))
    lanes[TOTAL] = total = _sum(map(abs, state))

    floors = _floors(table, state, new)
    relative = [errors[i] / (abs(new[i]) + floors[i]) for i in places]
    lanes[ERROR] = error = _norm(relative) / (lanes[RTOL] * len(state) ** 0.5)
    lanes[FACTOR] = 0.9 / error.sqrt().sqrt()

    if table.variant_events:
        flows = _at(table, lanes, state, "flows")
        least = -1e-6 * _sum(map(abs, flows))
        faults = [~(flows[i] >= least) for i in table.variant_events]
        faults += [x < -1e-6 * total for x in state]
        lanes[IMPROPER] = functools.reduce(operator.or_, faults).choose(total.like(1), 0)


def _weighted(weights: Sequence[float], stages: list[list[Vector]], place: int) -> list[Vector]:
    return [weight * stage[place] for weight, stage in zip(weights, stages, strict=True)]


def _floors(table: Table, old: list[Vector], new: list[Vector]) -> dict[int, Vector]:
    """Return, by state, the size below which its error is no longer judged against itself.

    Each strategy is held to its own size, so that a rare one is followed as well as a common one.
    """
    general = 1e-6 * _sum(map(abs, new)) + 1e-300
    floors = dict.fromkeys(range(len(new)), general)
    for lineage in table.states.lineages.values():
        floor = 0.1 * _sum(abs(new[i]) for i in lineage) + LEAST
        if table.variant_events:  # one that arises from nothing has no size yet
            floor += _sum(abs(old[i]) for i in lineage).equals(0).choose(general, 0)
        floors |= dict.fromkeys(lineage, floor)
    return floors


def _newton(table: Table, lanes: Rows) -> None:
    x = [lanes[GUESS + i] for i in range(len(table.states))]
    solve = _solver(_at(table, lanes, x, "jacobian"), x[0].like(0), len(x))
    for i, step in enumerate(solve(_at(table, lanes, x, "drift"))):
        lanes[CORRECTION + i] = step


def _at(table: Table, lanes: Rows, state: list[Vector], quantity: str) -> list[Vector]:
    constants = [lanes[CONSTANTS + i] for i in range(len(scaled(table).constants))]
    return list(map(on_vectors(table, state + constants), formulas(table, quantity)))


def _solver(
    jacobian: list[Vector], shift: Vector, N: int
) -> Callable[[list[Vector]], list[Vector]]:
    """Return the solver of (shift - Jacobian) x = b, for N states."""
    factors = _factored(jacobian, shift, N)
    x = Scratch(shift, N)
    span: Any = range if N <= UNROLLED else factors.loop

    def solve(b: list[Vector]) -> list[Vector]:
        for i, value in enumerate(b):
            x[i] = value
        for i in span(0, N):
            for j in span(0, i):
                x[i] -= factors[i * N + j] * x[j]
        # Then from the last row to the first. A compiled loop counts only up, and cannot subtract.
        for rows_back in span(1, N + 1):
            i = rows_back * -1 + N
            for columns_back in span(1, rows_back):
                j = columns_back * -1 + N
                x[i] -= factors[i * N + j] * x[j]
            x[i] *= factors[i * N + i]
        return [x[i] for i in range(N)]

    return solve


def _factored(jacobian: list[Vector], shift: Vector, N: int) -> Scratch:
    """Return the LU factors of (shift - Jacobian), row by row, with the pivots inverted.

    Rows are never swapped, so an absent strategy stays exactly 0. A poor pivot shows as a large
    error, and the shorter step that follows makes the diagonal dominant.
    """
    matrix = Scratch(shift, N * N)
    span: Any = range if N <= UNROLLED else matrix.loop
    for place, slope in enumerate(jacobian):
        is_diagonal = place % (N + 1) == 0
        matrix[place] = (shift if is_diagonal else 0) - slope
    for k in span(0, N):
        matrix[k * N + k] = pivot = 1 / matrix[k * N + k]
        for i in span(k + 1, N):
            matrix[i * N + k] = factor = matrix[i * N + k] * pivot
            for j in span(k + 1, N):
                matrix[i * N + j] -= factor * matrix[k * N + j]
    return matrix


def _sum(terms: Iterable[Vector]) -> Vector:
    return functools.reduce(operator.add, terms)


def _norm(values: list[Vector]) -> Vector:
    return _sum(x * x for x in values).sqrt()
