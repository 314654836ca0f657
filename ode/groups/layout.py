"""Groups as a value, and what they come to for one model, size and start."""

from __future__ import annotations

import copy
import dataclasses
import functools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ode.field import Field, fields_of
from ode.groups.links import Links, Naming, checked_links, links_of
from ode.model.parameters import Parameters, check_rows, states_of, table_of
from ode.model.rows import flattened, labels_of, read_rows
from ode.model.schedule import Model, changes_at, changing, first_set
from ode.model.state import State, as_state
from ode.model.states import MEASURES
from ode.model.table import Table
from ode.result_files import storable
from ode.starts import Start, doubts_about_rows, sized, sizes_and_starts
from ode.support import checks

MAX_GROUPS = 10_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """Groups that each follow the whole model, and between which the young move as they mature.

    Args:
        rows: How many alike groups there are, or a frame with a row for each. Its columns are read
            as those of `abm.simulate_many`. A column `group`, or else its index, names the groups.
        daughters, sons: The share of each that joins another group on maturing.
        links: Where they go. On "islands" it is any other group, and on a "line" or a "ring" it is
            a neighbour. Or give a matrix with a row of weights for each group, or a NetworkX graph.
    """

    rows: int | pd.DataFrame
    _: dataclasses.KW_ONLY
    daughters: float
    sons: float
    links: Any = "islands"

    def __post_init__(self) -> None:
        own: dict[str, Any] = vars(self)
        alike = not isinstance(self.rows, pd.DataFrame)
        own["rows"] = (
            checks.whole("the number of groups", self.rows) if alike else own["rows"].copy()
        )
        if not 1 <= len(self) <= MAX_GROUPS:
            raise ValueError(f"there can be 1 to {MAX_GROUPS:,} groups, not {len(self):,}")
        own |= {name: checks.number(name, own[name], 0, 1) for name in ("daughters", "sons")}
        index = self.names if alike else own["rows"].index.to_flat_index()
        own["links"] = checked_links(self.links, Naming(self.names, index, alike))
        if len(self) == 1 and (self.daughters or self.sons):
            warnings.warn("there is only one group, so its daughters and sons stay", stacklevel=3)

    @classmethod
    def _from_file(cls, rows: int | pd.DataFrame, **fields: Any) -> Groups:
        """Names such as 1 and "1" are the same once saved as text. The later ones get a number."""
        if isinstance(rows, pd.DataFrame) and "group" in rows:
            while (repeated := rows["group"].duplicated()).any():
                numbered = [f"{name} ({place})" for place, name in enumerate(rows["group"])]
                rows = rows.assign(group=rows["group"].astype(object).mask(repeated, numbered))
        return cls(rows, **fields)

    def __len__(self) -> int:
        return len(self.rows) if isinstance(self.rows, pd.DataFrame) else self.rows

    @property
    def names(self) -> pd.Index:
        """What the column `group` of a result calls each."""
        if not isinstance(self.rows, pd.DataFrame):
            return pd.RangeIndex(self.rows)
        names = pd.Index(self.rows.get("group", self.rows.index))
        if "group" in self.rows and names.has_duplicates:
            raise ValueError(f"two groups are named {checks.plain(names[names.duplicated()][0])!r}")
        return names if names.is_unique and names.nlevels == 1 else pd.RangeIndex(len(names))

    def __eq__(self, other: object) -> bool:
        def same(a: Any, b: Any) -> bool:
            if isinstance(a, Links) and isinstance(b, Links):
                return all(map(np.array_equal, a, b))
            return type(a) is type(b) and (a.equals(b) if isinstance(a, pd.DataFrame) else a == b)

        return isinstance(other, Groups) and all(
            map(same, vars(self).values(), vars(other).values())
        )

    def __hash__(self) -> int:
        return hash((len(self), self.daughters, self.sons))

    def __repr__(self) -> str:
        links = self.links if isinstance(self.links, str) else "a matrix"
        moves = f"daughters={self.daughters:g}, sons={self.sons:g}"
        return f"<Groups: {len(self):,}, {moves}, links: {links}>"


