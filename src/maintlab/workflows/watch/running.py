"""One run: compare what is given with what the state remembers, bring the timeline up to date, and log it."""

import json
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from maintlab.core.errors import InputError
from maintlab.core.files import read_text
from maintlab.tables import write_csv
from maintlab.workflows.watch.decisions import Planner, Policy
from maintlab.workflows.watch.fleet import PAST, Fleet, count_between
from maintlab.workflows.watch.ledger import Ledger, Revisions, compare
from maintlab.workflows.watch.result import Watch, conclude
from maintlab.workflows.watch.state import LOG, MODELS, Folder, fingerprint
from maintlab.workflows.watch.timeline import ALARM, Edit, Event, Loop, Terms

RUN_LENGTHS = (50, 1e9)
_LOGGED = ("run", "until", "records", "changes", "decision", "notes")


@dataclass(frozen=True, eq=False)
class Subject:
    """A fleet, ready to be watched.

    `start` describes its starting model, whose identity is `start["key"]`. `statement` is all else that the user said
    of costs, limits and policy. `model` gives the model at some paces under a policy, and `text` the same as a file.
    `time` writes a time of the ledger.
    """

    name: str
    fleet: Fleet
    planner: Planner
    start: Mapping[str, Any]
    statement: object
    model: Callable[[np.ndarray, Policy], Any]
    text: Callable[[np.ndarray, Policy], str]
    time: Callable[[float], Any]
    notices: Sequence[str] = ()


def checked_terms(run_length: float, worth: float, method: str) -> Terms:
    for value, option, (low, high) in ((run_length, "--run-length", RUN_LENGTHS), (worth, "--worth", (0, 1))):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
            raise InputError(f"{option} is {value!r}", f"Give a number from {low:,} to {high:,.0f}")
    return Terms(float(run_length), float(worth), method)


def past_of(start: Mapping[str, Any], assets: Sequence[str]) -> np.ndarray:
    """For each asset, the time up to which its records come before the watch."""
    usual = -np.inf if start["since"] is None else start["since"]
    return np.array([start["past"].get(name, usual) for name in assets], dtype=float)


def run(folder: Folder, saved: Mapping[str, Any] | None, subject: Subject, terms: Terms) -> Watch:
    fleet, planner = subject.fleet, subject.planner
    stated, rows = fingerprint([subject.statement, asdict(terms)]), fleet.ledger.to_dict()
    first, edits, events, news = planner.own, [], [], list[str]()
    revisions = Revisions(len(fleet.ledger.row))
    if saved is not None:
        revisions = compare(Ledger.from_dict(saved["rows"]), fleet.ledger, subject.time)
        news += revisions.notices
        if saved["start"]["key"] != subject.start["key"] or saved["wears"] != list(fleet.wears):
            news.append("The starting model was edited, so the watch has started again from it. The log is kept.")
        else:
            first, edits = saved["first"], [Edit(**edit) for edit in saved["edits"]]
            events = [Event.from_dict(event) for event in saved["events"]]
            if saved["stated"] != stated:
                adopted = not planner.same(saved["own"], planner.own)
                edits.append(Edit(saved["latest"], planner.own if adopted else None))
                what = f"The plan in force is now {planner.words(planner.own)}" if adopted else "The terms were edited"
                news.append(f"{what}; earlier alarms stand, and the plan was weighed again.")
    loop = Loop(fleet, planner, terms, first, edits)
    timeline = loop.run(events)
    alarms = [fleet.written(event.moment) for event in timeline.events if event.kind == ALARM]
    log = list(saved["log"]) if saved else []
    raised = log[-1]["alarms"] if log else []
    if withdrawn := [str(time) for time in raised if time not in alarms]:
        news.append(f"With the records as they now are, these alarms no longer stand: {', '.join(withdrawn)}.")

    seen = {
        "start": subject.start,
        "wears": list(fleet.wears),
        "first": first,
        "own": planner.own,
        "stated": stated,
        "latest": loop.latest,
        "digest": fleet.digest.until(np.inf),
        "edits": [asdict(edit) for edit in edits],
        "events": [event.to_dict() for event in timeline.events],
    }
    answer = conclude(subject.name, loop, timeline, subject.model, subject.notices)
    revised = revisions.added or revisions.notices
    if saved is None or revised or fingerprint([saved[key] for key in seen]) != fingerprint(list(seen.values())):
        entry = {
            "run": len(log) + 1,
            "until": fleet.written(loop.latest),
            "records": count_between(fleet.records, PAST, np.inf),
            "alarms": alarms,
            "new_alarms": [time for time in alarms if time not in raised],
            "decision": answer.decision,
            "rows": {key: value for key, value in asdict(revisions).items() if key != "notices"},
            "notes": news,
        }
        log.append(json.loads(json.dumps(entry)))
        folder.save({**seen, "policy": answer.policy, "log": log, "rows": rows})
    folder.write(MODELS[folder.kind], subject.text(timeline.events[-1].estimate.paces, answer.policy))
    _write_log(folder, log)
    return replace(answer, log=tuple(log), notices=tuple(dict.fromkeys([*log[-1]["notes"], *answer.notices])))


def _write_log(folder: Folder, log: Sequence[Mapping[str, Any]]) -> None:
    rows = [{**entry, "changes": len(entry["alarms"]), "notes": " ".join(entry["notes"])} for entry in log]
    file = folder.path / LOG
    if not (file.is_file() and f"\n{len(log)}," in read_text(file, 2**30)):
        write_csv(pd.DataFrame(rows, columns=list(_LOGGED), dtype=object), file)
