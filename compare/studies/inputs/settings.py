"""TOML files: a parameter set, how to run it, and for a sweep its grid."""

import dataclasses
import math
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from abm.job import ENGINES
from compare.studies.inputs.text import canonical, parse_number, read_text
from ode.model.parameters import DERIVED, PARAMETERS, PRESETS
from ode.model.state import STATES
from ode.support import checks

MAX_SCENARIOS = 100_000

COLUMNS = (*PARAMETERS, "R0", "size", "replicates")
"""What can differ between the scenarios of a study."""

WORDS = {"preset": tuple(PRESETS), "job": ("trajectories", "fixation"), "engine": ENGINES}
WHOLE = ("replicates", "seed")
KEYS = (*COLUMNS, *WORDS, "seed", "years", "step", "horizon", "follow")
TABLES = ("parameters", "start", "grid")

# What TOML forbids and people write all the same: bare Greek keys, fractions and decimal commas.
LOOSE = re.compile(
    r"""(?P<keep>"[^"\n]*"|'[^'\n]*'|\#.*)
    |(?<!\w)[^\W\d]*[^\W\x00-\x7f]\w*(?=\s*=)
    |(?<![\w.])\d[\d.]*[ ]*/[ ]*\d[\d.]*
    |(?<==)[ ]*\d+,\d+(?=[ ]*(\#|$))""",
    re.VERBOSE | re.MULTILINE,
)


@dataclasses.dataclass
class Settings:
    """What a file says, under canonical names."""

    values: dict[str, Any] = dataclasses.field(default_factory=dict)
    start: dict[str, float] | None = None
    grid: dict[str, list[float]] = dataclasses.field(default_factory=dict)


def read_settings(path: Path, notes: list[str], encoding: str | None = None) -> Settings:
    text = read_text(path, encoding, notes, free_text=False).replace("\xa0", " ")
    try:
        document = tomllib.loads(LOOSE.sub(lambda m: m["keep"] or f'"{m[0].strip()}"', text))
        top = _renamed(document, (*KEYS, *TABLES))
        if not top:
            raise ValueError("it holds no settings")
        tables = {name: top.pop(name) for name in TABLES if name in top}
        for name, value in _renamed(tables.get("parameters", {}), KEYS).items():
            if name in top:
                raise ValueError(f"{name} is given twice")
            top[name] = value
        settings = Settings({name: parse_value(name, value) for name, value in top.items()})
        if "start" in tables:
            start = _renamed(tables["start"], STATES)
            settings.start = {name: parse_value(name, value) for name, value in start.items()}
        for name, values in _renamed(tables.get("grid", {}), COLUMNS).items():
            settings.grid[name] = parse_axis(name, values)
            check_scenario_count(math.prod(map(len, settings.grid.values())))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise ValueError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return settings


def known_name(name: str, known: Iterable[str]) -> str:
    """Return the canonical form of a name, or raise with the likely one."""
    if derived := canonical(name, DERIVED):
        raise ValueError(f"{derived} cannot be set: it follows from L, s0, t1 and t2")
    return canonical(name, known) or checks.choice("name", name.strip(), known)


def parse_value(name: str, value: object) -> Any:
    if name in WORDS:
        word = unicodedata.normalize("NFKC", str(value)).strip().lower()
        return checks.choice(name, word, WORDS[name])
    if name in WHOLE and type(value) is int:
        return value  # a seed may be too large for a float
    try:
        number = parse_number(value, None if "," in str(value) else ".")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return int(number) if name in WHOLE and number.is_integer() else number


def check_scenario_count(count: int) -> None:
    if count > MAX_SCENARIOS:
        raise ValueError(f"{count:,} scenarios or more are over the limit of {MAX_SCENARIOS:,}")


def _renamed(table: object, known: Iterable[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(f"expected a table of names and values, not {table!r}")
    renamed: dict[str, Any] = {}
    for key, value in table.items():
        if (name := known_name(key, known)) in renamed:
            raise ValueError(f"{name} is given twice")
        renamed[name] = value
    return renamed


def parse_axis(name: str, values: object) -> list[float]:
    if isinstance(values, dict):
        span = _renamed(values, ("from", "to", "count"))
        if len(span) < 3:
            raise ValueError(f"the grid's {name} needs all of from, to and count")
        check_scenario_count(checks.whole(f"the count of {name}", span["count"]))
        low, high = parse_value(name, span["from"]), parse_value(name, span["to"])
        # Twelve digits, so that 0.3 is the same scenario whichever range it came from.
        values = [float(f"{x:.12g}") for x in np.linspace(low, high, span["count"])]
    if not isinstance(values, list) or not values:
        raise ValueError(f"the grid's {name} must be a list, or {{from, to, count}}: {values!r}")
    return [parse_value(name, value) for value in values]
