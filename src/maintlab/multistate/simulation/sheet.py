"""Lays simulated histories out as a study's `records` section describes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from maintlab.multistate.model.asset import SKIPPED, Model
from maintlab.multistate.records.histories import read_time
from maintlab.multistate.simulation.own_ratios import DrawnFleet
from maintlab.multistate.study.records import Column, Layout
from maintlab.tables import label_key

# Where the study does not say when its assets began: 1 January 2000, in days since 1970, and that year.
_FIRST_DAY, _FIRST_YEAR = 10_957, 2000
_LAST_DAY = 2_932_896
_MAX_WIDE_COLUMNS, _MAX_WIDE_CELLS = 2_000, 50_000_000


@dataclass(frozen=True)
class Log:
    """One entry for each row. Steps count from 0; labels and actions are indices, or -1 for none."""

    asset: np.ndarray
    step: np.ndarray
    labels: Mapping[str, np.ndarray]
    action: np.ndarray


@dataclass(frozen=True)
class Timescale:
    """Step 1 is at `origin`, which a column holds if it is `in_column`. Dates are in days since 1970."""

    origin: float
    step: float
    dates: bool
    in_column: bool

    def times(self, steps: np.ndarray) -> np.ndarray:
        times = self.origin + steps * self.step
        if self.dates:
            # A day is exact enough if it still rounds to the right step.
            tick = 86_400 if self.step >= 1 and self.origin.is_integer() else 1
            return (np.round(times * (86_400 / tick)).astype(np.int64) * tick).astype("datetime64[s]")
        if self.origin.is_integer() and self.step.is_integer():
            return times.astype(np.int64)
        return times.round(max(3 - int(np.floor(np.log10(self.step))), 0))


def timescale_of(model: Model, layout: Layout) -> Timescale:
    days, step = model.clock.days, float(1 / layout.steps_per_unit)
    number, day = (read_time(layout.began, dates, layout) if layout.began else None for dates in (False, True))
    in_column = layout.began is not None and number is None and day is None
    if number is None and day is None and model.periods and model.periods.starts:
        number, day = (None, model.periods.starts[0]) if model.periods.dates else (model.periods.starts[0], None)
    elif number is None and layout.built and layout.unit in ("year", "years"):
        number = _FIRST_YEAR
    # A heading of a wide table is a year of the 20th or 21st century, or a date.
    first_year = _FIRST_YEAR if number is None else number
    yearly = step.is_integer() and float(first_year).is_integer() and 1900 <= first_year <= 2100 - model.horizon * step
    dates = day is not None or (number is None and bool(days) and (not yearly if layout.wide else layout.unit is None))
    if (layout.wide and not (dates or yearly)) or (dates and not days):
        cause = "these steps cannot be written as years or dates"
        raise layout.place.error(cause, "Use `layout: long`, with numbers in a `unit`")
    if not dates:
        return Timescale(float(first_year if layout.wide else number or 0), step, False, in_column)
    scale = Timescale(float(_FIRST_DAY if day is None else day), float(days or 0), True, in_column)
    if scale.origin + model.horizon * scale.step > _LAST_DAY or scale.step < (1 if layout.wide else 4 / 86_400):
        raise layout.place.error("these steps cannot be written as dates", "Use `layout: long` and give a `unit`")
    return scale


def check_columns(layout: Layout) -> None:
    columns = [*layout.readings.values(), *layout.contexts.values(), *filter(None, [layout.actions])]
    names = [layout.asset, layout.time, *(column.name for column in columns)]
    keys = [name.casefold().strip() for name in names]
    for name, key in zip(names, keys, strict=True):
        if keys.count(key) > 1:
            cause = f"Two things would be written in the column '{name}'"
            raise layout.place.error(cause, "Give each a column of its own in the study's `records` section")


def sheet_of(model: Model, layout: Layout, scale: Timescale, log: Log, fleet: DrawnFleet) -> pd.DataFrame:
    columns = {layout.asset: log.asset + 1, layout.time: scale.times(log.step)}
    if scale.in_column:
        columns[str(layout.began)] = scale.times(np.zeros_like(log.step))
    if new := layout.built or (layout.began if layout.by_age else None):
        ages = (fleet.ages[log.asset] + log.step) * float(
            1 / layout.steps_per_unit if layout.unit else scale.step / 365.25
        )
        columns[new] = ages.round(6) if layout.by_age else scale.times(-fleet.ages[log.asset])
    columns |= {each.column: fleet.attributes[name][log.asset] for name, each in model.attributes.items()}
    comma = layout.options.decimal == "comma"
    for name, column in {**layout.contexts, **layout.readings}.items():
        columns[column.name] = _cells(column, model.labels[name], log.labels[name], comma)
    if layout.actions is not None:
        columns[layout.actions.name] = _cells(layout.actions, list(model.actions), log.action, comma)
    frame = pd.DataFrame(columns, copy=False)
    return _widened(model, layout, frame) if layout.wide else frame


def _cells(column: Column, labels: Sequence[str], codes: np.ndarray, comma: bool) -> pd.Categorical:
    used = np.flatnonzero(np.bincount(codes + 1, minlength=len(labels) + 1)[1:])
    recoded = np.full(len(labels) + 1, -1, np.int16)
    recoded[used] = np.arange(len(used))
    words = pd.Index([_word(column, labels[i], comma) for i in used.tolist()], "str")
    return pd.Categorical.from_codes(recoded[codes], words)


def _word(column: Column, label: str, comma: bool) -> str:
    """What the file says for a label: its first word for it, the middle of its range, or the label itself."""
    for word, meaning in column.words.items():
        if meaning == (label,):
            return word
    for low, high, ranged in column.ranges:
        if ranged == label:
            middle = (low + high) / 2
            middle = np.floor(middle) if low <= np.floor(middle) else middle
            return f"{middle:.12g}".replace(".", "," if comma else ".")
    if label_key(label) in map(label_key, column.words) or (column.ranges and label[:1].isdigit()):
        raise column.place.error(f"the file has no word for '{label}' alone", "Add one under `labels`")
    return label


def _widened(model: Model, layout: Layout, frame: pd.DataFrame) -> pd.DataFrame:
    """One row an asset, and for each thing that can change one column a year."""
    lasting = [c.name for n, c in layout.contexts.items() if n in model.contexts and not model.contexts[n].each_step]
    lasting += [name for name in (layout.began, layout.built) if name in frame and name and not layout.by_age]
    lasting += [attribute.column for attribute in model.attributes.values()]
    changing = [name for name in frame if name not in (layout.asset, layout.time, *lasting)]
    width = frame[layout.time].nunique() * len(changing)
    if width > _MAX_WIDE_COLUMNS or width * frame[layout.asset].nunique() > _MAX_WIDE_CELLS:
        raise layout.place.error("these records are too many for one column a year", "Use `layout: long`")
    keys = [layout.asset, layout.time]
    cells = frame.astype(dict.fromkeys(changing, "str")).fillna(dict.fromkeys(changing, ""))
    if layout.actions is not None:
        work = layout.actions.name
        several = cells.duplicated(keys, keep=False)
        cells.loc[several, work] = cells[several].groupby(keys)[work].transform(" + ".join)
    cells = cells.drop_duplicates(keys)
    # An empty cell is no record, yet the first record fixes step 1.
    cells.loc[(cells[changing] == "").all(axis=1), next(iter(layout.readings.values())).name] = SKIPPED
    cells[layout.time] = cells[layout.time].astype("str")
    wide = cells.pivot(index=layout.asset, columns=layout.time, values=changing).fillna("")
    wide.columns = [f"{name} {when}" for name, when in wide.columns]
    return cells.drop_duplicates(layout.asset).set_index(layout.asset)[lasting].join(wide).reset_index()
