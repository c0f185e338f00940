"""From a table of inspections to a study that has been seen to fit it, and to forecast it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath, write_atomically, writing_together
from maintlab.core.results import Result, Table
from maintlab.core.wording import command, option
from maintlab.multistate.forecasting.today import time_in_words
from maintlab.multistate.records.sources import read_files
from maintlab.multistate.study import Study, parsed
from maintlab.multistate.study.parsing import relative_path
from maintlab.multistate.study.records import files_of
from maintlab.multistate.study.schema import schema_text
from maintlab.tables import RawTable, ReadOptions
from maintlab.tables.years import split_header
from maintlab.workflows.draft.examining import examine, given_of
from maintlab.workflows.draft.findings import NONE, UNUSED, Findings, Given
from maintlab.workflows.draft.modelling import Modelled, model_of
from maintlab.workflows.draft.traits import size_among
from maintlab.workflows.draft.writing import SCHEMA_FILE

Names = Sequence[str] | str | None


@dataclass(frozen=True, eq=False)
class DraftDetails:
    given: Given
    modelled: Modelled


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
    roles : DataFrame
        For every column: its `role`, the `reason` why it has that role or none, and whether that was `given`.
    states : list of str
        The states, from best to worst.
    trials : DataFrame
        Each `change` to the model that was tried, in order: the ranked probability score (`rps`) of held-out readings
        with it, and whether it was `kept`.
    """

    study: Study
    text: str
    path: Path | None
    columns: dict[str, str | None]
    roles: pd.DataFrame
    states: list[str]
    trials: pd.DataFrame
    notices: tuple[str, ...]
    _details: DraftDetails

    def _content(self) -> dict[str, Any]:
        found, best = self._details.modelled.found, self._details.modelled.selection.best
        scores = best and {"rps": best.scores.rps, "no_change": best.scores.no_change, "counts": best.scores.counts}
        return {
            "path": self.path,
            "columns": self.columns,
            "guessed": [role for role in self.columns if role not in self._details.given.columns],
            "roles": self.roles,
            "states": self.states,
            "labels": found.scale.labels,
            "ranges": found.scale.ranges,
            "step": found.timing.clock.text(1),
            "horizon": found.timing.horizon,
            "assets": found.assets,
            "converged": self._details.modelled.trial.solution.maximum.converged,
            "trials": self.trials,
            "validation": scores,
        }

    def blocks(self) -> Sequence[str | Table]:
        given, modelled = self._details.given, self._details.modelled
        arguments = [modelled.found.roles[name].argument for name in self.roles["column"]]
        rows = [
            (name, role, reason, option(argument) if argument and not is_given and role != UNUSED else "")
            for (name, role, reason, is_given), argument in zip(self.roles.to_numpy(), arguments, strict=True)
        ]
        order = (
            "given" if given.best or given.order else f"guessed; change it with {option('best')} or {option('order')}"
        )
        blocks: list[str | Table] = [
            Table("", ["column", "taken as", "why", "change with"], rows),
            f"From best to worst: {', '.join(self.states)} ({order}). A step is {modelled.found.timing.clock.text(1)}.",
        ]
        if (best := modelled.selection.best) is not None:
            cut = modelled.selection.cut
            held = "held-out assets" if cut is None else f"the readings after {time_in_words(modelled.histories, cut)}"
            trials = [(change, f"{rps:.3f}", kept) for change, rps, kept in self.trials.to_numpy()]
            blocks.append(Table(f"Models tried on {held}", ["change", "forecast error", "kept"], trials))
            unchanged = (
                "" if pd.isna(best.scores.no_change) else f' and "nothing changes" by {best.scores.no_change:.3f}'
            )
            blocks.append(
                f"The draft errs by {best.scores.rps:.3f} (ranked probability score), plain counts by "
                f"{best.scores.counts:.3f}{unchanged}."
            )
        if self.path is not None:
            blocks.append(f"Study written to {self.path}. See to each TODO in it, then run {command('plan')} on it.")
        return blocks


