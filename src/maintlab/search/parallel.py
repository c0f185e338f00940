"""The one parallel map: local threads, or a Dask cluster.

Results come back in the order of the items. A function that takes its seed from its item therefore gives the same
answer on any number of workers, and after a worker is lost or the job is resumed.
"""

import itertools
import os
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from maintlab.core.errors import InputError
from maintlab.search.checkpoint import Checkpoint, journal

if TYPE_CHECKING:
    from maintlab.search.cluster import Cluster

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

MAX_WORKERS = 1024

_cluster: ContextVar["Cluster | None"] = ContextVar("cluster", default=None)
# Is told a loop's label, how much of it is done, and its length.
ProgressListener = Callable[[str, int, int], None]
_progress_wanted: ContextVar[bool | ProgressListener] = ContextVar("progress_wanted", default=False)
# Inside an item of a map: the event that is set when that map is given up.
_enclosing_map: ContextVar[threading.Event | None] = ContextVar("enclosing_map", default=None)


class _Abandoned(BaseException):
    """Ends an item whose map was interrupted. Like KeyboardInterrupt, it passes through `except Exception`."""


def parallel_map(
    function: Callable[[Item], Outcome],
    items: Iterable[Item],
    *,
    label: str | None = None,
    checkpoint: Checkpoint | None = None,
    local: bool = False,
) -> list[Outcome]:
    """`[function(item) for item in items]`, in parallel. A map inside another runs serially.

    Parameters
    ----------
    function : callable
        For a cluster it must be picklable: a module-level function, or a partial of one.
    items : iterable
        Each should carry its own seed, and take well under a second if Ctrl-C is to feel prompt in a notebook.
    label : str, optional
        The name of the progress bar, shown inside `showing_progress`.
    checkpoint : Checkpoint, optional
        Where to keep finished results, so that the map can resume. Results then come back as JSON gives them (tuples
        and arrays as lists), whether the map was resumed or not.
    local : bool
        Use this machine's threads even inside `using_scheduler`, for work that is not worth sending.

    Raises
    ------
    Exception
        Whatever the first failing item raises.
    """
    todo = dict(enumerate(items))
    total = len(todo)
    results: dict[int, Any] = {}
    with ExitStack() as stack:
        if local:
            stack.enter_context(_setting(_cluster, None))
        kept = stack.enter_context(journal(checkpoint, total)) if checkpoint else None
        if kept:
            results |= kept.finished
            todo = {index: item for index, item in todo.items() if index not in results}
        advance = stack.enter_context(progress_bar(label, len(results), total))
        for index, result in stack.enter_context(closing(_outcomes(function, todo))):
            results[index] = kept.record(index, result) if kept else result
            advance()
    return [results[index] for index in range(total)]


@contextmanager
def using_scheduler(address: str | None) -> Iterator[None]:
    """Run the searches, bootstraps and simulations of this block on an existing Dask cluster.

    Results are the same as on one machine. It needs the `cluster` extra, and the same maintlab on every worker.

    Parameters
    ----------
    address : str or None
        What `dask scheduler` prints, such as "tcp://host:8786". With None, the work stays on this machine.

    Returns
    -------
    context manager
        It connects on entry, and disconnects on exit.

    References
    ----------
    The manual's page on performance, under Clusters.

    Examples
    --------
    >>> _ = maintlab.example("barrier")
    >>> with maintlab.using_scheduler(None):
    ...     maintlab.optimize("barrier/barrier.yaml").exhaustive
    True
    """
    if address is None:
        yield
        return
    from maintlab.search.cluster import connect

    with connect(address) as cluster, _setting(_cluster, cluster):
        yield


@contextmanager
def showing_progress(wanted: bool | ProgressListener = True) -> Iterator[None]:
    """For each labelled map in this block, tell a listener, or show a bar in a terminal or a notebook."""
    with _setting(_progress_wanted, wanted):
        yield


