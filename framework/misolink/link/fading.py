"""One geometry's channel: its checked draws, and what is known of its structure in time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from misolink.arrays import Array, abs2, largest_gain, matrix_power, ratio, read_only
from misolink.components.channel import Channel
from misolink.components.covariance import checked_covariances
from misolink.errors import ComponentError, InputError
from misolink.link.streams import Purpose, RandomStreams
from misolink.parsing import whole
from misolink.signals.timing import Timing

Times = tuple[int, ...]

PROBE_BATCH = 99  # of design channels, on which a user's channel is examined
LONGEST_REPLAY = 2**24  # frames; a recording is taken to have at most so many


class Fading:
    """Draws have shape (times, users, antennas, frames). A fading block is drawn once."""

    def __init__(self, channel: Channel, streams: RandomStreams) -> None:
        self.channel = channel.geometry(streams.geometry, streams.rng(Purpose.GEOMETRY))
        self._streams, self._name = streams, type(self.channel).__name__
        self._correlations: dict[Times, Array] = {}
        self.coherence_slots = coherence_of(self.channel)
        covariances = self.channel.covariances()
        try:
            self.covariances = checked_covariances(covariances)
        except InputError as error:
            raise ComponentError(f"{self._name}.covariances: {error}") from None
        self.path_gain = largest_gain(self.covariances)

    def scored(self, times: Times, block: int, start: int, frames: int) -> Array:
        rng = self._streams.rng(Purpose.FADING, block)
        return self._drawn(lambda at: self.channel.replay(rng, at, frames, start), times, frames)

    def sample(self, times: Times, frames: int, batch: int) -> Array:
        """Design channels, which are independent of the scored ones."""
        rng = self._streams.rng(Purpose.DESIGN_FADING, batch)
        return self._drawn(lambda at: self.channel.draw(rng, at, frames), times, frames)

    def adjusted(self, times: Times, frames: int, batch: int, by_slot: bool) -> Array:
        """A sample whose covariance is exactly R: in each slot, or else over all of them.

        A map of its own for each slot would spoil the correlation between slots.
        """
        sample = self.sample(times, frames, batch)
        if frames < 2 * sample.shape[2]:
            return sample
        roots, inverses = self._roots
        white = inverses @ sample  # whitened first, so that weak eigenmodes survive the rounding
        measured = white @ white.conj().swapaxes(-1, -2) / frames
        measured = measured if by_slot else measured.mean(axis=0)
        return read_only(roots @ matrix_power(measured, -0.5) @ white)

    def real(self, times: Times, frames: int, batch: int, run: int) -> Array:
        """Channels that nothing has adjusted. A recording gives runs of its own frames."""
        if not self.is_recorded:
            return self.sample(times, frames, batch)
        run = min(run, length := self._recorded_frames(times))
        count, runs = -(-frames // run), length // run
        # Steps of the golden ratio spread any number of runs evenly over the recording.
        step = next(n for n in range(max(1, int(0.618 * runs)), runs + 1) if np.gcd(n, runs) == 1)
        starts = [(batch * count + n) * step % runs * run for n in range(count)]
        pieces = [self.scored(times, 0, start, run) for start in starts]
        return read_only(np.concatenate(pieces, axis=-1)[..., :frames])

    @property
    def is_recorded(self) -> bool:
        return type(self.channel).replay is not Channel.replay

    @property
    def is_serial(self) -> bool:
        """Whether a frame may depend on the one before, as in a recording."""
        if self.is_recorded or self.channel._slot_correlation(np.zeros(1, int)) is not None:
            return self.is_recorded
        h = self._centred((0,))[0]
        return bool(_significant(h[..., 1:], h[..., :-1]).any())

    @property
    def is_independent_rayleigh(self) -> bool:
        """Whether it is known to be Gaussian with no mean, and independent between blocks."""
        times = np.array([0, self.coherence_slots])
        known = self.channel._slot_correlation(times)
        return known is not None and not known[0, 1] and not self.channel._has_mean

    def correlation(self, times: Times) -> Array:
        """E[h(s) h(t)^*] / E|h|^2 about the mean, shape (users, times s, times t)."""
        if times not in self._correlations:
            found = self.channel._slot_correlation(np.array(times))
            if found is None:
                h = self._centred(times)
                found = np.array([[_significant(now, then) for then in h] for now in h])
                found = found.transpose(2, 0, 1)
            shape = len(self.covariances), len(times), len(times)
            self._correlations[times] = np.broadcast_to(found, shape)
        return self._correlations[times]

    def has_memory(self, times: Times) -> bool:
        """Whether different fading blocks among these times are correlated."""
        starts = tuple(sorted(set(Timing(times, self.coherence_slots).block_starts)))
        return len(starts) > 1 and bool(np.triu(self.correlation(starts), 1).any())

    @property
    def drifts_within_blocks(self) -> bool:
        """Whether a user's `draw` changes slowly over a block, in which a run holds it still."""
        if self.coherence_slots == 1 or self.channel._slot_correlation(np.arange(2)) is not None:
            return False
        h = np.asarray(self.channel.draw(np.random.default_rng(0), np.arange(2), 1024))
        first, second = h - h.mean(axis=-1, keepdims=True)
        return not np.array_equal(first, second) and bool(_significant(first, second).any())

    def _centred(self, times: Times) -> Array:
        frames = min(max(2**22 // (len(times) * self.covariances[..., 0].size), 256), 8192)
        h = self.sample(times, frames, PROBE_BATCH)
        centred: Array = h - h.mean(axis=-1, keepdims=True)
        return centred * (abs(centred) > 1e-9 * abs(h))

    def _recorded_frames(self, times: Times) -> int:
        """Found by bisection, since `replay` is all that a recording has to offer."""
        low, high = 1, LONGEST_REPLAY
        while low < high:
            try:
                self.scored(times, 0, (middle := (low + high + 1) // 2) - 1, 1)
                low = middle
            except (ValueError, LookupError):
                high = middle - 1
        return low

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        return matrix_power(self.covariances, 0.5), matrix_power(self.covariances, -0.5)

    def _drawn(self, draw: Callable[[Array], Array], times: Times, frames: int) -> Array:
        starts = Timing(times, self.coherence_slots).block_starts
        distinct = list(dict.fromkeys(starts))
        drawn, expected = (
            draw(np.array(distinct)),
            (len(distinct), *self.covariances.shape[:2], frames),
        )
        if np.shape(drawn) != expected:
            raise ComponentError(
                f"{self._name}.draw returned shape {np.shape(drawn)}; "
                f"expected (times, users, antennas, frames) = {expected}"
            )
        fading = np.ascontiguousarray(drawn, dtype=complex)
        if not np.isfinite(np.vdot(fading, fading)):
            raise ComponentError(f"{self._name}.draw returned NaN or infinity")
        if len(distinct) < len(times):
            fading = fading[list(map(distinct.index, starts))]
        return read_only(fading.view())


def coherence_of(channel: Channel) -> int:
    return whole(channel.coherence_slots, f"{type(channel).__name__}.coherence_slots")


def _significant(first: Array, second: Array) -> Array:
    """Each user's correlation of two (users, antennas, frames); 0 within five standard errors."""
    energy = np.sqrt(abs2(first).sum(axis=(1, 2)) * abs2(second).sum(axis=(1, 2)))
    products = (first * second.conj()).sum(axis=1)
    total = products.sum(axis=1)
    return ratio(total * (abs2(total) > 25 * abs2(products).sum(axis=1)), energy)
