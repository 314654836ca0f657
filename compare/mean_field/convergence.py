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
from compare.mean_field.equilibrium_check import mean_and_error
from compare.mean_field.linear_noise import next_order, path_moments
from compare.statistics import CONFIDENCE, derived_seed
from ode.model.parameters import states_of
from ode.model.schedule import Model, first_set
from ode.results import Result
from ode.starts import Start, head_count, resolve_start
from ode.support import checks, parallel
from ode.support.versions import current_versions

SLOPE_ALLOWANCE = 0.05
"""Small sizes bend the line, because -1/2 is only the leading order."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Convergence(Result, made_by="convergence"):
    """Errors by size, their slopes on log axes, and a verdict. Intervals are 95%."""

    table: pd.DataFrame
    """A row per size. Errors are in the ODE's units, and have columns `_low`, `_high`, `_theory`.

    `path_error` is the root mean square of counts/size minus the ODE, over replicates, times and
    states. `bias` is the mean of that difference for P. `variance_ratio` is the total variance
    over the theory's. `caveat` says where the theory fails; such times are not judged.
    """
    slope: float
    slope_interval: tuple[float, float]
    bias_slope: float
    """NaN unless the bias is over three standard errors from 0 at two sizes or more."""
    bias_slope_interval: tuple[float, float]
    failures: tuple[str, ...]
    ensembles: tuple[Ensemble, ...]
    seed: int
    false_alarm: float = 0.001
    versions: dict[str, str] = dataclasses.field(default_factory=current_versions)

    def _arguments(self) -> dict[str, Any]:
        runs = self.ensembles[0]
        sizes = [one.size for one in self.ensembles]
        own = runs._values("times", "start", "engine") | self._values("seed", "false_alarm")
        return {"p": runs.parameters, "sizes": sizes, "replicates": len(runs.replicates)} | own

    def _check_rerun(self, changes: Mapping[str, Any]) -> None:
        self.ensembles[0]._check_rerun(changes)

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        shown = pd.DataFrame({"size": self.table["size"].map("{:g}".format)})
        shown["individuals"] = [
            f"{head_count(e.parameters, e.start) * e.size:,.0f}" for e in self.ensembles
        ]
        for name in ("path_error", "bias", "variance_ratio"):
            columns = self.table[[name, f"{name}_low", f"{name}_high"]].to_numpy()
            shown[name] = ["{:.3g} ({:.3g} to {:.3g})".format(*row) for row in columns]
            if name != "variance_ratio":
                shown[f"{name}_theory"] = self.table[f"{name}_theory"].map("{:.3g}".format)
        bias = "{:.2f} ({:.2f} to {:.2f})".format(self.bias_slope, *self.bias_slope_interval)
        return "\n".join(
            [
                shown.to_string(index=False),
                "Path-error slope: {:.3f} ({:.3f} to {:.3f}); theory -0.5".format(
                    self.slope, *self.slope_interval
                ),
                f"Bias slope: {'not resolved' if np.isnan(self.bias_slope) else bias}; theory -1",
                *(
                    f"Size {row.size:g}: {row.caveat}"
                    for row in self.table.itertuples()
                    if row.caveat
                ),
                *filter(None, [own_rules(self.ensembles[0].engine)]),
                f"Verdict: {'passed' if self.passed else 'FAILED'}",
                *(f"  {failure}" for failure in self.failures),
            ]
        )


class _Test(NamedTuple):
    what: str
    deviation: float
    error: float
    allowance: float
    freedom: int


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
    path error. A right model fails it with a probability of about `false_alarm` at most.
    """
    grid = checks.times(times)
    start = resolve_start(first_set(p), R0, start)
    seed = checks.seed(seed)
    alarm = checks.number("false_alarm", false_alarm, 0, 1, strict=True)
    scales = sorted(checks.positive("size", x) for x in checks.sequence("sizes", sizes))
    if len(set(scales)) < max(2, len(scales)):
        raise ValueError(f"sizes must be two or more different numbers, not {scales}")
    if grid[-1] == 0 or not np.rint(start.to_array() * scales[0]).any():
        raise ValueError(
            "nothing can happen: times must go past 0, and the start must hold someone"
        )
    count = checks.whole("replicates", replicates, 10)

    work = estimate(p, start, sum(scales), float(grid[-1]), None)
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
        if not abs(test.deviation) <= (limit := critical * test.error + test.allowance):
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


