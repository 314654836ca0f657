"""Computing the pieces that a study's folder lacks."""

from collections.abc import Callable, Iterator, Mapping

import pandas as pd

from compare.studies.folder import Folder
from compare.studies.jobs import Work
from ode.support import parallel

Task = tuple[Callable[[range, parallel.Progress], pd.DataFrame], range]


def fill(
    folder: Folder,
    wanted: Mapping[str, tuple[Work, list[range]]],
    workers: int | None,
    executor: parallel.Executor | None,
    progress: parallel.Progress | None,
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Compute the named scenarios' gaps, and yield each piece once it is on disk.

    Workers return their rows and only this process writes, so they need no shared disk.
    """
    pieces = [
        (name, (work.rows, gap[first : first + work.piece]))
        for name, (work, gaps) in wanted.items()
        for gap in gaps
        for first in range(0, len(gap), work.piece)
    ]
    if not pieces:
        return
    job, tasks = wanted[pieces[0][0]][0].job, [task for _, task in pieces]
    if job and not job.uses_mesa and executor is None:
        from abm.kernel.threads import prepare

        prepare(job)
    weights, processes = [len(task[1]) for task in tasks], not job or job.uses_mesa
    for i, rows in parallel.mapped(
        _compute, tasks, workers, executor, progress, weights=weights, processes=processes
    ):
        folder.write(pieces[i][0], tasks[i][1], rows)
        yield pieces[i][0], rows


def _compute(task: Task, report: parallel.Progress) -> pd.DataFrame:
    return task[0](task[1], report)
