"""Each strategy's equilibrium with true ages, and whether the other can invade it.

A pair survives as the product of its partners, so only functions of one age are needed. Of those
alive at an age, a share u is free, and the others are held by a mating d years ago:

    u(a) + ∫ u(a - d) K(d) dd = 1

For a guarded female, K(d) is r exp(-beta d) times the free males who will still be there in d
years, and the same for males with the sexes exchanged. Among multiple maters,
K(d) = r M exp(-sigma d).
"""

import math
import warnings

import numpy as np
import pandas as pd
import scipy

from ode.ages.course import Course
from ode.ages.life_tables import read_life_table
from ode.model.parameters import Parameters, checked
from ode.model.states import GUARDING, STRATEGIES, in_words
from ode.solver.errors import SolverError

STEP, ROUNDS = 0.1, 500
"""Years. The answer is extrapolated from this step and from half of it."""

SEXES = ("female", "male")


def aged_equilibria(
    p: Parameters, *, life_table: pd.DataFrame | None = None, maturity: float | None = None
) -> pd.DataFrame:
    """Return the limit of a large `abm.AgedModel`, with a row for each strategy alone.

    Columns: resident, P, ASR, advantage and stable. The `advantage` is the paternities of a rare
    male of the other strategy over those of a resident, who is `stable` if that is below 1. Where
    the population cannot replace itself, P is 0 and there is a warning.

    Args:
        life_table, maturity: As in `abm.AgedModel`.
    """
    if checked(p).variants:
        raise ValueError(
            f"these equations are the paper's, and do not know the variant {p.variants[0].name!r}"
        )
    if not p.nu:
        raise ValueError("with nu = 0 nothing crowds the population, so it has no equilibrium")
    course = Course(p, None if life_table is None else read_life_table(life_table), maturity)
    rows = []
    notes = course.notes
    for resident in STRATEGIES:
        rough, fine = (_settled(course, resident == GUARDING, step) for step in (STEP, STEP / 2))
        rows.append((0, math.nan, math.nan) if rough is None or fine is None else 2 * fine - rough)
        notes += [f"under {in_words(resident)} the population cannot replace itself"] * (
            not rows[-1][0]
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    table = pd.DataFrame(
        rows, pd.Index(STRATEGIES, name="resident"), ["P", "ASR", "advantage"], float
    )
    return table.assign(stable=table["advantage"] < 1).reset_index()


def _settled(course: Course, guarding: bool, step: float) -> np.ndarray | None:
    """Return P, the ASR and the advantage. From all females mated, P falls to its largest root."""
    p = course.p
    childhood = course.maturity * (np.arange(2000) + 0.5) / 2000
    edges = {
        sex: np.append(np.arange(course.maturity, end - 1e-9, step), end)
        for sex, end in zip(SEXES, map(course.oldest, SEXES), strict=True)
    }

    def years(sex: str, P: float) -> np.ndarray:
        """Those that a newborn will live in each step of adult life."""
        return np.diff(edges[sex]) * course.alive(sex, (edges[sex][1:] + edges[sex][:-1]) / 2, P)

    def daughters(P: float) -> float:
        """A newborn female's, beyond the one who replaces her."""
        return course.births(P) / 2 * years("female", P) @ (1 - free["female"]) - 1

    free = {"female": np.zeros(len(edges["female"]) - 1), "male": np.ones(len(edges["male"]) - 1)}
    last = np.zeros(2)
    for _ in range(ROUNDS):
        if daughters(0) <= 0 or not p.r * years("male", 0).sum():
            return None
        P = scipy.optimize.brentq(daughters, 0, 1e3 * (1 + daughters(0)) / p.nu, xtol=1e-10)
        lived = sum(
            course.maturity * course.alive(x, childhood, P).mean() + years(x, P).sum()
            for x in SEXES
        )
        she, he = (P / lived * years(sex, P) for sex in SEXES)
        if guarding:
            free = _paired(p, step, {"female": she, "male": he}, free)
        else:
            free["female"] = _free(len(she), np.full(len(she) + 1, p.r * he.sum()), p.sigma, step)
        now = np.array([P, she @ free["female"]])
        if np.allclose(now, last, rtol=1e-8, atol=0):
            break
        last = now
    else:
        raise SolverError(
            "the population is so close to dying out that its equilibrium is not found"
        )
    waiting = _staying(she, free["female"])
    resident = she @ (1 - free["female"]) / he.sum()
    if guarding:
        held = p.r * np.trapezoid(
            np.append(waiting * np.exp(-p.sigma * step * np.arange(len(she))), 0), dx=step
        )
        invader = held + p.g
    else:
        invader = (1 - p.g) * he @ (1 - _free(len(he), p.r * waiting, p.beta, step)) / he.sum()
    return np.array([P, he.sum() / she.sum(), invader / resident])


def _paired(
    p: Parameters, step: float, adults: dict[str, np.ndarray], free: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return better shares of the free among guarders.

    The free of the commoner sex are the small difference of large numbers. So their number is taken
    from there being as many paired males as females, and only their ages from the equation.
    """
    rarer, commoner = sorted(SEXES, key=lambda sex: adults[sex].sum())
    new = dict(free)
    surplus = adults[commoner].sum() - adults[rarer].sum()
    new[commoner] = free[commoner] if free[commoner].any() else free[commoner] + 1
    for own, other in ((rarer, commoner), (commoner, rarer)):
        mates = p.r * _staying(adults[other], new[other])
        new[own] = _free(len(adults[own]), mates, p.beta, step)
        if own == rarer:  # pairs form as the product of the free, which hardly changes with either
            product = (adults[own] @ new[own]) * (adults[other] @ new[other])
            fewer = 2 * product / (surplus + math.sqrt(surplus**2 + 4 * product))
        new[own] *= (fewer + surplus * (own == commoner)) / (adults[own] @ new[own])
    return new


def _free(count: int, matings: np.ndarray, parting: float, step: float) -> np.ndarray:
    """Solve for u in so many steps of age. K is `matings`, less those ended by parting."""
    kernel = np.append(matings, np.zeros(count))[: count + 1]
    kernel *= np.exp(-parting * step * np.arange(count + 1))
    weights = step * (kernel[1:] + kernel[:-1]) / 2
    weights[0] += 1
    return _reciprocal(weights).cumsum().clip(0)


def _reciprocal(series: np.ndarray) -> np.ndarray:
    """Return the terms of 1 over a power series. Each of Newton's steps doubles their number.

    Working them out one after another would take as long as their number squared.
    """
    reciprocal = scipy.signal.lfilter([1.0], series[:512], np.eye(1, min(512, len(series)))[0])
    while len(reciprocal) < len(series):
        known = len(reciprocal)
        wanted = min(2 * known, len(series))
        shortfall = scipy.signal.fftconvolve(series[:wanted], reciprocal)[known:wanted]
        further = -scipy.signal.fftconvolve(reciprocal, shortfall)[: wanted - known]
        reciprocal = np.append(reciprocal, further)
    return reciprocal


def _staying(adults: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the free who will still be there after each number of steps."""
    return scipy.signal.fftconvolve(adults, free[::-1])[len(free) - 1 :].clip(0)
