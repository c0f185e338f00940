"""A study's `records` section: where each thing is in the table, and what the file's words mean."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from maintlab.core.errors import suggest
from maintlab.multistate.model.asset import SKIPPED, Model, Place
from maintlab.multistate.study.document import Node
from maintlab.multistate.study.values import at, read_duration, read_number
from maintlab.tables import ReadOptions

REPEATS = ("median", "worst", "last")


@dataclass(frozen=True)
class Column:
    """`words` maps the file's words to the study's labels; `ranges` holds (low, high, label) in increasing order."""

    name: str
    place: Place = field(default_factory=Place)
    words: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ranges: tuple[tuple[float, float, str], ...] = ()


@dataclass(frozen=True)
class SideTable:
    """The register, or the table of work. Each row of the latter is the one `action`, or the work in its `column`."""

    file: Path
    asset: str
    sheet: str | None
    place: Place
    time: str | None = None
    column: Column | None = None
    action: str | None = None


@dataclass(frozen=True)
class Layout:
    """`unit` is None where the study gives none. With `assumed`, the study has no `records` section and this is the
    layout that `simulate` writes, of which the table may hold only a part.

    With `by_age`, `began` or `built` names a column of ages. `actions` is the column of work in the table itself, and
    `work_columns` holds (action, a column of its times). The `words` of `retired` are those that mean it.
    `recent` is in steps.
    """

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
    built: str | None = None
    by_age: bool = False
    retired: Column | None = None
    register: SideTable | None = None
    work_table: SideTable | None = None
    work_columns: tuple[tuple[str, Column], ...] = ()
    repeats: str | None = None
    recent: float | None = None
    survivors: bool = False
    first_exact: bool = False


def path_of(node: Node, folder: Path) -> Path:
    """The file that a study in this folder names."""
    path = folder / node.text("a file name").replace("\\", "/")
    # A draft is read before its folder is made, and `..` cannot pass through a folder that is not there.
    return path if os.path.isdir(folder) else Path(os.path.normpath(path))


def files_of(path: Path) -> list[Path]:
    """The file, if it exists; or those that its name matches, in which `*` stands for any text."""
    if os.path.exists(path) or "*" not in path.name:
        return [path] if os.path.exists(path) else []
    matches = path.parent.glob("*".join(map(glob.escape, filter(None, f"/{path.name}/".split("*")))).strip("/"))
    return sorted(file for file in matches if file.is_file() and not file.name.startswith(("~$", ".")))


def read_records(node: Node | None, model: Model, folder: Path) -> Layout:
    """`folder` is the study's."""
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
    in_years = wide or not node.get("time")
    unit = text("unit") or ("year" if in_years and model.clock.days else None)
    with at(node.get("unit") or node):
        steps_per_unit = model.clock.steps_in(unit)
    with at(node):
        options = ReadOptions(text("sheet"), text("encoding"), text("decimal"), text("dates"))
    if node.get("began") and node.get("built"):
        raise node.need("built").error("`began` gives the age already", "Keep `began` or `built`")
    new = node.get("began") or node.get("built")
    by_age = new is not None and isinstance(new.value, dict)
    new_at = (new.need("age") if by_age else new).text("a column's name") if new else None
    of_a_year = "*" in (text("file") or "")
    time = text("time") or "year" if wide or of_a_year else node.need("time").text("a column's name")
    in_table, work_table, work_columns = _work(actions, node, time, model, folder)
    register = node.get("register")
    return Layout(
        asset=node.need("asset").text("a column's name"),
        time=time,
        unit=unit,
        steps_per_unit=steps_per_unit,
        began=new_at if node.get("began") else None,
        readings=readings,
        actions=in_table,
        contexts=_columns(node.section("contexts"), model, [*model.calendar, *model.contexts], "a context"),
        before_reading=done == "before_reading",
        entered=entered,
        wide=wide,
        options=options,
        place=node.place,
        file_place=(node.get("file") or node).place,
        built=new_at if node.get("built") else None,
        by_age=by_age,
        retired=_retired(given) if (given := node.get("retired")) else None,
        register=_side(register, node, folder) if register else None,
        work_table=work_table,
        work_columns=work_columns,
        repeats=given.among(REPEATS, "a way to combine readings") if (given := node.get("repeats")) else None,
        recent=float(read_duration(given, model.clock)) if (given := node.get("recent")) else None,
        survivors=_is_true(node.get("survivors")),
        first_exact=_is_true(node.get("first_exact")),
    )


