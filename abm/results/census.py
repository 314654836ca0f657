"""The head counts with which groups began, as a sample of the population that is simulated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from abm.results.simulated import Simulated
from ode.groups.layout import limits_of
from ode.model.parameters import states_of
from ode.model.schedule import first_set


class Split(NamedTuple):
    """The heads of two classes, such as males and females, in each group."""

    first: np.ndarray
    second: np.ndarray

    @property
    def in_all(self) -> Split:
        """The same for the whole site, as one group. It is NaN unless all were counted."""
        return Split(self.first.sum(keepdims=True), self.second.sum(keepdims=True))

    @property
    def ratio(self) -> np.ndarray:
        return self.first / np.where(self.second > 0, self.second, np.nan)

    @property
    def share(self) -> np.ndarray:
        """That of the first class."""
        return Split(self.first, self.first + self.second).ratio

    @property
    def share_error(self) -> np.ndarray:
        """Its binomial standard error, which cannot be estimated if a class is empty."""
        heads = np.where(self.first * self.second > 0, self.first + self.second, np.nan)
        return np.sqrt(self.share * (1 - self.share) / heads)

    @property
    def ratio_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Clopper and Pearson's 95% interval for the share, as odds. It is NaN with the ratio."""
        odds = scipy.stats.betaprime
        low = np.where(self.first > 0, odds.ppf(0.025, self.first, self.second + 1), 0)
        high = odds.ppf(0.975, self.first + 1, self.second)
        return np.where(np.isnan(self.ratio), np.nan, low), high


def census_of(result: Simulated) -> np.ndarray:
    """Return the head counts at [group, state]. They are NaN for a group that has none."""
    width = len(states_of(result.parameters))
    if not result.groups:
        return np.full((1, width), np.nan)
    rows = limits_of(first_set(result.parameters), result.groups, result.ages).rows
    return np.broadcast_to(rows.counts, (len(result.groups), width))


def by_sex(result: Simulated, counts: np.ndarray) -> Split:
    """Split counts at [group, state] into fertile males and fertile females."""
    states = states_of(result.parameters)
    return Split(counts @ states.males, counts @ states.females)


def by_age(result: Simulated, counts: np.ndarray) -> Split:
    """Split counts at [group, state] into the young and everybody else."""
    states = states_of(result.parameters)
    young = counts @ states.mask("juvenile")
    return Split(young, counts @ states.heads - young)
