"""One block's per-frame values, summed."""

import functools

import numpy as np

from misolink.arrays import Array, read_only
from misolink.link.chain import Link
from misolink.metrics.curve import BlockSums, CurveSpec


def tally(setup: CurveSpec, link: Link) -> BlockSums:
    """The sums of the quantities that `CurveSpec.kinds` names."""
    by_kind = {kind: _values(kind, setup, link) for kind in setup.kinds}
    values = np.concatenate(list(by_kind.values()), dtype=float)
    common = by_kind.get("common_rate", values[:0])
    return BlockSums(
        link.frames,
        values.sum(axis=1),
        np.einsum("qf,qf->q", values, values),
        link.sent_frames,
        batches=_batches(setup.batches, by_kind["sum_rate"][0], common) if setup.batches else None,
        products=common @ np.concatenate([link.rates, common]).T if len(common) else None,
        excess=link.excess,
        undelivered=link.undelivered,
    )


def _values(kind: str, setup: CurveSpec, link: Link) -> Array:
    """Shape (rows, frames). What is counted by codeword stands at the word's first frame."""
    values: Array
    match kind:
        case "sum_rate":
            values = link.rates.sum(axis=0)
        case "rate" | "common_rate":
            values = getattr(link, f"{kind}s")
        case "outage":
            values = user_rates(link) < np.array(setup.outage)[:, None, None]
        case "all_bit_errors":
            values = link.bit_errors.sum(axis=0)
        case "symbol_errors":
            values = link.bit_errors > 0
        case "block_errors":
            values = _failed(link)
        case "all_block_errors":
            values = _failed(link).sum(axis=0)
        case "lost_bits" if link.codewords:
            values = link.codewords.mcs[:, 1] @ _failed(link)
        case _:
            values = getattr(link, kind)
    return values.reshape(-1, link.frames)


def user_rates(link: Link) -> Array:
    """What each user gets from a frame taken alone, where all must decode the common streams."""
    if not link.layout.common_streams:
        return link.rates
    shares = 1 / link.layout.users if link.design.shares is None else link.design.shares[:, None]
    rates: Array = link.rates + shares * link.common_rates.min(axis=0)
    return rates


def _failed(link: Link) -> Array:
    """By stream, the codewords that were sent and failed at any user."""
    assert link.codewords is not None
    failed = np.zeros((len(link.sent_frames), link.frames), bool)
    words = slice(None, None, link.codewords.symbols)
    for (stream, _), errors in zip(link.layout.decodings, link.block_errors, strict=True):
        if link.sent_frames[stream] and link.codewords.mcs[stream, 1]:
            failed[stream, words] |= errors[words]
    return failed


def _batches(count: int, private: Array, common: Array) -> Array:
    """Sums over `count` equal runs of a block's frames. Shape (batches, batch fields).

    Batch b of a point holds run b of each of its blocks. All schemes cut their frames into the
    same blocks, so a batch holds the same draws in each, whoever computed it and whenever.
    """
    starts, counted = _runs(len(private), count, 2 + len(common))
    batches = counted.copy()
    batches[: len(starts), 1] = np.add.reduceat(private, starts)
    if len(common):
        batches[: len(starts), 2:] = np.add.reduceat(common, starts, axis=1).T
    return batches


@functools.lru_cache(maxsize=64)
def _runs(frames: int, count: int, fields: int) -> tuple[Array, Array]:
    """Where the runs that hold frames start, and batches with only their frames filled in."""
    filled, counted = min(frames, count), np.zeros((count, fields))
    edges = np.arange(filled + 1) * frames // filled
    counted[:filled, 0] = np.diff(edges)
    return read_only(edges[:-1]), read_only(counted)
