"""What a heading or a key means: a parameter by its symbol, in words, or with a unit."""

import re
import unicodedata
from collections.abc import Iterable

from ode.model.parameters import DERIVED
from ode.model.variants import BUILT_IN
from ode.support import checks
from ode.tables.text import canonical

PHRASES = {
    "L": "longevity|lifespan|life span|life expectancy|lifetime",
    "s0": "juvenile survival|juvenile survivorship|survival to maturity|survival to adulthood",
    "t1": "end of fertility|fertility end|fertility ends|menopause|last birth|female retirement",
    "t2": "retirement|male retirement|male frailty|end of male fertility",
    "rho": "birth rate|births|fertility rate|fecundity",
    "nu": "crowding|crowding factor|density dependence",
    "r": "encounter rate|encounters|mating rate|couple forming",
    "g": "theft|paternity theft|theft success|success of paternity theft",
    "beta": "break up|break ups|breakup|breakups|divorce|pair break up|pair bond break up",
    "sigma": "return rate|return to receptivity",
    "k": "male mortality|male death|relative male mortality|mortality ratio",
    "R0": "initial r|starting r|multiple maters at the start|initial share of multiple maters",
    "replicates": "reps|replicate count|replications|number of replicates|n replicates|n reps",
}
FILLERS = {"mean", "average", "female", "adult", "rate", "age", "at", "of", "the", "in", "value"}

_YEARS = "years|year|yrs|yr|y|a"
_PLAIN = "share|fraction|proportion|probability|ratio|count|dimensionless|unitless|none|1|0 1|"
UNITS = {
    "years": re.compile(f"{_YEARS}|"),
    "rate": re.compile(
        f"(per|1)( couple and| couple| pair| female| mother)? ?(per )?({_YEARS})"
        f"|({_YEARS}) 1|annual|yearly|"
    ),
    "plain": re.compile(
        f"{_PLAIN}|(per|1) individual|ratio to female|times the paper s population"
    ),
}
TIME = ("t", "time", "year", "years")
KINDS = dict.fromkeys(("L", "t1", "t2", *TIME), "years") | dict.fromkeys(
    ("rho", "r", "beta", "sigma", "growth"), "rate"
)
ANY_UNIT = re.compile(
    "|".join(unit.pattern for unit in UNITS.values())
    + "|(per |1 )?(months?|mo|weeks?|days?|decades?)|percent|pct|per cent|per 1000|individuals"
)
MEASURED_IN = {"mass", "weight", "volume", "temp", "temperature"}
"""After these, (g), (L) and (K) are units."""


def words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    joined = re.sub(r"(?<![^\W_])([stR])_(?=\d)", r"\1", spaced.replace("%", " percent "))
    return re.findall(r"[^\W_]+", joined)


def named_by(heading: str, known: Iterable[str]) -> tuple[str, str] | None:
    """Return the known name that a heading plainly stands for, and the unit that it gives."""
    names = list(known)
    parts = words(heading[:100])
    if exact := canonical(heading, names):
        return exact, ""
    for cut in range(1, len(parts) + 1):
        unit = " ".join(part for part in parts[cut:] if part != "in").lower()
        numbered = unit == "1" and heading.endswith("1")
        if (
            ANY_UNIT.fullmatch(unit)
            and not numbered
            and (name := _name(parts[:cut], heading, names))
        ):
            return name, unit
    return None


def _name(parts: list[str], heading: str, known: list[str]) -> str | None:
    if whole := canonical("".join(parts), known) or _phrase(parts, known):
        return whole
    for symbol, rest in ((parts[-1], parts[:-1]), (parts[0], parts[1:])):
        if not (name := canonical(symbol, known)) or not rest:
            continue
        described = {word.lower() for word in rest}
        if _phrase(rest, known) == name:
            return name
        if re.search(rf"[(\[]\s*{re.escape(symbol)}\s*[)\],]", heading):  # as in "Longevity (L)"
            hints = set(re.split("[ |]", PHRASES.get(name, ""))) - FILLERS
            if described & hints or (len(name) > 1 and not _phrase(rest, known)):
                return name
    return None


def _phrase(parts: list[str], known: list[str]) -> str | None:
    def telling(phrase: Iterable[str]) -> list[str]:
        return [word.lower() for word in phrase if word.lower() not in FILLERS]

    for name in known:
        for phrase in PHRASES[name].split("|") if name in PHRASES else ():
            # "Mating" or "fertility" alone could be anything.
            needed = {"rate", "female"} & set(phrase.split()) <= {part.lower() for part in parts}
            if needed and telling(phrase.split()) == telling(parts):
                return name
    return None


def check_unit(name: str, unit: str) -> None:
    """Refuse a unit in which the parameter is not measured. Nothing is converted."""
    kind = KINDS.get(name, "plain")
    in_words = " ".join(words(unit)).lower().removeprefix("in ")
    # A variant's parameter may be of any of the three kinds.
    is_of_variant = name not in (*PHRASES, "size", *TIME)
    if not any(
        pattern.fullmatch(in_words)
        for key, pattern in UNITS.items()
        if is_of_variant or key == kind
    ):
        wanted = {"years": "in years", "rate": "per year", "plain": "as a plain number, not in %"}
        raise ValueError(f"{name} is given in {unit!r}; give it {wanted[kind]}")


def known_name(name: str, known: Iterable[str]) -> str:
    """Return the canonical form of a name, or raise with the likely one."""
    if found := canonical(name, known):
        return found
    if derived := canonical(name, DERIVED):
        raise ValueError(f"{derived} cannot be set: it follows from L, s0, t1 and t2")
    refuse_built_in(name)
    if meant := named_by(name, known):
        raise ValueError(f"unknown name {name!r}. Did you mean {meant[0]!r}?")
    return checks.choice("name", name.strip(), known)


def refuse_built_in(name: str, remedy: str = "") -> None:
    for variant in BUILT_IN.values():
        if parameter := canonical(name, variant.parameters):
            raise ValueError(
                f"{parameter} belongs to the variant {variant.name!r}, which this model lacks; "
                f"add it (--variant {variant.name}){remedy}"
            )


def check_capital(typed: str, name: str, values: Iterable[float], notes: list[str]) -> None:
    """R and G are our own names for other things than r and g, and K is a carrying capacity's."""
    if name not in ("r", "g", "k") or name.upper() not in words(typed):
        return
    if name == "r" and any(0 <= value <= 1 for value in values):
        raise ValueError(
            "R is the share of multiple maters, which cannot be set. Write R0 for that share at "
            "the start, or r for the mating rate"
        )
    meaning = {"r": "the mating rate", "g": "paternity theft", "k": "male mortality"}[name]
    notes.append(f"{name.upper()} was read as {name}, {meaning}")
