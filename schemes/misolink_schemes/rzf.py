"""Regularised zero-forcing."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.beams.zero_forcing import zero_forcing
from misolink_schemes.reports import OnReports


class RZF(OnReports):
    """Regularised zero-forcing, which trades interference between the users against noise.

    The beams are the columns of H (H^H H + (K / P) I)^-1, scaled to norm 1. H has the K users'
    reported channels as columns, and P is the budget. There may be more users than antennas.

    Source: Peel, Hochwald and Swindlehurst, "A vector-perturbation technique for near-capacity
    multiantenna multiuser communication, Part I", IEEE Trans. Commun., 2005.

    Args:
        csit: which report to use, "current" or "outdated", as in `ZF`.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, RZF(), seed=1)
    >>> simulator.run(0, 2000, progress=False).sum_rate.round(1)
    array([2.7])
    """

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        users = len(frame.symbols)
        beams = zero_forcing(self.reports(frame), regularization=users / frame.budget)
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))
