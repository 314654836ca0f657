"""The jobs that a study can do for each scenario: how their rows are made, and summed up."""

import functools
import itertools
import math
import types
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.engines.running import run, run_batch
from abm.engines.setting_up import habitat_under
from abm.jobs.batch import batch_of, workloads
from abm.jobs.engine import Engine
from abm.jobs.habitats import Habitat
from abm.jobs.job import Job, Output
from abm.jobs.lost_females import lost_share
from abm.jobs.notices import heard_by
from abm.jobs.workload import MAX_EVENTS, check_events
from abm.results.ensemble import counts_frame
from compare.contests import fixation, group_invasion, invasion, island, switching
from compare.contests.splitting import Run, Splitting
from compare.inputs.scenarios import Scenario
from compare.studies.balance import balance_point
from compare.studies.manifest import StudySettings
from compare.theory.thresholds import THRESHOLDS, checked_thresholds
from ode.analyses.bistability import checked_range
from ode.analyses.trajectories import time_grid
from ode.model.measures import MEASURES
from ode.model.states import STRATEGIES, States
from ode.support import checks, parallel
from ode.support.messages import Argument, about, refusal


class Work(NamedTuple):
    """What one scenario needs done."""

    rows: Callable[[range, parallel.Progress], pd.DataFrame]
    """Computes some replicates, in any process."""
    piece: int
    """Enough replicates to keep the kernel's lanes full, and few enough rows to hold in memory."""
    job: Job | None
    plain: bool = False
    """Whether the rows are just the job's replicates, which can share lanes with others."""
    budget: float = math.inf
    """The events after which it is given up, if their number cannot be known beforehand."""


class Running(NamedTuple):
    """How all of a study's scenarios are run."""

    settings: StudySettings
    engine: Engine
    max_events: float | None
    """In place of the job's own limit."""


class Columns(NamedTuple):
    """Those that a job's results have, in its rows or its summary, beside replicates and seeds."""

    shares: dict[str, str]
    """Those that add up to 1, by outcome."""
    shown: list[str]
    """What else is worth printing."""
    others: list[str]
    leads: Mapping[str, str] = types.MappingProxyType({})
    """The shares in which each strategy leads."""

    @property
    def names(self) -> set[str]:
        common = ["scenario", "replicate", "replicates", "seed"]
        return {*common, *self.shares.values(), *self.shown, *self.others, *self.leads.values()}


class Reading(NamedTuple):
    """What it takes to name the outcomes in a scenario's rows."""

    states: States
    closed: bool
    """Whether no female and no child ever comes from outside."""


class Kind(NamedTuple):
    options: dict[str, Any]
    """The settings of this job alone, with their defaults."""
    replicates: int
    work: Callable[[Scenario, Running, int], Work]
    """The number is the scenario's seed."""
    summary: Callable[[Reading, pd.DataFrame], dict[str, Any]]
    """From a scenario's `last_rows`."""
    columns: Callable[[States], Columns]
    has_start: bool = False
    """Whether it starts from R0, and so can use any engine, groups and ages."""
    format: int = 2
    """The lowest of a study's folder whose readers know it."""


