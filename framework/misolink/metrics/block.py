"""The read-only view of a block of frames that a user's metric is given."""

from collections.abc import Iterable
from numbers import Integral

import attrs
import numpy as np

from misolink.arrays import Array, read_only
from misolink.errors import InputError
from misolink.link.datasets import dataset_values
from misolink.link.measurement import Link
from misolink.signals.factor import Factor
from misolink.signals.layout import Layout

Streams = int | str | Iterable[int | str]


@attrs.frozen(eq=False, repr=False)
class MetricBlock:
    """The frames that a metric measures. They are on the last axis, and all arrays are read-only.

    Users and streams go by their index or their name. Rates are in bit/s/Hz per slot, and the
    noise has power 1.

    Attributes:
        budget: the transmit power budget P per slot, linear.
    """

    _link: Link
    _covariances: Array
    budget: float
    _frames: Array | slice = slice(None)  # which of the link's frames the metric sees

    def __repr__(self) -> str:
        return f"<MetricBlock of {len(self.power):,} frames>"

    @property
    def layout(self) -> Layout:
        """The slots, streams and layers of the scheme's frame."""
        return self._link.layout

    @property
    def covariances(self) -> Array:
        """Each user's channel covariance E[h h^H]. Shape (users, antennas, antennas)."""
        return read_only(self._covariances.copy())

    @property
    def rates(self) -> Array:
        """Each user's rate in each frame, as outage counts it. Shape (users, frames)."""
        return self._visible(self._link.user_rates)

    @property
    def private_rates(self) -> Array:
        """The rate of each user's private streams. Shape (users, frames)."""
        return self._visible(self._link.rates)

    @property
    def layer_rates(self) -> Array:
        """The rate at which each user can decode each layer of common streams.

        The shape is (layers, users, frames). It is NaN for a user who does not decode the layer.
        """
        return self._visible(dataset_values(self._link, "layer_rates"))

    @property
    def power(self) -> Array:
        """The transmit power ||x||^2 per slot, averaged over the symbols. Shape (frames,)."""
        return self._visible(self._link.power)

    @property
    def channels(self) -> Array:
        """The true channel vectors h. Shape (slots, users, antennas, frames)."""
        return self._visible(self._link.channel)

    def gains(self, user: int | str) -> Array:
        """Return a user's true effective channel. Shape (streams, slots, frames).

        The gains include the amplitudes, and noise streams come last. The sample of a slot that
        carries conjugated symbols is conjugated, as at the receiver.
        """
        link = self._link
        gains = _dense_gains(link, _index(user, self.layout.user_names, "user"))
        if link.phases is not None:  # a receiver knows the scrambling, and removes it
            gains[: len(link.phases)] *= link.phases.conj()[:, None]
        return read_only(gains[..., self._frames])

    def information(self, user: int | str, streams: Streams, cancelled: Streams = ()) -> Array:
        """Compute the rate at which a user could decode some streams jointly. Shape (frames,).

        The `cancelled` streams are gone, and all others are noise. This is the mutual information
        with Gaussian inputs on the true channel, less the time that any pilots take. Descriptions
        count once the layer that carries them is cancelled.
        """
        link = self._link
        wanted = self._stream_indices(streams)
        removed = self._stream_indices(cancelled)
        if wanted & removed:
            name = self.layout.all_names[min(wanted & removed)]
            raise InputError(f"the stream {name} cannot be both decoded and cancelled")
        rows = self.layout.slots
        carrier = link.schedule.carrier
        if carrier is None or removed.issuperset(self.layout.layers[carrier].streams):
            rows += len(link.sent.described)
        columns = []
        for column in link.true_columns(_index(user, self.layout.user_names, "user")):
            columns.append({row: gain for row, gain in column.items() if row < rows})
        others = sorted(set(range(len(columns))) - wanted - removed)
        noise = Factor.of_noise(rows).plus(columns[stream] for stream in others)
        received = noise.plus(columns[stream] for stream in sorted(wanted))
        bits = received.bits_over(noise)
        data_share = link.training.data_share if link.training else 1
        return self._visible(np.broadcast_to(bits * data_share / self.layout.slots, link.frames))

    def _stream_indices(self, streams: Streams) -> set[int]:
        if isinstance(streams, str) or not isinstance(streams, Iterable):
            streams = [streams]
        return {_index(stream, self.layout.all_names, "stream") for stream in streams}

    def _visible(self, values: Array) -> Array:
        """Copy the frames that the metric sees, since the link goes on to use the array."""
        return read_only(values[..., self._frames].copy())


def _dense_gains(link: Link, user: int) -> Array:
    """Gather a user's true gains into one array of shape (streams, slots, frames)."""
    slots = link.layout.slots
    beams = link.sent.stream_beams
    if beams is not None and not link.sent.conjugated:  # one product, for any number of streams
        h = link.channel[0, user].conj() * np.sqrt(beams.level)
        product: Array = np.einsum("smf,mf->sf", beams.beams, h)
        return product[:, None]
    columns = link.true_columns(user)
    gains = np.zeros((len(columns), slots, link.frames), complex)
    for stream, column in enumerate(columns):
        for row, gain in column.items():
            if row < slots:
                gains[stream, row] = gain
    return gains


def _index(given: object, names: tuple[str, ...], kind: str) -> int:
    """Return the index of a user or stream that is given by its name or index, or refuse it."""
    if isinstance(given, str) and given in names:
        return names.index(given)
    if isinstance(given, Integral) and not isinstance(given, bool) and 0 <= int(given) < len(names):
        return int(given)
    raise InputError(
        f"the frame has no {kind} {given!r}. Its {kind}s are {', '.join(names)}, "
        f"or 0 to {len(names) - 1}"
    )
