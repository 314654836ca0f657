"""TOML files: a parameter set, how to run it, and for a sweep its grid."""

import dataclasses
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np

from abm.engines.table import ENGINES
from compare.inputs.surroundings import ageing_columns, dispersal_columns
from compare.inputs.variants import read_variants
from ode.model.parameters import PRESETS, Parameters, states_of, with_variants
from ode.model.rows import HEADS
from ode.model.states import STRATEGIES
from ode.model.variants import Variant
from ode.support import checks
from ode.support.messages import about, refusal
from ode.tables.headings import check_capital, known_name
from ode.tables.reading import check_scenario_count
from ode.tables.text import GROUPED, canonical, is_number, parse_number, read_text

PER_SCENARIO = ("R0", "size", "replicates")
"""Beside the parameters, what can differ between the scenarios of a study."""

JOBS = ("trajectories", "fixation", "invasion", "switching", "balance", "group_invasion")
WORDS = {"preset": tuple(PRESETS), "job": JOBS, "engine": tuple(ENGINES)}
STRATEGY_NAMES = ("invader", "resident")
WHOLE = ("replicates", "seed", "cycles")
YEARS = ("years", "step", "horizon", "follow")
SHARED = (*YEARS, "seed", "job", "engine", *STRATEGY_NAMES, "cycles", "variant")
TABLES = ("parameters", "start", "counts", "grid", "schedule")
DISPERSAL = ("groups", "daughters", "sons", "moves", "links")
AGEING = ("ages", "life_table", "maturity", "fertility", "birth_sex_ratio", "curve")
ALL = ""

# What TOML forbids and people write all the same: bare Greek keys, fractions and decimal commas.
LOOSE = re.compile(
    r"""(?P<keep>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"[^"\n]*"|'[^'\n]*'|\#.*)
    |(?<!\w)[^\W\d]*[^\W\x00-\x7f]\w*(?=\s*=)
    |(?<![\w.])\d[\d.]*[ ]*/[ ]*\d[\d.]*
    |(?<==)[ ]*\d+,\d+(?=[ ]*(\#|$))""",
    re.VERBOSE | re.MULTILINE,
)


class Dispersal(TypedDict, total=False):
    """What a file or a command says of groups, before any table that it names is read."""

    groups: int | Path
    daughters: float
    sons: float
    moves: dict[str, float]
    """By state or kind of state, or under ALL."""
    links: str | Path | list[list[float]]


class Ageing(TypedDict, total=False):
    """The same of true ages."""

    ages: bool
    life_table: Path
    maturity: dict[str, float]
    """By sex, or under ALL."""
    fertility: str
    birth_sex_ratio: float
    curve: str


@dataclasses.dataclass
class Settings:
    """What a file says, under canonical names."""

    values: dict[str, Any] = dataclasses.field(default_factory=dict)
    start: dict[str, float] | str | None = None
    counts: dict[str, float] | None = None
    heads: dict[str, float] = dataclasses.field(default_factory=dict)
    """The population, or its adults."""
    dispersal: Dispersal = dataclasses.field(default_factory=Dispersal)
    ageing: Ageing = dataclasses.field(default_factory=Ageing)
    grid: dict[str, list[float]] = dataclasses.field(default_factory=dict)
    variants: tuple[Variant, ...] = ()
    """The file's, and then those that the reader was given."""
    schedule: dict[str, Any] | None = None


class Typed(NamedTuple):
    """An entry of a file, with its key as it was spelled."""

    key: str
    value: Any


class _Float(float):
    """A number that remembers how it was written."""

    def __init__(self, text: str) -> None:
        self.text = text


def read_settings(
    path: Path, notes: list[str], encoding: str | None = None, variants: Iterable[Variant] = ()
) -> Settings:
    """`variants` are those that the model has from elsewhere; the file may set their parameters."""
    text = read_text(path, encoding, notes, free_text=False).replace("\xa0", " ")
    try:
        strict = LOOSE.sub(lambda m: m["keep"] or f'"{m[0].strip()}"', text)
        document = tomllib.loads(strict, parse_float=_Float)
        settings = _settings(document, tuple(variants), path.parent, notes)
        if not all(variant.name.isascii() for variant in settings.variants):
            read_text(path, encoding, [], free_text=True)  # a wrong code page would garble the name
        return settings
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise refusal(f"{path}: ", error) from None


