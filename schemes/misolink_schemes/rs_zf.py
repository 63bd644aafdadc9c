"""Rate splitting over zero-forcing."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.common import Array
from misolink_schemes.zf import ZF


class RSZF(ZF):
    """Rate splitting over zero-forcing: x = v_c s_c + the sum of v_k s_k.

    The v_k are `ZF`'s beams, and v_c is the dominant left singular vector of the reports H.
    With reports whose error is P^-alpha, two users have the slope 1 + alpha.

    Args:
        csit: as in `ZF`.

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
            yield private + _dominant(np.array(self.reports(frame))) * frame.common[0]
        else:
            yield private


def _dominant(h: Array) -> Array:
    """H u over its norm, for the top eigenvector u of H^H H; the first antenna where H is 0."""
    gram = np.einsum("kmf,jmf->fkj", h.conj(), h)
    beam = np.einsum("kmf,fk->mf", h, np.linalg.eigh(gram)[1][..., -1])
    beam[0, ~beam.any(axis=0)] = 1
    unit: Array = beam / np.linalg.norm(beam, axis=0)
    return unit
