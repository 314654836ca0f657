"""Running tasks on threads, on processes or on the caller's executor."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from ode.support import checks

Task = TypeVar("Task")
Result = TypeVar("Result")

Executor = Any
"""A `concurrent.futures.Executor` or a Dask `Client`."""

Progress = Callable[[float], object]
"""Called now and then with the share of the work that is done, from 0 to 1."""


def worker_count(workers: int | None) -> int:
    """Return `workers`, or the cores that affinity and container limits let us use."""
    if workers is not None:
        return checks.whole("workers", workers)
    import loky

    return int(loky.cpu_count())


@contextmanager
def threads(workers: int) -> Iterator[Executor]:
    pool = ThreadPoolExecutor(workers)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def processes(workers: int) -> Iterator[Executor]:
    """Fresh processes, which accept classes from a notebook and are killed on Ctrl-C."""
    import loky

    pool = loky.ProcessPoolExecutor(workers)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def serial_blas() -> AbstractContextManager[object]:
    """Keep linear algebra on one thread: on small matrices, more are several times slower."""
    return _blas().limit(limits=1, user_api="blas")


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be seen)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def completed(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Executor | None
) -> Iterator[tuple[Task, Result]]:
    """Yield each task with its result, as they finish; without an executor, here and in turn.

    Only a few tasks per worker are under way at a time, so memory does not grow with their number.
    """
    if executor is None:
        yield from ((task, function(task)) for task in tasks)
        return
    client = executor if hasattr(executor, "get_executor") else None
    if client is not None:
        executor = client.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ValueError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    try:
        while True:
            # A cluster may grow while it works. Other executors need not tell their size.
            slots = sum(client.nthreads().values()) if client else _slots(executor)
            for task in itertools.islice(waiting, max(0, 2 * slots + 2 - len(running))):
                running[executor.submit(function, task)] = task
            if not running:
                return
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def _slots(executor: Executor) -> int:
    return getattr(executor, "_max_workers", None) or 128
