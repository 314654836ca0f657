"""The commands that simulate through time: run and converge."""

import dataclasses
from typing import Annotated

import numpy as np
import pandas as pd
import typer

import abm
import compare
import ode
from abm.jobs.scaling import ode_if_possible, rounded_state
from abm.results.ensemble import arising_in, ode_path_of
from abm.results.simulated import at_its_size, beyond_theory, habitat_of
from compare.cli import output
from compare.cli.requests import MODEL, OUTPUT, SAMPLING, SCHEDULE, SIZE, START, Request, asking
from compare.cli.site_check import check_site, show_switch
from compare.inputs.settings import AGEING, DISPERSAL, parse_value
from compare.statistics import percent, proportion
from compare.theory.fixation import predictions
from ode.model.parameters import states_of
from ode.model.schedule import as_schedule, changing, first_set
from ode.support.messages import warn_of


@asking(*MODEL, *START, *SIZE, *DISPERSAL, *AGEING, *SCHEDULE, "years", "step", *SAMPLING, *OUTPUT)
def run(
    asked: Request,
    csv: Annotated[
        bool, typer.Option("--csv", help="Write the counts as CSV too, group by group.")
    ] = False,
) -> None:
    """Simulate replicates and set them beside the ODE.

    By default, 1,000 replicates of 500 years, after a schedule's last change. Writes run.parquet
    and run.png, and with a life table demography.png.
    """
    p = asked.model
    times = _times(asked, 500)
    files = asked.reserve("run", ".parquet", ".csv") if csv else asked.reserve("run", ".parquet")
    runs = asked.run("Simulating", abm.simulate, p, times)
    tables = {".csv": runs.to_frame(by_group=True)} if csv and runs.groups else {}
    files.write(runs, lambda plots: plots.run_figure(runs, _report(runs)), more=tables)
    check_site(asked, runs, times[-1])


def _times(asked: Request, default: float) -> np.ndarray:
    years = asked.options.pop("years", asked.last_change + default)
    times = ode.time_grid(years, asked.options.pop("step", years / 100))
    if years < asked.last_change:
        warn_of(
            [f"the run ends in year {years:g}, and the schedule goes on to {asked.last_change:g}"]
        )
    return times


def _report(runs: abm.Ensemble) -> compare.Prediction | None:
    """Print the last year's table, and return the theory's winner if it has one."""
    p = runs.parameters
    count = len(runs.replicates)
    year = runs.times[-1]
    output.show_parameters(p, runs.ages, runs.groups)
    print(
        f"{count:,} replicates {at_its_size(runs)}, seed {runs.seed}, "
        f"engine {runs.engine}: "
        f"{runs.events.sum():,} events"
    )
    last = dataclasses.replace(runs, times=runs.times[-1:], counts=runs.counts[:, -1:])
    table = last.summary()[["state", "mean", "se", "sd", "q05", "median", "q95", "n"]]
    path = ode_path_of(runs)
    if path is not None:
        table.insert(1, "ODE", path.iloc[-1][table["state"]].array)
    output.show(table, f"In year {year:g}")
    outcomes = runs.outcomes()
    heading = f"Outcomes by year {year:g}, with 95% intervals"
    _show_shares(outcomes, f"{heading} (mixed: more than one strategy remains)")
    if comes_back := arising_in(runs):
        _show_shares(runs.leaders(), "A lost strategy comes back. That of most adult males")
    show_switch(runs)
    if beyond_theory(runs):  # as is the ODE's end
        return None
    plan = as_schedule(p)
    first = rounded_state(runs.start, runs.size)
    with ode_if_possible():
        print(f"\nIn the long run the ODE gives: {habitat_of(runs).ode_end().outcome}")
    theory = compare.Prediction(caveat="it needs two strategies, and parameters that hold still")
    if not (changing(plan) or len(states_of(p).strategies) > 2 or comes_back):
        (theory,) = predictions(first_set(plan), [(first.to_array(), runs.size)])
    if not theory.caveat and states_of(p).outcome(first.to_array()) == "mixed":
        print(
            f"By theory, multiple mating wins {percent(theory.p_multiple_mating)} of the replicates"
        )
    if (undecided := (outcomes == "mixed").mean()) > 0.5 and not comes_back:
        advice = "`mateguard fixation` runs each until it is decided"
        mean = theory.mean_time
        if np.isfinite(mean) and 3 * mean > year:
            advice = (
                f"By theory a contest lasts about {float(f'{mean:.2g}'):,.0f} years, so --years "
                f"{float(f'{3 * mean:.2g}'):.0f} would decide most"
            )
        print(f"{percent(undecided)} of the replicates are undecided. {advice}.")
    return None if theory.caveat else theory


def _show_shares(names: pd.Series, heading: str) -> None:
    tally = names.value_counts(sort=False)
    rows = [(name, count, *proportion(count, len(names))[:3]) for name, count in tally.items()]
    columns = [names.name, "replicates", "share", "low", "high"]
    output.show(pd.DataFrame(rows, columns=columns), heading, digits=3)


@asking(*MODEL, "R0", "start", *SCHEDULE, "years", "step", *SAMPLING, *OUTPUT)
def converge(
    asked: Request,
    sizes: Annotated[str, typer.Option(help="Sizes, separated by commas.")] = "1,4,16,64",
) -> None:
    """Test that the simulation closes on the ODE as it grows.

    By default, 200 replicates of 200 years at each size. Writes converge.csv, .json, .parquet and
    .png, and exits with 1 if the verdict is a failure.
    """
    p = asked.model
    times = _times(asked, 200)
    scales = [parse_value("sizes", size) for size in sizes.split(",")]
    files = asked.reserve("converge")
    result = asked.run("Simulating", compare.convergence, p, times, sizes=scales)
    output.show_parameters(p)
    count = len(result.ensembles[0].replicates)
    print(f"{count:,} replicates of {times[-1]:g} years at each size, seed {result.seed}")
    print(f"Errors are in individuals per unit of size, with 95% intervals.\n\n{result}")
    files.write(result, lambda plots: plots.convergence_figure(result), asked.start | asked.options)
    if not result.passed:
        raise typer.Exit(1)
