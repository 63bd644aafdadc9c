"""Rate splitting on statistics alone."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.beams.precoders import slnr_beams
from misolink_schemes.tuned import Tuned


class RSMA(Tuned):
    """Rate splitting, optimised on statistics: x = w_c s_c + the sum of w_k s_k.

    Every user decodes s_c first, and then its own s_k. It serves any number of users, and reads
    no feedback.

    Args:
        weights, objective, frames: as in `misolink.Optimized`.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 1.1))
    >>> point = ml.Simulator(channel, RSMA(), seed=1).run(30)[0]
    >>> round(point.sum_rate), bool(point.common_rate > 4)
    (12, True)
    """

    common_streams = 1
    beams_per_user = 1

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        private = sum(beam @ s for beam, s in zip(frame.beams, frame.symbols, strict=True))
        yield private + frame.common_beams @ frame.common

    def design(self, context: ml.Context) -> ml.Design:
        beams = slnr_beams(context.covariances, context.budget / context.users)[..., None]
        names = context.layout.stream_names
        first = names[: context.layout.common.start] or names  # the private streams, if any
        return self.tuned(context, [ml.Design(beams, np.isin(context.layout.power_names, first))])
