"""The model's parameters, and the rates that follow from them."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping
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
from ode.support.messages import AboutAges, about, refusal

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

    The paper's model needs `t1` and `t2` above `L/2`. That is checked at once where you give `L`,
    and otherwise when its rates are first needed, since `L` may play no part under `ode.Ages`.

    Args:
        **values: Any of the eleven parameters below, by name.

    Attributes:
        L: Mean female longevity, in years (default 30).
        s0: The share of newborns that survive to the mean age of maturity, `L/2` (default 1/2).
        t1: The age at which female fertility ends, in years (default 45).
        t2: The age at which males retire, in years (default 80).
        rho: Births a year to a paired or unreceptive female (default 1/3).
        nu: Crowding: the relative rise in death rates for each individual (default 1/1000).
        r: Encounters a year between one receptive female and one unpaired male (default 2).
        g: The success of paternity theft, from 0 to 1 (default 0).
        beta: Break-ups a year for each pair (default 1/16).
        sigma: The yearly rate at which an unreceptive female becomes receptive again (default 1).
        k: The base death rate of males, relative to that of females (default 1.2).
        variants: What has been done to the paper's model, in order.
        states: The model's states, in the order that they have in every array and frame.
        strategies: The model's strategies.

    Example:
        >>> p = ode.Parameters(L=35, g=0.1)
        >>> p.replace(L=40).gamma
        0.05
    """

    L: float
    s0: float
    t1: float
    t2: float
    rho: float
    nu: float
    r: float
    g: float
    beta: float
    sigma: float
    k: float

    variants: ClassVar[tuple[Variant, ...]] = ()
    states: ClassVar[tuple[str, ...]] = PAPER.states.names
    strategies: ClassVar[tuple[str, ...]] = PAPER.states.strategies
    _table: ClassVar[Table] = PAPER
    _defaults: ClassVar[dict[str, float]] = DEFAULTS
    _limits: ClassVar[dict[str, tuple[float, float]]] = dict.fromkeys(DEFAULTS, (0, math.inf)) | {
        "g": (0, 1)
    }

    def __init__(self, **values: float) -> None:
        self._fill(values)
        if "L" in values:
            require_mean_ages(vars(self))

    def _fill(self, values: Mapping[str, float]) -> None:
        for name in values.keys() - self._defaults.keys():
            known_parameter(self, name)
        for name, given in {**self._defaults, **values}.items():
            value = checks.number(name, given, *self._limits[name], strict=name in POSITIVE)
            object.__setattr__(self, name, value)
        if self.s0 > MAX_S0:
            raise ValueError(
                f"s0 must be at most 2/e = {MAX_S0:.6f}, not {self.s0:g}: "
                "higher survival would need a negative juvenile death rate, since the paper's "
                "young mature at random ages. Parameters must suit that model even when they are "
                "meant for true ages; for higher survival there, give a life table"
            )

    @classmethod
    def preset(cls, name: str) -> Parameters:
        """Return one of the named parameter sets.

        Args:
            name: "chimpanzee" (`L` is 15), "hunter-gatherer" (the defaults) or "bistable" (`L` is
                35 and `g` is 0.1, where either strategy can win).
        """
        return cls(**PRESETS[checks.choice("preset", name, PRESETS)])

    def replace(self, **values: float) -> Parameters:
        """Return a copy with some values changed.

        Args:
            **values: The new values, by parameter.
        """
        changed = with_variants(self.variants, vars(self) | values)
        if "L" in values:
            require_mean_ages(vars(changed))
        return changed

    def extend(self, variant: Variant | str, **values: float) -> Parameters:
        """Return these values in a changed model, with the variant's own parameters added.

        Args:
            variant: A `Variant`, or "inheritance", "care" or "choice".
            **values: New values for any parameters, the variant's included.
        """
        return with_variants((*self.variants, resolved(variant)), vars(self)).replace(**values)

    def events(self) -> pd.DataFrame:
        """Return the model's table: a row for each event, with its event, rate and change."""
        return display.events(self._table)

    def to_frame(self) -> pd.DataFrame:
        """Return the name, meaning, value and unit of each parameter and derived rate.

        The values are those that run. One that plays no part in the model is NaN.
        """
        return display.parameters(self._table, coefficients(self), self.variants)

    def equations(self) -> display.Equations:
        """Return the model's ODE as LaTeX, which a notebook renders."""
        return display.equations(self._table)

    @property
    def gamma(self) -> float:
        """The rate of maturing, per year, before any variant changes it."""
        return coefficients(self)["gamma"]

    @property
    def delta(self) -> float:
        """The base death rate of juveniles, per year, before any variant changes it."""
        return coefficients(self)["delta"]

    @property
    def mu(self) -> float:
        """The base death rate of adults, per year, before any variant changes it."""
        return coefficients(self)["mu"]

    @property
    def tau(self) -> float:
        """The rate at which females retire, per year, before any variant changes it."""
        return coefficients(self)["tau"]

    @property
    def lam(self) -> float:
        """The rate at which males retire, per year, before any variant changes it."""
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
        def listed(names: Iterable[str]) -> list[str]:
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
    latest = variants[-1]
    _check_free_names(latest)
    table = extended(variants, (*PARAMETERS, *DERIVED))
    defaults = base._defaults | dict(latest.parameters)
    unlimited = dict.fromkeys(latest.parameters, (-math.inf, math.inf))
    namespace: dict[str, Any] = {
        "variants": variants,
        "_table": table,
        "_defaults": defaults,
        "_limits": base._limits | unlimited | dict(latest.limits),
    }
    for name, listing in (("states", table.states.names), ("strategies", table.states.strategies)):
        if name not in defaults:  # an older variant may have a parameter of that name
            namespace[name] = listing
    return dataclasses.make_dataclass(
        "Parameters",
        [(name, float) for name in latest.parameters],
        bases=(base,),
        namespace=namespace,
        frozen=True,
        init=False,
        eq=False,
        repr=False,
    )


