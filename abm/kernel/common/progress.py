"""Keeping a kernel going on several threads, and saying how far it has come."""

from collections.abc import Callable

import numpy as np

from abm.jobs.job import Output
from ode.support import parallel

Shares = Callable[[np.ndarray], np.ndarray]
"""How much of its work a replicate has done by each year."""


def keep_going(
    tasks: list[Callable[[], bool]],
    output: Output,
    years: Callable[[], np.ndarray],
    shares: Shares,
    progress: parallel.Progress | None,
) -> None:
    """Call each task on a thread until it is done. `years` gives those of the busy lanes."""
    rising = parallel.rising(progress)

    def repeat(advance: Callable[[], bool], report: parallel.Progress) -> None:
        while advance():
            report(0)

    def show(_: float) -> None:
        rising(share_done(output, years(), shares))

    list(parallel.mapped(repeat, tasks, len(tasks), None, progress and show))


def share_done(output: Output, years: np.ndarray, shares: Shares) -> float:
    """Return the share of the work that is done, that of the replicates in progress included."""
    done = float(np.count_nonzero(output.events >= 0))
    if done < len(output.events):
        done += shares(years).sum()
    return min(1.0, float(done) / len(output.events))
