"""The switch without a start: where a population spends half of its time in each strategy."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from compare.contests.invasion import invasion
from compare.contests.switching import switching
from compare.statistics import CONFIDENCE, derived_seed
from compare.theory.balance import caveat_of_balance, lead, supply
from compare.theory.diffusion import warn_of
from ode.analyses.bistability import checked_range, crossings, plane, resident_ASR, zero_contour
from ode.analyses.landscapes import cells_of, row_parameters
from ode.model.parameters import Parameters
from ode.model.states import STRATEGIES
from ode.rates.field import field_of
from ode.results.base import Result
from ode.starts.single import head_count, size_in_words
from ode.support import checks, parallel
from ode.support.ageless import FOR_SWITCH, without_ages
from ode.support.docstrings import documented
from ode.support.messages import warn
from ode.support.versions import current_versions


@documented
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Balance(Result, made_by="balance_point"):
    """Where along a parameter the time is shared equally. Only simulation has an interval.

    Attributes:
        name: The parameter.
        value: Its value there.
        ASR: That of the multiple maters' equilibrium there.
        size: The population relative to the paper's.
        low: The lower end of the value's 95% interval, or NaN.
        high: The upper end.
        seed: That of the simulation, or None.
        population: How many individuals the size comes to there.
    """

    name: str
    value: float
    ASR: float
    size: float
    low: float = math.nan
    high: float = math.nan
    seed: int | None = None
    caveat: str = ""
    population: float = math.nan
    _given: dict[str, Any] = dataclasses.field(default_factory=dict, compare=False)
    """The call's parameters, bounds and precision."""
    versions: dict[str, str] = dataclasses.field(default_factory=current_versions, compare=False)

    def _arguments(self) -> dict[str, Any]:
        return self._given | self._values("name", "size", "seed")

    def _main_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            [self._values(*(x.name for x in dataclasses.fields(self) if x.compare))]
        )

    def __repr__(self) -> str:
        source = (
            "by theory"
            if self.seed is None
            else f"{self.low:.5g} to {self.high:.5g}, seed {self.seed}"
        )
        return (
            f"<Balance at {size_in_words(self.size, self.population)}: "
            f"{self.name} = {self.value:.5g} ({source}), "
            f"ASR {self.ASR:.4g}{self.caveat and '; '}{self.caveat}>"
        )


