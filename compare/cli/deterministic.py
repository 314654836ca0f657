"""The commands that need only the ODE: landscape and sensitivity."""

from typing import Annotated

import pandas as pd
import typer

import ode
from compare.cli import options as o
from compare.cli import output
from compare.cli.requests import MODEL, OUTPUT, Request, asking
from compare.studies.results import write_csv
from ode.sampling import RANGES


@asking(*MODEL, "R0", "start", *OUTPUT)
def landscape(asked: Request, axis: o.Axis = None) -> None:
    """Map where the ODE ends over one or two parameters.

    By default the axes are the paper's, L=10:50:101 and t1=30:60:101. Writes landscape.csv, .png
    and .json.
    """
    axes = o.axes(asked.parameters, axis or o.paper_plane(101))
    asked.refuse_set(axes, "an axis")
    paths = asked.reserve("landscape.csv", "landscape.png", "landscape.json")
    with output.progress_bar("Integrating") as bar:
        cells = ode.landscape(
            asked.parameters, axes, **asked.start, workers=asked.workers, progress=bar
        )

    output.show_parameters(asked.parameters)
    table = cells.groupby("outcome")["ASR"].agg(cells="size", lowest_ASR="min", highest_ASR="max")
    output.show(table.reset_index(), f"Outcomes over {' and '.join(axes)}")
    with output.writing(paths):
        write_csv(cells, paths[0])
        output.write_settings(paths[2], asked.parameters, axes=axes, **asked.start)
        plots = output.plotting(asked.columns)
        plots.save(plots.landscape(cells), paths[1])


@asking("variant", "changes", "seed", *OUTPUT)
def sensitivity(
    asked: Request,
    samples: Annotated[int, typer.Option(help="Points in the Latin hypercube.")] = 100_000,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH", help="Replace one of the paper's ranges."),
    ] = None,
    stop: Annotated[
        float, typer.Option(help="Stop at this norm of the derivative; 0 runs to equilibrium.")
    ] = 1e-3,
) -> None:
    """Repeat the paper's sensitivity analysis.

    A variant's own parameters are sampled if --range names them.
    Writes sensitivity.csv, .png and .json, and every sample in sensitivity_samples.csv.
    """
    base, limits = asked.parameters, o.ranges(asked.parameters, "--range", ranges)
    asked.refuse_set(RANGES | limits, "sampled from its range")
    if base.replace(**vars(ode.Parameters())) != base:
        o.warn(
            [f"the paper's parameters are sampled, so their values in {asked.file} are not used"]
        )
    names = [f"sensitivity{ending}" for ending in (".csv", ".png", ".json", "_samples.csv")]
    paths = asked.reserve(*names)
    with output.progress_bar("Integrating") as bar:
        result = ode.sensitivity(
            samples,
            base=base,
            **asked.options,
            ranges=limits,
            stop=stop or None,
            workers=asked.workers,
            progress=bar,
        )

    parts = {"": result.prcc, "_published": result.published, "_p_value": result.p_values}
    every = {name + ending: part[name] for name in result.prcc for ending, part in parts.items()}
    table = pd.DataFrame(every).reset_index()
    print(f"{samples:,} samples, seed {result.seed}; {result.share_kept:.1%} kept (paper: 78.2%)")
    output.show(table, "Partial rank correlations", digits=3)
    output.show(result.asr_with_r.reset_index(), "Partial rank correlation of ASR with R")
    with output.writing(paths):
        write_csv(table, paths[0])
        write_csv(result.samples, paths[3])
        settings = {name: getattr(result, name) for name in ("seed", "ranges", "stop")}
        output.write_settings(paths[2], base, samples=samples, **settings)
        plots = output.plotting(asked.columns)
        plots.save(plots.sensitivity_figure(result), paths[1])
