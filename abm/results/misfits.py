"""Where a simulated site is far from the data that it was made from, and what to do about it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from abm.jobs.aged import Aged
from abm.results.census import Split, by_age, by_sex, census_of
from abm.results.ensemble import Ensemble
from abm.results.lives import counts_by_group, ratio
from abm.results.simulated import habitat_of
from ode.ages.course import Course
from ode.groups.layout import Layout, limits_of
from ode.groups.links import links_of
from ode.model.parameters import states_of
from ode.model.rows import Rows
from ode.model.schedule import changing, first_set
from ode.support.messages import Argument, Message
from ode.tables.text import listed

FAR = {"births": 0.15, "size": 0.2, "ASR": 0.1, "census": 0.1}
"""Shares of the data's values."""

FALSE_ALARM = 0.01
"""That chance alone puts some group so far off."""

SETTLING = 100
"""Years. In a shorter run, a plain `size` is not taken for a number of heads."""

OTHER_UNIT = 4
"""Fertility that is off by over this factor is in another unit, such as per thousand."""


def group_table(runs: Ensemble, since: float) -> pd.DataFrame:
    """Return each group's size and ASR beside its data."""
    states = states_of(runs.parameters)
    layout = _layout(runs)
    means = counts_by_group(runs, since).mean(axis=1)
    by_group = zip((means @ states.males).T, (means @ states.females).T, strict=True)
    ASR, se = np.transpose([ratio(males, females) for males, females in by_group])
    census = by_sex(runs, census_of(runs))
    low, high = census.ratio_interval
    columns = {
        "population": means.mean(axis=0) @ states.heads,
        "asked": layout.sustained(),
        "ASR": ASR,
        "se": se,
        "census_ASR": census.ratio,
        "census_low": low,
        "census_high": high,
    }
    return pd.DataFrame(columns, layout.groups.names.rename("group"))


def misfits(runs: Ensemble, people: pd.DataFrame, since: float) -> dict[str, str]:
    """Return, by a few words for what is far off, the whole message. `people` are its `lives`."""
    course = next(iter(table_courses(runs)), None)  # all have one table
    has_heads = runs.groups is not None and np.isfinite(_rows(runs).population).any()
    if changing(runs.parameters) or len(runs.replicates) < 2 or not (course or has_heads):
        return {}
    table = group_table(runs, since)
    found = {
        "births": _of_births(course, people, since),
        "sizes": _of_sizes(runs, table, since) if has_heads or runs.times[-1] >= SETTLING else "",
        "the groups' ASRs": _of_unlike_groups(runs, table, since),
        "the census's ASR": _of_census_ASR(runs, since),
        "the census's young": _of_census_young(runs, since),
    }
    return {what: message for what, message in found.items() if message}


def table_courses(runs: Ensemble) -> list[Course]:
    """Return each group's course of life at the start; or none, without a life table."""
    habitat = habitat_of(runs)
    if not isinstance(habitat, Aged) or habitat.ages.life_table is None:
        return []
    places = habitat.courses.places[0, habitat.grouped.kind_of_group]
    return [habitat.courses[int(place)] for place in places]


def _layout(runs: Ensemble) -> Layout:
    return habitat_of(runs).as_groups(runs.ages).layout


def _rows(runs: Ensemble) -> Rows:
    return limits_of(first_set(runs.parameters), _layout(runs).groups, runs.ages).rows


def _of_births(course: Course | None, people: pd.DataFrame, since: float) -> str:
    if course is None or not course.has_fertility:
        return ""
    females = people[people["sex"] == "female"]
    oldest = np.nanmax(np.append(1, females["last"] - females["born"]))
    ages = np.linspace(0, oldest, 2001)
    since_birth = np.append(0, np.cumsum(course.mean_fertility(ages) * np.diff(ages)))
    first = np.interp(females["adult"] - females["born"], ages, since_birth)
    last = np.interp(females["last"] - females["born"], ages, since_birth)
    expected = course.peak_fertility * (last - first).sum()
    born = (people["mother"].notna() & (people["born"] >= since)).sum()
    is_chance = abs(born - expected) <= scipy.stats.norm.isf(FALSE_ALARM / 2) * np.sqrt(expected)
    if is_chance or not 1 / OTHER_UNIT < born / expected < OTHER_UNIT:
        return ""
    if abs(born / expected - 1) < FAR["births"]:
        return ""
    if abs(born / expected / (1 + course.sex_ratio) - 1) < FAR["births"]:
        cause = "It probably counts only daughters. That is harmless, for only its shape counts"
    else:
        cause = (
            "Crowding holds the simulation steady, and by the table the population would "
            f"{'shrink' if born > expected else 'grow'}. Check t1 and the females' maturity. If "
            "they are right, the real population is not steady, and may have another ASR"
        )
    return f"the simulated births are {born / expected:.2g} times the life table's. {cause}"


def _beyond_chance(gaps: np.ndarray, errors: np.ndarray, replicates: int) -> np.ndarray:
    return np.abs(gaps) > errors * scipy.stats.t.isf(FALSE_ALARM / 2 / len(gaps), replicates - 1)


