"""The rows of a table that are no scenarios: units, notes, totals and means."""

import math
import re
import statistics
from collections.abc import Callable
from typing import Any

from ode.support.messages import about
from ode.tables.cells import Numbers, cell_at
from ode.tables.headings import ANY_UNIT, check_unit, words
from ode.tables.reading import Row
from ode.tables.text import is_number

NOTE = re.compile(
    r"[*†‡(]|(sources?|notes?|data|from|see|exported|generated|page|end)\b|.*:", re.IGNORECASE
)
SUMMARIES: dict[str, Callable[[list[float]], float]] = {
    r"(grand |sub-?)?totals?|sum|summe|gesamt|Σ": math.fsum,
    r"(overall )?(means?|average|avg)": statistics.fmean,
    r"median|50%": statistics.median,
    r"min(imum)?": min,
    r"max(imum)?": max,
    r"sd|std|stdev|std\.? dev\.?|standard deviation": statistics.stdev,
}
TOTAL, MEAN = list(SUMMARIES)[:2]


def scenario_rows(numbers: Numbers, notes: list[str]) -> list[Row]:
    """Return the rows of a table that are scenarios."""
    table = numbers.table
    rows = list(table.rows)
    if not numbers.names or not rows:
        return rows
    if _is_units(rows[0][1], numbers):
        _check_units(rows[0], numbers)
        notes.append(f"{table.row_word} {rows[0][0]} gives the units, and is no {table.holds}")
        del rows[0]

    # If no empty row stands among the data, one below them sets what follows apart.
    last = max((i for i, (_, cells) in enumerate(rows) if numbers.has_any(cells)), default=-1)
    is_unbroken = last >= 0 and rows[last][0] - rows[0][0] == last
    kept: list[Row] = []
    for i, (number, cells) in enumerate(rows):
        stands_apart = is_unbroken and i > last and number - rows[last][0] > i - last
        place = f"{table.row_word} {number}"
        if _is_note(cells, numbers, stands_apart):
            notes.append(f"{place} is a note with no values, and was not read")
        elif _is_summary(rows, i, kept, numbers):
            notes.append(f"{place} sums up those before it, and is no {table.holds}")
        else:
            kept.append((number, cells))
    return kept


def _is_units(cells: list[Any], numbers: Numbers) -> bool:
    header = numbers.table.header
    filled = {i: cell for i, cell in enumerate(cells[: len(header)]) if cell is not None}
    # A heading that is merged over two rows stands in both.
    texts = {
        i: " ".join(words(str(cell))).lower() for i, cell in filled.items() if cell != header[i]
    }
    units = [text for i, text in texts.items() if i in numbers.names]
    if not any(units):  # then it is a row of dashes, or the rest of the header
        return bool(filled) and all(cell in (header[i], "-", "–") for i, cell in filled.items())
    name = "" if numbers.name_column is None else texts.get(numbers.name_column, "")
    return (
        name in ("", "unit", "units")
        and not all(map(is_number, units))
        and all(ANY_UNIT.fullmatch(unit.removeprefix("in ")) for unit in units)
    )


def _check_units(row: Row, numbers: Numbers) -> None:
    number, cells = row
    for place, name in numbers.names.items():
        unit = cell_at(cells, place)
        if unit not in (None, numbers.table.header[place]):
            with about(f"{numbers.table.row_word} {number}:"):
                check_unit(name, unit)


def _is_note(cells: list[Any], numbers: Numbers, stands_apart: bool) -> bool:
    """A name alone is a scenario with base values, unless it reads as a note or stands apart."""
    filled = [place for place, cell in enumerate(cells) if cell is not None]
    text = cells[filled[0]] if filled else None
    if not isinstance(text, str) or is_number(text) or numbers.has_any(cells):
        return False
    is_alone = not any(place in numbers.names for place in filled[1:])
    if NOTE.match(text) and (is_alone or ":" in text):
        return True
    return is_alone and (stands_apart or len(text.split()) > 5)


def _is_summary(rows: list[Row], index: int, above: list[Row], numbers: Numbers) -> bool:
    """Whether a row is what its name says: the total or the like of the rows above it.

    If it is named so and the numbers do not bear that out, there is no telling, and it is refused.
    """
    number, cells = rows[index]
    title = _title(cells, numbers.name_column)
    # A "mean" between a "low" and a "high" is a scenario. So are "min" and "max", as a rule.
    rows_below = (rows[i][1] for i in range(index + 1, len(rows)))
    titles_below = (_title(row, numbers.name_column) for row in rows_below if numbers.has_any(row))
    if title is None or not (title == TOTAL or (len(above) >= 2 and all(titles_below))):
        return index == len(rows) - 1 and _is_unnamed_total(cells, above, numbers)

    holds = _holds(SUMMARIES[title], cells, above, numbers)
    is_usual = title in (TOTAL, MEAN)
    if holds != is_usual:
        word = numbers.table.row_word
        raise ValueError(
            f"{word} {number} is named like a total or a mean of the others, and may be one. "
            f"Delete that {word}; or if it is a {numbers.table.holds}, give it another name"
        )
    return holds


def _is_unnamed_total(cells: list[Any], above: list[Row], numbers: Numbers) -> bool:
    column = numbers.name_column
    if column is None or cell_at(cells, column) is not None or len(above) < 2:
        return False
    others_are_named = all(cell_at(row, column) is not None for _, row in above)
    return others_are_named and _holds(math.fsum, cells, above, numbers)


def _title(cells: list[Any], name_column: int | None) -> str | None:
    """Return the key of SUMMARIES that a row's name, or else its first text, matches."""
    name = None if name_column is None else cell_at(cells, name_column)
    name = name or next((cell for cell in cells if cell is not None and not is_number(cell)), None)
    if not isinstance(name, str):
        return None
    text = re.sub(r"\s*(\(.*\)|:)$", "", name.strip("*"))
    return next((key for key in SUMMARIES if re.fullmatch(key, text, re.IGNORECASE)), None)


def _holds(
    statistic: Callable[[list[float]], float], cells: list[Any], above: list[Row], numbers: Numbers
) -> bool:
    """Whether each number in a row is a statistic of those above it. It may have been rounded."""

    def holds_in(place: int) -> bool:
        column = (cell_at(row, place) for _, row in above)
        expected = statistic([numbers.read(place, cell) for cell in column if cell is not None])
        return math.isclose(numbers.read(place, cells[place]), expected, rel_tol=5e-3)

    filled = [place for place in numbers.names if is_number(cell_at(cells, place))]
    try:
        return bool(filled) and all(map(holds_in, filled))
    except ValueError:  # a cell above is no number, or there are too few
        return False
