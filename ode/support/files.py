"""Writing a file whole or not at all."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` once it is safely on disk.

    As with a plain write, a file keeps its permissions, and a link's target is what changes.
    """
    target = Path(os.path.realpath(path)) if os.path.islink(path) else Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: the folder {target.parent} does not exist")
    temporary = target.with_name(f".{os.urandom(16).hex()}.partial")
    try:
        if target.is_file():
            temporary.touch(0o600)  # what was private is never open to others
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        if target.is_file():
            with suppress(OSError, AttributeError):  # only a member may keep the group
                os.chown(temporary, -1, target.stat().st_gid)
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+@-]|[\t\r]", value)
        return f"'{value}" if risky else value

    safe = frame.rename(columns=as_text)
    for column in safe.select_dtypes(exclude=["number", "bool", "category"]):
        safe[column] = safe[column].map(as_text)
    with atomic(path) as temporary:
        safe.to_csv(temporary, index=False)


def check_format(path: PathLike, found: object, known: int) -> None:
    """Refuse stored data whose format version this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise ValueError(f"{path} is damaged: its format version is {found!r}")
    if found > known:
        raise ValueError(
            f"{path} has format version {found}, which is newer than this mateguard reads "
            f"(up to {known}); upgrade mateguard to open it"
        )
