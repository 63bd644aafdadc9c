"""A traced block of frames as it is stored: frame axis first, with sparse coefficients."""

from collections.abc import Iterator, Mapping

import attrs
import h5py
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.io.runfile.hdf5 import checksum, get
from misolink.metrics.spec import CurveSpec
from misolink.signals.factor import Column
from misolink.signals.forms import Weight
from misolink.signals.transmission import BeamTerm, Transmission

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
    "common_rates": (("user",), np.float64),
    "common_estimates": (("common_stream", "user"), np.complex128),
    "common_sinr": (("common_stream", "user"), np.float64),
    "common_bit_errors": (("common_stream", "user"), np.uint8),
    "messages": (("stream", "bit"), np.uint8),
    "decisions": (("stream", "bit"), np.uint8),
    "block_errors": (("stream",), np.uint8),
    "common_decisions": (("common_stream", "user", "bit"), np.uint8),
    "common_block_errors": (("common_stream", "user"), np.uint8),
    "reports": (("instant", "user", "antenna"), np.complex128),
    "current_reports": (("slot", "user", "antenna"), np.complex128),
    "layer_rates": (("layer", "user"), np.float64),
    "channel_estimates": (("slot", "user", "antenna"), np.complex128),
    "user_rates": (("user",), np.float64),
    "noise_symbols": (("noise_stream",), np.complex128),
}
TRACE_AXES = {name: ("frame", *axes) for name, (axes, _) in PER_FRAME.items()} | {
    "coefficients": ("coefficient",),
    "terms": ("term", "term_field"),
    "blocks": ("block", "block_field"),
    "checksums": ("block", "dataset"),
}
CODED = {"messages", "decisions", "block_errors", "common_decisions", "common_block_errors"}
TERM_FIELDS = ("slot", "stream", "direction_size", "weight_size")
QUANTISER = -1  # in place of a stream: the term is the error of a description
BLOCK_FIELDS = ("frames", "terms", "coefficients")


def bit_places(setup: CurveSpec) -> int:
    """The length of the bit axis. Under adaptive modulation a stream uses its first places."""
    return max(MODULATIONS.values()) if setup.modulation == ADAPTIVE else setup.bits


def frame_shapes(setup: CurveSpec) -> dict[str, tuple[int, ...]]:
    """The shape of one frame in each per-frame dataset of a curve's traces."""
    layout = setup.layout
    sizes = {"slot": layout.slots, "user": layout.users, "antenna": setup.antennas}
    sizes |= {"stream": len(layout.stream_names), "bit": bit_places(setup)}
    sizes |= {"common_stream": layout.common_streams, "instant": layout.history + layout.slots}
    sizes |= {"layer": len(layout.layers), "noise_stream": layout.noise_streams}
    absent = set() if setup.bits else {"bit_errors", "common_bit_errors"}
    if not bit_places(setup):
        absent.add("bits")
    if not setup.code:
        absent |= CODED
    if not layout.common_streams:
        absent |= {name for name in PER_FRAME if name.startswith("common_")}
    if not layout.noise_streams:
        absent.add("noise_symbols")
    if not layout.commons:
        absent.add("layer_rates")
    if not setup.pilot_symbols:
        absent.add("channel_estimates")
    if not (setup.corrected and (layout.common_streams or setup.pilot_symbols)):
        absent.add("user_rates")  # the other rates give them
    if setup.feedback == "exact":
        absent.add("reports")
    if setup.current_csit == "exact" or setup.delay != 0:
        absent.add("current_reports")
    present = {name: axes for name, (axes, _) in PER_FRAME.items() if name not in absent}
    return {name: tuple(sizes[axis] for axis in axes) for name, axes in present.items()}


def stored_names(setup: CurveSpec) -> list[str]:
    """The datasets that a block has a share in, in the order of its checksums."""
    return [*frame_shapes(setup), "terms", "coefficients"]


def bytes_per_frame(setup: CurveSpec) -> int:
    """The size of a traced frame, allowing one varying direction per stream."""
    shapes = frame_shapes(setup).items()
    fixed = sum(
        int(np.prod(shape)) * np.dtype(PER_FRAME[name][1]).itemsize for name, shape in shapes
    )
    return fixed + 16 * setup.antennas * len(setup.layout.all_names)


@attrs.frozen(eq=False)
class Block:
    arrays: dict[str, Array]
    checksums: Array

    @classmethod
    def of(
        cls,
        setup: CurveSpec,
        frames_last: Mapping[str, Array],
        sent: Transmission,
        quantisation: Array,
    ) -> "Block":
        """The first `sent.frames` frames of arrays whose frame axis is last."""
        arrays: dict[str, Array] = {
            name: np.ascontiguousarray(
                np.moveaxis(frames_last[name][..., : sent.frames], -1, 0), PER_FRAME[name][1]
            )
            for name in frame_shapes(setup)
        }
        terms, values = [], [np.zeros(0, complex)]
        rows = [*sent.slots] + [
            [BeamTerm(np.zeros(0), {**weights, QUANTISER: error})]
            for weights, error in zip(sent.described, quantisation, strict=True)
        ]
        for index, row in enumerate(rows):
            for direction, weights in row:
                for stream, weight in weights.items():
                    stream += sent.streams * (index in sent.conjugated)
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
        sent: list[list[BeamTerm]] = [[] for _ in range(slots)]
        described: dict[int, dict[int, Weight]] = {}
        noise = self.arrays["noise_symbols"].shape[1] if "noise_symbols" in self.arrays else 0
        streams = self.arrays["symbols"].shape[1] + noise
        conjugated = set()
        for row, stream, direction, weights in self._terms():
            if stream >= streams:
                conjugated.add(row)
            weight = weights if len(weights) > 1 else weights[0]
            if row < slots:
                wide = (
                    direction if len(direction) == antennas else direction.reshape(antennas, frames)
                )
                sent[row].append(BeamTerm(wide, {stream % streams: weight}))
            elif stream != QUANTISER:
                described.setdefault(row, {})[stream] = weight
        return Transmission(
            sent,
            streams,
            antennas,
            frames,
            list(described.values()),
            conjugated,
            noise_streams=noise,
        )

    def quantisation(self) -> Array:
        """The errors of the descriptions. Shape (descriptions, frames)."""
        errors = [weights for _, stream, _, weights in self._terms() if stream == QUANTISER]
        return np.array(errors, complex).reshape(-1, self.sizes[0])

    def _terms(self) -> Iterator[tuple[int, int, Array, Array]]:
        values = self.arrays["coefficients"]
        for row, stream, direction_size, weight_size in self.arrays["terms"].tolist():
            direction, weights, values = np.split(values, np.cumsum([direction_size, weight_size]))
            yield row, stream, direction, weights

    def columns(self) -> list[list[Column]]:
        """The effective channels, by user and stream."""
        sent, channel = self.transmission(), self.frames_last("channel")
        gains = sent.beam_gains(channel)
        return [sent.columns(gains, user) for user in range(channel.shape[1])]


def size_field(name: str) -> int:
    """The column of the `blocks` table that counts a dataset's rows."""
    return BLOCK_FIELDS.index(name) if name in BLOCK_FIELDS else 0


def tables(group: h5py.Group, setup: CurveSpec) -> tuple[Array, Array]:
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
