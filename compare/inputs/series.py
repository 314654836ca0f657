"""A schedule from a table: a column of years, and one for each parameter that changes."""

from pathlib import Path
from typing import Any

import numpy as np

from compare.inputs.columns import roles
from ode.model.parameters import Parameters
from ode.model.schedule import LONG_SERIES
from ode.support.messages import about
from ode.tables.asides import scenario_rows
from ode.tables.cells import DATE_SERIALS, RATES, Numbers, cell_at, is_missing
from ode.tables.headings import TIME, check_capital
from ode.tables.reading import TypedTable, read_table
from ode.tables.text import GROUPED


def read_series(
    path: Path, p: Parameters, notes: list[str], encoding: str | None, sheet: str | None
) -> dict[str, Any]:
    """Return the table that `schedule_of` takes."""
    known = (*vars(p), *(name for name in TIME if name not in vars(p)))

    def attempt(lazy: bool) -> dict[str, list[float]]:
        said: list[str] = []
        table = read_table(path, known, said, encoding=encoding, sheet=sheet, lazy=lazy)
        with about(f"{path}:"):
            series = _series(table._replace(holds="step"), p, known, said)
        if series:
            notes.extend(said)
        return series

    return (attempt(lazy=True) or attempt(lazy=False)) | {"long series": LONG_SERIES}


def _series(
    table: TypedTable, p: Parameters, known: tuple[str, ...], notes: list[str]
) -> dict[str, list[float]]:
    """Return nothing if the table's `rest` must be read cell by cell."""
    columns = roles(table, known, [], notes)
    numbers = Numbers(table, columns, known)
    names = {place: role if role in vars(p) else "years" for place, role in numbers.names.items()}
    if list(names.values()).count("years") != 1 or len(names) < 2 or "preset" in columns.values():
        raise ValueError(
            "a schedule needs one column of years from 0, headed t, time or year, and one for each "
            f"parameter that changes; this has {', '.join(filter(None, table.header))}"
        )
    rest = _plain_rest(numbers)
    if rest is None:
        return {}

    series: dict[str, list[float]] = {name: [] for name in names.values()}
    for row_number, cells in scenario_rows(numbers, notes):
        for place, name in names.items():
            with about(numbers.where(row_number, place)):
                series[name].append(_value(numbers, place, cell_at(cells, place), name == "years"))
    if not series["years"]:
        raise ValueError("there are no rows below the header")
    for place, name in names.items():
        series[name] += rest[:, place].tolist()
        check_capital(table.header[place], name, series[name], notes)
    return series


def _value(numbers: Numbers, place: int, cell: Any, is_year: bool) -> float:
    if is_missing(cell):
        raise ValueError("it is empty, and a schedule needs every value")
    value = numbers.read(place, cell)
    is_text = isinstance(cell, str)  # a workbook's number leaves no doubt
    if is_year and is_text and not numbers.mark and GROUPED.fullmatch(cell):
        raise ValueError(f"{cell} may be {value:g} or thousands; write it plainly")
    return value


def _plain_rest(numbers: Numbers) -> np.ndarray | None:
    """Read the table's `rest` at once, or return None if any of it needs a closer look."""
    table = numbers.table
    text = table.rest
    if not text.strip():
        return np.empty((0, len(table.header)))
    other_marks = {sign for sign in ".," if sign in text} - {table.separator, numbers.mark}
    if other_marks or table.is_turned:
        return None
    if numbers.mark == "," and table.separator != ",":
        text = text.replace(",", ".")
    delimiter = None if table.separator == " " else table.separator
    try:
        values = np.loadtxt(text.splitlines(), delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    if values.shape[1] != len(table.header):
        return None
    rates = values[:, [place for place, name in numbers.names.items() if name in RATES]]
    return None if (rates > DATE_SERIALS[0]).any() else values
