"""What an engine is asked to do, and what it hands back."""

import dataclasses
import warnings
from typing import NamedTuple

import numpy as np

from abm.scaling import rounded_start
from ode.model.parameters import Coefficients, Parameters, coefficients
from ode.model.state import STATES, State
from ode.model.table import rates
from ode.support import checks

ENGINES = ("counts", "individuals", "mesa")

Engine = str | type
"""One of ENGINES, or a subclass of `abm.MatingModel`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """Everything that, with its index, determines a replicate."""

    parameters: Parameters
    start: State
    size: float
    seed: int
    engine: Engine
    times: np.ndarray
    records: bool = False
    follow: float | None = None
    """If set, stop for the loss of a strategy. `times` is then the horizon, twice; the two rows
    of counts are the state at the loss, and `follow` years after it."""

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
        rounded_start(self.start, self.size)
        if not np.isfinite(sum(rates([2.0**53] * len(STATES), self.coefficients))):
            raise ValueError(f"the rates of {self.parameters} overflow at size {self.size:g}")

    @property
    def coefficients(self) -> Coefficients:
        return coefficients(self.parameters, self.size)

    @property
    def first_counts(self) -> np.ndarray:
        return rounded_start(self.start, self.size)

    @property
    def uses_mesa(self) -> bool:
        return self.engine not in ("counts", "individuals")


class Output(NamedTuple):
    """Results by replicate."""

    counts: np.ndarray
    events: np.ndarray
    """-1 until a replicate has ended."""
    loss_times: np.ndarray
    """NaN unless the job follows a loss, and there was one."""


def empty_output(job: Job, replicates: int) -> Output:
    return Output(
        np.empty((replicates, len(job.times), len(STATES)), dtype=np.int64),
        np.full(replicates, -1, dtype=np.int64),
        np.full(replicates, np.nan),
    )
