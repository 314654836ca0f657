"""Means and variances at finite size: the linear-noise approximation and the 1/size term.

With x the ODE's solution and J its Jacobian, the counts have mean `size x + shift` and covariance
`size C`, where

    dC/dt = J C + C J' + diffusion(x)        d shift/dt = J shift + noise_drift(x, C).

A rough rate (see `averaging`) is not expanded. Its part of J, of the diffusion and of the change in
the shift is its mean over the normal distribution that has these very moments.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from abm.jobs.scaling import lost_by_rounding, rounded_start
from compare.mean_field import averaging, sampling
from compare.mean_field.lyapunov import lyapunov
from ode.model.measures import MEASURES, ratio_names
from ode.model.parameters import Parameters, states_of
from ode.model.schedule import Model, first_set
from ode.model.state import State
from ode.model.states import States
from ode.rates.field import Field, field_at, field_of
from ode.solver.lsoda import Function, integrate
from ode.starts.single import Start, resolve_start
from ode.steady.states import equilibria, resident
from ode.support import checks
from ode.support.ageless import FOR_LIMIT, without_ages
from ode.support.docstrings import documented
from ode.support.equality import ByValue
from ode.support.messages import warn, warn_of
from ode.support.parallel import serial_blas

COMPLEX_STEP = 1e-100
"""f(x + ih).imag / h is f'(x) to rounding error, because nothing is subtracted."""

LIKELY_EXTINCTION = "likely extinction: the population is within four standard deviations of 0"
FEW = 20
"""A strategy with fewer carriers than this is beyond the expansion."""


class _Moments(NamedTuple):
    """The three unknowns of the module's equations, at one time or at several."""

    x: np.ndarray
    shift: np.ndarray
    C: np.ndarray

    def mean(self, size: float) -> np.ndarray:
        """Return the mean counts over the size."""
        return self.x + self.shift / size

    def take(self, times: np.ndarray | None) -> _Moments:
        """Return those of some times; or with None, make one time into a series of one."""
        return _Moments(*(values[times] for values in self))


@documented
@dataclasses.dataclass(frozen=True, eq=False)
class EquilibriumMoments(ByValue):
    """Fluctuations around one equilibrium, in counts.

    Attributes:
        kind: The strategy that lives there, or "mixed".
        table: A row for each state and for P, ASR and R, with the columns state, ode, mean (with
            the 1/size term), sd and caveat.
        covariance: That between the states.
        caveat: Why none of this should be trusted, or an empty string.
        years_to_settle: The years in which the slowest disturbance shrinks by a factor of e. After
            seven times as long, a thousandth of it is left, which makes a safe burn-in.
    """

    kind: str
    table: pd.DataFrame
    covariance: pd.DataFrame
    caveat: str
    years_to_settle: float = math.nan


@without_ages(FOR_LIMIT)
@documented
def moments(
    p: Model,
    times: ArrayLike,
    *,
    size: float = 1,
    R0: float | None = None,
    start: Start | None = None,
) -> pd.DataFrame:
    """Predict an ensemble's mean and standard deviation through time, without simulating.

    The ODE sets out from the rounded start, as a simulation does.

    Returns:
        A row for each time and state, with P, ASR and R among the states. The columns are t, state,
        ode, mean (with the 1/size term), sd and caveat, and the values are counts. `caveat` is
        empty, or says why that row should not be trusted. If this holds for the whole population,
        there is also a warning.

    Example:
        >>> table = compare.moments(ode.Parameters(L=35, g=0.1), [50], size=4)
        >>> list(table)
        ['t', 'state', 'ode', 'mean', 'sd', 'caveat']
    """
    start = resolve_start(first_set(p), R0, start)
    warn_of(lost_by_rounding(p, start, size))
    table, caveats = path_moments(p, checks.times(times), size, start)
    if caveats[-1]:
        first = np.argmax(caveats != "")
        warn(
            f"the theory should not be trusted from year {table['t'].unique()[first]:g} on: "
            f"{caveats[first]}",
            stacklevel=2,
        )
    return table


