"""The rows of a table that are no scenarios: units, notes, totals and means."""

import contextlib
import math
import re
import statistics
from collections.abc import Callable, Mapping
from typing import Any

from compare.studies.inputs.headings import ANY_UNIT, check_unit, words
from compare.studies.inputs.tables import Row, Table
from compare.studies.inputs.text import is_number
from ode.support.messages import about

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


def scenario_rows(
    table: Table,
    numeric: Mapping[int, str],
    named: int | None,
    number: Callable[[str, Any], float],
    notes: list[str],
) -> list[Row]:
    """Return the rows that are scenarios.

    `numeric` has the parameter of each column of numbers, and `named` is the column of names.
    """
    rows = list(table.rows)
    line = table.lines[0]
    if not numeric:
        return rows
    if rows and _is_units(rows[0][1], table.header, numeric, named):
        for i, name in numeric.items():
            if (unit := _cell(rows[0][1], i)) not in (None, table.header[i]):
                with about(f"{line} {rows[0][0]}:"):
                    check_unit(name, unit)
        notes.append(f"{line} {rows.pop(0)[0]} gives the units, and is no {table.holds}")

    kept: list[Row] = []
    last = max((i for i, (_, cells) in enumerate(rows) if _has_values(cells, numeric)), default=-1)
    apart = last >= 0 and rows[last][0] - rows[0][0] == last  # no empty row stands among the data
    for i, (place, cells) in enumerate(rows):
        below = apart and i > last and place - rows[last][0] > i - last
        if _is_note(cells, numeric, below):
            notes.append(f"{line} {place} is a note with no values, and was not read")
        elif _is_summary(rows, i, kept, numeric, named, number, table):
            notes.append(f"{line} {place} sums up those before it, and is no {table.holds}")
        else:
            kept.append((place, cells))
    return kept


def _cell(cells: list[Any], i: int) -> Any:
    return cells[i] if i < len(cells) else None


def _has_values(cells: list[Any], numeric: Mapping[int, str]) -> bool:
    return any(is_number(_cell(cells, i)) for i in numeric)


def _is_units(
    cells: list[Any], header: list[str], numeric: Mapping[int, str], named: int | None
) -> bool:
    given = {i: cell for i, cell in enumerate(cells[: len(header)]) if cell is not None}
    names = [cell for i, cell in given.items() if i == named and cell != header[i]]
    units = [
        " ".join(words(str(cell))).lower()
        for i, cell in given.items()
        if i in numeric and cell != header[i]
    ]
    if not any(units):  # then it is a row of dashes, or the header merged over two rows
        return bool(given) and all(cell in (header[i], "-", "–") for i, cell in given.items())
    plain = all(re.fullmatch(r"units?|", " ".join(words(str(cell))).lower()) for cell in names)
    return (
        plain
        and not all(map(is_number, units))
        and all(ANY_UNIT.fullmatch(unit.removeprefix("in ")) for unit in units)
    )


def _is_note(cells: list[Any], numeric: Mapping[int, str], below: bool) -> bool:
    """A name alone is a scenario with base values, unless it reads as a note or stands apart."""
    filled = [(i, cell) for i, cell in enumerate(cells) if cell is not None]
    if not filled or not isinstance(text := filled[0][1], str) or is_number(text):
        return False
    if any(i in numeric and is_number(cell) for i, cell in filled):
        return False
    alone = not any(i in numeric for i, _ in filled[1:])
    return bool(NOTE.match(text) and (alone or ":" in text)) or (
        alone and (below or len(text.split()) > 5)
    )


def _is_summary(
    rows: list[Row],
    index: int,
    above: list[Row],
    numeric: Mapping[int, str],
    named: int | None,
    number: Callable[[str, Any], float],
    table: Table,
) -> bool:
    """Whether a row is what its name says: the total or the like of the rows above it.

    If it is named so and the numbers do not bear that out, there is no telling, and it is refused.
    """
    place, cells = rows[index]
    line = table.lines[0]
    pattern = _title(cells, named)
    # A "mean" between a "low" and a "high" is a scenario. So are "min" and "max", as a rule.
    later = (rows[i][1] for i in range(index + 1, len(rows)))
    following = (_title(row, named) for row in later if _has_values(row, numeric))
    if pattern != TOTAL and (pattern is None or len(above) < 2 or not all(following)):
        if named is None or _cell(cells, named) is not None or index < len(rows) - 1:
            return False
        others_named = len(above) > 1 and all(_cell(row, named) is not None for _, row in above)
        return others_named and _holds(math.fsum, cells, above, numeric, number)
    holds = _holds(SUMMARIES[pattern], cells, above, numeric, number)
    if holds and pattern in (TOTAL, MEAN):
        return True
    if holds or pattern in (TOTAL, MEAN):
        raise ValueError(
            f"{line} {place} is named like a total or a mean of the others, and may be one. "
            f"Delete that {line}; or if it is a {table.holds}, give it another name"
        )
    return False


def _title(cells: list[Any], named: int | None) -> str | None:
    name = [] if named is None else cells[named : named + 1]
    first = next((x for x in name if x is not None), None)
    first = first or next((x for x in cells if x is not None and not is_number(x)), None)
    text = re.sub(r"\s*(\(.*\)|:)$", "", first.strip("*")) if isinstance(first, str) else ""
    return next((p for p in SUMMARIES if re.fullmatch(p, text, re.IGNORECASE)), None)


def _holds(
    statistic: Callable[[list[float]], float],
    cells: list[Any],
    above: list[Row],
    numeric: Mapping[int, str],
    number: Callable[[str, Any], float],
) -> bool:
    with contextlib.suppress(ValueError):
        given = {i: name for i, name in numeric.items() if is_number(_cell(cells, i))}
        return bool(given) and all(
            math.isclose(
                number(name, cells[i]),
                statistic([number(name, row[i]) for _, row in above if _cell(row, i) is not None]),
                rel_tol=5e-3,  # it may have been rounded
            )
            for i, name in given.items()
        )
    return False
