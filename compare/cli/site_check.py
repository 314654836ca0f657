"""What `run` and `fixation` add: the distance to the switch, and a check of a life table."""

import numpy as np

import abm
import ode
from abm.results.census import by_sex, census_of
from abm.results.misfits import group_table
from abm.results.simulated import Simulated, habitat_of
from abm.results.switch import switch_of
from compare.cli import options as o
from compare.cli import output
from compare.cli.advice import in_options
from compare.cli.requests import Request
from ode.model.schedule import changes_at, first_set
from ode.support.checks import TooLargeError
from ode.support.messages import Message, kept_in, warn_of

SHOWN = 20
"""The most groups that are printed."""

REPLICATES = 8
YEARS = 300
"""The first third is left out, since it still shows the start."""


def show_switch(result: Simulated) -> None:
    """Print how far a result's population is from the switch, or why that is unknown."""
    last_year = changes_at(result.parameters)[-1]
    if first_set(result.parameters).variants and result.ages is None:
        return
    try:
        where = switch_of(result, last_year)
    except (ValueError, ode.SolverError) as error:
        print(f"\nThe distance to the switch is left out: {in_options(error)}")
        return
    when = f" That is from year {last_year:g} on." if last_year else ""
    print(f"\n{where}{when}")
    census = by_sex(result, census_of(result)).in_all
    if not np.isnan(census.ratio):
        low, high = np.ravel(census.ratio_interval)
        print(f"The census's ASR is {census.ratio[0]:.2f}, with 95% from {low:.2f} to {high:.2f}.")


def check_site(asked: Request, result: Simulated, years: float = YEARS) -> None:
    """Print the demography of a result's first few replicates, and write its figure."""
    if result.ages is None or result.ages.life_table is None:
        return
    figure = o.figure_format(asked.figure)
    path = asked.out / f"demography.{figure}"
    if path.exists() and not asked.overwrite:
        warn_of([f"{path} is from an earlier command, and was kept; add --overwrite to replace it"])
        return
    years = min(years, YEARS)
    try:
        with kept_in([]):  # the result itself has given its warnings
            runs = abm.simulate(
                times=ode.time_grid(years, years / 60),
                **habitat_of(result).arguments,
                replicates=REPLICATES,
                records=True,
                seed=result.seed,
                workers=asked.workers,
            )
    except TooLargeError as error:
        warn_of([Message(f"{path.name} is left out: ", error)])
        return
    since = float(f"{years / 3:.2g}")
    table = abm.demography(runs, since=since).reset_index()
    output.show(table, f"In {REPLICATES} replicates, from year {since:g} to {years:g}", digits=3)
    if runs.groups and len(runs.groups) <= SHOWN:
        by_group = group_table(runs, since)
        output.show(by_group.dropna(axis=1, how="all").reset_index(), digits=3)
    files = output.Files(path.with_suffix(""), [], True, figure, asked.columns)
    files.write(table, lambda plots: plots.demography(runs, since=since))
