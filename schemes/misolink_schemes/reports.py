"""The base of the schemes that form their beams anew in each frame, from the users' reports."""

import warnings
from collections.abc import Callable
from typing import Any

import misolink as ml
from misolink_schemes.common import Array


class _Derived:
    """An attribute that is computed from a scheme's options, unless a subclass or instance sets it.

    Unlike a property, it can be overwritten on an instance, and it has a value on the class too.
    """

    def __init__(self, derive: Callable[[Any], int | None]) -> None:
        self._derive = derive

    def __get__(self, scheme: object, owner: type) -> int | None:
        return self._derive(owner if scheme is None else scheme)


def _derived(derive: Callable[[Any], int | None]) -> Any:
    """Return a `_Derived` attribute, typed so that it may override a plain attribute."""
    return _Derived(derive)


class OnReports(ml.Scheme):
    """The base of the one-slot schemes that compute their beams from the reported channels.

    With csit="current" a scheme reads the report of the present slot. With "outdated" it reads the
    latest report that was fed back, which is that of the slot before the frame.
    """

    precoder: ml.Spec[ml.Precoder] | None = ml.option(default=None, init=False)
    csit: str = ml.option(ml.options.choice, ("current", "outdated"), default="current")

    delay = _derived(lambda self: 0 if self.csit == "current" else None)
    history = _derived(lambda self: 0 if self.csit == "current" and self.delay == 0 else 1)

    def __post_init__(self) -> None:
        # A subclass with its own `transmit` may have a use for a precoder.
        if self.precoder and type(self).transmit.__module__.startswith("misolink_schemes."):
            text = f"{type(self).__name__} takes its private beams from the reports, not a precoder"
            # The warning points at the line that constructs the scheme.
            warnings.warn(text, ml.InputWarning, stacklevel=5)
        super().__post_init__()

    def reports(self, frame: ml.Frame) -> list[Array]:
        """Return each user's channel as the transmitter knows it, shape (antennas, frames)."""
        return [frame.channel(user, -self.history) for user in range(len(frame.symbols))]
