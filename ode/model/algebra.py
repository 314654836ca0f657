"""Formulas as trees, and what can be done with them: substitute, differentiate, evaluate.

An expression is a number, a name, or a tuple of an operator and its operands. Beside the operators
that a user may write there are three that slopes need: "per" (a quotient that is 0 where the
divisor is), "times" (a product that is 0 where its first factor is, even if the second has
overflowed) and "choose" (the third operand if the first is below the second, else the fourth).
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Expression = float | str | tuple[Any, ...]
Direction = tuple[tuple[str, Expression], ...]
"""The names that move, and how fast each does."""

ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": lambda a, b: np.where(a == 0, 0.0, np.divide(a, b)),
    "**": np.power,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}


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


@functools.lru_cache(maxsize=2**14)
def slope(expression: Expression, along: Direction) -> Expression:
    """Differentiate along a direction."""
    if not isinstance(expression, tuple):
        return next((pace for name, pace in along if name == expression), 0.0)
    operator, a, b = expression[0], expression[1], expression[-1]
    da, db = slope(a, along), slope(b, along)
    match operator:
        case "+" | "-":
            return node(operator, da, db)
        case "*" | "times":
            return node("+", node(operator, da, b), node(operator, a, db))
        case "/" | "per" if _may_overflow(b):
            return node("-", node("per", da, b), node("times", node("per", expression, b), db))
        case "/" | "per":
            return node("per", node("-", da, node("*", expression, db)), b)
        case "exp":
            return node("times", expression, da)
        case "abs":
            return node("choose", a, 0.0, node("-", 0.0, da), da)
        case "log":
            return node("per", da, a)
        case "min":
            return node("choose", b, a, db, da)
        case "max":
            return node("choose", a, b, db, da)
        case "choose":
            return node("choose", *expression[1:3], slope(expression[3], along), db)
    # A power. At a base of 0, an exponent below 1 would give an infinite slope.
    lower = ("choose", b, 1.0, ("per", expression, a), ("**", a, ("-", b, 1.0)))
    in_exponent = ("choose", 0.0, a, ("*", expression, ("log", a)), 0.0)
    return node("+", node("times", node("*", b, lower), da), node("*", in_exponent, db))


def _may_overflow(expression: Expression) -> bool:
    return any(isinstance(part, tuple) and part[0] in ("exp", "**") for part in parts(expression))


def evaluator(
    values: Mapping[str, Any],
    operators: Mapping[str, Callable[..., Any]] = ON_ARRAYS,
    number: Callable[[float], Any] = float,
) -> Callable[[Expression], Any]:
    """Return a function that evaluates expressions, and each part that they share only once."""
    known: dict[Any, Any] = dict(values)

    def evaluate(expression: Expression) -> Any:
        if isinstance(expression, float):
            return number(expression)
        if isinstance(expression, tuple) and expression not in known:
            known[expression] = operators[expression[0]](*map(evaluate, expression[1:]))
        return known[expression]

    return evaluate
