"""Reads what a question gives: an asset's history, and the conditions that are to hold."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import option
from maintlab.multistate.exact.statespace.situations import Start, Step
from maintlab.multistate.model.asset import SKIPPED, Model, Place
from maintlab.multistate.model.clock import nearest
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition
from maintlab.multistate.model.covariates import with_unrecorded_work
from maintlab.multistate.study import Study, document, parsed
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.values import Values, at

if TYPE_CHECKING:
    from maintlab.multistate.records.histories import Records

MAX_STEPS = 200_000

# {time: value}, or (time, value) pairs, or texts "time: value" in YAML.
Timed = Mapping[Any, Any] | Iterable[Any]


@dataclass(frozen=True, eq=False)
class History:
    """What is given about steps 1 to `now`. Nothing was read or done but what `steps` say. `model` is that
    of the asset, where it has its own."""

    steps: Sequence[Step] = ()
    start: Start = Start()  # noqa: RUF009
    weighed: frozenset[str] = frozenset()
    subject: str = ""
    notices: tuple[str, ...] = ()
    model: Model | None = None

    @property
    def now(self) -> int:
        return len(self.steps)

    @property
    def last_read(self) -> int:
        """The last step whose readings are given. If nothing is read now, the policy's inspections start now."""
        return self.now - bool(self.steps and not self.steps[-1].readings)


@dataclass(frozen=True)
class Requirement:
    """The condition holds at every step from `first` to `last`."""

    first: int
    last: int
    condition: Condition


def _entries(given: Timed | None, argument: str) -> Iterator[tuple[str, Node]]:
    remedy = "Write a time, a colon and a value, as in '3 years: {part: worn}'"
    if not isinstance(given, Iterable | None):
        raise InputError(f"{argument} cannot be read", remedy)
    items = given.items() if isinstance(given, Mapping) else [given] if isinstance(given, str) else given or ()
    for item in items:
        if isinstance(item, str) and ":" in item:
            time, _, text = item.partition(":")
            yield time.strip(), document.parse(text.strip() or "~", f"{argument} '{item[:80]}'")
        elif isinstance(item, tuple | list) and len(item) == 2:
            yield str(item[0]).strip(), document.node_of(item[1], Place(f"{argument} at {item[0]}"))
        else:
            raise InputError(f"{argument} '{str(item)[:80]}' cannot be read", remedy)


def step_of(model: Model, text: str, now: int | None = None) -> int:
    """The step nearest to a duration, counted as schedules are; or to `now`, plus or minus a duration."""
    origin, sign, rest = 0, 1, text
    if now is not None and (match := re.fullmatch(r"now\s*(?:([-+])(.*))?", text)):
        origin, sign, rest = max(now, 1), -1 if match[1] == "-" else 1, match[2] or "0"
    step = origin + sign * nearest(model.clock.steps(rest))
    if not 1 <= step <= MAX_STEPS:
        remedy = f"Steps run from 1, which is {model.clock.text(1)}, to the limit of {MAX_STEPS:,}"
        raise InputError(f"'{text}' is out of range", remedy)
    return step


def _steps_of(model: Model, text: str, now: int | None = None) -> tuple[int, int]:
    """The ends of `3`, `3 years` or `1 year to 3 years`. In `1 to 3 years` the unit serves both ends."""
    first, found, last = (part.strip() for part in text.partition(" to "))
    unit = re.search(r"[\d.]\s*([^\W\d].*)", last)
    if unit and re.fullmatch(r"[\d.]+", first) and "now" not in last:
        first = f"{first} {unit[1]}"
    low, high = step_of(model, first, now), step_of(model, last if found else first, now)
    if low > high:
        raise InputError(f"'{text}' ends before it begins", "Give the earlier time first")
    return low, high


def read_requirements(model: Model, holds: Timed | None, now: int) -> list[Requirement]:
    requirements = []
    for time, node in _entries(holds, option("holds")):
        with at(node):
            first, last = _steps_of(model, time, now)
        if node.value in ("up", "down"):
            if model.down == NEVER:
                raise node.error("The study has no `down`", "Add it, or give a condition such as {part: failed}")
            condition = model.down if node.value == "down" else model.down.opposite()
        else:
            if node.value is None:
                raise node.error("No condition is given", "Write `up`, `down` or a condition such as {part: worn}")
            read = Values(model.clock, {}, {})
            condition = read.condition(node)
            read.check_tests(model.labels)
        requirements.append(Requirement(first, last, condition))
    return requirements


