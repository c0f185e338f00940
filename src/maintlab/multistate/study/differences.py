"""Reads the keys by which wear differs between assets and between periods: covariates, classes, age and periods."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import pairwise

from maintlab.core.errors import suggest
from maintlab.multistate.model import asset as m
from maintlab.multistate.model.clock import nearest
from maintlab.multistate.model.conditions import ALWAYS, all_of, has
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.values import FIT, Values, read_duration, read_number

AGE_KEY = "age"
MAX_KNOTS, MAX_CLASSES, MAX_GROUPS, MAX_AGE = 12, 6, 50, 200_000
_EXAMPLE = "{0 years: 0, 20 years: fit, 60 years: fit}"


def read_covariates(node: Node | None, read: Values) -> m.Covariates:
    attributes: list[tuple[m.Covariate, m.Slot]] = []
    ages: tuple[tuple[int, m.Slot], ...] = ()
    for key, item in node.entries("{attribute: number or fit}").items() if node else ():
        name = inside[1].strip() if (inside := re.fullmatch(r"log\((.*)\)", key)) else key
        if name in read.attributes and not isinstance(item.value, dict):
            if inside and read.attributes[name].typical <= 0:
                raise item.error(f"the typical {name} is not above 0, so it has no logarithm", "Remove `log`")
            attributes.append((m.Covariate(name, bool(inside)), read.number(item, "coefficient")))
        elif key == AGE_KEY:
            ages = _age_curve(item, read)
        elif name in read.attributes:
            raise item.error("expected a number or `fit`", "Only the effect of `age` can bend")
        else:
            remedy = f"{suggest(name, [*read.attributes, AGE_KEY])} Or name its column under `attributes`"
            raise item.error(f"'{name}' is not an attribute", remedy)
    return m.Covariates(tuple(attributes), ages)


def _age_curve(node: Node, read: Values) -> tuple[tuple[int, m.Slot], ...]:
    if node.value == FIT:
        read.open_ages.append(node)
        return (0, m.ZERO), (1, read.unknown(node, "age effect"))
    if not isinstance(node.value, dict) or not 2 <= len(node.value) <= MAX_KNOTS:
        cause = f"expected `fit`, or the log hazard ratio at 2 to {MAX_KNOTS} ages"
        raise node.error(cause, f"Write it as in {_EXAMPLE}")
    knots = [
        (nearest(read_duration(replace(item, value=age), read.clock, zero=True)), read.number(item, "age effect"))
        for age, item in node.value.items()
    ]
    if any(later <= earlier for (earlier, _), (later, _) in pairwise(knots)) or knots[-1][0] > MAX_AGE:
        raise node.error(f"the ages must rise by a step or more, up to {MAX_AGE:,}", f"Write it as in {_EXAMPLE}")
    return tuple(knots)


def read_classes(node: Node, read: Values) -> tuple[m.Context, dict[str, m.Slot]]:
    """The hidden context, and the hazard ratio of each class. A fitted one keeps to its side of a class with none."""
    classes = node.entries("{name: {share: ..., hazard_ratio: ...}}")
    given = [(ratio := item.get("hazard_ratio")) is None or ratio.value != FIT for item in classes.values()]
    if not 2 <= len(classes) <= MAX_CLASSES or not any(given):
        cause = f"there must be 2 to {MAX_CLASSES} classes, and one whose `hazard_ratio` is not fitted"
        raise node.error(cause, "Write it as in {slow: {share: fit}, fast: {share: fit, hazard_ratio: fit}}")
    ratios = dict.fromkeys(classes, m.ONE)
    plain = next((index for index, item in enumerate(classes.values()) if not item.get("hazard_ratio")), None)
    for index, (name, item) in enumerate(classes.items()):
        if ratio := item.get("hazard_ratio"):
            ratios[name] = read.number(ratio, "stress" if plain is None else "faster" if index > plain else "slower")
    shares = read.share_out(node, [read.number(item.need("share"), "share") for item in classes.values()])
    return m.Context(m.always(m.Outcome(tuple(classes), shares)), hidden=True), ratios


def in_classes(wear: m.Wear, context: str, ratios: Mapping[str, m.Slot]) -> m.Wear:
    def times(stress: m.Stress, ratio: m.Slot) -> m.Stress:
        factors = tuple(slot for slot in (*m.scaled(stress).factors, ratio) if slot != m.ONE) or (m.ONE,)
        return m.Scaled(factors) if len(factors) > 1 else factors[0]

    tests = [*(has(context, name) for name in list(ratios)[:-1]), ALWAYS]
    branches = tuple(
        (all_of(test, when), times(stress, ratio))
        for test, ratio in zip(tests, ratios.values(), strict=True)
        for when, stress in wear.stress.branches
    )
    return replace(wear, stress=replace(wear.stress, branches=branches))


def read_unrecorded(node: Node | None, states: Sequence[str], read: Values) -> dict[str, m.Outcome]:
    """For each state, the chance at each step that unrecorded work puts the component in each other one."""
    if node is not None and node.value == FIT:
        better = {state: states[:index] for index, state in enumerate(states) if index}
        blank = {state: {to: read.unknown(node, "share", state, to) for to in tos} for state, tos in better.items()}
        read.blank(node, blank)
        return {
            state: m.Outcome(tuple(row), read.share_out(node, list(row.values()), has_rest=True), m.SAME)
            for state, row in blank.items()
        }
    rows = node.entries("{state: {state after: chance a step}}, or `fit`") if node else {}
    for state, row in rows.items():
        if state not in states:
            raise row.error(f"'{state}' is not a state of this component", suggest(state, states))
        row.entries("{state after: chance a step}")
    return {state: read.outcome(row, states, rest=m.SAME) for state, row in rows.items() if row.value}


def read_age(node: Node | None, read: Values, actions: Mapping[str, m.Action]) -> m.Age:
    if node is None:
        return m.Age()
    typical, restarts = node.get("typical"), node.get("restart_on")
    steps = None if typical is None or typical.value == FIT else float(read_duration(typical, read.clock, zero=True))
    restart_on = tuple(item.among(actions, "an action") for item in (restarts.items() if restarts else ()))
    return m.Age(steps or 0.0, steps is not None, restart_on)


def read_groups(nodes: Mapping[str, Node], read: Values) -> dict[str, m.Group]:
    groups = {}
    for name, node in nodes.items():
        if not (assets := read_number(node.need("assets"))) > 0 or len(nodes) > MAX_GROUPS:
            raise node.error(f"there may be up to {MAX_GROUPS} groups, each with some `assets`", "Remove this one")
        for key, item in (given := node.section("attributes")).items():
            if key not in read.attributes:
                raise item.error(f"'{key}' is not an attribute", suggest(key, read.attributes))
        age = float(read_duration(written, read.clock, zero=True)) if (written := node.get("age")) else None
        groups[name] = m.Group(assets, {key: read_number(item) for key, item in given.items()}, age)
    total = sum(group.share for group in groups.values())
    return {name: replace(group, share=group.share / total) for name, group in groups.items()}


def read_periods(node: Node | None, read: Values) -> m.Periods | None:
    if node is None:
        return None
    given = {} if node.value == FIT else {key: item for key, item in node.entries().items() if item.value is not None}
    if "every" not in given and read.clock.days is None:
        raise node.error("the length of a period is missing", "Add `every`")
    every = float(read_duration(given["every"], read.clock)) if "every" in given else read.clock.steps_per_year or 1.0
    spread, drift = (read.number(given[key], "spread") if key in given else m.ZERO for key in ("spread", "drift"))
    periods = m.Periods(max(every, 1.0), (), False, (), spread, drift, node.place)
    effects = given.get("effects")
    is_known = (spread or drift) and not any(read.numbers[slot].fit for slot in (spread, drift))
    if (effects is None and not is_known) or (effects and effects.value == FIT):
        read.unknown(effects or node, "period", "effects")
        return replace(periods, is_open=True)
    listed = effects.entries("{start of the period: log hazard ratio}, or `fit`") if effects else {}
    starts = [_start_of(key, item) for key, item in listed.items()]
    if any(later <= earlier for earlier, later in pairwise(starts)) or len({dates for dates, _ in starts}) > 1:
        raise node.need("effects").error("the periods are not in order", "List them from the earliest, written alike")
    slots = tuple(read.number(item, "period") for item in listed.values())
    return replace(periods, starts=tuple(time for _, time in starts), dates=any(d for d, _ in starts), effects=slots)


def _start_of(key: str, node: Node) -> tuple[bool, float]:
    """Whether it is a date; and the days since 1970, or the number."""
    with suppress(ValueError):
        if key[4:5] == "-":
            return True, float((date.fromisoformat(key) - date(1970, 1, 1)).days)
    return False, read_number(node, key)
