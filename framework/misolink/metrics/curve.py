"""The running sums of one scheme over the SNRs of a run."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import ADAPTIVE, MODULATIONS
from misolink.signals.layout import Design, Layout, as_tuple

METRICS = ("sinr", "evm", "bicm")
BATCHES, FEWEST_BATCHES = 64, 4  # of a point, and of each of its geometries


@attrs.frozen(slots=False)
class CurveSpec:
    """What a curve is of. It is plain data, and a file stores it as JSON."""

    scheme: str
    sweep: dict[str, Any]
    case: int  # which value of the sweep, and so which covariances
    layout: Layout
    antennas: int
    geometries: int
    random_geometries: bool
    delay: int
    receiver: str
    achievable: bool
    modulation: str
    metrics: tuple[str, ...] = attrs.field(converter=as_tuple)
    outage: tuple[float, ...] = attrs.field(converter=as_tuple)
    feedback: str = "exact"  # what arrives late, in words
    current_csit: str = "exact"  # what is known of the present slot, where the delay is 0
    code: str = ""  # in words; empty without one
    code_symbols: int = 0  # the frames of a codeword
    code_options: dict[str, Any] = attrs.field(factory=dict)  # from which it is built again
    seed: int | None = None  # tells which curves share their draws; format 1 lacks it

    @property
    def bits(self) -> int:
        """Per symbol; 0 for Gaussian symbols, and where each stream has its own modulation."""
        return 0 if self.modulation == ADAPTIVE else MODULATIONS[self.modulation]

    @property
    def batches(self) -> int:
        """Per geometry. Random geometries need none, as they are compared one by one."""
        return 0 if self.random_geometries else max(FEWEST_BATCHES, BATCHES // self.geometries)

    @cached_property
    def kinds(self) -> dict[str, list[str]]:
        """What is summed over frames or codewords: each kind, with the names of its rows.

        `sum_rate` and `rate` are of the private streams. What is measured on a common stream has a
        row for each user who decodes it.
        """
        layout, whole = self.layout, [""]
        users, streams = list(layout.user_names), list(layout.stream_names)
        decodings = [
            f"{streams[stream]}/{users[user]}" if stream in layout.common else streams[stream]
            for stream, user in layout.decodings
        ]
        kinds = {"sum_rate": whole, "power": whole, "rate": users}
        if layout.common_streams:
            kinds["common_rate"] = users
        if self.outage:
            kinds["outage"] = [f"{rate}/{user}" for rate in self.outage for user in users]
        if self.bits:
            kinds |= {"all_bit_errors": whole, "bit_errors": decodings, "symbol_errors": decodings}
        kinds |= dict.fromkeys(self.metrics, decodings)
        if self.code:
            kinds |= {"all_block_errors": whole, "lost_bits": whole, "block_errors": streams}
        return kinds

    def names(self, *kinds: str) -> list[str]:
        """The quantities of some kinds, as "kind" or "kind/whose"."""
        return [f"{kind}/{row}".rstrip("/") for kind in kinds for row in self.kinds.get(kind, ())]

    @cached_property
    def quantities(self) -> list[str]:
        return self.names(*self.kinds)

    @cached_property
    def batch_fields(self) -> list[str]:
        """What is summed over each batch."""
        return ["frames", *self.names("sum_rate", "common_rate")]

    @cached_property
    def factors(self) -> list[str]:
        """The quantities by which each common rate is multiplied, for their covariance."""
        return self.names("rate", "common_rate") if self.layout.common_streams else []


@attrs.frozen
class BlockSums:
    """One block's part in a curve's sums."""

    frames: int
    sums: Array
    squares: Array
    active: Array  # the frames in which each stream was sent
    batches: Array | None  # (batches, batch fields), with fixed geometries
    products: Array | None  # (users, factors), with common streams
    excess: int  # frames whose rate is above the mutual information
    undelivered: int  # frames with descriptions that no common stream carries


@attrs.define(eq=False)
class Curve:
    """Designs and sums for each SNR and geometry. The arrays' axes are named in `AXES`."""

    setup: CurveSpec
    snr_db: Array
    stopped: Array  # why the point ended; empty while it runs
    frames: Array
    sums: Array
    squares: Array
    active: Array
    designed: Array
    beams: Array
    powers: Array
    choice: Array
    common_beams: Array
    shares: Array
    settles: Array
    mcs: Array
    idle_beams: Array  # those of the first geometry that carry no power
    batches: Array
    products: Array
    excess: Array
    undelivered: Array
    rows: dict[str, list[int]] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        for row, name in enumerate(self.setup.quantities):
            self.rows.setdefault(name.partition("/")[0], []).append(row)

    @classmethod
    def empty(cls, setup: CurveSpec, snr_db: tuple[float, ...]) -> Self:
        layout, cells = setup.layout, (len(snr_db), setup.geometries)
        return cls(
            setup,
            snr_db=np.array(snr_db),
            stopped=np.full(len(snr_db), "", object),
            frames=np.zeros(cells, np.int64),
            sums=np.zeros((*cells, len(setup.quantities))),
            squares=np.zeros((*cells, len(setup.quantities))),
            active=np.zeros((*cells, len(layout.stream_names)), np.int64),
            designed=np.zeros(cells, bool),
            beams=np.zeros((*cells, layout.users, setup.antennas, layout.beams_per_user), complex),
            powers=np.zeros((*cells, len(layout.power_names))),
            choice=np.full(cells, "", object),
            common_beams=np.zeros((*cells, setup.antennas, layout.common_streams), complex),
            shares=np.full((*cells, layout.users), 1 / layout.users),
            settles=np.ones(cells, bool),
            mcs=np.zeros((*cells, len(layout.stream_names), 2 if setup.code else 0), np.int64),
            idle_beams=np.zeros((len(snr_db), layout.users, layout.beams_per_user), bool),
            batches=np.zeros((*cells, setup.batches, len(setup.batch_fields))),
            products=np.zeros((*cells, layout.users, len(setup.factors))),
            excess=np.zeros(cells, np.int64),
            undelivered=np.zeros(cells, np.int64),
        )

    def design(self, snr: int, geometry: int) -> Design:
        cell = snr, geometry
        return Design(
            self.beams[cell],
            self.powers[cell],
            str(self.choice[cell]),
            common_beams=self.common_beams[cell],
            shares=self.shares[cell],
        )

    def set_design(
        self,
        snr: int,
        geometry: int,
        design: Design,
        settles: bool = True,
        mcs: Array | None = None,
        idle_beams: Array | None = None,
    ) -> None:
        cell = snr, geometry
        given = {"common_beams": design.common_beams, "shares": design.shares, "mcs": mcs}
        for name, values in (given | {"settles": settles}).items():
            if values is not None:
                getattr(self, name)[cell] = values
        self.beams[cell], self.powers[cell] = design.beams, design.powers
        self.choice[cell], self.designed[cell] = design.choice, True
        if idle_beams is not None:
            self.idle_beams[snr] = idle_beams

    def add(self, snr: int, geometry: int, tally: BlockSums) -> None:
        cell = snr, geometry
        self.frames[cell] += tally.frames
        self.sums[cell] += tally.sums
        self.squares[cell] += tally.squares
        self.active[cell] += tally.active
        self.excess[cell] += tally.excess
        self.undelivered[cell] += tally.undelivered
        if tally.batches is not None:
            self.batches[cell] += tally.batches
        if tally.products is not None:
            self.products[cell] += tally.products


AXES = {
    "snr_db": ("snr_db",),
    "stopped": ("snr_db",),
    "frames": ("snr_db", "geometry"),
    "sums": ("snr_db", "geometry", "quantity"),
    "squares": ("snr_db", "geometry", "quantity"),
    "active": ("snr_db", "geometry", "stream"),
    "designed": ("snr_db", "geometry"),
    "beams": ("snr_db", "geometry", "user", "antenna", "beam"),
    "powers": ("snr_db", "geometry", "power"),
    "choice": ("snr_db", "geometry"),
    "common_beams": ("snr_db", "geometry", "antenna", "common_stream"),
    "shares": ("snr_db", "geometry", "user"),
    "settles": ("snr_db", "geometry"),
    "mcs": ("snr_db", "geometry", "stream", "mcs_field"),
    "idle_beams": ("snr_db", "user", "beam"),
    "batches": ("snr_db", "geometry", "batch", "batch_field"),
    "products": ("snr_db", "geometry", "user", "factor"),
    "excess": ("snr_db", "geometry"),
    "undelivered": ("snr_db", "geometry"),
}
