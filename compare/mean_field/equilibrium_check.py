"""Does an ensemble's long-run mean match the ODE's equilibrium?"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from abm.engines.table import own_rules
from abm.results.ensemble import Ensemble
from abm.results.simulated import habitat_of, require_one_population
from compare.mean_field.linear_noise import attractor, moments_at, next_order
from ode.analyses.trajectories import solve
from ode.model.parameters import Parameters, checked, states_of
from ode.model.states import STRATEGIES, States
from ode.rates.field import field_of
from ode.results.kinds import require
from ode.steady.states import equilibria, resident
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.equality import ByValue


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EquilibriumCheck(ByValue):
    """The comparison of long-run means with the ODE, attractor by attractor and state by state.

    Attributes:
        table: The columns are attractor, state, replicates, mean, se, ode, corrected (the ODE with
            its 1/size term), z_plain, z_corrected, tolerance and passed. Values are counts, and a
            row passes if `mean` is within `tolerance` of `corrected`.
        attractors: By replicate, an outcome, or `unsettled` if it sat at no attractor throughout.
        caveats: Reasons why a failure may not be the simulation's fault.
        settled: False if nothing could be compared, or if only replicates that are still on their
            way differ.
        untested: The events that never fire at the equilibria that were compared. A mistake in
            their rates would pass. Theft is one, unless both strategies are present.
    """

    table: pd.DataFrame
    attractors: pd.Series
    caveats: tuple[str, ...]
    settled: bool = True
    untested: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """One of "passed", "failed" and "not settled", which calls for a longer run."""
        if self.passed:
            return "passed"
        return "failed" if self.settled else "not settled"

    @property
    def passed(self) -> bool:
        """Whether something was compared, and all of it agrees."""
        return bool(len(self.table) and self.table["passed"].all())

    def __repr__(self) -> str:
        reached = ", ".join(
            f"{n} {kind}" for kind, n in self.attractors.value_counts().items() if n
        )
        words = {"failed": "FAILED", "not settled": "open, since the replicates have not settled"}
        heading = f"Equilibrium check {words.get(self.verdict, 'passed')}: {reached}"
        rows = [self.table.round(2).to_string(index=False)] if len(self.table) else []
        lines = [heading, *rows, *self.caveats]
        if self.untested:
            lines.append(
                f"Not tested, since they never fire here: {', '.join(self.untested)}. "
                "compare.convergence can test them, from a start with both strategies"
            )
        return "\n".join(lines)


@documented
def check_equilibrium(
    ensemble: Ensemble, *, burn_in: float | None = None, false_alarm: float = 0.001
) -> EquilibriumCheck:
    """Compare each attractor's replicates with the ODE's equilibrium.

    Each replicate is averaged over its later times. Those averages are independent, and give the
    standard errors.

    Args:
        ensemble: Replicates of one population, with parameters that hold still.
        burn_in: The years at the start to leave out. By default, half of the run.
        false_alarm: A right model fails with about this probability at most, over all rows
            together.

    Returns:
        An `EquilibriumCheck`, with a table and a verdict.

    Example:
        >>> p = ode.Parameters(L=25)
        >>> runs = abm.simulate(p, range(0, 1000, 10), R0=1, replicates=20, seed=1)
        >>> compare.check_equilibrium(runs).verdict
        'passed'
    """
    require(ensemble, Ensemble)
    require_one_population(ensemble, "the check of equilibrium")
    alarm = checks.number("false_alarm", false_alarm, 0, 1, strict=True)
    p = checked(ensemble.parameters)
    end = ensemble.times[-1]
    burn_in = end / 2 if burn_in is None else checks.number("burn_in", burn_in, 0, end)
    window = ensemble.counts[:, np.searchsorted(ensemble.times, burn_in) :]
    states = states_of(p)
    side_of, equilibrium_of = _basins(p)
    sides = np.where(
        states.outcome(window, habitat_of(ensemble).closed) == "extinct", "extinct", side_of(window)
    )
    stayed = (sides == sides[:, :1]).all(axis=1) | (sides[:, -1] == "extinct")
    reached = np.where(stayed, sides[:, -1], "unsettled")
    path = solve(p, np.unique([burn_in, end]), start=ensemble.start)[list(states)].to_numpy()

    tables = []
    caveats = list(filter(None, [own_rules(ensemble.engine)]))
    moving = []
    field = field_of(p)
    fires = np.zeros(len(field.table.events), dtype=bool)
    for kind in states.outcomes[:-1]:
        members = reached == kind
        if not members.any():
            continue
        state = equilibrium_of(kind)
        if state is None:
            reached[members] = "unsettled"
        elif members.sum() == 1:
            caveats.append(f"{kind}: one replicate gives no standard error, and was not compared")
        else:
            fires |= field.flows(state) > 0
            theory = moments_at(p, kind, state, ensemble.size)
            tables.append(_compared(states, kind, window[members], theory.table[: len(states)]))
            if theory.caveat:
                caveats.append(f"{kind}: {theory.caveat}")
            distance = np.abs(path[0] - state).sum() / state.sum()
            if side_of(path[0]) == kind and distance > 0.01:
                caveats.append(f"{kind}: the ODE is still {distance:.0%} away after the burn-in")
                moving.append(kind)
            elif _drifts(window[members], alarm):
                caveats.append(f"{kind}: the means still move after the burn-in")
                moving.append(kind)

    attractors = pd.Series(
        pd.Categorical(reached, [*states.outcomes, "unsettled"]),
        index=pd.Index(ensemble.replicates, name="replicate"),
        name="attractor",
    )
    if not tables:
        caveats.append("no two replicates sat at one attractor after the burn-in")
        return EquilibriumCheck(pd.DataFrame(), attractors, tuple(caveats), settled=False)

    table = _judged(pd.concat(tables, ignore_index=True), alarm)
    failed = set(table["attractor"][~table["passed"]])
    only_moving_ones_fail = bool(failed) and failed <= set(moving)
    untested = tuple(event.name for event in itertools.compress(field.table.events, ~fires))
    return EquilibriumCheck(table, attractors, tuple(caveats), not only_moving_ones_fail, untested)


def _judged(table: pd.DataFrame, false_alarm: float) -> pd.DataFrame:
    """Widen each row's tolerance by its sampling error, and say which rows are within it."""
    critical = scipy.stats.t.isf(false_alarm / 2 / len(table), table["replicates"] - 1)
    tolerance = table["tolerance"] + critical * table["se"]
    gap = (table["mean"] - table["corrected"]).abs()
    return table.assign(tolerance=tolerance, passed=gap <= tolerance)


