"""From the cells of a table, or a grid, to checked scenarios.

A scenario takes each value from the first of these that has it:

1. its own cell;
2. what is *given* for the whole study: the call's arguments, and then a grid's file;
3. the preset that its row names;
4. the base model.

Two things can be set in rival ways: the size by `size`, `population` or `adults`, and the birth
rate by `rho` or `growth`. A cell for any one of the rivals overrides all that is given for them.

The rest follows in the order in which one thing rests on another (`_scenario`): the ages and the
groups, then `rho` from the growth, and last the size from heads.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from compare.inputs.columns import head_columns, roles
from compare.inputs.settings import PER_SCENARIO, parse_value
from compare.inputs.surroundings import AGEING_COLUMNS, Surroundings
from ode.ages.value import Ages, checked_sex_ratio, sex_ratio_notes
from ode.analyses.landscapes import row_parameters
from ode.groups.growth import with_growth
from ode.groups.heads import size_in_heads
from ode.groups.value import Groups
from ode.model.parameters import PARAMETERS, Parameters, require_mean_ages
from ode.model.rows import HEADS
from ode.support import checks
from ode.support.messages import about, warn_of
from ode.tables.asides import scenario_rows
from ode.tables.cells import Numbers, as_text, cell_at, is_missing
from ode.tables.headings import check_capital
from ode.tables.reading import Row, TypedTable, check_scenario_count
from ode.tables.text import canonical, is_number, listed

MOST_PROBLEMS = 20
"""An error lists no more than so many."""

ONCE_LABELS = ("growth", *AGEING_COLUMNS)
"""Earlier releases carried these columns along, so naming one as a label still does."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenario:
    name: str
    parameters: Parameters
    R0: float
    size: float
    replicates: int
    labels: dict[str, str | None]
    heads: dict[str, float]
    """The population or the adults, if the size follows from one of them."""
    growth: float | None
    """That from which its rho follows, if one does."""
    start: str | None
    groups: Groups | None
    of_surroundings: dict[str, float]
    """What the scenario itself says of its groups and its ages."""
    ages: Ages | None
    named: frozenset[str]
    """The settings that were given for it, and that are therefore no defaults."""


class Base(NamedTuple):
    """What holds for a scenario that does not say otherwise."""

    parameters: Parameters
    given: Mapping[str, Any]
    surroundings: Surroundings
    ages: Ages | None
    """Those that hold, be they the call's or the engine's."""

    @property
    def columns(self) -> tuple[str, ...]:
        """What a table can set, beside sizes in heads. Without true ages, growth is a label."""
        p = self.parameters
        growth = ["growth"] if self.ages else []
        return (*vars(p), *PER_SCENARIO, *growth, *self.surroundings.columns(p))

    def in_words(self, name: str) -> str:
        """Say which value an empty cell takes."""
        if name in self.surroundings.columns(self.parameters):
            value = self.surroundings.value_of(self.parameters, name)
        else:
            value = self.given.get(name, vars(self.parameters).get(name))
        if name == "rho" and "growth" in self.given.keys() - vars(self.parameters):
            return f"the value for a growth of {self.given['growth']:g}"
        heads = [key for key in HEADS if key in self.given and key not in vars(self.parameters)]
        if name == "size" and heads:
            return f"the value for {heads[0]} = {self.given[heads[0]]:g}"
        if name == "growth" and value is None:
            return "the base value of rho"
        if name == "maturity" and value is None:
            return "each sex's own"
        return "that of the groups" if value is None else f"the base value {value:g}"


class Entry(NamedTuple):
    """What a row of a table, or a cell of a grid, says."""

    where: str
    values: dict[str, float]
    name: str | None = None
    preset: Mapping[str, float] = {}
    labels: Mapping[str, str | None] = {}


def from_grid(grid: Mapping[str, list[float]], base: Base) -> list[Scenario]:
    cells = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
    return _checked((Entry(f"grid cell {describe(cell)}", cell) for cell in cells), base, [])


