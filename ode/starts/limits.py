"""Where the population of each row of a frame settles, if it is large."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from ode.ages.settled_state import aged_equilibrium, aged_resident
from ode.ages.value import Ages
from ode.model.parameters import Parameters, states_of, with_variants
from ode.model.rows import Rows
from ode.model.state import paper_starts
from ode.rates.field import Field, fields_of
from ode.solver.endings import resting_places
from ode.starts.single import start_names, starts_of
from ode.support import checks

NOTABLE_CHANGE = 0.1
"""A share of a group's size. Below it, groups keep the sizes that published seeds rest on."""


@dataclasses.dataclass(frozen=True)
class Limits:
    """Where the rows' populations rest at size 1, if they are large; NaN where none lives."""

    p: Parameters
    rows: Rows
    ages: Ages | None
    components: np.ndarray | None = None
    """If the rows are groups: each one's connected component, within which a strategy can pass."""
    size: float = 1
    """That of the rows that have none."""

    @property
    def g(self) -> np.ndarray:
        return np.broadcast_to(self.rows.parameters.get("g", self.p.g), len(self.rows.index))

    @property
    def comes_back(self) -> bool:
        """Whether a lost strategy does, so that none lives alone."""
        return self.ages is None and bool(self._field.arising)

    def of_row(self, row: int) -> Parameters:
        values = {name: column[row] for name, column in self.rows.parameters.items()}
        return with_variants(self.p.variants, vars(self.p) | values)

    def alone(self, chosen: np.ndarray, strategy: str) -> np.ndarray:
        """Return where a strategy lives alone in the chosen rows."""
        ages = self.ages
        if ages is None:
            return starts_of(self.p, self._field[chosen], self.g[chosen], None, strategy)
        checks.choice("start", strategy, start_names(self.p))
        return self._by_row(chosen, lambda p, _: aged_resident(p, ages, strategy))

    def settled(self, starts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return where the chosen rows settle; NaN for the others, and where none lives.

        A row's head counts, if it has any, stand for its start. Linked groups share one winner, so
        they go from the start of all together, unless that makes little difference.
        """
        heads = states_of(self.p).heads
        equilibria = self._settled_apart(starts, chosen)
        together = self._starts_together(starts, equilibria)
        differs = ~np.isnan(together[:, 0])
        if not differs.any():
            return equilibria
        when_linked = equilibria.copy()
        when_linked[differs] = self._reached(differs, together)
        when_linked = np.where((when_linked @ heads > 0)[:, None], when_linked, equilibria)
        changes = (equilibria @ heads) / (when_linked @ heads) - 1
        return when_linked if (np.abs(changes) > NOTABLE_CHANGE).any() else equilibria

    def _settled_apart(self, starts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """A troop may be counted while it is empty or has no males. The paper's start stands in."""
        heads = states_of(self.p).heads
        equilibria = np.full(starts.shape, np.nan)
        equilibria[chosen] = self._reached(chosen, starts)
        again = chosen & self.rows.counted & ~(equilibria @ heads > 0)
        if again.any():
            equilibria[again] = self._reached(again, paper_starts(self.p, self.g, 0.5))
        return np.where((equilibria @ heads > 0)[:, None], equilibria, np.nan)

    def _starts_together(self, starts: np.ndarray, equilibria: np.ndarray) -> np.ndarray:
        """Return the pooled start of each row's component, scaled to the row's equilibrium.

        It is NaN where all groups of the component start alike.
        """
        together = np.full(starts.shape, np.nan)
        if self.components is None:
            return together
        states = states_of(self.p)
        sizes = np.fmax(self.rows.sizes, self.rows.sizes_for(equilibria, states))
        weights = np.where(self.rows.counted, 1, np.nan_to_num(sizes, nan=self.size))
        totals = pd.DataFrame(starts * weights[:, None]).groupby(self.components).transform("sum")
        are_unlike = pd.DataFrame(starts).groupby(self.components).transform("nunique") > 1
        chosen = are_unlike.any(axis=1).to_numpy() & (totals.to_numpy() @ states.heads > 0)
        counts = totals.to_numpy()[chosen]
        together[chosen] = (
            counts * (equilibria[chosen] @ states.heads / (counts @ states.heads))[:, None]
        )
        return together

    def _reached(self, chosen: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return where the chosen rows end, from their starts among those of all."""
        ages = self.ages
        if ages is None:
            return resting_places(self._field[chosen], starts[chosen]).states
        return self._by_row(chosen, lambda p, row: aged_equilibrium(p, ages, starts[row]))

    @functools.cached_property
    def _field(self) -> Field:
        return fields_of(self.p, self.rows.parameters, None, len(self.rows.index))

    def _by_row(
        self, chosen: np.ndarray, equilibrium_of: Callable[[Parameters, int], np.ndarray | None]
    ) -> np.ndarray:
        equilibria = np.full((len(chosen), len(states_of(self.p))), np.nan)
        for row in np.flatnonzero(chosen).tolist():
            equilibrium = equilibrium_of(self.of_row(row), row)
            if equilibrium is not None:
                equilibria[row] = equilibrium
        return equilibria[chosen]
