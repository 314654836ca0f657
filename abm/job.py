"""What an engine is asked to do, and what it hands back."""

import dataclasses
import functools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abm.actions import actions
from abm.scaling import MAX_COUNT, rounded_start
from abm.stops import Stop
from abm.workload import Workload, estimate
from ode.field import Field, fields_of
from ode.model.parameters import table_of
from ode.model.schedule import Model, changing, first_set
from ode.model.state import State
from ode.model.table import Table
from ode.results import ENGINES
from ode.support import checks

Engine = str | type
"""One of ENGINES, or a subclass of `abm.MatingModel`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """Everything that, with its index, determines a replicate."""

    parameters: Model
    start: State
    size: float
    seed: int
    engine: Engine
    times: np.ndarray
    records: bool = False
    stop: Stop | None = None
    """What to wait for. `times` is then the horizon, twice; the two rows of counts
    are the state at the stop, and `follow` years after it."""
    follow: float = 0

    def __post_init__(self) -> None:
        if isinstance(self.engine, type):
            from abm.mesa_model.model import MatingModel

            if not issubclass(self.engine, MatingModel):
                raise ValueError(f"engine must be a subclass of abm.MatingModel, not {self.engine}")
            if self.engine.step is not MatingModel.step:
                warnings.warn(
                    f"{self.engine.__name__}.step is not called: replicates run from event to "
                    "event. Put new behaviour in extra_events or in the agents",
                    stacklevel=4,
                )
        else:
            checks.choice("engine", self.engine, ENGINES)
        if self.engine != "counts":
            actions(self.table)
        for bad, problem in flaws(
            self.fields, self.start.to_array() * checks.positive("size", self.size)
        ):
            if bad.any():
                raise ValueError(f"at size {self.size:g}, {problem}, for {self.parameters}")

    @property
    def table(self) -> Table:
        return table_of(first_set(self.parameters))

    @functools.cached_property
    def fields(self) -> Field:
        """The rates of the counts, for each set of a schedule."""
        return fields_of(first_set(self.parameters), changing(self.parameters), self.size)

    @functools.cached_property
    def closed(self) -> bool:
        return not self.table.unvetted or bool(self.fields.closed.all())

    @functools.cached_property
    def workload(self) -> Workload:
        horizon = float(self.times[-1])
        return estimate(
            self.parameters, self.start, self.size, horizon, self.follow if self.stop else None
        )

    @functools.cached_property
    def first_counts(self) -> np.ndarray:
        return rounded_start(self.start, self.size)

    @property
    def width(self) -> int:
        """The counts that are kept at each time: one for each state, of each group."""
        return len(self.table.states)

    def empty_output(self, replicates: int) -> "Output":
        return empty_output(len(self.times), self.width, replicates)

    @property
    def placing(self) -> dict[str, Any]:
        """The fields of a result that say where its replicates lived, and by which rules."""
        own = {"parameters": self.parameters, "start": self.start, "size": self.size}
        return own | {
            "engine": engine_name(self.engine),
            "_of_engine": engine_settings(self.engine),
        }

    def by_group(self, counts: np.ndarray) -> np.ndarray:
        """Return an output's counts as [replicate, time, group, state]."""
        return counts.reshape(*counts.shape[:2], -1, len(self.table.states))

    @property
    def uses_mesa(self) -> bool:
        return self.engine not in ("counts", "individuals")


def flaws(fields: Field, counts: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    """Yield each thing that the kernels cannot run, as the cases that have it and its name."""
    yield counts.max(axis=-1) > MAX_COUNT, f"a count is too large: the limit is {MAX_COUNT:g}"
    yield _overflows(fields), "the rates overflow"


def _overflows(fields: Field) -> np.ndarray:
    """The kernel checks a variant's rates as it goes, and trusts the paper's to stay finite."""
    if (suspect := ~(fields.constants < 1e100).all(axis=-1)).any():
        flows = fields.flows(np.full(len(fields.states), 2.0**53))
        return ~(np.abs(np.delete(flows, fields.table.unvetted, 1)) < 1e306).all(axis=1)
    return np.asarray(suspect)


def engine_name(engine: Engine) -> str:
    return engine if isinstance(engine, str) else f"{engine.__module__}.{engine.__qualname__}"


def engine_settings(engine: Engine) -> dict[str, Any]:
    """Return what a result must keep of a Mesa class beside its name, such as a life table."""
    return getattr(engine, "_kept_settings", dict)()


def own_rules(engine: str) -> str:
    """Say why the ODE and the theory do not apply to an engine, or return "" if they do."""
    if engine in (*ENGINES, "abm.mesa_model.model.MatingModel"):
        return ""
    return f"the ODE and the theory do not know the rules of {engine.rpartition('.')[2]}"


class Output(NamedTuple):
    """Results by replicate."""

    counts: np.ndarray
    events: np.ndarray
    """-1 until a replicate has ended."""
    stop_times: np.ndarray
    """NaN unless the job waits for a stop, and it came."""


def empty_output(times: int, states: int, replicates: int) -> Output:
    return Output(
        np.empty((replicates, times, states), dtype=np.int64),
        np.full(replicates, -1, dtype=np.int64),
        np.full(replicates, np.nan),
    )
