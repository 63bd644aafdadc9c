"""Baselines for any number of users."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

import misolink as ml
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
        known = np.array([frame.channel(k, -self.history) for k in range(len(frame.symbols))])
        # Unit rows, so that a weak user is not mistaken for a lost rank.
        rows = _unit(known.conj().transpose(2, 0, 1), axis=2)
        beams = _unit(np.linalg.pinv(rows, 1e-12), axis=1).T
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))


@attrs.frozen(slots=False)
class TDMA(Allocated):
    """Users take turns at full power: x_k = w_k s_k, by default on their dominant eigenvector."""

    precoder: Any = "dominant"

    def layout(self, users: int, antennas: int) -> ml.Layout:
        return attrs.evolve(super().layout(users, antennas), slots=users)

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        for beam, symbol in zip(frame.beams, frame.symbols, strict=True):
            yield beam @ symbol


def _unit(vectors: Any, axis: int) -> Any:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=axis, keepdims=True), 1e-300)
