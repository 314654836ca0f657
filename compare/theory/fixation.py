"""Who wins, and when, from the diffusion along the slow curve."""

import dataclasses
import math
import warnings

import numpy as np

from compare.mean_field.linear_noise import LIKELY_EXTINCTION
from compare.theory.diffusion import absorption, doubts
from compare.theory.settling import effective_start
from compare.theory.slow_curve import NoReductionError, SlowCurve, slow_curve
from ode.field import Field, field_of
from ode.model.parameters import Parameters
from ode.model.state import STRATEGIES, State, outcome_of, resolve_start
from ode.steady_states import require_lasting_loss
from ode.support import checks
from ode.support.parallel import serial_blas


@dataclasses.dataclass(frozen=True)
class Prediction:
    """The theory's answer."""

    log_p_multiple_mating: float = math.nan
    """The natural logarithm, which stays exact where the probability itself underflows."""
    log_p_guarding: float = math.nan
    mean_time: float = math.nan
    """Years until one strategy is lost."""
    caveat: str = ""
    """Why the theory does not apply, if it does not. The numbers are then rough, or NaN."""

    @property
    def p_multiple_mating(self) -> float:
        return math.exp(self.log_p_multiple_mating)

    @property
    def p_guarding(self) -> float:
        return math.exp(self.log_p_guarding)

    def __repr__(self) -> str:
        caveat = f"; {self.caveat}" if self.caveat else ""
        return (
            f"<Prediction: p_multiple_mating={self.p_multiple_mating:.4g}, "
            f"p_guarding={self.p_guarding:.4g}, mean_time={self.mean_time:.4g} years{caveat}>"
        )


def predict_fixation(
    p: Parameters, *, R0: float | None = None, start: State | None = None, size: float = 1
) -> Prediction:
    """Predict which strategy outlasts the other, and how long that takes, without simulating.

    Where the reduction does not apply, this warns, and the result says why.
    """
    case = resolve_start(p, R0, start).to_array(), checks.positive("size", size)
    require_lasting_loss(field_of(p), "fixation", "compare.predict_switching")
    with serial_blas():
        (prediction,) = predictions(field_of(p), [case])
    if prediction.caveat:
        warnings.warn(f"the theory does not apply: {prediction.caveat}", stacklevel=2)
    return prediction


def predictions(
    field: Field, cases: list[tuple[np.ndarray, float]], ends: list[np.ndarray] | None = None
) -> list[Prediction]:
    """Predict for several starts and sizes, which share the work of finding the curve."""
    try:
        curve = slow_curve(field, ends)
    except NoReductionError as error:
        return [Prediction(caveat=str(error))] * len(cases)
    return [_predict(curve, start, size) for start, size in cases]


def _predict(curve: SlowCurve, start: np.ndarray, size: float) -> Prediction:
    match outcome_of(start):
        case "guarding":
            return Prediction(-math.inf, 0, 0)
        case "multiple_mating":
            return Prediction(0, -math.inf, 0)
        case "extinct":
            return Prediction(caveat="the start holds neither strategy")
    try:
        caveat = doubts(curve, size)
        log_odds, delay = effective_start(curve, start)
    except NoReductionError as error:
        return Prediction(caveat=str(error))
    upper, lower, time = absorption(curve, log_odds, size)
    if time < -2 * delay:
        return Prediction(caveat="a strategy is lost before so small a start has grown")
    if (
        caveat != LIKELY_EXTINCTION
        and size * min(start[own].sum() for own in STRATEGIES.values()) < 5
    ):
        caveat = "few individuals: under 5 carry one strategy, and their lives are no diffusion"
    return Prediction(upper, lower, time + delay, caveat)
