"""An ensemble as one Parquet file. docs/formats.md describes the format."""

import bisect
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.ensemble import Ensemble
from abm.records import Records, record_array, record_frame
from ode.model.parameters import Parameters
from ode.model.state import STATES, State
from ode.support import checks
from ode.support.files import PathLike, atomic, check_format

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT = 1
KEY = b"mateguard"


def save(ensemble: Ensemble, path: PathLike) -> None:
    import pyarrow.parquet as pq

    settings = {
        "format": FORMAT,
        "parameters": vars(ensemble.parameters),
        "start": vars(ensemble.start),
        "size": ensemble.size,
        "seed": ensemble.seed,
        "engine": ensemble.engine,
        "versions": ensemble.versions,
        "shape": ensemble.counts.shape,
    }
    tables = (_table(ensemble, block) for block in ensemble._blocks())
    first = next(tables)
    schema = first.schema.with_metadata({KEY: json.dumps(settings)})
    with (
        atomic(path) as temporary,
        pq.ParquetWriter(temporary, schema, write_page_checksum=True) as writer,
    ):
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _table(ensemble: Ensemble, block: slice) -> "pa.Table":
    import pyarrow as pa

    times = len(ensemble.times)
    frame = ensemble._frame(block).assign(events=ensemble.events[block].repeat(times))
    table = pa.Table.from_pandas(frame, preserve_index=False)
    if ensemble._records is None:
        return table
    for kind, array in ensemble._records._asdict().items():
        bounds = _replicate_bounds(ensemble.replicates, array["replicate"], block)
        records = record_frame(kind, array[bounds[0] : bounds[-1]])
        fields = pa.Table.from_pandas(records, preserve_index=False).combine_chunks()
        columns = [column.combine_chunks() for column in fields.columns]
        plain = [c.cast(pa.string()) if pa.types.is_dictionary(c.type) else c for c in columns]
        # A replicate's records are a list in its last row; its other rows hold empty lists.
        offsets = (bounds - bounds[0]).repeat(times)[: len(frame) + 1]
        structs = pa.StructArray.from_arrays(plain, fields.column_names)
        table = table.append_column(kind, pa.LargeListArray.from_arrays(offsets, structs))
    return table


def _replicate_bounds(replicates: np.ndarray, owners: np.ndarray, block: slice) -> np.ndarray:
    """Return where the records of each replicate in `block` begin, and where the last ones end."""
    place = {index: i for i, index in enumerate(replicates.tolist())}
    wanted = range(len(place) + 1)[block.start : block.stop + 1]
    return np.array([bisect.bisect_left(owners, i, key=place.__getitem__) for i in wanted])


def load(path: PathLike) -> Ensemble:
    """Read an ensemble that `Ensemble.save` wrote."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with open(path, "rb") as source:
        try:
            file = pq.ParquetFile(source, page_checksum_verification=True)
            metadata = file.schema_arrow.metadata or {}
            if KEY not in metadata:
                raise ValueError(f"{path} is a Parquet file, but not one that Ensemble.save wrote")
            settings = json.loads(metadata[KEY])
            check_format(path, settings["format"], FORMAT)
            checks.fits_in_memory(
                f"loading {path}", 256 * file.metadata.num_rows, "read parts of it with PyArrow"
            )
            return _ensemble(path, settings, file.read())
        except (pa.ArrowException, OSError, KeyError, TypeError, json.JSONDecodeError) as error:
            raise ValueError(f"{path} is damaged, or is not a saved ensemble: {error}") from error


def _ensemble(path: PathLike, settings: dict[str, Any], table: "pa.Table") -> Ensemble:
    import pyarrow as pa
    import pyarrow.compute as pc

    shape = tuple(settings["shape"])
    if table.num_rows != shape[0] * shape[1]:
        raise ValueError(f"{path} has {table.num_rows} rows, but was saved with shape {shape}")
    replicates, times, events = (
        table[name].to_numpy().reshape(shape[:2]) for name in ("replicate", "t", "events")
    )
    if (replicates != replicates[:, :1]).any() or (times != times[0]).any():
        raise ValueError(f"the rows of {path} are no longer in order of replicate and time")
    records = [
        record_array(kind, pa.Table.from_struct_array(pc.list_flatten(table[kind])).to_pandas())
        for kind in Records._fields
        if kind in table.column_names
    ]
    return Ensemble(
        parameters=Parameters(**settings["parameters"]),
        start=State(**settings["start"]),
        size=settings["size"],
        seed=settings["seed"],
        engine=settings["engine"],
        versions=settings["versions"],
        replicates=replicates[:, 0].copy(),
        times=checks.times(times[0]),
        counts=np.column_stack([table[name].to_numpy() for name in STATES]).reshape(shape),
        events=events[:, 0].copy(),
        _records=Records(*records) if records else None,
    )
