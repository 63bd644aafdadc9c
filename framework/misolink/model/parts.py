"""The abstract precoder and power allocator, and the checks of what they return."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array, read_only
from misolink.errors import ComponentError, InputError
from misolink.model.context import Context
from misolink.model.layout import Layout
from misolink.registry import short_name


class Part:
    """Something that a scheme holds."""

    def check(self, layout: Layout) -> None:
        """Raise `InputError`, with the reason, if this part does not fit such a frame."""


class Precoder(Part, ABC):
    """Turns statistics into unit-norm beams."""

    @abstractmethod
    def beams(self, context: Context) -> ArrayLike:
        """One matrix per user: shape (users, antennas, context.layout.beams_per_user).

        With one beam per user, shape (users, antennas) will do.
        """


class PowerAllocator(Part, ABC):
    """Turns statistics, beams and the budget into powers."""

    @abstractmethod
    def powers(self, context: Context, beams: Array) -> ArrayLike:
        """Linear powers relative to the noise, in the order of `context.layout.power_names`."""


def check_fit(kind: str, part: Part, layout: Layout, scheme: str) -> None:
    try:
        part.check(layout)
    except InputError as error:
        name = short_name(kind, part)
        raise InputError(f"{kind} '{name}' does not fit {scheme}: {error}") from None


def checked_beams(given: Any, context: Context, source: str) -> Array:
    expected = (context.users, context.antennas, context.layout.beams_per_user)
    beams = numeric(given, complex, source, "beams")
    if expected[2] == 1 and beams.shape == expected[:2]:
        beams = beams[..., None]
    check_shape(beams, expected, source, "beams", "(users, antennas, beams_per_user)")
    norms = np.linalg.norm(beams, axis=1)
    for user, beam in np.argwhere(abs(norms - 1) > 1e-6):
        raise ComponentError(
            f"{source}: beam {beam} of user {user} has norm {norms[user, beam]:.6g}; "
            "divide each beam by its norm, and leave power to the allocator"
        )
    return read_only(beams)


def checked_powers(given: Any, layout: Layout, source: str) -> Array:
    powers = numeric(given, float, source, "powers")
    names = ", ".join(layout.power_names)
    check_shape(powers, (len(layout.power_names),), source, "powers", f"one each for {names}")
    if (powers < 0).any():
        raise ComponentError(f"{source} gave a negative power: {powers.min():g}")
    return powers


def numeric(given: Any, dtype: type, source: str, what: str) -> Array:
    """A finite array of `dtype` from what a component returned."""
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
    if np.shape(values) != expected:
        raise ComponentError(
            f"{source} gave {what} of shape {np.shape(values)}; expected {expected}: {axes}"
        )
