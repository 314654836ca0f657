"""Who wins, and whether anybody survives, by simulation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from abm.calls.simulate import simulate
from abm.engines.class_ages import result_fields
from abm.engines.running import as_argument, replicate_indices, run
from abm.engines.setting_up import habitat_under
from abm.engines.table import EngineChoice, engine_for, needs_of, own_rules
from abm.jobs.batch import odes_of
from abm.jobs.engine import Engine
from abm.jobs.habitats import Habitat
from abm.jobs.job import Job, Output
from abm.jobs.lost_females import lost_females_notes, lost_share
from abm.jobs.scaling import ode_if_possible
from abm.jobs.stops import Stop
from abm.jobs.workload import MAX_EVENTS
from abm.results.simulated import Simulated, at_its_size, beyond_ode, habitat_of
from compare.statistics import Proportion, proportion, replicates_wanted
from ode.ages.value import Ages
from ode.compiler.kernels import saying_when_compiling
from ode.groups.value import Groups
from ode.model.parameters import Parameters, checked, states_of
from ode.model.schedule import Model
from ode.model.state import State
from ode.model.states import MULTIPLE_MATING, OTHER, States
from ode.starts.single import Start, starts_of
from ode.steady.states import one_way_advice, require_lasting_loss
from ode.support import checks, parallel
from ode.support.docstrings import documented
from ode.support.formats import format_with
from ode.support.messages import Api, warn_of
from ode.support.versions import current_versions

FOLLOW = 200
FIRST_ROUND = 64


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fixation(Simulated, made_by="fixation"):
    """Replicates that ran until a strategy was lost, and what is needed to run them again.

    Attributes:
        runs: A row for each replicate, with the columns replicate, outcome (the winner, or
            `undecided`), time (of the loss, in years), winner_died_out (within `follow` years),
            winner_viable (alone, in the ODE) and events.
        ode_outcome: Where the ODE ends from the same, rounded start. It is "unknown" for true
            ages and a Mesa subclass, and where the ODE fails or would take long.
        horizon: The years after which a run counted as undecided.
        follow: The years for which a winner was followed.
    """

    runs: pd.DataFrame
    ode_outcome: str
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
    _of_engine: dict[str, Any] = dataclasses.field(default_factory=dict)
    ages: Ages | None = None
    _by_ages_alone: bool | None = None
    _REPLACES: ClassVar = {"precision": ("replicates",)}

    def _arguments(self) -> dict[str, Any]:
        contest = self._values("seed", "engine", "horizon", "follow")
        return habitat_of(self).arguments | contest | {"replicates": self._replicates}

    @property
    def _replicates(self) -> int | np.ndarray:
        return as_argument(self.runs["replicate"].to_numpy())

    @property
    def _format(self) -> int:
        """Earlier readers would take a batch for the first replicates, and run those again."""
        return max(super()._format, format_with({"batches": not isinstance(self._replicates, int)}))

    def _main_table(self) -> pd.DataFrame:
        return self.runs

    def probability(self, outcome: str) -> Proportion:
        """Return the share of all replicates with an outcome, and its 95% interval.

        Args:
            outcome: A strategy, or "undecided".
        """
        return share_of(self.runs, checks.choice("outcome", outcome, results_of(self.parameters)))

    @property
    def p_multiple_mating(self) -> float:
        """The share of the replicates that multiple mating won."""
        return self.probability("multiple_mating").estimate

    @property
    def p_guarding(self) -> float:
        """The share of the replicates that guarding won."""
        return self.probability("guarding").estimate

    @property
    def p_undecided(self) -> float:
        """The share of the replicates that nobody had won at the horizon."""
        return self.probability("undecided").estimate

    @property
    def mean_time(self) -> float:
        """Mean years to the loss, over the decided runs. It is too low if some are undecided."""
        return float(self.runs["time"].mean())

    @property
    def mean_time_se(self) -> float:
        """The standard error of `mean_time`, in years."""
        return float(self.runs["time"].sem())

    @property
    def table(self) -> pd.DataFrame:
        """A row per outcome, with runs, probability, low, high, mean_time, winner_died_out, ode."""
        by_outcome = self.runs.groupby("outcome", observed=False)
        shares = [self.probability(outcome)[:3] for outcome in results_of(self.parameters)]
        table = pd.DataFrame(shares, by_outcome.size().index, ["probability", "low", "high"])
        table.insert(0, "runs", by_outcome.size())
        return table.assign(
            mean_time=by_outcome["time"].mean(),
            winner_died_out=by_outcome["winner_died_out"].sum(),
            ode=[outcome == self.ode_outcome for outcome in results_of(self.parameters)],
        ).reset_index()

    @property
    def caveat(self) -> str:
        """Empty, or what a reader of the probabilities must know."""
        died = self.runs["winner_died_out"].sum()
        count = len(self.runs)
        notes = [beyond_ode(self)]
        if self.ode_outcome == "unknown" and not beyond_ode(self):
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
        heading = f"Fixation in {len(self.runs):,} replicates {at_its_size(self)}, seed {self.seed}"
        table = self.table.round(4).round({"mean_time": 0})
        if self.ode_outcome == "unknown":
            del table["ode"]
        note = self.caveat and f"\nNote: {self.caveat}."
        return f"{heading}\n{table.to_string(index=False)}{note}"


@documented
def fixation(
    p: Parameters,
    *,
    R0: float | None = None,
    start: Start | None = None,
    size: float | None = None,
    groups: Groups | None = None,
    ages: Ages | None = None,
    replicates: int | Iterable[int] | None = None,
    precision: float | None = None,
    horizon: float | None = None,
    follow: float = FOLLOW,
    seed: checks.Seed = None,
    engine: EngineChoice | None = None,
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Fixation:
    """Simulate replicates until only one strategy is left, and so find who wins.

    Replicate i is that of `abm.simulate`. With groups, a strategy is lost when no group has it. If
    one of two strategies comes back after it was lost, a replicate runs until the other is lost.

    Args:
        replicates: How many (default 1,000); with `precision`, the most to run. Or their indices,
            such as `range(100, 200)`, for a batch that `compare.concat` joins to others.
        precision: Go on until the 95% interval of `p_multiple_mating` has this half-width; with
            more than two strategies, that of each.
        horizon: Years after which a run is undecided. By default 100,000, times a size above 1;
            for groups, in which several strategies may persist, 10,000.
        follow: Years for which the winner is followed, to see whether it dies out too.

    Returns:
        A `Fixation`, with each outcome's probability and a row for each replicate.

    Example:
        >>> result = compare.fixation(ode.Parameters(L=20), size=0.2, replicates=50, seed=1)
        >>> result.p_multiple_mating
        0.84
    """
    row = engine_for(engine, needs_of(groups, ages))
    habitat = habitat_under(
        row, checked(p), size=size, R0=R0, start=start, groups=groups, ages=ages
    )
    job = fixation_job(habitat, checks.seed(seed), row, horizon, follow)
    warn_of(job.notes)
    batch = _batch(job, replicates, precision, max_events)
    wanted, most = first_round(replicates if batch is None else len(batch), precision)
    expected = wanted if precision is None else min(most or math.inf, max(wanted, precision**-2))
    (viable,) = viable_strategies([job])
    report = parallel.rising(progress)

    lost_shares: list[float] = []  # of the groups without females, for each replicate

    def runs_between(first: int, stop: int) -> pd.DataFrame:
        indices = replicate_indices(job, range(first, stop), max_events) if batch is None else batch
        stage = parallel.part(report, min(first / expected, 1), min(stop / expected, 1))
        with saying_when_compiling(progress):
            output, _ = run(job, indices, workers, executor, stage)
        lost_shares.extend([lost_share(job, output)] * len(indices))
        return runs_frame(job, indices, output, viable)

    runs = runs_between(0, wanted)
    while precision is not None:
        wanted = replicates_wanted(least_known(runs), precision, most)
        if wanted <= len(runs):
            break
        runs = pd.concat([runs, runs_between(len(runs), wanted)], ignore_index=True)
    report(1)
    warn_of(lost_females_notes(float(np.mean(lost_shares))))
    return Fixation(
        runs=runs,
        ode_outcome=ode_outcome(job),
        **result_fields(job),
        horizon=float(job.times[0]),
        follow=float(follow),
        versions=current_versions(),
    )


@documented
def survival(
    p: Model,
    years: float,
    *,
    R0: float | None = None,
    start: Start | None = None,
    size: float | None = None,
    groups: Groups | None = None,
    ages: Ages | None = None,
    replicates: int = 1000,
    seed: checks.Seed,
    engine: EngineChoice | None = None,
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Proportion:
    """Estimate the probability that a population is not extinct after so many years.

    Args:
        years: How long it has to last.
        replicates: How many populations to simulate.
        seed: As in `abm.simulate`. The result is a bare number, so the seed must be given.

    Returns:
        A `Proportion`, with the estimate and its 95% interval.

    Example:
        >>> compare.survival(ode.Parameters(), 100, replicates=20, seed=1).estimate
        1.0
    """
    outcomes = simulate(
        p,
        [checks.positive("years", years)],
        replicates=replicates,
        size=size,
        groups=groups,
        ages=ages,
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
    strategies = list(runs["outcome"].cat.categories.drop("undecided"))
    if len(strategies) == 2:
        return share_of(runs, MULTIPLE_MATING)
    shares = [share_of(runs, name) for name in (MULTIPLE_MATING, *strategies)]
    return max(shares, key=lambda share: share.high - share.low)


def _batch(
    job: Job, replicates: object, precision: float | None, max_events: float
) -> np.ndarray | None:
    """Return the indices that were named, if `replicates` is no number."""
    if isinstance(replicates, str) or not isinstance(replicates, Iterable):
        return None
    if precision is not None:
        raise ValueError("with a precision, replicates is the most to run, and cannot name indices")
    return replicate_indices(job, replicates, max_events)


def first_round(replicates: object, precision: float | None) -> tuple[int, int | None]:
    """Return how many replicates to begin with, and the most to run."""
    most = None if replicates is None else checks.whole("replicates", replicates)
    if precision is None:
        return most or 1000, most
    checks.number("precision", precision, 1e-4, 0.5)
    return min(FIRST_ROUND, most or FIRST_ROUND), most


def fixation_job(
    habitat: Habitat, seed: int, engine: Engine, horizon: float | None, follow: float
) -> Job:
    """Return the job whose replicates run until a strategy is lost."""
    odes = habitat.odes_at(np.zeros(1))
    if not one_way_advice(odes):
        require_lasting_loss(odes, "fixation", Api("compare.switching"))
    horizon = habitat.usual_horizon if horizon is None else checks.positive("horizon", horizon)
    job = Job(
        habitat,
        np.full(2, horizon),
        seed,
        engine=engine,
        stop=Stop(lost=OTHER[odes.arising[0]] if odes.arising else None),
        follow=checks.number("follow", follow, 0),
    )
    if job.table.states.outcome(habitat.first_counts) == "extinct":
        size = habitat.result_fields["size"]
        raise ValueError(f"at size {size:g} the start holds neither strategy, so neither can win")
    return job


def viable_strategies(jobs: Sequence[Job]) -> list[list[str]]:
    """Return, for each job of one model, the strategies that can live alone in the ODE."""
    if jobs[0].habitat.unlike_ode:
        return [[] for _ in jobs]
    p = checked(jobs[0].habitat.model)
    odes = odes_of(jobs)
    lives_alone = {
        strategy: ~np.isnan(starts_of(p, odes, 0, None, strategy)[:, 0])
        for strategy in odes.states.strategies
    }
    return [[name for name in lives_alone if lives_alone[name][i]] for i in range(len(jobs))]


def runs_frame(job: Job, replicates: np.ndarray, output: Output, viable: list[str]) -> pd.DataFrame:
    counts = job.by_group(output.counts).sum(axis=2)
    at_loss = job.table.states.outcome(counts[:, 0])
    after_following = job.table.states.outcome(counts[:, 1], job.habitat.closed)
    if job.stop and job.stop.lost:  # the one that comes back has not lost while it is away
        winner = OTHER[job.stop.lost]
        at_loss = np.where(np.isnan(output.stop_times), "mixed", winner)
    frame = pd.DataFrame(
        {
            "replicate": replicates,
            "outcome": pd.Categorical(
                np.where(at_loss == "mixed", "undecided", at_loss), results_of(job.habitat.model)
            ),
            "time": output.stop_times,
            "winner_died_out": after_following == "extinct",
            "winner_viable": np.isin(at_loss, viable),
            "events": output.events,
        }
    )
    if own_rules(job.engine.name) or not job.habitat.is_alike:
        frame["winner_viable"] = pd.array([None] * len(frame), "boolean")
    return frame


def share_of(runs: pd.DataFrame, outcome: str) -> Proportion:
    return proportion((np.asarray(runs["outcome"]) == outcome).sum(), len(runs))


def ode_outcome(job: Job) -> str:
    """Return where the ODE ends from the rounded start, or "unknown"."""
    if not (own_rules(job.engine.name) or job.habitat.unlike_ode):
        with ode_if_possible():
            return job.habitat.ode_end().outcome
    return "unknown"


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
