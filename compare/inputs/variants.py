"""A TOML file's variants and its schedule."""

from collections.abc import Mapping
from typing import Any

from ode.model.parameters import Parameters
from ode.model.schedule import LONG_RAMP, Line, Schedule, from_lines, lines_of
from ode.model.variants import Variant, resolved
from ode.support import checks
from ode.support.messages import about
from ode.tables.text import parse_number

PARTS = ("name", "parameters", "rates", "events", "limits", "terms", "states")


def read_variants(entries: Any) -> list[Variant]:
    """Each entry is a built-in's name, or a table with the arguments of `Variant`."""
    return [_variant(entry) for entry in (entries if isinstance(entries, list) else [entries])]


def _variant(entry: Any) -> Variant:
    if not isinstance(entry, dict):
        return resolved(entry)
    for key in entry:
        checks.choice("part of a variant", key, PARTS)
    if "name" not in entry:
        raise ValueError("a [[variant]] needs a name")
    if len(entry) == 1:
        return resolved(entry["name"])
    entry = dict(entry)
    for part, read in (("parameters", _default), ("events", _event)):
        if isinstance(entry.get(part), dict):
            entry[part] = {key: read(key, value) for key, value in entry[part].items()}
    return Variant(**entry)


def _default(name: str, value: Any) -> float:
    with about(f"{name}:"):
        return parse_number(value, None if "," in str(value) else ".")


def _event(name: str, entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    keys = ("rate", "change", "mate" if "mate" in entry else "parents")
    if not set(keys[:2]) <= entry.keys() <= set(keys):
        raise ValueError(
            f'event {name!r} must be like {{ rate = "0.01 * M", change = {{ M = -1 }} }}, with '
            f"parents for a birth or a mate for a mating, and has {', '.join(entry)}"
        )
    return tuple(entry[key] for key in keys if key in entry)


def schedule_of(p: Parameters, *tables: Mapping[str, Any]) -> Schedule:
    """Each table has years, as many values of each parameter that changes, and ramp and stairs."""
    return from_lines(p, {name: line for table in tables for name, line in _lines(table).items()})


def _lines(table: Mapping[str, Any]) -> dict[str, Line]:
    columns = dict(table)
    long = columns.pop("long series", LONG_RAMP)
    years = columns.pop("years", None)
    ramp = columns.pop("ramp", False)
    stairs = columns.pop("stairs", None)
    if years is None or not columns:
        raise ValueError("a schedule needs years, and the values of a parameter in those years")
    for name, values in columns.items():
        if len(values) != len(years):
            raise ValueError(
                f"the schedule has {len(years)} years and {len(values)} values of {name}"
            )
    return lines_of(years, columns, ramp, stairs, long)
