"""Where each group's emigrants go."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ode.support import checks
from ode.support.messages import warn_of
from ode.support.sorting import natural_order

if TYPE_CHECKING:
    import networkx

SHAPES = ("islands", "by_size", "line", "ring")

MAX_LINKS = 10_000_000
"""Enough to link each of 3,000 groups with every other."""

BY_GROUP = (
    "give each group its own shares who leave, as in "
    "ode.Groups(rows.assign(daughters=leaving, sons=leaving), links=...)"
)

NAME_THEM = (
    "Name the groups, in a column `group` of their frame; or give links as a plain matrix, in the "
    "groups' order"
)


class Links(NamedTuple):
    """A sparse matrix whose rows add up to 1 or are empty, in SciPy's CSR layout."""

    shares: np.ndarray
    """For each link, the share of its group's emigrants who take it."""
    targets: np.ndarray
    """For each link, the group that it leads to."""
    firsts: np.ndarray
    """Where each group's links begin in those two arrays."""

    def matrix(self) -> scipy.sparse.csr_array:
        """Return the shares as [from, to]."""
        group_count = len(self.firsts) - 1
        return scipy.sparse.csr_array(tuple(self), shape=(group_count, group_count))


class Naming(NamedTuple):
    """What a graph's nodes, or a frame's labels, may call the groups."""

    names: pd.Index
    index: pd.Index
    """That of the groups' frame. It gives the names, unless it has several levels."""
    alike: bool
    """Whether the groups are all the same, so that it does not matter which is which."""


def checked_links(links: Any, naming: Naming) -> str | Links:
    """Return a shape's name, or the shares of a matrix, a frame or a NetworkX graph."""
    if isinstance(links, str):
        return checks.choice("links", links, SHAPES)
    weights = _weights(links, naming)
    _check_weights(weights, naming.names)
    if isinstance(links, Links):
        return links
    warn_of(_notes(weights, naming.names), stacklevel=3)
    return _as_shares(weights)


def linked(links: str | Links, group_count: int) -> np.ndarray:
    """Return whether each group has anywhere to send its members."""
    if isinstance(links, Links):
        return np.diff(links.firsts) > 0
    return np.full(group_count, group_count > 1)


def links_of(links: str | Links, group_count: int) -> Links:
    """Write out a shape. The ends of a line send all their emigrants inwards."""
    if isinstance(links, Links):
        return links
    if links == "islands":
        return _as_shares(scipy.sparse.csr_array(1 - np.eye(group_count)))
    is_closed = links == "ring" and group_count > 2
    left = np.arange(group_count if is_closed else group_count - 1)
    right = (left + 1) % group_count
    sources = np.r_[left, right]
    targets = np.r_[right, left]
    shape = (group_count, group_count)
    return _as_shares(scipy.sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape))


def balanced_links(sizes: np.ndarray, names: pd.Index) -> str | Links:
    """Return links by which groups that send members in proportion to their sizes get as many.

    An emigrant of group i goes to j with a chance in proportion to a weight w_j. If i sends
    w_i (sum(w) - w_i) in all, then w_i w_j go each way between any two. So these are the weights
    at which that is in proportion to the sizes.
    """
    if np.ptp(sizes) <= 1e-9 * sizes.max():
        return "islands"
    largest = sizes.argmax()
    others = np.delete(sizes, largest) / sizes[largest]
    if others.sum() <= 1 + 1e-9:
        raise ValueError(
            f"no links can balance these groups: group {checks.plain(names[largest])!r} has "
            f"{sizes[largest] / sizes.sum():.0%} of all members, so it sends at least as many as "
            "all the others together can send back. Add the neighbours that it exchanges members "
            "with, until it has under half"
        )
    if len(sizes) * (len(sizes) - 1) > MAX_LINKS:
        raise ValueError(
            f"links by size join each group with every other, and the limit is {MAX_LINKS:,} "
            f"links, or {int(MAX_LINKS**0.5):,} unlike groups"
        )

    def shares_of_rest(w: float) -> np.ndarray:
        """Given the largest group's weight, return the others' as shares of the 1 - w left."""
        return 2 * w * others / (1 + np.sqrt((1 - 4 * w * (1 - w) * others).clip(0)))

    w = scipy.optimize.brentq(lambda w: shares_of_rest(w).sum() - 1, 0, 1, xtol=1e-15)
    weights = np.insert((1 - w) * shares_of_rest(w), largest, w)
    return _as_shares(scipy.sparse.csr_array(weights * (1 - np.eye(len(sizes)))))


def _as_shares(weights: scipy.sparse.csr_array) -> Links:
    row_totals = weights.sum(axis=1).repeat(np.diff(weights.indptr))
    return Links(
        shares=weights.data / row_totals,
        targets=weights.indices.astype(np.int64),
        firsts=weights.indptr.astype(np.int64),
    )


def _weights(links: Any, naming: Naming) -> scipy.sparse.csr_array:
    """Return any form of links as [from, to], in the order of the groups."""
    if isinstance(links, Links):
        given = links.matrix()
    elif isinstance(links, pd.DataFrame):
        given = _of_frame(links, naming)
    elif hasattr(links, "adjacency"):
        given = _of_graph(links, naming)
    elif scipy.sparse.issparse(links):
        given = links
    else:
        given = _as_array(links, naming.names)

    group_count = len(naming.names)
    if given.shape != (group_count, group_count):
        raise ValueError(f"links has the shape {given.shape}, and there are {group_count} groups")
    link_count = given.nnz if scipy.sparse.issparse(given) else np.count_nonzero(given)
    if link_count > MAX_LINKS and not isinstance(links, Links):  # those of a file must open
        raise ValueError(
            f"there are {link_count:,} links, and the limit is {MAX_LINKS:,}. Set the weakest to "
            '0; or if every group is linked to every other alike, write links="islands"'
        )
    weights = scipy.sparse.csr_array(given, dtype=float, copy=True)
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights


