"""Formulas as trees: a number, a name, or a tuple of one of the `operators` and its operands."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Expression = float | str | tuple[Any, ...]


def node(operator: str, *operands: Expression) -> Expression:
    """Apply an operator, leaving out what a 0 or a 1 makes needless."""
    match operator, *operands:
        case ("+", 0, x) | ("+" | "-", x, 0) | ("*", 1, x) | ("*" | "times" | "/" | "**", x, 1):
            return x
        case ("*" | "times" | "/" | "per", 0, _) | ("*" | "times", _, 0):
            return 0.0
        case "choose", _, _, x, y if x == y:
            return x
    return (operator, *operands)


def total(terms: Iterable[Expression], factors: Iterable[int]) -> Expression:
    """Add up terms, each times a whole number."""
    result: Expression = 0.0
    for term, factor in zip(terms, factors, strict=True):
        if factor:
            result = node("+" if factor > 0 else "-", result, node("*", float(abs(factor)), term))
    return result


def balanced_sum(products: Sequence[tuple[float, str]]) -> Expression:
    """Add up products by halves, so that few additions wait for each other."""
    if len(products) == 1:
        return node("*", *products[0])
    half = (len(products) + 1) // 2
    return ("+", balanced_sum(products[:half]), balanced_sum(products[half:]))


def parts(expression: Expression) -> list[Expression]:
    """Return the expression and everything inside it."""
    if not isinstance(expression, tuple):
        return [expression]
    return [expression, *(part for operand in expression[1:] for part in parts(operand))]


@functools.lru_cache(maxsize=2**12)
def names(expression: Expression) -> frozenset[str]:
    if isinstance(expression, tuple):
        return frozenset().union(*map(names, expression[1:]))
    return frozenset([expression] if isinstance(expression, str) else ())


def depth(expression: Expression) -> int:
    return 1 + max(map(depth, expression[1:])) if isinstance(expression, tuple) else 0


def substituted(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    if isinstance(expression, tuple):
        return node(expression[0], *(substituted(x, values) for x in expression[1:]))
    return values.get(expression, expression) if isinstance(expression, str) else expression