def path_moments(
    p: Model, times: np.ndarray, size: float, start: State
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table of `moments`, and for each time the caveat for the whole population."""
    first_state = rounded_start(start, size) / size
    state_count = len(first_state)
    first = np.r_[first_state, np.zeros(state_count + state_count**2)]  # no shift or scatter yet
    # Trouble between two of the caller's times counts too.
    grid = np.union1d(times, np.linspace(0, times[-1], 101))
    fields = field_at(p, grid)
    reachable = fields.reachable(first_state)

    def solved(rough: tuple[int, ...]) -> _Moments:
        # An average over points has many small kinks, which a strict solver would follow.
        tolerance = 1e-4 if rough else 1e-8
        system = functools.partial(_system, rough, size)
        with serial_blas():
            path = integrate(p, system, first, grid, rtol=tolerance, atol=10 * tolerance)
        return _unpacked(path * _mask(reachable), state_count)

    path = solved(())
    rough, fast = _rough_events(fields, size, path.x, path.C)
    if rough:
        path = solved(rough)._replace(x=path.x)
    of_roughness = _roughness_caveats(fields, rough, fast, size, path)
    slopes = fields.jacobian(path.x)[:, reachable][:, :, reachable]
    growth = np.maximum(np.linalg.eigvals(slopes).real.max(axis=1), 0)
    is_amplified = scipy.integrate.cumulative_trapezoid(growth, grid, initial=0) > 0.5
    caveats = np.full(len(grid), "", dtype=object)
    for i in np.flatnonzero(grid):  # once the theory has failed, it does not recover
        caveats[i] = (
            caveats[i - 1]
            or _caveat(
                fields.states, size * path.x[i], size * path.C[i], reachable, is_amplified[i]
            )
            or of_roughness[i]
        )
    rows = np.searchsorted(grid, times)
    table = _table(fields.states, path.take(rows), size, caveats[rows])
    table.insert(0, "t", times.repeat(len(table) // len(times)))
    return table, caveats[rows]


def _rough_events(
    field: Field, size: float, x: np.ndarray, C: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the rough events that can be averaged, and a mask of those that are too fast."""
    if not field.table.variant_events:
        return (), np.zeros(1, dtype=bool)
    rough = averaging.rough_events(field, size, x, averaging.root(C / size))
    fast = rough & averaging.is_fast(field, x)
    return tuple(np.flatnonzero(rough & ~fast).tolist()), fast


def _roughness_caveats(
    field: Field, rough: tuple[int, ...], fast: np.ndarray, size: float, path: _Moments
) -> list[str]:
    """Return, for each time, the caveat about a rate that is too rough, or an empty one."""
    if not rough and not fast.any():
        return [""] * len(path.x)
    centre = path.mean(size).clip(0)
    loadings = averaging.root(path.C / size)
    _, rough_part = averaging.parted(field, rough, size)
    samples = sampling.samples(field, centre, loadings)
    slopes = averaging.mean_slopes(np.nan_to_num(rough_part[:, None].flows(samples)), loadings)
    # By time and event, the error over what can be borne.
    excess = averaging.strains(field, rough_part[:, None], samples, slopes) / averaging.STRAIN
    misfits = np.nan_to_num(averaging.misfits(field, centre, loadings), nan=1e100).std(axis=1)
    excess += fast * misfits / (0.05 * field.flows(centre) + averaging.SLIGHT / size)
    return [averaging.too_rough(field, row.argmax()) if row.max() > 1 else "" for row in excess]


def _terms(
    field: Field, rough: tuple[int, ...], size: float, now: _Moments
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return J, the diffusion, and the change per year of the shift."""
    x, shift, C = now
    smooth, rough_part = averaging.parted(field, rough, size)
    J = smooth.jacobian(x)
    B = smooth.diffusion(x)
    rise = J @ shift + smooth.noise_drift(x, C)
    if rough:
        loadings = averaging.root(C / size) * (x > 0)[:, None]
        samples = sampling.samples(field, (x + shift / size).clip(0), loadings)
        flows = rough_part.flows(samples)
        changes = field.table.changes
        J = J + changes.T @ averaging.mean_slopes(flows, loadings)
        B = B + changes.T * flows.mean(axis=0) @ changes
        rise += size * (flows.mean(axis=0) - field.of(rough).flows(x)) @ changes
    return J, B, rise


def _system(
    rough: tuple[int, ...], size: float, field: Field, reachable: np.ndarray
) -> tuple[Function, Function]:
    mask = _mask(reachable)

    def change(y: np.ndarray) -> np.ndarray:
        now = _unpacked(y * mask, len(reachable))
        J, B, rise = _terms(field, rough, size, now)
        change_of_C = J @ now.C + now.C @ J.T + B
        return mask * np.concatenate([field.drift(now.x), rise, change_of_C.ravel()])

    def slopes(y: np.ndarray) -> np.ndarray:
        """The stiff part alone, which is enough for the solver's corrector."""
        J = field.jacobian(y[: len(reachable)] * reachable)
        identity = np.eye(len(reachable))
        blocks = scipy.linalg.block_diag(J, J, np.kron(J, identity) + np.kron(identity, J))
        return blocks * np.outer(mask, mask)

    return change, slopes


def _mask(reachable: np.ndarray) -> np.ndarray:
    return np.r_[reachable, reachable, np.outer(reachable, reachable).ravel()]


@without_ages(FOR_LIMIT)
@documented
def equilibrium_moments(
    p: Parameters, kind: str | None = None, *, size: float = 1
) -> EquilibriumMoments:
    """Predict the long-run mean, standard deviation and covariance at a stable equilibrium.

    Args:
        kind: "guarding", "multiple_mating" or "mixed". It may be left out if only one is stable. A
            pure equilibrium is taken with the other strategy absent.

    Returns:
        `EquilibriumMoments`, in counts.
    """
    size = checks.positive("size", size)
    stable = equilibria(p).query("stable and kind != 'extinct'")["kind"].tolist()
    if kind is None and len(stable) != 1:
        raise ValueError(f"give a kind of equilibrium; the stable ones are: {stable or 'none'}")
    kind = checks.choice("kind", kind or stable[0], states_of(p).outcomes[:-1])
    state = attractor(p, kind)
    if state is None:
        raise ValueError(f"these parameters have no stable {kind} equilibrium")
    result = moments_at(p, kind, state, size)
    if kind not in stable and not result.caveat:
        caveat = "an unstable direction: the other strategy would invade"
        result = dataclasses.replace(result, caveat=caveat)
    if result.caveat:
        warn(f"the theory should not be trusted: {result.caveat}", stacklevel=2)
    return result


def attractor(p: Parameters, kind: str) -> np.ndarray | None:
    """Return the equilibrium that holds a population with just these strategies, if any."""
    if kind != "mixed":
        return resident(p, kind)
    found = equilibria(p).query("stable and kind == 'mixed'")
    return found[list(states_of(p))].to_numpy()[0] if len(found) else None


def moments_at(p: Parameters, kind: str, x: np.ndarray, size: float) -> EquilibriumMoments:
    field = field_of(p)
    reachable = field.reachable(x)
    both_reachable = np.outer(reachable, reachable)
    C = stationary_covariance(field, x)
    shift = np.zeros(len(x))
    rough, fast = _rough_events(field, size, x[None], C[None])
    # One step is exact, unless a rate is averaged: that depends on the moments that it gives.
    pace = 0.5 if rough else 1
    has_settled = False
    for _ in range(60):
        J, B, rise = _terms(field, rough, size, _Moments(x, shift, C))
        J = np.where(both_reachable, J, -np.eye(len(x)))
        step = np.linalg.solve(J, -rise * reachable)
        C = C + pace * (lyapunov(J, B * both_reachable) - C)
        shift += pace * step
        has_settled = not rough or np.abs(step).max() < 1e-4 * np.abs(shift).max() + 1e-9
        if has_settled:
            break
    at_rest = _Moments(x, shift, C).take(None)
    caveat = (
        _caveat(field.states, size * x, size * C, reachable, amplified=False)
        or _roughness_caveats(field, rough, fast, size, at_rest)[0]
        or ("" if has_settled else averaging.too_rough(field, rough[0]))
    )
    slopes = field.jacobian(x)[np.ix_(x > 0, x > 0)]
    return EquilibriumMoments(
        years_to_settle=float(-1 / np.linalg.eigvals(slopes).real.max()),
        kind=kind,
        table=_table(field.states, at_rest, size, np.array([caveat], dtype=object)),
        covariance=pd.DataFrame(size * C, field.states.names, field.states.names),
        caveat=caveat,
    )


def stationary_covariance(field: Field, x: np.ndarray) -> np.ndarray:
    """Return C at stable equilibria. States that are empty there stay so."""
    pairs = (x > 0)[..., None] & (x > 0)[..., None, :]
    return lyapunov(
        np.where(pairs, field.jacobian(x), -np.eye(x.shape[-1])), field.diffusion(x) * pairs
    )


def measure_slopes(states: States, x: np.ndarray) -> np.ndarray:
    """Return [..., state, name], the slope in each state of each state and measure."""
    with np.errstate(invalid="ignore"):
        return (
            _named(states, x[..., None, :] + 1j * COMPLEX_STEP * np.eye(len(states))).imag
            / COMPLEX_STEP
        )


def next_order(
    states: States, ode: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far the theory itself may be off: in each mean, and relatively in a variance.

    The arguments are counts [..., state]. Each order of the expansion is smaller than the last by
    about the largest squared coefficient of variation. Single females, who are a Poisson-like
    few, play no part.
    """
    squared = (sd / np.maximum(ode, 1))[..., ~states.mask("female")] ** 2
    per_order = squared.max(axis=-1, keepdims=True)
    total = np.maximum(ode.sum(axis=-1, keepdims=True), 1)
    typical_square = (sd**2).sum(axis=-1, keepdims=True) / total**2
    # No order sees the sexes swap places. When unpaired males run out, receptive females pile up,
    # and as many mothers are missing.
    surplus, spread = surplus_of(states, ode, sd)
    z = surplus / spread
    piled_up = 2 * spread * (scipy.stats.norm.pdf(z) - z * scipy.stats.norm.sf(z))
    mothers = np.maximum(ode[..., states.of("pair", "mated")].sum(axis=-1, keepdims=True), 1)
    share_affected = np.where(_pairing(states), 1, ode / mothers)
    of_next_order = per_order * (np.abs(mean - ode) + typical_square * ode)
    in_means = of_next_order + piled_up[..., None] * share_affected
    return in_means, per_order[..., 0]


def surplus_of(states: States, ode: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gap between unpaired males and receptive females, and roughly its scatter."""
    males = states.of("male")
    females = states.of("female")
    gap = np.abs(ode[..., males].sum(axis=-1) - ode[..., females].sum(axis=-1))
    return gap, np.sqrt((sd[..., males + females] ** 2).sum(axis=-1)) + 1e-12


def _pairing(states: States) -> np.ndarray:
    """Return a mask of those who wait for a partner."""
    return np.array(
        [
            kind == "female" or (kind == "male" and bool(states.of("pair", strategy=strategy)))
            for _, kind, strategy in states.entries
        ]
    )


def _unpacked(y: np.ndarray, state_count: int) -> _Moments:
    x, shift, flat_C = np.split(y, [state_count, 2 * state_count], axis=-1)
    return _Moments(x, shift, flat_C.reshape(*y.shape[:-1], state_count, state_count))


def _named(states: States, x: np.ndarray) -> np.ndarray:
    return np.concatenate([x, np.stack(list(states.measures(x).values()), axis=-1)], axis=-1)


def _table(states: States, path: _Moments, size: float, caveats: np.ndarray) -> pd.DataFrame:
    """Carry the moments of the states over to P, ASR and R, to the same order."""
    x, shift, C = path
    slopes = measure_slopes(states, x)
    names = [*states, *MEASURES]
    step = 1e-6 * (x.sum(axis=1)[:, None, None] + 1e-6)
    above, below = (
        measure_slopes(states, x[:, None] + sign * step * np.eye(len(states))) for sign in (1, -1)
    )
    curvature = np.einsum("tijn,tij->tn", above - below, C) / (4 * step[:, 0])
    scale = np.where(np.isin(names, ratio_names()), 1, size)
    ode = scale * _named(states, x)
    mean = ode + scale / size * (np.einsum("tin,ti->tn", slopes, shift) + curvature)
    variance = scale**2 / size * np.einsum("tin,tij,tjn->tn", slopes, C, slopes)
    sd = np.sqrt(np.abs(variance))  # a variance of 0 can come out a hair below it

    notes = np.repeat(caveats[:, None], len(names), axis=1)
    surplus, spread = surplus_of(states, ode, sd)
    waits = np.r_[_pairing(states), [False] * len(MEASURES)]
    swapping = (surplus < 3 * spread)[:, None] & waits & (sd > 1e-6)
    notes[swapping & (notes == "")] = "few individuals: the unpaired sex sometimes runs out"
    sparse = np.isin(names, states.names) & (sd > 0) & (ode < 5) & (notes == "")
    notes[sparse] = "few individuals in this state: its distribution is far from normal"
    for name in ratio_names():  # it is no better known than the state that it is mostly divided by
        per = MEASURES[name].per
        assert per is not None
        notes[:, names.index(name)] = notes[np.arange(len(x)), (x * per(states)).argmax(axis=1)]
    columns = {"ode": ode, "mean": mean, "sd": sd, "caveat": notes}
    return pd.DataFrame({"state": names * len(x)} | {k: v.ravel() for k, v in columns.items()})


def _caveat(
    states: States,
    counts: np.ndarray,
    covariance: np.ndarray,
    reachable: np.ndarray,
    amplified: bool,
) -> str:
    if (states.heads @ counts) ** 2 <= 16 * (states.heads @ covariance @ states.heads):
        return LIKELY_EXTINCTION
    for kind, lineage in states.lineages.items():
        carriers = counts[lineage].sum()
        name = kind.replace("_", " ")
        if not reachable[lineage].any():
            continue
        if carriers < FEW:
            return f"few individuals: under {FEW} carry {name}"
        if carriers**2 < 4 * covariance[np.ix_(lineage, lineage)].sum():
            cause = "an unstable direction amplifies noise" if amplified else "likely loss"
            return f"{cause}: {name} is within two standard deviations of 0"
    return ""
