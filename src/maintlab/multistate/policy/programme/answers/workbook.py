"""Tables as the sheets of one Excel workbook. Text stays text, whatever it starts with."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from maintlab.core.files import FilePath, replacing

_MOST_ROWS, _MOST_CHARACTERS = 1_048_575, 32_767
_SHARES = ("chance", "poor", "down", "state.", "level", "best")


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: FilePath) -> None:
    """Write the workbook whole or not at all. A table that is too long for a sheet goes on in another."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    with replacing(path) as scratch:
        book = Workbook(str(scratch), {"constant_memory": True, "use_zip64": True})
        for name, frame in sheets.items():
            for part, low in enumerate(range(0, max(len(frame), 1), _MOST_ROWS)):
                sheet = book.add_worksheet(f"{name} {part + 1}" if part else name)
                _write_sheet(book, sheet, frame.iloc[low : low + _MOST_ROWS])
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None


def _number_format(title: str, column: pd.Series) -> str:
    if title.startswith(_SHARES):
        return "0.0%"
    if "year" in title.split("_") or column.dtype.kind not in "fiu":
        return "General"
    return "#,##0" if column.dtype.kind != "f" or column.abs().max() >= 1000 else "0.00"


def _write_sheet(book: Any, sheet: Any, frame: pd.DataFrame) -> None:
    heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "valign": "top"})
    for at, (title, column) in enumerate(frame.items()):
        longest = 12 if column.dtype.kind in "fiub" else max(map(len, map(str, column.head(200))), default=0)
        style = book.add_format({"num_format": _number_format(str(title), column)})
        sheet.set_column(at, at, min(max(longest, 12) + 2, 110), style)
        kind, _, rest = str(title).partition(".")
        sheet.write_string(0, at, kind.replace("_", " ") + (f": {rest}" if rest else ""), heading)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, max(len(frame), 1), frame.shape[1] - 1)
    for row, cells in enumerate(zip(*(column.tolist() for _, column in frame.items()), strict=True), 1):
        for at, cell in enumerate(cells):
            if isinstance(cell, str):
                _write_text(sheet, row, at, cell[:_MOST_CHARACTERS].encode(errors="replace").decode())
            elif isinstance(cell, bool):
                sheet.write_boolean(row, at, cell)
            elif isinstance(cell, int | float) and math.isinf(cell):
                sheet.write_string(row, at, "no limit")
            elif isinstance(cell, int | float) and not math.isnan(cell):
                sheet.write_number(row, at, cell)


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # The writer would take such text for its own markup.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text)
