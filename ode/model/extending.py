"""Applying variants to the paper's table."""

import functools
import graphlib
from collections.abc import Mapping

from ode.model import algebra, formulas
from ode.model.algebra import Expression
from ode.model.states import Entry, States
from ode.model.table import (
    MAX_KINDS_OF_EVENT,
    MAX_STATES,
    PAPER_STATES,
    PARENTS,
    Event,
    Table,
    event,
    paper_table,
    table,
)
from ode.model.variants import Variant, about_part
from ode.support import checks
from ode.support.messages import SCHEDULE, Argument, Message, refusal

MAX_PARTS = 2000
MAX_DEPTH = 100
"""Limits on a formula once the events that it names are written out."""

MAX_WRITTEN_OUT = 100_000, 200
"""The same once its terms are, too."""

LIFE_HISTORY = ("L", "s0", "t1", "t2")
YIELDING = ("ASR", "R", "size")
"""Names that an event may have as well. They then stand for its rate."""

NO_STRATEGIES = ("mixed", "extinct", "undecided", "unsettled", "impossible", "died_out")
"""Outcomes, beside which the strategies' names stand."""

ADVICE: dict[str, str] = dict.fromkeys(
    ("t", "time", "year"), Message("a rate cannot name the time; use ", SCHEDULE)
)
ADVICE |= {"age": "a rate cannot name an age; use a subclass of abm.MatingModel"}
ADVICE |= {"e": "write a power of e as exp(...)"}
ADVICE |= {name: formulas.usage(name) for name in formulas.FUNCTIONS}
"""For names that people look for, and a formula does not have."""


@functools.lru_cache(maxsize=256)
def extended(variants: tuple[Variant, ...], given: tuple[str, ...]) -> Table:
    """Return the paper's table with the variants applied in turn.

    `given` names the paper's parameters and derived rates. The states come first, since P, ASR and
    R count those of later variants too.
    """
    states = PAPER_STATES
    for variant in variants:
        states = _with_states(states, variant)
    result = paper_table(states)
    coefficients = list(given)
    known = list(PAPER_STATES)
    for variant in variants:
        result = _applied(result, variant, coefficients, known)
        coefficients = [*coefficients, *variant.parameters]
        known = [*known, *variant.states]
    return result


def _with_states(old: States, variant: Variant) -> States:
    new = (
        Entry(name, kind) if isinstance(kind, str) else Entry(name, *kind)
        for name, kind in variant.states.items()
    )
    states = States((*old.entries, *new))
    entered = {
        name for _, change, *_ in variant.events.values() for name in change if change[name] > 0
    }
    for place, (name, _, strategy) in enumerate(states.entries[len(old) :], len(old)):
        with about_part(variant, "state", name):
            if name in (*old, *PARENTS):
                raise ValueError("this name is taken")
            if place >= MAX_STATES:
                raise ValueError(f"it is one too many: a model has up to {MAX_STATES} states")
            if strategy in NO_STRATEGIES:
                raise ValueError(f"the name of its strategy, {strategy!r}, is taken")
            if strategy and not states.of("male", strategy=strategy):
                guess = checks.closest(strategy, old.strategies)
                hint = f" Did you mean {guess!r}?" if guess else ""
                raise ValueError(f"its strategy {strategy!r} has no state of males.{hint}")
            if name not in entered:
                raise ValueError("nothing can enter it, since no event of this variant adds to it")
    return states


