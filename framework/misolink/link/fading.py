"""One geometry's channel: its checked draws, and what is known of its structure in time."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from misolink.arrays import Array, largest_gain, matrix_power, read_only
from misolink.components.channel import Channel, fading_model
from misolink.components.covariance import checked_covariances
from misolink.errors import ComponentError, InputError
from misolink.link import moments
from misolink.link.large_draws import adjusted_in_chunks, deferred_draws, require_channels
from misolink.link.moments import Change, LineOfSight
from misolink.link.streams import Purpose, RandomStreams
from misolink.parsing import whole
from misolink.signals.deferred import Channels, DeferredChannels, is_too_large
from misolink.signals.timing import Timing

Times = tuple[int, ...]

PROBE_BATCH = 99  # of design channels, on which a user's channel is examined
LONGEST_REPLAY = 2**24  # frames; a recording is taken to have at most so many
PROBE_RUNS = 64  # of consecutive frames, on which a long recording is examined


class Fading:
    """Draws have shape (times, users, antennas, frames). A fading block is drawn once."""

    def __init__(self, channel: Channel, streams: RandomStreams) -> None:
        self.channel = channel.geometry(streams.geometry, streams.rng(Purpose.GEOMETRY))
        self._streams, self._name = streams, type(self.channel).__name__
        self._changes: dict[tuple[Times, int, int], Change] = {}
        self._memories: dict[Times, bool] = {}
        self._mixers: dict[Times, Array | None] = {}
        self._lengths: dict[Times, int] = {}
        covariances = self.channel.covariances()
        try:
            self.covariances = checked_covariances(covariances)
        except InputError as error:
            raise ComponentError(f"{self._name}.covariances: {error}") from None
        self.path_gain = largest_gain(self.covariances)
        self.model = fading_model(self.channel)
        self.coherence_slots = coherence_of(self.channel)
        outer_slots = coherence_of(channel)
        if self.coherence_slots == 1 < outer_slots and not self.is_modelled_with_memory:
            self.coherence_slots = outer_slots

    def scored(self, times: Times, block: int, start: int, frames: int) -> Array:
        rng = self._streams.rng(Purpose.FADING, block)
        return self._drawn(lambda at: self.channel.replay(rng, at, frames, start), times, frames)

    def block(self, times: Times, block: int, start: int, frames: int) -> Channels:
        """Return `scored`, deferred if it is large."""
        deferred = self._deferred(Purpose.FADING, block, times, frames)
        return self.scored(times, block, start, frames) if deferred is None else deferred

    def sample(self, times: Times, frames: int, batch: int) -> Array:
        """Design channels, which are independent of the scored ones."""
        drawn = self._design_draws(times, frames, batch)
        mixer = self._mixer(times) if self.is_recorded else None
        if mixer is None:
            return drawn
        return read_only(moments.mix_times(mixer, drawn))

    def adjusted(self, times: Times, frames: int, batch: int, by_slot: bool) -> Channels:
        """A sample whose covariance is exactly R: in each slot, or else over all of them.

        A map of its own for each slot would spoil the correlation between slots.
        """
        sample = self._large_sample(times, frames, batch)
        if frames < 2 * sample.shape[2]:
            return sample
        roots, inverses = self._roots
        if isinstance(sample, DeferredChannels):
            return adjusted_in_chunks(sample, roots, inverses, by_slot)
        white = inverses @ sample  # whitened first, so that weak eigenmodes survive the rounding
        measured = white @ white.conj().swapaxes(-1, -2) / frames
        measured = measured if by_slot else measured.mean(axis=0)
        return read_only(roots @ matrix_power(measured, -0.5) @ white)

    def real(self, times: Times, frames: int, batch: int, run: int) -> Channels:
        """Channels that nothing has adjusted. A recording gives runs of its own frames."""
        if not self.is_recorded:
            return self._large_sample(times, frames, batch)
        length = max(self._recorded_frames(times), 1)
        run = min(run, length)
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
        if self.is_recorded or self.model is not None:
            return self.is_recorded
        h = moments.remove_mean(self._probe((0,)))[0]
        return bool(moments.correlation(h[..., 1:], h[..., :-1]).any())

    @property
    def is_independent_rayleigh(self) -> bool:
        """Whether it is known to be Gaussian with no mean, and independent between blocks."""
        if self.model is None or self.model.mean is not None:
            return False
        return not self.model.correlation([0], [self.coherence_slots]).any()

    @property
    def is_modelled_with_memory(self) -> bool:
        """Whether a built-in model correlates neighbouring slots."""
        return self.model is not None and bool(self.model.correlation([0], [1]).any())

    def change(self, times: Times, then: int, now: int) -> Change:
        """Return how the channel changes between two instants, given by their places in `times`."""
        if not self.is_recorded:  # which samples a recording plays depends on the whole frame
            starts = self._starts(times)
            times = tuple(sorted({starts[then], starts[now]}))
            then = times.index(starts[then])
            now = times.index(starts[now])
        key = times, then, now
        if key not in self._changes:
            self._changes[key] = self._change(times, then, now)
        return self._changes[key]

    def has_memory(self, times: Times) -> bool:
        """Whether different fading blocks among these times are correlated."""
        starts = tuple(sorted(set(self._starts(times))))
        if len(starts) < 2:
            return False
        if starts not in self._memories:
            if self.model is not None:
                found = bool(self.model.correlation(starts[:-1], starts[1:]).any())
            else:
                found = self._shows_memory(self._probe(starts))
            self._memories[starts] = found
        return self._memories[starts]

    @property
    def drifts_within_blocks(self) -> bool:
        """Whether a user's `draw` changes slowly over a block, in which a run holds it still."""
        if self.coherence_slots == 1 or self.model is not None:
            return False
        h = np.asarray(self.channel.draw(np.random.default_rng(0), np.arange(2), 1024))
        first, second = h - h.mean(axis=-1, keepdims=True)
        return not np.array_equal(first, second) and bool(moments.correlation(first, second).any())

    def _change(self, times: Times, then: int, now: int) -> Change:
        correlation = np.ones(len(self.covariances))
        if self.model is not None:
            correlation = correlation * self.model.correlation([times[then]], [times[now]])[:, 0]
            if self.model.mean is None:
                return Change(correlation, None)
            mean = self.model.mean[..., None]
            scattered = self.covariances - mean @ mean.conj().swapaxes(1, 2)
            return Change(correlation, LineOfSight(mean, mean, scattered))
        h = self._probe(times)[[then, now]]
        starts = self._starts(times)
        if starts[then] != starts[now]:
            earlier, later = self._scattered(h)
            correlation = moments.correlation(later, earlier, self.is_recorded)
        return Change(correlation, moments.line_of_sight(h))

    def _shows_memory(self, h: Array) -> bool:
        """Look for a correlation of each instant with the one before it, and with the first."""
        scattered = self._scattered(h)
        pairs = [*pairwise(scattered), *((scattered[0], later) for later in scattered[2:])]
        return any(moments.correlation(one, two, self.is_recorded).any() for one, two in pairs)

    def _scattered(self, h: Array) -> Array:
        """Take off the mean. In a recording, what only looks like one is slow fading, and stays."""
        if self.is_recorded and not moments.has_mean(h):
            return h
        return moments.remove_mean(h)

    def _mixer(self, times: Times) -> Array | None:
        """Return what gives a recording's design draws its memory; None if they lack none."""
        if times not in self._mixers:
            self._mixers[times] = None
            starts = tuple(sorted(set(self._starts(times))))
            if len(starts) > 1 and self._recorded_frames(times) and self.has_memory(times):
                drawn = self._design_draws(starts, self._probe_frames(starts), PROBE_BATCH)
                if not self._shows_memory(drawn) and not moments.has_mean(drawn):
                    self._mixers[times] = moments.mixing_matrices(
                        self._probe(times), self._starts(times)
                    )
        return self._mixers[times]

    def _probe(self, times: Times) -> Array:
        """Return channels to measure on. Those of a recording are its own frames, in order."""
        frames = self._probe_frames(times)
        length = self._recorded_frames(times) if self.is_recorded else 0
        if not length:
            return self._design_draws(times, frames, PROBE_BATCH)
        if length <= frames:
            return self.scored(times, 0, 0, length)
        run = frames // PROBE_RUNS
        starts = np.linspace(0, length - run, PROBE_RUNS).astype(int).tolist()
        return np.concatenate([self.scored(times, 0, start, run) for start in starts], axis=-1)

    def _probe_frames(self, times: Times) -> int:
        return min(max(2**22 // (len(times) * self.covariances[..., 0].size), 256), 8192)

    def _design_draws(self, times: Times, frames: int, batch: int) -> Array:
        rng = self._streams.rng(Purpose.DESIGN_FADING, batch)
        return self._drawn(lambda at: self.channel.draw(rng, at, frames), times, frames)

    def _large_sample(self, times: Times, frames: int, batch: int) -> Channels:
        deferred = self._deferred(Purpose.DESIGN_FADING, batch, times, frames)
        return self.sample(times, frames, batch) if deferred is None else deferred

    def _deferred(
        self, purpose: Purpose, block: int, times: Times, frames: int
    ) -> DeferredChannels | None:
        """Return None if the draws are few, or if the channel can only draw all at once."""
        shape = (len(times), *self.covariances.shape[:2], frames)
        if self.model is None or not is_too_large(shape):
            return None
        rng = partial(self._streams.rng, purpose, block)
        return deferred_draws(self.model, rng, self._starts(times), shape)

    def _starts(self, times: Times) -> Times:
        return Timing(times, self.coherence_slots).block_starts

    def _recorded_frames(self, times: Times) -> int:
        """Count a recording's frames by bisection, since `replay` is all that it has to offer."""
        if times not in self._lengths:
            low, high = 0, LONGEST_REPLAY
            while low < high:
                middle = (low + high + 1) // 2
                try:
                    self.scored(times, 0, middle - 1, 1)
                    low = middle
                except (ValueError, LookupError):
                    high = middle - 1
            self._lengths[times] = low
        return self._lengths[times]

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        return matrix_power(self.covariances, 0.5), matrix_power(self.covariances, -0.5)

    def _drawn(self, draw: Callable[[Array], Array], times: Times, frames: int) -> Array:
        starts = self._starts(times)
        distinct = list(dict.fromkeys(starts))
        copies = 1 if self.model or self.is_recorded else 2  # a user's `draw` needs room to work
        require_channels((len(times), *self.covariances.shape[:2], frames), copies)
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
