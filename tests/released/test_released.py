"""All that a release offered is still offered. Things may be added, but only as optional."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = [pytest.param(json.loads(p.read_text()), id=p.stem) for p in sorted(Path(__file__).parent.glob("*.json"))]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def broken_calls(then, now):
    """The arguments for which a call that worked then would fail now, or mean something else."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    known = {name for name, _, _ in then}
    broken = [name for name, kind, default in now if name not in known and default == "required" and "VAR" not in kind]
    for place, (name, kind, default) in enumerate(then):
        if name not in current:
            broken.append(name)
            continue
        new_place, new_kind, new_default = current[name]
        moved = kind in BY_POSITION and (new_place != place or new_kind != kind)
        if moved or default not in ("required", new_default):
            broken.append(name)
    return broken


def test_the_comparison_sees_each_kind_of_break():
    study, seed = ["study", "POSITIONAL_OR_KEYWORD", "required"], ["seed", "KEYWORD_ONLY", "0"]
    assert broken_calls([study, seed], [study, seed, ["runs", "KEYWORD_ONLY", "None"]]) == []
    assert broken_calls([study, seed], [study]) == ["seed"]
    assert broken_calls([study, seed], [study, ["seed", "KEYWORD_ONLY", "1"]]) == ["seed"]
    assert broken_calls([study], [["file", "POSITIONAL_OR_KEYWORD", "required"], study]) == ["file", "study"]


@pytest.mark.parametrize("release", RELEASES)
def test_functions_keep_their_arguments(release):
    calls = surface.python_surface()["calls"]
    assert not set(release["calls"]) - set(calls)
    assert not {name: broken for name, then in release["calls"].items() if (broken := broken_calls(then, calls[name]))}


@pytest.mark.parametrize("release", RELEASES)
def test_results_keep_their_attributes(release):
    members = surface.python_surface()["members"]
    broken = [
        f"{owner}.{name}"
        for owner, listed in release["members"].items()
        for name, then in listed.items()
        if name not in members.get(owner, {}) or (then is not None and broken_calls(then, members[owner][name]))
    ]
    assert not broken


@pytest.mark.parametrize("release", RELEASES)
def test_commands_keep_their_flags(release):
    commands = surface.command_surface()
    for command, then in release["commands"].items():
        now = commands[command]
        assert not [flag for flag, (_, valued) in then.items() if flag not in now or now[flag][1] != valued], command
        assert not [flag for flag, (required, _) in now.items() if required and not then.get(flag, [0])[0]], command


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("group", surface.RUNS)
def test_json_keeps_its_keys(release, group, tmp_path):
    found = surface.json_surface(group, tmp_path)
    missing = {line: sorted(set(release["json"].get(line, ())) - set(keys)) for line, keys in found.items()}
    assert not {line: keys for line, keys in missing.items() if keys}
