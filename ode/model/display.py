"""A model as a table to read, and as equations."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ode.model.algebra import Expression, names, node, substituted, total
from ode.model.operators import evaluator, known
from ode.model.table import Table
from ode.model.variants import BUILT_IN, Variant

GREEK = "alpha beta gamma delta epsilon eta theta kappa mu nu xi rho sigma tau phi chi psi omega"
SYMBOLS = {name: f"\\{name}" for name in GREEK.split()} | {"lam": r"\lambda"}
SYMBOLS |= {"s0": "s_0", "t1": "t_1", "t2": "t_2"}

PAPERS_OWN = "paper's "
"""Before a derived rate's name, this stands for its value without the variant."""


DERIVED_FROM = {
    "gamma": ("L",),
    "tau": ("t1", "L"),
    "lam": ("t2", "L"),
    "mu": ("s0", "L"),
    "delta": ("s0", "L"),
}

DEFINITIONS = {
    "gamma": "{gamma} = 2 / L",
    "tau": "{tau} = 1 / (t_1 - L / 2)",
    "lam": "{lam} = 1 / (t_2 - L / 2)",
    "mu": "{mu} = {gamma}^2 / ({gamma} + 2 {delta})",
}
SURVIVAL_EQUATION = (
    r"s_0 &= e^{{-1 - {delta} / {gamma}}} + \frac{{{gamma}}}{{{gamma} + {delta} - {mu}}} "
    r"\left(e^{{-{mu} / {gamma}}} - e^{{-1 - {delta} / {gamma}}}\right) "
    r"\quad \text{{fixes }} {delta}"
)
"""These two are LaTeX, with a place for each derived rate's symbol."""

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


def parameters(
    table: Table, values: Mapping[str, float], variants: Iterable[Variant]
) -> pd.DataFrame:
    """Return a row for each parameter and derived rate, with the value that the model runs on."""
    meanings = dict(MEANINGS)
    for variant in variants:
        documented = BUILT_IN_MEANINGS if variant in BUILT_IN.values() else {}
        for name in variant.parameters:
            meanings[name] = documented.get(name, (f"of the variant {variant.name}", ""))

    terms = dict(table.terms)
    in_use = coefficients_in_use(table)
    rows = []
    for name, given in values.items():
        meaning, unit = meanings[name]
        value = given
        if name in terms and name in _names_in_rates(table):
            meaning = meaning.removesuffix(" (derived)")
            meaning += f" (a variant makes it {written(terms[name])})"
            if name not in names(terms[name]):  # or else the formula starts from the given value
                value = _constant(table.written_out(name), values)
        elif name not in in_use:
            meaning += " (plays no part in this model)"
            value = np.nan
        rows.append((name, meaning, value, unit))
    return pd.DataFrame(rows, columns=["name", "meaning", "value", "unit"])


def coefficients_in_use(table: Table) -> set[str]:
    """Return the parameters and derived rates whose given values have an effect."""
    in_rates = set().union(*map(names, table.rates))
    behind_rates = {parameter for name in in_rates for parameter in DERIVED_FROM.get(name, ())}
    return in_rates | behind_rates | {"g"}  # the paper's start has g in it


def _names_in_rates(table: Table) -> set[str]:
    """Return all that the events' rates name, themselves or through terms."""
    terms = dict(table.terms)
    found = set().union(*(names(event.rate) for event in table.events))
    while more := set().union(*(names(terms[name]) for name in found & terms.keys())) - found:
        found |= more
    return found


def _constant(formula: Expression, values: Mapping[str, float]) -> float:
    """Return a formula's value, or NaN if it depends on the population."""
    if not names(formula) <= values.keys():
        return np.nan
    with np.errstate(all="ignore"):
        return float(evaluator(values)(formula))


def equations(table: Table, values: Mapping[str, float] | None = None) -> Equations:
    """Return the ODE, the derived rates and terms that it needs, and any `values`."""
    rates = [event.rate for event in table.events]
    lines = [
        rf"\frac{{d{_symbol(state)}}}{{dt}} &= {written(_collected(rates, signs), latex=True)}"
        for state, signs in zip(table.states, table.changes.T, strict=True)
    ]
    lines += _derived_rate_lines(table)
    needed = _names_in_rates(table)
    lines += [_term_line(name, formula) for name, formula in table.terms if name in needed]
    if values:
        in_use = coefficients_in_use(table)
        settings = (f"{_symbol(name)} = {values[name]:.6g}" for name in values if name in in_use)
        lines.append("&" + r",\ ".join(settings))
    return Equations("\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}")


