"""One run: compare what is given with what the state remembers, bring the timeline up to date, and log it."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Generic

import numpy as np
import pandas as pd

from maintlab.core.files import read_text
from maintlab.core.storage import fingerprint
from maintlab.tables import write_csv
from maintlab.workflows.watch.decisions import Planner
from maintlab.workflows.watch.events import Edit, Event, Policy, Time
from maintlab.workflows.watch.fleet import WatchedFleet
from maintlab.workflows.watch.ledger import Ledger, Revisions, compare
from maintlab.workflows.watch.result import Watch, WatchDetails, conclude
from maintlab.workflows.watch.state import LOG, MODELS, Folder, LogEntry, StartT, State
from maintlab.workflows.watch.timeline import Monitor, Settings

_LOGGED = ("run", "until", "records", "changes", "decision", "notes")


@dataclass(frozen=True, eq=False)
class Subject(Generic[StartT]):
    """A fleet, ready to be watched.

    `statement` is all that the user said of costs, limits and policy. `model` gives the model at some log factors under
    a policy, and `text` the same as a file. `time` writes a time of the ledger.
    """

    name: str
    fleet: WatchedFleet
    planner: Planner
    start: StartT
    statement: object
    model: Callable[[np.ndarray, Policy], Any]
    text: Callable[[np.ndarray, Policy], str]
    time: Callable[[float], Time]
    notices: Sequence[str] = ()


def run(folder: Folder[StartT], saved: State[StartT] | None, subject: Subject[StartT], settings: Settings) -> Watch:
    fleet, planner = subject.fleet, subject.planner
    stated = fingerprint([subject.statement, asdict(settings)])
    first, edits, events, news = planner.own, list[Edit](), list[Event](), list[str]()
    revisions = Revisions(added=len(fleet.ledger.row), late=0, edited=0, deleted=0)
    if saved is not None:
        revisions, news = compare(Ledger.unpacked(saved.rows), fleet.ledger, subject.time)
        if saved.start.key != subject.start.key or saved.wears != fleet.wears:
            news.append("The starting model was edited, so the watch has started again from it. The log is kept.")
        else:
            first, edits, events = saved.first, list(saved.edits), list(saved.events)
            if saved.stated != stated:
                adopted = not planner.same(saved.own, planner.own)
                edits.append(Edit(saved.latest, planner.own if adopted else None))
                what = (
                    f"The plan in force is now {planner.plainly(planner.own)}" if adopted else "The terms were edited"
                )
                news.append(f"{what}; earlier alarms stand, and the plan was weighed again.")
    monitor = Monitor(fleet, planner, settings, first, edits)
    details = WatchDetails(subject.name, monitor, monitor.run(events), subject.model)
    answer, log = conclude(details, subject.notices), list(saved.log) if saved else []
    alarms, raised = [change["time"] for change in answer.changes], log[-1]["alarms"] if log else []
    if withdrawn := [str(time) for time in raised if time not in alarms]:
        news.append(f"With the records as they now are, these alarms no longer stand: {', '.join(withdrawn)}.")

    seen = (stated, monitor.latest, fleet.digest.until(np.inf), edits, details.timeline.events)
    state = State(subject.start, fleet.wears, first, planner.own, *seen, answer.policy, log, fleet.ledger.packed())
    # Another release of zlib may pack the same rows differently.
    if saved is None or any(revisions.values()) or replace(saved, rows=state.rows).plain() != state.plain():
        entry = LogEntry(
            run=len(log) + 1,
            until=fleet.written(monitor.latest),
            records=details.tested,
            alarms=alarms,
            new_alarms=[time for time in alarms if time not in raised],
            decision=answer.decision,
            rows=revisions,
            notes=news,
        )
        log.append(entry)
        folder.save(state)
    folder.write(MODELS[subject.start.kind], subject.text(state.events[-1].estimate.log_factors, answer.policy))
    _write_log(folder, log)
    return replace(answer, log=tuple(log), notices=tuple(dict.fromkeys([*log[-1]["notes"], *answer.notices])))


def _write_log(folder: Folder[StartT], log: Sequence[LogEntry]) -> None:
    rows = [{**entry, "changes": len(entry["alarms"]), "notes": " ".join(entry["notes"])} for entry in log]
    file = folder.path / LOG
    if not (file.is_file() and f"\n{len(log)}," in read_text(file, 2**30)):
        write_csv(pd.DataFrame(rows, columns=list(_LOGGED), dtype=object), file)
