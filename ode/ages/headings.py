"""What the headings of a life table mean, as they are published."""

import re
from collections.abc import Hashable
from typing import NamedTuple

HEADINGS = {
    "age": r"(?i:(exact)?age(x|years|inyears|group|grp|interval|class)?(start)?)|x",
    "lx": r"lx",  # and never Lx, the years lived in an interval
    "qx": r"n?[qQ]x|qxn|N?QX",
    "px": r"n?[pP]x|pxn|N?PX",
    "nMx": r"n[mM]x",  # and never mx, which is births in ecology and deaths in demography
    "sex": r"(?i:sex)",
    "gender": r"(?i:gender)",
    "time": r"(?i:time|timeline)",
    "surv": r"(?i:surv|KMestimate)",
    "strata": r"strata",
    "LX": r"LX",
}
MORTALITY = ("lx", "qx", "px", "nMx")
"""Of those that a table has, the first is read."""

LAST_RESORTS = ("time", "surv", "strata", "LX")
"""These count only where a table has none of MORTALITY. Beside one, time may be the calendar's.

The first three are of a Kaplan-Meier curve, as R and lifelines write it.
"""

SEXES = {"female": r"f|w|females?|wom[ae]n", "male": r"m|males?|m[ae]n"}
BOTH = r"b|t|both( sexes)?|total|all|persons|combined"

FERTILITY = r"(?i:n?[mfb]x|asfr|.*(fertil|fecund|natality|maternity).*|births?(rates?)?)"


class Meaning(NamedTuple):
    name: str
    sex: str | None = None
    """That of a column such as lx_female."""


def meaning_of(heading: Hashable) -> Meaning | None:
    """Return what a column gives, or None if its heading says nothing that we know."""
    for name, pattern in HEADINGS.items():
        if re.fullmatch(pattern, _spelling(heading)):
            return Meaning(name)
    rest, sex = _without_sex(heading)
    names = (name for name in (*MORTALITY, "surv") if sex and re.fullmatch(HEADINGS[name], rest))
    return next((Meaning(name, sex) for name in names), None)


def may_be_fertility(heading: Hashable) -> bool:
    spellings = _spelling(heading), _without_sex(heading)[0]
    return not meaning_of(heading) and any(re.fullmatch(FERTILITY, text) for text in spellings)


def _spelling(heading: Hashable) -> str:
    return re.sub(r"[\s_.(),\[\]\ufeff]", "", str(heading))


def _without_sex(heading: Hashable) -> tuple[str, str | None]:
    """Return the spelling of a heading without a first or last word for a sex, and that sex."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=x)(?=[FMW])", " ", str(heading)))
    for sex, pattern in SEXES.items():
        for word, others in ((words[-1:], words[:-1]), (words[:1], words[1:])):
            if others and re.fullmatch(pattern, word[0].lower()):
                return "".join(others), sex
    return "", None