def read_variant_file(path: Path, notes: list[str]) -> tuple[Variant, ...]:
    """Return a parameter file's variants, and note what else it says."""
    settings = read_settings(path, notes)
    if not settings.variants:
        raise ValueError(f"{path} holds no [[variant]]")
    tables = [name for name in TABLES if getattr(settings, name, None)]
    if unused := [
        *settings.values,
        *settings.heads,
        *settings.dispersal,
        *settings.ageing,
        *tables,
    ]:
        notes.append(f"only the variants of {path} are used, and not its {', '.join(unused)}")
    return settings.variants


def _settings(
    document: dict[str, Any], given: tuple[Variant, ...], folder: Path, notes: list[str]
) -> Settings:
    if not document:
        raise ValueError("it holds no settings")
    variant_keys = [key for key in document if canonical(key, ("variant", "variants"))]
    of_file = [variant for key in variant_keys for variant in read_variants(document.pop(key))]
    settings = Settings(variants=(*of_file, *(one for one in given if one not in of_file)))
    model = with_variants(settings.variants, {})
    entries, tables = _entries_and_tables(document, model)

    _take_entries(settings, entries, model, notes)
    of_no_variant = {
        name: entry.value for name, entry in entries.items() if name not in vars(model)
    }
    settings.dispersal = parse_dispersal(of_no_variant, folder)
    settings.ageing = parse_ageing(of_no_variant, folder)
    if {"rho", "growth"} <= entries.keys() and "growth" not in vars(model):
        raise ValueError("it gives both rho and growth; keep one")
    if isinstance(tables.get("start"), str):
        settings.start = parse_value("resident", tables["start"])
    elif "start" in tables:
        settings.start = _by_state(tables["start"], model, parse_value)
    if "counts" in tables:
        settings.counts = _by_state(tables["counts"], model, parse_count)
        if not settings.counts:
            raise ValueError("its [counts] table names no state")
    settings.grid = _grid(tables.get("grid", {}), model, notes)
    if "schedule" in tables:
        settings.schedule = _schedule(tables["schedule"], model, notes)
    return settings


def _take_entries(
    settings: Settings, entries: dict[str, Typed], model: Parameters, notes: list[str]
) -> None:
    """A variant's parameter may have the name of another setting, and then comes first."""
    for name, (key, value) in entries.items():
        if name in vars(model) or name not in (*DISPERSAL, *AGEING, *HEADS):
            settings.values[name] = parse_value(name, value, notes)
            check_capital(key, name, [settings.values[name]], notes)
        elif name in HEADS:
            settings.heads[name] = parse_count(name, value)


def _entries_and_tables(
    document: dict[str, Any], model: Parameters
) -> tuple[dict[str, Typed], dict[str, Any]]:
    """Return a file's single values, those under [parameters] included, and its other tables."""
    shared = [name for name in SHARED if name != "variant"]
    known = (*vars(model), *PER_SCENARIO, "preset", "growth", *shared, *HEADS, *DISPERSAL, *AGEING)
    entries = _renamed(document, (*known, *TABLES))
    table_names = [name for name in TABLES if name in entries and name not in vars(model)]
    tables = {name: entries.pop(name).value for name in table_names}
    for name, entry in _renamed(tables.get("parameters", {}), known).items():
        if name in entries:
            raise ValueError(f"{name} is given twice")
        entries[name] = entry
    return entries, tables


def _by_state(
    table: object, model: Parameters, parse: Callable[[str, object], float]
) -> dict[str, float]:
    entries = _renamed(table, states_of(model))
    return {state: parse(state, entry.value) for state, entry in entries.items()}


def _grid(table: object, model: Parameters, notes: list[str]) -> dict[str, list[float]]:
    grid = {}
    known = (*vars(model), *PER_SCENARIO, *HEADS, "growth", *dispersal_columns(model))
    known += tuple(ageing_columns(model))
    for name, (key, values) in _renamed(table, known).items():
        grid[name] = parse_axis(name, values)
        check_capital(key, name, grid[name], notes)
        check_scenario_count(math.prod(map(len, grid.values())))
    return grid


def _schedule(table: object, model: Parameters, notes: list[str]) -> dict[str, Any]:
    schedule = {}
    for name, (key, given) in _renamed(table, (*vars(model), "years", "ramp", "stairs")).items():
        if name in ("ramp", "stairs"):
            schedule[name] = given
            continue
        if not isinstance(given, list):
            raise ValueError(f"the schedule's {name} must be a list, not {given!r}")
        schedule[name] = [parse_value(name, value, notes) for value in given]
        check_capital(key, name, schedule[name], notes)
    return schedule


