"""What an engine has to tell its user. In a worker, nobody would see a warning."""

import contextvars
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ode.support.messages import warn

Listener = Callable[[str], object]

_listener = contextvars.ContextVar[Listener | None]("listener", default=None)


def notice(message: str, stacklevel: int = 2) -> None:
    """Tell whoever is listening, or else warn."""
    listener = _listener.get()
    if listener is None:
        warn(message, stacklevel=stacklevel)
    else:
        listener(message)


def once_each(stacklevel: int) -> Listener:
    """Return a listener that hands each notice once to whoever listens now, or else warns."""
    listener = _listener.get()
    return functools.cache(listener or functools.partial(warn, stacklevel=stacklevel))


def is_heard() -> bool:
    """Whether this runs as part of a job, whose caller has checked the habitat already."""
    return _listener.get() is not None


@contextmanager
def heard_by(listener: Listener) -> Iterator[None]:
    before = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(before)
