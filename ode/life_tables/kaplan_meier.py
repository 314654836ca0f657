"""A Kaplan-Meier curve as survivors by age.

Such a curve is a step function: it falls at each death, and is flat in between. Its rows are either
those steps, or samples of the curve at chosen ages. Each step becomes two rows of survivors, an
INSTANT apart, and samples are joined, so everything else can treat the curve as any life table.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ode.life_tables.cells import Curve, refuse_ages
from ode.life_tables.survival import INSTANT, Survival
from ode.support.messages import Argument, Message

READINGS = ("steps", "samples")

TOLERANCE = 0.02
"""A guess that changes a sex's adult years by a larger share is warned of."""

LAST_DEATHS = 10
"""Past the last row, the hazard is the mean since so many deaths before. One gap is only chance."""

LAST_YEARS = 10
"""A fall between two samples holds many deaths, so that mean reaches back no further than this."""

INFANCY = 3
"""Years. In a curve that begins at birth, somebody dies before this age."""


class Estimate(NamedTuple):
    """One sex's curve as it was given, after a row for birth."""

    ages: np.ndarray
    alive: np.ndarray

    @property
    def falls(self) -> np.ndarray:
        """The rows at which it does."""
        return 1 + np.flatnonzero(np.diff(self.alive) < 0)

    @property
    def falling_rows(self) -> np.ndarray:
        """The rows after birth, up to the last fall."""
        rows = np.arange(1, self.falls.max(initial=0) + 1)
        return rows[self.ages[rows] > 0]

    @property
    def even_rows(self) -> np.ndarray:
        """Those rows, or else the falls, if they are at even intervals; or else none."""
        falls = self.falls[self.ages[self.falls] > 0]
        even = (rows for rows in (self.falling_rows, falls) if _is_even(self.ages[rows]))
        return next(even, falls[:0])

    @property
    def outlives_first_row(self) -> bool:
        """Whether anybody does. If not, samples would say nothing of the hazard."""
        return bool(self.alive[self.ages > 0][0])


def estimate_of(ages: np.ndarray, alive: np.ndarray) -> Estimate:
    """An empty cell is in a row that only another curve has."""
    ages = np.append(0, ages[~np.isnan(alive)])
    alive = np.append(1, alive[~np.isnan(alive)])
    refuse_ages(ages[alive > 1], "the share who survive is above 1 at age {age}")
    refuse_ages(ages[1:][np.diff(alive) > 0], "the survivors rise at age {age}")
    if not ages[-1] or not alive[ages == 0].all():
        raise ValueError("the curve has nobody who lives beyond age 0")
    return Estimate(ages, alive)


def curves_of(
    estimates: dict[str, Estimate],
    reading: str | None,
    maturity: Mapping[str, float],
    notes: list[str],
) -> dict[str, Curve]:
    """Read the rows as one of READINGS. Without one, rows at even intervals are samples.

    Both sexes are read in one way, since steps for one alone would raise its share of the adults.
    What was guessed is added to the `notes`, if it matters to the years after `maturity`.
    """
    can_be_samples = all(estimate.outlives_first_row for estimate in estimates.values())
    if reading == "samples" and not can_be_samples:
        raise ValueError("nobody lives to the curve's first sample; add one at an earlier age")
    are_even = can_be_samples and all(len(x.even_rows) for x in estimates.values())
    are_samples = reading == "samples" if reading else are_even

    curves = {}
    changes = []
    for sex, estimate in estimates.items():
        sampled = estimate.even_rows if are_even and not reading else estimate.falling_rows
        rows, other_rows = (sampled, None) if are_samples else (None, sampled)
        curves[sex] = _curve(estimate, rows)
        # One curve for both sexes is the females'.
        first_age = maturity[sex] if len(estimates) > 1 else min(maturity.values())
        if can_be_samples and not reading:
            changes.append(_change(curves[sex], _curve(estimate, other_rows), first_age))
        who = sex if len(estimates) > 1 else "individual"
        notes += _flat_end_notes(estimate, rows, first_age, who)
    if max(changes, default=0) > TOLERANCE:
        notes.append(_guess_note(are_samples, max(changes)))
    return curves


def _guess_note(are_samples: bool, change: float) -> str:
    guess = "samples, as they are" if are_samples else "steps, as they are not"
    return Message(
        f"the Kaplan-Meier curve's rows were read as {guess} evenly spaced. The other reading "
        f"would change the adult years by up to {change:.1%}. If there is a row for every death, "
        "give ",
        Argument("curve", "steps"),
        "; if the rows are at ages that you chose, give ",
        Argument("curve", "samples"),
    )


