"""The streaming detector. Its alarms depend on the values and the seed, and not on how they are cut into batches."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from maintlab.core.errors import InputError
from maintlab.core.options import seed_of
from maintlab.core.storage import Format
from maintlab.drift.alarms import Alarm, alarm_between, locate, locate_against_reference, normal_scores, split_gains
from maintlab.drift.calibration import threshold_for
from maintlab.drift.charts import Chart
from maintlab.drift.jumps import first_jump
from maintlab.drift.settings import DEFAULT_RUN_LENGTH, OFFLINE, Settings, check_settings
from maintlab.drift.windows import operations, scan_windows

_SAVED = Format("the saved state of a detector", "Detector.to_json")
HISTORY = 4_000  # recent values kept to estimate where a change began
LARGEST_VALUE = 1e100  # squares and sums stay finite
_CHUNK = 16_384
_EVIDENT_SHIFT = 3  # standard errors
_SALT = 0x64726966  # so that the draws differ from any data that a user simulates with the same seed


class Detector:
    """Watches a stream for changes, in memory that does not grow. After an alarm it starts afresh.

    Parameters
    ----------
    method : str, optional
        "cusum" (the default), "glr", "shewhart", or a sliding window: "kolmogorov-smirnov" (the default if `window`
        is given), "mann-whitney", "ansari-bradley" or "cramer-von-mises".
    run_length : float
        The mean number of observations between false alarms.
    reference : {"learn", "normal", "uniform"}
        The distribution of the values before a change: learnt from the stream, or known to be standard normal or
        uniform on 0 to 1. A known reference is kept after an alarm.
    direction : {"both", "up", "down"}
        The changes to watch for.
    shift : float, optional
        The change, in standard deviations of the normal scores, that CUSUM or Shewhart should find soonest. By
        default 0.25 for CUSUM and 1 for Shewhart.
    window : three ints, optional
        The sliding window's size, its step, and the smallest part that it is split into.
    seed : int
        Fixes the draws that break ties.

    Examples
    --------
    >>> from maintlab import Detector
    >>> detector = Detector(reference="normal")
    >>> detector.update([0.1, -0.4, 0.3])
    []
    >>> [(alarm.change_row, alarm.direction) for alarm in detector.update([3.0] * 10)]
    [(4, 'up')]
    """

    def __init__(
        self,
        method: str | None = None,
        *,
        run_length: float = DEFAULT_RUN_LENGTH,
        reference: str = "learn",
        direction: str = "both",
        shift: float | None = None,
        window: Sequence[int] | None = None,
        seed: int = 0,
    ) -> None:
        settings = check_settings(method, run_length, reference, direction, shift, window)
        self._begin(settings, seed_of(seed), None)

    def _begin(self, settings: Settings, seed: int, threshold: float | None) -> None:
        if settings.method == OFFLINE:
            raise InputError("The offline search needs a finished series.", "Call detect_changes.")
        self._settings, self._seed, self._count = settings, seed, 0
        self._threshold = threshold_for(settings) if threshold is None else threshold
        self._chart = Chart.start(settings, ranking=settings.reference == "learn" and not settings.window)
        self.restart()

    @property
    def threshold(self) -> float:
        """The value of the statistic above which an alarm is raised."""
        return self._threshold

    @property
    def count(self) -> int:
        """The number of observations seen."""
        return self._count

    def __repr__(self) -> str:
        return f"Detector({self._settings.method!r}, run_length={self._settings.run_length:g}, seen {self._count:,})"

    def restart(self) -> None:
        """Start afresh, as after an alarm. Observations go on being counted."""
        self._age = 0
        self._history = np.empty(0)
        self._chart.memory[:] = 0

    def update(self, values: ArrayLike) -> list[Alarm]:
        """Take the next value or values, and give the alarms that they raise."""
        return self.trace(values)[0]

    def trace(self, values: ArrayLike) -> tuple[list[Alarm], np.ndarray]:
        """As `update`, and also give the statistic at each value: NaN where no test was made."""
        series = as_series(values)
        self._check(series)
        statistic = np.empty(len(series))
        window = self._settings.window
        chunk = max(1, min(_CHUNK, int(2e8 / operations(window)))) if window else _CHUNK
        alarms = []
        for start in range(0, len(series), chunk):
            alarms += self._take(series[start : start + chunk].copy(), statistic[start : start + chunk])
        return alarms, statistic

    def _check(self, series: np.ndarray) -> None:
        low, high = allowed_range(self._settings.reference)
        bad = np.flatnonzero(~((series >= low) & (series <= high)))
        if bad.size:
            cause = f"Observation {self._count + bad[0] + 1} is {series[bad[0]]:g}."
            raise InputError(cause, f"Give numbers from {low:g} to {high:g}, and leave out missing ones.")

    def _take(self, values: np.ndarray, statistic: np.ndarray) -> list[Alarm]:
        window = self._settings.window
        # A window looks back at values of earlier batches, with the draws that they had then.
        behind = self._history[-window[0] :] if window else self._history[:0]
        draws = tie_breakers(self._seed, self._count - len(behind), len(behind) + len(values))
        scores = np.concatenate([behind, self._scores(values)])
        alarms, old = [], len(behind)
        while len(values):
            if window:
                used, found = scan_windows(self._settings, scores, draws, old, self._age, self._threshold, statistic)
            else:
                used, found = self._chart.scan(scores[old:], draws[old:], self._age, self._threshold, statistic)
            recent, known = np.concatenate([self._history, values[:used]]), len(self._history)
            stop, run = first_jump(self._settings, recent, known, HISTORY)
            used = stop - known if run else used
            self._count, self._age, old = self._count + used, self._age + used, old + used
            self._history = recent[: known + used][-HISTORY:]
            if run or found:
                alarms += [self._jump(run, statistic[used - 1])] if run else self._explain(found, statistic[used - 1])
                self.restart()
            values, statistic = values[used:], statistic[used:]
        return alarms

    def _scores(self, values: np.ndarray) -> np.ndarray:
        return ndtri(np.clip(values, 1e-16, 1 - 1e-16)) if self._settings.reference == "uniform" else values

    def _jump(self, run: int, statistic: float) -> Alarm:
        before, after = self._history[:-run].mean(), self._history[-run:].mean()
        alarm = alarm_between(self._count, self._count - run + 1, before, after, np.nan_to_num(statistic), spread=False)
        return replace(alarm, jump=True)

    def _explain(self, found: int, statistic: float) -> list[Alarm]:
        """The alarm, given a chart's sign or the size of a window's second part."""
        settings, recent = self._settings, self._history
        spread = settings.method == "ansari-bradley"
        measure = np.std if spread else np.mean
        if settings.reference != "learn":
            split = locate_against_reference(self._scores(recent), found)
            before = 0.5 if settings.reference == "uniform" else 0.0
        elif recent.min() == recent.max():
            return []  # only the draws have varied
        else:
            split = self._window_split(found) if settings.window else locate(recent, found)
            before = float(measure(recent[:split]))
        change_row = self._count - (len(recent) - split) + 1
        after = float(measure(recent[split:]))
        return [alarm_between(self._count, change_row, before, after, statistic, spread=spread)]

    def _window_split(self, second_part: int) -> int:
        """The window's own split, unless the change is a plain shift, which may have begun inside its smallest part."""
        assert self._settings.window is not None
        recent = self._history
        split, start = len(recent) - second_part, len(recent) - self._settings.window[0]
        rise = split_gains(normal_scores(recent))[split - 1]
        if self._settings.method == "ansari-bradley" or abs(rise) < _EVIDENT_SHIFT:
            return split
        return locate(recent, int(np.sign(rise)), earliest=max(1, start))

    def to_dict(self) -> dict[str, Any]:
        """The whole state in JSON's types. `from_dict` carries on from it exactly."""
        chart = self._chart
        return {
            "format": _SAVED.number,
            "settings": {**asdict(self._settings), "window": self._settings.window and list(self._settings.window)},
            "seed": self._seed,
            "threshold": self._threshold,
            "count": self._count,
            "age": self._age,
            "history": self._history.tolist(),
            "reference": chart.reference[: self._age].tolist(),
            "memory": chart.memory.tolist(),
        }

    @classmethod
    def from_dict(cls, state: Mapping[str, Any]) -> "Detector":
        """The detector that `to_dict` described."""
        saved, detector = _SAVED.opened(state), cls.__new__(cls)
        try:
            cls._restore(detector, saved)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise _SAVED.refusal(f"The detector's saved state is damaged ({error})") from None
        return detector

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._begin(check_settings(**state["settings"]), seed_of(state["seed"]), float(state["threshold"]))
        self._count, self._age = state["count"], state["age"]
        counted = type(self._count) is type(self._age) is int and 0 <= self._age <= self._count < 2**62
        if not (counted and 0 <= self._threshold < math.inf):
            raise ValueError("its counts are impossible")
        self._history = np.empty(min(self._age, HISTORY))
        reference = self._chart.reference[: self._age]
        for key, array in (("history", self._history), ("reference", reference), ("memory", self._chart.memory)):
            saved = np.array(state[key], dtype=float)
            if saved.shape != array.shape or not np.isfinite(saved).all():
                raise ValueError(f"{key} should be {len(array)} numbers")
            array[:] = saved
        if (np.diff(reference) < 0).any():
            raise ValueError("its reference is not in order")

    def to_json(self) -> str:
        """`to_dict` as JSON text."""
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Detector":
        """The detector that `to_json` described."""
        return cls.from_dict(_SAVED.parse(text))


def tie_breakers(seed: int, start: int, size: int) -> np.ndarray:
    """The uniform draws of observations start + 1 to start + size. Each depends on the seed and its position alone."""
    bits = np.random.PCG64([_SALT, seed]).advance(start).random_raw(size)
    return (bits >> np.uint64(11)) * 2.0**-53


def allowed_range(reference: str) -> tuple[float, float]:
    return (0, 1) if reference == "uniform" else (-LARGEST_VALUE, LARGEST_VALUE)


def as_series(values: ArrayLike) -> np.ndarray:
    """One number or a sequence of them, as a vector of floats."""
    try:
        masked = isinstance(values, np.ma.MaskedArray)
        array = np.ma.asarray(values, dtype=float).filled(np.nan) if masked else np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        series = np.atleast_1d(array).astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError("The values are not all numbers.", "Give a number, or a list or array of them.") from None
    if series.ndim > 1 and series.shape[1:] != (1,):
        raise InputError(f"The values have shape {series.shape}.", "Give one series at a time.")
    return series.ravel()
