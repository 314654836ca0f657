"""How far a large population is from the ASR at which the winner switches.

The ASR is moved by letting more or fewer sons be born, and as many daughters as before. That leaves
every life as it is. Each edge of the band is the ASR at which a rare male of one strategy does just
as well as the residents. The paper's ODE and the model with true ages differ only in how the
residents are found.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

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
from ode.model.parameters import Parameters, checked
from ode.model.states import GUARDING, MULTIPLE_MATING, OTHER, STRATEGIES, in_words
from ode.model.variants import Variant
from ode.rates.field import field_of
from ode.steady.states import growth_when_rare
from ode.steady.states import settled as settled_in_ode
from ode.support.ageless import without_groups
from ode.support.docstrings import documented
from ode.support.messages import warn, warn_of

USUAL_SWITCH = 1.25
LOWEST_ASR = 0.1
HIGHEST_ASR = 10
STRIDE = math.log(1.15)
"""An edge is sought from the usual switch outwards, by steps of so much in the ASR's logarithm."""

MORE_SONS = Variant(
    "more sons",
    parameters={"sons_per_daughter": 1},
    terms={"rho": "rho * (1 + sons_per_daughter) / 2", "daughters": "1 / (1 + sons_per_daughter)"},
    rates={
        "CG_matures_female": "2 * daughters * CG_matures_female",
        "CM_matures_female": "2 * daughters * CM_matures_female",
        "CG_matures_male": "2 * (1 - daughters) * CG_matures_male",
        "CM_matures_male": "2 * (1 - daughters) * CM_matures_male",
    },
)
"""The lever in the paper's ODE, where sex is drawn at maturity."""

VERDICTS = {
    GUARDING: "guarding wins",
    MULTIPLE_MATING: "multiple mating wins",
    "bistable": "either strategy can win",
    "coexistence": "the strategies coexist",
}
NEITHER_LASTS = "each strategy dies out by itself or is invaded"
"""In place of coexistence, which does not follow where one cannot live alone."""


class Resident(NamedTuple):
    """One strategy, where it lives alone."""

    ASR: float
    """NaN if it cannot."""
    threat: float
    """Negative where it lives and cannot be invaded."""


class Edge(NamedTuple):
    """Where a resident's stability changes in guarding's favour."""

    ASR: float
    dies_out: bool
    """Whether it cannot live alone just beyond; or, if there is no edge, at the search's end."""


Lever = Callable[[str, float], Resident]
"""Returns a strategy's `Resident` if the sons who are born are multiplied by some factor."""


@documented
@dataclasses.dataclass(frozen=True)
class SwitchASR:
    """A population's adult sex ratio (ASR) beside its own switch. It prints as a sentence.

    An edge is infinite if there is none below an ASR of 10, and 0 if it lies below 0.1.

    Attributes:
        ASR: The fertile males for each fertile female, among guarders if they can live.
        guarding_above: The ASR above which a rare multiple mater cannot invade guarders.
        multiple_mating_below: The ASR below which a rare guarder cannot invade multiple maters.
        verdict: "guarding" or "multiple_mating" if only that one cannot be invaded, "bistable" if
            neither can, and "coexistence" if both can.
        model: The model that all this is for, in words.
        dies_out: Whether a strategy cannot live alone, at this ASR or at an edge. If so, that both
            are unstable does not mean that they coexist: one may win, or both may die out.
    """

    ASR: float
    guarding_above: float
    multiple_mating_below: float
    verdict: str
    model: str = "true ages"
    dies_out: bool = False

    def __str__(self) -> str:
        return (
            f"In one large population, the ASR is {self.ASR:.2f} and {self._words(self.verdict)}: "
            f"{self._place_in_words()}.{self._missing_edge()} That is for {self.model}."
        )

    def _words(self, verdict: str) -> str:
        return NEITHER_LASTS if self.dies_out and verdict == "coexistence" else VERDICTS[verdict]

    def _missing_edge(self) -> str:
        is_missing = math.isinf(self.guarding_above), math.isinf(self.multiple_mating_below)
        has_no_lower = not (self.guarding_above and self.multiple_mating_below)
        if is_missing[0] == is_missing[1] or has_no_lower:
            return ""
        reason = "can be invaded" if is_missing[0] else "cannot invade"
        return (
            f" The band has no upper edge, since guarders {reason} at any ASR up to {HIGHEST_ASR}."
        )

    def _change_to(self, edge: float) -> str:
        change = abs(edge / self.ASR - 1)
        return f"{change:.0%}" if change >= 0.01 else "under 1%"

    def _place_in_words(self) -> str:
        low, high = sorted([self.guarding_above, self.multiple_mating_below])
        is_bistable = self.guarding_above <= self.multiple_mating_below
        between = "bistable" if is_bistable else "coexistence"
        if math.isinf(low):
            return (
                "there is no switch, since guarding is invaded, and cannot invade, at any ASR up "
                f"to {HIGHEST_ASR}"
            )
        if not low and math.isinf(high):
            return f"there is no switch at any ASR up to {HIGHEST_ASR}"
        span = f"from {low:.2f} " + ("upwards" if math.isinf(high) else f"to {high:.2f}")
        if not low:
            span = f"below {high:.2f}"
        band = f"the band {span}, in which {self._words(between)}"
        if high - low < 0.002:  # as it is without theft
            band = f"the switch at {low:.2f}"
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