def from_table(
    table: TypedTable, base: Base, labels: list[str], notes: list[str]
) -> tuple[list[Scenario], list[str]]:
    """Return the scenarios, and what the table sets. Problems are reported all together.

    A value comes from the row's cell, or else from what is given, or the row's preset, or the
    model.
    """
    p = base.parameters
    set_aside = {canonical(label, ONCE_LABELS) for label in labels} - vars(p).keys()
    known = tuple(name for name in base.columns if name not in set_aside)
    heads = _sizing_columns(table, known, labels, notes)
    columns = roles(table, known, labels, notes, heads)
    numbers = Numbers(table, columns, (*known, *heads))
    for (_, cells), place in itertools.product(table.rows, numbers.names):
        if place < len(cells) and is_missing(cells[place]):
            cells[place] = None

    problems: list[str] = []
    rows = scenario_rows(numbers, notes)
    entries = {row[0]: _entry(row, columns, numbers, problems) for row in rows}
    for place, name in numbers.names.items():
        values = [entry.values[name] for entry in entries.values() if name in entry.values]
        check_capital(table.header[place], name, values, notes)

    has_presets = any(entry.preset for entry in entries.values())
    for name, row_numbers in _empty_cells(entries, list(numbers.names.values()), heads, p).items():
        source = base.in_words(name)
        is_given = name in base.given or (name == "rho" and "growth" in base.given)
        if has_presets and name in vars(p) and not is_given:
            source = "its preset's value"
        notes.append(
            f"{name} is empty in {table.row_word} {listed(row_numbers)}, and takes {source}"
        )
    return _checked(entries.values(), base, problems), list(numbers.names.values())


def describe(values: Mapping[str, Any]) -> str:
    """Name a scenario by its values, whatever their order and however many replicates it has."""
    others = sorted(values.keys() - {*PARAMETERS, *PER_SCENARIO})
    names = [name for name in (*PARAMETERS, *others, "R0", "size") if name in values]
    settings = [f"{name}={float(values[name])!r}".removesuffix(".0") for name in names]
    return ", ".join(settings) or "base"


def _sizing_columns(
    table: TypedTable, known: Sequence[str], labels: list[str], notes: list[str]
) -> list[str]:
    """Return the `head_columns`, unless every row has a size, beside which they are labels."""
    heads = head_columns(table, known, labels)
    for place, heading in enumerate(table.header):
        if heads and canonical(heading, ["size"]) and all(map(is_number, table.column(place))):
            notes.append(f"every scenario has a size, so {' and '.join(heads)} sets nothing")
            return []
    return heads


def _entry(row: Row, columns: Mapping[int, str], numbers: Numbers, problems: list[str]) -> Entry:
    """Read a row, and add what is wrong with it to the `problems`."""
    row_number, cells = row
    try:
        numbers.check_whole(row)
    except ValueError as error:
        problems.append(str(error))
    values = {}
    texts: dict[str, str | None] = {}
    preset = {}
    for place, role in columns.items():
        cell = cell_at(cells, place)
        try:
            if place not in numbers.names:
                texts[role] = None if cell is None else as_text(cell)
            elif cell is not None:
                values[role] = numbers.read(place, cell)
            if role == "preset" and cell is not None:
                preset = vars(Parameters.preset(parse_value(role, cell)))
        except ValueError as error:
            problems.append(f"{numbers.where(row_number, place)} {error}")

    name = texts.pop("name", None)
    preset_name = texts.pop("preset", None)
    if name is None and preset:
        name = f"{preset_name}, {describe(values)}".removesuffix(", base")
    return Entry(f"{numbers.table.row_word} {row_number}", values, name, preset, texts)


def _empty_cells(
    entries: Mapping[int, Entry], names: list[str], heads: list[str], p: Parameters
) -> dict[str, list[int]]:
    """Return, by name, the rows that leave it out. Of columns that are rivals, one is enough."""
    columns_for = {name: {name} for name in names if name not in heads}
    if heads:
        columns_for["size"] = {"size", *heads}
    if {"rho", "growth"} <= columns_for.keys() and "growth" not in vars(p):
        columns_for["rho"] |= columns_for.pop("growth")
    for name in columns_for.keys() & {"maturity_female", "maturity_male"}:
        columns_for[name].add("maturity")
    lacking = {
        name: [number for number, entry in entries.items() if not columns & entry.values.keys()]
        for name, columns in columns_for.items()
    }
    return {name: row_numbers for name, row_numbers in lacking.items() if row_numbers}


