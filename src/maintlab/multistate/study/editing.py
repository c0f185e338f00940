"""Changes to a study's tree, and the text of a changed tree with the comments and layout of the first one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from maintlab.multistate.study.document import Node, Origin, flow, node_of, parse

_LINE = 100


def filled(node: Node, values: Mapping[Origin, Any]) -> Node:
    """The tree with new values wherever these origins occur."""
    if node.origin in values and not isinstance(node.value, dict | list):
        return node_of(values[node.origin], node.place, node.origin)
    if isinstance(node.value, dict):
        return replace(node, value={key: filled(child, values) for key, child in node.value.items()})
    return (
        replace(node, value=[filled(child, values) for child in node.value]) if isinstance(node.value, list) else node
    )


def changed(node: Node, keys: Sequence[str], value: Any) -> Node:
    """The tree with a new value at the end of these keys."""
    if not keys:
        return node_of(value, node.place)
    return replace(node, value=node.entries() | {keys[0]: changed(node.entries()[keys[0]], keys[1:], value)})


def render(text: str, original: Node, tree: Node) -> str:
    """The text of `tree`. As far as can be, it is the `text` from which `original` was read."""
    if tree is original and text:
        return text
    if text:
        for (start, end), value in sorted(dict(_differences(original, tree)).items(), reverse=True):
            anchor = re.match(r"&\S+\s*", text[start:end])
            start += anchor.end() if anchor else 0
            # A block list may sit level with its key, where a one-line value may not.
            gap = "  " if text[start:end].startswith("- ") else " " if start == end else ""
            ending = "\n" if text[start:end].endswith("\n") else ""
            text = text[:start] + gap + flow(value) + ending + text[end:]
        if parse(text, original.place.file).plain() == tree.plain():
            return text
    return dump(tree.plain())


def _differences(old: Node, new: Node) -> Iterator[tuple[Origin, Any]]:
    if isinstance(old.value, dict) and isinstance(new.value, dict) and list(old.value) == list(new.value):
        for key, child in old.value.items():
            yield from _differences(child, new.value[key])
    elif isinstance(old.value, list) and isinstance(new.value, list) and len(old.value) == len(new.value):
        for pair in zip(old.value, new.value, strict=True):
            yield from _differences(*pair)
    elif old.value != new.value:
        yield old.origin, new.plain()


def dump(tree: Mapping[str, Any]) -> str:
    """Plain values as YAML, with short parts on one line."""
    return "".join(_lines(tree, ""))


def _lines(tree: Mapping[str, Any], indent: str) -> Iterator[str]:
    for key, value in tree.items():
        head = f"{indent}{flow(key)}:"
        if not (value and isinstance(value, dict | list)) or (indent and len(head + flow(value)) < _LINE):
            yield f"{head} {flow(value)}\n"
        elif isinstance(value, dict):
            yield from (f"{head}\n", *_lines(value, indent + "  "))
        else:
            yield from (f"{head}\n", *(f"{indent}  - {flow(item)}\n" for item in value))
