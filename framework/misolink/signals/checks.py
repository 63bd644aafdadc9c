"""Checks of the arrays that users' code returns."""

from typing import Any

import numpy as np

from misolink.arrays import Array
from misolink.errors import ComponentError


def numeric(given: object, dtype: type, source: str, what: str) -> Array:
    """Convert what a component returned to an array of `dtype`, and refuse all but finite numbers.

    Args:
        source: the method that returned it, for the error message, such as "Lmmse.rate".
        what: the name of the values, for the error message, such as "rates".
    """
    try:
        values = np.array(given)
    except ValueError:
        raise ComponentError(f"{source} gave {what} of uneven shapes") from None
    if values.dtype.kind not in "biufc":
        raise ComponentError(f"{source} must give {what} as numbers, not {given!r}")
    if not np.isfinite(values).all():
        raise ComponentError(f"{source} gave {what} with NaN or infinity")
    if dtype is float and values.dtype.kind == "c":
        if (abs(values.imag) > 1e-9 * abs(values.real)).any():
            raise ComponentError(f"{source} gave complex {what}; they must be real")
        values = values.real
    return values.astype(dtype, copy=False)


def check_shape(values: Any, expected: tuple[int, ...], source: str, what: str, axes: str) -> None:
    """Refuse an array from a component unless it has the `expected` shape.

    The error message names the method `source`, `what` it returned and the meaning of the `axes`.
    """
    if np.shape(values) != expected:
        raise ComponentError(
            f"{source} gave {what} of shape {np.shape(values)}; expected {expected}: {axes}"
        )
