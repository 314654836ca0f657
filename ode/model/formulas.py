"""Reading a formula that a user wrote. It is parsed into a tree, and never run as code."""

import ast
import functools
import math
import re
import unicodedata
import warnings

from ode.model.algebra import Expression, substituted
from ode.model.operators import OPERATORS, known

MAX_LENGTH = 500
MAX_DEPTH = 40
SYNTAX = {row.syntax: name for name, row in OPERATORS.items() if row.syntax}
FUNCTIONS = {name: row.arguments for name, row in OPERATORS.items() if row.arguments}
ALLOWED = (
    f"a formula may use only numbers, names, {' '.join(SYNTAX.values())} and {', '.join(FUNCTIONS)}"
)

SIGNS = str.maketrans("·⋅∙×∗÷−–[]", "*****/--()")
SLIPS = {
    r"[<>=≤≥]|\bif\b": "A rate cannot jump. For a switch at P = 560, use logistic((P - 560) / 10)",
    r"\b(?:np|numpy|math|scipy)\.(?:\w+\.)*(\w+)": r"Write \1, with nothing before it",
    r"(?<![\w.])(\d+),(\d+)": r"If \1,\2 is one number, write it with a point: \1.\2",
    r"(?<![\w.])((?>[\d.]+(?:[eE][-+]?\d+)?) ?|\w+ )([A-Za-z]\w*)": r"Write a product as \1 * \2",
    r"\) ?[\w(]|\b(\d[\d.]*|[A-Z]+) ?\(": "Write a product with its sign, as in (1 - g) * M",
}
"""How to mend a formula that was refused, by what is found in it."""


def parse(formula: object) -> Expression:
    """Return a formula's tree. `^` is a power, and binds as `**` does."""
    if not isinstance(formula, str):
        raise ValueError(f'a formula must be text, such as "0.01 * M", not {formula!r}')
    if len(formula) > MAX_LENGTH:
        raise ValueError(f"the formula has {len(formula):,} characters; the limit is {MAX_LENGTH}")
    text = in_ascii(formula)
    try:
        return _tree(_syntax(text), 0)
    except ValueError as error:
        slips = (found.expand(x) for slip, x in SLIPS.items() if (found := re.search(slip, text)))
        advice = " ".join(next(slips, "").split())
        raise ValueError(f"{error}. {advice}" if advice else str(error)) from None


def in_ascii(text: str) -> str:
    """Spell out the letters and signs of a formula that was copied from a paper."""

    def greek_name(letter: re.Match[str]) -> str:
        """A space keeps it apart from a letter beside it, as in "rho F"."""
        name = unicodedata.name(letter[0]).split()[-1].lower().replace("lamda", "lam")
        before = " " if letter.string[: letter.start()][-1:].isalpha() else ""
        after = " " if letter.string[letter.end() :][:1].isalpha() else ""
        return before + name + after

    text = re.sub("[⁻⁰¹²³⁴-⁹]+", r"^(\g<0>)", text)
    text = unicodedata.normalize("NFKC", text).translate(SIGNS).replace("^", "**")
    text = re.sub("[α-ω]", greek_name, text)
    return " ".join(re.sub(r"\blambda\b", "lam", text).split())


def _syntax(text: str) -> ast.expr:
    if stray := re.search(r"[^\w\s.,()+\-*/]", text, re.ASCII):
        raise ValueError(f"{text!r} holds {stray[0]!r}; {ALLOWED}")
    try:
        with warnings.catch_warnings():
            # Slips such as "1if" are refused later.
            for kind in (SyntaxWarning, DeprecationWarning):
                warnings.simplefilter("ignore", kind)
            return ast.parse(text, mode="eval").body
    except SyntaxError:
        raise ValueError(f"{text!r} is not a formula") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the formula is nested deeper than the limit of {MAX_DEPTH}") from None


def _tree(part: ast.expr, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise ValueError(f"the formula is nested deeper than the limit of {MAX_DEPTH}")
    inner = functools.partial(_tree, depth=depth + 1)
    match part:
        case ast.Name(name):
            return name
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            if not number < 1e308 or math.isnan(number):
                raise ValueError("the formula holds a number that is not finite")
            return float(number)
        case ast.UnaryOp(ast.UAdd(), operand):
            return inner(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return ("-", 0.0, inner(operand))
        case ast.BinOp(left, operator, right) if type(operator) in SYNTAX:
            return (SYNTAX[type(operator)], inner(left), inner(right))
        case ast.Call(ast.Name(name), operands, []) if name in FUNCTIONS:
            return _call(name, operands, depth)
    raise ValueError(f"{ast.unparse(part)!r} is not allowed; {ALLOWED}")


def _call(function: str, operands: list[ast.expr], depth: int) -> Expression:
    if "..." in FUNCTIONS[function] and len(operands) >= 2:  # min(a, b, c) is min(min(a, b), c)
        trees = (_tree(operand, depth + len(operands) - 1) for operand in operands)
        return functools.reduce(lambda left, right: (function, left, right), trees)
    if len(operands) != len(FUNCTIONS[function]):
        raise ValueError(usage(function))
    return (function, *(_tree(operand, depth + 1) for operand in operands))


def usage(function: str) -> str:
    names = FUNCTIONS[function]
    if "..." in names:
        return f"{function} takes two or more"
    if len(names) == 1:
        return f"{function} takes one value"
    count = {2: "two", 3: "three", 4: "four"}[len(names)]
    return f"{function} takes {count} values, as {function}({', '.join(names)})"


def expanded(expression: Expression) -> Expression:
    """Return an expression without shorthands."""
    if not isinstance(expression, tuple):
        return expression
    operator = expression[0]
    operands = map(expanded, expression[1:])
    if not (row := known(operator)).meaning:
        return (operator, *operands)
    return substituted(parse(row.meaning), dict(zip(row.arguments, operands, strict=True)))
