"""Turning LLVM code into machine code, or taking it from the cache."""

import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any

from ode.compiler import code_cache
from ode.support.versions import current_versions

ENTRY = "entry"
"""The name of the function that a piece of code offers."""

compiled: list[str] = []
"""What this process has had to compile."""

_lock = threading.RLock()
_loaded: dict[str, tuple[int, Any]] = {}


def address(name: str, details: object, build: Callable[[], Any]) -> int:
    """Return where a function's code is in memory. `build` gives its LLVM module if need be."""
    import llvmlite
    import llvmlite.binding as llvm

    with _lock:
        makers = (
            code_cache.sources(),
            llvmlite.__version__,
            current_versions()["numba"],
            processor(),
        )
        file = f"{name}-{hashlib.sha256(repr((makers, details)).encode()).hexdigest()[:32]}.code"
        if file not in _loaded:
            if (code := code_cache.read(file)) is None:
                code = _compile(build())
                compiled.append(name)
                code_cache.write(file, code)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[file] = engine.get_function_address(ENTRY), engine  # which owns the code
        return _loaded[file][0]


@functools.cache
def processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on this system; the name then implies them
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target() -> Any:
    import llvmlite.binding as llvm

    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=3, reloc=relocation, jit=True)


def _compile(module: Any) -> bytes:
    import llvmlite.binding as llvm

    target = _target()
    module.triple = target.triple
    module.data_layout = str(target.target_data)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name != ENTRY and not symbol.is_declaration and "llvm." not in symbol.name:
            symbol.linkage = "internal"  # so that what the entry does not use is dropped
    passes = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    for function in module.functions:
        if function.is_declaration and function.name.startswith(("numba", "NRT", "Py", "_Py")):
            raise RuntimeError(f"compiled code needs {function.name}, which only Numba can supply")
    return target.emit_object(module)
