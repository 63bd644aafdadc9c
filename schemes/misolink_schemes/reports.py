"""The base of the schemes that form their beams anew in each frame, from the users' reports."""

import warnings
from collections.abc import Callable
from typing import Any

import misolink as ml
from misolink_schemes.common import Array


class _Derived:
    """An attribute that follows from the options, unless a subclass or an instance sets it."""

    def __init__(self, derive: Callable[[Any], int | None]) -> None:
        self._derive = derive

    def __get__(self, scheme: object, owner: type) -> int | None:
        return self._derive(owner if scheme is None else scheme)


def _derived(derive: Callable[[Any], int | None]) -> Any:
    return _Derived(derive)


class OnReports(ml.Scheme):
    """A scheme of one slot that reads the current reports, or else the latest to be fed back."""

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default=None, init=False)
    csit: str = ml.option(ml.options.choice, ("current", "outdated"), default="current")

    delay = _derived(lambda self: 0 if self.csit == "current" else None)
    history = _derived(lambda self: 0 if self.csit == "current" and self.delay == 0 else 1)

    def __post_init__(self) -> None:
        if self.precoder and type(self).transmit.__module__.startswith("misolink_schemes."):
            text = f"{type(self).__name__} takes its private beams from the reports, not a precoder"
            warnings.warn(text, ml.InputWarning, stacklevel=5)  # whoever calls the constructor
        super().__post_init__()

    def reports(self, frame: ml.Frame) -> list[Array]:
        """Each user's channel as the transmitter knows it, shape (antennas, frames)."""
        return [frame.channel(user, -self.history) for user in range(len(frame.symbols))]
