"""Regularised zero-forcing."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.beams.zero_forcing import zero_forcing
from misolink_schemes.reports import OnReports


class RZF(OnReports):
    """Regularised zero-forcing, on the unit-norm columns of H (H^H H + (K / P) I)^-1.

    H holds the K users' reports as columns. There may be more users than antennas.

    Args:
        csit: "current" or "outdated", as in `ZF`.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, RZF(), seed=1)
    >>> simulator.run(0, 2000, progress=False).sum_rate.round(1)
    array([2.7])
    """

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        beams = zero_forcing(self.reports(frame), len(frame.symbols) / frame.budget)
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))
