"""Finds where the work done is recorded, what its words mean, and whether work comes before or after a reading."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.tables import RawTable, label_key
from maintlab.tables.cells import listed, name_key, quoted
from maintlab.tables.vocabulary import TIME_WORDS, WORK_WORDS, YES, folded, likeness, words
from maintlab.workflows.draft.columns import Panel, Profile, choose, find_key
from maintlab.workflows.draft.labels import INSPECTING, KINDS_OF_WORK, NO_WORK, RENEWAL, WHEN_WORDS, safe_names

MAX_WORDS = 200
_MAX_KINDS = 5
_RESERVED = ("other_work", "inspection", "failure", "downtime", "nothing", "occasional_work")
_PLANNED = words("next due planned proposed scheduled prochain prochaine prevu prevue nachste geplant")
_DONE = words("done completed completion finished end fin abgeschlossen")
_KIND = words("type kind activity job description nature art")


@dataclass(frozen=True)
class Work:
    """`labels` gives the action, or `skipped`, for each word of `column`; the commonest action is first. That column is
    in the records, or in the `table` (file, asset, time); a table without it records repairs. `dated` gives for other
    actions the columns of their years or dates."""

    column: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    before_reading: bool = False
    notices: Sequence[str] = ()
    table: tuple[str, str, str] | None = None
    dated: dict[str, list[str]] = field(default_factory=dict)

    @property
    def actions(self) -> list[str]:
        named = ["repair"] if self.table and self.column is None else self.labels.values()
        return [name for name in dict.fromkeys([*named, *self.dated]) if name != "skipped"]

    def with_columns(self, columns: Sequence[str]) -> "Work":
        """With these columns of times. `Repair 1` and `Repair 2` are one kind of work."""
        kinds: dict[str, list[str]] = {}
        for column in columns:
            title = " ".join(word for word in folded(column).split() if word not in WHEN_WORDS and not word.isdigit())
            kinds.setdefault(title or "repair", []).append(column)
        return replace(self, dated=dict(zip(safe_names(list(kinds), "work", _RESERVED), kinds.values(), strict=True)))


def _names_work(label: str) -> bool:
    return bool(likeness(label, WORK_WORDS | KINDS_OF_WORK) or RENEWAL.search(folded(label)))


def _is_work(label: str) -> bool:
    return not NO_WORK.fullmatch(folded(label)) and (_names_work(label) or not INSPECTING.search(folded(label)))


def marked(column: Profile) -> np.ndarray:
    """The rows on which the column may record work."""
    return column.by_row([_is_work(label) for label in column.labels], False)


def _unusual(column: Profile) -> np.ndarray:
    """The marked rows. If those are most rows, the usual word means that nothing was done, and is left out."""
    rows = marked(column)
    return rows & (column.codes != np.bincount(column.codes[rows]).argmax()) if rows.mean() > 0.6 else rows


def _gains(state: np.ndarray, panel: Panel) -> np.ndarray:
    """For each row, 1 if the grade rose on the way to it (first line) or from it (second line); NaN if unknown."""
    gains = np.full((2, len(state)), np.nan)
    ordered = state[panel.order]
    place = np.arange(len(ordered))
    latest = np.maximum.accumulate(np.where(ordered >= 0, place, 0))
    coming = np.minimum.accumulate(np.where(ordered >= 0, place, place[-1])[::-1])[::-1]
    spans = (np.append(0, latest[:-1]), coming), (latest, np.append(coming[1:], place[-1]))
    for line, (start, end) in enumerate(spans):
        known = (start < end) & (panel.asset[start] == panel.asset[end]) & (ordered[start] > 0) & (ordered[end] >= 0)
        gains[line, panel.order[known]] = ordered[end[known]] < ordered[start[known]]
    return gains


def _rates(gains: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.nansum(gains[:, rows], axis=1) / np.maximum(np.isfinite(gains[:, rows]).sum(axis=1), 1)


def find_work(columns: Mapping[str, Profile], state: np.ndarray, panel: Panel, file: str) -> str | None:
    gains, scores = _gains(state, panel), {}
    for name, column in columns.items():
        named = likeness(name, WORK_WORDS)
        if not 0 < len(column.labels) <= (MAX_WORDS if named else 20) or column.dates:
            continue
        if column.values is not None and not set(column.labels) <= {"0", "1"} and named < 1:
            continue
        rows = _unusual(column)
        lift = float((_rates(gains, rows) - _rates(gains, ~rows)).max())
        if rows.any() and (named > 0.5 or (lift > 0.5 and np.nansum(gains[:, rows], axis=1).max() >= 3)):
            scores[name] = lift + named
    return choose(scores, "The work done", "action", file) if scores else None


def find_dated_work(columns: Mapping[str, Profile], time: Profile) -> list[str]:
    """The columns that hold the years or the dates of work that was done."""
    timed = [name for name, column in columns.items() if (column.dates or column.years or column.stray_cell)]
    named = [
        name for name in timed if likeness(name, WORK_WORDS | KINDS_OF_WORK) > 0.5 and not likeness(name, _PLANNED)
    ]
    usable = [name for name in named if columns[name].stray_cell is None or _mostly_years(columns[name])]
    return usable if time.dates or time.years else []


def _mostly_years(column: Profile) -> bool:
    return bool(np.mean([bool(re.fullmatch(r"(19|20)\d\d", label)) for label in column.labels]) > 0.5)


def work_of(column: Profile, state: np.ndarray, panel: Panel) -> Work:
    """The work in a column beside the readings."""
    gains, rows = _gains(state, panel), marked(column)
    rises = np.nansum(gains[:, _unusual(column)], axis=1)
    line = 0 if rises[0] > rises[1] else 1
    if _rates(gains, rows & ~_unusual(column))[line] < 0.2:
        rows = _unusual(column)
    return replace(_kinds(column, rows), before_reading=line == 0)


def work_in_table(table: RawTable, assets: Sequence[str], time: Profile) -> Work:
    """The work in a table with one row a job."""
    key = find_key(table, assets, "work_table")
    columns = {name: Profile(table, name) for name in table.columns if name != key}
    on_a_calendar = time.dates or time.years
    scores = {
        name: likeness(name, TIME_WORDS | _DONE)
        + (name_key(name) == name_key(time.name))
        - 2 * likeness(name, _PLANNED)
        for name, c in columns.items()
        if (c.dates or c.years if on_a_calendar else c.values is not None)
    }
    if not scores:
        raise InputError("No column holds the times of the work", "Add one, written as the records' are", table.name)
    when = max(scores, key=scores.__getitem__)
    kinds = {
        name: likeness(name, WORK_WORDS) + likeness(name, _KIND) + np.mean([_names_work(word) for word in c.labels])
        for name, c in columns.items()
        if c.values is None and not c.dates and 0 < len(c.labels) <= MAX_WORDS
    }
    kind = max(kinds, key=kinds.__getitem__, default=None)
    table.sound(kind or key)
    found = _kinds(columns[kind], marked(columns[kind])) if kind and kinds[kind] > 0 else Work()
    what = f"the work from {quoted(found.column)}" if found.column else "each row as a repair"
    notice = (
        f"In {Path(table.name).name}, the asset is read from {quoted(key)}, the time from {quoted(when)}, and {what}."
    )
    return replace(found, table=(table.name, key, when), notices=[notice, *found.notices])


def _kinds(column: Profile, rows: np.ndarray) -> Work:
    """An action for each of the commonest words on these rows, and one for the others."""
    if len(column.labels) > MAX_WORDS:
        cause = f"Column {quoted(column.name)} has over {MAX_WORDS} different words for the work done"
        remedy = f"Name a column of kinds of work with {option('action')}, or give {option('action', 'none')}"
        raise InputError(cause, remedy, column.table.name)
    spelt = {label: label_key(label) for label in column.labels}
    counts: Counter[str] = Counter()
    for code, count in zip(*np.unique(column.codes[rows], return_counts=True), strict=True):
        counts[spelt[column.labels[code]]] += int(count)
    common = [key for key, _ in counts.most_common()]
    apart = common if len(common) <= _MAX_KINDS else common[: _MAX_KINDS - 1]
    titles = ["repair" if folded(key) in YES else key for key in apart]
    names = dict(zip(apart, safe_names(titles, "work", _RESERVED), strict=True))
    names |= dict.fromkeys(common[len(apart) :], "other_work")
    labels, notices = {label: name for key, name in names.items() for label in spelt if spelt[label] == key}, []
    if idle := [label for label in spelt if label not in labels]:
        notices.append(
            f"In column {quoted(column.name)}, {listed(idle, 12)} counts as no work. "
            "If it is work, map it under `labels`."
        )
    return Work(column.name, labels | dict.fromkeys(idle, "skipped"), notices=notices)
