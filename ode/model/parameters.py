"""The model's parameters, and the rates that follow from them."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ode.model import display
from ode.model.extending import extended
from ode.model.life_history import MAX_S0, derived_rates
from ode.model.states import States
from ode.model.table import PAPER, Table
from ode.model.variants import Variant, resolved
from ode.support import checks
from ode.support.messages import about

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
POSITIVE = ("L", "s0")

RESERVED = (
    "R R0 ASR t size replicate replicates seed rng start times years step horizon follow engine "
    "job name scenario parameters interval records outcome kind stable neutral curve segment time "
    "low high caveat kept p se estimate quantity invader precision cycles variant self "
    "habitat year along bounds ramp stairs max_events balance died_out undecided"
)
"""Options and columns, beside which a variant's parameters stand."""

COLUMNS = ("events", "individuals", "pairs", "leading_eigenvalue", "to_array", "from_counts")
"""What else stands beside a state, in a file or in a `State`."""


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Parameters:
    """A checked, immutable parameter set. Omitted values are the hunter-gatherer preset's.

    It carries its model: the paper's, or the one that `extend` made of it.
    """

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

    variants: ClassVar[tuple[Variant, ...]] = ()
    """What has been done to the paper's model, in order."""
    states: ClassVar[tuple[str, ...]] = PAPER.states.names
    """The model's states, in the order that they have in every array and frame."""
    strategies: ClassVar[tuple[str, ...]] = PAPER.states.strategies
    _table: ClassVar[Table] = PAPER
    _defaults: ClassVar[dict[str, float]] = DEFAULTS
    _limits: ClassVar[dict[str, tuple[float, float]]] = dict.fromkeys(DEFAULTS, (0, math.inf)) | {
        "g": (0, 1)
    }

    def __init__(self, **values: float) -> None:
        for name in values.keys() - self._defaults.keys():
            known_parameter(self, name)
        for name, value in (self._defaults | values).items():
            value = checks.number(name, value, *self._limits[name], strict=name in POSITIVE)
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
        return _kind(self.variants)(**(vars(self) | values))

    def extend(self, variant: Variant | str, **values: float) -> Parameters:
        """Return these values in a changed model, with the variant's own parameters added.

        `variant` is a `Variant`, or "inheritance", "care" or "choice". `values` may set any
        parameter, as in `replace`.
        """
        return _kind((*self.variants, resolved(variant)))(**(vars(self) | values))

    def events(self) -> pd.DataFrame:
        """Return the model's table: a row per event, with its rate and what it changes."""
        return display.events(self._table)

    def to_frame(self) -> pd.DataFrame:
        """Return the name, meaning, value and unit of each parameter and derived rate."""
        return display.parameters(self._table, coefficients(self), self.variants)

    def equations(self) -> display.Equations:
        """Return the model's ODE as LaTeX, which a notebook renders."""
        return display.equations(self._table)

    @property
    def gamma(self) -> float:
        """Maturation rate, per year."""
        return coefficients(self)["gamma"]

    @property
    def delta(self) -> float:
        """Base juvenile death rate, per year."""
        return coefficients(self)["delta"]

    @property
    def mu(self) -> float:
        """Base adult death rate, per year."""
        return coefficients(self)["mu"]

    @property
    def tau(self) -> float:
        """Rate at which females retire, per year."""
        return coefficients(self)["tau"]

    @property
    def lam(self) -> float:
        """Rate at which males retire, per year."""
        return coefficients(self)["lam"]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Parameters):
            return NotImplemented
        return vars(self) == vars(other) and self.variants == other.variants

    def __hash__(self) -> int:
        return hash(tuple(vars(self)[name] for name in PARAMETERS))

    def __reduce__(self) -> tuple[Any, ...]:
        return with_variants, (self.variants, vars(self))

    def __repr__(self) -> str:
        def listed(names: Any) -> list[str]:
            return [f"{name}={vars(self)[name]!r}" for name in names]

        calls = [f"Parameters({', '.join(listed(PARAMETERS))})"]
        calls += [
            f"extend({', '.join([repr(v.name), *listed(v.parameters)])})" for v in self.variants
        ]
        return ".".join(calls)

    def _repr_latex_(self) -> str:
        return display.equations(self._table, vars(self))._repr_latex_()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> float: ...  # a variant's parameters


