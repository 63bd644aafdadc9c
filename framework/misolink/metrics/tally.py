"""One block's per-frame values, summed."""

import functools
from typing import cast

import numpy as np

from misolink.arrays import Array, read_only
from misolink.link.chain import Link
from misolink.link.codewords import CodedLink
from misolink.metrics.curve import BlockSums, CurveSpec


def tally(setup: CurveSpec, link: Link) -> BlockSums:
    """The sums of `CurveSpec.quantities`, in their order."""
    users = setup.layout.users
    rows = [link.rates.sum(axis=0, keepdims=True), link.power[None], link.rates]
    if setup.layout.common_streams:
        rows.append(link.common_rates)
    if setup.outage:
        rates = _user_rates(setup, link)
        rows += [rates < target for target in setup.outage]
    if setup.bits:
        errors = link.bit_errors
        rows += [errors.sum(axis=0, keepdims=True), errors, errors > 0]
    rows += [getattr(link, name) for name in setup.metrics]
    values = np.concatenate(rows, dtype=float)
    sums, squares = _moments(values)
    if setup.code:
        per_codeword = _per_codeword(setup, cast(CodedLink, link))
        sums, squares = np.hstack([(sums, squares), _moments(per_codeword)])
    common = values[2 + users : 2 + users + len(setup.common_users)]
    return BlockSums(
        link.frames,
        sums,
        squares,
        link.sent_frames,
        batches=_batches(setup.batches, values[0], common) if setup.batches else None,
        products=common @ values[2 : 2 + 2 * users].T if len(common) else None,
        excess=link.excess,
        undelivered=link.undelivered,
    )


def _moments(values: Array) -> tuple[Array, Array]:
    return values.sum(axis=1), np.einsum("qf,qf->q", values, values)


def _user_rates(setup: CurveSpec, link: Link) -> Array:
    """What each user gets from a frame taken alone, where all must decode the common streams."""
    if not setup.layout.common_streams:
        return link.rates
    shares = 1 / setup.layout.users if link.design.shares is None else link.design.shares[:, None]
    rates: Array = link.rates + shares * link.common_rates.min(axis=0)
    return rates


def _per_codeword(setup: CurveSpec, link: CodedLink) -> Array:
    """The failed streams, their message bits, and whether each stream failed at any user."""
    message_bits = link.mcs[:, 1] * (link.sent_frames > 0)
    failed = np.zeros((len(message_bits), link.block_errors.shape[1]), np.bool_)
    for (stream, _), errors in zip(setup.layout.decodings, link.block_errors, strict=True):
        failed[stream] |= errors
    failed[message_bits == 0] = False
    return np.vstack([failed.sum(axis=0), message_bits @ failed, failed], dtype=float)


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
