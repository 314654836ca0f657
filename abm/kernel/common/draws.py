"""Gillespie's draw for one group among many: when its next event comes, and which that is.

The engines for groups keep one pending event for each group, and carry out the earliest of all.
So a draw changes no count, unlike `step.fire` for one population. A move to another group counts as
an event too: events are numbered as in the table, and the moves of each state come after them.

The routines here are machine code that draws for several groups at once, with vector instructions.
Each group's numbers stand in a *lane*, which is one column of an array that `step.py` lays out.
The caller copies the present year and a group's counts into a lane, calls the routine, and reads
the rows TIME and EVENT. From the row COUNTS on, a lane holds

    the count of each state
    spare rows, up to a multiple of BLOCK
    the constants of the table's rates, for this group's size and parameters
    the rate at which one member moves, for each state whose members do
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
    """Return what follows the counts in a lane: the constants, and then the rates of moves.

    The axes are the schedule's parameter sets, the kinds of group, and those rows. Groups are of
    one kind if they have the same size, parameters and moves.
    """
    by_set = np.broadcast_to(move_rates, (len(constants), *move_rates.shape))
    return np.ascontiguousarray(np.concatenate([constants, by_set], axis=2))


@functools.lru_cache(maxsize=256)
def routines(table: Table, movers: tuple[int, ...], stop: Stop | None) -> Routines:
    """Compile `draw` and the test for a stop. `movers` are the states whose members move."""
    step = functools.partial(draw, table, movers)
    details = (identity(table), movers)
    return Routines(
        wide=routine("draw", details, step, WIDE),
        narrow=routine("draw", details, step, NARROW, blocks=1),
        stopped=stop_test(table, stop),
    )


def draw(table: Table, movers: tuple[int, ...], lanes: Rows) -> Vector | None:
    """Write each lane's next TIME and EVENT. This runs once, on symbols, to be compiled.

    A variant's formulas can go wrong. For one, this returns which lanes have a negative count, or
    a rate that is negative or not finite.
    """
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
