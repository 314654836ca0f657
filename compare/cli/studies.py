"""The sweep command."""

from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import typer

import compare
from compare.cli import options as o
from compare.cli import output
from compare.cli.advice import in_options
from compare.inputs.settings import Settings, parse_ageing, parse_dispersal, read_settings
from compare.studies.folder import Folder
from compare.studies.plans import SETTINGS, Source, plan_for
from compare.studies.results import columns_of
from compare.studies.sweeps import carry_out
from compare.studies.varied import one_at_a_time
from ode.model.parameters import Parameters, with_variants
from ode.support.messages import Message, kept_in, warn_of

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
    thresholds: o.Thresholds = None,
    groups: o.Groups = None,
    daughters: o.Daughters = None,
    sons: o.Sons = None,
    moves: o.Moves = None,
    links: o.Links = None,
    ages: o.Ages = None,
    life_table: o.LifeTable = None,
    maturity: o.Maturity = None,
    fertility: o.Fertility = None,
    birth_sex_ratio: o.BirthSexRatio = None,
    curve: o.Curve = None,
    replicates: o.Replicates = None,
    size: o.Size = None,
    population: o.Population = None,
    adults: o.Adults = None,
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
    summary.png into its folder; and ranking.png, if the rows change one setting each.
    """
    flags = o.given(**locals())
    variants = o.variants(variant)
    files = output.Files(out / "summary", [".csv"], True, o.figure_format(figure), columns)
    of_file = Settings(variants=variants)
    if file.suffix.lower() == ".toml":  # a grid may define variants of its own
        of_file = read_settings(file, [], encoding, variants)
    p = with_variants(of_file.variants, {})  # for the names that --set may use

    assigned = o.assignments(p, changes)
    given = {name: value for name, value in assigned.items() if name not in vars(p)}  # R0
    given |= {name: flags[name] for name in flags.keys() & SETTINGS - {"along"}}
    for name, bounds in o.ranges(p, "--along", [along] if along else []).items():
        given |= {"along": name, "bounds": bounds}

    folder = Folder(out)
    is_of_life_table = life_table is not None and file.suffix.lower() != ".xlsx"
    source = Source(
        file,
        labels=label or (),
        encoding=encoding,
        sheet=None if is_of_life_table else sheet,
        dispersal=parse_dispersal(flags, Path()),
        ageing=parse_ageing(flags, Path()),
        life_table_sheet=sheet if is_of_life_table else None,
        stored_labels=folder.labels(),
    )
    notes: list[str] = []
    with kept_in(notes):
        plan = plan_for(
            source,
            given,
            notes,
            base=Parameters.preset(preset) if preset else None,
            variants=variants,
            changes={name: value for name, value in assigned.items() if name in vars(p)},
        )

    with ExitStack() as stack:
        client = None
        if scheduler:
            o.require_extra("dask", "distributed")
            from distributed import Client

            client = stack.enter_context(Client(scheduler, timeout=10))
        bar = stack.enter_context(output.progress_bar("Simulating"))
        study = carry_out(
            plan,
            folder,
            notes,
            max_events=max_events,
            workers=workers,
            executor=client,
            progress=bar,
        )
    _report(study, has_variants=bool(of_file.variants))
    files.write(study.summary, lambda plots: plots.study(study))
    if "p_multiple_mating" in study.summary and one_at_a_time(study.summary):
        ranking = output.Files(out / "ranking", [], True, o.figure_format(figure), columns)
        has_ages = plan.surroundings.ages is not None
        ranking.write(study.summary, lambda plots: _ranking(plots, study, has_ages=has_ages))


def _ranking(plots: ModuleType, study: compare.Study, *, has_ages: bool) -> Any:
    """With true ages that by the switch comes first, since it nearly always tells something."""
    try:
        if has_ages:
            return plots.rankings.both_rankings(study)
    except ValueError as error:
        warn_of([Message("the ranking by the switch is left out: ", error)])
    return plots.ranking(study)


def _report(study: compare.Study, *, has_variants: bool) -> None:
    summary = study.summary
    total = summary["replicates"].sum()
    print(
        f"{len(summary):,} scenarios, seed {study.seed}: {study.computed:,} replicates computed, "
        f"{total - study.computed:,} already there"
    )
    for note in study.notes:
        print(f"Note: {in_options(note)}")
    declared = columns_of(study)
    shown = {"scenario", "replicates", *declared.shares.values(), *declared.shown}
    if has_variants:
        shown |= set(declared.leads.values())
    output.show(summary[[name for name in summary if name in shown]][:SHOWN])
    if len(summary) > SHOWN:
        print(f"... and {len(summary) - SHOWN:,} more in summary.csv")
