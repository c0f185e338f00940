"""How inner loops are compiled: cached on disk and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from maintlab.core.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., object])
_REORDERED = {"reassoc", "contract", "nsz"}


def _compiled(function: _Function, **options: Any) -> _Function:
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile with strict floating point; a division by zero gives inf or NaN, as in NumPy."""
    return _compiled(function)


def vector_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered, so they use vector instructions. inf and NaN keep their meaning."""
    return _compiled(function, fastmath=_REORDERED)


def loop_kernel(*, inline: bool = False) -> Callable[[_Function], _Function]:
    """A vector kernel that allocates nothing, and so can skip counting references to its arrays."""
    return lambda function: _compiled(function, fastmath=_REORDERED, _nrt=False, forceinline=inline)


def loop_part(function: _Function) -> _Function:
    """A step of a loop kernel that Python must never call. Without a wrapper for that, it compiles much faster."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = _compiled(function, fastmath=_REORDERED, _nrt=False, forceinline=True, **wrappers)
    # Numba would compile it once more for each literal that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(tuple(map(numba.types.unliteral, given)), named)
    return cast(_Function, dispatcher)


def inline_kernel(function: _Function) -> _Function:
    """A strict kernel that is copied into those that call it, for the small steps of a hot loop."""
    return _compiled(function, forceinline=True)
