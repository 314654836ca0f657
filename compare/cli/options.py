"""The options that commands share, and how a file, a preset and flags combine."""

import dataclasses
import importlib.util
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Self

import typer

from compare.studies.inputs.headings import check_capital, known_name
from compare.studies.inputs.settings import Settings, parse_axis, parse_value, read_settings
from compare.studies.inputs.variants import schedule_of
from ode.model.parameters import Parameters, with_variants
from ode.model.schedule import Model
from ode.model.variants import resolved
from ode.starts import resolve_start


def _option(text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, show_default=False)


File = Annotated[Path | None, typer.Argument(help="A TOML file of parameters and settings.")]
Preset = Annotated[str | None, _option("chimpanzee, hunter-gatherer (the default) or bistable.")]
Set = Annotated[
    list[str] | None,
    _option("Change a parameter or R0, as in L=35 or beta=1/16.", "--set", metavar="NAME=VALUE"),
]
Variants = Annotated[
    list[str] | None,
    _option("Change the model: inheritance, care or choice.", "--variant", metavar="NAME"),
]
Ramp = Annotated[
    list[str] | None,
    _option(
        "Move a parameter along straight lines, as in L=0:28,5000:40. Repeat it for others.",
        metavar="NAME=YEAR:VALUE,...",
    ),
]
Steps = Annotated[
    list[str] | None,
    _option(
        "Change a parameter in steps, as in L=0:30,200:40. Repeat it for others.",
        "--steps",
        metavar="NAME=YEAR:VALUE,...",
    ),
]
Axis = Annotated[
    list[str] | None, _option("An axis; give one or two.", metavar="NAME=FROM:TO:COUNT")
]
MaxEvents = Annotated[float | None, _option("Another limit on the number of events; may be inf.")]
Along = Annotated[
    str | None, _option("The parameter to search, and its bounds.", metavar="NAME=LOW:HIGH")
]
Invader = Annotated[str | None, _option("guarding, multiple_mating, or a variant's strategy.")]
Resident = Annotated[str | None, _option("The strategy that is invaded, if there are over two.")]
Share = Annotated[
    float | None, _option("Share of multiple maters at the start (default 0.5).", "--R0", "--r0")
]
Years = Annotated[float | None, _option("Years to simulate.")]
Step = Annotated[float | None, _option("Years between rows (default: a hundredth of the run).")]
Horizon = Annotated[float | None, _option("Years after which a replicate counts as undecided.")]
Replicates = Annotated[int | None, _option("Number of replicates.")]
Size = Annotated[float | None, _option("Population, in multiples of the paper's (default 1).")]
Seed = Annotated[int | None, _option("Seed (default: a fresh one, which is recorded).")]
Engine = Annotated[str | None, _option("counts (the default), individuals or mesa.")]
Workers = Annotated[int | None, _option("Cores to use (default: all).")]
Out = Annotated[Path, typer.Option(help="Folder for the results.")]
Overwrite = Annotated[bool, _option("Replace earlier results.", "--overwrite")]

RESULTS = Path("results")


@dataclasses.dataclass(frozen=True)
class Request:
    parameters: Parameters
    model: Model
    """The parameters, or their schedule."""
    start: dict[str, Any]
    """`R0=` or `start=`, or neither."""
    options: dict[str, Any]
    """The settings that the command takes, and that were given."""
    set_names: frozenset[str]
    last_change: float = 0

    def refuse_set(self, names: Iterable[str], role: str) -> None:
        if ignored := self.set_names & set(names):
            raise ValueError(f"{min(ignored)} is {role}, so --set would have no effect on it")

    def without_start(self) -> Self:
        if self.start:
            if "R0" in self.set_names:
                raise ValueError("this command starts from an equilibrium, and takes no R0")
            warn(["this command starts from an equilibrium, and does not use the file's start"])
        return self


