"""Checks on input. Each error names the argument, its value and what is allowed."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.support.messages import Message

_GENERATORS = np.random.Generator | np.random.SeedSequence | np.random.BitGenerator
Seed = int | float | _GENERATORS | None


class TooLargeError(ValueError, MemoryError):
    """A request whose result would not fit in memory."""


def plain(value: Any) -> Any:
    """Return a value as a message should show it: 7, and not np.int64(7)."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return `value` as a finite float between `low` and `high`; `strict` excludes both."""
    if not _is_number(value):
        raise ValueError(f"{name} must be a number, not {plain(value)!r}")
    if isinstance(value, np.floating):
        value = float(value)  # a float32 cannot be compared with the bounds below
    if not -1e308 < value < 1e308:
        raise ValueError(f"{name} must be a finite number, not {value}")
    if not low <= value <= high or (strict and value in (low, high)):
        if high == math.inf:
            allowed = f"above {low:g}" if strict else f"at least {low:g}"
        else:
            allowed = f"{'strictly ' if strict else ''}between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, not {value}")
    return float(value) + 0.0  # turns -0.0 into 0.0


def _is_number(value: object) -> bool:
    return type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def positive(name: str, value: Any) -> float:
    return number(name, value, 0, strict=True)


def positive_or_inf(name: str, value: Any) -> float:
    return np.inf if value == np.inf else positive(name, value)


def whole(name: str, value: Any, low: int = 1) -> int:
    """Return `value` as an int of at least `low`. A frame's row turns 1 into 1.0, which serves."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        if abs(float(value)) > 2 ** (np.finfo(type(value)).nmant + 1):
            raise ValueError(f"{name} = {value} is a float that has lost digits; give an int")
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {plain(value)!r}")
    return int(value)


def seed(value: Seed) -> int:
    """Return an integer that repeats the run, and survives a trip through JSON and R's doubles.

    None gives a fresh one. A generator is drawn from, so it gives another each time.
    """
    if value is None or isinstance(value, _GENERATORS):
        return int(np.random.default_rng(value).integers(2**53))
    return whole("seed", value, 0)


def sequence(name: str, values: ArrayLike) -> np.ndarray:
    """Return a copy of `values` as a flat, non-empty array of finite floats."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a sequence of numbers, not {values!r}") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty sequence of numbers, not {values!r}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def columns(frame: pd.DataFrame, check_heading: Callable[[Any], object]) -> dict[str, np.ndarray]:
    """Return a frame's columns as finite floats."""
    if frame.empty or frame.columns.has_duplicates:
        raise ValueError("the frame must have rows, and no two columns of one name")
    found = {}
    for name, column in frame.items():
        check_heading(name)
        is_numeric = column.dtype.kind in "fiu"
        values = column.to_numpy(float, na_value=np.nan) if is_numeric else np.nan
        if not np.isfinite(values).all():  # go cell by cell, to name the one at fault
            values = [number(f"{name} in row {plain(row)!r}", cell) for row, cell in column.items()]
        found[name] = np.asarray(values) + 0.0
    return found


def times(values: ArrayLike) -> np.ndarray:
    """Return output times, in years from 0, as a strictly increasing array."""
    array = sequence("times", values)
    backwards = np.flatnonzero(np.diff(array) <= 0)
    if backwards.size:
        earlier, later = array[backwards[0] : backwards[0] + 2]
        raise ValueError(f"times must be increasing, but {later:g} follows {earlier:g}")
    if array[0] < 0:
        raise ValueError(f"times must be at least 0, but start at {array[0]:g}")
    return array


def interval(name: str, bounds: ArrayLike) -> tuple[float, float]:
    array = sequence(name, bounds)
    if array.size != 2 or array[0] >= array[1]:
        raise ValueError(f"{name} must be (low, high) with low < high, not {bounds!r}")
    return float(array[0]), float(array[1])


def closest(name: str, allowed: Iterable[str]) -> str | None:
    """Return the allowed name that `name` may be a misspelling of."""
    folded = {option.casefold(): option for option in allowed}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def choice(kind: str, name: Any, allowed: Iterable[str]) -> str:
    """Return `name` if it is allowed, and otherwise raise with a suggestion."""
    options = list(allowed)
    if isinstance(name, str) and name in options:
        return name
    guess = closest(str(name)[:100], options)
    hint = f" Did you mean {guess!r}?" if guess else ""
    raise ValueError(f"unknown {kind} {plain(name)!r}.{hint} Choose from: {', '.join(options)}")


def fits_in_memory(what: str, needed: float, remedy: str) -> None:
    """Refuse a request for `needed` bytes before anything is allocated."""
    if needed < 2**24:
        return
    import psutil

    available = min(psutil.virtual_memory().available, _container_limit(), _process_room())
    if needed > available:
        need = f"{what} would need {needed / 2**30:,.1f} GiB of memory"
        raise TooLargeError(
            Message(f"{need}, and {available / 2**30:,.1f} GiB is available; ", remedy)
        )


def _container_limit() -> float:
    """Return a container's or batch job's memory limit, which psutil does not see.

    It may stand on any control group above this process's own, as Slurm's does.
    """
    try:
        memberships = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    limits = [math.inf]
    for membership in memberships:
        controllers, _, group = membership.partition(":")[2].partition(":")
        if not controllers:  # version 2
            root, file = "/sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            root, file = "/sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        names = [name for name in group.split("/") if name]
        for depth in range(len(names) + 1):
            with suppress(OSError, ValueError):  # there is no such file, or it says "max"
                limits.append(float(Path(root, *names[:depth], file).read_text()))
    return min(limits)


def _process_room() -> float:
    """Return what `ulimit -v` and `ulimit -d` still leave to this process."""
    import psutil

    if not hasattr(psutil, "RLIMIT_AS"):  # only Linux and FreeBSD tell
        return math.inf
    process = psutil.Process()
    memory = process.memory_info()
    room = math.inf
    for kind, used in ((psutil.RLIMIT_AS, memory.vms), (psutil.RLIMIT_DATA, memory.data)):
        limit, _ = process.rlimit(kind)
        if limit != psutil.RLIM_INFINITY:
            room = min(room, max(0, limit - used))
    return room
