"""Changes to a study's tree, and the text of a changed tree with the comments and layout of the first one."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from maintlab.core.errors import InputError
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


def _split(node: Node, path: str) -> tuple[dict[str, Node], str, str]:
    """A node's members, the key with which the path starts, and the rest of the path. A key may hold dots."""
    members = {str(i): item for i, item in enumerate(node.value)} if isinstance(node.value, list) else node.entries()
    key = max((key for key in members if f"{path}.".startswith(f"{key}.")), key=len, default=path.partition(".")[0])
    return members, key, path[len(key) + 1 :]


def found(node: Node, path: str) -> Node:
    members, key, rest = _split(node, path)
    return found(members[key], rest) if rest else members[key]


def changed(node: Node, path: str, value: Any, parameters: Mapping[str, Node]) -> Node:
    """The tree with a value at a path such as `rules.0.every`; None removes it. A `$name` on the way is spelt out."""
    if isinstance(node.value, str) and node.value.startswith("$") and node.value[1:] in parameters:
        others = {name: item for name, item in parameters.items() if name != node.value[1:]}
        return changed(node_of(parameters[node.value[1:]].plain(), node.place), path, value, others)
    members, key, rest = _split(node, path)
    is_list, members = isinstance(node.value, list), dict(members)
    if key not in members and value is None:
        return node
    if is_list and key not in (*members, str(len(members))):
        raise node.error(f"the list has no item '{key}'", f"Count from 0; item {len(members)} is a new last one")
    child = members.get(key) or Node(None, node.place.inside(key, node.place.line))
    members[key] = changed(child, rest, value, parameters) if rest else node_of(value, child.place)
    if value is None and not rest:
        del members[key]
    return replace(node, value=list(members.values()) if is_list else members)


def render(text: str, original: Node, tree: Node) -> str:
    """The text of `tree`. As far as can be, it is the `text` from which `original` was read."""
    if text and tree is original:
        return text
    patches = dict.fromkeys(_patches(text, original, tree)) if text else {}
    for start, end, new in sorted(patches, key=lambda patch: patch[:2])[::-1]:
        text = text[:start] + new + text[end:]
    # A value that an alias shares cannot be changed in one place alone.
    with suppress(InputError):
        if parse(text, original.place.file).plain() == tree.plain():
            return text
    return dump(tree.plain())


def _patches(text: str, old: Node, new: Node) -> Iterator[tuple[int, int, str]]:
    """Where each changed part starts and ends in the text, and what replaces it."""
    if old is new or old.plain() == new.plain():
        return
    start, end = old.origin
    start += anchor.end() if (anchor := re.match(r"&\S+\s*", text[start:end])) else 0
    if old.value and new.value and type(old.value) is type(new.value) is not str:
        before, after = _split(old, "")[0], _split(new, "")[0]
        after = _aligned(before, after) if isinstance(old.value, list) else after
        gone, come = before.keys() - after.keys(), [key for key in after if key not in before]
        lines = {key: _lines_of(text, child) for key, child in before.items()} if gone or come else {}
        # The first key of an item shares its line with the item's dash.
        dashes = 0 if isinstance(old.value, dict) else 1
        removable = all(lines[key][2].count("-") == dashes for key in gone)
        if not lines or (text[start] not in "[{" and (not gone or removable)):
            for key, child in before.items():
                yield from [(*lines[key][:2], "")] if key in gone else _patches(text, child, after[key])
            if come:
                _, last, lead = max(lines.values())
                added = {key: after[key].plain() for key in come}
                items = (f"{lead}{flow(item)}\n" for item in added.values())
                more = "".join(_lines(added, " " * len(lead)) if isinstance(old.value, dict) else items)
                yield last, last, more if text[:last].endswith("\n") else f"\n{more}"
            return
    # A block list may sit level with its key, where a one-line value may not.
    gap = "  " if text[start:end].startswith("- ") else " " if start == end else ""
    yield start, end, gap + flow(new.plain()) + ("\n" if text[start:end].endswith("\n") else "")


def _aligned(before: Mapping[str, Node], after: Mapping[str, Node]) -> dict[str, Node]:
    """The items of a list under their old numbers, if the only change is that some were removed."""
    old = iter(before.items())
    keys = [next((key for key, item in old if item.plain() == new.plain()), None) for new in after.values()]
    return dict(after) if None in keys else {str(key): before[str(key)] for key in keys}


def _lines_of(text: str, member: Node) -> tuple[int, int, str]:
    """The start and end of the lines of a member of a block, and what stands before it on the first."""
    start = sum(len(line) + 1 for line in text.split("\n")[: (member.place.line or 1) - 1])
    end = text.find("\n", max(start, member.origin[1] - 1)) + 1 or len(text)
    return start, end, re.split(r"[^ -]|-\S", text[start:end], maxsplit=1)[0]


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
