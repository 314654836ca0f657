"""What a replicate can wait for. It is judged after every event, on numbers or on vectors."""

import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ode.model.states import States


class Stop(NamedTuple):
    """By default, the wait is until no more than one strategy is left."""

    lost: str | None = None
    """Wait until nobody carries this strategy."""
    leading: str | None = None
    """Wait until nine males in ten play this one."""

    def reached(self, states: States, counts: Sequence[Any]) -> Any:
        """Return whether the wait is over, given how many are in each state."""

        def members_of(of_states: Iterable[int]) -> Any:
            return _sum(counts[i] for i in of_states)

        if self.lost:
            return members_of(states.lineages[self.lost]) < 1
        if self.leading:
            its_males = states.of("male", "pair", strategy=self.leading)
            others = members_of(i for i in states.of("male", "pair") if i not in its_males)
            # 9 * others <= leaders, in the comparisons that vectors have
            return (9 * others < members_of(its_males) + 1) & (members_of(its_males) > 0)
        # No two strategies both have carriers.
        carriers = map(members_of, states.lineages.values())
        return _sum(a * b for a, b in itertools.combinations(carriers, 2)) < 1


def _sum(terms: Iterable[Any]) -> Any:
    return functools.reduce(operator.add, terms)
