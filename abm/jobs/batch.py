"""Many cases of one model, as the compiled engines take them."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from abm.jobs.job import Job
from abm.jobs.stops import Stop
from abm.jobs.workload import Workload, estimates
from ode.model.parameters import checked
from ode.model.schedule import Model, changes_at
from ode.rates.field import Field, fields_of

FOR_EVENTS, FOR_CHOICES, FOR_MOVES, FOR_FOUNDERS = range(4)
"""The purposes of a replicate's random streams: what happens when, to whom, who moves where, and
how old the founders are."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Batch:
    """The first axis of each array has one entry for all cases, or one for each."""

    fields: Field
    """The rates of the counts, by case and by set of the schedule."""
    keys: np.ndarray
    """Each case's `stream_key` for its events."""
    starts: np.ndarray
    times: np.ndarray
    ends: np.ndarray = dataclasses.field(default_factory=lambda: np.array([np.inf]))
    """The year in which each set ends, for all cases."""
    stop: Stop | None = None
    follow: float = 0
    names: pd.Index | None = None
    """What an error calls each case."""

    def __getitem__(self, cases: slice) -> "Batch":
        def part(values: np.ndarray) -> np.ndarray:
            return values if len(values) == 1 else values[cases]

        return dataclasses.replace(
            self,
            fields=Field(self.fields.table, part(self.fields.constants)),
            keys=part(self.keys),
            starts=part(self.starts),
            times=part(self.times),
            names=None if self.names is None else self.names[cases],
        )


def batch_of(jobs: Sequence[Job]) -> Batch:
    """The jobs share their model, stop and number of times. Several must have no schedule."""
    first = jobs[0]
    return Batch(
        fields=Field(first.table, np.array([job.habitat.fields.constants for job in jobs])),
        keys=np.array([stream_key(job.seed, FOR_EVENTS) for job in jobs]),
        starts=np.array([job.habitat.first_counts for job in jobs]),
        times=np.array([job.times for job in jobs]),
        ends=set_ends(first.habitat.model),
        stop=first.stop,
        follow=first.follow,
    )


def set_ends(model: Model) -> np.ndarray:
    """Return the year in which each set of a schedule ends. The last never does."""
    return np.append(changes_at(model)[1:], np.inf)


def odes_of(jobs: Sequence[Job]) -> Field:
    """Return the ODEs of jobs of one model without schedules, as a batch."""
    sets = [checked(job.habitat.model) for job in jobs]
    columns = {name: np.array([vars(p)[name] for p in sets]) for name in vars(sets[0])}
    return fields_of(sets[0], columns)


def workloads(jobs: Sequence[Job]) -> Iterator[Workload]:
    """Yield that of each job of a study. Those of plain populations are estimated together."""
    if jobs[0].habitat.needs:
        return (job.workload for job in jobs)
    return estimates(
        odes_of(jobs),
        starts=np.array([job.habitat.start.to_array() for job in jobs]),
        sizes=np.array([job.habitat.size for job in jobs]),
        horizons=np.array([job.times[-1] for job in jobs]),
        L=np.array([checked(job.habitat.model).L for job in jobs]),
        after_loss=jobs[0].follow if jobs[0].stop else None,
    )


def stream_key(seed: int, purpose: int) -> np.ndarray:
    """Hash the seed into three words, so that neighbouring seeds have nothing in common."""
    return np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(3, np.uint64)
