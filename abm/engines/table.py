"""The engines. Each is one row of `ENGINES`, which says what it can do and how it is run."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any, NamedTuple

from ode.support import checks
from ode.support.messages import Argument, refusal

EngineChoice = str | type
"""An engine's name, or a subclass of `abm.MatingModel`."""

# What a job may need of an engine.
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
    compiled: bool = True
    """A compiled engine runs on threads, and any other in processes."""
    bytes_per_member: int = 0
    """About what it holds in memory for each living individual or pair."""
    model_type: type | None = None
    """A user's subclass of the Mesa model."""

    @property
    def abilities(self) -> set[str]:
        has = {GROUPS: self.for_groups is not None, RECORDS: self.follows_individuals}
        return {ability for ability in has if has[ability]}

    @property
    def settings(self) -> dict[str, Any]:
        """What a result must keep of a Mesa class beside its name, such as a life table."""
        return getattr(self.model_type, "_kept_settings", dict)()


ENGINES = {  # the fastest first
    engine.name: engine
    for engine in (
        Engine(
            "counts",
            Runner("abm.kernel.threads", least_piece=64, study_piece=128, shares_lanes=True),
            for_groups=Runner("abm.kernel.group_threads", least_piece=8, study_piece=16),
        ),
        Engine(
            "individuals",
            Runner("abm.kernel.threads", least_piece=64, study_piece=128, shares_lanes=True),
            follows_individuals=True,
        ),
        Engine(
            "mesa",
            Runner("abm.mesa_model.replicates", least_piece=1, study_piece=4),
            follows_individuals=True,
            compiled=False,
            bytes_per_member=1000,
        ),
    )
}
COUNTS = ENGINES["counts"]


def engine_for(choice: EngineChoice, needs: Iterable[str] = ()) -> Engine:
    """Return the row of an engine, or refuse it and name one that has all that is needed."""
    if isinstance(choice, type):
        engine = _with_model(choice)
    else:
        engine = ENGINES[checks.choice("engine", choice, ENGINES)]
    needs = set(needs)
    lacking = needs - engine.abilities
    if not lacking:
        return engine
    able = [other.name for other in ENGINES.values() if needs <= other.abilities]
    if not able:
        raise ValueError(f"no engine has {' and '.join(sorted(needs))} together")
    verb = "keeps" if lacking == {RECORDS} else "knows"
    raise refusal(
        f'the engine "{engine.name}" {verb} no {" and no ".join(sorted(lacking))}; use ',
        Argument("engine", able[0]),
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
        warnings.warn(
            f"{model_type.__name__}.step is not called: replicates run from event to "
            "event. Put new behaviour in extra_events or in the agents",
            stacklevel=4,
        )
    name = f"{model_type.__module__}.{model_type.__qualname__}"
    return ENGINES["mesa"]._replace(name=name, model_type=model_type)
