"""The two-user schemes of Dai and Clerckx, and the MAT schemes that they compare with.

W and Q are the beams of users A and B, h and g their channels, and e1 the first antenna.
Each symbol carries its allocated amplitude.
"""

from collections.abc import Iterator
from typing import Any

import attrs

import misolink as ml
from misolink_schemes.common import SAMAT_POWERS, A, Allocated, B


@attrs.frozen(slots=False)
class SBF(Allocated):
    """Statistical beamforming, in one slot: x = w s_A + q s_B.

    With a precoder that allows it ("slnr", "dominant") it serves any number of users.
    """

    precoder: Any = "ge"

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        yield sum(beam @ symbol for beam, symbol in zip(frame.beams, frame.symbols, strict=True))


@attrs.frozen(slots=False)
class AMAT(Allocated):
    """Alternative MAT: both users' symbols at once, then what each user overheard.

    x1 = W s_A + Q s_B,  x2 = e1 h1^H Q s_B,  x3 = e1 g1^H W s_A.
    """

    precoder: Any = "org"

    slots = 3
    streams = (2, 2)
    frame_type = "amat"

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        u_a, u_b = frame.beams[A] @ frame.symbols[A], frame.beams[B] @ frame.symbols[B]
        yield u_a + u_b
        yield frame.antenna(0) * frame.heard(A, 0, u_b)
        yield frame.antenna(0) * frame.heard(B, 0, u_a)


@attrs.frozen(slots=False)
class _InTurn(Allocated):
    slots = 3
    streams = (2, 2)

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        yield frame.beams[A] @ frame.symbols[A]
        yield frame.beams[B] @ frame.symbols[B]
        yield frame.antenna(0) * (frame.heard(B, 0) + frame.heard(A, 1))


@attrs.frozen(slots=False)
class VMAT(_InTurn):
    """MAT with statistical beams; a reconstruction, as the paper cites it without a definition.

    x1 = W s_A,  x2 = Q s_B,  x3 = e1 (g1^H W s_A + h2^H Q s_B).
    """

    precoder: Any = "opt"


@attrs.frozen(slots=False)
class MAT(_InTurn):
    """The original scheme of Maddah-Ali and Tse: VMAT's frame, sent from the first two antennas."""

    precoder = "org"


@attrs.frozen(slots=False)
class SAMAT(Allocated):
    """Statistical AMAT: AMAT with extra, statistically beamformed symbols in slots 2 and 3.

    x1 = W s_A + Q s_B,
    x2 = sqrt(P5) e1 h1^H Q s_B + w3 s_A3 + q3 s_B3,
    x3 = sqrt(P8) e1 g1^H W s_A + w3 s_A4 + q3 s_B4.

    `powers` are the paper's P1 to P10. Precoder "we" is its case 1, and "ge" its case 2.
    """

    precoder: Any = "ge"
    allocator: Any = attrs.field(
        default=attrs.Factory(lambda self: "sqp" if self.powers is None else None, takes_self=True),
        kw_only=True,
    )

    slots = 3
    streams = (4, 4)
    beams_per_user = 3
    power_names = SAMAT_POWERS
    frame_type = "samat"

    def transmit(self, frame: ml.Frame) -> Iterator[Any]:
        (w1, w2, w3), (q1, q2, q3) = frame.beams.swapaxes(1, 2)
        (a1, a2, a3, a4), (b1, b2, b3, b4) = frame.symbols
        u_a, u_b, e1 = w1 * a1 + w2 * a2, q1 * b1 + q2 * b2, frame.antenna(0)
        yield u_a + u_b
        yield frame.gain("relay_A") * e1 * frame.heard(A, 0, u_b) + w3 * a3 + q3 * b3
        yield frame.gain("relay_B") * e1 * frame.heard(B, 0, u_a) + w3 * a4 + q3 * b4
