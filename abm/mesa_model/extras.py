"""A subclass's extra events while they wait."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from abm.jobs.notices import notice
from ode.support import checks

if TYPE_CHECKING:
    from abm.mesa_model.model import MatingModel

Event = tuple[float, Callable[[], object]]
"""A rate per year in the whole population, and what to do when the event comes."""


Randomness = tuple[list[float], int, list[float]]
"""The model's batch of random numbers before a question, how many of it were left, and its batch
afterwards."""


class Extras:
    """One answer of `extra_events`, and what it takes to ask the same question again."""

    def __init__(
        self,
        model: MatingModel,
        events: Sequence[Event],
        total: float,
        randomness: tuple[list[float], int],
    ) -> None:
        self.events: Sequence[Event] | None = events
        self.rates = self.seen = _rates(events)
        self.bounds = list(itertools.accumulate(self.rates, initial=total))
        self.year = model.now
        self.randomness = (*randomness, model._batch)

    def __getstate__(self) -> dict[str, Any]:
        """An action is bound to the original's agents, so a copy asks for its own."""
        return vars(self) | {"events": None}

    def fire(self, model: MatingModel, target: float) -> None:
        events = self.events or _asked(model, self.year, self.randomness)[0]
        events[bisect.bisect_right(self.bounds, target) - 1][1]()

    @staticmethod
    def put_off(model: MatingModel, extras: Extras | None) -> Extras | None:
        """The clock has moved on without an event, which shows whether the rates have held."""
        events, repeatable = _asked(model, model.now, extras.randomness if extras else None)
        if not repeatable or (not events and not extras):
            return extras
        if extras is None:
            extras = Extras(model, (), model._events.bounds[-1], (model._batch, 0))
        extras.seen = _rates(events)
        if [rate for rate in extras.seen if rate] != [rate for rate in extras.rates if rate]:
            notice(
                f"a rate of {type(model).__name__}.extra_events changed between two events, and "
                "the model went on with the old one. Give an upper bound that holds until the next "
                "event, and let the action go ahead with probability (true rate) / (bound)"
            )
        return extras

    @staticmethod
    def stand(model: MatingModel, extras: Extras | None) -> bool:
        """Whether the rates are still those of the moment at which the model was stopped."""
        events, repeatable = _asked(model, model.now, extras.randomness if extras else None)
        return not repeatable or _rates(events) == (extras.seen if extras else [])


def _rates(events: Sequence[Event]) -> list[float]:
    return [checks.number("the rate of an extra event", rate, 0) for rate, _ in events or ()]


def _asked(
    model: MatingModel, year: float, randomness: Randomness | None
) -> tuple[Sequence[Event], bool]:
    """Ask again with the same random numbers, leaving no trace. Say whether they sufficed."""
    generator = model.rng.bit_generator
    now = model.now
    batch = model._batch
    uniforms = model._uniforms
    generator_state = generator.state

    batch_before, numbers_left, batch_after = randomness or ([], 0, [])
    model.now = year
    model._uniforms = batch_after + batch_before[:numbers_left]  # they are drawn from the end
    try:
        return model.extra_events(), generator.state == generator_state
    finally:
        model.now = now
        model._batch = batch
        model._uniforms = uniforms
        generator.state = generator_state
