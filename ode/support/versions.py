"""What a result was made with."""

import functools
import importlib.metadata
import platform
import sys

VERSION = "1.2.0"


def current_versions() -> dict[str, str]:
    return dict(_versions())


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "mateguard": VERSION}
    for name in ("numpy", "scipy", "numba", "mesa"):
        try:
            loaded = getattr(sys.modules.get(name), "__version__", None)
            versions[name] = loaded or importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
