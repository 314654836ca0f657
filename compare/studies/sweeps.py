"""A study from a researcher's own table or grid."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from abm.job import Engine, Job
from abm.scaling import lost_by_rounding
from abm.simulation import engine_name
from compare.contests.fixation import FOLLOW, fixation_job
from compare.statistics import derived_seed
from compare.studies.folder import Folder, manifest_entry
from compare.studies.inputs.scenarios import Scenario, from_grid, from_table
from compare.studies.inputs.settings import COLUMNS, read_settings
from compare.studies.inputs.tables import read_table
from compare.studies.inputs.text import canonical
from compare.studies.pieces import fill
from compare.studies.results import Study, summarise, write_csv
from ode.model.parameters import PARAMETERS, Parameters, checked
from ode.model.state import initial_state
from ode.support import checks, parallel
from ode.support.files import PathLike
from ode.trajectories import time_grid

JOBS: dict[str, dict[str, Any]] = {
    "trajectories": {"years": 500, "step": None},
    "fixation": {"horizon": None, "follow": FOLLOW},
}
DEFAULTS: dict[str, Any] = {
    "R0": 0.5,
    "size": 1,
    "replicates": 1000,
    "job": "trajectories",
    "engine": "counts",
}
RESULT_COLUMNS = (
    r"replicate|t|F|G|M|FG|FM|CG|CM|(P|ASR|R)(_mean|_se|_n)?|outcome|time|winner_\w+|events|seed"
    r"|low|high|mean_time|p_(guarding|multiple_mating|mixed|extinct|undecided|winner_died_out)"
)


def sweep(
    scenarios: PathLike | pd.DataFrame,
    out: PathLike,
    *,
    job: str | None = None,
    base: Parameters | None = None,
    changes: Mapping[str, float] | None = None,
    R0: float | None = None,
    size: float | None = None,
    replicates: int | None = None,
    years: float | None = None,
    step: float | None = None,
    horizon: float | None = None,
    follow: float | None = None,
    seed: int | None = None,
    engine: Engine | None = None,
    labels: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Study:
    """Run every scenario into the folder `out`, computing only what is not there yet.

    An argument overrides a TOML file's setting, and a table's cell overrides both. How the input
    was read is said in warnings before anything runs, and kept in `Study.notes`.

    Args:
        scenarios: A frame or a CSV, TSV or xlsx file with a scenario a row, or a TOML grid.
        job: "trajectories" (the default; `years` 500, in 100 steps) or "fixation" (`horizon` and
            `follow` as in `compare.fixation`).
        base: The parameters that nothing else sets, in place of the file's or the default preset.
        changes, R0, size, replicates: For what a scenario leaves out. `changes` maps parameters to
            values; the others default to 0.5, 1 and 1,000.
        seed: If None, the folder's own seed, or a fresh one. A scenario's seed follows from this
            and its name.
        labels: Columns to carry along although their headings look like slips.
        encoding, sheet: For a file that leaves them in doubt.
    """
    arguments = {"job": job, "R0": R0, "size": size, "replicates": replicates, "years": years}
    arguments |= {"step": step, "horizon": horizon, "follow": follow, "seed": seed}
    given = {k: v for k, v in {**arguments, "engine": engine}.items() if v is not None}
    given |= {checks.choice("parameter", k, PARAMETERS): v for k, v in (changes or {}).items()}
    notes: list[str] = []
    options, rows = read_scenarios(scenarios, given, notes, labels, encoding, sheet, base)
    settings = _settings(options)
    parallel.worker_count(workers)

    folder = Folder(out)
    seed = folder.seed(options.get("seed"))
    jobs = _jobs(rows, settings, options["engine"], seed, notes)
    entries = {
        row.name: manifest_entry(jobs[row.name], {"R0": row.R0}, row.replicates, row.labels)
        for row in rows
    }
    for note in notes:
        warnings.warn(note, stacklevel=2)
    with folder.claimed():
        folder.declare(settings | {"seed": seed}, entries)
        if damaged := [file for row in rows for file in folder.damaged(row.name)]:
            notes.append(f"{len(damaged)} damaged piece(s) were computed again")
        for file in damaged:
            file.unlink()
        wanted = {row.name: (jobs[row.name], row.replicates) for row in rows}
        computed = fill(folder, wanted, workers, executor, progress)
        summary = summarise(folder)
        write_csv(summary, folder.path / "summary.csv")
    return Study(folder.path, seed, summary, tuple(notes), computed)


def read_scenarios(
    source: PathLike | pd.DataFrame,
    given: dict[str, Any],
    notes: list[str],
    labels: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    base: Parameters | None = None,
) -> tuple[dict[str, Any], list[Scenario]]:
    """Return the options in force, and the scenarios."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise ValueError(
            f"scenarios must be a frame or a file's path, not a {type(source).__name__}"
        )
    if isinstance(source, pd.DataFrame) or Path(source).suffix.lower() != ".toml":
        options = DEFAULTS | vars(checked(base or Parameters())) | given
        table = read_table(
            source if isinstance(source, pd.DataFrame) else Path(source), notes, encoding, sheet
        )
        rows = from_table(table, options, [labels] if isinstance(labels, str) else labels, notes)
        _note_overruled(given, [canonical(heading, COLUMNS) for heading in table.header], notes)
        for label in rows[0].labels:
            if re.fullmatch(RESULT_COLUMNS, label):
                raise ValueError(f"the label column {label!r} has the name of a result; rename it")
        return options, rows

    file = read_settings(Path(source), notes, encoding)
    if file.start is not None:
        raise ValueError(f"{source}: a sweep starts from R0, and takes no [start] table")
    preset = Parameters.preset(file.values.get("preset", "hunter-gatherer"))
    options = DEFAULTS | vars(checked(base or preset)) | file.values | given
    _note_overruled(given, file.grid, notes)
    return options, from_grid(file.grid, options)


