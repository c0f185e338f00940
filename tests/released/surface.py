"""What a release offers to programs: calls, result attributes, commands, flags and JSON keys.

`python -m tests.released.surface FILE.json` records the checkout's surface, to pin a new release beside the old ones.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import shlex
import sys
import tempfile
import typing
from functools import cached_property
from pathlib import Path

import typer

import maintlab

EXAMPLES = ("barrier", "culverts", "drifting_door", "engines", "pumps", "rail", "stays")
_ENGINES = "engines/engines.csv --repair ara-1 --preventive agan"
_STATED = "--set scale=9000,shape=2.6,rho.repair=0.5 --repair ara-1"
_COSTS = "--repair-cost 9000 --overhaul-cost 12000"
# Each group runs in a folder of its own; a later line may read what an earlier one wrote.
RUNS = {
    "studies": [
        "example",
        "check barrier/barrier.yaml",
        "evaluate barrier/barrier.yaml",
        "evaluate barrier/barrier.yaml --method simulate --runs 200",
        "optimize barrier/barrier.yaml",
        "sensitivity barrier/barrier.yaml",
        "simulate rail/rail.yaml --assets 2 --out simulated.csv",
        "query barrier/barrier.yaml --reading '3: {ticket_check: defect}' --ahead '1 week'",
        "export barrier/barrier.yaml --to bifxml --out barrier.bifxml",
        "compare options.yaml",
        "calibrate options.yaml",
    ],
    "records": [
        "init culverts/inspections.csv --out draft.yaml",
        "fit culverts/culverts.yaml --out fitted.yaml",
        "worklist fitted.yaml",
        "plan culverts/culverts.yaml --out plan",
    ],
    "changes": ["watch drifting_door/drifting_door.yaml --state state", "drift stays/stays.csv --column days"],
    "repairs": [
        f"repairs fit {_ENGINES} --out model.json",
        "repairs compare engines/engines.csv --repair abao,ara-1 --preventive agan",
        f"repairs test {_ENGINES} --draws 19",
        f"repairs simulate {_STATED} --units 3 --until 40000 --out simulated.csv",
        f"repairs plan engines/engines.csv --model model.json {_COSTS} --cycles 1000",
        f"repairs study {_STATED} --units 10 --failures 6 --draws 5",
        f"repairs watch {_ENGINES} --state state --since 20000 {_COSTS}",
    ],
    "rul": [
        "rul fit pumps/failed.csv --model hmm --states 4 --resamples 0 --out model.json",
        "rul predict model.json pumps/running.csv",
        "rul score model.json pumps/running.csv --truth pumps/truth.csv",
        "rul update model.json pumps/newly_failed.csv --out updated.json",
        "rul paths model.json pumps/running.csv",
        "rul sensitivity model.json pumps/running.csv",
        "rul export model.json --replace-cost 4000 --failure-cost 30000 --out alarm.yaml",
    ],
}


def public_names():
    for prefix, module in (("", maintlab), ("repairs.", maintlab.repairs), ("rul.", maintlab.rul)):
        yield from ((prefix + name, getattr(module, name)) for name in module.__all__)


def arguments(function):
    """Each public argument as [name, kind, default]. A default that is no plain value is just "optional"."""

    def default(parameter):
        if parameter.default is parameter.empty:
            return "required"
        return repr(parameter.default) if isinstance(parameter.default, str | int | float | None) else "optional"

    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p)] for p in parameters if p.name != "self" and p.name[0] != "_"]


def _classes_in(annotation, module):
    annotation = getattr(annotation, "__forward_arg__", annotation)
    if isinstance(annotation, str):
        named = (vars(sys.modules[module]).get(word) for word in re.findall(r"\w+", annotation))
        return [kind for thing in named if isinstance(thing, type) for kind in _classes_in(thing, module)]
    if inner := typing.get_args(annotation):
        return [kind for argument in inner for kind in _classes_in(argument, module)]
    return [annotation] if isinstance(annotation, type) and annotation.__module__.startswith("maintlab.") else []


def _fields(kind):
    return [f for f in dataclasses.fields(kind) if f.name[0] != "_"] if dataclasses.is_dataclass(kind) else []


def _members(kind):
    """Attributes (None) and methods (their arguments)."""
    members = dict.fromkeys(field.name for field in _fields(kind))
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        if name[0] == "_" or name == "blocks":
            continue
        if isinstance(member, property | cached_property):
            members[name] = None
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            members[name] = arguments(getattr(kind, name))
    return members


def python_surface():
    """The calls, and the members of each class, named by how a program reaches it: `optimize().best`."""
    calls, kinds = {}, {}
    for name, thing in public_names():
        if isinstance(thing, type):
            kinds[name] = thing
            if not hasattr(thing, "summary") and thing is not maintlab.Study:
                calls[name] = arguments(thing.__init__)
        elif callable(thing):
            calls[name] = arguments(thing)
            function = inspect.unwrap(thing)
            for kind in _classes_in(inspect.signature(function).return_annotation, function.__module__)[:1]:
                kinds[f"{name}()"] = kind
    # The manual calls the fields of a remaining-life model internal.
    opaque = maintlab.rul.Model
    for name, kind in list(kinds.items()):
        for field in _fields(kind) if name.endswith("()") and kind is not opaque else []:
            for inner in _classes_in(field.type, kind.__module__)[:1]:
                kinds[f"{name}.{field.name}"] = inner
    members = {name: _members(kind) for name, kind in kinds.items()}
    for name in (name for name, kind in kinds.items() if kind is opaque):
        members[name] = {key: members[name][key] for key in ("notices", "save", "summary", "to_dict", "plot", "report")}
    return {"calls": calls, "members": members}


def command_surface(command=None, path=""):
    """For each command, its flags and positional arguments with [whether required, whether it takes a value]."""
    from maintlab.cli.app import app

    command = command or typer.main.get_command(app)
    positions = [p for p in command.params if p.param_type_name == "argument"]
    flags = {f"#{index}": [p.required, True] for index, p in enumerate(positions, 1)}
    for option in (p for p in command.params if p.param_type_name == "option"):
        flags |= {flag: [option.required, not option.is_flag] for flag in option.opts + option.secondary_opts}
    found = {path: flags}
    for name, inner in getattr(command, "commands", {}).items():
        found |= command_surface(inner, f"{path} {name}".strip())
    return found


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path + "[]")}
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in {f"{path}/{key}"} | key_paths(item, f"{path}/{key}")}
    return set()


def json_surface(group, folder):
    """The paths of the keys in the JSON of each of a group's commands."""
    from maintlab.cli.app import app

    for name in EXAMPLES:
        maintlab.example(name, folder / name)
    (folder / "options.yaml").write_bytes(Path(__file__).with_name("options.yaml").read_bytes())
    found = {}
    for line in RUNS[group]:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            app([*shlex.split(line), "--json"], standalone_mode=False)
        found[line] = sorted(key_paths(json.loads(printed.getvalue())))
    return found


def record(path):
    surface = {**python_surface(), "commands": command_surface(), "json": {}}
    for group in RUNS:
        with tempfile.TemporaryDirectory() as folder:
            surface["json"] |= json_surface(group, Path(folder))
    parts = (
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items())) + "\n}"
        for part, entries in surface.items()
    )
    Path(path).write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record(sys.argv[1])