def worker_count() -> int:
    """The number of local threads: MAINTLAB_WORKERS, or else the cores that this process may use."""
    chosen = os.environ.get("MAINTLAB_WORKERS", "").strip()
    if not chosen:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not (chosen.isdecimal() and len(chosen) < 6 and 1 <= int(chosen) <= MAX_WORKERS):
        remedy = f"Set it to a whole number from 1 to {MAX_WORKERS}, or unset it."
        raise InputError(f"MAINTLAB_WORKERS is {chosen!r}.", remedy)
    return int(chosen)


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def _outcomes(function: Callable[[Any], Any], todo: dict[int, Any]) -> Generator[tuple[int, Any], None, None]:
    """Each item's index and result, as they finish."""
    if (given_up := _enclosing_map.get()) is not None:
        for index, item in todo.items():
            if given_up.is_set():
                raise _Abandoned
            yield index, function(item)
    elif todo and (cluster := _cluster.get()) is not None:
        with closing(cluster.run(partial(run_as_item, function), todo)) as finished:
            yield from _in_order_of_failure(finished.__next__, todo)
    elif len(todo) == 1:
        # A lone item leaves the cores free for the maps inside it.
        yield from ((index, function(item)) for index, item in todo.items())
    elif todo:
        yield from _on_threads(function, todo)


def run_as_item(function: Callable[[Any], Any], item: object) -> Any:
    """Call the function on a cluster's worker, whose other threads are busy with other items."""
    with _setting(_enclosing_map, threading.Event()):
        return function(item)


def _on_threads(function: Callable[[Any], Any], todo: dict[int, Any]) -> Iterator[tuple[int, Any]]:
    # A ThreadPoolExecutor is joined at exit, so Ctrl-C would wait for the items under way. Daemon threads are not.
    waiting: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
    finished: queue.SimpleQueue[tuple[int, Any, BaseException | None]] = queue.SimpleQueue()
    given_up = threading.Event()
    for entry in todo.items():
        waiting.put(entry)

    def work() -> None:
        _enclosing_map.set(given_up)
        while not given_up.is_set():
            try:
                index, item = waiting.get_nowait()
            except queue.Empty:
                return
            try:
                finished.put((index, function(item), None))
            except BaseException as error:
                finished.put((index, None, error))
                return

    try:
        for _ in range(min(worker_count(), len(todo))):
            threading.Thread(target=copy_context().run, args=(work,), daemon=True, name="maintlab-map").start()
        yield from _in_order_of_failure(partial(_next, finished), todo)
    finally:
        given_up.set()


def _next(finished: queue.SimpleQueue[Any]) -> Any:
    while True:
        try:
            return finished.get(timeout=0.1)  # on Windows, a wait without a timeout is deaf to Ctrl-C
        except queue.Empty:
            continue


def _in_order_of_failure(
    next_finished: Callable[[], tuple[int, Any, BaseException | None]], indices: Iterable[int]
) -> Iterator[tuple[int, Any]]:
    """Yield results as they finish. Of several failures raise the earliest item's, as a plain loop would."""
    pending = set(indices)
    failure = None
    while pending:
        index, result, error = next_finished()
        if index not in pending:
            continue
        pending.remove(index)
        if error is None:
            yield index, result
        else:
            failure, pending = error, {earlier for earlier in pending if earlier < index}
    if failure is not None:
        raise failure


@contextmanager
def progress_bar(label: str | None, done: int, total: int) -> Iterator[Callable[[], None]]:
    """The bar of a map, also for steps that must run in order. It gives the function to call after each."""
    if label is None or total < 2 or not _progress_wanted.get() or _enclosing_map.get() is not None:
        yield lambda: None
        return
    if callable(listener := _progress_wanted.get()):
        counter = itertools.count(done + 1)
        listener(label, done, total)
        yield lambda: listener(label, next(counter), total)
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total, completed=done))
