"""`maintlab watch`: the watch on a study and its inspection records."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.files import FilePath
from maintlab.core.options import one_of, seed_of
from maintlab.core.storage import fingerprint
from maintlab.core.wording import option
from maintlab.multistate.inference.fitting import fit_histories
from maintlab.multistate.model.asset import Model, slots_of
from maintlab.multistate.records.histories import Histories, Records, histories_of, open_records, read_time
from maintlab.multistate.records.typical import with_typical
from maintlab.multistate.study import Study, StudySource, load_study, parsed
from maintlab.multistate.study.parsing import relative_path
from maintlab.multistate.study.records import Layout
from maintlab.tables import RawTable
from maintlab.workflows.plan.groups import grouped
from maintlab.workflows.watch.events import Policy
from maintlab.workflows.watch.fleet import hashed, written_time
from maintlab.workflows.watch.inspections.acceleration import Wear, stays_of
from maintlab.workflows.watch.inspections.inspected import InspectedFleet
from maintlab.workflows.watch.inspections.policies import StudyPlanner, problem_for
from maintlab.workflows.watch.ledger import Ledger
from maintlab.workflows.watch.result import Watch
from maintlab.workflows.watch.running import Subject, run
from maintlab.workflows.watch.state import Start, holding
from maintlab.workflows.watch.timeline import Settings

ORDERS = ("time", "rows")
_HEADER = "# Written by `maintlab watch`: today's model, under the plan to follow. Each run replaces it.\n"
# The keys of each section that say how assets wear and are seen. An edit elsewhere leaves the starting model as it is.
_MODEL_KEYS = {
    "contexts": ("values", "drawn", "cycle"),
    "components": ("states", "initial", "wear", "covariates", "classes", "unrecorded_work"),
    "inspections": ("reads", "reports", "errors"),
    "actions": ("sets",),
}


@dataclass(frozen=True)
class StudyStart(Start):
    """`values` holds what stands for each `fit`, by its path. `clock` is the unit of time, and whether it is dated."""

    kind = "study"
    clock: tuple[str | None, bool]
    values: dict[str, Any]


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

    Parameters
    ----------
    study : Study or path
        Its `parameters` are the plan in force.
    state : path
        A folder for the current model, the policy and the log of decisions. It is made if need be.
    records : path or DataFrame, optional
        All the records so far, in place of the study's `records.file`.
    parameters : dict, optional
        Other values for the study's `parameters`.
    run_length : float
        The mean number of readings between false alarms.
    worth : float
        The share of the objective that a new plan must save, if the old one is within its limits.
    since : number or date, optional
        Test only the records after this time; any `fit` uses the others. It is remembered.
    order : {"time", "rows"}
        "rows" if the file's order is that of arrival, as when times are ages and assets join later.
    seed : int
        Fixes anything random.

    Returns
    -------
    Watch
        The `decision`, the `changes` found, and the `policy` and `model` to use from now on.

    References
    ----------
    Rozas (2014), section 5.5.2.

    Examples
    --------
    >>> import maintlab
    >>> _ = maintlab.example("drifting_door")
    >>> watched = maintlab.watch("drifting_door/drifting_door.yaml", "state")
    >>> [change["direction"] for change in watched.changes]
    ['faster']
    """
    study, settings, seed = load_study(study, parameters), Settings.checked(run_length, worth), seed_of(seed)
    one_of(order, "order", ORDERS)
    problem_for(study)
    with holding(state, StudyStart, [*parsed(study).inputs, records]) as folder:
        saved = folder.load()
        table, layout = open_records(study, records)
        histories = histories_of(parsed(study).model, table, layout)
        if not any((codes >= 0).any() for codes in histories.readings.values()):
            raise InputError("The table holds no reading", "Check the columns under `readings`", histories.file)
        start = _start(study, histories, saved.start if saved else None, since, order, seed)
        known = with_typical(_with_values(study, start.values), histories)
        model, fitted = parsed(known).known_model(), _fitted_wears(parsed(study).model)
        past = start.last_times(histories.assets)
        fleet = InspectedFleet(model, histories, _ledger(table, layout), past, fitted, order == "rows")
        planner, home = StudyPlanner(known, fleet.keys, seed), Path(model.file).parent
        source = records if isinstance(records, str | os.PathLike) else parsed(study).records_file

        def current(log_factors: np.ndarray, policy: Policy, seen_from: Path = home) -> Study:
            moved = {"records.file": relative_path(Path(source), seen_from)} if source and not layout.assumed else {}
            return Study(parsed(planner.accelerated(log_factors, policy)).with_changes(moved))

        def text(log_factors: np.ndarray, policy: Policy) -> str:
            return _HEADER + parsed(current(log_factors, policy, folder.path)).text

        statement = {
            key: node.plain() for key, node in parsed(study).written.entries().items() if key not in ("name", "records")
        }
        notices = [*model.notices, *start.notices]
        if histories.ages and order == "time":
            notices.append(
                "Times are ages (`began: 0`), so all assets are taken to have begun together. If they did not, give "
                f"dates and a `began` column; or, if rows are added as they arrive, {option('order', 'rows')}."
            )
        time = partial(written_time, dates=histories.dates)
        subject = Subject(model.name, fleet, planner, start, statement, current, text, time, notices)
        return run(folder, saved, subject, settings)


