"""From a table or a grid, and a call's arguments, to the plan of a study."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from abm.engines.class_ages import ages_under, settings_of
from abm.engines.table import COUNTS, engine_for, needs_of
from compare.inputs.ages import ages_of
from compare.inputs.columns import head_columns
from compare.inputs.groups import groups_of
from compare.inputs.scenarios import ONCE_LABELS, Base, Scenario, from_grid, from_table
from compare.inputs.settings import Ageing, Dispersal, Settings, read_settings
from compare.inputs.surroundings import Surroundings, ageing_columns, dispersal_columns
from compare.studies.jobs import KINDS
from compare.studies.manifest import StudySettings, model_settings
from compare.theory.thresholds import THRESHOLDS, checked_thresholds
from ode.ages.value import Ages, checked_ages
from ode.analyses.idle import idle_notes, idle_parameters
from ode.groups.value import LEAVERS, Groups, checked_groups
from ode.model.parameters import Parameters, checked, known_parameter, states_of, with_variants
from ode.model.rows import HEADS, check_plain_labels
from ode.model.state import is_settled
from ode.model.variants import Variant, resolved
from ode.support import checks
from ode.support.files import PathLike
from ode.support.messages import Argument, Message, refusal
from ode.tables.cells import is_missing
from ode.tables.reading import read_table
from ode.tables.text import canonical, is_number

DEFAULTS: dict[str, Any] = {"R0": 0.5, "size": 1, "job": "trajectories", "engine": None}
SETTINGS = {*DEFAULTS, "replicates", "seed", "start", "growth", *HEADS}
SETTINGS |= {name for kind in KINDS.values() for name in kind.options}
"""The arguments of `sweep` that a TOML file, or a job's defaults, would otherwise give."""


@dataclasses.dataclass(frozen=True)
class Source:
    """Where a study's scenarios are, and how to read them."""

    scenarios: PathLike | pd.DataFrame
    _: dataclasses.KW_ONLY
    labels: Iterable[str] = ()
    encoding: str | None = None
    sheet: str | None = None
    dispersal: Dispersal = dataclasses.field(default_factory=Dispersal)
    ageing: Ageing = dataclasses.field(default_factory=Ageing)
    """What a command's options say of groups and of ages. It overrides what a grid's file says."""
    life_table_sheet: str | None = None
    stored_labels: Iterable[str] = ()
    """Those of the study that is in the folder already."""

    def __post_init__(self) -> None:
        if not isinstance(self.scenarios, pd.DataFrame | str | os.PathLike):
            raise ValueError(
                f"scenarios must be a frame or a file's path, not a {type(self.scenarios).__name__}"
            )

    @property
    def content(self) -> Path | pd.DataFrame:
        return self.scenarios if isinstance(self.scenarios, pd.DataFrame) else Path(self.scenarios)

    @property
    def grid_file(self) -> Path | None:
        is_toml = isinstance(self.content, Path) and self.content.suffix.lower() == ".toml"
        return self.content if is_toml else None


class Plan(NamedTuple):
    options: dict[str, Any]
    """Those in force: the defaults, the file's and the call's. The engine is its row."""
    scenarios: list[Scenario]
    surroundings: Surroundings
    varied: list[str]
    """The columns, or axes, by which the scenarios vary their surroundings."""

    @property
    def model(self) -> Parameters:
        return self.scenarios[0].parameters

    def settings(self) -> StudySettings:
        """Return what all scenarios share, as the manifest holds it."""
        job = self.options["job"]
        engine = self.options["engine"]
        self._refuse_options_of_other_jobs()
        settings: dict[str, Any] = {
            "kind": "sweep",
            "job": job,
            "engine": engine.name,
            **settings_of(engine),
        }
        for name, default in KINDS[job].options.items():
            value = self.options.get(name, default)
            settings[name] = _checked_option(name, value)
        # Older studies have no such entries.
        for name, default in (("resident", None), ("thresholds", list(THRESHOLDS))):
            if settings.get(name) in (None, default):
                settings.pop(name, None)
        if job == "trajectories" and settings["step"] is None:
            settings["step"] = settings["years"] / 100
        if self.varied:
            settings["varied"] = sorted(self.varied)
        return cast(StudySettings, settings | self.surroundings.settings()) | model_settings(
            self.model
        )

    def _refuse_options_of_other_jobs(self) -> None:
        job = self.options["job"]
        allowed = (*KINDS[job].options, *vars(self.model))
        owners = [(other, name) for other, kind in KINDS.items() for name in kind.options]
        for other, name in (*owners, ("switching", "cycles")):
            if name in self.options and name not in allowed:
                also = ", or to groups" if name in LEAVERS else ""
                raise ValueError(
                    f"{name} belongs to the job {other!r}{also}, and this job is {job!r}"
                )


