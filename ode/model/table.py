"""The model: every event, its rate and what it changes.

The ODE, the engines, the theory and the SBML export are all derived from the table that they are
handed. This is the only place that knows a rate law.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from ode.model.algebra import Expression, names, substituted
from ode.model.formulas import expanded, parse

STATES = ("F", "G", "M", "FG", "FM", "CG", "CM")

TERMS = {
    "P": "(F + G) + (M + 2 * FG) + (FM + CG + CM)",
    "f": "tau + mu * (1 + nu * P)",  # a female dies or retires
    "m": "lam + mu * (k + nu * P)",  # a male dies or retires
    "j": "delta * (1 + nu * P)",  # a juvenile dies
    "theft": "g * M / (M + FG)",
    # Without females the ASR stays finite, also in the ODE, whose size is infinite.
    "ASR": "(G + M + FG) / max(F + FG + FM, max(1 / size, 1e-12))",
    "R": "M / (G + M + FG)",
}

PAPER_EVENTS: dict[str, tuple[Any, ...]] = {
    "pair_forms": ("r * F * G", {"F": -1, "G": -1, "FG": +1}),
    "mating": ("r * F * M", {"F": -1, "FM": +1}),
    "receptive_again": ("sigma * FM", {"FM": -1, "F": +1}),
    "pair_breaks_up": ("beta * FG", {"FG": -1, "F": +1, "G": +1}),
    "birth_to_unreceptive": ("rho * FM", {"CM": +1}, "unreceptive"),
    "birth_to_pair": ("rho * FG * (1 - theft)", {"CG": +1}, "pair"),
    "birth_stolen": ("rho * FG * theft", {"CM": +1}, "stolen"),
    "CG_matures_female": ("gamma / 2 * CG", {"CG": -1, "F": +1}),
    "CG_matures_male": ("gamma / 2 * CG", {"CG": -1, "G": +1}),
    "CM_matures_female": ("gamma / 2 * CM", {"CM": -1, "F": +1}),
    "CM_matures_male": ("gamma / 2 * CM", {"CM": -1, "M": +1}),
    "CG_dies": ("j * CG", {"CG": -1}),
    "CM_dies": ("j * CM", {"CM": -1}),
    "F_exits": ("f * F", {"F": -1}),
    "FM_exits": ("f * FM", {"FM": -1}),
    "G_exits": ("m * G", {"G": -1}),
    "M_exits": ("m * M", {"M": -1}),
    "pair_loses_female": ("f * FG", {"FG": -1, "G": +1}),
    "pair_loses_male": ("m * FG", {"FG": -1, "F": +1}),
}

PER_INDIVIDUAL = ("r", "nu")
"""The coefficients that a larger population dilutes."""

RETIREMENT = {"tau": "f", "lam": "m"}
"""The coefficients that make an exit a retirement, for females and males, and their terms."""

PARENTS = ("pair", "unreceptive", "stolen", "unknown")
"""Whose child a newborn is: a pair's; an unreceptive female's and her mate's; a paired female's and
a multiple mater's; or nobody's in the population."""

MAX_EVENTS = 32
"""The kernel packs what all events do to a state into one word."""


class Event(NamedTuple):
    """One kind of event."""

    name: str
    rate: Expression
    """Events per year, in the ODE's units."""
    change: tuple[int, ...]
    """What it adds to each state."""
    parents: str | None = None


def event(name: str, rate: Expression, change: dict[str, int], parents: str | None = None) -> Event:
    return Event(name, rate, tuple(change.get(state, 0) for state in STATES), parents)


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Caches know a table by its identity, so a copy from another process becomes the one here."""

    events: tuple[Event, ...]
    terms: tuple[tuple[str, Expression], ...]
    """Names that stand for formulas. One that holds its own name there redefines a coefficient."""

    def __reduce__(self) -> tuple[Any, ...]:
        return table, (self.events, self.terms)

    def written_out(self, expression: Expression, **fixed: float) -> Expression:
        """Return an expression in states and coefficients alone. Some names may be `fixed`."""
        terms = dict(self.terms) | fixed

        @functools.cache
        def meaning(name: str) -> Expression:
            return resolved(terms[name], name)

        def resolved(tree: Expression, own: str = "") -> Expression:
            inner = {name: meaning(name) for name in names(tree) & (terms.keys() - {own})}
            return substituted(expanded(tree), inner)

        return resolved(expression)

    @functools.cached_property
    def rates(self) -> tuple[Expression, ...]:
        """Each event's rate, written out."""
        return tuple(self.written_out(event.rate) for event in self.events)

    @functools.cached_property
    def changes(self) -> np.ndarray:
        """What each event adds to each state: [event, state]."""
        return np.array([event.change for event in self.events])

    @functools.cached_property
    def unvetted(self) -> list[int]:
        """The events that are not the paper's, and so might have any rate in any state."""
        vetted = set(zip((event.change for event in PAPER.events), PAPER.rates, strict=True))
        own = zip((event.change for event in self.events), self.rates, strict=True)
        return [i for i, x in enumerate(own) if i >= len(PAPER.events) or x not in vetted]


@functools.lru_cache(maxsize=256)
def table(events: tuple[Event, ...], terms: tuple[tuple[str, Expression], ...]) -> Table:
    return Table(events, terms)


PAPER = table(
    tuple(event(name, parse(row[0]), *row[1:]) for name, row in PAPER_EVENTS.items()),
    tuple((name, parse(formula)) for name, formula in TERMS.items()),
)
