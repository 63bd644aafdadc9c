"""How one user's fading is correlated in time."""

from typing import NamedTuple, Self

import numpy as np

from misolink.arrays import Array
from misolink.channels.jakes import jakes_correlation, jakes_factor

ROWS_AT_ONCE = 32


class Memory(NamedTuple):
    """A Gauss-Markov process, or Jakes's process if it has a Doppler shift.

    Attributes:
        rho: the correlation of neighbouring slots.
        doppler: in cycles per slot.
    """

    rho: float
    doppler: float = 0.0

    @classmethod
    def of_doppler(cls, hertz: float, slot_seconds: float, is_jakes: bool) -> Self:
        from scipy.special import j0

        rho = float(j0(2 * np.pi * hertz * slot_seconds))
        return cls(rho, hertz * slot_seconds if is_jakes else 0.0)

    def correlation(self, lags: Array) -> Array:
        return jakes_correlation(self.doppler, lags) if self.doppler else self.rho**lags

    def correlate(self, fading: Array, times: Array, order: list[int]) -> None:
        """Give independent draws this memory, in place.

        Args:
            fading: has the times on its first axis. It may lack all those before `order[0]`.
            order: the places of the times, outwards from one of them. No draw depends on those
                that follow it in this order.
        """
        skipped = len(times) - len(fading)
        places = [index - skipped for index in order[: len(fading)]]
        if self.doppler:
            factor = jakes_factor(self.doppler, tuple(int(times[index]) for index in order))
            _mix(factor, fading, places)
        elif self.rho:
            times = times[skipped:]
            for index in places[1:]:
                neighbour = index - 1 if index > places[0] else index + 1
                kept = self.rho ** abs(times[index] - times[neighbour])
                fading[index] *= np.sqrt(1 - kept**2)
                fading[index] += kept * fading[neighbour]


def _mix(factor: Array, fading: Array, places: list[int]) -> None:
    """Multiply the draws at `places` by a lower triangular factor, in place."""
    white = fading[places].view(float)
    for row, index in enumerate(places[:ROWS_AT_ONCE]):
        mixed = np.tensordot(factor[row, : row + 1], white[: row + 1], 1)
        fading[index] = mixed.view(complex)
    # A long history would read all earlier draws once for each row, which is slow.
    for start in range(ROWS_AT_ONCE, len(places), ROWS_AT_ONCE):
        stop = min(start + ROWS_AT_ONCE, len(places))
        mixed = np.tensordot(factor[start:stop, :stop], white[:stop], 1)
        fading[places[start:stop]] = mixed.view(complex)