def plan_for(
    source: Source,
    given: dict[str, Any],
    notes: list[str],
    *,
    base: Parameters | None = None,
    variants: Iterable[Variant | str] = (),
    changes: Mapping[str, float] | None = None,
    groups: Groups | None = None,
    ages: Ages | None = None,
) -> Plan:
    """`given` has those of SETTINGS that the call gave."""
    further = [variants] if isinstance(variants, str | Variant) else variants
    file = _file_settings(
        source, (*checked(base or Parameters()).variants, *map(resolved, further)), notes
    )
    preset = Parameters.preset(file.values.get("preset", "hunter-gatherer"))
    p = with_variants(file.variants, vars(base or preset))
    job = checks.choice("job", (DEFAULTS | file.values | given)["job"], KINDS)
    if clashes := {*LEAVERS, "growth", *HEADS} & vars(p).keys() & {*given, *KINDS[job].options}:
        raise ValueError(
            f"{min(clashes)} is both a parameter and a setting here; rename the parameter"
        )
    given = given | {known_parameter(p, name): value for name, value in (changes or {}).items()}

    options = DEFAULTS | file.values | _one_size(p, file, given) | given
    dispersal = file.dispersal | source.dispersal
    if groups is None and dispersal.keys() <= LEAVERS.keys():
        options = {**dispersal, **options}  # they are those of the job "group_invasion"
    else:
        _check_takes_groups(job)
        if groups is None:
            groups = groups_of(_with_shares(dispersal, file, p, given), p, notes, source.encoding)
        shares = {name: options.pop(name) for name in LEAVERS if name in given.keys() - vars(p)}
        groups = Surroundings(checked_groups(groups)).groups_for(p, shares)
    ageing = file.ageing | source.ageing
    ages = (
        ages_of(ageing, notes, source.encoding, source.life_table_sheet)
        if ages is None
        else checked_ages(ages)
    )
    if ages and not KINDS[job].has_start:
        raise ValueError(f"the job {job!r} rests on the paper's rates, and takes no ages")
    start = _checked_start(p, job, given.get("start", file.start))
    options = _with_one_birth_rate(p, options, given)
    surroundings = Surroundings(groups, ages, start, named=frozenset([*given, *file.values]))
    options["engine"] = engine_for(options["engine"], needs_of(groups, ages))
    if "cycles" in options and job == "switching":
        options.setdefault("replicates", options.pop("cycles"))
    options.setdefault("replicates", KINDS[job].replicates)
    defaults = Base(p, options, surroundings, ages_under(options["engine"], ages))
    if source.grid_file:
        scenarios = from_grid(file.grid, defaults)
        varied = list(file.grid)
    else:
        scenarios, varied = _from_table(source, defaults, notes)
    of_surroundings = _varied_surroundings(p, surroundings, varied)

    notes += _overridden(p, varied, given)
    if not options["engine"].has_own_rules:
        idle = idle_parameters(p, defaults.ages, groups)
        notes += idle_notes(idle, varied, "swept")
        notes += idle_notes(idle, [*file.values, *given], "given")
    _check_names(p, job, scenarios[0].labels, surroundings.fixed)
    _check_effect(options, {*varied, *given, *file.values})
    return Plan(options, scenarios, surroundings, of_surroundings)


def _varied_surroundings(p: Parameters, surroundings: Surroundings, varied: list[str]) -> list[str]:
    """Return the varied settings of the groups and ages. Refuse any that the study lacks."""
    offered = surroundings.columns(p)
    for needed, names in (("groups", dispersal_columns(p)), ("ages", ageing_columns(p))):
        for name in varied:
            if name in names and name not in offered:
                raise refusal(f"to vary {name}, a study needs ", Argument(needed))
    return [name for name in varied if name in offered]


def _one_size(p: Parameters, file: Settings, given: Mapping[str, Any]) -> dict[str, float]:
    """Return the file's heads, unless the call gives the size in any way."""
    rivals = {"size", *HEADS} - vars(p).keys()
    of_call = rivals & given.keys()
    if len(of_call) > 1 or len(rivals & {*file.values, *file.heads}) > 1:
        raise ValueError("give only one of size, population and adults")
    return {} if of_call else file.heads


def _checked_start(p: Parameters, job: str, start: Any) -> str | None:
    if start is not None and not (is_settled(p, start) and KINDS[job].has_start):
        raise ValueError(
            'a study starts from R0 and size. Its only other start is "settled", for the jobs '
            f'"trajectories" and "fixation", and this is {start!r} for {job!r}'
        )
    return start


