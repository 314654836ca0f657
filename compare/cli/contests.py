"""The commands that ask who wins: fixation, invasion and switching."""

from typing import Annotated

import numpy as np
import pandas as pd
import typer

import compare
from abm.jobs.scaling import rounded_state
from abm.results.simulated import at_its_size, beyond_ode, beyond_theory
from compare.cli import output
from compare.cli.requests import MODEL, OUTPUT, SAMPLING, SIZE, START, Request, asking
from compare.cli.site_check import check_site, show_switch
from compare.inputs.settings import AGEING, DISPERSAL, parse_value
from ode.model.parameters import states_of
from ode.model.states import in_words
from ode.model.stored import as_data
from ode.starts.single import sized
from ode.support import checks


@asking(
    *MODEL,
    *START,
    *SIZE,
    *DISPERSAL,
    *AGEING,
    "encoding",
    "sheet",
    "horizon",
    "follow",
    *SAMPLING,
    *OUTPUT,
)
def fixation(
    asked: Request,
    precision: Annotated[
        float | None, typer.Option(help="Run until the 95% interval has this half-width.")
    ] = None,
    survival: Annotated[
        float | None, typer.Option(help="Also estimate the chance of surviving so many years.")
    ] = None,
) -> None:
    """Find who wins: by simulation, by theory and in the ODE.

    By default, 1,000 replicates run until a strategy is lost. Writes fixation.csv (a row per
    replicate), .json, .parquet and .png, and with a life table demography.png.
    """
    if survival is not None:
        checks.positive("--survival", survival)
    p = asked.parameters
    files = asked.reserve("fixation")
    result = asked.run("Simulating", compare.fixation, p, precision=precision)
    theory = compare.Prediction(caveat="it needs one population, and exactly two strategies")
    if len(states_of(p).strategies) == 2 and not beyond_theory(result):
        first = rounded_state(result.start, result.size)
        theory = compare.predict_fixation(p, start=first, size=result.size)
    _report_fixation(result, theory)
    show_switch(result)
    files.write(result, lambda plots: plots.fixation_figure(result, theory))
    check_site(asked, result)
    if survival is not None:
        asked.options.pop("horizon", None)
        asked.options.pop("follow", None)
        same = {name: result.settings[name] for name in ("seed", "replicates")}
        alive = asked.run("Survival", compare.survival, p, survival, **same)
        print("Survival to year {:g}: {:.3f} ({:.3f} to {:.3f})".format(survival, *alive))


def _report_fixation(result: compare.Fixation, theory: compare.Prediction) -> None:
    output.show_parameters(result.parameters, result.ages, result.groups)
    print(f"{len(result.runs):,} replicates {at_its_size(result)}, seed {result.seed}")
    table = result.table.rename(columns={"probability": "simulation"})
    table = table[["outcome", "runs", "simulation", "low", "high"]].assign(
        theory=[getattr(theory, f"p_{name}", np.nan) for name in table["outcome"]],
        ODE=table["ode"].astype(int),
    )
    if beyond_ode(result):
        table = table.drop(columns=["theory", "ODE"])
    output.show(table, "Probability of each winner, with 95% intervals", digits=3)
    by_ode = "" if beyond_ode(result) else f"The ODE gives: {result.ode_outcome}\n"
    if result.p_undecided == 1:
        print(f"\n{by_ode}Note: {result.caveat}.")
        return
    times = f"{result.mean_time:.0f} (standard error {result.mean_time_se:.0f}) simulated"
    if np.isfinite(theory.mean_time):
        times += f", {theory.mean_time:.0f} by theory"
    print(f"\nMean years to the loss: {times}")
    print(by_ode, end="")
    if result.p_undecided:
        print(f"The mean leaves out the runs still undecided after {result.horizon:g} years.")
    decided = result.runs.dropna(subset="time")
    print(
        f"Winners that died out within {result.follow:g} years: {decided['winner_died_out'].sum()}"
    )
    if doomed := (~decided["winner_viable"]).sum():
        print(f"Winners that cannot live alone in the ODE: {doomed}")


@asking(*MODEL, "invader", "resident", *SIZE, "seed", "max_events", *OUTPUT)
def invasion(
    asked: Request,
    precision: Annotated[
        float, typer.Option(help="The standard error wanted, as a share of the chance.")
    ] = 0.1,
) -> None:
    """Find the chance that one male's strategy takes over.

    By default, for every invader and resident. Writes invasion.csv (a row each), .json and .png,
    and a .parquet for each row.
    """
    p = asked.parameters
    settings = asked.options
    settings["precision"] = precision
    settings["seed"] = checks.seed(settings.get("seed"))
    strategies = states_of(p).strategies
    invaders = _strategies_for("invader", settings.pop("invader", None), strategies)
    residents = _strategies_for("resident", settings.pop("resident", None), strategies)
    contests = {f"_{x}_among_{y}.parquet": (x, y) for x in invaders for y in residents if x != y}
    if not contests:
        raise ValueError("the invader and the resident must differ")
    files = asked.reserve("invasion", ".csv", ".json", *contests)
    theories = [
        compare.predict_invasion(p, kind, size=settings.get("size", 1))
        for kind, _ in contests.values()
        if len(strategies) == 2
    ]
    results = [
        asked.run(f"Invasion by {in_words(kind)}", compare.invasion, p, kind, resident=host)
        for kind, host in contests.values()
    ]
    names = ["invader", "p", "se", "low", "high", "p_died_out", "neutral", "events", "resident"]
    table = pd.DataFrame({name: [getattr(one, name) for one in results] for name in names})
    table.insert(5, "theory", [theory.p for theory in theories] or np.nan)
    output.show_parameters(p)
    print(f"At {sized(p, results[0].size, results[0].resident)}, seed {results[0].seed}")
    output.show(table, "One male's chance to take over, with 95% intervals", digits=3)
    files.write(
        table,
        lambda plots: plots.invasion_chances(results, theories),
        as_data(p) | settings | {"invaders": invaders, "residents": residents},
        dict(zip(contests, results, strict=True)),
    )


def _strategies_for(role: str, named: str | None, strategies: tuple[str, ...]) -> list[str]:
    return (
        [checks.choice(role, parse_value(role, named), strategies)] if named else list(strategies)
    )


@asking(*MODEL, *SIZE, "cycles", "thresholds", "seed", "max_events", *OUTPUT)
def switching(asked: Request) -> None:
    """Find how long a population stays with each strategy.

    It needs a model in which a lost strategy comes back, such as --variant inheritance. Writes
    switching.csv (a row per cycle), .json, .parquet and .png.
    """
    p = asked.parameters
    files = asked.reserve("switching")
    result = asked.run("Simulating", compare.switching, p)
    theory = compare.predict_switching(p, size=result.size, thresholds=result.thresholds)

    output.show_parameters(p)
    print(f"{len(result.stays):,} cycles at {sized(p, result.size)}, seed {result.seed}")
    table = result.table.assign(
        theory=[theory.stay_guarding, theory.stay_multiple_mating],
        theory_share=[theory.share_guarding, theory.share_multiple_mating],
    )
    output.show(table, "Stays in years and shares of the time, with 95% intervals", digits=3)
    files.write(result, lambda plots: plots.switching_figure(result, theory))
