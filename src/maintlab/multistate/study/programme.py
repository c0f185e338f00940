"""A study's `programme` section: the budget, and what its use must respect."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from maintlab.core.errors import suggest
from maintlab.multistate.model.asset import Model, Place
from maintlab.multistate.model.conditions import Condition
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.values import Values, read_number, read_rate, split_rate

MAX_MANDATES = 8
_MAGNITUDES = {"": 1.0, "k": 1e3, "thousand": 1e3, "m": 1e6, "million": 1e6, "bn": 1e9, "billion": 1e9}


@dataclass(frozen=True)
class YearlyLimit:
    """A pot of money or, with `counts_jobs`, a cap on jobs. The last of `amounts` goes on. It covers these actions on
    the assets that are listed, have these labels of contexts and have attributes in these ranges; empty is all."""

    name: str
    amounts: tuple[float, ...]
    counts_jobs: bool = False
    actions: tuple[str, ...] = ()
    assets: tuple[str, ...] = ()
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    place: Place = field(default_factory=Place)


@dataclass(frozen=True)
class Job:
    """Work that is committed or ruled out. `years` are as written: counted from 1, or of the calendar; empty is all."""

    asset: str
    actions: tuple[str, ...]
    years: tuple[int, ...]
    spread: int
    place: Place


@dataclass(frozen=True)
class Mandate:
    """When the condition holds, one of the actions must be done."""

    when: Condition
    actions: tuple[str, ...]
    place: Place


@dataclass(frozen=True)
class ProgrammeSection:
    """`budget` is empty where the study gives none. `inflation` is the factor a year."""

    budget: tuple[float, ...] = ()
    weight: str | None = None
    inflation: float = 1.0
    limits: tuple[YearlyLimit, ...] = ()
    committed: tuple[Job, ...] = ()
    ruled_out: tuple[Job, ...] = ()
    mandatory: tuple[Mandate, ...] = ()


def read_programme(section: Node, model: Model) -> ProgrammeSection:
    if model.clock.steps_per_year is None:
        raise section.error(f"a step of {model.clock.text(1)} is not a time", "A yearly budget needs a `step` of time")

    def items(key: str) -> list[Node]:
        return node.items() if (node := section.get(key)) else []

    inflation = 1.0
    if node := section.get("inflation"):
        rate, steps = read_rate(node, model.clock) or (read_number(node), model.clock.steps_per_year)
        if not -0.5 < rate < 1 or steps < model.clock.steps_per_year / 13:
            raise node.error(f"'{node.value}' is not a rate of inflation", "Write it as in `3% per year`")
        inflation = (1 + rate) ** (model.clock.steps_per_year / steps)
    if len(items("mandatory")) > MAX_MANDATES:
        raise section.need("mandatory").error(f"the limit is {MAX_MANDATES} items", "Join those with the same `do`")
    return ProgrammeSection(
        budget=read_yearly(node, model) if (node := section.get("budget")) else (),
        weight=node.among(model.attributes, "an attribute") if (node := section.get("weight")) else None,
        inflation=inflation,
        limits=tuple(limit for entry in section.section("limits").items() for limit in _limits(*entry, model)),
        committed=tuple(job for item in items("committed") for job in read_jobs(item, model, committed=True)),
        ruled_out=tuple(job for item in items("ruled_out") for job in read_jobs(item, model, committed=False)),
        mandatory=tuple(_mandate(item, model) for item in items("mandatory")),
    )


def read_yearly(node: Node, model: Model) -> tuple[float, ...]:
    """An amount for each year, from one amount, a rate or a list."""
    amounts = []
    for item in node.items():
        text, steps = split_rate(item, model.clock)
        digits, word = re.split(r"\s*([a-z]*)$", text.casefold(), maxsplit=1)[:2]
        digits = digits.replace(",", "") if re.fullmatch(r"[1-9]\d{0,2}(,\d{3}){2,}", digits) else digits
        if (digits, word) in (("", "unlimited"), ("", "inf")):
            amount = math.inf
        else:
            amount = read_number(item, digits if word in _MAGNITUDES else text) * _MAGNITUDES[word]
        if amount < 0:
            raise item.error(f"{text} is below 0", "Give 0 or more")
        amounts.append(amount if steps is None else amount * ((model.clock.steps_per_year or steps) / steps))
    if not amounts:
        raise node.error("no amount is given", "Write it as in `2_000_000 per year`")
    return tuple(amounts)


def read_jobs(node: Node, model: Model, *, committed: bool) -> list[Job]:
    node.only("asset", "do", "year", *(["spread"] if committed else []))
    years = tuple(_whole(item) for item in given.items()) if (given := node.get("year")) else ()
    actions = _actions(node.need("do") if committed else node.get("do"), model)
    if committed and (len(actions) != 1 or len(years) > 1):
        raise node.error("a committed job is one action in one year", "Write an item for each")
    spread = _whole(given) if (given := node.get("spread")) else 1
    job = Job("", actions or tuple(model.actions), (years or (1,)) if committed else years, spread, node.place)
    return [replace(job, asset=item.text("an asset's name")) for item in node.need("asset").items()]


def _whole(node: Node) -> int:
    number = read_number(node, node.text("a number").removesuffix("s").removesuffix("year").strip())
    if not number.is_integer() or not 1 <= number <= 9999:
        raise node.error(f"'{node.value}' is not a whole number from 1", "Give one, such as 2")
    return int(number)


def _actions(node: Node | None, model: Model) -> tuple[str, ...]:
    return tuple(item.among(model.actions, "an action") for item in node.items()) if node else ()


def _mandate(node: Node, model: Model) -> Mandate:
    reader = Values(model.clock, {}, {})
    when, actions = reader.condition(node.need("when")), _actions(node.need("do"), model)
    reader.check_tests(model.labels)
    if not actions:
        raise node.error("no action is named", "Name one under `do`")
    return Mandate(when, actions, node.place)


def _limits(name: str, node: Node, model: Model) -> list[YearlyLimit]:
    labels, ranges = {}, {}
    for key, given in node.section("where").items():
        if key in model.attributes:
            ends = [read_number(end) for end in given.items()]
            if len(ends) not in (1, 2) or ends[0] > ends[-1]:
                raise given.error("expected a value, or the lowest and the highest", "Write it as in [0, 500]")
            ranges[key] = ends[0], ends[-1]
        elif key in model.contexts:
            labels[key] = tuple(item.among(model.labels[key], f"a label of {key}") for item in given.items())
        else:
            known = [*model.contexts, *model.attributes]
            raise given.error(f"'{key}' is not a context or an attribute", suggest(key, known))
    assets = tuple(item.text("an asset's name") for item in listed.items()) if (listed := node.get("assets")) else ()
    covers = YearlyLimit(name, (), False, _actions(node.get("actions"), model), assets, labels, ranges, node.place)
    given_amounts = {key: amounts for key in ("budget", "jobs") if (amounts := node.get(key))}
    if not given_amounts:
        raise node.error("the limit has no amount", "Give `budget`, `jobs` or both")
    return [replace(covers, amounts=read_yearly(n, model), counts_jobs=k == "jobs") for k, n in given_amounts.items()]
