"""Compiled kernels on disk, keyed on all the source that went into them.

Numba's own cache looks only at a kernel's own file. After an upgrade it would go on running the old code of the
kernels that it calls, and of the constants that it reads. It also fails where it cannot write.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
import time
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

COMPILING = "Compiling the numerical code. This happens once, and can take half a minute."
UNCACHED = "The compiled code cannot be saved, so each run compiles it again. Set NUMBA_CACHE_DIR to a writable folder."
# Another installed version may share the folder, so its files are left for a while.
_KEEP_SECONDS = 7 * 24 * 3600


class KernelCache(caching.NullCache):
    """One file for each kernel and signature, named by a hash, so that processes cannot mix up each other's."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return compiler.CompileResult._rebuild(context, *pickle.loads((folder / name).read_bytes()))
        say_once(COMPILING)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        name, content = self._file_name(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        if not any(_saved(folder / name, content) for folder in _folders()):
            say_once(UNCACHED)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        function = self._dispatcher.py_func
        use = _digest([sys.version, numba.__version__, codegen.magic_tuple(), *_layouts(signature)])
        return f"{function.__module__}.{function.__name__}-{use}-{self._source_digest}.kernel"

    @cached_property
    def _source_digest(self) -> str:
        # Found at the first call, not at import: by then every name that the kernel reads exists.
        return _digest([np.__version__, *_sources(self._dispatcher, set())])


@cache
def say_once(message: str) -> None:
    with contextlib.suppress(OSError):
        print(f"Note: {message}", file=sys.stderr, flush=True)


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "maintlab")]
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "maintlab", "kernels")
    # With no home, "~" stays as it is.
    return [folder for folder in (Path(__file__).with_name("__pycache__"), personal) if folder.is_absolute()]


def _saved(path: Path, content: bytes) -> bool:
    scratch = path.with_name(f"{secrets.token_hex(8)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for outdated in path.parent.glob(f"{path.name.rpartition('-')[0]}-*"):
            if outdated.stat().st_mtime < time.time() - _KEEP_SECONDS:
                outdated.unlink(missing_ok=True)
        scratch.write_bytes(content)
        scratch.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            scratch.unlink()
        return False
    return True


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _layouts(types: Any) -> Iterator[object]:
    """Numba's types, with the order of the fields of named tuples, which their names leave out."""
    for kind in types:
        yield str(kind), getattr(kind, "fields", None)
        yield from _layouts(getattr(kind, "types", ()))


def _sources(thing: Any, seen: set[int]) -> Iterator[object]:
    """All that compiling `thing` reads: its code and options, the constants that it names, and so on for its calls."""
    if isinstance(thing, np.ndarray):
        yield thing.dtype.str, thing.shape, thing.tobytes()
    elif isinstance(thing, tuple):
        for item in thing:
            yield from _sources(item, seen)
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names, thing.co_varnames
        yield from _sources(thing.co_consts, seen)
    elif hasattr(thing, "py_func"):
        yield sorted((key, sorted(v) if isinstance(v, set) else v) for key, v in thing.targetoptions.items())
        yield from _sources(thing.py_func, seen)
    elif isinstance(thing, FunctionType) and id(thing) not in seen:
        seen.add(id(thing))
        closure = tuple(cell.cell_contents for cell in thing.__closure__ or ())
        yield from _sources((thing.__code__, thing.__defaults__, closure, *_globals_read(thing)), seen)
    elif isinstance(thing, str | bytes | int | float | np.generic | None):
        yield thing
    elif isinstance(thing, frozenset):
        yield sorted(map(repr, thing))
    else:
        yield getattr(thing, "__name__", None) or getattr(thing, "name", None), getattr(thing, "_fields", None)


def _globals_read(function: FunctionType) -> list[object]:
    names = sorted(_names_in(function.__code__))
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    package = function.__module__.partition(".")[0]
    own = [vars(m) for m in found if isinstance(m, ModuleType) and m.__name__.partition(".")[0] == package]
    return found + [members[name] for members in own for name in names if name in members]


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
