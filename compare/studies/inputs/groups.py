"""Groups from a command's options or a parameter file, and from the tables that they name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import scipy

from compare.studies.inputs.asides import scenario_rows
from compare.studies.inputs.columns import head_columns, roles
from compare.studies.inputs.headings import check_capital
from compare.studies.inputs.scenarios import as_text, cell_number
from compare.studies.inputs.settings import parse_value
from compare.studies.inputs.tables import read_table
from compare.studies.inputs.text import MISSING, decimal_mark
from ode.groups.layout import Groups
from ode.model.parameters import Parameters, states_of
from ode.model.rows import HEADS
from ode.support import checks
from ode.support.messages import Argument, about, refusal


def groups_of(
    given: Mapping[str, Any], p: Parameters, notes: list[str], encoding: str | None
) -> Groups:
    """`given` has groups (a number or a path), daughters, sons, and perhaps links."""
    for name in ("groups", "daughters", "sons"):
        if name not in given:
            raise refusal("a population in groups needs ", Argument(name), " as well")
    rows = given["groups"]
    links = given.get("links", "islands")
    if isinstance(rows, Path):
        rows = _read_groups(rows, p, notes, encoding)
    shares = {name: parse_value(name, given[name]) for name in ("daughters", "sons")}
    if isinstance(links, Path):
        names = Groups(rows, daughters=0, sons=0).names
        links = _read_links(links, [str(name) for name in names], notes, encoding)
    return Groups(rows, **shares, links=links)


def _read_groups(path: Path, p: Parameters, notes: list[str], encoding: str | None) -> pd.DataFrame:
    numeric = (*vars(p), "size", "R0", *states_of(p))
    frame = _frame(path, numeric, ("start", "group"), "group", notes, encoding)
    for name in frame.columns.intersection(["preset", "start"]):
        kind = {"start": "resident"}.get(name, name)
        with about(f"{path}:"):
            frame[name] = frame[name].map(lambda x, kind=kind: parse_value(kind, x), "ignore")
    return frame if "group" in frame else frame.rename(columns={"name": "group"})


def _read_links(path: Path, names: list[str], notes: list[str], encoding: str | None) -> Any:
    """Each row is one way: from a group, to a group, and perhaps with a weight."""
    frame = _frame(path, ("weight",), ("from", "to"), "link", notes, encoding)
    if not {"from", "to"} <= set(frame):
        raise ValueError(f"{path} must have the columns from and to, and may have weight")
    places = {name: i for i, name in enumerate(names)}
    with about(f"{path}:"):
        ends = [
            [places[x if x in places else checks.choice("group", x, names)] for x in frame[end]]
            for end in ("from", "to")
        ]
    return scipy.sparse.coo_array(
        (frame.get("weight", [1.0] * len(frame)), ends), (len(names),) * 2
    )


def _frame(
    path: Path,
    numbers: tuple[str, ...],
    words: tuple[str, ...],
    holds: str,
    notes: list[str],
    encoding: str | None,
) -> pd.DataFrame:
    table = read_table(path, (*numbers, *words, *HEADS), notes, encoding, None)
    table = table._replace(holds=holds)
    heads = head_columns(table, numbers, ()) if holds == "group" else []
    line, kind = table.lines
    rows = []
    with about(f"{path}:"):
        found = roles(table, (*numbers, *words), [], notes, heads)
        numbers = (*numbers, *heads)
        columns = {i: x for i, x in found.items() if x in (*numbers, *words, "name", "preset")}
        numeric = {i: role for i, role in columns.items() if role in numbers}
        mark = decimal_mark(x for _, cells in table.rows for i in numeric for x in cells[i : i + 1])

        def number(name: str, cell: Any) -> float:
            return cell_number(name, cell, mark, table.separator)

        named = next((i for i, role in columns.items() if role in ("name", "group")), None)
        for place, cells in scenario_rows(table, numeric, named, number, notes):
            if len(cells) <= max(numeric, default=0) and table.separator:
                raise ValueError(
                    f"{line} {place} has only {len(cells)} cells, and may have been cut short"
                )
            rows.append(row := dict[str, Any].fromkeys(columns.values()))
            for i, role in columns.items():
                if (
                    i < len(cells)
                    and cells[i] is not None
                    and (cells[i] not in MISSING or i == named)
                ):
                    with about(f"{line} {place}, {kind} {table.header[i]}:"):
                        row[role] = number(role, cells[i]) if i in numeric else as_text(cells[i])
        frame = pd.DataFrame(rows, columns=list(columns.values())).astype(
            dict.fromkeys(numeric.values(), float)
        )
        for i, role in numeric.items():
            check_capital(table.header[i], role, frame[role].dropna(), notes)
    return frame
