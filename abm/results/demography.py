"""What a field worker could count in a simulated population, to set beside real counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from abm.jobs.aged import Aged
from abm.results.biographies import born_to_pairs
from abm.results.census import by_age, by_sex, census_of
from abm.results.ensemble import Ensemble
from abm.results.lives import checked_since, counts_by_group, lives, ratio
from abm.results.misfits import group_table, misfits
from abm.results.simulated import habitat_of
from ode.model.parameters import states_of
from ode.model.states import MULTIPLE_MATING
from ode.results.kinds import require
from ode.support.docstrings import documented
from ode.support.messages import warn_of

Totals = tuple[np.ndarray, np.ndarray, str]
"""A measure's numerator and denominator in each replicate, and its unit."""


@documented
def demography(runs: Ensemble, *, since: float = 0, by_group: bool = False) -> pd.DataFrame:
    """Return what a field worker could count. Each measure is a total over a total.

    - `population` is the mean number, and `juveniles` the share of it who are young. Both leave
      out the retired, who are past `t1` or `t2`.
    - With a life table, `retired` is how many more it implies, whom a census would count too.
    - `ASR` is the fertile males over the fertile females.
    - `births` is the young for each fertile female and year.
    - `waiting` is the share of fertile females who have no mate, and `paired` the share in pairs.
    - `pair_years` is how long a pair lasts, and `break_ups` how often one ends with both alive and
      fertile. That is `beta`, whoever is winning.
    - `stolen` is the share of pairs' young whom another male fathered. `theft` is that over
      M / (M + FG), the multiple maters' share of themselves and the paired males. It is `g`.
    - With groups, `male_moves` is the moves for each adult male and year, apart from leaving on
      maturing; and `without_females` is the share of groups that have no fertile female.
    - If every group began with head counts, `census_ASR` and `census_juveniles` are theirs, with
      binomial errors.

    `waiting` and `without_females` are counted at the run's `times`, and all else from its records.

    A warning says where a site's births, or a group's size, ASR or share of young, are far from the
    data, and what to do. That takes a life table or groups given in heads, two replicates, and no
    schedule.

    Args:
        runs: Replicates with records.
        since: The first year that counts. Leave out the years that still show the start.
        by_group: Whether to return a row for each group instead, counted at the run's `times`. Its
            columns are population, asked (what it was meant to sustain), ASR, se, census_ASR
            (that of the head counts at the start, if it has any), and census_low and census_high
            (its 95% interval).

    Returns:
        A row for each measure, which is the index, with the columns value, se and unit. The
        standard error comes from the scatter between replicates, so it is NaN unless two had
        something to count and they differ. A value is NaN where there was nothing to count.

    Example:
        >>> runs = abm.simulate(ode.Parameters(), [50, 100], replicates=4, records=True, seed=1)
        >>> round(float(abm.demography(runs, since=50).loc["births", "value"]), 1)
        0.3
    """
    require(runs, Ensemble)
    since = checked_since(runs, since)
    people = lives(runs, since)
    warn_of(misfits(runs, people, since).values())
    if by_group:
        return group_table(runs, since)
    totals = _of_lives(runs, people, since) | _of_mating(runs, people, since)
    if runs.ages and runs.ages.life_table is not None:
        totals["retired"] = _retired(runs, people, since)
    if runs.groups:
        totals |= _of_groups(runs, people, since)
    rows = [(*ratio(above, below), unit) for above, below, unit in totals.values()]
    by_measure = dict(zip(totals, rows, strict=True)) | _of_census(runs)
    measures = pd.Index(list(by_measure), name="measure")
    return pd.DataFrame(list(by_measure.values()), measures, ["value", "se", "unit"])


def _of_census(runs: Ensemble) -> dict[str, tuple[float, float, str]]:
    counts = census_of(runs)
    if np.isnan(counts).any():
        return {}
    sexes = by_sex(runs, counts).in_all
    ages = by_age(runs, counts).in_all
    ASR_error = sexes.share_error * (1 + sexes.ratio) ** 2
    return {
        "census_ASR": (sexes.ratio.item(), ASR_error.item(), "males per female"),
        "census_juveniles": (ages.share.item(), ages.share_error.item(), "share"),
    }


