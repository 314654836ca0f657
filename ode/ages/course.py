"""The course of a life with true ages: when it matures and retires, and how long it lasts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ode.ages.value import Ages, life_table_of
from ode.life_tables.survival import Survival
from ode.model.parameters import Parameters
from ode.support.messages import Argument, Message

MAX_AGE = 2000
"""Years. A later age of retirement stands for "never", provided that nobody lives so long."""

LONG_LIFE = 15
OLDEST_AGE = 150
"""No primate commonly lives to so many times its age of maturity, or so many years."""

RETIREMENT = {"female": "t1", "male": "t2"}
"""By sex, the parameter that gives that age."""


class Course:
    """The ages, the death rates and the fertility that one parameter set gives."""

    _births: tuple[np.ndarray, np.ndarray] | None = None
    """The ages of the females' table, and the share of `rho` from each on."""

    peak_fertility = math.nan
    """The largest in that table, in the table's own unit."""

    is_maturity_guessed = False
    """Whether it comes from `L`, although a life table gives the length of life."""

    sex_ratio = 1.0
    """Those who are born for each daughter."""

    def __init__(self, p: Parameters, ages: Ages, sex_ratio: float | None = None) -> None:
        self.p = p
        self.sex_ratio = sex_ratio or ages.birth_sex_ratio
        self.retirement = {"female": p.t1, "male": p.t2}
        self.maturity = maturities(vars(p), ages)
        table = life_table_of(ages)
        self.table = {sex: Survival(*curve) for sex, curve in table.curves.items()} if table else {}
        """By sex. It is empty if there is no life table."""
        self.is_maturity_guessed = table is not None and ages.maturity is None
        rates = (0, 0) if table else death_rates(p.L, p.s0, self.maturity["female"])
        self.delta, self.mu = map(float, rates)
        if table and table.fertility is not None:
            self.peak_fertility = float(table.fertility.max())
            self._births = table.curves["female"][0], table.fertility / table.fertility.max()
        self._lived: dict[tuple[str, bool], tuple[np.ndarray, np.ndarray]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier pickle has one maturity for both sexes, or calls its sex ratio `sons`."""
        vars(self).update(state, _lived={})
        self.sex_ratio = vars(self).pop("sons", self.sex_ratio)
        if not isinstance(self.maturity, dict):
            self.maturity = dict.fromkeys(self.retirement, self.maturity)

    @property
    def notes(self) -> list[str]:
        """Say what is guessed beside a life table, and where it is hardly in years or possible."""
        notes = [
            f"the life table of {sex}s ends at age {survival.ages[-1]:.5g}, before they retire at "
            f"{self.retirement[sex]:g}; its last hazard, {survival.hazards[-1]:.3g} a year, goes "
            f"on. {self._share_beyond_table(sex):.0%} of their adult years rest on that guess, "
            "which is too many if hazards rise with age"
            for sex, survival in self.table.items()
            if survival.end == math.inf and survival.ages[-1] < self.retirement[sex]
        ]
        if self.is_maturity_guessed:
            notes.append(
                Message(
                    "the life table does not say when the young mature, so they do at "
                    f"{self.p.L / 2:g}, which is half of L. The ASR and the switch rest on that "
                    "age; give it as ",
                    Argument("maturity", ""),
                )
            )
        for sex, survival in self.table.items():
            maturity = self.maturity[sex]
            old_age = min(survival.age_at_death(maturity, math.log(20)), survival.ages[-1])
            if old_age > min(LONG_LIFE * maturity, OLDEST_AGE):
                notes.append(
                    f"by the life table, of the {sex}s who mature at {maturity:g} one in twenty "
                    f"lives to {old_age:.0f}. If its ages are in months or days, give years"
                )
        first = self.maturity["female"]
        ages, shares = self.fertility_steps
        ends = np.append(ages[1:], ages[-1])
        is_outside = (ages < first) | (ages >= self.p.t1) | (ends > self.p.t1)
        lost = ages[is_outside & (shares > 0)]
        if self.has_fertility and len(lost):
            notes.append(
                f"the life table has births from age {lost[0]:g} that do not happen, since females "
                f"are fertile only from maturity at {first:g} to t1 = {self.p.t1:g}"
            )
        return notes

    def _share_beyond_table(self, sex: str) -> float:
        ages, lived = self.years_lived(sex, adult=True)
        return float(1 - np.interp(self.table[sex].ages[-1], ages, lived) / (lived[-1] or 1))

    @property
    def newborns(self) -> dict[str, float]:
        """By sex, how many are born for each daughter."""
        return {"female": 1, "male": self.sex_ratio}

    @property
    def male_share_at_birth(self) -> float:
        return self.sex_ratio / (1 + self.sex_ratio)

    @property
    def has_fertility(self) -> bool:
        """Whether births depend on the mother's age."""
        return self._births is not None

    @property
    def fertility_steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Ages from 0, and the share of `rho` at which a mother bears from each to the next."""
        return self._births or (np.zeros(1), np.ones(1))

    def fertility(self, age: float) -> float:
        """Return the share of `rho` at which a mother of some age bears."""
        ages, shares = self.fertility_steps
        return float(shares[ages.searchsorted(age, "right") - 1])

    def mean_fertility(self, edges: np.ndarray) -> np.ndarray:
        """Return the mean of `fertility` between each of some ages and the next."""
        ages, shares = self.fertility_steps
        knots = np.append(ages, ages[-1] + edges[-1])
        since_birth = np.append(0, np.cumsum(shares * np.diff(knots)))
        return np.diff(np.interp(edges, knots, since_birth)) / np.diff(edges)

    def oldest(self, sex: str) -> float:
        """Return the age at which adult life ends: that of retirement, unless nobody gets there."""
        if self.retirement[sex] <= MAX_AGE:
            return self.retirement[sex]
        ages = np.arange(math.floor(self.maturity[sex]) + 1, MAX_AGE + 1.0)
        all_dead = self.alive(sex, ages) <= 1e-10 * self.maturing(sex)
        if not all_dead.any():
            raise ValueError(
                f"{sex}s retire at {self.retirement[sex]:g}, and some live beyond the limit of "
                f"{MAX_AGE:,} years; lower {RETIREMENT[sex]} to that"
            )
        return float(ages[all_dead.argmax()])

    def maturing(self, sex: str) -> float:
        """Return the share that lives to maturity, without crowding."""
        return float(self.alive(sex, np.array(self.maturity[sex])))

    def alive(self, sex: str, ages: np.ndarray, P: float = 0) -> np.ndarray:
        """Return the share that survives to each age, in a population of P at size 1."""
        if self.table:
            return self.table[sex].alive(ages)
        crowding = self.p.nu * P
        young_years = np.minimum(ages, self.maturity[sex])
        adult_rate = self.mu * ((1 if sex == "female" else self.p.k) + crowding)
        young_risk = self.delta * (1 + crowding) * young_years
        return np.exp(-young_risk - adult_rate * (ages - young_years))

    def years_between(self, sex: str, edges: np.ndarray, P: float = 0) -> np.ndarray:
        """Return the years that a newborn will live from each of some close ages to the next."""
        if self.table and self.table[sex].has_steps:
            return self.table[sex].years_between(edges)
        return np.diff(edges) * self.alive(sex, (edges[1:] + edges[:-1]) / 2, P)

    def births(self, P: float) -> float:
        """Return a mated female's births a year, in her prime.

        A measured table has the crowding of deaths in it already, so crowding then acts here.
        """
        return self.p.rho / (1 + self.p.nu * P) if self.table else self.p.rho

    def years_lived(self, sex: str, adult: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return ages within childhood or adult life, and a newborn's years in it up to each."""
        if (sex, adult) not in self._lived:
            maturity = self.maturity[sex]
            first, last = (maturity, self.oldest(sex)) if adult else (0.0, maturity)
            ages = np.linspace(first, last, 4001)
            self._lived[sex, adult] = ages, np.append(0, np.cumsum(self.years_between(sex, ages)))
        return self._lived[sex, adult]

    def founder_ages(self, sex: str, adult: bool, uniforms: Any) -> Any:
        """Turn random numbers from [0, 1) into ages from the survival curve, within a class."""
        ages, lived = self.years_lived(sex, adult)
        if not lived[-1]:
            raise ValueError(
                f"by the life table no {sex} lives to maturity, and the start has some"
            )
        return np.interp(uniforms * lived[-1], lived, ages)

    def is_founding_boy(self, uniforms: Any) -> Any:
        """Turn random numbers into the sexes of founding children. More of one may be there."""
        girls, boys = self.steady_numbers(adult=False)
        return uniforms * (girls + boys) < boys

    def steady_numbers(self, *, adult: bool) -> tuple[float, float]:
        """Return the females and the males in a class, for each daughter born a year.

        That is without the crowding of deaths, which a life table has in it already.
        """
        females, males = (float(self.years_lived(sex, adult)[1][-1]) for sex in RETIREMENT)
        return females, self.sex_ratio * males


def maturities(values: Mapping[str, Any], ages: Ages) -> dict[str, Any]:
    """Return each sex's age of maturity, for one set of parameters or for columns of them."""
    given = values["L"] / 2 if ages.maturity is None else ages.maturity
    by_sex = dict(given) if isinstance(given, Mapping) else dict.fromkeys(RETIREMENT, given)
    for sex, name in RETIREMENT.items():
        if late := _first_where(by_sex[sex] >= values[name], by_sex[sex], values[name]):
            source = ", which is L/2 unless you give it," if ages.maturity is None else ""
            raise ValueError(f"maturity at {late[0]:g}{source} is not before {name} = {late[1]:g}")
    return by_sex


def death_rates(L: Any, s0: Any, maturity: Any) -> tuple[Any, Any]:
    """Return the rates of juveniles and of adults that keep the meanings of `s0` and `L`."""
    log_s0 = np.vectorize(math.log)(s0)  # NumPy's own may differ in the last bit, and change seeds
    delta = -log_s0 / maturity
    adult_years = L - (1 - s0) / delta  # those of a mean life, less those of childhood
    if brief := _first_where(adult_years <= 0, maturity, L):
        raise ValueError(
            f"with maturity at {brief[0]:g}, childhood alone gives a mean life above "
            f"L = {brief[1]:g}"
        )
    return delta, s0 / adult_years


def _first_where(is_bad: Any, *values: Any) -> list[float]:
    """Return each of some numbers or columns in the first bad row, if there is one."""
    if not np.any(is_bad):
        return []
    return [np.broadcast_to(x, np.shape(is_bad)).flat[np.argmax(is_bad)] for x in values]
