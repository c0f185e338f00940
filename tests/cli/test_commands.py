"""What holds for every command."""

import ast
import functools
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import maintlab
from maintlab.cli.app import app
from maintlab.core.wording import naming_flags, option


def leaves(command=None, path=()):
    command = command or typer.main.get_command(app)
    inner = getattr(command, "commands", None)
    return [leaf for name in inner for leaf in leaves(inner[name], (*path, name))] if inner else [(path, command)]


def with_flags(*flags):
    found = [(path, c) for path, c in leaves() if set(flags) <= {flag for p in c.params for flag in p.opts}]
    return [pytest.param(path, command, id=" ".join(path)) for path, command in found]


def required(command, *apart_from):
    """Words for the parameters that must be given; each file is called "input"."""
    words = []
    for parameter in (p for p in command.params if p.required and p.name not in apart_from):
        words += ["input"] if parameter.param_type_name == "argument" else [parameter.opts[0], "1"]
    return words


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "input").write_text("kept")
    return tmp_path


@pytest.mark.parametrize(("path", "command"), with_flags("--out", "--report"))
def test_two_outputs_with_one_name_are_refused_before_any_work(path, command, folder):
    with pytest.raises(maintlab.InputError, match="Two outputs"):
        app([*path, *required(command, "out"), "--out", "same", "--report", "./same"], standalone_mode=False)


@pytest.mark.parametrize(("path", "command"), with_flags("--report"))
def test_a_report_never_overwrites_an_input(path, command, folder):
    if "input" not in (words := required(command)):
        words += ["--model", "input"]
    with pytest.raises(maintlab.InputError, match="overwrite an input"):
        app([*path, *words, "--report", "input"], standalone_mode=False)
    assert (folder / "input").read_text() == "kept"


def test_an_output_is_not_left_behind_when_the_report_fails(folder):
    maintlab.example("barrier")
    words = ["export", "barrier/barrier.yaml", "--out", "net.bifxml", "--report", "barrier"]
    with pytest.raises(maintlab.InputError, match="folder"):
        app(words, standalone_mode=False)
    assert not (folder / "net.bifxml").exists()


def test_one_fault_names_the_argument_in_python_and_the_flag_in_a_shell(folder):
    with pytest.raises(maintlab.InputError, match="--run-length is 1"):
        app(["drift", "input", "--run-length", "1"], standalone_mode=False)
    with pytest.raises(maintlab.InputError, match="`run_length=` is 1"):
        maintlab.detect_changes("input", run_length=1)


@functools.cache
def library_nodes():
    root = Path(maintlab.__file__).parent
    files = [file.relative_to(root) for file in root.rglob("*.py")]
    return [
        (f"{file}:{node.lineno}", node)
        for file in files
        if "cli" not in file.parts
        for node in ast.walk(ast.parse((root / file).read_text(encoding="utf-8")))
        if isinstance(node, ast.Expr | ast.Call | ast.Constant)
    ]


def test_no_message_of_the_library_spells_out_a_flag():
    nodes = library_nodes()
    docstrings = {node.value for _, node in nodes if isinstance(node, ast.Expr)}
    calls = [node for _, node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "either"]
    allowed = docstrings | {inner for call in calls for inner in ast.walk(call.args[-1])}
    texts = [(place, str(n.value)) for place, n in nodes if isinstance(n, ast.Constant) and n not in allowed]
    assert not [place for place, text in texts if re.search(r"(^|[\s`'])--[a-z]{2}", text)]


def test_each_option_that_a_message_names_is_a_flag():
    flags = {flag for _, command in leaves() for parameter in command.params for flag in parameter.opts}
    calls = [(p, n) for p, n in library_nodes() if isinstance(n, ast.Call) and getattr(n.func, "id", "") == "option"]
    with naming_flags():
        named = {place: option(n.args[0].value) for place, n in calls if isinstance(n.args[0], ast.Constant)}
    assert named and not {place: flag for place, flag in named.items() if flag not in flags}


def test_help_loads_no_numerical_library():
    code = "import sys, maintlab.cli.app; print(*sorted({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
