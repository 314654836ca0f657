"""Drawing a group's next event in the `site` engine, to the same bits as `common/draws.py`.

With one replicate at a time, copying a group into a lane would cost as much as the draw. So the
kernel writes addresses on a *slate*, and the routine reads the counts and constants where they are.
While it has the counts at hand, it also keeps the totals of all groups and tests them for the stop.

A draw takes two random numbers whatever the counts are. They are made in advance, a row of lanes at
a time, so that vector instructions can take the logarithms.
"""

import functools

import numpy as np

from abm.jobs.stops import Stop
from abm.kernel.common.draws import group_rates
from abm.kernel.common.step import IMPROPER, STREAM, WIDE, chances, next_event
from abm.kernel.common.streams import bits_after, state_in
from ode.compiler.kernels import call, inlined
from ode.compiler.vectors import LANES, Rows, Vector, routine
from ode.model.table import Table
from ode.rates.expressions import identity

# The places on a slate. It begins as a lane does, with TIME, EVENT and IMPROPER.
WAIT = STREAM + 4  # the two random numbers of this draw
PICK = WAIT + 1
COUNTS_AT = PICK + 1  # the address of the group's counts
COUNTED_AT = COUNTS_AT + 1  # of its tallies for the stop, as the totals have them
CONSTANTS_AT = COUNTED_AT + 1  # and of its constants, which end with the rates of moves
FULLEST = CONSTANTS_AT + 1  # the greatest of its counts
AT_STOP = FULLEST + 1  # all ones if the totals have come to the stop
TOTALS = AT_STOP + 1  # of each tally, over all groups

# The rows of the random numbers that are in stock.
WAITS = 0
PICKS = 1


@functools.lru_cache(maxsize=256)
def draw_routine(
    table: Table, movers: tuple[int, ...], unproven: tuple[int, ...], stop: Stop | None
) -> int:
    """Return the routine that fills a slate. In a variant, it returns whether a rate is improper.

    `movers` are the states whose members change group, and `unproven` the events whose rates may
    be negative.
    """

    def draw(slate: Rows) -> Vector | None:
        whole_counts = slate.pointed_to(COUNTS_AT)
        counts = [whole_counts[i].whole_to_reals() for i in range(len(table.states))]
        rates = group_rates(table, movers, counts, slate.pointed_to(CONSTANTS_AT), 0)
        next_event(table, rates, slate, _chances_on, unproven)
        slate[FULLEST] = functools.reduce(lambda a, b: (a > b).choose(a, b), counts)
        if stop:
            _watch(stop, stop.tallies(table.states, counts), slate)
        return slate[IMPROPER].as_words() if table.variant_events else None

    details = (identity(table), movers, unproven, stop)
    return routine("slate", details, draw, 1, record=1, once=True)


def _chances_on(slate: Rows) -> tuple[Vector, Vector]:
    """Return the wait and the pick that the kernel took from the stock."""
    return slate[WAIT], slate[PICK]


def _watch(stop: Stop, tallies: list[Vector], slate: Rows) -> None:
    """Bring the totals up to date with one group's tallies, and test them for the stop."""
    counted = slate.pointed_to(COUNTED_AT)
    totals = [slate[TOTALS + i] + (tally - counted[i]) for i, tally in enumerate(tallies)]
    for i, tally in enumerate(tallies):
        counted[i] = tally
        slate[TOTALS + i] = totals[i]
    slate[AT_STOP] = stop.reached_by(totals)


@functools.cache
def stock_routine() -> int:
    """Return the routine that turns two rows of random bits into waits and picks."""

    def in_place(stock: Rows) -> None:
        stock[WAITS], stock[PICKS] = chances(stock[WAITS].as_words(), stock[PICKS].as_words())

    return routine("stock", (), in_place, WIDE)


@inlined
def restock(stock: np.ndarray, stream: np.ndarray, finish: int) -> None:
    """Fill the stock from a stream. `finish` is the `stock_routine`."""
    bits = stock.view(np.uint64)
    state = state_in(stream)  # which can then stay in registers
    for lane in range(LANES):
        time_bits, state = bits_after(state)
        event_bits, state = bits_after(state)
        bits[WAITS, lane] = time_bits
        bits[PICKS, lane] = event_bits
    stream[0], stream[1], stream[2], stream[3] = state
    call(finish, stock, 0, LANES, 1)
