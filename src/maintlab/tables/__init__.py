"""Users' files in, tables out. Names load on first use, so that `ReadOptions` costs nothing to import."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from maintlab.tables.options import ReadOptions, given_once

if TYPE_CHECKING:
    from maintlab.tables.cells import label_key
    from maintlab.tables.reader import read_table
    from maintlab.tables.table import RawTable
    from maintlab.tables.values import Times
    from maintlab.tables.writer import write_csv

__all__ = ["RawTable", "ReadOptions", "Times", "given_once", "label_key", "read_table", "write_csv"]

_MODULES = {"RawTable": "table", "Times": "values", "label_key": "cells", "read_table": "reader", "write_csv": "writer"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
