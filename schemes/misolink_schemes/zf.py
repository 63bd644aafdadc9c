"""Zero-forcing on the channels that the users report."""

from collections.abc import Iterator

import numpy as np

import misolink as ml
from misolink_schemes.beams.zero_forcing import zero_forcing
from misolink_schemes.common import Array
from misolink_schemes.reports import OnReports

PARALLEL_REPORTS = (
    "zero-forcing cannot separate users whose reports are parallel, as those of users who share an "
    "uplink pilot are in i.i.d. fading. Such users get one and the same beam. Give each user a "
    "pilot of its own, or use rzf or mrt"
)


class ZF(OnReports):
    """Zero-forcing, which makes each beam orthogonal to the other users' reported channels.

    It sends x = the sum of v_k s_k. The v_k are the columns of pinv(H^H), scaled to norm 1, and H
    has the users' reports as columns. It serves at most as many users as there are antennas. A run
    warns if reports are parallel although the channels are not, as happens with shared pilots.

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
            noun = "antennas" if antennas > 1 else "antenna"
            raise ml.InputError(
                f"{type(self).__name__} cannot separate {users} users with {antennas} {noun}. "
                "It needs as many antennas as users; rzf serves any number"
            )
        return super().layout(users, antennas)

    def design(self, context: ml.Context) -> ml.Design:
        """Return the usual design, and have the run warn if two users' reports are parallel."""
        if _may_be_proportional(context.covariances):
            # A few design frames show the true channels beside the transmitter's reports of them.
            sample = context.sample(frames=2)
            reports = sample.report(0, current=not self.history)
            only_reports_parallel = _parallel_pairs(reports) & ~_parallel_pairs(sample.channels[0])
            if only_reports_parallel.any():
                # The run gives the warning, since this design may be made in a worker process.
                context.warnings.append(PARALLEL_REPORTS)
        return super().design(context)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        beams = zero_forcing(self.reports(frame))
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))


def _may_be_proportional(covariances: Array) -> bool:
    """Tell cheaply whether two users' covariances may be multiples of each other.

    Only such users can have parallel channel estimates. The test compares one number per matrix
    that does not depend on its scale.
    """
    first_rows = covariances[:, 0].tolist()
    signatures = {round(abs(sum(row)) / (row[0].real or 1), 9) for row in first_rows}
    return len(signatures) < len(first_rows)


def _parallel_pairs(h: Array) -> Array:
    """Tell for each pair of different users whether their channels are parallel in all frames.

    `h` has the shape (users, antennas, frames), and the result (users, users).
    """
    rows = h.transpose(2, 0, 1)
    products = abs(rows.conj() @ rows.swapaxes(1, 2)) ** 2
    energy = np.einsum("fkk->fk", products) ** 0.5
    is_parallel = products > (1 - 1e-12) * energy[:, :, None] * energy[:, None]
    users = np.arange(len(h))
    is_parallel[:, users, users] = False
    return np.asarray(is_parallel.all(axis=0))
