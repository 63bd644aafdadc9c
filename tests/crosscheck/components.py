"""Schemes, channels and metrics as users write them."""

from functools import cache

import attrs
import numpy as np
from scipy.signal import lfilter

import misolink as ml
from misolink_schemes import zero_forcing

RECORDED_SAMPLES = 50_000


class Scheduler(ml.Scheme):
    """Serves only the strongest user of each frame, with a matched beam."""

    delay = 0

    def transmit(self, frame):
        h = np.array([frame.channel(user, 0) for user in range(len(frame.symbols))])
        norms = np.linalg.norm(h, axis=1)
        best = norms.argmax(axis=0)
        yield sum((best == k) * h[k] / norms[k] * s for k, s in enumerate(frame.symbols))


class Superposition(ml.Scheme):
    """Textbook NOMA on one antenna: B's message is a layer, which A decodes before its own."""

    streams = (1, 0)
    common_streams = (ml.Common("AB", owner="B"),)

    def transmit(self, frame):
        yield frame.antenna(0) * (0.5 * frame.symbols[0][0] + frame.common[0])


class RankedSuperposition(ml.Scheme):
    """Superposition in which the user with the higher mean gain has the private stream."""

    streams = 1
    common_streams = (ml.Common("AB", owner="B"),)
    order_by_gain = True

    def transmit(self, frame):
        private = frame.symbols[frame.order[0]][0]
        yield frame.antenna(0) * (0.5 * private + frame.common[0])


class TwoLayers(ml.Scheme):
    """Rate splitting with a layer for all users, and one for each pair."""

    precoder = "slnr"
    common_streams = ("ABCD", "AB", "CD")

    def transmit(self, frame):
        private = sum(beams @ s for beams, s in zip(frame.beams, frame.symbols, strict=True))
        yield 0.3 * private + frame.common_beams @ frame.common


class OneBeam(ml.Scheme):
    """Gives each user a slot, with a strong and a weak stream on the same antenna."""

    streams = 2

    def layout(self, users, antennas):
        return attrs.evolve(super().layout(users, antennas), slots=users)

    def transmit(self, frame):
        for strong, weak in frame.symbols:
            yield frame.antenna(0) * (strong + 0.38 * weak)


class Relay(ml.Scheme):
    """Serves two users at once, and then resends the sum of what they overheard."""

    slots = 2
    streams = (1, 1)
    precoder = "dominant"

    def transmit(self, frame):
        to_a = frame.beams[0] @ frame.symbols[0]
        to_b = frame.beams[1] @ frame.symbols[1]
        yield to_a + to_b
        overheard = frame.heard(0, 0, to_b) + frame.heard(1, 0, to_a)
        yield frame.antenna(0) * overheard / np.sqrt(frame.path_gain)


class Distorted(ml.Scheme):
    """Rate splitting, with a noise stream on each antenna."""

    precoder = "slnr"
    common_streams = 1

    def layout(self, users, antennas):
        return attrs.evolve(super().layout(users, antennas), noise_streams=antennas)

    def transmit(self, frame):
        private = sum(beams @ s for beams, s in zip(frame.beams, frame.symbols, strict=True))
        yield 0.5 * private + frame.common_beams @ frame.common + 0.1 * frame.noise


class NoisyRelay(Relay):
    """A relay with one noise stream in both slots, which the second conjugates with the rest."""

    noise_streams = 1

    def transmit(self, frame):
        slots = super().transmit(frame)
        noise = 0.2 * frame.antenna(0) * frame.noise[0]
        yield next(slots) + noise
        yield (next(slots) + noise).conj()


class PowerControl(ml.Scheme):
    """Matched beams that share the budget of each frame by the users' gains."""

    delay = 0
    allocator = "unit"

    def transmit(self, frame):
        h = np.array([frame.channel(user, 0) for user in range(len(frame.symbols))])
        beams = h * np.sqrt(frame.budget / np.sum(abs(h) ** 2, axis=(0, 1)))
        yield sum(beam * s for beam, s in zip(beams, frame.symbols, strict=True))


