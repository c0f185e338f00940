"""What a fit's estimates mean, in words."""

import math

import pandas as pd

from maintlab.core.results import Table
from maintlab.core.rounding import about, percent
from maintlab.repairable.data.history import History
from maintlab.repairable.model.virtual_age import FRAILTY, Model

# For a baseline, the parameter and the value at which the failure rate does not change with age.
NO_WEAR = {"weibull": ("shape", 1), "weibull3": ("shape", 1), "log-linear": ("growth", 0)}
# An interval of a share that is wider than this says nothing.
_UNINFORMATIVE = 0.9
_LISTED_COVARIATES = 10


def findings(model: Model, table: pd.DataFrame, history: History) -> list[str]:
    """Paragraphs on wear and the effects of work, and on what makes units differ."""
    actions = [_effect(model, table.loc[name], action, role) for name, (action, role) in model.form.roles.items()]
    paragraphs = [" ".join([*_wear(model, table), *actions]), " ".join(_differences(model, table, history))]
    return [paragraph for paragraph in paragraphs if paragraph]


def estimates_table(model: Model, table: pd.DataFrame, history: History, title: str) -> Table:
    """Each parameter with its interval and its meaning."""
    rows = [
        (name, *table.loc[name, ["value", "low", "high"]], _meaning(model, str(name), history) + _status(row.status))
        for name, row in table.iterrows()
    ]
    return Table(title, ["parameter", "estimate", "low", "high", "meaning"], rows)


def _status(status: str) -> str:
    return "" if status == "ok" else f" ({status})"


def _meaning(model: Model, name: str, history: History) -> str:
    if name in model.form.roles:
        action, role = model.form.roles[name]
        label = "a repair" if action == 0 else model.form.actions[action][0]
        what = "failure rate" if model.form.effects[action].on_intensity else "age"
        texts = {
            "reduction": f"share of {what} removed by",
            "chance": "chance of renewal by",
            "pace": "factor on life by",
        }
        return f"{texts[role]} {label}"
    if name.startswith("coef."):
        return "log of the factor on the failure rate"
    kind = model.form.baseline.kinds.get(name)
    if name == "shape" and model.form.baseline.name in ("weibull", "weibull3", "gamma"):
        return "above 1, units wear"
    if kind == "duration" and name in ("scale", "mean", "median"):
        unit = f", in {history.timescale.plural}" if history.timescale.unit else ""
        return f"typical time to a first failure{unit}" + (", with covariates at 0" if model.form.covariates else "")
    return {FRAILTY: "how much like units differ", "growth": "above 0, units wear"}.get(name, "of a new unit's law")


def _wear(model: Model, table: pd.DataFrame) -> list[str]:
    if model.form.baseline.name not in NO_WEAR:
        return []
    name, neutral = NO_WEAR[model.form.baseline.name]
    trend = "rises" if table.at[name, "low"] > neutral else "falls" if table.at[name, "high"] < neutral else ""
    return [f"The failure rate {trend} with age." if trend else "The log does not show that age matters."]


def _effect(model: Model, row: pd.Series, action: int, role: str) -> str:
    label, effect = model.form.actions[action]
    subject = "A repair" if action == 0 else f"Each {label}"
    if role == "pace":
        factor = _with_interval(row, [about(end, 0.01) for end in (row.value, row.low, row.high)])
        return f"{subject} multiplies the next lifetimes by {factor}." if effect.pace == "qr" else ""
    if row.status != "fixed" and not min(row.high, 1) - max(row.low, 0) < _UNINFORMATIVE:
        return f"The log cannot tell how much {subject[0].lower() + subject[1:]} restores."
    share = _with_interval(row, [percent(round(end, 2), 0.01) for end in (row.value, row.low, row.high)])
    if role == "chance":
        return f"{subject} renews the unit with a chance of {share}."
    spells = "since the previous action" if effect.memory == 1 else f"over the last {effect.memory} spells"
    what = ("failure rate" if effect.on_intensity else "age") + (f" gained {spells}" if effect.memory > 0 else "")
    return f"{subject} removes {share} of the {what}."


def _with_interval(row: pd.Series, texts: list[str]) -> str:
    return texts[0] if row.status == "fixed" else f"{texts[0]} ({texts[1]} to {texts[2]})"


def _factor(logarithm: float) -> str:
    factor = math.exp(min(logarithm, 700))
    return "almost 0" if factor < 1e-6 else about(factor, abs(factor - 1) / 5)


def _differences(model: Model, table: pd.DataFrame, history: History) -> list[str]:
    sentences = []
    for name in model.sources[:_LISTED_COVARIATES]:
        if name in model.levels:
            sentences.append(_levels(model, table, name, history))
            continue
        row, logged = table.loc[f"coef.{name}"], name.startswith("log(") and name.endswith(")")
        if logged and row.status == "fixed" and row.value == 1:
            sentences.append(f"Failures are taken to be proportional to {name[4:-1]}.")
            continue
        step, change = (math.log(2), f"Doubling {name[4:-1]}") if logged else (1.0, f"One more of {name}")
        factor = _with_interval(row, [_factor(step * end) for end in (row.value, row.low, row.high)])
        sentences.append(f"{change} multiplies the failure rate by {factor}.")
    if model.form.frailty and table.at[FRAILTY, "low"] > 0:
        sentences.append("Some units fail more often than others like them, so a unit's own record counts.")
    return sentences


def _levels(model: Model, table: pd.DataFrame, name: str, history: History) -> str:
    """Against the level with the most failures, which is known best, unless there are only two."""
    levels = model.levels[name]
    if len(levels) == 2:
        row = table.loc[f"coef.{name}={levels[1]}"]
        factor = _with_interval(row, [_factor(end) for end in (row.value, row.low, row.high)])
        return f"For {name} {levels[1]}, the failure rate is {factor} times that for {levels[0]}."
    logs = {level: model.parameters.get(f"coef.{name}={level}", 0.0) for level in levels}
    counts = [history.x[history.failed, history.covariates.index(f"{name}={level}")].sum() for level in levels[1:]]
    counts.insert(0, history.failures - sum(counts))
    usual = levels[counts.index(max(counts))]
    others = sorted((level for level in levels if level != usual), key=lambda level: -logs[level])
    factors = ", ".join(f"{_factor(logs[level] - logs[usual])} for {level}" for level in others[:_LISTED_COVARIATES])
    return f"Against {name} {usual}, the failure rate is multiplied by {factors}."
