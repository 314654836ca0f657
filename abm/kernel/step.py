"""One event of Gillespie's direct method, in several replicates at once and without a branch."""

import itertools

from abm.kernel.streams import negative_log, sfc64, uniform
from abm.kernel.vectors import Rows, Vector
from ode.model.parameters import Coefficients
from ode.model.state import GUARDING, MULTIPLE_MATING, STATES
from ode.model.table import CHANGES, rates

# The rows of a lane. The counts come first, in the order of the states.
TIME = len(STATES)  # of the latest event
DUE = TIME + 1  # the next time to record
EVENT = DUE + 1  # the latest event's place in the table, as a word
WATCH = EVENT + 1  # 1 while the loss of a strategy is awaited, else 0
STREAM = WATCH + 1  # four words
COEFFICIENTS = STREAM + 4
ROWS = COEFFICIENTS + len(Coefficients._fields)

if len(CHANGES) > 32 or abs(CHANGES).max() > 1:
    raise ValueError("the kernel takes up to 32 transitions that change each state by at most 1")


def fire(lanes: Rows) -> Vector:
    """Carry out the next event, and return where it came after the time that is due.

    Where no event is possible the time becomes infinite. The caller takes back an event that
    comes too late, which is rare, so that this step need not hold back any lane.
    """
    stream = tuple(lanes[STREAM + i].as_words() for i in range(4))
    when, stream = sfc64(*stream)
    which, stream = sfc64(*stream)
    for i, word in enumerate(stream):
        lanes[STREAM + i] = word
    wait = negative_log(uniform(when))

    counts = [lanes[i] for i in range(len(STATES))]
    *bounds, total = running_totals(rates(counts, [lanes[i] for i in range(COEFFICIENTS, ROWS)]))
    lanes[TIME] = time = lanes[TIME] + wait / total

    target = uniform(which) * total
    last = which.like(len(bounds))
    lanes[EVENT] = event = sum((target < bound for bound in bounds), last)  # true counts as -1
    for i, count in enumerate(counts):
        lanes[i] = count + change(i, event)
    return lanes[DUE] < time


def running_totals(terms: tuple[Vector, ...]) -> list[Vector]:
    """Return cumulative sums, in blocks of five so that few additions wait for each other."""
    totals: list[Vector] = []
    for first in range(0, len(terms), 5):
        block = list(itertools.accumulate(terms[first : first + 5]))
        totals += [totals[-1] + part for part in block] if totals else block
    return totals


def change(state: int, event: Vector) -> Vector:
    """Look up CHANGES[event, state] without touching memory.

    The column is packed into one word, two bits an event. As the top bits of a float,
    00 is 0, 01 is +2 and 11 is -2.
    """
    column = sum((int(n) & 0b11) << (62 - 2 * i) for i, n in enumerate(CHANGES[:, state]))
    return ((column << (event + event)) & (0b11 << 62)).as_reals() * 0.5


def has_lost(lanes: Rows) -> Vector:
    """Return where a strategy has gone, among the lanes that watch for it."""
    guarding, multiple = (lanes[a] + lanes[b] + lanes[c] for a, b, c in (GUARDING, MULTIPLE_MATING))
    return guarding * multiple < lanes[WATCH]
