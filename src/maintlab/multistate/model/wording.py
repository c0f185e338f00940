"""Policies and measures in plain words."""

import re

from maintlab.core.results import show
from maintlab.multistate.model.asset import Model, Schedule
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, Is, in_words

_STATISTICS = {
    "total": "in all",
    "mean": "a step on average",
    "per_year": "a year",
    "long_run_mean": "a step in the long run",
    "long_run_per_year": "a year in the long run",
}


def amount(formula: str, value: float) -> str:
    """A measure with its value: "a cost of 5,000 a year"."""
    match = re.fullmatch(r"(\w+)\((cost|discounted_cost)\)", formula)
    if match is None or match[1] not in _STATISTICS:
        return f"{formula} = {show(value)}"
    return f"a {match[2].replace('_', ' ')} of {show(value)} {_STATISTICS[match[1]]}"


def short_path(path: str) -> str:
    section, _, rest = path.partition(".")
    return rest.replace(".wear.", ".", 1) if section in ("components", "inspections", "actions", "contexts") else path


def rules_in_words(model: Model) -> str:
    """What the policy asks, as one sentence for each inspection and rule."""
    sentences = [
        f"{_timing(model, signal.schedule, signal.when)}: {name}"
        for name, signal in model.inspections.items()
        if signal.schedule is not None and signal.when != NEVER
    ]
    for rule in (rule for rule in model.rules if rule.when != NEVER):
        delay = model.actions[rule.action].delay
        later = f", {model.clock.readable(delay)} later" if delay else ""
        sentences.append(f"{_timing(model, rule.schedule, rule.when)}: {rule.action}{later}")
    shown = [sentence[:1].upper() + sentence[1:].replace("_", " ") + "." for sentence in sentences[:8]]
    more = f" And {len(sentences) - 8} more rules." if len(sentences) > 8 else ""
    return " ".join(shown) + more or "Do nothing."


def _timing(model: Model, schedule: Schedule | None, when: Condition) -> str:
    parts = []
    if schedule is not None:
        period = re.sub(r"^1 ", "", model.clock.readable(float(schedule.every)))
        parts.append(f"every {period}")
        if schedule.restart_on:
            parts.append(f"since the last {' or '.join(schedule.restart_on)}")
        elif schedule.first is not None:
            parts.append(f"from {model.clock.readable(float(schedule.first))} on")
    if isinstance(when, Is) and not when.negated:
        labels = " or ".join(label for label in model.labels[when.name] if label in when.labels)
        parts.append(f"when {when.name} {'reports' if when.name in model.inspections else 'is'} {labels}")
    elif when != ALWAYS:
        parts.append(f"when {in_words(when)}")
    return " ".join(parts) or "at every step"
