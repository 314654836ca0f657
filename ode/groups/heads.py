"""A size in individuals, for a population that may live in unlike groups.

A command or a study may ask for so many *heads*: a `population`, or a number of `adults`. Engines
know only `size`, the multiple of the paper's population. How many heads a size sustains depends on
the parameters and on the strategy that is left. So one size serves while the groups share both,
and otherwise each group needs a size of its own.
"""

import contextlib
import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ode.ages.value import Ages
from ode.groups.layout import limits_of, rows_of
from ode.groups.value import ONE_POPULATION, Groups
from ode.model.parameters import Parameters
from ode.model.rows import Rows, read_rows
from ode.starts.notes import crowded_start_notes, other_strategy_notes
from ode.starts.rows import sizes_and_starts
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

    `heads` has one entry, "population" or "adults". Where one size serves, the groups come back as
    they were. Otherwise the sizes go into their rows, and the call's size is None.
    """

    def shared_size() -> float:
        return size_for(p, R0=R0, start=start, ages=ages, **heads)

    if groups is None and ages is None:  # there is nothing to warn of
        return shared_size(), None
    limits = limits_of(p, groups or ONE_POPULATION, ages)
    unsized = limits.rows.unsized
    rows = _with_heads(limits.rows, heads)
    one_size_serves = not unsized.any() or (rows.unstarted.all() and not rows.parameters)
    if one_size_serves:
        sizes = np.full(len(unsized), shared_size())
        starts = np.tile(resolve_start(p, R0, start, ages).to_array(), (len(unsized), 1))
    else:
        sizes, starts = sizes_and_starts(
            p, rows, None, R0, start, ages=ages, components=limits.components
        )

    warn_of(other_strategy_notes(dataclasses.replace(limits, rows=rows), sizes, starts, unsized))
    first_counts = (starts * sizes[:, None])[unsized & ~rows.counted]
    if ages and len(first_counts) and not isinstance(start, Mapping):  # which are head counts
        warn_of(crowded_start_notes(p, first_counts, heads))

    if one_size_serves:
        return float(sizes[0]), groups
    with contextlib.suppress(ValueError):  # nobody need be able to live on the call's parameters
        if np.allclose(sizes[unsized], shared_size(), rtol=1e-6, atol=0):  # it serves after all
            return shared_size(), groups
    assert groups is not None
    assert isinstance(groups.rows, pd.DataFrame)
    own_sizes = np.where(unsized, sizes, rows.sizes)
    return None, dataclasses.replace(groups, rows=groups.rows.assign(size=own_sizes))


def _with_heads(rows: Rows, heads: Mapping[str, float]) -> Rows:
    """Return the rows as if each that has no size had asked for those heads."""
    ((name, count),) = heads.items()
    counts = np.where(rows.unsized, checks.positive(name, count), getattr(rows, name))
    return rows._replace(**{name: counts})  # type: ignore[arg-type]


def with_counts(p: Parameters, groups: Groups, counts: Mapping[str, float]) -> Groups:
    """Return groups in which those without a start of their own begin with some head counts."""
    assert isinstance(groups.rows, pd.DataFrame)
    unstarted = read_rows(p, rows_of(p, groups)[0], aged=True).unstarted
    columns = {
        state: np.where(unstarted, count, groups.rows.get(state, np.nan))
        for state, count in counts.items()
    }
    return dataclasses.replace(groups, rows=groups.rows.assign(**columns))