@functools.lru_cache(maxsize=256)
def _kind(variants: tuple[Variant, ...]) -> type[Parameters]:
    """Return the subclass for a model. A variant's parameters are fields, as the paper's are."""
    if not variants:
        return Parameters
    base = _kind(variants[:-1])
    last = variants[-1]
    methods = set(dir(Parameters)) - {
        "states",
        "strategies",
        "to_frame",
    }  # older variants may use them
    for kind, names, taken in (
        ("parameter", last.parameters, methods),
        ("state", last.states, COLUMNS),
    ):
        for name in names:
            if name in RESERVED.split() or name in taken:
                raise ValueError(f"variant {last.name!r}, {kind} {name!r}: this name is taken")
    table = extended(variants, (*PARAMETERS, *DERIVED))
    listed = {"states": table.states.names, "strategies": table.states.strategies}
    model: dict[str, Any] = {
        name: listed[name] for name in listed.keys() - {*last.parameters, *base._defaults}
    } | {
        "variants": variants,
        "_table": table,
        "_defaults": base._defaults | dict(last.parameters),
        "_limits": base._limits
        | dict.fromkeys(last.parameters, (-math.inf, math.inf))
        | dict(last.limits),
    }
    options: dict[str, Any] = {"frozen": True, "init": False, "eq": False, "repr": False}
    fields = [(name, float) for name in last.parameters]
    return dataclasses.make_dataclass(
        "Parameters", fields, bases=(base,), namespace=model, **options
    )


def with_variants(variants: Any, values: Mapping[str, float]) -> Parameters:
    """Return the parameters of a model whose variants are given as values, names or plain data."""
    found = (Variant(**v) if isinstance(v, dict) else resolved(v) for v in variants)
    return _kind(tuple(found))(**values)


def definitions(p: Parameters) -> list[dict[str, Any]]:
    """Return the variants as plain data, for a file."""
    return [variant.to_dict() for variant in p.variants]


def table_of(p: Parameters) -> Table:
    return checked(p)._table


def states_of(model: Any) -> States:
    """Return those of some parameters, or of a schedule."""
    return model._table.states if hasattr(model, "_table") else table_of(model).states


def coefficients(p: Parameters | Mapping[str, Any], exact: bool = True) -> dict[str, Any]:
    """Return the parameters and the derived rates, of one set or of columns of values.

    Unless they must be `exact`, a column's rates may differ in the last bit from those of one set.
    """
    values = dict(p) if isinstance(p, Mapping) else vars(checked(p))
    return values | derived_rates(values["L"], values["s0"], values["t1"], values["t2"], exact)


def possible(p: Parameters, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return in which rows `p.replace` would accept the columns' values."""
    values = vars(p) | dict(columns)
    fine = (values["s0"] <= MAX_S0) & (np.minimum(values["t1"], values["t2"]) > values["L"] / 2)
    for name, column in columns.items():
        low, high = p._limits[name]
        fine = fine & (column > low if name in POSITIVE else column >= low) & (column <= high)
    return fine


def check_rows(
    p: Parameters, columns: Mapping[str, np.ndarray], place: Callable[[int], str]
) -> None:
    """Raise the error of the first row that `p.replace` would refuse, with its `place`."""
    for i in np.flatnonzero(~np.asarray(possible(p, columns))):
        with about(f"{place(int(i))},"):
            p.replace(**{name: column[i] for name, column in columns.items()})


def known_parameter(p: Parameters, name: str) -> str:
    if name in DERIVED:
        raise ValueError(f"{name} cannot be set: it follows from L, s0, t1 and t2")
    return checks.choice("parameter", name, p._defaults)


def checked(p: Any) -> Parameters:
    if isinstance(p, Parameters):
        return p
    if hasattr(type(p), "sets"):
        raise ValueError(
            "this needs parameters that hold still, and was given a Schedule; "
            "take those of one year with schedule.at(year)"
        )
    raise ValueError(f"p must be an ode.Parameters, such as ode.Parameters(L=35), not {p!r}")
