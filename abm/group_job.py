"""A job for a population that lives in groups."""

import dataclasses
import functools
import warnings
from typing import Any

import numpy as np

from abm.job import Engine, Job, engine_name, flaws
from abm.scaling import rounded_away
from abm.workload import Workload, estimate, estimates
from ode.field import Field
from ode.groups.layout import Layout
from ode.model.schedule import first_set
from ode.support.messages import Argument, refusal


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class GroupJob(Job):
    """Its `size` and `start` are those of all groups together."""

    layout: Layout

    def __post_init__(self) -> None:
        if self.engine != "counts":
            raise refusal(
                f"the engine {engine_name(self.engine)} knows no groups; use ",
                Argument("engine", "counts"),
            )
        flat = Field(self.table, self.fields.constants.reshape(-1, self.fields.constants.shape[2]))
        for bad, problem in flaws(flat, self.layout.first_counts):
            if bad.any():
                raise ValueError(f"in some group, {problem}")

    @functools.cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """One group for each size and set of parameters, and which of those each group is like."""
        traits = np.column_stack([self.layout.sizes, *self.layout.columns.values()])
        _, firsts, kinds = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        return firsts, kinds.ravel().astype(np.int64)

    @functools.cached_property
    def fields(self) -> Field:
        """[set, kind]"""
        return self.layout.fields(slice(None), self.layout.sizes, self.kinds[0])

    @functools.cached_property
    def first_counts(self) -> np.ndarray:
        return self.layout.first_counts.sum(axis=0).astype(np.int64)

    @property
    def width(self) -> int:
        return self.layout.starts.size

    @property
    def placing(self) -> dict[str, Any]:
        own = {"groups": self.layout.groups, "_given": self.layout.given}
        return super().placing | own | {"size": float(self.layout.given["size"] or 1)}

    @functools.cached_property
    def workload(self) -> Workload:
        """Every group is taken to be settled, and the contest to last until the horizon."""
        horizon = float(self.times[-1])
        if not self.layout.columns:
            return estimate(self.parameters, self.start, self.size, horizon, None)
        firsts, kinds = self.kinds
        sizes = np.bincount(kinds, self.layout.sizes)
        starts = np.tile(self.start.to_array(), (len(firsts), 1))
        ends = []
        for field in (self.layout.fields([i], None, firsts)[0] for i in (0, -1)):
            works = list(
                estimates(
                    field,
                    starts,
                    sizes,
                    np.full(len(firsts), horizon),
                    first_set(self.parameters).L,
                    None,
                )
            )
            totals = np.outer([0, 1], np.ones(len(self.table.events)))
            totals[1] = sum(work.totals[-1] for work in works)
            ends.append(
                Workload(np.array([0, horizon]), totals, False, any(x.unbounded for x in works))
            )
        return max(ends, key=lambda work: work.events)


def group_job(
    layout: Layout, seed: int, engine: Engine, times: np.ndarray, **more: Any
) -> GroupJob:
    """Return the job, having warned the caller's caller of what rounding does."""
    total = float(layout.sizes.sum())
    job = GroupJob(
        layout.model, layout.mean_start, total, seed, engine, times, layout=layout, **more
    )
    if (
        lost := rounded_away(job.table.states, layout.starts, layout.first_counts).any(axis=1)
    ).any():
        warnings.warn(
            f"in {lost.sum():,} of the groups, rounding the start removes a strategy altogether; "
            "raise the size or that strategy's share",
            stacklevel=3,
        )
    return job