def given_history(model: Model, readings: Timed | None, actions: Timed | None, as_of: Any) -> History:
    """The history of an asset that was new at step 1."""
    seen: dict[int, dict[str, str]] = defaultdict(dict)
    done: dict[int, set[str]] = defaultdict(set)
    for time, node in _entries(readings, option("readings")):
        with at(node):
            first, last = _steps_of(model, time)
        if not node.entries("{inspection: label}"):
            raise node.error("No reading is given", "Write it as in {inspection: label}")
        for name, item in node.entries().items():
            if name not in model.inspections:
                raise item.error(f"'{name}' is not an inspection", suggest(name, model.inspections))
            label = item.among(model.labels[name], f"a reading of {name}")
            for step in range(first, last + 1):
                if seen[step].setdefault(name, label) != label:
                    raise item.error(f"{name} has two readings at step {step}", "Keep one, or use a shorter `step`")
    for time, node in _entries(actions, option("actions")):
        with at(node):
            first, last = _steps_of(model, time)
        names = [item.among(model.actions, "an action") for item in node.items() or [node]]
        for step in range(first, last + 1):
            done[step].update(names)
    now = last = max([0, *seen, *done])
    if as_of is not None and (now := step_of(model, str(as_of))) < last:
        raise InputError(f"{option('as_of', as_of)} is before the last reading or action", f"Give step {last} or later")
    # Work shows at the next step, and it is the asset after the work that matters.
    now += now in done
    steps = [
        Step(
            readings=tuple(sorted(pair for pair in seen.get(step, {}).items() if pair[1] != SKIPPED)),
            actions=tuple(sorted(done.get(step, ()))),
        )
        for step in range(1, now + 1)
    ]
    return History(steps, subject="The asset", notices=_unheeded(model, seen, done, now))


def _unheeded(
    model: Model, seen: Mapping[int, Mapping[str, str]], done: Mapping[int, set[str]], now: int
) -> tuple[str, ...]:
    """A notice if a rule would have acted on a past reading, yet no work is listed from then on."""
    for step in sorted(step for step in seen if step > max(done, default=0)):
        for rule in model.rules:
            overdue = step + model.actions[rule.action].delay < now
            if overdue and rule.schedule is None and rule.when.given(seen[step]) == ALWAYS:
                advice = f"It is taken as not done: list it with {option('actions')} if it was."
                return (f"The policy answers the reading at step {step} with {rule.action}. {advice}",)
    return ()


def recorded_history(study: Study, asset: str, records: "Records | None", as_of: Any) -> History:
    """The history of one asset of the records, without any readings that the filter sets aside."""
    from maintlab.multistate.forecasting.today import steps_now
    from maintlab.multistate.inference.contradictions import screen
    from maintlab.multistate.inference.evidence import evidence_of, with_unrecorded
    from maintlab.multistate.records.histories import read_histories

    model, fleet = parsed(study).model, read_histories(study, records)
    if asset not in fleet.assets:
        raise InputError(f"There is no asset '{asset}'", suggest(asset, fleet.assets), fleet.file)
    chosen = np.array([name == asset for name in fleet.assets])
    try:
        own = screen(model, fleet.select(chosen)).histories
    except InputError:  # whether this is a rare slip depends on the rest of the fleet
        own = screen(model, fleet).histories.select(chosen)
    nows, moment = steps_now(fleet, None) if as_of is None else steps_now(own, as_of)
    now = int(nows[chosen if as_of is None else 0].item())
    now += int(own.work[:, 1].max(initial=0) >= now)
    attributes = {name: values[0] for name, values in own.latest_attributes.items() if np.isfinite(values[0])}
    model = with_unrecorded_work(model.for_asset(attributes, own.first_age[0]), ordered=False)
    evidence, actions = evidence_of(model, model, own, np.array([now])), list(model.actions)
    notices = own.notices
    if evidence.exposure and (evidence.exposure.period.any() or np.ptp(evidence.exposure.row)):
        notices += ("This answer takes the asset's latest attributes, and today's rate of wear, for its whole past.",)
    steps = [evidence.steps[kind] for kind in evidence.kinds]
    for step in np.unique(own.work[:, 1]):
        done = tuple(actions[index] for index in own.work[own.work[:, 1] == step, 2])
        steps[step - 1] = replace(steps[step - 1], actions=with_unrecorded(model, done))
    origin = "its first record" if own.layout.began is None else "when it was new"
    subject = f"Asset '{asset}' (step 1 is {origin}; now is {moment.replace('each asset', 'the asset')})"
    return History(steps, evidence.starts[0], evidence.weighed, subject, notices, model)
