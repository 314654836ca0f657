"""How long a population stays with a strategy, by simulation."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.engines.table import COUNTS
from abm.jobs.habitats import OnePopulation
from abm.jobs.job import Job
from abm.jobs.stops import Stop
from abm.jobs.workload import check_events
from compare.statistics import mean_interval
from compare.theory.switching import require_switching, switching_prediction
from compare.theory.thresholds import THRESHOLDS, Thresholds, checked_thresholds, stays_caveat
from ode.model.parameters import Parameters
from ode.model.state import as_state
from ode.model.states import STRATEGIES
from ode.rates.field import field_of
from ode.results.base import Result
from ode.results.files import LATER
from ode.starts.single import sized
from ode.support import checks, parallel
from ode.support.ageless import FOR_CONTEST, without_ages
from ode.support.docstrings import documented
from ode.support.formats import format_with
from ode.support.messages import Argument, about, refusal, warn
from ode.support.versions import current_versions

EVENT_LIMIT = 1e12
"""Some hours on a few cores."""

PIECE = 64


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Switching(Result, made_by="switching"):
    """Independent cycles of one stay in each strategy, and what is needed to run them again.

    Attributes:
        stays: A row for each cycle, with the columns replicate, guarding and multiple_mating (the
            stays, in years), and events. A stay is NaN if the population died out before its end.
        size: The population relative to the paper's.
        thresholds: The values of R at which a stay in guarding began and ended.
    """

    stays: pd.DataFrame
    parameters: Parameters
    size: float
    seed: int
    versions: dict[str, str]
    thresholds: Thresholds = dataclasses.field(default=THRESHOLDS, metadata=LATER)

    @property
    def _format(self) -> int:
        return format_with({"thresholds": self.thresholds != THRESHOLDS})

    def _arguments(self) -> dict[str, Any]:
        values = self._values("size", "seed", "thresholds")
        return {"p": self.parameters, "cycles": len(self.stays)} | values

    def _main_table(self) -> pd.DataFrame:
        return self.stays

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row per strategy, with stays, mean, se, low, high, median, share and its interval."""
        return stays_table(self.stays)

    @property
    def stay_guarding(self) -> float:
        """Mean years from when R falls to the lower threshold until it reaches the upper."""
        return float(self.table["mean"][0])

    @property
    def stay_multiple_mating(self) -> float:
        """Mean years from when R reaches the upper threshold until it falls to the lower."""
        return float(self.table["mean"][1])

    @property
    def stay_guarding_se(self) -> float:
        """The standard error of `stay_guarding`, in years."""
        return float(self.table["se"][0])

    @property
    def stay_multiple_mating_se(self) -> float:
        """The standard error of `stay_multiple_mating`, in years."""
        return float(self.table["se"][1])

    @property
    def share_guarding(self) -> float:
        """The share of all time that is spent in stays in guarding."""
        return float(self.table["share"][0])

    @property
    def share_multiple_mating(self) -> float:
        """The share of all time that is spent in stays in multiple mating."""
        return float(self.table["share"][1])

    @property
    def died_out(self) -> int:
        """The number of cycles in which the whole population died out."""
        return int(self.stays["multiple_mating"].isna().sum())

    @property
    def events(self) -> int:
        """How many events all the cycles took."""
        return int(self.stays["events"].sum())

    @functools.cached_property
    def caveat(self) -> str:
        """Empty, or why the thresholds do not suit the model."""
        return stays_caveat(self.parameters, self.thresholds)

    def __repr__(self) -> str:
        count = len(self.stays)
        size = sized(self.parameters, self.size)
        heading = f"Stays in years, over {count:,} cycles at {size}, seed {self.seed}"
        rounded = self.table.round(3).round(dict.fromkeys(self.table.columns[2:7], 0))
        lines = [heading, rounded.to_string(index=False)]
        if self.died_out:
            lines.append(f"The population died out in {self.died_out:,} of them")
        if self.caveat:
            lines.append(f"Note: {self.caveat}.")
        return "\n".join(lines)


