"""A lifetime written as a study: one component that works until it fails, and is then replaced."""

import math
import re
from dataclasses import dataclass

import numpy as np

from maintlab.laws import FAMILIES, Law
from maintlab.lifetimes.data.lives import Lives
from maintlab.lifetimes.fitting.lifetime import Lifetime

# A study rounds each life up to whole steps, and a failed unit waits one more: with this many, that is under 1%.
_STEPS_IN_A_LIFE = 200
_LIVES_IN_HORIZON = 3


@dataclass(frozen=True)
class Costs:
    """`age` is that of replacement, if there is one, and `discount` a rate for each unit of age."""

    replace: float
    failure: float
    age: float | None
    discount: float = 0.0


def round_number(value: float) -> float:
    """The greatest 1, 2 or 5 times a power of ten that is no more than the value."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(factor * power for factor in (1, 2, 5) if factor * power <= value * (1 + 1e-9))


def study_text(lives: Lives, lifetime: Lifetime, costs: Costs | None = None) -> str:
    """Without costs the unit is never replaced, so that the study's reliability is the law's survival."""
    median = lifetime.quantile(0.5)
    stay = min(median, costs.age) if costs and costs.age else median
    step = round_number(stay / _STEPS_IN_A_LIFE)
    unit = (
        lives.time_unit if re.fullmatch("[a-z]{2,20}", lives.time_unit) and "step" not in lives.time_unit else "ticks"
    )
    stays = [_law(mode.law, step, unit) for mode in lifetime.modes]
    ways = "".join(f"\n          - {{stay: {law}, to: failed}}" for law in stays)
    whose = lives.covariates.in_words(lives.covariates.reference)
    lines = [
        f"# Written by maintlab from {lives.in_words}.",
        *([f"# The law is that of a unit with {ascii(whose)[1:-1]}."] if whose else []),
        *(["# No unit has failed, so the law is a cautious bound."] if not lives.failures else []),
        *(["# A tick is one unit of the table's ages."] if unit == "ticks" else []),
        "format: 1",
        "name: Age replacement" if costs else "name: Life of a unit",
        f"step: {_number(step)} {unit}",
        f"horizon: {_number(step * math.ceil(_LIVES_IN_HORIZON * stay / step))} {unit}",
        *([f"discount: {_number(math.expm1(costs.discount * step))} per step"] if costs and costs.discount else []),
        "",
        "components:",
        "  unit:",
        "    states: [working, failed]",
        "    wear:",
        f"      working:\n        stay: {stays[0]}" if len(stays) == 1 else f"      working:\n        exits:{ways}",
        "",
        "down: {unit: failed}",
    ]
    return "\n".join([*lines, *(_policy(costs, step, unit) if costs else [])]) + "\n"


def _policy(costs: Costs, step: float, unit: str) -> list[str]:
    lines = [
        "",
        "actions:",
        f"  replace: {{cost: {_number(costs.replace)}, sets: {{unit: working}}}}",
        f"  repair: {{cost: {_number(costs.failure)}, sets: {{unit: working}}, replaces: [replace]}}",
        "",
        "rules:",
        "  - {when: {unit: failed}, do: repair}",
    ]
    if costs.age is None:
        return lines
    steps = round(costs.age / step)
    age, low, high, by = (f"{_number(step * n)} {unit}" for n in (steps, steps // 2, steps * 3 // 2, steps // 40))
    return [
        *lines,
        "  - {every: $replace_at, restart_on: [replace, repair], do: replace}",
        "",
        "parameters:",
        f"  replace_at: {age}",
        "",
        "optimize:",
        "  vary:",
        f"    replace_at: {{from: {low}, to: {high}, by: {by}}}",
        "  minimize: long_run_mean(cost)",
    ]


def _number(value: float) -> str:
    return np.format_float_positional(value, 8, fractional=False, trim="-")


def _law(law: Law, step: float, unit: str) -> str:
    if law.parts:
        weights = (f"{weight:.12f}" for weight in law.values)
        parts = (f"{{weight: {w}, {_law(part, step, unit)[1:]}" for w, part in zip(weights, law.parts, strict=True))
        return f"{{mixture: [{', '.join(parts)}]}}"
    pairs = [
        f"{name}: {_number(value * (step if name == 'shape_per_step' else 1))}"
        + ("" if kind == "positive" else f" {unit}")
        for (name, kind), value in zip(FAMILIES[law.family].kinds.items(), law.values, strict=True)
    ]
    return f"{{{law.family}: {{{', '.join(pairs)}}}}}"
