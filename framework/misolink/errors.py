"""The exceptions and warnings that misolink raises."""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType

_LIBRARIES = {"attr", *sys.stdlib_module_names}
_IN_COMMAND = ContextVar("in_command", default=False)


class InputError(ValueError):
    """An argument, scenario or file cannot be used. The message names the cause."""


class ComponentError(InputError):
    """A part, such as a scheme, a channel or a code, broke its contract."""


class CausalityError(ComponentError):
    """A scheme asked for a channel whose feedback has not arrived."""


class RunError(RuntimeError):
    """A run failed after it had started, in a worker or while writing."""


class PowerWarning(UserWarning):
    """A scheme transmitted significantly more power than its budget."""


class InputWarning(UserWarning):
    """An input is usable, but most likely not what was meant. The message names the cause."""


@contextlib.contextmanager
def in_command() -> Iterator[None]:
    """Make messages address a user of the command line, and not a caller in Python."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)


def for_caller(python: str, command: str) -> str:
    """Choose the advice that the caller can follow: that for Python, or for the command line."""
    return command if _IN_COMMAND.get() else python


def flag(name: str) -> str:
    """Spell a switch as the caller would type it: `resume=True` or `--resume`."""
    return for_caller(f"{name}=True", f"--{name}")


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Give a warning that points at the user's line or notebook cell, however deep it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_back and _is_library(frame):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def _is_library(frame: FrameType) -> bool:
    """Tell whether a stack frame is in misolink, a plug-in, attrs or the standard library."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    is_misolink = package.partition("_")[0] == "misolink"
    is_generated = frame.f_code.co_filename.startswith("<attrs generated")
    return is_misolink or package in _LIBRARIES or is_generated
