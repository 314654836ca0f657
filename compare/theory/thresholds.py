"""The values of R at which stays begin and end, and whether they suit a model."""

from numpy.typing import ArrayLike

from ode.model.parameters import Parameters
from ode.rates.field import field_of
from ode.steady.states import find_equilibria
from ode.support import checks
from ode.support.messages import Argument, Message

Thresholds = tuple[float, float]
THRESHOLDS = 0.1, 0.9

MARGIN = 0.05
"""How far beyond a stable population a threshold is advised."""


def checked_thresholds(thresholds: ArrayLike) -> Thresholds:
    low, high = checks.interval("thresholds", thresholds)
    for value in (low, high):
        checks.number("each of the thresholds", value, 0.001, 0.999)
    return low, high


def stays_caveat(p: Parameters, thresholds: Thresholds = THRESHOLDS, *, advise: bool = True) -> str:
    """Say so if the ODE can rest between the thresholds, where it is in neither strategy."""
    low, high = thresholds
    field = field_of(p)
    stable = [x.state for x in find_equilibria(field) if x.stable and x.kind != "extinct"]
    shares = [float(field.states.measures(state)["R"]) for state in stable]
    between = [R for R in shares if low < R < high]
    if not between:
        return ""
    finding = "has a stable population with"
    if len(stable) == 1:
        finding = "is not bistable: its only stable population has"
    caveat = (
        f"the ODE {finding} R = {between[0]:.3g}, between the thresholds {low:g} and "
        f"{high:g}. A stay may be spent near that R, whichever strategy it is named after"
    )
    new_low = max([low, *(round(R + MARGIN, 2) for R in between if R < 0.5)])
    new_high = min([high, *(round(R - MARGIN, 2) for R in between if R >= 0.5)])
    if not (advise and new_low < 0.5 < new_high):
        return caveat
    remedy = Argument("thresholds", (new_low, new_high))
    return Message(f"{caveat}. To count it for its commoner strategy, give ", remedy)
