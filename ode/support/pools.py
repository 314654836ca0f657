"""What differs between executors: their size, and how a running task is heard and stopped."""

import collections
import dataclasses
import functools
import math
import multiprocessing
import os
import struct
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

from ode.support.files import scratch_folder
from ode.support.messages import Argument, refusal, warn

PATIENCE = 2
"""Seconds for which a cluster may be without workers before that is said."""

SHARE = struct.Struct("d")
"""A task's entry in the file through which processes report."""


class Pool(NamedTuple):
    submit: Callable[..., Future[Any]]
    slots: Callable[[], int]
    reporter: Callable[[int], Callable[[float], object]]
    """Gives the function through which a task reports."""
    share_of: Callable[[int], float] = lambda task: 0
    """What a task last reported, where that reaches this process."""


def opened(executor: Any, cores: int, tasks: int) -> AbstractContextManager[Pool]:
    """Without an executor, start so many processes."""
    if executor is None:
        return _processes(cores, tasks)
    if hasattr(executor, "get_executor"):
        return _cluster(executor)
    if not hasattr(executor, "submit"):
        raise ValueError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )
    slots = getattr(executor, "_max_workers", None) or 128  # an executor need not tell its size
    pool = Pool(executor.submit, lambda: slots, lambda _: _unheard)
    return _threads(pool) if isinstance(executor, ThreadPoolExecutor) else nullcontext(pool)


def _unheard(share: float) -> None:
    pass


@contextmanager
def _threads(pool: Pool) -> Iterator[Pool]:
    stop = threading.Event()
    shares: dict[int, float] = collections.defaultdict(float)

    def report(task: int, share: float) -> None:
        if stop.is_set():
            raise CancelledError
        shares[task] = share

    try:
        yield pool._replace(
            reporter=lambda task: functools.partial(report, task), share_of=shares.__getitem__
        )
    finally:
        stop.set()


@contextmanager
def _processes(cores: int, tasks: int) -> Iterator[Pool]:
    """Fresh processes, which accept classes from a notebook and are killed on Ctrl-C."""
    import loky

    if multiprocessing.current_process().daemon:
        raise refusal(
            "this is a daemonic process, as those of a multiprocessing.Pool are, and it may start "
            "no workers of its own. Leave out ",
            Argument("workers"),
        )
    with scratch_folder() as folder, open(folder / "shares", "w+b", buffering=0) as shares:
        shares.truncate(tasks * SHARE.size)

        def share_of(task: int) -> float:
            shares.seek(task * SHARE.size)
            return SHARE.unpack(shares.read(SHARE.size))[0]

        def reporter(task: int) -> _Remote:
            return _Remote(_write_share, (str(folder / "shares"), task))

        pool = loky.ProcessPoolExecutor(cores)
        try:
            yield Pool(pool.submit, lambda: cores, reporter, share_of)
        finally:
            pool.shutdown(kill_workers=True)


def _write_share(file: str, task: int, share: float) -> None:
    with open(file, "r+b") as shares:
        shares.seek(task * SHARE.size)
        shares.write(SHARE.pack(share))


@contextmanager
def _cluster(client: Any) -> Iterator[Pool]:
    """Dask cannot stop a task that has begun, so tasks ask the scheduler whether to go on."""
    from distributed import Event

    name = f"mateguard-{os.urandom(8).hex()}"
    last_seen = time.monotonic()

    def slots() -> int:  # a cluster may grow while it works
        nonlocal last_seen
        if client.status in ("closing", "closed"):
            raise CancelledError("the client is closed")
        if count := sum(client.nthreads().values()):
            last_seen = time.monotonic()
        elif time.monotonic() > last_seen + PATIENCE:
            last_seen = math.inf
            warn("the Dask cluster has no workers; waiting for one to join", stacklevel=1)
        return count

    with losses_named():
        slots()
        wanted = Event(name, client)
        wanted.set()
    try:
        submit = client.get_executor(pure=False).submit
        yield Pool(submit, slots, lambda _: _Remote(_ask_scheduler, (name,)))
    finally:
        if client.status == "running":
            with suppress(OSError):
                wanted.clear()


def _ask_scheduler(name: str, share: float) -> None:
    from distributed import Event

    if not Event(name).is_set():
        raise CancelledError


@dataclasses.dataclass
class _Remote:
    """A task's reports from another process, passed on a few times a second."""

    send: Callable[..., None]
    arguments: tuple[Any, ...]
    due: float | None = None

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if self.due is None or now > self.due:
            self.send(*self.arguments, share)
            self.due = now + 0.2


@contextmanager
def losses_named() -> Iterator[None]:
    """Turn the many ways in which an executor says that it has lost its workers into one error."""
    try:
        yield
    except Exception as error:
        origins = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
        if not isinstance(error, BrokenExecutor | CancelledError) and "distributed" not in origins:
            raise
        detail = str(error).partition("\n")[0]
        raise WorkersLostError(
            f"a worker died, or the cluster was closed ({type(error).__name__}: {detail}). "
            "A study keeps its finished pieces, and goes on when it is run again"
        ) from error


class WorkersLostError(ConnectionError, BrokenExecutor):
    """The work could not be finished, through no fault of the input."""