def _applied(old: Table, variant: Variant, coefficients: list[str], states: list[str]) -> Table:
    """`coefficients` and `states` are the names that the model had before this variant."""
    events = {event.name: event for event in old.events}
    terms = dict(old.terms)
    old_rates = {name: event.rate for name, event in events.items()}
    known_names = [*states, *coefficients, *terms, "size", *old_rates]
    _check_new_names(variant, known_names, {*coefficients, *terms, *variant.parameters}, old_rates)
    known_names = list(
        dict.fromkeys([*known_names, *variant.parameters, *variant.terms, *variant.states])
    )

    def read(formula: str, **itself: Expression) -> Expression:
        tree = formulas.parse(formula)
        for name in sorted(algebra.names(tree) - set(known_names)):
            if name in ADVICE:
                raise refusal(f"unknown name {name!r}: ", ADVICE[name])
            checks.choice("name", name, known_names)
        return _within(algebra.substituted(tree, old_rates | itself), MAX_PARTS, MAX_DEPTH)

    for name, formula in variant.terms.items():
        with about_part(variant, "term", name):
            is_new = name not in (*coefficients, *terms, *variant.parameters)
            terms[name] = read(formula, **{name: terms.get(name, name)})
            if is_new and name in algebra.names(terms[name]):
                raise ValueError("it is new, so its formula cannot name it")
    for name, formula in variant.rates.items():
        with about_part(variant, "event", name):
            changed = events[checks.choice("event", name, old_rates)]
            events[name] = changed._replace(rate=read(formula))
    for name, (formula, *rest) in variant.events.items():
        with about_part(variant, "event", name):
            if len(events) == MAX_KINDS_OF_EVENT:
                raise ValueError(
                    f"it is one too many: a model has up to {MAX_KINDS_OF_EVENT} events"
                )
            events[name] = event(name, read(formula), *rest)
            _check_actors(events[name], old.states, [*states, *variant.states])
    new = table(old.states, tuple(events.values()), tuple(terms.items()))
    _check_terms(variant, new, [*coefficients, *dict(old.terms)])
    return new


def _check_new_names(
    variant: Variant, known: list[str], redefinable: set[str], events: Mapping[str, Expression]
) -> None:
    taken = set(known)
    for kind, names, free in (
        ("parameter", variant.parameters, set()),
        ("state", variant.states, set()),
        ("term", variant.terms, redefinable - set(events)),
        ("event", variant.events, set(YIELDING) - set(events)),
    ):
        for name in names:
            with about_part(variant, kind, name):
                if name in taken - free and name in events:
                    raise refusal(
                        "this name is taken; to change its rate, use ", Argument("rates", "")
                    )
                if name in taken - free:
                    raise ValueError("this name is taken")
        taken |= set(names)


def _check_actors(new_event: Event, states: States, known: list[str]) -> None:
    """Refuse states that the model lacks, and a third item that does not fit the change."""
    for name in (*dict(new_event.change), *(new_event.drawn or ())):
        checks.choice("state", name, known)
    if new_event.drawn is None:
        return
    gains = {states[name].kind for name, n in new_event.change if n > 0}
    losses = {states[name].kind for name, n in new_event.change if n < 0}
    kinds = [states[name].kind for name in new_event.drawn]
    if "juvenile" in gains - losses:
        if len(kinds) > 2 or not {*kinds[:1]} <= {"pair", "mated", "female"}:
            raise ValueError("a birth names the mother's state, and then perhaps the father's")
        kinds = kinds[1:]
    elif not ("mated" in gains and losses and kinds):
        raise ValueError("it names others' states, but is no birth and no mating")
    if not set(kinds) <= {"male", "pair"}:
        raise ValueError("a father or a mate is drawn from a state of males or of pairs")


def _check_terms(variant: Variant, new: Table, old_names: list[str]) -> None:
    """Refuse terms that go round in a circle, grow too large, or have no effect."""
    needs = {name: algebra.names(tree) - {name} for name, tree in new.terms}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise ValueError(
            f"variant {variant.name!r}: its terms are defined by each other "
            f"({' by '.join(error.args[1][::-1])}); write one of them out"
        ) from None
    used = set().union(*(algebra.names(event.rate) for event in new.events))
    for name in reversed(order):
        used |= needs.get(name, set()) if name in used else set()
    for name in filter(needs.__contains__, order):
        with about_part(variant, "term", name):
            _within(new.written_out(name), *MAX_WRITTEN_OUT)
            if name in variant.terms and name not in used:
                guess = checks.closest(name, set(old_names) - {name})
                hint = f". Did you mean {guess!r}?" if guess and name not in old_names else ""
                if name in LIFE_HISTORY:
                    hint = f". {name} acts through gamma, delta, mu, tau and lam; redefine those"
                raise ValueError(f"no event uses it, so it would have no effect{hint}")
    for one in new.events:
        with about_part(variant, "event", one.name):
            _within(new.written_out(one.rate), *MAX_WRITTEN_OUT)


def _within(tree: Expression, parts: int, depth: int) -> Expression:
    if len(algebra.parts(tree)) > parts or algebra.depth(tree) > depth:
        raise ValueError(
            f"with the names in it written out, it is over the limit of {parts:,} parts or "
            f"{depth} levels"
        )
    return tree
