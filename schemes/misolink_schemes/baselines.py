"""Baselines for any number of users."""

from collections.abc import Iterator
from typing import Any

import attrs

import misolink as ml
from misolink_schemes.beams.forcing import zero_forcing
from misolink_schemes.common import Allocated, word


def _csit(value: str) -> str:
    return word(value, "csit", ["current", "outdated"])


@attrs.frozen(slots=False)
class ZF(Allocated):
    """Zero-forcing, x = the sum of v_k s_k, with v_k the unit-norm columns of pinv(H^H).

    Args:
        csit: "current" is perfect CSIT, with delay 0. "outdated" uses the latest channel that was
            fed back, one feedback delay old.
    """

    csit: str = attrs.field(default="current", converter=_csit)

    def __attrs_post_init__(self) -> None:
        declared = {"delay": 0} if self.csit == "current" else {"history": 1}
        vars(self).update(declared)
        super().__attrs_post_init__()

    def layout(self, users: int, antennas: int) -> ml.Layout:
        if users > antennas:
            raise ml.InputError(f"ZF cannot separate {users} users with {antennas} antennas")
        return super().layout(users, antennas)

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        known = [frame.channel(k, -self.history) for k in range(len(frame.symbols))]
        beams = zero_forcing(known, self._regularization(frame))
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))

    def _regularization(self, frame: ml.Frame) -> float:
        return 0


@attrs.frozen(slots=False)
class RZF(ZF):
    """Regularised zero-forcing, on the unit columns of H (H^H H + (K / P) I)^-1."""

    def layout(self, users: int, antennas: int) -> ml.Layout:
        return ml.Scheme.layout(self, users, antennas)

    def _regularization(self, frame: ml.Frame) -> float:
        return len(frame.symbols) / frame.budget


@attrs.frozen(slots=False)
class TDMA(Allocated):
    """Users take turns at full power: x_k = w_k s_k, by default on their dominant eigenvector."""

    precoder: Any = "dominant"

    def layout(self, users: int, antennas: int) -> ml.Layout:
        return attrs.evolve(super().layout(users, antennas), slots=users)

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        for beam, symbol in zip(frame.beams, frame.symbols, strict=True):
            yield beam @ symbol
