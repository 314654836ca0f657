"""What each column of a table is: the name, a value, the preset, or a label to carry along."""

import re
from collections.abc import Sequence
from typing import Any

from compare.studies.inputs.headings import (
    MEASURED_IN,
    check_unit,
    named_by,
    refuse_built_in,
    words,
)
from compare.studies.inputs.settings import SHARED
from compare.studies.inputs.tables import NAME_COLUMNS, Table
from compare.studies.inputs.text import MISSING, canonical, is_number
from ode.model.parameters import DERIVED
from ode.model.rows import HEADS
from ode.support import checks
from ode.support.messages import about


def roles(
    table: Table,
    known: Sequence[str],
    labels: list[str],
    notes: list[str],
    heads: Sequence[str] = (),
) -> dict[int, str]:
    """Return, by column, "name", "preset", one of `known` or `heads`, or a label's heading.

    `heads` are the `head_columns` to read. Nothing else is taken for a misspelling of them.
    """
    line, kind = table.lines
    for label in labels:
        checks.choice("label column", label, table.header)
    width = max([len(table.header), *(len(cells) for _, cells in table.rows)])
    headings = [*table.header, *[""] * (width - len(table.header))]
    exact = [canonical(heading, (*known, *heads, *NAME_COLUMNS, "preset")) for heading in headings]
    exact = ["name" if role in NAME_COLUMNS else role for role in exact]

    found: dict[int, str] = {}
    for i, (heading, role) in enumerate(zip(headings, exact, strict=True)):
        filled = {n: cells[i] for n, cells in table.rows if i < len(cells) and cells[i] is not None}
        cells = list(filled.values())
        if not heading:
            if (
                i == 0
                and cells
                and all(str(cell).isdecimal() for cell in cells)
                and _is_index(table, cells)
            ):
                notes.append("the first column only numbers the rows, and was not read")
            elif i == 0 and cells and not any(map(is_number, cells)):
                found[i] = "row name" if "name" in exact else "name"
                notes.append(f"the first column has no heading, and was read as the {found[i]}")
            elif valued := [n for n, row in table.rows if n in filled and any(map(is_number, row))]:
                raise ValueError(
                    f"{line} {valued[0]}, {kind} {i + 1}: this value has no heading. In a file "
                    "separated by commas, a decimal comma needs quotes"
                )
            continue
        if heading in labels and heading in known:
            notes.append(f"{kind} {heading!r} is that parameter itself, so it is no label")
        elif heading in labels and role != "name":
            role = None
        elif role is None:
            role = _meant(heading, cells, known, exact, table)
            if role:
                notes.append(f"{kind} {heading!r} was read as {role}")
        if role is None:
            fate = "carried along as a label" if table.holds == "scenario" else "not read"
            notes.append(f"{kind} {heading!r} is not a parameter, and is {fate}")
            role = f"{heading} (label)" if heading == "preset" else heading
        if role in found.values():
            first = next(j for j in found if found[j] == role)
            raise ValueError(f"{kind}s {first + 1} and {i + 1} both give {role}; keep one")
        found[i] = role
    return found


def head_columns(table: Table, known: Sequence[str], labels: Sequence[str]) -> list[str]:
    """Return which of "population" and "adults" head a column of numbers. Text there is a label."""
    found = []
    for i, heading in enumerate(table.header):
        name = canonical(heading, HEADS)
        if name and not canonical(heading, known) and heading not in labels:
            cells = [
                cell for cell in table.column(i) if cell is not None and str(cell) not in MISSING
            ]
            if cells and 2 * sum(map(is_number, cells)) >= len(cells):  # a row may give the units
                found.append(name)
    return found


def _is_index(table: Table, cells: list[Any]) -> bool:
    """Whether whole numbers are those by which pandas or R count rows, some perhaps left out."""
    numbers = list(map(int, cells))
    counted = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] < 2
    return counted or (table.separator in ("\t", " ") and len(set(numbers)) == len(numbers))


def _meant(
    heading: str, cells: list[Any], known: Sequence[str], exact: list[str | None], table: Table
) -> str | None:
    """Return the parameter that a heading names in other words, or None for a label.

    A column that looks meant to set something, and would not, is refused.
    """
    remedy = f". To carry it along instead, name it as a label (--label {heading!r})"
    remedy *= table.holds == "scenario"
    column = f"{table.lines[1]} {heading!r}"
    if setting := canonical(re.split(r"[(\[]", heading)[0], SHARED):
        raise ValueError(
            f"{column} would set {setting} for each {table.holds}, but all {table.holds}s share "
            f"that. Give it once (--{setting}), or run a study for each value{remedy}"
        )
    if not any(re.match(r"[-+.,=]?\d", str(cell)) for cell in cells):
        return None
    if meant := named_by(heading, known):
        if meant[0] in exact:
            return None
        with about(f"{column}:", remedy):
            check_unit(*meant)
        return meant[0]

    word = re.split(r"[\s(\[.]", heading)[0]
    if canonical(word, DERIVED):
        raise ValueError(f"{column} cannot be set: it follows from L, s0, t1, t2{remedy}")
    refuse_built_in(word, remedy)
    plain = heading.lower().replace("o", "0") if len(heading) == 2 else heading
    guess = canonical(word, known) or canonical(plain, known) or checks.closest(heading, known)
    if not guess and not MEASURED_IN & {word.lower() for word in words(heading)}:
        symbols = [canonical(x, known) for x in re.findall(r"[(\[]\s*(\w+)\s*[)\]]", heading)]
        guess = next((name for name in symbols if name and name not in exact), None)
    if guess or (len(heading) <= 2 and heading.lower() not in ("id", "#")):
        hint = f". Did you mean {guess!r}?" if guess else "."
        raise ValueError(f"{column} is not a parameter{hint}{remedy.removeprefix('.')}")
    return None
