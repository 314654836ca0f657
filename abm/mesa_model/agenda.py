"""What a model is to do at exact years."""

from __future__ import annotations

import functools
import heapq
import inspect
from collections.abc import Callable
from typing import Any


class Agenda:
    """Appointments in the order of their years, and then in the order in which they were made."""

    def __init__(self) -> None:
        self.entries: list[tuple[float, int, Callable[..., bool], tuple[Any, ...]]] = []
        self.made = 0

    def add(self, year: float, action: Callable[..., bool], *arguments: Any) -> None:
        """The action returns whether it still had something to do."""
        self.made += 1
        heapq.heappush(self.entries, (year, self.made, action, arguments))

    def add_call(self, year: float, function: Callable[..., object], model: object) -> None:
        """Call a user's function, with the model if it asks for an argument."""
        if not callable(function):
            raise ValueError(f"at takes a function to call, without (), and not {function!r}")
        try:
            signature = inspect.signature(function)
        except ValueError:  # some built-in functions have none
            signature = inspect.Signature()
        for arguments in ((), (model,)):
            try:
                signature.bind(*arguments)
            except TypeError:
                continue
            return self.add(year, _called, functools.partial(function, *arguments))
        raise ValueError(
            f"at needs a function of the model or of nothing, and this takes {signature}"
        )

    @property
    def holds_calls(self) -> bool:
        """Whether a user's function is waiting."""
        return any(action is _called for _, _, action, _ in self.entries)


def _called(function: Callable[[], object]) -> bool:
    function()
    return True
