"""Which columns of a life table are read."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ode.ages.headings import LAST_RESORTS, MORTALITY, SEXES, Meaning, may_be_fertility, meaning_of
from ode.ages.intervals import intervals_of
from ode.support import checks
from ode.support.messages import Argument, Message, refusal

RENUMBERED = re.compile(r"(.+?)(\.+\d\d?|_\d| \(\d\)|_duplicated_\d)")
"""How pandas, R, spreadsheets and Polars head a column whose heading was taken."""


class Columns(NamedTuple):
    """The headings of those that are read."""

    age: Hashable
    measure: str
    """One of MORTALITY, or "surv" for a Kaplan-Meier curve."""
    mortality: dict[str, Hashable]
    """By sex."""
    sex: Hashable | None
    fertility: Hashable | None

    @property
    def headings(self) -> list[Hashable]:
        """Those in which a row of data has something."""
        of_sex = [] if self.sex is None else [self.sex]
        return list(dict.fromkeys([self.age, *self.mortality.values(), *of_sex]))


def without_repeats(table: pd.DataFrame, fertility: str | None) -> pd.DataFrame:
    """Leave out the columns that repeat a heading. Refuse one that would have made a difference."""
    first_places: dict[Hashable, int] = {}
    for place, heading in enumerate(table.columns):
        renumbered = RENUMBERED.fullmatch(str(heading))
        is_repeat = renumbered and heading != fertility and _is_read(renumbered[1], fertility)
        plain = renumbered[1] if renumbered and is_repeat else heading
        first = first_places.setdefault(plain, place)
        if first == place or not _is_read(plain, fertility):
            continue
        if not _say_the_same(table.iloc[:, first], table.iloc[:, place]):
            raise ValueError(
                f"the life table has two columns {plain!r}. If the sexes stand side by side, keep "
                "one column of ages, and head the others as in lx_female and lx_male"
            )
    return table.iloc[:, list(first_places.values())]


def fertility_heading(headings: list[Hashable], fertility: object) -> str:
    """Return the heading that `fertility` names, in any case."""
    if not isinstance(fertility, str):
        raise ValueError(
            f'fertility must name a column of the life table, such as "mx", not {fertility!r}'
        )
    texts = [str(heading) for heading in headings]
    alike = [text for text in texts if text.strip().casefold() == fertility.strip().casefold()]
    named = alike[0] if len(alike) == 1 else fertility
    heading = checks.choice("column of fertility", named, texts)
    meaning = meaning_of(heading)
    if meaning and meaning.name != "nMx":
        raise ValueError(f"the column {heading!r} gives {meaning.name}, and no fertility")
    return heading


def columns_of(table: pd.DataFrame, fertility: str | None, notes: list[str]) -> Columns:
    """What may be a slip is added to the `notes`."""
    births = None if fertility is None else fertility_heading(list(table), fertility)
    others = [heading for heading in table if heading != births]
    found = _by_meaning(table, others)
    measure, mortality = _mortality(found, notes)
    is_curve = measure == "surv"
    age = _first(found, "age", "time") if is_curve else _first(found, "age")
    if age is None or not mortality:
        raise refusal(
            "a life table needs a column age, and one of lx (survivors), qx (the chance of dying "
            "before the next age), px (that of surviving) and nMx (deaths a year); or one for each "
            "sex, as lx_female and lx_male. A Kaplan-Meier curve needs time and surv, or timeline "
            "and KM_estimate. Lx is neither, and mx is never guessed: for deaths, head it nMx, and "
            "for births, give ",
            Argument("fertility", "mx"),
            f". This has {', '.join(map(repr, others))}",
        )
    notes += [
        Message(
            f"the life table's column {heading!r} is not used. If it holds births by age, give ",
            Argument("fertility", heading),
            "; if not, leave it out",
        )
        for heading in others
        if fertility is None and may_be_fertility(heading)
    ]
    sex = _first(found, "sex", "gender", "strata") if is_curve else _first(found, "sex", "gender")
    return Columns(age=age, measure=measure, mortality=mortality, sex=sex, fertility=births)


def _is_read(heading: Hashable, fertility: str | None) -> bool:
    meaning = meaning_of(heading)
    is_fertility = fertility is not None and str(heading).casefold() == str(fertility).casefold()
    return is_fertility or (meaning is not None and meaning.name != "time")


def _first(found: dict[Meaning, Hashable], *names: str) -> Hashable | None:
    return next((found[Meaning(name)] for name in names if Meaning(name) in found), None)


def _by_meaning(table: pd.DataFrame, headings: list[Hashable]) -> dict[Meaning, Hashable]:
    """Return, by what it gives, the heading of each column that can be read."""
    meanings = {heading: meaning for heading in headings if (meaning := meaning_of(heading))}
    is_life_table = any(meaning.name in MORTALITY for meaning in meanings.values())
    found: dict[Meaning, Hashable] = {}
    for heading, meaning in meanings.items():
        if is_life_table and meaning.name in LAST_RESORTS:
            continue
        first = found.setdefault(meaning, heading)
        if first != heading and not _say_the_same(table[first], table[heading]):
            raise ValueError(
                f"the life table gives {meaning.name} twice: {first!r} and {heading!r}; keep one"
            )
    return found


def _say_the_same(first: pd.Series, second: pd.Series) -> bool:
    """Ages do if their intervals begin alike."""
    if first.equals(second):
        return True
    filled = first.notna() | second.notna()
    try:
        return np.array_equal(intervals_of(first[filled])[0], intervals_of(second[filled])[0])
    except ValueError:
        return False


def _mortality(found: dict[Meaning, Hashable], notes: list[str]) -> tuple[str, dict[str, Hashable]]:
    """Return which measure is read, and its heading for each sex; or nothing, if there is none."""
    measures = (*MORTALITY, "surv")
    for_both = [name for name in measures if Meaning(name) in found]
    for_each = [name for name in measures if all(Meaning(name, sex) in found for sex in SEXES)]
    if for_both:
        shared = found[Meaning(for_both[0])]
        unused = [repr(heading) for meaning, heading in found.items() if meaning.sex]
        if unused:
            notes.append(
                f"the life table's {shared!r} is used for both sexes, and not "
                f"{' and '.join(unused)}. To use a column for each, leave out those for both"
            )
        return for_both[0], dict.fromkeys(SEXES, shared)
    if for_each:
        return for_each[0], {sex: found[Meaning(for_each[0], sex)] for sex in SEXES}
    if Meaning("LX") in found:
        notes.append("the life table's 'LX' was read as lx, the survivors, and not as Lx")
        return "lx", dict.fromkeys(SEXES, found[Meaning("LX")])
    return "", {}
