"""Getting a kernel's LLVM code from Numba. Only a run that finds no cached code imports this."""

from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, register_jitable, type_callable

from ode.support.machine_code import ENTRY

WORD = ir.IntType(64)
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_known: set[Callable[..., Any]] = set()


def module_for(
    function: Callable[..., int],
    example: tuple[Any, ...],
    helpers: Mapping[Callable[..., Any], bool],
    call: Callable[..., int],
    take_ticket: Callable[..., int],
) -> Any:
    """Compile a function for arguments like `example`, which it reads from a block of words."""
    if not _known:
        type_callable(call)(lambda _: lambda routine, rows, first, lanes, sweeps: types.int64)
        type_callable(take_ticket)(lambda _: lambda counter: types.int64)
        lower_builtin(call, types.Integer, types.Array, *[types.Integer] * 3)(_call)
        lower_builtin(take_ticket, types.Array)(_take_ticket)
    for helper in helpers.keys() - _known:
        register_jitable(forceinline=helpers[helper], **OPTIONS)(helper)
        _known.add(helper)
    kind = _type_of(example)

    @intrinsic
    def unpacked(typing_context: Any, address: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
            first = builder.inttoptr(arguments[0], WORD.as_pointer())
            words = (builder.load(builder.gep(first, [WORD(i)])) for i in count())
            return _value(context, builder, kind, words)

        return kind(types.int64), emit

    signature = types.int64(types.int64)
    entry = numba.njit(signature, no_cpython_wrapper=True, **OPTIONS)(
        lambda address: function(*unpacked(address))
    )
    module = llvm.parse_assembly(entry.inspect_llvm(signature.args))
    own = module.get_function(entry.overloads[signature.args].fndesc.llvm_func_name)
    own.name, own.linkage = ENTRY, "external"
    return module


def _type_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    return types.float64 if isinstance(value, float) else types.int64


def _value(context: Any, builder: ir.IRBuilder, kind: Any, words: Iterator[ir.Value]) -> ir.Value:
    """The inverse of `compiling._flattened`."""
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


def _call(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    routine, rows, first, *counts = arguments
    data = context.make_array(signature.args[1])(context, builder, rows).data
    pointer = builder.inttoptr(routine, ir.FunctionType(WORD, [data.type, WORD, WORD]).as_pointer())
    return builder.call(pointer, [builder.gep(data, [first]), *counts])


def _take_ticket(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.atomic_rmw("add", data, WORD(1), "monotonic")
