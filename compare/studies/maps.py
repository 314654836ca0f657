"""The probability that multiple mating wins, over a grid, by theory or by simulation."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.engines.table import EngineChoice, engine_for, own_rules
from abm.jobs.workload import MAX_EVENTS
from compare.inputs.scenarios import describe
from compare.mean_field.linear_noise import measure_slopes, stationary_covariance
from compare.studies.adaptive import simulate_cells
from compare.theory.fixation import Case, Prediction, batch_predictions
from ode.analyses.landscapes import Cells, cells_of, grid, row_parameters
from ode.model.measures import MEASURES
from ode.model.parameters import PARAMETERS, Parameters, checked, states_of
from ode.model.state import as_state, is_settled
from ode.model.stored import as_data, from_data
from ode.rates.field import Field
from ode.solver.endings import endings
from ode.starts.single import Start, resolve_start
from ode.steady.states import require_lasting_loss
from ode.support import checks, parallel
from ode.support.ageless import FOR_MANY, without_ages
from ode.support.docstrings import documented
from ode.support.files import PathLike
from ode.support.messages import Api, Argument, refusal, warn

BATCH = 400
RESULTS = ["p_multiple_mating", "low", "high", "p_guarding", "p_undecided", "p_winner_died_out"]
RESULTS += ["mean_time", "replicates", "caveat"]


@without_ages(FOR_MANY)
@documented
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
    """Return the probability that multiple mating wins, in each cell of a grid.

    Args:
        p: The model, and the parameters that are no axes.
        axes: Any parameters' names, "R0" and "size", each with its values.
        method: "theory" or "simulation". By default it is the theory, unless `replicates` or
            `precision` is given.
        replicates: The most for one cell. Without `precision`, it is what an even cell gets
            (default 400), and the others stop when they are known as well.
        precision: A simulated cell gets replicates until its 95% interval has this half-width, so
            that most go where the outcome is uncertain.
        horizon: The years after which a run is undecided, as in `fixation`.
        seed: As in `abm.simulate`. The frame's `attrs` keep it, with the parameters and the start.
        out: A folder in which a simulated landscape is kept, and from which it resumes.
        max_events: The limit on the expected number of events, for one simulated cell.

    Returns:
        A row for each cell. The columns are the axes, size, R0, p_multiple_mating with its interval
        (low, high), p_guarding, p_undecided, p_winner_died_out, mean_time (years), replicates, and
        caveat (why a cell is NaN or rough). From the ODE's end come ode_outcome, ASR, and ASR_sd
        (the scatter of one census at this size).

    Example:
        >>> cells = compare.noise_landscape(ode.Parameters(g=0.1), {"L": [25, 45]})
        >>> cells["p_multiple_mating"].round().tolist()
        [1.0, 0.0]
    """
    is_sampling = replicates is not None or precision is not None
    method = method or ("simulation" if is_sampling else "theory")
    by_theory = checks.choice("method", method, ("theory", "simulation")) == "theory"
    if by_theory:
        needed = Argument("method", "simulation")
        if is_sampling or horizon or out or engine != "counts":
            raise refusal("replicates, precision, horizon, engine and out need ", needed)
        states_of(p).require_two("the theory's map", needed)
    seed = None if seed is None else checks.seed(seed)  # the frame keeps it as JSON
    cells, possible = _grid(checked(p), axes, size, R0, start)
    limit = _limits(possible, cells["size"].to_numpy()[possible.rows], workers)
    lives = (limit["ode_outcome"] != "extinct").to_numpy()
    living = Cells(possible.rows[lives], possible.field[lives], possible.starts[lives])

    answers: dict[int, dict[str, Any]] = {
        i: {"caveat": "impossible parameters"} for i in cells.index
    }
    answers |= {i: {"caveat": "the population dies out in the ODE"} for i in possible.rows}
    if by_theory:
        sizes = cells["size"].to_numpy()[living.rows]
        answers |= _predict(living, sizes, workers, executor, progress)
    else:
        row = engine_for(engine)
        if note := own_rules(row.name):
            warn(f"{note}; ode_outcome and ASR are those without them", stacklevel=2)
        points = cells.iloc[living.rows].to_dict("records")
        cases = {
            describe(point): (row_parameters(p, point), as_state(p, first), point["size"])
            for point, first in zip(points, living.starts, strict=True)
        }
        summaries, seed = simulate_cells(
            cases,
            max_events=max_events,
            precision=_precision_of(replicates) if precision is None else precision,
            replicates=replicates,
            horizon=horizon,
            seed=seed,
            engine=row,
            out=out,
            workers=workers,
            executor=executor,
            progress=progress,
        )
        answers |= {i: summaries[describe(x)] for i, x in zip(living.rows, points, strict=True)}

    further_strategies = [f"p_{name}" for name in states_of(p).strategies[2:]]
    results = pd.DataFrame(
        [{"replicates": 0, "caveat": ""} | answer for answer in answers.values()],
        columns=[*RESULTS[:4], *further_strategies, *RESULTS[4:]],
    )
    table = cells.join(results).join(limit).fillna({"ode_outcome": "impossible"})
    if not isinstance(start, str | None):
        start = dict(vars(resolve_start(p, None, start)))
    table.attrs = as_data(p) | {"start": start, "seed": seed}
    return table


def _grid(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    size: float | None,
    R0: float | None,
    start: Start | None,
) -> tuple[pd.DataFrame, Cells]:
    """Return a row for each cell with its size and R0, and the cells that are possible."""
    cells = grid(axes, [*vars(p), "R0", "size"])
    if "size" not in cells:
        cells["size"] = checks.positive("size", 1 if size is None else size)
    elif size is not None:
        raise ValueError("size is an axis here, so it cannot be given as well")
    checks.positive("size", cells["size"].min())
    possible = cells_of(p, cells, R0, start)
    if possible.field.arising:
        instead = Api("compare.balance_curve")
        for i in range(len(possible.rows)):
            require_lasting_loss(possible.field[i], "a map of who wins", instead)
    if "R0" not in cells and (start is None or is_settled(p, start)):
        cells["R0"] = 0.5 if R0 is None else float(R0)
    return cells, possible


def _limits(cells: Cells, sizes: np.ndarray, workers: int | None) -> pd.DataFrame:
    """Return the columns that come from the ODE's end."""
    ends = endings(cells.field, cells.starts, workers=workers)
    columns = {
        "ode_outcome": ends.outcomes,
        "ASR": cells.field.states.measures(ends.states)["ASR"],
        "ASR_sd": _census_errors(cells.field, ends.states) / np.sqrt(sizes),
    }
    return pd.DataFrame(columns, cells.rows)


