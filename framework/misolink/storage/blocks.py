"""A traced block of frames as it is stored: frame axis first, with sparse coefficients."""

from collections.abc import Mapping

import attrs
import h5py
import numpy as np

from misolink.arrays import Array
from misolink.results.curve import Setup
from misolink.signals.transmission import Beamed, Column, Transmission
from misolink.storage.hdf5 import checksum, get

# The datasets with one row per frame: their further axes and their type.
PER_FRAME: dict[str, tuple[tuple[str, ...], type]] = {
    "geometry": ((), np.int32),
    "channel": (("slot", "user", "antenna"), np.complex128),
    "transmitted": (("slot", "antenna"), np.complex128),
    "noise": (("slot", "user"), np.complex128),
    "received": (("slot", "user"), np.complex128),
    "symbols": (("stream",), np.complex128),
    "estimates": (("stream",), np.complex128),
    "active": (("stream",), np.uint8),
    "sinr": (("stream",), np.float64),
    "noise_gain": (("stream",), np.float64),
    "rates": (("user",), np.float64),
    "power": ((), np.float64),
    "bits": (("stream", "bit"), np.uint8),
    "bit_errors": (("stream",), np.uint8),
}
TRACE_AXES = {name: ("frame", *axes) for name, (axes, _) in PER_FRAME.items()} | {
    "coefficients": ("coefficient",),
    "terms": ("term", "term_field"),
    "blocks": ("block", "block_field"),
    "checksums": ("block", "dataset"),
}
TERM_FIELDS = ("slot", "stream", "direction_size", "weight_size")
BLOCK_FIELDS = ("frames", "terms", "coefficients")


def frame_shapes(setup: Setup) -> dict[str, tuple[int, ...]]:
    """The shape of one frame in each per-frame dataset of a curve's traces."""
    layout = setup.layout
    sizes = {"slot": layout.slots, "user": layout.users, "antenna": setup.antennas}
    sizes |= {"stream": len(layout.stream_names), "bit": setup.bits}
    return {
        name: tuple(sizes[axis] for axis in axes)
        for name, (axes, _) in PER_FRAME.items()
        if setup.bits or not name.startswith("bit")
    }


def stored_names(setup: Setup) -> list[str]:
    """The datasets that a block has a share in, in the order of its checksums."""
    return [*frame_shapes(setup), "terms", "coefficients"]


def bytes_per_frame(setup: Setup) -> int:
    """The size of a traced frame, allowing one varying direction per stream."""
    shapes = frame_shapes(setup).items()
    fixed = sum(
        int(np.prod(shape)) * np.dtype(PER_FRAME[name][1]).itemsize for name, shape in shapes
    )
    return fixed + 16 * setup.antennas * len(setup.layout.stream_names)


@attrs.frozen(eq=False)
class Block:
    arrays: dict[str, Array]
    checksums: Array

    @classmethod
    def of(cls, setup: Setup, frames_last: Mapping[str, Array], sent: Transmission) -> "Block":
        """The first `sent.frames` frames of arrays whose frame axis is last."""
        arrays: dict[str, Array] = {
            name: np.ascontiguousarray(
                np.moveaxis(frames_last[name][..., : sent.frames], -1, 0), PER_FRAME[name][1]
            )
            for name in frame_shapes(setup)
        }
        terms, values = [], [np.zeros(0, complex)]
        for index, slot in enumerate(sent.slots):
            for direction, weights in slot:
                for stream, weight in weights.items():
                    terms.append((index, stream, direction.size, np.size(weight)))
                    values += [direction.ravel(), np.ravel(weight)]
        arrays["terms"] = np.array(terms, np.int64).reshape(-1, len(TERM_FIELDS))
        arrays["coefficients"] = np.concatenate(values)
        return cls(arrays, np.array([checksum(array) for array in arrays.values()], np.uint32))

    @property
    def sizes(self) -> tuple[int, ...]:
        """Its row of the `blocks` table."""
        return tuple(len(self.arrays[name]) for name in ("geometry", "terms", "coefficients"))

    @property
    def geometry(self) -> int:
        return int(self.arrays["geometry"][0])

    def altered(self) -> list[str]:
        """The datasets whose checksums fail."""
        pairs = zip(self.arrays.items(), self.checksums, strict=True)
        return [name for (name, values), stored in pairs if checksum(values) != stored]

    def frames_last(self, name: str) -> Array:
        return np.ascontiguousarray(np.moveaxis(self.arrays[name], 0, -1))

    def transmission(self) -> Transmission:
        frames, slots, antennas = self.arrays["transmitted"].shape
        sent: list[list[Beamed]] = [[] for _ in range(slots)]
        values = self.arrays["coefficients"]
        for slot, stream, direction_size, weight_size in self.arrays["terms"].tolist():
            direction, weight, values = np.split(values, np.cumsum([direction_size, weight_size]))
            if direction_size != antennas:
                direction = direction.reshape(antennas, frames)
            sent[slot].append(Beamed(direction, {stream: weight if weight_size > 1 else weight[0]}))
        return Transmission(sent, self.arrays["symbols"].shape[1], antennas, frames)

    def columns(self) -> list[list[Column]]:
        """The effective channels, by user and stream."""
        sent, channel = self.transmission(), self.frames_last("channel")
        gains = sent.beam_gains(channel)
        return [sent.columns(gains, user) for user in range(channel.shape[1])]


def size_field(name: str) -> int:
    """The column of the `blocks` table that counts a dataset's rows."""
    return BLOCK_FIELDS.index(name) if name in BLOCK_FIELDS else 0


def tables(group: h5py.Group, setup: Setup) -> tuple[Array, Array]:
    """A stored trace's `blocks` and `checksums`, if its datasets are as long as those say."""
    sizes, checksums = get(group, "blocks"), get(group, "checksums")
    for name in stored_names(setup):
        if len(dataset := group[name]) != sizes[:, size_field(name)].sum():
            raise ValueError(f"{dataset.name} has the wrong length")
    return sizes, checksums


def runs(sizes: Array) -> list[Array]:
    """The blocks' indices in groups to read or write at once, as many geometries make tiny ones."""
    bins = (sizes[:, 0].cumsum() - 1) // 128
    return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(bins)) + 1)
