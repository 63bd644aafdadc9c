"""Link adaptation: each stream's modulation and coding scheme (MCS), from design channels."""

from collections.abc import Iterator

import numpy as np

from misolink.arrays import Array
from misolink.coding.mcs import McsTable
from misolink.coding.prediction import BlerPredictor
from misolink.components.context import Context
from misolink.errors import InputError
from misolink.link.chain import Link
from misolink.link.codewords import turns_of, with_losses
from misolink.signals.layout import Design, Layout

DESIGN_FRAMES = 16_384  # their mean is six times as steady as that of a word of 500
FIRST_BATCH = 1000  # of design channels, far from those that a design has been fitted to
LEAST_SUCCESS = 0.5  # a stream that loses more words than this with every MCS is turned off

Predictors = list[dict[int, BlerPredictor]]  # for each stream, by the users who decode it


def chosen_mcs(table: McsTable, context: Context, design: Design) -> Array:
    """Each stream's bits per symbol and per message, shape (streams, 2); zeros if it is off.

    A stream that is turned off no longer interferes, so the weakest goes first and the rest are
    chosen again.
    """
    layout, size = context.layout, max(2 * context.antennas, min(8192, 65_536 // context.antennas))

    def links(streams: Array | None) -> Iterator[Link]:
        assert context.receiver is not None
        for batch in range(FIRST_BATCH, FIRST_BATCH + -(-DESIGN_FRAMES // size)):
            csit = context.sample(size, batch)
            yield (link := Link.of(context.transmitter, design, csit, context.receiver, streams))
            link.close()

    on = np.zeros(len(layout.stream_names), bool)
    for link in links(None):
        refuse_descriptions(context.transmitter.name, link)
        if (on := on | (link.sent_frames > 0)).all():
            break
    if not table.is_adaptive:
        return np.outer(on, next(iter(table.entries)))
    while True:
        sinrs, successive = zip(*map(genie_sinr, links(on)), strict=True)
        predictors: Predictors = [{} for _ in on]
        for (stream, user), sinr in zip(layout.decodings, np.hstack(sinrs), strict=True):
            predictors[stream][user] = BlerPredictor(sinr)
        mcs = _choose(table, layout, predictors, successive[0])
        too_weak = np.flatnonzero(on & (mcs[:, 0] == 0)).tolist()
        if not too_weak:
            return mcs
        strength = [min(np.log1p(p.sinr).mean() for p in predictors[s].values()) for s in too_weak]
        on[too_weak[np.argmin(strength)]] = False


def refuse_descriptions(scheme: str, link: Link) -> None:
    if link.sent.described:
        raise InputError(
            f"{scheme} multicasts descriptions, whose rate assumes ideal codes and quantisers; "
            "it has no uncoded symbols, so run it without QAM or a code"
        )


def genie_sinr(link: Link) -> tuple[Array, bool]:
    """Each decoding's SINR if no word is lost; and whether private streams are cancelled too."""
    sinr, successive = np.zeros((len(link.layout.decodings), link.frames)), False
    for step, stage in link.stages.items():
        view = with_losses(stage.view, np.zeros((len(step.streams), link.frames), bool))
        successive |= len(set(turns_of(view, stage.receiver))) > 1 and step.layer is None
        sinr[step.rows] = view.detection(stage.receiver).sinr * link.sent.active[step.streams]
    return sinr, successive


def _choose(table: McsTable, layout: Layout, predictors: Predictors, successive: bool) -> Array:
    """From the last stream to the first, since a lost word puts those decoded after it at risk."""
    mcs = np.zeros((len(predictors), 2), np.int64)
    needs, bits = np.zeros((len(mcs), layout.users), bool), np.zeros(len(mcs))  # of later streams
    for stream in (*reversed(range(layout.common.start)), *reversed(layout.common)):
        users = list(predictors[stream])
        at_risk = needs[:, users] & (successive or stream in layout.common)
        most, kept, success = bits.sum(), bits, 0.0
        for key, entry in table.entries.items():
            if entry.k + bits.sum() <= most:
                break
            chances = np.array([each.success(entry) for each in predictors[stream].values()])
            later = bits * np.where(at_risk, chances, 1).prod(axis=1)
            expected = chances.prod() * entry.k + later.sum()
            if chances.prod() >= LEAST_SUCCESS and expected > most:
                mcs[stream], most, kept, success = key, expected, later, chances.prod()
        bits = kept
        bits[stream], needs[stream, users] = success * mcs[stream, 1], True
    return mcs
