"""Keeping Ctrl-C away from code that it would crash, or in which it would be lost."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

IMPORT_SECONDS = 5.0  # the longest that an import puts Ctrl-C off


class _OutsideImports:
    """A Ctrl-C handler that raises KeyboardInterrupt, but waits until no import is running.

    An interrupted import would report an ImportError instead.
    """

    deadline: float | None = None

    def __call__(self, _: int, frame: FrameType | None) -> None:
        self.deadline = self.deadline or time.monotonic() + IMPORT_SECONDS
        while frame is not None and "importlib._bootstrap" not in frame.f_code.co_filename:
            frame = frame.f_back
        if frame is None or time.monotonic() > self.deadline:
            raise KeyboardInterrupt
        _interrupt_soon()


@contextlib.contextmanager
def cleanly() -> Iterator[None]:
    """Make Ctrl-C always arrive as KeyboardInterrupt, with nothing printed, for
    the command line.
    """
    previous_hook = sys.unraisablehook

    def resend(unraisable: Any) -> None:
        """Send Ctrl-C again if Python has dropped it, as it does within a finalizer."""
        if isinstance(unraisable.exc_value, KeyboardInterrupt):
            _interrupt_soon()
        else:
            previous_hook(unraisable)

    sys.unraisablehook = resend
    try:
        with _handled_by(_OutsideImports()):
            yield
    finally:
        sys.unraisablehook = previous_hook


def noted(note: Callable[[], None]) -> contextlib.AbstractContextManager[None]:
    """Return a context in which Ctrl-C calls `note` and raises no KeyboardInterrupt."""
    return _handled_by(lambda *_: note())


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Delay Ctrl-C until the block ends.

    Processes that start within the block never receive Ctrl-C, and so print no traceback.
    """
    caught: list[bool] = []
    try:
        with noted(lambda: caught.append(True)), _masked():
            yield
    finally:
        if caught:
            raise KeyboardInterrupt


@contextlib.contextmanager
def _masked() -> Iterator[None]:
    """Block SIGINT in this thread, and so in the processes that it starts. Windows has no mask."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock SIGINT
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextlib.contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Handle Ctrl-C with `handler` within the block, unless the user's program has its own."""
    before = signal.getsignal(signal.SIGINT)
    usual = before is signal.default_int_handler or isinstance(before, _OutsideImports)
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _interrupt_soon() -> None:
    """Send this process Ctrl-C again after a moment."""
    timer = threading.Timer(0.02, signal.raise_signal, [signal.SIGINT])
    timer.daemon = True
    timer.start()
