"""Changes to the model, as values."""

from __future__ import annotations

import dataclasses
import functools
import keyword
import numbers
import re
import types
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

from ode.model import formulas
from ode.model.states import KINDS, WITH_STRATEGY
from ode.support import checks
from ode.support.messages import about

ENTRY_WORDS = {
    "parameters": "parameter",
    "rates": "event",
    "events": "event",
    "limits": "parameter",
    "terms": "term",
    "states": "state",
}
"""By the part of a variant, what an error calls one of its entries."""

MAX_CHANGE = 10**6


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Variant:
    """A change to the model, for `Parameters.extend`.

    Formulas are in the ODE's units. They may use numbers, states, parameters, derived rates, the
    terms P, ASR, R, f, m, j and theft, size (infinite in the ODE), `+ - * / **`, exp, log, sqrt,
    abs, tanh, min, max, logistic and hill(x, K, n). An event's name stands for its rate before
    this variant. `0/0` is 0.

    Args:
        name: What results and errors call it.
        parameters: Its own parameters, with their defaults.
        rates: New formulas for events that exist.
        events: New events, as `(formula, change)`. The change maps states to whole numbers. For the
            engines with individuals, a third item names the states from which others are drawn.
            For a birth it is the mother's, or hers and the father's, or "unknown". For entering a
            mated state it is the mate's, by default any male of that strategy.
        limits: `(low, high)` for any of its parameters; a value beyond them is refused.
        terms: Formulas with a name. A new name adds a term. That of a term, a parameter or a
            derived rate redefines it for all events, and in its own formula stands for what it was.
        states: New states. Each is "female" or "elder", or `(kind, strategy)` with the kind "male",
            "pair", "mated" or "juvenile". A strategy that the model lacks is a new one.

    Example:
        >>> hunting = ode.Variant(
        ...     "hunting", parameters={"risk": 0.01}, events={"hunted": ("risk * M", {"M": -1})}
        ... )
        >>> ode.Parameters().extend(hunting, risk=0.02).events()["event"].iloc[-1]
        'hunted'
    """

    name: str
    parameters: Mapping[str, float]
    rates: Mapping[str, str]
    events: Mapping[str, tuple[Any, ...]]
    limits: Mapping[str, tuple[float, float]]
    terms: Mapping[str, str]
    states: Mapping[str, str | tuple[str, str]]

    def __init__(  # noqa: PLR0917  (released with positional arguments)
        self,
        name: str,
        parameters: Mapping[str, float] | None = None,
        rates: Mapping[str, str] | None = None,
        events: Mapping[str, tuple[Any, ...]] | None = None,
        limits: Mapping[str, tuple[float, float]] | None = None,
        terms: Mapping[str, str] | None = None,
        states: Mapping[str, str | tuple[str, str]] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"a variant's name must be some text, not {name!r}")
        object.__setattr__(self, "name", name)
        parts: tuple[tuple[str, Any, Callable[[Any], Any]], ...] = (
            ("parameters", parameters, lambda value: checks.number("its default", value)),
            ("rates", rates, _checked_formula),
            ("events", events, _checked_event),
            ("limits", limits, lambda ends: checks.interval("its limits", ends)),
            ("terms", terms, _checked_formula),
            ("states", states, _checked_state),
        )
        for kind, given, check in parts:
            if not isinstance(given, Mapping | None):
                raise ValueError(f"variant {name!r}: {kind} must map names to values: {given!r}")
            entries: dict[str, Any] = {}
            for key, value in (given or {}).items():
                with about_part(self, ENTRY_WORDS[kind], key):
                    plain = _checked_name(key)
                    if plain in entries:
                        raise ValueError("it is given twice")
                    entries[plain] = check(value)
            object.__setattr__(self, kind, types.MappingProxyType(entries))
        for key in self.limits:
            with about_part(self, "limit", key):
                checks.choice("parameter", key, self.parameters)
        if not (self.rates or self.events or self.terms or self.states):
            raise ValueError(f"variant {name!r} changes nothing: give it rates, events or terms")

    def to_dict(self) -> dict[str, Any]:
        """Return the definition as plain data. `Variant(**definition)` makes it again."""
        events = {
            key: [rate, dict(change), *rest] for key, (rate, change, *rest) in self.events.items()
        }
        newer = {"terms": self.terms, "states": self.states}  # which format 2 does not know
        return {
            "name": self.name,
            "parameters": dict(self.parameters),
            "rates": dict(self.rates),
            "events": events,
            "limits": {key: list(ends) for key, ends in self.limits.items()},
        } | {key: dict(entries) for key, entries in newer.items() if entries}

    def __eq__(self, other: object) -> bool:
        # The order of new events and states counts, because it decides what a seed gives.
        return (
            isinstance(other, Variant)
            and self.to_dict() == other.to_dict()
            and [*self.events, *self.states] == [*other.events, *other.states]
        )

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self.rates.items()), *self.events))

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Variant, **self.to_dict()), ()

    def __repr__(self) -> str:
        given = [f"{key}={value!r}" for key, value in self.to_dict().items() if value]
        return f"Variant({', '.join(given).removeprefix('name=')})"


