"""How large a coupled group the exact engine takes. Each is checked before the memory is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager

from maintlab.core.errors import InputError
from maintlab.core.wording import option

MAX_MODES = 200_000
# Situations and moves between modes, which are listed one by one.
MAX_MOVES = 500_000
MAX_CELLS = 5_000_000
# Coefficients and destinations held for all cells, and values held for all steps.
MAX_ENTRIES = 120_000_000
# Multiplications for one evaluation: about half a minute's worth. Beyond it, simulation is the default.
MAX_WORK = 4e10


class TooLargeError(InputError):
    """The study is beyond the exact engine."""


@contextmanager
def no_simulation() -> Iterator[None]:
    """For work that only the exact engine can do, so that no message offers to simulate it."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(error.cause, "Use a longer `step` or fewer coupled components", error.file) from None


def check_size(size: float, limit: float, what: str, file: str) -> None:
    if size > limit:
        cause = f"An exact answer needs more than the limit of {limit:,.0f} {what}"
        remedy = "Use a longer `step`, an `age_step` on slow states or fewer coupled components"
        raise TooLargeError(cause, f"{remedy}, or {option('method', 'simulate')}", file)
