"""The first generations of an invader, as a branching process with a type for each of its states.

While a strategy is rare, each carrier's events have the rates at which the table's flows rise with
one more of its type, and its line lives or dies by itself.

Let a carrier of type i set off event e at the rate a[i, e], and let that event change the numbers
of carriers by the vector d[e]. The mean of exp(-t . carriers) then stays constant if, for every i,

    sum over e of a[i, e] (exp(-t . d[e]) - 1) = 0.

This is the usual equation for the extinction probabilities, which are exp(-t).
"""

import numpy as np
import scipy

from ode.rates.field import Field
from ode.steady.states import rare


def exponents(
    field: Field, equilibrium: np.ndarray, lineage: list[int], guess: np.ndarray
) -> np.ndarray | None:
    """Return the non-zero t for which exp(-t . carriers) keeps its mean; None if there is none.

    If the invader grows, exp(-t) is the chance that each type's line ends. If it declines, t is
    negative, and tells how unlikely a line is to become large.
    """
    rates = field.flow_slopes(rare(equilibrium))[:, lineage].T
    steps = field.table.changes[:, lineage]

    def balance(logs: np.ndarray) -> np.ndarray:
        t = guess * np.exp(logs)  # which keeps away from the root at 0
        return rates @ np.expm1(-steps @ t) / t

    with np.errstate(all="ignore"):
        found = scipy.optimize.root(balance, np.zeros(len(lineage)))
    sound = np.abs(found.fun).max() < 1e-8 * np.abs(rates).max() and np.abs(found.x).max() < 5
    return guess * np.exp(found.x) if sound else None
