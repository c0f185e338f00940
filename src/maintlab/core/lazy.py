"""Names that load on first use, so that importing a package, or asking for help, costs almost nothing."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str) -> tuple[list[str], Callable[[str], Any]]:
    """The `__all__` and `__getattr__` of a module, from the imports under its `if TYPE_CHECKING:`."""
    source = sys.modules[package].__loader__.get_source(package)  # type: ignore[union-attr]
    block = next(node for node in ast.parse(source).body if isinstance(node, ast.If))
    lines = [line for line in block.body if isinstance(line, ast.ImportFrom)]
    origins = {name.asname or name.name: (str(line.module), name.name) for line in lines for name in line.names}

    def load(name: str) -> Any:
        if name not in origins:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, member = origins[name]
        return import_module(f"{module}.{member}") if module == package else getattr(import_module(module), member)

    return sorted(origins), load
