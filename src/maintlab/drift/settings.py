"""What a detector is asked to do, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass

from maintlab.core.errors import InputError
from maintlab.core.options import number, one_of
from maintlab.core.wording import option

CHARTS = ("cusum", "glr", "shewhart")
WINDOWS = ("kolmogorov-smirnov", "mann-whitney", "ansari-bradley", "cramer-von-mises")
OFFLINE = "offline"
REFERENCES = ("learn", "normal", "uniform")
DIRECTIONS = ("both", "up", "down")

DEFAULT_RUN_LENGTH = 5_000
DEFAULT_WINDOW = (100, 25, 25)
DEFAULT_SHIFTS = {"cusum": 0.25, "shewhart": 1.0}
RUN_LENGTHS = (50, 1_000_000)
SHIFTS = (0.05, 5.0)
WINDOW_SIZES = (10, 2_000)
WARM_UP = 20  # observations that a chart ranks before it starts to add up scores

_SHORT_NAMES = dict(zip(("ks", "mw", "ab", "cvm"), WINDOWS, strict=True))


@dataclass(frozen=True)
class Settings:
    """See `Detector`. `shift` and `window` are None for the methods that do not use them."""

    method: str
    run_length: float
    reference: str
    direction: str
    shift: float | None
    window: tuple[int, int, int] | None

    @property
    def warm_up(self) -> int:
        """The observations after a start during which no alarm is possible."""
        if self.window:
            return self.window[0] - 1
        return WARM_UP if self.reference == "learn" else 0

    @property
    def block(self) -> int:
        """Shewhart's sample size: the shift moves the mean of a block by three of its standard deviations."""
        assert self.shift is not None
        return max(1, min(round((3 / self.shift) ** 2), int(self.run_length - self.warm_up) // 5))


def check_settings(
    method: str | None,
    run_length: float,
    reference: str,
    direction: str,
    shift: float | None,
    window: Sequence[int] | None,
) -> Settings:
    if method is None:
        method = "cusum" if window is None else WINDOWS[0]
    method = str(method).lower().replace("_", "-").replace("é", "e")
    method = one_of(_SHORT_NAMES.get(method, method), "method", (*CHARTS, *WINDOWS, OFFLINE))
    given = {
        "shift": (shift is not None, tuple(DEFAULT_SHIFTS)),
        "window": (window is not None, WINDOWS),
        "reference": (one_of(reference, "reference", REFERENCES) != "learn", CHARTS),
        "direction": (one_of(direction, "direction", DIRECTIONS) != "both", CHARTS),
    }
    for argument, (is_given, methods) in given.items():
        if is_given and method not in methods:
            remedy = f"Leave it out, or choose one of these methods: {', '.join(methods)}."
            raise InputError(f"The method {method} does not use {option(argument)}.", remedy)
    run_length = number(run_length, "run_length", *RUN_LENGTHS)
    if method in DEFAULT_SHIFTS:
        shift = number(DEFAULT_SHIFTS[method] if shift is None else shift, "shift", *SHIFTS)
    sizes = _check_window(DEFAULT_WINDOW if window is None else window, run_length) if method in WINDOWS else None
    return Settings(method, run_length, reference, direction, shift, sizes)


def _check_window(window: Sequence[int], run_length: float) -> tuple[int, int, int]:
    try:
        size, step, smallest = (int(part) for part in window)
        valid = [size, step, smallest] == list(window)
    except (TypeError, ValueError, OverflowError):
        valid = False
    if not (valid and WINDOW_SIZES[0] <= size <= WINDOW_SIZES[1] and 1 <= step <= size and 2 <= smallest <= size / 2):
        remedy = (
            f"Give three whole numbers, as in 100,25,25: the size, from {WINDOW_SIZES[0]} to {WINDOW_SIZES[1]:,}; "
            "the step, from 1 to the size; and the smallest part, from 2 to half the size."
        )
        raise InputError(f"{option('window')} is {window!r}.", remedy)
    if run_length < 2 * size:
        cause = f"A window of {size} needs a run length of at least {2 * size}, not {run_length:g}."
        raise InputError(cause, f"Raise {option('run_length')}, or choose a smaller {option('window')}.")
    return size, step, smallest
