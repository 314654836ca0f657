"""The ODE's outcome over a grid of parameters."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.endings import endings
from ode.model.parameters import PARAMETERS, Parameters
from ode.model.state import State, measures, resolve_start
from ode.support import checks, parallel

AXES = (*PARAMETERS, "R0")


def landscape(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    *,
    R0: float | None = None,
    start: State | None = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> pd.DataFrame:
    """Return where the ODE ends in each cell of a grid: the axes, outcome, P, ASR and R.

    `axes` maps any parameters, and "R0", to their values. Each cell is integrated from the start
    until it is bound for a stable equilibrium, however long that takes. Beside the four outcomes,
    a cell can be `impossible` (no such parameter set) or `unsettled` (no stable end, as on the
    neutral line or without crowding); P, ASR and R are then NaN.
    """
    cells = grid(axes, AXES)
    cases = cell_cases(p, cells, R0, start)
    possible = np.array([case is not None for case in cases])
    outcomes, states = np.full(len(cells), "impossible", object), np.full((len(cells), 7), np.nan)
    outcomes[possible], states[possible] = endings(
        [case for case in cases if case], workers=workers, executor=executor, progress=progress
    )
    return cells.assign(outcome=outcomes.tolist(), **measures(states))


def grid(axes: Mapping[str, ArrayLike], allowed: Iterable[str]) -> pd.DataFrame:
    """Return every combination of the axes' values, the last axis varying fastest."""
    if not isinstance(axes, Mapping) or not axes:
        raise ValueError(f'axes must map names to values, as in {{"L": [20, 30]}}, not {axes!r}')
    values = {
        checks.choice("axis", name, allowed): checks.sequence(name, axes[name]) for name in axes
    }
    cells = math.prod(map(len, values.values()))
    checks.fits_in_memory(f"a grid of {cells:,} cells", 1500 * cells, "take fewer values")
    mesh = np.meshgrid(*values.values(), indexing="ij")
    return pd.DataFrame({name: column.ravel() for name, column in zip(values, mesh, strict=True)})


def cell_cases(
    p: Parameters, cells: pd.DataFrame, R0: float | None, start: State | None
) -> list[tuple[Parameters, State] | None]:
    """Return each cell's parameters and start, or None where no such parameter set exists."""
    resolve_start(p, R0, start)
    if "R0" in cells and (R0 is not None or start is not None):
        raise ValueError("R0 is an axis here, so neither R0 nor start can be given as well")
    cases: list[tuple[Parameters, State] | None] = []
    for cell in cells.to_dict("records"):
        try:
            local = p.replace(**{name: cell[name] for name in PARAMETERS if name in cell})
        except ValueError:
            cases.append(None)
        else:
            cases.append((local, resolve_start(local, cell.get("R0", R0), start)))
    return cases
