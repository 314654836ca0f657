"""What a study's manifest holds, and whether one study extends another."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypedDict

from compare.inputs.surroundings import AGEING_COLUMNS
from ode.model.parameters import Parameters, definitions, with_variants
from ode.model.rows import HEADS
from ode.model.stored import format_for
from ode.support.formats import FIRST_FORMAT

OPTIONAL = {
    **dict.fromkeys(("groups", "varied", "ages", "fertility"), "studies of sites"),
    "start": "settled start",
    "birth_sex_ratio": "birth_sex_ratio",
    "thresholds": "thresholds",
}
"""The settings that a study has only if it uses them, and the feature of a format that each is."""

WORKED_OUT = {"rho": ("growth",), "size": HEADS}
"""The values that may follow from others. Their last digits then differ between machines."""


class StudySettings(TypedDict, total=False):
    """What all scenarios share. A job has only its own options."""

    kind: str
    job: str
    seed: int
    engine: str
    variants: list[dict[str, Any]]
    start: str
    # The options of the jobs.
    years: float
    step: float
    horizon: float | None
    follow: float
    invader: str
    resident: str
    along: str
    bounds: list[float]
    thresholds: list[float]
    daughters: float
    sons: float
    # `Groups` and `Ages` as plain data, and the columns that vary them.
    groups: dict[str, Any]
    ages: dict[str, Any]
    varied: list[str]
    # The ages of a Mesa class.
    maturity: float | dict[str, float] | None
    life_table: dict[str, dict[str, list[float]]] | None
    fertility: list[float]
    birth_sex_ratio: float


class StoredScenario(TypedDict):
    """Its `values` fix its results. Its labels and replicates may change."""

    values: dict[str, float | None]
    labels: dict[str, str | None]
    replicates: int
    seed: int


Scenarios = dict[str, StoredScenario]
"""By name."""


class Manifest(TypedDict):
    format: int
    settings: StudySettings
    versions: list[dict[str, str]]
    scenarios: Scenarios


def manifest_entry(
    p: Parameters,
    values: dict[str, float | None],
    seed: int,
    replicates: int,
    labels: dict[str, str | None],
) -> StoredScenario:
    return {"values": vars(p) | values, "labels": labels, "replicates": replicates, "seed": seed}


def model_settings(p: Parameters) -> StudySettings:
    return {"variants": definitions(p)} if p.variants else {}


def formats_for(settings: StudySettings) -> list[int]:
    """Return, for each of some settings' parts, the lowest format whose readers know it."""
    features = [OPTIONAL[name] for name in OPTIONAL if name in settings]
    if settings.get("groups", {}).get("links") == "by_size":
        features.append("by_size")
    if any(name in AGEING_COLUMNS for name in settings.get("varied", ())):
        features.append("columns of ages")
    if "birth_sex_ratio" in settings.get("ages", {}):
        features.append("birth_sex_ratio")
    return [*(FIRST_FORMAT[name] for name in features), format_for(settings.get("variants", []))]


def without_their_moves(stored: Scenarios, wanted: Scenarios) -> list[str]:
    """Return the scenarios whose `moves` version 0.1.0 left out, as it did beside moves_male."""
    return [
        name
        for name in stored.keys() & wanted.keys()
        if stored[name]["values"].get("moves", 0) is None
        and wanted[name]["values"].get("moves") is not None
    ]


class Difference(NamedTuple):
    """Something that keeps a study from being the stored one."""

    words: str
    is_derived: bool = False
    """Whether mateguard worked it out from the input, so that a correction may have changed it."""


def differences(
    stored: Manifest, settings: StudySettings, scenarios: Scenarios
) -> Iterator[Difference]:
    """Yield whatever keeps a study from being the stored one, with more scenarios or replicates."""
    theirs, ours = (
        with_variants(x.get("variants", ()), {}).variants for x in (stored["settings"], settings)
    )
    if theirs != ours:
        yield Difference(f"its variants are {list(theirs)}, not {list(ours)}")
    # With two strategies the resident may be named or not, and is the same.
    added = [key for key in settings if key != "resident"]
    for key in dict.fromkeys([*stored["settings"], *added]):
        if key != "variants" and settings.get(key) != stored["settings"].get(key):
            yield _difference(key, stored["settings"].get(key), settings.get(key))
    for name, old in stored["scenarios"].items():
        if name in scenarios:
            yield from _scenario_differences(name, old, scenarios[name])
        else:
            yield Difference(f"it has a scenario {name!r}, which this one lacks")


def _scenario_differences(
    name: str, old: StoredScenario, new: StoredScenario
) -> Iterator[Difference]:
    stored = old["values"]
    wanted = new["values"]
    for key in stored | wanted:
        if not _same(key, stored, wanted):
            words = f"in {name!r}, its {key} is {stored.get(key)}, not {wanted.get(key)}"
            yield Difference(words, _is_worked_out(key, stored))
    if new["replicates"] < old["replicates"]:
        yield Difference(
            f"in {name!r}, it has {old['replicates']} replicates, not {new['replicates']}"
        )


def _is_worked_out(key: str, values: dict[str, float | None]) -> bool:
    return any(source in values for source in WORKED_OUT.get(key, ()))


def _same(key: str, stored: dict[str, float | None], wanted: dict[str, float | None]) -> bool:
    """Return whether a scenario has the value under `key` that it was stored with."""
    old = stored.get(key)
    new = wanted.get(key)
    if _is_worked_out(key, stored) and old is not None and new is not None:
        return math.isclose(old, new, rel_tol=1e-9)
    return old == new


def _difference(name: str, stored: Any, wanted: Any) -> Difference:
    """Of a setting with several parts, name the first that differs."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        part = next(key for key in stored | wanted if stored.get(key) != wanted.get(key))
        return _difference(f"{name}.{part}", stored.get(part), wanted.get(part))
    words = f"its {name} is {stored!s:.200}, not {wanted!s:.200}"
    is_read_otherwise = "life_table" in name.split(".") and None not in (stored, wanted)
    return Difference(words, is_read_otherwise)
