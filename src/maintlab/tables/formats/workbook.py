"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from maintlab.core.errors import InputError, suggest
from maintlab.tables import limits
from maintlab.tables.cells import clean, name_key, quoted
from maintlab.tables.formats.assemble import Grid, skipped_above
from maintlab.tables.formats.frames import column_of, text_of
from maintlab.tables.formats.layout import HEAD_ROWS, Wanted, find_start
from maintlab.tables.formats.survey import Survey, survey_archive
from maintlab.tables.options import how_to_set

_DURATION = re.compile(r"PT(\d{1,9})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


def read_workbook(data: bytes, name: str, sheet: str | int | None, wanted: Wanted) -> Grid:
    try:
        surveys = survey_archive(data, name) if data.startswith(b"PK") else {}
        chosen, notices = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(data)), name, sheet, wanted, surveys)
        limits.check_shape(chosen.height, chosen.width, name, cells=limits.MAX_WORKBOOK_CELLS)
        rows, above = _cells(chosen, surveys.get(chosen.name, Survey()))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        cause = f"The file is not a workbook that can be read ({quoted(str(error), 100)})."
        remedy = "Save it again as .xlsx or CSV, without a password. If it is a zip archive, unpack it first."
        raise InputError(cause, remedy, file=name) from None

    head = _head(rows)
    start, has_header = find_start(head, wanted)
    body = rows[start + has_header :]
    columns, top = [], above + 1
    for j, title in enumerate(head[start]):
        cells = [row[j] for row in body]
        if hours := _in_hours(cells):
            notices.append(f"Column {quoted(title) if has_header else j + 1} has lengths of time, read as hours.")
        columns.append(column_of(hours or cells))
    numbers = np.arange(len(body)) + top + start + has_header
    return Grid(head[start] if has_header else None, columns, numbers, notices + skipped_above(head[:start], top))


def _choose_sheet(
    book: CalamineWorkbook, name: str, sheet: str | int | None, wanted: Wanted, surveys: Mapping[str, Survey]
) -> tuple[CalamineSheet, list[str]]:
    worksheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    # A sheet that the survey did not know by this title may be any of them.
    largest = max(surveys.values(), key=lambda survey: survey.height * survey.width, default=Survey())
    sizes = {about.name: surveys.get(about.name, largest) for about in worksheets}
    if sheet is not None:
        found = [title for title in sizes if title == str(sheet)]
        found += [title for title in sizes if name_key(title) == name_key(sheet)]
        found += [title for position, title in enumerate(sizes, start=1) if str(position) == str(sheet)]
        if not found:
            raise InputError(f"There is no sheet {quoted(str(sheet))}.", suggest(str(sheet), sizes), file=name)
        sizes[found[0]].check(name)
        chosen = book.get_sheet_by_name(found[0])
        if chosen.start is None:
            raise InputError(f"Sheet {quoted(found[0])} is empty.", how_to_set("sheet", "NAME"), file=name)
        return chosen, []

    visible = [about.name for about in worksheets if about.visible == SheetVisibleEnum.Visible]
    scores, unread = {}, [title for title in visible if sizes[title].too_large]
    for title in visible:
        if title not in unread and (chosen := book.get_sheet_by_name(title)).start:
            found_names = max(map(wanted.found_in, _head(chosen.to_python(nrows=HEAD_ROWS))))
            scores[title], last = (found_names, chosen.width <= limits.MAX_COLUMNS), chosen
    if unread and not max(scores.values(), default=(0,))[0]:
        sizes[unread[0]].check(name)
    if not scores:
        raise InputError("The workbook is empty.", "Check that the export is complete.", file=name)
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        cause = f"Several sheets could hold the records: {', '.join(map(quoted, best[:10]))}."
        raise InputError(cause, how_to_set("sheet", "NAME"), name, argument="sheet", choices=best)
    why = ", which has the expected columns," if scores[best[0]][0] else ""
    notices = [f"Read sheet {quoted(best[0])}{why} and no other."] if len(scores) + len(unread) > 1 else []
    return last if last.name == best[0] else book.get_sheet_by_name(best[0]), notices


def _cells(sheet: CalamineSheet, survey: Survey) -> tuple[list[list[Any]], int]:
    """The sheet's values, and the index of their first row."""
    rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
    if survey.faults:
        # A fault may lie outside the cells that have values.
        rows = [*([] for _ in range(top)), *([""] * left + row for row in rows)]
        rows += [[] for _ in range(survey.height - len(rows))]
        width, top, left = max(survey.width, *map(len, rows)), 0, 0
        rows = [row + [""] * (width - len(row)) for row in rows]
        for (row, column), text in survey.faults.items():
            rows[row][column] = text
    ranges = getattr(sheet, "merged_cell_ranges", None) or []
    # A cell merged down several rows, such as an asset's name, belongs to each of them.
    for first, last, column in survey.merged or [(first, last, column) for (first, column), (last, _) in ranges]:
        if top <= first < top + len(rows) and 0 <= column - left < len(rows[0]):
            for cells in rows[first - top + 1 : last - top + 1]:
                # A row with nothing else in it is not a record, only a tall cell.
                if any(cell != "" for cell in cells):
                    cells[column - left] = rows[first - top][column - left]
    return rows, top


def _in_hours(cells: list[Any]) -> list[Any] | None:
    """The cells with lengths of time, such as those shown as [h]:mm, as numbers of hours; None if there are none."""
    if not any(type(cell) is datetime.timedelta or (type(cell) is str and cell[:2] == "PT") for cell in cells):
        return None
    hours = list(map(_hours, cells))
    # Under 24 hours, such a cell may come as a time of day. Those alone show nothing.
    if all(found is None or isinstance(cell, datetime.time) for cell, found in zip(cells, hours, strict=True)):
        return None
    return [cell if found is None else round(found, 7) for cell, found in zip(cells, hours, strict=True)]


def _hours(cell: Any) -> float | None:
    if isinstance(cell, datetime.time):
        return cell.hour + cell.minute / 60 + cell.second / 3600
    if isinstance(cell, str) and (parts := _DURATION.fullmatch(cell)):
        return sum(float(part) / 60**power for power, part in enumerate(parts.groups()))
    return cell.total_seconds() / 3600 if isinstance(cell, datetime.timedelta) else None


def _head(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [clean([text_of(cell) for cell in row]) for row in rows[:HEAD_ROWS]]