def about_part(variant: Variant, kind: str, key: object) -> AbstractContextManager[None]:
    """Say, in any error, which part of a variant it is about."""
    return about(f"variant {variant.name!r}, {kind} {key!r}:")


def _checked_name(name: object) -> str:
    plain = formulas.in_ascii(name) if isinstance(name, str) else ""
    if not re.fullmatch(r"[A-Za-z]\w*", plain, re.ASCII):
        raise ValueError("a name must be a letter, and then letters, digits or _")
    if keyword.iskeyword(plain) or plain in ("exp", "min", "max"):
        raise ValueError("this name is taken")
    return plain


def _checked_formula(formula: str) -> str:
    formulas.parse(formula)
    return formula


def _checked_event(entry: Any) -> tuple[Any, ...]:
    has_parts = isinstance(entry, tuple | list) and len(entry) in (2, 3)
    if not has_parts or not isinstance(entry[1], Mapping):
        raise ValueError(
            f'it must be (formula, change), as in ("0.01 * M", {{"M": -1}}): {entry!r}'
        )
    change = _checked_change(entry[1])
    if len(entry) == 2:
        return _checked_formula(entry[0]), change
    drawn = _checked_drawn(entry[2])
    return _checked_formula(entry[0]), change, drawn


def _checked_change(change: Mapping[str, Any]) -> Mapping[str, int]:
    for state, step in change.items():
        is_number = isinstance(step, numbers.Real) and not isinstance(step, bool)
        if not is_number or step % 1 or not -MAX_CHANGE <= float(step) <= MAX_CHANGE:
            raise ValueError(
                f"it changes {state} by {step!r}; "
                f"a change is a whole number of up to {MAX_CHANGE:,}"
            )
    if not any(change.values()):
        raise ValueError("it changes no state")
    return types.MappingProxyType({state: int(step) for state, step in change.items() if step})


def _checked_drawn(drawn: Any) -> str | tuple[str, ...]:
    if isinstance(drawn, str):
        return drawn
    if not isinstance(drawn, tuple | list) or not drawn:
        raise ValueError(f"its third item must name one state or several, not {drawn!r}")
    return tuple(drawn)


def _checked_state(entry: Any) -> str | tuple[str, str]:
    has_strategy = isinstance(entry, tuple | list) and len(entry) == 2
    kind = checks.choice("kind", entry[0] if has_strategy else entry, KINDS)
    if kind not in WITH_STRATEGY:
        if has_strategy:
            raise ValueError(f"a state of the kind {kind!r} has no strategy")
        return kind
    if not has_strategy:
        raise ValueError(f'it needs a strategy, as in ("{kind}", "guarding")')
    return kind, _checked_name(entry[1])


BUILT_IN = {
    variant.name: variant
    for variant in (
        Variant(
            "inheritance",
            parameters={"epsilon": 0.002},
            rates={
                "CG_matures_male": "(1 - epsilon) * CG_matures_male",
                "CM_matures_male": "(1 - epsilon) * CM_matures_male",
            },
            events={
                "CG_matures_multiple": ("epsilon * CG_matures_male", {"CG": -1, "M": +1}),
                "CM_matures_guarder": ("epsilon * CM_matures_male", {"CM": -1, "G": +1}),
            },
            limits={"epsilon": (0, 1)},
        ),
        Variant(
            "care",
            parameters={"care": 0.1},
            rates={"CG_dies": "(1 - care) * CG_dies"},
            limits={"care": (0, 1)},
        ),
        Variant(
            "choice",
            parameters={"choice": 0.05},
            rates={"pair_forms": "(1 + choice) * pair_forms", "mating": "(1 - choice) * mating"},
            limits={"choice": (-1, 1)},
        ),
    )
}


def resolved(variant: Variant | str) -> Variant:
    if isinstance(variant, Variant):
        return variant
    return BUILT_IN[checks.choice("variant", variant, BUILT_IN)]
