"""The options that commands share, and how a file, a preset and flags combine."""

import dataclasses
import importlib.util
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from compare.studies.inputs.settings import Settings, known_name, parse_value, read_settings
from ode.model.parameters import PARAMETERS, Parameters
from ode.model.state import State


def _option(text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, show_default=False)


File = Annotated[Path | None, typer.Argument(help="A TOML file of parameters and settings.")]
Preset = Annotated[str | None, _option("chimpanzee, hunter-gatherer (the default) or bistable.")]
Set = Annotated[
    list[str] | None,
    _option("Change a parameter or R0, as in L=35 or beta=1/16.", "--set", metavar="NAME=VALUE"),
]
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
    start: dict[str, Any]
    """`R0=` or `start=`, or neither."""
    options: dict[str, Any]
    """The settings that the command takes, and that were given."""


def request(
    file: Path | None, preset: str | None, changes: list[str] | None, R0: float | None, **flags: Any
) -> Request:
    """Combine, from weakest to strongest: the preset, the file, `--set`, and other flags."""
    notes: list[str] = []
    settings = read_settings(file, notes) if file else Settings()
    if settings.grid:
        raise ValueError(f"{file} has a grid; run it with `mateguard sweep`")
    if settings.start is not None and "R0" in settings.values:
        raise ValueError(f"{file} gives both R0 and a start; keep one")
    values = settings.values | assignments(changes, preset=preset, R0=R0, **flags)
    base = Parameters.preset(values.pop("preset", "hunter-gatherer"))
    p = base.replace(**{name: values.pop(name) for name in PARAMETERS if name in values})
    start = {} if settings.start is None else {"start": State(**settings.start)}
    if "R0" in values:
        start = {"R0": values.pop("R0")}
    if unused := [name for name in values if name not in flags]:
        notes.append(f"this command does not use {', '.join(unused)} from {file}")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Request(p, start, {name: values[name] for name in flags if name in values})


def assignments(changes: list[str] | None, **flags: Any) -> dict[str, Any]:
    """Return the values of `--set`, and of the flags that were given."""
    values = {name: parse_value(name, text) for name, text in pairs("--set", changes).items()}
    return values | {name: value for name, value in flags.items() if value is not None}


def pairs(flag: str, entries: list[str] | None) -> dict[str, str]:
    """Split each NAME=TEXT, where the name is a parameter or R0."""
    found = {}
    for entry in entries or ():
        key, equals, text = entry.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes a name, '=' and a value, not {entry!r}")
        if (name := known_name(key, (*PARAMETERS, "R0"))) in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[name] = text
    return found


def require_extra(extra: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise ValueError(
            f"this needs the '{extra}' extra. In mateguard's source folder, run: "
            f'pip install ".[{extra}]"'
        )
