"""Large arrays, cells and many users: CPU time as a ratio to that of a plain NumPy script."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from timing import least_seconds

import misolink as ml

SNR_DB = 10
BUDGET = 10 ** (SNR_DB / 10)
BATCH = 250  # frames, about the fastest for the plain script


def rayleigh(rng, *shape):
    return np.sqrt(0.5) * rng.standard_normal((*shape[:-1], 2 * shape[-1])).view(complex)


def zero_forcing_rate(rows):
    """Return the mean sum rate for channels of shape (frames, users, antennas)."""
    users = rows.shape[1]
    conjugates = rows.conj()
    precoder = rows.transpose(0, 2, 1)
    precoder = precoder @ np.linalg.inv(conjugates @ precoder)
    precoder /= np.linalg.norm(precoder, axis=1)[:, None]
    received = BUDGET / users * abs(conjugates @ precoder) ** 2
    wanted = received.diagonal(axis1=1, axis2=2)
    sinr = wanted / (received.sum(axis=2) - wanted + 1)
    return users * np.log2(1 + sinr).mean()


def script_for_iid(antennas, users, frames):
    rng = np.random.default_rng(1)
    batches = range(frames // BATCH)
    return np.mean([zero_forcing_rate(rayleigh(rng, BATCH, users, antennas)) for _ in batches])


def script_for_cell(antennas, users, frames, drops):
    """Follow the defaults of `CellChannel`."""
    rng = np.random.default_rng(1)
    offsets, weights = np.polynomial.legendre.leggauss(antennas + 32)
    total = 0
    for _ in range(drops):
        distances = np.sqrt(rng.uniform((35 / 250) ** 2, 1, users))
        gains = 10 ** (rng.normal(0, 8, users) / 10) / distances**3.76
        sines = np.sin(np.radians(np.add.outer(rng.uniform(-60, 60, users), 10 * offsets)))
        rays = np.exp(-1j * np.pi * sines[:, None] * np.arange(antennas)[:, None])
        strengths, modes = np.linalg.eigh(0.5 * weights * rays @ rays.conj().transpose(0, 2, 1))
        scales = np.sqrt(np.maximum(strengths, 0) * gains[:, None])
        channels = (modes * scales[:, None]) @ rayleigh(rng, users, antennas, frames)
        total += zero_forcing_rate(np.moveaxis(channels, 2, 0))
    return total / drops


def script_for_scheduler(antennas, users, frames):
    channels = rayleigh(np.random.default_rng(1), frames, users, antennas)
    gains = np.sum(abs(channels) ** 2, axis=2)
    return np.log2(1 + BUDGET * gains.max(axis=1)).mean()


class Scheduler(ml.Scheme):
    """Serve the strongest user of each frame on its matched beam."""

    delay = 0

    def transmit(self, frame):
        channels = np.array([frame.channel(k, 0) for k in range(len(frame.symbols))])
        lengths = np.linalg.norm(channels, axis=1)
        winner = lengths.argmax(axis=0)
        x = 0
        for user, symbol in enumerate(frame.symbols):
            x = x + (winner == user) * channels[user] / lengths[user] * symbol
        yield x


def simulated(scheme, antennas, users, frames, drops=None):
    channel = ml.ExponentialChannel(antennas, 0, users=users)
    if drops:
        channel = ml.CellChannel(antennas, users=users, geometries=drops)
    return ml.Simulator(channel, scheme, seed=1).run(SNR_DB, frames, progress=False)[0]


# The name, the target, the plain script, the scheme, and antennas, users, frames and drops.
JOBS = [
    ("ZF, 4 x 4", 1, script_for_iid, "zf", (4, 4, 100_000)),
    ("ZF, 64 x 16", 2, script_for_iid, "zf", (64, 16, 5000)),
    ("ZF, 128 x 32", 2, script_for_iid, "zf", (128, 32, 2000)),
    ("cell, 8 x 4", 3, script_for_cell, "zf", (8, 4, 200, 300)),
    ("cell, 64 x 16", 2, script_for_cell, "zf", (64, 16, 200, 10)),
    ("scheduler, 64 users", 8, script_for_scheduler, Scheduler(), (4, 64, 5000)),
    ("scheduler, 256 users", 8, script_for_scheduler, Scheduler(), (4, 256, 2000)),
    ("scheduler, 1024 users", "none", script_for_scheduler, Scheduler(), (4, 1024, 2000)),
]


def main():
    print(f"{'job':22} {'ratio':>6} {'target':>7} {'us a frame':>11}  sum rates")
    for name, target, script, scheme, size in JOBS:
        ours, theirs = partial(simulated, scheme, *size), partial(script, *size)
        point, plain_rate = ours(), theirs()
        assert abs(point.sum_rate - plain_rate) < 3 * point.sum_rate_ci95, name
        seconds, plain_seconds = least_seconds(ours, theirs, rounds=3)
        per_frame = 1e6 * seconds / (point.frames * point.geometries)
        print(
            f"{name:22} {seconds / plain_seconds:6.2f} {target:>7} {per_frame:11.1f}  "
            f"{point.sum_rate:.2f} and {plain_rate:.2f}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