def _check_weights(weights: scipy.sparse.csr_array, names: pd.Index) -> None:
    def refuse(rows: np.ndarray, problem: str) -> None:
        if len(rows):
            raise ValueError(f"in row {checks.plain(names[rows[0]])!r} of links, {problem}")

    sources = np.arange(len(names)).repeat(np.diff(weights.indptr))
    improper = ~np.isfinite(weights.data) | (weights.data < 0)
    refuse(sources[improper], "a weight is negative, or no number")
    refuse(
        sources[sources == weights.indices],
        "the group is linked to itself. Links say only where emigrants go. If the diagonal holds "
        "those who stay, take leaving = 1 - diagonal / row sums, set the diagonal to 0, and "
        + BY_GROUP,
    )


def _notes(weights: scipy.sparse.csr_array, names: pd.Index) -> Iterator[str]:
    """Say where the weights may not do what was meant."""
    row_sums = weights.sum(axis=1)
    lone = names[row_sums == 0]
    if len(lone) and len(names) > 1:
        others = f" and {len(lone) - 1:,} more" if len(lone) > 1 else ""
        yield f"no link leads out of group {checks.plain(lone[0])!r}{others}, so nobody leaves it"

    # Whole numbers are plainly weights, as those of a graph's edges are.
    row_sums = row_sums[row_sums > 0]
    if (weights.data % 1).any() and row_sums.max() > 1.05 * row_sums.min():
        yield (
            f"the rows of links add up to between {row_sums.min():.3g} and {row_sums.max():.3g}, "
            "and that has no effect: links say only where emigrants go, and not how many. If they "
            "are plain weights, divide each row by its sum. If they are rates of leaving, take "
            "leaving = row sums, and " + BY_GROUP
        )


def _as_array(rows: Any, names: pd.Index) -> np.ndarray:
    try:
        return np.asarray(rows, dtype=float)
    except (TypeError, ValueError):
        pass
    if isinstance(rows, list | tuple | np.ndarray):  # find the row that is at fault
        for name, row in zip(names, rows, strict=False):
            place = f"row {checks.plain(name)!r} of links"
            if len(checks.sequence(place, row)) != len(names):
                raise ValueError(f"{place} has {len(row)} weights, for {len(names)} groups")
    raise ValueError(
        f"links must be {', '.join(SHAPES)}, a matrix or a NetworkX graph, not {rows!r}"
    )


def _of_graph(graph: networkx.Graph, naming: Naming) -> scipy.sparse.csr_array:
    import networkx

    nodes = list(graph)
    return networkx.to_scipy_sparse_array(graph, [nodes[i] for i in _order(nodes, naming)])


def _of_frame(frame: pd.DataFrame, naming: Naming) -> np.ndarray:
    row_order = _order(list(frame.index), naming)
    column_order = _order(list(frame.columns), naming)
    # Numbered rows under named columns may follow the groups, or else the columns.
    same_labels = set(map(_as_text, frame.index)) == set(map(_as_text, frame.columns))
    if not same_labels and not row_order == column_order == sorted(row_order):
        raise ValueError(
            "the rows and the columns of links have different labels, and are not both in the "
            "groups' order. Give both the groups' names"
        )
    return _as_array(frame.iloc[row_order, column_order].to_numpy(), naming.names)


def _order(labels: Sequence[Hashable], naming: Naming) -> list[int]:
    """Return, for each group, where it stands among some labels.

    The order in which the labels were typed never decides.
    """
    group_count = len(naming.names)
    if len(labels) != group_count:
        raise ValueError(f"links is for {len(labels)} groups, and there are {group_count}")
    places = range(group_count)
    is_unnamed = list(naming.names) == list(places)
    readings = [naming.names, naming.index, places]
    if is_unnamed:
        readings.append(range(1, group_count + 1))
    for names in readings:
        if (order := _matched(labels, list(names))) is not None:
            return order

    if not is_unnamed or len(set(map(_as_text, labels))) < group_count:
        known = set(map(_as_text, naming.names))
        stray = next((label for label in labels if _as_text(label) not in known), labels[-1])
        raise ValueError(
            f"links names {checks.plain(stray)!r}, which is no group's name, or names it twice"
        )
    order = sorted(places, key=lambda place: natural_order(_as_text(labels[place])))
    if not naming.alike and order != list(places):
        raise ValueError(
            f"links names {checks.plain(labels[0])!r}, and the groups have no names, so it is "
            f"open which is which. {NAME_THEM}"
        )
    return order


def _matched(labels: Sequence[Hashable], names: list[Hashable]) -> list[int] | None:
    """Return where each name stands among the labels, or None if they are not the same."""
    for spelling in (checks.plain, _as_text):  # a CSV file's heading "1" stands for the number
        place_of = {spelling(label): place for place, label in enumerate(labels)}
        wanted = list(map(spelling, names))
        if len(place_of) == len(names) and place_of.keys() == set(wanted):
            return [place_of[name] for name in wanted]
    return None


def _as_text(label: Hashable) -> str:
    return str(checks.plain(label))