def _drifts(window: np.ndarray, false_alarm: float) -> bool:
    """Whether any state's mean differs between the halves of counts [replicate, time, state]."""
    half = window.shape[1] // 2
    if not half:
        return False
    steps = window[:, -half:].mean(axis=1) - window[:, :half].mean(axis=1)
    critical = scipy.stats.t.isf(false_alarm / 2 / steps.shape[1], len(steps) - 1)
    return bool((abs(steps.mean(axis=0)) > critical * scipy.stats.sem(steps)).any())


def _basins(
    p: Parameters,
) -> tuple[Callable[[np.ndarray], np.ndarray], Callable[[str], np.ndarray | None]]:
    """Return the functions that name the attractor of states, and give an attractor's state.

    If a lost strategy comes back, who is present tells nothing. The saddle's R then divides them.
    """
    states = states_of(p)
    if not field_of(p).arising:
        return states.outcome, functools.partial(attractor, p)
    if len(states.strategies) > 2:
        return states.majority, functools.partial(resident, p)
    found = equilibria(p).query("kind != 'extinct'").sort_values("R")
    stable = found[found["stable"]]
    saddles = found[found["kind"] == "mixed"].sort_values("P")
    if len(stable) > 1:
        names = list(STRATEGIES)
    else:  # both sides lead to the one attractor
        only = next(iter(stable["kind"]), "mixed")
        names = [only, only]
    divide = saddles["R"].iloc[-1] if len(saddles) else 0.5

    def side_of(x: np.ndarray) -> np.ndarray:
        return np.where(states.measures(x)["R"] > divide, names[1], names[0])

    counts = stable[list(states)].to_numpy()
    equilibrium_of = {}
    if len(counts):  # they are in the order of R
        equilibrium_of = {names[0]: counts[0], names[1]: counts[-1]}
    return side_of, equilibrium_of.get


def _compared(states: States, kind: str, window: np.ndarray, theory: pd.DataFrame) -> pd.DataFrame:
    ode, corrected, sd = theory[["ode", "mean", "sd"]].to_numpy().T
    mean, se = mean_and_error(window, sd)
    is_filled = ode > 0
    columns = {
        "state": np.array(states.names),
        "mean": mean,
        "se": se,
        "ode": ode,
        "corrected": corrected,
    }
    table = pd.DataFrame({name: values[is_filled] for name, values in columns.items()})
    table.insert(0, "attractor", kind)
    table.insert(2, "replicates", len(window))
    return table.assign(
        z_plain=table.eval("(mean - ode) / se"),
        z_corrected=table.eval("(mean - corrected) / se"),
        tolerance=next_order(states, ode, corrected, sd)[0][is_filled],
    )


def mean_and_error(values: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of values [replicate, time, state], and its standard error.

    The error is at least that of independent draws with the theory's `sd`. Otherwise a state that
    is nearly always 0 could seem to be known exactly.
    """
    averages = values.mean(axis=1)
    error = averages.std(axis=0, ddof=1) / np.sqrt(len(values))
    return averages.mean(axis=0), np.maximum(error, sd / np.sqrt(values[..., 0].size))
