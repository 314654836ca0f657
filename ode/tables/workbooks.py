"""The cells of an xlsx workbook, as its author sees them."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from ode.tables.text import Uncalculated, listed, read_bytes

MAX_UNPACKED = 200 * 2**20
MAX_ROWS = 2**20
MAX_COLUMNS = 200


def sheet_cells(
    path: Path, name: str | None, is_table: Callable[[list[Sequence[Any]]], bool], notes: list[str]
) -> list[list[Any]]:
    """Return the rows of the named sheet, or of the only one whose top looks like a table."""
    import openpyxl

    try:
        data = io.BytesIO(read_bytes(path))
        archive = zipfile.ZipFile(data)
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise ValueError(f"it unpacks to over the limit of {MAX_UNPACKED // 2**20} MiB")
        with warnings.catch_warnings():
            # It warns about styles and extensions, which play no part.
            warnings.filterwarnings("ignore", module="openpyxl")
            values, formulas = (
                openpyxl.load_workbook(data, read_only=True, data_only=flag)
                for flag in (True, False)
            )
            for sheet in (*values.worksheets, *formulas.worksheets):
                sheet.reset_dimensions()  # some programs state them wrongly
            name = name or _only_table(values, is_table)
            if name not in values.sheetnames:
                raise ValueError(f"it has no sheet {name!r}, only {values.sheetnames}")
            if len(values.sheetnames) > 1:
                notes.append(f"of the sheets of {path.name}, only {name!r} was read")
            if values[name].sheet_state != "visible":
                notes.append(f"the sheet {name!r} is hidden, and was read all the same")
            stale = _awaits_calculation(archive)
            rows = [
                [_value(*cells, stale) for cells in zip(*pair, strict=True)]
                for pair in itertools.islice(
                    zip(values[name].rows, formulas[name].rows, strict=True), MAX_ROWS
                )
            ]
            _apply_layout(values[name], rows, notes)
            return rows
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise ValueError(f"{path} cannot be read as a workbook: {error}") from None


def _only_table(workbook: Any, is_table: Callable[[list[Sequence[Any]]], bool]) -> str:
    tables = [
        sheet.title
        for sheet in workbook.worksheets
        if is_table(list(sheet.iter_rows(max_row=50, values_only=True)))
    ]
    if len(tables) > 1:
        raise ValueError(f"the sheets {tables} could all be the table; say which sheet")
    return tables[0] if tables else workbook.sheetnames[0]


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """openpyxl takes this flag to be set when the file leaves it out, so read it from the file."""
    return any(
        element.get("fullCalcOnLoad") in ("1", "true")
        for part in archive.namelist()
        if part.endswith("workbook.xml")
        for _, element in iterparse(archive.open(part))
    )


def _value(cell: Any, source: Any, stale: bool) -> Any:
    """A program that cannot calculate stores nothing for a formula, or 0 with a flag."""
    if source.data_type != "f":
        return cell.value
    if cell.value is None and cell.data_type == "str":
        return None  # its value is ""
    if cell.value is None or (stale and cell.value == 0):
        return Uncalculated(getattr(source.value, "text", source.value))
    return cell.value


def _apply_layout(sheet: Any, rows: list[list[Any]], notes: list[str]) -> None:
    """Spread merged values, and note what is hidden. A read-only sheet offers neither."""
    from openpyxl.utils import get_column_letter, range_boundaries

    hidden: dict[str, list[Any]] = {"row": [], "column": []}
    merged = []
    row = 0
    filled = {i for cells in rows for i, cell in enumerate(cells, 1) if cell is not None}
    for _, element in iterparse(sheet._get_source()):
        tag = element.tag.rpartition("}")[2]
        is_hidden = element.get("hidden") in ("1", "true")
        if tag == "row":
            row = int(element.get("r", row + 1))
            if is_hidden and any(x is not None for cells in rows[row - 1 : row] for x in cells):
                hidden["row"].append(row)
            element.clear()
        elif tag == "col" and is_hidden:
            span = range(int(element.attrib["min"]), int(element.attrib["max"]) + 1)
            hidden["column"] += [get_column_letter(i) for i in sorted(filled) if i in span]
        elif tag == "mergeCell" and _spread(rows, *range_boundaries(element.attrib["ref"])):
            merged.append(element.attrib["ref"])
    for kind, places in hidden.items():
        if places:
            notes.append(f"{kind} {listed(places)} is hidden, and was read like the others")
    if merged:
        notes.append(f"the value of the merged cells {listed(merged)} holds for each of them")


def _spread(rows: list[list[Any]], left: int, top: int, right: int, bottom: int) -> bool:
    """A number fills its whole range. Text, such as a title, only goes down its first column."""
    first = [cell for cells in rows[top - 1 : top] for cell in cells[left - 1 : left]]
    if not first or first[0] is None:
        return False
    right = left if type(first[0]) is str else min(right, MAX_COLUMNS)
    for cells in rows[top - 1 : bottom]:
        cells.extend([None] * (right - len(cells)))
        cells[left - 1 : right] = first * (right - left + 1)
    return (right, bottom) != (left, top)
