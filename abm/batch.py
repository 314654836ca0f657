"""Many cases of one model, as the compiled engines take them."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm.job import Job
from abm.stops import Stop
from abm.workload import Workload, estimates
from ode.field import Field, fields_of
from ode.model.parameters import checked
from ode.model.schedule import changes_at

EVENTS, CHOICES, MOVES = range(3)
"""The purposes of a replicate's random streams: what happens when, to whom, and who moves where."""


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """The first axis of each array has one entry for all cases, or one for each."""

    fields: Field
    """[case, set]: the rates of the counts."""
    keys: np.ndarray
    starts: np.ndarray
    times: np.ndarray
    ends: np.ndarray
    """The year in which each set ends, for all cases."""
    stop: Stop | None = None
    follow: float = 0
    names: Any = None
    """What an error calls each case."""

    def __getitem__(self, cases: slice) -> "Batch":
        def part(values: np.ndarray) -> np.ndarray:
            return values if len(values) == 1 else values[cases]

        own: dict[str, Any] = {x: part(getattr(self, x)) for x in ("keys", "starts", "times")}
        own["names"] = None if self.names is None else self.names[cases]
        return dataclasses.replace(
            self, fields=Field(self.fields.table, part(self.fields.constants)), **own
        )


def batch_of(jobs: Sequence[Job]) -> Batch:
    """The jobs share their model, stop and number of times. Several must have no schedule."""
    first = jobs[0]
    return Batch(
        Field(first.table, np.array([job.fields.constants for job in jobs])),
        np.array([stream_key(job.seed, EVENTS) for job in jobs]),
        np.array([job.first_counts for job in jobs]),
        np.array([job.times for job in jobs]),
        np.append(changes_at(first.parameters)[1:], np.inf),
        first.stop,
        first.follow,
    )


def odes_of(jobs: Sequence[Job]) -> Field:
    """Return the ODEs of jobs of one model without schedules, as a batch."""
    sets = [vars(checked(job.parameters)) for job in jobs]
    columns = {name: np.array([values[name] for values in sets]) for name in sets[0]}
    return fields_of(checked(jobs[0].parameters), columns)


def workloads(jobs: Sequence[Job]) -> Iterator[Workload]:
    """Yield that of each job of a batch."""
    starts, sizes, horizons, L = map(
        np.array,
        zip(
            *((x.start.to_array(), x.size, x.times[-1], checked(x.parameters).L) for x in jobs),
            strict=True,
        ),
    )
    return estimates(
        odes_of(jobs), starts, sizes, horizons, L, jobs[0].follow if jobs[0].stop else None
    )


def stream_key(seed: int, purpose: int) -> np.ndarray:
    """Hash the seed into three words, so that neighbouring seeds have nothing in common."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(3, np.uint64)
