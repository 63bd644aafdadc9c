"""One block's per-frame values, summed."""

import numpy as np

from misolink.arrays import Array
from misolink.link.datasets import common_rates
from misolink.link.measurement import Link
from misolink.metrics.batches import SERIAL_EDGES, equal_runs
from misolink.metrics.curve import BlockSums
from misolink.metrics.spec import CurveSpec


def tally(setup: CurveSpec, link: Link, start: int = 0, block: range | None = None) -> BlockSums:
    """Sum the quantities that `CurveSpec.kinds` names, for the frames from `start` on.

    Args:
        block: the numbers of the block's frames, if the link has only a chunk of them.
    """
    by_kind = {kind: _values(kind, setup, link) for kind in setup.kinds}
    values, batches = np.concatenate(list(by_kind.values()), dtype=float), None
    if setup.batches:
        batches = _batches(setup, start, block, [by_kind[kind] for kind in setup.batch_kinds])
    decoded = link.per_decoding(link.sent_frames) * link.needed
    splits = bool(setup.outage and setup.layout.common_streams)
    return BlockSums(
        frames=link.frames,
        sums=values.sum(axis=1),
        squares=np.einsum("qf,qf->q", values, values),
        active=link.sent_frames,
        decoded=decoded[setup.layout.common.start :],
        batches=batches,
        split=int(link.split.sum()) if splits else 0,
        products=_products(link, by_kind["layer_rate"]) if setup.factors else None,
        layer_products=_layer_products(link) if setup.has_layer_products else None,
        excess=link.excess,
        undelivered=link.undelivered,
        own_estimates=start == 0 and link.own_estimates,
        assumed_exact=link.sent.assumed_exact,
    )


def _products(link: Link, common: Array) -> Array:
    products: Array = common @ np.concatenate([link.rates, common]).T
    return products


def _layer_products(link: Link) -> Array:
    """Join each layer's upper triangle of products. Its owner's private rate comes first."""
    triangles = []
    for layer, rows in zip(link.layout.layers, link.schedule.layer_rows, strict=True):
        rates = np.vstack([link.rates[layer.owner], link.layer_rates[rows]])
        triangles.append((rates @ rates.T)[np.triu_indices(len(rates))])
    return np.concatenate(triangles)


def _values(kind: str, setup: CurveSpec, link: Link) -> Array:
    """Shape (rows, frames). What is counted by codeword stands at the word's first frame."""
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
            values = _where_needed(link, link.bit_errors).sum(axis=0)
        case "symbol_errors":
            values = _where_needed(link, link.bit_errors) > 0
        case "sent_words":
            values = _at_first_frames(link, link.sent_words)
        case "block_errors":
            values = _failed(link)
        case "all_block_errors":
            values = _failed(link).sum(axis=0)
        case "lost_bits" if link.codewords:
            values = link.codewords.mcs[:, 1] @ _failed(link)
        case "delivered_bits" if link.codewords:
            delivered = _at_first_frames(link, link.sent_words) & ~_failed(link)
            values = link.codewords.mcs[:, 1] @ delivered
        case _:
            values = _where_needed(link, getattr(link, kind))
    return values.reshape(-1, link.frames)


def _where_needed(link: Link, by_decoding: Array) -> Array:
    """Set to 0 what unserved users make of the common streams."""
    if link.needed.all():
        return by_decoding
    kept: Array = by_decoding * link.needed[:, None]
    return kept


def _failed(link: Link) -> Array:
    """Mark, by stream, the codewords that were sent and failed at any served user."""
    failed = np.zeros((len(link.sent_frames), link.frames), bool)
    by_decoding = _where_needed(link, link.block_errors)
    for (stream, _), errors in zip(link.layout.decodings, by_decoding, strict=True):
        failed[stream] |= errors
    return _at_first_frames(link, failed & link.sent_words)


def _at_first_frames(link: Link, marks: Array) -> Array:
    """Keep the mark of each codeword in its first frame only, so that it counts once."""
    assert link.codewords is not None
    first: Array = marks & (np.arange(link.frames) % link.codewords.symbols == 0)
    return first


def _batches(setup: CurveSpec, start: int, block: range | None, kinds: list[Array]) -> Array:
    """Shape (batches, batch fields). Frames that share a fade or a codeword share a batch."""
    frames, length = kinds[0].shape[1], setup.code_symbols or 1
    if setup.dependent:
        numbers = np.arange(start, start + frames)
        if setup.serial:
            numbers = np.searchsorted(SERIAL_EDGES, numbers // length, side="right") - 1
        else:
            numbers = numbers * setup.fades // length % setup.batches
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    elif block is not None:
        edges = block.start + equal_runs(len(block), setup.batches)
        numbers = np.searchsorted(edges, np.arange(start, start + frames), side="right") - 1
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    else:
        starts = equal_runs(frames, setup.batches)
    sums = [np.add.reduceat(values, starts, axis=1, dtype=float) for values in kinds]
    runs = np.concatenate([[np.append(starts[1:], frames) - starts], *sums]).T
    batches = np.zeros((setup.batches, runs.shape[1]))
    if setup.dependent or block is not None:
        np.add.at(batches, numbers[starts], runs)
    else:
        batches[: len(runs)] = runs
    return batches
