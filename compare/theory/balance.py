"""Which strategy a population spends more of its time in, when lost ones come back."""

import math

import numpy as np
import scipy

from compare.theory import diffusion
from compare.theory.invasion import Prospects
from compare.theory.newcomers import Reduced
from compare.theory.rough_rates import Curves
from compare.theory.slow_curve import NoReductionError
from compare.theory.switching import switching_prediction
from compare.theory.thresholds import stays_caveat
from ode.model.parameters import Parameters
from ode.model.states import STRATEGIES
from ode.rates.field import Field, field_of
from ode.steady.states import settled
from ode.support.parallel import serial_blas


def lead(p: Parameters, size: float) -> tuple[float, str]:
    """Return the log of the time in multiple mating over that in guarding, and a caveat.

    If no strategy comes back, this is the limit of sons who rarely change theirs. For an infinite
    size, it is the growth of that logarithm per unit of size.
    """
    field = field_of(p)
    try:
        if len(field.arising) == 1:
            raise NoReductionError("only one of the strategies comes back")
        if field.arising:
            return _with_newcomers(p, size)
        with serial_blas():
            curve = Curves(field).at(size)
            caveat = diffusion.caveat_at(curve, size)
            if size == math.inf:
                return diffusion.fall_per_size(curve), caveat
            prospects = Prospects(curve, size)
            (guarding, first), (multiple, second) = map(prospects.log_chance, STRATEGIES)
    except NoReductionError as error:
        return math.nan, str(error)
    return multiple - guarding + supply(field), caveat or first or second


def caveat_of_balance(p: Parameters, size: float) -> str:
    """Return the theory's caveat for a place that was found, or else that of its stays."""
    caveat = lead(p, size)[1]
    if not caveat and field_of(p).arising and size < math.inf:
        return stays_caveat(p, advise=False)
    return caveat


def supply(field: Field) -> float:
    """Return the log of the sons who mature a year among guarders, over those among the others."""
    sons = []
    states = field.states
    changes = field.table.changes
    for kind in STRATEGIES:
        young, males = (changes @ states.mask(x, strategy=kind) for x in ("juvenile", "male"))
        maturing = (young < 0) * males.clip(0)
        equilibrium = settled(field, kind)
        sons.append(math.nan if equilibrium is None else field.flows(equilibrium) @ maturing)
    return math.log(sons[0] / sons[1])


def _with_newcomers(p: Parameters, size: float) -> tuple[float, str]:
    if size < math.inf:
        theory = switching_prediction(p, size)
        return theory.log_stays[1] - theory.log_stays[0], theory.caveat
    # A large population is in the deepest well of the potential.
    reduced = Reduced(p, size)
    log_odds = np.linspace(-20, 20, 4001)
    depth = scipy.integrate.cumulative_trapezoid(reduced.slopes(log_odds)[0], log_odds, initial=0)
    ahead = depth[log_odds > 0].max() - depth[log_odds < 0].max()
    return float(ahead), diffusion.caveat_at(reduced.curve, size) or reduced.caveat
