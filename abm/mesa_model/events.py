"""A model's events at one size: their rates, and what each does."""

from __future__ import annotations

import array
import ctypes
import functools
import itertools
import math
import operator
import struct
from typing import Any

from abm.engines import actions
from abm.mesa_model.deeds import Deed, deeds
from ode.compiler.vectors import Rows, Vector, routine
from ode.expressions import identity, on_vectors, routine_of
from ode.field import field_of
from ode.model.parameters import Parameters
from ode.model.scaled import scaled
from ode.model.table import Table


def _in_turn(steps: list[Deed]) -> Deed:
    return steps[0] if len(steps) == 1 else lambda model: [step(model) for step in steps]


class Events:
    """A model's events at one size. Their rates are the compiled formulas of the other engines."""

    def __init__(self, p: Parameters, size: float) -> None:
        self.p = p
        self.size = size
        self.field = field_of(p, size)
        table = self.field.table
        self.deeds, self.needs = _deeds(table)
        constants = self.field.constants.tolist()
        count = len(self.deeds)
        totals, shares = _routines(table)
        N = len(table.states)
        self.write, self.add_up, self.bounds = _bound(totals, N, constants, count)
        """Write the counts, and add up: that fills `bounds` with the running sums of the
        rates, and returns whether one of them is improper."""
        self._write, self._share_out, self._shares = _bound(shares, N, constants, count + 2)

    def __reduce__(self) -> tuple[Any, ...]:
        return Events, (self.p, self.size)

    def retirement(self, counts: tuple[int, ...], index: int) -> float:
        """Return an entry of `Scaled.retirement`."""
        self._write(*counts)
        self._share_out()
        return self._shares[index]


def _bound(address: int, N: int, constants: list[float], results: int) -> tuple[Any, Any, Any]:
    """Give a routine memory of its own. Its calls then cost a fraction of those through NumPy."""
    memory = array.array("d", [0.0] * N + constants + [0.0] * results)
    write = functools.partial(struct.Struct(f"{N}d").pack_into, memory, 0)
    arguments = ctypes.c_void_p(memory.buffer_info()[0]), ctypes.c_int64(1), ctypes.c_int64(1)
    code = ctypes.PYFUNCTYPE(ctypes.c_int64)(address)
    code.argtypes = None  # type: ignore[assignment]
    return write, functools.partial(code, *arguments), memoryview(memory)[-results:]


@functools.lru_cache(maxsize=256)
def _deeds(table: Table) -> tuple[list[Deed], list[list[actions.Need] | None]]:
    """Return each event's deed and, for a variant's, who must be there."""
    meanings = actions.actions(table)
    needs = [actions.needs(x) if i in table.unvetted else None for i, x in enumerate(meanings)]
    return [
        _in_turn([deed for x in parts for deed in deeds(table.states, x)]) for parts in meanings
    ], needs


@functools.lru_cache(maxsize=256)
def _routines(table: Table) -> tuple[int, int]:
    inputs = len(scaled(table).names)

    def totals(rows: Rows) -> Vector:
        rates = list(map(on_vectors(table, [rows[i] for i in range(inputs)]), scaled(table).rates))
        for i, total in enumerate(itertools.accumulate(rates), inputs):
            rows[i] = total
        return functools.reduce(operator.or_, (rate < 0 for rate in rates), ~(total < math.inf))

    address = routine("totals", identity(table), totals, 1, record=inputs + len(table.events))
    return address, routine_of(table, "retirement")[0]
