"""One male's chance by theory: a branching process at first, and then the diffusion.

One male raises R by his reproductive value w. With S the scale function of `diffusion.py`, and
c = 2 size selection / noise where he arrives, his chance is

    S(w) / S(1)  *  (1 - exp(-t)) / (1 - exp(-c w)).

The first factor is the diffusion's answer. The second replaces its account of the first
generations by that of `branching.py`, which gives t.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import scipy

from abm.jobs.scaling import rounded_start
from compare.theory import branching, diffusion, shortage
from compare.theory.neutral import neutral_chance
from compare.theory.rough_rates import Curves
from compare.theory.slow_curve import SLOPE, NoReductionError, R, SlowCurve, at, slow_curve
from ode.model.parameters import Parameters, states_of
from ode.model.state import as_state
from ode.model.states import OTHER, STRATEGIES, in_words
from ode.rates.field import field_of
from ode.steady.states import require_lasting_loss, settled
from ode.support import checks
from ode.support.ageless import FOR_INVASION, without_ages
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.messages import Api, warn
from ode.support.parallel import serial_blas


@documented
@dataclasses.dataclass(frozen=True, eq=False)
class InvasionPrediction(ByValue):
    """One male's chance to take over, by theory.

    Attributes:
        log_p: The natural logarithm of the chance, which stays exact where that underflows.
        caveat: Why the theory does not apply, if it does not. The numbers are then rough, or NaN.
    """

    log_p: float = math.nan
    neutral: float = math.nan
    caveat: str = ""

    @property
    def p(self) -> float:
        """The chance that the resident's strategy is lost first."""
        return math.exp(self.log_p)

    def __repr__(self) -> str:
        caveat = f"; {self.caveat}" if self.caveat else ""
        return f"<InvasionPrediction: p={self.p:.4g}, neutral={self.neutral:.4g}{caveat}>"


@without_ages(FOR_INVASION)
@documented
def predict_invasion(p: Parameters, invader: str, *, size: float = 1) -> InvasionPrediction:
    """Predict the chance that `compare.invasion` estimates, without simulating.

    Where the theory does not apply, this warns, and the result says why.

    Args:
        invader: "guarding" or "multiple_mating".

    Returns:
        An `InvasionPrediction`.
    """
    states_of(p).require_two("the theory", Api("compare.invasion"))
    checks.choice("invader", invader, STRATEGIES)
    size = checks.positive("size", size)
    invaded(p, invader, OTHER[invader], size)  # refuses a resident that is not there
    neutral, why_none = neutral_chance(field_of(p), OTHER[invader], size)
    if why_none:
        warn(why_none)
    try:
        with serial_blas():
            curve = Curves(field_of(p)).at(size)
            caveat = diffusion.caveat_at(curve, size)
            log_p, own_caveat = Prospects(curve, size).log_chance(invader)
    except NoReductionError as error:
        log_p = math.nan
        caveat = str(error)
        own_caveat = ""
    caveat = caveat or own_caveat
    diffusion.warn_of(caveat)
    return InvasionPrediction(log_p, neutral, caveat)


def invaded(p: Parameters, invader: str, resident: str, size: float) -> np.ndarray:
    """Return the counts of the resident's equilibrium with one invading male."""
    field = field_of(p)
    require_lasting_loss(field, "one male's chance to take over", Api("compare.switching"))
    if (equilibrium := settled(field, resident)) is None:
        raise ValueError(
            f"{in_words(resident)} cannot live alone with these parameters, so there is no "
            "resident to invade"
        )
    counts = rounded_start(as_state(p, equilibrium), size)
    if field.states.outcome(counts) != resident:
        raise ValueError(f"at size {size:g}, rounding leaves nobody of the resident to invade")
    counts[field.states.of("male", strategy=invader)[0]] += 1
    return counts


