"""Delimited and spaced text.

The text is read in blocks. A block of regular rows goes to Arrow's parser; any other (short rows, stray quotes, line
breaks in cells) goes to Python's, which is slower but can say what is wrong and where.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from maintlab.core.errors import InputError
from maintlab.tables import limits
from maintlab.tables.cells import Column, clean, count_rows, matches, quoted
from maintlab.tables.formats.assemble import Grid, skipped_above
from maintlab.tables.formats.layout import HEAD_ROWS, SPACES, Wanted, find_delimiter, find_start, single_spaced
from maintlab.tables.options import ReadOptions

BLOCK_CHARACTERS = 8_000_000

_DECLARED_DELIMITER = re.compile(r'"?sep=([^\w"\n])"?\s*', re.IGNORECASE)
_CODE_FENCE = re.compile(r"```\w*\s*")


def read_delimited(stream: TextIO, lines: int, name: str, options: ReadOptions, wanted: Wanted) -> Grid:
    """Read a text of about `lines` lines, whose line ends the stream has made uniform."""
    head = ["\n" if _CODE_FENCE.fullmatch(line) else line for line in itertools.islice(stream, HEAD_ROWS)]
    if head and (declared := _DECLARED_DELIMITER.fullmatch(head[0])):
        delimiter, head[0] = declared[1], "\n"
    else:
        delimiter = find_delimiter(head, wanted, options.decimal)
    if delimiter == SPACES:
        head = [single_spaced(line) for line in head]

    parser = _Parser(name, delimiter)
    records, ends = [], [0]
    for record, end in parser.records(head, stream):
        records.append(record)
        ends.append(end)
    limits.check_shape(0, max(map(len, records), default=0), name)
    cleaned = iter(clean([cell for record in records for cell in record]))
    records = [list(itertools.islice(cleaned, len(record))) for record in records]
    if not any(map(any, records)):
        raise InputError("The file is empty.", "Check that the export is complete.", file=name)
    start, has_header = find_start(records, wanted)
    header = records[start] if has_header else None
    parser.width = len(records[start]) if has_header else max(map(len, records[start:]))
    limits.check_shape(lines, parser.width, name)

    parser.row = first = start + has_header
    text = "".join(head[ends[first] :])
    parts = []
    while text := text + stream.read(BLOCK_CHARACTERS) + stream.readline():
        text = single_spaced(text) if delimiter == SPACES else text
        parts.append(parser.regular_block(text) or parser.any_block(text, stream))
        text = ""
    columns = []
    for _ in range(parser.width):  # each column's parts are freed as it is joined
        columns.append(Column.join([part.pop(0) for part in parts]))
        pa.default_memory_pool().release_unused()
    rows = np.arange(first + 1, parser.row + 1, dtype=np.int32)
    return Grid(header, columns, rows, skipped_above(records[:start]) + parser.notices(), delimiter)


@dataclass
class _Parser:
    name: str
    delimiter: str
    width: int = 0
    row: int = 0  # rows read so far
    short_rows: list[int] = field(default_factory=list)
    long_cells: list[int] = field(default_factory=list)

    def regular_block(self, text: str) -> list[Column] | None:
        """The block's columns, or None unless every row is one line with the right number of cells."""
        if "```" in text or ('"' in text and not self._quotes_are_regular(text)):
            return None
        names = [str(j) for j in range(self.width)]
        data = text.encode()
        try:
            block = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except ValueError:
            return None
        self.row += block.num_rows
        return [Column.from_text(column.combine_chunks()) for column in block.columns]

    def _quotes_are_regular(self, text: str) -> bool:
        mark = rf"\x{{{ord(self.delimiter):x}}}"
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
        return bool(matches(pa.array([text]), rf"(?:{cell}[\n{mark}])*{cell}")[0])

    def any_block(self, text: str, stream: TextIO) -> list[Column]:
        parsed = self.records(io.StringIO(text).readlines(), stream)
        records = [record if len(record) == self.width > 1 else self._fitted(record) for record, _ in parsed]
        return [Column.from_text([record[j] for record in records]) for j in range(self.width)]

    def records(self, lines: list[str], more: TextIO) -> Iterator[tuple[list[str], int]]:
        """Each record, and the lines used so far. If the last one is still open, `lines` grows from `more`."""

        def supply() -> Iterator[str]:
            yield from lines
            for line in iter(more.readline, ""):
                lines.append(line)
                yield line

        reader = csv.reader(supply(), delimiter=self.delimiter, skipinitialspace=True)
        used = 0
        try:
            while used < len(lines):
                self.row += 1
                record = next(reader)
                if reader.line_num > used + 1:
                    self._check_line_breaks(lines[used : reader.line_num])
                used = reader.line_num
                yield record, used
        except csv.Error:
            cause = "A cell opens a quotation mark that is not closed, or is longer than 131,072 characters."
            raise InputError(cause, "Close or remove the quotation mark.", file=self.name, row=self.row) from None

    def _check_line_breaks(self, lines: Sequence[str]) -> None:
        """A stray quotation mark makes one cell of the rows after it, which would lose them."""
        next(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
        if self.width and all(line.count(self.delimiter) >= self.width - 1 for line in lines):
            self.long_cells.append(self.row)

    def _fitted(self, record: list[str]) -> list[str]:
        """The record with as many cells as the table is wide."""
        filled = [cell for cell in record if cell.strip(" \t\x00\x1a")]
        if not filled or (len(record) == 1 and _CODE_FENCE.fullmatch(record[0])):
            return [""] * self.width
        extra = [cell for cell in record[self.width :] if cell.strip()]
        if extra or (len(record) < self.width and self.delimiter == SPACES):
            shown = quoted(self.delimiter.join(record))
            cause = f"The row has {len(record)} cells where the table has {self.width}: {shown}."
            if self.delimiter == SPACES:
                remedy = "Write NA for a missing value and quote text that holds spaces, or save the file as CSV."
            else:
                remedy = f"Name every column, and put quotation marks around cells that hold {self.delimiter!r}."
            raise InputError(cause, remedy, file=self.name, row=self.row)
        if len(record) < self.width:
            self.short_rows.append(self.row)
        return record + [""] * (self.width - len(record))

    def notices(self) -> list[str]:
        notices = []
        if self.short_rows:
            notices.append(f"Read the last cells of {count_rows(self.short_rows, 'short row')} as empty.")
        if self.long_cells:
            found = count_rows(self.long_cells)
            notices.append(f"In {found}, quotation marks join lines that look like separate rows. Check them.")
        return notices
