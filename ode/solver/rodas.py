"""One step of the stiff solver, in several cases at once and without a branch.

The method is RODAS (Hairer and Wanner, Solving Ordinary Differential Equations II): a
fourth-order Rosenbrock scheme, whose steps grow to millions of years once little changes.
"""

import functools
import operator
from collections.abc import Iterable
from typing import NamedTuple

from ode.compiler.vectors import Rows, Vector, routine
from ode.field import N, formulas, identity, on_vectors
from ode.model.scaled import scaled
from ode.model.state import GUARDING, MULTIPLE_MATING
from ode.model.table import Table

WIDTH = 8

# The rows of a lane. The state comes first.
STEP = N  # in years
RTOL = STEP + 1
NEW = RTOL + 1  # the state a step on
ERROR = NEW + N  # in units of the tolerance
FACTOR = ERROR + 1  # by which the step should change
SPEED = FACTOR + 1  # the norm of the derivative before the step, and in the next row after it
TOTAL = SPEED + 2  # of the state
IMPROPER = TOTAL + 1  # not 0 if a rate or a state is negative, or a rate is not finite
GUESS = IMPROPER + 1  # a state for Newton's method
CORRECTION = GUESS + N
CONSTANTS = CORRECTION + N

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
def routines(table: Table) -> Routines:
    return Routines(
        routine("rodas", identity(table), functools.partial(_step, table), WIDTH),
        routine("newton", identity(table), functools.partial(_newton, table), 1),
    )


def _step(table: Table, lanes: Rows) -> None:
    y, per_year = [lanes[i] for i in range(N)], 1 / lanes[STEP]
    factors = _factorised(_at(table, lanes, y, "jacobian"), per_year * (1 / GAMMA))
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
        stages.append(_solved(factors, change))

    new = [x + last for x, last in zip(point, stages[-1], strict=True)]
    for i, x in enumerate(new):
        lanes[NEW + i] = x
    lanes[SPEED + 1] = _norm(_at(table, lanes, new, "drift"))
    lanes[TOTAL] = total = _sum(map(abs, y))

    # Each strategy is held to its own size, so that a rare one is followed as well as a common one.
    floors = {0: 1e-6 * _sum(map(abs, new)) + 1e-300}
    for lineage in (GUARDING, MULTIPLE_MATING):
        floor = 0.1 * _sum(abs(new[i]) for i in lineage) + 1e-100
        if table.unvetted:  # one that arises from nothing has no size yet
            floor += _sum(abs(y[i]) for i in lineage).equals(0).choose(floors[0], 0)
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
    x = [lanes[GUESS + i] for i in range(N)]
    factors = _factorised(_at(table, lanes, x, "jacobian"), x[0].like(0))
    for i, step in enumerate(_solved(factors, _at(table, lanes, x, "drift"))):
        lanes[CORRECTION + i] = step


def _at(table: Table, lanes: Rows, state: list[Vector], quantity: str) -> list[Vector]:
    constants = [lanes[CONSTANTS + i] for i in range(len(scaled(table).constants))]
    return list(map(on_vectors(table, state + constants), formulas(table, quantity)))


def _factorised(jacobian: list[Vector], shift: Vector) -> list[list[Vector]]:
    """Return the LU factors of (shift - Jacobian), with the pivots inverted.

    Rows are never swapped, so an absent strategy stays exactly 0. A poor pivot shows as a large
    error, and the shorter step that follows makes the diagonal dominant.
    """
    matrix = [[(shift if i == j else 0) - jacobian[N * i + j] for j in range(N)] for i in range(N)]
    for k in range(N):
        matrix[k][k] = 1 / matrix[k][k]
        for i in range(k + 1, N):
            matrix[i][k] *= matrix[k][k]
            for j in range(k + 1, N):
                matrix[i][j] -= matrix[i][k] * matrix[k][j]
    return matrix


def _solved(factors: list[list[Vector]], b: list[Vector]) -> list[Vector]:
    x = list(b)
    for i in range(N):
        for j in range(i):
            x[i] -= factors[i][j] * x[j]
    for i in reversed(range(N)):
        for j in range(N - 1, i, -1):
            x[i] -= factors[i][j] * x[j]
        x[i] *= factors[i][i]
    return x


def _sum(terms: Iterable[Vector]) -> Vector:
    return functools.reduce(operator.add, terms)


def _norm(values: list[Vector]) -> Vector:
    return _sum(x * x for x in values).sqrt()
