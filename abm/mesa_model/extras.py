"""A subclass's extra events while they wait."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from abm.jobs.notices import notice
from ode.support import checks

Event = tuple[float, Callable[[], object]]
"""A rate per year in the whole population, and what to do when the event comes."""


Randomness = tuple[list[float], int, list[float]]
"""The model's batch of random numbers before a question, how many of it were left, and its batch
afterwards."""


Ask = Callable[[float, Randomness | None], tuple[Sequence[Event], bool]]
"""Asks a model for its extra events again, as in a year and with the same random numbers. It leaves
no trace, and says whether those numbers sufficed."""


class Extras:
    """One answer of `extra_events`, and what it takes to ask the same question again."""

    def __init__(
        self, events: Sequence[Event], total: float, year: float, randomness: Randomness
    ) -> None:
        """`total` is the rate of the table's events."""
        self.events: Sequence[Event] | None = events
        self.rates = self.seen = _rates(events)
        self.bounds = list(itertools.accumulate(self.rates, initial=total))
        self.year = year
        self.randomness = randomness

    def __getstate__(self) -> dict[str, Any]:
        """An action is bound to the original's agents, so a copy asks for its own."""
        return vars(self) | {"events": None}

    def fire(self, ask: Ask, target: float) -> None:
        events = self.events or ask(self.year, self.randomness)[0]
        events[bisect.bisect_right(self.bounds, target) - 1][1]()

    def see(self, events: Sequence[Event], model_name: str) -> None:
        """The clock has moved on without an event, which shows whether the rates have held."""
        self.seen = _rates(events)
        if [rate for rate in self.seen if rate] != [rate for rate in self.rates if rate]:
            notice(
                f"a rate of {model_name}.extra_events changed between two events, and "
                "the model went on with the old one. Give an upper bound that holds until the next "
                "event, and let the action go ahead with probability (true rate) / (bound)"
            )

    @staticmethod
    def stand(ask: Ask, year: float, extras: Extras | None) -> bool:
        """Whether the rates are still those of the moment at which the model was stopped."""
        events, repeatable = ask(year, extras.randomness if extras else None)
        return not repeatable or _rates(events) == (extras.seen if extras else [])


def _rates(events: Sequence[Event]) -> list[float]:
    return [checks.number("the rate of an extra event", rate, 0) for rate, _ in events or ()]
