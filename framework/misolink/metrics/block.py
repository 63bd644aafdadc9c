"""What a metric sees of a block of frames."""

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
        budget: P, linear.
    """

    _link: Link
    _covariances: Array
    budget: float
    _frames: Array | slice = slice(None)  # those of the link that the metric sees

    def __repr__(self) -> str:
        return f"<MetricBlock of {len(self.power):,} frames>"

    @property
    def layout(self) -> Layout:
        return self._link.layout

    @property
    def covariances(self) -> Array:
        """E[h h^H] of each user. Shape (users, antennas, antennas)."""
        return read_only(self._covariances.copy())

    @property
    def rates(self) -> Array:
        """Each user's rate in each frame, as for outage. Shape (users, frames)."""
        return self._shown(self._link.user_rates)

    @property
    def private_rates(self) -> Array:
        """The rate of each user's private streams. Shape (users, frames)."""
        return self._shown(self._link.rates)

    @property
    def layer_rates(self) -> Array:
        """What each user can decode of each layer. Shape (layers, users, frames).

        It is NaN for a user who does not decode the layer.
        """
        return self._shown(dataset_values(self._link, "layer_rates"))

    @property
    def power(self) -> Array:
        """||x||^2 per slot, averaged over the symbols. Shape (frames,)."""
        return self._shown(self._link.power)

    @property
    def channels(self) -> Array:
        """The true h. Shape (slots, users, antennas, frames)."""
        return self._shown(self._link.channel)

    def gains(self, user: int | str) -> Array:
        """Return a user's true effective channel. Shape (streams, slots, frames).

        The gains include the amplitudes, and noise streams come last. The sample of a slot that
        carries conjugated symbols is conjugated, as at the receiver.
        """
        link = self._link
        gains = _dense_gains(link, _index(user, self.layout.user_names, "user"))
        if link.phases is not None:  # a receiver knows the scrambling, and takes it off
            gains[: len(link.phases)] *= link.phases.conj()[:, None]
        return read_only(gains[..., self._frames])

    def information(self, user: int | str, streams: Streams, cancelled: Streams = ()) -> Array:
        """Compute what a user could decode of some streams, per slot. Shape (frames,).

        The `cancelled` streams are gone, and all others are noise. This is the mutual information
        with Gaussian inputs on the true channel, less the time that any pilots take. Descriptions
        count once the layer that carries them is cancelled.
        """
        link = self._link
        wanted = self._stream_indices(streams)
        gone = self._stream_indices(cancelled)
        if wanted & gone:
            name = self.layout.all_names[min(wanted & gone)]
            raise InputError(f"the stream {name} cannot be both decoded and cancelled")
        rows = self.layout.slots
        carrier = link.schedule.carrier
        if carrier is None or gone.issuperset(self.layout.layers[carrier].streams):
            rows += len(link.sent.described)
        columns = [
            {row: gain for row, gain in column.items() if row < rows}
            for column in link.true_columns(_index(user, self.layout.user_names, "user"))
        ]
        others = sorted(set(range(len(columns))) - wanted - gone)
        noise = Factor.of_noise(rows).plus(columns[stream] for stream in others)
        bits = noise.plus(columns[stream] for stream in sorted(wanted)).bits_over(noise)
        data_share = link.training.data_share if link.training else 1
        return self._shown(np.broadcast_to(bits * data_share / self.layout.slots, link.frames))

    def _stream_indices(self, streams: Streams) -> set[int]:
        if isinstance(streams, str) or not isinstance(streams, Iterable):
            streams = [streams]
        return {_index(stream, self.layout.all_names, "stream") for stream in streams}

    def _shown(self, values: Array) -> Array:
        """Copy the values, since the link and other schemes go on to use them."""
        return read_only(values[..., self._frames].copy())


def _dense_gains(link: Link, user: int) -> Array:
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
    if isinstance(given, str) and given in names:
        return names.index(given)
    if isinstance(given, Integral) and not isinstance(given, bool) and 0 <= int(given) < len(names):
        return int(given)
    raise InputError(
        f"the frame has no {kind} {given!r}. Its {kind}s are {', '.join(names)}, "
        f"or 0 to {len(names) - 1}"
    )
