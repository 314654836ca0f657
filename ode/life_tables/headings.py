"""What the headings of a life table mean, as they are published."""

import collections
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ode.support import checks

HEADINGS = {
    "age": r"(?i:(exact)?age(x|group|grp|interval|class)?(start|(in)?(years|yrs))?)|x",
    "lx": r"lx",  # and never Lx, the years lived in an interval
    "qx": r"n?[qQ]x|qxn|N?QX",
    "px": r"n?[pP]x|pxn|N?PX",
    "nMx": r"n[mM]x|NMX",  # and never mx, which is births in ecology and deaths in demography
    "sex": r"(?i:sex)",
    "gender": r"(?i:gender)",
    "time": r"(?i:time|timeline)",
    "surv": r"(?i:surv|KMestimate)",
    "strata": r"(?i:strata)",
    "LX": r"LX",
}
MORTALITY = ("lx", "qx", "px", "nMx")
"""Of those that a table has, the first is read."""

LAST_RESORTS = ("time", "surv", "strata", "LX")
"""These count only where a table has none of MORTALITY. Beside one, time may be the calendar's.

The first three are of a Kaplan-Meier curve, as R and lifelines write it.
"""

MEASURES = (*MORTALITY, "surv", "LX")
"""Each sex may have a column of one of these."""

SEXES = {"female": r"f|w|females?|wom[ae]n", "male": r"m|males?|m[ae]n"}
BOTH = r"b|t|both( sexes)?|total|all|persons|combined"

FERTILITY = r"(?i:n?[mfb]x|asfr|.*(fertil|fecund|natality|maternity).*|births?(rates?)?)"

RENUMBERED = re.compile(r"(.+?)(\.+\d\d?|_\d| \(\d\)|_duplicated_\d)")
"""How pandas, R, spreadsheets and Polars head a column whose heading was taken."""

NO_CURVE = re.compile(r"|Unnamed: \d+|.*_(lower|upper)_[\d.]+|(?i:notes?|remarks?|comments?)")
"""Beside a timeline, these head the rows' numbers, confidence limits and remarks."""


class Meaning(NamedTuple):
    name: str
    """One of HEADINGS, "fertility", or "" for a column that is never read."""
    sex: str | None = None
    """That of a column such as lx_female."""


UNKNOWN = Meaning("")


def meanings_of(headings: Sequence[Hashable], fertility: str | None) -> list[Meaning]:
    """Return what each of a table's columns gives. `fertility` names that of births."""
    births = None if fertility is None else _fertility_heading(headings, fertility)
    plain = plain_headings(headings, births)
    meanings = [Meaning("fertility") if text == births else meaning_of(text) for text in plain]
    names = {meaning.name for meaning in meanings}
    if names & set(MORTALITY):
        return [UNKNOWN if meaning.name in LAST_RESORTS else meaning for meaning in meanings]
    if "time" in names and "surv" not in names:
        unknown = [text for text, x in zip(plain, meanings, strict=True) if x == UNKNOWN]
        curves = _labelled_curves(unknown, is_of_lifelines="timeline" in map(str.lower, plain))
        return [curves.get(text, x) for text, x in zip(plain, meanings, strict=True)]
    return meanings


def plain_headings(headings: Sequence[Hashable], births: str | None) -> list[str]:
    """Take the numbers off those that another program has renumbered since they were alike."""
    texts = list(map(str, headings))
    stems = [found[1] if (found := RENUMBERED.fullmatch(text)) else text for text in texts]
    times_used = collections.Counter(stems)
    return [
        stem if times_used[stem] > 1 and text != births else text
        for text, stem in zip(texts, stems, strict=True)
    ]


def meaning_of(heading: Hashable) -> Meaning:
    """Return what a heading says by itself."""
    for name, pattern in HEADINGS.items():
        if re.fullmatch(pattern, _spelling(heading)):
            return Meaning(name)
    rest, sex = _without_sex(heading)
    names = (name for name in MEASURES if sex and re.fullmatch(HEADINGS[name], rest))
    return next((Meaning(name, sex) for name in names), UNKNOWN)


def may_be_fertility(heading: Hashable) -> bool:
    spellings = _spelling(heading), _without_sex(heading)[0]
    return any(re.fullmatch(FERTILITY, text) for text in spellings)


def names_a_sex(label: str) -> bool:
    """Whether a label has a whole word for one. A mere letter may be a troop's name."""
    words = re.findall(r"[^\W_]{2,}", label.lower())
    return any(re.fullmatch(pattern, word) for pattern in SEXES.values() for word in words)


def _labelled_curves(headings: list[str], *, is_of_lifelines: bool) -> dict[str, Meaning]:
    """Return which of the unknown headings beside a column of times are Kaplan-Meier curves.

    R's broom says estimate. lifelines takes whatever label its user gave.
    """
    labels = [text for text in headings if text.strip().lower() in ("estimate", "survival")]
    if is_of_lifelines and not labels:
        labels = [x for x in headings if not (NO_CURVE.fullmatch(x) or may_be_fertility(x))]
    if len(labels) == 1:
        return {labels[0]: Meaning("surv")}
    return {label: Meaning("surv", _without_sex(label)[1]) for label in labels}


def _fertility_heading(headings: Sequence[Hashable], fertility: object) -> str:
    """Return the heading that `fertility` names, in any case."""
    if not isinstance(fertility, str):
        raise ValueError(
            f'fertility must name a column of the life table, such as "mx", not {fertility!r}'
        )
    texts = list(map(str, headings))
    alike = [text for text in texts if text.strip().casefold() == fertility.strip().casefold()]
    named = alike[0] if len(alike) == 1 else fertility
    heading = checks.choice("column of fertility", named, texts)
    if meaning_of(heading).name not in ("", "nMx"):
        raise ValueError(
            f"the column {heading!r} gives {meaning_of(heading).name}, and no fertility"
        )
    return heading


def _spelling(heading: Hashable) -> str:
    return re.sub(r"[-\s_.(),\[\]\ufeff]", "", str(heading))


def _without_sex(heading: Hashable) -> tuple[str, str | None]:
    """Return the spelling of a heading without a first or last word for a sex, and that sex."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=x)(?=[FMW])", " ", str(heading)))
    for sex, pattern in SEXES.items():
        for word, others in ((words[-1:], words[:-1]), (words[:1], words[1:])):
            if word and re.fullmatch(pattern, word[0].lower()):
                return "".join(others), sex
    return "", None