def simulating(job: Job) -> Work:
    piece = max(1, min(job.runner.study_piece, 2**19 // (len(job.times) * job.habitat.group_count)))
    return Work(functools.partial(_simulated, job), piece, job, plain=True)


def _simulated(job: Job, replicates: range, report: parallel.Progress) -> pd.DataFrame:
    return simulated([(job, replicates)], report)[0]


def simulated(pieces: list[tuple[Job, range]], report: parallel.Progress) -> list[pd.DataFrame]:
    """Return the rows of some pieces. Those of the compiled engines are run side by side.

    A piece's `attrs` have what its user must be told: the engine's notices, and the `lost_share`.
    """
    jobs = [job for job, _ in pieces]
    indices = [np.array(span) for _, span in pieces]
    if len(pieces) > 1:
        cases = np.arange(len(jobs)).repeat(list(map(len, indices)))
        output = run_batch(batch_of(jobs), cases, np.concatenate(indices), progress=report)
        return _rows_of(jobs, indices, output)
    notices: list[str] = []
    with heard_by(notices.append):
        output = run(jobs[0], indices[0], workers=1, progress=report)[0]
    (rows,) = _rows_of(jobs, indices, output)
    remarks = {"notices": notices, "lost_share": lost_share(jobs[0], output)}
    rows.attrs = {name: remark for name, remark in remarks.items() if remark}
    return [rows]


def _rows_of(jobs: list[Job], indices: list[np.ndarray], output: Output) -> list[pd.DataFrame]:
    edges = np.cumsum([0, *map(len, indices)])
    if not jobs[0].stop:  # a study's scenarios share their times, and one frame is quicker to make
        times = jobs[0].times
        states = jobs[0].table.states
        counts = jobs[0].by_group(output.counts).sum(axis=2)
        rows = counts_frame(states, counts, np.concatenate(indices), times)
        return [rows.iloc[a:b] for a, b in itertools.pairwise(edges * len(times))]
    outputs = map(Output, *(np.split(array, edges[1:-1]) for array in output))
    return list(map(fixation.runs_frame, jobs, indices, outputs, fixation.viable_strategies(jobs)))


def check_work(works: Mapping[str, tuple[Work, float]], max_events: float) -> None:
    """Refuse a named scenario if so many of its replicates would take too many events."""
    jobs = {name: work.job for name, (work, _) in works.items() if work.plain and work.job}
    for name, load in zip(jobs, workloads(list(jobs.values())) if jobs else (), strict=True):
        with about(f"scenario {name!r}:"):
            check_events(works[name][1] * load.events, max_events, load.unbounded)


@functools.lru_cache(maxsize=1)
def study_times(years: float, step: float) -> np.ndarray:
    times = time_grid(years, step)
    checks.fits_in_memory("one replicate", 300 * len(times), "take a longer step")
    return times


def _habitat_of(row: Scenario, engine: Engine) -> Habitat:
    """A default is not passed on, since the groups' own rows may leave no place for it."""
    size = row.size if "size" in row.named else None
    R0 = row.R0 if "R0" in row.named else None
    return habitat_under(
        engine, row.parameters, size=size, R0=R0, start=row.start, groups=row.groups, ages=row.ages
    )


def _trajectories(row: Scenario, running: Running, seed: int) -> Work:
    times = study_times(running.settings["years"], running.settings["step"])
    engine = running.engine
    return simulating(Job(_habitat_of(row, engine), times, seed, engine=engine))


def _fixation(row: Scenario, running: Running, seed: int) -> Work:
    habitat = _habitat_of(row, running.engine)
    job = fixation.fixation_job(
        habitat, seed, running.engine, running.settings["horizon"], running.settings["follow"]
    )
    return simulating(job)


def _invasion(row: Scenario, running: Running, seed: int) -> Work:
    method = invasion.splitting(
        row.parameters,
        running.settings["invader"],
        running.settings.get("resident"),
        size=row.size,
        seed=seed,
        follow=running.settings["follow"],
    )
    budget = running.max_events or MAX_EVENTS
    return Work(functools.partial(_invasion_runs, method, budget), 1, method.job, budget=budget)


def _invasion_runs(
    method: Splitting, budget: float, indices: range, report: parallel.Progress
) -> pd.DataFrame:
    runs = [method.run(index, budget, report) for index in indices]
    if any(one.undecided for one in runs):  # a stored piece must not depend on the budget
        check_spent(math.inf, budget)
    return invasion.runs_frame(indices, runs)


def check_spent(events: float, budget: float) -> None:
    if events > budget:
        raise refusal(
            f"the runs have taken over {budget:.2g} events; raise ", Argument("max_events")
        )


def _group_invasion(row: Scenario, running: Running, seed: int) -> Work:
    method = island.island(
        row.parameters, row.size, running.settings["daughters"], running.settings["sons"], seed
    )
    budget = running.max_events or MAX_EVENTS
    check_events(row.replicates * group_invasion.expected_events(method), budget)
    return Work(functools.partial(_island_runs, method), 1, method.job, budget=budget)


def _island_runs(method: island.Island, indices: range, report: parallel.Progress) -> pd.DataFrame:
    return pd.DataFrame([method.run(index, report) for index in indices])


def _switching(row: Scenario, running: Running, seed: int) -> Work:
    limit = running.max_events or switching.EVENT_LIMIT
    thresholds = checked_thresholds(running.settings.get("thresholds", THRESHOLDS))
    job = switching.switching_job(
        row.parameters, row.size, seed, row.replicates, thresholds, max_events=limit
    )
    return Work(functools.partial(switching.run_cycles, job, thresholds), switching.PIECE, job)


def _balance(row: Scenario, running: Running, seed: int) -> Work:
    checked_range(row.parameters, running.settings["along"], running.settings["bounds"])
    if row.replicates != 1:
        raise ValueError("the balance is found by theory, and takes no replicates")
    return Work(
        functools.partial(_balance_row, row, running.settings["along"], running.settings["bounds"]),
        1,
        None,
    )


def _balance_row(
    row: Scenario, along: str, bounds: list[float], _: range, report: parallel.Progress
) -> pd.DataFrame:
    found = balance_point(row.parameters, along, bounds, size=row.size)
    values = (
        (found.value, found.ASR, found.caveat)
        if found
        else (math.nan, math.nan, "none within the bounds")
    )
    return pd.DataFrame([(0, *values)], columns=["replicate", "balance", "ASR", "caveat"])


def last_rows(piece: pd.DataFrame) -> pd.DataFrame:
    """Return the row of each replicate that a summary needs."""
    if "t" not in piece:
        return piece
    step = int(piece["t"].to_numpy().argmax()) + 1
    return piece.iloc[step - 1 :: step]


def _trajectories_summary(reading: Reading, ends: pd.DataFrame) -> dict[str, Any]:
    states, closed = reading
    counts = ends.to_numpy()[:, 2 : 2 + len(states)]  # after the replicate and the time
    outcomes = states.outcome(counts, closed)
    leaders = states.majority(counts, closed)  # where a lost strategy comes back
    results: dict[str, Any] = {f"p_{name}": (outcomes == name).mean() for name in states.outcomes}
    results |= {f"leads_{name}": (leaders == name).mean() for name in states.strategies}
    for name, values in states.measures(counts).items():
        defined = values[~np.isnan(values)]
        count = len(defined)
        results[f"{name}_mean"] = defined.mean() if count else math.nan
        results[f"{name}_se"] = defined.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
        results[f"{name}_n"] = float(count)
    return results | {"replicates": len(ends)}


def _named(prefix: str, names: Iterable[str]) -> dict[str, str]:
    return {name: f"{prefix}_{name}" for name in names}


KINDS = {
    "trajectories": Kind(
        options={"years": 500, "step": None},
        replicates=1000,
        work=_trajectories,
        summary=_trajectories_summary,
        columns=lambda states: Columns(
            shares=_named("p", states.outcomes),
            shown=["ASR_mean", "R_mean"],
            others=[
                "t",
                *states,
                *(x + end for x in MEASURES for end in ("", "_mean", "_se", "_n")),
            ],
            leads=_named("leads", states.strategies),
        ),
        has_start=True,
        format=1,
    ),
    "fixation": Kind(
        options={"horizon": None, "follow": fixation.FOLLOW},
        replicates=1000,
        work=_fixation,
        summary=lambda reading, runs: fixation.runs_summary(reading.states, runs),
        columns=lambda states: Columns(
            shares=_named("p", (*states.strategies, "undecided")),
            shown=["low", "high", "p_winner_died_out", "mean_time"],
            others=["outcome", "time", "winner_died_out", "winner_viable", "events"],
        ),
        has_start=True,
        format=1,
    ),
    "invasion": Kind(
        options={"invader": None, "resident": None, "follow": fixation.FOLLOW},
        replicates=32,
        work=_invasion,
        summary=lambda _, runs: invasion.runs_summary(runs),
        columns=lambda _: Columns(
            shares={}, shown=["p", "se", "low", "high", "p_died_out"], others=list(Run._fields)
        ),
    ),
    "switching": Kind(
        options={"thresholds": None},
        replicates=200,
        work=_switching,
        summary=lambda _, rows: switching.cycles_summary(rows),
        columns=lambda _: Columns(
            shares=_named("share", STRATEGIES),
            shown=[
                "low",
                "high",
                "p_died_out",
                *(f"stay_{x}{y}" for x in STRATEGIES for y in ("", "_se")),
            ],
            others=[*STRATEGIES, "events"],
        ),
    ),
    "group_invasion": Kind(
        options={"daughters": None, "sons": None},
        replicates=group_invasion.FIRST_RUNS,
        work=_group_invasion,
        summary=lambda _, runs: group_invasion.runs_summary(runs),
        columns=lambda _: Columns(
            shares={},
            shown=["verdict", *(f"{x}_{name}" for name in STRATEGIES for x in ("emigrants", "se"))],
            others=[
                *island.COLUMNS,
                "events",
                "caveat",
                *(f"{x}_{name}" for name in STRATEGIES for x in ("low", "high")),
            ],
        ),
        format=4,
    ),
    "balance": Kind(
        options={"along": None, "bounds": None},
        replicates=1,
        work=_balance,
        summary=lambda _, rows: rows.iloc[0, 1:].to_dict() | {"replicates": 1},
        columns=lambda _: Columns(shares={}, shown=["balance", "ASR"], others=["caveat"]),
    ),
}
