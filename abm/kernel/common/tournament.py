"""Which group's event comes next: a tournament tree over the groups' times.

Each node holds the least key below it. The root is node 1, and each leaf is a group. A key is a
time whose last bits hold the group, so events in two groups whose times agree to eleven digits or
more may change places. Each group's own clock keeps all its digits.
"""

import numpy as np

from ode.compiler.kernels import at, inlined

LATEST = 2**63 - 1


def leaf_count(group_count: int) -> int:
    """Return the number of groups, rounded up to a power of 2."""
    return 1 << (group_count - 1).bit_length()


def new_trees(count: int, leaves: int) -> np.ndarray:
    """Return a tree in each row, in which no group has an event yet."""
    row_length = 2 * leaves + 8  # the 8 keep the roots apart in the cache
    return np.full((count, row_length), np.inf).view(np.int64)


@inlined
def earliest(tree: np.ndarray, leaves: int) -> int:
    """Return the group whose event comes next."""
    return tree[1] & (leaves - 1)


@inlined
def enter(tree: np.ndarray, leaves: int, group: int, time_bits: int) -> None:
    """Give a group a new time, and play the tournament again from its leaf to the root."""
    # The bits of a positive float sort as the float does, so the keys can be whole numbers.
    key = (time_bits & -leaves) | group
    node = leaves + group
    tree[at(node)] = key
    while node > 1:
        sibling = node ^ 1
        key = min(key, tree[at(sibling)])
        node >>= 1
        tree[at(node)] = key


@inlined
def enter_and_guess(tree: np.ndarray, leaves: int, group: int, time_bits: int) -> None:
    """As `enter`, for an engine that has nothing else to do while a time is being worked out.

    The new time seldom wins. With a branch on that, the processor guesses that the best of the
    others is next, and begins on its event without waiting.
    """
    key = (time_bits & -leaves) | group
    best_other = LATEST
    node = leaves + group
    while node > 1:
        tree[at(node)] = min(key, best_other)
        best_other = min(best_other, tree[at(node ^ 1)])
        node >>= 1
    tree[1] = best_other
    if key < best_other:
        enter(tree, leaves, group, time_bits)  # a mere store would be compiled without a branch
