"""Kernels: loops in plain Python, which Numba compiles once and which then run without it.

A kernel takes numbers, contiguous arrays and tuples of them, allocates nothing, and returns an
integer. It runs without the GIL. It knows no model: rates reach it as routines (see `vectors`).
"""

import ctypes
import functools
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from ode.compiler import machine_code
from ode.support.messages import warn
from ode.support.versions import current_versions

Function = TypeVar("Function", bound=Callable[..., Any])

HELPERS: dict[Callable[..., Any], bool] = {}
"""The functions that kernels may call, and whether each is always inlined."""

# Numba's convention: a place for the result, a place for an exception, then the arguments.
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)


def helper(function: Function) -> Function:
    """Let kernels call this function. It stays plain Python for everybody else."""
    HELPERS[function] = False
    return function


def inlined(function: Function) -> Function:
    """As `helper`, but compile it into each caller, which saves the call and costs compile time."""
    HELPERS[function] = True
    return function


@inlined
def at(index: Any) -> Any:
    """Mark an index as never negative, which spares Numba's test for one from the end."""
    return np.uint64(index)


@inlined
def signed(index: Any) -> Any:
    """Undo `at`. Arithmetic that mixes the two kinds would give a float."""
    return np.int64(index)


def call(routine: int, rows: np.ndarray, first: int, lanes: int, laps: int) -> int:
    """In a kernel, run the routine at an address.

    A lane is a column of `rows`, and holds one replicate or case. The routine works on so many
    lanes from the `first` on, and goes over all of them `laps` times.
    """
    raise TypeError("this is for compiled code only")


def take_ticket(counter: np.ndarray) -> int:
    """In a kernel, add 1 to `counter[0]` atomically, and return its old value."""
    raise TypeError("this is for compiled code only")


_watching: list[object] = []
"""The functions that are being told of some work's progress."""


@contextmanager
def saying_when_compiling(progress: object) -> Iterator[None]:
    """Whoever watches some work's progress is told why it does not begin."""
    _watching.append(progress)
    try:
        yield
    finally:
        _watching.remove(progress)


@functools.cache
def _say_compiling() -> None:
    sys.stderr.write(
        "Compiling for this machine. That takes up to a minute, and is done only once.\n"
    )


class Kernel:
    """A decorator for the function at which compiled code is entered."""

    def __init__(self, function: Callable[..., int], *, compiles_slowly: bool = False) -> None:
        self.function = inlined(function)
        self._compiles_slowly = compiles_slowly
        self._entries: dict[tuple[Any, ...], Any] = {}

    def __call__(self, *arguments: Any) -> int:
        return self.bound(*arguments)()

    def bound(self, *arguments: Any) -> Callable[[], int]:
        """Return the call with these arguments, compiled and ready to be made many times."""
        words: list[bytes] = []
        signature = _flattened(arguments, words)
        if signature not in self._entries:
            self._entries[signature] = self._compiled(signature, arguments)
        return functools.partial(self._entries[signature], b"".join(words), arguments)

    def _compiled(self, signature: Any, example: tuple[Any, ...]) -> Callable[..., int]:
        name = self.function.__name__.strip("_")
        details = (self.function.__module__, signature)
        try:
            address = machine_code.address(name, details, lambda: self._module(example))
        except Exception as error:
            plain = self._dispatcher(example)
            warn(
                f"mateguard cannot cache what Numba {current_versions()['numba']} compiles "
                f"({type(error).__name__}), so every start compiles anew. The results are the same",
                stacklevel=1,
            )
            return lambda _, arguments: plain(*arguments)
        return functools.partial(_run, _Entry(address))

    # Numba is slow to import, so it is loaded only if the cache lacks the code.

    def _module(self, example: tuple[Any, ...]) -> Any:
        """Compile for arguments like these, to code that can be cached."""
        if self._compiles_slowly and any(one is not None for one in _watching):
            _say_compiling()
        from ode.compiler.numba_bridge import Vocabulary, module_for

        return module_for(self.function, example, Vocabulary(HELPERS, call, take_ticket))

    def _dispatcher(self, example: tuple[Any, ...]) -> Callable[..., int]:
        """Compile for arguments like these, in Numba's ordinary way."""
        from ode.compiler.numba_bridge import Vocabulary, dispatcher

        return dispatcher(self.function, example, Vocabulary(HELPERS, call, take_ticket))


def slow_kernel(function: Callable[..., int]) -> Kernel:
    """As `Kernel`, for one that takes many seconds to compile."""
    return Kernel(function, compiles_slowly=True)


def _run(entry: Any, words: bytes, arguments: object) -> int:
    """`arguments` are here to be kept alive: `words` holds their addresses."""
    result = (ctypes.c_int64 * 2)()
    if entry(result, ctypes.addressof(result) + 8, words):
        raise RuntimeError("a kernel raised an exception")
    return result[0]


def _flattened(value: Any, words: list[bytes]) -> Any:
    """Append a value to `words`, an array as its address and shape; return its type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("a kernel takes contiguous arrays only")
        words.append(struct.pack(f"{1 + value.ndim}q", value.ctypes.data, *value.shape))
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        return tuple([_flattened(item, words) for item in value])
    code = "d" if isinstance(value, float) else "q"
    words.append(struct.pack(code, value))
    return code
