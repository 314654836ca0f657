"""The size and the start of each row of a frame: a scenario, or a group."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ode.ages.value import Ages
from ode.model.parameters import Parameters, states_of
from ode.model.rows import Rows
from ode.model.state import is_settled, paper_starts
from ode.model.states import STRATEGIES
from ode.starts.limits import Limits
from ode.starts.single import (
    Start,
    checked_share,
    mixed,
    no_equilibrium,
    refuse_both,
    resolve_start,
    start_names,
    why_none_lives,
)
from ode.support import checks

NO_SIZE = "no size gives so many individuals, since"


def sizes_and_starts(
    p: Parameters,
    rows: Rows,
    size: float | None,
    R0: float | None,
    start: Start | None,
    *,
    ages: Ages | None = None,
    components: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's size, and its start in the ODE's units. The call fills in what it lacks.

    `components` are those of `Limits`.
    """
    if size is not None and not rows.unsized.any():
        raise ValueError("every row has a size of its own, so size cannot be given as well")
    size = checks.positive("size", 1 if size is None else size)
    limits = Limits(p, rows, ages, components, size)
    starts = _row_starts(limits, R0, start)
    sizes = np.where(rows.unsized, size, rows.sizes)

    in_heads = np.isnan(sizes)
    if in_heads.any():
        sizes[in_heads] = rows.sizes_for(limits.settled(starts, in_heads), states_of(p))[in_heads]
        _refuse_unsized(limits, np.isnan(sizes))
    starts[rows.counted] /= sizes[rows.counted, None]
    return sizes, starts


def _refuse_unsized(limits: Limits, is_unsized: np.ndarray) -> None:
    if not is_unsized.any():
        return
    if limits.ages is None:
        limits.rows.refuse(is_unsized, f"{NO_SIZE} the ODE dies out or does not settle")
        return
    cause = why_none_lives(limits.of_row(int(is_unsized.argmax())), limits.ages)
    problem = f"{NO_SIZE} they cannot replace themselves: {cause}"
    if not limits.rows.parameters:  # so the fault is no row's
        raise ValueError(problem)
    limits.rows.refuse(is_unsized, problem)


def _row_starts(limits: Limits, R0: float | None, start: Start | None) -> np.ndarray:
    """Return [row, state]. Head counts are still as they were given."""
    p = limits.p
    rows = limits.rows
    refuse_both(p, R0, start)
    has_share = ~np.isnan(rows.R0)
    shares = np.where(has_share, rows.R0, checked_share(R0))
    # By row, the name of its start. A row with only an R0 of its own is settled if the call is.
    names = rows.strategies.copy()
    follows_call = rows.unstarted | (has_share & pd.isna(names) & is_settled(p, start))
    if isinstance(start, str):
        names[follows_call] = checks.choice("start", start, start_names(p))
    is_mixed = np.array([is_settled(p, name) for name in names])
    takes_R0 = rows.unstarted | (is_mixed & ~has_share)
    if (R0 is not None and not takes_R0.any()) or (start is not None and not follows_call.any()):
        raise ValueError("every row has a start of its own, so R0 or start cannot be given as well")

    starts = np.where(rows.counted[:, None], rows.counts, paper_starts(p, limits.g, shares))
    if not isinstance(start, str | None):
        starts[follows_call] = resolve_start(p, None, start).to_array()
    for name in dict.fromkeys(names[pd.notna(names)]):
        chosen = names == name
        if is_settled(p, name):
            equilibria = [limits.alone(chosen, strategy) for strategy in STRATEGIES]
            starts[chosen] = mixed(states_of(p), equilibria, shares[chosen])
        else:
            starts[chosen] = limits.alone(chosen, name)
        dying = chosen & np.isnan(starts[:, 0])
        if dying.any():
            rows.refuse(dying, no_equilibrium(limits.of_row(dying.argmax()), name, limits.ages))
    return starts
