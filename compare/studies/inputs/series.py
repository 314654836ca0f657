"""A schedule from a table: a column of years, and one for each parameter that changes."""

import re
from pathlib import Path
from typing import Any

from compare.studies.inputs.asides import scenario_rows
from compare.studies.inputs.columns import roles
from compare.studies.inputs.headings import TIME, check_capital
from compare.studies.inputs.scenarios import cell_number
from compare.studies.inputs.tables import read_table
from compare.studies.inputs.text import GROUPED, MISSING, decimal_mark
from ode.model.parameters import Parameters
from ode.model.schedule import LONG_SERIES


def read_series(
    path: Path, p: Parameters, notes: list[str], encoding: str | None, sheet: str | None
) -> dict[str, Any]:
    """Return the table that `schedule_of` takes."""
    said: list[str] = []
    try:
        series = _series(path, p, said, encoding, sheet)
    except ValueError as error:
        text = re.sub(r"\.? To carry it along.*", "", str(error)).replace("scenarios", "rows")
        raise ValueError(text if str(path) in text else f"{path}: {text}") from None
    notes += [note.replace("carried along as a label", "not read") for note in said]
    return series | {"long series": LONG_SERIES}


def _series(
    path: Path, p: Parameters, notes: list[str], encoding: str | None, sheet: str | None
) -> dict[str, list[float]]:
    known = (*vars(p), *(name for name in TIME if name not in vars(p)))
    table = read_table(path, known, notes, encoding, sheet)
    (line, kind), columns = table.lines, roles(table, known, [], notes)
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

    series: dict[str, list[float]] = {name: [] for name in names.values()}
    named = next((i for i, role in columns.items() if role == "name"), None)
    for place, cells in scenario_rows(table, numeric, named, number, notes):
        for i, name in names.items():
            try:
                if i >= len(cells) or cells[i] is None or cells[i] in MISSING:
                    raise ValueError("it is empty, and a schedule needs every value")
                series[name].append(value := number(name, cells[i]))
                typed = isinstance(cells[i], str)  # a workbook's number leaves no doubt
                if name == "years" and typed and not mark and GROUPED.fullmatch(cells[i]):
                    raise ValueError(f"{cells[i]} may be {value:g} or thousands; write it plainly")
            except ValueError as error:
                raise ValueError(f"{line} {place}, {kind} {table.header[i]}: {error}") from None
    if not series["years"]:
        raise ValueError("there are no rows below the header")
    for i, name in names.items():
        check_capital(table.header[i], name, series[name], notes)
    return series
