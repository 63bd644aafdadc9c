"""A traced block of frames in its stored form.

Every dataset has the frame on its first axis. A scheme's coefficients are stored sparsely, as a
table of terms and one flat array of their values. docs/format.md specifies both.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.io.runfile.hdf5 import checksum
from misolink.metrics.spec import CurveSpec
from misolink.signals.factor import Column
from misolink.signals.forms import Weight
from misolink.signals.transmission import BeamTerm, Transmission


class FrameDataset(NamedTuple):
    """The form of a dataset that has one row per frame: its further axes, and its type."""

    axes: tuple[str, ...]
    dtype: type


PER_FRAME = {
    "geometry": FrameDataset((), np.int32),
    "channel": FrameDataset(("slot", "user", "antenna"), np.complex128),
    "transmitted": FrameDataset(("slot", "antenna"), np.complex128),
    "noise": FrameDataset(("slot", "user"), np.complex128),
    "received": FrameDataset(("slot", "user"), np.complex128),
    "symbols": FrameDataset(("stream",), np.complex128),
    "estimates": FrameDataset(("stream",), np.complex128),
    "active": FrameDataset(("stream",), np.uint8),
    "sinr": FrameDataset(("stream",), np.float64),
    "noise_gain": FrameDataset(("stream",), np.float64),
    "rates": FrameDataset(("user",), np.float64),
    "power": FrameDataset((), np.float64),
    "bits": FrameDataset(("stream", "bit"), np.uint8),
    "bit_errors": FrameDataset(("stream",), np.uint8),
    "common_rates": FrameDataset(("user",), np.float64),
    "common_estimates": FrameDataset(("common_stream", "user"), np.complex128),
    "common_sinr": FrameDataset(("common_stream", "user"), np.float64),
    "common_bit_errors": FrameDataset(("common_stream", "user"), np.uint8),
    "messages": FrameDataset(("stream", "bit"), np.uint8),
    "decisions": FrameDataset(("stream", "bit"), np.uint8),
    "block_errors": FrameDataset(("stream",), np.uint8),
    "common_decisions": FrameDataset(("common_stream", "user", "bit"), np.uint8),
    "common_block_errors": FrameDataset(("common_stream", "user"), np.uint8),
    "reports": FrameDataset(("instant", "user", "antenna"), np.complex128),
    "current_reports": FrameDataset(("slot", "user", "antenna"), np.complex128),
    "layer_rates": FrameDataset(("layer", "user"), np.float64),
    "channel_estimates": FrameDataset(("slot", "user", "antenna"), np.complex128),
    "user_rates": FrameDataset(("user",), np.float64),
    "noise_symbols": FrameDataset(("noise_stream",), np.complex128),
}
TRACE_AXES = {name: ("frame", *axes) for name, (axes, _) in PER_FRAME.items()} | {
    "coefficients": ("coefficient",),
    "terms": ("term", "term_field"),
    "blocks": ("block", "block_field"),
    "checksums": ("block", "dataset"),
}
CODED = {"messages", "decisions", "block_errors", "common_decisions", "common_block_errors"}
TERM_FIELDS = ("slot", "stream", "direction_size", "weight_size")
QUANTISER = -1  # the stream number of a term that holds the quantisation error of a description
BLOCK_FIELDS = ("frames", "terms", "coefficients")  # the columns of the `blocks` table
FRAMES_COLUMN = BLOCK_FIELDS.index("frames")


def bit_places(setup: CurveSpec) -> int:
    """Return the length of a trace's bit axis, which is the most bits that a symbol can carry.

    Under adaptive modulation, a stream with a smaller constellation uses the first places only.
    """
    if setup.modulation == ADAPTIVE:
        return max(MODULATIONS.values())
    return setup.bits


def frame_shapes(setup: CurveSpec) -> dict[str, tuple[int, ...]]:
    """Return the shape of one frame in each per-frame dataset that a curve's traces have."""
    layout = setup.layout
    lengths = {
        "slot": layout.slots,
        "user": layout.users,
        "antenna": setup.antennas,
        "stream": len(layout.stream_names),
        "bit": bit_places(setup),
        "common_stream": layout.common_streams,
        "instant": layout.history + layout.slots,
        "layer": len(layout.layers),
        "noise_stream": layout.noise_streams,
    }
    absent = _absent_datasets(setup)
    shapes = {}
    for name, (axes, _) in PER_FRAME.items():
        if name not in absent:
            shapes[name] = tuple(lengths[axis] for axis in axes)
    return shapes


def _absent_datasets(setup: CurveSpec) -> set[str]:
    """Return the names in `PER_FRAME` that a curve's traces leave out."""
    layout = setup.layout
    absent = set()
    if not setup.bits:
        absent |= {"bit_errors", "common_bit_errors"}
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
        absent.add("user_rates")  # they follow from the other rates
    if setup.feedback == "exact":
        absent.add("reports")
    if setup.current_csit == "exact" or setup.delay != 0:
        absent.add("current_reports")
    return absent


def stored_names(setup: CurveSpec) -> list[str]:
    """List the datasets that a traced block has, in the order of its checksums."""
    return [*frame_shapes(setup), "terms", "coefficients"]


def bytes_per_frame(setup: CurveSpec) -> int:
    """Estimate the stored size of a traced frame, if each stream's beam changes in every frame."""
    size = 0
    for name, shape in frame_shapes(setup).items():
        size += int(np.prod(shape)) * np.dtype(PER_FRAME[name].dtype).itemsize
    coefficients = setup.antennas * len(setup.layout.all_names)
    return size + coefficients * np.dtype(complex).itemsize