def _of_sizes(runs: Ensemble, table: pd.DataFrame, since: float) -> str:
    states = states_of(runs.parameters)
    counts = counts_by_group(runs, since)
    asked = table["asked"].to_numpy()
    shares = (counts @ states.heads) / asked
    by_replicate = shares.mean(axis=1)
    gaps = by_replicate.mean(axis=0) - 1
    errors = scipy.stats.sem(by_replicate)
    is_far = (np.abs(gaps) > FAR["size"]) & _beyond_chance(gaps, errors, len(counts))
    if not is_far.any():
        return ""
    late_gaps = shares[:, shares.shape[1] // 2 :].mean(axis=(0, 1)) - 1
    first_gaps = _layout(runs).first_counts @ states.heads / asked - 1
    is_fading = np.abs(late_gaps) < np.abs(gaps) / 2
    began_far_above = (gaps > 0) & (first_gaps > 2 * gaps)
    if (is_fading | began_far_above)[is_far].all():
        cause = Message(
            "The start still shows; count from a later year, or give ", Argument("start", "settled")
        )
    elif _is_unbalanced(_layout(runs), asked):
        cause = _to_balance(runs)
    elif (counts[:, :, is_far] @ states.females == 0).mean() > FAR["size"] / 2:
        cause = Message("Chance leaves so few without females; raise ", Argument("growth"))
        if runs.groups:
            cause = Message(cause, ", or let more ", Argument("daughters"), " leave")
    else:
        cause = Message(
            "A variant's deaths or the other strategy may sustain another number. Or else so few "
            "fall short by chance, since they recover slowly; raise ",
            Argument("growth"),
        )
    places = [
        f"{row.population:.0f} for {row.asked:.0f}{_in(runs, row.Index)}"
        for row in table[is_far].itertuples()
    ]
    return Message(f"the mean population is far from what was asked for: {listed(places)}. ", cause)


def site_ASR(runs: Ensemble, since: float) -> float:
    states = states_of(runs.parameters)
    totals = counts_by_group(runs, since).sum(axis=(1, 2))
    return ratio(totals @ states.males, totals @ states.females)[0]


def _of_unlike_groups(runs: Ensemble, table: pd.DataFrame, since: float) -> str:
    """Groups with parameters of their own are meant to differ."""
    layout = _layout(runs)
    site = site_ASR(runs, since)
    gaps = table["ASR"].to_numpy() - site
    is_far = np.abs(gaps) > FAR["ASR"] * site
    is_far &= _beyond_chance(gaps, table["se"].to_numpy(), len(runs.replicates))
    if layout.columns or not is_far.any():
        return ""
    cause: str = Message(
        "Groups that are often without females, or that lose unlike shares of their young, hold "
        "more or fewer males. Give all the same ",
        Argument("sons"),
        ", and let more ",
        Argument("daughters"),
        " leave",
    )
    if _is_unbalanced(layout, table["asked"].to_numpy()):
        cause = _to_balance(runs)
    places = [f"{row.ASR:.2f}{_in(runs, row.Index)}" for row in table[is_far].itertuples()]
    return Message(
        f"the site's ASR is {site:.2f}, but it is {listed(places)}, which changes who wins. ", cause
    )


def _of_census_ASR(runs: Ensemble, since: float) -> str:
    places = [
        f"{males:.0f} males for {females:.0f} females{where} (simulated ASR: {ASR:.2f})"
        for where, males, females, ASR in _unlikely_counts(runs, since, by_sex)
    ]
    if not places:
        return ""
    return (
        f"the census has {listed(places)}. Count only fertile adults, and males who live alone "
        "too. Then check t1, t2, the ages of maturity and the sex ratio at birth, which set the ASR"
    )


def _of_census_young(runs: Ensemble, since: float) -> str:
    places = [
        f"{young / (young + adults):.0%} young{where} (simulated: {odds / (1 + odds):.0%})"
        for where, young, adults, odds in _unlikely_counts(runs, since, by_age)
    ]
    if not places:
        return ""
    return (
        f"the census has {listed(places)}. Count as young all who are below the age of maturity, "
        "and leave out the retired. Then check that age and the life table. If they are right, the "
        "real population is growing or shrinking, and may have another ASR"
    )


def _unlikely_counts(
    runs: Ensemble, since: float, split: Callable[[Ensemble, np.ndarray], Split]
) -> list[tuple[str, float, float, float]]:
    """Return each place where the census is far off, its two counts, and their simulated ratio.

    A census is one count of few animals, so it is tested group by group and all together.
    """
    counted = split(runs, census_of(runs))
    simulated = split(runs, counts_by_group(runs, since).sum(axis=(0, 1)))
    places = [_in(runs, name) for name in _layout(runs).groups.names]
    rows = list(zip(places, *counted, simulated.ratio, strict=True))
    if len(rows) > 1:
        rows += zip([" in all"], *counted.in_all, simulated.in_all.ratio, strict=True)
    rows = [row for row in rows if row[1] + row[2] > 0 and row[3] > 0]
    return [
        (where, first, second, odds)
        for where, first, second, odds in rows
        if abs(first - odds * second) > FAR["census"] * odds * second
        and scipy.stats.binomtest(round(first), round(first + second), odds / (1 + odds)).pvalue
        < FALSE_ALARM / len(rows)
    ]


def _is_unbalanced(layout: Layout, heads: np.ndarray) -> bool:
    """Whether some group takes in far more or fewer than it sends."""
    movement = layout.movement
    if len(heads) == 1 or not (movement.leaving + movement.rates).any():
        return False
    if movement.links == "islands":
        arrivals = (heads.sum() - heads) / (len(heads) - 1)
    else:
        arrivals = heads @ links_of(movement.links, len(heads)).matrix()
    return bool((np.abs(arrivals / heads - 1) > FAR["ASR"]).any())


def _to_balance(runs: Ensemble) -> Message:
    heads = _layout(runs).sustained()
    cause = "Under these links some groups take in more than they send"
    if heads.max() >= heads.sum() / 2:
        return Message(cause, ". One has half of all or more, so no links can balance them")
    return Message(cause, "; to balance them, give ", Argument("links", "by_size"))


def _in(runs: Ensemble, name: object) -> str:
    return f" in {name if isinstance(name, str) else f'group {name}'}" if runs.groups else ""
