"""A study's `records` section: where each thing is in the table, and what the file's words mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

from maintlab.core.errors import suggest
from maintlab.multistate.model.asset import SKIPPED, Model, Place
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.values import at, read_number
from maintlab.tables import ReadOptions


@dataclass(frozen=True)
class Column:
    """`words` maps the file's words to the study's labels; `ranges` holds (low, high, label) in increasing order."""

    name: str
    place: Place = field(default_factory=Place)
    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ranges: tuple[tuple[float, float, str], ...] = ()


@dataclass(frozen=True)
class Layout:
    """`unit` is None where the study gives none. With `assumed`, the study has no `records` section and this is the
    layout that `simulate` writes, of which the table may hold only a part."""

    asset: str
    time: str
    unit: str | None
    steps_per_unit: Fraction
    began: str | None
    readings: Mapping[str, Column]
    actions: Column | None
    contexts: Mapping[str, Column]
    before_reading: bool = False
    entered: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    wide: bool = False
    options: ReadOptions = field(default_factory=ReadOptions)
    place: Place = field(default_factory=Place)
    assumed: bool = False
    file_place: Place = field(default_factory=Place)


def read_records(node: Node | None, model: Model) -> Layout:
    if node is None:
        return _assumed(model)

    def text(key: str) -> str | None:
        return given.text() if (given := node.get(key)) else None

    readings = _columns(node.section("readings"), model, model.inspections, "an inspection")
    if not readings:
        raise node.error("no reading is named", "List the column of at least one inspection under `readings`")
    actions, done = node.get("actions"), None
    if actions is not None and isinstance(actions.value, dict) and (given := actions.get("done")):
        done = given.among(("after_reading", "before_reading"), "a moment")
    entered = {}
    for name, states in node.section("entered_on_record").items():
        if name not in model.components:
            raise states.error(f"'{name}' is not a component", suggest(name, model.components))
        entered[name] = tuple(item.among(model.labels[name], f"a state of {name}") for item in states.items())
    wide = (given := node.get("layout")) is not None and given.among(("long", "wide"), "a layout") == "wide"
    unit = text("unit") or ("year" if wide and model.clock.days else None)
    with at(node.get("unit") or node):
        steps_per_unit = model.clock.steps_in(unit)
    with at(node):
        options = ReadOptions(text("sheet"), text("encoding"), text("decimal"), text("dates"))
    return Layout(
        asset=node.need("asset").text("a column's name"),
        time=text("time") or "year" if wide else node.need("time").text("a column's name"),
        unit=unit,
        steps_per_unit=steps_per_unit,
        began=text("began"),
        readings=readings,
        actions=None if actions is None else _column(actions, "action", [*model.actions, SKIPPED], several=True),
        contexts=_columns(node.section("contexts"), model, [*model.calendar, *model.contexts], "a context"),
        before_reading=done == "before_reading",
        entered=entered,
        wide=wide,
        options=options,
        place=node.place,
        file_place=(node.get("file") or node).place,
    )


def _assumed(model: Model) -> Layout:
    contexts = {name: Column(name) for name, context in model.contexts.items() if not context.each_step}
    readings, unit = {name: Column(name) for name in model.inspections}, model.clock.unit
    steps_per_unit = model.clock.steps_in(unit)
    return Layout("asset", "time", unit, steps_per_unit, "0", readings, Column("action"), contexts, assumed=True)


def _columns(nodes: Mapping[str, Node], model: Model, names: Sequence[str] | Mapping, what: str) -> dict[str, Column]:
    for name, node in nodes.items():
        if name not in names:
            raise node.error(f"'{name}' is not {what}", suggest(name, names))
    return {name: _column(node, name, [*dict.fromkeys([*model.labels[name], SKIPPED])]) for name, node in nodes.items()}


def _column(node: Node, default: str, labels: Sequence[str], *, several: bool = False) -> Column:
    if not isinstance(node.value, dict):
        return Column(default if node.value is None else node.text("a column's name"), node.place)
    words = {
        word: tuple(item.among(labels, "a label that the study knows") for item in (to.items() if several else [to]))
        for word, to in node.section("labels").items()
    }
    ranges = []
    for label, ends in node.section("ranges").items():
        if label not in labels:
            raise ends.error(f"'{label}' is not a label that the study knows", suggest(label, labels))
        numbers = [read_number(end) for end in ends.items()]
        if len(numbers) != 2 or numbers[0] > numbers[1]:
            raise ends.error("expected the lowest and the highest score", "Write it as in [40, 70]")
        ranges.append((numbers[0], numbers[1], label))
    ranges.sort()
    for (_, high, label), (low, _, other) in pairwise(ranges):
        if low < high:
            raise node.need("ranges").error(f"the ranges of {label} and {other} overlap", "They may share only an end")
    return Column(name.text() if (name := node.get("column")) else default, node.place, words, tuple(ranges))
