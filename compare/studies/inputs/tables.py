"""CSV, TSV and xlsx files, and frames, as a header and rows of cells."""

import csv
import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from compare.studies.inputs.delimited import text_cells
from compare.studies.inputs.headings import check_unit, named_by
from compare.studies.inputs.settings import check_scenario_count
from compare.studies.inputs.text import canonical, is_number, listed, read_bytes, read_text
from compare.studies.inputs.workbooks import MAX_COLUMNS, sheet_cells

NAME_COLUMNS = ("name", "scenario")
HEADER_WITHIN = 50

CORNERS = ("parameter", "parameters", "param", "symbol", "variable", "key", "setting")
ASIDES = r"units?|description|meaning|definition|notes?|comments?|source|reference|#|no\.?"
"""The headings, in a list of parameters, of columns that are no scenarios."""

ERROR = re.compile(r"#([^\W\d_a-z]+([ /_][A-Z0]+)?[!?]|N/[ABD]|NV|GETTING_DATA)")
"""What a spreadsheet shows in place of a value, in any language: #REF!, #WERT!, #N/A."""

Row = tuple[int, list[Any]]
"""The number that the user sees, and the cells. An empty cell is None."""


class Table(NamedTuple):
    header: list[str]
    rows: list[Row]
    separator: str | None = None
    """That of a text file. A semicolon hints at a country that writes 1.000 for 1000."""
    lines: tuple[str, str] = ("row", "column")
    """What holds a scenario in the file, and what a parameter."""
    holds: str = "scenario"
    """What each of `rows` is. Only a scenario can have labels."""
    rest: str = ""
    """The lines below `rows`, if they were left as text."""

    def column(self, place: int) -> list[Any]:
        """Return the cells of a column, in the rows that reach so far."""
        return [cells[place] for _, cells in self.rows if place < len(cells)]


def read_table(
    source: Path | pd.DataFrame,
    columns: Sequence[str],
    notes: list[str],
    encoding: str | None,
    sheet: str | None,
    lazy: bool = False,
) -> Table:
    """`columns` are the headings that the model knows.

    If `lazy`, and a long text goes on with nothing but numbers, those are left in `rest`.
    """

    @functools.lru_cache(maxsize=4096)
    def is_known(cell: str) -> bool:
        return named_by(cell.lstrip("# "), (*columns, *NAME_COLUMNS, "preset")) is not None

    def score(cells: Iterable[Any]) -> int:
        return sum(
            isinstance(cell, str) and is_known(cell)
            for cell in itertools.islice(cells, MAX_COLUMNS)
        )

    if isinstance(source, pd.DataFrame):
        listing = score(source.index) > score(source.columns)
        frame = source.reset_index() if any(source.index.names) or listing else source
        cells = frame.astype(object).where(frame.notna(), None).to_numpy()
        header = [str(name).strip() for name in frame.columns]
        rows = _rows(cells, keep_empty=True)
        if _is_turned([(0, header), *rows], 0, score):
            return _turned([(0, header), *rows], columns, score, notes)
        return Table(header, rows)

    signature = read_bytes(source)[:4]
    separator = None
    quoted = False
    rest = ""
    if signature == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{source} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if signature == b"PK\x03\x04":
        lines = sheet_cells(source, sheet, lambda top: any(map(score, top)), notes)
    elif sheet is not None:
        raise ValueError(f"{source} is not a workbook, so it has no sheet {sheet!r}")
    else:
        text = read_text(source, encoding, notes, free_text=True)
        *head, below = text.split("\n", 4 * HEADER_WITHIN)
        if lazy and len(head) == 4 * HEADER_WITHIN and re.fullmatch(r"[-+0-9.,;eE \t\n]+", below):
            text = "\n".join(head)
            rest = below
        try:
            lines, separator = text_cells(text, score, notes)
        except (csv.Error, ValueError) as error:
            raise ValueError(f"{source} is not a readable table: {error}") from None
        quoted = all(line.startswith('"') for line in text.splitlines() if line)

    rows = _without_comments(_rows(lines), score, notes)
    scores = [score(cells) for _, cells in rows[:HEADER_WITHIN]]
    if not any(scores):
        raise ValueError(f"{source} has no header row with any of: name, {', '.join(columns)}")
    top = scores.index(max(scores))  # the first of the top rows with the most known names
    if _is_turned(rows, top, score):
        return _turned(rows, columns, score, notes)._replace(separator=separator, rest=rest)
    if top:
        notes.append(f"the header is in row {rows[top][0]}; what stands above it was not read")
    table = Table([str(cell or "") for cell in rows[top][1]], rows[top + 1 :], separator)
    table = table._replace(rest=rest)
    return _as_from_r(table, quoted, notes) if separator else table


def _rows(lines: Iterable[Sequence[Any]], *, keep_empty: bool = False) -> list[Row]:
    rows = []
    for number, line in enumerate(lines, 1):
        cells = [_trimmed(cell) if type(cell) is str else cell for cell in line]
        if any(cell is not None for cell in cells[MAX_COLUMNS:]):
            raise ValueError(f"row {number} is over the limit of {MAX_COLUMNS} columns")
        if keep_empty or any(cell is not None for cell in cells):
            rows.append((number, cells[:MAX_COLUMNS]))
            check_scenario_count(len(rows) - HEADER_WITHIN)
    return rows


def _trimmed(cell: str) -> str | None:
    return cell.replace("\xa0", " ").replace("\u200b", "").strip() or None


