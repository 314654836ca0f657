"""A model as plain data, for the files that must carry all of it."""

import re
from typing import Any

from ode.model.formulas import FUNCTIONS
from ode.model.operators import OPERATORS
from ode.model.parameters import definitions, with_variants
from ode.model.schedule import Model, Schedule, first_set, from_columns
from ode.model.table import PAPER, PARENTS

NEWER_WORDS = {"ASR", "R", "size", "lambda"} | {x for x in FUNCTIONS if OPERATORS[x].format > 2}


def format_for(variants: list[dict[str, Any]]) -> int:
    """Return the lowest format, of ensembles and of studies, whose readers know these variants."""
    event_count = len(PAPER.events) + sum(len(variant["events"]) for variant in variants)
    if event_count > 32 or any(map(_is_beyond_format_2, variants)):
        return 3
    return 2 if variants else 1


def _is_beyond_format_2(variant: dict[str, Any]) -> bool:
    events = variant["events"].values()
    formulas = " ".join([*variant["rates"].values(), *(formula for formula, *_ in events)])
    return bool(
        variant.keys() & {"terms", "states"}
        or NEWER_WORDS.intersection(re.findall(r"\w+", formulas))
        or not formulas.isascii()
        or "[" in formulas
        or any(abs(n) > 1 for _, change, *_ in events for n in change.values())
        or any(drawn not in list(PARENTS) for _, _, *rest in events for drawn in rest)
    )


def as_data(model: Model) -> dict[str, Any]:
    """Return "parameters", and "variants" and "schedule" if the model has them."""
    p = first_set(model)
    data: dict[str, Any] = {"parameters": dict(vars(p))}
    if p.variants:
        data["variants"] = definitions(p)
    if isinstance(model, Schedule):
        data["schedule"] = model.to_frame().to_dict("list")
    return data


def from_data(data: dict[str, Any]) -> Model:
    p = with_variants(data.get("variants", ()), data["parameters"])
    if "schedule" not in data:
        return p
    columns = dict(data["schedule"])
    return from_columns(p, columns.pop("t"), columns)
