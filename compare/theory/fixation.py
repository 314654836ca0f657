"""Who wins, and when, from the diffusion along the slow curve."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from compare.mean_field.linear_noise import LIKELY_EXTINCTION
from compare.theory.settling import effective_start
from compare.theory.slow_curve import NoReductionError, SlowCurve, at, slow_curve
from ode.model.parameters import Parameters, coefficients
from ode.model.state import State, outcome_of, resolve_start
from ode.steady_states import STRATEGIES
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
    prediction = predictions(p, [(resolve_start(p, R0, start), checks.positive("size", size))])[0]
    if prediction.caveat:
        warnings.warn(f"the theory does not apply: {prediction.caveat}", stacklevel=2)
    return prediction


def predictions(p: Parameters, cases: list[tuple[State, float]]) -> list[Prediction]:
    """Predict for several starts and sizes, which share the work of finding the curve."""
    with serial_blas():
        try:
            curve = slow_curve(p)
        except NoReductionError as error:
            return [Prediction(caveat=str(error))] * len(cases)
        return [_predict(p, curve, start.to_array(), size) for start, size in cases]


def _predict(p: Parameters, curve: SlowCurve, start: np.ndarray, size: float) -> Prediction:
    match outcome_of(start):
        case "guarding":
            return Prediction(-math.inf, 0, 0)
        case "multiple_mating":
            return Prediction(0, -math.inf, 0)
        case "extinct":
            return Prediction(caveat="the start holds neither strategy")
    margin = curve.margin * math.sqrt(size)
    if margin < 1:
        return Prediction(caveat="likely extinction: the population varies by more than its mean")
    try:
        log_odds, delay = effective_start(coefficients(p), curve, start)
    except NoReductionError as error:
        return Prediction(caveat=str(error))
    upper, lower, time = _absorption(curve, log_odds, size)
    if time < -2 * delay:
        return Prediction(caveat="a strategy is lost before so small a start has grown")
    caveat = ""
    if margin < 4:
        caveat = LIKELY_EXTINCTION
    elif size * min(start[lineage].sum() for lineage in STRATEGIES.values()) < 5:
        caveat = "few individuals: under 5 carry one strategy, and their lives are no diffusion"
    elif curve.gap < 1:
        caveat = (
            "there is no gap between the time scales: the population settles only "
            f"{curve.gap:.2g} times as fast as selection acts"
        )
    return Prediction(upper, lower, time + delay, caveat)


def _absorption(curve: SlowCurve, start: float, size: float) -> tuple[float, float, float]:
    """Return the log probabilities of ending at R = 1 and at R = 0, and the mean time to either.

    These are the scale function and Green's function of a diffusion, summed in logarithms on a
    grid of log odds that has the start as a node.
    """
    reach = max(abs(start), math.log1p(size)) + 12
    spacing = 0.02 / min(max(1, math.sqrt(size) / 5), 400)
    first = math.ceil((reach + start) / spacing)
    log_odds = start + spacing * np.arange(-first, math.ceil((reach - start) / spacing) + 1)
    share = np.r_[0, scipy.special.expit(log_odds), 1]
    rest = np.r_[1, scipy.special.expit(-log_odds), 0]  # 1 - share, without its rounding error
    widths = np.where(share[1:] < 0.5, np.diff(share), -np.diff(rest))

    def pull(x: Any) -> Any:
        R = (x + 1) / 2
        return (size * at(curve.selection, R) + at(curve.noise_selection, R)) / at(curve.noise, R)

    log_density = -at(chebyshev.chebint(chebyshev.chebinterpolate(pull, 24)), share)
    # Each cell's integral is exact for an exponential, however steep.
    log_cells = np.maximum(log_density[:-1], log_density[1:])
    log_cells += np.log(widths * scipy.special.exprel(-np.abs(np.diff(log_density))))
    below = np.logaddexp.accumulate(log_cells)[:-1]
    above = np.logaddexp.accumulate(log_cells[::-1])[::-1][1:]
    total = np.logaddexp(below[first], above[first])
    upper, lower = below[first] - total, above[first] - total

    green = np.where(log_odds < start, lower + below, upper + above) - log_density[1:-1]
    log_time = scipy.special.logsumexp(green, b=2 * size * spacing / at(curve.noise, share[1:-1]))
    return float(upper), float(lower), math.exp(log_time) if log_time < 709 else math.inf
