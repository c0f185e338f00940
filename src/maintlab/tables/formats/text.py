"""From bytes to a stream of text, in one pass that holds nothing and enforces the limits."""

import codecs
import io
import re
from dataclasses import dataclass
from typing import IO, TextIO

from maintlab.core.errors import InputError
from maintlab.core.files import STRAY_AS_CP1252, STRAY_NOTICE, decode, evident_encoding, is_mostly_utf8
from maintlab.core.wording import option
from maintlab.tables import limits
from maintlab.tables.cells import quoted
from maintlab.tables.options import how_to_set

_SAMPLE_BYTES = 200_000
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x19]")
_LINE_WITH_ACCENTS = re.compile(rb"^[\x00-\x09\x0b-\x7f]*[\x80-\xff].*", re.MULTILINE)


@dataclass(frozen=True)
class Text:
    stream: TextIO  # with every kind of line end as "\n"
    lines: int
    notices: list[str]


def open_text(stream: IO[bytes], name: str, encoding: str | None, packed: int | None) -> Text:
    """Survey the bytes, which unpack from `packed` bytes if that is given, then rewind and decode them."""
    head = stream.read(4096)
    encoding = evident_encoding(head, encoding)
    _refuse_other_formats(head.decode(encoding or "utf-8", errors="replace"), name)
    stream.seek(0)
    lines, valid, sample = _survey(stream, name, encoding or "utf-8", packed)
    stream.seek(0)
    errors, notices = "strict", []
    if not valid:
        is_utf8 = codecs.lookup(encoding or "utf-8").name.startswith("utf-8")
        if is_utf8 and is_mostly_utf8(sample):
            errors, notices = STRAY_AS_CP1252, [STRAY_NOTICE]
        elif encoding:
            remedy = "Save it again as UTF-8. Or: " + how_to_set("encoding", "cp1252")
            raise InputError(f"The file is not valid {encoding} text.", remedy, file=name)
        else:
            errors, notices = "replace", []
            text, guess = decode(sample, name)
            encoding = guess or "cp1252"
            example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
            notices.append(
                f"The file is not UTF-8 and was read as {encoding}. "
                f"If {quoted(example[0]) if example else 'a name'} looks wrong, give {option('encoding')}."
            )
    return Text(io.TextIOWrapper(stream, encoding or "utf-8", errors, newline=None), lines, notices)


def _survey(stream: IO[bytes], name: str, encoding: str, packed: int | None) -> tuple[int, bool, bytes]:
    """The number of lines, whether the encoding fits, and some lines that are not ASCII."""
    decoder = codecs.getincrementaldecoder(encoding)()
    size, lines, valid, sample = 0, 0, True, b""
    while True:
        block = stream.read(limits.MAX_LINE_BYTES)
        size += len(block)
        limits.check_bytes(size, name, packed=packed)
        ends = block.count(b"\n") or block.count(b"\r")
        if not ends and len(block) == limits.MAX_LINE_BYTES:
            cause = f"A line is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes."
            raise InputError(cause, "Check that the file is a table, with one record a line.", file=name)
        lines += ends
        limits.check_shape(lines, 1, name)
        try:
            if valid:
                decoder.decode(block, final=not block)
        except UnicodeError:
            valid = False
        if not block:
            return lines, valid, sample
        if len(sample) < _SAMPLE_BYTES and not block.isascii():
            sample += b"\n".join(_LINE_WITH_ACCENTS.findall(block.replace(b"\r", b"\n"))[:2000]) + b"\n"


def _refuse_other_formats(head: str, name: str) -> None:
    start = head.lstrip("\ufeff \r\n\t")[:200].lower()
    if start.startswith(("<!doctype", "<html", "<?xml", "<table", "%pdf")) or re.match(r'(\[\s*)?\{\s*"', start):
        cause = "The file is a web page, XML, JSON or PDF, not a table."
    elif len(_CONTROLS.findall(head)) > max(2, len(head) // 50):
        cause = "The file is not text, or not in an encoding that was recognised."
    else:
        return
    raise InputError(cause, "Save the table as CSV, .xlsx or Parquet.", file=name)
