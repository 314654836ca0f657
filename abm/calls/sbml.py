"""The table of events as SBML, for COPASI, libRoadRunner and other simulators."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from abm.jobs.scaling import lost_by_rounding, rounded_start
from ode.model import algebra
from ode.model.algebra import Expression
from ode.model.operators import known
from ode.model.parameters import Parameters, states_of, table_coefficients, table_of
from ode.model.scaled import SCALE, in_counts
from ode.model.schedule import Schedule
from ode.model.table import PER_INDIVIDUAL, Event
from ode.starts.single import Start, resolve_start
from ode.support.docstrings import documented
from ode.support.messages import warn_of

SBML = "http://www.sbml.org/sbml/level3/version2/core"
MATHML = "http://www.w3.org/1998/Math/MathML"


@documented
def to_sbml(
    p: Parameters, *, size: float = 1, R0: float | None = None, start: Start | None = None
) -> str:
    """Return the model in SBML, which simulators such as COPASI and libRoadRunner read.

    Each rate is written out in full, because some stochastic solvers ignore assignment rules.

    Returns:
        The text of an SBML Level 3 Version 2 file. Amounts are counts, and time is in years.
    """
    if isinstance(p, Schedule):
        raise ValueError(
            "the SBML export cannot carry a Schedule; export one year's set, schedule.at(year)"
        )
    start = resolve_start(p, R0, start)
    warn_of(lost_by_rounding(p, start, size))
    root = Element("sbml", xmlns=SBML, level="3", version="2")
    model = _add(root, "model", id=_free("mateguard", p), timeUnits="year")
    model.attrib.update(substanceUnits="item", extentUnits="item")
    year = _add(_add(model, "listOfUnitDefinitions"), "unitDefinition", id="year")
    units = _add(year, "listOfUnits")
    _add(units, "unit", kind="second", exponent=1, scale=0, multiplier=365.25 * 86400)
    habitat = _free("habitat", p)
    _add(_add(model, "listOfCompartments"), "compartment", id=habitat, size=1, constant="true")

    species = _add(model, "listOfSpecies")
    for name, count in zip(states_of(p), rounded_start(start, size), strict=True):
        entry = _add(species, "species", id=name, compartment=habitat, initialAmount=count)
        entry.attrib.update(
            hasOnlySubstanceUnits="true", boundaryCondition="false", constant="false"
        )
    constants = _add(model, "listOfParameters")
    values, laws = kinetic_laws(p, size)
    for name, value in values.items():
        _add(constants, "parameter", id=name, value=value, constant="true")

    reactions = _add(model, "listOfReactions")
    for event, law in zip(table_of(p).events, laws, strict=True):
        _add_reaction(reactions, event, law, states_of(p).names)

    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _add_reaction(
    reactions: Element, event: Event, law: Expression, states: tuple[str, ...]
) -> None:
    reaction = _add(reactions, "reaction", id=event.name, reversible="false")
    change = dict(event.change)
    reactants = {state: -n for state, n in change.items() if n < 0}
    products = {state: n for state, n in change.items() if n > 0}
    for tag, members in (("listOfReactants", reactants), ("listOfProducts", products)):
        if members:
            side = _add(reaction, tag)
            for state, n in members.items():
                _add(side, "speciesReference", species=state, stoichiometry=n, constant="true")
    # SBML wants to be told of the states that the rate depends on, and that do not change.
    modifiers = [state for state in states if state in algebra.names(law) - set(change)]
    if modifiers:
        listing = _add(reaction, "listOfModifiers")
        for state in modifiers:
            _add(listing, "modifierSpeciesReference", species=state)
    _add_mathml(_add(_add(reaction, "kineticLaw"), "math", xmlns=MATHML), law)


def kinetic_laws(p: Parameters, size: float) -> tuple[dict[str, float], list[Expression]]:
    """Return the constants, and each event's rate in counts. `r` and `nu` are those of the size."""

    def tidied(part: Expression) -> Expression:
        if not isinstance(part, tuple):
            return algebra.substituted(part, {"size": 1.0, SCALE: scale})
        if part[0] == "/" and part[1] in PER_INDIVIDUAL and part[2] == SCALE:
            return part[1]
        operator = part[0]
        operands = list(map(tidied, part[1:]))
        if operator == "/" and not isinstance(operands[1], float):
            operands[1] = ("+", operands[1], 1e-300)  # only turns 0/0 into 0
        return (operator, *operands)

    scale = _free("size", p)
    laws = [tidied(in_counts(rate, states_of(p).names)) for rate in table_of(p).rates]
    values = table_coefficients(table_of(p), vars(p)) | {scale: float(size)}
    values |= {name: values[name] / size for name in PER_INDIVIDUAL}
    used = set().union(*map(algebra.names, laws))
    return {name: value for name, value in values.items() if name in used}, laws


def _free(name: str, p: Parameters) -> str:
    """Return an id that the model does not use. SBML has one set of ids for everything."""
    while name in (*vars(p), *states_of(p)) or any(
        event.name == name for event in table_of(p).events
    ):
        name += "_"
    return name


def _add(parent: Element, tag: str, **attributes: object) -> Element:
    return SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})


def _add_mathml(parent: Element, expression: Expression) -> None:
    if isinstance(expression, tuple):
        apply = _add(parent, "apply")
        _add(apply, known(expression[0]).mathml or expression[0])
        for operand in expression[1:]:
            _add_mathml(apply, operand)
    else:
        _add(parent, "ci" if isinstance(expression, str) else "cn").text = str(expression)
