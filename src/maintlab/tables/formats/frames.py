"""Cells that come with a type: DataFrames, Parquet files and the values of a workbook.

They become text like any other cell, in a form that reads back exactly, so there is one way to parse a column.
"""

import datetime
import numbers
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from maintlab.core.errors import InputError
from maintlab.tables import limits
from maintlab.tables.cells import Column, clean, quoted
from maintlab.tables.formats.assemble import Grid

_BATCH_ROWS = 1_000_000


def text_of(value: Any) -> str:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def column_of(values: Sequence[Any]) -> Column:
    """A column of Python values, in which numbers and text may be mixed."""
    texts = np.array([text_of(value) for value in values], dtype=object)
    is_number = np.array([isinstance(value, numbers.Number) for value in values], dtype=bool)
    parts = [Column.from_text(texts[is_number == kind].tolist(), stored_as_number=kind) for kind in (True, False)]
    place = np.argsort(np.concatenate([np.flatnonzero(is_number), np.flatnonzero(~is_number)]))
    return Column.join(parts).take(place)


def _column_of_array(array: pa.Array) -> Column:
    if pa.types.is_dictionary(array.type):
        cells = _column_of_array(pa.concat_arrays([array.dictionary, pa.nulls(1, array.dictionary.type)]))
        return cells.take(array.indices.cast(pa.int64()).fill_null(len(array.dictionary)).to_numpy())
    kind = array.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Column.from_text(pc.cast(array, pa.string()), stored_as_number=True)
    if pa.types.is_timestamp(kind):
        # Stored times are UTC whatever their zone, so dropping the zone converts them.
        text = pc.cast(array.cast(pa.timestamp(kind.unit)), pa.string())
        return Column.from_text(pc.replace_substring_regex(text, r"(?: 00:00:00)?(?:\.0+)?$", ""))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_date(kind):
        return Column.from_text(pc.cast(array, pa.string()))
    return column_of(array.to_pylist())


def _column_of_series(series: pd.Series) -> Column:
    if series.dtype == object or isinstance(series.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return column_of(series.tolist())
    try:
        array = pa.array(series, from_pandas=True)
        chunks = array.chunks if isinstance(array, pa.ChunkedArray) else [array]
        batches = [chunk[i : i + _BATCH_ROWS] for chunk in chunks for i in range(0, len(chunk), _BATCH_ROWS)]
        return Column.join([_column_of_array(batch) for batch in batches])
    except (pa.ArrowException, TypeError):  # sparse, complex or mixed categories
        return column_of(series.tolist())


def read_frame(frame: pd.DataFrame, name: str, *, numbered: bool) -> Grid:
    """The frame's columns, after its index if that has a name. `numbered` columns are called 1, 2, ..."""
    limits.check_shape(len(frame), frame.shape[1], name)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    series = [frame.index.get_level_values(level).to_series() for level in levels]
    series += [frame.iloc[:, j] for j in range(frame.shape[1])]
    titles = [" ".join(map(text_of, t)) if isinstance(t, tuple) else text_of(t) for t in (*levels, *frame.columns)]
    columns = [_column_of_series(column) for column in series]
    return Grid(None if numbered else clean(titles), columns, np.arange(1, len(frame) + 1))


def read_parquet(stream: IO[bytes], name: str) -> Grid:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(stream)
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns, name)
        limits.check_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), name)
        titles = [title for title in file.schema_arrow.names if not title.startswith("__index_level_")]
        # As a dictionary, a long text that fills every row is held once.
        file = pyarrow.parquet.ParquetFile(stream, metadata=about, read_dictionary=titles)
        parts = [
            [_column_of_array(array) for array in batch.columns]
            for batch in file.iter_batches(_BATCH_ROWS, columns=titles, use_threads=False)
        ]
        columns = [Column.join([part[j] for part in parts]) for j in range(len(titles))]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        cause = f"The Parquet file is damaged ({quoted(str(error), 100)})."
        raise InputError(cause, "Export or copy it again.", file=name) from None
    return Grid(clean(titles), columns, np.arange(1, len(columns[0].codes) + 1 if columns else 1))
