"""The model's parameters, and the rates that follow from them."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from ode.model.life_history import MAX_S0, scaled_death_rates
from ode.support import checks

DEFAULTS = {
    "L": 30.0,
    "s0": 1 / 2,
    "t1": 45.0,
    "t2": 80.0,
    "rho": 1 / 3,
    "nu": 1 / 1000,
    "r": 2.0,
    "g": 0.0,
    "beta": 1 / 16,
    "sigma": 1.0,
    "k": 1.2,
}
PARAMETERS = tuple(DEFAULTS)
DERIVED = ("gamma", "delta", "mu", "tau", "lam")
PRESETS: dict[str, dict[str, float]] = {
    "chimpanzee": {"L": 15},
    "hunter-gatherer": {},
    "bistable": {"L": 35, "g": 0.1},
}


@dataclasses.dataclass(frozen=True, init=False)
class Parameters:
    """A checked, immutable parameter set. Omitted values are the hunter-gatherer preset's."""

    L: float
    """Mean female longevity, in years."""
    s0: float
    """Share of newborns that survive to the mean age of maturity, `L/2`."""
    t1: float
    """Age at which female fertility ends, in years."""
    t2: float
    """Age at which males retire, in years."""
    rho: float
    """Births per paired or unreceptive female per year."""
    nu: float
    """Crowding: the relative rise in death rates per individual."""
    r: float
    """Encounters per receptive female, per unpaired male, per year."""
    g: float
    """Success of paternity theft, from 0 to 1."""
    beta: float
    """Break-ups per pair per year."""
    sigma: float
    """Rate at which an unreceptive female becomes receptive again, per year."""
    k: float
    """Base male death rate, relative to that of females."""

    def __init__(self, **values: float) -> None:
        for name in values:
            if name in DERIVED:
                raise ValueError(f"{name} cannot be set: it follows from L, s0, t1 and t2")
            checks.choice("parameter", name, PARAMETERS)
        for name, value in (DEFAULTS | values).items():
            high = 1 if name == "g" else float("inf")
            value = checks.number(name, value, 0, high, strict=name in ("L", "s0"))
            object.__setattr__(self, name, value)
        if self.s0 > MAX_S0:
            raise ValueError(
                f"s0 must be at most 2/e = {MAX_S0:.6f}, not {self.s0:g}: "
                "higher survival would need a negative juvenile death rate"
            )
        for name, age in (("t1", self.t1), ("t2", self.t2)):
            if age <= self.L / 2:
                raise ValueError(
                    f"{name} must be above the age of maturity, L/2 = {self.L / 2:g}, not {age:g}"
                )

    @classmethod
    def preset(cls, name: str) -> Parameters:
        """Return "chimpanzee", "hunter-gatherer" or "bistable"."""
        return cls(**PRESETS[checks.choice("preset", name, PRESETS)])

    def replace(self, **values: float) -> Parameters:
        """Return a copy with some values changed."""
        return Parameters(**(vars(self) | values))

    @property
    def gamma(self) -> float:
        """Maturation rate, per year."""
        return 2 / self.L

    @property
    def delta(self) -> float:
        """Base juvenile death rate, per year."""
        return scaled_death_rates(self.s0)[0] * self.gamma

    @property
    def mu(self) -> float:
        """Base adult death rate, per year."""
        return scaled_death_rates(self.s0)[1] * self.gamma

    @property
    def tau(self) -> float:
        """Rate at which females retire, per year."""
        return 1 / (self.t1 - self.L / 2)

    @property
    def lam(self) -> float:
        """Rate at which males retire, per year."""
        return 1 / (self.t2 - self.L / 2)


class Coefficients(NamedTuple):
    """The constants that stand in the equations and in the transitions."""

    gamma: float
    delta: float
    mu: float
    tau: float
    lam: float
    rho: float
    nu: float
    r: float
    g: float
    beta: float
    sigma: float
    k: float


def coefficients(p: Parameters, size: float = 1) -> Coefficients:
    """Return the coefficients for a population `size` times the paper's.

    Crowding and encounters are both per individual, so both are diluted by the size.
    """
    plain = Coefficients(*(getattr(checked(p), name) for name in Coefficients._fields))
    return plain if size == 1 else plain._replace(nu=p.nu / size, r=p.r / size)


def checked(p: Any) -> Parameters:
    if not isinstance(p, Parameters):
        raise ValueError(f"p must be an ode.Parameters, such as ode.Parameters(L=35), not {p!r}")
    return p
