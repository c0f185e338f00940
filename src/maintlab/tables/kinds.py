"""What kind of records a table holds, so that each command can send those of another kind to the one that fits.

One row for each unit, with its age and whether it failed, is life data. Where units have several rows, the columns
that vary within a unit tell the rest: labels of failures make a log, a grade makes inspections, and measurements that
follow a trend make sensor histories or, if there is only one, measured wear.
"""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.wording import command, either, option
from maintlab.tables import outcomes, vocabulary
from maintlab.tables.cells import name_key, quoted
from maintlab.tables.table import RawTable
from maintlab.tables.vocabulary import likeness, words

KINDS = {
    "grades": "inspection grades",
    "lives": "life data (ages at failure and of survivors)",
    "log": "a log of failures and repairs",
    "sensors": "sensor histories",
    "wear": "measured wear",
}
_ROWS, _COLUMNS = 10_000, 100  # no more are needed to tell
_GRADE_WORDS = (vocabulary.GRADE_WORDS - {"status"}) | words("cond roughness iri pci bci pqi")
_CLOCK_WORDS = frozenset(vocabulary.TIME.names).union(
    vocabulary.TIME_WORDS,
    *vocabulary.UNIT_WORDS.values(),
    words("start stop tstart tstop life lifetime ttf tbf odometer"),
)
_INCIDENT_WORDS = words("incident failure failed break burst breakdown fault outage panne defaillance ausfall storung")
_CLERICAL_WORDS = words("id cost costs price downtime duration labour labor order inspection visit cout kosten")
_TRAIT_WORDS = words("size type material model make age length diameter class")
_FAILURE_WORDS = words("failed failure failures dead panne ausfall ausgefallen")
_SURVIVAL_WORDS = words("censored suspended suspensions running")
_UPPER_BOUNDS, _LOWER_BOUNDS = words("upper right"), words("lower left good ok")
_MIDDLE_GRADES = words("fair poor worn degraded deteriorated moyen mauvais use degrade mittel schlecht verschlissen")
_LOG_LABELS = words("cm pm end")
_FLAGS = vocabulary.YES | vocabulary.NO
_NOT_FAILED = outcomes.RUNNING_LABELS | outcomes.RETIRED_LABELS


@dataclass(frozen=True)
class Kind:
    """`name` is a key of KINDS, or None. Unless `sure`, it is only the likeliest. `column` is what shows the kind."""

    name: str | None
    why: str
    sure: bool = True
    column: str | None = None


@np.errstate(all="ignore")
def recognise(table: RawTable) -> Kind:
    """The kind of a table, from its first rows. It raises nothing, and adds no notice."""
    try:
        if len(years := table.year_columns()) >= 3:
            return Kind("grades", f"it has a column for each of {len(years)} years")
        survey = _Survey(table.take(np.arange(min(len(table), _ROWS))))
        return _of_histories(survey) if survey.repeats else _of_single_rows(survey)
    except InputError:  # such as two columns with one name, which the table's own reader will explain
        return Kind(None, "its columns are not clear", sure=False)


def command_for(kind: Kind, file: str) -> str:
    """The command, or the Python call, that takes this kind of table."""
    inputs = [file] if os.path.exists(file) else []
    if kind.name in ("sensors", "wear"):
        limit = {"limit": {kind.column: "VALUE"}} if kind.name == "wear" else {}
        return either(command("rul fit", *inputs, **limit), command("rul fit", *inputs, **limit, out="model.json"))
    return command({"grades": "init", "lives": "life fit", "log": "repairs fit"}[str(kind.name)], *inputs)


def refuse_other_kinds(table: RawTable, *accepted: str, unless: str | None = None, likely: bool = False) -> None:
    """Stop if the table is clearly, or even `likely`, of no accepted kind. `unless` is the argument that insists."""
    kind = recognise(table)
    if (kind.sure or likely) and kind.name and kind.name not in accepted:
        remedy = f"Run {command_for(kind, table.name)}"
        if kind.name == "wear":
            remedy += ", where VALUE is the level at which a unit has failed"
        if unless:
            remedy += f". If it does hold {KINDS[accepted[0]]}, give {option(unless)}"
        raise InputError(f"This looks like {KINDS[kind.name]}: {kind.why}", remedy, table.name)


class _Column:
    """One column of the first rows: `codes` of its labels and, if it holds numbers or dates, their `values`."""

    def __init__(self, table: RawTable, name: str) -> None:
        self.name, self.shown = name, quoted(name)
        self.codes, self.labels = table.labels(name)
        self.values: np.ndarray | None
        try:
            times = table.times(name)
            self.values, self.dates = times.values, times.dates
        except InputError as error:
            self.values, self.dates = None, error.argument == "dates"
        self.clock = self.dates or (self.values is not None and likeness(name, _CLOCK_WORDS) > 0.3)

    @cached_property
    def keys(self) -> list[str]:
        return [name_key(label) for label in self.labels]

    def among(self, keys: frozenset[str]) -> np.ndarray:
        return np.array([key in keys for key in self.keys] + [False])[self.codes]


