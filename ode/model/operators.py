"""The operators of formulas. Each is one row of `OPERATORS`, which all else asks."""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ode.compiler import vector_math
from ode.model.algebra import Expression, node, parts

Direction = tuple[tuple[str, Expression], ...]
"""The names that move, and how fast each does."""


Derivative = Callable[[Expression], Expression]


class Operator(NamedTuple):
    on_arrays: Callable[..., Any] | None = None
    on_vectors: Callable[..., Any] | None = None
    slope: Callable[..., Expression] | None = None
    """From the function that differentiates, the whole expression and its operands."""
    meaning: str = ""
    """In place of those three, a formula that it stands for."""
    arguments: tuple[str, ...] = ()
    """Their names, if users call it as a function. With a last "...", it takes two or more."""
    syntax: type[ast.operator] | None = None
    """Or its sign, if users write one."""
    binding: int = 0
    """How tightly that sign binds."""
    powers: tuple[int, int] | None = None
    """The powers of its operands' dimensions in its own. Without any, they share theirs with it."""
    pure: bool = False
    """Whether it takes and gives plain numbers, which have no dimension."""
    overflows: bool = False
    mathml: str = ""
    """Its element there, if that is not its name."""
    format: int = 3
    """The lowest format of a file whose readers know it."""


def _divided(a: Any, b: Any) -> Any:
    return np.where(a == 0, 0.0, np.divide(a, b))


def _sum_rule(d: Derivative, whole: Any, a: Expression, b: Expression) -> Expression:
    return node(whole[0], d(a), d(b))


def _product_rule(d: Derivative, whole: Any, a: Expression, b: Expression) -> Expression:
    return node("+", node(whole[0], d(a), b), node(whole[0], a, d(b)))


def _quotient_rule(d: Derivative, whole: Any, a: Expression, b: Expression) -> Expression:
    if any(isinstance(part, tuple) and known(part[0]).overflows for part in parts(b)):
        return node("-", node("per", d(a), b), node("times", node("per", whole, b), d(b)))
    return node("per", node("-", d(a), node("*", whole, d(b))), b)


def _power_rule(d: Derivative, whole: Any, a: Expression, b: Expression) -> Expression:
    """At a base of 0, an exponent below 1 would give an infinite slope."""
    lower = ("choose", b, 1.0, ("per", whole, a), ("**", a, ("-", b, 1.0)))
    in_exponent = ("choose", 0.0, a, ("*", whole, ("log", a)), 0.0)
    return node("+", node("times", node("*", b, lower), d(a)), node("*", in_exponent, d(b)))


_sign = functools.partial(Operator, format=2)
_function = functools.partial(Operator, arguments=("x",))

OPERATORS = {
    "+": _sign(np.add, operator.add, _sum_rule, syntax=ast.Add, binding=1, mathml="plus"),
    "-": _sign(np.subtract, operator.sub, _sum_rule, syntax=ast.Sub, binding=1, mathml="minus"),
    "*": _sign(
        np.multiply,
        operator.mul,
        _product_rule,
        syntax=ast.Mult,
        binding=2,
        powers=(1, 1),
        mathml="times",
    ),
    "/": _sign(
        _divided,
        vector_math.divided,
        _quotient_rule,
        syntax=ast.Div,
        binding=2,
        powers=(1, -1),
        mathml="divide",
    ),
    "**": _sign(
        np.power,
        vector_math.power,
        _power_rule,
        syntax=ast.Pow,
        binding=4,
        pure=True,
        overflows=True,
        mathml="power",
    ),
    "exp": _function(
        np.exp,
        vector_math.exp,
        lambda d, whole, x: node("times", whole, d(x)),
        pure=True,
        overflows=True,
        format=2,
    ),
    "log": _function(
        np.log, vector_math.log, lambda d, _, x: node("per", d(x), x), pure=True, mathml="ln"
    ),
    "abs": _function(
        np.abs, abs, lambda d, _, x: node("choose", x, 0.0, node("-", 0.0, d(x)), d(x))
    ),
    "min": Operator(
        np.minimum,
        lambda a, b: vector_math.unless_nan(a, a < b, b),
        lambda d, _, a, b: node("choose", b, a, d(b), d(a)),
        arguments=("x", "y", "..."),
        format=2,
    ),
    "max": Operator(
        np.maximum,
        lambda a, b: vector_math.unless_nan(a, a > b, b),
        lambda d, _, a, b: node("choose", a, b, d(b), d(a)),
        arguments=("x", "y", "..."),
        format=2,
    ),
    # If a divisor in these overflows, the quotient is rightly 0.
    "ln": _function(meaning="log(x)"),
    "sqrt": _function(meaning="x ** 0.5"),
    "tanh": _function(meaning="2 / (1 + exp(-2 * x)) - 1"),
    "logistic": _function(meaning="1 / (1 + exp(-x))"),
    "hill": Operator(meaning="1 / (1 + (K / x) ** n)", arguments=("x", "K", "n")),
    # Only slopes need these: a quotient that is 0 where the divisor is; a product that is 0 where
    # its first factor is, even if the second has overflowed; and x if a < b, or else y.
    "per": Operator(None, lambda a, b: b.equals(0).choose(a.like(0), a / b), _quotient_rule),
    "times": Operator(None, lambda a, b: a.equals(0).choose(a.like(0), a * b), _product_rule),
    "choose": Operator(
        None,
        lambda a, b, x, y: (a < b).choose(x, y),
        lambda d, _, a, b, x, y: node("choose", a, b, d(x), d(y)),
    ),
}


def known(name: str, need: str = "") -> Operator:
    """Return an operator's row, which must have the entry `need`."""
    if name not in OPERATORS or (need and not getattr(OPERATORS[name], need)):
        raise NotImplementedError(f"there is no {need or 'row'} for the operator {name!r}")
    return OPERATORS[name]


@functools.lru_cache(maxsize=2**14)
def slope(expression: Expression, along: Direction) -> Expression:
    """Differentiate along a direction."""
    if not isinstance(expression, tuple):
        return next((pace for name, pace in along if name == expression), 0.0)
    rule: Any = known(expression[0], "slope").slope
    return rule(lambda operand: slope(operand, along), expression, *expression[1:])


def evaluator(
    values: Mapping[str, Any], way: str = "on_arrays", number: Callable[[float], Any] = float
) -> Callable[[Expression], Any]:
    """Return a function that evaluates expressions, and each part that they share only once."""
    found: dict[Any, Any] = dict(values)

    def evaluate(expression: Expression) -> Any:
        if isinstance(expression, float):
            return number(expression)
        if isinstance(expression, tuple) and expression not in found:
            apply = getattr(known(expression[0], way), way)
            found[expression] = apply(*map(evaluate, expression[1:]))
        return found[expression]

    return evaluate
