"""The engines. Each is one row of `ENGINES`, which says what it can do and how it is run."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any, NamedTuple

from ode.ages.value import Ages
from ode.support import checks
from ode.support.messages import Argument, refusal

EngineChoice = str | type
"""An engine's name, or a subclass of `abm.MatingModel`."""

# What a job may need of an engine.
AGES = "ages"
GROUPS = "groups"
RECORDS = "records"


class Runner(NamedTuple):
    """How an engine is run for one kind of site."""

    module: str
    """It has `run(job, replicates, workers, progress)` and `prepare(job)`, and is loaded late."""
    least_piece: int
    """The fewest replicates that are worth sending to another process together."""
    study_piece: int
    """The most replicates in one stored piece of a study."""
    shares_lanes: bool = False
    """Whether it can run the replicates of different jobs side by side."""

    def load(self) -> ModuleType:
        return importlib.import_module(self.module)


class Engine(NamedTuple):
    """One way to simulate a job."""

    name: str
    for_one_population: Runner
    for_groups: Runner | None = None
    follows_individuals: bool = False
    """Whether events happen to somebody in particular, so that it can keep records."""
    knows_ages: bool = False
    compiled: bool = True
    """A compiled engine runs on threads, and any other in processes."""
    bytes_per_member: int = 0
    """About what it holds in memory for each living individual or pair."""
    model_type: type | None = None
    """A user's subclass of the Mesa model."""
    ages: Ages | None = None
    """Those that a subclass of `AgedModel` had as its attributes when the call was made."""

    @property
    def abilities(self) -> set[str]:
        has = {
            GROUPS: self.for_groups is not None,
            RECORDS: self.follows_individuals,
            AGES: self.knows_ages,
        }
        return {ability for ability in has if has[ability]}

    @property
    def settings(self) -> dict[str, Any]:
        """What results and studies say of a Mesa class beside its name: its ages."""
        if self.ages is None:
            return {}
        table = self.ages._table
        settings: dict[str, Any] = {"maturity": self.ages.maturity, "life_table": None}
        if table:
            settings["life_table"] = {
                sex: {"age": ages.tolist(), "lx": alive.tolist()}
                for sex, (ages, alive) in table.curves.items()
            }
        if table and table.fertility is not None:
            settings["fertility"] = table.fertility.tolist()
        return settings

    @property
    def has_own_rules(self) -> bool:
        """Whether it is a user's class, which may make any use of any parameter."""
        return bool(own_rules(self.name)) and not self.is_its_ages

    @property
    def is_its_ages(self) -> bool:
        """Whether it is a Mesa class that has ages, and no rules of its own."""
        return self.ages is not None and not self.model_type._has_own_rules()  # type: ignore[union-attr]


LANES_RUNNER = Runner("abm.kernel.threads", least_piece=64, study_piece=128, shares_lanes=True)
SITE_RUNNER = Runner("abm.kernel.site_threads", least_piece=2, study_piece=4)

ENGINES = {  # the fastest first
    engine.name: engine
    for engine in (
        Engine(
            "counts",
            LANES_RUNNER,
            for_groups=Runner("abm.kernel.group_threads", least_piece=8, study_piece=16),
        ),
        Engine(
            "individuals",
            LANES_RUNNER,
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


def aged_engine() -> Engine:
    """Return the row of `AgedModel` itself."""
    from abm.mesa_model.aged import AgedModel

    return _with_model(AgedModel)


def _with_model(model_type: type) -> Engine:
    from abm.mesa_model.aged import AgedModel
    from abm.mesa_model.model import MatingModel

    if not issubclass(model_type, MatingModel):
        raise ValueError(f"engine must be a subclass of abm.MatingModel, not {model_type}")
    if model_type.step is not MatingModel.step:
        warnings.warn(
            f"{model_type.__name__}.step is not called: replicates run from event to "
            "event. Put new behaviour in extra_events or in the agents",
            stacklevel=4,
        )
    name = f"{model_type.__module__}.{model_type.__qualname__}"
    ages = model_type._class_ages() if issubclass(model_type, AgedModel) else None
    return ENGINES["mesa"]._replace(
        name=name, model_type=model_type, knows_ages=ages is not None, ages=ages
    )
