"""docs/python-api.md, from signatures and docstrings."""

import dataclasses
import inspect
import re
import sys
import typing
from collections.abc import Iterator
from functools import cached_property
from types import ModuleType
from typing import Any

import maintlab
from maintlab.core.results import Result
from tools.markdown import anchor, joined, one_line, table

_HEAD = """
# Python API

The names on this page are the public API. Everything else may change. A `study` is a path or a `Study`, and a table is
a path or a DataFrame. Arguments after `*` are given by name. Bad input raises `maintlab.InputError`.

Every result prints as the command line does, displays in a notebook, and has these:
"""
_SECTION = re.compile(r"^(Args|Attributes):\n((?:(?: .*)?\n)+)", re.MULTILINE)


def _own_doc(thing: Any) -> str:
    doc = inspect.cleandoc(thing.__doc__ or "")
    return "" if doc.startswith(f"{getattr(thing, '__name__', '')}(") else doc  # a dataclass makes one up


def _split(thing: Any) -> tuple[str, dict[str, str]]:
    """A docstring's prose, and what it says of each argument or attribute."""
    doc = _own_doc(thing) + "\n"
    listed = "".join(match[2] for match in _SECTION.finditer(doc))
    return _SECTION.sub("", doc), dict(re.findall(r"^    (\S[^:\n]*): (.*(?:\n {5,}.*)*)", listed, re.MULTILINE))


def _call(name: str, function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self" and not p.name.startswith("_")]
    return f"{name}{inspect.Signature(plain)}".replace("<factory>", "...")


def _classes_in(annotation: Any, module: str) -> Iterator[type]:
    """The package's own classes that an annotation names."""
    annotation = getattr(annotation, "__forward_arg__", annotation)
    if isinstance(annotation, str):
        for word in re.findall(r"\w+", annotation):
            if isinstance(found := vars(sys.modules[module]).get(word), type):
                yield from _classes_in(found, module)
    elif arguments := typing.get_args(annotation):
        for argument in arguments:
            yield from _classes_in(argument, module)
    elif isinstance(annotation, type) and annotation.__module__.startswith("maintlab."):
        yield annotation


def _returned(function: Any) -> list[type]:
    function = inspect.unwrap(function)
    return list(_classes_in(inspect.signature(function).return_annotation, function.__module__))


def _fields(kind: type) -> list[Any]:
    return [f for f in dataclasses.fields(kind) if f.name[0] != "_"] if dataclasses.is_dataclass(kind) else []


def _members(kind: type) -> list[tuple[str, str]]:
    """The public attributes and methods, but for those that all results have."""
    said = _split(kind)[1]
    rows = {f.name: (f"`{f.name}`", said.get(f.name, "")) for f in _fields(kind)}
    for owner in reversed([base for base in kind.__mro__ if base.__module__.startswith("maintlab.")]):
        for name, member in vars(owner).items():
            if isinstance(member, property | cached_property):
                rows[name] = f"`{name}`", _own_doc(member).partition("\n\n")[0]
            elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                rows[name] = f"`{_call(name, getattr(kind, name))}`", _own_doc(member).partition("\n\n")[0]
    inherited = {*vars(Result), "notices"} if issubclass(kind, Result) and kind is not Result else {"blocks"}
    return [row for name, row in rows.items() if name[0] != "_" and name not in inherited]


def _describe_class(title: str, kind: type, is_made_by_users: bool) -> list[str]:
    prose, said = _split(kind)
    members = _members(kind)
    bare = [name for name, meaning in members if not meaning]
    arguments = [(f"`{name}`", text) for name, text in said.items() if f"`{name}`" not in dict(members)]
    return [
        f"### class {title}",
        f"`{_call(title, kind.__init__)}`" if is_made_by_users else "",  # type: ignore[misc]
        prose,
        table(["Name", "Meaning"], [*arguments, *(row for row in members if row[1])]),
        f"{'Also has' if len(bare) < len(members) else 'Has'} {', '.join(bare)}." if bare else "",
    ]


def _describe_namespace(module: ModuleType, titles: dict[type, str]) -> list[str]:
    """`titles` holds the classes that are described so far, and gains this namespace's."""
    prefix = "" if module is maintlab else f"{module.__name__.removeprefix('maintlab.')}."
    public = {name: getattr(module, name) for name in sorted(module.__all__)}
    functions = {name: thing for name, thing in public.items() if inspect.isfunction(thing)}
    named = {thing: prefix + name for name, thing in public.items() if isinstance(thing, type)}
    returned = [kind for function in functions.values() for kind in _returned(function)]
    kinds = [*named, *returned]
    for kind in kinds:  # grows with the classes that these hold
        held = [inner for field in _fields(kind) for inner in _classes_in(field.type, kind.__module__)]
        kinds += [inner for inner in held if inner not in kinds and issubclass(kind, Result)]
    new = {kind: named.get(kind, prefix + kind.__name__) for kind in kinds if kind not in titles}
    titles |= new

    blocks = [f"## {module.__name__}", "" if module is maintlab else _own_doc(module)]
    blocks.append(", ".join(f"[`{name}`](#{anchor(prefix + name)})" for name in functions))
    for name, function in functions.items():
        prose, said = _split(function)
        gives = " or ".join(f"[`{kind.__name__}`](#class-{anchor(titles[kind])})" for kind in _returned(function))
        blocks += [f"### {prefix}{name}", f"`{_call(prefix + name, function)}`" + f" → {gives}" * bool(gives), prose]
        blocks.append(table(["Argument", "Meaning"], [(f"`{key}`", one_line(text)) for key, text in said.items()]))
    for kind in sorted(new, key=new.__getitem__):
        made = kind in named and kind not in returned and not issubclass(kind, Result | Exception)
        blocks += _describe_class(new[kind], kind, made)
    return blocks


def page() -> str:
    notices = ("`notices`", "What was skipped, assumed or doubtful.")
    blocks = [_HEAD, table(["Name", "Meaning"], [notices, *_members(Result)])]
    titles: dict[type, str] = {}
    namespaces = [thing for name in maintlab.__all__ if isinstance(thing := getattr(maintlab, name), ModuleType)]
    for module in (maintlab, *namespaces):
        blocks += _describe_namespace(module, titles)
    return joined(blocks)