def _derived_rate_lines(table: Table) -> list[str]:
    """Define those that are used. If a variant redefines one, the paper's gets the index 0."""
    redefined = dict(table.terms)
    symbols = {
        name: f"{_symbol(name)}_0" if name in redefined else _symbol(name) for name in DERIVED_FROM
    }
    needed = coefficients_in_use(table)
    has_death_rates = bool(needed & {"mu", "delta"})
    if has_death_rates:  # one equation fixes them together
        needed |= {"gamma", "mu"}
    definitions = [text.format(**symbols) for name, text in DEFINITIONS.items() if name in needed]
    lines = [r", \quad ".join(definitions).replace("=", "&=", 1)] if definitions else []
    if has_death_rates:
        lines.append(SURVIVAL_EQUATION.format(**symbols))
    return lines


def _term_line(name: str, formula: Expression) -> str:
    if name in DERIVED_FROM:
        formula = substituted(formula, {name: PAPERS_OWN + name})
    sign = r"&\leftarrow" if name in names(formula) else "&="
    return f"{_symbol(name)} {sign} {written(formula, latex=True)}"


def _collected(rates: list[Expression], signs: np.ndarray) -> Expression:
    """Add up rates, each times a whole number, with like terms taken together."""
    by_factors: dict[tuple[str, ...], list[tuple[Expression, int]]] = {}
    for rate, sign in zip(rates, signs.tolist(), strict=True):
        if sign:
            _, factors = _factors(rate)
            by_factors.setdefault(tuple(sorted(map(repr, factors))), []).append((rate, sign))
    terms = [_merged(like_terms) for like_terms in by_factors.values()]
    return total([term for term, _ in terms], [sign for _, sign in terms])


def _merged(like_terms: list[tuple[Expression, int]]) -> tuple[Expression, int]:
    """Return signed terms that differ only by a number as one term and its sign."""
    if len(like_terms) == 1:
        return like_terms[0]
    number = sum(_factors(rate)[0] * sign for rate, sign in like_terms)
    _, factors = _factors(like_terms[0][0])
    product = functools.reduce(lambda left, right: node("*", left, right), factors or [1.0])
    return node("*", abs(number), product), np.sign(number)


def _factors(expression: Expression) -> tuple[float, list[Expression]]:
    """Split a product into a number and its other factors."""
    match expression:
        case float(number):
            return number, []
        case "*", a, b:
            x, first = _factors(a)
            y, second = _factors(b)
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
    operator = expression[0]
    first_operand = expression[1]
    last_operand = expression[-1]
    opening, closing = (r"\left(", r"\right)") if latex else "()"
    if not (binding := known(operator).binding):
        operands = ", ".join(written(operand, latex) for operand in expression[1:])
        name = rf"\operatorname{{{operator}}}" if latex else operator
        return f"{name}{opening}{operands}{closing}"
    if operator == "-" and first_operand == 0:
        text = f"-{written(last_operand, latex, 2)}"
    elif latex and operator == "/":
        text = rf"\frac{{{written(first_operand, True)}}}{{{written(last_operand, True)}}}"
    elif latex and operator == "**":
        text = f"{{{written(first_operand, True, 5)}}}^{{{written(last_operand, True)}}}"
    else:
        first = written(first_operand, latex, binding + (operator == "**"))
        second = written(last_operand, latex, binding + (operator in "-/"))
        juxtaposed = latex and operator == "*"
        sign = operator if not juxtaposed else r"\cdot" if second[0].isdigit() else r"\,"
        text = f"{first} {sign} {second}"
    return f"{opening}{text}{closing}" if binding < within else text


def _symbol(name: str) -> str:
    if name.startswith(PAPERS_OWN):
        return f"{_symbol(name.removeprefix(PAPERS_OWN))}_0"
    plain = name.replace("_", r"\_")
    return SYMBOLS.get(name, name if len(name) == 1 else rf"\mathit{{{plain}}}")
