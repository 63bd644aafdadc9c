"""What a precoder, an allocator or a scheme's design step may know."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from misolink.arrays import Array
from misolink.signals.layout import Design
from misolink.signals.transmission import Transmitter


class Context:
    """The statistics and the budget for one geometry and SNR.

    Attributes:
        covariances: R_k, shape (users, antennas, antennas).
        users, antennas: K and M.
        budget: P, the mean total power per slot, linear and relative to the noise.
        layout: the scheme's frame.
        rng: a seeded generator, the same at every SNR.
    """

    def __init__(self, geometry: Any, sender: Transmitter, times: tuple[int, ...]) -> None:
        self.covariances = geometry.covariances
        self.users, self.antennas = geometry.users, geometry.antennas
        self.budget = sender.budget
        self.layout = sender.layout
        self.rng = geometry.design_rng()
        self._geometry = geometry
        self._sender = sender
        self._times = times

    def draw(self, frames: int, batch: int = 0) -> Array:
        """Design channels h, independent of the frames that are scored.

        Each `batch` is another fixed sample. From 2 * antennas frames on, the sample is adjusted
        so that its covariance in each slot is exactly R_k.

        Returns:
            Shape (history + slots, users, antennas, frames).
        """
        return self._geometry.design_sample(self._times, frames, batch)

    def spent(self, beams: ArrayLike, powers: ArrayLike, choice: str = "") -> float:
        """E||x||^2 per slot, relays included, found by running the scheme on design channels.

        It is exact where the power is quadratic in single channels, as for one relay hop.
        Otherwise it averages until the standard error is 0.03%, or over 32 large samples.
        """
        design = Design(beams, powers, choice)

        def mean_power(frames: int, batch: int) -> float:
            sample = self.draw(max(frames, 2 * self.antennas), batch)
            return float(self._sender.send(design, sample).power().mean())

        first, second = mean_power(256, 0), mean_power(256, 1)
        if not abs(first - second) > 1e-9 * first:
            return first
        means: list[float] = []
        for batch in range(2, 34):
            means.append(mean_power(32_768 // self.antennas, batch))
            if len(means) >= 8 and np.std(means) < 3e-4 * np.mean(means) * len(means) ** 0.5:
                break
        return float(np.mean(means))
