"""How a file, a preset and the shared options combine into what a command is asked."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from compare.cli import options as o
from compare.cli import output
from compare.studies.inputs.groups import groups_of
from compare.studies.inputs.series import read_series
from compare.studies.inputs.settings import (
    DISPERSAL,
    Settings,
    parse_count,
    parse_dispersal,
    parse_value,
    read_settings,
)
from compare.studies.inputs.variants import schedule_of
from ode.model.parameters import Parameters, states_of, with_variants
from ode.model.rows import HEADS
from ode.model.schedule import Model, first_set
from ode.model.state import State
from ode.starts import resolve_start, size_for

MODEL = ("preset", "variant", "changes")
START = ("R0", "start", "counts")
SIZE = ("size", *HEADS)
MOVES = ("ramp", "steps", "schedule", "interpolate", "encoding", "sheet")
SAMPLING = ("replicates", "seed", "engine", "max_events")
OUTPUT = ("workers", "columns", "figure", "out", "overwrite")
TYPES = {"variant": o.Variants, "changes": o.Set, "R0": o.Share, "max_events": o.MaxEvents}
"""Those options whose type in `options` is not simply their name with a capital."""


COMMANDS: dict[str, Callable[..., None]] = {}
"""All that `asking` has made."""

Outcome = TypeVar("Outcome")


@dataclasses.dataclass(frozen=True)
class Request:
    file: Path | None
    parameters: Parameters
    model: Model
    """The parameters, or their schedule."""
    start: dict[str, Any]
    """`R0=` or `start=`, or neither."""
    options: dict[str, Any]
    """The settings that the command takes, and that were given."""
    typed: frozenset[str]
    """The parameters and settings that were given on the command line."""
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
            options = self.start | self.options | more
            return function(*given, **options, workers=self.workers, progress=bar)

    def refuse_set(self, names: Iterable[str], role: str) -> None:
        if ignored := self.typed & set(names):
            raise ValueError(f"{min(ignored)} is {role}, so --set would have no effect on it")

    def drop(self, names: Iterable[str], need: str) -> None:
        """Leave out settings that would have no effect without another option."""
        for name in sorted(self.options.keys() & names):
            if name in self.typed:
                raise ValueError(f"--{name.replace('_', '-')} needs {need}")
            o.warn([f"this command does not use {name} from {self.file}"])
            del self.options[name]


def asking(*shared: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a command, whose first argument is the `Request` of a file and some shared options."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_request(file: Path | None, **given: Any) -> None:
            command(request(file, {name: given.pop(name) for name in shared}), **given)

        types = {"file": o.File} | {x: TYPES.get(x) or getattr(o, x.capitalize()) for x in shared}
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        every = [inspect.Parameter(x, kind, default=None, annotation=types[x]) for x in types]
        every += list(inspect.signature(command).parameters.values())[1:]
        with_request.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        with_request.__annotations__ = {x.name: x.annotation for x in every}
        COMMANDS[command.__name__.removeprefix("noise_")] = with_request
        return with_request

    return decorate


def request(file: Path | None, flags: dict[str, Any]) -> Request:
    """Combine, from weakest to strongest: the preset, the file, `--set`, and other flags.

    `flags` has each option that the command takes, with None for those that were not given.
    """
    notes = list[str]()
    extra = o.variants(flags["variant"])
    settings = read_settings(file, notes, None, extra) if file else Settings(variants=extra)
    if settings.grid:
        raise ValueError(f"{file} has a grid; run it with `mateguard sweep`")
    p = with_variants(settings.variants, {})
    assigned = o.assignments(p, flags["changes"])
    typed = o.given(**flags)
    values = settings.values | assigned | o.given(preset=flags.get("preset"))
    p = p.replace(
        **vars(Parameters.preset(values.pop("preset", "hunter-gatherer")))
        | {name: values.pop(name) for name in vars(p) if name in values}
    )
    typed = o.given(R0=assigned.get("R0")) | _parsed(p, typed)
    stored = values | settings.group | o.given(start=settings.start, counts=settings.counts)
    stored |= settings.dispersal
    if "R0" not in flags and "R0" in typed:
        raise ValueError("this command chooses its own start, and takes no R0")
    if unused := [name for name in stored if name not in flags]:
        notes.append(f"this command does not use {', '.join(unused)} from {file}")
    stored = {name: x for name, x in stored.items() if name in flags}
    if "R0" in assigned:
        del stored["R0"]
    start, size = (_one_of(names, typed, stored, file) for names in (START, SIZE))
    own = flags.keys() - {*MODEL, *START, *SIZE, *MOVES, *OUTPUT}
    options = {name: x for name, x in (stored | typed).items() if name in own}
    if dispersal := {name: options.pop(name) for name in DISPERSAL if name in options}:
        options["groups"] = groups_of(dispersal, p, notes, typed.get("encoding"))
        if any(isinstance(value, Path) for value in dispersal.values()) and "schedule" not in typed:
            typed.pop("encoding", None)
    named = frozenset(assigned) | own & typed.keys()
    asked = Request(file, p, p, {}, options, named, **{x: typed[x] for x in OUTPUT if x in typed})

    if tables := _schedules(p, settings, typed, notes):
        if "ramp" not in flags:
            raise ValueError(
                f"{file} has a schedule, and this command needs parameters that hold still"
            )
        moving = [name for table in tables for name in table if name in vars(p)]
        asked.refuse_set(moving, "on a schedule")
        for name in dict.fromkeys(moving):
            if moving.count(name) - (name in (settings.schedule or ())) > 1:
                raise ValueError(
                    f"{name} is in the file of --schedule; no other option may move it"
                )
            if name in settings.values:
                notes.append(f"{name} follows its schedule, and not its one value in {file}")
            if moving.count(name) > 1:
                notes.append(f"{name} follows the option, and not its schedule in {file}")
        last = max(max(table["years"]) for table in tables)
        asked = dataclasses.replace(asked, model=schedule_of(p, *tables), last_change=last)
    start, size = _group(asked.model, start, size, "groups" in options)
    o.warn(notes)
    return dataclasses.replace(asked, start=start, options=options | size)


def _parsed(p: Parameters, typed: dict[str, Any]) -> dict[str, Any]:
    if "start" in typed:
        typed["start"] = parse_value("resident", typed["start"])
    typed |= {x: parse_dispersal(x, typed[x], Path()) for x in DISPERSAL if x in typed}
    if "counts" in typed:
        entries = o.pairs(p, "--counts", typed["counts"].split(","), known=states_of(p))
        typed["counts"] = {name: parse_count(name, text) for name, text in entries.items()}
    return typed


def _one_of(
    names: Iterable[str], typed: dict[str, Any], stored: dict[str, Any], file: Path | None
) -> dict[str, Any]:
    """Return the one of several rival settings that counts. A flag overrides the file."""
    flagged, filed = ({x: given[x] for x in names if x in given} for given in (typed, stored))
    if len(filed) > 1:
        raise ValueError(f"{file} gives both {' and '.join(filed)}; keep one")
    if len(flagged) > 1:
        raise ValueError(f"give only one of --{' and --'.join(flagged)}")
    return flagged or filed


def _group(
    model: Model, start: dict[str, Any], size: dict[str, Any], grouped: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Turn head counts and a population into the arguments `start` and `size`.

    If the population is `grouped`, a strategy's name stays, for each group's own equilibrium.
    """
    p = first_set(model)
    counts = start.pop("counts", None)
    if counts:
        start["start"] = counts
        size = size or {
            "population": resolve_start(p, None, counts).to_array() @ states_of(p).heads
        }
    if size and "size" not in size:
        size = {"size": size_for(p, **size, **start)}
    if counts:
        start["start"] = State.from_counts(counts, size["size"])
    if "start" in start and not (grouped and isinstance(start["start"], str)):
        start["start"] = resolve_start(p, None, start["start"])
    return start, size


def _schedules(
    p: Parameters, settings: Settings, typed: dict[str, Any], notes: list[str]
) -> list[dict[str, Any]]:
    tables = [settings.schedule] if settings.schedule else []
    if path := typed.get("schedule"):
        series = read_series(path, p, notes, typed.get("encoding"), typed.get("sheet"))
        tables.append(series | {"ramp": typed.get("interpolate", False)})
    elif needless := typed.keys() & {"interpolate", "encoding", "sheet"}:
        raise ValueError(f"--{min(needless)} needs --schedule")
    return tables + o.moves(p, typed.get("ramp"), typed.get("steps"))
