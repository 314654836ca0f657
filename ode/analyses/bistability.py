"""Where the winner switches, and where either strategy can win."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from ode.ages.course import Course
from ode.ages.equilibria import require_the_papers_model, settled_unless_dying
from ode.ages.value import Ages, checked_ages
from ode.analyses.idle import idle_parameters
from ode.analyses.landscapes import cells_of, grid, row_parameters
from ode.analyses.switch import threat_to
from ode.model.parameters import Parameters, checked, known_parameter, states_of
from ode.model.state import initial_state
from ode.model.states import OTHER, STRATEGIES, States
from ode.rates.field import field_of
from ode.solver.endings import Endings, ending, endings
from ode.starts.single import Start, resolve_start
from ode.steady.states import (
    Equilibrium,
    as_frame,
    batch_invasion_rates,
    find_equilibria,
    invasion_rate,
    resident,
)
from ode.support import checks
from ode.support.ageless import FOR_CONTEST, FOR_LIMIT, FOR_SWITCH, without_ages
from ode.support.docstrings import documented
from ode.support.messages import warn, warn_of

SCAN = 65
"""Points at which a range is searched. Two crossings of one kind within a step are missed."""

RTOL = 1e-8


@documented
def bistable_band(
    p: Parameters, name: str, bounds: ArrayLike, *, ages: Ages | None = None
) -> tuple[float, float] | None:
    """Return the range of one parameter in which both strategies are stable.

    It ends where a strategy can be invaded or cannot live; or, if a lost strategy comes back, in
    the folds at which a stable branch meets the saddles. At `g = 0` the band closes, and both ends
    are the switch.

    Args:
        ages: An `ode.Ages`, for the band of `aged_equilibria`. That takes some seconds, and no
            variant.

    Returns:
        The band's lower and upper end, or None if there is no band within the bounds.

    Example:
        >>> low, high = ode.bistable_band(ode.Parameters(g=0.1), "L", (20, 45))
        >>> round(low, 1), round(high, 1)
        (30.4, 37.4)
    """
    low, high = checked_range(p, name, bounds)
    band = band_within(p, name, (low, high), ages)
    if band and {low, high} & set(band):
        warn(
            f"the band reaches the bounds {low:g} to {high:g} of {name}, and may go on beyond them"
        )
    if ages is not None:
        warn_of(Course(p.replace(**{name: band[1] if band else high}), ages).notes)
    return band


def band_within(
    p: Parameters, name: str, bounds: ArrayLike, ages: Ages | None = None
) -> tuple[float, float] | None:
    """Return the `bistable_band`, without a word if it reaches the bounds."""
    low, high = checked_range(p, name, bounds)
    branches = Branches()
    if ages is not None:
        _check_with_ages(p, name, checked_ages(ages))

    def threat(kind: str, value: float) -> float:
        there = p.replace(**{name: value})
        if ages is None:
            return branches.threat(there, kind)
        require_the_papers_model(there)
        return threat_to(settled_unless_dying(Course(there, ages), kind))

    threats = [functools.partial(threat, kind) for kind in STRATEGIES]
    guarding_edges, multiple_edges = (crossings(of_one, low, high) for of_one in threats)
    resolution = 1e-8 * (high - low)
    bands = [
        (left, right)
        for left, right in itertools.pairwise([low, *sorted(guarding_edges + multiple_edges), high])
        if right - left > resolution and all(of_one((left + right) / 2) < 0 for of_one in threats)
    ]
    for edge in guarding_edges:  # where both edges meet, the band has closed
        meets = np.isclose(edge, multiple_edges, rtol=0, atol=resolution).any()
        if meets and all(abs(of_one(edge)) < 1e-9 for of_one in threats):
            bands.append((edge, edge))
    if len(bands) > 1:
        raise ValueError(f"there are {len(bands)} bands along {name}, {bands}; narrow the bounds")
    return bands[0] if bands else None


def _check_with_ages(p: Parameters, name: str, ages: Ages) -> None:
    require_the_papers_model(p)
    if reason := idle_parameters(p, ages).get(name):
        raise ValueError(f"{name} plays no part, since {reason}; search along another parameter")


class Branches:
    """Follows equilibria from one parameter set to the next, by continuation."""

    def __init__(self) -> None:
        self._found: dict[Parameters, list[Equilibrium]] = {}
        self._last: list[Equilibrium] = []

    def at(self, p: Parameters) -> list[Equilibrium]:
        if p not in self._found:
            self._found[p] = find_equilibria(field_of(p), self._last)
        self._last = self._found[p]
        return self._last

    def threat(self, p: Parameters, kind: str, absent: float = 1) -> float:
        """Return a number that is negative where a strategy has a stable state.

        That is the other's rate of invasion, or `absent` where this one cannot live alone. If a
        lost strategy comes back, it is -1 or +1: of two stable states, each strategy has one.
        """
        field = field_of(p)
        if not field.arising:
            return float(np.nan_to_num(invasion_rate(field, OTHER[kind]), nan=absent))
        stable = [point for point in self.at(p) if point.stable and point.kind != "extinct"]
        if not stable:
            return absent
        apart = np.ptp([field.states.measures(point.state)["R"] for point in stable]) > 1e-3
        return -1 if apart or any(point.kind == kind for point in stable) else 1


@without_ages(FOR_CONTEST)
@documented
def basin_threshold(p: Parameters) -> float | None:
    """Return the `R0` above which multiple mating wins, or None if the start does not decide."""

    states_of(checked(p)).require_two("a threshold between two basins")

    def side(R0: float) -> int:
        outcome = ending(p, initial_state(p, R0), RTOL).outcomes
        return {"multiple_mating": 1, "unsettled": 0}.get(str(outcome), -1)

    low = 1e-9
    high = 1 - 1e-9
    if side(low) >= 0 or side(high) <= 0:
        return None
    return float(scipy.optimize.bisect(side, low, high, xtol=1e-10))


@without_ages(FOR_SWITCH)
@documented
def switch_point(
    p: Parameters,
    name: str,
    bounds: ArrayLike,
    *,
    R0: float | None = None,
    start: Start | None = None,
) -> float | None:
    """Return the value of one parameter at which the winner from a start changes.

    Returns:
        That value, or None if the same strategy wins throughout the bounds.
    """
    low, high = checked_range(p, name, bounds)
    points = crossings(lambda value: _lead(p.replace(**{name: value}), R0, start), low, high)
    if len(points) > 1:
        raise ValueError(f"the winner changes at {name} = {points}; narrow the bounds")
    return points[0] if points else None


@without_ages(FOR_LIMIT)
@documented
def bifurcation(p: Parameters, name: str, values: ArrayLike) -> pd.DataFrame:
    """Return the equilibria along one parameter, the branch of saddles included.

    Args:
        values: The values of that parameter.

    Returns:
        The rows of `equilibria` for each value, with the parameter as the first column.
    """
    known_parameter(checked(p), name)
    branches = Branches()
    frames = {
        x: as_frame(states_of(p), branches.at(p.replace(**{name: x})))
        for x in checks.sequence(name, values)
    }
    return pd.concat(frames, names=[name]).reset_index(level=0).reset_index(drop=True)


@without_ages(FOR_SWITCH)
@documented
def switch_curves(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    *,
    R0: float | None = None,
    start: Start | None = None,
) -> pd.DataFrame:
    """Return the switch contour and the edges of the band in a plane of two parameters.

    Args:
        axes: Two parameters' names, each with the values that form the grid.

    Returns:
        A row for each place where a curve crosses a line of the grid, solved for and not
        interpolated. The columns are curve, segment, the two axes, and ASR; a segment's points are
        in order. `curve` is "switch" (for this start), "guarding_invades" or
        "multiple_mating_invades". If a lost strategy comes back, the last two are the folds beyond
        which that strategy takes over.
    """
    names, points = plane(p, axes)
    cells = cells_of(p, pd.DataFrame(points.reshape(-1, 2), columns=names), R0, start)
    leads = np.full(points.size // 2, np.nan)
    leads[cells.rows] = _leads(states_of(p), endings(cells.field, cells.starts, rtol=RTOL))
    switch = zero_contour(p, names, points, lambda local: _lead(local, R0, start), leads)
    rows = [("switch", *row) for row in _described(switch, names, "multiple_mating")]
    edges = band_edges(p, names, points)
    rows += edges.itertuples(index=False)
    return pd.DataFrame(rows, columns=["curve", "segment", *names, "ASR"]).astype({"ASR": float})


def band_edges(p: Parameters, names: list[str], points: np.ndarray) -> pd.DataFrame:
    """Return the rows of `switch_curves` that do not depend on a start."""
    cells = cells_of(p, pd.DataFrame(points.reshape(-1, 2), columns=names), None, None)
    branches = Branches()
    rows = []
    for invader, host in OTHER.items():
        rates_on_grid = None
        if not cells.field.arising:  # all cells at once
            rates_on_grid = np.full(points.size // 2, np.nan)
            rates_on_grid[cells.rows] = batch_invasion_rates(cells.field, invader)
        threat = functools.partial(branches.threat, kind=host, absent=np.nan)
        edge = zero_contour(p, names, points, threat, rates_on_grid)
        rows += [(f"{invader}_invades", *row) for row in _described(edge, names, host)]
    return pd.DataFrame(rows, columns=["curve", "segment", *names, "ASR"])


def _described(
    contour: Iterable[tuple[int, Parameters]], names: list[str], host: str
) -> list[tuple]:
    return [(n, *(vars(p)[name] for name in names), resident_ASR(p, host)) for n, p in contour]


def resident_ASR(p: Parameters, kind: str = "multiple_mating") -> float:
    """Return the ASR where a strategy has settled. Beyond a fold, that of the other stands in."""
    equilibrium = resident(p, kind)
    if equilibrium is None and field_of(p).arising:
        equilibrium = resident(p, OTHER[kind])
    return np.nan if equilibrium is None else float(states_of(p).measures(equilibrium)["ASR"])


def plane(p: Parameters, axes: Mapping[str, ArrayLike]) -> tuple[list[str], np.ndarray]:
    """Return the names of two axes, and their grid as [i, j, axis]."""
    states_of(checked(p)).require_two("a curve on which the winner switches")
    cells = grid(axes, vars(p))
    if cells.shape[1] != 2 or (cells.nunique() < 2).any():
        raise ValueError(f"axes must be two parameters of two or more values each, not {axes!r}")
    cells = grid({name: np.unique(cells[name]) for name in cells}, vars(p))
    return list(cells), cells.to_numpy().reshape(*cells.nunique(), 2)


def zero_contour(
    p: Parameters,
    names: list[str],
    points: np.ndarray,
    function: Callable[[Parameters], float],
    values: np.ndarray | None = None,
) -> Iterator[tuple[int, Parameters]]:
    """Yield, in order and with its segment, each set on a grid's lines at which a function is 0.

    `values` are the function's on the grid, if they are known.
    """

    def parameters_at(point: np.ndarray) -> Parameters:
        return row_parameters(p, dict(zip(names, point, strict=True)))

    def between(one_end: np.ndarray, other_end: np.ndarray, share: float) -> float:
        return function(parameters_at(one_end + share * (other_end - one_end)))

    if values is None:
        flat = points.reshape(-1, 2)
        values = np.full(points.size // 2, np.nan)
        for row in cells_of(p, pd.DataFrame(flat, columns=names), None, None).rows:
            values[row] = function(parameters_at(flat[row]))
    for segment, one_end, other_end in _crossed_edges(points, values.reshape(points.shape[:2])):
        for share in crossings(
            functools.partial(between, one_end, other_end), 0, 1, scan=2, xtol=1e-9
        ):
            yield segment, parameters_at(one_end + share * (other_end - one_end))


def _crossed_edges(
    points: np.ndarray, values: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Follow the zero contour, and yield its segment and the ends of each edge that it crosses."""
    import contourpy

    signs = np.ma.masked_where(np.isnan(values), np.where(values > 0, 1.0, -1.0))
    lines = contourpy.contour_generator(z=signs.T, corner_mask=False).lines(0)
    for segment, line in enumerate(lines):
        for i, j in np.asarray(line):  # halfway between two indices
            yield segment, points[int(i), int(j)], points[round(i + 0.25), round(j + 0.25)]


