"""Finds the column of work done, what its words mean, and whether work comes before or after its row's reading."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import option
from maintlab.tables import label_key
from maintlab.tables.cells import listed, quoted
from maintlab.tables.vocabulary import WORK_WORDS, YES, folded, likeness
from maintlab.workflows.draft.columns import Panel, Profile, choose
from maintlab.workflows.draft.labels import NO_WORK, safe_names

MAX_WORDS = 200
_MAX_KINDS = 4
_RESERVED = ("other_work", "inspection", "failure", "downtime")


@dataclass(frozen=True)
class Work:
    """`labels` gives the action, or `skipped`, for each of the column's words. The commonest action is first."""

    column: str
    labels: dict[str, str]
    before_reading: bool
    notices: list[str]

    @property
    def actions(self) -> list[str]:
        return [name for name in dict.fromkeys(self.labels.values()) if name != "skipped"]


def marked(column: Profile) -> np.ndarray:
    """The rows on which the column may record work."""
    return column.by_row([not NO_WORK.fullmatch(folded(label)) for label in column.labels], False)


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


def work_of(column: Profile, state: np.ndarray, panel: Panel) -> Work:
    if len(column.labels) > MAX_WORDS:
        cause = f"Column {quoted(column.name)} has over {MAX_WORDS} different words for the work done"
        remedy = f"Name a column of kinds of work with {option('action')}, or give {option('action', 'none')}"
        raise InputError(cause, remedy, column.table.name)
    gains, rows, notices = _gains(state, panel), marked(column), []
    rises = np.nansum(gains[:, _unusual(column)], axis=1)
    line = 0 if rises[0] > rises[1] else 1
    keys = np.array([label_key(label) for label in column.labels] + [""])
    kinds: dict[str, int] = {}
    for key in dict.fromkeys(keys[np.unique(column.codes[rows])].tolist()):
        own = (keys == key)[column.codes]
        if np.isfinite(gains[line, own]).sum() < 10 or _rates(gains, own)[line] >= 0.2:
            kinds[key] = int(own.sum())
    common = sorted(kinds, key=lambda key: -kinds[key])
    apart = common if len(common) <= _MAX_KINDS else common[: _MAX_KINDS - 1]
    titles = ["repair" if folded(key) in YES else key for key in apart]
    names = dict(zip(apart, safe_names(titles, "work", _RESERVED), strict=True))
    names |= dict.fromkeys(common[len(apart) :], "other_work")
    spelt = dict(zip(column.labels, keys.tolist(), strict=False))
    labels = {label: name for key, name in names.items() for label in spelt if spelt[label] == key}
    if idle := [label for label in spelt if label not in labels]:
        notices.append(
            f"In column {quoted(column.name)}, {listed(idle, 12)} counts as no work, from its "
            "meaning or because grades seldom rise with it. If it is work, map it under `labels`."
        )
    return Work(column.name, labels | dict.fromkeys(idle, "skipped"), line == 0, notices)
