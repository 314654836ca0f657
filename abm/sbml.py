"""The table of transitions as SBML, for COPASI, libRoadRunner and other simulators."""

import ast
import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from abm.scaling import rounded_start, warn_of_lost_strategy
from ode.model.parameters import Parameters, coefficients
from ode.model.state import STATES, State, resolve_start
from ode.model.table import TERMS, TRANSITIONS

SBML = "http://www.sbml.org/sbml/level3/version2/core"
MATHML = "http://www.w3.org/1998/Math/MathML"
OPERATORS = {
    ast.Add: "plus",
    ast.Sub: "minus",
    ast.USub: "minus",
    ast.Mult: "times",
    ast.Div: "divide",
}


def to_sbml(
    p: Parameters, *, size: float = 1, R0: float | None = None, start: State | None = None
) -> str:
    """Return the model as SBML Level 3 Version 2. Amounts are counts, and time is in years.

    Each rate is written out in full, because some stochastic solvers ignore assignment rules.
    """
    start = resolve_start(p, R0, start)
    warn_of_lost_strategy(start, size)
    root = Element("sbml", xmlns=SBML, level="3", version="2")
    model = _add(root, "model", id="mateguard", timeUnits="year")
    model.attrib.update(substanceUnits="item", extentUnits="item")
    year = _add(_add(model, "listOfUnitDefinitions"), "unitDefinition", id="year")
    units = _add(year, "listOfUnits")
    _add(units, "unit", kind="second", exponent=1, scale=0, multiplier=365.25 * 86400)
    _add(_add(model, "listOfCompartments"), "compartment", id="habitat", size=1, constant="true")

    species = _add(model, "listOfSpecies")
    for name, count in zip(STATES, rounded_start(start, size), strict=True):
        entry = _add(species, "species", id=name, compartment="habitat", initialAmount=count)
        entry.attrib.update(
            hasOnlySubstanceUnits="true", boundaryCondition="false", constant="false"
        )
    constants = _add(model, "listOfParameters")
    for name, value in coefficients(p, size)._asdict().items():
        _add(constants, "parameter", id=name, value=value, constant="true")

    reactions = _add(model, "listOfReactions")
    for name, rate, change in TRANSITIONS:
        reaction = _add(reactions, "reaction", id=name, reversible="false")
        formula = written_out(rate)
        for side, sign in (("listOfReactants", -1), ("listOfProducts", +1)):
            if members := {state: sign * n for state, n in change.items() if sign * n > 0}:
                group = _add(reaction, side)
                for state, n in members.items():
                    _add(group, "speciesReference", species=state, stoichiometry=n, constant="true")
        used = set(re.findall(r"\w+", formula))
        if modifiers := [state for state in STATES if state in used - set(change)]:
            group = _add(reaction, "listOfModifiers")
            for state in modifiers:
                _add(group, "modifierSpeciesReference", species=state)
        math = _add(_add(reaction, "kineticLaw"), "math", xmlns=MATHML)
        _add_mathml(math, ast.parse(formula, mode="eval").body)

    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def written_out(formula: str) -> str:
    """Return a formula of the table in states and coefficients alone."""
    for name, term in reversed(TERMS.items()):
        formula = re.sub(rf"\b{name}\b", f"({term})", formula)
    return formula


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def _add_mathml(parent: Element, node: ast.expr) -> None:
    match node:
        case ast.Name(name):
            _add(parent, "ci").text = name
        case ast.Constant(value):
            _add(parent, "cn").text = repr(value)
        case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in OPERATORS:
            apply = _add(parent, "apply")
            _add(apply, OPERATORS[type(op)])
            for operand in ast.iter_child_nodes(node):
                if isinstance(operand, ast.expr):
                    _add_mathml(apply, operand)
        case _:
            raise ValueError(f"a rate may use only + - * / and numbers, not {ast.unparse(node)}")