@without_ages(FOR_SWITCH)
@documented
def balance_point(
    p: Parameters,
    name: str,
    bounds: ArrayLike,
    *,
    size: float = 1,
    precision: float | None = None,
    seed: checks.Seed = None,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> Balance | None:
    """Return where, along one parameter, a population spends half of its time in each strategy.

    In a model in which lost strategies come back, that is where the two mean stays are equal. In
    any other it is the limit of sons who rarely change strategy: where the sons who mature a year,
    times one invader's chance, are equal both ways.

    Args:
        size: The population relative to the paper's. It may be `math.inf`, for the limit.
        precision: If given, the theory's answer is checked by simulating on both sides of it, each
            chance or stay to this relative standard error. The result is then the simulation's.

    Returns:
        A `Balance`, or None if there is no such place within the bounds.

    Example:
        >>> round(compare.balance_point(ode.Parameters(g=0.1), "L", (28, 42)).ASR, 1)
        1.3
    """
    low, high = checked_range(p, name, bounds)
    size = checks.positive_or_inf("size", size)
    parallel.worker_count(workers)
    if precision is None and (seed is not None or executor is not None):
        raise ValueError("seed and executor are for simulating, which needs a precision")
    if precision is not None and size == math.inf:
        raise ValueError("an infinite size cannot be simulated; leave out the precision")

    def at(value: float) -> Parameters:
        return p.replace(**{name: value})

    theory = functools.cache(lambda value: lead(at(value), size))
    roots = crossings(lambda value: theory(value)[0], low, high, scan=17, xtol=1e-7)
    if len(roots) > 1:
        raise ValueError(f"the time is shared equally at {name} = {roots}; narrow the bounds")
    if not roots:
        if reasons := {
            why for ahead, why in map(theory, np.linspace(low, high, 17)) if np.isnan(ahead)
        }:
            warn(f"in part of the range, {'; '.join(sorted(reasons))}", stacklevel=2)
        return None
    value = roots[0]
    caveat = caveat_of_balance(at(value), size)
    given = {"p": p, "bounds": (low, high), "precision": precision}
    if precision is None:
        warn_of(caveat)
        parallel.rising(progress)(1)
        ASR = resident_ASR(at(value))
        people = size * head_count(at(value))
        return Balance(name, value, ASR, size, caveat=caveat, population=people, _given=given)

    # Simulate where the theory gives a lead of about -1 and +1, and draw a line through the two.
    precision = checks.number("precision", precision, 1e-3, 0.5)
    seed = checks.seed(seed)
    nudge = 1e-3 * (high - low) * (1 if value < (low + high) / 2 else -1)
    sides = np.clip(value + np.array([-1, 1]) * abs(nudge / theory(value + nudge)[0]), low, high)
    options: dict[str, Any] = {"size": size, "workers": workers, "executor": executor}
    (first, first_se), (last, last_se) = (
        _simulated_lead(
            at(x),
            precision,
            derived_seed(seed, str(i)),
            parallel.part(progress, i / 2, (i + 1) / 2),
            options,
        )
        for i, x in enumerate(sides)
    )
    share = first / (first - last)
    span = sides[1] - sides[0]
    value = float(sides[0] + share * span)
    se = abs(span / (first - last)) * math.hypot((1 - share) * first_se, share * last_se)
    reach = float(scipy.stats.norm.interval(CONFIDENCE)[1] * se)
    caveat = ""
    if not 0 <= share <= 1:
        caveat = f"it lies outside the two simulated values, {sides[0]:.5g} and {sides[1]:.5g}"
        warn(f"the balance is extrapolated: {caveat}", stacklevel=2)
    ASR = resident_ASR(at(value)) if low <= value <= high else math.nan
    people = size * head_count(at(value)) if low <= value <= high else math.nan
    return Balance(
        name=name,
        value=value,
        ASR=ASR,
        size=size,
        low=value - reach,
        high=value + reach,
        seed=seed,
        caveat=caveat,
        population=people,
        _given=given,
    )


def _simulated_lead(
    p: Parameters, precision: float, seed: int, progress: parallel.Progress, options: dict[str, Any]
) -> tuple[float, float]:
    """Return `lead` by simulation, and its standard error."""
    field = field_of(p)
    if field.arising:
        table = switching(
            p, cycles=math.ceil(precision**-2), seed=seed, progress=progress, **options
        ).table
        return math.log(table["mean"][1] / table["mean"][0]), math.hypot(
            *table["se"] / table["mean"]
        )
    guarding, multiple = (
        invasion(
            p,
            kind,
            precision=precision,
            follow=0,
            seed=derived_seed(seed, kind),
            progress=parallel.part(progress, i / 2, (i + 1) / 2),
            **options,
        )
        for i, kind in enumerate(STRATEGIES)
    )
    error = math.hypot(guarding.se / guarding.p, multiple.se / multiple.p)
    return math.log(multiple.p / guarding.p) + supply(field), error


@without_ages(FOR_SWITCH)
@documented
def balance_curve(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    *,
    size: float = 1,
    workers: int | None = None,
    executor: parallel.Executor | None = None,
    progress: parallel.Progress | None = None,
) -> pd.DataFrame:
    """Return the theory's `balance_point` as a curve in a plane of two parameters.

    Args:
        axes: Two parameters' names, each with the values that form the grid.
        size: The population relative to the paper's. It may be `math.inf`, for the limit.

    Returns:
        A row for each place where the curve crosses a line of the grid, with the columns size,
        segment, the two axes, ASR and caveat. A segment's points are in order. The curve stops
        where the theory has no answer.
    """
    names, points = plane(p, axes)
    size = checks.positive_or_inf("size", size)
    cells = pd.DataFrame(points.reshape(-1, 2), columns=names)
    rows = cells_of(p, cells, None, None).rows
    leads = np.full(len(cells), np.nan)
    sets = [row_parameters(p, cell) for cell in cells.iloc[rows].to_dict("records")]
    tasks = [sets[first : first + 50] for first in range(0, len(sets), 50)]
    # A process takes as long to start as some hundreds of cells take to compute.
    cores = max(1, min(parallel.worker_count(workers, processes=True), len(sets) // 300))
    work = functools.partial(_leads, size)
    report = parallel.part(progress, 0, 0.7)
    for i, found in parallel.mapped(work, tasks, cores, executor, report, processes=True):
        leads[rows[50 * i : 50 * (i + 1)]] = found
    curve = [
        (
            size,
            segment,
            *(vars(q)[name] for name in names),
            resident_ASR(q),
            caveat_of_balance(q, size),
        )
        for segment, q in zero_contour(p, names, points, lambda q: lead(q, size)[0], leads)
    ]
    parallel.rising(progress)(1)
    table = pd.DataFrame(curve, columns=["size", "segment", *names, "ASR", "caveat"])
    # Where the theory breaks down, it can change sign around a single cell.
    sound = table["segment"][table["caveat"] == ""]
    return table[table["segment"].isin(sound) | sound.empty].reset_index(drop=True)


def _leads(size: float, sets: list[Parameters], _: parallel.Progress) -> list[float]:
    return [lead(p, size)[0] for p in sets]