@attrs.frozen(eq=False)
class Block:
    """The traced frames of one block, as they are stored.

    Attributes:
        arrays: the block's rows of each dataset, in the order of `stored_names`.
        checksums: the CRC-32 that each array had when the block was made.
    """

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
        """Convert simulated values into a stored block of `sent.frames` frames.

        Args:
            frames_last: the values of each dataset, with frames on the last axis. Surplus frames
                are dropped.
            quantisation: the errors of the quantised descriptions, shape (descriptions, frames).
        """
        arrays: dict[str, Array] = {}
        for name in frame_shapes(setup):
            frames_first = np.moveaxis(frames_last[name][..., : sent.frames], -1, 0)
            arrays[name] = np.ascontiguousarray(frames_first, PER_FRAME[name].dtype)
        arrays["terms"], arrays["coefficients"] = _pack_terms(sent, quantisation)
        checksums = [checksum(array) for array in arrays.values()]
        return cls(arrays, np.array(checksums, np.uint32))

    @property
    def frames(self) -> int:
        return len(self.arrays["geometry"])

    @property
    def sizes(self) -> tuple[int, ...]:
        """The block's numbers of frames, terms and coefficients: its row of the `blocks` table."""
        return self.frames, len(self.arrays["terms"]), len(self.arrays["coefficients"])

    @property
    def geometry(self) -> int:
        """The index of the geometry that all of the block's frames belong to."""
        return int(self.arrays["geometry"][0])

    def altered(self) -> list[str]:
        """List the datasets whose values no longer match their checksums."""
        pairs = zip(self.arrays.items(), self.checksums, strict=True)
        return [name for (name, values), stored in pairs if checksum(values) != stored]

    def frames_last(self, name: str) -> Array:
        """Return a dataset with its frames on the last axis, as the link works with it."""
        return np.ascontiguousarray(np.moveaxis(self.arrays[name], 0, -1))

    def transmission(self) -> Transmission:
        """Rebuild what the scheme sent from the stored terms and coefficients."""
        frames, slots, antennas = self.arrays["transmitted"].shape
        noise_streams = 0
        if "noise_symbols" in self.arrays:
            noise_streams = self.arrays["noise_symbols"].shape[1]
        streams = self.arrays["symbols"].shape[1] + noise_streams
        sent: list[list[BeamTerm]] = [[] for _ in range(slots)]
        described: dict[int, dict[int, Weight]] = {}
        conjugated = set()
        for slot, stream, direction, weights in self._terms():
            if stream >= streams:
                conjugated.add(slot)
            weight = weights if len(weights) > 1 else weights[0]
            if slot < slots:
                if len(direction) != antennas:  # the direction changes from frame to frame
                    direction = direction.reshape(antennas, frames)
                sent[slot].append(BeamTerm(direction, {stream % streams: weight}))
            elif stream != QUANTISER:
                described.setdefault(slot, {})[stream] = weight
        return Transmission(
            sent,
            streams,
            antennas,
            frames,
            list(described.values()),
            conjugated,
            noise_streams=noise_streams,
        )

    def quantisation(self) -> Array:
        """Return the errors of the quantised descriptions, shape (descriptions, frames)."""
        errors = [weights for _, stream, _, weights in self._terms() if stream == QUANTISER]
        return np.array(errors, complex).reshape(-1, self.frames)

    def _terms(self) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield the slot, stream, beam and weights of each stored term of the sent signal."""
        rest = self.arrays["coefficients"]
        for slot, stream, direction_size, weight_size in self.arrays["terms"].tolist():
            direction, weights, rest = np.split(
                rest, [direction_size, direction_size + weight_size]
            )
            yield slot, stream, direction, weights

    def columns(self) -> list[list[Column]]:
        """Return each user's effective channel, as a list with one column for each stream."""
        sent = self.transmission()
        channel = self.frames_last("channel")
        gains = sent.beam_gains(channel)
        return [sent.columns(gains, user) for user in range(channel.shape[1])]


def _pack_terms(sent: Transmission, quantisation: Array) -> tuple[Array, Array]:
    """Flatten a transmission into the `terms` table and the `coefficients` array.

    A term is one stream's weight on one direction. Each quantised description is stored as a
    further slot, without a direction. In a conjugated slot, stream numbers are raised by the
    number of streams.
    """
    slots = list(sent.slots)
    for weights, error in zip(sent.described, quantisation, strict=True):
        slots.append([BeamTerm(np.zeros(0), {**weights, QUANTISER: error})])
    terms = []
    coefficients = [np.zeros(0, complex)]
    for slot, beam_terms in enumerate(slots):
        offset = sent.streams if slot in sent.conjugated else 0
        for direction, weights in beam_terms:
            for stream, weight in weights.items():
                terms.append((slot, stream + offset, direction.size, np.size(weight)))
                coefficients += [direction.ravel(), np.ravel(weight)]
    table = np.array(terms, np.int64).reshape(-1, len(TERM_FIELDS))
    return table, np.concatenate(coefficients)


def size_column(name: str) -> int:
    """Return the column of a trace's `blocks` table that gives the length of dataset `name`."""
    if name in BLOCK_FIELDS:
        return BLOCK_FIELDS.index(name)
    return FRAMES_COLUMN
