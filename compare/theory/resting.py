"""Populations whose pairing and mating have come to rest, found by compiled code.

Take a population of the paper's states, and give it some number F of receptive females. The pairs
and the mated females then have numbers at which they change only as fast as is wanted, which one
step of Newton's method finds. The population is at rest at the F that keeps all its females.

The excess of females, times the rate at which pairs adjust, is nearly a parabola in F. So each step
goes to the root of the parabola through the last F and the two that enclose it (Muller's method).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ode.compiler.kernels import Kernel, at, call, inlined
from ode.model.scaled import scaled
from ode.model.table import PAPER_STATES, Table
from ode.rates.expressions import formulas, identity, on_vectors
from ode.rates.field import Field

F, G, M, FG, FM, CG, CM = map(PAPER_STATES.names.index, ("F", "G", "M", "FG", "FM", "CG", "CM"))
STATE_COUNT = len(PAPER_STATES)

# The compiled routine has a column for each population. Its rows are the states, then these, and
# last the model's constants.
FIRST_F, WANTED_FG, WANTED_FM, NEW_PAIRS, NEWLY_MATED, EXCESS, CONSTANTS = range(7, 14)

TOLERANCE = 1e-12
"""Of F, as a share of it."""

LEAST = math.exp(-25)
"""The lowest F that is tried, as a share of all females."""

MAX_STEPS = 100


class Search(NamedTuple):
    """For each population, two values of F that enclose the root, and the excess at each."""

    low: np.ndarray
    high: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray
    guess: np.ndarray
    is_open: np.ndarray


def bring_to_rest(field: Field, states: np.ndarray, wanted: np.ndarray) -> None:
    """Move females between F, FG and FM, until the last two change by the `wanted` drift.

    `states` are [centre, population, state], with at most 32 populations around each centre, and
    `wanted` is [centre, state]. A population that cannot come to rest stays as it is.
    """
    from ode.compiler.vectors import lane_rows

    rows = lane_rows(CONSTANTS + len(field.constants))
    rows[CONSTANTS:] = field.constants[:, None]
    wanted = np.ascontiguousarray(wanted)
    _bring_to_rest(_routine(field.table), rows, states, wanted, np.zeros((6, states.shape[1])))


@functools.lru_cache(maxsize=256)
def _routine(table: Table) -> int:
    from ode.compiler.vectors import Rows, routine

    def excess_of_females(rows: Rows) -> None:
        constants = range(CONSTANTS, CONSTANTS + len(scaled(table).constants))
        evaluate = on_vectors(table, [rows[i] for i in (*range(STATE_COUNT), *constants)])
        drift = formulas(table, "drift")
        slopes = formulas(table, "jacobian")

        def slope(of_state: int, in_state: int) -> Any:
            return evaluate(slopes[of_state * STATE_COUNT + in_state])

        pace = slope(FG, G) - slope(FG, FG)
        rows[NEW_PAIRS] = (evaluate(drift[FG]) - rows[WANTED_FG]) / pace
        rows[NEWLY_MATED] = (rows[WANTED_FM] - evaluate(drift[FM])) / slope(FM, FM)
        rows[EXCESS] = abs(pace) * (rows[F] - rows[FIRST_F] + rows[NEW_PAIRS] + rows[NEWLY_MATED])

    return routine("rest", identity(table), excess_of_females, 8)


@Kernel
def _bring_to_rest(
    routine: int, rows: np.ndarray, states: np.ndarray, wanted: np.ndarray, scratch: np.ndarray
) -> int:
    search = Search(scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5])
    count = states.shape[1]
    for centre in range(len(states)):
        for i in range(count):
            for state in range(STATE_COUNT):
                rows[at(state), at(i)] = states[at(centre), at(i), at(state)]
            rows[FIRST_F, i] = rows[F, i]
            rows[WANTED_FG, i] = wanted[centre, FG]
            rows[WANTED_FM, i] = wanted[centre, FM]
        _enclose(routine, rows, search)
        for step in range(MAX_STEPS):
            for i in range(count):
                rows[F, i] = search.guess[i]
            call(routine, rows, 0, count, 1)
            if not _improve(rows[EXCESS], search, step):
                break
        for i in range(count):
            if search.at_low[i] * search.at_high[i] <= 0:
                states[centre, i, F] = rows[F, i]
                states[centre, i, FG] += rows[NEW_PAIRS, i]
                states[centre, i, G] -= rows[NEW_PAIRS, i]
                states[centre, i, FM] += rows[NEWLY_MATED, i]
    return 0


@inlined
def _enclose(routine: int, rows: np.ndarray, search: Search) -> None:
    """Begin between nearly no females and all. The last centre's root is the first guess."""
    count = len(search.low)
    for i in range(count):
        search.high[i] = max(rows[F, i] + rows[FG, i] + rows[FM, i], 1e-12)
        search.low[i] = LEAST * search.high[i]
    for end, excess in ((search.low, search.at_low), (search.high, search.at_high)):
        for i in range(count):
            rows[F, i] = end[i]
        call(routine, rows, 0, count, 1)
        for i in range(count):
            excess[i] = rows[EXCESS, i]
    for i in range(count):
        search.is_open[i] = search.at_low[i] * search.at_high[i] < 0
        if not search.low[i] < search.guess[i] < search.high[i]:
            search.guess[i] = search.high[i] / 100


@inlined
def _improve(excesses: np.ndarray, search: Search, step: int) -> bool:
    """Take one step in each search that is open, and return whether any still is."""
    is_any_open = False
    for i in range(len(search.low)):
        if not search.is_open[i]:
            continue
        guess = search.guess[i]
        excess = excesses[i]
        slope_below = (excess - search.at_low[i]) / (guess - search.low[i])
        slope_above = (search.at_high[i] - excess) / (search.high[i] - guess)
        bend = (slope_above - slope_below) / (search.high[i] - search.low[i])
        slope = slope_below + bend * (guess - search.low[i])
        root = math.sqrt(max(slope * slope - 4 * bend * excess, 0.0))
        change = -2 * excess / (slope + math.copysign(root, search.at_high[i]))
        if excess * search.at_high[i] > 0:
            search.high[i] = guess
            search.at_high[i] = excess
        else:
            search.low[i] = guess
            search.at_low[i] = excess
        if min(abs(change), search.high[i] - search.low[i]) <= TOLERANCE * guess:
            search.is_open[i] = False
            continue
        is_any_open = True
        search.guess[i] = guess + change
        is_slow = step > 10 and step % 2 == 0  # as for a rate that is far from the paper's
        if is_slow or not search.low[i] < search.guess[i] < search.high[i]:
            search.guess[i] = math.sqrt(search.low[i] * search.high[i])
    return is_any_open