class _Survey:
    """The columns of a table's first rows, and which of them follow one another within a unit."""

    def __init__(self, table: RawTable) -> None:
        self.table = table
        self.columns = {name: _Column(table, name) for name in table.columns[:_COLUMNS]}
        self.asset, self.named = self._asset()
        self.others = [column for column in self.columns.values() if column is not self.asset]
        self.clocks = [column for column in self.others if column.clock]
        self.units = np.arange(len(table)) if self.asset is None else self.asset.codes
        times = next((column.values for column in self.clocks if column.values is not None), np.zeros(len(table)))
        self.order = np.lexsort((times, self.units))
        same = (np.diff(self.units[self.order]) == 0) & (self.units[self.order][1:] >= 0)
        self.before, self.after = self.order[:-1][same], self.order[1:][same]
        self.repeats = len(self.before) / len(table)

    def having(self, role: vocabulary.Role) -> list[_Column]:
        return [self.columns[name] for name in role.columns(self.table) if name in self.columns]

    def _asset(self) -> tuple[_Column | None, bool]:
        """The column that names the unit, and whether its own name says so."""
        # A column called "unit" may only say that the ages are in hours.
        if named := [
            c for c in self.having(vocabulary.ASSET) if not _CLOCK_WORDS.issuperset(c.keys) or len(c.keys) > 2
        ]:
            return named[0], True
        hints = (vocabulary.ASSET_WORDS | words("specimen")) - words("no nr num number code name")
        plain = [column for column in self.columns.values() if not column.clock and len(column.labels) > 2]
        hinted = [c for c in plain if likeness(c.name, hints) > 0.5 and likeness(c.name, _TRAIT_WORDS) < 0.5]
        if hinted:
            return hinted[0], likeness(hinted[0].name, words("id tag serial")) > 0.5
        first = next(iter(self.columns.values()))
        in_runs = np.count_nonzero(np.diff(first.codes)) < min(len(first.labels), len(first.codes) / 3)
        return (first if first in plain and (in_runs or name_key(first.name).endswith("id")) else None), False

    def changes(self, column: _Column) -> float:
        """How often the column differs from one of a unit's rows to the next."""
        known = (column.codes[self.before] >= 0) & (column.codes[self.after] >= 0)
        return float((column.codes[self.before] != column.codes[self.after])[known].sum() / max(known.sum(), 1))

    def outcome(self) -> tuple[_Column, np.ndarray] | None:
        """The column that tells failures from other rows, and where they are."""
        for column in (column for column in self.others if len(column.labels) <= 50 and column.values is None):
            failed = column.among(outcomes.FAILED_LABELS)
            known = (failed | column.among(_NOT_FAILED)).mean()
            if failed.any() and known > (0.3 if column in self.having(vocabulary.EVENT) else 0.9):
                return column, failed
        flags = [column for column in self.others if 0 < len(column.labels) <= 2 and _FLAGS.issuperset(column.keys)]
        for named, meaning in (
            (self.having(outcomes.OUTCOME) + self.like(_FAILURE_WORDS), vocabulary.YES),
            (self.having(outcomes.SURVIVAL) + self.like(_SURVIVAL_WORDS), vocabulary.NO),
        ):
            for column in (column for column in named if column in flags):
                return column, column.among(meaning)
        return None

    def like(self, hints: frozenset[str]) -> list[_Column]:
        return [column for column in self.others if likeness(column.name, hints) > 0.5]

    def is_grouping(self) -> bool:
        """Whether the "units" are a few makes or sites: their rows' ages come in no order."""
        ages = self.clocks[0].values if self.clocks and not self.clocks[0].dates else None
        if self.asset is None or len(self.asset.labels) > 10 or ages is None:
            return False
        order = np.argsort(self.units, kind="stable")
        rises = np.diff(np.nan_to_num(ages)[order]) > 0
        return bool(0.3 < rises.mean() < 0.7 and len(self.clocks[0].labels) > len(order) / 2)

    def measurements(self) -> list[_Column]:
        """Numbers that change at nearly every reading, and are not a counter or a clock."""
        found = []
        for column in self.others:
            if column.values is None or column.clock or len(column.labels) < 12 or self.changes(column) < 0.6:
                continue
            steps = np.unique(np.round(column.values[self.after] - column.values[self.before], 9), return_counts=True)
            clerical = likeness(column.name, _CLERICAL_WORDS) > 0.5 or column.name.endswith(("ID", "Id"))
            if steps[1].max() < 0.8 * len(self.before) and not clerical:
                found.append(column)
        return found

    def trends(self, column: _Column) -> bool:
        """Whether successive readings of a unit are closer to each other than to the unit's mean."""
        assert column.values is not None
        values, units = np.nan_to_num(column.values, nan=np.nanmedian(column.values)), self.units + 1
        centred = values - (np.bincount(units, values) / np.maximum(np.bincount(units), 1))[units]
        return bool(centred[self.before] @ centred[self.after] > 0.25 * centred @ centred)

    def worsens(self, column: _Column) -> bool:
        """Whether the column is a short scale of digits that mostly stays, and otherwise mostly moves one way."""
        digits = np.array([float(key) if key.isdecimal() else np.nan for key in column.keys] + [np.nan])[column.codes]
        steps = digits[self.after] - digits[self.before]
        up, down = int(np.sum(steps == 1)), int(np.sum(steps == -1))
        return len(column.labels) > 3 and max(up, down) > max(3 * min(up, down), 20) and self.changes(column) < 0.3

    def grade(self) -> _Column | None:
        graded = (c for c in self.others if likeness(c.name, _GRADE_WORDS) > 0.5 and len(c.labels) > 1 and not c.clock)
        scales = [column for column in graded if column.values is not None or len(column.labels) <= 20]
        scales += [c for c in self.others if 1 < len(c.labels) <= 8 and _MIDDLE_GRADES.intersection(c.keys)]
        return next((column for column in scales if not self.repeats or self.changes(column)), None)


