"""Frames to Arrow and back, with labels of any type."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import pandas as pd

from ode.support.checks import plain
from ode.support.messages import warn

if TYPE_CHECKING:
    import pyarrow


def to_arrow(frame: pd.DataFrame, *, index: bool) -> pyarrow.Table:
    """Convert a frame. Labels that would not come back as they were become text, with a warning."""
    import pyarrow

    storable = frame.copy(deep=False)
    if not all(isinstance(name, str) for name in frame):
        storable.columns = _distinct_texts(list(frame))
    for place in range(frame.shape[1]):
        storable.isetitem(place, _storable(frame.iloc[:, place]))
    if index and not isinstance(frame.index, pd.RangeIndex):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        storable.index = _index([_storable(level.to_series()) for level in levels], frame.index)
    return pyarrow.Table.from_pandas(storable, preserve_index=None if index else False)


def from_arrow(table: pyarrow.Table) -> pd.DataFrame:
    """The inverse of `to_arrow`."""
    import pyarrow

    # Arrow has no tuples. pandas would make arrays of its lists, and those cannot be labels.
    listed = [field.name for field in table.schema if pyarrow.types.is_list(field.type)]
    if not listed:
        return table.to_pandas()
    index_columns = table.schema.pandas_metadata["index_columns"]
    frame = table.to_pandas(ignore_metadata=True)
    for name in listed:
        frame[name] = pd.Series(map(_as_tuple, table[name].to_pylist()), dtype=object)
    stored_levels = [name for name in index_columns if isinstance(name, str)]
    if not stored_levels:
        return _with_range(frame, index_columns)
    names = {x["field_name"]: x["name"] for x in table.schema.pandas_metadata["columns"]}
    return frame.set_index(stored_levels).rename_axis([names[name] for name in stored_levels])


def _with_range(frame: pd.DataFrame, ranges: list[dict[str, Any]]) -> pd.DataFrame:
    """Arrow keeps an index that only counts the rows as its ends and its step."""
    if not ranges:
        return frame
    (kept,) = ranges
    return frame.set_axis(
        pd.RangeIndex(kept["start"], kept["stop"], kept["step"], name=kept["name"])
    )


def _as_tuple(cell: object) -> object:
    return tuple(map(_as_tuple, cell)) if isinstance(cell, list) else cell


def _storable(column: pd.Series) -> pd.Series:
    if _survives(column):
        return column
    warn("labels of mixed or unusual types are saved as text", stacklevel=3)
    return column.astype(object).map(lambda cell: str(plain(cell)), "ignore").astype("string")


def _survives(column: pd.Series) -> bool:
    """Whether a column comes back from both kinds of file with the same values."""
    import pyarrow.feather
    import pyarrow.parquet

    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if values.dtype.kind in "biufMm" or pd.api.types.infer_dtype(values) == "string":
        return True
    try:
        distinct = column.dropna().drop_duplicates()
        table = pyarrow.Table.from_pandas(distinct.to_frame("cells"), preserve_index=False)
        pyarrow.parquet.write_table(table, io.BytesIO())
        file = io.BytesIO()
        pyarrow.feather.write_feather(table, file)
        again = from_arrow(pyarrow.feather.read_table(file))
        return again["cells"].tolist() == distinct.tolist()
    except (pyarrow.ArrowException, TypeError, ValueError, OverflowError):
        return False


def _index(levels: list[pd.Series], old: pd.Index) -> pd.Index:
    names = [name if name is None else str(name) for name in old.names]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], tupleize_cols=False).rename(names[0])


def _distinct_texts(names: list[object]) -> list[str]:
    """Return headings as text. The number 1 beside the text "1" becomes "1_"."""
    texts: list[str] = []
    for name in names:
        text = str(name)
        while not isinstance(name, str) and (text in names or text in texts):
            text += "_"
        texts.append(text)
    return texts
