"""Summing what a link measured in each frame of a block."""

import numpy as np

from misolink.arrays import Array
from misolink.link.datasets import common_rates
from misolink.link.measurement import Link
from misolink.metrics.batches import batch_starts
from misolink.metrics.curve import BlockSums
from misolink.metrics.spec import CurveSpec


def tally(setup: CurveSpec, link: Link, start: int = 0, block: range | None = None) -> BlockSums:
    """Sum each quantity of `CurveSpec.kinds` over the frames of a link.

    Args:
        start: the number of the link's first frame within its geometry.
        block: the numbers of the block's frames, if the link has only a chunk of them.
    """
    by_kind = {kind: _frame_values(kind, setup, link) for kind in setup.kinds}
    values = np.concatenate(list(by_kind.values()), dtype=float)
    batches = None
    if setup.batches:
        batched_values = [by_kind[kind] for kind in setup.batch_kinds]
        batches = _batch_sums(setup, start, block, batched_values)
    decoded = link.per_decoding(link.sent_frames) * link.needed
    counts_splits = bool(setup.outage and setup.layout.common_streams)
    return BlockSums(
        frames=link.frames,
        sums=values.sum(axis=1),
        squares=np.einsum("qf,qf->q", values, values),
        active=link.sent_frames,
        decoded=decoded[setup.layout.common.start :],
        batches=batches,
        split=int(link.split.sum()) if counts_splits else 0,
        products=_products(link, by_kind["layer_rate"]) if setup.factors else None,
        layer_products=_layer_products(link) if setup.has_layer_products else None,
        excess=link.excess,
        undelivered=link.undelivered,
        own_estimates=start == 0 and link.own_estimates,
        assumed_exact=link.sent.assumed_exact,
    )


def _products(link: Link, layer_rates: Array) -> Array:
    """Sum over frames each common rate times each private and common rate, for covariances."""
    products: Array = layer_rates @ np.concatenate([link.rates, layer_rates]).T
    return products


def _layer_products(link: Link) -> Array:
    """Sum over frames the products of the rates within each common layer, for their covariances.

    A layer's rates are its owner's private rate, and then the rate at which each user can decode
    the layer. The result joins the upper triangles of the layers' matrices of products.
    """
    triangles = []
    for layer, rows in zip(link.layout.layers, link.schedule.layer_rows, strict=True):
        rates = np.vstack([link.rates[layer.owner], link.layer_rates[rows]])
        triangles.append((rates @ rates.T)[np.triu_indices(len(rates))])
    return np.concatenate(triangles)


def _frame_values(kind: str, setup: CurveSpec, link: Link) -> Array:
    """Return a quantity such as "rate" or "sinr" in each frame. Shape (rows, frames).

    A quantity that is counted by codeword appears in the codeword's first frame.
    """
    values: Array
    match kind:
        case "sum_rate":
            values = link.rates.sum(axis=0)
        case "rate":
            values = link.rates
        case "common_rate":
            values = common_rates(link)
        case "layer_rate":
            values = link.layer_rates
        case "power":
            values = link.power
        case "outage":
            values = link.user_rates < np.array(setup.outage)[:, None, None]
        case "all_bit_errors":
            values = _served_only(link, link.bit_errors).sum(axis=0)
        case "symbol_errors":
            values = _served_only(link, link.bit_errors) > 0
        case "sent_words":
            values = _at_first_frames(link, link.sent_words)
        case "block_errors":
            values = _failed_words(link)
        case "all_block_errors":
            values = _failed_words(link).sum(axis=0)
        case "lost_bits" if link.codewords:
            values = link.codewords.mcs[:, 1] @ _failed_words(link)
        case "delivered_bits" if link.codewords:
            delivered = _at_first_frames(link, link.sent_words) & ~_failed_words(link)
            values = link.codewords.mcs[:, 1] @ delivered
        case _:
            values = _served_only(link, getattr(link, kind))
    return values.reshape(-1, link.frames)


def _served_only(link: Link, by_decoding: Array) -> Array:
    """Set to 0 the rows, of shape (decodings, frames), that belong to users who are not served."""
    if link.needed.all():
        return by_decoding
    kept: Array = by_decoding * link.needed[:, None]
    return kept


def _failed_words(link: Link) -> Array:
    """Mark the first frame of each codeword that was sent and that failed at any served user.

    The result has shape (streams, frames).
    """
    failed = np.zeros((len(link.sent_frames), link.frames), bool)
    by_decoding = _served_only(link, link.block_errors)
    for (stream, _), errors in zip(link.layout.decodings, by_decoding, strict=True):
        failed[stream] |= errors
    return _at_first_frames(link, failed & link.sent_words)


def _at_first_frames(link: Link, flags: Array) -> Array:
    """Clear per-frame flags in all but the first frame of each codeword, so that it counts once."""
    assert link.codewords is not None
    first: Array = flags & (np.arange(link.frames) % link.codewords.symbols == 0)
    return first


def _batch_sums(setup: CurveSpec, start: int, block: range | None, kinds: list[Array]) -> Array:
    """Sum per-frame values by batch. Shape (batches, fields), as in `CurveSpec.batch_fields`.

    Args:
        start, block: as for `tally`.
        kinds: the values of each of `CurveSpec.batch_kinds`, each of shape (rows, frames).
    """
    frames = kinds[0].shape[1]
    if not setup.dependent and block is None:  # the usual case, in which run b is batch b
        runs = _run_sums(kinds, batch_starts(frames, setup.batches))
        batches = np.zeros((setup.batches, runs.shape[1]))
        batches[: len(runs)] = runs
        return batches
    frame_numbers = np.arange(start, start + frames)
    if setup.dependent:
        batch_of_frame = setup.dependent_batches(frame_numbers, setup.batches)
    else:
        assert block is not None
        edges = block.start + batch_starts(len(block), setup.batches)
        batch_of_frame = np.searchsorted(edges, frame_numbers, side="right") - 1
    starts = np.flatnonzero(np.diff(batch_of_frame, prepend=-1))
    runs = _run_sums(kinds, starts)
    batches = np.zeros((setup.batches, runs.shape[1]))
    np.add.at(batches, batch_of_frame[starts], runs)
    return batches


def _run_sums(kinds: list[Array], starts: Array) -> Array:
    """Sum per-frame values over the runs of consecutive frames that begin at `starts`.

    The result has a row for each run, which holds its number of frames and then its sums.
    """
    frames = kinds[0].shape[1]
    lengths = np.append(starts[1:], frames) - starts
    sums = [np.add.reduceat(values, starts, axis=1, dtype=float) for values in kinds]
    return np.concatenate([[lengths], *sums]).T
