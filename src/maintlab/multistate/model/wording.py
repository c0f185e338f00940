"""Policies and measures in plain words."""

import re
from collections.abc import Mapping

from maintlab.core.results import show
from maintlab.core.rounding import about, money, percent
from maintlab.multistate.model.asset import Model, Schedule
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, Is, in_words

_MEASURE = re.compile(r"\b(total|mean|max|min|final|per_year|long_run_mean|long_run_per_year)\(\s*([^()]+?)\s*\)")
_DOWN = re.compile(r"^1 - (mean|long_run_mean|final)\(availability\)$")
_SHARES = ("down", "state", "availability", "reliability", "hazard")
_COSTS = ("cost", "discounted_cost")
_WEAR, _KEY = r"components\.([^.]+)\.wear\.([^.]+)", r"([^.]+)"
_NUMBERS = (
    (rf"{_WEAR}\.stay(\.\d+\.then)?\.(.+)", r"time in '\2'\3: \4"),
    (rf"{_WEAR}\.to(\.\d+\.then)?\.(.+)", r"chance that '\2' leads to '\4'\3"),
    (rf"{_WEAR}\.stress(.*)", r"stress in '\2'\3"),
    (rf"{_WEAR}\.covariates\.(.+)", r"effect on leaving '\2' of \3"),
    (rf"components\.{_KEY}\.covariates\.(.+)", r"effect on wear of \2"),
    (rf"components\.{_KEY}\.initial(\.\d+\.then)?\.(.+)", r"chance of starting in '\3'\2"),
    (rf"components\.{_KEY}\.entry_cost\.(.+)", r"cost of a new case of '\2'"),
    (rf"components\.{_KEY}\.classes\.{_KEY}\.(.+)", r"class '\2': \3"),
    (rf"components\.{_KEY}\.unrecorded_work\.{_KEY}\.(.+)", r"chance of unrecorded work from '\2' to '\3'"),
    (rf"inspections\.{_KEY}\.errors\.{_KEY}\.(.+)", r"chance that '\1' reads '\2' as '\3'"),
    (rf"(?:inspections|actions|indicators)\.{_KEY}\.cost(.*)", r"cost of '\1'\2"),
    (rf"actions\.{_KEY}\.sets\.{_KEY}(\.\d+\.then)?\.(.+)", r"chance that '\1' leaves \2 '\4'\3"),
    (rf"contexts\.{_KEY}\.values(\.\d+\.then)?\.(.+)", r"chance that \1 is '\3'\2"),
    (r"periods\.spread", "spread of one period's own effect"),
    (r"periods\.drift", "lasting drift from one period to the next"),
    (r"parameters\.(.+)", r"\1"),
)
_WHEN = {
    "total": "in all",
    "mean": "on average",
    "max": "at its highest",
    "min": "at its lowest",
    "final": "at the end",
    "per_year": "a year",
    "long_run_mean": "in the long run",
    "long_run_per_year": "a year in the long run",
}


def series_in_words(series: str, model: Model) -> str:
    """A series as a noun: "share of assets in 'poor'" for state.deck.poor."""
    kind, _, rest = series.partition(".")
    owner, _, label = (part.replace("_", " ") for part in rest.partition("."))
    if kind == "cost" and rest:
        return f"cost of changes of state in '{label}'" if owner == "entries" else f"cost of '{label}'"
    state = f"'{label}'" if len(model.components) == 1 else f"'{owner} {label}'"
    return {
        "state": f"share of assets in {state}",
        "entries": f"new cases of {state}",
        "inspection": f"'{owner}' findings of '{label}'",
        "action": f"'{rest.replace('_', ' ')}' jobs",
        "indicator": rest.replace("_", " "),
        "down": "share of assets down",
        "reliability": "chance of never having been down",
        "hazard": "chance of first going down",
    }.get(kind, series.replace("_", " "))


def statistic_in_words(statistic: str) -> str:
    return _WHEN[statistic]


def measure_in_words(formula: str, model: Model) -> str:
    """A measure, or a formula of measures: "cost a year in the long run" for long_run_per_year(cost)."""

    def worded(match: re.Match[str]) -> str:
        statistic, series = match.groups()
        is_flow = series.partition(".")[0] in (*_COSTS, "entries", "inspection", "action", "hazard")
        each = f" per {_step_in_words(model)}" if is_flow and statistic != "total" and "year" not in statistic else ""
        return f"{series_in_words(series, model)}{each} {_WHEN[statistic]}"

    return _MEASURE.sub(worded, _DOWN.sub(r"\1(down)", formula)).replace("$", "").replace("_", " ")


def value_in_words(formula: str, value: float, model: Model, error: float | None = None) -> str:
    """A measure's value as money, a percentage or a count, rounded as `about` does for this `error`."""
    match = _MEASURE.fullmatch(_DOWN.sub(r"\1(down)", formula.strip()))
    kind = match[2].partition(".")[0] if match else ""
    if kind in _COSTS:
        return money(value, model.currency, error)
    if match and kind in _SHARES and match[1] not in ("total", "per_year", "long_run_per_year"):
        value = 0.0 if -1e-12 < value < 0 else value
        return percent(value, min(value, 1 - value) / 100 if error is None and 1e-8 < value < 1 - 1e-8 else error)
    return about(value, error)


def range_in_words(formula: str, low: float, high: float, model: Model) -> str:
    return " to ".join(value_in_words(formula, end, model, (high - low) / 2 or None) for end in (low, high))


def limit_in_words(limit: str, model: Model) -> str:
    """A comparison: "share of assets in 'poor' in the long run at most 0.03%"."""
    left, sign, right = (part.strip() for part in re.split(r"(<=|>=)", limit, maxsplit=1))
    try:
        bound = value_in_words(left, float(right), model, error=0.0)
    except ValueError:
        bound = measure_in_words(right, model)
    return f"{measure_in_words(left, model)} {'at most' if sign == '<=' else 'at least'} {bound}"


def setting_in_words(value: object) -> str:
    """A parameter's value: "fair or poor" for a list, and "never" for an empty one."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {setting_in_words(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return " or ".join(map(setting_in_words, value)) or "never"
    return value.replace("_", " ") if isinstance(value, str) else show(value)


def policy_in_words(policy: Mapping[str, object]) -> str:
    """Parameters and their values: "survey every: 2 years; reline at: never"."""
    return "; ".join(f"{name.replace('_', ' ')}: {setting_in_words(value)}" for name, value in policy.items())


def _step_in_words(model: Model) -> str:
    return re.sub(r"^1 ", "", model.clock.readable(1.0))


def figure_in_words(formula: str, value: float, model: Model, error: float | None = None) -> str:
    """A measure with its value: "the cost a year is $5,000"."""
    return f"the {measure_in_words(formula, model)} is {value_in_words(formula, value, model, error)}"


def cost_rate(model: Model) -> str:
    return "per_year(cost)" if model.clock.days else "mean(cost)"


def number_in_words(path: str, model: Model) -> str:
    """What a number of a study stands for: "time in 'good': weibull scale" for its path."""
    for pattern, words in _NUMBERS:
        if match := re.fullmatch(pattern, path):
            owner = f"{match[1]}: " if path.startswith("components.") and len(model.components) > 1 else ""
            text = re.sub(r"\.(\d+)\.then", lambda case: f" (case {int(case[1]) + 1})", owner + match.expand(words))
            return re.sub(r"(?<!\d)\.|\.(?!\d)|_", " ", text)
    return short_path(path)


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
