"""The stochastic model: every event, its rate and what it changes.

The engines, the noise theory and the SBML export all read this table. Its formulas use
`+ - * /`, numbers, the states and the coefficients.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ode.model.parameters import Coefficients
from ode.model.state import STATES


class Transition(NamedTuple):
    """One kind of event."""

    name: str
    rate: str
    """Events per year in the whole population."""
    change: dict[str, int]


TERMS = {
    "P": "(F + G) + (M + 2 * FG) + (FM + CG + CM)",
    "f": "tau + mu * (1 + nu * P)",  # a female dies or retires
    "m": "lam + mu * (k + nu * P)",  # a male dies or retires
    "j": "delta * (1 + nu * P)",  # a juvenile dies
    "theft": "g * M / (M + FG + 1e-300)",  # 1e-300 only turns 0/0 into 0; any count absorbs it
}

TRANSITIONS = (
    Transition("pair_forms", "r * F * G", {"F": -1, "G": -1, "FG": +1}),
    Transition("mating", "r * F * M", {"F": -1, "FM": +1}),
    Transition("receptive_again", "sigma * FM", {"FM": -1, "F": +1}),
    Transition("pair_breaks_up", "beta * FG", {"FG": -1, "F": +1, "G": +1}),
    Transition("birth_to_unreceptive", "rho * FM", {"CM": +1}),
    Transition("birth_to_pair", "rho * FG * (1 - theft)", {"CG": +1}),
    Transition("birth_stolen", "rho * FG * theft", {"CM": +1}),
    Transition("CG_matures_female", "gamma / 2 * CG", {"CG": -1, "F": +1}),
    Transition("CG_matures_male", "gamma / 2 * CG", {"CG": -1, "G": +1}),
    Transition("CM_matures_female", "gamma / 2 * CM", {"CM": -1, "F": +1}),
    Transition("CM_matures_male", "gamma / 2 * CM", {"CM": -1, "M": +1}),
    Transition("CG_dies", "j * CG", {"CG": -1}),
    Transition("CM_dies", "j * CM", {"CM": -1}),
    Transition("F_exits", "f * F", {"F": -1}),
    Transition("FM_exits", "f * FM", {"FM": -1}),
    Transition("G_exits", "m * G", {"G": -1}),
    Transition("M_exits", "m * M", {"M": -1}),
    Transition("pair_loses_female", "f * FG", {"FG": -1, "G": +1}),
    Transition("pair_loses_male", "m * FG", {"FG": -1, "F": +1}),
)

CHANGES = np.array([[t.change.get(state, 0) for state in STATES] for t in TRANSITIONS])
"""What each event adds to each state: [transition, state]."""


def _function(*formulas: str) -> Callable[[Any, Any], tuple[Any, ...]]:
    """Turn formulas into a Python function of the states and the coefficients.

    It works on whatever has arithmetic: numbers, arrays, or the kernel's vectors.
    """
    lines = [
        "def evaluate(state, coefficients):",
        f"{', '.join(STATES)} = state",
        f"{', '.join(Coefficients._fields)} = coefficients",
        *(f"{name} = {formula}" for name, formula in TERMS.items()),
        f"return {', '.join(formulas)},",
    ]
    namespace: dict[str, Any] = {}
    exec("\n    ".join(lines), namespace)
    return namespace["evaluate"]


rates = _function(*(transition.rate for transition in TRANSITIONS))
"""`rates(state, coefficients)`: events per year of each transition."""

retirement_shares = _function("tau / f", "lam / m")
"""`retirement_shares(state, coefficients)`: of female and of male exits, the retirements."""