def _without_comments(rows: list[Row], score: Any, notes: list[str]) -> list[Row]:
    """Leave out the rows that begin with #. NumPy writes its header so, and "#1" can be a name."""
    marked = {number for number, cells in rows if str(cells[0]).startswith("#")}
    for number, cells in rows:
        if number in marked and ERROR.fullmatch(cells[0]):
            raise ValueError(
                f"row {number} begins with {cells[0]}, which is a spreadsheet's error and no "
                "comment. Mend that cell, or delete the row"
            )
    plain = max([score(cells) for n, cells in rows[:HEADER_WITHIN] if n not in marked], default=0)
    headers = [(n, cells) for n, cells in rows[:HEADER_WITHIN] if n in marked and score(cells)]
    if headers and not plain:
        number, cells = max(headers[::-1], key=lambda row: score(row[1]))
        cells[0] = cells[0].lstrip("# ") or "#"
        marked.remove(number)
    others = [cells for number, cells in rows if number not in marked]
    if len(others) < 2 or not any(is_number(cells[0]) for cells in others):
        marked -= {n for n, cells in rows if re.fullmatch(r"#\d+", str(cells[0]))}
    if marked:
        notes.append(f"row {listed(sorted(marked))} begins with #, and was not read")
    return [row for row in rows if row[0] not in marked]


def _as_from_r(table: Table, quoted: bool, notes: list[str]) -> Table:
    """R's write.table gives each row a name, for which the header has no cell."""
    firsts = [str(cells[0]) for _, cells in table.rows]
    longer = all(len(cells) == len(table.header) + 1 for _, cells in table.rows)
    counted = firsts == [str(i + 1) for i in range(len(firsts))]
    # After a comma, one cell too many is more likely a decimal comma or a trailing separator.
    sure = quoted or (
        table.separator not in (",", ";") and (counted or not any(map(is_number, firsts)))
    )
    if longer and sure and any(cells[-1] is not None for _, cells in table.rows):
        notes.append("each row begins with a name that has no heading, as R writes them")
        table = table._replace(header=["", *table.header])
    if quoted and table.header[:1] == [""]:
        rows = [(n, [None if cell == "NA" else cell for cell in cells]) for n, cells in table.rows]
        table = table._replace(rows=rows)
    return table


def _key_column(rows: list[Row], score: Any) -> int:
    """Return which of the first columns has the most known names."""
    return max(
        range(3), key=lambda i: score(x for _, row in rows[:HEADER_WITHIN] for x in row[i : i + 1])
    )


def _is_turned(rows: list[Row], top: int, score: Any) -> bool:
    """Whether the parameters' names run down a column. `top` is the likeliest header otherwise."""
    key = _key_column(rows, score)
    header = rows[top][1]
    keys = [cells[key] for _, cells in rows[:HEADER_WITHIN] if len(cells) > key + 1]
    if any(canonical(str(a), CORNERS) and score([b]) for a, b in itertools.pairwise(keys)):
        return True
    valued = score(header[key : key + 1]) and any(map(is_number, header[key + 1 :]))
    return score(header) <= 1 and (score(keys) > 1 or bool(valued))


def _turned(rows: list[Row], columns: Sequence[str], score: Any, notes: list[str]) -> Table:
    """Read scenarios that stand in columns, or a list of parameters and their values."""
    key = _key_column(rows, score)
    if asides := [
        n for n, cells in rows if sum(cell is not None for cell in cells) == 1 and not score(cells)
    ]:
        notes.append(f"row {listed(asides)} holds no values, and was not read")
    width = max(len(cells) for _, cells in rows)
    lines = [[*cells, *[None] * (width - len(cells))] for n, cells in rows if n not in asides]
    first = next(i for i, cells in enumerate(lines) if score(cells[key : key + 1]))
    corners = [i for i in range(first) if canonical(str(lines[i][key] or "key"), CORNERS)]
    if corners and corners[-1]:
        notes.append("what stands above the names of the scenarios was not read")
        lines = lines[corners[-1] :]
    named = not score(lines[0][key : key + 1]) or canonical(str(lines[0][key]), NAME_COLUMNS)
    names, lines = (lines[0], lines[1:]) if named else ([None] * width, lines)
    header = [str(cells[key] or "") for cells in lines]
    scenarios = []
    for i, name in enumerate(names):
        cells = [line[i] for line in lines]
        if i == key or all(cell is None for cell in cells):
            continue
        valued = any(
            is_number(x) for x, heading in zip(cells, header, strict=True) if score([heading])
        )
        if valued and (i > key or name) and not re.fullmatch(ASIDES, str(name), re.IGNORECASE):
            unnamed = re.fullmatch("values?", str(name), re.IGNORECASE)
            scenarios.append((i + 1, [None if unnamed else name, *cells]))
        elif str(name).lower().startswith("unit"):
            for heading, unit in zip(header, cells, strict=True):
                if unit is not None and (found := named_by(heading, columns)):
                    check_unit(found[0], str(unit))
        else:
            notes.append(f"column {i + 1} holds no scenario, and was not read")
    notes.append("the parameters stand in rows, so each column of values was read as a scenario")
    if any(canonical(heading, NAME_COLUMNS) for heading in header):
        return Table(header, [(n, cells[1:]) for n, cells in scenarios], None, ("column", "row"))
    return Table(["name", *header], scenarios, None, ("column", "row"))
