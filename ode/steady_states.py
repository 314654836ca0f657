"""All equilibria, their stability, and invasion.

At rest, the balance of females fixes F for each total P, whatever the males do. Every
equilibrium is then a root of one function of P, and a scan finds them all. The roots are polished
and judged with the equations themselves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from ode.model.equations import derivative, jacobian
from ode.model.parameters import Coefficients, Parameters, coefficients
from ode.model.state import GUARDING, MULTIPLE_MATING, state_frame
from ode.trajectories import SolverError, present_states

STRATEGIES = {"guarding": list(GUARDING), "multiple_mating": list(MULTIPLE_MATING)}

NEUTRAL = 1e-8
"""Without theft, invasion slower than this (per year) counts as neutral."""


class Invasion(NamedTuple):
    """Each strategy's growth rate per year when it is rare among the other.

    A rate is NaN where the other strategy cannot live alone.
    """

    guarding: float
    multiple_mating: float


def equilibria(p: Parameters) -> pd.DataFrame:
    """Return every equilibrium: extinction, the pure ones (large and small) and the mixed ones.

    Columns: kind, stable, the states, P, ASR, R, leading_eigenvalue (its real part, per year) and
    neutral. At `g = 0` on the switch, the two pure equilibria are the ends of a straight line of
    equilibria. They and its midpoint are then marked `neutral`, and none of them is stable.
    """
    c = coefficients(p)
    found = [("extinct", np.zeros(7), False)]
    pure = {kind: _pure_states(c, kind) for kind in STRATEGIES}
    line = [
        (x, y)
        for x in pure["guarding"]
        for y in pure["multiple_mating"]
        if p.g == 0 and abs(_growth(x, c, "multiple_mating")) < NEUTRAL and _same_total(x, y)
    ]
    for kind, states in pure.items():
        found += [(kind, x, any(x is end for ends in line for end in ends)) for x in states]
    found += [("mixed", (x + y) / 2, True) for x, y in line]
    if p.g > 0:
        found += [("mixed", x, False) for x in _mixed_states(c)]

    kinds, points, neutral = map(np.array, zip(*found, strict=True))
    leading = np.array([_leading(jacobian(x, c)) for x in points])
    frame = state_frame(points, kind=kinds, stable=(leading < 0) & ~neutral)
    return frame.assign(leading_eigenvalue=leading, neutral=neutral)


def invasion_rates(p: Parameters) -> Invasion:
    """Return each strategy's growth rate when it is rare at the other's equilibrium."""
    return Invasion(*(invasion_rate(p, kind) for kind in STRATEGIES))


def invasion_rate(p: Parameters, invader: str) -> float:
    home = resident(p, "multiple_mating" if invader == "guarding" else "guarding")
    return np.nan if home is None else _growth(home, coefficients(p), invader)


def resident(p: Parameters, kind: str) -> np.ndarray | None:
    """Return the state at which a strategy settles when it is alone, or None if it dies out."""
    c = coefficients(p)
    for state in _pure_states(c, kind):
        own = present_states(state)
        if _leading(jacobian(state, c)[np.ix_(own, own)]) < 0:
            return state
    return None


def _leading(matrix: np.ndarray) -> float:
    return float(np.linalg.eigvals(matrix).real.max())


def _growth(state: np.ndarray, c: Coefficients, invader: str) -> float:
    return _leading(jacobian(state, c)[np.ix_(STRATEGIES[invader], STRATEGIES[invader])])


def _same_total(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.isclose(x.sum() + x[3], y.sum() + y[3], rtol=1e-3))


class _Balance:
    """What the balance of females implies for a total population P (a number or an array)."""

    def __init__(self, c: Coefficients, P: Any) -> None:
        self.f = c.tau + c.mu * (1 + c.nu * P)
        self.m = c.lam + c.mu * (c.k + c.nu * P)
        self.juveniles = c.rho / (c.gamma + c.delta * (1 + c.nu * P))  # per mother
        self.recruits = c.gamma / 2 * self.juveniles  # adults of each sex, per mother and year
        self.mothers = P / (self.recruits / self.f + self.recruits / self.m + self.juveniles)
        self.F = self.mothers * (self.recruits / self.f - 1)
        # The mothers per guarder and per multiple mater, before theft, and what a male needs.
        self.paired = c.r * self.F / (c.r * self.F + c.beta + self.f + self.m)
        self.mated = c.r * self.F / (c.sigma + self.f)
        self.needed = self.m / self.recruits

    def state(self, R: float) -> np.ndarray:
        """Return the state in which a share R of the males are multiple maters."""
        males, juveniles = self.mothers / self.needed, self.mothers * self.juveniles
        M, FG = R * males, (1 - R) * males * self.paired
        G = (1 - R) * males * (1 - self.paired)
        return np.array([self.F, G, M, FG, M * self.mated, (1 - R) * juveniles, R * juveniles])


def _pure_states(c: Coefficients, kind: str) -> list[np.ndarray]:
    def surplus(P: Any) -> Any:
        at = _Balance(c, P)
        return (at.paired if kind == "guarding" else at.mated) - at.needed

    R = float(kind == "multiple_mating")
    return [_polished(_Balance(c, P).state(R), c) for P in _roots(surplus, _totals(c))]


def _mixed_states(c: Coefficients) -> list[np.ndarray]:
    """Both kinds of male just replace themselves.

    Guarders do if (1 - theft) paired = needed, and multiple maters if mated + g - theft = needed.
    """

    def imbalance(P: Any) -> Any:
        at = _Balance(c, P)
        return (at.mated + c.g - at.needed - 1) * at.paired + at.needed

    states = []
    for P in _roots(imbalance, _totals(c)):
        at = _Balance(c, P)
        share = (1 - at.needed / at.paired) / c.g  # M / (M + FG)
        if 0 < share < 1:
            R = share * at.paired / (share * at.paired + 1 - share)
            states.append(_polished(at.state(R), c))
    return states


def _totals(c: Coefficients) -> np.ndarray:
    """Return a grid over the totals at which females can replace themselves, fine at both ends."""
    # They can while gamma rho / 2 > f (gamma + j), which is quadratic in x = nu P.
    f, leaving = c.tau + c.mu, c.gamma + c.delta
    spare, slope = c.gamma * c.rho / 2 - f * leaving, f * c.delta + c.mu * leaving
    if spare <= 0:
        return np.empty(0)
    if c.nu == 0:
        return np.geomspace(1e-15, 1e15, 300)
    most = 2 * spare / (slope + np.sqrt(slope**2 + 4 * c.mu * c.delta * spare)) / c.nu
    return most / (1 + np.exp(np.linspace(32, -32, 300)))


def _roots(function: Callable[[Any], Any], grid: np.ndarray) -> list[float]:
    """Return all roots, largest first, including two that share a cell of the grid."""
    values = function(grid)
    brackets = [(grid[i], grid[i + 1]) for i in np.flatnonzero(np.diff(values > 0))]
    left, middle, right = np.sign(values[1:-1]) * [values[:-2], values[1:-1], values[2:]]
    dips = (middle < left) & (middle <= right) & (middle < left + right - 2 * middle)
    for i in np.flatnonzero(dips) + 1:
        low, high = grid[i - 1], grid[i + 1]
        bottom = scipy.optimize.minimize_scalar(
            lambda P, sign: sign * function(P),
            args=(np.sign(values[i]),),
            bounds=(low, high),
            options={"xatol": 1e-9 * (high - low)},
        )
        if bottom.fun < 0:
            brackets += [(low, bottom.x), (bottom.x, high)]
    roots = (scipy.optimize.brentq(function, *ends, xtol=1e-300, rtol=1e-15) for ends in brackets)
    return sorted(roots, reverse=True)


def _polished(state: np.ndarray, c: Coefficients) -> np.ndarray:
    """Apply Newton's method, on the states that are present, until the equations are at rest."""
    own = present_states(state)
    for _ in range(20):
        change, slopes = np.array(derivative(state.tolist(), c)), jacobian(state, c)
        if state.min() >= 0 and (np.abs(change) <= 1e-11 * (np.abs(slopes) @ state)).all():
            return state
        state[own] -= np.linalg.solve(slopes[np.ix_(own, own)], change[own])
    raise SolverError(f"the equations have no equilibrium near {state}, where one was expected")
