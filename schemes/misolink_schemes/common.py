"""What the components of this package share: options, checks and SAMAT's order of powers."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

import misolink as ml

Array: TypeAlias = NDArray[Any]

A, B = 0, 1

# P1 to P10. "relay_A" (P5) scales what user A overheard, and "relay_B" (P8) what B did.
SAMAT_POWERS = ("A1", "A2", "B1", "B2", "relay_A", "A3", "B3", "relay_B", "A4", "B4")
IS_RELAY = np.array([name.startswith("relay") for name in SAMAT_POWERS])


@attrs.frozen(slots=False, kw_only=True)
class Labelled(ml.Scheme):
    """The options of every scheme here."""

    receiver: Any = "mmse-sic"
    label: str | None = None

    def __attrs_post_init__(self) -> None:
        bases = [cls for cls in type(self).__mro__ if issubclass(cls, Labelled)]
        for cls in (cls for cls in bases if "__attrs_attrs__" not in vars(cls)):
            for name in attrs.fields_dict(cls).keys() & vars(cls).keys():
                if getattr(self, name) != vars(cls)[name]:
                    raise ml.InputError(
                        f"{cls.__name__} sets {name} in its class, where the constructor of its "
                        f"base overrides it; pass it instead: {cls.__name__}({name}=...)"
                    )
        super().__attrs_post_init__()


@attrs.frozen(slots=False, kw_only=True)
class Allocated(Labelled):
    """The options of a scheme whose powers come from an allocator, by default "equal"."""

    powers: Sequence[float] | None = None
    allocator: Any = None


def require_frame(layout: ml.Layout, frame_type: str) -> None:
    if layout.frame_type != frame_type:
        raise ml.InputError(f"it is made for the frame of {frame_type.upper()}")


def count(value: Any, name: str, least: int) -> int:
    """A whole-number option."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not number.is_integer() or isinstance(value, bool) or number < least:
        raise ml.InputError(f"{name} must be a whole number from {least}, not {value!r}")
    return int(value) if isinstance(value, int) else int(number)


def word(value: Any, name: str, options: Sequence[str]) -> str:
    """An option that is one of a few words, in any letter case."""
    spelling = str(value).casefold().replace("_", "-")
    if spelling not in options:
        raise ml.InputError(f"{name} must be {' or '.join(map(repr, options))}, not {value!r}")
    return spelling


def design_frames(value: float) -> int:
    return count(value, "frames", 16)


def user_weights(value: Any) -> tuple[float, ...]:
    try:
        weights = np.array(value.split(",") if isinstance(value, str) else value, dtype=float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if (
        weights.shape != (2,)
        or not np.isfinite(weights).all()
        or not 0 <= min(weights) < sum(weights)
    ):
        raise ml.InputError(f"weights must be two numbers from 0, not both 0; got {value!r}")
    return tuple(weights.tolist())