def _is_true(node: Node | None) -> bool:
    return node is not None and node.among(("true", "false"), "true or false") == "true"


def _retired(node: Node) -> Column:
    if not isinstance(node.value, dict):
        return Column(node.text("a column's name"), node.place)
    listed = given.items() if (given := node.get("when")) else []
    words = {item.text("a word of that column"): () for item in listed}
    return Column(node.need("column").text("a column's name"), node.place, words)


def _side(node: Node, records: Node, folder: Path) -> SideTable:
    """Another file, or another sheet of the same workbook. Its column of assets is by default named as the records'."""
    keys = node.entries() if isinstance(node.value, dict) else {"file": node}
    if "file" not in keys and ("sheet" not in keys or not records.get("file")):
        raise node.error("`file` is missing", "Add `file`, or the `sheet` of the same workbook")
    asset = (keys.get("asset") or records.need("asset")).text("a column's name")
    sheet = keys["sheet"].text() if "sheet" in keys else None
    return SideTable(path_of(keys.get("file") or records.need("file"), folder), asset, sheet, node.place)


def _work(
    node: Node | None, records: Node, time: str, model: Model, folder: Path
) -> tuple[Column | None, SideTable | None, tuple[tuple[str, Column], ...]]:
    """The column of work beside the readings, the table of work, and the columns of its times."""
    if node is None:
        return None, None, ()
    column = _column(node, "action", [*model.actions, SKIPPED], several=True)
    if not isinstance(node.value, dict):
        return column, None, ()
    dated = []
    for action, names in node.section("columns").items():
        if action not in model.actions:
            raise names.error(f"'{action}' is not an action", suggest(action, model.actions))
        dated += [(action, Column(name.text("a column's name"), name.place)) for name in names.items()]
    if not node.get("file") and not node.get("sheet"):
        if misplaced := node.get("asset") or node.get("time") or node.get("action"):
            raise misplaced.error("this key is for work in a table of its own", "Add its `file`, or remove the key")
        return column if node.get("column") or node.get("labels") or not dated else None, None, tuple(dated)
    every = given.among(model.actions, "an action") if (given := node.get("action")) else None
    time = given.text("a column's name") if (given := node.get("time")) else time
    return None, replace(_side(node, records, folder), time=time, column=column, action=every), tuple(dated)


def _assumed(model: Model) -> Layout:
    contexts = {
        name: Column(name) for name, context in model.contexts.items() if not (context.each_step or context.hidden)
    }
    readings, unit = {name: Column(name) for name in model.inspections}, model.clock.unit
    steps_per_unit = model.clock.steps_in(unit)
    return Layout("asset", "time", unit, steps_per_unit, "0", readings, Column("action"), contexts, assumed=True)


def _columns(nodes: Mapping[str, Node], model: Model, names: Sequence[str] | Mapping, what: str) -> dict[str, Column]:
    for name, node in nodes.items():
        if name not in names:
            raise node.error(f"'{name}' is not {what}", suggest(name, names))
    return {
        name: _column(node, name, [*dict.fromkeys([*model.labels[name], SKIPPED])], several=name in model.inspections)
        for name, node in nodes.items()
    }


def _column(node: Node, default: str, labels: Sequence[str], *, several: bool = False) -> Column:
    if not isinstance(node.value, dict):
        return Column(default if node.value is None else node.text("a column's name"), node.place)
    words = {
        word: tuple(item.among(labels, "a label that the study knows") for item in (to.items() if several else [to]))
        for word, to in node.section("labels").items()
    }
    for word, to in node.section("labels").items():
        if default != "action" and (not words[word] or (len(words[word]) > 1 and SKIPPED in words[word])):
            raise to.error("expected a label, or a list of those that it may be", f"Write `{SKIPPED}` on its own")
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
