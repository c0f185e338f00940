"""The one way in for users' tables. The format is told from the content, not from the file's name."""

import gzip
import io
import os
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, cast

import pandas as pd

from maintlab.core.confinement import check_confinement
from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, read_bytes
from maintlab.tables import limits
from maintlab.tables.formats.assemble import Grid, assemble
from maintlab.tables.formats.delimited import read_delimited
from maintlab.tables.formats.frames import read_frame, read_parquet
from maintlab.tables.formats.layout import Headerless, Wanted
from maintlab.tables.formats.text import open_text
from maintlab.tables.options import ReadOptions
from maintlab.tables.table import RawTable

_GZIP, _PARQUET = b"\x1f\x8b", b"PAR1"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: FilePath | pd.DataFrame | RawTable,
    options: ReadOptions | None = None,
    expect: Sequence[str] = (),
    headerless: Headerless = False,
) -> RawTable:
    """Read delimited or spaced text (also in gzip), a workbook, a Parquet file or a DataFrame.

    Args:
        source: The file or DataFrame. A table that is already read is returned as it is.
        options: What the file leaves ambiguous.
        expect: Column names that help to find the header row and the sheet. They need not all be there.
        headerless: True if there is no header, "auto" if there may be none. The columns are then "1", "2", ...
    """
    if isinstance(source, RawTable):
        return source
    options = options or ReadOptions()
    if isinstance(source, pd.DataFrame):
        unnamed = list(source.columns) == list(range(source.shape[1]))
        numbered = headerless is True or (headerless == "auto" and unnamed)
        return assemble(read_frame(source, "DataFrame", numbered=numbered), "DataFrame", options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} is not a table.", "Give the path of a file, or a DataFrame.")
    name = os.fspath(source)
    try:
        with _open(name) as stream:
            grid = _read(stream, name, options, Wanted([str(word) for word in expect if word is not None], headerless))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"The gzip file is damaged ({error}).", "Export or copy it again.", file=name) from None
    except (OSError, UnicodeError) as error:
        remedy = "Check its permissions, and that no other program is writing it."
        raise InputError(f"The file cannot be read ({error}).", remedy, file=name) from None
    return assemble(grid, name, options)


def _open(name: str) -> IO[bytes]:
    if not os.path.isfile(check_confinement(name)):  # a pipe is read whole; anything else gets the usual message
        return io.BytesIO(read_bytes(name, limits.MAX_BYTES))
    limits.check_bytes(os.path.getsize(name), name)
    return open(name, "rb")


def _read(stream: IO[bytes], name: str, options: ReadOptions, wanted: Wanted) -> Grid:
    magic = stream.read(4)
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if magic in _WORKBOOKS:
        from maintlab.tables.formats.workbook import read_workbook

        limits.check_bytes(size, name, limit=limits.MAX_WORKBOOK_BYTES)
        return read_workbook(stream.read(), name, options.sheet, wanted)
    if magic == _PARQUET:
        return read_parquet(stream, name)
    packed = size if magic.startswith(_GZIP) else None
    if packed:
        stream = cast(IO[bytes], gzip.GzipFile(fileobj=stream))
    text = open_text(stream, name, options.encoding, packed)
    with text.stream:
        grid = read_delimited(text.stream, text.lines, name, options, wanted)
    return replace(grid, notices=text.notices + grid.notices)
