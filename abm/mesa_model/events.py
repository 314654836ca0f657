"""The table's events in the agents' words, and their rates."""

from __future__ import annotations

import array
import ctypes
import functools
import itertools
import math
import operator
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from abm import actions
from abm.actions import FEMALES, Action
from abm.records import NONE
from ode.field import N, field_of, identity, on_vectors, routine_of
from ode.model.parameters import Parameters
from ode.model.scaled import scaled
from ode.model.table import STATES, Table
from ode.support.vectors import Rows, Vector, routine

if TYPE_CHECKING:
    from abm.mesa_model.model import MatingModel

Deed = Callable[["MatingModel"], object]

PLAYED = {"G": "guarding", "CG": "guarding", "M": "multiple_mating", "CM": "multiple_mating"}


def deeds(action: Action) -> list[Deed]:
    """Return who does what in an action."""
    first, second = ("" if state == NONE else STATES[state] for state in action[1:])
    match action.kind, first, second:
        case actions.MOVE, "F", "FM":
            return [lambda model: model.pick("M").mate(model.pick("F"))]
        case actions.MOVE, "FM", "F":
            return [lambda model: model.pick("FM").become_receptive()]
        case actions.MOVE, "CG" | "CM", "F" | "FM":
            return [lambda model: model.pick(first).mature("female"), *_on_to(second, "F")]
        case actions.MOVE, "CG" | "CM", "G" | "M":
            return [lambda model: _playing(model.pick(first), PLAYED[second]).mature("male")]
        case actions.MOVE, _, _:
            return [lambda model: model.pick(first).adopt(PLAYED[second])]
        case actions.EXIT, "CG" | "CM", _:
            return [lambda model: model.pick(first).exit("death")]
        case actions.EXIT, _, _:
            sex = "female" if action.first in FEMALES else "male"
            return [lambda model: model.pick(first).exit(model.exit_cause(sex))]
        case actions.BEAR_TO_PAIR, _, _:
            return [lambda model: model.pick("FG").give_birth(), *_on_to(first, "CG")]
        case actions.BEAR_TO_SIRE, _, _:
            return [lambda model: model.pick("FM").bear_to_sire(), *_on_to(first, "CM")]
        case actions.BEAR_STOLEN, _, _:
            return [
                lambda model: model.pick("M").steal_paternity(model.pick("FG")),
                *_on_to(first, "CM"),
            ]
        case actions.PAIR, _, _:
            return [lambda model: _playing(model.pick(second), "guarding").guard(model.pick(first))]
        case actions.PART, _, _:
            return [
                lambda model: _part(model, first, second),
                *_on_to(first, "F"),
                *_on_to(second, "G"),
            ]
    return [lambda model: model._arrive(first, model.now)]


def _playing(somebody: Any, strategy: str) -> Any:
    if somebody.life.strategy != strategy:
        somebody.adopt(strategy)
    return somebody


def _on_to(state: str, usual: str) -> list[Deed]:
    """If a variant wants another state than the usual, move the usual one's newest member there."""
    if state in (usual, ""):
        return []
    if state == "FM":
        return [lambda model: model.pick("M").mate(model.members[usual][-1])]
    return [lambda model: model.members[usual][-1].adopt(PLAYED[state])]


def _part(model: MatingModel, hers: str, his: str) -> None:
    """End a pair. Whoever has no state to go to exits."""
    pair = model.pick("FG")
    if hers and his:
        pair.end()
    if not hers:
        pair.female.exit(model.exit_cause("female"))
    if not his:
        pair.male.exit(model.exit_cause("male"))


class Events:
    """A model's events at one size. Their rates are the compiled formulas of the other engines."""

    def __init__(self, p: Parameters, size: float) -> None:
        self.p, self.size, self.field = p, size, field_of(p, size)
        table = self.field.table
        self.deeds, self.needs = _deeds(table)
        self._totals, self._shares = (
            _Call(address, self.field.constants.tolist(), len(self.deeds) + 2)
            for address in _routines(table)
        )
        self.bounds = self._totals.results[: len(self.deeds)]
        """The running sums of the rates, as `total` last found them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Events, (self.p, self.size)

    def total(self, counts: tuple[int, ...]) -> float:
        """Return the sum of the rates, or NaN if one of them is improper."""
        return math.nan if self._totals.run(counts) else self.bounds[-1]

    def retirement(self, counts: tuple[int, ...], index: int) -> float:
        """Return an entry of `Field.retirement`."""
        self._shares.run(counts)
        return self._shares.results[index]


class _Call:
    """A routine with memory of its own, for calls that cost a fraction of those through NumPy."""

    def __init__(self, address: int, constants: list[float], results: int) -> None:
        self.memory = array.array("d", [0.0] * N + constants + [0.0] * results)
        self.results: Any = memoryview(self.memory)[-results:]
        self.code = functools.partial(_Routine(address), self.memory.buffer_info()[0], 1)

    def run(self, counts: tuple[int, ...]) -> int:
        _write(self.memory, 0, *counts)
        return self.code()


_write = struct.Struct(f"{N}d").pack_into
_Routine = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)


@functools.lru_cache(maxsize=256)
def _deeds(table: Table) -> tuple[list[list[Deed]], list[list[int]]]:
    """Return each event's deeds, and the states that must hold somebody and are not known to."""
    meanings = actions.actions(table)
    needs = [
        [state for action in parts for state in action.needs if event in table.unvetted]
        for event, parts in enumerate(meanings)
    ]
    return [[deed for action in parts for deed in deeds(action)] for parts in meanings], needs


@functools.lru_cache(maxsize=256)
def _routines(table: Table) -> tuple[int, int]:
    inputs = len(scaled(table).names)

    def totals(rows: Rows) -> Vector:
        rates = list(map(on_vectors(table, [rows[i] for i in range(inputs)]), scaled(table).rates))
        for i, total in enumerate(itertools.accumulate(rates), inputs):
            rows[i] = total
        return functools.reduce(operator.or_, (rate < 0 for rate in rates), ~(total < math.inf))

    address = routine("totals", identity(table), totals, 1, inputs + len(table.events))
    return address, routine_of(table, "retirement")[0]
