"""What a replicate can wait for. It is judged after every event, on numbers or on vectors."""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ode.model.states import States


class Stop(NamedTuple):
    """By default, the wait is until no more than one strategy is left."""

    lost: str | None = None
    """Wait until nobody carries this strategy."""
    leading: str | None = None
    """Wait until the `share` of males who play this one is reached."""
    share: float = 0.9

    def watched(self, states: States) -> list[Sequence[int]]:
        """Return the sets of states whose members it counts."""
        if self.lost:
            return [states.lineages[self.lost]]
        if self.leading:
            its_males = states.of("male", "pair", strategy=self.leading)
            return [its_males, [i for i in states.of("male", "pair") if i not in its_males]]
        return list(states.lineages.values())

    def tallies(self, states: States, counts: Sequence[Any]) -> list[Any]:
        """Return the members of each `watched` set, given how many are in each state."""
        return [_sum(counts[i] for i in watched) for watched in self.watched(states)]

    def reached_by(self, tallies: Sequence[Any]) -> Any:
        """Return whether the wait is over."""
        if self.lost:
            return tallies[0] < 1
        if self.leading:
            leaders, others = tallies
            # As a ratio of whole numbers, so that a count on the threshold is judged exactly.
            ahead, total = Fraction(self.share).limit_denominator(10**6).as_integer_ratio()
            behind = total - ahead
            # ahead * others <= behind * leaders, in the comparisons that vectors have
            return (ahead * others < behind * leaders + 1) & (leaders > 0)
        # No two strategies both have carriers.
        return _sum(a * b for a, b in itertools.combinations(tallies, 2)) < 1

    def reached(self, states: States, counts: Sequence[Any]) -> Any:
        """Return whether the wait is over, given how many are in each state."""
        return self.reached_by(self.tallies(states, counts))


def _sum(terms: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, terms)
