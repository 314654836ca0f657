"""Vector instructions, written as ordinary arithmetic.

The function given to `routine` runs once, when it is compiled. Each operator on a `Vector` then
emits one LLVM instruction over several lanes. Nothing is left to an auto-vectoriser, and no
rounding is moved or left out, so every width and every processor computes the same bits.
"""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ode.compiler import machine_code

LANES = 32
"""Cases that one thread runs side by side: the length of a row."""

Routine = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
"""Makes a routine's address callable from Python."""

REAL = ir.DoubleType()
WORD = ir.IntType(64)


def _operator(on_reals: str | None, on_words: str | None, *, swap: bool = False) -> Any:
    def apply(self: Vector, other: Vector | float) -> Vector:
        operands = (self.value, self.like(other).value)
        instruction = on_reals if self.value.type.element == REAL else on_words
        emit = getattr(self.builder, str(instruction))
        return Vector(self.builder, emit(*(operands[::-1] if swap else operands)))

    return apply


class Vector:
    """Several float64 ("reals") or uint64 ("words"), one for each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, number: float = math.nan) -> None:
        self.builder = builder
        self.value = value
        self.number = number  # if all lanes hold one that is known already

    __add__ = __radd__ = _operator("fadd", "add")
    __sub__ = _operator("fsub", "sub")
    __rsub__ = _operator("fsub", "sub", swap=True)
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __truediv__ = _operator("fdiv", None)
    __rtruediv__ = _operator("fdiv", None, swap=True)
    __and__ = _operator(None, "and_")
    __or__ = _operator(None, "or_")
    __xor__ = _operator(None, "xor")
    __lshift__ = _operator(None, "shl")
    __rlshift__ = _operator(None, "shl", swap=True)
    __rshift__ = _operator(None, "lshr")

    def __neg__(self) -> Vector:
        return 0 - self

    def __invert__(self) -> Vector:
        return self ^ -1

    def __abs__(self) -> Vector:
        return (self.as_words() & (2**63 - 1)).as_reals()

    def __lt__(self, other: Vector | float) -> Vector:
        """Compare reals. The result is a word of all ones (-1) where true, and 0 elsewhere."""
        return self._compared("<", other)

    def __gt__(self, other: Vector | float) -> Vector:
        return self._compared(">", other)

    def __ge__(self, other: Vector | float) -> Vector:
        return self._compared(">=", other)

    def equals(self, other: Vector | float) -> Vector:
        return self._compared("==", other)

    def choose(self, where_true: Vector, otherwise: Vector | float) -> Vector:
        """Pick by this comparison, lane by lane."""
        values = where_true.value, where_true.like(otherwise).value
        return Vector(self.builder, self.builder.select(self.truth(), *values))

    def rank_among(self, bounds: Sequence[Vector]) -> Vector:
        """Return, as words, how many of the bounds are not above this."""
        if self.value.type.count > 1:  # take one off for each that is above: true is -1
            return sum((self < bound for bound in bounds), self.as_words().like(len(bounds)))
        # With a single lane, one vector can hold all the bounds, and a bit each of the answers.
        above = self._side_by_side([self] * len(bounds)) < self._side_by_side(bounds)
        bits = self.builder.ctpop(self.builder.bitcast(above.truth(), ir.IntType(len(bounds))))
        resized = self.builder.zext if len(bounds) < WORD.width else self.builder.trunc
        count = self.builder.bitcast(resized(bits, WORD), self._type(WORD))
        return len(bounds) - Vector(self.builder, count)

    def _side_by_side(self, singles: Sequence[Vector]) -> Vector:
        """Return one vector of reals, from several that have a single lane each."""
        value = ir.Constant(ir.VectorType(REAL, len(singles)), ir.Undefined)
        for lane, single in enumerate(singles):
            number = self.builder.bitcast(single.value, REAL)
            value = self.builder.insert_element(value, number, WORD(lane))
        return Vector(self.builder, value)

    def truth(self) -> ir.Value:
        return self.builder.icmp_signed("<", self.value, self.like(0).value)

    def sqrt(self) -> Vector:
        return self._intrinsic("sqrt", self)

    def plus_exact(self, factor: float, other: Vector) -> Vector:
        """Return self + factor * other, for a product that needs no rounding.

        That may take one instruction, and gives the same bits as two.
        """
        return self._intrinsic("fmuladd", self.like(factor), other, self)

    def _intrinsic(self, name: str, *operands: Vector) -> Vector:
        kind = self.value.type
        module = self.builder.module
        name = f"llvm.{name}.v{kind.count}f64"
        signature = ir.FunctionType(kind, [kind] * len(operands))
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return Vector(self.builder, self.builder.call(function, [x.value for x in operands]))

    def _compared(self, relation: str, other: Vector | float) -> Vector:
        truth = self.builder.fcmp_ordered(relation, self.value, self.like(other).value)
        return Vector(self.builder, self.builder.sext(truth, self._type(WORD)))

    def like(self, other: Vector | float) -> Vector:
        """Return `other` as a vector; a number fills every lane."""
        if isinstance(other, Vector):
            return other
        kind = self.value.type
        number = float(other) if kind.element == REAL else other
        return Vector(self.builder, ir.Constant(kind, [number] * kind.count), number)

    def as_words(self) -> Vector:
        return Vector(self.builder, self.builder.bitcast(self.value, self._type(WORD)))

    def as_reals(self) -> Vector:
        return Vector(self.builder, self.builder.bitcast(self.value, self._type(REAL)))

    def whole_to_reals(self) -> Vector:
        """Read these bits as whole numbers, and return the reals of the same value."""
        return Vector(self.builder, self.builder.sitofp(self.as_words().value, self._type(REAL)))

    def _type(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.value.type.count)


class Rows:
    """Some neighbouring lanes of a float64 array, read and written by row."""

    def __init__(self, builder: ir.IRBuilder, first: ir.Value, width: int, pitch: int) -> None:
        self.builder = builder
        self.first = first
        self.pitch = pitch
        self.kind = ir.VectorType(REAL, width)

    def __getitem__(self, row: int) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(row), align=8, typ=self.kind))

    def __setitem__(self, row: int, vector: Vector) -> None:
        self.builder.store(vector.as_reals().value, self._address(row), align=8)

    def pointed_to(self, row: int) -> Rows:
        """With a single lane, return the flat array whose address is in a row."""
        first = self.builder.load(self._address(row), typ=ir.PointerType())
        return Rows(self.builder, first, 1, 1)

    def _address(self, row: int) -> ir.Value:
        return self.builder.gep(self.first, [WORD(row * self.pitch)], source_etype=REAL)


class Scratch:
    """Vectors in a routine's own memory. With plain places, they stay in registers."""

    def __init__(self, like: Vector, length: int) -> None:
        self.builder = like.builder
        self.kind = like.value.type
        with self.builder.goto_entry_block():
            self.first = self.builder.alloca(self.kind, length)

    def __getitem__(self, place: Index | int) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(place), typ=self.kind))

    def __setitem__(self, place: Index | int, vector: Vector) -> None:
        self.builder.store(vector.value, self._address(place))

    def _address(self, place: Index | int) -> ir.Value:
        first = self.builder.bitcast(self.first, ir.PointerType())
        return self.builder.gep(first, [_word(place)], source_etype=self.kind)

    def loop(self, start: Index | int, stop: Index | int) -> Iterator[Index]:
        """Like `range`, but the body is compiled once, and repeated when the code runs."""
        builder = self.builder
        before = self.builder.block
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = builder.phi(WORD)
        index.add_incoming(_word(start), before)
        builder.cbranch(builder.icmp_signed("<", index, _word(stop)), body, end)
        builder.position_at_end(body)
        yield Index(builder, index)
        index.add_incoming(builder.add(index, WORD(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(end)


class Index(NamedTuple):
    """A loop's counter, or a place worked out from it."""

    builder: ir.IRBuilder
    value: ir.Value

    def __add__(self, other: Any) -> Any:
        return Index(self.builder, self.builder.add(self.value, _word(other)))

    def __mul__(self, other: Any) -> Any:
        return Index(self.builder, self.builder.mul(self.value, _word(other)))


def _word(place: Index | int) -> ir.Value:
    return place.value if isinstance(place, Index) else WORD(place)


def routine(
    name: str,
    details: object,
    function: Callable[[Rows], Vector | None],
    width: int,
    *,
    record: int | None = None,
    blocks: int | None = None,
    once: bool = False,
) -> int:
    """Compile `function` for blocks of `width` lanes, and return the code's address.

    The code is a C function of an array, a number of lanes and a number of laps, both 1 or more.
    The array is [row, LANES], or with `record` it is [lane, record]. If `function` returns a
    comparison, the laps over the lanes end once it holds in one of them. The code then returns a
    bit for each such lane, and the laps that are left times 2**32.

    `details` is all that the code depends on, beside the name and the package's source. With a
    fixed number of `blocks`, it can keep them in registers from lap to lap. With `once`, it runs
    one block for one lap, whatever it is asked for, and is the quicker for it.
    """

    def build() -> Any:
        import llvmlite.binding as llvm

        return llvm.parse_assembly(str(_lapping_module(function, width, record, blocks, once)))

    return machine_code.address(name, (details, width, record, blocks, once), build)


def _lapping_module(
    function: Callable[[Rows], Vector | None],
    width: int,
    record: int | None,
    blocks: int | None,
    once: bool,
) -> ir.Module:
    """Emit two loops around `function`: over the laps, and within each over blocks of lanes."""
    module = ir.Module()
    signature = ir.FunctionType(WORD, [ir.PointerType(), WORD, WORD])
    entry = ir.Function(module, signature, machine_code.ENTRY)
    if width > 1:  # vectors without a register go onto the stack, and should not straddle its lines
        entry.attributes.alignstack = 64
        entry.attributes.add("nounwind")  # llvmlite drops the alignment if it stands alone
    array, lane_count, lap_count = entry.args
    if once:
        lane_count = WORD(width)
        lap_count = WORD(1)
    builder = ir.IRBuilder(entry.append_basic_block())
    flags, laps_left, lane = (builder.alloca(WORD) for _ in range(3))  # LLVM makes them registers
    each_lap, each_block, lapped, end = (entry.append_basic_block() for _ in range(4))
    load = functools.partial(builder.load, typ=WORD)

    def add_to(variable: ir.Value, amount: int) -> ir.Value:
        value = builder.add(load(variable), WORD(amount))
        builder.store(value, variable)
        return value

    builder.store(lap_count, laps_left)
    builder.branch(each_lap)
    builder.position_at_end(each_lap)
    builder.store(WORD(0), flags)
    builder.store(WORD(0), lane)
    builder.branch(each_block)

    builder.position_at_end(each_block)
    first = builder.gep(array, [builder.mul(load(lane), WORD(record or 1))], source_etype=REAL)
    comparison = function(Rows(builder, first, width, 1 if record else LANES))
    if comparison is not None:
        bits = builder.zext(builder.bitcast(comparison.truth(), ir.IntType(width)), WORD)
        builder.store(builder.or_(load(flags), builder.shl(bits, load(lane))), flags)
    last_lane = WORD(blocks * width) if blocks else lane_count
    builder.cbranch(builder.icmp_signed("<", add_to(lane, width), last_lane), each_block, lapped)

    builder.position_at_end(lapped)
    raised = WORD(0)
    if comparison is not None:  # the lanes that only fill up the last block compute nonsense
        busy_lanes = builder.sub(builder.shl(WORD(1), lane_count), WORD(1))
        raised = builder.and_(load(flags), busy_lanes)
    remaining = add_to(laps_left, -1)
    has_more = builder.icmp_signed(">", remaining, WORD(0))
    is_quiet = builder.icmp_signed("==", raised, WORD(0))
    builder.cbranch(builder.and_(has_more, is_quiet), each_lap, end)

    builder.position_at_end(end)
    builder.ret(builder.or_(raised, builder.shl(remaining, WORD(32))))
    return module


def lane_rows(count: int) -> np.ndarray:
    return aligned(count, LANES)


def aligned(*shape: int) -> np.ndarray:
    """Return zeros, placed so that no vector straddles two cache lines."""
    memory = np.zeros(math.prod(shape) + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + math.prod(shape)].reshape(shape)
