"""What groups come to for one model, size and start."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ode.ages.settled_state import notes_on_equilibria
from ode.ages.value import Ages
from ode.groups.links import balanced_links, links_of
from ode.groups.movement import Movement, by_name, movement_of, overridden_kinds
from ode.groups.value import Groups, checked_groups, shares_in_rows
from ode.model.measures import MEASURES
from ode.model.parameters import Parameters, check_rows, states_of, table_of
from ode.model.rows import HEADS, Rows, flattened, labels_of, read_rows
from ode.model.schedule import Model, changes_at, changing, first_set
from ode.model.state import State, as_state
from ode.model.table import Table
from ode.rates.field import Field, fields_of
from ode.solver.errors import SolverError
from ode.starts.limits import Limits
from ode.starts.notes import (
    crowded_start_notes,
    heads_as_sizes_notes,
    notes_on_rows,
    other_strategy_notes,
)
from ode.starts.rows import sizes_and_starts
from ode.starts.single import Start, sized
from ode.support import checks
from ode.support.messages import warn_of

Places = slice | list[int] | np.ndarray


class Cases(NamedTuple):
    """A case for each of some groups, under each of some sets of a schedule in turn."""

    columns: dict[str, np.ndarray]
    """The parameters that differ between the cases."""
    groups: Places
    shape: tuple[int, int]
    """How many sets and groups there are."""

    def fields(self, p: Parameters, sizes: np.ndarray | None) -> Field:
        """Return a batch of that shape. `sizes` are those of all groups."""
        set_count, group_count = self.shape
        case_sizes = None if sizes is None else np.tile(sizes[self.groups], set_count)
        field = fields_of(p, self.columns, case_sizes, set_count * group_count)
        return Field(field.table, field.constants.reshape(*self.shape, -1))


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Each group's size, start and parameters, and who leaves it."""

    model: Model
    groups: Groups
    sizes: np.ndarray
    starts: np.ndarray
    """By group and state, each in units of its own size."""
    columns: Mapping[str, np.ndarray]
    """The parameters that groups set for themselves."""
    movement: Movement
    labels: pd.DataFrame
    given: dict[str, Any]
    """The call's size and start."""
    ages: Ages | None = None
    """Those under which sizes in heads were worked out."""

    @property
    def table(self) -> Table:
        return table_of(first_set(self.model))

    @property
    def mean_start(self) -> State:
        if (self.starts == self.starts[0]).all():  # a mean would differ in its last digits
            return as_state(self.model, self.starts[0])
        return as_state(self.model, np.average(self.starts, axis=0, weights=self.sizes))

    @property
    def first_counts(self) -> np.ndarray:
        return np.rint(self.starts * self.sizes[:, None])

    def rounded(self) -> Layout:
        return dataclasses.replace(self, starts=self.first_counts / self.sizes[:, None])

    @property
    def uniform(self) -> bool:
        """Whether the coupled ODE is that of one population: all alike, and none favoured."""
        if self.columns or np.ptp(self.sizes) or np.ptp(self.starts, axis=0).any():
            return False
        if not self.movement.is_even:
            return False
        if self.movement.links == "islands" or len(self.groups) == 1:
            return True
        arrivals = links_of(self.movement.links, len(self.groups)).matrix().sum(axis=0)
        return np.allclose(arrivals, 1, rtol=0, atol=1e-14)

    def fields(self, sets: Places, sizes: np.ndarray | None, groups: Places = slice(None)) -> Field:
        """Return a batch by set of the schedule and by group, for some of each.

        Without `sizes` it has their ODEs, and with them the rates of their counts.
        """
        return self.cases(sets, groups).fields(first_set(self.model), sizes)

    def cases(self, sets: Places, groups: Places) -> Cases:
        """Return the parameters of some groups under some sets of the schedule."""
        set_count = len(changes_at(self.model)[sets])
        names = self.groups.names[groups]
        checks.fits_in_memory(
            "the groups' rates",
            400.0 * set_count * len(names),
            "take fewer stairs, or fewer unlike groups",
        )
        scheduled = {
            name: values[sets].repeat(len(names)) for name, values in changing(self.model).items()
        }
        by_group = {
            name: np.tile(values[groups], set_count) for name, values in self.columns.items()
        }
        columns = scheduled | by_group
        check_rows(
            first_set(self.model),
            columns,
            lambda case: f"in group {checks.plain(names[case % len(names)])!r}",
            aged=self.ages is not None,
        )
        return Cases(columns, groups, shape=(set_count, len(names)))

    def sustained(self) -> np.ndarray:
        """Return how many individuals each group's size stands for; NaN where that is unknown."""
        limits = limits_of(first_set(self.model), self.groups, self.ages)
        rows = limits.rows
        starts = np.where(rows.counted[:, None], rows.counts, self.starts[: len(rows.index)])
        try:
            equilibria = limits.settled(starts, np.isnan(rows.population))
        except (ValueError, SolverError):  # the equilibria with true ages do not know this model
            return np.full(len(self.sizes), np.nan)
        return np.fmax(rows.population, self.sizes * (equilibria @ states_of(self.model).heads))

    def in_words(self) -> str:
        """Say how many groups there are, and how large."""
        count = len(self.groups)
        groups = "1 group" if count == 1 else f"{count:,} groups"
        if not self.columns and not np.ptp(self.sizes):
            each = sized(self.model, self.sizes[0], self.mean_start, settles=self.ages is None)
            return f"{groups}, each of {each}"
        heads = self.first_counts @ states_of(self.model).heads
        span = (
            f"{heads.min():,.0f} to {heads.max():,.0f}"
            if np.ptp(heads)
            else f"each {heads[0]:,.0f}"
        )
        return f"{groups} ({span} individuals at the start)"

    def frame(self, x: np.ndarray, **leading: np.ndarray) -> pd.DataFrame:
        """Return an array that ends in [group, state] as a table.

        Its columns are `leading`, group, the groups' labels, and then the states and measures.
        """
        by_state = x.reshape(-1, x.shape[-1])
        group_of_row = np.resize(np.arange(len(self.groups)), len(by_state))
        columns = {name: values.repeat(len(self.groups)) for name, values in leading.items()}
        for name, values in {"group": self.groups.names, **self.labels}.items():
            columns[name] = np.asarray(values)[group_of_row]
        return pd.concat([pd.DataFrame(columns), self.table.states.frame(by_state)], axis=1)


