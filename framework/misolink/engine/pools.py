"""Where tasks run: here, in local processes, or on a Dask cluster."""

import contextlib
import functools
import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from misolink.engine.case import Case
from misolink.engine.shipping import pickled
from misolink.errors import InputError, RunError
from misolink.parsing import whole


class Task(Protocol):
    def run(self, case: Case) -> Iterator[Any]: ...


Timed = tuple[list[Any], list[float]]  # a task's results, and the seconds that each took


class Pool:
    """Runs each task in this process, when its result is asked for."""

    window = 1  # how many tasks to have under way

    def submit(self, case: Case, task: Task) -> Callable[[], Timed]:
        return functools.partial(_timed, case, task)


class _RemotePool(Pool):
    """Sends tasks to an executor, with the user's classes, so that no disk need be shared."""

    def __init__(self, executor: Any, window: int, share: Callable[[bytes], Any]) -> None:
        self.window = window
        self._executor = executor
        self._shared = functools.lru_cache(maxsize=8)(lambda case: share(pickled(case)))

    def submit(self, case: Case, task: Task) -> Callable[[], Timed]:
        with _losses_reported():  # a worker may die between two tasks as well
            future = self._executor.submit(_run_remotely, self._shared(case), pickle.dumps(task))

        def result() -> Timed:
            with _losses_reported():
                timed: Timed = future.result()
            return timed

        return result


@contextlib.contextmanager
def _losses_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"a worker was lost: {type(error).__name__}: {error}") from None


@contextlib.contextmanager
def pool(workers: Any, scheduler: Any) -> Iterator[Pool]:
    workers = whole(workers, "workers", 1, 4096)
    if scheduler is not None and workers > 1:
        raise InputError("give either workers or a scheduler, not both")
    with _one_thread():
        if scheduler is not None:
            with _dask_client(scheduler) as client:
                threads = max(2, sum(client.nthreads().values()))
                # A task, not scattered data: Dask can compute it again if its worker dies.
                share = functools.partial(client.submit, bytes)
                yield _RemotePool(client, 3 * threads, share)
        elif workers > 1:
            from loky import ProcessPoolExecutor

            one = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
            executor = ProcessPoolExecutor(
                workers, initializer=_serve, initargs=(os.getpid(),), env=one
            )
            try:
                yield _RemotePool(executor, 4 * workers, bytes)
            finally:
                executor.shutdown(kill_workers=True)
        else:
            yield Pool()


@contextlib.contextmanager
def _dask_client(scheduler: Any) -> Iterator[Any]:
    if not isinstance(scheduler, str):
        if not hasattr(scheduler, "nthreads"):
            raise InputError(f"scheduler must be an address or a Dask Client, not {scheduler!r}")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: pip install ".[cluster]" in the clone') from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


def _one_thread() -> Any:
    """BLAS threads would crowd the other workers, and may change the last bits of a result."""
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be limited too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _timed(case: Case, task: Task) -> Timed:
    # Freeing one big array makes glibc keep freed memory from then on. Otherwise it hands each
    # block's arrays back to the system, and the page faults double the time.
    np.empty(32_000_000, np.uint8)
    results, clock = [], [time.perf_counter()]
    for result in task.run(case):
        results.append(result)
        clock.append(time.perf_counter())
    return results, np.diff(clock).tolist()


def _run_remotely(case: bytes, task: bytes) -> Timed:
    try:
        _one_thread()  # never undone: other threads of this worker may be in the midst of a task
        return _timed(_unpickled(case), pickle.loads(task))
    except InputError:
        raise
    except BaseException:  # as text, because the user's exception may not survive pickling
        raise RunError(f"a worker failed:\n{traceback.format_exc().rstrip()}") from None


_unpickled = functools.lru_cache(maxsize=2)(pickle.loads)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
