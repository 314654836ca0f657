"""The probability that multiple mating wins, over a grid, by theory or by simulation."""

import collections
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.job import Engine
from compare.mean_field.linear_noise import NAMES, measure_slopes, stationary_covariance
from compare.studies.adaptive import Case, simulate_cells
from compare.studies.inputs.scenarios import describe
from compare.theory.fixation import Prediction, predictions
from ode.endings import endings
from ode.landscapes import AXES as ODE_AXES
from ode.landscapes import cell_cases, grid
from ode.model.parameters import Parameters, coefficients
from ode.model.state import State, measures
from ode.support import checks, parallel
from ode.support.files import PathLike

AXES = (*ODE_AXES, "size")
RESULTS = ["p_multiple_mating", "low", "high", "p_guarding", "p_undecided", "p_winner_died_out"]
RESULTS += ["mean_time", "replicates", "caveat"]


def noise_landscape(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    *,
    size: float | None = None,
    R0: float | None = None,
    start: State | None = None,
    method: str | None = None,
    replicates: int | None = None,
    precision: float | None = None,
    horizon: float | None = None,
    seed: int | None = None,
    engine: Engine = "counts",
    out: PathLike | None = None,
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
    """
    sampling = replicates is not None or precision is not None
    method = method or ("simulation" if sampling else "theory")
    simulating = checks.choice("method", method, ("theory", "simulation")) == "simulation"
    if not simulating and (sampling or horizon or out or engine != "counts"):
        raise ValueError('replicates, precision, horizon, engine and out need method="simulation"')
    cells = grid(axes, AXES)
    if "size" in cells and size is not None:
        raise ValueError("size is an axis here, so it cannot be given as well")
    if "size" not in cells:
        cells["size"] = checks.positive("size", 1 if size is None else size)
    checks.positive("size", cells["size"].min())
    starts = cell_cases(p, cells, R0, start)
    if "R0" not in cells and start is None:
        cells["R0"] = 0.5 if R0 is None else float(R0)
    cases = {i: (*case, cells["size"][i]) for i, case in enumerate(starts) if case}

    ends = endings([case[:2] for case in cases.values()], workers=workers)
    limit = pd.DataFrame({"ode_outcome": ends.outcomes}, list(cases))
    limit["ASR"] = measures(ends.states)["ASR"]
    limit["ASR_sd"] = [
        _census_error(*pair) for pair in zip(cases.values(), ends.states, strict=True)
    ]
    rows: dict[int, dict[str, Any]] = {i: {"caveat": "impossible parameters"} for i in cells.index}
    for i in limit.index[limit["ode_outcome"] == "extinct"]:
        rows[i] = {"caveat": "the population dies out in the ODE"}
        del cases[i]

    if simulating:
        if precision is None:
            precision = min(
                0.5,
                0.98 / checks.whole("replicates", 400 if replicates is None else replicates) ** 0.5,
            )
        names = {i: describe(cells.loc[i].to_dict()) for i in cases}
        found, seed = simulate_cells(
            {names[i]: case for i, case in cases.items()},
            precision=precision,
            replicates=replicates,
            horizon=horizon,
            seed=seed,
            engine=engine,
            out=out,
            workers=workers,
            executor=executor,
            progress=progress,
        )
        rows |= {i: found[name] for i, name in names.items()}
    else:
        rows |= _predict(cases, workers, executor, progress)

    blank = {"replicates": 0, "caveat": ""}
    results = pd.DataFrame([blank | row for row in rows.values()], columns=RESULTS)
    table = cells.join(results).join(limit).fillna({"ode_outcome": "impossible"})
    table.attrs = {"parameters": dict(vars(p)), "start": start and dict(vars(start)), "seed": seed}
    return table


def landscape_settings(landscape: pd.DataFrame) -> tuple[Parameters, State | None]:
    """Return the parameters of a noise landscape, and its start unless that came from R0."""
    if "parameters" not in landscape.attrs:
        raise ValueError(
            "this frame has lost the attrs in which noise_landscape keeps its settings"
        )
    start = landscape.attrs["start"]
    return Parameters(**landscape.attrs["parameters"]), start and State(**start)


def _census_error(case: Case, state: np.ndarray) -> float:
    if not state.sum() > 0:
        return np.nan
    slope = measure_slopes(state)[:, NAMES.index("ASR")]
    return float(
        np.sqrt(slope @ stationary_covariance(state, coefficients(case[0])) @ slope / case[2])
    )


def _predict(
    cases: dict[int, Case],
    workers: int | None,
    executor: parallel.Executor | None,
    progress: parallel.Progress | None,
) -> dict[int, dict[str, Any]]:
    groups: dict[Parameters, dict[int, tuple[State, float]]] = collections.defaultdict(dict)
    for i, (p, start, size) in cases.items():
        groups[p][i] = start, size
    rows = {}
    with ExitStack() as stack:
        # A process takes as long to start as some hundreds of cells take to compute.
        cores = min(parallel.worker_count(workers), len(cases) // 400)
        if executor is None and cores > 1:
            executor = stack.enter_context(parallel.processes(cores))
        for (_, group), answers in parallel.completed(_predict_group, groups.items(), executor):
            for i, answer in zip(group, answers, strict=True):
                names = ("p_multiple_mating", "p_guarding", "mean_time", "caveat")
                rows[i] = {name: getattr(answer, name) for name in names}
            if progress:
                progress(len(rows) / len(cases))
    return rows


def _predict_group(task: tuple[Parameters, dict[int, tuple[State, float]]]) -> list[Prediction]:
    return predictions(task[0], list(task[1].values()))
