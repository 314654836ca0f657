"""The slow curve of a model whose rates are rough: too steep or kinked to be read at one point.

`slow_curve` reduces the model to R, and gives each point x of its curve the covariance C / size of
the fluctuations around it. Here a rough event's rate a is replaced by its mean over those
fluctuations, as `compare.mean_field.averaging` takes it:

    samples      x_k = x + L z_k, with L L' = C / size and z_k standard normal     `samples`
    rate         mean a(x_k), in the drift and in the events' covariance B         `mean`
    slope        mean a'(x_k) x_k / x, since the samples grow with the state       `mean`
    noise drift  f_xx : (C - size L L') / 2, for what the samples leave out        `noise_drift`

L is kept as `scatter`, which is L / x at each inner node of the curve, and is interpolated in R.
The averaged rates change the curve and its C, and those change the rates. The two are worked out in
turn until the scatter moves by under 3% (`_agreeing`), so such a curve holds for one size only.

An error e in the rates moves the logarithm of the odds of winning by the range of

    size * integral of 2 (w . changes' e) / D dR,

with w and D the curve's gradient and noise. Where that may exceed TOLERANCE, the curve has a
`caveat` (`_caveat`). An event is `fast` if the single females follow it at once; it is never
averaged, and all that averaging would have changed counts as its error.
"""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from compare.mean_field import averaging, sampling
from compare.mean_field.linear_noise import stationary_covariance
from compare.theory.slow_curve import (
    TO_SERIES,
    NoReductionError,
    R,
    SlowCurve,
    at,
    pure_equilibria,
    slow_curve,
    straight_line,
)
from ode.model.states import States
from ode.rates.field import Field
from ode.steady.roots import converged
from ode.steady.states import rare

FINE = (1 - np.cos(np.linspace(0, np.pi, 57))) / 2
"""Values of R, four to each interval between the curve's nodes."""

INNER = np.arange(len(R) - 2.0)
"""The places of the nodes between the ends."""

TOLERANCE = 0.2
"""Of the log odds of winning: 0.05 in a probability, and a little over a fifth of a stay."""

PATH_TOLERANCE = 2e-4
"""Of the way down to the curve. It moves a chance by under 0.0001."""

ENDLESS = 1e12
"""Stands in for an infinite size."""

LARGE = 100
"""Beyond this size the error is judged as at this size, since the odds themselves grow with it."""


