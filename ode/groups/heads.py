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
from ode.row_starts import sizes_and_starts
from ode.starts import Start, size_for
from ode.support import checks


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

    if groups is None or not isinstance(groups.rows, pd.DataFrame):
        return shared_size(), groups
    rows = read_rows(p, rows_of(p, groups)[0], aged=ages is not None)
    unsized = rows.unsized
    if not unsized.any() or (rows.unstarted.all() and not rows.parameters):
        return shared_size(), groups

    ((name, count),) = heads.items()
    counts = np.where(unsized, checks.positive(name, count), getattr(rows, name))
    rows = rows._replace(**{name: counts})  # type: ignore[arg-type]
    sizes, _ = sizes_and_starts(p, rows, None, R0, start, ages=ages)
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
