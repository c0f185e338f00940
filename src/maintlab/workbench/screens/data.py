"""A table as it is read: its kind and each column's role, which the user may correct."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import maintlab
from maintlab.core.errors import InputError
from maintlab.core.options import one_of
from maintlab.core.wording import READ_OPTIONS, without_folders
from maintlab.multistate.study import parsed
from maintlab.workbench.calls import keywords
from maintlab.workbench.folder import File
from maintlab.workbench.kinds import KINDS, SEVERAL
from maintlab.workbench.results.answers import DRAFTED, FORMAT
from maintlab.workbench.troubles import choice_in_words, trouble_of

_ROWS = 8


def kind_of(file: File) -> str | None:
    try:
        return file.entries.table_kind or _preview(file).kind
    except InputError:
        return None


def entered(file: File) -> dict[str, Any]:
    """The arguments of a table's call. Its function guesses the columns again, but for those that choose the call."""
    guessed = {name: column for name, column in _roles(file, _preview(file)).items() if name in ("wear", "failed")}
    return {**guessed, **file.entries.arguments, **file.entries.values}


def show(file: File) -> dict[str, object]:
    if file.is_study:
        return _of_study(file)
    entries = file.entries
    settled = [{"argument": name, "label": _said(name, value)} for name, value in entries.arguments.items()]
    related = entries.related if entries.related in file.folder.names() else None
    try:
        look = _preview(file)
    except InputError as error:
        return {"problem": trouble_of(error), "settled": settled}
    roles = KINDS[look.kind].roles if look.kind else {}
    verdict = (
        "You chose this kind" if look.why == "you said so" else f"{'Why' if look.kind else 'Choose one'}: {look.why}"
    )
    return {
        **_rows(look, {column: role for role, named in _roles(file, look).items() for column in _listed(named)}),
        "kinds": [(name, kind.label) for name, kind in KINDS.items()],
        "kind": look.kind,
        "why": f"{verdict}." + ("" if look.kind is None or look.sure else " This is only the likeliest kind."),
        "roles": list(roles.items()) or None,
        "problem": look.problem and trouble_of(look.problem),
        "settled": settled,
        "study": related,
    }


def change(
    file: File,
    version: str,
    kind: str | None = None,
    column: str | None = None,
    role: str = "",
    argument: str | None = None,
    value: Any = None,
) -> None:
    """Say what kind the table is, what role a column has, or what an argument should be."""
    if file.is_study:
        file.change_study({f"records.{one_of(argument, 'argument', READ_OPTIONS)}": value}, version)
        return
    arguments = file.entries.arguments
    if kind is not None and one_of(kind, "kind", KINDS) != kind_of(file):
        reading = {name: given for name, given in arguments.items() if name in READ_OPTIONS}
        file.enter(table_kind=kind, arguments=reading, values={})
    elif column is not None:
        file.enter(table_kind=kind_of(file), arguments=arguments | _reassigned(file, column, role))
    elif argument is not None:
        _settle(file, argument, value)


def _settle(file: File, argument: str, value: Any) -> None:
    kind = KINDS[kind_of(file) or "grades"]
    if argument in ("out", "options") or not argument.isidentifier():
        raise InputError(f"'{argument}' cannot be set here")
    if isinstance(value, str) and argument not in (*kind.roles, *READ_OPTIONS, "failure", "ignore", "order"):
        value = _as_number(value)
    part = "values" if argument in kind.fields else "arguments"
    given = getattr(file.entries, part) | {argument: value}
    file.enter(**{part: {name: each for name, each in given.items() if each is not None}})


def _reassigned(file: File, column: str, role: str) -> dict[str, Any]:
    """The arguments that change when a column leaves its roles for this one."""
    look = _preview(file)
    one_of(column, "column", list(look.rows.columns))
    roles, changed = _roles(file, look), dict[str, Any]()
    for name, named in roles.items():
        if column in _listed(named):
            changed[name] = [other for other in _listed(named) if other != column] if name in SEVERAL else "none"
    if role:
        one_of(role, "role", KINDS[look.kind or "grades"].roles)
        others = _listed((roles | changed).get(role, []))
        changed[role] = [*others, column] if role in SEVERAL else column
    return changed


def _roles(file: File, look: "maintlab.Preview") -> dict[str, Any]:
    known = KINDS[look.kind].roles if look.kind else {}
    guessed = {"wear" if name == "limit" else name: named for name, named in look.arguments.items()}
    return {name: named for name, named in (guessed | file.entries.arguments).items() if name in known}


def _preview(file: File) -> "maintlab.Preview":
    state = file.path.stat()
    return _previewed(file, (file.version(), state.st_size, state.st_mtime_ns))


@lru_cache(maxsize=8)
def _previewed(file: File, _: object) -> "maintlab.Preview":
    entries = file.entries
    fields = KINDS[entries.table_kind].fields if entries.table_kind in KINDS else {}
    given = keywords({**entries.arguments, **entries.values})
    given |= {name: file.folder.root / given[name] for name in given if name in fields and fields[name].type == "file"}
    if "wear" in given:
        given["limit"] = {given.pop("wear"): given.get("limit", 0.0)}
    else:
        given.pop("limit", None)
    return maintlab.preview(
        file.path, entries.table_kind, options=given.pop("options", None), arguments=given, rows=_ROWS
    )


def _of_study(file: File) -> dict[str, object]:
    written, table = file.study.to_dict(), parsed(file.study).records_file
    if table is None:
        raise InputError("The study names no table", "Give one as `file` under `records`", file.name)
    look = maintlab.preview(table, options=parsed(file.study).records.options, rows=_ROWS)
    roles = dict(_named_columns({**written["records"], "attribute": written.get("attributes")}))
    related = file.entries.related if file.entries.related in file.folder.names() else None
    drafted = FORMAT.read(file.kept(DRAFTED)) if related and file.kept(DRAFTED).exists() else {}
    return {**_rows(look, roles), "said": drafted.get("blocks"), "file": Path(table).name, "drafted_from": related}


def _named_columns(section: Mapping[str, Any], role: str = "") -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, dict) and key not in ("labels", "ranges"):
            yield from _named_columns(value, role or key)
        elif key not in ("file", "unit"):
            yield from ((str(name).partition(" = ")[0], (role or key).removesuffix("s")) for name in _listed(value))


def _rows(look: "maintlab.Preview", roles: Mapping[str, str]) -> dict[str, object]:
    return {
        "columns": [
            {"name": name, "role": "grade in that year", "is_fixed": True}
            if name in look.year_columns
            else {"name": name, "role": roles.get(name)}
            for name in look.rows.columns
        ],
        "rows": look.rows.to_numpy().tolist(),
        "row_count": look.row_count,
        "notes": [without_folders(notice) for notice in look.notices],
    }


def _said(argument: str, value: object) -> str:
    return f"{argument.replace('_', ' ')}: {choice_in_words(argument, value) or 'none'}"


def _listed(named: Any) -> list[Any]:
    return list(named) if isinstance(named, list | tuple) else [] if named in (None, "none") else [named]


def _as_number(text: str) -> object:
    try:
        number = float(text)
    except ValueError:
        return text
    return int(number) if number.is_integer() else number
