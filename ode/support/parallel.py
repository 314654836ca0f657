"""Running tasks on threads, on processes or on the caller's executor."""

import functools
import itertools
import multiprocessing
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack
from typing import Any, TypeVar

from ode.support import checks, pools

Task = TypeVar("Task")
Result = TypeVar("Result")

Executor = Any
"""A `concurrent.futures.Executor` or a Dask `Client`."""

Progress = Callable[[float], object]
"""Called now and then with the share of the work that is done, from 0 to 1."""

TICK = 0.1
"""Seconds between reports on tasks that are under way."""


def worker_count(workers: int | None, *, processes: bool = False) -> int:
    """Return `workers`, or the cores that affinity and container limits let us use.

    A daemonic process, such as one of a `multiprocessing.Pool`, cannot start `processes`.
    """
    if workers is not None:
        return checks.whole("workers", workers)
    if processes and multiprocessing.current_process().daemon:
        return 1
    import loky

    return int(loky.cpu_count())


def cores_for(tasks: int, workers: int | None, *, processes: bool = False) -> int:
    if workers is None and tasks < 2:
        return tasks
    return min(worker_count(workers, processes=processes), tasks)


def mapped(
    function: Callable[[Task, Progress], Result],
    tasks: Sequence[Task],
    workers: int | None = 1,
    executor: Executor | None = None,
    progress: Progress | None = None,
    *,
    weights: Sequence[float] | None = None,
    processes: bool = False,
) -> Iterator[tuple[int, Result]]:
    """Yield each task's index with `function(task, report)`, as they finish.

    A long task calls `report` often with its own share done. That moves `progress`, and raises
    once the caller has given up. Only a few tasks per worker are under way at a time, so memory
    does not grow with their number.
    """
    cores = cores_for(len(tasks), workers, processes=processes)
    meter = _Meter(weights or [1] * len(tasks), progress)
    if executor is None and cores < 2:
        for i, task in enumerate(tasks):
            yield i, function(task, functools.partial(meter.tick, i))
            meter.finish(i)
        return

    with ExitStack() as stack:
        if executor is None and not processes:
            executor = stack.enter_context(ThreadPoolExecutor(cores))
        pool = stack.enter_context(pools.opened(executor, cores, len(tasks)))
        waiting = iter(range(len(tasks)))
        running = dict[Future[Result], int]()
        stack.callback(lambda: [future.cancel() for future in running])
        while True:
            with pools.losses_named():
                room = max(0, 2 * pool.slots() + 2 - len(running))  # a few tasks to a worker
                for i in itertools.islice(waiting, room):
                    running[pool.submit(function, tasks[i], pool.reporter(i))] = i
                done = wait(running, timeout=TICK, return_when=FIRST_COMPLETED).done
                results = [(running.pop(future), future.result()) for future in done]
            for i, result in results:
                yield i, result
                meter.finish(i)
            if not running and not done:
                return
            meter.show({i: pool.share_of(i) for i in running.values()})


def in_order(finished: Iterable[tuple[int, Result]]) -> list[Result]:
    """Return the results that `mapped` yields, in the order of their tasks."""
    by_task = dict(finished)
    return [by_task[task] for task in sorted(by_task)]


class _Meter:
    """Adds up the tasks' shares into one that never falls."""

    def __init__(self, weights: Sequence[float], progress: Progress | None) -> None:
        self.weights = weights
        self.progress = progress
        self.total = sum(weights)
        self.done = 0.0
        self.shown = 0.0
        self.due = time.monotonic() + TICK

    def finish(self, task: int) -> None:
        self.done = self.done + self.weights[task]
        self.due = 0
        self.show({})

    def tick(self, task: int, share: float) -> None:
        self.show({task: share})

    def show(self, shares: dict[int, float]) -> None:
        if self.progress and time.monotonic() >= self.due:
            under_way = sum(self.weights[task] * share for task, share in shares.items())
            self.shown = max(self.shown, min(1.0, float(self.done + under_way) / self.total))
            self.progress(self.shown)
            self.due = time.monotonic() + TICK


def part(progress: Progress | None, first: float, last: float) -> Progress:
    """Return the progress of one stage, which takes the whole from `first` to `last`."""
    return lambda share: progress and progress(first + share * (last - first))


def throttled(progress: Progress | None) -> Progress:
    """For work that reports very often: pass on one report in a TICK, and the last."""
    meter = _Meter([1], progress)
    return lambda share: meter.finish(0) if share == 1 and not meter.done else meter.tick(0, share)


def rising(progress: Progress | None) -> Progress:
    """For work whose amount is found out on the way: never report less than before."""
    most = 0.0

    def report(share: float) -> None:
        nonlocal most
        most = max(most, share)
        if progress:
            progress(most)

    return report


def serial_blas() -> AbstractContextManager[object]:
    """Keep linear algebra on one thread: on small matrices, more are several times slower."""
    return _blas().limit(limits=1, user_api="blas")


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be seen)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
