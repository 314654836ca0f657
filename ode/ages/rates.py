"""The random events that remain when ages decide who matures, retires and perhaps dies."""

import functools

import numpy as np

from ode.ages.course import Course
from ode.ages.exits import check_life_course
from ode.model import algebra
from ode.model.algebra import Expression
from ode.model.parameters import Parameters, table_of, with_variants
from ode.model.table import Table
from ode.model.variants import Variant

EXACT_AGES = Variant(
    "exact ages",
    parameters={"aged_delta": 0, "aged_mu": 0},
    terms={"gamma": "0", "tau": "0", "lam": "0", "delta": "aged_delta", "mu": "aged_mu"},
)
"""Maturing and retiring are no random events here. Under a life table, neither is dying."""

BIRTH_RATE = "the birth rate"
"""Stands for `rho` as the events see it, whatever a variant has made of that."""


def aged_parameters(p: Parameters, course: Course) -> Parameters:
    """Return the model whose events happen at random in a population with true ages."""
    aged = aged_model(p, has_table=bool(course.table), has_fertility=course.has_fertility)
    return aged.replace(aged_delta=course.delta, aged_mu=course.mu)


def aged_model(p: Parameters, *, has_table: bool, has_fertility: bool) -> Parameters:
    """Return `aged_parameters` before any deaths by age are filled in."""
    check_life_course(table_of(p))
    if has_fertility:
        _check_mothers(table_of(p))
    # The ages come first, so that a variant which adds to mu or delta adds to theirs.
    aged = with_variants((EXACT_AGES, *p.variants), vars(p))
    crowding = _crowded_births(table_of(p)) if has_table else None
    return aged.extend(crowding) if crowding else aged


def births(table: Table) -> list[int]:
    """Return the events that add young, and that cannot happen without females."""
    states = table.states
    no_females = {states.names[i]: 0.0 for i in np.flatnonzero(states.females)}
    return [
        i
        for i, event in enumerate(table.events)
        if table.changes[i] @ states.mask("juvenile") > 0
        and (event.drawn or algebra.substituted(table.rates[i], no_females) == 0)
    ]


@functools.lru_cache(maxsize=256)
def _check_mothers(table: Table) -> None:
    for i in births(table):
        if not table.events[i].drawn:
            raise ValueError(
                f"fertility by age needs a mother for each birth, and {table.events[i].name!r} "
                "has none. Give that event her state as its third item"
            )


@functools.lru_cache(maxsize=256)
def _crowded_births(table: Table) -> Variant | None:
    """Return the variant that divides every birth rate by 1 + nu P, once."""
    rates = [table.written_out(event.rate, rho=BIRTH_RATE) for event in table.events]
    without_rho = {}
    for i in births(table):
        name = table.events[i].name
        power = _power_of_rho(rates[i])
        if power not in (0, 1):
            raise ValueError(
                f"under a life table crowding divides every birth rate, and that of {name!r} is "
                "not in proportion to rho. Write it as rho times something, or without rho"
            )
        if power == 0:
            without_rho[name] = f"{name} / (1 + nu * P)"
    uses_rho = any(BIRTH_RATE in algebra.names(rate) for rate in rates)
    terms = {"rho": "rho / (1 + nu * P)"} if uses_rho else {}
    if not terms and not without_rho:
        return None
    return Variant("crowded births", rates=without_rho, terms=terms)


def _power_of_rho(rate: Expression) -> float:
    """Return the power of `rho` to which a rate is in proportion, or NaN if there is none."""
    if not isinstance(rate, tuple):
        return int(rate == BIRTH_RATE)
    operator, *operands = rate
    powers = [_power_of_rho(operand) for operand in operands if operand != 0]
    if operator == "*":
        return sum(powers)
    if operator == "/":
        return powers[0] - powers[-1]
    if operator in ("+", "-", "min", "max", "abs") and len(set(powers)) == 1:
        return powers[0]
    return np.nan if any(powers) else 0