@without_groups
@documented
def switch_asr(p: Parameters, *, ages: Ages | Literal[False] | None = None) -> SwitchASR:
    """Say how far one large population is from the switch of the winner.

    It knows nothing of chance or of groups. Small groups whose males stay put favour multiple
    mating, and `compare.fixation` simulates those. The ASRs are good to 0.003.

    Args:
        p: The paper's parameters. A variant is refused.
        ages: An `ode.Ages`, or False for the paper's ODE. Without either, this warns, and takes
            exact ages that follow from the parameters.

    Returns:
        A `SwitchASR`, which prints as a sentence.

    Example:
        >>> where = ode.switch_asr(ode.Parameters(L=35, g=0.1), ages=False)
        >>> round(where.guarding_above, 2), round(where.ASR, 2), where.verdict
        (1.24, 1.32, 'bistable')
    """
    if ages is None:
        warn(
            "without ages=, switch_asr answers for exact ages, and other functions for the paper's "
            "ODE; the two can differ in their winner. Write ages=ode.Ages() for this answer, or "
            "ages=False for the ODE's"
        )
        ages = Ages()
    where, notes = switch_with_notes(p, None if ages is False else checked_ages(ages))
    warn_of(notes)
    return where


def switch_with_notes(p: Parameters, ages: Ages | None) -> tuple[SwitchASR, list[str]]:
    """Return the switch and its warnings. Here, no ages stand for the paper's ODE."""
    if ages is None:
        residents, notes = _residents_of_ode(p)
        lever: Lever = functools.partial(_in_ode, p)
        model = "the paper's ODE"
    else:
        residents, notes = _residents_with_ages(p, ages)
        lever = functools.partial(_with_ages, p, ages)
        model = "exact ages" if ages.life_table is None else "true ages from a life table"
    ASR = next(one.ASR for one in residents.values() if not math.isnan(one.ASR))
    edges = {name: _edge(lever, name, ASR) for name in STRATEGIES}
    where = SwitchASR(
        ASR=ASR,
        guarding_above=edges[GUARDING].ASR,
        multiple_mating_below=edges[MULTIPLE_MATING].ASR,
        verdict=_verdict([name for name in residents if residents[name].threat < 0]),
        model=model,
        dies_out=any(edge.dies_out for edge in edges.values())
        or any(math.isnan(one.ASR) for one in residents.values()),
    )
    return where, notes


def _residents_of_ode(p: Parameters) -> tuple[dict[str, Resident], list[str]]:
    if checked(p).variants:
        raise ValueError(
            f"the switch's ASR is that of the paper's model, without the variant "
            f"{p.variants[0].name!r}. ode.bistable_band finds a variant's band along a parameter"
        )
    if not p.nu:
        raise ValueError("with nu = 0 nothing crowds the population, so it has no equilibrium")
    residents = {name: _in_ode(p, name, 1) for name in STRATEGIES}
    dying = [name for name in STRATEGIES if math.isnan(residents[name].ASR)]
    if len(dying) == len(STRATEGIES):
        raise ValueError("in the ODE, the population cannot replace itself under either strategy")
    return residents, [f"under {in_words(x)} the population cannot replace itself" for x in dying]


