"""The birth rate at which a population grows at a given rate, by the equation of Euler and Lotka.

With l the females' survivors and s their fertility over its largest value,

    1 = rho / (1 + sons) * ∫ exp(-growth a) l(a) s(a) da,    from maturity to t1,

where so many sons are born for each daughter.
"""

import numpy as np

from ode.ages.course import Course
from ode.ages.exits import added_effects, check_life_course
from ode.ages.value import Ages, checked_ages
from ode.model.parameters import (
    PARAMETERS,
    Parameters,
    checked,
    require_mean_ages,
    table_of,
    with_variants,
)
from ode.support import checks
from ode.support.docstrings import documented

MAX_GROWTH = 1
"""A year. So much was meant as a percentage."""

STEPS = 20_000


@documented
def rho_for(p: Parameters, *, growth: float, ages: Ages | None = None) -> float:
    """Return the `rho` at which a small population grows at a given rate.

    That is without crowding, and if no female waits for a mate. `rho` is well above the birth rate
    that one measures in a steady population, since that is after crowding.

    Args:
        p: The model and its parameters. A variant must do nothing at these values but add deaths,
            which are left out.
        growth: The rate of growth a year, such as 0.05. At 0 the population just replaces itself.
        ages: An `ode.Ages`, if the population has true ages.

    Returns:
        Births a year to a mated female in her prime, to pass as `rho=`.

    Example:
        >>> table = pd.DataFrame({"age": [0, 5, 45], "lx": [1, 0.5, 0.5]})
        >>> round(ode.rho_for(ode.Parameters(), ages=ode.Ages(table, maturity=5), growth=0), 3)
        0.1
    """
    growth = checks.number("growth", growth, -MAX_GROWTH, MAX_GROWTH, strict=True)
    p = as_measured(checked(p)) if ages else _without_variants(checked(p))
    if ages is None:
        prime_years = _years_by_rates(p, growth)
    else:
        prime_years = _years_by_ages(Course(p, checked_ages(ages)), growth)
    if not 1e-300 < prime_years < np.inf:
        raise ValueError(
            f"no rho gives a growth of {growth:g} a year: either no female lives to a fertile age, "
            "or no population can change so fast"
        )
    sex_ratio = ages.birth_sex_ratio if ages else 1
    return float((1 + sex_ratio) / prime_years)


def as_measured(p: Parameters) -> Parameters:
    """Return the paper's model at these values, if the variants do no more than add deaths."""
    if not p.variants:
        return p
    if "others" in added_effects(p):
        raise ValueError(
            "the equilibria with true ages and the growth are the paper's, and so are the sizes in "
            "individuals, the starts and the rho that rest on them. They do not know the variant "
            f"{' or '.join(repr(one.name) for one in p.variants)}, which does more than add "
            "deaths at the first values of its parameters"
        )
    check_life_course(table_of(p))
    return _of_paper(p)


def _without_variants(p: Parameters) -> Parameters:
    """Return the same for a population without true ages."""
    if not p.variants or not added_effects(p):
        return _of_paper(p)
    try:
        return as_measured(p)
    except ValueError:
        raise ValueError(
            "rho follows from growth by the paper's rates, and they do not know the variant "
            f"{' or '.join(repr(one.name) for one in p.variants)}, which does more than add "
            "deaths. Work rho out for the model without it, and give that rho"
        ) from None


def _of_paper(p: Parameters) -> Parameters:
    return with_variants((), {name: vars(p)[name] for name in PARAMETERS})


def _years_by_ages(course: Course, growth: float) -> float:
    """Return the integral: a newborn female's years as a mother in her prime, discounted."""
    edges = np.linspace(course.maturity["female"], course.oldest("female"), STEPS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    years = course.years_between("female", edges) * course.mean_fertility(edges)
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.sum(years * np.exp(-growth * middles)))


def _years_by_rates(p: Parameters, growth: float) -> float:
    """Return the same under the paper's constant rates, for which it has a closed form."""
    require_mean_ages(vars(p))
    childhood_ends = p.gamma + p.delta + growth
    fertility_ends = p.tau + p.mu + growth
    if min(childhood_ends, fertility_ends) <= 0:
        return np.inf
    return p.gamma / childhood_ends / fertility_ends
