"""How far a population lags behind a parameter that goes up and comes down again."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.calls.simulate import simulate
from abm.jobs.workload import MAX_EVENTS
from abm.results.ensemble import Ensemble
from compare.statistics import mean_interval
from ode.analyses.bistability import checked_range, resident_ASR
from ode.analyses.trajectories import solve, time_grid
from ode.model.parameters import Parameters, states_of
from ode.model.schedule import Schedule, changing, first_set
from ode.model.state import as_state, initial_state
from ode.rates.field import field_of
from ode.results.base import Result
from ode.solver.endings import ending
from ode.starts.single import sized
from ode.support import checks, parallel
from ode.support.ageless import FOR_SWITCH, without_ages
from ode.support.docstrings import documented
from ode.support.messages import INHERITANCE, refusal, warn
from ode.support.versions import current_versions

POINTS = 400
"""The population is looked at so many times on each way."""


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Hysteresis(Result, made_by="hysteresis"):
    """A loop, in replicates and in the ODE.

    Attributes:
        table: The columns are quantity, estimate, low, high and ode. `up` and `down` are the values
            at which the majority changes on each way. A replicate that flips several times counts
            as if its time on either side were in one piece. `width` is their gap. `ASR_up` and
            `ASR_down` are the equilibrium ASR at those values. `census_up` and `census_down` are
            the population's own ASR when its majority first changes.
        name: The parameter that rose and fell.
        runs: The replicates, as an `abm.Ensemble`.
        ode: The ODE's path, as from `ode.solve`.
        died_out: How many replicates died out, and are left out.
    """

    table: pd.DataFrame
    name: str
    runs: Ensemble
    ode: pd.DataFrame
    died_out: int
    versions: dict[str, str] = dataclasses.field(default_factory=current_versions)

    def _arguments(self) -> dict[str, Any]:
        runs = self.runs
        values = changing(self.runs.parameters)[self.name]
        loop = {
            "name": self.name,
            "bounds": (values.min(), values.max()),
            "years": runs.times[-1] / 2,
        }
        sampling = {"size": runs.size, "seed": runs.seed, "replicates": len(runs.replicates)}
        return {"p": first_set(runs.parameters)} | loop | sampling

    def __repr__(self) -> str:
        runs = self.runs
        heading = (
            f"Hysteresis in {self.name} over {runs.times[-1] / 2:g} years each way: "
            f"{len(runs.replicates):,} replicates at "
            f"{sized(runs.parameters, runs.size, runs.start)}, seed {runs.seed}"
        )
        lines = [heading, self.table.round(3).to_string(index=False)]
        if self.died_out:
            lines.append(f"{self.died_out:,} died out, and are left out")
        return "\n".join(lines)


@without_ages(FOR_SWITCH)
@documented
def hysteresis(
    p: Parameters,
    name: str,
    bounds: ArrayLike,
    *,
    years: float = 20_000,
    size: float = 1,
    replicates: int = 100,
    max_events: float = MAX_EVENTS,
    seed: checks.Seed = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Hysteresis:
    """Raise a parameter, lower it again, and measure how far the population lags behind.

    The population starts at the ODE's equilibrium for the lower bound.

    Args:
        p: A model in which a lost strategy comes back, such as `p.extend("inheritance")`.
        bounds: The parameter's lowest and highest value. They should lie well outside the bistable
            band.
        years: How long each way takes.
        replicates: How many populations to simulate.

    Returns:
        A `Hysteresis`, with the values at which the majority changes on each way.
    """
    low, high = checked_range(p, name, bounds)
    years = checks.positive("years", years)
    first = p.replace(**{name: low})
    if len(field_of(first).arising) < 2:
        raise refusal(
            "there is no way back in this model: a lost strategy stays lost. Extend it, as in ",
            INHERITANCE,
        )
    outcome, equilibrium, _ = ending(first, initial_state(first))
    if outcome in ("extinct", "unsettled"):
        raise ValueError(
            f"at {name} = {low:g} the ODE has no population to start from: it is {outcome}"
        )
    plan = Schedule.ramp(p, name, {0: low, years: high, 2 * years: low})
    start = as_state(p, equilibrium)
    times = time_grid(2 * years, years / POINTS)
    runs = simulate(
        plan,
        times,
        replicates=checks.whole("replicates", replicates, 2),
        size=size,
        start=start,
        seed=seed,
        max_events=max_events,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    path = solve(plan, times, start=start)
    alive = (runs.outcomes() != "extinct").to_numpy()
    seen, limit = (
        _loops(states_of(p).measures(states), outcome == "multiple_mating", low, high)
        for states in (runs.counts[alive], path[list(states_of(p))].to_numpy()[None])
    )
    if np.isnan([limit["census_up"], limit["census_down"]]).any():
        warn(
            "the ODE does not switch on both ways, so the bounds cut the loop short; widen them, "
            "or take more years",
            stacklevel=2,
        )
    rows = {}
    for quantity, values in seen.items():
        mean, _, lowest, highest = mean_interval(values[~np.isnan(values)])
        rows[quantity] = mean, lowest, highest, limit[quantity][0]

    def ASR_at(value: float) -> float:
        if np.isnan(value):
            return np.nan
        return resident_ASR(p.replace(**{name: np.clip(value, low, high)}))

    for way in ("up", "down"):
        mean, one_end, other_end, of_ode = map(ASR_at, rows[way])
        lowest, highest = sorted([one_end, other_end])  # the ASR may fall as the parameter rises
        rows[f"ASR_{way}"] = mean, lowest, highest, of_ode
    table = pd.DataFrame(rows, ["estimate", "low", "high", "ode"]).T.reset_index(names="quantity")
    return Hysteresis(table, name, runs, path, int((~alive).sum()))


def _loops(
    values: dict[str, np.ndarray], multiple_first: bool, low: float, high: float
) -> dict[str, np.ndarray]:
    """Measure the loops of R and ASR, each [replicate, time]."""
    as_at_first = (values["R"] > 0.5) == multiple_first
    ways = {"up": slice(POINTS + 1), "down": slice(POINTS, None)}
    found = {
        way: low + (high - low) * np.trapezoid(as_at_first[:, rows].astype(float)) / POINTS
        for way, rows in ways.items()
    }
    found["width"] = found["up"] - found["down"]
    for way, rows in ways.items():
        changed = as_at_first[:, rows] == (way == "down")
        ASR = values["ASR"][:, rows][np.arange(len(changed)), changed.argmax(axis=1)]
        found[f"census_{way}"] = np.where(changed.any(axis=1) & ~changed[:, 0], ASR, np.nan)
    return found
