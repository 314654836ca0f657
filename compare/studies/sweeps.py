"""A study from a researcher's own table or grid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from abm.engines.table import EngineChoice
from abm.jobs.workload import MAX_EVENTS
from compare.inputs.scenarios import Scenario
from compare.inputs.surroundings import Surroundings
from compare.statistics import derived_seed
from compare.studies.folder import Folder
from compare.studies.jobs import KINDS, Reading, Running, Work, check_work
from compare.studies.manifest import Scenarios, manifest_entry
from compare.studies.pieces import Holdings, is_stored
from compare.studies.plans import SETTINGS, Plan, Source, plan_for
from compare.studies.results import Study, summary_of
from ode.ages.value import Ages
from ode.compiler.kernels import saying_when_compiling
from ode.groups.value import Groups
from ode.model.parameters import Parameters, states_of
from ode.model.variants import Variant
from ode.support import checks, parallel
from ode.support.docstrings import documented
from ode.support.files import PathLike, write_csv
from ode.support.messages import about, kept_in, warn_of


@documented
def sweep(
    scenarios: PathLike | pd.DataFrame,
    out: PathLike,
    *,
    job: str | None = None,
    base: Parameters | None = None,
    variants: Iterable[Variant | str] = (),
    changes: Mapping[str, float] | None = None,
    growth: float | None = None,
    R0: float | None = None,
    start: str | None = None,
    size: float | None = None,
    population: float | None = None,
    adults: float | None = None,
    groups: Groups | None = None,
    ages: Ages | None = None,
    replicates: int | None = None,
    years: float | None = None,
    step: float | None = None,
    horizon: float | None = None,
    follow: float | None = None,
    invader: str | None = None,
    resident: str | None = None,
    along: str | None = None,
    bounds: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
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
    """Run every scenario of a table or a grid into a folder, computing only what is not there yet.

    An argument overrides a TOML file's setting, and a table's cell overrides both. How the input
    was read is said in warnings before anything runs. `Study.notes` keeps every warning.

    Args:
        scenarios: A frame or a CSV, TSV or xlsx file with a scenario a row, or a TOML grid.
        out: The study's folder.
        job: What to do for each scenario. "trajectories" (the default) simulates through time.
            "fixation", "invasion", "switching" and "group_invasion" do as the functions of those
            names, and "balance" is the theory's `balance_point`.
        base: The model, and the parameters that nothing else sets, in place of the file's or the
            default preset.
        variants: Further variants, applied after the file's and those of `base`.
        changes: By name, the values of parameters that a scenario leaves out.
        growth: The yearly growth from which the `rho` of each scenario and group follows, as in
            `ode.rho_for`. With true ages, a scenario may have its own.
        start: For "trajectories" and "fixation", "settled" in place of the paper's start.
        R0: The share of multiple maters at the start, where a scenario gives none (default 0.5).
        size: The size, where a scenario gives none (default 1).
        population: In place of `size`, the young and the fertile once settled, without the retired.
        adults: In place of `size`, the fertile adults once settled.
        groups: For "trajectories" and "fixation", an `ode.Groups` to live in. The size and the
            start are then each group's. A scenario may have its own `daughters`, `sons` and
            `moves`, and the moves of one state or kind of state, such as `moves_male`.
        ages: For the same two jobs, an `ode.Ages`. All scenarios share its life table. Each may
            have its own `maturity`, `maturity_female`, `maturity_male` and `birth_sex_ratio`.
        replicates: How many, where a scenario does not say. The default is 1,000; but 32
            independent runs for "invasion", 8 for "group_invasion", and 200 cycles for "switching".
        years: How long trajectories run (default 500).
        step: The years between their rows (default: a hundredth of the run).
        horizon: For "fixation", the years after which a run is undecided.
        follow: For "fixation" and "invasion", the years for which a winner is followed
            (default 200).
        invader: For "invasion", his strategy.
        resident: For "invasion", the strategy that he invades, if there are over two.
        along: For "balance", the parameter to search.
        bounds: For "balance", the lowest and the highest value of that parameter.
        thresholds: For "switching", the values of R that end its stays (default 0.1 and 0.9).
        daughters: For "group_invasion", the share of daughters who leave their group. With
            `groups`, it replaces theirs.
        sons: The same for sons.
        max_events: The limit for one scenario, in place of the job's own.
        seed: If None, the folder's own seed, or a fresh one. A scenario's seed follows from this
            and its name.
        labels: Columns to carry along although their headings look like slips.
        encoding: That of a text file which leaves it in doubt, such as "cp1250".
        sheet: The sheet to read, in a workbook with several that could be the table.

    Returns:
        A `Study`, whose `summary` has a row for each scenario.

    Example:
        >>> rows = pd.DataFrame({"L": [25, 45]})
        >>> study = compare.sweep(rows, "study", years=10, replicates=5, seed=1)
        >>> study.summary["scenario"].tolist()
        ['L=25', 'L=45']
    """
    given = {name: x for name, x in locals().items() if name in SETTINGS and x is not None}
    folder = Folder(out)
    notes: list[str] = []
    source = Source(
        scenarios, labels=labels, encoding=encoding, sheet=sheet, stored_labels=folder.labels()
    )
    with kept_in(notes):
        plan = plan_for(
            source,
            given,
            notes,
            base=base,
            variants=variants,
            changes=changes,
            groups=groups,
            ages=ages,
        )
    return carry_out(
        plan,
        folder,
        notes,
        max_events=max_events,
        workers=workers,
        executor=executor,
        progress=progress,
    )


def carry_out(
    plan: Plan,
    folder: Folder,
    notes: list[str],
    *,
    max_events: float | None,
    workers: int | None,
    executor: parallel.Executor | None,
    progress: parallel.Progress | None,
) -> Study:
    """Compute what the folder lacks of a plan. The `notes` say how its input was read."""
    parallel.worker_count(workers)  # a bad number is refused before anything is written
    settings = plan.settings()
    settings["seed"] = folder.seed(plan.options.get("seed"))
    running = Running(settings, plan.options["engine"], max_events)
    wanted = {scenario.name: scenario.replicates for scenario in plan.scenarios}
    with kept_in(notes):
        works, entries = _works_and_entries(plan, running, notes)
        check_work({name: (works[name], wanted[name]) for name in works}, max_events or MAX_EVENTS)
    warn_of(notes, stacklevel=3)

    with folder.claimed(), saying_when_compiling(progress):
        folder.declare(settings, entries, lambda name: is_stored(folder, name, works[name]))
        holdings = Holdings(folder, works, wanted)
        if holdings.damaged:
            notes.append(f"{len(holdings.damaged)} damaged piece(s) were computed again")
        results = {}
        for name, last_rows in holdings.completed(wanted, workers, executor, progress):
            job = works[name].job
            reading = Reading(states_of(plan.model), closed=job is None or job.habitat.closed)
            results[name] = KINDS[settings["job"]].summary(reading, last_rows)
            del holdings.held[name]
        summary = summary_of(entries, results)
        write_csv(summary, folder.path / "summary.csv")
    of_replicates = [note for note in holdings.notes if note not in notes]
    warn_of(of_replicates, stacklevel=3)
    return Study(
        folder=folder.path,
        seed=settings["seed"],
        summary=summary,
        notes=(*notes, *of_replicates),
        computed=holdings.computed,
        job=settings["job"],
        parameters=plan.model,
    )


def _works_and_entries(
    plan: Plan, running: Running, notes: list[str]
) -> tuple[dict[str, Work], Scenarios]:
    """Return, by scenario, what has to be done and what the manifest says of it."""
    kind = KINDS[running.settings["job"]]
    works = {}
    entries = {}
    for scenario in plan.scenarios:
        name = scenario.name
        seed = derived_seed(running.settings["seed"], name)
        with about(f"scenario {name!r}:"):
            work = works[name] = kind.work(scenario, running, seed)
        values: dict[str, Any] = {"size": scenario.size, **scenario.heads}
        if scenario.growth is not None:
            values["growth"] = scenario.growth
        if kind.has_start and work.job:
            values = {"R0": scenario.R0} | values
            notes += [f"in {name!r}, {note}" for note in work.job.habitat.rounding_notes()]
        values = _with_surroundings(values, scenario, plan.varied)
        entries[name] = manifest_entry(
            scenario.parameters, values, seed, scenario.replicates, scenario.labels
        )
    return works, entries


def _with_surroundings(
    values: dict[str, Any], scenario: Scenario, varied: list[str]
) -> dict[str, float | None]:
    """Add what varies of groups and ages. Where groups may have their own, a default is empty."""
    if scenario.groups and isinstance(scenario.groups.rows, pd.DataFrame):
        values = values | dict.fromkeys({"R0", "size"} - scenario.named)
    own = Surroundings(scenario.groups, scenario.ages)
    in_force = {name: own.value_of(scenario.parameters, name) for name in varied}
    return values | in_force | scenario.of_surroundings
