"""From the cells of a table, or a grid, to checked scenarios."""

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from compare.studies.inputs.settings import COLUMNS, check_scenario_count
from compare.studies.inputs.tables import NAME_COLUMNS, Table
from compare.studies.inputs.text import canonical, decimal_mark, parse_number
from ode.model.parameters import DERIVED, PARAMETERS, Parameters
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


def from_grid(grid: Mapping[str, list[float]], base: Mapping[str, float]) -> list[Scenario]:
    cells = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
    return _checked(((f"grid cell {describe(cell)}", None, cell, {}) for cell in cells), base, [])


def from_table(
    table: Table, base: Mapping[str, float], labels: Iterable[str], notes: list[str]
) -> list[Scenario]:
    """Check every row, and report all the problems together."""
    width = max([len(table.header), *(len(cells) for _, cells in table.rows)])
    columns = [
        [cells[i] if i < len(cells) else None for _, cells in table.rows] for i in range(width)
    ]
    roles = _roles(table, columns, list(labels), notes)
    numeric = [i for i, role in roles.items() if role in COLUMNS]
    mark = decimal_mark(cell for i in numeric for cell in columns[i])

    problems, entries = [], []
    for place, (row, cells) in enumerate(table.rows):
        if len(cells) <= max(numeric, default=0) and table.separator:
            problems.append(f"row {row} has only {len(cells)} cells, and may have been cut short")
        values, texts = {}, {}
        for i, role in roles.items():
            cell = columns[i][place]
            if role not in COLUMNS:
                texts[role] = None if cell is None else _text(cell)
            elif cell is not None:
                try:
                    values[role] = _number(role, cell, mark, table.separator)
                except ValueError as error:
                    problems.append(f"row {row}, column {table.header[i]}: {error}")
        entries.append((f"row {row}", texts.pop("name", None), values, texts))

    for i in numeric:
        empty = [
            str(row) for (row, _), cell in zip(table.rows, columns[i], strict=True) if cell is None
        ]
        if empty:
            shown = ", ".join(empty[:8]) + (f" and {len(empty) - 8} more" if len(empty) > 8 else "")
            notes.append(
                f"{roles[i]} is empty in row {shown}, and takes the base value {base[roles[i]]:g}"
            )
    return _checked(entries, base, problems)


def describe(values: Mapping[str, Any]) -> str:
    """Name a scenario by its values, whatever their order and however many replicates it has."""
    given = [name for name in COLUMNS if name in values and name != "replicates"]
    return (
        ", ".join(f"{name}={float(values[name])!r}".removesuffix(".0") for name in given) or "base"
    )


def _roles(
    table: Table, columns: list[list[Any]], labels: list[str], notes: list[str]
) -> dict[int, str]:
    """Return, by column, "name", one of COLUMNS, or the heading of a label."""
    for label in labels:
        checks.choice("label column", label, table.header)
    roles: dict[int, str] = {}
    for i, cells in enumerate(columns):
        heading = table.header[i] if i < len(table.header) else ""
        filled = [row for (row, _), c in zip(table.rows, cells, strict=True) if c is not None]
        if not heading:
            if i == 0 and [str(cell) for cell in cells] in _row_numbers(len(cells)):
                notes.append("the first column only numbers the rows, and was not read")
            elif filled:
                raise ValueError(
                    f"row {filled[0]}, column {i + 1}: this value has no heading. In a file "
                    "separated by commas, a decimal comma needs quotes"
                )
            continue
        role = "name" if canonical(heading, NAME_COLUMNS) else canonical(heading, COLUMNS)
        if role is None:
            if heading not in labels:
                _refuse_lookalike(heading, cells)
            notes.append(f"column {heading!r} is not a parameter, and is carried along as a label")
        if (role := role or heading) in roles.values():
            first = next(j for j in roles if roles[j] == role)
            raise ValueError(f"columns {first + 1} and {i + 1} both give {role}; keep one")
        roles[i] = role
    return roles


def _row_numbers(count: int) -> list[list[str]]:
    """The index columns that pandas and R write."""
    return [[str(first + i) for i in range(count)] for first in (0, 1)]


def _refuse_lookalike(heading: str, cells: list[Any]) -> None:
    """A column of numbers whose heading is nearly a parameter's is more likely a slip."""
    if not any(re.match(r"[-+.,]?\d", str(cell)) for cell in cells):
        return
    remedy = f"To carry it along instead, name it as a label (--label {heading!r})"
    word = re.split(r"[\s(\[.]", heading)[0]
    if canonical(word, DERIVED):
        raise ValueError(
            f"column {heading!r} cannot be set: it follows from L, s0, t1, t2. {remedy}"
        )
    plain = heading.lower().replace("o", "0") if len(heading) == 2 else heading
    guess = (
        canonical(word, COLUMNS) or canonical(plain, COLUMNS) or checks.closest(heading, COLUMNS)
    )
    if guess or (len(heading) <= 2 and heading.lower() != "id"):
        hint = f" Did you mean {guess!r}?" if guess else ""
        raise ValueError(f"column {heading!r} is not a parameter.{hint} {remedy}")


def _text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return unicodedata.normalize("NFC", str(int(cell) if whole else cell))


def _number(name: str, cell: Any, mark: str | None, separator: str | None) -> float:
    """`mark` is the decimal mark that the file's other cells show; it settles 1.200 and 1,200."""
    if mark is None and separator != ";" and name != "replicates":
        mark = "." if "," not in str(cell) else None
    elif mark and mark not in str(cell) and name not in ("replicates", "size"):
        mark = None  # no parameter runs into thousands, so the other mark is more likely a slip
    value = parse_number(cell, mark)
    if name in RATES and value.is_integer() and DATE_SERIALS[0] < value < DATE_SERIALS[1]:
        raise ValueError(
            f"{cell} looks like a spreadsheet's number for a date, made from a fraction"
        )
    return value


def _checked(
    entries: Iterable[tuple[str, str | None, dict[str, float], dict[str, str | None]]],
    base: Mapping[str, float],
    problems: list[str],
) -> list[Scenario]:
    scenarios, places = [], dict[str, str]()
    for place, name, given, labels in entries:
        values, name = {**base, **given}, name or describe(given)
        if name in places:
            problems.append(f"{place} repeats the scenario {name!r} of {places[name]}")
            continue
        places[name], count = place, values["replicates"]
        try:
            scenario = Scenario(
                name,
                Parameters(**{key: values[key] for key in PARAMETERS}),
                checks.number("R0", values["R0"], 0, 1),
                checks.positive("size", values["size"]),
                checks.whole("replicates", int(count) if count % 1 == 0 else count),
                labels,
            )
            scenarios.append(scenario)
        except ValueError as error:
            problems.append(f"{place}: {error}")
    if problems:
        more = [f"and {len(problems) - 20} more"] if len(problems) > 20 else []
        raise ValueError("\n".join(problems[:20] + more))
    if not scenarios:
        raise ValueError("there are no scenarios below the header")
    check_scenario_count(len(scenarios))
    return scenarios