@dataclasses.dataclass(frozen=True, eq=False)
class Averaged:
    """Stands in for a `Field`, with the rough rates averaged over the fluctuations at a size."""

    ode: Field
    events: tuple[int, ...]
    size: float
    scatter: np.ndarray
    """The loadings (see `averaging`) at each inner node, as shares of each state."""

    @functools.cached_property
    def smooth(self) -> Field:
        return averaging.parted(self.ode, self.events, self.size)[0]

    @functools.cached_property
    def rough(self) -> Field:
        return averaging.parted(self.ode, self.events, self.size)[1]

    def __getattr__(self, name: str) -> Any:
        """Answer as a `Field` does: with the smooth events' part, plus the rough ones' mean."""
        if name in ("table", "constants", "states"):
            return getattr(self.ode, name)
        if name in ("flows", "drift", "diffusion", "flow_slopes", "jacobian"):
            return lambda x: getattr(self.smooth, name)(x) + self.mean(name, x)
        raise AttributeError(name)

    def __getitem__(self, _: Any) -> "Averaged":
        return self

    def loadings(self, x: np.ndarray) -> np.ndarray:
        """Return L at some states, from the two nodes nearest in R."""
        males = x @ self.states.males
        share = (x @ self.states.multiple_maters) / np.maximum(males, 1e-300)
        place = np.interp(share, R[1:-1], INNER)
        weights = np.maximum(1 - np.abs(place[..., None] - INNER), 0)
        blend = weights @ self.scatter.reshape(len(INNER), -1)
        return x[..., None] * blend.reshape(*x.shape, -1)

    def samples(self, x: np.ndarray) -> np.ndarray:
        return sampling.samples(self.ode, x.clip(0), self.loadings(x.clip(0)))

    def mean(self, quantity: str, x: np.ndarray) -> np.ndarray:
        """Return the rough events' part of a quantity."""
        changes = self.table.changes[self.events, :]
        if quantity in ("flow_slopes", "jacobian"):
            x = rare(x)
            # The samples grow in proportion to the state.
            slopes = self._means(x, slopes=True).reshape(*x.shape[:-1], *changes.shape)
            slopes = slopes / x[..., None, :]
            return (changes.T if quantity == "jacobian" else self._among_all.T) @ slopes
        rates = self._means(np.maximum(x, 0), slopes=False)
        if quantity == "diffusion":
            return changes.T * rates[..., None, :] @ changes
        return rates @ (changes if quantity == "drift" else self._among_all)

    @functools.cached_property
    def _among_all(self) -> np.ndarray:
        """Takes the rough events to their places in the table."""
        return np.eye(len(self.table.events))[self.events, :]

    @functools.cached_property
    def _samplers(self) -> dict[tuple[Any, ...], sampling.Sampler]:
        return {}

    def _means(self, x: np.ndarray, *, slopes: bool) -> np.ndarray:
        loadings = self.loadings(x)
        if (x.shape, slopes) not in self._samplers:
            self._samplers[x.shape, slopes] = sampling.Sampler(
                self.rough, loadings.shape, slopes=slopes
            )
        return self._samplers[x.shape, slopes].drawn(x, loadings, self.ode.flows(x)).means

    def noise_drift(self, x: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The part of the covariance that the samples cover is in the drift already."""
        loadings = self.loadings(x)
        rest = covariance - self.size * loadings @ loadings.swapaxes(-1, -2)
        return self.smooth.noise_drift(x, covariance) + self.rough.noise_drift(x, rest)

    def path(self, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the states at some times; NaN if the solver fails."""
        with warnings.catch_warnings(action="ignore", category=scipy.integrate.ODEintWarning):
            states, report = scipy.integrate.odeint(
                lambda x, _: self.drift(x),
                start,
                np.append(0, times),
                Dfun=lambda x, _: self.jacobian(x),
                rtol=PATH_TOLERANCE,
                atol=1e-9,
                mxstep=5000,
                full_output=True,
            )
        has_arrived = report["message"] == "Integration successful."
        return states[1:] if has_arrived else np.full((len(times), len(start)), np.nan)

    def drift_near(self, centre: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the drift at [centre, point, state], with the rough rates taken for straight."""
        rise = (states - centre[:, None]) @ self.mean("jacobian", centre).swapaxes(1, 2)
        return self.smooth.drift(states) + self.mean("drift", centre)[:, None] + rise


class Curves:
    """A model's slow curve at each size. Where no rate is rough, one curve serves them all."""

    def __init__(self, field: Field, ends: Sequence[np.ndarray | None] | None = None) -> None:
        self.field = field
        self.equilibria = pure_equilibria(field, ends)

    @functools.cached_property
    def plain(self) -> SlowCurve:
        return slow_curve(self.field, self.equilibria)

    def at(self, size: float) -> SlowCurve:
        """Find which events are rough at a size, and return the curve with those averaged."""
        if not self.field.table.variant_events:
            return self.plain
        size = min(size, ENDLESS)
        # The first guess is a straight line, with a blend of the fluctuations at its ends.
        x = straight_line(self.field.states, *self.equilibria)
        ends = stationary_covariance(self.field, np.array(self.equilibria))
        scatter = scatter_of(self.field.states, x, np.tensordot(np.c_[1 - R, R], ends, 1), size)
        rough = averaging.rough_events(
            self.field, size, x[1:-1:3], (x[1:-1, :, None] * scatter)[::3]
        )
        # A rate is rough too if it is steep in R itself: its series in R then has a long tail.
        series = np.abs(TO_SERIES @ self.field.flows(x))
        rough |= series[-4:].sum(axis=0) > averaging.ROUGH * series.sum(axis=0)
        rough &= np.isin(range(len(rough)), self.field.table.variant_events)
        if not rough.any():
            return self.plain
        fast = rough & averaging.is_fast(self.field, x)
        events = tuple(np.flatnonzero(rough & ~fast).tolist())
        caveat = averaging.too_rough(self.field, int(rough.argmax()))
        return self._agreeing(Averaged(self.field, events, size, scatter), fast, caveat)

    def _agreeing(self, averaged: Averaged, fast: np.ndarray, caveat: str) -> SlowCurve:
        """Work out the curve and its fluctuations in turn. If they never agree, it has `caveat`."""
        numerous = ~self.field.states.mask("female")
        rounds_left = 8
        while True:
            try:
                curve = self._averaged(averaged) if averaged.events else self.plain
            except (NoReductionError, np.linalg.LinAlgError) as error:
                raise NoReductionError(f"{caveat}, or {error}") from None
            before = averaged.scatter[:, numerous]
            averaged = around(curve, averaged.size, averaged.events)
            if np.abs(averaged.scatter[:, numerous] - before).max() <= 0.03 * np.abs(before).max():
                return dataclasses.replace(curve, caveat=_caveat(curve, averaged, fast))
            rounds_left -= 1
            if not rounds_left:
                return dataclasses.replace(curve, caveat=caveat)

    def _averaged(self, field: Any) -> SlowCurve:
        return slow_curve(field, list(converged(field, np.array(self.equilibria))))


def around(curve: SlowCurve, size: float, events: tuple[int, ...] = ()) -> Averaged:
    """Return the curve's model, with some events averaged over the curve's fluctuations."""
    size = min(size, ENDLESS)
    field = curve.field.ode if isinstance(curve.field, Averaged) else curve.field
    return Averaged(
        field,
        events,
        size,
        scatter_of(field.states, at(curve.states, R), at(curve.spread, R), size),
    )


def skewed(curve: SlowCurve, field: Averaged) -> Averaged:
    """Return a model that differs from `field` by about as much as the closure is wrong."""
    widening = 1 + averaging.SKEW / (curve.margin * np.sqrt(field.size))
    return dataclasses.replace(field, scatter=field.scatter * widening)


def scatter_of(states: States, x: np.ndarray, spread: np.ndarray, size: float) -> np.ndarray:
    """Return `Averaged.scatter` for the states and covariances at the curve's nodes.

    The first loadings are what goes with the numbers of males, females and juveniles, to which
    most rates respond. The rest is far from normal for the few carriers of a rare strategy, so it
    is damped there, and left to the 1/size term. The damping is a rule of thumb: with `widest` the
    largest squared coefficient of variation, dividing by sqrt(1 + 9 widest) keeps each under 1/3,
    so that 0 lies three standard deviations away. The 3 is a choice, and is not derived.
    """
    x = x[1:-1, :, None].clip(1e-300)
    spread = spread[1:-1]
    classes = np.array([states.males, states.females, states.mask("juvenile")])
    values, vectors = np.linalg.eigh(classes @ spread @ classes.T)
    inverse_root = (vectors / np.sqrt(np.abs(values))[:, None]) @ vectors.swapaxes(1, 2)
    shared = spread @ classes.T @ inverse_root
    rest = averaging.root((spread - shared @ shared.swapaxes(1, 2)) / x / x.swapaxes(1, 2) / size)
    widest = (rest[:, ~states.mask("female")] ** 2).sum(axis=2).max(axis=1)[:, None, None]
    return np.concatenate([shared / x / np.sqrt(size), rest / np.sqrt(1 + 9 * widest)], axis=2)


def _caveat(curve: SlowCurve, field: Averaged, fast: np.ndarray) -> str:
    """Estimate what the averaging leaves out, and name the event if that could change the answer.

    A rate is off because the fluctuations are skewed, because the curve's nodes are too few for its
    bends, or because it is `fast` and was not averaged at all.
    """
    share = FINE[1:-1]
    x = at(curve.states, share).clip(0)
    nodes = at(curve.states, R).clip(0)
    rates = field.flows(x)
    errors = [
        skewed(curve, field).flows(x) - rates,
        rates - at(TO_SERIES @ field.flows(nodes), share),
    ]
    if fast.any():
        misfits = np.nan_to_num(averaging.misfits(field.ode, x, field.loadings(x)), nan=1e100)
        errors.append(fast * (np.abs(misfits.mean(axis=1)) + misfits.std(axis=1) / curve.margin))
    # Each adds to the potential, which is the integral over R of twice the drift over the noise.
    weight = 2 * np.gradient(FINE)[1:-1] / (at(curve.noise, share) * share * (1 - share))
    effect = at(curve.gradient, share) @ field.table.changes.T * weight[:, None]
    potentials = np.cumsum(effect * errors, axis=1) * min(field.size, LARGE)
    if not np.ptp(potentials.sum(axis=2), axis=1).sum() < TOLERANCE:
        return averaging.too_rough(field.ode, np.ptp(potentials, axis=1).sum(axis=0).argmax())
    inner = nodes[1:-1]
    slopes = field.mean("flow_slopes", inner)
    strains = averaging.strains(field.ode, field.rough, field.samples(inner), slopes)
    if strains.max() > averaging.STRAIN:
        return averaging.too_rough(field.ode, strains.max(axis=0).argmax())
    return ""