def _note_overruled(given: dict[str, Any], columns: Iterable[str | None], notes: list[str]) -> None:
    for name in columns:
        if name in given:
            notes.append(
                f"the scenarios' own values of {name} count, and not the {given[name]} given"
            )


def _settings(options: dict[str, Any]) -> dict[str, Any]:
    """Return what all scenarios share, as the manifest holds it."""
    job = checks.choice("job", options["job"], JOBS)
    for other in JOBS.keys() - {job}:
        for name in JOBS[other].keys() & options.keys():
            raise ValueError(f"{name} belongs to the job {other!r}, and this job is {job!r}")
    own = {name: options.get(name, default) for name, default in JOBS[job].items()}
    own = {name: x if x is None else checks.number(name, x, 0) for name, x in own.items()}
    if job == "trajectories" and own["step"] is None:
        own["step"] = own["years"] / 100
    return {"kind": "sweep", "job": job, "engine": engine_name(options["engine"])} | own


def _jobs(
    rows: list[Scenario], settings: dict[str, Any], engine: Engine, seed: int, notes: list[str]
) -> dict[str, Job]:
    times = time_grid(settings["years"], settings["step"]) if "years" in settings else None
    if times is not None:
        checks.fits_in_memory("one replicate", 300 * len(times), "take a longer step")
    jobs = {}
    for row in rows:
        p, own_seed = row.parameters, derived_seed(seed, row.name)
        start = initial_state(p, row.R0)
        try:
            if times is None:
                horizon, follow = settings["horizon"], settings["follow"]
                jobs[row.name] = fixation_job(p, start, row.size, own_seed, engine, horizon, follow)
            else:
                jobs[row.name] = Job(p, start, row.size, own_seed, engine, times)
        except ValueError as error:
            raise ValueError(f"scenario {row.name!r}: {error}") from None
        notes += [f"in {row.name!r}, {loss}" for loss in lost_by_rounding(start, row.size)]
    return jobs
