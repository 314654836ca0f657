"""The sweep command."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

import compare
from compare.cli import options as o
from compare.cli import output
from compare.studies.inputs.ages import ages_of
from compare.studies.inputs.groups import groups_of
from compare.studies.inputs.settings import Settings, parse_ageing, parse_dispersal, read_settings
from compare.studies.plans import SETTINGS, check_takes_groups, dispersal_of
from ode.model.parameters import Parameters, with_variants
from ode.support.messages import warn_of

SHOWN = 40
"""The most scenarios that are printed."""


def sweep(
    file: Annotated[Path, typer.Argument(help="A CSV, TSV or xlsx table, or a TOML grid.")],
    *,
    out: Annotated[Path, typer.Option(help="The study's folder.")],
    job: Annotated[
        str | None,
        typer.Option(
            help="trajectories (the default), fixation, invasion, switching, balance or "
            "group_invasion."
        ),
    ] = None,
    preset: o.Preset = None,
    variant: o.Variants = None,
    changes: o.Set = None,
    growth: o.Growth = None,
    R0: o.Share = None,
    start: Annotated[str | None, typer.Option(help="settled, in place of the paper's.")] = None,
    years: o.Years = None,
    step: o.Step = None,
    horizon: o.Horizon = None,
    invader: o.Invader = None,
    resident: o.Resident = None,
    along: o.Along = None,
    groups: o.Groups = None,
    daughters: o.Daughters = None,
    sons: o.Sons = None,
    moves: o.Moves = None,
    links: o.Links = None,
    ages: o.Ages = None,
    life_table: o.LifeTable = None,
    maturity: o.Maturity = None,
    fertility: o.Fertility = None,
    replicates: o.Replicates = None,
    size: o.Size = None,
    seed: o.Seed = None,
    engine: o.Engine = None,
    label: Annotated[
        list[str] | None, typer.Option(help="A column to carry along, whatever its heading.")
    ] = None,
    encoding: o.Encoding = None,
    sheet: o.Sheet = None,
    max_events: o.MaxEvents = None,
    workers: o.Workers = None,
    columns: o.Columns = None,
    figure: o.Figure = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")
    ] = None,
) -> None:
    """Run or resume a study from a table or a grid.

    The options fill in what the file leaves out. Writes the study's pieces, summary.csv and
    summary.png into its folder.
    """
    passed_on = {*SETTINGS, "max_events", "encoding", "sheet", "workers"} - {"along"}
    flags = {name: value for name, value in locals().items() if name in passed_on}
    variants = o.variants(variant)
    files = output.Files(out / "summary", [".csv"], True, o.figure_format(figure), columns)
    of_file = Settings(variants=variants)
    if file.suffix.lower() == ".toml":  # a grid may define variants and groups of its own
        of_file = read_settings(file, [], encoding, variants)
    p = with_variants(of_file.variants, {})  # for the names that --set may use
    assigned = o.assignments(p, changes)
    # A variant's parameter is an argument by itself, and the paper's go into `changes`.
    given: dict[str, Any] = {name: x for name, x in assigned.items() if name not in vars(p)}
    given["changes"] = {name: x for name, x in assigned.items() if name in vars(p)}
    given |= o.given(**flags)
    for name, bounds in o.ranges(p, "--along", [along] if along else []).items():
        given |= {"along": name, "bounds": bounds}
    given |= {
        "variants": variants,
        "base": preset and Parameters.preset(preset),
        "labels": label or (),
    }
    notes: list[str] = []
    if typed := o.given(groups=groups, moves=moves, links=links):
        check_takes_groups(job or of_file.values.get("job", "trajectories"))
        parsed = {name: parse_dispersal(name, value, Path()) for name, value in typed.items()}
        given["groups"] = groups_of(dispersal_of(of_file, p, given) | parsed, p, notes, encoding)
    if typed := o.given(ages=ages, life_table=life_table, maturity=maturity, fertility=fertility):
        parsed = {name: parse_ageing(name, value, Path()) for name, value in typed.items()}
        is_its_sheet = life_table is not None and file.suffix.lower() != ".xlsx"
        its_sheet = given.pop("sheet", None) if is_its_sheet else None
        given["ages"] = ages_of(of_file.ageing | parsed, notes, encoding, its_sheet)
    warn_of(notes)
    with ExitStack() as stack:
        if scheduler:
            o.require_extra("dask", "distributed")
            from distributed import Client

            given["executor"] = stack.enter_context(Client(scheduler, timeout=10))
        bar = stack.enter_context(output.progress_bar("Simulating"))
        study = compare.sweep(file, out, **given, progress=bar)

    _report(study, has_variants=bool(of_file.variants))
    files.write(study.summary, lambda plots: plots.study(study))


def _report(study: compare.Study, *, has_variants: bool) -> None:
    summary = study.summary
    total = summary["replicates"].sum()
    print(
        f"{len(summary):,} scenarios, seed {study.seed}: {study.computed:,} replicates computed, "
        f"{total - study.computed:,} already there"
    )
    for note in study.notes:
        print(f"Note: {note}")
    declared = study._columns
    shown = {"scenario", "replicates", *declared.shares.values(), *declared.shown}
    if has_variants:
        shown |= set(declared.leads.values())
    output.show(summary[[name for name in summary if name in shown]][:SHOWN])
    if len(summary) > SHOWN:
        print(f"... and {len(summary) - SHOWN:,} more in summary.csv")
