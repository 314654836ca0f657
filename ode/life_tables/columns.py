"""Which columns of a life table are read."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.life_tables.headings import (
    MEASURES,
    SEXES,
    Meaning,
    meanings_of,
    names_a_sex,
    plain_headings,
)
from ode.life_tables.intervals import intervals_of
from ode.support.messages import Argument, refusal


class Columns(NamedTuple):
    """Those that are read. They share the table's index."""

    age: pd.Series
    measure: str
    """One of MORTALITY, or "surv" for a Kaplan-Meier curve."""
    mortality: dict[str, pd.Series]
    """By sex."""
    has_one_for_each: bool
    """Whether each sex has a column of its own."""
    all_die: dict[str, pd.Series]
    """By sex, whether qx or px says that nobody outlives a row."""
    sex: pd.Series | None
    fertility: pd.Series | None

    @property
    def is_filled(self) -> pd.Series:
        """Whether each row is one of data."""
        of_sex = [] if self.sex is None else [self.sex]
        return pd.concat([self.age, *self.mortality.values(), *of_sex], axis=1).notna().any(axis=1)


class _Found:
    """A table's columns by what they give."""

    def __init__(self, table: pd.DataFrame, fertility: str | None) -> None:
        self.by_meaning: dict[Meaning, list[pd.Series]] = {}
        for place, meaning in enumerate(meanings_of(list(table), fertility)):
            self.by_meaning.setdefault(meaning, []).append(table.iloc[:, place])

    def __contains__(self, meaning: Meaning) -> bool:
        return meaning in self.by_meaning

    def first_of(self, *names: str) -> pd.Series | None:
        return next((self.only(Meaning(name)) for name in names if Meaning(name) in self), None)

    def only(self, meaning: Meaning) -> pd.Series:
        """Return a column that is to be read. Refuse another that would have made a difference."""
        first, *others = self.by_meaning[meaning]
        for other in others:
            if not _say_the_same(first, other):
                raise ValueError(_given_twice(meaning, first, other))
        return first

    def all_die(self, sex: str | None, index: pd.Index) -> pd.Series:
        """Return where a qx is 1, or 1,000 for each thousand, or a px is 0."""
        for name, certain in (("qx", (1, 1000)), ("px", (0,))):
            for column in self.by_meaning.get(Meaning(name, sex), ()):
                return pd.to_numeric(column, errors="coerce").isin(certain)
        return pd.Series(False, index)


def columns_of(table: pd.DataFrame, fertility: str | None, notes: list[str]) -> Columns:
    """What may be a slip is added to the `notes`."""
    found = _Found(table, fertility)
    measure, by_sex = _mortality(found, notes)
    is_curve = measure == "surv"
    mortality = {sex: found.only(meaning) for sex, meaning in by_sex.items()}
    age = found.first_of("age", "time") if is_curve else found.first_of("age")
    if age is None or not mortality:
        raise refusal(
            "a life table needs a column age, and one of lx (survivors), qx (the chance of dying "
            "before the next age), px (that of surviving) and nMx (deaths a year); or one for each "
            "sex, as lx_female and lx_male. A Kaplan-Meier curve needs time and surv or estimate, "
            "or timeline and a curve for both sexes or for each. Lx is neither, and mx is never "
            "guessed: for deaths, head it nMx; for births, add a column of survivors, and give ",
            Argument("fertility", "mx"),
            f". This has {', '.join(map(repr, table))}",
        )
    label = str(mortality["female"].name)
    if is_curve and by_sex["female"] == by_sex["male"] and names_a_sex(label):
        notes.append(f"the only curve is labelled {label!r}, and serves both sexes")
    of_sex = ("sex", "gender", "strata") if is_curve else ("sex", "gender")
    return Columns(
        age=age,
        measure="lx" if measure == "LX" else measure,
        mortality=mortality,
        has_one_for_each=by_sex["female"] != by_sex["male"],
        all_die={sex: found.all_die(meaning.sex, table.index) for sex, meaning in by_sex.items()},
        sex=found.first_of(*of_sex),
        fertility=found.first_of("fertility"),
    )


def _mortality(found: _Found, notes: list[str]) -> tuple[str, dict[str, Meaning]]:
    """Return which measure is read, and its column for each sex; or nothing, if there is none."""
    for_both = [name for name in MEASURES if Meaning(name) in found]
    for_each = [name for name in MEASURES if all(Meaning(name, sex) in found for sex in SEXES)]
    if not for_both and not for_each:
        return "", {}
    measure = (for_both + for_each)[0]
    if measure == "LX":
        notes.append("the life table's 'LX' was read as lx, the survivors, and not as Lx")
    if not for_both:
        return measure, {sex: Meaning(measure, sex) for sex in SEXES}
    unused = [repr(columns[0].name) for meaning, columns in found.by_meaning.items() if meaning.sex]
    if unused:
        notes.append(
            f"the life table's {found.only(Meaning(measure)).name!r} is used for both sexes, and "
            f"not {' and '.join(unused)}. To use a column for each, leave out those for both"
        )
    return measure, dict.fromkeys(SEXES, Meaning(measure))


def _given_twice(meaning: Meaning, first: pd.Series, second: pd.Series) -> str:
    one, other = plain_headings([first.name, second.name], None)
    if one == other:
        measures = {"time": "surv"} | {name: name for name in MEASURES}
        measure = measures.get(meaning.name, "lx")
        return (
            f"the life table has two columns {one!r}. If the sexes stand side by side, keep one "
            f"column of ages, and head the others as in {measure}_female and {measure}_male"
        )
    remedy = ", or head them female and male" if meaning.name == "surv" else ""
    return f"the life table gives {meaning.name} twice: {one!r} and {other!r}; keep one{remedy}"


def _say_the_same(first: pd.Series, second: pd.Series) -> bool:
    """Ages do if their intervals begin alike."""
    if first.equals(second):
        return True
    filled = first.notna() | second.notna()
    try:
        return np.array_equal(intervals_of(first[filled])[0], intervals_of(second[filled])[0])
    except ValueError:
        return False
