"""Kernels in a small package of their own, each run in a new process as after an upgrade."""

import os
import subprocess
import sys

import pytest

from maintlab.core.kernel_cache import COMPILING, UNCACHED

INNER = (
    "from maintlab.core.kernels import kernel\nSCALE = {scale}\n@kernel\ndef inner(x):\n    return SCALE * x + {add}\n"
)
OUTER = """
from maintlab.core.kernels import kernel
from inner import inner
@kernel
def outer(x):
    return inner(x)
print(outer(10))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)

    def run_with(scale=1, add=0, cache=tmp_path / "cache"):
        (tmp_path / "inner.py").write_text(INNER.format(scale=scale, add=add))
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, "-B", tmp_path / "outer.py"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr

    return run_with


def test_a_kernel_is_compiled_once_and_again_when_anything_that_it_calls_or_reads_changes(run):
    assert run() == (10, f"Note: {COMPILING}\n")
    assert run() == (10, "")
    assert run(add=1)[0] == 11
    assert run(scale=2, add=1)[0] == 21


def test_a_damaged_cache_is_made_again(run, tmp_path):
    run()
    for file in (tmp_path / "cache").rglob("*.kernel"):
        file.write_bytes(file.read_bytes()[:100])
    assert run()[0] == 10


def test_kernels_run_where_nothing_can_be_written_and_say_so(run, tmp_path):
    answer, said = run(cache=tmp_path / "outer.py" / "not a folder")
    assert answer == 10
    assert said.count(UNCACHED) == 1
