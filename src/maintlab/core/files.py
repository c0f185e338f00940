"""Reading text in any encoding, and writing files so that nothing is lost."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import cast

from maintlab.core.confinement import check_confinement
from maintlab.core.errors import InputError, suggest

FilePath = str | os.PathLike[str]
# Inside `writing_together`: the scratch file that waits to become each output.
_staged: ContextVar[dict[Path, Path] | None] = ContextVar("staged", default=None)

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# As cp1252: a rare symbol, four accented letters in a row, or a capital or a symbol inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x81-\x84\x86-\x8b\x8d-\x90\x98\x9a\x9b\x9d-\x9f\xa5\xb9]|[\xa1-\xff]{4}"
    rb"|[a-z][\xc0-\xd6]|[A-Za-z][\x93\x94\xa3\xb3\xbf][a-z]"
)
_CYRILLIC_WORD = re.compile(rb"[\xc0-\xdf\xa8]?[\xe0-\xff\xb8]+|[\xc0-\xdf\xa8]+")
STRAY_AS_CP1252 = "maintlab.cp1252"
STRAY_NOTICE = "The file is UTF-8 but for a few letters, which were read as cp1252."


def _stray_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(STRAY_AS_CP1252, _stray_as_cp1252)


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    path = Path(check_confinement(path))
    try:
        if not path.exists():
            beside = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
            alike = [name for name in beside if Path(name).suffix == path.suffix]
            hint = suggest(path.name, alike) if alike else ""
            raise InputError("There is no such file", f"Check the path. {hint}", path)
        if path.is_dir():
            raise InputError("This is a folder", "Name a file inside it", path)
        too_large = InputError(f"The file is larger than the limit of {limit / 2**20:g} MB", "Check its name", path)
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as stream:
            content = stream.read() if path.is_file() else stream.read(limit + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"The file cannot be read ({error})", "Check its name and permissions", path) from error
    if len(content) > limit:
        raise too_large
    return content


def evident_encoding(content: bytes, encoding: str | None = None) -> str | None:
    """The encoding that a file's first bytes mark, else the one given, else UTF-16 if they look like it."""
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(content: bytes, name: FilePath, encoding: str | None = None) -> tuple[str, str | None]:
    """Text from bytes, and the code page if it had to be guessed."""
    encoding = evident_encoding(content, encoding)
    try:
        return content.decode(encoding or "utf-8"), None
    except LookupError as error:
        raise InputError(f"'{encoding}' is not a known encoding", "Try utf-8, utf-16 or cp1252", name) from error
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"The file is not valid {encoding} text", "Save it again as UTF-8", name) from error
    guess = _code_page(content)
    return content.decode(guess, errors="replace"), guess


def is_mostly_utf8(content: bytes) -> bool:
    """Whether more of its accented letters are valid UTF-8 than are not."""
    well_formed = sum(not letter.isascii() for letter in content.decode(errors="ignore"))
    return well_formed > content.decode(errors="replace").count("\ufffd")


def decode_aloud(content: bytes, name: FilePath) -> tuple[str, list[str]]:
    """Text from bytes, with a notice if its encoding had to be guessed."""
    text, guess = decode(content, name)
    if guess is None:
        return text, []
    if is_mostly_utf8(content):
        return content.decode(errors=STRAY_AS_CP1252), [STRAY_NOTICE.replace("The file", os.path.basename(name))]
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    advice = f"If {repr(example[0]) if example else 'a name'} looks wrong, save it again as UTF-8."
    return text, [f"{os.path.basename(name)} is not UTF-8 and was read as {guess}. {advice}"]


def _code_page(content: bytes) -> str:
    """Western European, unless the accented lines are clearly better text in another Windows code page."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content[:4_000_000].splitlines() if not line.isascii()][:500])
    # A few names are too little for statistics, but their letters alone tell the two commonest pages.
    if not _NOT_WESTERN.search(sample):
        return "cp1252"
    words = set(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", sample))
    if len(words) < 10 and all(map(_CYRILLIC_WORD.fullmatch, words)):
        return "cp1251"
    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp932", "gbk"]
    matches = from_bytes(sample, cp_isolation=pages)
    best = matches.best()
    western = next((match for match in matches if "cp1252" in match.could_be_from_charset), None)
    if best is None or (western is not None and western.chaos <= best.chaos + 0.1):
        return "cp1252"
    return best.encoding


def read_text(path: FilePath, limit: int) -> str:
    """The text of a file in any encoding, with plain line ends."""
    text, _ = decode(read_bytes(path, limit), path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def refuse_overwrite(output: FilePath | None, inputs: Iterable[object]) -> None:
    """Stop if `output` is one of the inputs, under any name. Inputs that are not paths are ignored."""
    if output is None or not os.path.exists(output):
        return
    for source in inputs:
        if isinstance(source, str | os.PathLike) and os.path.exists(source) and os.path.samefile(source, output):
            raise InputError("The output would overwrite an input file", "Choose another name for the output", output)


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[object] = ()) -> None:
    """Stop, before any work is done, if two outputs have one name or one would overwrite an input."""
    earlier: list[str] = []
    inputs = list(inputs)
    for output in filter(None, outputs):
        refuse_overwrite(output, inputs)
        if (target := os.path.normcase(os.path.realpath(output))) in earlier:
            raise InputError("Two outputs have this one name", "Give each its own", output)
        earlier.append(target)


@contextmanager
def writing_together() -> Iterator[None]:
    """The files written in this block replace the old ones when it ends: all of them or, after any error, none."""
    if _staged.get() is not None:
        yield
        return
    staged: dict[Path, Path] = {}
    token = _staged.set(staged)
    try:
        yield
        _put_in_place(staged)
    finally:
        _staged.reset(token)
        for scratch in staged.values():
            with suppress(OSError):
                scratch.unlink()


def _put_in_place(staged: dict[Path, Path]) -> None:
    # The last file needs no copy to go back to, since nothing can fail after it.
    copies = {target: _scratch_for(target) for target in list(staged)[:-1] if target.exists()}
    replaced: list[Path] = []
    try:
        for target, copy in copies.items():
            with _explained(target):
                shutil.copy2(target, copy)
        for target, scratch in staged.items():
            with _explained(target):
                os.replace(scratch, target)
            replaced.append(target)
    except BaseException:
        for target in replaced:
            os.replace(copies[target], target) if target in copies else target.unlink()
        raise
    finally:
        for copy in copies.values():
            copy.unlink(missing_ok=True)


def _scratch_for(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Close it if it is open elsewhere, or choose a place where you may write"
        raise InputError(f"The file cannot be written ({error.strerror})", remedy, path) from error


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Give a scratch path to write; it becomes `path` in one step, and only if the block succeeds."""
    target = Path(os.path.realpath(check_confinement(path)))
    with writing_together(), _explained(path):
        staged = cast(dict[Path, Path], _staged.get())
        check_outputs([*staged, path])
        if target.exists() and not target.is_file():
            raise InputError("This is a folder or a device", "Give the name of a file to write", path)
        target.parent.mkdir(parents=True, exist_ok=True)
        staged[target] = _scratch_for(target)
        yield staged[target]
        with staged[target].open("rb+") as stream:
            os.fsync(stream.fileno())


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """Write a whole file or leave the old one as it was."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
