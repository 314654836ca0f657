"""Vector instructions, written as ordinary arithmetic.

A function decorated with `vectorised` runs once, while Numba compiles its caller. Each operator
on a `Vector` then emits one LLVM instruction over several lanes. Nothing is left to an
auto-vectoriser, and nothing is reordered or fused, so every width and every processor computes
the same bits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 32
"""Replicates that one thread runs side by side: the length of a row."""

REAL, WORD = ir.DoubleType(), ir.IntType(64)


def _operator(on_reals: str | None, on_words: str | None, *, swap: bool = False) -> Any:
    def apply(self: Vector, other: Vector | float) -> Vector:
        operands = (self.value, self.like(other).value)
        instruction = on_reals if self.value.type.element == REAL else on_words
        emit = getattr(self.builder, str(instruction))
        return Vector(self.builder, emit(*(operands[::-1] if swap else operands)))

    return apply


class Vector:
    """Several float64 ("reals") or uint64 ("words"), one for each lane."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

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

    def __lt__(self, other: Vector | float) -> Vector:
        """Compare reals. The result is a word of all ones (-1) where true, and 0 elsewhere."""
        truth = self.builder.fcmp_ordered("<", self.value, self.like(other).value)
        return Vector(self.builder, self.builder.sext(truth, self._type(WORD)))

    def like(self, other: Vector | float) -> Vector:
        """Return `other` as a vector; a number fills every lane."""
        if isinstance(other, Vector):
            return other
        kind = self.value.type
        number = float(other) if kind.element == REAL else other
        return Vector(self.builder, ir.Constant(kind, [number] * kind.count))

    def as_words(self) -> Vector:
        return Vector(self.builder, self.builder.bitcast(self.value, self._type(WORD)))

    def as_reals(self) -> Vector:
        return Vector(self.builder, self.builder.bitcast(self.value, self._type(REAL)))

    def _type(self, element: ir.Type) -> ir.Type:
        return ir.VectorType(element, self.value.type.count)


class Rows:
    """Some neighbouring lanes of a float64 array [row, LANES], read and written by row."""

    def __init__(self, builder: ir.IRBuilder, first: ir.Value, width: int) -> None:
        self.builder, self.first, self.kind = builder, first, ir.VectorType(REAL, width)

    def __getitem__(self, row: int) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(row), align=8, typ=self.kind))

    def __setitem__(self, row: int, vector: Vector) -> None:
        self.builder.store(vector.as_reals().value, self._address(row), align=8)

    def _address(self, row: int) -> ir.Value:
        address = self.builder.gep(self.first, [WORD(row * LANES)])
        return self.builder.bitcast(address, self.kind.as_pointer())


def vectorised(function: Callable[[Rows], Vector | None], width: int) -> Any:
    """Return `call(array, lane)` for compiled code: `function` on `width` lanes from `lane`.

    If the function returns a comparison, the call returns an integer with a bit for each lane.
    """

    @intrinsic
    def call(typing_context: Any, array: Any, lane: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
            data = context.make_array(array)(context, builder, arguments[0]).data
            mask = function(Rows(builder, builder.gep(data, [arguments[1]]), width))
            if mask is None:
                return WORD(0)
            bits = builder.icmp_signed("<", mask.value, mask.like(0).value)
            return builder.zext(builder.bitcast(bits, ir.IntType(width)), WORD)

        return types.int64(array, types.int64), emit

    return call


@intrinsic
def take_ticket(typing_context: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]` atomically, and return its old value."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, WORD(1), "monotonic")

    return types.int64(counter), emit
