"""From a table of inspections to a study that has been seen to fit it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, write_atomically, writing_together
from maintlab.core.options import names_in, one_of
from maintlab.core.results import Result, Table, details_of
from maintlab.core.wording import command, option
from maintlab.multistate.inference.contradictions import screen
from maintlab.multistate.inference.fitting import Fit, fit_headline, fit_histories
from maintlab.multistate.inference.solving import trial_values
from maintlab.multistate.records.histories import Histories, read_histories
from maintlab.multistate.study import Study, load_study, parsed
from maintlab.multistate.study.parsing import relative_path
from maintlab.multistate.study.schema import schema_text
from maintlab.multistate.study.study import study_from_text
from maintlab.tables import RawTable, ReadOptions, given_once, read_table
from maintlab.tables.cells import quoted
from maintlab.tables.vocabulary import WORK_WORDS, likeness
from maintlab.workflows.draft import columns as finding
from maintlab.workflows.draft.columns import Panel
from maintlab.workflows.draft.scale import scale_of
from maintlab.workflows.draft.timing import UNKNOWN_UNIT, find_began, timing_of, unit_of
from maintlab.workflows.draft.wear import Wear, wear_of
from maintlab.workflows.draft.work import find_work, marked, work_of
from maintlab.workflows.draft.writing import SCHEMA_FILE, Findings, text_of

NONE = "none"
# Every history is checked to be possible; the trial fit is on a sample.
_TRIAL_ASSETS = 1000


@dataclass(frozen=True, eq=False)
class DraftDetails:
    """`given` holds the arguments that the caller gave, as opposed to guesses."""

    found: Findings
    given: frozenset[str]
    trial: Fit


@dataclass(frozen=True, repr=False, eq=False)
class Draft(Result):
    """A first study, whose costs are placeholders.

    Attributes
    ----------
    study : Study
        The study, still to be fitted.
    text : str
        Its YAML, with comments.
    path : Path or None
        Where it was written.
    columns : dict
        The column taken for each of asset, time, grade, action and began; None where there is none.
    states : list of str
        The states, from best to worst.
    """

    study: Study
    text: str
    path: Path | None
    columns: dict[str, str | None]
    states: list[str]
    notices: tuple[str, ...]
    _details: DraftDetails

    def _content(self) -> dict[str, Any]:
        found = self._details.found
        return {
            "path": self.path,
            "columns": self.columns,
            "guessed": [role for role in self.columns if role not in self._details.given],
            "states": self.states,
            "labels": found.scale.labels,
            "ranges": found.scale.ranges,
            "step": found.timing.clock.text(1),
            "horizon": found.timing.horizon,
            "assets": found.assets,
            "converged": self._details.trial.converged,
        }

    def blocks(self) -> Sequence[str | Table]:
        def source(*arguments: str) -> str:
            guessed = self._details.given.isdisjoint(arguments)
            return f"guessed; change it with {' or '.join(map(option, arguments))}" if guessed else "given"

        rows = [(role, name or NONE, source(role)) for role, name in self.columns.items()]
        rows.append(("best to worst", ", ".join(self.states), source("best", "order")))
        rows.append(("step", self._details.found.timing.clock.text(1), "guessed; change it in the study"))
        blocks: list[str | Table] = [
            Table("", ["what", "taken as", ""], rows),
            f"Trial: {fit_headline(self._details.trial)}",
        ]
        if self.path is not None:
            blocks.append(f"Study written to {self.path}. See to each TODO in it, then run {command('plan')} on it.")
        return blocks


def init(
    records: FilePath | pd.DataFrame,
    *,
    out: FilePath | None = None,
    asset: str | None = None,
    unit: str | None = None,
    time: str | None = None,
    grade: str | None = None,
    action: str | None = None,
    began: str | None = None,
    time_unit: str | None = None,
    best: str | None = None,
    order: Sequence[str] | str | None = None,
    options: ReadOptions | None = None,
) -> Draft:
    """Draft a commented study from a table of inspections, and check that it fits. Its costs are placeholders.

    Parameters
    ----------
    records : path or DataFrame
        One row an inspection, or one column a year.
    out : path, optional
        Where to write the study, with its JSON Schema beside it. An existing file is refused.
    asset, unit : str, optional
        The column that names the asset, under either name. This and the next four are found if they are not given.
    time : str, optional
        The column of dates or times.
    grade : str, optional
        The column of grades or scores.
    action : str, optional
        The column of work done, or "none".
    began : str, optional
        The column or the time that says when each asset was new, or "none".
    time_unit : str, optional
        The unit of numeric times, such as "month" or "km".
    best : {"low", "high"}, optional
        The best end of a scale of numbers or letters.
    order : list of str, or str, optional
        The grades, from best to worst: a list, or text with commas between them.
    options : ReadOptions, optional
        What the file leaves ambiguous.

    Returns
    -------
    Draft
        The study, and what each column was taken for.

    References
    ----------
    Donat, Bouillaut, Aknin and Leray (2008) describe the graphical duration model that is drafted.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("culverts")
    >>> maintlab.init("culverts/inspections.csv").columns["asset"]
    'culvert'
    """
    if best is not None and one_of(best, "best", ("low", "high")) and order:
        raise InputError("The best end of the scale is given twice", f"Give {option('best')} or {option('order')}")
    _refuse_existing(out)
    order = None if order is None else names_in(order)
    named = {
        "asset": given_once(asset=asset, unit=unit),
        "time": time,
        "grade": grade,
        "action": action,
        "began": began,
    }
    given = {role: str(name) for role, name in named.items() if name is not None}
    table = read_table(records, options, [name for name in given.values() if name != NONE])
    found, notices = _examine(table, given, time_unit, best, order)
    path = None if out is None else Path(out)
    if not isinstance(records, pd.DataFrame):
        file = relative_path(Path(records), path.parent if path else Path())
        found = replace(found, file=file, title=Path(records).name.partition(".")[0] or found.title)
    study, wear, trial = _settle(found, table, os.fspath(path or "draft.yaml"))
    if path is not None:
        _refuse_existing(path)
        with writing_together():
            write_atomically(path, parsed(study).text)
            if not os.path.lexists(path.with_name(SCHEMA_FILE)):
                write_atomically(path.with_name(SCHEMA_FILE), schema_text())
    notices = [
        *details_of(trial).histories.notices,
        *notices,
        *_cautions(found, wear, trial),
        *parsed(study).model.notices,
    ]
    columns = {"asset": found.asset, "time": found.time, "grade": found.grade}
    taken = columns | {"action": found.work.column if found.work and found.actions else None, "began": found.began}
    chosen = frozenset(name for name, value in (given | {"best": best, "order": order}).items() if value)
    details = DraftDetails(found, chosen, trial)
    return Draft(study, parsed(study).text, path, taken, found.scale.states, tuple(notices), details)


def _refuse_existing(path: FilePath | None) -> None:
    if path is not None and os.path.lexists(path):
        raise InputError(
            "This file exists, and a draft never replaces one", f"Give another name with {option('out')}", path
        )


def _long_table(table: RawTable, given: dict[str, str]) -> tuple[RawTable, dict[str, str], bool]:
    """The table with one row a record, the columns known so far, and whether it had one column a year."""
    asset = table.column(given["asset"], "asset") if "asset" in given else None
    wide = None if "time" in given and table.find(given["time"]) else finding.wide_asset(table, asset)
    if wide is not None:
        time = "year" if table.find("year") is None else "year of inspection"
        table, given = table.stack_years(wide, time=time), given | {"asset": wide, "time": time}
    known = {
        role: name if role == "began" or (role, name) == ("action", NONE) else table.column(name, role)
        for role, name in given.items()
    }
    taken = [name for name in known.values() if name != NONE]
    if len(set(taken)) < len(taken):
        raise InputError("One column is given two roles", f"Check {', '.join(map(option, known))}")
    return table.without_duplicates(), known, wide is not None


def _examine(
    source: RawTable, given: dict[str, str], unit: str | None, best: str | None, order: Sequence[str] | None
) -> tuple[Findings, list[str]]:
    if not len(source):
        raise InputError("There is no record", "Give a table with one row for each inspection", source.name)
    table, known, wide = _long_table(replace(source, notices=[]), given)
    columns, file, notices = finding.profiles_of(table), table.name, []
    if "grade" not in known:
        finding.refuse_other_records(columns, file)
    for role in ("grade", "action", "began"):
        columns.pop(known.get(role, ""), None)
    asset = known.get("asset") or finding.find_asset(columns, known.get("time"), file)
    time = columns[known.get("time") or finding.find_time(columns, asset, file)]
    times, (codes, names) = table.times(time.name).values, table.identifiers(asset)
    panel = Panel.of(codes, times)
    rest = {name: column for name, column in columns.items() if name not in (asset, time.name)}

    grade = known.get("grade")
    if grade is None:
        grade, others = finding.find_grade(rest, panel, times, file)
        del rest[grade]
        if others:
            notices.append(
                f"{', '.join(map(quoted, others[:8]))} could be grades too. Choose one with {option('grade')}."
            )
    action = known.get("action")
    hints = [action] if action else [name for name in rest if likeness(name, WORK_WORDS) > 0.5]
    worked = np.zeros(len(table), dtype=bool)
    for rows in (marked(finding.Profile(table, name)) for name in hints if name != NONE):
        worked |= rows & (rows.mean() < 0.5)
    scale = scale_of(finding.Profile(table, grade), panel, worked, best, order)
    timing = timing_of(panel, times, scale.state, unit_of(time, unit), file)

    action = action or find_work(rest, scale.state, panel, file) or NONE
    work = None if action == NONE else work_of(finding.Profile(table, action), scale.state, panel)
    notices += scale.notices + (work.notices if work else [])
    began = known.get("began")
    if began is None:
        began, reasons = find_began(rest, time, panel, scale.state, bool(work and work.actions))
        notices += reasons
    began = None if began == NONE else began
    found = Findings(
        "Inspections", None, table.options, wide, asset, time.name, grade, began, len(names), scale, timing, work
    )
    return found, notices


def _settle(found: Findings, table: RawTable, file: str) -> tuple[Study, Wear, Fit]:
    """The plainest study under which every history is possible, and whose fitted stays are of a usable length."""

    def study_of(wear: Wear) -> Study:
        return load_study(study_from_text(text_of(found, wear), file))

    size, actions = len(found.scale.states), len(found.actions)
    outline = Wear({0: [1]}, frozenset(), 0, False, False, [0] * actions, [0.0] * actions, False)
    histories = read_histories(study_of(outline), table)
    wear = wear_of(histories, size, actions, literal=False)
    if not _explains(study_of(wear), histories):
        wear = wear_of(histories, size, actions, literal=True)
        screen(parsed(study_of(wear)).model, histories, trial_values(study_of(wear), histories))
    while True:
        trial = fit_histories(study_of(wear), histories.sample(_TRIAL_ASSETS), starts=1)
        # A tail far beyond the records is not known from them, and would take long to compute.
        stays = parsed(trial.study).model.components["condition"].wear
        far, values = 50 * int(histories.lengths.max()), np.array(parsed(trial.study).model.values)
        laws = {state: stays[found.scale.states[state]].exits[0].stay.results() for state in wear.shaped}
        endless = {state for state, (stay, *_) in laws.items() if stay.law(values).survival(far) > 1e-4}
        if not endless:
            return study_of(wear), wear, trial
        wear = replace(wear, shaped=wear.shaped - endless)


def _explains(study: Study, histories: Histories) -> bool:
    try:
        return not screen(parsed(study).model, histories, trial_values(study, histories)).set_aside
    except InputError:
        return False


def _cautions(found: Findings, wear: Wear, trial: Fit) -> list[str]:
    states, cautions = found.scale.states, []
    if found.timing.unit == UNKNOWN_UNIT:
        cautions.append(f"The unit of column {quoted(found.time)} is not known. Give it with {option('time_unit')}.")
    if wear.errors:
        cautions.append(f"Grades rise {wear.rises:,} times with no recorded work. The study lets readings be one off.")
    if wear.recovers:
        cautions.append(
            "Some rises are taken for repairs that are not on record, which the study lets happen by themselves and "
            "at no cost. Plans will look too cheap until those repairs are in a column of work done."
        )
    if wear.final:
        cautions.append(f"Records always end at {states[-1]}. If it is dated when it happens, see `entered_on_record`.")
    if not trial.converged:
        cautions.append("The trial fit did not converge: the records may be too few for so many states.")
    return cautions
