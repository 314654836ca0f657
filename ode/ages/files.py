"""A life table's file as a frame of numbers, which `life_tables` then makes sense of."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ode.ages.headings import MORTALITY, SEXES, meaning_of
from ode.ages.life_tables import EMPTY
from ode.support.messages import about
from ode.tables.asides import scenario_rows
from ode.tables.cells import Numbers, as_text, cell_at, is_missing
from ode.tables.reading import Table, read_table
from ode.tables.text import decimal_mark, parse_number

LANDMARKS = (
    *("age", "x", "age x", "AgeGrp", "AgeGrpStart", "age group", "age class", "age interval"),
    *("sex", "gender", "nqx", "npx", "mx", *MORTALITY),
    *(f"{name} {sex}" for name in MORTALITY for sex in SEXES),
)
"""Headings by which the header is found among a file's first rows."""


def read_life_table_file(
    path: Path, fertility: str | None, notes: list[str], encoding: str | None, sheet: str | None
) -> pd.DataFrame:
    """Return the file's cells, with numbers in the columns that are read. `Ages` does the rest."""
    table = read_table(path, LANDMARKS, notes, encoding=encoding, sheet=sheet)
    table = table._replace(holds="age")
    roles = _roles(table, fertility)
    numbers = Numbers(table, roles, (*MORTALITY, "fertility"))
    ages = [place for place, role in roles.items() if role == "name"]
    for _, cells in table.rows:  # as text, an age of 0 is a row's name like any other
        for place in ages:
            if isinstance(cell_at(cells, place), int | float):
                cells[place] = as_text(cells[place])
    mark = decimal_mark(cell for place in roles for cell in table.column(place))

    def value(row_number: int, place: int, cell: Any) -> Any:
        is_number = place in numbers.names or (place in ages and _has_decimals(cell))
        if not is_number:
            return cell
        if is_missing(cell) or cell in EMPTY:
            return None
        with about(numbers.place(row_number, place)):
            return parse_number(cell, mark or _mark_without_evidence(roles[place], cell, table))

    rows = []
    with about(f"{path}:"):
        for row_number, cells in scenario_rows(numbers, notes):
            numbers.check_whole((row_number, cells))
            if any(cell is not None for cell in cells[len(table.header) :]):
                raise ValueError(
                    f"{table.row_word} {row_number} has more cells than there are headings. In a "
                    "file separated by commas, a decimal comma needs quotes"
                )
            places = range(len(table.header))
            rows.append([value(row_number, place, cell_at(cells, place)) for place in places])
    return pd.DataFrame(rows, columns=table.header)


def _roles(table: Table, fertility: str | None) -> dict[int, str]:
    """Return, by column, one of MORTALITY, "fertility", or "name" for the ages."""
    roles = {}
    for place, heading in enumerate(table.header):
        meaning = meaning_of(heading)
        if heading == fertility:
            roles[place] = "fertility"
        elif meaning and meaning.name in MORTALITY:
            roles[place] = meaning.name
        elif meaning and meaning.name == "age":
            roles[place] = "name"
    return roles


def _has_decimals(age: Any) -> bool:
    return isinstance(age, str) and bool(re.fullmatch(r"\d*[.,]\d+|[\d.,]+[eE][-+]?\d+", age))


def _mark_without_evidence(role: str, cell: Any, table: Table) -> str | None:
    """Return the decimal mark for a cell such as 98,765, where no other cell shows it.

    Among survivors it marks thousands. If it marked decimals, all the shares would be the same.
    """
    if role == "lx":
        return "," if "." in str(cell) else "."
    return "." if table.separator != ";" and "," not in str(cell) else None
