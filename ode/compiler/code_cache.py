"""Machine code on disk. The cache cannot go stale or stop a run: a fault costs one compilation.

An entry's name is a hash of all that its code depends on, and its content has a checksum. Code is
built from the modules that were imported, so the source on disk stands for them only while no file
has changed since `ode` was imported. After a change, this process leaves the cache alone.
"""

import errno
import functools
import hashlib
import os
import time
from contextlib import suppress
from pathlib import Path

from ode.support.files import InUseError, atomic
from ode.support.messages import warn

PACKAGES = ("ode", "abm", "compare/theory", "compare/mean_field")
"""Those in which there are kernels and routines."""

MAX_BYTES = 100 * 2**20
MAX_DAYS = 60
"""Entries that were not used for so long, and the oldest beyond this size, are deleted."""


def _stamps() -> dict[str, tuple[int, int]]:
    """Return when each source file was changed, and its length."""
    root = Path(__file__).parents[2]
    stamps = {}
    for package in PACKAGES:
        for folder, _, names in os.walk(root / package):
            for path in (os.path.join(folder, name) for name in names if name.endswith(".py")):
                with suppress(OSError):
                    status = os.stat(path)
                    stamps[path] = status.st_mtime_ns, status.st_size
    return stamps


_AT_IMPORT = _stamps()


@functools.cache
def sources() -> str | None:
    """Return a hash of the source that was imported, or None if that can no longer be known."""
    digest = hashlib.sha256()
    with suppress(OSError):
        for path in sorted(_AT_IMPORT):
            digest.update(Path(path).read_bytes())
        if _AT_IMPORT and _stamps() == _AT_IMPORT:
            return digest.hexdigest()
    return None


def read(file: str) -> bytes | None:
    with suppress(OSError):
        content = (_folder() / file).read_bytes()
        if content[:32] == _checksum(file, content[32:]):
            with suppress(OSError):
                os.utime(_folder() / file)
            return content[32:]
    return None


def write(file: str, code: bytes) -> None:
    if sources() is None or _stamps() != _AT_IMPORT:  # a module may have been imported since
        return
    try:
        _folder().mkdir(parents=True, exist_ok=True)
        _prune()
        with atomic(_folder() / file) as temporary:
            temporary.write_bytes(_checksum(file, code) + code)
    except InUseError:  # another process has compiled the same, and is reading it
        pass
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # a later run finds room
            warn(
                "no folder is writable for compiled code, so it is compiled on every start; "
                "set NUMBA_CACHE_DIR to a writable folder",
                stacklevel=1,
            )


def _folder() -> Path:
    """It is never inside the package, where it would outlive an uninstall and keep `ode` alive."""
    places = (
        os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    )
    return Path(next(filter(None, places), os.path.expanduser("~/.cache")), "mateguard")


@functools.cache
def _prune() -> None:
    with suppress(OSError):  # another process may be doing the same
        for file in Path(__file__).parents[1].glob("*/__pycache__/*.code"):  # of older releases
            file.unlink()
    with suppress(OSError):
        entries = {file: file.stat() for file in _folder().glob("*.code")}
        kept = 0
        for file in sorted(entries, key=lambda file: -entries[file].st_mtime):
            kept += entries[file].st_size
            if kept > MAX_BYTES or entries[file].st_mtime < time.time() - MAX_DAYS * 86400:
                file.unlink()


def _checksum(file: str, code: bytes) -> bytes:
    return hashlib.sha256(file.encode() + code).digest()
