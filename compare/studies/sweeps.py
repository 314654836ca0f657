"""A study from a researcher's own table or grid."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from abm.engines.table import COUNTS, EngineChoice, engine_for
from abm.jobs.scaling import lost_by_rounding
from abm.jobs.workload import MAX_EVENTS
from compare.statistics import derived_seed
from compare.studies.folder import Folder, manifest_entry, model_settings
from compare.studies.inputs.columns import head_columns
from compare.studies.inputs.scenarios import Scenario, from_grid, from_table
from compare.studies.inputs.settings import PER_SCENARIO, Settings, read_settings
from compare.studies.inputs.tables import read_table
from compare.studies.inputs.text import canonical
from compare.studies.jobs import KINDS, check_work
from compare.studies.pieces import Holdings
from compare.studies.results import Study, summary_of
from ode.model.parameters import Parameters, checked, known_parameter, states_of, with_variants
from ode.model.rows import HEADS, check_plain_labels
from ode.model.state import initial_state
from ode.model.variants import Variant, resolved
from ode.support import checks, parallel
from ode.support.files import PathLike, write_csv
from ode.support.messages import about

DEFAULTS: dict[str, Any] = {"R0": 0.5, "size": 1, "job": "trajectories", "engine": "counts"}
SETTINGS = {*DEFAULTS, "replicates", "seed", *(x for kind in KINDS.values() for x in kind.options)}
"""The arguments of `sweep` that a TOML file, or a job's defaults, would otherwise give."""


