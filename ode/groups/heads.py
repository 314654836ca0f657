"""A size in individuals, for a population that may live in unlike groups."""

import contextlib
import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ode.ages.value import Ages
from ode.groups.layout import rows_of
from ode.groups.value import Groups
from ode.model.parameters import Parameters
from ode.model.rows import read_rows
from ode.starts.rows import crowded_start_notes, sizes_and_starts
from ode.starts.single import Start, resolve_start, size_for
from ode.support import checks
from ode.support.messages import warn_of


def size_in_heads(
    p: Parameters,
    heads: Mapping[str, float],
    groups: Groups | None,
    *,
    R0: float | None = None,
    start: Start | None = None,
    ages: Ages | None = None,
) -> tuple[float | None, Groups | None]:
    """Return a call's `size` and `groups`, so that each group without a size has so many heads.

    `heads` has the population or the adults. Where the groups' own parameters or starts make them
    differ, the sizes go into their rows, and the call has none.
    """

    def shared_size() -> float:
        return size_for(p, R0=R0, start=start, ages=ages, **heads)

    def warn_if_crowded(first_counts: np.ndarray) -> None:
        if ages and len(first_counts) and not isinstance(start, Mapping):  # which are head counts
            warn_of(crowded_start_notes(p, first_counts, heads))

    rows = read_rows(p, rows_of(p, groups)[0], aged=ages is not None) if groups else None
    if rows is None or not rows.unsized.any() or (rows.unstarted.all() and not rows.parameters):
        size = shared_size()
        if ages:
            warn_if_crowded(size * resolve_start(p, R0, start, ages).to_array()[None])
        return size, groups

    assert groups is not None
    assert isinstance(groups.rows, pd.DataFrame)
    unsized = rows.unsized
    ((name, count),) = heads.items()
    counts = np.where(unsized, checks.positive(name, count), getattr(rows, name))
    rows = rows._replace(**{name: counts})  # type: ignore[arg-type]
    sizes, starts = sizes_and_starts(p, rows, None, R0, start, ages=ages)
    warn_if_crowded((starts * sizes[:, None])[unsized & ~rows.counted])
    with contextlib.suppress(ValueError):  # nobody need be able to live on the call's parameters
        if np.allclose(sizes[unsized], shared_size(), rtol=1e-6, atol=0):
            return shared_size(), groups
    own_sizes = np.where(unsized, sizes, rows.sizes)
    return None, dataclasses.replace(groups, rows=groups.rows.assign(size=own_sizes))


def with_counts(p: Parameters, groups: Groups, counts: Mapping[str, float]) -> Groups:
    """Return groups in which those without a start of their own begin with some head counts."""
    assert isinstance(groups.rows, pd.DataFrame)
    unstarted = read_rows(p, rows_of(p, groups)[0], aged=True).unstarted
    columns = {
        state: np.where(unstarted, count, groups.rows.get(state, np.nan))
        for state, count in counts.items()
    }
    return dataclasses.replace(groups, rows=groups.rows.assign(**columns))
