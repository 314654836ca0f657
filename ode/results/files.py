"""A result as one Parquet file, from format 4 on.

The rows are its main table, for other programs. The schema's metadata has JSON under the key
`mateguard`: `format`, `kind` (the result's class), and those of its `settings` that are under
100,000 characters long.

The result itself is a ZIP archive, which stands between the rows and the footer, where Parquet's
readers pass over it. In it, `result.json` has each field as a plain value or as `[type, content]`,
and arrays and frames are `.npy` and `.arrow` files. An optional field that is not in use is left
out, and tuples of one type stay tuples. After the archive come its length, in eight little-endian
bytes, and the SHA-256 of the footer followed by all that precedes the length.
"""

import dataclasses
import hashlib
import io
import json
import struct
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from ode.model.parameters import Parameters
from ode.model.schedule import Schedule, changes_at, changing, first_set, from_columns
from ode.model.state import State, named
from ode.model.stored import as_data, from_data
from ode.support import checks
from ode.support.arrow import from_arrow, to_arrow
from ode.support.files import PathLike, atomic, check_format
from ode.support.formats import FORMAT, OLDEST_WRITTEN

KEY = b"mateguard"
TRAILER = struct.Struct("<Q32s")
"""After the archive: its length, and the SHA-256 of all the file's other bytes."""

CLASSES: dict[str, Any] = {}

LATER = {"later": True}
"""The metadata of a dataclass's field that earlier releases lack."""


def storable(cls: Any) -> None:
    """Let files hold a dataclass or a named tuple. Nothing else is ever made from one."""
    CLASSES[cls.__name__] = cls


def fields_in_use(value: Any) -> list[dataclasses.Field]:
    """Return a dataclass's fields, without the LATER ones that have their defaults."""
    return [
        field
        for field in dataclasses.fields(value)
        if field.metadata != LATER or getattr(value, field.name) != field.default
    ]


def write(path: PathLike, result: object, table: pd.DataFrame, settings: dict[str, Any]) -> None:
    import pyarrow.parquet as pq

    texts = {name: json.dumps(value, default=str) for name, value in settings.items()}
    brief_settings = {name: json.loads(text) for name, text in texts.items() if len(text) < 10**5}
    kind = {"format": _format_for(result), "kind": type(result).__name__}
    header = json.dumps(kind | brief_settings)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("result.json", json.dumps(_encoded(result, archive)))
    rows = to_arrow(table, index=False).replace_schema_metadata({KEY: header})
    with atomic(path) as temporary, temporary.open("w+b") as file:
        pq.write_table(rows, file, write_page_checksum=True)
        rows_end, footer = _footer(file)
        file.seek(rows_end)
        archive_length = file.write(packed.getbuffer())
        checksum = _checksum(file, rows_end + archive_length, footer)
        file.write(TRAILER.pack(archive_length, checksum) + footer)


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield a Parquet file of any known format, and its header. Whatever goes wrong is damage."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder; if it holds a study, use compare.load_study")
    with open(path, "rb") as source:
        try:
            file = pq.ParquetFile(  # an ensemble's long schedule may be beyond the usual limit
                source, page_checksum_verification=True, thrift_string_size_limit=2**31 - 1
            )
            if KEY not in (metadata := file.schema_arrow.metadata or {}):
                raise ValueError(
                    f"{path} is a Parquet file, but not one that Ensemble.save wrote, or the "
                    "save of another result"
                )
            header = json.loads(metadata[KEY])
            check_format(path, header["format"], FORMAT)
            yield file, header
        except (
            pa.ArrowException,
            OSError,
            LookupError,
            TypeError,
            json.JSONDecodeError,
            UnicodeError,
        ) as error:
            raise ValueError(f"{path} is damaged, or is not a saved result: {error}") from error


def read(path: PathLike) -> Any:
    """Return the result in a file of format 4 or later."""
    with open(path, "rb") as file:
        footer_start, footer = _footer(file)
        end = max(0, footer_start - TRAILER.size)  # of the archive
        file.seek(end)
        length, checksum = TRAILER.unpack(file.read(TRAILER.size))
        if length > end or checksum != _checksum(file, end, footer):
            raise ValueError(f"{path} is damaged: its content does not match its checksum")
        file.seek(end - length)
        with zipfile.ZipFile(io.BytesIO(file.read(length))) as archive:
            needed = sum(part.file_size for part in archive.infolist())
            checks.fits_in_memory(f"loading {path}", needed, "read its table with PyArrow")
            return _decoded(json.loads(archive.read("result.json")), archive)


