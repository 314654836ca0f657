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
import warnings

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from abm.jobs.scaling import lost_by_rounding, rounded_start
from compare.mean_field import averaging
from compare.mean_field.lyapunov import lyapunov
from ode.field import Field, field_at, field_of
from ode.model.parameters import Parameters, states_of
from ode.model.schedule import Model, first_set
from ode.model.state import State
from ode.model.states import MEASURES, States
from ode.starts import Start, resolve_start
from ode.steady_states import equilibria, resident
from ode.support import checks
from ode.support.messages import warn_of
from ode.support.parallel import serial_blas
from ode.trajectories import Function, integrate

COMPLEX_STEP = 1e-100
"""f(x + ih).imag / h is f'(x) to rounding error, because nothing is subtracted."""

LIKELY_EXTINCTION = "likely extinction: the population is within four standard deviations of 0"
FEW = 20
"""A strategy with fewer carriers than this is beyond the expansion."""


@dataclasses.dataclass(frozen=True, eq=False)
class EquilibriumMoments:
    """Fluctuations around one equilibrium, in counts."""

    kind: str
    table: pd.DataFrame
    """Columns state, ode, mean, sd and caveat, for the states, P, ASR and R."""
    covariance: pd.DataFrame
    """Between the states."""
    caveat: str
    """Why none of this should be trusted, or an empty string."""


def moments(
    p: Model,
    times: ArrayLike,
    *,
    size: float = 1,
    R0: float | None = None,
    start: Start | None = None,
) -> pd.DataFrame:
    """Predict an ensemble's mean and standard deviation through time, in counts.

    `p` is a `Parameters` or a `Schedule`.
    Columns: t, state (P, ASR and R included), ode, mean (with the 1/size term), sd and caveat. The
    ODE starts from the rounded start, as a simulation does. `caveat` is empty, or says why that
    row should not be trusted; if this holds for the whole population, there is also a warning.
    """
    start = resolve_start(first_set(p), R0, start)
    warn_of(lost_by_rounding(p, start, size))
    table, caveats = path_moments(p, checks.times(times), size, start)
    if caveats[-1]:
        first = np.argmax(caveats != "")
        warnings.warn(
            f"the theory should not be trusted from year {table['t'].unique()[first]:g} on: "
            f"{caveats[first]}",
            stacklevel=2,
        )
    return table


