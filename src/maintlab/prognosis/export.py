"""A hidden-state model written as a study, whose inspection is the sensor and whose parameter is the alarm level."""

import math
import re
import textwrap
from collections.abc import Iterable

import numpy as np

from maintlab.core.errors import InputError
from maintlab.core.options import number, positive
from maintlab.core.wording import option
from maintlab.laws import FAMILIES, Law
from maintlab.prognosis.model import Model, hidden_part

_LIVES_IN_HORIZON = 5


def study_text(model: Model, replace_cost: float, failure_cost: float, lead_time: float) -> str:
    fitted = hidden_part(model, "A study")
    if positive(failure_cost, "failure_cost") < positive(replace_cost, "replace_cost"):
        cause = f"{option('failure_cost')} is below {option('replace_cost')}"
        raise InputError(cause, "Count the replacement in the cost of a failure")
    life = float(fitted.time_to_failure()[0][0])
    number(lead_time, "lead_time", 0, round(10 * life * fitted.step))
    states = [f"wear_{index + 1}" for index in range(len(fitted.start))]
    levels = [f"level_{index + 1}" for index in range(fitted.scale.symbols)]
    alarms = [_list([*levels[first:], "failed"]) for first in range(1, len(levels) + 1)]
    meanings = ", ".join(f"{level} below {cut:.3g}" for level, cut in zip(levels[1:], fitted.scale.cuts, strict=True))
    about = (
        f"Written by maintlab from a model of {len(model.histories)} sensor histories. The sensor reports a level of "
        f"{model.indicators.name}: {meanings}. `maintlab optimize` chooses the levels on which to replace the unit."
    )
    fresh = _outcome(states, fitted.start)
    lines = [
        *textwrap.wrap(about, 118, initial_indent="# ", subsequent_indent="# "),
        "format: 1",
        "name: Alarm level of a monitored unit",
        f"step: {_step(model, fitted.step)}",
        "# Bare durations count steps.",
        f"horizon: {math.ceil(_LIVES_IN_HORIZON * life)}",
        "",
        "parameters:",
        f"  alarm_on: {alarms[max(len(alarms) - 3, 0)]}",
        f"  replace_cost: {replace_cost:.12g}",
        f"  failure_extra_cost: {failure_cost - replace_cost:.12g}",
        f"  lead_time: {math.ceil(lead_time / fitted.step - 1e-9)}",
        "",
        "components:",
        "  unit:",
        f"    states: {_list([*states, 'failed'])}",
        f"    initial: {fresh}",
        "    wear:",
        *(f"      {state}: {{stay: {_law(law)}}}" for state, law in zip(states, fitted.stay_laws(), strict=True)),
        "",
        "down: {unit: failed}",
        "",
        "inspections:",
        "  sensor:",
        "    reports:",
        *(
            f"      - {{when: {{unit: {state}}}, then: {_outcome(levels, pmf)}}}"
            for state, pmf in zip(states, fitted.symbol_probabilities(), strict=True)
        ),
        "      - {then: failed}",
        "",
        "actions:",
        "  replace:",
        "    cost: $replace_cost",
        "    delay: $lead_time",
        f"    sets: {{unit: {fresh}}}",
        "  repair:",
        "    cost: $replace_cost",
        "    replaces: [replace]",
        f"    sets: {{unit: {fresh}}}",
        "",
        "# A failed unit is repaired after one step, so each failure is paid once.",
        "indicators:",
        "  failures:",
        "    cost: $failure_extra_cost",
        "    value: [{when: {unit: failed}, then: 1}]",
        "",
        "rules:",
        f"  - {{when: {{sensor: $alarm_on, unit: {_list(states)}}}, do: replace}}",
        "  - {when: {unit: failed}, do: repair}",
        "",
        "optimize:",
        "  vary:",
        "    alarm_on:",
        "      among:",
        *(f"        - {alarm}" for alarm in alarms),
        "  minimize: long_run_mean(cost)",
    ]
    return "\n".join(lines) + "\n"


def _list(labels: Iterable[str]) -> str:
    return f"[{', '.join(labels)}]"


def _outcome(labels: list[str], pmf: np.ndarray) -> str:
    """Rounded to nine decimals that still sum to 1."""
    parts = np.rint(pmf * 1e9).astype(int)
    parts[parts.argmax()] += 10**9 - parts.sum()
    numbers = (np.format_float_positional(part / 1e9, trim="-") for part in parts)
    return "{" + ", ".join(f"{label}: {share}" for label, share in zip(labels, numbers, strict=True)) + "}"


def _law(law: Law) -> str:
    values = (np.format_float_positional(value, 8, fractional=False, trim="-") for value in law.values)
    pairs = ", ".join(f"{name}: {value}" for name, value in zip(FAMILIES[law.family].kinds, values, strict=True))
    return f"{{{law.family}: {{{pairs}}}}}"


def _step(model: Model, step: float) -> str:
    """In the word of the time column, where that is one plain word."""
    word = "day" if model.layout.dates else model.layout.time.casefold()
    word = word if re.fullmatch("[a-z]{2,20}", word) and word not in ("time", "age", "step", "steps") else "tick"
    return f"{np.format_float_positional(step, trim='-')} {word}"
