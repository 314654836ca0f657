"""A rare invasion's chance, by a weighted ensemble (Huber and Kim, 1996).

Many copies of the population run for a generation. Then those that have come far are split and
those that have fallen back are thinned, and the weights make up for both in expectation. The weight
that arrives is therefore unbiased, whatever decides the splitting. A good guide only makes it
cheap: every copy should carry about the same share of the answer.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from abm.jobs.job import Job
from compare.theory.invasion import Guide
from ode.support import parallel

STREAMS_PER_RUN = 2**36
BINS = 1.5
"""Without a guide, copies are spread evenly over bins of the log odds: so many to a unit."""


class Run(NamedTuple):
    """One independent estimate."""

    p: float
    died_out: float
    """The part of `p` after which the whole population soon died out."""
    undecided: float
    """The weight still under way, if the budget ended first."""
    events: int


@dataclasses.dataclass(frozen=True, eq=False)
class Splitting:
    job: Job
    """One generation, or less if a strategy is lost."""
    invader: str
    guide: Guide | None
    follow: float

    @property
    def copies(self) -> int:
        """Enough that a run's error is about half of its value."""
        if self.guide is None:
            return 200
        first_chance = self.guide(self.job.habitat.first_counts[None])[0]
        return 32 * math.ceil((24 - 8 * math.log(first_chance)) / 32)

    def run(self, index: int, budget: float, report: parallel.Progress) -> Run:
        """The result depends on the job's seed, the index and the budget of events alone."""
        from abm.kernel.counts.threads import passages

        rng = np.random.default_rng(np.random.SeedSequence(self.job.seed, spawn_key=(2, index)))
        copies = self.copies
        after = dataclasses.replace(self.job, times=np.array([self.follow]), stop=None)
        counts = np.tile(self.job.habitat.first_counts, (copies, 1))
        weights = np.full(copies, 1 / copies)
        stream = index * STREAMS_PER_RUN
        events = 0
        won = 0.0
        died_out = 0.0
        done = 0.0

        def advanced(job: Job, starts: np.ndarray) -> np.ndarray:
            nonlocal stream, events
            output = passages(job, stream + np.arange(len(starts)), starts, lambda _: report(done))
            stream = stream + len(starts)
            events = events + int(output.events.sum())
            return output.counts[:, 0]

        while len(counts) and events < budget:
            counts = advanced(self.job, counts)
            outcomes = self.job.table.states.outcome(counts)
            if (winners := outcomes == self.invader).any():
                won += weights[winners].sum()
                later = advanced(after, counts[winners])
                fates = self.job.table.states.outcome(later, self.job.habitat.closed)
                died_out += weights[winners] @ (fates == "extinct")
            counts = counts[outcomes == "mixed"]
            weights = weights[outcomes == "mixed"]
            if len(counts):
                counts, weights, done = self._resampled(counts, weights, won, copies, rng)
            report(done)
        return Run(float(won), float(died_out), float(weights.sum()), events)

    def _resampled(
        self,
        counts: np.ndarray,
        weights: np.ndarray,
        won: float,
        copies: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the next copies and weights, and the share of the answer that is in."""
        if self.guide:
            chance = self.guide(counts)
            # Little is in doubt close to the goal.
            uncertainty = weights * chance * (1 - 0.85 * chance)
        else:
            carriers = counts @ self.job.table.states.carrying
            invaders = carriers[:, self.job.table.states.strategies.index(self.invader)]
            residents = carriers.sum(axis=1) - invaders
            chance = invaders / (invaders + residents)
            bins = np.unique(np.floor(BINS * np.log(invaders / residents)), return_inverse=True)[1]
            uncertainty = weights / np.bincount(bins, weights)[bins]
        # As the answer comes in, fewer copies are kept, and in the end none.
        pending = weights @ chance
        wanted = copies * (uncertainty.sum() if self.guide else pending) / (pending + won + 1e-250)
        expected = uncertainty / uncertainty.sum() * wanted

        # Systematic sampling along the chances: neighbours make up for each other's luck.
        order = np.argsort(chance, kind="stable")
        marks = np.floor(np.cumsum(expected[order]) + rng.random())
        kept = np.repeat(order, np.diff(marks, prepend=0).astype(int))
        return counts[kept], weights[kept] / expected[kept], 1 - wanted / copies