def _precision_of(replicates: int | None) -> float:
    """Return the half-width of the 95% interval of an even chance, after so many replicates."""
    count = checks.whole("replicates", 400 if replicates is None else replicates)
    return min(0.5, 0.98 / count**0.5)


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
        of_ASR = len(field.states) + list(MEASURES).index("ASR")
        slopes = measure_slopes(field.states, states[rows])[..., of_ASR]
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
    # Cells that differ only in their start or size share the costly part of the theory.
    alike: dict[bytes, list[int]] = collections.defaultdict(list)
    for i, constants in enumerate(cells.field.constants):
        alike[constants.tobytes()].append(i)
    cells_by_set = list(alike.values())
    batches = [cells_by_set[first : first + BATCH] for first in range(0, len(cells_by_set), BATCH)]
    tasks = [
        (
            cells.field[[same_set[0] for same_set in batch]],
            [[(cells.starts[i], sizes[i]) for i in same_set] for same_set in batch],
        )
        for batch in batches
    ]
    # A process takes as long to start as a thousand cells take to compute.
    cores = max(1, min(parallel.worker_count(workers, processes=True), len(sizes) // 1500))
    rows = {}
    names = ("p_multiple_mating", "p_guarding", "mean_time", "caveat")
    for task, answers in parallel.mapped(
        _predict_batch, tasks, cores, executor, progress, processes=True
    ):
        for i, answer in zip(itertools.chain(*batches[task]), answers, strict=True):
            rows[cells.rows[i]] = {name: getattr(answer, name) for name in names}
    return rows


def _predict_batch(batch: Batch, report: parallel.Progress) -> list[Prediction]:
    return batch_predictions(*batch)
