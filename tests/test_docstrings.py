"""The examples in the docstrings of the public API run, each in an empty folder."""

import doctest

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