class Prospects:
    """Each strategy's chance to win from anywhere on the slow curve, at one size."""

    def __init__(self, curve: SlowCurve, size: float) -> None:
        self.curve = curve
        self.size = size
        self.log_odds = diffusion.grid(0, size)[0]
        profile = diffusion.profile(shortage.Coefficients(curve, size), self.log_odds)
        potential = profile.potential
        # Each is the scale function from that strategy's own end, where its slope is 1.
        upwards = diffusion.cell_integrals(potential, profile.widths)
        downwards = diffusion.cell_integrals(potential - potential[-1], profile.widths)[::-1]
        self.scales = {
            "multiple_mating": diffusion.running_log_sum(upwards),
            "guarding": diffusion.running_log_sum(downwards),
        }

    def log_chance(self, invader: str) -> tuple[float, str]:
        """Return one male's log chance, and a caveat."""
        end, sign = (0, 1) if invader == "multiple_mating" else (1, -1)
        curve = self.curve
        scale = self.scales[invader]
        states = self.curve.field.states
        he = states.of("male", strategy=invader)[0]
        lineage = sorted(states.lineages[invader], key=lambda state: state != he)
        worth = sign * at(curve.gradient, end)[lineage] / self.size  # of each carrier, in R
        share = np.log(scipy.special.expit(self.log_odds))
        if not worth[0] > 0:
            raise NoReductionError("one male alone leaves no offspring")
        plain = np.interp(math.log(worth[0]), share, scale[:-1]) - scale[-1]

        # Were selection to stay as he finds it, the diffusion would give a lone male the chance
        # 1 - exp(-pull * worth). The branching process gives the true one.
        pull = sign * 2 * self.size * at(curve.selection, end) / at(curve.noise, end)
        if abs(pull * worth[0]) < 1e-3:
            return float(plain), shortage.caveat(curve, self.size)
        t = branching.exponents(curve.field, at(curve.states, end), lineage, pull * worth)
        if t is None:
            return float(plain), "selection on the invader is too strong for a diffusion"
        true = np.expm1(-t[0])
        diffusive = np.expm1(-pull * worth[0])
        if pull < 0:
            # What counts is his worth beside that of a line that has grown.
            line = sign * (SLOPE @ at(curve.states, R))[-end][lineage] * self.size
            true *= pull / (t @ line)
        return float(min(0, plain + math.log(true / diffusive))), shortage.caveat(curve, self.size)


@dataclasses.dataclass(frozen=True, eq=False)
class Guide:
    """A rough chance of invading from any counts, by reproductive values and the diffusion."""

    curve: SlowCurve
    size: float
    log_odds: np.ndarray
    log_chances: np.ndarray

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        def odds(states: np.ndarray) -> np.ndarray:
            guarding, multiple = (states[:, lineage] @ values for lineage, values in carriers)
            return np.log(multiple / guarding)

        # First place each population by what its carriers would be worth if they were rare.
        ends = np.abs(at(self.curve.gradient, np.array([1.0, 0.0]))) + 1e-12
        carriers = [
            (lineage, end[lineage])
            for lineage, end in zip(self.curve.field.states.lineages.values(), ends, strict=True)
        ]
        marks = np.linspace(-8, 8, 33)
        along = odds(np.abs(at(self.curve.states, scipy.special.expit(marks))))
        log_odds = odds(counts) + np.interp(odds(counts), along, marks - along)
        # Then allow for how it differs from the slow curve there, in fast states too.
        share = scipy.special.expit(log_odds)
        off = at(self.curve.gradient, share) * (counts / self.size - at(self.curve.states, share))
        log_odds += (off.sum(axis=1) / (share * (1 - share))).clip(-0.5, 0.5)
        return np.exp(np.interp(log_odds, self.log_odds, self.log_chances).clip(-500))


def guide_for(p: Parameters, invader: str, size: float) -> Guide | None:
    """Return the guide, unless the theory has nothing to say."""
    if len(states_of(p).strategies) > 2:
        return None
    try:
        with serial_blas():
            curve = slow_curve(field_of(p))
            diffusion.caveat_at(curve, size)
            prospects = Prospects(curve, size)
    except NoReductionError:
        return None
    scale = prospects.scales[invader]
    chances = (scale[:-1] - scale[-1])[:: 1 if invader == "multiple_mating" else -1]
    return Guide(curve, size, prospects.log_odds, np.ascontiguousarray(chances))
