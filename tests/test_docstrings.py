"""The docstrings of the public API are complete, and their examples run, each in an empty folder."""

import doctest
import inspect
import re

import pytest

import maintlab
from tests.released.surface import public_names

PUBLIC = {name: thing for name, thing in public_names() if callable(thing)}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"maintlab": maintlab}, name, None, 0)
    failures = []
    doctest.DocTestRunner(optionflags=FLAGS).run(examples, out=failures.append)
    assert not failures, "".join(failures)


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)])
def test_functions_describe_their_arguments_and_result_and_give_a_reference_and_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    assert {"Parameters", "Returns", "References", "Examples"} <= set(re.findall(r"(?m)^(\w+)\n---", text))
    assert not [argument for argument in inspect.signature(PUBLIC[name]).parameters if argument not in text]
