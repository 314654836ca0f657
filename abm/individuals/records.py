"""Biographies of individuals and pairs: the layout that both engines fill, and its frames."""

import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.states import States
from ode.model.table import Table
from ode.results.files import storable
from ode.support import checks
from ode.support.messages import Argument, Message

NONE = -1
"""An unknown parent, or a category that does not apply (yet). Such a time is NaN."""

LIVING = np.inf
"""The year of death of an elder who is alive at the end. For all but elders, it is NaN."""

MAX_RECORDS = 2**31 - 1
"""Of one kind in one replicate: ids are kept in four bytes."""

FEWER_RECORDS = Message("ask for less, or ", Argument("records", False))

SEXES = ("female", "male")
EXITS = ("death", "retirement")
PAIR_ENDS = ("female_death", "female_retirement", "male_death", "male_retirement", "break_up")

INDIVIDUAL = np.dtype(
    [
        ("mother", "i4"),
        ("father", "i4"),
        ("born", "f8"),
        ("matured", "f8"),
        ("exited", "f8"),
        ("strategy", "i1"),
        ("sex", "i1"),
        ("cause", "i1"),
        ("stolen", "?"),
        ("inherited", "i1"),
        ("immigrant", "?"),
    ],
    align=True,
)
WITH_DEATH = np.dtype(
    [*((name, INDIVIDUAL[name]) for name in INDIVIDUAL.names or ()), ("died", "f8")]
)
"""In a model with elders. An elder has `exited` by retirement, and dies later."""

PAIR = np.dtype(
    [
        ("female", "i4"),
        ("male", "i4"),
        ("start", "f8"),
        ("end", "f8"),
        ("cause", "i1"),
    ],
    align=True,
)

HOMES = np.dtype([("born_in", "i2"), ("group", "i2")])
"""Somebody's first group and last, by their places."""

MOVE = np.dtype([("t", "f8"), ("id", "i4"), ("source", "i2"), ("target", "i2")])

SPANS = {"individuals": ("born", "exited"), "pairs": ("start", "end")}
PARENTS = ("mother", "father")
OF_VARIANTS = ["inherited", "immigrant"]
"""Columns that tell nothing in the paper's model, and are left out of its frames."""


class Records(NamedTuple):
    """One replicate's structured arrays, in which a record's place is its id."""

    individuals: np.ndarray
    pairs: np.ndarray
    homes: np.ndarray | None = None
    """With groups, a row for each individual."""
    moves: np.ndarray | None = None
    """With groups, a row for each who changed group, in the order of time."""


storable(Records)


def _layout(kind: str, states: States) -> tuple[np.dtype, dict[str, tuple[str, ...]]]:
    """Return the dtype of "individuals" or "pairs", and the labels of its categories."""
    if kind == "pairs":
        return PAIR, {"cause": PAIR_ENDS}
    labels = {"sex": SEXES, "cause": EXITS} | dict.fromkeys(
        ("strategy", "inherited"), states.strategies
    )
    return WITH_DEATH if states.of("elder") else INDIVIDUAL, labels


def with_deaths(people: np.ndarray, deaths: np.ndarray) -> np.ndarray:
    array = np.zeros(len(people), WITH_DEATH)
    array[list(INDIVIDUAL.names or ())] = people
    array["died"] = deaths
    return array


def packed(kind: str, states: States, entries: Sequence[object]) -> np.ndarray:
    """Return the array of "individuals" or "pairs" for objects that have its fields."""
    layout, categories = _layout(kind, states)
    array = np.zeros(len(entries), layout)
    for name in array.dtype.names or ():
        values = list(map(operator.attrgetter(name), entries))
        if name in categories:
            for value in set(values) - {None}:
                checks.choice(name, value, categories[name])
            codes = {label: code for code, label in enumerate(categories[name])}
            values = [codes.get(value, NONE) for value in values]
        elif name in PARENTS:
            values = [NONE if value is None else value for value in values]
        array[name] = values
    return array


def records_added(table: Table) -> np.ndarray:
    """Return how many records of people, and of pairs, each event adds, as [kind, event]."""
    return (_records_in(table.states) @ table.changes.T).clip(0)


def expected_records(table: Table, first_counts: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Return how many people and pairs a replicate has after so many events of each kind."""
    return _records_in(table.states) @ first_counts + records_added(table) @ events


def _records_in(states: States) -> np.ndarray:
    """Return the records of people, and of pairs, that one member of each state has."""
    return np.array([states.people, states.mask("pair")])


def record_frame(
    kind: str,
    states: States,
    arrays: Sequence[np.ndarray],
    replicates: ArrayLike,
    *,
    has_variants: bool,
) -> pd.DataFrame:
    """Return the "individuals" or "pairs" with named categories and missing values as such."""
    layout, categories = _layout(kind, states)
    lengths = [len(array) for array in arrays]
    columns: dict[str, Any] = {
        "replicate": np.repeat(replicates, lengths),
        "id": np.concatenate([np.arange(length) for length in lengths]),
    }
    for name in layout.names or ():
        dtype = np.int64 if layout[name] == np.int32 else None
        values = np.concatenate([array[name] for array in arrays], dtype=dtype)
        if name in categories:
            columns[name] = pd.Categorical.from_codes(values, categories[name])
        elif name in PARENTS:
            columns[name] = pd.arrays.IntegerArray(values, values == NONE)
        else:
            columns[name] = values

    began, ended = (columns[name] for name in SPANS[kind])
    began_unseen = ~(began >= 0)  # with true ages, a founder's birth is known, and negative
    still_there = np.isnan(ended)
    if "died" in columns:
        living_elders = columns["died"] == LIVING
        still_there |= living_elders
        columns["died"][living_elders] = np.nan
    columns["founder"] = began_unseen & ~columns.get("immigrant", np.False_)
    columns["censored"] = began_unseen | still_there
    frame = pd.DataFrame(columns, copy=False)
    return frame if has_variants else frame.drop(columns=OF_VARIANTS, errors="ignore")


def record_array(kind: str, states: States, frame: pd.DataFrame) -> np.ndarray:
    """The inverse of `record_frame`."""
    layout, categories = _layout(kind, states)
    array = np.zeros(len(frame), layout)
    if kind == "individuals" and "inherited" not in frame:
        frame = frame.assign(inherited=frame["strategy"], immigrant=False)
    for name in array.dtype.names or ():
        if name in categories:
            array[name] = pd.Categorical(frame[name], categories[name]).codes
        else:
            array[name] = frame[name].fillna(NONE) if name in PARENTS else frame[name]
    if "died" in frame:  # those of unknown birth are censored in any case
        array["died"][frame["censored"] & frame["born"].notna() & frame["exited"].notna()] = LIVING
    return array


def home_columns(records: Sequence[Records], names: pd.Index) -> dict[str, np.ndarray]:
    """Return the columns that groups add to the individuals."""
    homes = np.concatenate([one.homes for one in records if one.homes is not None])
    return {column: np.asarray(names)[homes[column]] for column in HOMES.names or ()}


def moves_frame(records: Sequence[Records], replicates: ArrayLike, names: pd.Index) -> pd.DataFrame:
    by_replicate = [one.moves for one in records if one.moves is not None]
    moves = np.concatenate(by_replicate)
    columns = {
        "replicate": np.repeat(replicates, list(map(len, by_replicate))),
        "id": moves["id"].astype(np.int64),
        "t": moves["t"],
        "from": np.asarray(names)[moves["source"]],
        "to": np.asarray(names)[moves["target"]],
    }
    return pd.DataFrame(columns)