def init(
    records: FilePath | Sequence[FilePath] | pd.DataFrame,
    *,
    out: FilePath | None = None,
    asset: str | None = None,
    unit: str | None = None,
    time: str | None = None,
    grade: str | None = None,
    action: str | None = None,
    began: str | None = None,
    built: str | None = None,
    retired: str | None = None,
    attributes: Names = None,
    covariates: Names = None,
    ignore: Names = None,
    work: Names = None,
    register: FilePath | None = None,
    work_table: FilePath | None = None,
    not_rated: Names = None,
    time_unit: str | None = None,
    best: str | None = None,
    order: Names = None,
    options: ReadOptions | None = None,
) -> Draft:
    """Draft a commented study from a table of inspections, with the model that forecasts it best.

    Its costs are placeholders. Each column's role is found if it is not given; "none", or an empty list, says that
    there is no such column.

    Parameters
    ----------
    records : path, list of paths or DataFrame
        One row an inspection, or one column a year. Several files, such as one a year, are given as a list or as a
        name with `*`.
    out : path, optional
        Where to write the study, with its JSON Schema beside it. An existing file is refused.
    asset, unit : str, optional
        The column that names the asset, under either name.
    time : str, optional
        The column of dates or times.
    grade : str, optional
        The column of grades or scores.
    action : str, optional
        The column that names the work done.
    began, built : str, optional
        The column or the time that says when each asset was new, or a column of ages. With `began`, histories start
        then. With `built`, they start at the first record, and it gives only the age.
    retired : str, optional
        The column that says when, or that, an asset left service.
    attributes : list of str, or str, optional
        The columns to keep as attributes, and the only ones to try as covariates. As text, with commas between them.
    covariates : list of str, or str, optional
        The columns on which wear is to depend, and "age". By default they are chosen by validation.
    ignore : list of str, or str, optional
        Columns to leave out.
    work : list of str, or str, optional
        The columns that hold the years or dates of work.
    register : path, optional
        A second table, with one row an asset.
    work_table : path, optional
        A table of work, with one row a job.
    not_rated : list of str, or str, optional
        The values that stand for no grade, such as 0.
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
        The study, what each column was taken for, and the models that were tried.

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
    given = given_of(locals())
    _refuse_existing(out)
    source = one_name(records) if isinstance(records, list | tuple) else records
    table = open_table(source, options, [name for name in given.columns.values() if name != NONE], time)
    path = None if out is None else Path(out)
    found = _seen_from(path.parent if path else Path(), examine(table, given), source)
    modelled = model_of(found, table, given, os.fspath(path or "draft.yaml"))
    study, found, design = modelled.study, modelled.found, modelled.design
    if path is not None:
        _refuse_existing(path)
        with writing_together():
            write_atomically(path, parsed(study).text)
            if not os.path.lexists(path.with_name(SCHEMA_FILE)):
                write_atomically(path.with_name(SCHEMA_FILE), schema_text())
    notices = [*modelled.histories.notices, *found.notices, *_cautions(modelled), *parsed(study).model.notices]
    columns = {"asset": found.asset, "time": found.time, "grade": found.grade}
    worked = found.work.column if found.work.actions and not found.work.table else None
    trials = [(step.change, step.rps, step.kept) for step in modelled.selection.steps]
    return Draft(
        study=study,
        text=parsed(study).text,
        path=path,
        columns=columns | {"action": worked, "began": found.new if design.from_new else None},
        roles=_roles(modelled, given),
        states=found.scale.states,
        trials=pd.DataFrame(trials, columns=["change", "rps", "kept"]),
        notices=tuple(dict.fromkeys(notices)),
        _details=DraftDetails(given, modelled),
    )


def _refuse_existing(path: FilePath | None) -> None:
    if path is not None and os.path.lexists(path):
        raise InputError(
            "This file exists, and a draft never replaces one", f"Give another name with {option('out')}", path
        )


def one_name(files: Sequence[FilePath]) -> Path:
    """The one name, with `*` where they differ, by which a study names these files and those of years to come."""
    paths = sorted({Path(file) for file in files})
    if len(paths) == 1:
        return paths[0]
    head = _shared_start([path.name for path in paths])
    tail = _shared_start([path.name[len(head) :][::-1] for path in paths])[::-1]
    if not paths or files_of(pattern := paths[0].with_name(f"{head}*{tail}")) != paths:
        remedy = "Keep them in one folder, and name them, and no others, alike: as in survey_2023.csv, survey_2024.csv"
        raise InputError("A study cannot name these files with one pattern", remedy)
    return pattern


def _shared_start(names: Sequence[str]) -> str:
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("0123456789")


def open_table(source: Any, options: ReadOptions | None, expected: Sequence[str], time: str | None) -> RawTable:
    """Files that are named after their years get a column of those, in case they have no other time."""
    files = files_of(Path(source)) if isinstance(source, str | os.PathLike) else []
    dated = all(split_header(file.stem) for file in files)
    return read_files(source, options, expected, (time or "year") if dated else None)


def _seen_from(folder: Path, found: Findings, source: Any) -> Findings:
    """With the files named as a study in this folder must name them."""
    if found.register:
        found = replace(found, register=(relative_path(Path(found.register[0]), folder), found.register[1]))
    if table := found.work.table:
        found = replace(found, work=replace(found.work, table=(relative_path(Path(table[0]), folder), *table[1:])))
    if not isinstance(source, str | os.PathLike):
        return found
    title = title_of(source).replace("_", " ")
    return replace(found, file=relative_path(Path(source), folder), title=title[:1].upper() + title[1:] or found.title)


def title_of(file: FilePath) -> str:
    return Path(file).name.partition(".")[0].replace("*", "").strip("_- ")


def _roles(modelled: Modelled, given: Given) -> pd.DataFrame:
    """The roles of the columns, with what the trials made of those that might bear on wear."""
    found, design, selection = modelled.found, modelled.design, modelled.selection
    tried = {step.source for step in selection.steps}
    named = {*given.lists.get("attributes", ()), *given.lists.get("covariates", ())}
    size, rows = size_among(design.attributes), []
    for name, role in found.roles.items():
        use, reason, own = role.role, role.reason, [trait for trait in found.traits if trait.source == name]
        is_given = reason == "given" or name in named
        if any(trait in design.covariates for trait in own):
            use, reason = "covariate", "it improves the forecasts" if name in tried else "given"
        elif own:
            reason = "it does not improve the forecasts" if name in tried else "it was not tried as a covariate"
            reason = own[0].doubt or (
                "wear shows no sign of depending on it" if name in selection.unpromising else reason
            )
            use = "size" if size in own else "attribute" if own[0] in design.attributes else UNUSED
            reason = reason if use == UNUSED else f"kept for costs; {reason}"
        elif name in tried:
            reason = f"it gives the age, which {'improves' if design.age else 'does not improve'} the forecasts"
        rows.append((name, use, reason, is_given))
    rows.sort(key=lambda row: row[1] == UNUSED)
    return pd.DataFrame(rows, columns=["column", "role", "reason", "given"])


def _cautions(modelled: Modelled) -> list[str]:
    wear, design, best, cautions = modelled.wear, modelled.design, modelled.selection.best, []
    rises = f"Grades rise {int(wear.rises.sum()):,} times with no recorded work."
    if design.errors:
        cautions.append(f"{rises} The study lets readings be one off.")
    if design.unrecorded:
        cautions.append(
            f"{'Some rises' if design.errors else f'{rises} They'} are taken for repairs that are not on record. Those "
            "explain the past, but neither today's policy nor a new one counts on them, or on their cost."
        )
    if wear.final:
        worst = modelled.found.scale.states[-1]
        cautions.append(f"Records always end at {worst}. If it is dated when it happens, see `entered_on_record`.")
    if modelled.found.single:
        cautions.append(
            "With one survey an asset, wear is read from how grades differ with age. Repairs that are not on record, "
            "and failed assets that have left the table, make it look slower than it is."
        )
    if best is None:
        cautions.append("The records are too few to hold any out, so the plainest model was drafted untested.")
    elif best.scores.rps > min(best.scores.counts, best.scores.no_change):
        cautions.append("On held-out readings, no model that was tried beat the simplest forecasts.")
    if not modelled.trial.solution.maximum.converged:
        cautions.append("The trial fit did not converge: the records may be too few for so many states.")
    return cautions
