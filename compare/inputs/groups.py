"""Groups from a command's options or a parameter file, and from the tables that they name."""

import functools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import scipy

from compare.inputs.columns import head_columns, roles
from compare.inputs.settings import ALL, Dispersal, parse_value
from ode.groups.movement import by_name, movable
from ode.groups.value import LEAVERS, Groups, Moves, names_of
from ode.model.parameters import Parameters, states_of
from ode.model.rows import HEADS
from ode.support import checks
from ode.support.messages import Argument, about, refusal
from ode.tables.asides import scenario_rows
from ode.tables.cells import Numbers, as_text, cell_at, is_missing
from ode.tables.headings import check_capital, known_name
from ode.tables.reading import TypedTable, read_table
from ode.tables.text import canonical, is_number

WHOLE_NUMBER = re.compile(r"\s*\d+([.,]0*)?\s*")


def groups_of(given: Dispersal, p: Parameters, notes: list[str], encoding: str | None) -> Groups:
    """Return the groups that a file or a command describes."""
    if "groups" not in given:
        raise refusal("a population in groups needs ", Argument("groups"), " as well")
    rows = given["groups"]
    if isinstance(rows, Path):
        rows = _read_groups(rows, p, notes, encoding)
    for name in LEAVERS:
        if name not in given and name not in getattr(rows, "columns", ()):
            raise refusal("a population in groups needs ", Argument(name), " as well")
    links: Any = given.get("links", "islands")
    if isinstance(links, Path):
        names = names_of(rows)
        links = _read_links(links, [str(name) for name in names], notes, encoding)
    return Groups(
        rows,
        daughters=given.get("daughters"),
        sons=given.get("sons"),
        moves=_moves(given.get("moves", {}), p),
        links=links,
    )


def _moves(typed: Mapping[str, float], p: Parameters) -> Moves:
    """A rate without a name holds for all who are not named."""
    states = states_of(p)
    named = {}
    for key in typed:
        if key == ALL:
            continue
        with about("in moves,"):
            name = known_name(key, movable(states))
        if name in named:
            raise ValueError(f"moves is given twice for {name}")
        named[name] = typed[key]
    return by_name(typed.get(ALL), states) | named if named else typed.get(ALL)


def _read_groups(path: Path, p: Parameters, notes: list[str], encoding: str | None) -> pd.DataFrame:
    numeric = (*vars(p), "size", "R0", *states_of(p), *LEAVERS)
    texts = ("start", "group")
    table = read_table(path, (*numeric, *texts, *HEADS), notes, encoding=encoding)
    with about(f"{path}:"):
        _refuse_ambiguous_case(table, p)
        heads = head_columns(table, numeric, ())
        frame = _frame(table._replace(holds="group"), numeric, texts, notes, heads)
        for name, read_as in (("preset", "preset"), ("start", "resident")):
            if name in frame:
                frame[name] = frame[name].map(functools.partial(parse_value, read_as), "ignore")
    return frame if "group" in frame else frame.rename(columns={"name": "group"})


def _refuse_ambiguous_case(table: TypedTable, p: Parameters) -> None:
    """Only its case tells the parameter g from the state G, and a census may have no capitals."""
    states = states_of(p).names
    headings = [heading.strip() for heading in table.header]
    in_other_case = [
        heading
        for heading in headings
        if canonical(heading, states) and heading not in (*states, *vars(p))
    ]
    for place, heading in enumerate(headings):
        state = canonical(heading, states)
        if in_other_case and heading in vars(p) and state and state not in headings:
            cells = [cell for cell in table.column(place) if not is_missing(cell)]
            if all(WHOLE_NUMBER.fullmatch(str(cell)) for cell in cells if is_number(cell)):
                raise ValueError(
                    f"beside {in_other_case[0]!r}, the column {heading!r} may be the head count "
                    f"{state} or the parameter {heading}. Write the states' headings as the model "
                    f"does: {', '.join(states)}"
                )


def _read_links(
    path: Path, names: list[str], notes: list[str], encoding: str | None
) -> scipy.sparse.coo_array:
    """Each row is one way: from a group, to a group, and perhaps with a weight."""
    table = read_table(path, ("weight", "from", "to"), notes, encoding=encoding)
    with about(f"{path}:"):
        frame = _frame(table._replace(holds="link"), ("weight",), ("from", "to"), notes)
    if not {"from", "to"} <= set(frame):
        raise ValueError(f"{path} must have the columns from and to, and may have weight")
    place_of = {name: place for place, name in enumerate(names)}
    for name in (*frame["from"], *frame["to"]):
        if name not in place_of:
            with about(f"{path}:"):
                checks.choice("group", name, names)
    sources = [place_of[name] for name in frame["from"]]
    targets = [place_of[name] for name in frame["to"]]
    weights = frame.get("weight", [1.0] * len(frame))
    return scipy.sparse.coo_array((weights, (sources, targets)), (len(names), len(names)))


def _frame(
    table: TypedTable,
    numeric: Sequence[str],
    texts: Sequence[str],
    notes: list[str],
    heads: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the columns that are read, under their proper names."""
    wanted = (*numeric, *heads, *texts, "name", "preset")
    found = roles(table, (*numeric, *texts), [], notes, heads)
    columns = {place: role for place, role in found.items() if role in wanted}
    numbers = Numbers(table, columns, (*numeric, *heads))

    def value(row_number: int, place: int, cell: Any) -> float | str | None:
        if cell is None or (is_missing(cell) and place != numbers.name_column):  # NA may be a name
            return None
        with about(numbers.where(row_number, place)):
            return numbers.read(place, cell) if place in numbers.names else as_text(cell)

    rows = []
    for row_number, cells in scenario_rows(numbers, notes):
        numbers.check_whole((row_number, cells))
        rows.append([value(row_number, place, cell_at(cells, place)) for place in columns])
    frame = pd.DataFrame(rows, columns=list(columns.values()))
    frame = frame.astype(dict.fromkeys(numbers.names.values(), float))
    for place, name in numbers.names.items():
        check_capital(table.header[place], name, frame[name].dropna(), notes)
    return frame
