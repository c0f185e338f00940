import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from maintlab.core.errors import InputError
from maintlab.search import Checkpoint, parallel_map, showing_progress, using_scheduler, worker_count

SAMPLE = Path(__file__).parents[1] / "samples" / "checkpoint-1.jsonl"


def draw(seed):
    return np.random.default_rng(seed).random()


@pytest.mark.parametrize("workers", ["1", "2", "7"])
def test_a_seed_gives_the_same_results_on_any_number_of_workers(monkeypatch, workers):
    monkeypatch.setenv("MAINTLAB_WORKERS", workers)
    seeds = np.random.SeedSequence(1).spawn(50)
    with using_scheduler(None):
        assert parallel_map(draw, iter(seeds)) == [draw(seed) for seed in seeds]
    assert parallel_map(draw, []) == []


def test_items_run_together_and_nested_maps_do_not(monkeypatch):
    monkeypatch.setenv("MAINTLAB_WORKERS", "3")
    meeting = threading.Barrier(3, timeout=30)

    def threads_used(_):
        meeting.wait()
        return {threading.get_ident(), *parallel_map(lambda _: threading.get_ident(), range(5))}

    used = parallel_map(threads_used, range(3))
    assert [len(threads) for threads in used] == [1, 1, 1] and len(set.union(*used)) == 3


@pytest.mark.parametrize("value", ["0", "-1", "many", "1.5", "9999"])
def test_a_bad_worker_count(monkeypatch, value):
    monkeypatch.setenv("MAINTLAB_WORKERS", value)
    with pytest.raises(InputError, match="MAINTLAB_WORKERS"):
        worker_count()


def test_the_earliest_failure_is_raised_whichever_comes_first(monkeypatch):
    monkeypatch.setenv("MAINTLAB_WORKERS", "2")
    later_failed = threading.Event()

    def fail(item):
        if item == 0:
            later_failed.wait(30)
        later_failed.set()
        raise InputError(f"item {item}")

    with pytest.raises(InputError, match="item 0"):
        parallel_map(fail, range(10))


def test_the_bar_goes_to_standard_error_and_only_when_wanted(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    parallel_map(abs, range(5), label="Unwanted")
    with showing_progress():
        parallel_map(abs, range(5))
        assert capsys.readouterr() == ("", "")
        parallel_map(abs, range(5), label="[bold]Policies")
    out, err = capsys.readouterr()
    assert out == "" and "[bold]Policies" in err and "5/5" in err


def interrupted_at(stop, checkpoint):
    def square(item):
        if item >= stop:
            raise KeyboardInterrupt
        return (item, np.float64(item) ** 2)

    with pytest.raises(KeyboardInterrupt):
        parallel_map(square, range(6), checkpoint=checkpoint)


def resume(checkpoint):
    computed = []
    results = parallel_map(lambda i: computed.append(i) or (i, np.float64(i) ** 2), range(6), checkpoint=checkpoint)
    assert results == [[i, i**2] for i in range(6)]
    assert not os.path.exists(checkpoint.path)
    return sorted(computed)


def test_a_map_resumes_where_it_stopped(tmp_path):
    checkpoint = Checkpoint(tmp_path / "folder" / "journal", "study 1")
    interrupted_at(2, checkpoint)
    interrupted_at(4, checkpoint)
    assert resume(checkpoint) == [4, 5]


def test_another_fingerprint_starts_afresh(tmp_path):
    interrupted_at(4, Checkpoint(tmp_path / "journal", "study 1"))
    assert resume(Checkpoint(tmp_path / "journal", "study 2")) == list(range(6))


def test_a_format_1_journal_cut_at_any_byte_still_resumes(tmp_path):
    content = SAMPLE.read_bytes()
    checkpoint = Checkpoint(tmp_path / "journal", "study 1")
    # The first line is written atomically, so a kill can only cut what follows it.
    for size in range(content.index(b"\n") + 1, len(content) + 1):
        checkpoint.path.write_bytes(content[:size])
        assert resume(checkpoint) == list(range(content[:size].count(b"]]"), 6))


def test_a_file_that_is_not_a_journal_is_left_alone(tmp_path):
    (tmp_path / "study.yaml").write_text("name: door\n")
    with pytest.raises(InputError, match="not a checkpoint"):
        resume(Checkpoint(tmp_path / "study.yaml", "study 1"))
    assert (tmp_path / "study.yaml").read_text() == "name: door\n"


STUCK_AT_ITEM_4 = """
import signal, sys, time
from pathlib import Path
from maintlab.search import Checkpoint, parallel_map

def work(item):
    if item == 4:
        while Path(sys.argv[1]).read_text().count("]]") < 4:
            time.sleep(0.01)
        print("stuck", flush=True)
    if item >= 4:
        time.sleep(600)
    return [item, item**2]

signal.signal(signal.SIGINT, signal.default_int_handler)
parallel_map(work, range(6), checkpoint=Checkpoint(sys.argv[1], "study 1"))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_signal_does_not_wait_for_items_and_loses_no_result(tmp_path, name):
    command = [sys.executable, "-c", STUCK_AT_ITEM_4, tmp_path / "journal"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout.readline() == b"stuck\n"
            process.send_signal(getattr(signal, name))
            assert process.wait(60) != 0
        finally:
            process.kill()
    assert resume(Checkpoint(tmp_path / "journal", "study 1")) == [4, 5]