def _total(runs: Ensemble, rows: pd.DataFrame, values: pd.Series) -> np.ndarray:
    """Add up some rows' values for each replicate."""
    by_replicate = values.astype(float).groupby(rows["replicate"]).sum()
    return by_replicate.reindex(runs.replicates, fill_value=0).to_numpy()


def _adult_years(runs: Ensemble, people: pd.DataFrame, sex: str) -> np.ndarray:
    return _total(runs, people, (people["last"] - people["adult"]) * (people["sex"] == sex))


def _of_lives(runs: Ensemble, people: pd.DataFrame, since: float) -> dict[str, Totals]:
    years = np.full(len(runs.replicates), runs.times[-1] - since)
    everybody = _total(runs, people, people["last"] - people["first"])
    young = _total(runs, people, people["adult"] - people["first"])
    females = _adult_years(runs, people, "female")
    births = _total(runs, people, people["mother"].notna() & (people["born"] >= since))
    return {
        "population": (everybody, years, "individuals"),
        "ASR": (_adult_years(runs, people, "male"), females, "males per female"),
        "juveniles": (young, everybody, "share"),
        "births": (births, females, "per female and year"),
    }


def _retired(runs: Ensemble, people: pd.DataFrame, since: float) -> Totals:
    """Nobody is followed after retiring, so each counts with the years that the table leaves."""
    habitat = habitat_of(runs)
    assert isinstance(habitat, Aged)
    retiring = people[(people["cause"] == "retirement") & (people["exited"] >= since)]
    ages = (retiring["exited"] - retiring["born"]).round(6)
    years_left = pd.Series(0.0, retiring.index)
    for (sex, age), rows in ages.groupby([retiring["sex"], ages], observed=True):
        years_left[rows.index] = habitat.courses[0].table[sex].years_left(age)
    years = np.full(len(runs.replicates), runs.times[-1] - since)
    is_known = np.isfinite(years_left).all()
    return _total(runs, retiring, years_left), years * is_known, "individuals"


def _of_mating(runs: Ensemble, people: pd.DataFrame, since: float) -> dict[str, Totals]:
    states = states_of(runs.parameters)
    counts = runs.counts[:, runs.times >= since].sum(axis=1)
    pairs = runs.pairs()
    began = pairs["start"].fillna(0).clip(lower=since)
    in_pairs = _total(runs, pairs, (pairs["end"].fillna(runs.times[-1]) - began).clip(lower=0))
    young = born_to_pairs(people, pairs)
    is_recent = young["born"] >= since
    stolen = _total(runs, young, is_recent & young["stolen"])
    recent_young = _total(runs, young, is_recent)
    has_broken_up = (pairs["end"] >= since) & (pairs["cause"] == "break_up")
    return {
        "waiting": (counts @ states.mask("female"), counts @ states.females, "share"),
        "paired": (in_pairs, _adult_years(runs, people, "female"), "share"),
        "pair_years": (in_pairs, _total(runs, pairs, pairs["end"] >= since), "years"),
        "stolen": (stolen, recent_young, "share"),
        "break_ups": (_total(runs, pairs, has_broken_up), in_pairs, "per pair and year"),
        "theft": (stolen, recent_young * _thieves(runs, since), "share"),
    }


def _thieves(runs: Ensemble, since: float) -> np.ndarray:
    """Return, by replicate, M / (M + FG) as a mean pair meets it in its own group."""
    states = states_of(runs.parameters)
    counts = counts_by_group(runs, since)
    pairs = counts @ states.mask("pair")
    roamers = counts @ states.mask("male", strategy=MULTIPLE_MATING)
    shares = roamers / (roamers + pairs).clip(1)
    return (pairs * shares).sum(axis=(1, 2)) / pairs.sum(axis=(1, 2)).clip(1)


def _of_groups(runs: Ensemble, people: pd.DataFrame, since: float) -> dict[str, Totals]:
    assert runs.group_counts is not None
    moves = runs.moves().merge(people, on=["replicate", "id"])
    by_adult_males = (moves["sex"] == "male") & moves["t"].between(
        moves["adult"], moves["last"], "right"
    )
    females = runs.group_counts[:, runs.times >= since] @ states_of(runs.parameters).females
    censuses = np.full(len(females), females[0].size)
    male_years = _adult_years(runs, people, "male")
    return {
        "male_moves": (_total(runs, moves, by_adult_males), male_years, "per male and year"),
        "without_females": ((females == 0).sum(axis=(1, 2)), censuses, "share"),
    }
