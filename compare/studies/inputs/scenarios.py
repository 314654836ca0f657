"""From the cells of a table, or a grid, to checked scenarios."""

import dataclasses
import itertools
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from compare.studies.inputs.asides import scenario_rows
from compare.studies.inputs.columns import head_columns, roles
from compare.studies.inputs.headings import check_capital
from compare.studies.inputs.settings import PER_SCENARIO, check_scenario_count, parse_value
from compare.studies.inputs.tables import Table
from compare.studies.inputs.text import (
    MISSING,
    canonical,
    decimal_mark,
    is_number,
    listed,
    parse_number,
)
from ode.landscapes import row_parameters
from ode.model.parameters import PARAMETERS, Parameters
from ode.model.rows import HEADS
from ode.starts import size_for
from ode.support import checks

RATES = ("s0", "rho", "nu", "r", "g", "beta", "sigma", "k", "R0")
DATE_SERIALS = (30_000, 60_000)
"""A spreadsheet's numbers for the days from 1982 to 2064."""


@dataclasses.dataclass(frozen=True)
class Scenario:
    name: str
    parameters: Parameters
    R0: float
    size: float
    replicates: int
    labels: dict[str, str | None] = dataclasses.field(default_factory=dict)
    heads: dict[str, float] = dataclasses.field(default_factory=dict)
    """The population or the adults, if the size follows from one of them."""


Entry = tuple[str, str | None, dict[str, float], dict[str, float], dict[str, str | None]]
"""A scenario's place and name, the values of its preset, its own values, and its labels."""


def from_grid(
    grid: Mapping[str, list[float]], p: Parameters, given: Mapping[str, Any]
) -> list[Scenario]:
    cells = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
    entries: Iterable[Entry] = ((f"grid cell {describe(x)}", None, {}, x, {}) for x in cells)
    return _checked(entries, p, given, [])


def from_table(
    table: Table, p: Parameters, given: Mapping[str, Any], labels: list[str], notes: list[str]
) -> tuple[list[Scenario], list[str]]:
    """Return the scenarios, and what the table sets. Problems are reported all together.

    A value comes from the row's cell, or else from `given`, or the row's preset, or `p`.
    """
    known = (*vars(p), *PER_SCENARIO)
    line, kind = table.lines
    heads = _sizing_columns(table, known, labels, notes)
    columns = roles(table, known, labels, notes, heads)
    numeric = {i: role for i, role in columns.items() if role in (*known, *heads)}
    for _, cells in table.rows:
        for i in numeric:
            if i < len(cells) and isinstance(cells[i], str) and cells[i] in MISSING:
                cells[i] = None
    mark = decimal_mark(
        cell for _, cells in table.rows for i in numeric for cell in cells[i : i + 1]
    )

    def number(name: str, cell: Any) -> float:
        return cell_number(name, cell, mark, table.separator)

    problems = []
    entries = list[Entry]()
    empty = dict[str, list[int]]()
    named = next((i for i, role in columns.items() if role == "name"), None)
    for place, cells in scenario_rows(table, numeric, named, number, notes):
        if len(cells) <= max(numeric, default=0) and table.separator:
            problems.append(
                f"{line} {place} has only {len(cells)} cells, and may have been cut short"
            )
        preset = {}
        values = {}
        texts = {}
        for i, role in columns.items():
            cell = cells[i] if i < len(cells) else None
            try:
                if i not in numeric:
                    texts[role] = None if cell is None else as_text(cell)
                    if role == "preset" and cell is not None:
                        preset = vars(Parameters.preset(parse_value(role, cell)))
                elif cell is None:
                    empty.setdefault(role, []).append(place)
                else:
                    values[role] = number(role, cell)
            except ValueError as error:
                problems.append(f"{line} {place}, {kind} {table.header[i]}: {error}")
        name = texts.pop("name", None)
        if name is None and preset:
            name = ", ".join([str(texts["preset"]), describe(values)]).removesuffix(", base")
        texts.pop("preset", None)
        entries.append((f"{line} {place}", name, preset, values, texts))

    for i, role in numeric.items():
        check_capital(table.header[i], role, [e[3][role] for e in entries if role in e[3]], notes)
    presets = any(entry[2] for entry in entries)
    if heads:  # a scenario needs only one of the columns that give its size
        for role in (*heads, "size"):
            empty.pop(role, None)
        unsized = [e[0].split()[-1] for e in entries if not e[3].keys() & {*heads, "size"}]
        empty |= {"size": list(map(int, unsized))} if unsized else {}
    for role, places in empty.items():
        value = {**vars(p), **given}[role]
        source = (
            "its preset's value" if presets and role not in given else f"the base value {value:g}"
        )
        notes.append(f"{role} is empty in {line} {listed(places)}, and takes {source}")
    return _checked(entries, p, given, problems), list(numeric.values())


