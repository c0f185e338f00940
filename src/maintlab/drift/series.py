"""Changes in a series from a file, a DataFrame or an array."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maintlab.core.errors import InputError, ambiguity
from maintlab.core.files import FilePath
from maintlab.core.options import seed_of
from maintlab.core.wording import option
from maintlab.drift.alarms import normal_scores
from maintlab.drift.detector import Detector, allowed_range, as_series
from maintlab.drift.offline import SMALLEST_PART, search
from maintlab.drift.result import CORRELATED, Changes, segments_of
from maintlab.drift.settings import DEFAULT_RUN_LENGTH, OFFLINE, Settings, check_settings
from maintlab.tables import RawTable, ReadOptions, read_table
from maintlab.tables.cells import count_rows

_NOTABLE_CORRELATION = 0.1
_CHECKED_VALUES = 200_000


def detect_changes(
    data: FilePath | pd.DataFrame | ArrayLike,
    column: str | None = None,
    *,
    time: str | None = None,
    method: str | None = None,
    run_length: float = DEFAULT_RUN_LENGTH,
    reference: str = "learn",
    direction: str = "both",
    shift: float | None = None,
    window: Sequence[int] | None = None,
    seed: int = 0,
    options: ReadOptions | None = None,
) -> Changes:
    """Find where a series changes.

    Parameters
    ----------
    data : path, DataFrame or array
        A table, or the values themselves. Missing values are skipped, with a notice.
    column : str, optional
        The column to watch. It may be left out if only one holds numbers.
    time : str, optional
        A column of times or dates that puts the rows in order. Without it they are taken as they come.
    method : str, optional
        Any method of `Detector`, or "offline" to search the finished series as a whole.
    run_length : float
        The mean number of observations between false alarms.
    reference, direction, shift, window, seed
        As for `Detector`.
    options : ReadOptions, optional
        How to read the file.

    Returns
    -------
    Changes
        The alarms, where each change began, and a summary of the stretches between them.

    References
    ----------
    Rozas (2014) for the sliding windows; Page (1954), Continuous inspection schemes, for CUSUM.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("stays")
    >>> changes = maintlab.detect_changes("stays/stays.csv", "days")
    >>> [(alarm.row, alarm.direction) for alarm in changes.alarms]
    [(546, 'down')]
    """
    settings = check_settings(method, run_length, reference, direction, shift, window)
    seed = seed_of(seed)
    if isinstance(data, str | os.PathLike | pd.DataFrame):
        name, series, notices = _from_table(data, column, time, options, settings)
    else:
        name, series, notices = _from_values(data, column, time, settings)
    values, rows = series["value"].to_numpy(), series["row"].to_numpy()

    if settings.method == OFFLINE:
        alarms, threshold = search(values, settings.run_length, seed)
        statistic = np.full(len(values), np.nan)
        statistic[[alarm.row - 1 for alarm in alarms]] = [alarm.statistic for alarm in alarms]
    else:
        detector = Detector(**asdict(settings), seed=seed)
        (alarms, statistic), threshold = detector.trace(values), detector.threshold
    edges = sorted({0, *(alarm.change_row - 1 for alarm in alarms), len(values)})
    segments = segments_of(values, rows, edges)
    notices += _cautions(values, edges, settings)
    by_row = (replace(a, row=int(rows[a.row - 1]), change_row=int(rows[a.change_row - 1])) for a in alarms)
    return Changes(name, settings, tuple(by_row), threshold, series.assign(statistic=statistic), segments, (*notices,))


def _from_table(
    data: FilePath | pd.DataFrame, column: str | None, time: str | None, options: ReadOptions | None, settings: Settings
) -> tuple[str, pd.DataFrame, list[str]]:
    expected = [str(name) for name in (column, time) if name is not None]
    is_frame = isinstance(data, pd.DataFrame)
    table = read_table(data, options, expect=expected, headerless=False if is_frame else "auto")
    time = None if time is None else table.column(time, "time")
    column = _only_numeric(table, time) if column is None else table.column(column, "column")
    # The reader leaves out empty rows. In a DataFrame they still count, so that `row` leads back to it.
    series = pd.DataFrame({"row": table.rows if is_frame else np.arange(1, len(table) + 1)})
    series["value"] = values = table.numbers(column)
    low, high = allowed_range(settings.reference)
    if (outside := (values < low) | (values > high)).any():
        first = int(np.argmax(outside))
        raise table.error(first, f"'{column}' is {values[first]:g}.", f"Give numbers from {low:g} to {high:g}.")
    usable = ~np.isnan(values)
    if time is not None:
        times = table.times(time)
        usable &= ~np.isnan(times.values)
        milliseconds = np.round(times.values * 86_400_000)
        series["time"] = milliseconds.astype("datetime64[ms]") if times.dates else times.values
    table = table.take(usable, f"no value of '{column}'" + (f" or of '{time}'" if time else ""))
    series = series[usable]
    _require_enough(len(series), settings, table.name)
    if time is not None and not series["time"].is_monotonic_increasing:
        series = series.sort_values("time", kind="stable")
        table.notify(f"The rows were put in order of '{time}'. Row numbers are still those of the data as given.")
    return column, series.reset_index(drop=True), table.notices


def _only_numeric(table: RawTable, time: str | None) -> str:
    others = [name for name in table.columns if name != time]
    candidates = others if len(others) == 1 else [name for name in others if table.is_numeric(name)]
    if len(candidates) != 1:
        cause = f"{'Several columns hold' if candidates else 'No column holds only'} numbers."
        raise ambiguity(cause, "column", candidates or others, table.name)
    return candidates[0]


def _from_values(
    data: ArrayLike, column: str | None, time: str | None, settings: Settings
) -> tuple[str, pd.DataFrame, list[str]]:
    if time is not None:
        raise InputError("Plain values have no column of times.", "Give a DataFrame, or leave out `time`.")
    name = column or (data.name if isinstance(data, pd.Series) else None) or "value"
    values = as_series(data)
    missing = np.isnan(values)
    low, high = allowed_range(settings.reference)
    if (outside := np.flatnonzero((values < low) | (values > high))).size:
        remedy = f"Give numbers from {low:g} to {high:g}."
        raise InputError(f"The value is {values[outside[0]]:g}.", remedy, row=int(outside[0]) + 1)
    _require_enough(int(np.count_nonzero(~missing)), settings, None)
    notices = [f"Skipped {count_rows(np.flatnonzero(missing) + 1)}: no value."] if missing.any() else []
    return str(name), pd.DataFrame({"row": np.flatnonzero(~missing) + 1, "value": values[~missing]}), notices


def _require_enough(size: int, settings: Settings, file: str | None) -> None:
    """With fewer values no test is made, and 'no change found' would mislead."""
    first_test = {"glr": 3, "shewhart": settings.block if settings.shift else 1}.get(settings.method, 1)
    needed = 2 * SMALLEST_PART if settings.method == OFFLINE else settings.warm_up + first_test
    if size < needed:
        remedy = "Gather more values" + (
            "." if settings.method == OFFLINE else f", or try {option('method', OFFLINE)}."
        )
        raise InputError(f"The method {settings.method} needs at least {needed} values, not {size}.", remedy, file=file)


def _cautions(values: np.ndarray, edges: Sequence[int], settings: Settings) -> list[str]:
    """Signs that the detector's assumptions fail, or that it could not have seen much."""
    if values.min() == values.max():
        return ["Every value is the same."]
    cautions = []
    if len(values) < 100 and settings.reference == "learn":
        cautions.append(f"With only {len(values)} values, only a large change could be found.")
    # Within segments, so that a real change is not taken for dependence.
    part = values[:_CHECKED_VALUES]
    segment = np.searchsorted(edges, np.arange(len(part)), side="right")
    scores = pd.Series(normal_scores(part))
    centred = (scores - scores.groupby(segment).transform("mean")).to_numpy()
    if (variation := centred @ centred) > 1e-6:
        correlation = centred[1:] @ centred[:-1] / variation
        if correlation > max(_NOTABLE_CORRELATION, 3.5 / math.sqrt(len(part))):
            cautions.append(
                f"{CORRELATED} ({correlation:.2f}), so false alarms will be more frequent than "
                "stated. Watch one value for each asset or period, or the residuals of a model."
            )
    return cautions
