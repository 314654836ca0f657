"""Where each group's emigrants go."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ode.support import checks

SHAPES = ("islands", "line", "ring")


class Links(NamedTuple):
    """A sparse matrix whose rows add up to 1, in SciPy's CSR layout."""

    shares: np.ndarray
    targets: np.ndarray
    firsts: np.ndarray
    """Where each group's entries begin."""

    def matrix(self) -> Any:
        return scipy.sparse.csr_array(tuple(self), shape=(len(self.firsts) - 1,) * 2)


def checked_links(links: Any, names: pd.Index) -> str | Links:
    """`names` are the groups'. Each row of a matrix holds weights, which need not add up to 1."""
    if isinstance(links, str):
        return checks.choice("links", links, SHAPES)
    if isinstance(links, Links):
        given = links.matrix()
    elif isinstance(links, pd.DataFrame):
        given = links.loc[_in_order(list(links.index), names), _in_order(list(links), names)]
    elif hasattr(links, "adjacency"):
        import networkx

        given = networkx.to_scipy_sparse_array(links, _in_order(list(links), names))
    else:
        given = links
    if not scipy.sparse.issparse(given):
        given = _dense(given, names)
    if given.shape != (len(names), len(names)):
        raise ValueError(f"links has the shape {given.shape}, and there are {len(names)} groups")
    matrix = scipy.sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    sources = np.arange(len(names)).repeat(np.diff(matrix.indptr))
    for rows, problem in (
        (
            sources[~np.isfinite(matrix.data) | (matrix.data < 0)],
            "a weight is negative, or no number",
        ),
        (
            sources[sources == matrix.indices],
            "the group is linked to itself; emigrants go to others",
        ),
        (
            np.flatnonzero(np.diff(matrix.indptr) == 0)[: len(names) - 1],
            "the group's emigrants have nowhere to go",
        ),
    ):
        if len(rows):
            raise ValueError(f"in row {checks.plain(names[rows[0]])!r} of links, {problem}")
    return links if isinstance(links, Links) else _normalised(matrix)


def links_of(links: str | Links, count: int) -> Links:
    """Write out a shape. The ends of a line send all their emigrants inwards."""
    if isinstance(links, Links):
        return links
    if links == "islands":
        return _normalised(scipy.sparse.csr_array(1 - np.eye(count)))
    left = np.arange(count - 1 + (links == "ring" and count > 2))
    pairs = np.r_[left, (left + 1) % count], np.r_[(left + 1) % count, left]
    return _normalised(scipy.sparse.csr_array((np.ones(2 * len(left)), pairs), (count, count)))


def _normalised(matrix: Any) -> Links:
    totals = matrix.sum(axis=1).repeat(np.diff(matrix.indptr))
    return Links(
        matrix.data / totals, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    )


def _dense(links: Any, names: pd.Index) -> np.ndarray:
    try:
        return np.asarray(links, dtype=float)
    except (TypeError, ValueError):
        rows = links.to_numpy() if isinstance(links, pd.DataFrame) else links
    for name, row in zip(
        names, rows if isinstance(rows, list | tuple | np.ndarray) else (), strict=False
    ):
        if len(checks.sequence(what := f"row {checks.plain(name)!r} of links", row)) != len(names):
            raise ValueError(f"{what} has {len(row)} weights, for {len(names)} groups")
    raise ValueError(
        f"links must be {', '.join(SHAPES)}, a matrix or a NetworkX graph, not {links!r}"
    )


def _in_order(labels: list[Any], names: pd.Index) -> list[Any]:
    """Match a graph's nodes, or a frame's labels, with the groups: by name, or else by place."""
    places = list(range(len(names)))
    if len(labels) != len(names):
        raise ValueError(f"links is for {len(labels)} groups, and there are {len(names)}")
    for order in (list(names), places):
        if set(labels) == set(order):
            return order
    if list(names) != places:
        stray = next((x for x in labels if x not in names), labels[-1])
        raise ValueError(
            f"links names {checks.plain(stray)!r}, which is no group's name, or names it twice"
        )
    return labels
