"""Turning LLVM code into machine code, with a disk cache that cannot go stale or stop a run.

A cached file's name is a hash of all that its code depends on: the package's source, the processor
and what was compiled. Its content has a checksum. Any fault of the cache costs one compilation.
"""

import errno
import functools
import hashlib
import os
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ode.support.files import atomic

ENTRY = "entry"
"""The name of the function that a piece of code offers."""

compiled: list[str] = []
"""What this process has had to compile."""

_lock = threading.RLock()
_loaded: dict[str, tuple[int, Any]] = {}


def address(name: str, details: object, build: Callable[[], Any]) -> int:
    """Return where a function's code is in memory. `build` gives its LLVM module if need be."""
    import llvmlite.binding as llvm

    with _lock:
        digest = hashlib.sha256(repr((_sources(), processor(), details)).encode()).hexdigest()
        file = f"{name}-{digest[:32]}.code"
        if file not in _loaded:
            if (code := _read(file)) is None:
                code = _compile(build())
                compiled.append(name)
                _write(file, code)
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
    module.triple, module.data_layout = target.triple, str(target.target_data)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name != ENTRY and not symbol.is_declaration and "llvm." not in symbol.name:
            symbol.linkage = "internal"  # so that what the entry does not use is dropped
    passes = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    for function in module.functions:
        if function.is_declaration and function.name.startswith(("numba", "NRT", "Py", "_Py")):
            raise RuntimeError(f"compiled code needs {function.name}, which only Numba can supply")
    return target.emit_object(module)


@functools.cache
def _sources() -> str:
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("ode", "abm", "compare/theory"):
        for file in sorted((root / package).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "mateguard")]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).with_name("__pycache__"), Path(home, "mateguard")]


def _read(file: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            content = (folder / file).read_bytes()
            if content[:32] == _checksum(file, content[32:]):
                return content[32:]
    return None


def _write(file: str, code: bytes) -> None:
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with atomic(folder / file) as temporary:
                temporary.write_bytes(_checksum(file, code) + code)
            return
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                return  # a later run will find room
    warnings.warn(
        "no folder is writable for compiled code, so it is compiled on every start; "
        "set NUMBA_CACHE_DIR to a writable folder",
        stacklevel=1,
    )


def _checksum(file: str, code: bytes) -> bytes:
    return hashlib.sha256(file.encode() + code).digest()
