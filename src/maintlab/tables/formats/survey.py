"""What the reader of workbooks does not tell, from one pass over their XML that keeps no values.

That reader holds a sheet as a full rectangle, so one far cell can exhaust memory. It also gives an error such as #REF!,
and a formula that was never worked out, as an empty cell, and knows no merged cells in OpenDocument.
"""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import IO
from xml.parsers import expat

from maintlab.core.errors import InputError
from maintlab.tables import limits
from maintlab.tables.cells import UNSAVED

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,18})["'][^<>]*(?<!/)>""")
_FILLED_ROW = re.compile(rb"""<(?:\w+:)?row\s[^<>]*?\br=["'](\d{1,18})["'][^<>]*(?<!/)>\s*<(?:\w+:)?c>""")
_MAY_BE_FAULTY = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[\s>]""")
_CELL_WITH_VALUE = re.compile(
    rb"<(?:\w+:)?c\s([^<>]*)(?<!/)>\s*(<(?:\w+:)?f\b[^<>]*(?:/>|>[^<>]*</(?:\w+:)?f>))?\s*"
    rb"(?:<(?:\w+:)?v\s*/>|<(?:\w+:)?v>([^<>]*)</(?:\w+:)?v>)?\s*</(?:\w+:)?c>"
)
_ATTRIBUTE = re.compile(rb"""([\w:]+)=["']([^"']*)["']""")
_OVERLAP = 20_000  # longer than any formula
_MOST_FAULTS = 1_000_000


@dataclass
class Survey:
    """One sheet, with rows and columns counted from 0. `merged` has the first row, last row and column of each."""

    height: int = 0
    width: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)

    @property
    def too_large(self) -> bool:
        return self.height * self.width > limits.MAX_WORKBOOK_CELLS

    def check(self, name: str) -> None:
        limits.check_shape(self.height, self.width, name, cells=limits.MAX_WORKBOOK_CELLS)

    def fault(self, row: int, column: int, text: str) -> None:
        if len(self.faults) < _MOST_FAULTS:
            self.faults[row, column] = text


def survey_archive(data: bytes, name: str) -> dict[str, Survey]:
    """By the sheet's title. Whatever might be read and has no title here must be within the limits."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(size, name, packed=len(data), limit=limits.MAX_WORKBOOK_BYTES)
        if "xl/workbook.bin" in archive.namelist():
            raise InputError("Binary workbooks (.xlsb) are not read.", "Save it as .xlsx or CSV.", file=name)
        titles, found = _titles(archive), dict[str, Survey]()
        for member in archive.infolist():
            with archive.open(member) as stream:
                if member.filename.casefold() == "content.xml":
                    found |= _OpenDocument(name).read(stream)
                elif (title := titles.get(member.filename)) is not None and title not in found:
                    found[title] = _excel_sheet(stream)
                else:
                    _excel_sheet(stream).check(name)
        return found


def _titles(archive: zipfile.ZipFile) -> dict[str, str]:
    """The title of the sheet in each member, unless a member or a title is named twice."""

    def tags(member: str, tag: bytes) -> list[dict[str, str]]:
        text = archive.read(member) if member in archive.namelist() else b""
        return [
            {key.decode().rpartition(":")[2]: html.unescape(value.decode(errors="replace")) for key, value in pairs}
            for pairs in map(_ATTRIBUTE.findall, re.findall(rb"<(?:\w+:)?%b\s[^<>]*>" % tag, text))
        ]

    targets = {link.get("Id"): link.get("Target", "") for link in tags("xl/_rels/workbook.xml.rels", b"Relationship")}
    sheets = tags("xl/workbook.xml", b"sheet")
    titles = {posixpath.join("/xl", targets.get(s.get("id"), "")).lstrip("/"): s.get("name", "") for s in sheets}
    return titles if len(set(titles.values())) == len(sheets) else {}


def _excel_sheet(stream: IO[bytes]) -> Survey:
    sheet, rest = Survey(), b""
    while block := stream.read(1 << 22):
        text, rest = rest + block, block[-_OVERLAP:]
        cells = _FILLED_CELL.findall(text)
        sheet.height = max([sheet.height, *map(int, {row for _, row in cells}), *map(int, _FILLED_ROW.findall(text))])
        sheet.width = max([sheet.width, *map(_column_number, {letters for letters, _ in cells})])
        for attributes, formula, value in _CELL_WITH_VALUE.findall(text) if _MAY_BE_FAULTY.search(text) else ():
            if value.startswith(b"#") or (formula and not value):
                _note_fault(sheet, dict(_ATTRIBUTE.findall(attributes)), value)
    return sheet


def _note_fault(sheet: Survey, attributes: Mapping[bytes, bytes], value: bytes) -> None:
    place, kind = re.fullmatch(rb"([A-Za-z]+)(\d{1,18})", attributes.get(b"r", b"")), attributes.get(b"t")
    # A formula that gives text may well give none.
    if place and (kind == b"e" if value else kind != b"str"):
        sheet.fault(int(place[2]) - 1, _column_number(place[1]) - 1, value.decode(errors="replace") or UNSAVED)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[:8].upper()[::-1]))


class _OpenDocument:
    """Cells there have no address, and one element may stand for a million rows. All its sheets are loaded at once."""

    def __init__(self, name: str) -> None:
        self.name, self.sheets, self.sheet = name, dict[str, Survey](), Survey()
        self.row = self.rows = self.first = self.column = 0
        self.erring: list[tuple[int, int]] = []

    def read(self, stream: IO[bytes]) -> dict[str, Survey]:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        parser.ParseFile(stream)
        return self.sheets

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self.sheet = self.sheets[attributes.get("table:name", "")] = Survey()
            self.row = self.rows = 0
        elif tag == "table:table-row":
            self.row, self.column = self.row + self.rows, 0
            self.rows = max(int(attributes.get("table:number-rows-repeated", 1)), 1)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self._cell(attributes)
        elif tag == "text:p" and self.sheet.faults.get((self.row, self.first)) == UNSAVED:
            # A formula that gave empty text has no value either, but it does have a paragraph.
            del self.sheet.faults[self.row, self.first]

    def _cell(self, attributes: dict[str, str]) -> None:
        sheet, first, self.first = self.sheet, self.column, self.column
        self.column, self.erring = first + max(int(attributes.get("table:number-columns-repeated", 1)), 1), []
        valued = any(key.startswith("office:") for key in attributes)
        if not valued and "table:formula" not in attributes:
            return
        if self.row + self.rows > sheet.height or self.column > sheet.width:
            sheet.height, sheet.width = self.row + self.rows, max(sheet.width, self.column)
            if sheet.too_large:
                sheet.check(self.name)
        if (spanned := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            sheet.merged.append((self.row, self.row + spanned - 1, first))
        if attributes.get("calcext:value-type") == "error":
            self.erring = [(self.row, column) for column in range(first, min(self.column, first + limits.MAX_COLUMNS))]
        elif not valued:
            sheet.fault(self.row, first, UNSAVED)

    def _text(self, text: str) -> None:
        for row, column in self.erring if text.strip() else ():
            self.sheet.fault(row, column, text)
