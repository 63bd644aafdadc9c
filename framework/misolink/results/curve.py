"""The running sums of one scheme over the SNRs of a run."""

from typing import Any, Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.coding.qam import MODULATIONS
from misolink.signals.layout import Design, Layout, as_tuple

METRICS = ("sinr", "evm", "bicm")


@attrs.frozen(slots=False)
class Setup:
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

    @property
    def bits(self) -> int:
        return MODULATIONS[self.modulation]

    @property
    def quantities(self) -> list[str]:
        """The per-frame values that are summed, as "kind" or "kind/user" or "kind/stream"."""
        users, streams = self.layout.user_names, self.layout.stream_names
        per_stream = [*(["bit_errors", "symbol_errors"] if self.bits else []), *self.metrics]
        return [
            "sum_rate",
            "power",
            *(f"rate/{user}" for user in users),
            *(f"outage/{rate}/{user}" for rate in self.outage for user in users),
            *(["all_bit_errors"] if self.bits else []),
            *(f"{kind}/{stream}" for kind in per_stream for stream in streams),
        ]


@attrs.frozen
class Tally:
    """One block's part in a curve's sums."""

    frames: int
    sums: Array
    squares: Array
    active: Array  # the frames in which each stream was sent


@attrs.define(eq=False)
class Curve:
    """Designs and sums for each SNR and geometry. The arrays' axes are named in `AXES`."""

    setup: Setup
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
    rows: dict[str, list[int]] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        for row, name in enumerate(self.setup.quantities):
            self.rows.setdefault(name.partition("/")[0], []).append(row)

    @classmethod
    def empty(cls, setup: Setup, snr_db: tuple[float, ...]) -> Self:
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
    ) -> None:
        cell = snr, geometry
        given = {"common_beams": design.common_beams, "shares": design.shares, "mcs": mcs}
        for name, values in (given | {"settles": settles}).items():
            if values is not None:
                getattr(self, name)[cell] = values
        self.beams[cell], self.powers[cell] = design.beams, design.powers
        self.choice[cell], self.designed[cell] = design.choice, True

    def add(self, snr: int, geometry: int, tally: Tally) -> None:
        cell = snr, geometry
        self.frames[cell] += tally.frames
        self.sums[cell] += tally.sums
        self.squares[cell] += tally.squares
        self.active[cell] += tally.active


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
}