def _sizing_columns(
    table: Table, known: Sequence[str], labels: list[str], notes: list[str]
) -> list[str]:
    """Return the `head_columns`, unless every row has a size, beside which they are labels."""
    heads = head_columns(table, known, labels)
    for i, heading in enumerate(table.header):
        if heads and canonical(heading, ["size"]) and all(map(is_number, table.column(i))):
            notes.append(f"every scenario has a size, so {' and '.join(heads)} sets nothing")
            return []
    return heads


def describe(values: Mapping[str, Any]) -> str:
    """Name a scenario by its values, whatever their order and however many replicates it has."""
    own = sorted(values.keys() - {*PARAMETERS, *PER_SCENARIO})
    given = [name for name in (*PARAMETERS, *own, "R0", "size") if name in values]
    return (
        ", ".join(f"{name}={float(values[name])!r}".removesuffix(".0") for name in given) or "base"
    )


def as_text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return unicodedata.normalize("NFC", str(int(cell) if whole else cell))


def cell_number(name: str, cell: Any, mark: str | None, separator: str | None) -> float:
    """`mark` is the decimal mark that the file's other cells show; it settles 1.200 and 1,200."""
    if mark is None and separator != ";" and name not in ("replicates", *HEADS):
        mark = "." if "," not in str(cell) else None
    elif mark and mark not in str(cell) and name not in ("replicates", "size", *HEADS):
        mark = None  # no parameter runs into thousands, so the other mark is more likely a slip
    value = parse_number(cell, mark)
    if name in RATES and value.is_integer() and DATE_SERIALS[0] < value < DATE_SERIALS[1]:
        raise ValueError(
            f"{cell} looks like a spreadsheet's number for a date, made from a fraction"
        )
    return value


def _checked(
    entries: Iterable[Entry], p: Parameters, given: Mapping[str, Any], problems: list[str]
) -> list[Scenario]:
    scenarios = []
    places = dict[str, str]()
    for place, name, preset, own, labels in entries:
        values = {**preset, **given, **own}
        name = name or describe(own)
        if name in places:
            problems.append(f"{place} repeats the scenario {name!r} of {places[name]}")
            continue
        places[name] = place
        count = values["replicates"]
        try:
            scenario = Scenario(
                name,
                row_parameters(p, values),
                checks.number("R0", values["R0"], 0, 1),
                checks.positive("size", values["size"]),
                checks.whole("replicates", count),
                labels,
            )
            scenarios.append(_sized_in_heads(scenario, own))
        except ValueError as error:
            problems.append(f"{place}: {error}")
    if problems:
        more = [f"and {len(problems) - 20} more"] if len(problems) > 20 else []
        raise ValueError("\n".join(problems[:20] + more))
    if not scenarios:
        raise ValueError("there are no scenarios below the header")
    check_scenario_count(len(scenarios))
    return scenarios


def _sized_in_heads(scenario: Scenario, own: Mapping[str, float]) -> Scenario:
    """Give a scenario the size that its own population, or its own adults, ask for."""
    heads = {name: own[name] for name in HEADS if name in own.keys() - vars(scenario.parameters)}
    if not heads:
        return scenario
    if len(heads) > 1 or "size" in own:
        raise ValueError("give only one of size, population and adults")
    size = size_for(scenario.parameters, R0=scenario.R0, start=None, **heads)
    return dataclasses.replace(scenario, size=size, heads=heads)
