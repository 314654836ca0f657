"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is safely on disk."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    temporary = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def check_format(path: PathLike, found: object, known: int) -> None:
    """Refuse stored data whose format version this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise ValueError(f"{path} is damaged: its format version is {found!r}")
    if found > known:
        raise ValueError(
            f"{path} has format version {found}, which is newer than this mateguard reads "
            f"(up to {known}); upgrade mateguard to open it"
        )