def _footer(file: BinaryIO) -> tuple[int, bytes]:
    """Return where Parquet's footer begins, and its bytes. It ends with its length and "PAR1"."""
    file.seek(-8, io.SEEK_END)
    return file.seek(-8 - int.from_bytes(file.read(4), "little"), io.SEEK_END), file.read()


def _checksum(file: BinaryIO, length: int, footer: bytes) -> bytes:
    file.seek(0)
    digest = hashlib.sha256(footer)
    for first in range(0, length, 2**20):
        digest.update(file.read(min(2**20, length - first)))
    return digest.digest()


def _encoded(value: Any, archive: zipfile.ZipFile) -> Any:
    """Return JSON: a plain value, or [what it is, its content]. Bulky ones go into the archive."""

    def each(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {name: _encoded(x, archive) for name, x in entries.items()}

    if isinstance(value, np.ndarray | pd.DataFrame):
        return _archived(value, archive)
    if isinstance(value, Schedule):
        return [
            "schedule",
            each({"p": first_set(value), "years": changes_at(value), "columns": changing(value)}),
        ]
    if isinstance(value, Parameters):
        return ["parameters", as_data(value)]
    if isinstance(value, State):
        return ["state", vars(value)]
    for known in type(value).__mro__:
        if CLASSES.get(known.__name__) is known:
            return [known.__name__, each(_fields(known, value))]
    if isinstance(value, Mapping):
        return ["dict", each(value)]
    if isinstance(value, tuple | list):
        return [
            "tuple" if isinstance(value, tuple) else "list",
            [_encoded(x, archive) for x in value],
        ]
    return checks.plain(value)


def _archived(value: np.ndarray | pd.DataFrame, archive: zipfile.ZipFile) -> list[str]:
    """Write a file into the archive, and return what it is and its name."""
    import pyarrow.feather

    number = len(archive.filelist)
    if isinstance(value, np.ndarray):
        with archive.open(f"{number}.npy", "w", force_zip64=True) as file:
            np.save(file, value, allow_pickle=False)
        return ["array", f"{number}.npy"]
    feather = io.BytesIO()
    pyarrow.feather.write_feather(to_arrow(value, index=True), feather, "uncompressed")
    archive.writestr(f"{number}.arrow", feather.getbuffer())
    return ["frame", f"{number}.arrow"]


def _fields(cls: Any, value: Any) -> dict[str, Any]:
    """Return what to save. A field that is None by default is left out while it is None.

    Earlier readers, which do not know a later field, can then open a file that does not use it.
    """
    if issubclass(cls, tuple):
        defaults = dict.fromkeys(cls._fields, dataclasses.MISSING) | cls._field_defaults
    else:
        in_use = {field.name for field in fields_in_use(value)}
        defaults = {x.name: x.default for x in dataclasses.fields(cls) if x.name in in_use}
    return {
        name: getattr(value, name)
        for name, default in defaults.items()
        if default is not None or getattr(value, name) is not None
    }


def _format_for(value: Any) -> int:
    """Return the lowest format that holds a value. A class that may need more says so itself."""
    parts: Iterable[Any] = ()
    if dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, tuple):
        parts = value
    own_format = value._format if hasattr(type(value), "_format") else OLDEST_WRITTEN
    return max([own_format, *map(_format_for, parts)])


def _decoded(data: Any, archive: zipfile.ZipFile) -> Any:
    match data:
        case "array", name:
            return np.load(archive.open(name), allow_pickle=False)
        case "frame", name:
            import pyarrow.feather

            return from_arrow(pyarrow.feather.read_table(io.BytesIO(archive.read(name))))
        case "parameters", content:
            return from_data(content)
        case "tuple" | "list" as kind, items:
            return {"tuple": tuple, "list": list}[kind](_decoded(x, archive) for x in items)
        case "state", values:
            return named(values)
        case kind, entries:
            make: Any = ({"dict": dict, "schedule": from_columns} | CLASSES)[kind]
            make = getattr(make, "_from_file", make)
            return make(**{name: _decoded(x, archive) for name, x in entries.items()})
    return data
