import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from maintlab.core.confinement import confined_to
from maintlab.core.wording import naming_flags
from maintlab.workbench.app import create_app
from maintlab.workbench.folder import Folder
from maintlab.workbench.jobs import Jobs
from maintlab.workbench.tasks import TASKS

TOKEN, PORT = "secret", 8123
HOST = f"http://127.0.0.1:{PORT}"


class Bench:
    """The workbench's server in this process, used as its page uses it."""

    def __init__(self, root):
        self.root, self.jobs = root, Jobs()
        self.client = create_app(Folder.at(root), TOKEN, PORT, self.jobs).test_client()

    def open(self, path, **request):
        with naming_flags():
            return self.client.open(path, base_url=HOST, **request)

    def get(self, route, /, **query):
        return self.open(f"/{TOKEN}/api/{route}", query_string=query).json

    def post(self, route, /, **body):
        return self.open(f"/{TOKEN}/api/{route}", method="POST", json=body).json

    def upload(self, name, content):
        return self.open(f"/{TOKEN}/api/upload", method="POST", query_string={"name": name}, data=content).json

    def download(self, file, name):
        return self.open(f"/{TOKEN}/download", query_string={"file": file, "name": name})

    def save(self, route, file, /, **body):
        return self.post(route, file=file, version=self.get("file", file=file)["version"], **body)

    def fields(self, file):
        return {field["id"]: field for group in self.get("form", file=file)["groups"] for field in group["fields"]}

    def work(self, task, file):
        """A task, without the time that a process takes to start."""
        with pytest.MonkeyPatch.context() as patch, confined_to(self.root), naming_flags():
            patch.chdir(self.root)
            return TASKS[task](Folder.at(self.root).file(file), lambda label: None)

    def wait(self, file):
        while (job := self.get("job", file=file))["state"] == "running":
            time.sleep(0.05)
        return job


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path / "folder")
    yield made
    made.jobs.stop_all()


@pytest.fixture(scope="session")
def answered_example(tmp_path_factory):
    """A copy, in a test's folder, of an example with its answer. Each is worked out once."""
    made = Bench(tmp_path_factory.mktemp("answered"))
    files = {}

    def copy(name, root):
        if name not in files:
            files[name] = made.post("example", name=name)["file"]
            made.work("answer", files[name])
        for part in (name, f".maintlab/{name}"):
            shutil.copytree(made.root / part, root / part)
        return files[name]

    return copy


@pytest.fixture
def serving():
    @contextmanager
    def serve(folder):
        command = [sys.executable, "-m", "maintlab", "serve", folder, "--port", "0", "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process.stdout.readline().strip()
            finally:
                process.terminate()

    return serve


@pytest.fixture
def page(chromium, serving, tmp_path):
    """The workbench in headless Chromium. It may log no error, and ask nothing of any other address."""
    from playwright.sync_api import expect, sync_playwright

    flags = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    errors, asked = [], []
    with serving(tmp_path / "folder") as address, sync_playwright() as playwright:
        # A bar that moves takes a core from the job that it waits for.
        opened = playwright.chromium.launch(executable_path=chromium, args=flags).new_page(reduced_motion="reduce")
        # Only a job that hangs should run out of time, however slow the machine.
        opened.set_default_timeout(300_000)
        expect.set_options(timeout=60_000)
        opened.on("console", lambda message: message.type == "error" and errors.append(message.text))
        opened.on("pageerror", errors.append)
        opened.on("request", lambda request: asked.append(request.url))
        opened.goto(address)
        yield opened
    assert errors == []
    assert all(url.startswith((address.partition("?")[0], "data:", "blob:")) for url in asked)
