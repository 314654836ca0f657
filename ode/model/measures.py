"""What is measured of a population beside its states. Each measure is one row of `MEASURES`.

Frames, summaries, studies, the moments and the figures all ask this table.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ode.model.states import States

Weights = Callable[["States"], np.ndarray]
"""How many one member of each state counts for."""


class Measure(NamedTuple):
    """A count, or one count over another."""

    label: str
    """For a figure's axis, with the unit."""
    counted: Weights
    per: Weights | None = None

    @property
    def is_ratio(self) -> bool:
        """A ratio does not grow with the size, and a population that has died out has none."""
        return self.per is not None

    def of(self, states: States, x: np.ndarray) -> np.ndarray:
        """Return it for states along the last axis; NaN where it is undefined."""
        count = x @ self.counted(states)
        if self.per is None:
            return count
        divisor = x @ self.per(states)
        return count / np.where(divisor.real > 0, divisor, np.nan)


MEASURES = {
    "P": Measure("Population, P (count)", lambda states: states.heads),
    "ASR": Measure(
        "ASR (males per female)", lambda states: states.males, per=lambda states: states.females
    ),
    "R": Measure(
        "Multiple maters, R (share of males)",
        lambda states: states.multiple_maters,
        per=lambda states: states.males,
    ),
}


def ratio_names() -> list[str]:
    return [name for name, measure in MEASURES.items() if measure.is_ratio]


def count_names() -> list[str]:
    return [name for name, measure in MEASURES.items() if not measure.is_ratio]
