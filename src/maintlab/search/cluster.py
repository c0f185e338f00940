"""The parallel map on an existing Dask cluster. Dask runs again whatever a lost worker was holding."""

import asyncio
import logging
import queue
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from maintlab.core.errors import InputError
from maintlab.core.wording import either

CONNECT_SECONDS = 3
NO_WORKER_SECONDS = 10  # before the first item
LOST_WORKERS_SECONDS = 60  # midway, when a worker may be restarting
MAX_TASKS = 2_000  # a scheduler spends about a millisecond on each, so more items than this travel in batches
SHARED_FROM_BYTES = 100_000

_VERSION = version("maintlab")
_Finished = tuple[int, Any, BaseException | None]


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask.", "Install it with: pip install 'maintlab[cluster]'") from None
    remedy = f"Give {_option()} the address that `dask scheduler` prints, such as tcp://HOST:8786, or leave it out."
    if not address.strip():
        raise InputError("The scheduler's address is empty.", remedy)
    # Dask logs a traceback for each fault that it also raises.
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
                thread.submit(asyncio.run, asyncio.wait_for(_greet(address.strip()), CONNECT_SECONDS)).result()
            client = Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # a malformed address, a closed port and a foreign server each raise their own kind
            reason = "no answer" if isinstance(error, OSError) else str(error) or type(error).__name__
            raise InputError(f"The Dask scheduler at {address} cannot be reached ({reason}).", remedy) from None
        try:
            yield Cluster(client, address)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=CONNECT_SECONDS)
    finally:
        logger.setLevel(level)


def _option() -> str:
    return either("using_scheduler", "--scheduler")


async def _greet(address: str) -> None:
    """Ask who is there. Dask's client would wait for ever on a server that accepts a connection and stays silent."""
    from distributed import Security
    from distributed.core import rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        identity = await server.identity()
    if identity.get("type") != "Scheduler":
        raise ValueError(f"this is a {identity.get('type')}")


@dataclass(frozen=True)
class Cluster:
    client: Any
    address: str

    def run(self, function: Callable[[Any], Any], todo: dict[int, Any]) -> Generator[_Finished, None, None]:
        """Each item's index, result and error, as they finish. Closing it gives up the rest."""
        import cloudpickle

        entries = list(todo.items())
        size = -(-len(entries) // MAX_TASKS)
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        futures = []
        try:
            with self._explained():
                self._check_workers()
                name = f"maintlab-{uuid.uuid4().hex}"
                shared: Any = function
                # Much bound data is sent once, as a task of its own. Dask keeps work near that task's worker unless
                # there is plenty of it, so a small function travels with every batch instead.
                if len(cloudpickle.dumps(function)) > SHARED_FROM_BYTES:
                    shared = self.client.submit(_Sealed(function).open, key=f"function-{name}")
                batches = [_Sealed(entries[start : start + size]) for start in range(0, len(entries), size)]
                keys = [(name, number) for number in range(len(batches))]
                futures = self.client.map(_run_batch, batches, key=keys, function=shared)
                for future in futures:
                    future.add_done_callback(done.put)
            yield from self._finished(done)
        finally:
            for future in futures:
                future.release()

    def _finished(self, done: queue.SimpleQueue[Any]) -> Iterator[_Finished]:
        staffed = time.monotonic()
        while True:
            with self._explained():
                try:
                    future = done.get(timeout=0.5)
                except queue.Empty:
                    if self._threads():
                        staffed = time.monotonic()
                    elif time.monotonic() - staffed > LOST_WORKERS_SECONDS:
                        raise self._no_workers() from None
                    continue
                try:
                    batch = future.result(timeout=2)
                except TimeoutError:  # its worker was lost before the result was fetched
                    future.add_done_callback(done.put)
                    continue
            future.release()
            yield from batch

    def _threads(self) -> int:
        if self.client.status != "running":
            raise ConnectionError
        return sum(self.client.nthreads(callback_timeout=30).values())

    def _check_workers(self) -> None:
        deadline = time.monotonic() + NO_WORKER_SECONDS
        while not self._threads():
            if time.monotonic() > deadline:
                raise self._no_workers()
            time.sleep(0.1)

    def _no_workers(self) -> InputError:
        remedy = f"Start some with `dask worker {self.address}`, or leave out {_option()}."
        return InputError(f"The Dask scheduler at {self.address} has no workers.", remedy)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """The cluster's own failures, in a user's words. An item's failure comes back as a value, not through here."""
        from distributed import KilledWorker

        try:
            yield
        except KilledWorker:
            remedy = "Look at the workers' logs, and give them more memory."
            raise InputError("Several workers died, each while running the same piece of work.", remedy) from None
        except (OSError, CancelledError):
            remedy = f"Start it again and repeat the command, or leave out {_option()}."
            raise InputError(f"The connection to the Dask scheduler at {self.address} was lost.", remedy) from None


@dataclass(frozen=True)
class _Sealed:
    """A value that Dask passes on untouched. It would look for tasks and keys inside bare tuples, lists and strings."""

    value: Any
    sent_by: str = _VERSION

    def open(self) -> Any:
        if self.sent_by != _VERSION:
            cause = f"A worker has maintlab {_VERSION}, and this machine has {self.sent_by}."
            raise InputError(cause, "Install the same version on the scheduler and on every worker.")
        return self.value


def _run_batch(batch: _Sealed, function: Callable[[Any], Any]) -> Sequence[_Finished]:
    finished: list[_Finished] = []
    for index, item in batch.open():
        try:
            finished.append((index, function(item), None))
        except Exception as error:
            return [*finished, (index, None, error)]
    return finished