def _lead(p: Parameters, R0: float | None, start: Start | None) -> float:
    return float(_leads(states_of(p), ending(p, resolve_start(p, R0, start), RTOL)))


def _leads(states: States, ends: Endings) -> np.ndarray:
    """Return R - 1/2 where the ODE ends: 0 if it is balanced for ever, NaN if it dies out."""
    balanced = (ends.outcomes == "unsettled") & ~ends.unbounded
    return np.where(balanced, 0, states.measures(ends.states)["R"] - 0.5)


def crossings(
    function: Callable[[float], float],
    low: float,
    high: float,
    scan: int = SCAN,
    xtol: float = 1e-11,
) -> list[float]:
    """Return where a function changes sign, leaving out where it does so across a gap of NaN."""
    points = np.linspace(low, high, scan)
    values = np.array([function(x) for x in points])
    roots = []
    for i in np.flatnonzero(np.diff(values > 0) & ~np.isnan(np.diff(values))):
        with contextlib.suppress(ValueError):  # SciPy's answer to a NaN
            root = scipy.optimize.brentq(function, *points[i : i + 2], xtol=xtol * (high - low))
            roots.append(float(root))
    return roots


def checked_range(p: Parameters, name: str, bounds: ArrayLike) -> tuple[float, float]:
    states_of(checked(p)).require_two("a search for where the winner switches")
    low, high = checks.interval("bounds", bounds)
    for value in (low, high):
        checked(p).replace(**{known_parameter(p, name): value})
    return low, high
