"""A simulated population beside the data that it was made from."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

import ode
from abm.results.biographies import kaplan_meier
from abm.results.census import Split, by_sex, census_of
from abm.results.ensemble import Ensemble
from abm.results.lives import checked_since, counts_by_group, lives
from abm.results.misfits import OTHER_UNIT, group_table, misfits, site_ASR, table_courses
from abm.results.switch import switch_of
from compare.plots.fitting import legend_above
from compare.plots.groups import name_groups
from compare.plots.style import INK, NEUTRAL, labelled, panels
from ode.ages.course import Course
from ode.model.parameters import states_of
from ode.results.kinds import require
from ode.support.docstrings import documented

SEX_COLOURS = {"female": "#882255", "male": "#44AA99"}
DATA: dict[str, Any] = {"color": INK, "ls": "--", "lw": 1}


@documented
def demography(runs: Ensemble, *, since: float = 0) -> Figure:
    """Draw a simulated population beside its data, in four or five panels.

    They are the survivors beside the life table, up to retirement; births by the mother's age
    beside the table's; the age pyramid beside that of a steady population; and each group's size
    beside the one that was asked for. With groups, a fifth has each one's ASR beside its census's,
    and the band of `ode.switch_asr`, unless there is a variant or the groups' parameters differ.
    Without a life table, the first three have only the simulation. Of a schedule, the first set
    gives what was asked for. The title names what `abm.demography` finds far from the data.

    Args:
        runs: Replicates with records.
        since: The first year that counts. Leave out the years that still show the start.

    Example:
        >>> runs = abm.simulate(ode.Parameters(), [50, 100], replicates=2, records=True, seed=1)
        >>> plots.save(plots.demography(runs, since=50), "demography.png")
    """
    require(runs, Ensemble)
    since = checked_since(runs, since)
    people = lives(runs, since).dropna(subset="born")  # whose ages are known
    courses = table_courses(runs)
    course = next(iter(courses), None)  # the groups differ in no more than when they retire
    table = group_table(runs, since)
    edges = _age_classes(people)

    figure, axes = panels(5, 2, (9, 9), tall=5) if runs.groups else panels(4, 2, (9, 6.6))
    _survivors(axes[0], people[people["born"] >= since], course, has_sexes=bool(runs.ages))
    _births(axes[1], people, since, edges, course)
    steady = _steady_ages(courses, table["population"].to_numpy(), edges[-1])
    _pyramid(axes[2], people, len(runs.replicates) * (runs.times[-1] - since), edges, steady)
    _sizes(axes[3], runs, since, table["asked"].to_numpy())
    if runs.groups:
        axes[4].set_subplotspec(axes[4].get_gridspec()[-1, :])  # type: ignore[index]
        _ratios(axes[4], runs, since, table)
    years = f"years {since:g} to {runs.times[-1]:g}"
    title = f"{len(runs.replicates):,} replicates, {years}, seed {runs.seed}"
    if far_off := misfits(runs, people, since):
        title += f"\nFar from the data: {', '.join(far_off)}"
    figure.suptitle(title, wrap=True)
    return figure


def _age_classes(people: pd.DataFrame) -> np.ndarray:
    """Return the edges of classes of whole years. The very oldest do not stretch them."""
    last_ages = (people["last"] - people["born"])[people["last"] > people["first"]]
    oldest = max(1, last_ages.quantile(0.998) - 1e-9) if len(last_ages) else 1
    width = np.ceil(oldest / 40)
    return np.arange(0, oldest + width, width)


def _years_by_age(people: pd.DataFrame, first: str, last: str, edges: np.ndarray) -> np.ndarray:
    """Return the years lived in each class of age, between two columns of `lives`."""
    youngest, oldest = ((people[name] - people["born"]).to_numpy() for name in (first, last))
    return np.diff([np.clip(edge, youngest, oldest).sum() for edge in edges])


def _survivors(ax: Axes, born: pd.DataFrame, course: Course | None, *, has_sexes: bool) -> None:
    """Those who retire are followed no further. Without true ages, the young have no sex."""
    labelled(ax, "Age (years)", "Survivors (share of those born)").set_ylim(0, 1.02)
    cohorts = {sex: born[born["sex"] == sex] for sex in SEX_COLOURS} if has_sexes else {"": born}
    for sex, cohort in cohorts.items():
        if cohort.empty:
            continue
        died = cohort["exited"].where(cohort["cause"] == "death")
        ages, alive = kaplan_meier("age", cohort["born"], died, cohort["last"]).to_numpy().T
        label = f"{sex.capitalize()}s" if sex else "Both sexes"
        ax.step(ages, alive, where="post", color=SEX_COLOURS.get(sex, NEUTRAL), lw=2, label=label)
        if course:
            grid = np.linspace(0, ages[-1], 400)
            ax.plot(grid, course.alive(sex, grid), label="Life table", **DATA)
    _legend(ax)


def _births(
    ax: Axes, people: pd.DataFrame, since: float, edges: np.ndarray, course: Course | None
) -> None:
    labelled(ax, "Mother's age (years)", "Births (per fertile female and year)")
    children = people[people["born"] >= since].dropna(subset="mother").astype({"mother": "int64"})
    mothers = people.set_index(["replicate", "id"])["born"].rename("mother_born")
    children = children.join(mothers, on=["replicate", "mother"], how="inner")
    births = np.histogram(children["born"] - children["mother_born"], edges)[0]
    years = _years_by_age(people[people["sex"] == "female"], "adult", "last", edges)
    is_seen = years > 1e-9 * max(1, years.max())
    rates = np.divide(births, years, out=np.zeros(len(years)), where=is_seen)
    ax.stairs(rates, edges, fill=True, color=SEX_COLOURS["female"], alpha=0.5, label="Simulated")
    if course and course.has_fertility:
        given = course.peak_fertility * course.mean_fertility(edges)
        label = "Life table"
        expected_births = given @ years
        if expected_births and not 1 / OTHER_UNIT < births.sum() / expected_births < OTHER_UNIT:
            given *= births.sum() / expected_births  # its unit is another, such as per thousand
            label = "Life table (shape only)"
        ax.stairs(given, edges, label=label, **DATA)
    ax.set_xlim(0, edges[np.flatnonzero(is_seen).max(initial=0) + 1] + edges[1])
    _legend(ax)


def _steady_ages(courses: list[Course], sizes: np.ndarray, oldest: float) -> pd.DataFrame:
    """Return each sex's individuals for a year of age, if every group is steady at its size."""
    ages = np.linspace(0, oldest, 1000)
    counts = pd.DataFrame(0.0, ages, list(SEX_COLOURS) if courses else [])
    for course, size in zip(courses, sizes, strict=False):
        years_of_a_cohort = sum(sum(course.steady_numbers(adult=x)) for x in (False, True))
        for sex, born in course.newborns.items():
            alive = course.alive(sex, ages) * (ages < course.retirement[sex])
            counts[sex] += size * born * alive / years_of_a_cohort
    return counts


