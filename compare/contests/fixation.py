"""Who wins, and whether anybody survives, by simulation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from abm.batch import odes_of
from abm.ensemble import simulate
from abm.group_job import GroupJob, group_job
from abm.job import Engine, Job, Output, engine_name, own_rules
from abm.results import Placed
from abm.running import replicate_indices, run
from abm.scaling import ode_if_possible, rounded_state, warn_of_lost_strategy
from abm.stops import Stop
from abm.workload import MAX_EVENTS
from compare.statistics import Proportion, proportion, replicates_wanted
from ode.field import field_of
from ode.groups import coupled
from ode.groups.layout import Groups, Layout, lay_out
from ode.model.parameters import Parameters, checked, states_of
from ode.model.schedule import Model
from ode.model.state import State
from ode.model.states import OTHER, States
from ode.solver.endings import ending
from ode.starts import Start, resolve_start, starts_of
from ode.steady_states import one_way_advice, require_lasting_loss
from ode.support import checks, parallel
from ode.support.messages import Api
from ode.support.versions import current_versions

FOLLOW = 200
FIRST_ROUND = 64

ODE_BUDGET = 2e7
"""For the end of the groups' ODE: some seconds, in the solver's units of work."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fixation(Placed, made_by="fixation"):
    """Replicates that ran until a strategy was lost, and what is needed to run them again."""

    runs: pd.DataFrame
    """A row per replicate: outcome (the winner, or `undecided`), time (of the loss, in years),
    winner_died_out (within `follow` years), winner_viable (alone, in the ODE) and events."""
    ode_outcome: str
    """Where the ODE ends from the same, rounded start. It is "unknown" for a Mesa subclass, and
    where the ODE fails or would take long."""
    parameters: Parameters
    start: State
    size: float
    seed: int
    engine: str
    horizon: float
    follow: float
    versions: dict[str, str]
    groups: Groups | None = None
    _given: dict[str, Any] = dataclasses.field(default_factory=dict)
    """With groups, the call's size and start."""
    _of_engine: dict[str, Any] = dataclasses.field(default_factory=dict)
    _REPLACES: ClassVar = {"precision": ("replicates",)}

    def _arguments(self) -> dict[str, Any]:
        own = self._values("seed", "engine", "horizon", "follow")
        return self._placing() | own | {"replicates": len(self.runs)}

    def _main_table(self) -> pd.DataFrame:
        return self.runs

    def probability(self, outcome: str) -> Proportion:
        """Return the share of all replicates with an outcome, and its 95% interval."""
        return share_of(self.runs, checks.choice("outcome", outcome, results_of(self.parameters)))

    @property
    def p_multiple_mating(self) -> float:
        return self.probability("multiple_mating").estimate

    @property
    def p_guarding(self) -> float:
        return self.probability("guarding").estimate

    @property
    def p_undecided(self) -> float:
        return self.probability("undecided").estimate

    @property
    def mean_time(self) -> float:
        """Mean years to the loss, over the decided runs. It is too low if some are undecided."""
        return float(self.runs["time"].mean())

    @property
    def mean_time_se(self) -> float:
        return float(self.runs["time"].sem())

    @property
    def table(self) -> pd.DataFrame:
        """A row per outcome: runs, probability, low, high, mean_time, winner_died_out and ode."""
        groups = self.runs.groupby("outcome", observed=False)
        shares = [self.probability(outcome)[:3] for outcome in results_of(self.parameters)]
        table = pd.DataFrame(shares, groups.size().index, ["probability", "low", "high"])
        table.insert(0, "runs", groups.size())
        return table.assign(
            mean_time=groups["time"].mean(),
            winner_died_out=groups["winner_died_out"].sum(),
            ode=[outcome == self.ode_outcome for outcome in results_of(self.parameters)],
        ).reset_index()

    @property
    def caveat(self) -> str:
        """Empty, or what a reader of the probabilities must know."""
        died = self.runs["winner_died_out"].sum()
        count = len(self.runs)
        notes = [own_rules(self.engine)]
        if self.ode_outcome == "unknown" and not own_rules(self.engine):
            notes.append("the ODE is left out, since it failed or would have taken long")
        if undecided := self.runs["time"].isna().sum():
            lasting = ", and in groups several can persist for good" if self.groups else ""
            notes.append(
                f"in {undecided:,} of {count:,} runs no strategy had won at the horizon of "
                f"{self.horizon:,g} years{lasting}"
            )
        if died:
            notes.append(
                f"in {died:,} of {count:,} runs the winner died out too, within "
                f"{self.follow:g} years"
            )
        return "; ".join(filter(None, notes))

    def __repr__(self) -> str:
        heading = f"Fixation in {len(self.runs):,} replicates {self._sized}, seed {self.seed}"
        table = self.table.round(4).round({"mean_time": 0})
        if self.ode_outcome == "unknown":
            del table["ode"]
        note = self.caveat and f"\nNote: {self.caveat}."
        return f"{heading}\n{table.to_string(index=False)}{note}"


