"""The chance that one male's strategy takes over, by simulation."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from abm.engines.table import COUNTS
from abm.jobs.habitats import OnePopulation
from abm.jobs.job import Job
from abm.jobs.stops import Stop
from compare.contests.fixation import FOLLOW
from compare.contests.splitting import Run, Splitting
from compare.statistics import mean_interval, proportion
from compare.theory.invasion import guide_for, invaded
from compare.theory.neutral import neutral_chance
from ode.model.parameters import Parameters, checked, states_of
from ode.model.state import State, as_state
from ode.model.states import in_words
from ode.rates.field import field_of
from ode.results.base import Result
from ode.starts.single import sized
from ode.support import checks, parallel
from ode.support.ageless import FOR_INVASION, without_ages
from ode.support.docstrings import documented
from ode.support.messages import Argument, Message, refusal, warn
from ode.support.versions import current_versions

FIRST_RUNS = 16
BUDGET = 1e11
"""Some minutes on a few cores."""


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Invasion(Result, made_by="invasion"):
    """One male's chance to replace the resident strategy, and what is needed to run it again.

    Attributes:
        p: The chance that the resident's strategy is lost first. NaN if there is only a bound.
        se: Its standard error.
        low: The lower end of its 95% interval.
        high: The upper end; or an upper bound, if the budget ended first.
        p_died_out: The part of `p` in which the whole population then died out, within `follow`
            years.
        events: How many events all the runs took.
        runs: A row for each independent run, with replicate, p, died_out, undecided and events.
        invader: His strategy.
        resident: The strategy that he invades.
        start: The resident's rounded equilibrium with him in it, in individuals at size 1.
        size: The population relative to the paper's.
        precision: The standard error that was asked for, as a share of the chance.
        follow: The years for which a takeover was followed.
    """

    p: float
    se: float
    low: float
    high: float
    p_died_out: float
    neutral: float
    events: int
    runs: pd.DataFrame
    caveat: str
    parameters: Parameters
    invader: str
    resident: str = ""
    start: State
    size: float
    precision: float
    follow: float
    max_events: float
    seed: int
    versions: dict[str, str]

    _REPLACES: ClassVar = {"invader": ("resident",)}

    def _arguments(self) -> dict[str, Any]:
        names = "invader", "resident", "size", "precision", "follow", "max_events", "seed"
        return {"p": self.parameters} | self._values(*names)

    def _main_table(self) -> pd.DataFrame:
        return self.runs

    def __repr__(self) -> str:
        chance = f"{self.p:.3g} ± {self.se:.2g} ({self.low:.3g} to {self.high:.3g})"
        neutral = "this model gives none" if math.isnan(self.neutral) else f"{self.neutral:.3g}"
        lines = [
            f"Invasion of {in_words(self.resident)} by {in_words(self.invader)} at "
            f"{sized(self.parameters, self.size, self.resident)}, seed {self.seed}",
            f"Chance of one male: {f'below {self.high:.2g}' if math.isnan(self.p) else chance}",
            f"Of that, the population then died out: {self.p_died_out:.2g}",
            f"A neutral male's chance: {neutral}",
            f"{len(self.runs)} independent runs, {self.events:.3g} events",
        ]
        return "\n".join(filter(None, [*lines, self.caveat]))


@without_ages(FOR_INVASION)
@documented
def invasion(
    p: Parameters,
    invader: str,
    *,
    resident: str | None = None,
    size: float = 1,
    precision: float = 0.1,
    follow: float = FOLLOW,
    max_events: float = BUDGET,
    seed: checks.Seed = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Invasion:
    """Estimate one male's chance to take over, also when it is far below one in a million.

    He is an unpaired adult, added to the resident strategy's rounded equilibrium. He succeeds if
    it is lost first. The standard error comes from independent runs of a weighted ensemble.

    Args:
        invader: "guarding", "multiple_mating", or a variant's strategy.
        resident: The strategy that he invades. With two strategies it is the other.
        precision: The standard error wanted, as a share of the chance.
        follow: Years after a takeover in which the population may still count as dying out.
        max_events: The budget. If it ends first, this warns, and the result says so.

    Returns:
        An `Invasion`, with the chance and its interval.

    Example:
        >>> p = ode.Parameters(L=26, g=0.1)
        >>> result = compare.invasion(p, "multiple_mating", size=0.25, precision=0.3, seed=1)
        >>> result.p > result.neutral
        True
    """
    precision = checks.number("precision", precision, 1e-3, 1)
    budget = checks.positive_or_inf("max_events", max_events)
    resident = resident_for(p, invader, resident)
    method = splitting(p, invader, resident, size=size, seed=checks.seed(seed), follow=follow)
    rising = parallel.rising(progress)
    runs: list[Run] = []
    wanted = FIRST_RUNS
    while wanted > len(runs):
        events_left = budget - sum(run.events for run in runs)
        # Later runs are planned to fit, and only one that takes all that is left is cut short.
        work = functools.partial(_run, method, events_left if runs else events_left / FIRST_RUNS)
        expected_runs = max(wanted, 0.25 / precision**2)
        report = parallel.part(rising, len(runs) / expected_runs, wanted / expected_runs)
        runs += parallel.in_order(
            parallel.mapped(work, range(len(runs), wanted), workers, executor, report)
        )
        wanted = _runs_wanted(runs, precision, budget)
    rising(1)

    table = runs_frame(range(len(runs)), runs)
    estimate = runs_summary(table, method.copies)
    caveat = ""
    if not estimate["se"] <= precision * estimate["p"]:
        reached = (
            "only a bound" if math.isnan(estimate["p"]) else "less precision than was asked for"
        )
        caveat = Message(
            f"the budget of {budget:.2g} events ended with {reached}; raise ",
            Argument("max_events"),
        )
        if math.isnan(estimate["p"]) and not table["undecided"].any():
            caveat = "no invasion succeeded in any run, so there is only a bound"
        warn(caveat, stacklevel=2)
    neutral, why_none = neutral_chance(field_of(p), resident, method.job.habitat.size)
    if why_none:
        warn(why_none)
    return Invasion(
        p=estimate["p"],
        se=estimate["se"],
        low=estimate["low"],
        high=estimate["high"],
        p_died_out=estimate["p_died_out"],
        neutral=neutral,
        events=int(table["events"].sum()),
        runs=table,
        caveat=caveat,
        parameters=p,
        invader=invader,
        resident=resident,
        start=method.job.habitat.start,
        size=method.job.habitat.size,
        precision=precision,
        follow=method.follow,
        max_events=budget,
        seed=method.job.seed,
        versions=current_versions(),
    )


def resident_for(p: Parameters, invader: str, resident: str | None) -> str:
    strategies = states_of(checked(p)).strategies
    others = [x for x in strategies if x != checks.choice("invader", invader, strategies)]
    if resident is None and len(others) > 1:
        raise refusal(
            f"say whom {invader} invades, with ",
            Argument("resident", ""),
            f": {' or '.join(others)}",
        )
    return checks.choice("resident", resident or others[0], others)


def splitting(
    p: Parameters, invader: str, resident: str | None, *, size: float, seed: int, follow: float
) -> Splitting:
    resident = resident_for(p, invader, resident)
    size = checks.positive("size", size)
    start = as_state(p, invaded(p, invader, resident, size), size)
    job = Job(OnePopulation(p, start, size), np.array([p.L, p.L]), seed, engine=COUNTS, stop=Stop())
    return Splitting(job, invader, guide_for(p, invader, size), checks.number("follow", follow, 0))


def _run(method: Splitting, budget: float, index: int, report: parallel.Progress) -> Run:
    return method.run(index, budget, report)


def _runs_wanted(runs: list[Run], precision: float, budget: float) -> int:
    """Plan for all the runs that seem needed, and a few more.

    Stopping at the first moment at which the error looks small would favour lucky samples.
    """
    p, _, undecided, events = np.transpose(runs)
    if undecided.any() or not p.any():
        return len(runs)
    needed = np.var(p / p.mean(), ddof=1) / precision**2
    if needed <= len(runs):
        return len(runs)
    return int(min(1.2 * needed + 4, 8 * len(runs), budget / events.mean()))


def runs_frame(indices: Sequence[int], runs: Sequence[Run]) -> pd.DataFrame:
    return pd.DataFrame(runs).assign(replicate=list(indices))[["replicate", *Run._fields]]


def runs_summary(runs: pd.DataFrame, copies: int = 32) -> dict[str, float]:
    """`copies` is how many each run began with, at least."""
    scale = runs["p"].max() or 1  # the square of a tiny chance would underflow
    p, se, low, high = scale * np.array(mean_interval(runs["p"] / scale, skewed=True))
    if runs["undecided"].any() or not p:
        # Those still under way might all succeed. If none is, plain replicates set the bound.
        at_most = runs["p"] + runs["undecided"]
        high = proportion(0, copies * len(runs)).high
        if at_most.any():
            high = at_most.max() * mean_interval(at_most / at_most.max(), skewed=True)[3]
        low = low if p else 0.0
        p = se = math.nan
    results = {"p": p, "se": se, "low": low, "high": min(high, 1.0)}
    results |= {"p_died_out": runs["died_out"].mean(), "events": runs["events"].sum()}
    return {name: float(x) for name, x in results.items()} | {"replicates": len(runs)}
