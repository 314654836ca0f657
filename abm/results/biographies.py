"""What the records say about paternities, pair bonds and survival, free of censoring bias."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from abm.jobs.aged import Aged
from abm.results.ensemble import Ensemble
from abm.results.simulated import habitat_of
from ode.model.parameters import states_of
from ode.model.schedule import changes_at
from ode.rates.field import Field
from ode.results.kinds import require
from ode.support import checks
from ode.support.messages import warn


def paternities(ensemble: Ensemble, *, follow_up: float | None = None) -> pd.DataFrame:
    """Return how many children each male fathered in his life.

    Leaving out the males who are alive at the end would favour short lives. Males are therefore
    chosen by when they matured, whatever became of them.

    Args:
        ensemble: Replicates with records.
        follow_up: Males count only if they matured so many years before the end. By default it is
            ten times the longest mean wait for a male to exit or a mate of his to move on, so
            that under 1 in 10,000 is unfinished. With true ages it is `t2`, and ten such waits of
            a mate.

    Returns:
        A row for each male who matured after the start, with the columns replicate, id, strategy
        (the one that he played last), paternities, and stolen (how many of those).

    Example:
        >>> p = ode.Parameters()
        >>> runs = abm.simulate(p, [400], size=0.2, replicates=1, engine="individuals", seed=1)
        >>> list(abm.paternities(runs))
        ['replicate', 'id', 'strategy', 'paternities', 'stolen']
    """
    require(ensemble, Ensemble)
    people = ensemble.individuals()
    if follow_up is None:
        follow_up = _usual_follow_up(ensemble)
    last_maturity = ensemble.times[-1] - checks.positive("follow_up", follow_up)
    if last_maturity <= 0:
        raise ValueError(
            f"lifetime paternities need a run longer than the follow-up of {follow_up:.0f} years, "
            f"and this one has {ensemble.times[-1]:g}; run longer, or give a shorter follow_up"
        )
    males = people[(people["sex"] == "male") & people["matured"].between(0, last_maturity, "right")]
    unfinished = males["exited"].isna().mean()
    if unfinished > 0.001:
        warn(
            f"{unfinished:.1%} of these males are alive at the end, so their paternities are "
            "incomplete; give a longer follow_up",
            stacklevel=2,
        )
    children = people.groupby(["replicate", "father"])["stolen"].agg(
        paternities="size", stolen="sum"
    )
    table = males[["replicate", "id", "strategy"]].join(children, on=["replicate", "id"])
    count_types = {"paternities": "int64", "stolen": "int64"}
    return table.fillna(dict.fromkeys(count_types, 0)).astype(count_types).reset_index(drop=True)


def _usual_follow_up(ensemble: Ensemble) -> float:
    habitat = habitat_of(ensemble)
    if not isinstance(habitat, Aged):
        return 10 / _slowest_leaving(ensemble, "male", "mated")
    oldest = max(course.oldest("male") for course in habitat.courses.extremes)
    return oldest + 10 / _slowest_leaving(ensemble, "mated")


def _slowest_leaving(ensemble: Ensemble, *kinds: str) -> float:
    """Return the least rate at which one of these kinds leaves a state, in an empty habitat."""
    trace = 1e-100  # of an individual, who then crowds nobody and meets nobody
    states = states_of(ensemble.parameters)
    alone = trace * np.eye(len(states))[states.of(*kinds)]
    odes = habitat_of(ensemble).odes_at(changes_at(ensemble.parameters))
    field = Field(odes.table, odes.constants.reshape(-1, 1, odes.constants.shape[-1]))
    takes_him = alone @ field.table.changes.T < 0
    least_rate = np.min((field.flows(alone) * takes_him).sum(axis=-1)) / trace
    if not least_rate > 1e-12:
        raise ValueError("in this model a male's life has no bound to go by; give a follow_up")
    return float(least_rate)


def paternity_summary(ensemble: Ensemble, *, follow_up: float | None = None) -> pd.DataFrame:
    """Return the mean and the variance of `paternities`, by strategy.

    Args:
        ensemble: Replicates with records.
        follow_up: As in `paternities`, in years.

    Returns:
        A row for each strategy, with the columns strategy, males, mean, variance and
        opportunity_for_selection, which is the variance over the squared mean.
    """
    require(ensemble, Ensemble)
    males = paternities(ensemble, follow_up=follow_up).groupby("strategy", observed=False)
    table = males["paternities"].agg(males="size", mean="mean", variance="var").reset_index()
    return table.assign(opportunity_for_selection=table["variance"] / table["mean"] ** 2)


def stolen_share(ensemble: Ensemble) -> float:
    """Return the share of births to pairs that another male fathered; NaN if there are none.

    Args:
        ensemble: Replicates with records.
    """
    require(ensemble, Ensemble)
    return float(born_to_pairs(ensemble.individuals(), ensemble.pairs())["stolen"].mean())


def born_to_pairs(people: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return replicate, born and stolen for those whose mother was in a pair at their birth."""
    children = people.dropna(subset="mother").astype({"mother": "int64"})
    # Founding pairs have no start, and come before any birth.
    pairs = pairs.fillna({"start": -1.0}).rename(columns={"female": "mother"}).sort_values("start")
    latest_pair = pd.merge_asof(
        children.sort_values("born"),
        pairs,
        left_on="born",
        right_on="start",
        by=["replicate", "mother"],
    )
    to_pairs = latest_pair["start"].notna() & ~(latest_pair["end"] < latest_pair["born"])
    return latest_pair.loc[to_pairs, ["replicate", "born", "stolen"]]