def _flat_end_notes(
    estimate: Estimate, samples: np.ndarray | None, maturity: float, who: str
) -> list[str]:
    """Say so, if the adult years rest on rows after the last death, which may be mere padding."""
    kept = estimate.falls.max(initial=0) + 1
    until_last_death = Estimate(estimate.ages[:kept], estimate.alive[:kept])
    last_death = until_last_death.ages[-1]
    if not estimate.alive[-1] or not last_death:
        return []
    change = _change(_curve(estimate, samples), _curve(until_last_death, samples), maturity)
    if change <= TOLERANCE:
        return []
    return [
        f"by the Kaplan-Meier curve, no {who} dies from age {last_death:.4g} to "
        f"{estimate.ages[-1]:.4g}, and up to {change:.1%} of the adult years rest on that. If "
        "nobody was watched for so long, leave the curve empty after the oldest age that was seen"
    ]


def _change(curve: Curve, other: Curve, maturity: float) -> float:
    """Return the largest share by which another curve changes the years from maturity on.

    The age of retirement is not known yet. So each is tried, from a quarter of the way to the
    curve's end. A later one gets a warning of its own.
    """
    last_age = curve[0][-1]
    if last_age <= maturity:
        return 0
    edges = np.linspace(maturity, last_age, 201)
    years, other_years = (np.cumsum(Survival(*x).years_between(edges))[50:] for x in (curve, other))
    return float(np.abs(other_years / years - 1).max()) if years.all() else 0


def childhood_notes(curves: dict[str, Curve], maturity: float) -> list[str]:
    """Say where a curve looks like one of adults alone."""
    first_deaths = {sex: ages[alive == 1][-1] for sex, (ages, alive) in curves.items()}
    late = [sex for sex, age in first_deaths.items() if age + 2 * INSTANT >= min(INFANCY, maturity)]
    if not late:
        return []
    child = "child" if len(late) == len(curves) else f"{late[0]} child"
    age = min(first_deaths[sex] for sex in late)
    return [
        f"by the Kaplan-Meier curve, no {child} dies before age {age:.3g}. If it is a curve "
        "of adults alone, multiply it by the share of newborns who live to its first age, and add "
        "rows for childhood. Its times must be ages, counted from birth"
    ]


def _is_even(ages: np.ndarray) -> bool:
    """Within the first interval there may be further rows, as for the first year of life."""
    if len(ages) < 3:
        return False
    interval = ages[-1] - ages[-2]
    places = ages[ages > 0.99 * interval] / interval
    return len(places) >= 3 and np.allclose(np.diff(places, prepend=0), 1, rtol=0.01)


def _curve(estimate: Estimate, samples: np.ndarray | None) -> Curve:
    """`samples` are the rows to join, or None for steps."""
    are_samples = samples is not None
    if samples is not None:  # those who die at age 0 are counted before the next sample
        rows = np.append(0, samples)
        ages = estimate.ages[rows]
        alive = estimate.alive[rows]
    else:
        ages, alive = _steps(estimate)
    if not alive[-1]:
        return ages, alive
    last_age = estimate.ages[-1]
    if last_age > ages[-1]:
        ages = np.append(ages, last_age)
        alive = np.append(alive, alive[-1])
    # A life table's last hazard goes on, so one more row gives the curve its tail.
    surviving = math.exp(-_last_hazard(estimate, are_samples) * INSTANT)
    return np.append(ages, ages[-1] + INSTANT), np.append(alive, alive[-1] * surviving)


def _steps(estimate: Estimate) -> Curve:
    """Each fall takes the instant before its age; or at birth, the instant after."""
    ages = [0.0]
    alive = [1.0]
    for age, share in zip(*(column[estimate.falls] for column in estimate), strict=True):
        if age - INSTANT > ages[-1]:
            ages.append(age - INSTANT)
            alive.append(alive[-1])
        ages.append(age if age > ages[-1] else ages[-1] + INSTANT)
        alive.append(share)
    return np.array(ages), np.array(alive)


def _last_hazard(estimate: Estimate, are_samples: bool) -> float:
    """Return the mean hazard from one of the last deaths to the last row."""
    ages, alive = estimate
    falls = estimate.falls[-LAST_DEATHS:]
    first = falls[0] if len(falls) > 1 else 0
    if are_samples and len(falls) > 1:
        is_recent = ages[falls[:-1]] >= ages[falls[-1]] - LAST_YEARS
        first = falls[:-1][is_recent].min(initial=falls[-2])
    return math.log(alive[first] / alive[-1]) / (ages[-1] - ages[first])
