"""How a file, a preset and the shared options combine into what a command is asked."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from compare.cli import options as o
from compare.cli import output
from compare.inputs.ages import ages_of
from compare.inputs.groups import groups_of
from compare.inputs.series import read_series
from compare.inputs.settings import (
    AGEING,
    DISPERSAL,
    Ageing,
    Dispersal,
    Settings,
    parse_ageing,
    parse_count,
    parse_dispersal,
    parse_value,
    read_settings,
)
from compare.inputs.variants import schedule_of
from ode.ages.value import Ages
from ode.analyses.idle import idle_notes, idle_parameters
from ode.analyses.landscapes import row_parameters
from ode.groups.growth import with_growth
from ode.groups.heads import size_in_heads, with_counts
from ode.groups.value import Groups
from ode.model.parameters import Parameters, require_mean_ages, states_of, with_variants
from ode.model.rows import HEADS
from ode.model.schedule import Model, changes_at, changing, first_set, from_columns
from ode.model.state import State, is_settled
from ode.starts.single import resolve_start
from ode.support.messages import warn_of

MODEL = ("preset", "variant", "changes", "growth")
START = ("R0", "start", "counts")
SIZE = ("size", *HEADS)
SCHEDULE = ("ramp", "steps", "schedule", "interpolate", "encoding", "sheet")
SAMPLING = ("replicates", "seed", "engine", "max_events")
OUTPUT = ("workers", "columns", "figure", "out", "overwrite")
TYPES = {
    "variant": o.Variants,
    "changes": o.Set,
    "R0": o.Share,
    "max_events": o.MaxEvents,
    "life_table": o.LifeTable,
    "birth_sex_ratio": o.BirthSexRatio,
}
"""Those options whose type in `options` is not simply their name with a capital."""

Command = Callable[..., None]

COMMANDS: dict[str, Command] = {}
"""All that `asking` has made."""

Outcome = TypeVar("Outcome")


class StartArguments(TypedDict, total=False):
    """Only a settled start has both."""

    R0: float
    start: State | str


class CallOptions(TypedDict, total=False):
    """The keyword arguments that commands pass on to the function that does their work."""

    size: float
    groups: Groups
    ages: Ages
    years: float
    step: float
    horizon: float
    follow: float
    replicates: int
    precision: float
    cycles: int
    thresholds: tuple[float, float]
    method: str
    invader: str
    resident: str
    seed: int
    engine: str
    max_events: float


@dataclasses.dataclass(frozen=True)
class Request:
    file: Path | None
    parameters: Parameters
    model: Model
    """The parameters, or their schedule."""
    start: StartArguments
    options: CallOptions
    """The settings that the command takes, and that were given."""
    typed: frozenset[str]
    """The parameters and settings that were given on the command line."""
    growth: float | None = None
    """That from which rho follows, if one does."""
    start_name: str | None = None
    """The start's, if it was given by one. `start` may have the state that it stands for."""
    last_change: float = 0
    workers: int | None = None
    columns: int | None = None
    figure: str | None = None
    out: Path = Path("results")
    overwrite: bool = False

    def reserve(self, name: str, *endings: str, drawn: bool = True) -> output.Files:
        """By default, the files are a table, its settings, the whole result and a figure."""
        figure = o.figure_format(self.figure) if drawn else None
        endings = endings or (".csv", ".json", ".parquet")
        return output.Files(self.out / name, endings, self.overwrite, figure, self.columns)

    def run(
        self, label: str, function: Callable[..., Outcome], *given: Any, **more: Any
    ) -> Outcome:
        """Call a function with the start and the settings, on the workers, under a progress bar."""
        with output.progress_bar(label) as bar:
            options = {**self.start, **self.options, **more}
            return function(*given, **options, workers=self.workers, progress=bar)

    def refuse_set(self, names: Collection[str], role: str) -> None:
        if self.growth is not None and "rho" in names:
            raise ValueError(f"rho is {role}, so it cannot follow from growth")
        if ignored := self.typed & set(names):
            raise ValueError(f"{min(ignored)} is {role}, so --set would have no effect on it")

    def warn_of_fixed_rho(self, ranges: Mapping[str, ArrayLike]) -> None:
        """Say so if the growth does not hold over the ranges of some parameters."""
        if self.growth is not None:
            warn_of(
                _fixed_rho_notes(
                    self, self.parameters, ranges, "`mateguard sweep` gives each its own"
                )
            )

    def drop(self, names: Iterable[str], need: str) -> None:
        """Leave out settings that would have no effect without another option."""
        for name in sorted(self.options.keys() & names):
            if name in self.typed:
                raise ValueError(f"--{name.replace('_', '-')} needs {need}")
            warn_of([f"this command does not use {name} from {self.file}"])
            self.options.pop(name)  # type: ignore[misc]


