"""How one user's fading is correlated in time."""

from typing import NamedTuple, Self

import numpy as np

from misolink.arrays import Array
from misolink.channels.jakes import jakes_correlation, jakes_factor

ROWS_AT_ONCE = 32  # rows of Jakes's Cholesky factor in one matrix product


class Memory(NamedTuple):
    """The time correlation of one user's fading: a Gauss-Markov process, or Jakes's process.

    Attributes:
        rho: the correlation of neighbouring slots.
        doppler: the Doppler shift of Jakes's process in cycles per slot, or 0 for Gauss-Markov.
    """

    rho: float
    doppler: float = 0.0

    @classmethod
    def of_doppler(cls, hertz: float, slot_seconds: float, is_jakes: bool) -> Self:
        """Build either process from a Doppler shift, with rho = J0(2 pi hertz slot_seconds)."""
        from scipy.special import j0

        rho = float(j0(2 * np.pi * hertz * slot_seconds))
        return cls(rho, hertz * slot_seconds if is_jakes else 0.0)

    def correlation(self, lags: Array) -> Array:
        """Return the correlation between instants that are `lags` slots apart."""
        if self.doppler:
            return jakes_correlation(self.doppler, lags)
        return self.rho**lags

    def correlate(self, fading: Array, times: Array, order: list[int]) -> None:
        """Turn independent draws into draws with this time correlation, in place.

        Args:
            fading: the draws, with the times on the first axis. Those before `order[0]` may be
                left out.
            times: the instants, in slots.
            order: the indices of the times, going outwards from one of them. No draw depends on
                those that follow it in this order.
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
                correlation = self.rho ** abs(times[index] - times[neighbour])
                fading[index] *= np.sqrt(1 - correlation**2)
                fading[index] += correlation * fading[neighbour]


def _mix(factor: Array, fading: Array, places: list[int]) -> None:
    """Multiply the draws at `places` by a lower triangular factor, in place."""
    white = fading[places].view(float)
    for row, index in enumerate(places[:ROWS_AT_ONCE]):
        mixed = np.tensordot(factor[row, : row + 1], white[: row + 1], 1)
        fading[index] = mixed.view(complex)
    # Later rows go in groups, since reading all earlier draws once for each row would be slow.
    for start in range(ROWS_AT_ONCE, len(places), ROWS_AT_ONCE):
        stop = min(start + ROWS_AT_ONCE, len(places))
        mixed = np.tensordot(factor[start:stop, :stop], white[:stop], 1)
        fading[places[start:stop]] = mixed.view(complex)
