"""A schedule from a table: a column of years, and one for each parameter that changes."""

from pathlib import Path
from typing import Any

import numpy as np

from compare.studies.inputs.asides import scenario_rows
from compare.studies.inputs.columns import roles
from compare.studies.inputs.headings import TIME, check_capital
from compare.studies.inputs.scenarios import DATE_SERIALS, RATES, cell_number
from compare.studies.inputs.tables import Table, read_table
from compare.studies.inputs.text import GROUPED, MISSING, decimal_mark
from ode.model.parameters import Parameters
from ode.model.schedule import LONG_SERIES
from ode.support.messages import about


def read_series(
    path: Path, p: Parameters, notes: list[str], encoding: str | None, sheet: str | None
) -> dict[str, Any]:
    """Return the table that `schedule_of` takes."""
    known = (*vars(p), *(name for name in TIME if name not in vars(p)))
    for lazy in (True, False):
        table = read_table(path, known, said := list[str](), encoding, sheet, lazy)
        with about(f"{path}:"):
            if series := _series(table._replace(holds="step"), p, known, said):
                break
    notes += said
    return series | {"long series": LONG_SERIES}


def _series(
    table: Table, p: Parameters, known: tuple[str, ...], notes: list[str]
) -> dict[str, Any]:
    """Return nothing if the table's `rest` must be read cell by cell."""
    line, kind = table.lines
    columns = roles(table, known, [], notes)
    numeric = {i: role for i, role in columns.items() if role in known}
    names = {i: role if role in vars(p) else "years" for i, role in numeric.items()}
    if list(names.values()).count("years") != 1 or len(names) < 2 or "preset" in columns.values():
        raise ValueError(
            "a schedule needs one column of years from 0, headed t, time or year, and one for each "
            f"parameter that changes; this has {', '.join(filter(None, table.header))}"
        )
    mark = decimal_mark(x for _, cells in table.rows for i in numeric for x in cells[i : i + 1])

    def number(name: str, cell: Any) -> float:  # years run into thousands, as sizes may
        return cell_number(name if name in vars(p) else "size", cell, mark, table.separator)

    if (rest := _plain_rest(table, names, mark)) is None:
        return {}
    series: dict[str, list[float]] = {name: [] for name in names.values()}
    named = next((i for i, role in columns.items() if role == "name"), None)
    for place, cells in scenario_rows(table, numeric, named, number, notes):
        for i, name in names.items():
            with about(f"{line} {place}, {kind} {table.header[i]}:"):
                if i >= len(cells) or cells[i] is None or cells[i] in MISSING:
                    raise ValueError("it is empty, and a schedule needs every value")
                series[name].append(value := number(name, cells[i]))
                typed = isinstance(cells[i], str)  # a workbook's number leaves no doubt
                if name == "years" and typed and not mark and GROUPED.fullmatch(cells[i]):
                    raise ValueError(f"{cells[i]} may be {value:g} or thousands; write it plainly")
    if not series["years"]:
        raise ValueError("there are no rows below the header")
    for i, name in names.items():
        series[name] += rest[:, i].tolist()
        check_capital(table.header[i], name, series[name], notes)
    return series


def _plain_rest(table: Table, names: dict[int, str], mark: str | None) -> np.ndarray | None:
    """Read `table.rest` at once, or return None if any of it needs a closer look."""
    text = table.rest
    width = len(table.header)
    separator = table.separator
    if not text.strip():
        return np.empty((0, width))
    marks = {sign for sign in ".," if sign in text} - {separator, mark}
    if marks or table.lines[0] != "row":
        return None
    lines = (text.replace(",", ".") if mark == "," != separator else text).splitlines()
    try:
        values = np.loadtxt(lines, delimiter=None if separator == " " else separator, ndmin=2)
    except ValueError:
        return None
    if values.shape[1] != width:
        return None
    rates = values[:, [i for i in names if names[i] in RATES]]
    return None if (rates > DATE_SERIALS[0]).any() else values
