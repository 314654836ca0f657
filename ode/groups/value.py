"""Groups as a value: what a user describes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ode.groups.links import Links, Naming, checked_links, linked
from ode.model.rows import has_numbers
from ode.results.files import storable
from ode.support import checks
from ode.support.equality import is_same
from ode.support.formats import format_with
from ode.support.messages import warn

MAX_GROUPS = 10_000

MAX_RATE = 1e9
"""Moves a year. No run could follow so many, and the kernels' sums must stay finite."""

LEAVERS = {"daughters": "female", "sons": "male"}
"""The young who may leave, and the kind of state that each matures into."""

Moves = float | Mapping[str, float] | None


class MissingArgumentError(TypeError, ValueError):
    """Python would raise the first of these, and all other bad input raises the second."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """Groups that each follow the whole model, and that exchange members.

    Args:
        rows: How many alike groups there are, from 1 to 10,000; or a frame with a row for each. Its
            columns are read as those of `abm.simulate_many`, so a group can have its own size,
            start and parameters, and also its own `daughters` and `sons`. A column `group`, or else
            the index, names the groups. Head counts and a `population` leave out the retired.
        daughters: The share of daughters who join another group on maturing, from 0 to 1. It must
            be given, unless every row has its own.
        sons: The same for sons.
        moves: How often a year each member goes to another group, and stays in the same state. A
            number holds for everybody. A dict gives rates for states, such as "G", and for kinds of
            state: "male" and "female" (both single), "mated", "pair", "juvenile" and "elder". A
            state's own name overrides its kind. By default nobody moves after maturing.
        links: Where all of them go. On "islands" it is any other group with equal chances, which
            crowds the small ones. With "by_size" the chances are such that every group takes in as
            many as it sends. On a "line" or a "ring" it is a neighbour. Or give a matrix or a frame
            with a row of weights for each group, or a NetworkX graph. A group without links keeps
            its members.

    Example:
        >>> ode.Groups(20, daughters=0.5, sons=0.1, moves={"male": 0.3}, links="ring")
        <Groups: 20, daughters=0.5, sons=0.1, moves={'male': 0.3}, links: ring>
    """

    rows: int | pd.DataFrame
    _: dataclasses.KW_ONLY
    daughters: float | None = None
    sons: float | None = None
    moves: Moves = None
    links: Any = "islands"

    def __post_init__(self) -> None:
        if isinstance(self.rows, pd.DataFrame):
            self._set(rows=self.rows.copy())
        else:
            self._set(rows=checks.whole("the number of groups", self.rows))
        if not 1 <= len(self) <= MAX_GROUPS:
            raise ValueError(f"there can be 1 to {MAX_GROUPS:,} groups, not {len(self):,}")
        self._set(
            daughters=self._checked_share("daughters"),
            sons=self._checked_share("sons"),
            moves=_checked_moves(self.moves),
            links=checked_links(self.links, self._naming),
        )
        if len(self) == 1 and (self.daughters or self.sons or self.moves or shares_in_rows(self)):
            warn("there is only one group, so its members stay", stacklevel=3)

    def _checked_share(self, name: str) -> float | None:
        share = getattr(self, name)
        if share is not None:
            return checks.number(name, share, 0, 1)
        if name not in shares_in_rows(self):
            raise MissingArgumentError(
                f"groups need {name}=, the share of {name} who leave, unless each row has its own"
            )
        return None

    @property
    def names(self) -> pd.Index:
        """What the column `group` of a result calls each."""
        return names_of(self.rows)

    def __len__(self) -> int:
        return len(self.rows) if isinstance(self.rows, pd.DataFrame) else self.rows

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and all(
            is_same(getattr(self, field.name), getattr(other, field.name))
            for field in dataclasses.fields(self)
        )

    def __hash__(self) -> int:
        return hash((len(self), self.daughters, self.sons))

    def __repr__(self) -> str:
        parts = [f"{len(self):,}"]
        for name in LEAVERS:
            is_own = name in shares_in_rows(self)
            parts.append(f"{name} by group" if is_own else f"{name}={getattr(self, name):g}")
        if self.moves:
            parts.append(f"moves={self.moves}")
        parts.append(f"links: {self.links if isinstance(self.links, str) else 'a matrix'}")
        return f"<Groups: {', '.join(parts)}>"

    @property
    def _format(self) -> int:
        """The lowest format of a file whose readers know all of this."""
        if self.links == "by_size":
            return format_with({"by_size": True})
        has_lone_group = len(self) > 1 and not linked(self.links, len(self)).all()
        return format_with({"moves": self.moves or shares_in_rows(self) or has_lone_group})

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


def names_of(rows: int | pd.DataFrame) -> pd.Index:
    if not isinstance(rows, pd.DataFrame):
        return pd.RangeIndex(rows)
    if "group" in rows:
        names = pd.Index(rows["group"])
        if names.has_duplicates:
            repeated = checks.plain(names[names.duplicated()][0])
            raise ValueError(f"two groups are named {repeated!r}")
        return names
    index = rows.index
    return index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(index))


def shares_in_rows(groups: Groups) -> list[str]:
    """Return those of LEAVERS that head a column of numbers. Text there is a label."""
    if not isinstance(groups.rows, pd.DataFrame):
        return []
    return [name for name, column in groups.rows.items() if name in LEAVERS and has_numbers(column)]


def checked_groups(groups: object) -> Groups:
    if not isinstance(groups, Groups):
        raise ValueError(
            f"groups must be like ode.Groups(40, daughters=0.5, sons=0.5), not {groups!r}"
        )
    return groups


def _checked_moves(moves: Any) -> Moves:
    if not isinstance(moves, Mapping):
        return None if moves is None else checks.number("moves", moves, 0, MAX_RATE) or None
    for name in moves:
        if not isinstance(name, str):
            raise ValueError(f'moves must name states or their kinds, such as "male", not {name!r}')
    rates = {name: checks.number(f"moves of {name}", moves[name], 0, MAX_RATE) for name in moves}
    return rates or None


ONE_POPULATION = Groups(1, daughters=0, sons=0)
"""It is one group, which nobody leaves."""
