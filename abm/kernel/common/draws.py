"""Drawing one group's next event, among those of the table and the moves of its members.

The events are numbered as in the table, and then come the moves of each state that moves. Unlike
`step.fire`, a draw changes no count: its event waits until it is the earliest of all groups'.

The caller copies a group's counts and the present year into a lane, and finds the time and the kind
of the event in the rows TIME and EVENT. From COUNTS on, the rows are

    the counts | spare rows, up to a whole BLOCK | the constants | a rate for each state that moves
"""

import functools
import operator

import numpy as np

from abm.jobs.stops import Stop
from abm.kernel.common.step import (
    COUNTS,
    IMPROPER,
    NARROW,
    WIDE,
    Routines,
    next_chances,
    next_event,
    stop_test,
)
from ode.compiler.kernels import inlined
from ode.compiler.vectors import Rows, Vector, routine
from ode.model.scaled import scaled
from ode.model.table import Table
from ode.rates.expressions import identity, on_vectors

BLOCK = 8
"""Counts are copied so many at a time. A loop of a known length is compiled to far quicker code."""


@inlined
def padded(state_count: int) -> int:
    """Return the rows that a lane's counts take: whole blocks, with at least one row to spare.

    The engine for groups keeps a group's counts in that form, with its next time in the last place.
    """
    return BLOCK * (state_count // BLOCK + 1)


def constants_with_moves(constants: np.ndarray, move_rates: np.ndarray) -> np.ndarray:
    """Return what follows the counts in a lane, by set and by kind of group.

    That is the constants of the table's rates, and then the rate of each state that moves.
    """
    by_set = np.broadcast_to(move_rates, (len(constants), *move_rates.shape))
    return np.ascontiguousarray(np.concatenate([constants, by_set], axis=2))


@functools.lru_cache(maxsize=256)
def routines(table: Table, movers: tuple[int, ...], stop: Stop | None) -> Routines:
    """Return the routines for lanes. `movers` are the states whose members change group."""
    step = functools.partial(draw, table, movers)
    details = (identity(table), movers)
    return Routines(
        wide=routine("draw", details, step, WIDE),
        narrow=routine("draw", details, step, NARROW, blocks=1),
        stopped=stop_test(table, stop),
    )


def draw(table: Table, movers: tuple[int, ...], lanes: Rows) -> Vector | None:
    """Draw the next event. In a variant, return where a rate is improper or a count is negative."""
    counts = [lanes[COUNTS + i] for i in range(len(table.states))]
    rates = group_rates(table, movers, counts, lanes, COUNTS + padded(len(counts)))
    next_event(table, rates, lanes, next_chances, table.variant_events)
    if not table.variant_events:
        return None
    overdrawn = [count < 0 for count in counts]
    return functools.reduce(operator.or_, overdrawn, lanes[IMPROPER].as_words())


def group_rates(
    table: Table, movers: tuple[int, ...], counts: list[Vector], rows: Rows, first_constant: int
) -> list[Vector]:
    """Return the rate of each event and move. The constants are in `rows`, from a given one on."""
    first_move_rate = first_constant + len(scaled(table).constants)
    constants = [rows[row] for row in range(first_constant, first_move_rate)]
    rates = list(map(on_vectors(table, counts + constants), scaled(table).rates))
    return rates + [rows[first_move_rate + i] * counts[state] for i, state in enumerate(movers)]
