"""The *books*: the whole numbers by which a kernel keeps track of a replicate between its calls.

They are one short array, and these are the places in it. An engine uses those that it needs.
"""

SLOT = 0  # the replicate's place in the output
ROW = 1  # the next time to record there
EVENTS = 2  # how many it has had
SET = 3  # the set of the schedule that holds

# With groups.
SHELF = 4  # a lane's place in the large arrays, which stay put when lanes are moved up
GROUP = 5  # the group in hand
CHOSEN = 6  # that group's event
STALE = 7  # how many groups wait for a new draw

LANE_BOOKS = 8
"""The length of the books in the engines that run lanes, which need none of those below."""

# With individuals.
PEOPLE = 8  # how many records of people are filled
PAIRS = 9  # how many of pairs
MOVES = 10  # and how many of moves
TAKEN = 11  # how many rows of `members` have been handed to groups
IN_STOCK = 12  # how many draws the `site` engine has random numbers for

ALL_BOOKS = 16

# A thread that runs lanes has three more numbers, its *status*.
BUSY = 0  # how many lanes are
FAULTY = 1  # a bit for each lane in which something improper happened
LAP = 2  # its laps so far
STATUS_LENGTH = 3
