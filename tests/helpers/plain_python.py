"""Running kernels as plain Python, on arrays that check their bounds."""

import contextlib

import numpy as np
import pytest

from ode.compiler.kernels import Kernel
from ode.compiler.vectors import Routine


class Bounded(np.recarray):
    """Python would count a negative index from the end, where compiled code reads wild memory."""

    def __getitem__(self, index):
        return super().__getitem__(self.checked(index))

    def __setitem__(self, index, value):
        super().__setitem__(self.checked(index), value)

    def __array_finalize__(self, other):
        if self.dtype.names:
            super().__array_finalize__(other)

    @staticmethod
    def checked(index):
        for place in index if isinstance(index, tuple) else [index]:
            if not isinstance(place, slice) and place < 0:
                raise IndexError(f"index {place} is negative")
        return index


def bounded(value):
    if isinstance(value, np.ndarray):
        return value.view(Bounded)
    return type(value)(*map(bounded, value)) if hasattr(value, "_fields") else value


@contextlib.contextmanager
def in_plain_python(*modules):
    def call(routine, rows, first, lanes, sweeps):
        return Routine(routine)(rows.ctypes.data + 8 * int(first), int(lanes), int(sweeps))

    def take_ticket(counter):
        counter[0] += 1
        return counter[0] - 1

    def bound(kernel, *arguments):
        if kernel.function.__module__ not in [module.__name__ for module in modules]:
            return compiled(kernel, *arguments)

        def run():
            with np.errstate(over="ignore"):  # the streams' words wrap round
                return kernel.function(*map(bounded, arguments))

        return run

    compiled = Kernel.bound
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "bound", bound)
        for module in modules:
            patch.setattr(module, "call", call, raising=False)
            patch.setattr(module, "take_ticket", take_ticket, raising=False)
        yield
