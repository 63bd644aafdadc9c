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
from collections.abc import Callable, Iterator
from typing import Any

from misolink.engine.case import Case
from misolink.engine.identity import versions
from misolink.engine.parallel.serialization import pickled
from misolink.engine.parallel.worker import Pending, Task, Timed, check_same_code, code_name
from misolink.errors import InputError, RunError, warn

CONNECT_SECONDS = 10
CENSUS_SECONDS = 1.0  # how often the workers are counted
# Calls go as text. A function of misolink would be unpickled on arrival, which breaks the
# connection of a scheduler or worker that lacks it, before anyone can say why.
RUN = "import_module('misolink.engine.parallel.worker').run_sent(client, case, task)"
VERSIONS = "import_module('misolink.engine.identity').versions()"


class Cluster:
    """A pool that runs tasks on a Dask cluster.

    It sends the user's classes along with the tasks, so that no disk need be shared.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        self._address = getattr(client.scheduler, "address", "its address")
        self._threads: dict[str, int] | None = None  # by worker
        self._census_due = 0.0
        # Appended to the pickle, which ignores it, so that no worker reuses an earlier run's case.
        run_token = secrets.token_bytes(16)
        # The case goes as a task, which Dask can compute again if its worker dies.
        self._upload = functools.lru_cache(8)(
            lambda case: client.submit(bytes, pickled(case) + run_token)
        )

    def window(self) -> int:
        """Return how many tasks to keep under way: three for each thread of the current workers."""
        if time.monotonic() > self._census_due:
            with self._reporting_failures():
                self._count_workers()
            self._census_due = time.monotonic() + CENSUS_SECONDS
        return 3 * max(2, sum((self._threads or {}).values()))

    def submit(self, case: Case, task: Task) -> Pending:
        with self._reporting_failures():
            namespace = _namespace(
                client=versions(), case=self._upload(case), task=pickle.dumps(task)
            )
            future = self._client.submit(eval, RUN, namespace, pure=False)

        def done(seconds: float) -> bool:
            # An error counts as done, and `result` raises it.
            with contextlib.suppress(Exception):
                if seconds and not future.done():
                    future.exception(timeout=seconds)
            return bool(future.done())

        def result() -> Timed:
            with self._reporting_failures():
                outcome: Timed = future.result()
            return outcome

        return Pending(done, result)

    def _count_workers(self) -> None:
        """Count the workers' threads, check any new worker, and say when the cluster is empty."""
        if self._client.status != "running":
            raise ConnectionError("the connection has closed")
        before = self._threads
        self._threads = self._client.nthreads()
        joined = sorted(self._threads.keys() - (before or {}).keys())
        if joined:
            self._check_workers(joined)
        if not self._threads and before != {}:
            print(f"Waiting for workers to join {self._address}.", file=sys.stderr, flush=True)
        elif self._threads and before == {}:
            print("A worker has joined.", file=sys.stderr, flush=True)

    def _check_workers(self, workers: list[str] | None) -> None:
        """Refuse workers with other code, and warn of other versions of NumPy or SciPy.

        None stands for all workers. Each task checks too, in case it reaches a worker first.
        """
        local = versions()
        for address, remote in self._run_on_workers(workers, eval, VERSIONS, _namespace()).items():
            name = f"the Dask worker {address}"
            if isinstance(remote, ImportError):
                installed = self._installed_version(address)
                raise InputError(
                    f"{name} has {installed} ({remote}), and this process has "
                    f"{code_name(local)}. Install the same there, and restart the worker"
                )
            if isinstance(remote, dict):  # otherwise the worker has just left
                check_same_code(local, remote, name)
                for package in ("numpy", "scipy"):
                    if remote[package] != local[package]:
                        message = (
                            f"a Dask worker has {package} {remote[package]}, not {local[package]}, "
                            "so the last digits may depend on which worker ran a task"
                        )
                        warn(message)

    def _installed_version(self, address: str) -> str:
        """Say which misolink, if any, is installed on a worker that failed to import it."""
        version = self._run_on_workers([address], importlib.metadata.version, "misolink").get(
            address
        )
        if not isinstance(version, str):
            return "no misolink"
        return f"misolink {version} with other code"

    def _run_on_workers(
        self, workers: list[str] | None, function: Callable[..., object], *arguments: object
    ) -> dict[str, Any]:
        """Call a function on workers, and return each one's result or exception by its address."""
        answers: dict[str, Any] = self._client.run(
            function, *arguments, workers=workers, on_error="return"
        )
        return answers

    @contextlib.contextmanager
    def _reporting_failures(self) -> Iterator[None]:
        """Turn Dask's exceptions into a `RunError` that says whether the scheduler or a worker was
        lost.
        """
        try:
            yield
        except (InputError, RunError):
            raise
        except Exception as error:
            lost = "scheduler" in str(getattr(error, "reason", ""))
            if lost or isinstance(error, OSError) or self._client.status != "running":
                raise RunError(f"the Dask scheduler at {self._address} was lost") from None
            if isinstance(error, ImportError):
                self._check_workers(None)
            raise RunError(f"a worker was lost: {type(error).__name__}: {error}") from None


def _namespace(**given: Any) -> dict[str, Any]:
    """Return the globals with which a worker evaluates the source text `RUN` or `VERSIONS`."""
    return {"import_module": importlib.import_module, **given}


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client: the one that was given, or a temporary one for a scheduler's address."""
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "nthreads"):
            raise InputError(f"scheduler must be an address or a Dask Client, not {scheduler!r}")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install ".[cluster]" in the clone') from None
    with _without_dask_logs():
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
def _without_dask_logs() -> Iterator[None]:
    """Silence Dask's loggers, which print a traceback for each failure that misolink reports."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
