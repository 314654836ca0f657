"""A model as a table to read, and as equations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ode.model.algebra import Expression, names, total
from ode.model.operators import known
from ode.model.table import Table

GREEK = "alpha beta gamma delta epsilon eta theta kappa mu nu xi rho sigma tau phi chi psi omega"
SYMBOLS = {name: f"\\{name}" for name in GREEK.split()} | {"lam": r"\lambda"}
SYMBOLS |= {"s0": "s_0", "t1": "t_1", "t2": "t_2"}


class Equations(str):
    """LaTeX, for a display environment."""

    def _repr_latex_(self) -> str:
        return f"$${self}$$"


def events(table: Table) -> pd.DataFrame:
    def change(steps: np.ndarray) -> str:
        return ", ".join(f"{name} {n:+}" for name, n in zip(table.states, steps, strict=True) if n)

    changes = zip(table.events, table.changes, strict=True)
    rows = [(event.name, written(event.rate), change(steps)) for event, steps in changes]
    return pd.DataFrame(rows, columns=["event", "rate", "change"])


def equations(table: Table, values: Mapping[str, float] | None = None) -> Equations:
    rates = [event.rate for event in table.events]
    sides = {
        rf"\frac{{d{_symbol(state)}}}{{dt}}": total(rates, signs)
        for state, signs in zip(table.states, table.changes.T, strict=True)
    }
    used = frozenset().union(*map(names, [*rates, *dict(table.terms).values()]))
    sides |= {_symbol(name): formula for name, formula in table.terms if name in used}
    redefined = {_symbol(name) for name, formula in table.terms if name in names(formula)}
    lines = [
        " ".join([left, r"&\leftarrow" if left in redefined else "&=", written(right, latex=True)])
        for left, right in sides.items()
    ]
    if values:
        lines.append("&" + r",\ ".join(f"{_symbol(k)} = {v:.6g}" for k, v in values.items()))
    return Equations("\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}")


def written(expression: Expression, latex: bool = False, within: int = 0) -> str:
    """Write a formula, in brackets if it binds more loosely than `within`."""
    if isinstance(expression, str):
        return _symbol(expression) if latex else expression
    if not isinstance(expression, tuple):
        return repr(expression).removesuffix(".0")
    operator, a, b = expression[0], expression[1], expression[-1]
    left, right = (r"\left(", r"\right)") if latex else "()"
    if not (binding := known(operator).binding):
        operands = ", ".join(written(operand, latex) for operand in expression[1:])
        name = rf"\operatorname{{{operator}}}" if latex else operator
        return f"{name}{left}{operands}{right}"
    if operator == "-" and a == 0:
        text = f"-{written(b, latex, 2)}"
    elif latex and operator == "/":
        text = rf"\frac{{{written(a, True)}}}{{{written(b, True)}}}"
    elif latex and operator == "**":
        text = f"{{{written(a, True, 5)}}}^{{{written(b, True)}}}"
    else:
        first = written(a, latex, binding + (operator == "**"))
        second = written(b, latex, binding + (operator in "-/"))
        juxtaposed = latex and operator == "*"
        sign = operator if not juxtaposed else r"\cdot" if second[0].isdigit() else r"\,"
        text = f"{first} {sign} {second}"
    return f"{left}{text}{right}" if binding < within else text


def _symbol(name: str) -> str:
    plain = name.replace("_", r"\_")
    return SYMBOLS.get(name, name if len(name) == 1 else rf"\mathit{{{plain}}}")
