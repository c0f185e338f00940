"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from maintlab.core.errors import InputError, suggest
from maintlab.tables import limits
from maintlab.tables.cells import clean, name_key, quoted
from maintlab.tables.formats.assemble import Grid, skipped_above
from maintlab.tables.formats.frames import column_of, text_of
from maintlab.tables.formats.layout import HEAD_ROWS, Wanted, find_start
from maintlab.tables.options import how_to_set

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,18})["'][^<>]*(?<!/)>""")
_FILLED_ROW = re.compile(rb"""<(?:\w+:)?row\s[^<>]*?\br=["'](\d{1,18})["'][^<>]*(?<!/)>\s*<(?:\w+:)?c>""")


def read_workbook(data: bytes, name: str, sheet: str | int | None, wanted: Wanted) -> Grid:
    try:
        if data.startswith(b"PK"):
            _check_archive(data, name)
        chosen, notices = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), name, sheet, wanted)
        limits.check_shape(chosen.height, chosen.width, name, cells=limits.MAX_WORKBOOK_CELLS)
        rows = _cells(chosen)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        cause = f"The file is not a workbook that can be read ({quoted(str(error), 100)})."
        remedy = "Save it again as .xlsx or CSV, without a password. If it is a zip archive, unpack it first."
        raise InputError(cause, remedy, file=name) from None

    head = _head(rows)
    start, has_header = find_start(head, wanted)
    body = rows[start + has_header :]
    columns = [column_of([row[j] for row in body]) for j in range(len(rows[0]))]
    top = (chosen.start or (0, 0))[0] + 1
    numbers = np.arange(len(body)) + top + start + has_header
    return Grid(head[start] if has_header else None, columns, numbers, notices + skipped_above(head[:start], top))


def _check_archive(data: bytes, name: str) -> None:
    """Unpack without keeping anything: a sheet is held as a full rectangle, so one far cell can exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(size, name, packed=len(data), limit=limits.MAX_WORKBOOK_BYTES)
        if "xl/workbook.bin" in archive.namelist():
            raise InputError("Binary workbooks (.xlsb) are not read.", "Save it as .xlsx or CSV.", file=name)
        for member in archive.infolist():
            with archive.open(member) as stream:
                height, width, rest = 0, 0, b""
                while block := stream.read(1 << 22):
                    text, rest = rest + block, block[-1000:]
                    cells = _FILLED_CELL.findall(text)
                    height = max([height, *map(int, {row for _, row in cells}), *map(int, _FILLED_ROW.findall(text))])
                    width = max([width, *map(_column_number, {letters for letters, _ in cells})])
                    limits.check_shape(height, width, name, cells=limits.MAX_WORKBOOK_CELLS)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[:8].upper()[::-1]))


def _choose_sheet(
    book: CalamineWorkbook, name: str, sheet: str | int | None, wanted: Wanted
) -> tuple[CalamineSheet, list[str]]:
    worksheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        titles = [about.name for about in worksheets]
        found = [title for title in titles if title == str(sheet)]
        found += [title for title in titles if name_key(title) == name_key(sheet)]
        found += [title for position, title in enumerate(titles, start=1) if str(position) == str(sheet)]
        if not found:
            raise InputError(f"There is no sheet {quoted(str(sheet))}.", suggest(str(sheet), titles), file=name)
        chosen = book.get_sheet_by_name(found[0])
        if chosen.start is None:
            raise InputError(f"Sheet {quoted(found[0])} is empty.", how_to_set("sheet", "NAME"), file=name)
        return chosen, []

    scores = {}
    for about in worksheets:
        if about.visible == SheetVisibleEnum.Visible and (chosen := book.get_sheet_by_name(about.name)).start:
            scores[about.name] = max(map(wanted.found_in, _head(chosen.to_python(nrows=HEAD_ROWS))))
            last = chosen
    if not scores:
        raise InputError("The workbook is empty.", "Check that the export is complete.", file=name)
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        cause = f"Several sheets could hold the records: {', '.join(map(quoted, best[:10]))}."
        raise InputError(cause, how_to_set("sheet", "NAME"), name, argument="sheet", choices=best)
    notice = f"Read sheet {quoted(best[0])}, which has the expected columns, and no other."
    return last if last.name == best[0] else book.get_sheet_by_name(best[0]), [notice] if len(scores) > 1 else []


def _cells(sheet: CalamineSheet) -> list[list[Any]]:
    """The sheet's values. A cell merged down several rows, such as an asset's name, belongs to each of them."""
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    for (first, column), (last, _) in getattr(sheet, "merged_cell_ranges", None) or []:
        if top <= first < top + len(rows) and 0 <= column - left < len(rows[0]):
            for row in rows[first - top + 1 : last - top + 1]:
                # A row with nothing else in it is not a record, only a tall cell.
                if any(cell != "" for cell in row):
                    row[column - left] = rows[first - top][column - left]
    return rows


def _head(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [clean([text_of(cell) for cell in row]) for row in rows[:HEAD_ROWS]]
