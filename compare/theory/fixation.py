"""Who wins, and when, from the diffusion along the slow curve."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np
import scipy

from compare.mean_field.linear_noise import LIKELY_EXTINCTION
from compare.theory.diffusion import (
    absorption,
    caveat_at,
    caveat_of_correction,
    exp,
    for_contest,
    warn_of,
)
from compare.theory.newcomers import NO_OFFSPRING, Reduced, passage
from compare.theory.rough_rates import Curves
from compare.theory.settling import effective_start, settling_paths
from compare.theory.shortage import Coefficients
from compare.theory.slow_curve import NoReductionError
from ode.model.parameters import Parameters, states_of
from ode.model.states import OTHER, STRATEGIES
from ode.rates.field import Field, field_of
from ode.starts.single import Start, resolve_start
from ode.steady.states import require_lasting_loss, residents
from ode.support import checks
from ode.support.ageless import FOR_CONTEST, without_ages
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.messages import Api
from ode.support.parallel import serial_blas


@documented
@dataclasses.dataclass(frozen=True, eq=False)
class Prediction(ByValue):
    """Who wins, by theory.

    Attributes:
        log_p_multiple_mating: The natural logarithm of that probability, which stays exact where
            the probability itself underflows.
        log_p_guarding: The same for guarding.
        mean_time: The mean years until one strategy is lost.
        caveat: Why the theory does not apply, if it does not. The numbers are then rough, or NaN.
        settled_R: Where the start joins the slow curve, and so the R from which the diffusion
            begins. It differs from `R0`, since the first generations have yet to settle.
    """

    log_p_multiple_mating: float = math.nan
    log_p_guarding: float = math.nan
    mean_time: float = math.nan
    caveat: str = ""
    settled_R: float = math.nan

    @property
    def p_multiple_mating(self) -> float:
        """The probability that multiple mating wins."""
        return math.exp(self.log_p_multiple_mating)

    @property
    def p_guarding(self) -> float:
        """The probability that guarding wins."""
        return math.exp(self.log_p_guarding)

    def __repr__(self) -> str:
        caveat = f"; {self.caveat}" if self.caveat else ""
        return (
            f"<Prediction: p_multiple_mating={self.p_multiple_mating:.4g}, "
            f"p_guarding={self.p_guarding:.4g}, mean_time={self.mean_time:.4g} years{caveat}>"
        )


@without_ages(FOR_CONTEST)
@documented
def predict_fixation(
    p: Parameters, *, R0: float | None = None, start: Start | None = None, size: float = 1
) -> Prediction:
    """Predict which strategy outlasts the other, and how long that takes, without simulating.

    Where the theory does not apply, this warns, and the result says why.

    Returns:
        A `Prediction`.

    Example:
        >>> round(compare.predict_fixation(ode.Parameters(L=35, g=0.1)).p_multiple_mating, 2)
        0.48
    """
    states_of(p).require_two("the theory", Api("compare.fixation"))
    case = resolve_start(p, R0, start).to_array(), checks.positive("size", size)
    if len((field := field_of(p)).arising) == 1:
        prediction = _one_way(p, field.arising[0], *case)
    else:
        require_lasting_loss(field, "fixation", Api("compare.predict_switching"))
        (prediction,) = predictions(p, [case])
    warn_of(prediction.caveat)
    return prediction


def _one_way(p: Parameters, winner: str, start: np.ndarray, size: float) -> Prediction:
    """Only the winner comes back, so the question is how long the other lasts."""
    sign = 1 if winner == "multiple_mating" else -1
    certain = DECIDED[1 if sign > 0 else 2]
    if not start[states_of(p).lineages[OTHER[winner]]].any():
        return certain
    try:
        reduced = Reduced(p, size)
        caveat = caveat_at(reduced.curve, size) or reduced.caveat
        first = -sign * math.inf
        delay = 0.0
        if start[states_of(p).lineages[winner]].any():
            (path,) = settling_paths([reduced.curve], [start])
            first, delay = effective_start(reduced.curve, path)
    except NoReductionError as error:
        return Prediction(caveat=str(error))
    log_odds, speed, scale, tails = reduced.densities()
    tail = tails[::sign][0]  # the one behind the start
    if np.isnan(tail):
        return Prediction(caveat=NO_OFFSPRING)
    densities = sign * log_odds[::sign], speed[::sign], scale[::sign]
    years = exp(passage(*densities, tail, (sign * first, math.inf))[0])
    return dataclasses.replace(
        certain, mean_time=years + delay, caveat=caveat, settled_R=float(scipy.special.expit(first))
    )


Case = tuple[np.ndarray, float]
"""A start and a size."""


def predictions(p: Parameters, cases: list[Case]) -> list[Prediction]:
    """Predict for several starts and sizes, which share the work of finding the curve."""
    return batch_predictions(field_of(p).as_batch(), [cases])


def batch_predictions(field: Field, groups: list[list[Case]]) -> list[Prediction]:
    """Predict the cases of each parameter set of a batch, and return them in one list."""
    answers: list[Prediction] = []
    pending: dict[int, tuple[Coefficients, np.ndarray]] = {}
    with serial_blas():
        ends = [residents(field, kind) for kind in STRATEGIES]
        for i, cases in enumerate(groups):
            curves = functools.cache(lambda i=i: Curves(field[i], [end[i] for end in ends]))
            at_size = functools.cache(
                lambda size, curves=curves: for_contest(curves().at(size), size)
            )
            for start, size in cases:
                try:
                    coefficients = at_size(size)
                except NoReductionError as error:
                    answers.append(Prediction(caveat=str(error)))
                    continue
                guarding, multiple = (start @ field.states.carrying > 0).tolist()
                if guarding and multiple:
                    pending[len(answers)] = coefficients, start
                answers.append(DECIDED[2 * guarding + multiple if guarding != multiple else 0])
        if pending:
            found, starts = zip(*pending.values(), strict=True)
            paths = settling_paths([one.curve for one in found], starts)
            for i, path in zip(pending, paths, strict=True):
                answers[i] = _predict(*pending[i], path)
    return answers


DECIDED = [
    Prediction(caveat="the start holds neither strategy"),
    Prediction(0, -math.inf, 0, settled_R=1.0),
    Prediction(-math.inf, 0, 0, settled_R=0.0),
]
"""For a start with no strategy, with multiple mating alone, and with guarding alone."""


def _predict(coefficients: Coefficients, start: np.ndarray, path: np.ndarray) -> Prediction:
    curve = coefficients.curve
    size = coefficients.size
    try:
        caveat = caveat_at(curve, size)
        log_odds, delay = effective_start(curve, path)
    except NoReductionError as error:
        return Prediction(caveat=str(error))
    upper, lower, time = absorption(coefficients, log_odds)
    if time < -2 * delay:
        return Prediction(caveat="a strategy is lost before so small a start has grown")
    if caveat != LIKELY_EXTINCTION and size * (start @ curve.field.states.carrying).min() < 5:
        caveat = "few individuals: under 5 carry one strategy, and their lives are no diffusion"
    caveat = caveat or caveat_of_correction(coefficients, log_odds, upper)
    return Prediction(upper, lower, time + delay, caveat, float(scipy.special.expit(log_odds)))
