"""Zero-forcing."""

from collections.abc import Iterator

import misolink as ml
from misolink_schemes.beams.zero_forcing import zero_forcing
from misolink_schemes.reports import OnReports


class ZF(OnReports):
    """Zero-forcing, x = the sum of v_k s_k, with v_k the unit-norm columns of pinv(H^H).

    H holds the users' reports as columns. It serves as many users as there are antennas.

    Args:
        csit: "current" reads the present slot, as `current_csit` reports it. "outdated" reads the
            latest channel that was fed back, as does a subclass that sets a `delay` above 0.

    >>> channel = ml.ExponentialChannel(4, (0.95, 0.9), (0.3, 2.4))
    >>> simulator = ml.Simulator(channel, ZF(), seed=1)
    >>> simulator.run(20, 2000, progress=False).sum_rate.round(1)
    array([13.9])
    """

    def layout(self, users: int, antennas: int) -> ml.Layout:
        if users > antennas:
            raise ml.InputError(
                f"ZF cannot separate {users} users with {antennas} antennas; rzf serves any number"
            )
        return super().layout(users, antennas)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        beams = zero_forcing(self.reports(frame))
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))
