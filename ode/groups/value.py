"""Groups as a value: what a user describes."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ode.groups.links import Links, Naming, checked_links
from ode.result_files import storable
from ode.support import checks

MAX_GROUPS = 10_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """Groups that each follow the whole model, and between which the young move as they mature.

    Args:
        rows: How many alike groups there are, from 1 to 10,000; or a frame with a row for each. Its
            columns are read as those of `abm.simulate_many`, so a group can have its own size,
            start and parameters. A column `group`, or else the index, names the groups.
        daughters: The share of daughters who join another group on maturing, from 0 to 1.
        sons: The same for sons.
        links: Where they go. On "islands" it is any other group, and on a "line" or a "ring" it is
            a neighbour. Or give a matrix or a frame with a row of weights for each group, or a
            NetworkX graph.

    Example:
        >>> ode.Groups(20, daughters=0.5, sons=0.1, links="ring")
        <Groups: 20, daughters=0.5, sons=0.1, links: ring>
    """

    rows: int | pd.DataFrame
    _: dataclasses.KW_ONLY
    daughters: float
    sons: float
    links: Any = "islands"

    def __post_init__(self) -> None:
        if isinstance(self.rows, pd.DataFrame):
            self._set(rows=self.rows.copy())
        else:
            self._set(rows=checks.whole("the number of groups", self.rows))
        if not 1 <= len(self) <= MAX_GROUPS:
            raise ValueError(f"there can be 1 to {MAX_GROUPS:,} groups, not {len(self):,}")
        self._set(
            daughters=checks.number("daughters", self.daughters, 0, 1),
            sons=checks.number("sons", self.sons, 0, 1),
            links=checked_links(self.links, self._naming),
        )
        if len(self) == 1 and (self.daughters or self.sons):
            warnings.warn("there is only one group, so its daughters and sons stay", stacklevel=3)

    @property
    def names(self) -> pd.Index:
        """What the column `group` of a result calls each."""
        if not isinstance(self.rows, pd.DataFrame):
            return pd.RangeIndex(self.rows)
        if "group" in self.rows:
            names = pd.Index(self.rows["group"])
            if names.has_duplicates:
                repeated = checks.plain(names[names.duplicated()][0])
                raise ValueError(f"two groups are named {repeated!r}")
            return names
        index = self.rows.index
        return index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(index))

    def __len__(self) -> int:
        return len(self.rows) if isinstance(self.rows, pd.DataFrame) else self.rows

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and all(
            _is_same(getattr(self, field.name), getattr(other, field.name))
            for field in dataclasses.fields(self)
        )

    def __hash__(self) -> int:
        return hash((len(self), self.daughters, self.sons))

    def __repr__(self) -> str:
        links = self.links if isinstance(self.links, str) else "a matrix"
        leaving = f"daughters={self.daughters:g}, sons={self.sons:g}"
        return f"<Groups: {len(self):,}, {leaving}, links: {links}>"

    @property
    def _naming(self) -> Naming:
        if isinstance(self.rows, pd.DataFrame):
            return Naming(self.names, self.rows.index.to_flat_index(), alike=False)
        return Naming(self.names, self.names, alike=True)

    def _set(self, **checked_values: object) -> None:
        vars(self).update(checked_values)  # the fields are frozen for everybody else

    @classmethod
    def _from_file(cls, rows: int | pd.DataFrame, **fields: Any) -> Groups:
        """Names such as 1 and "1" are the same once saved as text. The later ones get a number."""
        if isinstance(rows, pd.DataFrame) and "group" in rows:
            while (repeated := rows["group"].duplicated()).any():
                numbered = [f"{name} ({place})" for place, name in enumerate(rows["group"])]
                rows = rows.assign(group=rows["group"].astype(object).mask(repeated, numbered))
        return cls(rows, **fields)


storable(Groups)
storable(Links)


def _is_same(ours: Any, theirs: Any) -> bool:
    if type(ours) is not type(theirs):
        return False
    if isinstance(ours, Links):
        return all(map(np.array_equal, ours, theirs))
    return ours.equals(theirs) if isinstance(ours, pd.DataFrame) else ours == theirs