def asking(*shared: str) -> Callable[[Command], Command]:
    """Make a command, whose first argument is the `Request` of a file and some shared options."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_request(file: Path | None, **given: Any) -> None:
            flags = {name: given.pop(name) for name in shared}
            command(request(file, flags), **given)

        # Typer reads the options from the signature, so give it the shared ones and the own ones.
        _, *own_options = inspect.signature(command).parameters.values()
        options = [*map(_shared_option, ("file", *shared)), *own_options]
        with_request.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
        with_request.__annotations__ = {option.name: option.annotation for option in options}
        COMMANDS[command.__name__.removeprefix("noise_")] = with_request
        return with_request

    return decorate


def _shared_option(name: str) -> inspect.Parameter:
    annotation = TYPES.get(name) or getattr(o, name.capitalize())
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Parameter(name, kind, default=None, annotation=annotation)


def request(file: Path | None, flags: dict[str, Any]) -> Request:
    """Combine, from weakest to strongest: the preset, the file, `--set`, and other flags.

    `flags` has each option that the command takes, with None for those that were not given.
    """
    notes: list[str] = []
    variants = o.variants(flags["variant"])
    settings = read_settings(file, notes, None, variants) if file else Settings(variants=variants)
    if settings.grid:
        raise ValueError(f"{file} has a grid; run it with `mateguard sweep`")
    model = with_variants(settings.variants, {})
    assigned = o.assignments(model, flags["changes"])
    if "R0" in assigned and "R0" not in flags:
        raise ValueError("this command chooses its own start, and takes no R0")
    p = _parameters(model, settings.values | assigned | o.given(preset=flags.get("preset")))

    typed = o.given(R0=assigned.get("R0")) | _parsed(p, o.given(**flags))
    stored = _stored_options(p, settings)
    if unused := [name for name in stored if name not in flags]:
        notes.append(f"this command does not use {', '.join(unused)} from {file}")
    stored = {name: value for name, value in stored.items() if name in flags}
    start = _start(p, typed, stored, file)
    size = _one_of(SIZE, typed, stored, file)
    passed_on = flags.keys() - {*MODEL, *START, *SIZE, *SCHEDULE, *OUTPUT}
    given = {name: value for name, value in (stored | typed).items() if name in passed_on}
    options = _call_options(given, p, typed, notes)
    growth = _growth(p, typed, assigned, settings) if "growth" in flags else None
    idle = idle_parameters(p, options.get("ages"), options.get("groups"))
    notes += idle_notes(idle, [*settings.values, *assigned, *typed.keys() & {"growth"}], "given")
    asked = Request(
        file=file,
        parameters=p,
        model=p,
        start={},
        options=options,
        growth=growth,
        typed=frozenset(assigned.keys() | (passed_on & typed.keys())),
        **{name: typed[name] for name in OUTPUT if name in typed},
    )
    if settings.schedule and "ramp" not in flags:
        raise ValueError(
            f"{file} has a schedule, and this command needs parameters that hold still"
        )
    asked = _with_growth(_scheduled(asked, settings, typed, notes), notes)
    options = asked.options
    start_arguments, sizing = _start_and_size(asked.model, start, size, options)
    warn_of(notes)
    start_name = start["start"] if isinstance(start.get("start"), str) else None
    return dataclasses.replace(
        asked, start=start_arguments, start_name=start_name, options=options | sizing
    )


def _parameters(model: Parameters, values: dict[str, Any]) -> Parameters:
    preset = Parameters.preset(values.get("preset", "hunter-gatherer"))
    return row_parameters(model, vars(preset) | values)


def _call_options(
    given: dict[str, Any], p: Parameters, typed: dict[str, Any], notes: list[str]
) -> CallOptions:
    """Return the options with `groups` and `ages` in place of all that describes them."""
    dispersal = cast(Dispersal, {name: given[name] for name in DISPERSAL if name in given})
    ageing = cast(Ageing, {name: given[name] for name in AGEING if name in given})
    options = cast(CallOptions, {x: given[x] for x in given if x not in (*DISPERSAL, *AGEING)})
    tables = [name for name, value in given.items() if isinstance(value, Path)]
    _check_table_options(typed, tables)
    encoding = typed.get("encoding")
    if dispersal:
        options["groups"] = groups_of(dispersal, p, notes, encoding)
    ages = ages_of(ageing, notes, encoding, None if "schedule" in typed else typed.get("sheet"))
    if ages is None:
        require_mean_ages(vars(p))
    else:
        options["ages"] = ages
    return options


def _stored_options(p: Parameters, settings: Settings) -> dict[str, Any]:
    """Return all that a file says beside the model."""
    values = {name: x for name, x in settings.values.items() if name not in (*vars(p), "preset")}
    starts = o.given(start=settings.start, counts=settings.counts)
    return {**values, **settings.heads, **starts, **settings.dispersal, **settings.ageing}


def _parsed(p: Parameters, typed: dict[str, Any]) -> dict[str, Any]:
    """Return the flags, with those read that come as text."""
    parsed: dict[str, Any] = {**parse_dispersal(typed, Path()), **parse_ageing(typed, Path())}
    if "start" in typed:
        parsed["start"] = parse_value("resident", typed["start"])
    if "counts" in typed:
        entries = o.pairs(p, "--counts", typed["counts"].split(","), known=states_of(p))
        parsed["counts"] = {name: parse_count(name, text) for name, text in entries.items()}
    return typed | parsed


def _one_of(
    rivals: Iterable[str], typed: dict[str, Any], stored: dict[str, Any], file: Path | None
) -> dict[str, Any]:
    """Return the one of several rival settings that counts. A flag overrides the file."""
    from_flags = {name: typed[name] for name in rivals if name in typed}
    from_file = {name: stored[name] for name in rivals if name in stored}
    if len(from_file) > 1:
        raise ValueError(f"{file} gives both {' and '.join(from_file)}; keep one")
    if len(from_flags) > 1:
        raise ValueError(f"give only one of --{' and --'.join(from_flags)}")
    return from_flags or from_file


def _growth(
    p: Parameters, typed: dict[str, Any], assigned: dict[str, Any], settings: Settings
) -> float | None:
    """Return the growth that stands in for rho, if one does. A flag overrides the file."""
    if "growth" in typed and "rho" in assigned:
        raise ValueError("give only one of --growth and --set rho")
    in_file = None if "growth" in vars(p) or "rho" in assigned else settings.values.get("growth")
    return typed.get("growth", in_file)


def _with_growth(asked: Request, notes: list[str]) -> Request:
    """Return the request with the rho that its growth calls for. A schedule's first set counts."""
    if asked.growth is None:
        return asked
    options = asked.options
    first, groups = with_growth(
        first_set(asked.model), asked.growth, options.get("ages"), options.get("groups")
    )
    model: Model = first
    if moving := changing(asked.model):
        model = from_columns(first, changes_at(asked.model), moving)
        notes += _fixed_rho_notes(asked, first, moving, "put rho on the schedule to change it")
    return dataclasses.replace(
        asked,
        parameters=asked.parameters.replace(rho=first.rho),
        model=model,
        options=options | cast(CallOptions, o.given(groups=groups)),
    )


