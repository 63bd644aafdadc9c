"""What the components of this package share: options, checks and SAMAT's order of powers."""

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


def design_frames(value: float) -> int:
    return ml.options.whole(value, "frames", 16)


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
