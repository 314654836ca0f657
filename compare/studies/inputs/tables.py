"""CSV, TSV and xlsx files, and frames, as rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from compare.studies.inputs.settings import COLUMNS, check_scenario_count
from compare.studies.inputs.text import canonical, read_bytes, read_text

NAME_COLUMNS = ("name", "scenario")
MAX_COLUMNS = 200
MAX_UNPACKED = 200 * 2**20
HEADER_WITHIN = 50

Row = tuple[int, list[Any]]
"""The number that the user sees, and the cells. An empty cell is None."""


class Table(NamedTuple):
    header: list[str]
    rows: list[Row]
    separator: str | None = None
    """That of a text file. A semicolon hints at a country that writes 1.000 for 1000."""


def read_table(
    source: Path | pd.DataFrame, notes: list[str], encoding: str | None, sheet: str | None
) -> Table:
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if any(source.index.names) else source
        cells = frame.astype(object).where(frame.notna(), None).to_numpy()
        return Table([str(name).strip() for name in frame.columns], _rows(cells, keep_empty=True))
    signature = read_bytes(source)[:4]
    if signature == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{source} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if signature == b"PK\x03\x04":
        return _split(source, _sheet_rows(source, sheet, notes), notes)
    if sheet is not None:
        raise ValueError(f"{source} is not a workbook, so it has no sheet {sheet!r}")

    text = re.sub(r'\A"?sep=.?"?\n', "\n", read_text(source, encoding, notes, free_text=True))
    head = text[: 2**16].splitlines()[:HEADER_WITHIN]
    separator = max(",;\t|", key=lambda mark: max(map(_known, _cells(head, mark)), default=0))
    try:
        # Strict, so that an open quote cannot swallow rows. Spaces after a quote do no harm.
        lines = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
        rows = _rows(_cells(io.StringIO(lines), separator, strict=True))
    except csv.Error as error:
        raise ValueError(f"{source} is not a readable table: {error}") from None
    return _split(source, rows, notes)._replace(separator=separator)


def _cells(lines: Iterable[str], separator: str, strict: bool = False) -> Iterable[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _rows(lines: Iterable[Sequence[Any]], *, keep_empty: bool = False) -> list[Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in line]
        if any(cell is not None for cell in cells[MAX_COLUMNS:]):
            raise ValueError(f"row {number} is over the limit of {MAX_COLUMNS} columns")
        if keep_empty or any(cell is not None for cell in cells):
            rows.append((number, cells[:MAX_COLUMNS]))
            check_scenario_count(len(rows) - HEADER_WITHIN)
    return rows


def _trimmed(cell: str) -> str | None:
    return cell.replace("\xa0", " ").replace("\u200b", "").strip() or None


def _known(cells: Sequence[Any]) -> int:
    return sum(canonical(str(cell), (*COLUMNS, *NAME_COLUMNS)) is not None for cell in cells)


def _split(path: Path, rows: list[Row], notes: list[str]) -> Table:
    """The header is the first of the top rows with the most known names."""
    scores = [_known(cells) for _, cells in rows[:HEADER_WITHIN]]
    if not any(scores):
        raise ValueError(f"{path} has no header row with any of: name, {', '.join(COLUMNS)}")
    top = scores.index(max(scores))
    if top:
        notes.append(f"the header is in row {rows[top][0]}; what stands above it was not read")
    return Table([str(cell or "") for cell in rows[top][1]], rows[top + 1 :])


def _sheet_rows(path: Path, name: str | None, notes: list[str]) -> list[Row]:
    import openpyxl

    try:
        data = io.BytesIO(read_bytes(path))
        if sum(part.file_size for part in zipfile.ZipFile(data).infolist()) > MAX_UNPACKED:
            raise ValueError(f"it unpacks to over the limit of {MAX_UNPACKED // 2**20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which play no part
            values, formulas = (
                openpyxl.load_workbook(data, read_only=True, data_only=flag)
                for flag in (True, False)
            )
            for sheet in (*values.worksheets, *formulas.worksheets):
                sheet.reset_dimensions()  # some programs state them wrongly
            name = name or _only_table(values)
            if name not in values.sheetnames:
                raise ValueError(f"it has no sheet {name!r}, only {values.sheetnames}")
            if len(values.sheetnames) > 1:
                notes.append(f"of the sheets of {path.name}, only {name!r} was read")
            # A formula that was never calculated has no value. Its text then fails as a number.
            return _rows(
                [formula if value is None else value for value, formula in zip(*pair, strict=True)]
                for pair in zip(values[name].values, formulas[name].values, strict=True)
            )
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise ValueError(f"{path} cannot be read as a workbook: {error}") from None


def _only_table(workbook: Any) -> str:
    tables = [
        sheet.title
        for sheet in workbook.worksheets
        if any(_known(row) for row in sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True))
    ]
    if len(tables) > 1:
        raise ValueError(f"the sheets {tables} could all be the scenarios; say which sheet")
    return tables[0] if tables else workbook.sheetnames[0]
