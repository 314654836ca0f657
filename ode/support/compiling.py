"""Numba compilation, with a disk cache that cannot go stale."""

import hashlib
import inspect
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def helper(function: Function, *, allocates: bool = False, inline: bool = False) -> Function:
    """Compile a function that kernels call. It is cached as a part of them.

    Code that allocates no array goes without reference counting, which is slow in a hot loop.
    """
    return numba.njit(function, error_model="numpy", forceinline=inline, _nrt=allocates)


def inlined(function: Function) -> Function:
    return helper(function, inline=True)


def allocating(function: Function) -> Function:
    return helper(function, allocates=True)


def kernel(*dependencies: ModuleType, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile an entry point that releases the GIL and is cached on disk.

    Numba only watches the file that defines a function. The source of that file and of
    `dependencies`, the modules whose code or constants it uses, is therefore hashed into the
    name under which it is cached.
    """

    def decorate(function: Function) -> Function:
        files = [__file__, inspect.getfile(function), *map(inspect.getfile, dependencies)]
        digest = hashlib.sha256()
        for name in files:
            with open(name, "rb") as file:
                digest.update(file.read())
        function.__qualname__ += "_" + digest.hexdigest()[:12]
        compiled = numba.njit(function, nogil=True, error_model="numpy", _nrt=allocates)
        try:
            compiled.enable_caching()  # beside the source, or else in the user's cache folder
        except RuntimeError:
            warnings.warn(
                "no folder is writable for compiled code, so it is compiled on every start; "
                "set NUMBA_CACHE_DIR to a writable folder",
                stacklevel=1,
            )
        return compiled

    return decorate