def path_moments(
    p: Model, times: np.ndarray, size: float, start: State
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table of `moments`, and for each time the caveat for the whole population."""
    first = rounded_start(start, size) / size
    # Trouble between two of the caller's times counts too.
    grid = np.union1d(times, np.linspace(0, times[-1], 101))
    fields = field_at(p, grid)
    own = fields.reachable(first)

    def solved(rough: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # An average over points has many small kinks, which a strict solver would follow.
        system = functools.partial(_system, rough, size)
        tolerance = 1e-4 if rough else 1e-8
        with serial_blas():
            path = integrate(
                p,
                system,
                np.r_[first, np.zeros(len(own) * (1 + len(own)))],
                grid,
                rtol=tolerance,
                atol=10 * tolerance,
            )
        return _unpacked(path * _mask(own), len(own))

    x, shift, C = solved(())
    rough, fast = _rough_events(fields, size, x, C)
    if rough:
        _, shift, C = solved(rough)
    doubts = _doubts(fields, rough, fast, size, x + shift / size, C)
    growth = np.linalg.eigvals(fields.jacobian(x)[:, own][:, :, own]).real.max(axis=1)
    amplified = scipy.integrate.cumulative_trapezoid(np.maximum(growth, 0), grid, initial=0) > 0.5
    caveats = np.full(len(grid), "", dtype=object)
    for i in np.flatnonzero(grid):
        caveats[i] = (
            caveats[i - 1]
            or _caveat(fields.states, size * x[i], size * C[i], own, amplified[i])
            or doubts[i]
        )
    rows = np.searchsorted(grid, times)
    table = _table(fields.states, x[rows], shift[rows], C[rows], size, caveats[rows])
    table.insert(0, "t", times.repeat(len(table) // len(times)))
    return table, caveats[rows]


def _rough_events(
    field: Field, size: float, x: np.ndarray, C: np.ndarray
) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the rough events that can be averaged, and a mask of those that are too fast."""
    if not field.table.unvetted:
        return (), np.zeros(1, dtype=bool)
    rough = averaging.rough_events(field, size, x, averaging.root(C / size))
    fast = rough & averaging.is_fast(field, x)
    return tuple(np.flatnonzero(rough & ~fast).tolist()), fast


def _doubts(
    field: Field,
    rough: tuple[int, ...],
    fast: np.ndarray,
    size: float,
    x: np.ndarray,
    C: np.ndarray,
) -> list[str]:
    """Return, for each mean state, the caveat about a rate that is too rough, or an empty one."""
    if not rough and not fast.any():
        return [""] * len(x)
    x = x.clip(0)
    loadings = averaging.root(C / size)
    part = averaging.parted(field, rough, size)[1]
    states = averaging.samples(field, x, loadings)
    slopes = averaging.mean_slopes(np.nan_to_num(part[:, None].flows(states)), loadings)
    excess = averaging.strains(field, part[:, None], states, slopes) / averaging.STRAIN
    misfits = np.nan_to_num(averaging.misfits(field, x, loadings), nan=1e100).std(axis=1)
    excess += fast * misfits / (0.05 * field.flows(x) + averaging.SLIGHT / size)
    return [averaging.too_rough(field, row.argmax()) * bool(row.max() > 1) for row in excess]


def _terms(
    field: Field,
    rough: tuple[int, ...],
    size: float,
    x: np.ndarray,
    shift: np.ndarray,
    C: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return J, the diffusion, and the change per year of the shift."""
    smooth, part = averaging.parted(field, rough, size)
    J = smooth.jacobian(x)
    B = smooth.diffusion(x)
    rise = J @ shift + smooth.noise_drift(x, C)
    if rough:
        loadings = averaging.root(C / size) * (x > 0)[:, None]
        states = averaging.samples(field, (x + shift / size).clip(0), loadings)
        flows = part.flows(states)
        changes = field.table.changes
        J = J + changes.T @ averaging.mean_slopes(flows, loadings)
        B = B + changes.T * flows.mean(axis=0) @ changes
        rise += size * (flows.mean(axis=0) - field.of(rough).flows(x)) @ changes
    return J, B, rise


def _system(
    rough: tuple[int, ...], size: float, field: Field, own: np.ndarray
) -> tuple[Function, Function]:
    mask = _mask(own)

    def change(y: np.ndarray) -> np.ndarray:
        x, shift, C = _unpacked(y * mask, len(own))
        J, B, rise = _terms(field, rough, size, x, shift, C)
        return mask * np.concatenate([field.drift(x), rise, (J @ C + C @ J.T + B).ravel()])

    def slopes(y: np.ndarray) -> np.ndarray:
        """The stiff part alone, which is enough for the solver's corrector."""
        J = field.jacobian(y[: len(own)] * own)
        identity = np.eye(len(own))
        blocks = scipy.linalg.block_diag(J, J, np.kron(J, identity) + np.kron(identity, J))
        return blocks * np.outer(mask, mask)

    return change, slopes


def _mask(own: np.ndarray) -> np.ndarray:
    return np.r_[own, own, np.outer(own, own).ravel()]


def equilibrium_moments(
    p: Parameters, kind: str | None = None, *, size: float = 1
) -> EquilibriumMoments:
    """Predict the long-run mean, standard deviation and covariance at a stable equilibrium.

    `kind` is "guarding", "multiple_mating" or "mixed"; it may be left out if only one is stable.
    A pure equilibrium is taken with the other strategy absent.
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
        warnings.warn(f"the theory should not be trusted: {result.caveat}", stacklevel=2)
    return result


def attractor(p: Parameters, kind: str) -> np.ndarray | None:
    """Return the equilibrium that holds a population with just these strategies, if any."""
    if kind != "mixed":
        return resident(p, kind)
    found = equilibria(p).query("stable and kind == 'mixed'")
    return found[list(states_of(p))].to_numpy()[0] if len(found) else None


def moments_at(p: Parameters, kind: str, x: np.ndarray, size: float) -> EquilibriumMoments:
    field = field_of(p)
    own = field.reachable(x)
    C = stationary_covariance(field, x)
    shift = np.zeros(len(x))
    rough, fast = _rough_events(field, size, x[None], C[None])
    pairs = np.outer(own, own)
    for _ in range(60 if rough else 1):  # the average depends on the moments that it gives
        J, B, rise = _terms(field, rough, size, x, shift, C)
        J = np.where(pairs, J, -np.eye(len(x)))
        pace = 0.5 if rough else 1
        step = np.linalg.solve(J, -rise * own)
        C = C + pace * (lyapunov(J, B * pairs) - C)
        shift += pace * step
        if settled := not rough or np.abs(step).max() < 1e-4 * np.abs(shift).max() + 1e-9:
            break
    caveat = _caveat(field.states, size * x, size * C, own, amplified=False)
    caveat = caveat or _doubts(field, rough, fast, size, (x + shift / size)[None], C[None])[0]
    caveat = caveat or ("" if settled else averaging.too_rough(field, rough[0]))
    table = _table(
        field.states, x[None], shift[None], C[None], size, np.array([caveat], dtype=object)
    )
    return EquilibriumMoments(
        kind, table, pd.DataFrame(size * C, field.states.names, field.states.names), caveat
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
    small = squared.max(axis=-1, keepdims=True)
    typical = (sd**2).sum(axis=-1, keepdims=True) / np.maximum(ode.sum(-1, keepdims=True), 1) ** 2
    # No order sees the sexes swap places. When unpaired males run out, receptive females pile up,
    # and as many mothers are missing.
    surplus, spread = surplus_of(states, ode, sd)
    z = surplus / spread
    pile = 2 * spread * (scipy.stats.norm.pdf(z) - z * scipy.stats.norm.sf(z))
    mothers = np.maximum(ode[..., states.of("pair", "mated")].sum(axis=-1, keepdims=True), 1)
    reach = np.where(_pairing(states), 1, ode / mothers)
    return small * (np.abs(mean - ode) + typical * ode) + pile[..., None] * reach, small[..., 0]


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


def _unpacked(y: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return y[..., :n], y[..., n : 2 * n], y[..., 2 * n :].reshape(*y.shape[:-1], n, n)


def _named(states: States, x: np.ndarray) -> np.ndarray:
    return np.concatenate([x, np.stack(list(states.measures(x).values()), axis=-1)], axis=-1)


def _table(
    states: States,
    x: np.ndarray,
    shift: np.ndarray,
    C: np.ndarray,
    size: float,
    caveats: np.ndarray,
) -> pd.DataFrame:
    """Carry the moments of the states over to P, ASR and R, to the same order."""
    slopes = measure_slopes(states, x)
    names = [*states, *MEASURES]
    step = 1e-6 * (x.sum(axis=1)[:, None, None] + 1e-6)
    above, below = (
        measure_slopes(states, x[:, None] + sign * step * np.eye(len(states))) for sign in (1, -1)
    )
    curvature = np.einsum("tijn,tij->tn", above - below, C) / (4 * step[:, 0])
    scale = np.where(np.isin(names, ["ASR", "R"]), 1, size)
    ode = scale * _named(states, x)
    mean = ode + scale / size * (np.einsum("tin,ti->tn", slopes, shift) + curvature)
    variance = scale**2 / size * np.einsum("tin,tij,tjn->tn", slopes, C, slopes)
    sd = np.sqrt(np.abs(variance))  # a variance of 0 can come out a hair below it

    notes = np.repeat(caveats[:, None], len(names), axis=1)
    surplus, spread = surplus_of(states, ode, sd)
    swapping = (surplus < 3 * spread)[:, None] & np.r_[_pairing(states), [False] * 3] & (sd > 1e-6)
    notes[swapping & (notes == "")] = "few individuals: the unpaired sex sometimes runs out"
    sparse = np.isin(names, states.names) & (sd > 0) & (ode < 5) & (notes == "")
    notes[sparse] = "few individuals in this state: its distribution is far from normal"
    columns = {"ode": ode, "mean": mean, "sd": sd, "caveat": notes}
    return pd.DataFrame({"state": names * len(x)} | {k: v.ravel() for k, v in columns.items()})


def _caveat(
    states: States, counts: np.ndarray, covariance: np.ndarray, own: np.ndarray, amplified: bool
) -> str:
    if (states.heads @ counts) ** 2 <= 16 * (states.heads @ covariance @ states.heads):
        return LIKELY_EXTINCTION
    for kind, lineage in states.lineages.items():
        carriers = counts[lineage].sum()
        name = kind.replace("_", " ")
        if not own[lineage].any():
            continue
        if carriers < FEW:
            return f"few individuals: under {FEW} carry {name}"
        if carriers**2 < 4 * covariance[np.ix_(lineage, lineage)].sum():
            cause = "an unstable direction amplifies noise" if amplified else "likely loss"
            return f"{cause}: {name} is within two standard deviations of 0"
    return ""
