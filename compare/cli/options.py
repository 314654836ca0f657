"""The options that commands share, and how their text is read."""

import importlib.util
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from compare.inputs.settings import parse_axis, parse_value, read_variant_file
from ode.model.parameters import Parameters
from ode.model.variants import BUILT_IN, Variant, resolved
from ode.support import checks
from ode.support.messages import warn_of
from ode.tables.headings import check_capital, known_name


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
    _option(
        "Change the model: inheritance, care, choice or a TOML file.", "--variant", metavar="NAME"
    ),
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
Start = Annotated[
    str | None,
    _option(
        "Start where this strategy lives alone; or settled, to mix the two so that R is --R0.",
        metavar="STRATEGY|settled",
    ),
]
Growth = Annotated[
    float | None, _option("In place of rho: the yearly growth without crowding, as in 0.05.")
]
Counts = Annotated[
    str | None,
    _option(
        "Start from head counts, as in FG=38,G=12,M=1,CG=61, without the retired. Unless a "
        "size is given, the population stays about that large.",
        metavar="STATE=COUNT,...",
    ),
]
Groups = Annotated[
    str | None, _option("A number of groups, or a table with a row for each.", metavar="N|FILE")
]
Daughters = Annotated[float | None, _option("Share of daughters who join another group.")]
Sons = Annotated[float | None, _option("Share of sons who join another group.")]
Moves = Annotated[
    list[str] | None,
    _option(
        "Changes of group a year: of everybody, as in 0.1, or of a state or a kind of state, as in "
        "male=1. Repeat it for others.",
        metavar="[NAME=]RATE",
    ),
]
Links = Annotated[
    str | None,
    _option("islands (the default), by_size, line, ring, or a table of from, to and weight."),
]
Ages = Annotated[
    bool | None, _option("True ages, from the parameters. The next four imply it.", "--ages")
]
LifeTable = Annotated[Path | None, _option("A table with the columns age, and lx, qx, px or nMx.")]
Maturity = Annotated[
    list[str] | None,
    _option("The age of maturity, or that of one sex, as in female=5.", metavar="[SEX=]YEARS"),
]
Fertility = Annotated[
    str | None, _option("The life table's column of births by age.", metavar="COLUMN")
]
BirthSexRatio = Annotated[float | None, _option("Sons born for each daughter (default 1).")]
Curve = Annotated[
    str | None,
    _option(
        "A Kaplan-Meier curve's rows are steps, one for each death, or samples at chosen ages."
    ),
]
Population = Annotated[
    float | None,
    _option("In place of --size: the young and the fertile once settled, without the retired."),
]
Adults = Annotated[float | None, _option("In place of --size: fertile adults, once settled.")]
Schedule = Annotated[
    Path | None,
    _option("A table with a column t of years, and one for each parameter that changes."),
]
Interpolate = Annotated[
    bool | None, _option("Join the rows of --schedule by straight lines.", "--interpolate")
]
Encoding = Annotated[str | None, _option("The table's encoding, such as cp1250.")]
Sheet = Annotated[str | None, _option("The workbook's sheet to read.")]
Follow = Annotated[float | None, _option("Years to see whether the winner dies out (default 200).")]
Cycles = Annotated[int | None, _option("Stays in each strategy (default 200).")]
Thresholds = Annotated[
    tuple[float, float] | None,
    _option("The values of R at which stays end (default 0.1 0.9).", metavar="LOW HIGH"),
]
Years = Annotated[float | None, _option("Years to simulate.")]
Step = Annotated[float | None, _option("Years between rows (default: a hundredth of the run).")]
Horizon = Annotated[float | None, _option("Years after which a replicate counts as undecided.")]
Replicates = Annotated[int | None, _option("Number of replicates.")]
Size = Annotated[
    float | None, _option("Population, in multiples of the paper's few hundred (default 1).")
]
Seed = Annotated[int | None, _option("Seed (default: a fresh one, which is recorded).")]
Engine = Annotated[
    str | None, _option("counts, individuals, site or mesa (default: the fastest that can).")
]
Workers = Annotated[int | None, _option("Cores to use (default: all).")]
Columns = Annotated[
    int | None, typer.Option(min=1, max=2, help="Fit the figure to 1 or 2 columns of a journal.")
]
Figure = Annotated[str | None, _option("The figure's format: png (the default), pdf or svg.")]
Out = Annotated[Path | None, _option("Folder for the results (default: results).")]
Overwrite = Annotated[bool | None, _option("Replace earlier results.", "--overwrite")]


def variants(entries: list[str] | None) -> tuple[Variant, ...]:
    """Return those that `--variant` names. Each entry is a built-in one, or a file of some."""
    found: list[Variant] = []
    notes: list[str] = []
    for entry in entries or ():
        if entry in BUILT_IN or not (Path(entry).suffix or Path(entry).is_file()):
            found.append(resolved(entry))
        else:
            found += read_variant_file(Path(entry), notes)
    warn_of(notes)
    return tuple(found)


def scheduled(p: Parameters, ramps: list[str] | None, steps: list[str] | None) -> list[Any]:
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
            years = [parse_value("years", year) for year, _ in points]
            values = [parse_value(name, value) for _, value in points]
            tables[name] = {"years": years, name: values, "ramp": flag == "--ramp"}
    return list(tables.values())


def figure_format(name: str | None) -> str:
    return checks.choice("format for a figure", (name or "png").lower(), ("png", "pdf", "svg"))


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def assignments(p: Parameters, changes: list[str] | None) -> dict[str, Any]:
    """Return the values of `--set`."""
    return {name: parse_value(name, text) for name, text in pairs(p, "--set", changes).items()}


def axes(p: Parameters, entries: list[str] | None, *others: str) -> dict[str, list[float]]:
    """Return one or two `--axis` options."""
    found = {}
    for name, text in pairs(p, "--axis", entries, *others).items():
        parts = text.split(":")
        if len(parts) != 3 or not parts[2].isdecimal():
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


def pairs(
    p: Parameters, flag: str, entries: list[str] | None, *others: str, known: Iterable[str] = ()
) -> dict[str, str]:
    """Split each NAME=TEXT, where the name is `known`, or else a parameter, R0 or in `others`."""
    found = {}
    notes: list[str] = []
    for entry in entries or ():
        key, equals, text = entry.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes a name, '=' and a value, not {entry!r}")
        name = known_name(key, known or (*vars(p), "R0", *others))
        if name in found:
            raise ValueError(f"{flag} gives {name} twice")
        found[name] = text
        parts = text.split(":")[:2]
        if flag in ("--ramp", "--steps"):
            parts = [point.rpartition(":")[2] for point in text.split(",")]
        check_capital(key, name, (parse_value(name, part) for part in parts), notes)
    warn_of(notes)
    return found


def require_extra(extra: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        raise ValueError(
            f"this needs the '{extra}' extra. In mateguard's source folder, run: "
            f'pip install ".[{extra}]"'
        )
