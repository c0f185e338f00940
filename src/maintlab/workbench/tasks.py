"""The long tasks. Each runs in the workbench's folder, writes all its files or none, and names what to show next."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.files import writing_together
from maintlab.core.results import Result, details_of
from maintlab.core.rounding import about, money, percent
from maintlab.multistate.forecasting.worklist import worklist_headline
from maintlab.tables import write_csv
from maintlab.workbench.answers import DRAFTED, FITTED, FORMAT, PAGE, WORKBOOK, Answer, Funding, TriedFunding, basis_of
from maintlab.workbench.calls import Call
from maintlab.workbench.folder import File, numbered
from maintlab.workbench.kinds import KINDS
from maintlab.workbench.laboratory import laboratory_of
from maintlab.workbench.lists import keep_list
from maintlab.workbench.pages import block_content, page_content
from maintlab.workbench.screens.data import entered, kind_of
from maintlab.workbench.screens.what_if import funding_basis

Say = Callable[[str], None]
Next = tuple[str, str]
_Kept = tuple[dict[str, str], dict[str, tuple[str, str]]]
_REPORT = {"report.html": "Report"}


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
        study.kept(Answer.NAME).unlink(missing_ok=True)
        study.enter(related=file.name, values={})
        file.enter(related=study.name)
    return study.name, "costs"


def answer(file: File, say: Say) -> Next:
    say("Working out the answer")
    basis, asked = basis_of(file), file.study.to_dict() if file.is_study else {}
    call = Call("plan", [file.name], out="plan") if file.is_study else _call_for(file)
    result = call.result
    say("Writing the report")
    with writing_together():
        files, lists = _keep_plan(file, result, basis) if file.is_study else _keep_units(file, result)
        FORMAT.write(file.kept(PAGE), page_content(result))
        Answer(basis, call.commands(), _REPORT | files, lists, asked).keep(file)
    return file.name, "answer"


def programme(file: File, say: Say) -> Next:
    """The programme alone, after a decision on one asset."""
    say("Working out the programme with your decisions")
    basis, before, kept = basis_of(file), Funding.of(file), Answer.needed(file)
    result = maintlab.programme(laboratory_of(file).trial(file.study, {}), quick=True)
    change = _change(result, before, "Your decision") if before and before.basis == f"before {basis}" else ""
    with writing_together():
        files, lists = _keep_programme(file, result, basis, change)
        replace(kept, files=kept.files | files, lists=lists | kept.lists).keep(file)
    return file.name, "fleet"


def budget(file: File, say: Say) -> Next:
    """The programme for the values that are being tried."""
    say("Working out the programme")
    values, own = file.entries.values, Funding.of(file)
    basis = funding_basis(file, values)
    result = maintlab.programme(laboratory_of(file).trial(file.study, values), quick=True)
    _funding(TriedFunding, result, basis, _change(result, own, "This") if own else "").keep(file)
    return file.name, "what-if"


TASKS: Mapping[str, Callable[[File, Say], Next]] = {task.__name__: task for task in (draft, answer, programme, budget)}


def _call_for(file: File) -> Call:
    kind = kind_of(file)
    if kind is None or kind == "grades":
        raise InputError("This table has no answer of its own", "Go to Records, and choose its kind or draft its study")
    return KINDS[kind].call(file.name, entered(file))


def _keep_plan(file: File, plan: maintlab.Plan, basis: str) -> _Kept:
    plan.report(file.kept("report.html"))
    details_of(plan).current.study.save(file.kept(FITTED))
    files, lists = _keep_programme(file, plan.programme, basis) if plan.programme else ({}, {})
    if not files:
        file.kept(Funding.NAME).unlink(missing_ok=True)
    if plan.worklist is not None:
        plan.worklist.save(file.kept("worklist.csv"))
        files["worklist.csv"] = "Worklist (CSV)"
        lists |= _keep_list(file, "worklist", plan.worklist.assets, "Worklist", worklist_headline(plan.worklist))
        apart = "The records do not show the condition of these assets today, so they are not ranked with the others."
        lists |= _keep_list(file, "apart", plan.worklist.apart, "Listed apart", apart)
    return files, lists


def _keep_programme(file: File, result: maintlab.Programme, basis: str, change: str = "") -> _Kept:
    result.save_workbook(file.kept(WORKBOOK))
    _funding(Funding, result, basis, change).keep(file)
    order = "This year's work comes first, then the needs that wait. Later work is only the likeliest, with its chance."
    return {WORKBOOK: "Programme (Excel)"}, _keep_list(file, "programme", result.assets, "Programme", order)


def _keep_units(file: File, result: Result) -> _Kept:
    result.report(file.kept("report.html"))
    units = getattr(result, "survivors", getattr(result, "units", None))
    if not isinstance(units, pd.DataFrame) or units.empty:
        return {}, {}
    units = units.sort_values("rank") if "rank" in units else units
    write_csv(units, file.kept("units.csv"))
    within = getattr(result, "within", None)
    period = f"within {about(within)}, in the table's own time (days, for dates)" if within else "in the coming year"
    meaning = f"Risk is the chance of failing {period}."
    return {"units.csv": "Units (CSV)"}, _keep_list(file, "units", units, "Units in service", meaning)


def _keep_list(file: File, name: str, frame: pd.DataFrame, label: str, meaning: str) -> dict[str, tuple[str, str]]:
    if frame.empty:
        return {}
    keep_list(file, name, frame)
    return {name: (label, meaning)}


def _funding(kind: type[Funding], result: maintlab.Programme, basis: str, change: str) -> Funding:
    own, years = details_of(result), result.years
    amount, then = partial(money, currency=own.currency), years.iloc[own.by]
    headlines = [
        ("work to order now", f"{len(result.work):,} jobs"),
        ("its price", amount(result.work["cost"].sum())),
        (
            f"{own.poor} in {int(then['year'])}" if then["year"] > len(years) else f"{own.poor} after {own.by} years",
            percent(then["poor"]),
        ),
        (f"whole cost over {len(years)} years", amount(result.cost, error=result.cost_high - result.cost or None)),
    ]
    label, shares = f"Share of {own.whole} that is {own.poor}", years["poor"].tolist()
    return kind(
        basis,
        result.cost,
        headlines,
        years["year"].tolist(),
        shares,
        label,
        " ".join([*result.conflicts, change]).strip(),
    )


def _change(result: maintlab.Programme, before: Funding, what: str) -> str:
    difference, error = result.cost - before.cost, result.cost_high - result.cost
    amount = partial(money, currency=details_of(result).currency)
    if abs(difference) <= 1e-9 * abs(before.cost):
        return f"{what} leaves the fleet's expected cost as it was."
    said = f"{what} {'adds' if difference > 0 else 'takes'} about {amount(abs(difference), error=abs(difference))}"
    said += f" {'to' if difference > 0 else 'off'} the fleet's expected cost."
    doubt = f" That is within the simulation's own error of {amount(error, error=error)}, so it may well be nothing."
    return said + doubt * (abs(difference) < error)
