"""True ages that a subclass of `AgedModel` gives as its attributes, in place of a call's `ages=`.

All that reconciles the two is here. Everything else sees a habitat that has ages, or has none.

- A call's ages and a class's must agree, unless the class sets none.
- A strategy's name as the start stays the ODE's equilibrium under a class's ages.
- A result keeps the ages as its own. Its field `_of_engine` says that they came from the class, and
  `_by_ages_alone` that the class had nothing else, so that it is not needed to run again.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from abm.jobs.engine import Engine
from abm.jobs.job import Job
from ode.ages.value import Ages, changed, life_table_of
from ode.support.messages import warn

AGED_MODEL = "abm.mesa_model.aged.AgedModel"


def with_ages_of_class(engine: Engine) -> Engine:
    """Give the row of a Mesa class its ages, if it is an `AgedModel`."""
    from abm.mesa_model.aged import ATTRIBUTES, AgedModel, attributes_of

    model_type = engine.model_type
    if model_type is None or not issubclass(model_type, AgedModel):
        return engine
    # An attribute that is worked out for each model is left out.
    attributes = zip(ATTRIBUTES, attributes_of(model_type), strict=True)
    ages = Ages(**{name: value for name, value in attributes if not hasattr(value, "__get__")})
    own_classes = [one for one in model_type.__mro__ if one not in AgedModel.__mro__]
    has_own_rules = any(
        hasattr(value, "__get__") or not (name in ATTRIBUTES or name.startswith("__"))
        for one in own_classes
        for name, value in vars(one).items()
        if name not in ("__dict__", "__weakref__")
    )
    return engine._replace(knows_ages=True, ages=ages, has_own_rules=has_own_rules)


def ages_under(engine: Engine, ages: Ages | None) -> Ages | None:
    """Return the ages that hold, given those of the call."""
    if ages and engine.ages not in (None, Ages(), ages):
        raise ValueError(
            f"{engine.name} sets {engine.ages}, and the call has other ages, {ages}. "
            "Leave one of them out, as with ages=None"
        )
    return ages or engine.ages


def settings_of(engine: Engine) -> dict[str, Any]:
    """Return what results and studies say of a Mesa class beside its name: its ages."""
    if engine.ages is None:
        return {}
    table = life_table_of(engine.ages)
    settings: dict[str, Any] = {"maturity": engine.ages.maturity, "life_table": None}
    if table:
        settings["life_table"] = {
            sex: {"age": ages.tolist(), "lx": alive.tolist()}
            for sex, (ages, alive) in table.curves.items()
        }
    if table and table.fertility is not None:
        settings["fertility"] = table.fertility.tolist()
    if engine.ages.birth_sex_ratio != 1:
        settings["birth_sex_ratio"] = engine.ages.birth_sex_ratio
    return settings


def ages_in(settings: Mapping[str, Any]) -> Ages:
    """Return the ages of which these are the `settings_of`."""
    table = None
    fertility = "fertility" if "fertility" in settings else None
    if settings["life_table"]:
        by_sex = {x: pd.DataFrame(rows).assign(sex=x) for x, rows in settings["life_table"].items()}
        if fertility:
            by_sex["female"][fertility] = settings["fertility"]
        table = pd.concat(by_sex.values())
    sex_ratio = settings.get("birth_sex_ratio", 1)
    return changed(
        Ages(),
        life_table=table,
        maturity=settings["maturity"],
        fertility=fertility,
        birth_sex_ratio=sex_ratio,
    )


def result_fields(job: Job) -> dict[str, Any]:
    """Return the fields of a result that say where its replicates lived, and by which rules."""
    engine = job.engine
    of_engine = {
        "engine": engine.name,
        "_of_engine": settings_of(engine) if engine.ages == job.habitat.ages else {},
        "_by_ages_alone": (engine.ages is not None and not engine.has_own_rules) or None,
    }
    return job.habitat.result_fields | of_engine | {"seed": job.seed}


def fields_of_format_4(engine_name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields that a result lacks which has its ages only as those `settings`."""
    ages = ages_in(settings)
    return {"ages": ages, "_by_ages_alone": engine_name == AGED_MODEL or None}


def stand_in_for_class(mesa: Engine, name: str, ages: Ages | None) -> Engine:
    """Return an engine that does what a class of ages alone did, under that class's name."""
    from abm.mesa_model.aged import AgedModel

    return mesa._replace(name=name, model_type=AgedModel, ages=ages)


def replaces_ages(engine: Engine, ages: Ages | None) -> bool:
    """Whether a rerun's engine brings ages in place of an earlier class's, or knows none.

    A change is warned of.
    """
    if engine.ages == ages:
        return True
    if engine.knows_ages and engine.ages in (None, Ages()):
        return False
    instead = f"other ages, {engine.ages}" if engine.ages else "no true ages"
    warn(f"this result had {ages}, and {engine.name} has {instead}", stacklevel=4)
    return True