def fixation(
    p: Parameters,
    *,
    R0: float | None = None,
    start: Start | None = None,
    size: float | None = None,
    groups: Groups | None = None,
    replicates: int | None = None,
    precision: float | None = None,
    horizon: float | None = None,
    follow: float = FOLLOW,
    seed: checks.Seed = None,
    engine: Engine = "counts",
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Fixation:
    """Run replicates until only one strategy is left. Replicate i is that of `abm.simulate`.

    If one of two strategies comes back after it was lost, a replicate runs until the other is lost.

    Args:
        size, groups: As in `abm.simulate`. A strategy is lost when no group has it.
        replicates: How many (default 1,000); with `precision`, the most to run.
        precision: Go on until the 95% interval of `p_multiple_mating` has this half-width; with
            more than two strategies, that of each.
        horizon: Years after which a run is undecided. By default 100,000, times a size above 1;
            for groups, in which several strategies may persist, 10,000.
        follow: Years for which the winner is followed, to see whether it dies out too.
        max_events: As in `abm.simulate`.
    """
    scale = checks.positive("size", 1 if size is None else size)
    seed = checks.seed(seed)
    if groups is None:
        job = fixation_job(p, resolve_start(p, R0, start), scale, seed, engine, horizon, follow)
        warn_of_lost_strategy(p, job.start, scale)
    else:
        layout = lay_out(checked(p), groups, size, R0, start)
        job = fixation_job(p, layout, scale, seed, engine, horizon, follow)
    wanted, most = first_round(replicates, precision)

    rising = parallel.rising(progress)
    goal = wanted if precision is None else min(most or math.inf, max(wanted, precision**-2))
    parts = []
    done = 0
    (viable,) = viable_strategies([job])
    while done < wanted:
        indices = replicate_indices(job, range(done, wanted), max_events)
        report = parallel.part(rising, min(done / goal, 1), min(wanted / goal, 1))
        parts.append(
            runs_frame(job, indices, run(job, indices, workers, executor, report)[0], viable)
        )
        runs = pd.concat(parts, ignore_index=True)
        done = wanted
        if precision is not None:
            wanted = replicates_wanted(least_known(runs), precision, most)
    rising(1)
    return Fixation(
        runs=runs,
        ode_outcome=ode_outcome(job),
        **job.placing,
        seed=seed,
        horizon=float(job.times[0]),
        follow=float(follow),
        versions=current_versions(),
    )


def survival(
    p: Model,
    years: float,
    *,
    R0: float | None = None,
    start: Start | None = None,
    size: float | None = None,
    groups: Groups | None = None,
    replicates: int = 1000,
    seed: checks.Seed,
    engine: Engine = "counts",
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Proportion:
    """Estimate the probability that a population is not extinct after so many years.

    The result is a bare number with its interval, so the seed must be given.
    """
    outcomes = simulate(
        p,
        [checks.positive("years", years)],
        replicates=replicates,
        size=size,
        groups=groups,
        R0=R0,
        start=start,
        seed=checks.whole("seed", seed, 0) if seed is None else seed,
        engine=engine,
        records=False,
        max_events=max_events,
        workers=workers,
        executor=executor,
        progress=progress,
    ).outcomes()
    return proportion((outcomes != "extinct").sum(), len(outcomes))


def results_of(p: Model) -> tuple[str, ...]:
    return (*states_of(p).strategies, "undecided")


def least_known(runs: pd.DataFrame) -> Proportion:
    """Return the share that `precision` is about: multiple mating's, or the widest of several."""
    further = runs["outcome"].cat.categories[2:-1]
    shares = [
        share_of(runs, x) for x in ("multiple_mating", *["guarding"] * bool(len(further)), *further)
    ]
    return max(shares, key=lambda share: share.high - share.low)


def first_round(replicates: int | None, precision: float | None) -> tuple[int, int | None]:
    """Return how many replicates to begin with, and the most to run."""
    most = None if replicates is None else checks.whole("replicates", replicates)
    if precision is None:
        return most or 1000, most
    checks.number("precision", precision, 1e-4, 0.5)
    return min(FIRST_ROUND, most or FIRST_ROUND), most


def fixation_job(
    p: Parameters,
    start: State | Layout,
    size: float,
    seed: int,
    engine: Engine,
    horizon: float | None,
    follow: float,
) -> Job:
    field = start.fields([0], None)[0] if isinstance(start, Layout) else field_of(p)
    arising = field.arising
    if not one_way_advice(field):
        require_lasting_loss(field, "fixation", Api("compare.switching"))
    size = checks.positive("size", size)
    usual = 1e4 if isinstance(start, Layout) else 1e5 * max(1, size)
    times = np.full(2, usual if horizon is None else checks.positive("horizon", horizon))
    follow = checks.number("follow", follow, 0)
    stop = Stop(lost=OTHER[arising[0]] if arising else None)
    if isinstance(start, Layout):
        job: Job = group_job(start, seed, engine, times, stop=stop, follow=follow)
    else:
        job = Job(p, start, size, seed, engine, times, stop=stop, follow=follow)
    if job.table.states.outcome(job.first_counts) == "extinct":
        raise ValueError(f"at size {size:g} the start holds neither strategy, so neither can win")
    return job


def viable_strategies(jobs: Sequence[Job]) -> list[list[str]]:
    """Return, for each job of one model, the strategies that can live alone in the ODE."""
    p = checked(jobs[0].parameters)
    field = odes_of(jobs)
    lives = {x: ~np.isnan(starts_of(p, field, 0, None, x)[:, 0]) for x in field.states.strategies}
    return [[name for name in lives if lives[name][i]] for i in range(len(jobs))]


def runs_frame(job: Job, replicates: np.ndarray, output: Output, viable: list[str]) -> pd.DataFrame:
    counts = job.by_group(output.counts).sum(axis=2)
    at_loss = job.table.states.outcome(counts[:, 0])
    later = job.table.states.outcome(counts[:, 1], job.closed)
    if job.stop and job.stop.lost:  # the one that comes back has not lost while it is away
        winner = OTHER[job.stop.lost]
        at_loss = np.where(np.isnan(output.stop_times), "mixed", winner)
    frame = pd.DataFrame(
        {
            "replicate": replicates,
            "outcome": pd.Categorical(
                np.where(at_loss == "mixed", "undecided", at_loss), results_of(job.parameters)
            ),
            "time": output.stop_times,
            "winner_died_out": later == "extinct",
            "winner_viable": np.isin(at_loss, viable),
            "events": output.events,
        }
    )
    if own_rules(engine_name(job.engine)) or (isinstance(job, GroupJob) and job.layout.columns):
        frame["winner_viable"] = pd.array([None] * len(frame), "boolean")
    return frame


def share_of(runs: pd.DataFrame, outcome: str) -> Proportion:
    return proportion((np.asarray(runs["outcome"]) == outcome).sum(), len(runs))


def ode_outcome(job: Job) -> str:
    """Return where the ODE ends from the rounded start, or "unknown"."""
    if own_rules(engine_name(job.engine)):
        return "unknown"
    with ode_if_possible():
        if isinstance(job, GroupJob):
            return _outcome_of_groups(job.layout.rounded())
        return str(ending(checked(job.parameters), rounded_state(job.start, job.size)).outcomes)
    return "unknown"


def _outcome_of_groups(layout: Layout) -> str:
    """Unlike groups are judged after a million years."""
    if layout.uniform:
        return str(ending(checked(layout.model), layout.mean_start).outcomes)
    (end,) = coupled.integrate(layout, np.array([1e6]), rtol=1e-5, budget=ODE_BUDGET)
    if np.isnan(end).any():  # the strategies take turns for ever
        return "unsettled"
    largest = end.max(axis=0)
    return str(layout.table.states.outcome(np.where(largest > 1e-6, largest, 0)))


def runs_summary(states: States, runs: pd.DataFrame) -> dict[str, float]:
    """The columns that a study or a landscape shows for one scenario's runs."""
    estimate, low, high, replicates = share_of(runs, "multiple_mating")
    outcomes = np.asarray(runs["outcome"])
    times = runs["time"].to_numpy()
    others = [name for name in (*states.strategies, "undecided") if name != "multiple_mating"]
    return {
        "p_multiple_mating": estimate,
        "low": low,
        "high": high,
        **{f"p_{name}": (outcomes == name).mean() for name in others},
        "p_winner_died_out": runs["winner_died_out"].to_numpy().mean(),
        "mean_time": math.nan if np.isnan(times).all() else np.nanmean(times),
        "replicates": replicates,
    }
