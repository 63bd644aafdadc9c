"""The running sums of one scheme over the SNRs of a run."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.components.checks import design_shares
from misolink.metrics.spec import CurveSpec
from misolink.signals.layout import Design

BY_GAIN = -1  # `Curve.order` holds this where the users are ranked by their mean gain


@attrs.frozen
class BlockSums:
    """The sums and counts over one block of frames. Each is added to its namesake in `Curve`."""

    frames: int
    sums: Array
    squares: Array
    active: Array
    decoded: Array
    batches: Array | None
    products: Array | None
    layer_products: Array | None
    excess: int
    own_estimates: int
    assumed_exact: int
    undelivered: int
    split: int
    metric_batches: Array | None = None
    metric_squares: Array | None = None

    @classmethod
    def of_chunks(cls, chunks: Sequence[Self]) -> Self:
        """Add up the sums of the chunks into which one block of frames was cut."""
        totals: dict[str, Any] = {}
        for name in SUMMED:
            values = [getattr(chunk, name) for chunk in chunks]
            totals[name] = None if values[0] is None else sum(values)
        totals["assumed_exact"] = min(totals["assumed_exact"], 1)  # it counts blocks, not chunks
        return cls(**totals)


SUMMED = tuple(attrs.fields_dict(BlockSums))  # the names of the arrays that grow with the frames


class Designed(NamedTuple):
    """A design, with the facts about it that are known before any frame is simulated.

    Attributes:
        settles: whether the transmit power has a finite mean.
        mcs: with a code, each stream's bits per symbol and message bits per codeword.
        idle_beams: which private beams carry nothing, and whether the common beams carry nothing.
            Only the first geometry has this.
        floors: the users' minimum rates, and by how much the design misses each.
        scrambled: whether the symbols are sent with random phases that the receivers know.
        warnings: the messages to show for this design.
    """

    design: Design
    settles: bool = True
    mcs: Array | None = None
    idle_beams: tuple[Array, bool] | None = None
    floors: tuple[Array, Array] | None = None
    scrambled: bool = False
    warnings: Sequence[str] = ()


class StoredArray(NamedTuple):
    """The description of one of a curve's arrays, from which it is allocated and stored.

    Attributes:
        axes: the names of its axes.
        initial: the value of a new array, which it keeps if a file is too old to have the array.
        since: the first file format that has the array.
    """

    axes: tuple[str, ...]
    dtype: type
    initial: object
    since: int


def _by_snr(*axes: str, dtype: type = float, initial: object = 0, since: int = 1) -> Any:
    """Declare a stored array of `Curve` whose first axis is the SNR."""
    stored = StoredArray(("snr_db", *axes), dtype, initial, since)
    return attrs.field(metadata={"stored": stored})


def _by_geometry(*axes: str, dtype: type = float, initial: object = 0, since: int = 1) -> Any:
    """Declare a stored array of `Curve` whose first two axes are the SNR and the geometry."""
    return _by_snr("geometry", *axes, dtype=dtype, initial=initial, since=since)


@attrs.define(eq=False)
class Curve:
    """The designs and sums of one scheme, for each SNR and geometry.

    The fields below declare the stored arrays. Allocating, writing, reading and copying a curve
    all follow those declarations. docs/format.md says what each array holds.
    """

    setup: CurveSpec
    snr_db: Array = _by_snr()
    stopped: Array = _by_snr(dtype=object, initial="")  # why the point ended; empty while it runs

    # The design.
    designed: Array = _by_geometry(dtype=bool)
    beams: Array = _by_geometry("user", "antenna", "beam", dtype=complex)
    powers: Array = _by_geometry("power")
    choice: Array = _by_geometry(dtype=object, initial="")
    common_beams: Array = _by_geometry("antenna", "common_stream", dtype=complex, since=2)
    shares: Array = _by_geometry("layer", "user", since=2)
    order: Array = _by_geometry("rank", dtype=np.int64, initial=BY_GAIN, since=4)
    weights: Array = _by_geometry("user", initial=1, since=4)

    # What is known of the design before any frame is simulated.
    settles: Array = _by_geometry(dtype=bool, initial=True, since=2)
    mcs: Array = _by_geometry("stream", "mcs_field", dtype=np.int64, since=2)
    scrambled: Array = _by_geometry(dtype=bool, since=3)
    min_rates: Array = _by_geometry("user", since=3)
    shortfalls: Array = _by_geometry("user", since=3)
    idle_beams: Array = _by_snr("user", "beam", dtype=bool, since=2)
    idle_common: Array = _by_snr(dtype=bool, since=3)

    # The sums over frames.
    frames: Array = _by_geometry(dtype=np.int64)
    sums: Array = _by_geometry("quantity")
    squares: Array = _by_geometry("quantity")
    batches: Array = _by_geometry("batch", "batch_field", since=2)
    products: Array = _by_geometry("layer_user", "factor", since=2)
    layer_products: Array = _by_geometry("layer_pair", since=4)
    active: Array = _by_geometry("stream", dtype=np.int64)
    decoded: Array = _by_geometry("common_decoding", dtype=np.int64, since=4)
    excess: Array = _by_geometry(dtype=np.int64, since=2)
    undelivered: Array = _by_geometry(dtype=np.int64, since=2)
    own_estimates: Array = _by_geometry(dtype=np.int64, since=3)
    assumed_exact: Array = _by_geometry(dtype=np.int64, since=3)
    split: Array = _by_geometry(dtype=np.int64, since=4)

    # The sums of each `Metric`, and what its summary made of them.
    metric_batches: Array = _by_geometry("metric_batch", "metric_field", since=4)
    metric_squares: Array = _by_geometry("metric_row", since=4)
    metric_values: Array = _by_geometry("metric", since=4)
    metric_bias: Array = _by_geometry("metric", since=4)
    metric_residuals: Array = _by_geometry("batch", "metric", since=4)

    # The positions in `sums` and `squares` of each kind of quantity.
    rows: dict[str, list[int]] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        start = 0
        for kind, names in self.setup.kinds.items():
            self.rows[kind] = list(range(start, start + len(names)))
            start += len(names)

    @classmethod
    def empty(cls, setup: CurveSpec, snr_db: tuple[float, ...]) -> Self:
        """Make a curve that has no designs and no frames yet."""
        arrays: dict[str, Array] = {}
        for name, shape in array_shapes(setup, len(snr_db)).items():
            stored = STORED[name]
            arrays[name] = np.zeros(shape, stored.dtype)  # zeros take no memory until written
            if stored.initial != 0:
                arrays[name][...] = stored.initial
        arrays["snr_db"][:] = snr_db
        arrays["shares"][:] = 1 / setup.layout.users
        return cls(setup, **arrays)

    def design(self, snr: int, geometry: int) -> Design:
        """Return the design that is stored under these indices of SNR and geometry."""
        cell = snr, geometry
        order = self.order[cell]
        return Design(
            self.beams[cell],
            self.powers[cell],
            str(self.choice[cell]),
            common_beams=self.common_beams[cell],
            shares=design_shares(self.setup.layout, self.shares[cell]),
            order=order if (order != BY_GAIN).any() else None,
            weights=self.weights[cell],
        )

    def set_design(self, snr: int, geometry: int, designed: Designed) -> None:
        """Store a design, and what is known about it, under these indices of SNR and geometry."""
        cell = snr, geometry
        design = designed.design
        self.designed[cell] = True
        self.beams[cell] = design.beams
        self.powers[cell] = design.powers
        self.choice[cell] = design.choice
        self.settles[cell] = designed.settles
        self.scrambled[cell] = designed.scrambled
        if design.common_beams is not None:
            self.common_beams[cell] = design.common_beams
        if design.shares is not None:
            self.shares[cell] = design.shares
        if design.order is not None:
            self.order[cell] = design.order
        if design.weights is not None:
            self.weights[cell] = design.weights
        if designed.mcs is not None:
            self.mcs[cell] = designed.mcs
        if designed.idle_beams is not None:
            self.idle_beams[snr], self.idle_common[snr] = designed.idle_beams
        if designed.floors is not None:
            self.min_rates[cell], self.shortfalls[cell] = designed.floors

    def add(self, snr: int, geometry: int, block: BlockSums) -> None:
        """Add a block's sums to the running sums at these indices of SNR and geometry."""
        for name in SUMMED:
            values = getattr(block, name)
            if values is not None:
                getattr(self, name)[snr, geometry] += values


