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
from ode.compiler.vectors import Rows, Vector, routine
from ode.expressions import identity, on_vectors, routine_of
from ode.field import N, field_of
from ode.model.parameters import Parameters
from ode.model.scaled import scaled
from ode.model.table import STATES, Table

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


def _in_turn(steps: list[Deed]) -> Deed:
    return steps[0] if len(steps) == 1 else lambda model: [step(model) for step in steps]


class Events:
    """A model's events at one size. Their rates are the compiled formulas of the other engines."""

    def __init__(self, p: Parameters, size: float) -> None:
        self.p, self.size, self.field = p, size, field_of(p, size)
        table = self.field.table
        self.deeds, self.needs = _deeds(table)
        constants, count = self.field.constants.tolist(), len(self.deeds)
        totals, shares = _routines(table)
        self.write, self.add_up, self.bounds = _bound(totals, constants, count)
        """Write the seven counts, and add up: that fills `bounds` with the running sums of the
        rates, and returns whether one of them is improper."""
        self._write, self._share_out, self._shares = _bound(shares, constants, count + 2)

    def __reduce__(self) -> tuple[Any, ...]:
        return Events, (self.p, self.size)

    def retirement(self, counts: tuple[int, ...], index: int) -> float:
        """Return an entry of `Scaled.retirement`."""
        self._write(*counts)
        self._share_out()
        return self._shares[index]


def _bound(address: int, constants: list[float], results: int) -> tuple[Any, Any, Any]:
    """Give a routine memory of its own. Its calls then cost a fraction of those through NumPy."""
    memory = array.array("d", [0.0] * N + constants + [0.0] * results)
    write = functools.partial(struct.Struct(f"{N}d").pack_into, memory, 0)
    arguments = ctypes.c_void_p(memory.buffer_info()[0]), ctypes.c_int64(1), ctypes.c_int64(1)
    code = ctypes.PYFUNCTYPE(ctypes.c_int64)(address)
    code.argtypes = None  # type: ignore[assignment]
    return write, functools.partial(code, *arguments), memoryview(memory)[-results:]


@functools.lru_cache(maxsize=256)
def _deeds(table: Table) -> tuple[list[Deed], list[list[int]]]:
    """Return each event's deeds, and the states that must hold somebody and are not known to."""
    meanings = actions.actions(table)
    needs = [
        [state for action in parts for state in action.needs if event in table.unvetted]
        for event, parts in enumerate(meanings)
    ]
    return [_in_turn([deed for x in parts for deed in deeds(x)]) for parts in meanings], needs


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
