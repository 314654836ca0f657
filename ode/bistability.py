"""Where the winner switches, and where either strategy can win."""

import contextlib
import functools
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from ode.endings import endings
from ode.landscapes import cell_cases, grid
from ode.model.parameters import PARAMETERS, Parameters, checked
from ode.model.state import State, initial_state, measures, resolve_start
from ode.steady_states import STRATEGIES, equilibria, invasion_rate, resident
from ode.support import checks

SCAN = 65
"""Points at which a range is searched. Two crossings of one kind within a step are missed."""

RTOL = 1e-8


def bistable_band(p: Parameters, name: str, bounds: ArrayLike) -> tuple[float, float] | None:
    """Return the range of one parameter, within `bounds`, where both pure strategies are stable.

    At `g = 0` the band closes, and both ends are the switch. None means that there is no band.
    """
    low, high = _checked_range(p, name, bounds)

    def threat(invader: str, value: float) -> float:
        """Negative where the other strategy can live alone and resists the invader."""
        return np.nan_to_num(invasion_rate(p.replace(**{name: value}), invader), nan=1)

    threats = [functools.partial(threat, invader) for invader in STRATEGIES]
    edges = sorted(root for f in threats for root in _crossings(f, low, high))
    if p.g == 0 and name != "g":
        bands = [(x, x) for x in _crossings(threats[0], low, high) if abs(threats[1](x)) < 1e-9]
    else:
        pieces = itertools.pairwise([low, *edges, high])
        bands = [(a, b) for a, b in pieces if a < b and all(f((a + b) / 2) < 0 for f in threats)]
    if len(bands) > 1:
        raise ValueError(f"there are {len(bands)} bands along {name}, {bands}; narrow the bounds")
    if bands and {low, high} & set(bands[0]):
        warnings.warn(
            f"the band reaches the bounds {low:g} to {high:g} of {name}, and may go on beyond them",
            stacklevel=2,
        )
    return bands[0] if bands else None


def basin_threshold(p: Parameters) -> float | None:
    """Return the `R0` above which multiple mating wins, or None if the start does not decide."""

    def side(R0: float) -> int:
        outcome = endings([(p, initial_state(p, R0))], rtol=RTOL).outcomes[0]
        return {"multiple_mating": 1, "unsettled": 0}.get(outcome, -1)

    low, high = 1e-9, 1 - 1e-9
    if side(low) >= 0 or side(high) <= 0:
        return None
    return float(scipy.optimize.bisect(side, low, high, xtol=1e-10))


def switch_point(
    p: Parameters,
    name: str,
    bounds: ArrayLike,
    *,
    R0: float | None = None,
    start: State | None = None,
) -> float | None:
    """Return the value of one parameter at which the winner from a start changes, or None."""
    low, high = _checked_range(p, name, bounds)
    points = _crossings(lambda value: _lead(p.replace(**{name: value}), R0, start), low, high)
    if len(points) > 1:
        raise ValueError(f"the winner changes at {name} = {points}; narrow the bounds")
    return points[0] if points else None


def bifurcation(p: Parameters, name: str, values: ArrayLike) -> pd.DataFrame:
    """Return `equilibria` at each value of one parameter, the branch of saddles included."""
    checks.choice("parameter", name, PARAMETERS)
    frames = {x: equilibria(p.replace(**{name: x})) for x in checks.sequence(name, values)}
    return pd.concat(frames, names=[name]).reset_index(level=0).reset_index(drop=True)


def switch_curves(
    p: Parameters,
    axes: Mapping[str, ArrayLike],
    *,
    R0: float | None = None,
    start: State | None = None,
) -> pd.DataFrame:
    """Return the switch contour and the edges of the band in a plane of two parameters.

    Columns: curve, segment, the two axes, and ASR. `curve` is "switch" (for this start),
    "guarding_invades" or "multiple_mating_invades". Each segment's points are in order, and lie
    where the curve crosses the lines of the grid, solved for and not interpolated.
    """
    cells = grid(axes, PARAMETERS)
    if cells.shape[1] != 2 or (cells.nunique() < 2).any():
        raise ValueError(f"axes must be two parameters of two or more values each, not {axes!r}")
    names = list(cells)
    cells = grid({name: np.unique(cells[name]) for name in names}, PARAMETERS)
    points = cells.to_numpy().reshape(*cells.nunique(), 2)
    cases = cell_cases(p, cells, R0, start)
    fields: dict[str, tuple[Callable[[Parameters], float], str]] = {
        "switch": (lambda local: _lead(local, R0, start), "multiple_mating"),
        "guarding_invades": (lambda local: invasion_rate(local, "guarding"), "multiple_mating"),
        "multiple_mating_invades": (
            lambda local: invasion_rate(local, "multiple_mating"),
            "guarding",
        ),
    }

    def at(point: np.ndarray) -> Parameters:
        return p.replace(**dict(zip(names, point, strict=True)))

    def between(curve: str, a: np.ndarray, b: np.ndarray, share: float) -> float:
        return fields[curve][0](at(a + share * (b - a)))

    rows = []
    for curve, (field, host) in fields.items():
        values = [field(case[0]) if case else np.nan for case in cases]
        for segment, a, b in _crossed_edges(points, np.reshape(values, points.shape[:2])):
            for share in _crossings(functools.partial(between, curve, a, b), 0, 1, scan=2):
                point = a + share * (b - a)
                home = resident(at(point), host)
                ASR = np.nan if home is None else measures(home)["ASR"]
                rows.append((curve, segment, *point, ASR))
    return pd.DataFrame(rows, columns=["curve", "segment", *names, "ASR"]).astype({"ASR": float})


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


def _lead(p: Parameters, R0: float | None, start: State | None) -> float:
    """Return R - 1/2 where the ODE ends: 0 if it is balanced for ever, NaN if it dies out."""
    outcomes, states = endings([(p, resolve_start(p, R0, start))], rtol=RTOL)
    if outcomes[0] == "unsettled":
        return 0 if p.nu > 0 else np.nan
    return float(measures(states[0])["R"]) - 0.5


def _crossings(
    function: Callable[[float], float], low: float, high: float, scan: int = SCAN
) -> list[float]:
    """Return where a function changes sign, leaving out where it does so across a gap of NaN."""
    points = np.linspace(low, high, scan)
    values = np.array([function(x) for x in points])
    roots = []
    for i in np.flatnonzero(np.diff(values > 0) & ~np.isnan(np.diff(values))):
        with contextlib.suppress(ValueError):  # SciPy's answer to a NaN
            root = scipy.optimize.brentq(function, *points[i : i + 2], xtol=1e-11 * (high - low))
            roots.append(float(root))
    return roots


def _checked_range(p: Parameters, name: str, bounds: ArrayLike) -> tuple[float, float]:
    low, high = checks.interval("bounds", bounds)
    for value in (low, high):
        checked(p).replace(**{checks.choice("parameter", name, PARAMETERS): value})
    return low, high
