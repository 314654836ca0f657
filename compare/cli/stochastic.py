"""The commands that simulate one parameter set: run, converge and fixation."""

import dataclasses
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

import abm
import compare
import ode
from abm.scaling import ode_beside, rounded_state
from compare.cli import options as o
from compare.cli import output
from compare.contests.fixation import ode_outcome
from compare.statistics import proportion
from compare.studies.inputs.settings import parse_value
from compare.studies.results import write_csv
from ode.model.state import OUTCOMES
from ode.support import checks


def run(
    file: o.File = None,
    preset: o.Preset = None,
    changes: o.Set = None,
    R0: o.Share = None,
    years: o.Years = None,
    step: o.Step = None,
    replicates: o.Replicates = None,
    size: o.Size = None,
    seed: o.Seed = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    csv: Annotated[bool, typer.Option("--csv", help="Write the counts as CSV too.")] = False,
    out: o.Out = o.RESULTS,
    overwrite: o.Overwrite = False,
) -> None:
    """Simulate replicates and set them beside the ODE.

    By default, 1,000 replicates of 500 years. Writes run.parquet and run.png.
    """
    flags = {"years": years, "step": step, "replicates": replicates, "size": size}
    asked = o.request(file, preset, changes, R0, seed=seed, engine=engine, **flags)
    p, times = asked.parameters, _times(asked.options, 500)
    paths = output.reserve(out, overwrite, "run.parquet", "run.png", *["run.csv"] * csv)
    with output.progress_bar("Simulating") as bar:
        runs = abm.simulate(p, times, **asked.start, **asked.options, workers=workers, progress=bar)

    with output.writing(paths):
        runs.save(paths[0])
        if csv:
            runs.to_csv(paths[2])
        _report(runs)
        plots = output.plotting()
        plots.save(plots.ensemble_figure(runs), paths[1])


def _times(options: dict[str, Any], default: float) -> np.ndarray:
    years = options.pop("years", default)
    return ode.time_grid(years, options.pop("step", years / 100))


def _report(runs: abm.Ensemble) -> None:
    p, count, year = runs.parameters, len(runs.replicates), runs.times[-1]
    output.show_parameters(p)
    print(
        f"{count:,} replicates at size {runs.size:g}, seed {runs.seed}, engine {runs.engine}: "
        f"{runs.events.sum():,} events"
    )
    last = dataclasses.replace(runs, times=runs.times[-1:], counts=runs.counts[:, -1:])
    table = last.summary()[["state", "mean", "se", "sd", "q05", "median", "q95", "n"]]
    table.insert(
        1, "ODE", ode_beside(p, runs.start, runs.size, last.times).loc[0, table["state"]].array
    )
    output.show(table, f"In year {year:g}")
    tally = runs.outcomes().value_counts()
    shares = [(name, tally[name], *proportion(tally[name], count)[:3]) for name in OUTCOMES]
    output.show(
        pd.DataFrame(shares, columns=["outcome", "replicates", "share", "low", "high"]),
        f"Outcomes by year {year:g}, with 95% intervals (mixed: both strategies remain)",
        digits=3,
    )
    print(f"\nIn the long run the ODE gives: {ode_outcome(p, runs.start, runs.size)}")


def converge(
    file: o.File = None,
    preset: o.Preset = None,
    changes: o.Set = None,
    R0: o.Share = None,
    sizes: Annotated[str, typer.Option(help="Sizes, separated by commas.")] = "1,4,16,64",
    years: o.Years = None,
    step: o.Step = None,
    replicates: o.Replicates = None,
    seed: o.Seed = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    out: o.Out = o.RESULTS,
    overwrite: o.Overwrite = False,
) -> None:
    """Test that the simulation closes on the ODE as it grows.

    By default, 200 replicates of 200 years at each size. Writes converge.csv, .png and .json, and
    exits with 1 if the verdict is a failure.
    """
    flags = {"years": years, "step": step, "replicates": replicates}
    asked = o.request(file, preset, changes, R0, seed=seed, engine=engine, **flags)
    p, times = asked.parameters, _times(asked.options, 200)
    settings = asked.start | asked.options
    settings["sizes"] = [parse_value("sizes", size) for size in sizes.split(",")]
    paths = output.reserve(out, overwrite, "converge.csv", "converge.png", "converge.json")
    with output.progress_bar("Simulating") as bar:
        result = compare.convergence(p, times, **settings, workers=workers, progress=bar)

    output.show_parameters(p)
    count = len(result.ensembles[0].replicates)
    print(f"{count:,} replicates of {times[-1]:g} years at each size, seed {result.seed}")
    print(f"Errors are in individuals per unit of size, with 95% intervals.\n\n{result}")
    with output.writing(paths):
        write_csv(result.table, paths[0])
        settings |= {"seed": result.seed, "replicates": count, "times": times.tolist()}
        output.write_settings(paths[2], parameters=p, **settings)
        plots = output.plotting()
        plots.save(plots.convergence_figure(result), paths[1])
    if not result.passed:
        raise typer.Exit(1)


