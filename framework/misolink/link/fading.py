"""One geometry's channel: its checked draws, and its mean and correlation in time."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from misolink.arrays import Array, largest_gain, matrix_power, read_only
from misolink.components.channel import Channel, fading_model
from misolink.components.covariance import checked_covariances
from misolink.errors import ComponentError, InputError
from misolink.link import moments
from misolink.link.large_draws import adjust_in_chunks, deferred_draws, require_channels
from misolink.link.moments import Change, LineOfSight
from misolink.link.streams import Purpose, RandomStreams
from misolink.parsing import whole
from misolink.signals.deferred import Channels, DeferredChannels, is_too_large
from misolink.signals.timing import Timing

Times = tuple[int, ...]  # the instants of a frame, in channel uses

PROBE_BATCH = 99  # the batch of design channels on which a custom channel's statistics are measured
PROBE_VALUES = 2**22  # the number of channel coefficients that such a probe should have
PROBE_RUNS = 64  # a long recording is probed on so many runs of consecutive frames
LONGEST_REPLAY = 2**24  # the most frames that a recording is taken to have


class Fading:
    """The link's interface to one geometry of a `Channel`: it draws channels and checks them.

    Scored channels are those on which results are measured. Design channels are independent of
    them, and serve to choose beams, powers and codes. All draws have shape (times, users, antennas,
    frames), and instants within one fading block have the same channel.

    The mean and the correlation in time are read from a built-in channel's `model`. Those of a
    recording or a custom channel are measured on a sample, which is called a probe.
    """

    def __init__(self, channel: Channel, streams: RandomStreams) -> None:
        self.channel = channel.geometry(streams.geometry, streams.rng(Purpose.GEOMETRY))
        self._streams = streams
        self._name = type(self.channel).__name__
        self._changes: dict[tuple[Times, int, int], Change] = {}
        self._memories: dict[Times, bool] = {}
        self._mixings: dict[Times, Array | None] = {}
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

    def scored_channels(self, times: Times, block: int, start: int, frames: int) -> Array:
        """Draw a block of the channels on which results are measured.

        `block` is the block's number, and a recording is read from its frame `start` on.
        """
        rng = self._streams.rng(Purpose.FADING, block)
        return self._checked_draw(
            lambda at: self.channel.replay(rng, at, frames, start), times, frames
        )

    def block(self, times: Times, block: int, start: int, frames: int) -> Channels:
        """Return the channels of a block on which results are measured.

        A block that is too large for memory comes as `DeferredChannels`.
        """
        deferred = self._deferred(Purpose.FADING, block, times, frames)
        if deferred is not None:
            return deferred
        return self.scored_channels(times, block, start, frames)

    def sample(self, times: Times, frames: int, batch: int) -> Array:
        """Draw a batch of channels for designing, independent of those that give the results."""
        drawn = self._design_draws(times, frames, batch)
        mixing = self._mixing(times) if self.is_recorded else None
        if mixing is None:
            return drawn
        return read_only(moments.mix_times(mixing, drawn))

    def adjusted_sample(self, times: Times, frames: int, batch: int, by_slot: bool) -> Channels:
        """Draw design channels, and adjust them so that their sample covariance is exactly R.

        With `by_slot` this holds at each instant, and otherwise over all instants together, which
        keeps the correlation between them. A sample of too few frames is left as drawn.
        """
        sample = self._large_sample(times, frames, batch)
        if frames < 2 * sample.shape[2]:
            return sample
        roots, inverses = self._roots
        if isinstance(sample, DeferredChannels):
            return adjust_in_chunks(sample, roots, inverses, by_slot)
        white = inverses @ sample  # whitening first lets weak eigenmodes survive the rounding
        measured = white @ white.conj().swapaxes(-1, -2) / frames
        if not by_slot:
            measured = measured.mean(axis=0)
        return read_only(roots @ matrix_power(measured, -0.5) @ white)

    def real_sample(self, times: Times, frames: int, batch: int, run: int) -> Channels:
        """Draw channels to design with, without forcing their sample covariance to equal R.

        A recording gives its own frames, in runs of `run` consecutive ones.
        """
        if not self.is_recorded:
            return self._large_sample(times, frames, batch)
        length = max(self._recorded_frames(times), 1)
        run = min(run, length)
        wanted_runs = math.ceil(frames / run)
        recorded_runs = length // run
        step = _golden_step(recorded_runs)
        pieces = []
        for number in range(batch * wanted_runs, (batch + 1) * wanted_runs):
            start = number * step % recorded_runs * run
            pieces.append(self.scored_channels(times, 0, start, run))
        return read_only(np.concatenate(pieces, axis=-1)[..., :frames])

    @property
    def is_recorded(self) -> bool:
        """Whether the channel replays a recording, which it shows by having its own `replay`."""
        return type(self.channel).replay is not Channel.replay

    @property
    def is_serial(self) -> bool:
        """Whether a frame may depend on the one before, as in a recording."""
        if self.is_recorded:
            return True
        if self.model is not None:
            return False
        h = moments.remove_mean(self._probe((0,)))[0]
        return bool(moments.correlation(h[..., 1:], h[..., :-1]).any())

    @property
    def is_independent_rayleigh(self) -> bool:
        """Whether the channel is known to be zero-mean Gaussian with independent fading blocks."""
        if self.model is None or self.model.mean is not None:
            return False
        return not self.model.correlation([0], [self.coherence_slots]).any()

    @property
    def is_modelled_with_memory(self) -> bool:
        """Whether the channel is a built-in model in which neighbouring slots are correlated."""
        return self.model is not None and bool(self.model.correlation([0], [1]).any())

    def change(self, times: Times, then: int, now: int) -> Change:
        """Return how the channel at `times[now]` relates to that at `times[then]`.

        The result has their correlation, and their means if there is a line of sight.
        """
        # Only the two instants matter, except that a recording's samples depend on the whole frame.
        if not self.is_recorded:
            starts = self._starts(times)
            times = tuple(sorted({starts[then], starts[now]}))
            then = times.index(starts[then])
            now = times.index(starts[now])
        key = times, then, now
        if key not in self._changes:
            self._changes[key] = self._change(times, then, now)
        return self._changes[key]

    def has_memory(self, times: Times) -> bool:
        """Tell whether the channel is correlated between the fading blocks of these times."""
        starts = tuple(sorted(set(self._starts(times))))
        if len(starts) < 2:
            return False
        if starts not in self._memories:
            if self.model is not None:
                is_correlated = bool(self.model.correlation(starts[:-1], starts[1:]).any())
            else:
                is_correlated = self._shows_memory(self._probe(starts))
            self._memories[starts] = is_correlated
        return self._memories[starts]

    @property
    def drifts_within_blocks(self) -> bool:
        """Whether a custom channel's `draw` changes slowly, although it declares block fading."""
        if self.coherence_slots == 1 or self.model is not None:
            return False
        h = np.asarray(self.channel.draw(np.random.default_rng(0), np.arange(2), 1024))
        first, second = h - h.mean(axis=-1, keepdims=True)
        return not np.array_equal(first, second) and bool(moments.correlation(first, second).any())

    def _change(self, times: Times, then: int, now: int) -> Change:
        """Compute the result of `change`, from the fading model or else from sample channels."""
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
        """Tell whether any instant of h is correlated with the one before it, or with the first."""
        scattered = self._scattered(h)
        pairs = list(pairwise(scattered))
        pairs += [(scattered[0], later) for later in scattered[2:]]
        return any(moments.correlation(one, two, self.is_recorded).any() for one, two in pairs)

    def _scattered(self, h: Array) -> Array:
        """Return the scattered part of h, which is h less its mean.

        A recording keeps a mean that is not significant, since that is slow fading.
        """
        if self.is_recorded and not moments.has_mean(h):
            return h
        return moments.remove_mean(h)

    def _mixing(self, times: Times) -> Array | None:
        """Return matrices that give independent draws the time correlation of the recording.

        The result is None if the recording has no memory, or if its design channels already have
        memory or a mean.
        """
        if times not in self._mixings:
            self._mixings[times] = self._measure_mixing(times)
        return self._mixings[times]

    def _measure_mixing(self, times: Times) -> Array | None:
        """Measure a recording's correlation in time, as the matrices that `_mixing` returns."""
        starts = tuple(sorted(set(self._starts(times))))
        if len(starts) < 2 or not self._recorded_frames(times) or not self.has_memory(times):
            return None
        drawn = self._design_draws(starts, self._probe_frames(starts), PROBE_BATCH)
        if self._shows_memory(drawn) or moments.has_mean(drawn):
            return None
        return moments.mixing_matrices(self._probe(times), self._starts(times))

    def _probe(self, times: Times) -> Array:
        """Return channels on which to measure statistics. A recording gives its frames in order."""
        frames = self._probe_frames(times)
        length = self._recorded_frames(times) if self.is_recorded else 0
        if not length:
            return self._design_draws(times, frames, PROBE_BATCH)
        if length <= frames:
            return self.scored_channels(times, 0, 0, length)
        run = frames // PROBE_RUNS
        starts = np.linspace(0, length - run, PROBE_RUNS).astype(int).tolist()
        return np.concatenate(
            [self.scored_channels(times, 0, start, run) for start in starts], axis=-1
        )

    def _probe_frames(self, times: Times) -> int:
        """Choose how many frames to measure statistics on, which is fewer for a large array."""
        users, antennas = self.covariances.shape[:2]
        frames = PROBE_VALUES // (len(times) * users * antennas)
        return min(max(frames, 256), 8192)

    def _design_draws(self, times: Times, frames: int, batch: int) -> Array:
        """Draw a batch of design channels just as the channel's `draw` gives them."""
        rng = self._streams.rng(Purpose.DESIGN_FADING, batch)
        return self._checked_draw(lambda at: self.channel.draw(rng, at, frames), times, frames)

    def _large_sample(self, times: Times, frames: int, batch: int) -> Channels:
        """Draw channels to design with, as `DeferredChannels` if they are too large for memory."""
        deferred = self._deferred(Purpose.DESIGN_FADING, batch, times, frames)
        if deferred is not None:
            return deferred
        return self.sample(times, frames, batch)

    def _deferred(
        self, purpose: Purpose, block: int, times: Times, frames: int
    ) -> DeferredChannels | None:
        """Return channels that are drawn only when read, if the block is too large for memory.

        The result is None for a smaller block, and for a channel that is not a built-in model.
        """
        shape = (len(times), *self.covariances.shape[:2], frames)
        if self.model is None or not is_too_large(shape):
            return None
        rng = partial(self._streams.rng, purpose, block)
        return deferred_draws(self.model, rng, self._starts(times), shape)

    def _starts(self, times: Times) -> Times:
        """Return the time at which the fading block of each instant begins."""
        return Timing(times, self.coherence_slots).block_starts

    def _recorded_frames(self, times: Times) -> int:
        """Count a recording's frames, by bisection on whether `replay` can read a frame."""
        if times not in self._lengths:
            low = 0
            high = LONGEST_REPLAY
            while low < high:
                middle = (low + high + 1) // 2
                try:
                    self.scored_channels(times, 0, middle - 1, 1)
                    low = middle
                except (ValueError, LookupError):
                    high = middle - 1
            self._lengths[times] = low
        return self._lengths[times]

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The matrices R^(1/2) and R^(-1/2) of each user."""
        return matrix_power(self.covariances, 0.5), matrix_power(self.covariances, -0.5)

    def _checked_draw(self, draw: Callable[[Array], Array], times: Times, frames: int) -> Array:
        """Draw and check one channel for each fading block, and repeat it for the block's instants.

        `draw` takes an array of times, and returns the channels at those times.
        """
        starts = self._starts(times)
        distinct = list(dict.fromkeys(starts))
        copies = 1 if self.model or self.is_recorded else 2  # a user's `draw` needs room to work
        require_channels((len(times), *self.covariances.shape[:2], frames), copies)
        drawn = draw(np.array(distinct))
        expected = (len(distinct), *self.covariances.shape[:2], frames)
        if np.shape(drawn) != expected:
            raise ComponentError(
                f"{self._name}.draw returned shape {np.shape(drawn)}; "
                f"expected (times, users, antennas, frames) = {expected}"
            )
        fading = np.ascontiguousarray(drawn, dtype=complex)
        if not np.isfinite(np.vdot(fading, fading)):
            raise ComponentError(f"{self._name}.draw returned NaN or infinity")
        if len(distinct) < len(times):
            fading = fading[[distinct.index(start) for start in starts]]
        return read_only(fading.view())


def coherence_of(channel: Channel) -> int:
    """Return a channel's `coherence_slots`, and refuse anything but a positive whole number."""
    return whole(channel.coherence_slots, f"{type(channel).__name__}.coherence_slots")


def _golden_step(count: int) -> int:
    """Find a stride near 0.618 * count whose multiples, modulo `count`, visit every index.

    With this golden ratio, any number of steps is spread evenly over the circle.
    """
    step = max(1, int(0.618 * count))
    while math.gcd(step, count) != 1:
        step += 1
    return step