STORED: dict[str, StoredArray] = {
    field.name: field.metadata["stored"] for field in attrs.fields(Curve) if field.metadata
}


def array_shapes(setup: CurveSpec, snrs: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of a curve's arrays, if it has `snrs` SNRs."""
    layout = setup.layout
    sizes = {
        "snr_db": snrs,
        "geometry": setup.geometries,
        "user": layout.users,
        "rank": layout.users if layout.order_by_gain else 0,
        "antenna": setup.antennas,
        "beam": layout.beams_per_user,
        "power": len(layout.power_names),
        "stream": len(layout.stream_names),
        "common_stream": layout.common_streams,
        "common_decoding": len(layout.decodings) - layout.common.start,
        "layer": max(len(layout.layers), 1),  # files hold shares even without common streams
        "layer_user": len(setup.names("layer_rate")),
        "mcs_field": 2 if setup.code else 0,
        "quantity": len(setup.quantities),
        "batch": setup.batches,
        "batch_field": len(setup.batch_fields),
        "factor": len(setup.factors),
        "layer_pair": sum(setup.layer_pairs),
        "metric": len(setup.metric_results),
        "metric_batch": setup.metric_batches,
        "metric_field": 1 + len(setup.metric_rows),
        "metric_row": 0 if setup.random_geometries else len(setup.metric_rows),
    }
    shapes = {}
    for name, stored in STORED.items():
        shapes[name] = tuple(sizes[axis] for axis in stored.axes)
    return shapes
