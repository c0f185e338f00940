"""A real scheduler and workers, as processes of their own on loopback ports that the system gives out."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np
import pytest

from maintlab.core.errors import InputError
from maintlab.search import cluster, parallel_map, using_scheduler

pytest.importorskip("distributed")

ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *ON_LOOPBACK]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def running_cluster(folder, workers):
    """Gives the scheduler's address, its process, and the workers' processes by id."""
    about = folder / "scheduler.json"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(folder, "scheduler", "--port", 0, "--scheduler-file", about))
        wait_for(lambda: about.exists() and about.read_text().endswith("}"))
        address = json.loads(about.read_text())["address"]
        options = ["--nthreads", 1, "--no-nanny", "--local-directory", folder]
        processes = [stack.enter_context(dask(folder, "worker", address, *options)) for _ in range(workers)]
        if workers:
            from distributed import Client

            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=120)
        yield address, scheduler, {process.pid: process for process in processes}


def test_results_are_the_same_on_a_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    # Local functions travel by value, so the workers need not import this file.
    def draw(scale, item):
        number, seed = item
        if number == 20 and not (tmp_path / "held").exists():
            (tmp_path / "held").write_text(f"{os.getpid()}.")
            time.sleep(600)
        return scale * np.random.default_rng(seed).random(), os.getpid()

    def refuse(item):
        if item >= 3:
            raise InputError(f"Item {item} is bad", "Mend it", file="study.yaml", line=7)

    def kill_the_holder():
        text = wait_for(lambda: (tmp_path / "held").exists() and (tmp_path / "held").read_text())
        workers[int(text.rstrip("."))].kill()

    items = list(enumerate(np.random.SeedSequence(7).spawn(60)))
    expected = [2 * np.random.default_rng(seed).random() for _, seed in items]
    with running_cluster(tmp_path, 2) as (address, scheduler, workers), using_scheduler(address):
        assert set(parallel_map(lambda _: time.sleep(0.05) or os.getpid(), range(10))) == set(workers)
        bound = partial(lambda data, _: time.sleep(0.05) or os.getpid(), np.zeros(100_000))
        assert set(parallel_map(bound, range(20))) == set(workers)
        killer = threading.Thread(target=kill_the_holder)
        killer.start()
        results = parallel_map(partial(draw, 2), items)
        killer.join()
        assert [value for value, _ in results] == expected
        assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]

        # Dask would take this item for a task to run.
        assert parallel_map(lambda item: item, [(abs, -1), "x"]) == [(abs, -1), "x"]
        monkeypatch.setattr(cluster, "MAX_TASKS", 7)
        assert parallel_map(abs, range(-100, 0)) == list(range(100, 0, -1))
        with pytest.raises(InputError, match=r"study\.yaml, line 7: Item 3 is bad"):
            parallel_map(refuse, range(30))

        threading.Timer(0.5, scheduler.kill).start()
        with pytest.raises(InputError, match="was lost"):
            parallel_map(time.sleep, [600, 600])


def test_a_scheduler_without_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.2)
    with (
        running_cluster(tmp_path, 0) as (address, _, _),
        using_scheduler(address),
        pytest.raises(InputError, match=r"no workers.*dask worker"),
    ):
        parallel_map(abs, range(3))


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler(monkeypatch, capfd, listening):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listening:  # accepts, but never answers
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"{address} cannot be reached"), using_scheduler(address):
            pass
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("address", [" ", "pigeon://loft"])
def test_a_malformed_address(address):
    with pytest.raises(InputError, match="using_scheduler"), using_scheduler(address):
        pass


def test_commands_give_the_same_answer_on_a_cluster(tmp_path, cli, bundled):
    culverts = bundled("culverts")
    commands = [
        ["plan", culverts, "--draws", 60],
        ["evaluate", bundled("barrier"), "--method", "simulate", "--runs", 2000, "--seed", 3],
        ["repairs", "test", culverts.parents[1] / "engines" / "engines.csv", "--draws", 40],
    ]
    with running_cluster(tmp_path, 2) as (address, _, _):
        for command in commands:
            assert cli(*command, "--json", "--scheduler", address).json == cli(*command, "--json").json