def _fixed_rho_notes(
    asked: Request, p: Parameters, ranges: Mapping[str, ArrayLike], remedy: str
) -> list[str]:
    """Name the parameters that vary, and whose other values would call for another rho."""
    ages = asked.options.get("ages")
    rests_on = {"L", "s0", "t1"} - idle_parameters(p, ages, asked.options.get("groups")).keys()
    return [
        f"the growth holds at {name} = {vars(p)[name]:g}. At its other values rho stays the same, "
        f"and the growth does not; {remedy}"
        for name in ranges
        if name in rests_on and np.ptp(ranges[name])
    ]


def _start(
    p: Parameters, typed: dict[str, Any], stored: dict[str, Any], file: Path | None
) -> dict[str, Any]:
    """Return the one of START that counts; or a settled start, with any R0."""
    given = stored | typed
    if "counts" not in typed and is_settled(p, given.get("start")):
        return o.given(start=given["start"], R0=given.get("R0"))
    return _one_of(START, typed, stored, file)


def _start_and_size(
    model: Model, start: dict[str, Any], size: dict[str, Any], options: CallOptions
) -> tuple[StartArguments, CallOptions]:
    """Turn head counts and a population into the arguments `start`, and `size` or `groups`.

    If the `options` have groups, a strategy's name stays, for each group's own equilibrium.
    """
    p = first_set(model)
    ages = options.get("ages")
    counts = start.get("counts")
    if counts:
        start = {"start": counts}
        counted = resolve_start(p, None, counts).to_array() @ states_of(p).heads
        size = size or {"population": counted}
    if size and "size" not in size:
        shared_size, groups = size_in_heads(p, size, options.get("groups"), **start, ages=ages)
        size = o.given(size=shared_size, groups=groups)
    if counts and "size" not in size:
        return {}, {"groups": with_counts(p, size["groups"], counts)}
    if counts:
        start = {"start": State.from_counts(counts, size["size"])}
    by_group = "groups" in options and isinstance(start.get("start"), str)
    if "start" in start and not (by_group or is_settled(p, start["start"])):
        start = {"start": resolve_start(p, None, start["start"], ages)}
    return cast(StartArguments, start), cast(CallOptions, size)


