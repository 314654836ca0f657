"""Compiling a kernel with Numba. Only a run that finds no cached code imports this.

`dispatcher` uses what Numba documents, and nothing else. `module_for` goes further, to get code
that can be cached and run without Numba, and so may fail on a release that we have not seen.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from ode.compiler.machine_code import ENTRY

WORD = ir.IntType(64)
POINTER = ir.PointerType()
LEAN = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class Vocabulary(NamedTuple):
    """The functions of `kernels` that a kernel may call."""

    helpers: Mapping[Callable[..., Any], bool]
    call: Callable[..., int]
    take_ticket: Callable[..., int]


_known: set[Callable[..., Any]] = set()


def dispatcher(function: Callable[..., int], example: tuple[Any, ...], known: Vocabulary) -> Any:
    """Compile a function for arguments like `example`, in the plain way."""
    with _compiling(known):
        return numba.njit([tuple(map(numba.typeof, example))], nogil=True, error_model="numpy")(
            function
        )


def module_for(function: Callable[..., int], example: tuple[Any, ...], known: Vocabulary) -> Any:
    """Compile a function for arguments like `example`, which it reads from a block of words."""
    kind = _type_of(example)

    @intrinsic
    def unpacked(typing_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
            places = (
                builder.inttoptr(builder.add(arguments[0], WORD(8 * i)), POINTER) for i in count()
            )
            return _value(context, builder, kind, (builder.load(x, typ=WORD) for x in places))

        return kind(types.int64), emit

    signature = types.int64(types.int64)
    with _compiling(known):
        entry = numba.njit(signature, no_cpython_wrapper=True, **LEAN)(
            lambda address: function(*unpacked(address))
        )
    module = llvm.parse_assembly(entry.inspect_llvm(signature.args))
    compiled_entry = module.get_function(entry.overloads[signature.args].fndesc.llvm_func_name)
    compiled_entry.name = ENTRY
    compiled_entry.linkage = "external"
    return module


@contextmanager
def _compiling(known: Vocabulary) -> Iterator[None]:
    """A kernel calls machine code, so it is compiled even under NUMBA_DISABLE_JIT."""
    if not _known:
        overload(known.call, jit_options=_lean())(
            lambda routine, rows, first, lanes, laps: (
                lambda routine, rows, first, lanes, laps: _call_at(
                    routine, np.int64(rows.ctypes.data) + 8 * first, lanes, laps
                )
            )
        )
        overload(known.take_ticket, jit_options=_lean())(
            lambda counter: lambda counter: _add_one_at(counter.ctypes.data)
        )
    for helper in known.helpers.keys() - _known:
        register_jitable(forceinline=known.helpers[helper], **_lean())(helper)
        _known.add(helper)
    disabled = numba.config.DISABLE_JIT
    numba.config.DISABLE_JIT = False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


def _lean() -> dict[str, Any]:
    """Return the options that spare a third of the time to compile, if this Numba has them."""
    offered = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: x for name, x in LEAN.items() if hasattr(offered, name)}


class _Routine(NamedTuple):
    """What a call needs to know of its callee, which an opaque pointer does not tell."""

    get_reference: Callable[[], str]
    type: ir.Type = POINTER
    function_type: ir.Type = ir.FunctionType(WORD, [POINTER, WORD, WORD])


@intrinsic
def _call_at(typing_context: Any, routine: Any, address: Any, lanes: Any, laps: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        code, rows = (builder.inttoptr(word, POINTER) for word in arguments[:2])
        return builder.call(_Routine(code.get_reference), [rows, *arguments[2:]])

    return types.int64(*[types.int64] * 4), emit


@intrinsic
def _add_one_at(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        place = builder.inttoptr(arguments[0], POINTER)
        return builder.atomic_rmw("add", place, WORD(1), "monotonic")

    return types.int64(types.uint64), emit


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    return types.float64 if isinstance(value, float) else types.int64


def _value(context: Any, builder: ir.IRBuilder, kind: Any, words: Iterator[ir.Value]) -> ir.Value:
    """The inverse of `kernels._flattened`."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_value(context, builder, k, words) for k in kind])
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()
