"""The courses of life of many parameter sets. Unlike groups on a ramp may have a million."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ode.ages.course import RETIREMENT, Course, death_rates, maturities
from ode.ages.value import Ages
from ode.model.parameters import Parameters, with_variants

LIFE_HISTORY = ("L", "s0", "t1", "t2", "k")
"""The parameters on which a `Course` rests."""


class Courses:
    """The distinct courses of some cases, in the order of their LIFE_HISTORY.

    What every case needs is in arrays. A whole `Course` is made only when it is asked for.
    """

    def __init__(
        self, p: Parameters, ages: Ages, columns: Mapping[str, np.ndarray], shape: tuple[int, ...]
    ) -> None:
        """`columns` has the parameters that differ between the cases, which form that shape."""
        self._p = p
        self._ages = ages
        self._made: dict[int, Course] = {}
        cases = pd.DataFrame(
            {name: columns.get(name, vars(p)[name]) for name in LIFE_HISTORY},
            pd.RangeIndex(math.prod(shape)),
        )
        places = cases.groupby(list(LIFE_HISTORY)).ngroup().to_numpy()
        self.places = places.reshape(shape)
        """By case, which course it has."""
        examples = np.unique(places, return_index=True)[1]
        self._values = {name: cases[name].to_numpy()[examples] for name in LIFE_HISTORY}

        maturity = maturities(self._values, ages)
        self.milestones = np.empty((len(examples), len(RETIREMENT), 2))
        """By course and sex, the ages of maturity and of retirement."""
        for code, (sex, name) in enumerate(RETIREMENT.items()):
            self.milestones[:, code, 0] = maturity[sex]
            self.milestones[:, code, 1] = self._values[name]

    def __len__(self) -> int:
        return len(self.milestones)

    def __getitem__(self, place: int) -> Course:
        if place not in self._made:
            values = {name: column[place] for name, column in self._values.items()}
            p = with_variants(self._p.variants, vars(self._p) | values)
            self._made[place] = Course(p, self._ages)
        return self._made[place]

    @property
    def death_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of juveniles and of adults, case after case."""
        rates = np.zeros((2, len(self)))
        if self._ages.life_table is None:
            rates[:] = death_rates(self._values["L"], self._values["s0"], self.milestones[:, 0, 0])
        delta, mu = rates[:, self.places.ravel()]
        return delta, mu

    @property
    def extremes(self) -> list[Course]:
        """The courses that mature or retire first or last."""
        ages = self.milestones.reshape(len(self), -1)
        return [self[int(i)] for i in np.union1d(ages.argmin(axis=0), ages.argmax(axis=0))]
