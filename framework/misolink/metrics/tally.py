"""One block's per-frame values, summed."""

import numpy as np

from misolink.arrays import Array
from misolink.link.measurement import Link
from misolink.link.schedule import schedule_of
from misolink.metrics.batches import SERIAL_EDGES, equal_runs
from misolink.metrics.curve import BlockSums
from misolink.metrics.spec import CurveSpec
from misolink.signals.layout import layer_shares


def tally(setup: CurveSpec, link: Link, start: int = 0) -> BlockSums:
    """The sums of the quantities that `CurveSpec.kinds` names, for the frames from `start` on."""
    by_kind = {kind: _values(kind, setup, link) for kind in setup.kinds}
    values, batches = np.concatenate(list(by_kind.values()), dtype=float), None
    if setup.batches:
        batches = _batches(setup, start, [by_kind[kind] for kind in setup.batch_kinds])
    common = by_kind.get(setup.layer_kind)
    return BlockSums(
        link.frames,
        values.sum(axis=1),
        np.einsum("qf,qf->q", values, values),
        link.sent_frames,
        batches,
        products=None if common is None else common @ np.concatenate([link.rates, common]).T,
        excess=link.excess,
        undelivered=link.undelivered,
        own_estimates=start == 0 and link.own_estimates,
        assumed_exact=link.sent.assumed_exact,
    )


def _values(kind: str, setup: CurveSpec, link: Link) -> Array:
    """Shape (rows, frames). What is counted by codeword stands at the word's first frame."""
    values: Array
    match kind:
        case "sum_rate":
            values = link.rates.sum(axis=0)
        case "rate" | "common_rate" | "layer_rate":
            values = getattr(link, f"{kind}s")
        case "outage":
            values = _user_rates(setup, link) < np.array(setup.outage)[:, None, None]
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


def _user_rates(setup: CurveSpec, link: Link) -> Array:
    """What each user gets from a frame taken alone, where a layer must reach all of its users."""
    if not setup.layout.common_streams:
        return link.rates
    least = [link.layer_rates[own].min(axis=0) for own in schedule_of(setup.layout).layer_rows]
    rates: Array = link.rates + layer_shares(link.layout, link.design.shares).T @ least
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


def _batches(setup: CurveSpec, start: int, kinds: list[Array]) -> Array:
    """Shape (batches, batch fields). Frames that share a fade or a codeword share a batch."""
    frames, length = kinds[0].shape[1], setup.code_symbols or 1
    if setup.dependent:
        numbers = np.arange(start, start + frames)
        if setup.serial:
            numbers = np.searchsorted(SERIAL_EDGES, numbers // length, side="right") - 1
        else:
            numbers = numbers * setup.fades // length % setup.batches
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    else:
        starts = equal_runs(frames, setup.batches)
    sums = [np.add.reduceat(values, starts, axis=1, dtype=float) for values in kinds]
    runs = np.concatenate([[np.append(starts[1:], frames) - starts], *sums]).T
    batches = np.zeros((setup.batches, runs.shape[1]))
    if setup.dependent:
        np.add.at(batches, numbers[starts], runs)
    else:
        batches[: len(runs)] = runs
    return batches