def lay_out(
    model: Model,
    groups: Groups,
    size: float | None,
    R0: float | None,
    start: Start | None,
    *,
    ages: Ages | None = None,
) -> Layout:
    """Return the layout for a call, and warn its caller of whatever may be a slip."""
    layout = layout_of(model, checked_groups(groups), size, R0, start, ages=ages)
    p = first_set(model)
    frame, own_shares = rows_of(p, groups)
    notes = notes_on_rows(p, frame, size, ages)
    notes += [
        f"every group has its own {name}, so {name}={getattr(groups, name):g} has no effect"
        for name in own_shares
        if getattr(groups, name) is not None and own_shares[name].notna().all()
    ]
    if groups.links == "by_size" and not layout.movement.is_even:
        notes.append(
            "links by size balance groups that all lose the same share of their members. These "
            "have their own daughters or sons, so some take in more than they send"
        )
    limits = limits_of(p, groups, ages)
    in_heads = ~limits.rows.unsized & np.isnan(limits.rows.sizes)
    notes += heads_as_sizes_notes(limits.rows)
    if in_heads.any():
        notes += other_strategy_notes(limits, layout.sizes, layout.starts, in_heads)
    if ages:
        notes += _notes_on_heads(layout, limits.rows, in_heads)
    rates = by_name(groups.moves, states_of(p))
    kinds = {entry.kind for entry in states_of(p).entries}
    if len({rates.get(kind) for kind in kinds}) > 1:  # or else one rate was given for everybody
        notes += [
            f"the moves of {kind} play no part, since each such state has moves of its own"
            for kind in overridden_kinds(groups.moves, states_of(p))
        ]
    warn_of(notes)
    return layout


def _notes_on_heads(layout: Layout, rows: Rows, in_heads: np.ndarray) -> list[str]:
    p = first_set(layout.model)
    is_named = isinstance(layout.given["start"], str) or pd.notna(rows.strategies).any()
    notes = notes_on_equilibria(p) if in_heads.any() or is_named else []
    chosen = in_heads & ~rows.counted
    if not chosen.any():
        return notes
    asked = {name: getattr(rows, name)[chosen] for name in HEADS}
    return notes + crowded_start_notes(p, layout.first_counts[chosen], asked)


def layout_of(
    model: Model,
    groups: Groups,
    size: float | None,
    R0: float | None,
    start: Start | None,
    *,
    ages: Ages | None = None,
) -> Layout:
    """The size and the start are those of each group that has none of its own."""
    p = first_set(model)
    frame, own_shares = rows_of(p, groups)
    limits = limits_of(p, groups, ages)
    rows = limits.rows
    labels = labels_of(p, frame, ("replicate", "t", *MEASURES))
    if scheduled := rows.parameters.keys() & changing(model).keys():
        raise ValueError(
            f"{min(scheduled)} is on the schedule, so the groups cannot set it, or a preset"
        )
    sizes, starts = sizes_and_starts(
        p, rows, size, R0, start, ages=ages, components=limits.components
    )
    copies = len(groups) // len(frame)
    layout = Layout(
        model=model,
        groups=groups,
        sizes=sizes.repeat(copies),
        starts=starts.repeat(copies, axis=0),
        columns=rows.parameters,
        movement=movement_of(table_of(p), groups, own_shares),
        labels=labels,
        given={"size": size, "R0": R0, "start": copy.copy(start)},
        ages=ages,
    )
    return _balanced(layout) if groups.links == "by_size" else layout


def _balanced(layout: Layout) -> Layout:
    """Under parameters of their own, groups of one `size` sustain unlike numbers."""
    sizes = layout.sustained() if layout.columns else layout.sizes
    if np.isnan(sizes).any():
        unknown = checks.plain(layout.groups.names[np.isnan(sizes).argmax()])
        raise ValueError(
            f"links by size need the number that each group sustains, and group {unknown!r} has "
            "no known equilibrium. Give it a population, or give the links as weights"
        )
    links = balanced_links(sizes, layout.groups.names)
    return dataclasses.replace(layout, movement=layout.movement._replace(links=links))


def limits_of(p: Parameters, groups: Groups, ages: Ages | None) -> Limits:
    """Return the groups' rows as they are read, and which of them share a winner."""
    frame, own_shares = rows_of(p, groups)
    rows = read_rows(p, frame, aged=ages is not None)
    components = movement_of(table_of(p), groups, own_shares).components(states_of(p))
    return Limits(p, rows, ages, None if components is None else components[: len(frame)])


def rows_of(p: Parameters, groups: Groups) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the groups' frame under their names, and apart from it their own shares who leave.

    One empty row stands for all alike groups.
    """
    if not isinstance(groups.rows, pd.DataFrame):
        return pd.DataFrame(index=[0]), pd.DataFrame()
    frame = flattened(p, groups.rows).drop(columns="group", errors="ignore").set_axis(groups.names)
    of_variants = (*vars(p), *states_of(p))  # a variant may have taken these names
    shares = [name for name in shares_in_rows(groups) if name not in of_variants]
    return frame.drop(columns=shares), frame[shares]
