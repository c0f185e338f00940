"""The validated, immutable description of one kind of asset. Durations are in steps.

Every number that a result can depend on smoothly (cost, probability, stress, law parameter) is a *slot*: an index into
`Model.values`. Fitting and sensitivity change the values and keep the structure.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Generic, TypeVar

from maintlab.core.errors import InputError
from maintlab.laws import Law
from maintlab.multistate.model.clock import Clock
from maintlab.multistate.model.conditions import ALWAYS, NEVER, Condition, Situation

Slot = int
ZERO: Slot = 0
ONE: Slot = 1
SKIPPED = "skipped"
SAME = "same"
CAME_FROM = "came_from"
CONSTANT = ""
# Starts the names of what `lowering` adds; such things have no series.
HIDDEN = "§"
AGE = f"{HIDDEN}age"

T = TypeVar("T")


@dataclass(frozen=True)
class Place:
    """Where something is written in a study."""

    file: str = ""
    line: int | None = None
    path: str = ""

    def inside(self, key: str | int, line: int | None) -> "Place":
        return Place(self.file, line, f"{self.path}.{key}" if self.path else str(key))

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"In {self.path}: {cause}" if self.path else cause, remedy, self.file or None, self.line)


@dataclass(frozen=True)
class Number:
    """What a slot stands for. `kind` is cost, value, stress, share (one of probabilities that sum to 1), the kind
    of a law's parameter, or one that `study.differences` names.
    `parameter` is the name under `parameters` that gives it, if any."""

    place: Place
    kind: str
    fit: bool = False
    parameter: str | None = None


@dataclass(frozen=True)
class Shares:
    """Probabilities that sum to 1; or, with `has_rest`, to at most 1."""

    slots: tuple[Slot, ...]
    has_rest: bool = False


@dataclass(frozen=True)
class Outcome:
    """A random label. `rest` takes what the others leave, so a certain label is a `rest` alone."""

    labels: tuple[str, ...] = ()
    slots: tuple[Slot, ...] = ()
    rest: str | None = None

    @property
    def support(self) -> tuple[str, ...]:
        return self.labels if self.rest is None else (self.rest, *self.labels)

    def chances(self, values: Any) -> list[tuple[str, Any]]:
        """The labels that can occur, with their probabilities. `values` may hold symbols as well as floats."""
        chances = [(label, values[slot]) for label, slot in zip(self.labels, self.slots, strict=True)]
        if self.rest is not None:
            left = 1.0 - sum(chance for _, chance in chances)
            chances.insert(0, (self.rest, 0.0 if isinstance(left, float) and left < 1e-15 else left))
        return [(label, chance) for label, chance in chances if not is_zero(chance)]


def is_zero(weight: Any) -> bool:
    return isinstance(weight, float) and weight == 0.0


@dataclass(frozen=True)
class Cases(Generic[T]):
    """The first branch whose condition holds gives the value."""

    branches: tuple[tuple[Condition, T], ...]
    place: Place = Place()

    def pick(self, situation: Situation) -> T:
        for condition, value in self.branches:
            if condition.holds(situation):
                return value
        raise self.gap({name: situation[name] for name in sorted(self.names())})

    def gap(self, situation: Situation) -> InputError:
        where = " and ".join(f"{name} is {label or 'nothing (step 1)'}" for name, label in situation.items())
        return self.place.error(f"no case applies when {where}", "Add that case, or a last case with only `then`")

    def names(self) -> frozenset[str]:
        return frozenset().union(*(condition.names() for condition, _ in self.branches))

    def results(self) -> list[T]:
        return [value for _, value in self.branches]


def always(value: T) -> Cases[T]:
    return Cases(((ALWAYS, value),))


@dataclass(frozen=True)
class Stay:
    """A law of stay whose parameters are slots."""

    family: str
    slots: tuple[Slot, ...]
    parts: tuple["Stay", ...] = ()

    def law(self, values: Any) -> Law:
        return Law(self.family, tuple(values[slot] for slot in self.slots), tuple(p.law(values) for p in self.parts))

    def all_slots(self) -> tuple[Slot, ...]:
        """In the order of `Law.gradient`."""
        return self.slots + tuple(slot for part in self.parts for slot in part.all_slots())

    def families(self) -> set[str]:
        return {self.family}.union(*(part.families() for part in self.parts))


@dataclass(frozen=True)
class Exit:
    stay: Cases[Stay]
    to: Cases[Outcome]


@dataclass(frozen=True)
class Scaled:
    """A stress that is the product of some slots, times exp(Σ size · slot) over `terms`."""

    factors: tuple[Slot, ...]
    terms: tuple[tuple[Slot, float], ...] = ()


Stress = Slot | Scaled


def scaled(stress: Stress) -> Scaled:
    return stress if isinstance(stress, Scaled) else Scaled((stress,))


def slots_of(stress: Stress) -> tuple[Slot, ...]:
    return (*scaled(stress).factors, *(slot for slot, _ in scaled(stress).terms))


def stress_of(stress: Stress, values: Any) -> float:
    power = sum(size * values[slot] for slot, size in scaled(stress).terms)
    return math.prod(values[slot] for slot in scaled(stress).factors) * math.exp(min(power, 200.0))


@dataclass(frozen=True)
class Covariate:
    """An attribute, or its logarithm."""

    attribute: str
    log: bool = False


@dataclass(frozen=True)
class Covariates:
    """The log hazard ratio for one unit of each covariate, and that at each of some ages of the asset, in steps."""

    attributes: tuple[tuple[Covariate, Slot], ...] = ()
    ages: tuple[tuple[int, Slot], ...] = ()


@dataclass(frozen=True)
class Wear:
    """`tick` names the calendar variable at which a coarse age advances; only `lowering` sets it."""

    exits: tuple[Exit, ...]
    stress: Cases[Stress] = field(default_factory=lambda: always(ONE))
    age_step: Fraction | None = None
    tick: str | None = None
    covariates: Covariates = Covariates()


@dataclass(frozen=True)
class Component:
    states: tuple[str, ...]
    initial: Cases[Outcome]
    wear: Mapping[str, Wear]
    entry_cost: Mapping[str, Slot] = field(default_factory=dict)
    # By state, what work that is not on record does to it at each step. No policy counts on it.
    unrecorded: Mapping[str, Outcome] = field(default_factory=dict)

    def arrival_cases(self) -> Iterator[Cases[Any]]:
        """The cases that read the contexts of the step at which a stay begins."""
        yield self.initial
        for wear in self.wear.values():
            for way in wear.exits:
                yield from (way.stay, way.to)


@dataclass(frozen=True)
class Context:
    """One that is `held` is drawn once, yet a record may change it. A `hidden` one is a class that no record shows."""

    values: Cases[Outcome]
    each_step: bool = False
    held: bool = False
    hidden: bool = False


@dataclass(frozen=True)
class Cycle:
    labels: tuple[str, ...]
    durations: tuple[Fraction, ...]


@dataclass(frozen=True)
class Schedule:
    """`first` is None where it is `every`. The last two name the parameters that give these, if any."""

    every: Fraction
    first: Fraction | None = None
    restart_on: tuple[str, ...] = ()
    every_parameter: str | None = None
    first_parameter: str | None = None


@dataclass(frozen=True)
class Signal:
    """A derived variable or an inspection: a label found afresh at each step."""

    outcome: Cases[Outcome]
    is_inspection: bool = False
    schedule: Schedule | None = None
    when: Condition = ALWAYS
    cost: Cases[Slot] = field(default_factory=lambda: always(ZERO))
    reads: str | None = None

    def inputs(self) -> frozenset[str]:
        return self.outcome.names() | self.when.names()


@dataclass(frozen=True)
class Action:
    cost: Cases[Slot]
    sets: Mapping[str, Cases[Outcome]]
    replaces: tuple[str, ...] = ()
    delay: int = 0


@dataclass(frozen=True)
class Rule:
    action: str
    when: Condition = ALWAYS
    schedule: Schedule | None = None


@dataclass(frozen=True)
class Indicator:
    value: Cases[Slot]
    cost: Cases[Slot] = field(default_factory=lambda: always(ZERO))


@dataclass(frozen=True)
class Attribute:
    """A number that differs between assets. `value` is that of the asset meant, which is `typical` unless
    `Model.for_asset` gave another. Both are NaN while the typical value is left to the records. `sd` is the
    spread that a simulated fleet has."""

    column: str
    typical: float
    value: float
    place: Place = Place()
    sd: float | None = None


@dataclass(frozen=True)
class Age:
    """The age at step 1 of the asset meant, in steps; whether the study gives it; and the actions that make it 0."""

    value: float = 0.0
    is_given: bool = False
    restart_on: tuple[str, ...] = ()


@dataclass(frozen=True)
class Group:
    """A share of the fleet, and the attributes and the age in steps that stand for its assets."""

    share: float
    attributes: Mapping[str, float]
    age: float | None


@dataclass(frozen=True)
class Periods:
    """The log hazard ratio that all assets share from each of `starts`, which are times of the records (days since 1970
    if `dates`), until the next or for `every` steps. It is 0 at other times. `spread` is the standard deviation of one
    period's own effect, and `drift` that of the level's change from one to the next. If `is_open`, the records are to
    give the periods."""

    every: float
    starts: tuple[float, ...]
    dates: bool
    effects: tuple[Slot, ...]
    spread: Slot
    drift: Slot
    place: Place
    is_open: bool = False
    # Whether the level tends back to its past mean: not if the study says that only recent records are a guide.
    returns: bool = True


def cost_of(terms: Mapping[str, float], attributes: Mapping[str, Attribute]) -> float:
    return sum(multiple * (1.0 if name == CONSTANT else attributes[name].value) for name, multiple in terms.items())


@dataclass(frozen=True, eq=False)
class Model:
    """`contexts` and `signals` are ordered so that each follows those it reads. `calendar` holds the variables that
    depend on the step alone: cycles and, once lowered, whether each schedule is due. `discount` is the factor a
    step."""

    name: str
    file: str
    clock: Clock
    horizon: int
    assets: float
    labels: Mapping[str, tuple[str, ...]]
    calendar: Mapping[str, Cycle | Schedule]
    contexts: Mapping[str, Context]
    components: Mapping[str, Component]
    signals: Mapping[str, Signal]
    actions: Mapping[str, Action]
    rules: tuple[Rule, ...]
    indicators: Mapping[str, Indicator]
    values: tuple[float, ...]
    numbers: tuple[Number, ...]
    shares: tuple[Shares, ...]
    down: Condition = NEVER
    discount: float | None = None
    currency: str | None = None
    notices: tuple[str, ...] = ()
    attributes: Mapping[str, Attribute] = field(default_factory=dict)
    # For each cost that depends on attributes: the multiple of each, and the constant under CONSTANT.
    cost_terms: Mapping[Slot, Mapping[str, float]] = field(default_factory=dict)
    age: Age = Age()
    periods: Periods | None = None
    groups: Mapping[str, Group] = field(default_factory=dict)

    def for_asset(self, attributes: Mapping[str, float], age: float | None = None) -> "Model":
        """The model of an asset that has these values of some attributes, and this age in steps at step 1."""
        own = {name: replace(a, value=float(attributes.get(name, a.value))) for name, a in self.attributes.items()}
        costs = {slot: cost_of(terms, own) for slot, terms in self.cost_terms.items()}
        values = tuple(costs.get(slot, x) for slot, x in enumerate(self.values))
        aged = self.age if age is None or math.isnan(age) else replace(self.age, value=max(float(age), 0.0))
        return replace(self, attributes=own, values=values, age=aged, groups={})

    def of_groups(self) -> list["Model"]:
        """The model of each group, as if the whole fleet were like it."""
        return [self.for_asset(group.attributes, group.age) for group in self.groups.values()]

    @property
    def differs(self) -> bool:
        """Whether wear depends on an asset's attributes or age."""
        return any(wear.covariates != Covariates() for part in self.components.values() for wear in part.wear.values())

    @property
    def inspections(self) -> dict[str, Signal]:
        return {name: signal for name, signal in self.signals.items() if signal.is_inspection}

    @property
    def unknown_slots(self) -> list[Slot]:
        return [slot for slot, number in enumerate(self.numbers) if number.fit]

    def ancestors(self, names: Sequence[str] | frozenset[str]) -> set[str]:
        """These variables, and all those from which their values are found within a step."""
        found: set[str] = set()
        waiting = list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                if name in self.signals:
                    waiting.extend(self.signals[name].inputs())
                elif name in self.contexts and self.contexts[name].each_step:
                    waiting.extend(self.contexts[name].values.names())
        return found

    def sources(self, names: frozenset[str]) -> set[str]:
        """These variables, with each derived one that is certain replaced by those from which it follows."""
        found = set()
        for name in names:
            signal = self.signals.get(name)
            certain = signal and not signal.is_inspection and all(len(o.support) == 1 for o in signal.outcome.results())
            found |= self.sources(signal.inputs()) if signal and certain else {name}
        return found

    def with_derived(self, names: frozenset[str], situation: Situation) -> Situation:
        """The situation with the certain derived variables among `names` added, as `to` and `stay` read them."""
        if names.isdisjoint(self.signals):
            return situation
        needed, full = self.ancestors(names), dict(situation)
        for name, signal in self.signals.items():
            if name in needed:
                full[name] = signal.outcome.pick(full).support[0]
        return full