def parse_value(
    name: str, value: object, notes: list[str] | None = None, whole: bool = False
) -> Any:
    whole = whole or name in WHOLE
    if name in STRATEGY_NAMES:  # which only the model can check
        word = unicodedata.normalize("NFKC", str(value)).strip()
        return word.lower() if word.lower() in STRATEGIES else word
    if name in WORDS:
        word = unicodedata.normalize("NFKC", str(value)).strip().lower()
        return checks.choice(name, word, WORDS[name])
    if whole and type(value) is int:
        return value  # a seed may be too large for a float
    written = getattr(value, "text", str(value)).strip()
    may_mark_thousands = "." in written and GROUPED.fullmatch(written)
    if whole and may_mark_thousands:  # a whole number has no need of three decimals
        value = written
    with about(f"{name}:"):
        number = parse_number(value, None if "," in written or whole else ".")
    if name in YEARS and may_mark_thousands and notes is not None:
        notes.append(f"{name} = {written} was read as {number:g}: the point marks decimals")
    return int(number) if whole and number.is_integer() else number


def parse_dispersal(typed: Mapping[str, object], folder: Path) -> Dispersal:
    """Read those of a file's or a command's entries that are of groups. Files are in `folder`."""
    parsed = {name: _of_groups(name, typed[name], folder) for name in DISPERSAL if name in typed}
    return cast(Dispersal, parsed)


def parse_ageing(typed: Mapping[str, object], folder: Path) -> Ageing:
    """Read those of a file's or a command's entries that are of ages. Files are in `folder`."""
    parsed = {name: _of_ages(name, typed[name], folder) for name in AGEING if name in typed}
    return cast(Ageing, parsed)


def _of_groups(name: str, value: Any, folder: Path) -> Any:
    if name == "moves":
        return _by_name(name, value)
    if name not in ("groups", "links"):
        return parse_value(name, value)
    if isinstance(value, str) and Path(value).suffix and not is_number(value):
        return folder / value
    if name == "groups":
        return parse_count(name, value)
    return value.strip().lower() if isinstance(value, str) else value


def _of_ages(name: str, value: Any, folder: Path) -> Any:
    if name == "maturity":
        return _by_name(name, value)
    if name == "birth_sex_ratio":
        return parse_value(name, value)
    kind = bool if name == "ages" else str | Path
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {'true or false' if kind is bool else 'text'}: {value!r}")
    return folder / str(value) if name == "life_table" else value


def _by_name(setting: str, value: Any) -> dict[str, float]:
    """Read a number, a table of numbers, or an option's NAME=NUMBER entries.

    A number that has no name is for all, and stands under ALL.
    """
    if isinstance(value, dict):
        return {key: parse_value(f"{setting} of {key}", entry) for key, entry in value.items()}
    numbers = {}
    for entry in value if isinstance(value, list) else [value]:
        key, _, number = entry.rpartition("=") if isinstance(entry, str) else (ALL, "", entry)
        if key.strip() in numbers:
            raise ValueError(f"{setting} is given twice for {key.strip() or 'all'}")
        numbers[key.strip()] = parse_value(setting, number)
    return numbers


def parse_count(name: str, value: object) -> int:
    return checks.whole(name, parse_value(name, value, whole=True), 0)


def _renamed(table: object, known: Iterable[str]) -> dict[str, Typed]:
    """Return, by canonical name, each key as it was typed and its value."""
    if not isinstance(table, dict):
        raise ValueError(f"expected a table of names and values, not {table!r}")
    renamed = {}
    for key, value in table.items():
        name = known_name(key, known)
        if name in renamed:
            raise ValueError(f"{name} is given twice")
        renamed[name] = Typed(key, value)
    return renamed


def parse_axis(name: str, values: object) -> list[float]:
    if isinstance(values, dict):
        span = {name: x for name, (_, x) in _renamed(values, ("from", "to", "count")).items()}
        if len(span) < 3:
            raise ValueError(f"the grid's {name} needs all of from, to and count")
        if isinstance(span["count"], float):  # 1.000 may be meant as a thousand
            raise ValueError(f"the count of {name} must be a whole number, written without a point")
        check_scenario_count(checks.whole(f"the count of {name}", span["count"]))
        low = parse_value(name, span["from"])
        high = parse_value(name, span["to"])
        # Twelve digits, so that 0.3 is the same scenario whichever range it came from.
        values = [float(f"{x:.12g}") for x in np.linspace(low, high, span["count"])]
    if not isinstance(values, list) or not values:
        raise ValueError(f"the grid's {name} must be a list, or {{from, to, count}}: {values!r}")
    return [parse_value(name, value) for value in values]
