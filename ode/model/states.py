"""What each state of a model is, and all that follows from that: measures, outcomes and frames."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.model.measures import MEASURES
from ode.support.messages import Api, refusal

KINDS = ("female", "mated", "male", "pair", "juvenile", "elder")
"""A fertile female without a mate; one who bears one male's children; an unpaired fertile male; a
female and her male; a child; and somebody retired, who is outside P, ASR and R."""

WITH_STRATEGY = ("mated", "male", "pair", "juvenile")

GUARDING = "guarding"
MULTIPLE_MATING = "multiple_mating"
STRATEGIES = (GUARDING, MULTIPLE_MATING)
"""Every model has these two, and R is the share of the second."""

OTHER = {GUARDING: MULTIPLE_MATING, MULTIPLE_MATING: GUARDING}

SETTLED = "settled"
"""The name of the start that mixes those two strategies' equilibria, so that R is R0."""


class Entry(NamedTuple):
    name: str
    kind: str
    strategy: str | None = None


@dataclasses.dataclass(frozen=True)
class States:
    """A model's states, in order. In an array `x` they lie along the last axis."""

    entries: tuple[Entry, ...]

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, state: str | int) -> Entry:
        return self.entries[self.names.index(state) if isinstance(state, str) else state]

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(entry.name for entry in self.entries)

    @functools.cached_property
    def strategies(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(entry.strategy for entry in self.entries if entry.strategy))

    @property
    def outcomes(self) -> tuple[str, ...]:
        return (*self.strategies, "mixed", "extinct")

    def of(self, *kinds: str, strategy: str | None = None) -> list[int]:
        """Return the places of the states of some kinds (by default all), and of a strategy."""
        return [
            i
            for i, entry in enumerate(self.entries)
            if entry.kind in (kinds or KINDS) and strategy in (None, entry.strategy)
        ]

    def mask(self, *kinds: str, strategy: str | None = None) -> np.ndarray:
        return np.isin(range(len(self)), self.of(*kinds, strategy=strategy))

    @functools.cached_property
    def lineages(self) -> dict[str, list[int]]:
        """The states that carry each strategy. A mated female still bears her mate's sons."""
        return {strategy: self.of(strategy=strategy) for strategy in self.strategies}

    @functools.cached_property
    def males(self) -> np.ndarray:
        """Adult males per unit of each state; and so on below."""
        return self.mask("male", "pair") * 1

    @functools.cached_property
    def females(self) -> np.ndarray:
        return self.mask("female", "mated", "pair") * 1

    @functools.cached_property
    def multiple_maters(self) -> np.ndarray:
        return self.mask("male", "pair", strategy=MULTIPLE_MATING) * 1

    @functools.cached_property
    def adults(self) -> np.ndarray:
        return self.males + self.females

    @functools.cached_property
    def heads(self) -> np.ndarray:
        """Individuals who count in P."""
        return self.adults + self.mask("juvenile")

    @functools.cached_property
    def people(self) -> np.ndarray:
        """Individuals, elders included."""
        return self.heads + self.mask("elder")

    @functools.cached_property
    def carrying(self) -> np.ndarray:
        """By state and strategy, 1 where the state carries it. `x @ carrying` counts carriers."""
        return np.transpose([self.mask(strategy=name) for name in self.strategies]) * 1

    def require_two(self, what: str, *instead: object) -> None:
        """Refuse a question that is about guarding against multiple mating, and nothing else."""
        if len(self.strategies) > 2:
            usual = Api("compare.fixation"), ", ", Api("compare.invasion"), " or "
            raise refusal(
                f"{what} needs exactly two strategies, since it follows the one share R, and this "
                f"model has {len(self.strategies)}: {', '.join(self.strategies)}. Use ",
                *instead or (*usual, Api("ode.invasion_matrix")),
            )

    def measures(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return each of MEASURES; NaN where one is undefined."""
        return {name: measure.of(self, x) for name, measure in MEASURES.items()}

    def shares(self, x: np.ndarray) -> np.ndarray:
        """Return [..., strategy]: its share of the adult males; NaN if there are none."""
        males = (x * self.males) @ self.carrying
        total = males.sum(axis=-1, keepdims=True)
        return males / np.where(total > 0, total, np.nan)

    def frame(self, x: np.ndarray, **leading: object) -> pd.DataFrame:
        """Return a row for each row of `x`: the `leading` columns, the states, P, ASR and R."""
        return pd.DataFrame(leading | dict(zip(self, x.T, strict=True)) | self.measures(x))

    @functools.cached_property
    def stock(self) -> np.ndarray:
        """The females and the young, without whom there will be no further generation."""
        return self.mask("female", "mated", "pair", "juvenile")

    def outcome(self, x: np.ndarray, closed: ArrayLike = False) -> np.ndarray:
        """Name the strategy that is left, or say "mixed" if there are several.

        A population that has lost all of them has no males and will have none, so it is "extinct".
        So is one of males alone, if it is `closed` to females and young from outside.
        """
        present = x @ self.carrying > 0
        count = np.where(self._barren(x, closed), 0, present.sum(axis=-1))
        mixed, extinct = map(self.outcomes.index, ("mixed", "extinct"))
        places = np.select([count == 0, count == 1], [extinct, present.argmax(axis=-1)], mixed)
        return np.array(self.outcomes)[places]

    def majority(self, x: np.ndarray, closed: ArrayLike = False) -> np.ndarray:
        """Name the strategy that most adult males play."""
        males = (x * self.males) @ self.carrying
        leader = np.array(self.strategies)[males.argmax(axis=-1)]
        led = (males.sum(axis=-1) > 0) & ~self._barren(x, closed)
        return np.where(led, leader, self.outcome(x, closed))

    def _barren(self, x: np.ndarray, closed: ArrayLike) -> np.ndarray:
        return np.logical_and(closed, x @ self.stock == 0)

    def described(self, x: ArrayLike) -> str:
        return ", ".join(f"{name} = {n:.6g}" for name, n in zip(self, np.asarray(x), strict=True))


def in_words(name: str) -> str:
    return name.replace("_", " ")
