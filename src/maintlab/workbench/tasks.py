"""The long tasks. Each runs in the workbench's folder, writes all its files or none, and names what to show next."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.files import writing_together
from maintlab.core.results import Result, details_of
from maintlab.core.rounding import about
from maintlab.multistate.forecasting.worklist import worklist_headline
from maintlab.tables import write_csv
from maintlab.workbench.calls import Call
from maintlab.workbench.folder import File, numbered
from maintlab.workbench.kinds import KINDS
from maintlab.workbench.results.answers import ANSWER, DRAFTED, FITTED, FORMAT, PAGE, WORKBOOK, Answer, basis_of
from maintlab.workbench.results.funding import Funding
from maintlab.workbench.results.laboratory import laboratory_of
from maintlab.workbench.results.lists import keep_list
from maintlab.workbench.results.pages import block_content, page_content
from maintlab.workbench.screens.data import entered, kind_of

Say = Callable[[str], None]
Next = tuple[str, str]


def draft(file: File, say: Say) -> Next:
    say("Trying models of wear on your records")
    path = Path(file.name)
    out = next(
        free for free in numbered(path.with_name(f"{path.name.partition('.')[0]}.yaml")) if not os.path.lexists(free)
    )
    call = KINDS["grades"].call(file.name, entered(file) | {"out": out.as_posix()})
    with writing_together():
        drafted = call.result
        study = File(file.folder, out.as_posix())
        said = [block for block in drafted.blocks() if not (isinstance(block, str) and f" {study.name}. " in block)]
        FORMAT.write(study.kept(DRAFTED), {"blocks": [block_content(block) for block in (*said, *drafted.notices)]})
        study.kept(ANSWER).unlink(missing_ok=True)
        study.enter(related=file.name, values={})
        file.enter(related=study.name)
    return study.name, "costs"


def answer(file: File, say: Say) -> Next:
    say("Working out the answer")
    basis, asked = basis_of(file), file.study.to_dict() if file.is_study else {}
    call = Call("plan", [file.name], out="plan") if file.is_study else _call_for(file)
    result = call.result
    say("Writing the report")
    earlier = list(file.kept().glob("funding-*.json"))
    with writing_together():
        result.report(file.kept("report.html"))
        FORMAT.write(file.kept(PAGE), page_content(result))
        kept = Answer(basis, call.commands(), {"report.html": "Report"}, {}, asked)
        kept = _with_plan(file, kept, result) if file.is_study else _with_units(file, kept, result)
        kept.keep(file)
    for path in earlier:
        if not path.stem.endswith(str(kept.funding)):
            path.unlink()
    return file.name, "answer"


def programme(file: File, say: Say) -> Next:
    """The programme alone, after a decision on one asset."""
    say("Working out the programme with your decisions")
    kept, study = Answer.needed(file), laboratory_of(file).trial(file.study, {})
    result = maintlab.programme(study, quick=True)
    before, after = Funding.kept(file, kept.funding), Funding.of(result, study)
    what = "Your decision" if before and before.terms == after.terms else "Your decision, with your other changes,"
    with writing_together():
        replace(_with_programme(file, kept, result, after), change=after.against(before, what) if before else "").keep(
            file
        )
    return file.name, "fleet"


def budget(file: File, say: Say) -> Next:
    """The programme for the values that are being tried."""
    say("Working out the programme")
    study = laboratory_of(file).trial(file.study, file.entries.values)
    Funding.of(maintlab.programme(study, quick=True), study).keep(file)
    return file.name, "what-if"


TASKS: Mapping[str, Callable[[File, Say], Next]] = {task.__name__: task for task in (draft, answer, programme, budget)}


def _call_for(file: File) -> Call:
    kind = kind_of(file)
    if kind is None or kind == "grades":
        raise InputError("This table has no answer of its own", "Go to Records, and choose its kind or draft its study")
    return KINDS[kind].call(file.name, entered(file))


def _with_plan(file: File, kept: Answer, plan: maintlab.Plan) -> Answer:
    fitted = details_of(plan).current.study
    fitted.save(file.kept(FITTED))
    if plan.programme is not None:
        kept = _with_programme(file, kept, plan.programme, Funding.of(plan.programme, fitted))
    if plan.worklist is None:
        return kept
    plan.worklist.save(file.kept("worklist.csv"))
    kept = _with_list(file, kept, "worklist", plan.worklist.assets, "Worklist", worklist_headline(plan.worklist))
    why = "The records do not show the condition of these assets today, so they are not ranked with the others."
    kept = _with_list(file, kept, "apart", plan.worklist.apart, "Listed apart", why)
    return replace(kept, files=kept.files | {"worklist.csv": "Worklist (CSV)"})


def _with_programme(file: File, kept: Answer, result: maintlab.Programme, funding: Funding) -> Answer:
    result.save_workbook(file.kept(WORKBOOK))
    funding.keep(file)
    order = "This year's work comes first, then the needs that wait. Later work is only the likeliest, with its chance."
    kept = _with_list(file, kept, "programme", result.assets, "Programme", order)
    return replace(kept, files=kept.files | {WORKBOOK: "Programme (Excel)"}, funding=funding.key)


def _with_units(file: File, kept: Answer, result: Result) -> Answer:
    units = getattr(result, "survivors", getattr(result, "units", None))
    if not isinstance(units, pd.DataFrame) or units.empty:
        return kept
    units = units.sort_values("rank") if "rank" in units else units
    write_csv(units, file.kept("units.csv"))
    within = getattr(result, "within", None)
    period = f"within {about(within)}, in the table's own time (days, for dates)" if within else "in the coming year"
    kept = _with_list(file, kept, "units", units, "Units in service", f"Risk is the chance of failing {period}.")
    return replace(kept, files=kept.files | {"units.csv": "Units (CSV)"})


def _with_list(file: File, kept: Answer, name: str, frame: pd.DataFrame, label: str, meaning: str) -> Answer:
    if frame.empty:
        return kept
    keep_list(file, name, frame)
    return replace(kept, lists=kept.lists | {name: (label, meaning)})
