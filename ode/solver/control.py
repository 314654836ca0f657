"""Keeps the solver's lanes full of cases, chooses their steps, and sees when they have ended."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ode.compiler.kernels import Kernel, call, helper, inlined
from ode.compiler.vectors import LANES, lane_rows
from ode.rates.field import Field
from ode.solver import rodas
from ode.solver.rodas import (
    CONSTANTS,
    CORRECTION,
    ERROR,
    FACTOR,
    GUESS,
    IMPROPER,
    LEAST,
    NEW,
    RTOL,
    SPEED,
    STATE,
    STEP,
    TOTAL,
    Routines,
)

RUNNING, ARRIVED, RESTED, NEAR, STUCK, UNBOUNDED, BROKEN = range(7)
"""A case has reached its last time; has come to rest; is close to an equilibrium, which may be
unstable; makes no headway; has grown without bound; or has met an improper rate or state."""

FIRST_STEP = 1e-4  # years
MAX_STEPS = 50_000  # between two of the times
VANISHING = 1e-7
"""A population below this, all of whose parts still shrink, is extinct."""


class Cases(NamedTuple):
    """What the solver knows of each case. It can go on from here with those that are RUNNING."""

    constants: np.ndarray
    states: np.ndarray
    status: np.ndarray
    years: np.ndarray
    steps: np.ndarray
    """The next step, in years."""
    looks: np.ndarray
    """When to look for an equilibrium again."""
    times: np.ndarray
    path: np.ndarray
    """[case, time, state]; NaN for the times that were not reached."""
    equilibria: np.ndarray
    """That to which a case is NEAR."""
    parts: np.ndarray
    """A row for each strategy and one for the single females, with 1 for each of their states."""


def new_cases(field: Field, starts: np.ndarray, times: np.ndarray) -> Cases:
    """`times` are in order, for all cases or for each."""
    case_count, state_count = starts.shape

    def for_each_case(values: np.ndarray) -> np.ndarray:
        shape = (case_count, values.shape[-1])
        return np.array(np.broadcast_to(values, shape), dtype=float, order="C")

    return Cases(
        constants=for_each_case(field.constants),
        states=for_each_case(starts),
        status=np.full(case_count, RUNNING, np.int64),
        years=np.zeros(case_count),
        steps=np.full(case_count, FIRST_STEP),
        looks=np.zeros(case_count),
        times=for_each_case(times),
        path=np.full((case_count, times.shape[-1], state_count), np.nan),
        equilibria=np.zeros((case_count, state_count)),
        parts=np.vstack([field.states.carrying.T, field.states.mask("female")]).copy(),
    )


def advance(field: Field, cases: Cases, rtol: float, calm: float = -1) -> None:
    """Follow the cases that are RUNNING.

    If `calm` is positive, a case rests where the derivative's norm falls to it. If it is 0, a case
    rests when it dies out, and stops near an equilibrium. If it is negative, nothing rests.
    """
    advancing(field, cases, rtol, calm)()


def advancing(field: Field, cases: Cases, rtol: float, calm: float = -1) -> Callable[[], None]:
    """Return `advance` as a call that is cheap to repeat, with new values in the same arrays."""
    rows = lane_rows(CONSTANTS + cases.constants.shape[1])
    rows[RTOL] = rtol
    books = np.zeros((3, LANES), dtype=np.int64)
    solve = _solve.bound(cases, rodas.routines(field.table, calm == 0), rows, books, float(calm))

    def run() -> None:
        solve()
        if field.table.variant_events:  # steps shrink to nothing before a rate that is not finite
            cases.status[(cases.status == STUCK) & (cases.steps < 1e-12 * cases.years)] = BROKEN

    return run


def restart(cases: Cases, field: Field, times: np.ndarray) -> None:
    """Let the cases set out afresh from where they are."""
    cases.constants[:] = field.constants
    cases.times[:] = times
    cases.path[:] = np.nan
    cases.status[:] = RUNNING
    cases.years[:] = 0
    cases.steps[:] = FIRST_STEP


# The rows of the lanes' bookkeeping.
CASE = 0
ROW = 1  # the next of its times
TAKEN = 2  # its steps since the last of them


@Kernel
def _solve(
    cases: Cases, routines: Routines, rows: np.ndarray, books: np.ndarray, calm: float
) -> int:
    busy = 0
    next_case = 0
    while True:
        while busy < LANES and next_case < len(cases.status):
            if cases.status[next_case] == RUNNING:
                _load(cases, rows, books, busy, next_case)
                busy += 1
            next_case += 1
        if busy == 0:
            return 0
        call(routines.step, rows, 0, busy, 1)
        for lane in range(busy - 1, -1, -1):
            case = books[CASE, lane]
            status = _ending(cases, routines, rows, (lane, case), calm)
            if status == RUNNING:
                status = _take_step(cases, rows, books, lane, calm)
            if status != RUNNING:
                cases.status[case] = status
                busy -= 1
                _unload(cases, rows, books, lane, busy)


@inlined
def _unload(cases: Cases, rows: np.ndarray, books: np.ndarray, lane: int, last: int) -> None:
    """Keep the state of a lane that has ended, and move the last busy lane into its place."""
    for i in range(cases.states.shape[1]):
        cases.states[books[CASE, lane], i] = rows[STATE + i, lane]
        rows[STATE + i, lane] = rows[STATE + i, last]
    rows[STEP, lane] = rows[STEP, last]
    for i in range(CONSTANTS, len(rows)):
        rows[i, lane] = rows[i, last]
    for i in range(len(books)):
        books[i, lane] = books[i, last]


@helper
def _load(cases: Cases, rows: np.ndarray, books: np.ndarray, lane: int, case: int) -> None:
    for i in range(cases.states.shape[1]):
        rows[STATE + i, lane] = cases.states[case, i]
    for i in range(cases.constants.shape[1]):
        rows[CONSTANTS + i, lane] = cases.constants[case, i]
    rows[STEP, lane] = min(cases.steps[case], cases.times[case, 0] - cases.years[case])
    books[CASE, lane] = case
    books[ROW, lane] = 0
    books[TAKEN, lane] = 0


@inlined
def _ending(
    cases: Cases, routines: Routines, rows: np.ndarray, place: tuple[int, int], calm: float
) -> int:
    """Judge the state from which the latest step set out. `place` is its lane and case."""
    lane, case = place
    year = cases.years[case]
    speed = rows[SPEED, lane]
    total = rows[TOTAL, lane]
    if total > 1e100:
        return UNBOUNDED
    if rows[IMPROPER, lane]:
        return BROKEN
    if calm > 0 and speed <= calm * (1 + 1e-4):
        return RESTED
    if calm == 0 and year >= cases.looks[case]:
        cases.looks[case] = 1.2 * year
        if total < VANISHING and rows[ERROR, lane] <= 1 and _shrinks(cases.parts, rows, lane):
            for i in range(cases.states.shape[1]):
                rows[STATE + i, lane] = 0
            return RESTED
        if speed * year < 0.1 * total and _is_near(routines, rows, lane, cases.equilibria[case]):
            cases.looks[case] += 1e-9
            return NEAR
    return RUNNING


@inlined
def _take_step(cases: Cases, rows: np.ndarray, books: np.ndarray, lane: int, calm: float) -> int:
    """Accept or reject the latest step, and choose the next."""
    case = books[CASE, lane]
    step = rows[STEP, lane]
    error = rows[ERROR, lane]
    factor = rows[FACTOR, lane]
    speed = rows[SPEED, lane]
    new_speed = rows[SPEED + 1, lane]
    row = books[ROW, lane]
    if step > 0 and not error <= 1:  # rejected; the error may be NaN
        step *= max(0.2, factor) if error > 1 else 0.2
    elif new_speed < calm * (1 - 1e-4):  # it went past the place where it should rest
        step *= min(0.99, max(0.01, math.log(speed / calm) / math.log(speed / new_speed)))
    else:
        for i in range(cases.states.shape[1] if step > 0 else 0):  # a time may be given twice
            rows[STATE + i, lane] = rows[NEW + i, lane]
        if step < cases.times[case, row] - cases.years[case]:
            cases.years[case] += step
            step *= min(6.0, factor)
        else:
            for i in range(cases.states.shape[1]):
                cases.path[case, row, i] = rows[STATE + i, lane]
            cases.years[case] = cases.times[case, row]
            step = cases.steps[case]
            books[ROW, lane] = row + 1
            books[TAKEN, lane] = 0
            row += 1
            if row == cases.times.shape[1]:
                return ARRIVED
    cases.steps[case] = step
    rows[STEP, lane] = min(step, cases.times[case, row] - cases.years[case])
    books[TAKEN, lane] += 1
    if books[TAKEN, lane] < MAX_STEPS:
        return RUNNING
    return UNBOUNDED if rows[TOTAL, lane] > 1e15 else STUCK


@helper
def _shrinks(parts: np.ndarray, rows: np.ndarray, lane: int) -> bool:
    for part in range(len(parts)):
        growth = 0.0
        for i in range(parts.shape[1]):
            growth += parts[part, i] * (abs(rows[NEW + i, lane]) - abs(rows[STATE + i, lane]))
        if growth > LEAST:
            return False
    return True


@helper
def _is_near(routines: Routines, rows: np.ndarray, lane: int, equilibrium: np.ndarray) -> bool:
    """Whether a lane's state is bound for an equilibrium close by, if that is stable.

    Newton's method finds the equilibrium. Its first step must go nine tenths of the way: the
    flow is then nearly linear, so no saddle lies between.
    """
    for i in range(len(equilibrium)):
        rows[GUESS + i, lane] = rows[STATE + i, lane]
    for iteration in range(12):
        call(routines.newton, rows, lane, 1, 1)
        converged = True
        distance = 0.0
        for i in range(len(equilibrium)):
            step = rows[CORRECTION + i, lane]
            rows[GUESS + i, lane] += step
            converged &= abs(step) <= 1e-9 * abs(rows[STATE + i, lane])
            distance += abs(step)
            if iteration == 0:
                equilibrium[i] = rows[GUESS + i, lane]
        if not distance < 0.01 * rows[TOTAL, lane]:
            return False
        if converged:
            break
    else:
        return False
    for i in range(len(equilibrium)):
        root = rows[GUESS + i, lane]
        state = rows[STATE + i, lane]
        if abs(equilibrium[i] - root) > 0.1 * abs(state - root) + 1e-5 * abs(root):
            return False
        equilibrium[i] = root if abs(root) > 1e-6 * abs(state) else 0
        if equilibrium[i] < 0:
            return False
    return True
