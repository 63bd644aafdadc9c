"""The use-and-then-forget bound of massive MIMO."""

from typing import Any

import numpy as np

import misolink as ml
from misolink_schemes.common import Array, abs2


class Hardening(ml.Metric):
    """The rate that each user achieves if its receiver knows only the mean of its gain.

    With g(k, s) the gain of stream s at user k, the rate in bit/s/Hz is

        log2(1 + |E g(k, k)|^2 / (1 + sum over s of E|g(k, s)|^2 - |E g(k, k)|^2)).

    This is the use-and-then-forget bound (Marzetta, Larsson, Yang and Ngo, "Fundamentals of Massive
    MIMO", 2016). It needs one slot, one private stream for each user and no common stream.

    >>> channel = ml.ExponentialChannel(64, 0, users=8)
    >>> simulator = ml.Simulator(channel, "mrt", seed=1, current_csit=ml.UplinkPilots(8, 0))
    >>> point = simulator.run(10, 500, metrics="hardening", progress=False)[0]
    >>> round(point.sum_rate), round(point.metric("hardening").value.sum())
    (25, 24)
    """

    def check(self, layout: ml.Layout) -> None:
        if layout.slots != 1:
            raise ml.InputError(f"it needs a frame of one slot, and this one has {layout.slots}")
        if layout.common_streams:
            raise ml.InputError("it needs a frame without common streams")
        if set(layout.streams) != {1}:
            raise ml.InputError(
                f"it needs one private stream for each user, and they have {layout.streams}"
            )

    def values(self, block: Any) -> Array:
        """Return three rows per user for each frame: Re g(k, k), Im g(k, k) and the total power."""
        wanted = []
        received = []
        for user in range(block.layout.users):
            gains = block.gains(user)[:, 0]
            wanted.append(gains[user].copy())  # A view would keep all the gains in memory.
            received.append(abs2(gains).sum(axis=0))
        return np.concatenate([np.real(wanted), np.imag(wanted), received])

    def summary(self, means: Array) -> Array:
        """Compute each user's rate from the means of the rows that `values` returns."""
        real, imaginary, received = means.reshape(3, -1)
        signal = real**2 + imaginary**2
        interference = np.maximum(received - signal, 0)
        rates: Array = np.log2(1 + signal / (1 + interference))
        return rates
