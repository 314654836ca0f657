"""Drawing where an emigrant goes, inside a kernel."""

from typing import NamedTuple

import numpy as np

from ode.compiler.kernels import inlined
from ode.groups.links import links_of
from ode.groups.movement import Movement


class Routes(NamedTuple):
    """The groups' `Links`. The arrays are empty for islands, where every other group is alike."""

    group_count: int
    firsts: np.ndarray
    targets: np.ndarray
    bounds: np.ndarray
    """The running sums of each group's shares."""


def routes_of(movement: Movement) -> Routes:
    group_count = len(movement.rates)
    if movement.links == "islands":
        none = np.empty(0, np.int64)
        return Routes(group_count=group_count, firsts=none, targets=none, bounds=np.empty(0))
    links = links_of(movement.links, group_count)
    shares_by_group = np.split(links.shares, links.firsts[1:-1])
    return Routes(
        group_count=group_count,
        firsts=links.firsts,
        targets=links.targets,
        bounds=np.concatenate([shares.cumsum() for shares in shares_by_group]),
    )


@inlined
def destination(routes: Routes, source: int, uniform: float) -> int:
    """Return the group that a random number from [0, 1) picks for an emigrant."""
    if not len(routes.firsts):
        other = int(uniform * (routes.group_count - 1))
        return other + (other >= source)  # pass over the source itself
    low = routes.firsts[source]
    high = routes.firsts[source + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if uniform < routes.bounds[middle]:
            high = middle
        else:
            low = middle + 1
    return routes.targets[low]
