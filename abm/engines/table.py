"""The engines. Each is one row of `ENGINES`, which says what it can do and how it is run."""

from __future__ import annotations

from collections.abc import Iterable

from abm.engines import class_ages
from abm.jobs.engine import AGES, GROUPS, RECORDS, Engine, Runner
from ode.support import checks
from ode.support.messages import Argument, refusal, warn

EngineChoice = str | type
"""An engine's name, or a subclass of `abm.MatingModel`."""

LANES_RUNNER = Runner(
    "abm.kernel.counts.threads", least_piece=64, study_piece=128, shares_lanes=True
)
SITE_RUNNER = Runner("abm.kernel.site.threads", least_piece=2, study_piece=4)

ENGINES = {  # the fastest first
    engine.name: engine
    for engine in (
        Engine(
            "counts",
            LANES_RUNNER,
            for_groups=Runner("abm.kernel.groups.threads", least_piece=8, study_piece=16),
        ),
        Engine(
            "individuals",
            LANES_RUNNER._replace(module="abm.kernel.individuals.threads"),
            follows_individuals=True,
        ),
        Engine(
            "site",
            SITE_RUNNER,
            for_groups=SITE_RUNNER,
            follows_individuals=True,
            knows_ages=True,
            bytes_per_member=150,
        ),
        Engine(
            "mesa",
            Runner("abm.mesa_model.replicates", least_piece=1, study_piece=4),
            follows_individuals=True,
            knows_ages=True,
            compiled=False,
            bytes_per_member=1000,
        ),
    )
}
COUNTS = ENGINES["counts"]


def needs_of(groups: object, ages: object, records: object = False) -> set[str]:
    """Return what a call with these arguments needs of an engine."""
    is_needed = {GROUPS: groups is not None, AGES: ages is not None, RECORDS: bool(records)}
    return {need for need in is_needed if is_needed[need]}


def engine_for(choice: EngineChoice | Engine | None, needs: Iterable[str] = ()) -> Engine:
    """Return the row of an engine, or refuse it and name one that has all that is needed.

    Without a choice, it is the fastest of those.
    """
    needs = set(needs)
    fastest = next(engine for engine in ENGINES.values() if needs <= engine.abilities)
    if choice is None:
        return fastest
    if isinstance(choice, Engine):
        engine = choice
    elif isinstance(choice, type):
        engine = _with_model(choice)
    else:
        engine = ENGINES[checks.choice("engine", choice, ENGINES)]
    lacking = needs - engine.abilities
    if not lacking:
        return engine
    verb = "keeps" if lacking == {RECORDS} else "knows"
    raise refusal(
        f'the engine "{engine.name}" {verb} no {" and no ".join(sorted(lacking))}; use ',
        Argument("engine", fastest.name),
    )


def own_rules(engine_name: str) -> str:
    """Say why the ODE and the theory do not apply to an engine, or return "" if they do."""
    if engine_name in (*ENGINES, "abm.mesa_model.model.MatingModel"):
        return ""
    return f"the ODE and the theory do not know the rules of {engine_name.rpartition('.')[2]}"


def _with_model(model_type: type) -> Engine:
    from abm.mesa_model.model import MatingModel

    if not issubclass(model_type, MatingModel):
        raise ValueError(f"engine must be a subclass of abm.MatingModel, not {model_type}")
    if model_type.step is not MatingModel.step:
        warn(
            f"{model_type.__name__}.step is not called: replicates run from event to "
            "event. Put new behaviour in extra_events or in the agents",
            stacklevel=4,
        )
    name = f"{model_type.__module__}.{model_type.__qualname__}"
    row = ENGINES["mesa"]._replace(name=name, model_type=model_type, knows_ages=False)
    return class_ages.with_ages_of_class(row._replace(has_own_rules=model_type is not MatingModel))
