"""Who is free to mate at each age, in a large population with true ages.

A pair survives as the product of its partners, so only functions of one age are needed. Of those
alive at an age a, a share u is free, and the others are held by a mating d years ago:

    u(a) + ∫ u(a - d) K(d) dd = 1

For a guarded female, K(d) is r exp(-beta d) times the free males who will still be there in d
years, and the same for males with the sexes exchanged. Among multiple maters,
K(d) = r M exp(-sigma d). Every array here has one entry for each step of age.
"""

import math

import numpy as np
import scipy

from ode.model.parameters import Parameters

SEXES = ("female", "male")
BySex = dict[str, np.ndarray]


def free_shares(steps: int, matings: np.ndarray, parting_rate: float, step: float) -> np.ndarray:
    """Solve for u. K is `matings`, less those that have ended by parting."""
    # By the trapezoid rule, the equation says that u convolved with these weights is 1.
    weights = _weights(steps, matings, parting_rate, step)
    weights[0] += 1
    return _reciprocal(weights).cumsum().clip(0)


def held_shares(
    free: np.ndarray, matings: np.ndarray, parting_rate: float, step: float
) -> np.ndarray:
    """Return the integral in that equation. With `matings` that are weighed, it weighs the held."""
    weights = _weights(len(free), matings, parting_rate, step)
    return scipy.signal.fftconvolve(free, weights)[: len(free)]


def _weights(steps: int, matings: np.ndarray, parting_rate: float, step: float) -> np.ndarray:
    kernel = np.append(matings, np.zeros(steps))[: steps + 1]
    kernel *= np.exp(-parting_rate * step * np.arange(steps + 1))
    return step * (kernel[1:] + kernel[:-1]) / 2


def still_there(adults: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return how many of the free will still be there after each number of steps."""
    return scipy.signal.fftconvolve(adults, free[::-1])[len(free) - 1 :].clip(0)


def free_among_guarders(p: Parameters, step: float, adults: BySex, free: BySex) -> BySex:
    """Return better shares of the free than those given.

    The free of the commoner sex are the small difference of large numbers. So their number is taken
    from there being as many paired males as females, and only their ages from the equation.
    """
    rarer, commoner = sorted(SEXES, key=lambda sex: adults[sex].sum())
    surplus = adults[commoner].sum() - adults[rarer].sum()

    def shares_of(sex: str, mates: str, free_mates: np.ndarray) -> np.ndarray:
        matings = p.r * still_there(adults[mates], free_mates)
        return free_shares(len(adults[sex]), matings, p.beta, step)

    commoner_before = free[commoner] if free[commoner].any() else np.ones_like(free[commoner])
    of_rarer = shares_of(rarer, commoner, commoner_before)
    # Pairs form as the product of the two numbers of the free, which hardly changes with either.
    # So solve n (n + surplus) = product for n, the free of the rarer sex.
    product = (adults[rarer] @ of_rarer) * (adults[commoner] @ commoner_before)
    rarer_count = 2 * product / (surplus + math.sqrt(surplus**2 + 4 * product))
    of_rarer *= rarer_count / (adults[rarer] @ of_rarer)

    of_commoner = shares_of(commoner, rarer, of_rarer)
    of_commoner *= (rarer_count + surplus) / (adults[commoner] @ of_commoner)
    return {rarer: of_rarer, commoner: of_commoner}


def _reciprocal(series: np.ndarray) -> np.ndarray:
    """Return the terms of 1 over a power series. Each of Newton's steps doubles their number.

    Working them all out one after another would take as long as their number squared.
    """
    first_terms = series[:512]
    impulse = scipy.signal.unit_impulse(len(first_terms))
    reciprocal = scipy.signal.lfilter([1.0], first_terms, impulse)
    while len(reciprocal) < len(series):
        known = len(reciprocal)
        wanted = min(2 * known, len(series))
        shortfall = scipy.signal.fftconvolve(series[:wanted], reciprocal)[known:wanted]
        further = -scipy.signal.fftconvolve(reciprocal, shortfall)[: wanted - known]
        reciprocal = np.append(reciprocal, further)
    return reciprocal
