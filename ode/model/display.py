"""A model as a table to read, and as equations."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ode.model.algebra import Expression, names, node, total
from ode.model.operators import known
from ode.model.table import Table
from ode.model.variants import BUILT_IN, Variant

GREEK = "alpha beta gamma delta epsilon eta theta kappa mu nu xi rho sigma tau phi chi psi omega"
SYMBOLS = {name: f"\\{name}" for name in GREEK.split()} | {"lam": r"\lambda"}
SYMBOLS |= {"s0": "s_0", "t1": "t_1", "t2": "t_2"}


DERIVED_RATES = [
    r"\gamma &= 2 / L, \quad \tau = 1 / (t_1 - L / 2), \quad \lambda = 1 / (t_2 - L / 2), \quad "
    r"\mu = \gamma^2 / (\gamma + 2 \delta)",
    r"s_0 &= e^{-1 - \delta / \gamma} + \frac{\gamma}{\gamma + \delta - \mu} "
    r"\left(e^{-\mu / \gamma} - e^{-1 - \delta / \gamma}\right) \quad \text{fixes } \delta",
]

MEANINGS = {
    "L": ("mean female lifespan", "years"),
    "s0": ("survival to the mean age of maturity", "share"),
    "t1": ("age at which female fertility ends", "years"),
    "t2": ("age at which males retire", "years"),
    "rho": ("births to a paired or unreceptive female", "per year"),
    "nu": ("crowding", "per individual"),
    "r": ("encounters of a receptive female with an unpaired male", "per year"),
    "g": ("success of paternity theft", "share"),
    "beta": ("break-up of a pair", "per year"),
    "sigma": ("return of a female to receptivity", "per year"),
    "k": ("male death rate, relative to that of females", "ratio"),
    "gamma": ("maturation (derived)", "per year"),
    "delta": ("base death rate of juveniles (derived)", "per year"),
    "mu": ("base death rate of adults (derived)", "per year"),
    "tau": ("retirement of females (derived)", "per year"),
    "lam": ("retirement of males (derived)", "per year"),
}
BUILT_IN_MEANINGS = {
    "epsilon": ("sons who take up the other strategy", "share"),
    "care": ("deaths of his young that a guarder prevents", "share"),
    "choice": ("females' preference for guarders", "share"),
}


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


def parameters(values: Mapping[str, float], variants: Iterable[Variant]) -> pd.DataFrame:
    known = dict(MEANINGS)
    for variant in variants:
        own = BUILT_IN_MEANINGS if variant in BUILT_IN.values() else {}
        known |= {x: own.get(x, (f"of the variant {variant.name}", "")) for x in variant.parameters}
    rows = [(name, known[name][0], value, known[name][1]) for name, value in values.items()]
    return pd.DataFrame(rows, columns=["name", "meaning", "value", "unit"])


def equations(table: Table, values: Mapping[str, float] | None = None) -> Equations:
    rates = [event.rate for event in table.events]
    sides = {
        rf"\frac{{d{_symbol(state)}}}{{dt}}": _collected(rates, signs)
        for state, signs in zip(table.states, table.changes.T, strict=True)
    }
    used = frozenset().union(*map(names, [*rates, *dict(table.terms).values()]))
    sides |= {_symbol(name): formula for name, formula in table.terms if name in used}
    redefined = {_symbol(name) for name, formula in table.terms if name in names(formula)}
    lines = [
        " ".join([left, r"&\leftarrow" if left in redefined else "&=", written(right, latex=True)])
        for left, right in sides.items()
    ]
    first = len(table.states)  # a term may redefine a derived rate, so those come first
    lines[first:first] = DERIVED_RATES
    if values:
        lines.append("&" + r",\ ".join(f"{_symbol(k)} = {v:.6g}" for k, v in values.items()))
    return Equations("\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}")


def _collected(rates: list[Expression], signs: np.ndarray) -> Expression:
    """Add up rates, each times a whole number, with like terms taken together."""
    alike: dict[tuple[str, ...], list[tuple[Expression, int]]] = {}
    for rate, sign in zip(rates, signs.tolist(), strict=True):
        if sign:
            alike.setdefault(tuple(sorted(map(repr, _factors(rate)[1]))), []).append((rate, sign))
    terms = []
    for own in alike.values():
        number = sum(_factors(rate)[0] * sign for rate, sign in own)
        rest = functools.reduce(lambda a, b: node("*", a, b), _factors(own[0][0])[1] or [1.0])
        terms.append(own[0] if len(own) == 1 else (node("*", abs(number), rest), np.sign(number)))
    return total([term for term, _ in terms], [sign for _, sign in terms])


def _factors(expression: Expression) -> tuple[float, list[Expression]]:
    """Split a product into a number and its other factors."""
    match expression:
        case float(number):
            return number, []
        case "*", a, b:
            (x, first), (y, second) = _factors(a), _factors(b)
            return x * y, first + second
        case "/", a, float(divisor) if divisor:
            return _factors(a)[0] / divisor, _factors(a)[1]
    return 1.0, [expression]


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
