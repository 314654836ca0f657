"""Convergence of the simulation to the ODE as the population grows."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from abm.calls.simulate import simulate
from abm.engines.table import EngineChoice, own_rules
from abm.jobs.workload import MAX_EVENTS, check_events, estimate
from abm.results.ensemble import Ensemble
from abm.results.simulated import habitat_of, with_start_as_called
from compare.mean_field.equilibrium_check import mean_and_error
from compare.mean_field.linear_noise import next_order, path_moments
from compare.statistics import CONFIDENCE, derived_seed
from ode.model.parameters import states_of
from ode.model.schedule import Model, first_set
from ode.results.base import Result
from ode.starts.single import Start, head_count, resolve_start
from ode.support import checks, parallel
from ode.support.ageless import FOR_LIMIT, without_ages
from ode.support.docstrings import documented
from ode.support.versions import current_versions

SLOPE_ALLOWANCE = 0.05
"""Small sizes bend the line, because -1/2 is only the leading order."""


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence(Result, made_by="convergence"):
    """Errors by size, their slopes on log axes, and a verdict. Intervals are 95%.

    Attributes:
        table: A row for each size. `path_error` is the root mean square of counts/size minus the
            ODE, over replicates, times and states. `bias` is the mean of that difference for P.
            `variance_ratio` is the total variance over the theory's. Each has further columns that
            end in `_se`, `_low`, `_high` and `_theory`. `caveat` says where the theory fails; such
            times are not judged.
        slope: The exponent with which the path error falls with size. By theory it is -1/2.
        slope_interval: Its interval.
        bias_slope: The same for the bias, which by theory is -1. It is NaN unless the bias is over
            three standard errors from 0 at two sizes or more.
        bias_slope_interval: Its interval.
        failures: A sentence for each test that failed.
        ensembles: The replicates of each size.
        false_alarm: About the most often that a right model would fail.
    """

    table: pd.DataFrame
    slope: float
    slope_interval: tuple[float, float]
    bias_slope: float
    bias_slope_interval: tuple[float, float]
    failures: tuple[str, ...]
    ensembles: tuple[Ensemble, ...]
    seed: int
    false_alarm: float = 0.001
    versions: dict[str, str] = dataclasses.field(default_factory=current_versions)

    def _arguments(self) -> dict[str, Any]:
        runs = self.ensembles[0]
        sizes = [one.size for one in self.ensembles]
        shared = self._values("seed", "false_alarm")
        shared |= {"times": runs.times, "engine": runs.engine, "replicates": len(runs.replicates)}
        of_habitat = dict(habitat_of(runs).arguments)
        del of_habitat["size"]
        return of_habitat | {"sizes": sizes} | shared

    def _check_rerun(self, changes: Mapping[str, Any]) -> None:
        self.ensembles[0]._check_rerun(changes)

    def _kept_for(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        return with_start_as_called(self.ensembles[0], super()._kept_for(changes), changes)

    @property
    def passed(self) -> bool:
        """Whether no test failed."""
        return not self.failures

    def __repr__(self) -> str:
        path_slope = _with_interval(self.slope, *self.slope_interval, style=".3f")
        bias_slope = _with_interval(self.bias_slope, *self.bias_slope_interval, style=".2f")
        if np.isnan(self.bias_slope):
            bias_slope = "not resolved"
        lines = [
            self._shown_table().to_string(index=False),
            f"Path-error slope: {path_slope}; theory -0.5",
            f"Bias slope: {bias_slope}; theory -1",
        ]
        lines += [
            f"Size {row.size:g}: {row.caveat}" for row in self.table.itertuples() if row.caveat
        ]
        if engine_caveat := own_rules(self.ensembles[0].engine):
            lines.append(engine_caveat)
        lines.append(f"Verdict: {'passed' if self.passed else 'FAILED'}")
        lines += [f"  {failure}" for failure in self.failures]
        return "\n".join(lines)

    def _shown_table(self) -> pd.DataFrame:
        shown = pd.DataFrame({"size": self.table["size"].map("{:g}".format)})
        shown["individuals"] = [
            f"{head_count(runs.parameters, runs.start) * runs.size:,.0f}" for runs in self.ensembles
        ]
        for name in ("path_error", "bias", "variance_ratio"):
            estimates = self.table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            shown[name] = [_with_interval(*row, style=".3g") for row in estimates]
            if name != "variance_ratio":
                shown[f"{name}_theory"] = self.table[f"{name}_theory"].map("{:.3g}".format)
        return shown


def _with_interval(value: float, low: float, high: float, *, style: str) -> str:
    return f"{value:{style}} ({low:{style}} to {high:{style}})"


class _Test(NamedTuple):
    """It passes if `deviation` is within so many of `error`, by Student's t, plus `allowance`."""

    what: str
    deviation: float
    error: float
    allowance: float
    freedom: int