def _of_single_rows(survey: _Survey) -> Kind:
    outcome, grade = survey.outcome(), survey.grade()
    counts = [column for column in survey.having(outcomes.INSPECTED) if column.values is not None and not column.dates]
    if counts and survey.having(outcomes.OUTCOME):
        return Kind("lives", f"it counts the units that were inspected ({counts[0].shown}) and had failed")
    if (fitted := survey.having(outcomes.INSTALLED)) and (removed := survey.having(outcomes.REMOVED)):
        why = f"each row has dates of installation ({fitted[0].shown}) and removal ({removed[0].shown})"
        return Kind("lives", why, sure=grade is None)
    if outcome and survey.clocks:
        kind = _of_outcomes(survey, *outcome)
        return replace(kind, sure=kind.sure and grade in (None, outcome[0]))
    if grade:
        clear = grade.values is not None or likeness(grade.name, words("grade condition rating etat zustand")) > 0.5
        return Kind("grades", f"column {grade.shown} holds a grade for each unit", sure=bool(survey.clocks) and clear)
    dated = [column for column in survey.clocks if column.dates and likeness(column.name, _INCIDENT_WORDS) > 0.5]
    if dated and len(survey.clocks) == 1:
        return Kind("log", f"column {dated[0].shown} dates failures, and no column gives an age")
    if form := _other_form_of_lives(survey):
        return Kind("lives", form)
    if len(survey.others) == 1 and (values := survey.others[0].values) is not None:
        if survey.asset is None and _is_ordered(values):
            return Kind("log", "its one column of times is in order, as one unit's failures are", sure=False)
        why = "it has one age on each row, and they are not in order as one unit's failures would be"
        return Kind("lives", why, sure=not survey.others[0].dates and survey.others[0].clock)
    scales = [column for column in survey.others if column.values is not None and 2 < len(column.labels) < 12]
    if scales and survey.having(outcomes.INSTALLED) and len(survey.table) > 30:
        return Kind(
            "grades", f"each unit has a date of installation, and {scales[-1].shown} could be a grade", sure=False
        )
    return Kind(None, "no column marks failures, grades or repeated readings", sure=False)


def _other_form_of_lives(survey: _Survey) -> str | None:
    """What shows life data in a table with no column of outcomes."""
    ages = [column for column in survey.clocks if not column.dates]
    lower, upper = ([c for c in survey.like(hints) if c.values is not None] for hints in (_LOWER_BOUNDS, _UPPER_BOUNDS))
    ends = [column for column in upper or ages if column not in lower]
    if lower and ends and (ends[0].codes < 0).any():
        return f"each failure came between two ages ({lower[0].shown} and {ends[0].shown})"
    failures, survivors = survey.like(_FAILURE_WORDS), survey.like(_SURVIVAL_WORDS)
    if failures and survivors and failures[0].values is not None and not failures[0].dates:
        return f"it has columns of failures ({failures[0].shown}) and of survivors ({survivors[0].shown})"
    modes = [column for column in survey.like(words("mode cause")) if column.values is None and column in failures]
    if modes and ages and survey.asset is not None:
        return f"each unit has an age ({ages[0].shown}) and how it failed ({modes[0].shown})"
    return None