def _checked(entries: Iterable[Entry], base: Base, problems: list[str]) -> list[Scenario]:
    scenarios = []
    place_of: dict[str, str] = {}
    for entry in entries:
        name = entry.name or describe(entry.values)
        if name in place_of:
            problems.append(f"{entry.where} repeats the scenario {name!r} of {place_of[name]}")
            continue
        place_of[name] = entry.where
        try:
            scenarios.append(_scenario(name, entry, base))
        except ValueError as error:
            problems.append(f"{entry.where}: {error}")
    if len(problems) > MOST_PROBLEMS:
        problems[MOST_PROBLEMS:] = [f"and {len(problems) - MOST_PROBLEMS} more"]
    if problems:
        raise ValueError("\n".join(problems))
    if not scenarios:
        raise ValueError("there are no scenarios below the header")
    check_scenario_count(len(scenarios))
    return scenarios


def _scenario(name: str, entry: Entry, base: Base) -> Scenario:
    p, given, surroundings, ages = base
    values = {**entry.preset, **given, **entry.values}
    parameters = row_parameters(p, values)
    if "birth_sex_ratio" in entry.values.keys() - vars(p):
        _check_sex_ratio(entry.values["birth_sex_ratio"])
    own_ages = surroundings.ages_for(parameters, entry.values)
    ages = own_ages or ages
    if not ages:
        require_mean_ages(vars(parameters))
    growth = _growth(entry, base)
    groups = surroundings.groups_for(p, entry.values)
    if growth is not None:
        parameters, groups = with_growth(parameters, growth, ages, groups)
    R0 = checks.number("R0", values["R0"], 0, 1)
    heads = _heads(entry, base)
    named = surroundings.named.union(entry.values)
    size = checks.positive("size", values["size"])
    if heads:
        shared_size, groups = size_in_heads(
            parameters,
            heads,
            groups,
            R0=R0 if "R0" in named else None,
            start=surroundings.start,
            ages=ages,
        )
        named = named - {"size"} if shared_size is None else named | {"size"}
        size = shared_size or size
    return Scenario(
        name=name,
        parameters=parameters,
        R0=R0,
        size=size,
        replicates=checks.whole("replicates", values["replicates"]),
        labels=dict(entry.labels),
        heads=heads,
        growth=growth,
        start=surroundings.start,
        groups=groups,
        of_surroundings={x: entry.values[x] for x in surroundings.columns(p) if x in entry.values},
        ages=own_ages,
        named=named,
    )


def _check_sex_ratio(value: float) -> None:
    """Such a column may be meant as a label, which it was before version 1.1.0."""
    remedy = ". To only carry the column along, name it as a label"
    with about("", remedy):
        sex_ratio = checked_sex_ratio(value)
    warn_of(note + remedy for note in sex_ratio_notes(sex_ratio))


def _heads(entry: Entry, base: Base) -> dict[str, float]:
    """Return the population or the adults that size a scenario. Its own size comes first."""
    names = [name for name in HEADS if name not in vars(base.parameters)]
    own_sizes = entry.values.keys() & {"size", *names}
    if len(own_sizes) > 1:
        raise ValueError("give only one of size, population and adults")
    source = entry.values if own_sizes else base.given
    return {name: source[name] for name in names if name in source}


def _growth(entry: Entry, base: Base) -> float | None:
    """Return the growth from which a scenario's rho follows. Its own rho overrides the study's."""
    if "growth" in vars(base.parameters):  # a variant has taken the name
        return None
    if {"rho", "growth"} <= entry.values.keys():
        raise ValueError("give only one of rho and growth")
    return None if "rho" in entry.values else entry.values.get("growth", base.given.get("growth"))
