"""With a life table, `run` and `fixation` also set the simulated site beside its data."""

import warnings

import abm
import ode
from abm.results.simulated import Simulated, habitat_of
from compare.cli import options as o
from compare.cli import output
from compare.cli.requests import Request
from ode.support.checks import TooLargeError
from ode.support.messages import Message, warn_of

REPLICATES = 8
YEARS = 300
"""The first third is left out, since it still shows the start."""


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
        with warnings.catch_warnings(action="ignore"):  # the result itself has given them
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
    files = output.Files(path.with_suffix(""), [], True, figure, asked.columns)
    files.write(table, lambda plots: plots.demography(runs, since=since))
