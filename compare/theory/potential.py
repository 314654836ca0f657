"""The diffusion in R as a table, for a user to see."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pandas as pd
import scipy

from compare.theory.diffusion import (
    absorption,
    caveat_at,
    caveat_of_correction,
    for_contest,
    grid,
    profile,
    warn_of,
)
from compare.theory.newcomers import Reduced
from compare.theory.rough_rates import Curves
from compare.theory.slow_curve import NoReductionError
from compare.theory.thresholds import THRESHOLDS
from ode.model.parameters import Parameters, checked, states_of
from ode.model.states import GUARDING, MULTIPLE_MATING, OTHER, STRATEGIES, in_words
from ode.rates.field import field_of
from ode.support import checks
from ode.support.ageless import FOR_CONTEST, without_ages
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.parallel import serial_blas

COLUMNS = ["R", "drift", "noise", "potential"]


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diffusion(ByValue):
    """The model reduced to one equation: dR = drift dt + sqrt(noise) dW.

    Attributes:
        table: The columns R, drift (per year), noise (variance per year) and potential, which is
            the integral of -2 drift / noise over R. R runs from 0 to 1 in even steps of its log
            odds, and the potential is 0 at R = 0. If a lost strategy comes back, the potential is
            infinite where it is absent. R then stops short of that end, and the potential is 0
            where it is lowest. The table is empty if the theory has no answer.
        barriers: By each strategy's name, how far the potential rises above its value in the pure
            strategy, on the way to that strategy's loss. If the other comes back, the rise counts
            from the bottom of the well; and if this one does, the way ends where a stay does. A
            barrier is 0 if the way only falls.
        caveat: Why the theory does not apply, if it does not. The numbers are then rough, or NaN.
        size: The population relative to the paper's.
    """

    table: pd.DataFrame
    barriers: dict[str, float]
    caveat: str
    parameters: Parameters
    size: float

    def __repr__(self) -> str:
        barriers = ", ".join(f"{in_words(name)} {x:.3g}" for name, x in self.barriers.items())
        caveat = f"; {self.caveat}" if self.caveat else ""
        return f"<Diffusion at size {self.size:g}, with the barriers: {barriers}{caveat}>"


@without_ages(FOR_CONTEST)
@documented
def diffusion(p: Parameters, *, size: float = 1) -> Diffusion:
    """Return the drift, the noise and the potential of R, from which the predictions follow.

    Where the theory does not apply, this warns, and the result says why.

    Returns:
        A `Diffusion`, with its table and the barrier that keeps each strategy.

    Example:
        >>> view = compare.diffusion(ode.Parameters(L=35, g=0.1), size=4)
        >>> round(view.barriers["guarding"], 1)
        14.5
    """
    states_of(checked(p)).require_two("the theory")
    size = checks.positive("size", size)
    arising = field_of(p).arising
    try:
        with serial_blas():
            table, caveat = _with_newcomers(p, size) if arising else _without_newcomers(p, size)
        barriers = _barriers(table, arising)
    except NoReductionError as error:
        table = pd.DataFrame(columns=COLUMNS, dtype=float)
        barriers = dict.fromkeys(STRATEGIES, math.nan)
        caveat = str(error)
    warn_of(caveat)
    return Diffusion(table=table, barriers=barriers, caveat=caveat, parameters=p, size=size)


def _without_newcomers(p: Parameters, size: float) -> tuple[pd.DataFrame, str]:
    curve = Curves(field_of(p)).at(size)
    caveat = caveat_at(curve, size)
    coefficients = for_contest(curve, size)
    caveat = caveat or caveat_of_correction(coefficients, 0, absorption(coefficients, 0)[0])
    share, _, selection, noise, potential = profile(coefficients, grid(0, size)[0])
    mixing = share * (1 - share)
    columns = share, selection * mixing, noise * mixing / size, potential
    return pd.DataFrame(np.transpose(columns) + 0.0, columns=COLUMNS), caveat


def _with_newcomers(p: Parameters, size: float) -> tuple[pd.DataFrame, str]:
    reduced = Reduced(p, size)
    caveat = caveat_at(reduced.curve, size) or reduced.caveat
    log_odds = grid(0, size)[0]
    share, rest = scipy.special.expit([log_odds, -log_odds])
    slopes, noise = reduced.slopes(log_odds)
    potential = reduced.potential(log_odds, slopes)
    columns = share, slopes * noise / 2, noise * share * rest / size, potential - potential.min()
    return pd.DataFrame(np.transpose(columns), columns=COLUMNS), caveat


def _barriers(table: pd.DataFrame, arising: tuple[str, ...]) -> dict[str, float]:
    """A strategy that comes back is never lost, so its way ends where a stay in it does."""
    low, high = THRESHOLDS
    upwards = table[table["R"] <= high] if GUARDING in arising else table
    downwards = table[table["R"] >= low] if MULTIPLE_MATING in arising else table
    ways = {GUARDING: upwards["potential"], MULTIPLE_MATING: downwards["potential"][::-1]}
    barriers = {}
    for name, way in ways.items():
        bottom = way.cummin() if OTHER[name] in arising else way.iloc[0]
        barriers[name] = float((way - bottom).max())
    return barriers
