"""Rate splitting over zero-forcing."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.common import Array
from misolink_schemes.zf import ZF


class RSZF(ZF):
    """Rate splitting over zero-forcing, which adds a stream that every user decodes first.

    It sends x = v_c s_c + the sum of v_k s_k. The v_k are the beams of `ZF`, and v_c is the
    dominant left singular vector of the matrix H of the reports. If the reports' error falls as
    P^-alpha, two users reach 1 + alpha degrees of freedom.

    Args:
        csit: which report to use, "current" or "outdated", as in `ZF`.

    >>> channel, noisy = ml.ExponentialChannel(2, 0), {"type": "noisy", "error": 0.1}
    >>> zf, split = ml.Simulator(channel, [ZF(), RSZF()], seed=1, current_csit=noisy).run(30)
    >>> round(zf.sum_rate), round(split.sum_rate)
    (7, 11)
    """

    allocator: ml.Spec[ml.PowerAllocator] | None = ml.option(default="ergodic", kw_only=True)

    common_streams = 1

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        (private,) = super().transmit(frame)
        if len(frame.common):
            common_beam = _dominant_direction(np.array(self.reports(frame)))
            yield private + common_beam * frame.common[0]
        else:
            yield private


def _dominant_direction(h: Array) -> Array:
    """Return the dominant left singular vector of each frame's channels, shape (antennas, frames).

    `h` has the shape (users, antennas, frames). A frame of zeros gives the first antenna.
    """
    gram = np.einsum("kmf,jmf->fkj", h.conj(), h)
    top_eigenvector = np.linalg.eigh(gram)[1][..., -1]
    beam = np.einsum("kmf,fk->mf", h, top_eigenvector)
    beam[0, ~beam.any(axis=0)] = 1
    unit: Array = beam / np.linalg.norm(beam, axis=0)
    return unit
