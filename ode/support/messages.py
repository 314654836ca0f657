"""Messages that name arguments and functions as facts, so that each front end can word them."""

import contextvars
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any, NamedTuple


class Argument(NamedTuple):
    name: str
    value: Any = None
    """With "", the message shows only where a value goes."""

    def __str__(self) -> str:
        shown = f'"{self.value}"' if self.value and isinstance(self.value, str) else self.value
        return self.name if self.value is None else f"{self.name}={shown}"


class Api(NamedTuple):
    """A public function or class, or a call of one."""

    name: str

    def __str__(self) -> str:
        return self.name


class AboutAges(NamedTuple):
    """Advice that only helps where true ages can be given."""

    words: str

    def __str__(self) -> str:
        return self.words


class ForParameters(NamedTuple):
    """The parameters that a message is about, for a front end that does not show them anyway."""

    written: str

    def __str__(self) -> str:
        return f", for {self.written}"


SCHEDULE = Api("a schedule")
INHERITANCE = Api('p.extend("inheritance", epsilon=0.002)')

_WRAPPERS: set[CodeType] = set()
_notes = contextvars.ContextVar[list[str] | None]("notes", default=None)


class Message(str):
    """The text for Python, which keeps the `parts` that it was made of."""

    parts: tuple[Any, ...]

    def __new__(cls, *given: Any) -> "Message":
        parts: list[Any] = []
        for part in given:
            is_plain_error = isinstance(part, Exception) and len(part.args) == 1
            content = part.args[0] if is_plain_error else part
            parts += content.parts if isinstance(content, Message) else [content]
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(parts)
        return message


class ModelWarning(UserWarning):
    """The class of all of mateguard's warnings, so that a filter can tell them from others.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore", category=ode.ModelWarning):
        ...     rough = compare.predict_fixation(ode.Parameters(), size=0.1)
        >>> rough.caveat.startswith("likely extinction")
        True
    """


class UnknownArgumentError(TypeError, ValueError):
    """Python would raise the first of these, and all other bad input raises the second."""


def refusal(*parts: Any) -> ValueError:
    return ValueError(Message(*parts))


@contextmanager
def about(where: str, remedy: str = "") -> Iterator[None]:
    """Begin any error with the place that it is about, and end it with a remedy."""
    try:
        yield
    except ValueError as error:
        raise refusal(where and f"{where} ", error, remedy) from None


@contextmanager
def kept_in(notes: list[str]) -> Iterator[None]:
    """Add our warnings to some notes in place of giving them. Each note is then there once.

    No filter is touched, so other libraries and other threads warn as they would.
    """
    before = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(before)
    notes[:] = dict.fromkeys(notes)


def warn_of(notes: Iterable[str], stacklevel: int = 2) -> None:
    """Warn of each note. By default, the warning points to whoever called the caller."""
    for note in notes:
        warn(note, stacklevel + 1)


def warn(note: str, stacklevel: int = 2) -> None:
    """Give a `ModelWarning`, without counting a decorator as a caller."""
    if (notes := _notes.get()) is not None:
        notes.append(note)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and stacklevel:
        frame = frame.f_back
        level += 1
        if not frame or frame.f_code not in _WRAPPERS:
            stacklevel -= 1
    warnings.warn(note, ModelWarning, stacklevel=level)


def pass_over(wrapper: Callable[..., Any]) -> None:
    """Let warnings point past a decorator's function, to whoever called it."""
    _WRAPPERS.add(wrapper.__code__)