def _check_free_names(variant: Variant) -> None:
    newer_than_variants = {"states", "strategies", "to_frame"}
    methods = set(dir(Parameters)) - newer_than_variants
    for kind, names, taken in (
        ("parameter", variant.parameters, methods),
        ("state", variant.states, COLUMNS),
    ):
        for name in names:
            if name in RESERVED.split() or name in taken:
                raise ValueError(f"variant {variant.name!r}, {kind} {name!r}: this name is taken")


def with_variants(variants: Any, values: Mapping[str, float]) -> Parameters:
    """Return the parameters of a model whose variants are given as values, names or plain data.

    They may be for true ages, so `require_mean_ages` is left to the caller.
    """
    found = (Variant(**v) if isinstance(v, dict) else resolved(v) for v in variants)
    p = object.__new__(_kind(tuple(found)))
    p._fill(values)
    return p


def require_mean_ages(values: Mapping[str, Any]) -> None:
    """Refuse a set, or columns of sets, in which retirement comes before the paper's maturity."""
    for name in ("t1", "t2"):
        is_early = np.ravel(values[name] <= values["L"] / 2)
        if is_early.any():
            age, L = (
                x.flat[is_early.argmax()] for x in np.broadcast_arrays(values[name], values["L"])
            )
            raise refusal(
                f"{name} must be above the age of maturity, L/2 = {L / 2:g}, not {age:g}. Lower L",
                AboutAges("; or give ages with a life table and a maturity, and leave L out"),
            )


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


def table_coefficients(table: Table, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `coefficients` for a table's rates, or refuse values that do not give them."""
    if table.has_mean_ages:
        require_mean_ages(values)
    return coefficients(values)


def possible(p: Parameters, columns: Mapping[str, np.ndarray], aged: bool = False) -> np.ndarray:
    """Return in which rows the model can run on the columns' values."""
    values = vars(p) | dict(columns)
    suits_L = np.minimum(values["t1"], values["t2"]) > values["L"] / 2
    fine = (values["s0"] <= MAX_S0) & (suits_L | aged)
    for name, column in columns.items():
        low, high = p._limits[name]
        fine = fine & (column > low if name in POSITIVE else column >= low) & (column <= high)
    return fine


def check_rows(
    p: Parameters,
    columns: Mapping[str, np.ndarray],
    where: Callable[[int], str],
    *,
    aged: bool | None = False,
) -> None:
    """Raise the error of the first impossible row, which `where` names.

    Rows that are `aged` need not suit `L`. If that is not known yet, they must where they give it.
    """
    if aged is None:
        aged = "L" not in columns
    for i in np.flatnonzero(~np.asarray(possible(p, columns, aged))):
        with about(f"{where(int(i))},"):
            row = vars(p) | {name: column[i] for name, column in columns.items()}
            require_mean_ages(vars(with_variants(p.variants, row)))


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
