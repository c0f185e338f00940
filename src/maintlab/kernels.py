"""How inner loops are compiled: cached on disk and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Compile with strict floating point; a division by zero gives inf or NaN, as in NumPy."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered, so they use vector instructions. inf and NaN keep their meaning."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
    return cast(_Function, compiler(function))


def loop_kernel(*, inline: bool = False) -> Callable[[_Function], _Function]:
    """A vector kernel that allocates nothing, and so can skip counting references to its arrays."""
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "_nrt": False, "forceinline": inline}
    return cast(Callable[[_Function], _Function], numba.njit(cache=True, nogil=True, error_model="numpy", **options))


def inline_kernel(function: _Function) -> _Function:
    """A strict kernel that is copied into those that call it, for the small steps of a hot loop."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", forceinline=True)(function))
