"""Turning LLVM code into machine code, or taking it from the cache."""

import functools
import hashlib
import os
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
            _loaded[file] = _load(code)
        return _loaded[file][0]


def _load(code: bytes) -> tuple[int, Any]:
    """Return the address of some code's entry, and the engine that owns its memory."""
    import llvmlite.binding as llvm

    target = _target()
    empty = llvm.parse_assembly("")
    _aim(empty, target)
    engine = llvm.create_mcjit_compiler(empty, target)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (entry := engine.get_function_address(ENTRY)):
        raise RuntimeError(f"LLVM cannot load the code that it compiled for {processor()[0]}")
    return entry, engine


@functools.cache
def processor() -> tuple[str, str, str]:
    """Return the system, the processor and its features. Numba's variables can name another."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.check_jit_execution()  # some systems forbid it, and LLVM would end the process
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name.lower() == "generic" else _host_features()
    return llvm.get_process_triple(), name, features


def _host_features() -> str:
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on this system; the name then implies them
        return ""


def _target() -> Any:
    """The settings are Numba's, which are tried on many systems. On Windows they give ELF code."""
    import llvmlite.binding as llvm

    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(cpu, features, opt=3, reloc=relocation, jit=True)


def _aim(module: Any, target: Any) -> None:
    module.triple = target.triple
    module.data_layout = str(target.target_data)  # which has the underscore of macOS's names


def _compile(module: Any) -> bytes:
    import llvmlite.binding as llvm

    target = _target()
    _aim(module, target)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name != ENTRY and not symbol.is_declaration and "llvm." not in symbol.name:
            symbol.linkage = "internal"  # so that what the entry does not use is dropped
    passes = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    for function in module.functions:
        if function.is_declaration and function.name.startswith(("numba", "NRT", "Py", "_Py")):
            raise RuntimeError(f"compiled code needs {function.name}, which only Numba can supply")
    return target.emit_object(module)
