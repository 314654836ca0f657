"""An ensemble in the formats 1 to 3, whose rows are all of it. docs/formats.md describes them."""

import hashlib
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.records import NONE, OF_VARIANTS, Records, record_array
from abm.results import Results
from ode.model.parameters import states_of
from ode.model.schedule import changes_at, changing, first_set
from ode.model.state import as_state
from ode.model.states import States
from ode.model.stored import as_data, format_for, from_data
from ode.result_files import KEY
from ode.support import checks
from ode.support.files import PathLike, atomic

if TYPE_CHECKING:
    import pyarrow as pa

MAX_SCHEDULE = 2_500_000
"""With more values than this in the footer, pandas and R would not open the file."""


def can_hold(results: Results) -> bool:
    model = results.parameters
    values = len(changes_at(model)) * (1 + len(changing(model)))
    return not (results.groups or results._of_engine) and values <= MAX_SCHEDULE


def save(results: Results, path: PathLike) -> None:
    import pyarrow.parquet as pq

    model = as_data(results.parameters)
    settings = {
        "format": max(format_for(model.get("variants", [])), 1 + ("schedule" in model))
    } | model
    settings |= {name: getattr(results, name) for name in ("size", "seed", "engine", "versions")}
    settings |= {"start": vars(results.start), "shape": results.counts.shape}
    settings["checksums"] = _settings_checksum(settings), _content_checksum(results)
    tables = (_table(results, block) for block in results._blocks())
    first = next(tables)
    schema = first.schema.with_metadata({KEY: json.dumps(settings)})
    with (
        atomic(path) as temporary,
        pq.ParquetWriter(temporary, schema, write_page_checksum=True) as writer,
    ):
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _table(results: Results, block: slice) -> "pa.Table":
    import pyarrow as pa

    times = len(results.times)
    frame = results._frame(block).assign(events=results.events[block].repeat(times))
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if results._records is None:
        return table
    for kind, arrays in zip(
        Records._fields, zip(*results._records[block], strict=True), strict=True
    ):
        fields = pa.Table.from_pandas(results._record_frame(kind, block), preserve_index=False)
        columns = [column.combine_chunks() for column in fields.columns]
        plain = [c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c for c in columns]
        # A replicate's records are a list in its last row; its other rows hold empty lists.
        offsets = np.cumsum([0, *map(len, arrays)]).repeat(times)[: len(frame) + 1]
        structs = pa.StructArray.from_arrays(plain, fields.column_names)
        table = table.append_column(kind, pa.LargeListArray.from_arrays(offsets, structs))
    return table


def read(path: PathLike, file: Any, settings: dict[str, Any]) -> Results:
    # Parquet's own checksums leave out the footer, which has the settings and the layout.
    checksums = settings.pop("checksums", None)
    if checksums and checksums[0] != _settings_checksum(settings):
        raise ValueError(f"{path} is damaged: its settings do not match their checksum")
    needed = 256 * settings["shape"][0] * settings["shape"][1]
    checks.fits_in_memory(f"loading {path}", needed, "read parts of it with PyArrow")
    results = _results(path, settings, file.read())
    if checksums and checksums[1] != _content_checksum(results):
        raise ValueError(f"{path} is damaged: its content does not match its checksum")
    return results


def _results(path: PathLike, settings: dict[str, Any], table: "pa.Table") -> Results:
    shape = tuple(settings["shape"])
    if table.num_rows != shape[0] * shape[1]:
        raise ValueError(f"{path} has {table.num_rows} rows, but was saved with shape {shape}")
    replicates, times, events = (
        table[name].to_numpy().reshape(shape[:2]) for name in ("replicate", "t", "events")
    )
    if (replicates != replicates[:, :1]).any() or (times != times[0]).any():
        raise ValueError(f"the rows of {path} are no longer in order of replicate and time")
    states = states_of(model := from_data(settings))
    kinds = [
        _arrays(kind, states, table, shape[1])
        for kind in Records._fields
        if kind in table.column_names
    ]
    return Results(
        parameters=model,
        start=as_state(model, [settings["start"][name] for name in states]),
        size=settings["size"],
        seed=settings["seed"],
        engine=settings["engine"],
        versions=settings["versions"],
        replicates=replicates[:, 0].copy(),
        times=checks.times(times[0]),
        counts=np.column_stack([table[name].to_numpy() for name in states]).reshape(shape),
        events=events[:, 0].copy(),
        _records=[Records(*arrays) for arrays in zip(*kinds, strict=True)] or None,
    )


def _arrays(kind: str, states: States, table: "pa.Table", times: int) -> list[np.ndarray]:
    """Return each replicate's "individuals" or "pairs"."""
    import pyarrow as pa
    import pyarrow.compute as pc

    structs = pc.list_flatten(table[kind])  # older PyArrow makes no table of one without chunks
    fields = pa.Table.from_arrays(structs.flatten(), [field.name for field in structs.type])
    ends = np.cumsum(pc.list_value_length(table[kind]).to_numpy())[times - 1 :: times]
    return np.split(record_array(kind, states, fields.to_pandas()), ends[:-1])


def _settings_checksum(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:16]


def _content_checksum(results: Results) -> str:
    """The order of the columns here is part of the format."""
    digest = hashlib.sha256()
    for array in (results.replicates, results.times, results.counts, results.events):
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    hidden = () if first_set(results.parameters).variants else OF_VARIANTS
    for replicate, records in zip(results.replicates, results._records or (), strict=False):
        for array in records:
            fields = (array[name] for name in array.dtype.names or () if name not in hidden)
            for column in (np.full(len(array), replicate), np.arange(len(array)), *fields):
                plain = np.nan_to_num(column.astype("<f8"), copy=False, nan=NONE, posinf=NONE)
                digest.update(plain.data)
    return digest.hexdigest()[:16]