@without_ages(FOR_LIMIT)
@documented
def convergence(
    p: Model,
    times: ArrayLike,
    *,
    sizes: ArrayLike = (1, 4, 16, 64),
    replicates: int = 200,
    R0: float | None = None,
    start: Start | None = None,
    seed: checks.Seed = None,
    engine: EngineChoice = "counts",
    false_alarm: float = 0.001,
    max_events: float = MAX_EVENTS,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Convergence:
    """Simulate at several sizes, and test that the ensembles close on the ODE as theory says.

    The verdict covers each state's mean and the total variance at each size, and the slope of the
    path error.

    Args:
        sizes: Two or more sizes, relative to the paper's population.
        replicates: How many populations at each size; at least 10.
        engine: What simulates, as in `abm.simulate`. By default it is "counts".
        false_alarm: A right model fails with about this probability at most.

    Returns:
        A `Convergence`, with the errors at each size and whether it `passed`.

    Example:
        >>> p = ode.Parameters(L=35, g=0.1)
        >>> compare.convergence(p, [10, 20], sizes=[4, 16], replicates=50, seed=1).passed
        True
    """
    grid = checks.times(times)
    first = resolve_start(first_set(p), R0, start)
    seed = checks.seed(seed)
    alarm = checks.number("false_alarm", false_alarm, 0, 1, strict=True)
    scales = sorted(checks.positive("size", x) for x in checks.sequence("sizes", sizes))
    if len(set(scales)) < max(2, len(scales)):
        raise ValueError(f"sizes must be two or more different numbers, not {scales}")
    if grid[-1] == 0 or not np.rint(first.to_array() * scales[0]).any():
        raise ValueError(
            "nothing can happen: times must go past 0, and the start must hold someone"
        )
    count = checks.whole("replicates", replicates, 10)

    work = estimate(p, first, sum(scales), float(grid[-1]), None)
    check_events(count * work.events, max_events, work.unbounded)

    def report(share: float) -> None:
        if progress:
            done = len(ensembles)
            progress((sum(scales[:done]) + share * scales[done]) / sum(scales))

    ensembles: list[Ensemble] = []
    for size in scales:
        ensembles.append(
            simulate(
                p,
                grid,
                replicates=count,
                size=size,
                R0=R0,
                start=start,
                seed=derived_seed(seed, f"size={size!r}"),
                engine=engine,
                records=False,
                max_events=math.inf,
                workers=workers,
                executor=executor,
                progress=report,
            )
        )
    return judged(ensembles, alarm, seed)


def judged(ensembles: Sequence[Ensemble], false_alarm: float, seed: int) -> Convergence:
    rows, tests_by_size = zip(*map(_measured, ensembles), strict=True)
    table = pd.DataFrame(rows)
    tests = [test for group in tests_by_size for test in group]
    failures = [] if tests else ["the theory holds at no size and time; take larger sizes"]

    slope, error = _log_slope(table["size"], table["path_error"], table["path_error_se"])
    freedom = int(table["replicates"].sum()) - len(table)
    tests.append(_Test("the path-error slope", slope + 0.5, error, SLOPE_ALLOWANCE, freedom))
    for test in tests:
        critical = scipy.stats.t.isf(false_alarm / 2 / len(tests), test.freedom)
        limit = critical * test.error + test.allowance
        if not abs(test.deviation) <= limit:
            failures.append(f"{test.what} is off by {test.deviation:+.3g}; {limit:.3g} is allowed")

    resolved = table[(table["bias"].abs() > 3 * table["bias_se"]) & (table["bias_se"] > 0)]
    bias_slope, bias_error = _log_slope(
        resolved["size"], resolved["bias"].abs(), resolved["bias_se"]
    )
    z = float(scipy.stats.norm.interval(CONFIDENCE)[1])
    return Convergence(
        table=table,
        slope=slope,
        slope_interval=(slope - z * error, slope + z * error),
        bias_slope=bias_slope,
        bias_slope_interval=(bias_slope - z * bias_error, bias_slope + z * bias_error),
        failures=tuple(failures),
        ensembles=tuple(ensembles),
        seed=seed,
        false_alarm=false_alarm,
    )


def _measured(runs: Ensemble) -> tuple[dict[str, object], list[_Test]]:
    """Return one size's row of the table, and its tests."""
    later = runs.times > 0
    count = len(runs.replicates)
    states = states_of(runs.parameters)
    theory, caveats = path_moments(runs.parameters, runs.times[later], runs.size, runs.start)

    def by_time_and_state(column: str) -> np.ndarray:
        # At each time, the theory's rows for the states are followed by those for the measures.
        return theory[column].to_numpy().reshape(len(caveats), -1)[:, : len(states)]

    ode = by_time_and_state("ode")
    mean = by_time_and_state("mean")
    sd = by_time_and_state("sd")
    counts = runs.counts[:, later]
    trusted = caveats == ""
    scatter = ((counts - counts.mean(axis=0)) ** 2).sum(axis=2) * count / (count - 1)

    if not scatter.any():
        raise ValueError(
            f"at size {runs.size:g} all replicates are alike; take other times or sizes"
        )

    def average(values: np.ndarray) -> np.ndarray:
        """The mean of one value per replicate, and its standard error."""
        return np.array([values.mean(), values.std(ddof=1) / np.sqrt(count)])

    square, square_error = average(((counts - ode) ** 2).mean(axis=(1, 2))) / runs.size**2
    estimates = {
        "path_error": (
            np.sqrt(square),
            np.sqrt(square) * (square_error / square / 2),  # a root halves a relative error
            np.sqrt(np.mean(sd**2 + (mean - ode) ** 2)) / runs.size,
        ),
        "bias": (
            *average(states.measures(counts - ode)["P"].mean(axis=1) / runs.size),
            states.measures(mean - ode)["P"].mean() / runs.size,
        ),
        "variance_ratio": (*average(scatter.sum(axis=1) / (sd**2).sum()), 1.0),
    }
    row: dict[str, object] = {"size": runs.size, "replicates": count}
    critical = scipy.stats.t.interval(CONFIDENCE, count - 1)[1]
    for name, (value, error, expected) in estimates.items():
        row |= {name: value, f"{name}_se": error, f"{name}_theory": expected}
        row |= {f"{name}_low": value - critical * error, f"{name}_high": value + critical * error}
    row["caveat"] = ""
    if not trusted[-1]:
        first_caveat = np.argmax(~trusted)
        row["caveat"] = f"from year {runs.times[later][first_caveat]:g}, {caveats[first_caveat]}"
    if not trusted.any():
        return row, []

    in_means, in_variance = next_order(states, ode[trusted], mean[trusted], sd[trusted])
    allowance = in_means.mean(axis=0)
    spread = np.sqrt((sd[trusted] ** 2).mean(axis=0))
    deviations, errors = mean_and_error((counts - mean)[:, trusted], spread)
    tests = [
        _Test(
            f"at size {runs.size:g}, the mean of {state}",
            deviations[i],
            errors[i],
            allowance[i],
            count - 1,
        )
        for i, state in enumerate(states)
    ]
    # Squares are skewed, and the logarithm of their mean is closer to normal.
    ratio, error = average(scatter[:, trusted].sum(axis=1) / (sd[trusted] ** 2).sum())
    what = f"at size {runs.size:g}, the log of the variance"
    return row, [*tests, _Test(what, np.log(ratio), error / ratio, in_variance.mean(), count - 1)]


def _log_slope(sizes: pd.Series, values: pd.Series, errors: pd.Series) -> tuple[float, float]:
    """Fit a power law by weighted least squares; return the exponent and its standard error."""
    if len(sizes) < 2:
        return np.nan, np.nan
    fit, covariance = np.polyfit(
        np.log(sizes), np.log(values), 1, w=values / errors, cov="unscaled"
    )
    return float(fit[0]), float(np.sqrt(covariance[0, 0]))
