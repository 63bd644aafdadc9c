"""What a worker does with a task, in whichever process it runs."""

import contextlib
import functools
import os
import pickle
import shutil
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from misolink.engine.case import Case
from misolink.engine.identity import versions
from misolink.engine.parallel.serialization import unpickled, write_reply
from misolink.errors import InputError, RunError


class Task(Protocol):
    """A unit of work that can be sent to a worker, and that yields results for a case."""

    def run(self, case: Case) -> Iterator[Any]: ...


Timed = tuple[list[Any], list[float]]  # a task's results, and the seconds that each took


class Pending(NamedTuple):
    """A task that is under way, with functions to wait for it and to fetch its results."""

    done: Callable[[float], bool]  # waits for at most so many seconds
    result: Callable[[], Timed]


def timed(case: Case, task: Task) -> Timed:
    """Run a task, and return its results with the seconds that each took."""
    # Freeing one big array makes glibc keep freed memory from then on. Otherwise it hands each
    # block's arrays back to the system, and the page faults double the time.
    np.empty(32_000_000, np.uint8)
    results = []
    clock = [time.perf_counter()]
    for result in task.run(case):
        results.append(result)
        clock.append(time.perf_counter())
    return results, np.diff(clock).tolist()


def run_sent(client: dict[str, str], case: bytes | Path, task: bytes) -> Timed:
    """Run a pickled task from another process, if that process has the same code.

    `client` holds that process's `versions()`.

    Clients of other versions call this by name, so its first argument must stay as it is.
    """
    check_same_code(client, versions(), "a worker")
    try:
        one_thread()  # never undone: other threads of this worker may be in the midst of a task
        return timed(unpickled(case), pickle.loads(task))
    except InputError:
        raise
    except BaseException:  # as text, because the user's exception may not survive pickling
        raise RunError(f"a worker failed:\n{traceback.format_exc().rstrip()}") from None


def run_local(reply: Path, client: dict[str, str], case: bytes | Path, task: bytes) -> None:
    """Run a task in a local worker, and write its results to the file `reply`.

    A pipe would not do: if a worker dies amid a long message, its pool waits for the rest forever.
    """
    write_reply(reply, run_sent(client, case, task))


def check_same_code(client: dict[str, str], worker: dict[str, str], name: str) -> None:
    """Refuse the worker called `name` if its versions show other code than the client's."""
    if code_name(worker) != code_name(client):
        raise InputError(
            f"{name} has {code_name(worker)}, and this process has {code_name(client)}, so their "
            "numbers may differ. Install the same on both, and restart whichever was running"
        )


def code_name(installed: dict[str, str]) -> str:
    """Describe the versions that client and worker must share: those of misolink and Python.

    The user's classes travel as bytecode, which ties them to one version of Python.
    """
    python = ".".join(installed["python"].split(".")[:2])
    return f"misolink {installed['misolink']} (code {installed['code']}) on Python {python}"


def one_thread() -> Any:
    """Limit BLAS to one thread, and return a context manager that lifts the limit on exit.

    More threads would crowd the other workers, and may change the last bits of a result.
    """
    return _thread_pools().limit(limits=1)


@functools.cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be limited too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serve(parent: int, lifeline: Connection, transfer: Path) -> None:
    """Set up a local worker to ignore Ctrl-C, and to exit when its parent ends or is killed.

    The pipe `lifeline` closes with the parent on every system, unless a fork of the parent holds
    the other end. The worker then sees its parent's id change. On exit it removes the folder
    `transfer`.
    """

    def watch() -> None:
        with contextlib.suppress(OSError):
            while os.getppid() == parent and not lifeline.poll(0.5):
                pass
        shutil.rmtree(transfer, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
