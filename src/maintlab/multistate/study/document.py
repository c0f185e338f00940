"""A study's YAML as a tree of text that remembers where each value was written.

Scalars stay text, so `no`, `007` and `1.0` are labels where a label is expected, and no tag can build an object.
"""

import json
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, ScalarNode

from maintlab.core.errors import InputError, suggest
from maintlab.core.wording import command
from maintlab.multistate.model.asset import Place

MAX_BYTES = 2**20
MAX_DEPTH = 40
MAX_VALUES = 100_000

Origin = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Node:
    """One value of a study, with its place.

    `origin` is the same for a value that is reached twice, through an alias or a parameter; in a tree fresh from a
    text, it is where the value starts and ends there. `parameter` names the `$parameter` that stood for this value.
    `word` is the `null` that made it empty, which is still a label where one is needed. `exact` is a computed number
    (a duration in steps), of which `value` is only the rounded form that is saved.
    """

    value: "str | list[Node] | dict[str, Node] | None"
    place: Place
    origin: Origin = ()
    parameter: str | None = None
    word: str | None = None
    exact: float | None = None

    def error(self, cause: str, remedy: str) -> InputError:
        return self.place.error(cause, remedy)

    def text(self, what: str = "a word") -> str:
        if self.word:
            return self.word
        if not isinstance(self.value, str) or not self.value:
            raise self.error(f"expected {what}, found {self._found()}", f"Write {what} here")
        return self.value

    def entries(self, what: str = "`key: value` pairs") -> dict[str, "Node"]:
        if self.value is not None and not isinstance(self.value, dict):
            raise self.error(f"expected {what}, found {self._found()}", f"Write {what} here")
        return self.value or {}

    def items(self) -> list["Node"]:
        """The members of a list; a single value counts as a list of one."""
        return self.value if isinstance(self.value, list) else [] if self.value is None and not self.word else [self]

    def get(self, key: str) -> "Node | None":
        """The value of a key, unless it is absent or left empty."""
        node = self.entries().get(key)
        return None if node is None or node.value is None else node

    def need(self, key: str) -> "Node":
        node = self.entries().get(key)
        if node is None or (node.value is None and not node.word):
            raise self.error(f"`{key}` is missing", f"Add `{key}` with a value")
        return node

    def section(self, key: str) -> dict[str, "Node"]:
        node = self.get(key)
        return {} if node is None else node.entries()

    def only(self, *keys: str) -> "Node":
        for key, node in self.entries().items():
            if key not in keys:
                raise node.error(f"'{key}' is not a key here", suggest(key, keys))
        return self

    def among(self, choices: Iterable[str], what: str) -> str:
        if self.text() not in choices:
            raise self.error(f"'{self.value}' is not {what}", suggest(self.value, choices))
        return self.text()

    def plain(self) -> Any:
        """Dicts, lists and text."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value

    def _found(self) -> str:
        if isinstance(self.value, list | dict):
            return "a list" if isinstance(self.value, list) else "`key: value` pairs"
        return f"'{self.value[:60]}'" if self.value else "nothing"


def parse(text: str, file: str) -> Node:
    # The YAML reader would take a minute over a file that is all values, so they are counted first by their signs.
    if len(re.findall(r",|[:-]\s", re.sub(r"(?m)(?:^|\s)#.*", "", text))) > MAX_VALUES:
        raise InputError(f"The study passes the limit of {MAX_VALUES:,} values", "Shorten its longest lists", file)
    loader = YAML(typ="safe", pure=True)
    loader.max_depth = MAX_DEPTH
    try:
        with warnings.catch_warnings(action="ignore"):
            root = loader.compose(text)
    except (YAMLError, RecursionError, AssertionError, ValueError) as error:
        raise _syntax_error(error, text, file) from None
    if root is None:
        raise InputError("The study is empty", f"Start from {command('example')} or {command('init')}", file)
    return _convert(root, Place(file, root.start_mark.line + 1), 0, [MAX_VALUES])


def _syntax_error(error: Exception, text: str, file: str) -> InputError:
    mark, opened = getattr(error, "problem_mark", None), getattr(error, "context_mark", None)
    line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
    if isinstance(error, RecursionError) or "depth" in type(error).__name__.casefold():
        return InputError(f"Values are nested deeper than the limit of {MAX_DEPTH}", "Flatten them", file, line)
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    began = f", in what begins on line {opened.line + 1}" if opened and opened.line + 1 != line else ""
    remedy = "Indent with spaces, not tabs; close each bracket; put text that holds `: ` in quotes"
    return InputError(f"This is not valid YAML: {problem}{began}", remedy, file, line)


def _spend(budget: list[int], depth: int, place: Place) -> None:
    budget[0] -= 1
    if budget[0] < 0 or depth > MAX_DEPTH:
        limit = f"{MAX_VALUES:,} values" if budget[0] < 0 else f"{MAX_DEPTH} levels of nesting"
        cause = f"With its aliases and parameters written out, the study passes the limit of {limit}"
        raise InputError(cause, "Remove those that repeat or contain one another", place.file, place.line)


def _convert(source: Any, place: Place, depth: int, budget: list[int]) -> Node:
    _spend(budget, depth, place)
    start, end = source.start_mark.index, source.end_mark.index
    if not str(source.tag).startswith("tag:yaml.org,2002:") or "python/" in str(source.tag):
        raise place.error(f"the tag {source.tag} has no meaning in a study", "Remove it")
    if isinstance(source, ScalarNode):
        if source.style is None and source.value in ("null", "Null", "NULL"):
            return Node(None, place, (start, end), word=source.value)
        empty = source.style is None and source.value in ("", "~")
        return Node(None if empty else source.value.strip(), place, (start, end))
    value: list[Node] | dict[str, Node]
    if isinstance(source, MappingNode):
        value = _convert_mapping(source, place, depth, budget)
        children = list(value.values())
    else:
        value = children = [
            _convert(item, place.inside(index, item.start_mark.line + 1), depth + 1, budget)
            for index, item in enumerate(source.value)
        ]
    if not source.flow_style:
        # A block's own end mark runs on past the comments that follow it.
        end = max([start, *(child.origin[1] for child in children)])
    return Node(value, place, (start, end))


def _convert_mapping(source: Any, place: Place, depth: int, budget: list[int]) -> dict[str, Node]:
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, item in source.value:
        line = key.start_mark.line + 1
        if not isinstance(key, ScalarNode):
            raise replace(place, line=line).error("a key must be a single word", "Check the brackets on this line")
        name = key.value.strip()
        if name == "<<" and key.style is None:
            for other in item.value if isinstance(item.value, list) and not isinstance(item, MappingNode) else [item]:
                merged = _convert(other, place, depth + 1, budget).entries() | merged
        elif name in own:
            cause = f"'{name}' is also given on line {own[name].place.line}"
            raise replace(place, line=line).error(cause, "Keep one of the two")
        else:
            own[name] = _convert(item, place.inside(name, line), depth + 1, budget)
    return merged | own


def node_of(value: Any, place: Place, origin: Origin = ()) -> Node:
    """A Python value as a node."""
    origin = origin or (place.path,)
    _spend([1], len(origin), place)
    if isinstance(value, Node):
        return replace(value, place=place, origin=origin)

    def child(key: str | int, item: Any) -> Node:
        return node_of(item, place.inside(key, place.line), (*origin, key))

    if isinstance(value, Mapping):
        return Node({_word(key): child(_word(key), item) for key, item in value.items()}, place, origin)
    if isinstance(value, list | tuple):
        return Node([child(index, item) for index, item in enumerate(value)], place, origin)
    return Node(None if value is None else _word(value), place, origin)


def _word(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


def typed(value: Any) -> Any:
    """Plain text values with numbers as numbers, as a YAML reader would give them."""
    if isinstance(value, Mapping):
        return {key: typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"-?(0|[1-9]\d{0,17})(\.\d*[1-9])?([eE][-+]?\d{1,2})?", value):
        return json.loads(value)
    return value


_PARAMETER = re.compile(r"\$([^\W\d][\w-]*)")


def substitute(root: Node, parameters: Mapping[str, Node]) -> tuple[Node, dict[str, int]]:
    """The tree with each `$name` replaced by its value, and how many times each was used."""
    uses = dict.fromkeys(parameters, 0)
    budget = [MAX_VALUES]

    def visit(node: Node, place: Place, through: tuple[str, ...], depth: int) -> Node:
        _spend(budget, depth, place)
        value = node.value
        if isinstance(value, str) and value.startswith("$") and (match := _PARAMETER.fullmatch(value)):
            name = match[1]
            if name not in parameters:
                raise place.error(f"'{name}' is not under `parameters`", suggest(name, parameters))
            if name in through:
                loop = " → ".join([*through[through.index(name) :], name])
                raise place.error(f"parameters refer to one another in a cycle: {loop}", "Give one of them a value")
            uses[name] += 1
            return replace(visit(parameters[name], place, (*through, name), depth + 1), parameter=name)
        if isinstance(value, str) and "cost" in place.path:
            # A factor of a cost such as `$price * area`, which is read with that cost.
            uses.update({name: uses[name] + 1 for name in re.findall(r"\$(\w+)", value) if name in uses})

        def child(key: str | int, item: Node) -> Node:
            return visit(item, place.inside(key, place.line) if through else item.place, through, depth + 1)

        if isinstance(value, dict):
            value = {key: child(key, item) for key, item in value.items()}
        elif isinstance(value, list):
            value = [child(index, item) for index, item in enumerate(value)]
        if not through and value == node.value:
            return node
        return Node(value, place, node.origin, None, node.word, node.exact)

    return visit(root, root.place, (), 0), uses


def flow(value: Any) -> str:
    """A value as one line of YAML."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(str(key))}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(flow(item) for item in value) + "]"
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.12g}"
    text = "~" if value is None else str(value)
    simple = value is None or re.fullmatch(r"(?:[\w$./]|-(?=\d))(?:[\w ./+-]*[\w.])?", text)
    return text if simple and text.casefold() != "null" else json.dumps(text, ensure_ascii=False)
