"""The years for which each individual of a run counts, and ratios of totals over replicates."""

import numpy as np
import pandas as pd

from abm.results.ensemble import Ensemble
from ode.support import checks


def checked_since(runs: Ensemble, since: float) -> float:
    since = checks.number("since", since, 0)
    if since >= runs.times[-1]:
        raise ValueError(f"since = {since:g} leaves nothing of a run of {runs.times[-1]:g} years")
    return since


def lives(runs: Ensemble, since: float) -> pd.DataFrame:
    """Return the individuals, with the years between which each counts in P from `since` on.

    The further columns are `first`, `adult` and `last`, in that order in time.
    """
    people = runs.individuals()
    arrived = people["born"].where(~people["founder"], 0).fillna(people["matured"]).fillna(0)
    first = arrived.clip(lower=since)
    was_always_an_elder = people["cause"].notna() & people["exited"].isna()
    last = people["exited"].fillna(runs.times[-1]).where(~was_always_an_elder, 0).clip(lower=first)
    # Without true ages, only adults have a sex, and a founder's year of maturing is unknown.
    was_always_adult = people["born"].isna() & people["sex"].notna()
    adult = people["matured"].fillna(first.where(was_always_adult, last)).clip(first, last)
    return people.assign(first=first, adult=adult, last=last)


def ratio(above: np.ndarray, below: np.ndarray) -> tuple[float, float]:
    """Return the ratio of two totals over the replicates, and its standard error, or NaN."""
    if not below.sum():
        return np.nan, np.nan
    value = above.sum() / below.sum()
    scatter = np.std(above - value * below, ddof=1) if np.count_nonzero(below) > 1 else 0
    if not scatter:
        return value, np.nan
    return value, scatter / np.sqrt(len(above)) / below.mean()


def counts_by_group(runs: Ensemble, since: float) -> np.ndarray:
    """Return [replicate, time, group, state] from a year on. One population is one group."""
    counts = runs.counts[:, :, None] if runs.group_counts is None else runs.group_counts
    return counts[:, runs.times >= since]
