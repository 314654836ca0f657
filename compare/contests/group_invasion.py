"""Which strategies can invade a population of very many alike groups."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from abm.jobs.workload import check_events
from compare.contests.invasion import BUDGET
from compare.contests.island import ENOUGH, INVADERS, LIFETIMES, LONGEST, Island, island
from compare.statistics import mean_interval
from ode.model.parameters import Parameters, checked
from ode.model.states import OTHER, STRATEGIES, in_words
from ode.results import Result
from ode.starts import sized
from ode.support import checks, parallel
from ode.support.messages import Argument, Message
from ode.support.versions import current_versions

FIRST_RUNS = 8
ESTIMATES = ("emigrants", "se", "low", "high")


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroupInvasion(Result, made_by="group_invasion"):
    """Whether each strategy spreads from rarity, and what is needed to run it again."""

    table: pd.DataFrame
    """Columns: invader, emigrants, se, low and high. `emigrants` are the sons that one male's line
    sends to other groups before it is lost in his own. He invades if they are more than 1. They are
    NaN where the resident dies out alone, and only a lower bound where `high` is infinite."""
    verdict: str
    """The only strategy that invades, "coexistence" if both do, "bistable" if neither does,
    "extinct" if neither lives alone, or "unclear"."""
    caveat: str
    runs: pd.DataFrame
    """A row per independent run. For each invader it has the emigrants, the lines that were cut
    short (unfinished), and whether the resident's groups were still changing (unsettled)."""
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
            self.caveat and f"Note: {self.caveat}.",
        ]
        return "\n".join(filter(None, lines))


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

    Emigrants go to any group alike. The test is of rare strategies only, so it does not see a
    stable mixture beside a stable pure state. The intervals include the error of the immigration.

    Args:
        daughters, sons: The share of each that joins another group on maturing.
        size: That of one group.
        precision: The standard error wanted, as a share of the emigrants.
        max_events: The budget. If it ends first, this warns, and the result says so.
    """
    precision = checks.number("precision", precision, 1e-3, 1)
    budget = checks.positive_or_inf("max_events", max_events)
    method = island(checked(p), size, daughters, sons, checks.seed(seed))
    check_events(FIRST_RUNS * expected_events(method), budget)
    rising = parallel.rising(progress)
    rows = list[dict[str, float]]()
    wanted = FIRST_RUNS
    while wanted > len(rows):
        goal = max(wanted, 0.004 / precision**2)
        report = parallel.part(rising, len(rows) / goal, wanted / goal)
        found = dict(
            parallel.mapped(method.run, range(len(rows), wanted), workers, executor, report)
        )
        runs = pd.DataFrame(rows := rows + [found[i] for i in sorted(found)])
        table, verdict, caveat = judged(runs)
        bounded = table[table["high"] < math.inf]
        excess = np.nan_to_num((bounded["se"] / bounded["emigrants"]).max() / precision)
        if excess > 1:  # a few more than seem needed, so that no lucky sample ends it
            wanted = int(
                min(1.2 * excess**2 * wanted + 2, 8 * wanted, budget / runs["events"].mean())
            )
    rising(1)
    if excess > 1:
        short = f"the budget of {budget:.2g} events ended with less precision than was asked for"
        warnings.warn(Message(f"{short}; raise ", Argument("max_events")), stacklevel=2)
        caveat = "; ".join(filter(None, [caveat, short]))
    return GroupInvasion(
        table=table,
        verdict=verdict,
        caveat=caveat,
        runs=runs,
        parameters=p,
        size=method.job.site.size,
        daughters=float(daughters),
        sons=float(sons),
        precision=precision,
        max_events=budget,
        seed=method.job.seed,
        versions=current_versions(),
    )


def expected_events(method: Island) -> float:
    """Return about the least that one run takes: a lifetime of each invader, and the settling."""
    events = method.job.site.fields[0].flows(np.array(list(method.homes.values()))).sum()
    return float(events * method.job.times[0] * (INVADERS + 64 * LIFETIMES))


def judged(runs: pd.DataFrame) -> tuple[pd.DataFrame, str, str]:
    """Return the table, the verdict and the caveat."""
    rows = {}
    notes = []
    doubtful = False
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
            doubtful = True
        rows[invader] = mean, se, low, high
    table = pd.DataFrame(rows, ESTIMATES).T
    tested = table.dropna(subset="emigrants")
    invaders = list(tested.index[tested["low"] > 1])
    if doubtful or len(invaders) + (tested["high"] < 1).sum() < len(tested):
        verdict = "unclear"
    elif len(tested) == 2:
        verdict = ("bistable", *invaders[:1], "coexistence")[len(invaders)]
    elif len(tested) == 1:  # an invader that cannot live alone may take the resident with it
        verdict = "unclear" if invaders else OTHER[tested.index[0]]
    else:
        verdict = "extinct"
    return table.reset_index(names="invader"), verdict, "; ".join(notes)


def runs_summary(runs: pd.DataFrame) -> dict[str, Any]:
    """The columns that a study shows for one scenario's runs."""
    table, verdict, caveat = judged(runs)
    numbers = {
        f"{x}_{row['invader']}": row[x] for row in table.to_dict("records") for x in ESTIMATES
    }
    return {"verdict": verdict, **numbers, "caveat": caveat, "replicates": len(runs)}