def survivorship(ensemble: Ensemble) -> pd.DataFrame:
    """Return the share of those born in the run who have neither died nor retired, by age.

    This is the Kaplan-Meier estimate, so those alive at the end count for as long as they were
    seen.

    Args:
        ensemble: Replicates with records.

    Returns:
        A row for each age at which somebody left, with the columns age (years) and survival.
    """
    require(ensemble, Ensemble)
    people = ensemble.individuals()
    return kaplan_meier("age", people["born"], people["exited"], ensemble.times[-1])


def pair_survival(ensemble: Ensemble) -> pd.DataFrame:
    """Return the Kaplan-Meier share of pairs that outlast each duration.

    Args:
        ensemble: Replicates with records.

    Returns:
        A row for each duration that a pair had, with the columns duration (years) and survival.
    """
    require(ensemble, Ensemble)
    pairs = ensemble.pairs()
    return kaplan_meier("duration", pairs["start"], pairs["end"], ensemble.times[-1])


def pair_durations(ensemble: Ensemble) -> pd.Series:
    """Return how long the pairs that formed in the run lasted.

    Args:
        ensemble: Replicates with records.

    Returns:
        The entries pairs (their number), mean and median (years). The mean is the area under
        `pair_survival`. Either is NaN if the run is too short to tell.
    """
    require(ensemble, Ensemble)
    duration, survival = pair_survival(ensemble).to_numpy().T
    return pd.Series(
        {
            "pairs": (~ensemble.pairs()["founder"]).sum(),
            "mean": np.diff(duration) @ survival[:-1] if survival[-1] < 0.01 else np.nan,
            "median": duration[np.argmax(survival <= 0.5)] if survival[-1] <= 0.5 else np.nan,
        }
    )


def kaplan_meier(
    name: str, began: pd.Series, ended: pd.Series, end: float | pd.Series
) -> pd.DataFrame:
    """Whatever has not `ended` was last seen at the `end`."""
    known = began >= 0  # a founder's age is unknown, or else says that he has survived so far
    lengths = (ended.fillna(end) - began)[known]
    open_ended = ended[known].isna()
    curve = scipy.stats.ecdf(scipy.stats.CensoredData.right_censored(lengths, open_ended)).sf
    return pd.DataFrame(
        {name: np.r_[0, curve.quantiles], "survival": np.r_[1, curve.probabilities]}
    )
