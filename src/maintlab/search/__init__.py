"""Grids, Pareto fronts and the parallel map. Names load on first use, so importing this costs nothing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from maintlab.search.checkpoint import Checkpoint
    from maintlab.search.parallel import parallel_map, showing_progress, using_scheduler, worker_count

__all__ = ["Checkpoint", "parallel_map", "showing_progress", "using_scheduler", "worker_count"]

_MODULES = {
    "Checkpoint": "checkpoint",
    "parallel_map": "parallel",
    "showing_progress": "parallel",
    "using_scheduler": "parallel",
    "worker_count": "parallel",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
