"""Tasks on a Dask cluster, whose workers come and go and may have any software."""

import contextlib
import functools
import importlib
import importlib.metadata
import logging
import pickle
import secrets
import sys
import time
from collections.abc import Iterator
from typing import Any

from misolink.engine.case import Case
from misolink.engine.identity import versions
from misolink.engine.parallel.serialization import pickled
from misolink.engine.parallel.worker import Pending, Task, Timed, check_same_code, code_name
from misolink.errors import InputError, RunError, warn

CONNECT_SECONDS = 10
CENSUS_SECONDS = 1.0
# Calls go as text. A function of misolink would be unpickled on arrival, which breaks the
# connection of a scheduler or worker that lacks it, before anyone can say why.
RUN = "import_module('misolink.engine.parallel.worker').run_sent(client, case, task)"
VERSIONS = "import_module('misolink.engine.identity').versions()"


class Cluster:
    """Sends tasks with the user's classes, so that no disk need be shared."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = getattr(client.scheduler, "address", "its address")
        self._threads: dict[str, int] | None = None  # by worker
        self._census_due = 0.0
        # Pickle ignores this tail. It keeps a worker from reusing an earlier run's components.
        run = secrets.token_bytes(16)
        # A task, not scattered data: Dask can compute it again if its worker dies.
        self._shared = functools.lru_cache(8)(
            lambda case: client.submit(bytes, pickled(case) + run)
        )

    def window(self) -> int:
        if time.monotonic() > self._census_due:
            with self._failures_named():
                self._count_workers()
            self._census_due = time.monotonic() + CENSUS_SECONDS
        return 3 * max(2, sum((self._threads or {}).values()))

    def submit(self, case: Case, task: Task) -> Pending:
        with self._failures_named():
            names = _names(client=versions(), case=self._shared(case), task=pickle.dumps(task))
            future = self._client.submit(eval, RUN, names, pure=False)

        def done(seconds: float) -> bool:
            # An error counts as done, and `result` raises it.
            with contextlib.suppress(Exception):
                if seconds and not future.done():
                    future.exception(timeout=seconds)
            return bool(future.done())

        def result() -> Timed:
            with self._failures_named():
                outcome: Timed = future.result()
            return outcome

        return Pending(done, result)

    def _count_workers(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the connection has closed")
        before, self._threads = self._threads, self._client.nthreads()
        if joined := sorted(self._threads.keys() - (before or {}).keys()):
            self._vet(joined)
        if not self._threads and before != {}:
            print(f"Waiting for workers to join {self._address}.", file=sys.stderr, flush=True)
        elif self._threads and before == {}:
            print("A worker has joined.", file=sys.stderr, flush=True)

    def _vet(self, workers: list[str] | None) -> None:
        """Refuse workers with other code. Each task checks too, in case it gets there first."""
        own = versions()
        for address, found in self._ask(workers, eval, VERSIONS, _names()).items():
            name = f"the Dask worker {address}"
            if isinstance(found, ImportError):
                raise InputError(
                    f"{name} has {self._installed(address)} ({found}), and this process has "
                    f"{code_name(own)}. Install the same there, and restart the worker"
                )
            if isinstance(found, dict):  # or else it has just left
                check_same_code(own, found, name)
                for package in ("numpy", "scipy"):
                    if found[package] != own[package]:
                        message = (
                            f"a Dask worker has {package} {found[package]}, not {own[package]}, "
                            "so the last digits may depend on which worker ran a task"
                        )
                        warn(message)

    def _installed(self, address: str) -> str:
        found = self._ask([address], importlib.metadata.version, "misolink").get(address)
        if not isinstance(found, str):
            return "no misolink"
        return f"misolink {found} with other code"

    def _ask(self, workers: list[str] | None, *call: Any) -> dict[str, Any]:
        answers: dict[str, Any] = self._client.run(*call, workers=workers, on_error="return")
        return answers

    @contextlib.contextmanager
    def _failures_named(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            lost = "scheduler" in str(getattr(error, "reason", ""))
            if lost or isinstance(error, OSError) or self._client.status != "running":
                raise RunError(f"the Dask scheduler at {self._address} was lost") from None
            if isinstance(error, ImportError):
                self._vet(None)
            raise RunError(f"a worker was lost: {type(error).__name__}: {error}") from None


def _names(**given: Any) -> dict[str, Any]:
    return {"import_module": importlib.import_module, **given}


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The client that was given, or one for the address."""
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "nthreads"):
            raise InputError(f"scheduler must be an address or a Dask Client, not {scheduler!r}")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install ".[cluster]" in the clone') from None
    with _unlogged():
        try:
            client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        try:
            yield client
        finally:
            with contextlib.suppress(OSError):  # a lost scheduler does not answer
                client.close(timeout=2)


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    """Dask logs a traceback for each failure that is reported here in a line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