def _of_outcomes(survey: _Survey, column: _Column, failed: np.ndarray) -> Kind:
    """No unit is named twice. Without names, the rows may be the events of a single unit."""
    clock = survey.clocks[0]
    logged = bool(_LOG_LABELS.intersection(column.keys))
    if survey.asset is None and clock.values is not None and not survey.having(outcomes.QUANTITY):
        ends_once = not column.among(outcomes.RUNNING_LABELS | _FLAGS)[:-1][~failed[:-1]].any()
        if (_is_ordered(clock.values) or clock.dates or logged) and ends_once:
            return Kind("log", f"column {column.shown} gives events in order of time, as for one unit", sure=logged)
    why = f"each row has an age ({clock.shown}) and whether the unit had failed ({column.shown})"
    if survey.asset is not None:
        why += ", and no unit has two rows"
    return Kind("lives", why, sure=not (logged or clock.dates))


def _of_histories(survey: _Survey) -> Kind:
    assert survey.asset is not None
    outcome = survey.outcome()
    fitted, removed = survey.having(outcomes.INSTALLED), survey.having(outcomes.REMOVED)
    if fitted and removed and survey.changes(fitted[0]) > 0.5:  # parts, one after another in the same place
        return replace(_of_single_rows(survey), sure=False)
    if outcome and survey.is_grouping() and outcome[0].among(outcomes.RUNNING_LABELS | vocabulary.NO).mean() > 0.25:
        return Kind("lives", f"each row has an age, and whether the unit had failed ({outcome[0].shown})", sure=False)
    return _of_repeated_rows(survey, outcome, f"units ({survey.asset.shown}) have several rows")


def _of_repeated_rows(survey: _Survey, outcome: tuple[_Column, np.ndarray] | None, several: str) -> Kind:
    grade, measured = survey.grade(), survey.measurements()
    if outcome and outcome[0] is grade and len(measured) > 1:
        grade = None
    if outcome and outcome[0].values is None and outcome[0].among(outcomes.RUNNING_LABELS)[survey.before].mean() > 0.3:
        grade = grade or (None if measured or not survey.named else outcome[0])  # found working, time after time
    logged = outcome and _LOG_LABELS.intersection(outcome[0].keys)
    if outcome and not (logged or survey.changes(outcome[0])) and any(map(survey.trends, measured)):
        outcome = None  # how the unit's life ended, repeated on each of its readings
    if outcome and outcome[0] is not grade and outcome[1].mean() > (0.2 if measured or grade else 0):
        # Rows that merely share a make or a site, or lives of successive parts, are not one unit's history.
        sure = (survey.named or bool(logged)) and survey.repeats > 0.1 and not survey.having(outcomes.REMOVED)
        if not sure and (single := _of_single_rows(survey)).name == "lives" and single.sure:
            return Kind("lives", single.why.removesuffix(", and no unit has two rows"), sure=False)
        why = f"{several}, and column {outcome[0].shown} marks their failures"
        return Kind("log", why, sure=sure and bool(outcome[1][survey.before].any()))
    if incidents := [column for column in survey.clocks if likeness(column.name, _INCIDENT_WORDS) > 0.5]:
        sure = survey.named and not (grade or measured or survey.having(outcomes.INSTALLED))
        return Kind("log", f"{several}, and column {incidents[0].shown} dates their failures", sure=sure)
    if grade and len(measured) < (2 if grade in measured else 3):
        worked = [column.among(outcomes.RETIRED_LABELS).mean() > 0.25 for column in survey.having(vocabulary.EVENT)]
        sure = not (measured or any(worked))
        return Kind("grades", f"{several}, and column {grade.shown} holds a grade that changes", sure=sure)
    return _of_measurements(survey, measured, several)


def _of_measurements(survey: _Survey, measured: list[_Column], several: str) -> Kind:
    trending = [column for column in measured if survey.repeats > 0.6 and survey.trends(column)]
    if len(measured) == len(trending) == 1:
        return Kind("wear", f"{several}, and column {trending[0].shown} follows a trend", column=trending[0].name)
    if len(measured) > 1 and (trending or (len(measured) > 3 and survey.repeats > 0.9)):
        return Kind("sensors", f"{several}, and {len(measured)} columns are measurements")
    stepping = [c for c in survey.others if not c.clock and 1 < len(c.labels) < 13 and 0 < survey.changes(c) < 0.5]
    if stepping and survey.clocks:
        sure = not measured and survey.repeats > 0.6 and any(map(survey.worsens, stepping))
        return Kind("grades", f"{several}, and column {stepping[0].shown} changes step by step", sure=sure)
    return Kind("log" if survey.clocks else None, f"{several}, with no grade or measurement", sure=False)


def _is_ordered(values: np.ndarray) -> bool:
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps >= 0).all() or (steps <= 0).all())