def _check_table_options(typed: dict[str, Any], other_tables: list[str]) -> None:
    """Refuse an option that says how to read a table, where there is none to read."""
    needless = typed.keys() & {"interpolate", "encoding", "sheet"}
    if other_tables:
        needless.discard("encoding")
    if "life_table" in other_tables:
        needless.discard("sheet")
    if needless and "schedule" not in typed:
        raise ValueError(f"--{min(needless)} needs --schedule")


def _scheduled(
    asked: Request, settings: Settings, typed: dict[str, Any], notes: list[str]
) -> Request:
    """Return the request with the schedule that its file and its options give, if they give one."""
    p = asked.parameters
    of_file = [settings.schedule] if settings.schedule else []
    of_options = []
    if "schedule" in typed:
        series = read_series(typed["schedule"], p, notes, typed.get("encoding"), typed.get("sheet"))
        of_options.append(series | {"ramp": typed.get("interpolate", False)})
    of_options += o.scheduled(p, typed.get("ramp"), typed.get("steps"))
    tables = of_file + of_options
    if not tables:
        return asked

    moving = [name for name in vars(p) if any(name in table for table in tables)]
    asked.refuse_set(moving, "on a schedule")
    for name in moving:
        options_that_move_it = sum(name in table for table in of_options)
        if options_that_move_it > 1:
            raise ValueError(f"{name} is in the file of --schedule; no other option may move it")
        if name in settings.values:
            notes.append(f"{name} follows its schedule, and not its one value in {asked.file}")
        if options_that_move_it and name in (settings.schedule or ()):
            notes.append(f"{name} follows the option, and not its schedule in {asked.file}")
    last_change = max(max(table["years"]) for table in tables)
    return dataclasses.replace(asked, model=schedule_of(p, *tables), last_change=last_change)
