"""Reading a formula that a user wrote. It is parsed into a tree, and never run as code."""

import ast
import functools
import math
import re
import warnings

from ode.model.algebra import Expression

MAX_LENGTH, MAX_DEPTH = 500, 40
FUNCTIONS = ("exp", "min", "max")
OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
ALLOWED = "a formula may use only numbers, names, + - * / **, exp, min and max"


def parse(formula: object) -> Expression:
    """Return a formula's tree. `^` is a power, and binds as `**` does."""
    if not isinstance(formula, str):
        raise ValueError(f'a formula must be text, such as "0.01 * M", not {formula!r}')
    if len(formula) > MAX_LENGTH:
        raise ValueError(f"the formula has {len(formula):,} characters; the limit is {MAX_LENGTH}")
    if stray := re.search(r"[^\w\s.,()+\-*/^]", formula, re.ASCII):
        raise ValueError(f"{formula!r} holds {stray[0]!r}; {ALLOWED}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about slips such as "1if", which are refused below
            tree = ast.parse(" ".join(formula.replace("^", "**").split()), mode="eval")
    except SyntaxError as error:
        raise ValueError(f"{formula!r} is not a formula: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the formula is nested deeper than the limit of {MAX_DEPTH}") from None
    return _tree(tree.body, 0)


def _tree(part: ast.expr, depth: int) -> Expression:
    if depth > MAX_DEPTH:
        raise ValueError(f"the formula is nested deeper than the limit of {MAX_DEPTH}")
    inner = functools.partial(_tree, depth=depth + 1)
    match part:
        case ast.Name(name) if name not in FUNCTIONS:
            return name
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            if not number < 1e308 or math.isnan(number):
                raise ValueError("the formula holds a number that is not finite")
            return float(number)
        case ast.UnaryOp(ast.UAdd(), operand):
            return inner(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return ("-", 0.0, inner(operand))
        case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
            return (OPERATORS[type(operator)], inner(left), inner(right))
        case ast.Call(ast.Name("exp"), [operand], []):
            return ("exp", inner(operand))
        case ast.Call(ast.Name("min" | "max" as name), [_, _, *_] as operands, []):
            trees = (_tree(operand, depth + len(operands) - 1) for operand in operands)
            return functools.reduce(lambda a, b: (name, a, b), trees)
        case ast.Name(name) | ast.Call(ast.Name("exp" | "min" | "max" as name)):
            raise ValueError(f"{name} takes {'one value' if name == 'exp' else 'two or more'}")
    raise ValueError(f"{ast.unparse(part)!r} is not allowed; {ALLOWED}")
