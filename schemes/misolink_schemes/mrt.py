"""Maximum ratio transmission."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.common import Array
from misolink_schemes.reports import OnReports


class MRT(OnReports):
    """Maximum ratio transmission, which points each user's beam along its reported channel.

    It sends x = the sum of s_k h_k / ||h_k||, where h_k is user k's report. It is also called
    conjugate beamforming. There may be more users than antennas.

    Source: Lo, "Maximum ratio transmission", IEEE Trans. Commun., 1999.

    Args:
        csit: which report to use, "current" or "outdated", as in `ZF`.

    >>> channel = ml.ExponentialChannel(64, 0, users=8)
    >>> simulator = ml.Simulator(channel, MRT(), seed=1, current_csit=ml.UplinkPilots(8, 0))
    >>> simulator.run(10, 500, progress=False).sum_rate.round()
    array([25.])
    """

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        beams = map(_direction, self.reports(frame))
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))


def _direction(h: Array) -> Array:
    """Scale each frame's channel to norm 1. A channel of zeros gives the first antenna."""
    norms = np.linalg.norm(h, axis=0)
    is_zero = norms == 0
    beam: Array = h * (1 / np.where(is_zero, 1, norms))
    beam[0, is_zero] = 1
    return beam