def fixation(
    file: o.File = None,
    preset: o.Preset = None,
    changes: o.Set = None,
    R0: o.Share = None,
    replicates: o.Replicates = None,
    precision: Annotated[
        float | None, typer.Option(help="Run until the 95% interval has this half-width.")
    ] = None,
    size: o.Size = None,
    horizon: o.Horizon = None,
    follow: Annotated[
        float | None, typer.Option(help="Years to see whether the winner dies out (default 200).")
    ] = None,
    survival: Annotated[
        float | None, typer.Option(help="Also estimate the chance of surviving so many years.")
    ] = None,
    seed: o.Seed = None,
    engine: o.Engine = None,
    workers: o.Workers = None,
    out: o.Out = o.RESULTS,
    overwrite: o.Overwrite = False,
) -> None:
    """Find who wins: by simulation, by theory and in the ODE.

    By default, 1,000 replicates run until a strategy is lost. Writes fixation.csv (a row per
    replicate), .png and .json.
    """
    flags = {"replicates": replicates, "size": size, "horizon": horizon, "follow": follow}
    asked = o.request(file, preset, changes, R0, seed=seed, engine=engine, **flags)
    p, settings = asked.parameters, asked.start | asked.options
    if survival is not None:
        checks.positive("--survival", survival)
    paths = output.reserve(out, overwrite, "fixation.csv", "fixation.png", "fixation.json")
    with output.progress_bar("Simulating") as bar:
        result = compare.fixation(p, **settings, precision=precision, workers=workers, progress=bar)
    theory = compare.predict_fixation(
        p, start=rounded_state(result.start, result.size), size=result.size
    )
    again = {name: getattr(result, name) for name in ("start", "size", "seed", "engine")}
    again["replicates"] = len(result.runs)

    _report_fixation(result, theory)
    with output.writing(paths):
        write_csv(result.runs, paths[0])
        limits = {"horizon": result.horizon, "follow": result.follow}
        output.write_settings(paths[2], parameters=p, **again, **limits)
        plots = output.plotting()
        plots.save(plots.fixation_figure(result, theory), paths[1])
    if survival is not None:
        with output.progress_bar("Survival") as bar:
            alive = compare.survival(p, survival, **again, workers=workers, progress=bar)
        print("Survival to year {:g}: {:.3f} ({:.3f} to {:.3f})".format(survival, *alive))


def _report_fixation(result: compare.Fixation, theory: compare.Prediction) -> None:
    output.show_parameters(result.parameters)
    print(f"{len(result.runs):,} replicates at size {result.size:g}, seed {result.seed}")
    table = result.table.rename(columns={"probability": "simulation"})
    table = table[["outcome", "runs", "simulation", "low", "high"]].assign(
        theory=[theory.p_guarding, theory.p_multiple_mating, np.nan], ODE=table["ode"].astype(int)
    )
    output.show(table, "Probability of each winner, with 95% intervals", digits=3)
    print(
        f"\nMean years to the loss: {result.mean_time:.0f} (standard error "
        f"{result.mean_time_se:.0f}) simulated, {theory.mean_time:.0f} by theory"
    )
    print(f"The ODE gives: {result.ode_outcome}")
    if result.p_undecided:
        print(f"The mean leaves out the runs still undecided after {result.horizon:g} years.")
    decided = result.runs.dropna(subset="time")
    print(
        f"Winners that died out within {result.follow:g} years: {decided['winner_died_out'].sum()}"
    )
    if doomed := (~decided["winner_viable"]).sum():
        print(f"Winners that cannot live alone in the ODE: {doomed}")
