"""Which strategies can invade a population of very many alike groups."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from abm.jobs.workload import check_events
from compare.contests.invasion import BUDGET
from compare.contests.island import ENOUGH, INVADERS, LIFETIMES, LONGEST, Island, island
from compare.statistics import mean_interval
from ode.model.parameters import Parameters, checked
from ode.model.states import OTHER, STRATEGIES, in_words
from ode.results.base import Result
from ode.starts.single import sized
from ode.support import checks, parallel
from ode.support.ageless import FOR_INVASION, without_ages
from ode.support.docstrings import documented
from ode.support.messages import Argument, Message, warn
from ode.support.versions import current_versions

FIRST_RUNS = 8
ESTIMATES = ("emigrants", "se", "low", "high")


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupInvasion(Result, made_by="group_invasion"):
    """Whether each strategy spreads from rarity, and what is needed to run it again.

    Attributes:
        table: A row for each invader, with the columns invader, emigrants, se, low and high.
            `emigrants` are the sons that one male's line sends to other groups before it is lost in
            his own. He invades if they are more than 1. They are NaN where the resident dies out
            alone, and only a lower bound where `high` is infinite.
        verdict: The only strategy that invades, "coexistence" if both do, "bistable" if neither
            does, "extinct" if neither lives alone, or "unclear".
        runs: A row for each independent run. For each invader it has the emigrants, the lines that
            were cut short (unfinished), and whether the resident's groups were still changing
            (unsettled).
        size: That of one group.
        daughters: The share of daughters who leave their group.
        sons: The share of sons who do.
        precision: The standard error that was asked for, as a share of the emigrants.
    """

    table: pd.DataFrame
    verdict: str
    caveat: str
    runs: pd.DataFrame
    parameters: Parameters
    size: float
    daughters: float
    sons: float
    precision: float
    max_events: float
    seed: int
    versions: dict[str, str]

    @property
    def events(self) -> int:
        """How many events all the runs took."""
        return int(self.runs["events"].sum())

    def _arguments(self) -> dict[str, Any]:
        names = "size", "daughters", "sons", "precision", "max_events", "seed"
        return {"p": self.parameters} | self._values(*names)

    def __repr__(self) -> str:
        lines = [
            f"Invasion of groups of {sized(self.parameters, self.size)}, with daughters = "
            f"{self.daughters:g} and sons = {self.sons:g}, seed {self.seed}",
            self.table.round(3).to_string(index=False),
            f"Verdict: {self.verdict}",
            "This holds where only the young move.",
            self.caveat and f"Note: {self.caveat}.",
        ]
        return "\n".join(filter(None, lines))


@without_ages(FOR_INVASION)
@documented
def group_invasion(
    p: Parameters,
    *,
    daughters: float,
    sons: float,
    size: float = 1,
    precision: float = 0.02,
    max_events: float = BUDGET,
    seed: checks.Seed = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> GroupInvasion:
    """Find whether each strategy can invade the other, among endlessly many alike groups.

    Only the young move here. For adults who move, give `abm.simulate` or `fixation` an `ode.Groups`
    with `moves`.

    Emigrants go to any group alike. The test is of rare strategies only, so it does not see a
    stable mixture beside a stable pure state. The intervals include the error of the immigration.

    Args:
        daughters: The share of daughters who join another group on maturing, from 0 to 1.
        sons: The same for sons. It must be above 0, since only sons carry a strategy.
        size: That of one group, relative to the paper's population.
        precision: The standard error wanted, as a share of the emigrants.
        max_events: The budget. If it ends first, this warns, and the result says so.

    Returns:
        A `GroupInvasion`, with each invader's emigrants and a verdict.
    """
    precision = checks.number("precision", precision, 1e-3, 1)
    budget = checks.positive_or_inf("max_events", max_events)
    method = island(checked(p), size, daughters, sons, checks.seed(seed))
    check_events(FIRST_RUNS * expected_events(method), budget)
    report = parallel.rising(progress)
    rows: list[dict[str, float]] = []
    wanted = FIRST_RUNS
    while wanted > len(rows):
        expected = max(wanted, 0.004 / precision**2)
        stage = parallel.part(report, len(rows) / expected, wanted / expected)
        indices = range(len(rows), wanted)
        rows += parallel.in_order(parallel.mapped(method.run, indices, workers, executor, stage))
        wanted = _runs_wanted(pd.DataFrame(rows), precision, budget)
    report(1)

    runs = pd.DataFrame(rows)
    table, verdict, caveat = judged(runs)
    if _relative_error(table) > precision:
        short = f"the budget of {budget:.2g} events ended with less precision than was asked for"
        warn(Message(f"{short}; raise ", Argument("max_events")), stacklevel=2)
        caveat = "; ".join(filter(None, [caveat, short]))
    return GroupInvasion(
        table=table,
        verdict=verdict,
        caveat=caveat,
        runs=runs,
        parameters=p,
        size=method.job.habitat.size,
        daughters=float(daughters),
        sons=float(sons),
        precision=precision,
        max_events=budget,
        seed=method.job.seed,
        versions=current_versions(),
    )


def _relative_error(table: pd.DataFrame) -> float:
    """Return the largest among the invaders that have an estimate, or 0 if none has."""
    bounded = table[table["high"] < math.inf]
    return float(np.nan_to_num((bounded["se"] / bounded["emigrants"]).max()))


def _runs_wanted(runs: pd.DataFrame, precision: float, budget: float) -> int:
    """Plan for a few more than seem needed, so that no lucky sample ends it."""
    table, _, _ = judged(runs)
    excess = _relative_error(table) / precision
    if excess <= 1:
        return len(runs)
    return int(min(1.2 * excess**2 * len(runs) + 2, 8 * len(runs), budget / runs["events"].mean()))


def expected_events(method: Island) -> float:
    """Return about the least that one run takes: a lifetime of each invader, and the settling."""
    events = method.job.habitat.fields[0].flows(np.array(list(method.first_counts.values()))).sum()
    return float(events * method.job.times[0] * (INVADERS + 64 * LIFETIMES))


def judged(runs: pd.DataFrame) -> tuple[pd.DataFrame, str, str]:
    """Return the table, the verdict and the caveat."""
    rows = {}
    notes = []
    is_unclear = False
    for invader in STRATEGIES:
        values = runs[f"emigrants_{invader}"].dropna()
        host = in_words(OTHER[invader])
        mean, se, low, high = mean_interval(values, skewed=True)
        if runs[f"unfinished_{invader}"].any():
            high = math.inf
            notes.append(
                f"the emigrants of {in_words(invader)} are a lower bound, since its lines were "
                f"followed only to {ENOUGH} emigrants or {LONGEST:,} years"
            )
        if values.empty:
            notes.append(f"{host} dies out alone")
        elif len(values) < len(runs) or runs[f"unsettled_{invader}"].any():
            notes.append(f"the groups of {host} dwindle or do not settle")
            is_unclear = True
        rows[invader] = mean, se, low, high
    table = pd.DataFrame(rows, ESTIMATES).T
    verdict = "unclear" if is_unclear else _verdict(table.dropna(subset="emigrants"))
    return table.reset_index(names="invader"), verdict, "; ".join(notes)


def _verdict(tested: pd.DataFrame) -> str:
    """`tested` has a row for each invader whose resident can live alone."""
    invades = tested["low"] > 1
    fails = tested["high"] < 1
    if tested.empty:
        return "extinct"
    if not (invades | fails).all():
        return "unclear"
    if len(tested) == 1:  # an invader that cannot live alone may take the resident with it
        return "unclear" if invades.any() else OTHER[tested.index[0]]
    if invades.all():
        return "coexistence"
    return "bistable" if fails.all() else str(invades.idxmax())


def runs_summary(runs: pd.DataFrame) -> dict[str, Any]:
    """The columns that a study shows for one scenario's runs."""
    table, verdict, caveat = judged(runs)
    numbers = {
        f"{x}_{row['invader']}": row[x] for row in table.to_dict("records") for x in ESTIMATES
    }
    return {"verdict": verdict, **numbers, "caveat": caveat, "replicates": len(runs)}
