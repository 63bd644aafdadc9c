"""The pools that run tasks: in this process, in local processes, or on a Dask cluster."""

import concurrent.futures
import contextlib
import functools
import multiprocessing
import os
import pickle
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from misolink.engine.case import Case
from misolink.engine.identity import versions
from misolink.engine.parallel.cluster import Cluster, connected
from misolink.engine.parallel.serialization import TransferFolder, read_reply
from misolink.engine.parallel.threads import ONE_THREAD
from misolink.engine.parallel.worker import (
    Pending,
    Task,
    Timed,
    one_thread,
    run_local,
    serve,
    timed,
)
from misolink.errors import InputError, RunError
from misolink.io import interrupts
from misolink.parsing import whole

# loky takes a worker that has grown by 300 MB for a leak, but large blocks need that much.
NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


class Pool(Protocol):
    """Something that runs tasks, such as a set of worker processes."""

    def window(self) -> int:
        """Return how many tasks to keep under way at once."""

    def submit(self, case: Case, task: Task) -> Pending: ...


@contextlib.contextmanager
def pool(workers: Any, scheduler: Any) -> Iterator[Pool]:
    """Open the pool for a number of local workers or for a Dask scheduler, and
    close it afterwards.
    """
    workers = whole(workers, "workers", 1, 4096)
    if scheduler is not None and workers > 1:
        raise InputError("give either workers or a scheduler, not both")
    with one_thread():
        if scheduler is not None:
            with connected(scheduler) as client:
                yield Cluster(client)
        elif workers > 1:
            with contextlib.closing(_Processes(workers)) as processes:
                yield processes
        else:
            yield _InProcess()


class _InProcess:
    """A pool that runs each task in this process, when its result is asked for."""

    def window(self) -> int:
        return 1

    def submit(self, case: Case, task: Task) -> Pending:
        return Pending(lambda _: True, functools.partial(timed, case, task))


class _Processes:
    """A pool of local worker processes. Large data reaches them by file, and is written once."""

    def __init__(self, workers: int) -> None:
        from loky import ProcessPoolExecutor

        self._workers = workers
        self._started = False
        self._folder = Path(tempfile.gettempdir(), f"misolink-{secrets.token_hex(8)}")
        self._payload = functools.cache(TransferFolder(self._folder).payload)
        self._lifeline = multiprocessing.Pipe(duplex=False)
        reading_end, _ = self._lifeline
        watched = (os.getpid(), reading_end, self._folder)
        self._executor = ProcessPoolExecutor(
            workers, initializer=serve, initargs=watched, env=ONE_THREAD | NO_RESTARTS
        )

    def window(self) -> int:
        return 4 * self._workers

    def submit(self, case: Case, task: Task) -> Pending:
        reply = self._folder / f"{secrets.token_hex(8)}.reply"
        client = versions()
        case_payload = self._payload(case)
        task_payload = pickle.dumps(task)
        # The first task starts the workers, which must not be interrupted while they start.
        starting = contextlib.nullcontext() if self._started else interrupts.held()
        with _reporting_lost_workers(), starting:  # a worker may die between two tasks as well
            future = self._executor.submit(run_local, reply, client, case_payload, task_payload)
        self._started = True

        def result() -> Timed:
            with _reporting_lost_workers():
                future.result()
                outcome: Timed = read_reply(reply)
            return outcome

        def done(seconds: float) -> bool:
            return bool(concurrent.futures.wait([future], seconds).done)

        return Pending(done, result)

    def close(self) -> None:
        with interrupts.held():
            self._executor.shutdown(kill_workers=True)
            for end in self._lifeline:
                end.close()
            shutil.rmtree(self._folder, ignore_errors=True)


@contextlib.contextmanager
def _reporting_lost_workers() -> Iterator[None]:
    """Turn an unexpected exception of the process pool into a `RunError`."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"a worker was lost: {type(error).__name__}: {error}") from None
