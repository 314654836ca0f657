"""How far a large population with true ages is from the ASR at which the winner switches.

The ASR is moved by letting more or fewer sons be born, and as many daughters as before. That leaves
every life as it is. Each edge of the band is the ASR at which a rare male of one strategy does just
as well as the residents.
"""

from __future__ import annotations

import dataclasses
import functools
import math

import scipy

from ode.ages.course import Course
from ode.ages.equilibria import (
    Settled,
    dying_out_notes,
    require_the_papers_model,
    settled,
    settled_unless_dying,
    why_not_replaced,
)
from ode.ages.value import Ages, checked_ages
from ode.model.parameters import Parameters
from ode.model.states import GUARDING, MULTIPLE_MATING, STRATEGIES
from ode.support.docstrings import documented
from ode.support.messages import warn, warn_of

USUAL_SWITCH = 1.25
LOWEST_ASR = 0.1
HIGHEST_ASR = 10
STRIDE = math.log(1.15)
"""An edge is sought from the usual switch outwards, by steps of so much in the ASR's logarithm."""

VERDICTS = {
    GUARDING: "guarding wins",
    MULTIPLE_MATING: "multiple mating wins",
    "bistable": "either strategy can win",
    "coexistence": "the strategies coexist",
}


@documented
@dataclasses.dataclass(frozen=True)
class SwitchASR:
    """A population's adult sex ratio (ASR) beside its own switch. It prints as a sentence.

    An edge is infinite if it is not found below an ASR of 10, and 0 if it lies below 0.1.

    Attributes:
        ASR: The fertile males for each fertile female, among guarders if they can live.
        guarding_above: The ASR above which a rare multiple mater cannot invade guarders.
        multiple_mating_below: The ASR below which a rare guarder cannot invade multiple maters.
        verdict: "guarding" or "multiple_mating" if only that one cannot be invaded, "bistable" if
            neither can, and "coexistence" if both can.
        model: The model that all this is for, in words.
    """

    ASR: float
    guarding_above: float
    multiple_mating_below: float
    verdict: str
    model: str = "true ages"

    def __str__(self) -> str:
        return (
            f"In one large population, the ASR is {self.ASR:.2f} and {VERDICTS[self.verdict]}: "
            f"{self._place_in_words()}. That is for {self.model}."
        )

    def _change_to(self, edge: float) -> str:
        change = abs(edge / self.ASR - 1)
        return f"{change:.0%}" if change >= 0.01 else "under 1%"

    def _place_in_words(self) -> str:
        low, high = sorted([self.guarding_above, self.multiple_mating_below])
        is_bistable = self.guarding_above <= self.multiple_mating_below
        between = "bistable" if is_bistable else "coexistence"
        if math.isinf(low):
            return f"guarding is invaded, and cannot invade, at any ASR up to {HIGHEST_ASR}"
        span = f"from {low:.2f} " + ("upwards" if math.isinf(high) else f"to {high:.2f}")
        band = f"the band {span}, in which {VERDICTS[between]}"
        if low > self.ASR:
            expected, place = MULTIPLE_MATING, f"it would have to rise by {self._change_to(low)}"
        elif high < self.ASR:
            expected, place = GUARDING, f"it would have to fall by {self._change_to(high)}"
        else:
            expected, place = between, ""
        if self.verdict == expected:
            return f"{place} to reach {band}" if place else f"it lies in the band {span}"
        if any(math.isclose(self.ASR, edge, rel_tol=0.01) for edge in (low, high)):
            return f"it is at the edge of {band}"
        return f"{band}, does not decide here, as when theft pays again at a very high ASR"


@documented
def switch_asr(p: Parameters, *, ages: Ages | None = None) -> SwitchASR:
    """Say how far one large population with true ages is from the switch of the winner.

    It knows nothing of chance or of groups. Small groups whose males stay put favour multiple
    mating, and `compare.fixation` simulates those. The ASRs are good to 0.003.

    Args:
        p: The paper's parameters. A variant is refused.
        ages: An `ode.Ages`. Without it, this warns, and takes exact ages that follow from the
            parameters.

    Returns:
        A `SwitchASR`, which prints as a sentence.

    Example:
        >>> where = ode.switch_asr(ode.Parameters(L=35, g=0.1), ages=ode.Ages())
        >>> round(where.guarding_above, 2), round(where.ASR, 2), where.verdict
        (1.21, 1.32, 'bistable')
    """
    require_the_papers_model(p)
    if ages is None:
        warn(
            "without ages=, switch_asr answers for exact ages, and other functions for the paper's "
            "ODE; the two can differ in their winner. Write ages=ode.Ages() for this answer, or "
            "ages=False for the ODE's"
        )
        ages = Ages()
    checked_ages(ages)
    course = Course(p, ages)
    warn_of(course.notes)
    homes = {resident: settled(course, resident) for resident in STRATEGIES}
    living = [name for name in STRATEGIES if homes[name].P]
    if not living:
        reason = why_not_replaced(p, ages, MULTIPLE_MATING)
        raise ValueError(f"the population cannot replace itself under either strategy: {reason}")
    warn_of(dying_out_notes(p, ages, homes))

    ASR = float(homes[living[0]].ASR)
    usual_sons = ages.birth_sex_ratio * USUAL_SWITCH / ASR
    stable = [name for name in living if homes[name].advantage < 1]
    return SwitchASR(
        ASR=ASR,
        guarding_above=_edge(p, ages, GUARDING, usual_sons),
        multiple_mating_below=_edge(p, ages, MULTIPLE_MATING, usual_sons),
        verdict=_verdict(stable),
        model="exact ages" if ages.life_table is None else "true ages from a life table",
    )


def _verdict(stable: list[str]) -> str:
    """Name the outcome, given the strategies that cannot be invaded."""
    if len(stable) == 1:
        return stable[0]
    return "bistable" if stable else "coexistence"


def threat_to(home: Settled) -> float:
    """Return a number that is negative where a resident lives and cannot be invaded."""
    return home.advantage - 1 if home.P else 1


def _edge(p: Parameters, ages: Ages, resident: str, usual_sons: float) -> float:
    """Return the ASR at which a resident's stability changes in guarding's favour."""

    @functools.cache
    def home_at(shift: float) -> Settled:
        sons = usual_sons * math.exp(shift)
        as_many_daughters = p.replace(rho=p.rho * (1 + sons) / (1 + ages.birth_sex_ratio))
        return settled_unless_dying(Course(as_many_daughters, ages, sons), resident)

    def for_guarding(shift: float) -> float:
        """It is above 0 where guarders resist, or where they invade."""
        threat = threat_to(home_at(shift))
        return -threat if resident == GUARDING else threat

    near = 0.0
    stride = -STRIDE if for_guarding(near) > 0 else STRIDE
    while (for_guarding(near + stride) > 0) == (for_guarding(near) > 0):
        near += stride
        if not LOWEST_ASR < USUAL_SWITCH * math.exp(near) < HIGHEST_ASR:
            return math.inf if stride > 0 else 0.0
    tolerance = 1e-4
    root = scipy.optimize.brentq(for_guarding, near, near + stride, xtol=tolerance)
    if not home_at(root).P:  # it dies out at the edge, so take the side where it lives
        root += 2 * tolerance
    return float(home_at(root).ASR)