@without_ages(FOR_CONTEST)
@documented
def switching(
    p: Parameters,
    *,
    size: float = 1,
    cycles: int = 200,
    thresholds: ArrayLike = THRESHOLDS,
    max_events: float = EVENT_LIMIT,
    seed: checks.Seed = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Switching:
    """Measure the stays in each strategy, in a model in which a lost one comes back.

    R is held against the thresholds after every event. Each cycle is a population of its own, which
    first comes down to the lower one from above. No stay is cut short, so the means are unbiased.
    If the ODE has a stable population between the thresholds, this warns: a stay may then be spent
    in neither strategy.

    Args:
        p: A model such as `p.extend("inheritance")`.
        cycles: How many stays to measure in each strategy.
        max_events: If the theory expects more events than this, the run is refused at once.

    Returns:
        A `Switching`, with the mean stays and the shares of the time.

    Example:
        >>> p = ode.Parameters(L=35, g=0.1).extend("inheritance", epsilon=0.002)
        >>> len(compare.switching(p, size=0.4, cycles=4, seed=2).stays)
        4
    """
    count = checks.whole("cycles", cycles, 2)
    thresholds = checked_thresholds(thresholds)
    job = switching_job(p, size, checks.seed(seed), count, thresholds, max_events=max_events)
    pieces = [range(count)[first : first + PIECE] for first in range(0, count, PIECE)]
    work = functools.partial(run_cycles, job, thresholds)
    weights = list(map(len, pieces))
    finished = parallel.mapped(work, pieces, workers, executor, progress, weights=weights)
    stays = pd.concat(parallel.in_order(finished), ignore_index=True)
    result = Switching(
        stays=stays,
        parameters=p,
        size=job.habitat.size,
        seed=job.seed,
        versions=current_versions(),
        thresholds=thresholds,
    )
    if result.died_out:
        warn(
            f"the population died out in {result.died_out:,} of {count:,} cycles. The means are "
            "those of the stays that ended in a switch, which favours short ones",
            stacklevel=2,
        )
    return result


def switching_job(
    p: Parameters, size: float, seed: int, cycles: int, thresholds: Thresholds, *, max_events: float
) -> Job:
    """Return the job of a cycle's first leg, having said if the cycles are in doubt or long."""
    size = checks.positive("size", size)
    equilibria = require_switching(p)
    per_year = size * field_of(p).flows(np.array(equilibria)).sum(axis=1)
    if caveat := stays_caveat(p, thresholds):
        warn(caveat, stacklevel=3)
    theory = switching_prediction(p, size, thresholds)
    stays = np.nan_to_num([theory.stay_guarding, theory.stay_multiple_mating], posinf=math.inf)
    events = cycles * float(per_year @ stays.clip(0, 1e200))
    with about(f"by theory, stays last {stays[0]:.2g} and {stays[1]:.2g} years, so"):
        check_events(events, max_events)
    if events > EVENT_LIMIT / 10:
        warn(f"this will take long: about {events:.2g} events, by theory", stacklevel=3)
    # Where the theory has no answer, a stay that takes a hundred shares of the budget ends the run.
    horizon = min(1e300, max(100 * max_events / cycles / per_year.min(), 1e3 * stays.max()))
    low, high = thresholds
    first_share = min(2 * low, (low + high) / 2)
    start = as_state(p, (1 - first_share) * equilibria[0] + first_share * equilibria[1])
    return Job(
        OnePopulation(p, start, size),
        np.full(2, horizon),
        seed,
        engine=COUNTS,
        stop=Stop(leading="guarding", share=1 - low),
    )


def run_cycles(
    job: Job, thresholds: Thresholds, cycles: range, report: parallel.Progress
) -> pd.DataFrame:
    from abm.kernel.counts.threads import passages

    cycle_indices = np.array(cycles)
    alive = np.arange(len(cycles))
    counts = np.tile(job.habitat.first_counts, (len(cycles), 1))
    events = np.zeros(len(cycles), np.int64)
    years = np.full((3, len(cycles)), np.nan)
    progress_marks = (0, 0.1, 0.5, 1)
    upwards = Stop(leading="multiple_mating", share=thresholds[1])
    for leg, stop in enumerate((job.stop, upwards, job.stop)):
        stage = parallel.part(report, *progress_marks[leg : leg + 2])
        output = passages(
            dataclasses.replace(job, stop=stop),
            3 * cycle_indices[alive] + leg,
            counts,
            stage,
        )
        arrived = ~np.isnan(output.stop_times)
        if output.counts[~arrived, 0].any():
            raise refusal(
                f"a stay has lasted {job.times[0]:.2g} years, so the cycles would take too many "
                "events. Take a smaller size, or raise ",
                Argument("max_events"),
            )
        arrived &= job.table.states.outcome(output.counts[:, 0], job.habitat.closed) != "extinct"
        years[leg, alive[arrived]] = output.stop_times[arrived]
        events[alive] += output.events
        alive = alive[arrived]
        counts = output.counts[arrived, 0]
    stays = dict(zip(STRATEGIES, years[1:], strict=True))
    return pd.DataFrame({"replicate": cycle_indices} | stays | {"events": events})


def stays_table(cycles: pd.DataFrame) -> pd.DataFrame:
    stays = [cycles[kind].dropna() for kind in STRATEGIES]
    table = pd.DataFrame(
        [mean_interval(x, skewed=True) for x in stays], columns=["mean", "se", "low", "high"]
    )
    table.insert(0, "strategy", list(STRATEGIES))
    table.insert(1, "stays", list(map(len, stays)))
    # The log odds of the share are the difference of the log means, whose errors are independent.
    odds = np.log(table["mean"] / table["mean"].to_numpy()[::-1])
    reach = math.hypot(*np.log(table["high"] / table["mean"]))
    shares = {"share": odds, "share_low": odds - reach, "share_high": odds + reach}
    table["median"] = [x.median() for x in stays]
    return table.assign(**{name: 1 / (1 + np.exp(-x)) for name, x in shares.items()})


def cycles_summary(cycles: pd.DataFrame) -> dict[str, float]:
    """The columns that a study shows for one scenario's cycles."""
    table = stays_table(cycles).set_index("strategy")
    results = dict[str, float]()
    for kind in STRATEGIES:
        results |= {f"stay_{kind}": table["mean"][kind], f"stay_{kind}_se": table["se"][kind]}
    results |= {f"share_{kind}": table["share"][kind] for kind in STRATEGIES}
    results |= {name: table[f"share_{name}"]["multiple_mating"] for name in ("low", "high")}
    died_out = cycles["multiple_mating"].isna().mean()
    return results | {"p_died_out": died_out, "replicates": len(cycles)}