class Fractions(Superposition):
    """Superposition with fixed fractions of the power."""

    allocator = {"type": "fractions", "values": (0.4, 0.6)}  # noqa: RUF012


class BothReports(ml.Scheme):
    """Has current CSIT, but precodes in its second slot on what it knows of the first."""

    slots = 2
    delay = 0
    slot_times = (0, 1)

    def transmit(self, frame):
        yield 0
        reports = [frame.channel(user, 0) for user in range(len(frame.symbols))]
        beams = zero_forcing(reports)
        yield sum(beam * s for beam, s in zip(beams, frame.symbols, strict=True))


class Street(ml.Channel):
    """Users at random angles, in block fading that only this outer class declares."""

    geometries = 2
    random_geometries = True

    def __init__(self, antennas, users, coherence_slots, spread_deg):
        super().__init__()
        self.antennas = antennas
        self.users = users
        self.coherence_slots = coherence_slots
        self.spread_deg = spread_deg

    def geometry(self, index, rng):
        angles = rng.uniform(-60, 60, self.users)
        gains = rng.uniform(-8, 0, self.users)
        return ml.OneRingChannel(
            self.antennas, angle_deg=angles, spread_deg=self.spread_deg, gain_db=gains
        )


class Shadowed(ml.Channel):
    """Two users, who are 30 dB weaker in a share of the geometries: at random, or in the first."""

    def __init__(self, geometries, share, random_geometries):
        super().__init__()
        self.geometries = geometries
        self.share = share
        self.random_geometries = random_geometries

    def geometry(self, index, rng):
        position = rng.random() if self.random_geometries else index / self.geometries
        gain_db = -30 if position < self.share else 0
        return ml.ExponentialChannel(2, 0.9, (0.3, 2.4), gain_db=gain_db)


class OneGeometry(ml.Channel):
    """One fixed geometry of a channel that has many, optionally with its users in reverse."""

    def __init__(self, channel, reverse):
        super().__init__()
        self.channel = channel
        self.reverse = reverse
        self.coherence_slots = channel.coherence_slots

    def geometry(self, index, rng):
        chosen = self.channel.geometry(0, np.random.default_rng(1))
        return Reversed(chosen) if self.reverse else chosen


class Reversed(ml.Channel):
    """A channel with its users in reverse order."""

    def __init__(self, channel):
        super().__init__()
        self.channel = channel
        self.coherence_slots = channel.coherence_slots

    def covariances(self):
        return self.channel.covariances()[::-1]

    def draw(self, rng, times, frames):
        return self.channel.draw(rng, times, frames)[:, ::-1]


def gauss_markov(length, users, antennas, time_correlation, seed):
    """Draw consecutive samples of i.i.d. antennas in Gauss-Markov fading."""
    settling = 200
    shape = (settling + length, users, antennas, 2)
    white = np.random.default_rng(seed).standard_normal(shape) @ [1, 1j] / np.sqrt(2)
    innovation = np.sqrt(1 - time_correlation**2)
    return lfilter([innovation], [1, -time_correlation], white, axis=0)[settling:]


@cache
def drive(antennas, users, time_correlation, gain_db):
    """Return one long recording of Gauss-Markov fading."""
    samples = gauss_markov(RECORDED_SAMPLES, users, antennas, time_correlation, seed=0)
    return ml.RecordedChannel(samples, gain_db=gain_db)


def drive_model(antennas, users, time_correlation, gain_db):
    """Return the model that `drive` records."""
    return ml.ExponentialChannel(
        antennas, 0, users=users, time_correlation=time_correlation, gain_db=gain_db
    )


class Leakage(ml.Metric):
    """What the last user could decode of the first stream, divided by 1 plus the power."""

    def values(self, block):
        return [block.information(block.layout.users - 1, streams=0), block.power]

    def summary(self, means):
        return means[0] / (1 + means[1])


class RateOfA(ml.Metric):
    def values(self, block):
        return block.rates[0]