def _measured(e: Ensemble) -> tuple[dict[str, object], list[_Test]]:
    """Return one size's row of the table, and its tests."""
    later = e.times > 0
    n = len(e.replicates)
    states = states_of(e.parameters)
    theory, caveats = path_moments(e.parameters, e.times[later], e.size, e.start)
    ode, mean, sd = (
        theory[["ode", "mean", "sd"]].to_numpy().T.reshape(3, len(caveats), -1)[..., : len(states)]
    )
    counts = e.counts[:, later]
    trusted = caveats == ""
    scatter = ((counts - counts.mean(axis=0)) ** 2).sum(axis=2) * n / (n - 1)

    if not scatter.any():
        raise ValueError(f"at size {e.size:g} all replicates are alike; take other times or sizes")

    def average(values: np.ndarray) -> np.ndarray:
        """The mean of one value per replicate, and its standard error."""
        return np.array([values.mean(), values.std(ddof=1) / np.sqrt(n)])

    square, square_error = average(((counts - ode) ** 2).mean(axis=(1, 2))) / e.size**2
    estimates = {
        "path_error": (
            *(np.sqrt(square) * np.array([1, square_error / square / 2])),
            np.sqrt(np.mean(sd**2 + (mean - ode) ** 2)) / e.size,
        ),
        "bias": (
            *average(states.measures(counts - ode)["P"].mean(axis=1) / e.size),
            states.measures(mean - ode)["P"].mean() / e.size,
        ),
        "variance_ratio": (*average(scatter.sum(axis=1) / (sd**2).sum()), 1.0),
    }
    row: dict[str, object] = {"size": e.size, "replicates": n}
    t = scipy.stats.t.interval(CONFIDENCE, n - 1)[1]
    for name, (value, error, expected) in estimates.items():
        row |= {name: value, f"{name}_se": error, f"{name}_theory": expected}
        row |= {f"{name}_low": value - t * error, f"{name}_high": value + t * error}
    doubt = np.argmax(~trusted)
    row["caveat"] = caveats[-1] and f"from year {e.times[later][doubt]:g}, {caveats[doubt]}"
    if not trusted.any():
        return row, []

    in_means, in_variance = next_order(states, ode[trusted], mean[trusted], sd[trusted])
    slack = in_means.mean(axis=0)
    spread = np.sqrt((sd[trusted] ** 2).mean(axis=0))
    deviations, errors = mean_and_error((counts - mean)[:, trusted], spread)
    tests = [
        _Test(f"at size {e.size:g}, the mean of {state}", deviations[i], errors[i], slack[i], n - 1)
        for i, state in enumerate(states)
    ]
    # Squares are skewed, and the logarithm of their mean is closer to normal.
    ratio, error = average(scatter[:, trusted].sum(axis=1) / (sd[trusted] ** 2).sum())
    what = f"at size {e.size:g}, the log of the variance"
    return row, [*tests, _Test(what, np.log(ratio), error / ratio, in_variance.mean(), n - 1)]


def _log_slope(sizes: pd.Series, values: pd.Series, errors: pd.Series) -> tuple[float, float]:
    """Fit a power law by weighted least squares; return the exponent and its standard error."""
    if len(sizes) < 2:
        return np.nan, np.nan
    fit, covariance = np.polyfit(
        np.log(sizes), np.log(values), 1, w=values / errors, cov="unscaled"
    )
    return float(fit[0]), float(np.sqrt(covariance[0, 0]))