storable(Groups)
storable(Links)


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Each group's size, start and parameters."""

    model: Model
    groups: Groups
    sizes: np.ndarray
    starts: np.ndarray
    """[group, state], each in units of its own size."""
    columns: Mapping[str, np.ndarray]
    """The parameters that groups set for themselves."""
    labels: pd.DataFrame
    given: dict[str, Any]
    """The call's size and start."""

    @property
    def table(self) -> Table:
        return table_of(first_set(self.model))

    @property
    def mean_start(self) -> State:
        alike = (self.starts == self.starts[0]).all()
        return as_state(
            self.model, self.starts[0] if alike else np.average(self.starts, 0, self.sizes)
        )

    @property
    def first_counts(self) -> np.ndarray:
        return np.rint(self.starts * self.sizes[:, None])

    def rounded(self) -> Layout:
        return dataclasses.replace(self, starts=self.first_counts / self.sizes[:, None])

    @functools.cached_property
    def leaving(self) -> np.ndarray:
        """[event, state]: the chance that each whom it adds there appears in another group."""
        shares = (self.groups.daughters, self.groups.sons) if len(self.groups) > 1 else (0, 0)
        return leaving(self.table, *shares)

    @property
    def uniform(self) -> bool:
        """Whether the coupled ODE is that of one population: all alike, and none favoured."""
        links = self.groups.links
        count = len(self.groups)
        even = (
            links == "islands"
            or count == 1
            or np.allclose(links_of(links, count).matrix().sum(axis=0), 1, 0, 1e-14)
        )
        return bool(
            even and not self.columns and not np.ptp(np.c_[self.sizes, self.starts], axis=0).any()
        )

    def fields(self, sets: Any, sizes: np.ndarray | None, own: Any = slice(None)) -> Field:
        """Return [set, group] for some sets of the schedule: the ODE, or the counts' rates."""
        shape = len(changes_at(self.model)[sets]), len(self.sizes[own])
        checks.fits_in_memory(
            "the groups' rates",
            400.0 * shape[0] * shape[1],
            "take fewer stairs, or fewer unlike groups",
        )
        columns = {name: x[sets].repeat(shape[1]) for name, x in changing(self.model).items()}
        columns |= {name: np.tile(x[own], shape[0]) for name, x in self.columns.items()}
        check_rows(
            first_set(self.model),
            columns,
            lambda i: f"in group {checks.plain(self.groups.names[own][i % shape[1]])!r}",
        )
        size = None if sizes is None else np.tile(sizes[own], shape[0])
        field = fields_of(first_set(self.model), columns, size, shape[0] * shape[1])
        return Field(field.table, field.constants.reshape(*shape, -1))

    def in_words(self) -> str:
        """Say how many groups there are, and how large."""
        count = len(self.groups)
        groups = "1 group" if count == 1 else f"{count:,} groups"
        if not self.columns and not np.ptp(self.sizes):
            return f"{groups}, each of {sized(self.model, self.sizes[0], self.mean_start)}"
        heads = self.first_counts @ states_of(self.model).heads
        span = (
            f"{heads.min():,.0f} to {heads.max():,.0f}"
            if np.ptp(heads)
            else f"each {heads[0]:,.0f}"
        )
        return f"{groups} ({span} individuals at the start)"

    def frame(self, x: np.ndarray, **leading: np.ndarray) -> pd.DataFrame:
        """Return [..., group, state] as rows: `leading`, group, its labels, then the states."""
        places = np.resize(np.arange(len(self.groups)), x.size // x.shape[-1])
        own = {"group": self.groups.names, **self.labels}
        columns = {name: values.repeat(len(self.groups)) for name, values in leading.items()}
        columns |= {name: np.asarray(values)[places] for name, values in own.items()}
        frame = states_of(self.model).frame(x.reshape(-1, x.shape[-1]))
        return pd.concat([pd.DataFrame(columns), frame], axis=1)


def lay_out(
    model: Model, groups: Groups, size: float | None, R0: float | None, start: Start | None
) -> Layout:
    """Return the layout for a call, and warn its caller of whatever may be a slip."""
    if not isinstance(groups, Groups):
        raise ValueError(
            f"groups must be like ode.Groups(40, daughters=0.5, sons=0.5), not {groups!r}"
        )
    layout = layout_of(model, groups, size, R0, start)
    p = first_set(model)
    for doubt in doubts_about_rows(p, _rows_of(p, groups), size):
        warnings.warn(doubt, stacklevel=3)
    return layout


def layout_of(
    model: Model, groups: Groups, size: float | None, R0: float | None, start: Start | None
) -> Layout:
    """The size and the start are those of each group that has none of its own."""
    p = first_set(model)
    frame = _rows_of(p, groups)
    rows = read_rows(p, frame)
    labels = labels_of(p, frame, ("replicate", "t", *MEASURES))
    if scheduled := rows.parameters.keys() & changing(model).keys():
        raise ValueError(
            f"{min(scheduled)} is on the schedule, so the groups cannot set it, or a preset"
        )
    sizes, starts = sizes_and_starts(p, rows, size, R0, start)
    copies = len(groups) // len(frame)
    return Layout(
        model=model,
        groups=groups,
        sizes=sizes.repeat(copies),
        starts=starts.repeat(copies, axis=0),
        columns=rows.parameters,
        labels=labels,
        given={"size": size, "R0": R0, "start": copy.copy(start)},
    )


def _rows_of(p: Parameters, groups: Groups) -> pd.DataFrame:
    """Return the groups' frame under their names. One empty row stands for all alike groups."""
    if not isinstance(groups.rows, pd.DataFrame):
        return pd.DataFrame(index=[0])
    return flattened(p, groups.rows).drop(columns="group", errors="ignore").set_axis(groups.names)


def leaving(table: Table, daughters: float, sons: float) -> np.ndarray:
    """Return `Layout.leaving`. A maturation turns juveniles into single females or males."""
    states = table.states
    changes = table.changes
    young = (-changes * states.mask("juvenile")).sum(axis=1)
    chances = (daughters * states.mask("female") + sons * states.mask("male")) * (changes > 0)
    chances[young <= 0] = 0
    others = ((changes < 0) & ~states.mask("juvenile")).any(axis=1)
    unclear = chances.any(axis=1) & (
        others | (changes.clip(0) @ (states.males + states.females) > young)
    )
    for event in np.flatnonzero(unclear):
        raise ValueError(
            f"event {table.events[event].name!r} does not say which of the adults that it adds "
            "were juveniles, and so may leave their group; split it into simpler events"
        )
    return chances
