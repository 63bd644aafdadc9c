"""Zero-forcing."""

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
    """Zero-forcing, x = the sum of v_k s_k, with v_k the unit-norm columns of pinv(H^H).

    H holds the users' reports as columns. It serves as many users as there are antennas.
    A run warns if reports are parallel although the channels are not, as with shared pilots.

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
                f"{type(self).__name__} cannot separate {users} users with {antennas} "
                f"antenna{'s' * (antennas > 1)}. It needs as many antennas as users; "
                "rzf serves any number"
            )
        return super().layout(users, antennas)

    def design(self, context: ml.Context) -> ml.Design:
        if _some_are_alike(context.covariances):
            sample = context.sample(2)
            reports = sample.report(0, current=not self.history)
            if (_parallel(reports) & ~_parallel(sample.channels[0])).any():
                context.warnings.append(PARALLEL_REPORTS)
        return super().design(context)

    def transmit(self, frame: ml.Frame) -> Iterator[object]:
        beams = zero_forcing(self.reports(frame))
        yield sum(beam * symbol for beam, symbol in zip(beams, frame.symbols, strict=True))


def _some_are_alike(covariances: Array) -> bool:
    """Tell whether two covariances may be proportional, which parallel estimates need."""
    first_rows = covariances[:, 0].tolist()
    shapes = {round(abs(sum(row)) / (row[0].real or 1), 9) for row in first_rows}
    return len(shapes) < len(first_rows)


def _parallel(h: Array) -> Array:
    """Tell for each pair of users whether their vectors are parallel in all frames."""
    rows = h.transpose(2, 0, 1)
    products = abs(rows.conj() @ rows.swapaxes(1, 2)) ** 2
    energy = np.einsum("fkk->fk", products) ** 0.5
    parallel = products > (1 - 1e-12) * energy[:, :, None] * energy[:, None]
    np.einsum("fkk->fk", parallel)[:] = False
    return np.asarray(parallel.all(axis=0))
