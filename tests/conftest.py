import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
SHARED = Path(os.environ.get("MAINTLAB_SHARED", Path(__file__).resolve().parents[2] / "shared"))


@pytest.fixture(scope="session")
def shared_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED / "data"


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 3), self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process: cli("evaluate", path, "--json").json"""
    from maintlab.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["maintlab", *map(str, arguments)])
        capsys.readouterr()
        try:
            main()
            status = 0
        except SystemExit as stop:
            status = stop.code or 0
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(scope="session", autouse=True)
def compiling_is_already_announced():
    """Or what a test finds on standard error would depend on whether it is the first to compile a kernel."""
    from maintlab.core import kernel_cache

    kernel_cache.say_once(kernel_cache.COMPILING)


@pytest.fixture
def study_file(tmp_path):
    """Write a study's text, and any CSV text beside it as records.csv, and give the study's path."""

    def write(text, records=None):
        if records is not None:
            (tmp_path / "records.csv").write_text(textwrap.dedent(records).lstrip(), encoding="utf-8")
        (tmp_path / "study.yaml").write_text("format: 1\n" + textwrap.dedent(text), encoding="utf-8")
        return tmp_path / "study.yaml"

    return write


@pytest.fixture(scope="session")
def bundled():
    """The path of a bundled study."""
    return lambda name: Path(str(files("maintlab") / "examples" / name / f"{name}.yaml"))


@pytest.fixture
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    return program or pytest.skip("Chromium is not installed")


@pytest.fixture
def browser(chromium, tmp_path):
    """Open a page in headless Chromium, and give its document once the scripts have run."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def open_page(path):
        command = [chromium, *flags, "--enable-logging=stderr", "--dump-dom", Path(path).resolve().as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True)
        assert not [line for line in done.stderr.splitlines() if "CONSOLE" in line and "Uncaught" in line]
        return re.sub(r"<script>.*?</script>", "", done.stdout, flags=re.DOTALL)

    return open_page
