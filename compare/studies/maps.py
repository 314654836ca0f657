"""The probability that multiple mating wins, over a grid, by theory or by simulation."""

from __future__ import annotations

import collections
import itertools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.engines.table import EngineChoice, engine_for, own_rules
from abm.jobs.workload import MAX_EVENTS
from compare.mean_field.linear_noise import measure_slopes, stationary_covariance
from compare.studies.adaptive import simulate_cells
from compare.studies.inputs.scenarios import describe
from compare.theory.fixation import Case, Prediction, batch_predictions
from ode.field import Field
from ode.landscapes import Cells, cells_of, grid, row_parameters
from ode.model.parameters import PARAMETERS, Parameters, checked, states_of
from ode.model.state import as_state
from ode.model.states import MEASURES
from ode.model.stored import as_data, from_data
from ode.solver.endings import endings
from ode.starts import Start, resolve_start
from ode.steady_states import require_lasting_loss
from ode.support import checks, parallel
from ode.support.files import PathLike
from ode.support.messages import Api, Argument, refusal

BATCH = 400
RESULTS = ["p_multiple_mating", "low", "high", "p_guarding", "p_undecided", "p_winner_died_out"]
RESULTS += ["mean_time", "replicates", "caveat"]


def noise_landscape(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    *,
    size: float | None = None,
    R0: float | None = None,
    start: Start | None = None,
    method: str | None = None,
    replicates: int | None = None,
    precision: float | None = None,
    horizon: float | None = None,
    seed: checks.Seed = None,
    engine: EngineChoice = "counts",
    out: PathLike | None = None,
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> pd.DataFrame:
    """Return the probability that multiple mating wins in each cell of a grid.

    Columns: the axes, size, R0, p_multiple_mating with its interval (low, high), p_guarding,
    p_undecided, p_winner_died_out, mean_time, replicates, caveat (why a cell is NaN or rough),
    and from the ODE's end ode_outcome, ASR and ASR_sd (the scatter of one census at this size).

    Args:
        axes: Values of any parameters, "R0" and "size".
        method: "theory" or "simulation". By default it is the theory, unless `replicates` or
            `precision` is given.
        precision: A simulated cell gets replicates until its 95% interval has this half-width, so
            that most go where the outcome is uncertain.
        replicates: The most for one cell. Without `precision`, it is what an even cell gets
            (default 400), and the others stop when they are known as well.
        seed: The frame's `attrs` keep it, with the parameters and the start.
        out: A folder in which a simulated landscape is kept, and from which it resumes.
        max_events: The limit for one simulated cell, as in `abm.simulate`.
    """
    sampling = replicates is not None or precision is not None
    method = method or ("simulation" if sampling else "theory")
    simulating = checks.choice("method", method, ("theory", "simulation")) == "simulation"
    if not simulating and (sampling or horizon or out or engine != "counts"):
        raise refusal(
            "replicates, precision, horizon, engine and out need ", Argument("method", "simulation")
        )
    if not simulating:
        states_of(p).require_two("the theory's map", Argument("method", "simulation"))
    cells = grid(axes, [*vars(checked(p)), "R0", "size"])
    if "size" in cells and size is not None:
        raise ValueError("size is an axis here, so it cannot be given as well")
    if "size" not in cells:
        cells["size"] = checks.positive("size", 1 if size is None else size)
    checks.positive("size", cells["size"].min())
    possible = cells_of(p, cells, R0, start)
    for i in range(len(possible.rows) if possible.field.arising else 0):
        require_lasting_loss(possible.field[i], "a map of who wins", Api("compare.balance_curve"))
    if "R0" not in cells and start is None:
        cells["R0"] = 0.5 if R0 is None else float(R0)
    sizes = cells["size"].to_numpy()[possible.rows]

    ends = endings(possible.field, possible.starts, workers=workers)
    limit = pd.DataFrame({"ode_outcome": ends.outcomes}, possible.rows)
    limit["ASR"] = possible.field.states.measures(ends.states)["ASR"]
    limit["ASR_sd"] = _census_errors(possible.field, ends.states) / np.sqrt(sizes)
    rows: dict[int, dict[str, Any]] = {i: {"caveat": "impossible parameters"} for i in cells.index}
    rows |= {i: {"caveat": "the population dies out in the ODE"} for i in possible.rows}
    alive = ends.outcomes != "extinct"
    living = Cells(possible.rows[alive], possible.field[alive], possible.starts[alive])

    if simulating:
        row = engine_for(engine)
        if doubt := own_rules(row.name):
            warnings.warn(f"{doubt}; ode_outcome and ASR are those without them", stacklevel=2)
        if precision is None:
            precision = min(
                0.5,
                0.98 / checks.whole("replicates", 400 if replicates is None else replicates) ** 0.5,
            )
        points = dict(zip(living.rows, cells.iloc[living.rows].to_dict("records"), strict=True))
        names = {i: describe(point) for i, point in points.items()}
        found, seed = simulate_cells(
            {
                names[i]: (row_parameters(p, point), as_state(p, first), point["size"])
                for (i, point), first in zip(points.items(), living.starts, strict=True)
            },
            max_events=max_events,
            precision=precision,
            replicates=replicates,
            horizon=horizon,
            seed=seed,
            engine=row,
            out=out,
            workers=workers,
            executor=executor,
            progress=progress,
        )
        rows |= {i: found[name] for i, name in names.items()}
    else:
        rows |= _predict(living, sizes[alive], workers, executor, progress)

    further = [f"p_{name}" for name in states_of(p).strategies[2:]]
    blank = {"replicates": 0, "caveat": ""}
    results = pd.DataFrame(
        [blank | row for row in rows.values()], columns=[*RESULTS[:4], *further, *RESULTS[4:]]
    )
    table = cells.join(results).join(limit).fillna({"ode_outcome": "impossible"})
    table.attrs = as_data(p) | {
        "start": start
        if isinstance(start, str | None)
        else dict(vars(resolve_start(p, None, start))),
        "seed": seed,
    }
    return table


def landscape_settings(landscape: pd.DataFrame) -> tuple[Parameters, Start | None]:
    """Return the parameters of a noise landscape, and its start unless that came from R0."""
    if "parameters" not in landscape.attrs:
        raise ValueError(
            "this frame has lost the attrs in which noise_landscape keeps its settings"
        )
    start = landscape.attrs["start"]
    p = checked(from_data(landscape.attrs))
    return p, start


def axes_of(landscape: pd.DataFrame) -> list[str]:
    """Return the columns of a landscape, of the ODE's or of noise, that are its axes."""
    known = [*PARAMETERS, "R0", "size", *landscape.attrs.get("parameters", ())]
    return [name for name in landscape.columns if name in known]


def _census_errors(field: Field, states: np.ndarray) -> np.ndarray:
    """Return the scatter of the ASR at size 1."""
    errors = np.full(len(states), np.nan)
    for first in range(0, len(states), BATCH):
        rows = first + np.flatnonzero(states[first : first + BATCH].sum(axis=1) > 0)
        slopes = measure_slopes(field.states, states[rows])[
            ..., len(field.states) + MEASURES.index("ASR")
        ]
        covariance = stationary_covariance(field[rows], states[rows])
        errors[rows] = np.sqrt(np.einsum("ni,nij,nj->n", slopes, covariance, slopes))
    return errors


Batch = tuple[Field, list[list[Case]]]
"""Parameter sets, and for each its starts and sizes."""


def _predict(
    cells: Cells,
    sizes: np.ndarray,
    workers: int | None,
    executor: parallel.Executor | None,
    progress: parallel.Progress | None,
) -> dict[int, dict[str, Any]]:
    alike: dict[bytes, list[int]] = collections.defaultdict(list)
    for i, constants in enumerate(cells.field.constants):
        alike[constants.tobytes()].append(i)
    groups = list(alike.values())
    batches = [groups[first : first + BATCH] for first in range(0, len(groups), BATCH)]
    tasks = [
        (
            cells.field[[group[0] for group in batch]],
            [[(cells.starts[i], sizes[i]) for i in group] for group in batch],
        )
        for batch in batches
    ]
    # A process takes as long to start as a thousand cells take to compute.
    cores = max(1, min(parallel.worker_count(workers), len(sizes) // 1500))
    rows = {}
    names = ("p_multiple_mating", "p_guarding", "mean_time", "caveat")
    for n, answers in parallel.mapped(
        _predict_batch, tasks, cores, executor, progress, processes=True
    ):
        for i, answer in zip(itertools.chain(*batches[n]), answers, strict=True):
            rows[cells.rows[i]] = {name: getattr(answer, name) for name in names}
    return rows


def _predict_batch(batch: Batch, report: parallel.Progress) -> list[Prediction]:
    return batch_predictions(*batch)
