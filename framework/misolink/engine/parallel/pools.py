"""Where tasks run: here, in local processes, or on a Dask cluster."""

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
from misolink.engine.parallel.serialization import TransferFolder, collect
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


class Pool(Protocol):
    def window(self) -> int:
        """How many tasks to have under way."""

    def submit(self, case: Case, task: Task) -> Pending: ...


@contextlib.contextmanager
def pool(workers: Any, scheduler: Any) -> Iterator[Pool]:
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
            yield _Here()


class _Here:
    """Runs each task in this process, when its result is asked for."""

    def window(self) -> int:
        return 1

    def submit(self, case: Case, task: Task) -> Pending:
        return Pending(lambda _: True, functools.partial(timed, case, task))


class _Processes:
    """Sends tasks to local processes, with the user's classes. Large data goes by file, once."""

    def __init__(self, workers: int) -> None:
        from loky import ProcessPoolExecutor

        self._workers, self._started = workers, False
        self._folder = Path(tempfile.gettempdir(), f"misolink-{secrets.token_hex(8)}")
        self._payload = functools.cache(TransferFolder(self._folder).payload)
        self._lifeline = multiprocessing.Pipe(duplex=False)
        watched = os.getpid(), self._lifeline[0], self._folder
        self._executor = ProcessPoolExecutor(
            workers, initializer=serve, initargs=watched, env=ONE_THREAD
        )

    def window(self) -> int:
        return 4 * self._workers

    def submit(self, case: Case, task: Task) -> Pending:
        reply = self._folder / f"{secrets.token_hex(8)}.reply"
        call = run_local, reply, versions(), self._payload(case), pickle.dumps(task)
        starting = contextlib.nullcontext() if self._started else interrupts.held()
        with _losses_reported(), starting:  # a worker may die between two tasks as well
            future = self._executor.submit(*call)
        self._started = True

        def result() -> Timed:
            with _losses_reported():
                future.result()
                outcome: Timed = collect(reply)
            return outcome

        return Pending(lambda wait: bool(concurrent.futures.wait([future], wait).done), result)

    def close(self) -> None:
        with interrupts.held():
            self._executor.shutdown(kill_workers=True)
            for end in self._lifeline:
                end.close()
            shutil.rmtree(self._folder, ignore_errors=True)


@contextlib.contextmanager
def _losses_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"a worker was lost: {type(error).__name__}: {error}") from None
