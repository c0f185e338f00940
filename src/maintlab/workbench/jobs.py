"""Long tasks, each in a process of its own, since compiled loops cannot be interrupted from another thread."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from maintlab.core.errors import InputError
from maintlab.workbench.folder import File


@dataclass(frozen=True)
class Progress:
    """What the page is told. When a task is done, `file` and `step` say what to show next."""

    task: str
    state: Literal["running", "done", "failed", "stopped"] = "running"
    label: str = "Starting"
    done: int = 0
    total: int = 0
    seconds: int = 0
    fault: Mapping[str, Any] | None = None
    file: str | None = None
    step: str | None = None


@dataclass
class _Job:
    process: subprocess.Popen[str]
    progress: Progress
    began: float = field(default_factory=time.monotonic)
    is_stopping: bool = False

    def follow(self, file: File) -> None:
        """The worker prints each change of its progress as a line of JSON."""
        assert self.process.stdout is not None
        with self.process:
            for line in self.process.stdout:
                if line.endswith("\n"):
                    self.progress = replace(self.progress, **json.loads(line))
        if self.progress.state == "running":
            for scratch in file.kept().glob(".*.part"):
                scratch.unlink(missing_ok=True)
            fault = {
                "message": "The job ended early, perhaps for lack of memory. The workbench's terminal may say why."
            }
            self.progress = replace(self.progress, state="stopped" if self.is_stopping else "failed", fault=fault)

    def stop(self) -> None:
        self.is_stopping = True
        self.process.kill()


class Jobs:
    """The latest job of each file."""

    def __init__(self) -> None:
        self._jobs: dict[str, _Job] = {}
        self._lock = threading.Lock()

    def start(self, file: File, task: str) -> Progress | None:
        with self._lock:
            if (earlier := self.progress(file)) and earlier.state == "running":
                raise InputError("A job is still running for this file", "Wait for it, or stop it")
            # Without -P, a file in the folder could stand in for a Python module.
            words = [sys.executable, "-P", "-m", "maintlab.workbench.worker", task, file.name]
            environment = {
                "OPENBLAS_NUM_THREADS": "1",
                **os.environ,
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            }
            process = subprocess.Popen(
                words, cwd=file.folder.root, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            )
            job = self._jobs[file.name] = _Job(process, Progress(task))
        threading.Thread(target=job.follow, args=[file], daemon=True).start()
        return self.progress(file)

    def progress(self, file: File) -> Progress | None:
        job = self._jobs.get(file.name)
        return replace(job.progress, seconds=int(time.monotonic() - job.began)) if job else None

    def stop(self, file: File) -> None:
        if job := self._jobs.get(file.name):
            job.stop()

    def stop_all(self) -> None:
        for job in self._jobs.values():
            job.stop()