def _with_one_birth_rate(
    p: Parameters, options: dict[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The call's rho overrides a file's growth."""
    if "rho" not in given or "growth" in vars(p):
        return options
    if "growth" in given:
        raise ValueError("give only one of rho and growth")
    return {name: value for name, value in options.items() if name != "growth"}


def _with_shares(
    dispersal: Dispersal, file: Settings, p: Parameters, given: Mapping[str, Any]
) -> Dispersal:
    """Add the call's shares who leave. A grid's axis can stand in for one value."""
    names = [name for name in LEAVERS if name not in vars(p)]
    of_axes = {name: file.grid[name][0] for name in names if name in file.grid}
    of_call = {name: given[name] for name in names if name in given}
    return cast(Dispersal, {**of_axes, **dispersal, **of_call})


def _check_takes_groups(job: str) -> None:
    if job == "group_invasion":
        raise ValueError(
            'the job "group_invasion" has endlessly many alike groups, in which only the young '
            'move. For other groups, or adults who move, use the job "fixation" or "trajectories"'
        )
    if not KINDS[checks.choice("job", job, KINDS)].has_start:
        raise ValueError(f"the job {job!r} is for one population, and takes no groups")


def _file_settings(source: Source, variants: tuple[Variant, ...], notes: list[str]) -> Settings:
    """Return what a grid's file says. A table says nothing beside its scenarios."""
    if source.grid_file is None:
        return Settings(variants=variants)
    file = read_settings(source.grid_file, notes, source.encoding, variants)
    tables = {
        "[start] table": None if isinstance(file.start, str) else file.start,
        "[counts] table": file.counts,
        "[schedule] table": file.schedule,
    }
    refused = [part for part, content in tables.items() if content is not None]
    if refused:
        raise ValueError(
            f"{source.scenarios}: a sweep starts from R0 and size and holds its parameters still, "
            f"so it takes no {refused[0]}"
        )
    return file


def _from_table(source: Source, base: Base, notes: list[str]) -> tuple[list[Scenario], list[str]]:
    p = base.parameters
    if isinstance(source.content, pd.DataFrame):
        check_plain_labels(p, source.content)
    known = (*base.columns, *HEADS)
    table = read_table(source.content, known, notes, encoding=source.encoding, sheet=source.sheet)
    labels = [source.labels] if isinstance(source.labels, str) else list(source.labels)
    # A stored study keeps what it ran.
    newer = head_columns(table, list(vars(p)), labels)
    newer += [name for name in ONCE_LABELS if name in base.columns and name not in vars(p)]
    for place, heading in enumerate(table.header):
        if canonical(heading, ageing_columns(p)) and heading not in labels:
            cells = [cell for cell in table.column(place) if not is_missing(cell)]
            if cells and not any(map(is_number, cells)):  # such as "early" and "late"
                labels.append(heading)
            elif not base.surroundings.ages:
                notes.append(Message(f"{heading!r} sets nothing without ", Argument("ages")))
    for heading in set(source.stored_labels).intersection(table.header) - {*labels}:
        labels.append(heading)
        if canonical(heading, newer):
            notes.append(
                f"the stored study ran with {heading!r} as a label, and goes on so. To have it "
                "take effect, choose another folder"
            )
    for heading in set(table.header) - {*labels, *source.stored_labels}:
        if canonical(heading, ["life_table"]) and not base.surroundings.ages:
            raise refusal(
                f"the column {heading!r} would only be a label, and no scenario would follow that "
                "table. All scenarios share their ages: run a study for each table, with ",
                Argument("ages", ""),
            )
    return from_table(table, base, labels, notes)


def _overridden(p: Parameters, varied: list[str], given: Mapping[str, Any]) -> list[str]:
    """Say which of the call's values give way to the scenarios' own."""
    sizes = [name for name in ("size", *HEADS) if name not in vars(p)]
    return [
        f"the scenarios' own values of {name} count, and not the {given[setting]} given"
        for name in varied
        for setting in (sizes if name in sizes else [name])
        if setting in given
    ]


def _check_names(p: Parameters, job: str, labels: Iterable[str], fixed: list[str]) -> None:
    """Refuse a label that is meant as a setting, and a name that a result would overwrite."""
    shared = [*(LEAVERS.keys() & KINDS[job].options), *fixed]
    for label in labels:
        if canonical(label, shared):
            raise ValueError(
                f"all scenarios share {label}, so it cannot be a column; run a study for each"
            )
    results = KINDS[job].columns(states_of(p)).names
    # A table that serves the usual jobs serves any, so their columns are never labels.
    usual = [KINDS[name].columns(states_of(p)).names for name in ("trajectories", "fixation")]
    for what, clashes in (
        ("label column", results.union(*usual).intersection(labels)),
        ("parameter", results.intersection(vars(p))),
    ):
        if clashes:
            raise ValueError(f"the {what} {min(clashes)!r} has the name of a result; rename it")


def _check_effect(options: dict[str, Any], named: set[str]) -> None:
    """Refuse a start or an engine for a job that chooses its own. `named` is what the user set."""
    if KINDS[options["job"]].has_start:
        return
    unused = named & {"R0", options.get("along", "R0")}
    if unused or options["engine"] != COUNTS:
        raise ValueError(
            f"{min(unused, default='engine')} has no effect on the job {options['job']!r}"
        )


def _checked_option(name: str, value: Any) -> Any:
    if name == "bounds":
        return list(checks.interval(name, value))
    if name in ("along", "invader", "resident") or value is None:
        return value
    if name == "thresholds":
        return list(checked_thresholds(value))
    return checks.number(name, value, 0)
