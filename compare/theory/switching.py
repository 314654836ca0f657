"""Stays and the long-run distribution of R by theory, where lost strategies come back.

`newcomers.py` has the diffusion that all this follows from.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from compare.theory import diffusion
from compare.theory.diffusion import cell_integrals, running_log_sum
from compare.theory.newcomers import NO_OFFSPRING, Reduced, passage, split
from compare.theory.slow_curve import NoReductionError
from compare.theory.thresholds import THRESHOLDS, Thresholds, checked_thresholds, stays_caveat
from ode.model.parameters import Parameters, states_of
from ode.model.states import STRATEGIES, in_words
from ode.rates.field import field_of
from ode.steady.states import one_way_advice, settled
from ode.support import checks
from ode.support.ageless import FOR_CONTEST, without_ages
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.messages import INHERITANCE, Message, refusal, warn

BIN_EDGES = np.linspace(0, 1, 51)
"""Of the long-run distribution of R."""


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SwitchingPrediction(ByValue):
    """How long a population stays with each strategy, by theory.

    Attributes:
        log_stays: The natural logarithms of the mean stays in years: in guarding, and in multiple
            mating.
        variation: Their standard deviations over their means.
        stationary: The long-run distribution of R, with the columns low, high and probability for
            each bin.
        caveat: Why the theory does not apply, if it does not; the numbers are then rough, or NaN.
            And why the thresholds do not suit the model, if they do not.
    """

    log_stays: tuple[float, float] = (math.nan, math.nan)
    variation: tuple[float, float] = (math.nan, math.nan)
    stationary: pd.DataFrame = dataclasses.field(
        default_factory=lambda: pd.DataFrame(columns=["low", "high", "probability"], dtype=float)
    )
    caveat: str = ""

    @property
    def stay_guarding(self) -> float:
        """Mean years from when R falls to the lower threshold until it reaches the upper."""
        return diffusion.exp(self.log_stays[0])

    @property
    def stay_multiple_mating(self) -> float:
        """Mean years from when R reaches the upper threshold until it falls to the lower."""
        return diffusion.exp(self.log_stays[1])

    @property
    def share_guarding(self) -> float:
        """The share of all time that is spent in stays in guarding."""
        return float(scipy.special.expit(self.log_stays[0] - self.log_stays[1]))

    @property
    def share_multiple_mating(self) -> float:
        """The share of all time that is spent in stays in multiple mating."""
        return float(scipy.special.expit(self.log_stays[1] - self.log_stays[0]))

    def outlasting(self, strategy: str, years: ArrayLike) -> np.ndarray:
        """Return the share of stays that are longer than each of some durations.

        A stay is taken as an exponential wait and a fixed crossing, of the right mean and variance.

        Args:
            strategy: "guarding" or "multiple_mating".
            years: The durations.
        """
        i = list(STRATEGIES).index(checks.choice("strategy", strategy, STRATEGIES))
        means = np.asarray(years, dtype=float) * math.exp(-self.log_stays[i])
        wait = self.variation[i]
        return np.exp(-np.maximum(means - (1 - wait), 0) / wait)

    def __repr__(self) -> str:
        caveat = f"; {self.caveat}" if self.caveat else ""
        return (
            f"<SwitchingPrediction: stay_guarding={self.stay_guarding:.4g} years, "
            f"stay_multiple_mating={self.stay_multiple_mating:.4g} years, "
            f"share_guarding={self.share_guarding:.3g}{caveat}>"
        )


@without_ages(FOR_CONTEST)
@documented
def predict_switching(
    p: Parameters, *, size: float = 1, thresholds: ArrayLike = THRESHOLDS
) -> SwitchingPrediction:
    """Predict the stays that `compare.switching` measures, and the long-run distribution of R.

    Where the theory does not apply, this warns, and the result says why. So it does if the ODE has
    a stable population between the thresholds, where a stay would be spent in neither strategy.

    Args:
        p: A model in which a lost strategy comes back, such as `p.extend("inheritance")`.

    Returns:
        A `SwitchingPrediction`.
    """
    require_switching(p)
    thresholds = checked_thresholds(thresholds)
    prediction = switching_prediction(p, checks.positive("size", size), thresholds)
    diffusion.warn_of(prediction.caveat)
    if of_stays := stays_caveat(p, thresholds):
        warn(of_stays)
    caveats = filter(None, [prediction.caveat, of_stays])
    return dataclasses.replace(prediction, caveat="; ".join(caveats))


def require_way_back(p: Parameters) -> None:
    """Refuse a model in which a strategy stays lost."""
    states_of(p).require_two("a stay in a strategy")
    field = field_of(p)
    for kind in STRATEGIES:
        if kind not in field.arising:
            advice = Message("Extend the model, as in ", INHERITANCE)
            raise refusal(
                f"this population cannot switch back and forth: once {in_words(kind)} is lost, it "
                "stays lost. ",
                one_way_advice(field) or advice,
            )


def require_switching(p: Parameters) -> list[np.ndarray]:
    """Return each strategy's own equilibrium; refuse a model that cannot go back and forth."""
    require_way_back(p)
    equilibria = []
    for kind in STRATEGIES:
        if (equilibrium := settled(split(p)[0], kind)) is None:
            raise ValueError(f"{in_words(kind)} cannot live alone, so there is no stay in it")
        equilibria.append(equilibrium)
    return equilibria


def switching_prediction(
    p: Parameters, size: float, thresholds: Thresholds = THRESHOLDS
) -> SwitchingPrediction:
    try:
        reduced = Reduced(p, size)
        caveat = diffusion.caveat_at(reduced.curve, size) or reduced.caveat
    except NoReductionError as error:
        return SwitchingPrediction(caveat=str(error))
    log_odds, speed, scale, tails = reduced.densities()
    if np.isnan(tails).any():
        return SwitchingPrediction(caveat=NO_OFFSPRING)
    low, high = scipy.special.logit(thresholds)
    stays = [
        passage(log_odds, speed, scale, tails[0], (low, high)),
        passage(-log_odds[::-1], speed[::-1], scale[::-1], tails[1], (-high, -low)),
    ]
    spacing = log_odds[1] - log_odds[0]
    below = running_log_sum(np.r_[tails[0], cell_integrals(speed, spacing), tails[1]])
    inner = np.interp(
        scipy.special.logit(BIN_EDGES[1:-1]), log_odds, np.exp(below[:-1] - below[-1])
    )
    bins = {
        "low": BIN_EDGES[:-1],
        "high": BIN_EDGES[1:],
        "probability": np.diff(np.r_[0, inner, 1]),
    }
    log_stays, variation = zip(*stays, strict=True)
    return SwitchingPrediction(log_stays, variation, pd.DataFrame(bins), caveat)