def request(
    file: Path | None,
    preset: str | None,
    variants: list[str] | None,
    changes: list[str] | None,
    R0: float | None = None,
    *,
    moves: tuple[list[str] | None, list[str] | None] | None = None,
    **flags: Any,
) -> Request:
    """Combine, from weakest to strongest: the preset, the file, `--set`, and other flags.

    `moves` are --ramp and --steps, for a command that takes a schedule.
    """
    notes, extra = list[str](), tuple(map(resolved, variants or ()))
    settings = read_settings(file, notes, None, extra) if file else Settings(variants=extra)
    if settings.grid:
        raise ValueError(f"{file} has a grid; run it with `mateguard sweep`")
    if settings.start is not None and "R0" in settings.values:
        raise ValueError(f"{file} gives both R0 and a start; keep one")
    p = with_variants(settings.variants, {})
    assigned = assignments(p, changes)
    values = settings.values | assigned | given(preset=preset, R0=R0, **flags)
    p = p.replace(
        **vars(Parameters.preset(values.pop("preset", "hunter-gatherer")))
        | {name: values.pop(name) for name in vars(p) if name in values}
    )
    start = {} if settings.start is None else {"start": resolve_start(p, None, settings.start)}
    if "R0" in values:
        start = {"R0": values.pop("R0")}
    if unused := [name for name in values if name not in flags]:
        notes.append(f"this command does not use {', '.join(unused)} from {file}")
    options = {name: values[name] for name in flags if name in values}
    asked = Request(p, p, start, options, frozenset(assigned))

    tables = [settings.schedule] * bool(settings.schedule) + _moves(p, *moves or (None, None))
    if tables:
        if moves is None:
            raise ValueError(
                f"{file} has a schedule, and this command needs parameters that hold still"
            )
        moving = [name for table in tables for name in table if name in vars(p)]
        asked.refuse_set(moving, "on a schedule")
        notes += [
            f"{name} follows its schedule, and not its one value in {file}"
            for name in dict.fromkeys(moving)
            if name in settings.values
        ]
        notes += [
            f"{name} follows the option, and not its schedule in {file}"
            for name in dict.fromkeys(moving)
            if moving.count(name) > 1
        ]
        model = schedule_of(p, *tables)
        last = max(max(table["years"]) for table in tables)
        asked = dataclasses.replace(asked, model=model, last_change=last)
    warn(notes)
    return asked


def _moves(p: Parameters, ramps: list[str] | None, steps: list[str] | None) -> list[Any]:
    """Return a schedule's table for each parameter that --ramp or --steps names."""
    tables = {}
    for flag, entries in (("--ramp", ramps), ("--steps", steps)):
        for name, text in pairs(p, flag, entries).items():
            points = [point.split(":") for point in text.split(",")]
            if any(len(point) != 2 for point in points):
                raise ValueError(
                    f"{flag} takes NAME=YEAR:VALUE,..., as in L=0:28,5000:40, not {text}"
                )
            if name in tables:
                raise ValueError(f"give --ramp or --steps for {name}, not both")
            years, values = (
                [parse_value(key, point[i]) for point in points]
                for i, key in enumerate(("years", name))
            )
            tables[name] = {"years": years, name: values, "ramp": flag == "--ramp"}
    return list(tables.values())


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=2)


def assignments(p: Parameters, changes: list[str] | None) -> dict[str, Any]:
    """Return the values of `--set`."""
    return {name: parse_value(name, text) for name, text in pairs(p, "--set", changes).items()}


def axes(p: Parameters, entries: list[str] | None, *others: str) -> dict[str, list[float]]:
    """Return one or two `--axis` options."""
    found = {}
    for name, text in pairs(p, "--axis", entries, *others).items():
        if len(parts := text.split(":")) != 3 or not parts[2].isdecimal():
            raise ValueError(
                f"--axis takes NAME=FROM:TO:COUNT, as in L=10:50:41, not {name}={text}"
            )
        found[name] = parse_axis(name, {"from": parts[0], "to": parts[1], "count": int(parts[2])})
    if len(found) > 2 or any(len(set(values)) < 2 for values in found.values()):
        raise ValueError("give one or two --axis options, each with two or more different values")
    return found


def paper_plane(points: int) -> list[str]:
    return [f"L=10:50:{points}", f"t1=30:60:{points}"]


def ranges(p: Parameters, flag: str, entries: list[str] | None) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in pairs(p, flag, entries).items():
        if text.count(":") != 1:
            raise ValueError(f"{flag} takes NAME=LOW:HIGH, as in t1=40:55, not {name}={text}")
        low, high = (parse_value(name, end) for end in text.split(":"))
        found[name] = low, high
    return found


def pairs(p: Parameters, flag: str, entries: list[str] | None, *others: str) -> dict[str, str]:
    """Split each NAME=TEXT, where the name is a parameter, R0 or one of `others`."""
    found, notes = {}, list[str]()
    for entry in entries or ():
        key, equals, text = entry.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes a name, '=' and a value, not {entry!r}")
        if (name := known_name(key, (*vars(p), "R0", *others))) in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[name], parts = text, text.split(":")[:2]
        if flag in ("--ramp", "--steps"):
            parts = [point.rpartition(":")[2] for point in text.split(",")]
        check_capital(key, name, (parse_value(name, part) for part in parts), notes)
    warn(notes)
    return found


def require_extra(extra: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise ValueError(
            f"this needs the '{extra}' extra. In mateguard's source folder, run: "
            f'pip install ".[{extra}]"'
        )