def _pyramid(
    ax: Axes, people: pd.DataFrame, years: float, edges: np.ndarray, steady: pd.DataFrame
) -> None:
    """Without true ages, children count half for each sex."""
    labelled(ax, "Individuals in a year of age (count)", "Age (years)")
    unsexed = _years_by_age(people[people["sex"].isna()], "first", "last", edges)
    counts = {
        sex: _years_by_age(people[people["sex"] == sex], "first", "last", edges) + unsexed / 2
        for sex in SEX_COLOURS
    }
    sides = {"female": -1 / years / edges[1], "male": 1 / years / edges[1]}
    for sex, colour in SEX_COLOURS.items():
        looks: dict[str, Any] = {"fill": True, "color": colour, "alpha": 0.5}
        label = f"{sex.capitalize()}s"
        ax.stairs(sides[sex] * counts[sex], edges, orientation="horizontal", label=label, **looks)
    for sex in steady:
        label = "Steady, by the life table"
        ax.plot(np.sign(sides[sex]) * steady[sex], steady.index, label=label, **DATA)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda count, _: f"{abs(count):g}"))
    _legend(ax)


def _sizes(ax: Axes, runs: Ensemble, since: float, asked: np.ndarray) -> None:
    """One population is drawn as one group."""
    counts = counts_by_group(runs, since)
    heads = (counts @ states_of(runs.parameters).heads).reshape(-1, counts.shape[2])
    places = np.arange(heads.shape[1])
    labelled(ax, "Group" if runs.groups else "", "Individuals (count)")
    low, high = np.quantile(heads, [0.05, 0.95], axis=0)
    ax.vlines(places, low, high, color=NEUTRAL, lw=1, label="Middle 90%")
    mark_size = np.clip(200 / len(places), 1, 6)
    ax.plot(places, heads.mean(axis=0), "o", color=NEUTRAL, ms=mark_size, label="Mean")
    if np.isfinite(asked).any():
        ax.plot(places, asked, "_", color=INK, ms=3 * mark_size, mew=1.5, label="Asked for")
    name_groups(ax.xaxis, runs.groups.names if runs.groups else pd.Index(["One population"]))
    ax.set(xlim=(-0.7, len(places) - 0.3), ylim=(0, None))
    _legend(ax)


def _ratios(ax: Axes, runs: Ensemble, since: float, table: pd.DataFrame) -> None:
    """The whole site stands after its groups."""
    labelled(ax, "Group", "ASR")
    places = np.arange(len(table) + 1)
    mark_size = np.clip(200 / len(places), 1, 6)
    simulated = np.append(table["ASR"], site_ASR(runs, since))
    ax.plot(places, simulated, "o", color=NEUTRAL, ms=mark_size, label="Simulated", zorder=3)
    by_group = by_sex(runs, census_of(runs))
    census = Split(*np.hstack([by_group, by_group.in_all]))
    if not np.isnan(census.ratio).all():
        looks: dict[str, Any] = {"color": INK, "ms": 3 * mark_size, "mew": 1.5}
        ax.plot(places, census.ratio, "_", label="Census", **looks)
        ax.vlines(places, *census.ratio_interval, color=INK, lw=0.8, label="Census, 95%")
    # The interval of a small group may run off the top, and that of the whole site may not.
    highest = [1, *simulated, *census.ratio, census.ratio_interval[1][-1]]
    top = 1.2 * np.nanmax(highest)
    with contextlib.suppress(ValueError, ode.SolverError):
        where = switch_of(runs, 0)
        low, high = sorted([where.guarding_above, where.multiple_mating_below])
        if np.isfinite(low):
            top = max(top, 1.1 * low)
            label = "Band of the switch"
            ax.axhspan(low, min(high, top), color="#BBBBBB", lw=0.8, zorder=0, label=label)
    name_groups(ax.xaxis, pd.Index([*table.index, "All"]))
    ax.set(xlim=(-0.7, len(places) - 0.3), ylim=(0, top))
    _legend(ax, 4)


def _legend(ax: Axes, columns: int = 3) -> None:
    """Each label stands once, and those of the data come last."""
    handles, labels = ax.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    in_order = sorted(keys, key=lambda label: "table" in label)
    if keys:
        legend_above(ax, columns, handles=[keys[label] for label in in_order], columnspacing=1)
