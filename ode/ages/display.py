"""Which parameters play a part under true ages, for tables and reports."""

import pandas as pd

from ode.ages.course import Course
from ode.ages.rates import aged_model
from ode.ages.value import Ages
from ode.model import algebra
from ode.model.parameters import Parameters, table_of


def in_use_with_ages(p: Parameters, ages: Ages) -> set[str]:
    """Return the parameters whose values have an effect."""
    aged = aged_model(p, has_table=ages.life_table is not None, has_fertility=bool(ages.fertility))
    rates = table_of(aged).rates
    used = {"t1", "t2", "g"}  # the paper's start has g in it
    if ages.life_table is None:
        used |= {"L", "s0"}
    else:
        rates = tuple(algebra.substituted(rate, {"aged_mu": 0.0}) for rate in rates)
    if ages.maturity is None:
        used.add("L")
    return used.union(*map(algebra.names, rates)) & vars(p).keys()


def parameter_table(p: Parameters, ages: Ages) -> pd.DataFrame:
    """Return the rows of `Parameters.to_frame` that have an effect, and those of the ages."""
    course = Course(p, ages)
    table = p.to_frame()
    table = table[table["name"].isin(in_use_with_ages(p, ages))]
    if ages.life_table is not None:
        when = "in her prime and " if ages.fertility else ""
        table.loc[table["name"] == "rho", "meaning"] += f", {when}before crowding"
    rows = [
        (f"maturity of {sex}s", "exact age of maturing", age, "years")
        for sex, age in course.maturity.items()
    ]
    if course.sex_ratio != 1:
        rows.append(("birth_sex_ratio", "sons born for each daughter", course.sex_ratio, "ratio"))
    if ages.life_table is None:
        rows.append(("delta", "base death rate of juveniles (derived)", course.delta, "per year"))
        rows.append(("mu", "base death rate of adults (derived)", course.mu, "per year"))
    return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)