def _fitted_wears(blank: Model) -> set[Wear]:
    """The wears whose laws or stresses are left to fit."""
    return {
        (name, state)
        for name, component in blank.components.items()
        for state, wear in component.wear.items()
        for slot in (
            *(s for each in wear.stress.results() for s in slots_of(each)),
            *(s for law in stays_of(blank, (name, state)) for s in law.all_slots()),
        )
        if blank.numbers[slot].fit
    }


def _start(study: Study, histories: Histories, old: StudyStart | None, since: Any, order: str, seed: int) -> StudyStart:
    """The starting model: what stands for each `fit`, and the records that are its past."""
    layout, root = histories.layout, parsed(study).root
    clock = (layout.unit, histories.dates)
    comparable = old if old is not None and old.clock == clock else None
    until = comparable.since if comparable else None
    if since is not None and (until := read_time(since, histories.dates, layout)) is None:
        kind = "a date, such as 2024-01-31" if histories.dates else "a number"
        raise InputError(f"{option('since', since)} is not a time like those of the records", f"Give {kind}")
    sections = {
        section: [
            [name, {key: item.plain() for key in keys if (item := node.get(key))}] for name, node in nodes.items()
        ]
        for section, keys in _MODEL_KEYS.items()
        if (nodes := root.section(section))
    }
    whole = [node.plain() for key in ("step", "derived", "age", "periods") if (node := root.get(key))]
    whole += [node.plain() for node in filter(None, [root.get("attributes")]) if parsed(study).model.differs]
    blanks = parsed(study).blanks
    key = fingerprint([sections, whole, sorted(blanks), sorted(layout.readings), layout.entered, clock, until, order])
    if old is not None and old.key == key:
        return old
    start = StudyStart(key, until, {}, [], clock, {})
    if not parsed(study).model.unknown_slots:
        return replace(start, values=_fleet_terms(study, with_typical(study, histories)))
    if until is None:
        latest = zip(histories.assets, histories.time[histories.last_visit].tolist(), strict=True)
        start = replace(start, past=(comparable.past if comparable else {}) or dict(latest))
    times = start.last_times(histories.assets)
    if not np.any(histories.time <= times[histories.asset]):
        cause = "There is no record from before the watch to fit the starting model to"
        raise InputError(cause, f"Give a later {option('since')}, or numbers in place of `fit`", histories.file)
    fit = fit_histories(study, before := histories.until(times), seed=seed)
    fitted, said = grouped(fit.study, before, None)
    values = {path: parsed(fitted).value_at(path) for path in blanks} | _fleet_terms(study, fitted)
    notices = [f"Starting model: {notice}" for notice in (*fit.notices, *said) if notice not in histories.notices]
    return replace(start, values=values, notices=notices)


def _fleet_terms(study: Study, fitted: Study) -> dict[str, Any]:
    """What the records gave the study besides its `fit`s, by path: typical values, the periods and the groups."""
    paths = ["age", "periods", "groups", *(f"attributes.{name}" for name in parsed(study).model.attributes)]
    before, after = ({path: _written(each, path) for path in paths} for each in (study, fitted))
    return {path: value for path, value in after.items() if value != before[path]}


def _written(study: Study, path: str) -> Any:
    section, _, name = path.partition(".")
    node = parsed(study).written.section(section).get(name) if name else parsed(study).written.get(section)
    return node and node.plain()


def _with_values(study: Study, values: Mapping[str, Any]) -> Study:
    """The study as it is written today, with the starting model's values."""
    model = parsed(study).model
    untypical = [f"attributes.{name}" for name, attribute in model.attributes.items() if np.isnan(attribute.typical)]
    wanted = [*parsed(study).blanks, *untypical, "age", "periods", *([] if model.groups else ["groups"])]
    changes = {path: values[path] for path in wanted if path in values}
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
