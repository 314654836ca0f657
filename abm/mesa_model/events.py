"""A model's events at one size: their rates, and what each does."""

from __future__ import annotations

import array
import ctypes
import functools
import itertools
import math
import operator
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from abm.individuals import actions
from abm.mesa_model.deeds import Deed, deeds
from ode.compiler.vectors import Rows, Vector, routine
from ode.model.parameters import Parameters
from ode.model.scaled import scaled
from ode.model.table import Table
from ode.rates.expressions import identity, on_vectors, routine_of
from ode.rates.field import Field, field_of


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
        adding_up, sharing_out = _routines(table)
        self.write, self.add_up, self.bounds = _bound(adding_up, self.field, len(table.events))
        """Write the counts, and add up: that fills `bounds` with the running sums of the
        rates, and returns whether one of them is improper."""
        self._write, self._share_out, self._shares = _bound(
            sharing_out, self.field, len(table.events) + 2
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Events, (self.p, self.size)

    def check_possible(self, event: int, counts: tuple[int, ...], year: float) -> None:
        """Refuse a variant's event that needs or takes somebody who is not there."""
        table = self.field.table
        for states, least in self.needs[event] or ():
            if sum(counts[state] for state in states) < least:
                raise actions.nobody_for(table, event, counts, year)
        if any(
            counts[table.states.names.index(name)] < -n for name, n in table.events[event].change
        ):
            raise self.field.fault(np.array(counts), f"in year {year:g}", event)

    def retirement(self, counts: tuple[int, ...], index: int) -> float:
        """Return an entry of `Scaled.retirement`."""
        self._write(*counts)
        self._share_out()
        return self._shares[index]


def _bound(
    address: int, field: Field, result_count: int
) -> tuple[Callable[..., None], Callable[[], int], memoryview]:
    """Give a routine memory of its own. Its calls then cost a fraction of those through NumPy.

    Return a function that writes the counts there, one that runs the routine, and its results.
    """
    state_count = len(field.states)
    memory = array.array("d", [0.0] * state_count + field.constants.tolist() + [0.0] * result_count)
    write = functools.partial(struct.Struct(f"{state_count}d").pack_into, memory, 0)
    code = ctypes.PYFUNCTYPE(ctypes.c_int64)(address)
    code.argtypes = None  # type: ignore[assignment]
    one = ctypes.c_int64(1)  # lane, and lap
    run = functools.partial(code, ctypes.c_void_p(memory.buffer_info()[0]), one, one)
    return write, run, memoryview(memory)[-result_count:]


@functools.lru_cache(maxsize=256)
def _deeds(table: Table) -> tuple[list[Deed], list[list[actions.Need] | None]]:
    """Return each event's deed and, for a variant's, who must be there."""
    event_deeds = []
    event_needs = []
    for event, of_event in enumerate(actions.actions(table)):
        steps = [deed for action in of_event for deed in deeds(table.states, action)]
        event_deeds.append(_in_turn(steps))
        event_needs.append(actions.needs(of_event) if event in table.variant_events else None)
    return event_deeds, event_needs


@functools.lru_cache(maxsize=256)
def _routines(table: Table) -> tuple[int, int]:
    """Return the routines for the running sums of the rates, and for the shares who retire."""
    input_count = len(scaled(table).names)

    def totals(rows: Rows) -> Vector:
        evaluate = on_vectors(table, [rows[i] for i in range(input_count)])
        rates = [evaluate(rate) for rate in scaled(table).rates]
        sums = list(itertools.accumulate(rates))
        for i, total in enumerate(sums, input_count):
            rows[i] = total
        return functools.reduce(operator.or_, (rate < 0 for rate in rates), ~(sums[-1] < math.inf))

    address = routine("totals", identity(table), totals, 1, record=input_count + len(table.events))
    return address, routine_of(table, "retirement").address
