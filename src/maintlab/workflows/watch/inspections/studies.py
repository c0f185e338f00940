"""`maintlab watch`: the watch on a study and its inspection records."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.files import FilePath
from maintlab.drift.settings import check_seed
from maintlab.multistate.inference.fitting import fit_histories
from maintlab.multistate.records.histories import Histories, Records, histories_of, open_records, read_time
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.parsing import relative_path
from maintlab.multistate.study.records import Layout
from maintlab.multistate.study.study import study_from_text
from maintlab.tables import RawTable
from maintlab.workflows.watch.decisions import Policy
from maintlab.workflows.watch.fleet import hashed, written_time
from maintlab.workflows.watch.inspections.acceleration import stays_of
from maintlab.workflows.watch.inspections.inspected import InspectedFleet
from maintlab.workflows.watch.inspections.policies import StudyPlanner, problem_for
from maintlab.workflows.watch.ledger import Ledger
from maintlab.workflows.watch.result import Watch
from maintlab.workflows.watch.running import Subject, checked_terms, past_of, run
from maintlab.workflows.watch.state import MODELS, fingerprint, holding
from maintlab.workflows.watch.statistic import LIKELIHOOD

ORDERS = ("time", "rows")
_HEADER = "# Written by `maintlab watch`: today's model, under the advised plan. Each run replaces it.\n"
# The keys of each section that say how assets wear and are seen. An edit elsewhere leaves the starting model as it is.
_MODEL_KEYS = {
    "contexts": ("values", "drawn", "cycle"),
    "components": ("states", "initial", "wear"),
    "inspections": ("reads", "reports", "errors"),
    "actions": ("sets",),
}


def watch(
    study: StudySource,
    state: FilePath,
    *,
    records: Records | None = None,
    parameters: Mapping[str, Any] | None = None,
    run_length: float = 100_000,
    worth: float = 0.02,
    since: Any = None,
    order: str = "time",
    seed: int = 0,
) -> Watch:
    """Test a study's new records; on a change, refit from where it began, and say whether the plan still holds.

    Call it each time the records grow. If the study has a `fit`, the first run fits the starting model to the records
    there are, and later ones are tested. If not, its numbers are the starting model, and every record is tested.

    Args:
        study: A study, or the path of one. Its `parameters` are the plan in force.
        state: A folder for the current model, the policy and the log of decisions. It is made if need be.
        records: A file or a DataFrame, with all the records so far, in place of the study's `records.file`.
        parameters: Other values for the study's `parameters`.
        run_length: The mean number of readings between false alarms.
        worth: The share of the objective that a new plan must save, if the old one is within its limits.
        since: Test only the records after this time or date; any `fit` uses the others. It is remembered.
        order: "time"; or "rows" if the file's order is that of arrival, as when times are ages and assets join later.
        seed: Fixes anything random.
    """
    study, terms = load_study(study, parameters), checked_terms(run_length, worth, LIKELIHOOD)
    if order not in ORDERS:
        raise InputError(f"{order!r} is not a choice for --order", suggest(order, ORDERS))
    problem_for(study)
    check_seed(seed)
    with holding(state, "study", [*parsed(study).inputs, records]) as folder:
        saved = folder.load()
        table, layout = open_records(study, records)
        histories = histories_of(parsed(study).model, table, layout)
        if not any((codes >= 0).any() for codes in histories.readings.values()):
            raise InputError("The table holds no reading", "Check the columns under `readings`", histories.file)
        start = _start(study, table, histories, saved and saved["start"], since, order, seed)
        known = _with_values(study, start["values"])
        model, blank = parsed(known).known_model(), parsed(study).model
        fitted = {
            (name, stage)
            for name, component in blank.components.items()
            for stage, wear in component.wear.items()
            for slot in (
                *wear.stress.results(),
                *(s for law in stays_of(blank, (name, stage)) for s in law.all_slots()),
            )
            if blank.numbers[slot].fit
        }
        past = past_of(start, histories.assets)
        fleet = InspectedFleet(model, histories, _ledger(table, layout), past, fitted, order == "rows")
        planner = StudyPlanner(known, fleet.keys, seed)
        source = records if isinstance(records, str | os.PathLike) else parsed(study).records_file

        def text(paces: np.ndarray, policy: Policy) -> str:
            moved = {"records.file": relative_path(Path(source), folder.path)} if source and not layout.assumed else {}
            return _HEADER + parsed(planner.paced(paces, policy)).with_changes(moved).text

        def current(paces: np.ndarray, policy: Policy) -> Study:
            return study_from_text(text(paces, policy), str(folder.path / MODELS["study"]))

        statement = {
            key: node.plain() for key, node in parsed(study).written.entries().items() if key not in ("name", "records")
        }
        notices = [*model.notices, *start["notices"]]
        if histories.ages and order == "time":
            notices.append(
                "Times are ages (`began: 0`), so all assets are taken to have begun together. If they did not, give "
                "dates and a `began` column; or, if rows are added as they arrive, --order rows."
            )
        subject = Subject(
            model.name,
            fleet,
            planner,
            start,
            statement,
            current,
            text,
            lambda t: written_time(t, histories.dates),
            notices,
        )
        return run(folder, saved, subject, terms)


def _start(
    study: Study,
    table: RawTable,
    histories: Histories,
    old: Mapping[str, Any] | None,
    since: Any,
    order: str,
    seed: int,
) -> Mapping[str, Any]:
    """The starting model: what stands for each `fit`, and the records that are its past."""
    layout, root = histories.layout, parsed(study).root
    clock = [layout.unit, histories.dates]
    comparable = old if old is not None and old["clock"] == clock else None
    until = comparable["since"] if comparable else None
    if since is not None and (until := read_time(since, histories.dates, layout)) is None:
        kind = "a date, such as 2024-01-31" if histories.dates else "a number"
        raise InputError(f"--since {since} is not a time like those of the records", f"Give {kind}")
    sections = {
        section: [
            [name, {key: item.plain() for key in keys if (item := node.get(key))}] for name, node in nodes.items()
        ]
        for section, keys in _MODEL_KEYS.items()
        if (nodes := root.section(section))
    }
    whole = [node.plain() for key in ("step", "derived") if (node := root.get(key))]
    blanks = parsed(study).blanks
    key = fingerprint([sections, whole, sorted(blanks), sorted(layout.readings), layout.entered, clock, until, order])
    if old is not None and old["key"] == key:
        return old

    time = table.times(layout.time).values
    codes, names = table.take(~np.isnan(time)).identifiers(layout.asset)
    past: dict[str, float] = {}
    if blanks and until is None and comparable and comparable["past"]:
        past = comparable["past"]
    elif blanks and until is None:
        latest = np.full(len(names), -np.inf)
        np.maximum.at(latest, codes, time[~np.isnan(time)])
        past = dict(sorted(zip(names, latest.tolist(), strict=True)))
    values, notices = {}, []
    if blanks:
        rows = np.flatnonzero(~np.isnan(time))
        rows = rows[time[rows] <= past_of({"since": until, "past": past}, names)[codes]]
        if not len(rows):
            cause = "There is no record from before the watch to fit the starting model to"
            raise InputError(cause, "Give a later --since, or numbers in place of `fit`", histories.file)
        fit = fit_histories(study, histories_of(parsed(study).model, table.take(rows), layout), seed=seed)
        values = {path: parsed(fit.study).value_at(path) for path in blanks}
        notices = [f"Starting model: {notice}" for notice in fit.notices if notice not in histories.notices]
    return {"key": key, "clock": clock, "since": until, "values": values, "notices": notices, "past": past}


def _with_values(study: Study, values: Mapping[str, Any]) -> Study:
    """The study as it is written today, with the starting model's values."""
    changes = {path: values[path] for path in parsed(study).blanks if path in values}
    return study.with_changes(changes) if changes else study


def _ledger(table: RawTable, layout: Layout) -> Ledger:
    """A row's content is what the study reads of it, so a new column of remarks is no edit."""
    time = table.times(layout.time).values
    table = table.take(~np.isnan(time))
    read = [*layout.readings.values(), *layout.contexts.values(), *filter(None, [layout.actions])]
    columns = {*(column.name for column in read), *filter(None, [layout.began and table.find(layout.began)])}
    (codes, names), time = table.identifiers(layout.asset), time[~np.isnan(time)]
    content = hashed(hashed(np.array(names, dtype=object))[codes], time, table.row_hashes(sorted(columns)))
    return Ledger(names, codes, time, content, table.rows)
