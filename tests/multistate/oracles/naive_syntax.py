"""The values, durations, conditions and cases of a study, as the naive enumeration reads them."""

import math
from fractions import Fraction

DAYS = {"hour": Fraction(1, 24), "day": 1, "week": 7, "month": Fraction(1461, 48), "year": Fraction(1461, 4)}


def label(value):
    return str(value).lower() if isinstance(value, bool) else str(value)


def listed(value):
    return value if isinstance(value, list) else [value]


def nearest(steps):
    return math.floor(steps + Fraction(1, 2))


def substitute(value, parameters):
    if isinstance(value, dict):
        return {key: substitute(item, parameters) for key, item in value.items()}
    if isinstance(value, list):
        return [substitute(item, parameters) for item in value]
    if isinstance(value, str) and value.startswith("$") and value[1:] in parameters:
        return substitute(parameters[value[1:]], parameters)
    return value


def amount(text):
    """A duration in days, or in its own unit if that is not one of time."""
    *number, unit = text.split()
    return Fraction(number[0] if number else 1) * DAYS.get(unit.removesuffix("s"), 1)


def holds(condition, values):
    if isinstance(condition, list):
        return any(holds(one, values) for one in condition)
    if "at_least" in condition:
        tests = [{name: condition["are"]} for name in condition["of"]] if "are" in condition else condition["of"]
        return sum(holds(test, values) for test in tests) >= condition["at_least"]
    return all(values[name] in map(label, listed(wanted)) for name, wanted in condition.items())


def as_cases(value):
    return value if isinstance(value, list) else [{"then": value}]


def first_match(cases, values):
    return next((i for i, case in enumerate(as_cases(cases)) if holds(case.get("when", {}), values)), None)


def choose(cases, values, default=None):
    index = first_match(cases, values)
    assert index is not None or default is not None, f"no case of {cases} covers {values}"
    return default if index is None else as_cases(cases)[index]["then"]


def outcome(cases, values, default=None):
    chosen = choose(cases, values, default)
    return {label(key): p for key, p in chosen.items() if p > 0} if isinstance(chosen, dict) else {label(chosen): 1.0}


def names_in(condition):
    if isinstance(condition, list):
        return set().union(*map(names_in, condition))
    if "at_least" in condition:
        return set(condition["of"]) if "are" in condition else names_in(condition["of"])
    return set(condition)


def names_in_cases(cases):
    return names_in([case.get("when", {}) for case in as_cases(cases)])
