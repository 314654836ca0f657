"""Computing the pieces that a study's folder lacks."""

import functools
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack

import numpy as np
import pandas as pd

from abm.ensemble import counts_frame
from abm.job import Job
from abm.simulation import run
from compare.contests.fixation import runs_frame
from compare.studies.folder import Folder
from ode.support import parallel

Task = tuple[str, Job, range]


def fill(
    folder: Folder,
    wanted: Mapping[str, tuple[Job, int]],
    workers: int | None,
    executor: parallel.Executor | None,
    progress: parallel.Progress | None,
) -> int:
    """Bring each named job up to its number of replicates; return how many were computed.

    Workers return their rows and only this process writes, so they need no shared disk.
    """
    gaps = {name: folder.missing(name, count) for name, (_, count) in wanted.items()}
    total, done = sum(len(gap) for spans in gaps.values() for gap in spans), 0
    tasks = (
        (name, job, gap[first : first + piece_size(job)])
        for name, (job, _) in wanted.items()
        for gap in gaps[name]
        for first in range(0, len(gap), piece_size(job))
    )
    work: Callable[[Task], pd.DataFrame] = compute
    cores = parallel.worker_count(workers)
    with ExitStack() as stack:
        if executor is None and cores > 1 and total:
            job = next(iter(wanted.values()))[0]
            if job.uses_mesa:
                executor = stack.enter_context(parallel.processes(cores))
            else:
                from abm.kernel.threads import compile_for

                compile_for(job)
                executor, stop = stack.enter_context(parallel.threads(cores)), threading.Event()
                stack.callback(stop.set)
                work = functools.partial(compute, stop=stop)
        for (name, _, replicates), rows in parallel.completed(work, tasks, executor):
            folder.write(name, replicates, rows)
            done += len(replicates)
            if progress:
                progress(done / total)
    return done


def piece_size(job: Job) -> int:
    """Enough replicates to keep the kernel's lanes full, and few enough rows to hold in memory."""
    return 4 if job.uses_mesa else max(1, min(128, 2**19 // len(job.times)))


def compute(task: Task, stop: threading.Event | None = None) -> pd.DataFrame:
    def check_stop(_: float) -> None:
        if stop and stop.is_set():
            raise CancelledError

    _, job, replicates = task
    indices = np.array(replicates)
    output, _ = run(job, indices, workers=1, progress=check_stop)
    if job.follow is not None:
        return runs_frame(job, indices, output)
    return counts_frame(output.counts, indices, job.times)
