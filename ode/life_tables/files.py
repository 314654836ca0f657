"""A life table's file as a frame of numbers, which `reading` then makes sense of."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ode.life_tables.cells import EMPTY
from ode.life_tables.headings import MORTALITY, meaning_of, meanings_of
from ode.life_tables.reading import read_life_table
from ode.support.messages import about
from ode.tables.asides import scenario_rows
from ode.tables.cells import Numbers, as_text, cell_at, is_missing
from ode.tables.reading import Row, TypedTable, read_table
from ode.tables.text import GROUPED, PLAIN, decimal_mark, parse_number

LANDMARKS = ("age", *MORTALITY, "mx", "timeline", "surv")
"""Some of the headings by which the header is found among a file's first rows."""


def read_life_table_file(
    path: Path,
    fertility: str | None,
    notes: list[str],
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Return the file's cells, with numbers in the columns that are read."""
    table = read_table(
        path, LANDMARKS, notes, encoding=encoding, sheet=sheet, also_known=_is_heading
    )
    table = table._replace(holds="age")
    with about(f"{path}:"):
        roles = _roles(table, fertility)
        numbers = Numbers(table, roles, (*MORTALITY, "surv", "fertility"))
        ages = [place for place, role in roles.items() if role == "name"]
        for _, cells in table.rows:  # as text, an age of 0 is a row's name like any other
            for place in ages:
                if isinstance(cell_at(cells, place), int | float):
                    cells[place] = as_text(cells[place])
        rows = scenario_rows(numbers, notes)
        mark = decimal_mark(cell for place in roles for cell in table.column(place))
        reading = _Reading(numbers, rows, ages, mark)
        return reading.frame() if mark else _likelier_frame(reading, fertility, notes)


class _Reading(NamedTuple):
    """One way to turn a table's cells into numbers."""

    numbers: Numbers
    rows: list[Row]
    age_columns: list[int]
    mark: str | None
    """The decimal mark, if the cells show it."""
    has_thousands: bool = True
    """If they do not, whether survivors such as 78.765 are in thousands."""

    def frame(self) -> pd.DataFrame:
        table = self.numbers.table
        values = []
        for row_number, cells in self.rows:
            self.numbers.check_whole((row_number, cells))
            if any(cell is not None for cell in cells[len(table.header) :]):
                raise ValueError(
                    f"{table.row_word} {row_number} has more cells than there are headings. In a "
                    "file separated by commas, a decimal comma needs quotes"
                )
            places = range(len(table.header))
            values.append([self._value(row_number, i, cell_at(cells, i)) for i in places])
        return pd.DataFrame(values, columns=table.header)

    def _value(self, row_number: int, place: int, cell: Any) -> Any:
        is_decimal_age = place in self.age_columns and _has_decimals(cell)
        if place not in self.numbers.names and not is_decimal_age:
            return cell
        if is_missing(cell) or cell in EMPTY:
            return None
        with about(self.numbers.where(row_number, place)):
            return parse_number(cell, self.mark or self._assumed_mark(place, str(cell)))

    def _assumed_mark(self, place: int, text: str) -> str | None:
        if self.numbers.names.get(place) == "lx":
            return "," if ("." in text) == self.has_thousands else "."
        return "." if self.numbers.table.separator != ";" and "," not in text else None


def _likelier_frame(reading: _Reading, fertility: str | None, notes: list[str]) -> pd.DataFrame:
    """Read survivors such as 78.765 in the way by which they do not rise.

    If neither way makes them rise, and the two differ, the file's separator decides.
    """
    table = reading.numbers.table
    survivors = [place for place, role in reading.numbers.names.items() if role == "lx"]
    cells = (str(cell) for place in survivors for cell in table.column(place))
    ambiguous = next((x for x in cells if GROUPED.fullmatch(x) and PLAIN.fullmatch(x)), None)
    in_thousands = reading.frame()
    if ambiguous is None:
        return in_thousands
    in_decimals = reading._replace(has_thousands=False).frame()
    by_thousands, by_decimals = (_shares(x, fertility) for x in (in_thousands, in_decimals))
    if by_decimals is None:
        return in_thousands
    if by_thousands is None:
        return in_decimals
    if np.allclose(by_thousands, by_decimals, rtol=1e-12, atol=0):
        return in_thousands
    has_decimals = ("," if table.separator == ";" else ".") in ambiguous
    notes.append(
        f"in the life table, {ambiguous} was read as having "
        f"{'decimals' if has_decimals else 'a mark of thousands'}, as were all like it"
    )
    return in_decimals if has_decimals else in_thousands


def _shares(frame: pd.DataFrame, fertility: str | None) -> np.ndarray | None:
    """Return the shares who survive, or None if the table is refused."""
    try:
        curves = read_life_table(frame, fertility, []).curves
    except ValueError:
        return None
    return np.concatenate([alive for _, alive in curves.values()])


def _is_heading(cell: str) -> bool:
    return bool(meaning_of(cell).name) or cell == "estimate"


def _roles(table: TypedTable, fertility: str | None) -> dict[int, str]:
    """Return, by column, a measure of mortality, "fertility", or "name" for the ages."""
    role_of = {name: name for name in (*MORTALITY, "surv", "fertility")}
    role_of |= {"age": "name", "time": "name", "LX": "lx"}
    meanings = meanings_of(table.header, fertility)
    return {place: role_of[x.name] for place, x in enumerate(meanings) if x.name in role_of}


def _has_decimals(age: Any) -> bool:
    return isinstance(age, str) and bool(re.fullmatch(r"\d*[.,]\d+|[\d.,]+[eE][-+]?\d+", age))
