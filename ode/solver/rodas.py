"""One step of the stiff solver, in several cases at once and without a branch.

The method is RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II): a
fourth-order Rosenbrock scheme, whose steps grow to millions of years once little changes.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ode.compiler.vectors import Rows, Scratch, Vector, routine
from ode.expressions import formulas, identity, on_vectors
from ode.model.scaled import scaled
from ode.model.table import MAX_STATES, Table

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
A = [
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1],
]
C = [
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
    N = len(table.states)
    y = [lanes[STATE + i] for i in range(N)]
    per_year = 1 / lanes[STEP]
    solve = _solver(_at(table, lanes, y, "jacobian"), per_year * (1 / GAMMA), N)
    stages: list[list[Vector]] = []
    for a, c in zip(A, C, strict=True):
        point = [
            _sum([y[i], *(w * k[i] for w, k in zip(a, stages, strict=True))]) for i in range(N)
        ]
        change = _at(table, lanes, point, "drift")
        if stages:
            for i in range(N):
                change[i] += _sum(w * k[i] for w, k in zip(c, stages, strict=True)) * per_year
        else:
            lanes[SPEED] = _norm(change)
        stages.append(solve(change))

    new = [x + last for x, last in zip(point, stages[-1], strict=True)]
    for i, x in enumerate(new):  # a trace of the wrong sign would grow, if its strategy did
        lanes[NEW + i] = ((x < 0) & (x > -1e10 * LEAST)).choose(x.like(0), x)
    lanes[SPEED + 1] = _norm(_at(table, lanes, new, "drift"))
    lanes[TOTAL] = total = _sum(map(abs, y))

    # Each strategy is held to its own size, so that a rare one is followed as well as a common one.
    common = 1e-6 * _sum(map(abs, new)) + 1e-300
    floors = dict.fromkeys(range(N), common)
    for lineage in table.states.lineages.values():
        floor = 0.1 * _sum(abs(new[i]) for i in lineage) + LEAST
        if table.unvetted:  # one that arises from nothing has no size yet
            floor += _sum(abs(y[i]) for i in lineage).equals(0).choose(common, 0)
        floors |= dict.fromkeys(lineage, floor)
    relative = [stages[-1][i] / (abs(new[i]) + floors[i]) for i in range(N)]
    lanes[ERROR] = error = _norm(relative) / (lanes[RTOL] * N**0.5)
    lanes[FACTOR] = 0.9 / error.sqrt().sqrt()

    if table.unvetted:
        flows = _at(table, lanes, y, "flows")
        least = -1e-6 * _sum(map(abs, flows))
        improper = [~(flows[i] >= least) for i in table.unvetted] + [x < -1e-6 * total for x in y]
        lanes[IMPROPER] = functools.reduce(operator.or_, improper).choose(total.like(1), 0)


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
    """Return the solver of (shift - Jacobian) x = b, by LU factors with the pivots inverted.

    Rows are never swapped, so an absent strategy stays exactly 0. A poor pivot shows as a large
    error, and the shorter step that follows makes the diagonal dominant.
    """
    matrix = Scratch(shift, N * N)
    x = Scratch(shift, N)
    span: Any = range if N <= UNROLLED else matrix.loop
    for place, slope in enumerate(jacobian):
        matrix[place] = (0 if place % (N + 1) else shift) - slope
    for k in span(0, N):
        matrix[k * N + k] = pivot = 1 / matrix[k * N + k]
        for i in span(k + 1, N):
            matrix[i * N + k] = factor = matrix[i * N + k] * pivot
            for j in span(k + 1, N):
                matrix[i * N + j] -= factor * matrix[k * N + j]

    def solve(b: list[Vector]) -> list[Vector]:
        for i, value in enumerate(b):
            x[i] = value
        for i in span(0, N):
            for j in span(0, i):
                x[i] -= matrix[i * N + j] * x[j]
        for row in span(1, N + 1):
            i = row * -1 + N  # from the last to the first
            for column in span(1, row):
                x[i] -= matrix[i * N + (column * -1 + N)] * x[column * -1 + N]
            x[i] *= matrix[i * N + i]
        return [x[i] for i in range(N)]

    return solve


def _sum(terms: Iterable[Vector]) -> Vector:
    return functools.reduce(operator.add, terms)


def _norm(values: list[Vector]) -> Vector:
    return _sum(x * x for x in values).sqrt()