def sweep(
    scenarios: PathLike | pd.DataFrame,
    out: PathLike,
    *,
    job: str | None = None,
    base: Parameters | None = None,
    variants: Iterable[Variant | str] = (),
    changes: Mapping[str, float] | None = None,
    R0: float | None = None,
    size: float | None = None,
    replicates: int | None = None,
    years: float | None = None,
    step: float | None = None,
    horizon: float | None = None,
    follow: float | None = None,
    invader: str | None = None,
    resident: str | None = None,
    along: str | None = None,
    bounds: ArrayLike | None = None,
    daughters: float | None = None,
    sons: float | None = None,
    max_events: float | None = None,
    seed: checks.Seed = None,
    engine: EngineChoice | None = None,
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
        job: "trajectories" (the default; `years` 500, in 100 steps); "fixation" (`horizon` and
            `follow` as in `compare.fixation`); "invasion" (by `invader`, of `resident`; a
            replicate is an independent run); "switching" (a replicate is a cycle); "balance"
            (the theory's `balance_point`, `along` a parameter within `bounds`); or
            "group_invasion" (with `daughters` and `sons`; a replicate is an independent run).
        base: The model, and the parameters that nothing else sets, in place of the file's or the
            default preset.
        variants: Further variants, applied after the file's and those of `base`.
        changes, R0, size, replicates: For what a scenario leaves out. `changes` maps parameters to
            values; the others default to 0.5, 1 and 1,000 (32 runs, 200 cycles, or 8 of groups).
        max_events: The limit for one scenario, in place of the job's own.
        seed: If None, the folder's own seed, or a fresh one. A scenario's seed follows from this
            and its name.
        labels: Columns to carry along although their headings look like slips.
        encoding, sheet: For a file that leaves them in doubt.
    """
    given = {name: x for name, x in locals().items() if name in SETTINGS and x is not None}
    notes: list[str] = []
    folder = Folder(out)
    options, rows = read_scenarios(
        scenarios, given, notes, labels, encoding, sheet, base, variants, changes, folder.labels()
    )
    settings = _settings(options, rows[0].parameters) | model_settings(rows[0].parameters)
    kind = KINDS[options["job"]]
    parallel.worker_count(workers)

    own_seed = folder.seed(options.get("seed"))
    works = {}
    entries = {}
    running = settings | {"engine": options["engine"], "max_events": max_events}
    for row in rows:
        name = row.name
        p = row.parameters
        row_seed = derived_seed(own_seed, row.name)
        with about(f"scenario {name!r}:"):
            works[name] = kind.work(row, running, row_seed)
        values = ({"R0": row.R0} if kind.has_start else {}) | {"size": row.size} | row.heads
        entries[name] = manifest_entry(p, values, row_seed, row.replicates, row.labels)
        if kind.has_start:
            notes += [
                f"in {name!r}, {x}" for x in lost_by_rounding(p, initial_state(p, row.R0), row.size)
            ]
    wanted = {row.name: row.replicates for row in rows}
    check_work({name: (works[name], wanted[name]) for name in works}, max_events or MAX_EVENTS)
    for note in notes:
        warnings.warn(note, stacklevel=2)

    with folder.claimed():
        folder.declare(settings | {"seed": own_seed}, entries)
        holdings = Holdings(folder, works, wanted)
        results = {}
        if holdings.damaged:
            notes.append(f"{len(holdings.damaged)} damaged piece(s) were computed again")
        for name, ends in holdings.completed(wanted, workers, executor, progress):
            results[name] = kind.summary(works[name].job, ends)
            del holdings.held[name]
        summary = summary_of(entries, results)
        write_csv(summary, folder.path / "summary.csv")
    return Study(
        folder.path,
        own_seed,
        summary,
        tuple(notes),
        holdings.computed,
        options["job"],
        rows[0].parameters,
    )


def read_scenarios(
    source: PathLike | pd.DataFrame,
    given: dict[str, Any],
    notes: list[str],
    labels: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    base: Parameters | None = None,
    variants: Iterable[Variant | str] = (),
    changes: Mapping[str, float] | None = None,
    stored_labels: Iterable[str] = (),
) -> tuple[dict[str, Any], list[Scenario]]:
    """Return the options in force, and the scenarios. A stored study keeps what it ran."""
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise ValueError(
            f"scenarios must be a frame or a file's path, not a {type(source).__name__}"
        )
    extra = [variants] if isinstance(variants, str | Variant) else variants
    file = Settings(variants=(*checked(base or Parameters()).variants, *map(resolved, extra)))
    if is_grid := not isinstance(source, pd.DataFrame) and Path(source).suffix.lower() == ".toml":
        file = read_settings(Path(source), notes, encoding, file.variants)
    parts = {"[start]": file.start, "[counts]": file.counts, "[schedule]": file.schedule}
    for part, refused in (parts | file.group).items():
        if refused is not None:
            raise ValueError(
                f"{source}: a sweep starts from R0 and size and holds its parameters still, "
                f"so it takes no {part}{' table' * (part in parts)}"
            )
    for name in file.dispersal.keys() & {"groups", "links"}:
        raise ValueError(
            f'{source}: a sweep takes no {name}; its job for groups is "group_invasion"'
        )
    preset = Parameters.preset(file.values.get("preset", "hunter-gatherer"))
    p = with_variants(file.variants, vars(base or preset))
    own = KINDS[checks.choice("job", (DEFAULTS | file.values | given)["job"], KINDS)].options
    for name in {"daughters", "sons"} & vars(p).keys() & {*given, *own}:
        raise ValueError(f"{name} is both a parameter and a setting here; rename the parameter")
    given = given | {known_parameter(p, name): value for name, value in (changes or {}).items()}

    options = DEFAULTS | file.values | file.dispersal | given
    options["engine"] = engine_for(options["engine"])
    kind = KINDS[options["job"]]
    if "cycles" in options and options["job"] == "switching":
        options.setdefault("replicates", options.pop("cycles"))
    options.setdefault("replicates", kind.replicates)
    if is_grid:
        rows = from_grid(file.grid, p, options)
        columns = list(file.grid)
    else:
        if isinstance(source, pd.DataFrame):
            check_plain_labels(p, source)
        path = source if isinstance(source, pd.DataFrame) else Path(source)
        table = read_table(path, (*vars(p), *PER_SCENARIO, *HEADS), notes, encoding, sheet)
        named_labels = [labels] if isinstance(labels, str) else list(labels)
        for heading in set(stored_labels).intersection(table.header).difference(named_labels):
            if canonical(heading, head_columns(table, list(vars(p)), named_labels)):
                named_labels.append(heading)
                notes.append(
                    f"the stored study ran with {heading!r} as a label, and goes on so. To have it "
                    "set the sizes, choose another folder"
                )
        rows, columns = from_table(table, p, options, named_labels, notes)
    for name in columns:
        setting = "size" if name in HEADS and name not in vars(p) else name
        if setting in given:
            notes.append(
                f"the scenarios' own values of {name} count, and not the {given[setting]} given"
            )
    for name in (x for x in rows[0].labels if canonical(x, {"daughters", "sons"} & own.keys())):
        raise ValueError(
            f"all scenarios share {name}, so it cannot be a column; run a study for each"
        )
    # A table that serves the usual jobs serves any, so their columns are never labels.
    results, *usual = (
        x.columns(states_of(p)).names for x in (kind, KINDS["trajectories"], KINDS["fixation"])
    )
    for what, names, taken in (
        ("label column", rows[0].labels, results.union(*usual)),
        ("parameter", vars(p), results),
    ):
        for name in taken.intersection(names):
            raise ValueError(f"the {what} {name!r} has the name of a result; rename it")
    unused = {"R0", options.get("along", "R0")} & {*columns, *given, *file.values}
    if not kind.has_start and (unused or options["engine"] != COUNTS):
        raise ValueError(
            f"{min(unused, default='engine')} has no effect on the job {options['job']!r}"
        )
    return options, rows


def _settings(options: dict[str, Any], p: Parameters) -> dict[str, Any]:
    """Return what all scenarios share, as the manifest holds it."""
    job = options["job"]
    own = KINDS[options["job"]].options
    for other, names in [
        *((name, kind.options) for name, kind in KINDS.items()),
        ("switching", ["cycles"]),
    ]:
        for name in names:
            if name in options and name not in (*own, *vars(p)):
                raise ValueError(f"{name} belongs to the job {other!r}, and this job is {job!r}")
    settings = {"kind": "sweep", "job": job, "engine": options["engine"].name}
    settings |= options["engine"].settings
    for name, default in own.items():
        value = options.get(name, default)
        if name == "resident" and value is None:  # as older studies have it
            continue
        if name == "bounds":
            value = list(checks.interval(name, value))
        elif name not in ("along", "invader", "resident") and value is not None:
            value = checks.number(name, value, 0)
        settings[name] = value
    if job == "trajectories" and settings["step"] is None:
        settings["step"] = settings["years"] / 100
    return settings
