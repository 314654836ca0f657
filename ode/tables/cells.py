"""The cells of a table as values, once the role of each column is known."""

import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from ode.model.rows import HEADS
from ode.tables.headings import TIME
from ode.tables.reading import Row, TypedTable
from ode.tables.text import MISSING, decimal_mark, is_number, parse_number

RATES = ("s0", "rho", "nu", "r", "g", "beta", "sigma", "k", "R0")

DATE_SERIALS = (30_000, 60_000)
"""A spreadsheet's numbers for the days from 1982 to 2064."""

COUNTED = ("replicates", *HEADS)
"""In these, 1.200 may well mean twelve hundred."""

LARGE = (*COUNTED, "size", "years", *TIME)
"""These may run into thousands, which no parameter does."""


class Numbers:
    """The columns of numbers in a table, which share one decimal mark."""

    def __init__(
        self, table: TypedTable, roles: Mapping[int, str], numeric: Collection[str]
    ) -> None:
        self.table = table
        self.names = {place: role for place, role in roles.items() if role in numeric}
        """By column, what it gives."""
        self.name_column = next((i for i, role in roles.items() if role in ("name", "group")), None)
        self.mark = decimal_mark(cell for place in self.names for cell in table.column(place))
        """The decimal mark that the cells show. It settles 1.200 and 1,200."""

    def read(self, place: int, cell: Any) -> float:
        """Return the number in a cell of a column."""
        name = self.names[place]
        value = parse_number(cell, self._mark_for(name, str(cell)))
        if name in RATES and value.is_integer() and DATE_SERIALS[0] < value < DATE_SERIALS[1]:
            raise ValueError(
                f"{cell} looks like a spreadsheet's number for a date, made from a fraction"
            )
        return value

    def has_any(self, cells: list[Any]) -> bool:
        """Whether a row has a number in one of these columns."""
        return any(is_number(cell_at(cells, place)) for place in self.names)

    def check_whole(self, row: Row) -> None:
        """Refuse a line of a text file that ends before the last column of numbers."""
        number, cells = row
        if self.table.separator and len(cells) <= max(self.names, default=0):
            raise ValueError(
                f"{self.table.row_word} {number} has only {len(cells)} cells, and may have been "
                "cut short"
            )

    def where(self, row_number: int, column: int) -> str:
        """Say where a cell is, to begin an error with."""
        table = self.table
        return f"{table.row_word} {row_number}, {table.column_word} {table.header[column]}:"

    def _mark_for(self, name: str, text: str) -> str | None:
        if self.mark is None:
            may_mark_thousands = self.table.separator == ";" or name in COUNTED or "," in text
            return None if may_mark_thousands else "."
        # In a parameter, the other mark is more likely a slip than a mark of thousands.
        return self.mark if self.mark in text or name in LARGE else None


def cell_at(cells: list[Any], place: int) -> Any:
    """Return a row's cell, or None beyond its end."""
    return cells[place] if place < len(cells) else None


def is_missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell in MISSING)


def as_text(cell: Any) -> str:
    """A workbook holds the name 7 as 7.0."""
    is_whole = isinstance(cell, float) and cell.is_integer()
    return unicodedata.normalize("NFC", str(int(cell) if is_whole else cell))
