"""An ensemble in the formats 1 to 3, whose rows are all of it. docs/formats.md has the columns.

The schema's metadata has JSON under the key `mateguard`: `format`, `parameters`, `start`, `size`,
`seed`, `engine`, `versions` and `shape`; from format 2, also `variants` (their definitions) and
`schedule` (the year `t` and the changing values of each set). Parquet's page checksums guard the
rows. They leave out the footer, so `checksums`, which older files lack, covers the settings and the
content.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from abm.individuals.records import NONE, OF_VARIANTS, Records, record_array
from ode.model.parameters import states_of
from ode.model.schedule import changes_at, changing, first_set
from ode.model.state import as_state
from ode.model.states import States
from ode.model.stored import as_data, format_for, from_data
from ode.results.files import KEY
from ode.support import checks
from ode.support.files import PathLike, atomic

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from abm.results.ensemble import Ensemble

PLAIN_FIELDS = ("size", "seed", "engine", "versions")
KINDS = ("individuals", "pairs")

MAX_SCHEDULE = 2_500_000
"""With more values than this in the footer, pandas and R would not open the file."""


class Block(NamedTuple):
    """Some replicates of an ensemble, as frames."""

    span: slice
    counts: pd.DataFrame
    records: dict[str, pd.DataFrame]
    """By kind, if it has them."""


def can_hold(runs: Ensemble) -> bool:
    model = runs.parameters
    values = len(changes_at(model)) * (1 + len(changing(model)))
    return not (runs.groups or runs.ages) and values <= MAX_SCHEDULE


def save(runs: Ensemble, records: list[Records], blocks: Iterable[Block], path: PathLike) -> None:
    import pyarrow.parquet as pq

    model = as_data(runs.parameters)
    for_schedule = 2 if "schedule" in model else 1
    settings = {"format": max(format_for(model.get("variants", [])), for_schedule)} | model
    settings |= {name: getattr(runs, name) for name in PLAIN_FIELDS}
    settings |= {"start": vars(runs.start), "shape": runs.counts.shape}
    settings["checksums"] = _settings_checksum(settings), _content_checksum(runs, records)
    tables = (_table(runs, records, block) for block in blocks)
    first = next(tables)
    schema = first.schema.with_metadata({KEY: json.dumps(settings)})
    with (
        atomic(path) as temporary,
        pq.ParquetWriter(temporary, schema, write_page_checksum=True) as writer,
    ):
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _table(runs: Ensemble, records: list[Records], block: Block) -> pa.Table:
    import pyarrow as pa

    time_count = len(runs.times)
    frame = block.counts.assign(events=runs.events[block.span].repeat(time_count))
    table = pa.Table.from_pandas(frame, preserve_index=False)
    for kind, record_frame in block.records.items():
        fields = pa.Table.from_pandas(record_frame, preserve_index=False)
        columns = [
            column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column
            for column in map(pa.ChunkedArray.combine_chunks, fields.columns)
        ]
        # A replicate's records are a list in its last row; its other rows hold empty lists.
        lengths = [len(getattr(one, kind)) for one in records[block.span]]
        offsets = np.cumsum([0, *lengths]).repeat(time_count)[: len(frame) + 1]
        structs = pa.StructArray.from_arrays(columns, fields.column_names)
        table = table.append_column(kind, pa.LargeListArray.from_arrays(offsets, structs))
    return table


def read(
    make: type[Ensemble], path: PathLike, file: pq.ParquetFile, settings: dict[str, Any]
) -> Ensemble:
    """Return the ensemble in an open file, whose header has the `settings`."""
    # Parquet's own checksums leave out the footer, which has the settings and the layout.
    of_settings, of_content = settings.pop("checksums", (None, None))
    if of_settings and of_settings != _settings_checksum(settings):
        raise ValueError(f"{path} is damaged: its settings do not match their checksum")
    replicate_count, time_count, _ = settings["shape"]
    checks.fits_in_memory(
        f"loading {path}", 256 * replicate_count * time_count, "read parts of it with PyArrow"
    )
    fields = _fields(path, settings, file.read())
    runs = make(**fields)
    if of_content and of_content != _content_checksum(runs, fields["_records"] or []):
        raise ValueError(f"{path} is damaged: its content does not match its checksum")
    return runs


def _fields(path: PathLike, settings: dict[str, Any], table: pa.Table) -> dict[str, Any]:
    shape = tuple(settings["shape"])
    if table.num_rows != shape[0] * shape[1]:
        raise ValueError(f"{path} has {table.num_rows} rows, but was saved with shape {shape}")
    replicates, times, events = (
        table[name].to_numpy().reshape(shape[:2]) for name in ("replicate", "t", "events")
    )
    if (replicates != replicates[:, :1]).any() or (times != times[0]).any():
        raise ValueError(f"the rows of {path} are no longer in order of replicate and time")
    model = from_data(settings)
    states = states_of(model)
    arrays_by_kind = [
        _arrays(kind, states, table, shape[1]) for kind in KINDS if kind in table.column_names
    ]
    return {name: settings[name] for name in PLAIN_FIELDS} | {
        "parameters": model,
        "start": as_state(model, [settings["start"][name] for name in states]),
        "replicates": replicates[:, 0].copy(),
        "times": checks.times(times[0]),
        "counts": np.column_stack([table[name].to_numpy() for name in states]).reshape(shape),
        "events": events[:, 0].copy(),
        "_records": [Records(*arrays) for arrays in zip(*arrays_by_kind, strict=True)] or None,
    }


def _arrays(kind: str, states: States, table: pa.Table, times: int) -> list[np.ndarray]:
    """Return each replicate's "individuals" or "pairs"."""
    import pyarrow as pa
    import pyarrow.compute as pc

    structs = pc.list_flatten(table[kind])  # older PyArrow makes no table of one without chunks
    fields = pa.Table.from_arrays(structs.flatten(), [field.name for field in structs.type])
    ends = np.cumsum(pc.list_value_length(table[kind]).to_numpy())[times - 1 :: times]
    return np.split(record_array(kind, states, fields.to_pandas()), ends[:-1])


def _settings_checksum(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:16]


def _content_checksum(runs: Ensemble, by_replicate: list[Records]) -> str:
    """The order of the columns here is part of the format."""
    digest = hashlib.sha256()
    for array in (runs.replicates, runs.times, runs.counts, runs.events):
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    hidden = () if first_set(runs.parameters).variants else OF_VARIANTS
    for replicate, records in zip(runs.replicates, by_replicate, strict=False):
        for array in (records.individuals, records.pairs):
            fields = (array[name] for name in array.dtype.names or () if name not in hidden)
            for column in (np.full(len(array), replicate), np.arange(len(array)), *fields):
                plain = np.nan_to_num(column.astype("<f8"), copy=False, nan=NONE, posinf=NONE)
                digest.update(plain.data)
    return digest.hexdigest()[:16]
