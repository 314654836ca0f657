"""A contest of the reference under exact ages, in Mesa."""

import numpy as np

import abm
import compare
from tests.support import BISTABLE


class JustMature(abm.AgedModel):
    def founder_age(self, sex, adult):
        return self.parameters.L / 2


def contest(row, replicates):
    """Return the differences from a row of the reference, and their standard errors."""
    options = {"start": {"F": 150, "G": 75, "M": 75}, "follow": 0, "engine": JustMature, "seed": 1}
    found = compare.fixation(BISTABLE.replace(L=row.L), replicates=replicates, **options)
    share = row.multiple_mating
    errors = np.hypot(
        [(share * (1 - share) / replicates) ** 0.5, found.mean_time_se], [row.se, row.years_se]
    )
    return np.array([found.p_multiple_mating - share, found.mean_time - row.years]), errors
