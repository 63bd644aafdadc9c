"""The running sums of one scheme over the SNRs of a run."""

from typing import Self

import attrs
import numpy as np

from misolink.arrays import Array
from misolink.metrics.spec import CurveSpec
from misolink.signals.layout import Design


@attrs.frozen
class BlockSums:
    """One block's part in a curve's sums."""

    frames: int
    sums: Array
    squares: Array
    active: Array  # the frames in which each stream was sent
    batches: Array | None  # (batches, batch fields), with fixed geometries
    products: Array | None  # (users of each layer, factors), with common streams
    excess: int  # frames whose rate is above the mutual information
    own_estimates: int  # 1 if the receiver returned estimates of its own
    assumed_exact: int  # 1 if the scheme took reports as exact, for want of their distribution
    undelivered: int  # frames with descriptions that no common stream carries


SUMMED = tuple(attrs.fields_dict(BlockSums))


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
    scrambled: Array
    idle_beams: Array  # those of the first geometry that carry no power
    idle_common: Array  # whether all of its common beams are so
    batches: Array
    products: Array
    excess: Array
    undelivered: Array
    own_estimates: Array
    assumed_exact: Array
    min_rates: Array
    shortfalls: Array  # by how much the design misses `min_rates` on its own channels
    rows: dict[str, list[int]] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        for row, name in enumerate(self.setup.quantities):
            self.rows.setdefault(name.partition("/")[0], []).append(row)

    @classmethod
    def empty(cls, setup: CurveSpec, snr_db: tuple[float, ...]) -> Self:
        layout, cells = setup.layout, (len(snr_db), setup.geometries)
        layers = [len(layout.layers)] if layout.commons else []
        rows = len(setup.names(setup.layer_kind))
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
            shares=np.full((*cells, *layers, layout.users), 1 / layout.users),
            settles=np.ones(cells, bool),
            mcs=np.zeros((*cells, len(layout.stream_names), 2 if setup.code else 0), np.int64),
            scrambled=np.zeros(cells, bool),
            idle_beams=np.zeros((len(snr_db), layout.users, layout.beams_per_user), bool),
            idle_common=np.zeros(len(snr_db), bool),
            batches=np.zeros((*cells, setup.batches, len(setup.batch_fields))),
            products=np.zeros((*cells, rows, len(setup.factors))),
            excess=np.zeros(cells, np.int64),
            undelivered=np.zeros(cells, np.int64),
            own_estimates=np.zeros(cells, np.int64),
            assumed_exact=np.zeros(cells, np.int64),
            min_rates=np.zeros((*cells, layout.users)),
            shortfalls=np.zeros((*cells, layout.users)),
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
        idle_beams: tuple[Array, bool] | None = None,
        floors: tuple[Array, Array] | None = None,
        scrambled: bool = False,
    ) -> None:
        cell = snr, geometry
        given = {"common_beams": design.common_beams, "shares": design.shares, "mcs": mcs}
        for name, values in (given | {"settles": settles, "scrambled": scrambled}).items():
            if values is not None:
                getattr(self, name)[cell] = values
        self.beams[cell], self.powers[cell] = design.beams, design.powers
        self.choice[cell], self.designed[cell] = design.choice, True
        if idle_beams is not None:
            self.idle_beams[snr], self.idle_common[snr] = idle_beams
        if floors is not None:
            self.min_rates[cell], self.shortfalls[cell] = floors

    def add(self, snr: int, geometry: int, tally: BlockSums) -> None:
        for name, values in zip(SUMMED, attrs.astuple(tally, recurse=False), strict=True):
            if values is not None:
                getattr(self, name)[snr, geometry] += values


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
    "scrambled": ("snr_db", "geometry"),
    "idle_beams": ("snr_db", "user", "beam"),
    "idle_common": ("snr_db",),
    "batches": ("snr_db", "geometry", "batch", "batch_field"),
    "products": ("snr_db", "geometry", "user", "factor"),
    "excess": ("snr_db", "geometry"),
    "undelivered": ("snr_db", "geometry"),
    "own_estimates": ("snr_db", "geometry"),
    "assumed_exact": ("snr_db", "geometry"),
    "min_rates": ("snr_db", "geometry", "user"),
    "shortfalls": ("snr_db", "geometry", "user"),
}
LAYERED_AXES = {
    "shares": ("snr_db", "geometry", "layer", "user"),
    "products": ("snr_db", "geometry", "layer_user", "factor"),
}
