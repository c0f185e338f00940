"""Each series of one asset as a sum of meters: cases that give an amount for each step at which they hold."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

from maintlab.multistate.model.asset import HIDDEN, Cases, Model, Outcome, Slot
from maintlab.multistate.model.conditions import ALWAYS, Condition, all_of, any_of, has

EVER_DOWN = f"{HIDDEN}ever down"
NO, YES = "no", "yes"

Amounts = list[tuple[Condition, float]]


@dataclass(frozen=True)
class Meter:
    """The first of `amounts` that holds applies, or else 0."""

    series: str
    amounts: Amounts

    @property
    def priced(self) -> bool:
        return self.series.startswith("cost.")


def whether(condition: Condition) -> Cases[Outcome]:
    return Cases(((condition, Outcome(rest=YES)), (ALWAYS, Outcome(rest=NO))))


def actions_done(model: Model) -> dict[str, Condition]:
    """When each action of a lowered model is done: it is ordered, and none that replaces it is."""
    ordered = {name: any_of(*(rule.when for rule in model.rules if rule.action == name)) for name in model.actions}
    return {
        name: all_of(when, *(ordered[other].opposite() for other, a in model.actions.items() if name in a.replaces))
        for name, when in ordered.items()
    }


def meters_of(model: Model, wanted: Collection[str]) -> list[Meter]:
    """The meters of these series and of every cost, but for entries, which the kernel counts as they happen."""
    meters = (meter for meter in _all_meters(model) if meter.priced or meter.series in wanted)
    return [meter for meter in meters if any(amount for _, amount in meter.amounts)]


def _all_meters(model: Model) -> Iterator[Meter]:
    def amounts(cases: Cases[Slot], only: Condition = ALWAYS) -> Amounts:
        return [(only.opposite(), 0.0), *((when, model.values[slot]) for when, slot in cases.branches)]

    yield Meter("availability", [(model.down, 0.0), (ALWAYS, 1.0)])
    yield Meter("reliability", [(has(EVER_DOWN, NO), 1.0)])
    for kind, names in (("state", model.components), ("inspection", model.inspections)):
        for name in names:
            yield from (Meter(f"{kind}.{name}.{label}", [(has(name, label), 1.0)]) for label in model.labels[name])
    for name, inspection in model.inspections.items():
        yield Meter(f"cost.inspection.{name}", amounts(inspection.cost, inspection.when))
    for name, done in actions_done(model).items():
        yield Meter(f"action.{name}", [(done, 1.0)])
        yield Meter(f"cost.action.{name}", amounts(model.actions[name].cost, done))
    for name, indicator in model.indicators.items():
        values, prices = amounts(indicator.value)[1:], amounts(indicator.cost)[1:]
        yield Meter(f"indicator.{name}", values)
        # Both lists end in a case that always holds, so the first pair that holds is the pair of the first of each.
        yield Meter(f"cost.indicator.{name}", [(all_of(a, b), x * y) for a, x in values for b, y in prices])