def _in_ode(p: Parameters, strategy: str, factor: float) -> Resident:
    field = field_of(p.extend(MORE_SONS, sons_per_daughter=factor))
    equilibrium = settled_in_ode(field, strategy)
    if equilibrium is None:
        return Resident(math.nan, 1)
    ASR = float(field.states.measures(equilibrium)["ASR"])
    return Resident(ASR, growth_when_rare(field, equilibrium, OTHER[strategy]))


def _residents_with_ages(p: Parameters, ages: Ages) -> tuple[dict[str, Resident], list[str]]:
    require_the_papers_model(p)
    course = Course(p, ages)
    equilibria = {name: settled(course, name) for name in STRATEGIES}
    if not any(one.P for one in equilibria.values()):
        reason = why_not_replaced(p, ages, MULTIPLE_MATING)
        raise ValueError(f"the population cannot replace itself under either strategy: {reason}")
    residents = {name: Resident(float(x.ASR), threat_to(x)) for name, x in equilibria.items()}
    return residents, [*course.notes, *dying_out_notes(p, ages, equilibria)]


def _with_ages(p: Parameters, ages: Ages, strategy: str, factor: float) -> Resident:
    sex_ratio = factor * ages.birth_sex_ratio
    as_many_daughters = p.replace(rho=p.rho * (1 + sex_ratio) / (1 + ages.birth_sex_ratio))
    equilibrium = settled_unless_dying(Course(as_many_daughters, ages, sex_ratio), strategy)
    return Resident(float(equilibrium.ASR), threat_to(equilibrium))


def _verdict(stable: list[str]) -> str:
    """Name the outcome, given the strategies that cannot be invaded."""
    if len(stable) == 1:
        return stable[0]
    return "bistable" if stable else "coexistence"


def threat_to(equilibrium: Settled) -> float:
    """Return a number that is negative where a resident lives and cannot be invaded."""
    return equilibrium.advantage - 1 if equilibrium.P else 1


def _edge(lever: Lever, strategy: str, own_ASR: float) -> Edge:
    @functools.cache
    def resident_at(shift: float) -> Resident:
        return lever(strategy, USUAL_SWITCH / own_ASR * math.exp(shift))

    def for_guarding(shift: float) -> float:
        """It is above 0 where guarders resist, or where they invade."""
        threat = resident_at(shift).threat
        return -threat if strategy == GUARDING else threat

    is_above_edge = for_guarding(0.0) > 0
    ends = _around_change(for_guarding, -STRIDE if is_above_edge else STRIDE)
    if ends is None:
        last = math.log((LOWEST_ASR if is_above_edge else HIGHEST_ASR) / USUAL_SWITCH)
        return Edge(0.0 if is_above_edge else math.inf, math.isnan(resident_at(last).ASR))
    tolerance = 1e-4
    root = scipy.optimize.brentq(for_guarding, *ends, xtol=tolerance)
    dies_out = math.isnan(resident_at(root - 2 * tolerance).ASR)
    if math.isnan(resident_at(root).ASR):  # take the side where it lives
        root += 2 * tolerance
    return Edge(resident_at(root).ASR, dies_out)


def _around_change(function: Callable[[float], float], stride: float) -> tuple[float, float] | None:
    """Go from 0 in strides, and return two shifts between which a function first changes sign."""
    shifts = [0.0]
    while LOWEST_ASR < USUAL_SWITCH * math.exp(shifts[-1]) < HIGHEST_ASR:
        shifts.append(shifts[-1] + stride)
        if (function(shifts[-1]) > 0) != (function(0.0) > 0):
            return shifts[-2], shifts[-1]
    # With much theft, guarders resist only in a narrow range, which a stride can pass over.
    best = max(shifts, key=function)
    if stride < 0 or best == shifts[-1]:
        return None
    peak = scipy.optimize.minimize_scalar(
        lambda shift: -function(shift),
        bounds=(best - stride, best + stride),
        options={"xatol": 1e-3},
    )
    return (best - stride, peak.x) if peak.fun < 0 else None
